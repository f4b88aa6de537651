"""What scikit-learn's own linear models do when they are fitted again, or with one weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lqa.sklearn import LQAClassifier, LQARegressor

for_estimators = pytest.mark.parametrize("kind", [LQARegressor, LQAClassifier])


@for_estimators
def test_a_new_fit_drops_the_old_tuning(kind, df):
    x, y = df[["x", "z"]], 1 * (df["y"] > 0)
    estimator = kind(lambda_="cv", method="exact", cv_options={"n_lambda": 5}).fit(x, y)
    assert estimator.cv_.n_fold == 5
    assert not hasattr(estimator.set_params(lambda_=1.0, cv_options=None).fit(x, y), "cv_")


@for_estimators
def test_the_sample_weight_may_be_one_number(kind, df):
    x, y = df[["x", "z"]], 1 * (df["y"] > 0)
    assert_allclose(kind().fit(x, y, 2.0).coef_, kind().fit(x, y, np.full(len(y), 2.0)).coef_)
