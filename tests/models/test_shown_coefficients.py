"""What an object shows is what it predicts with, and an edit changes only a copy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa.sklearn import LQAClassifier, LQARegressor
from lqa.smurf import glmsmurf


def test_an_edit_changes_a_copy(df, tmp_path):
    fit, tariff = lqa.lqa("y ~ x", df, penalty=lqa.ridge(1)), glmsmurf("y ~ p(x)", data=df, lambda_=0.1)
    fit.save(tmp_path / "fit.json")
    tariff.save(tmp_path / "tariff.json")
    fields = [
        (fit, "coefficients"),
        (fit, "coef"),
        (tariff, "coefficients"),
        (tariff, "coefficients_reest"),
        (lqa.load(tmp_path / "fit.json"), "coef"),
        (lqa.load(tmp_path / "tariff.json"), "coefficients"),
        (lqa.load(tmp_path / "tariff.json"), "coefficients_reest"),
        (lqa.cv_lqa("y ~ x", df, lambda_candidates=[[1]]), "beta_opt"),
        (lqa.lqa_path("y ~ x", df, lambdaseq=[1]), "coefficients"),
        (LQARegressor().fit(df[["x"]], df["y"]), "coef_"),
        (LQAClassifier().fit(df[["x"]], df["y"] > 0), "coef_"),
        (LQAClassifier().fit(df[["x"]], df["y"] > 0), "intercept_"),
    ]
    for holder, name in fields:
        shown = getattr(holder, name)
        before = np.array(shown)
        shown[:] = 7
        assert_allclose(getattr(holder, name), before)
        with pytest.raises(AttributeError, match="no setter|can't set"):
            setattr(holder, name, shown)


@pytest.mark.parametrize("response", ["scale(y)", "I(y - mean(y))"])
def test_a_loaded_model_says_that_it_lacks_what_its_response_learnt(response, df, tmp_path):
    fit = lqa.lqa(f"{response} ~ x", df, penalty=lqa.ridge(1))
    fit.save(tmp_path / "model.json")
    model = lqa.load(tmp_path / "model.json")
    with pytest.raises(ValueError, match="pass y=. A saved model does not keep what its response"):
        lqa.assess(model, df)
    assert_allclose(lqa.assess(model, df, y=fit.y).table["deviance"], fit.deviance)
