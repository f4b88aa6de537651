"""Arguments that are given by label."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lqa import adaptive_lasso, cv_lqa, enet, group_lasso, lasso, lqa, lqa_path, ridge
from lqa.sklearn import LQARegressor
from lqa.smurf import glmsmurf, glmsmurf_fit


def two_slopes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    return x, x[:, 0] - x[:, 1] + rng.normal(size=200)


def unpenalized(*data, factor):
    return lqa(*data, penalty=lasso(1000), method="exact", penalty_factor=factor).selected


def test_bounds_by_column_number_follow_their_keys():
    fit = lqa(*two_slopes(), penalty=lasso(0.01), method="exact", upper={1: np.inf, 0: 0.2})
    assert fit.coefficients["x1"] == pytest.approx(0.2)


def test_an_estimators_penalty_factors_by_column_number_follow_their_keys():
    model = LQARegressor(lambda_=100, method="exact", penalty_factor={1: 1, 0: 0})
    assert (model.fit(*two_slopes()).coef_ != 0).tolist() == [True, False]


def test_a_column_overrides_its_term_without_the_spaces_too(df):
    assert unpenalized("y ~ poly(x, 2)", df, factor={"poly(x,2)1": 0, "poly(x,2)": 1}) == ["poly(x, 2)1"]


X = pd.DataFrame(two_slopes()[0], columns=["a", "b"])
Y = two_slopes()[1]
# Each gives the coefficients for an argument with a value for each of the two columns.
ARGUMENTS = {
    "penalty_factor": lambda given: lqa(X, Y, penalty=lasso(2), penalty_factor=given).coefficients,
    "upper": lambda given: lqa_path(X, Y, lambdaseq=[0.1], upper=given).coefficients.iloc[0],
    "lower": lambda given: cv_lqa(Y, X, lambda_candidates=[1], method="exact", lower=given, random_state=0).beta_opt,
    "al_weights": lambda given: lqa(X, Y, penalty=adaptive_lasso(2, given)).coefficients,
    "al_weights of an estimator": lambda given: (
        LQARegressor("adaptive_lasso", 2, penalty_options={"al_weights": given}).fit(X, Y).coef_
    ),
    "start": lambda given: (
        lqa(X, Y, penalty=lasso(2), intercept=False, start=given, max_steps=1, conv_eps=1e9).coefficients
    ),
    "pen_weights": lambda given: (
        glmsmurf_fit(X, Y, pen_cov={"x": "lasso"}, n_par_cov=[2], lambda_=0.1, pen_weights={"x": given}).coefficients
    ),
}


@pytest.mark.filterwarnings("ignore:Without an intercept")
@pytest.mark.parametrize("argument", ARGUMENTS)
def test_every_labelled_argument_is_read_by_its_keys(argument):
    fit = ARGUMENTS[argument]
    expected = fit([0.2, 3.0])
    assert not np.allclose(fit([3.0, 0.2]), expected)
    for given in ({"b": 3, "a": 0.2}, {1: 3, 0: 0.2}, {"b": 3, 0: 0.2}):
        assert_allclose(fit(given), expected)
        assert_allclose(fit(pd.Series(given)), expected)
    assert_allclose(fit(pd.Series([0.2, 3.0])), expected)
    for unknown in ({"a": 0.2, "b": 3, "c": 1}, {"u": 0.2, "v": 3}, {1: 0.2, 2: 3}):
        with pytest.raises(ValueError, match=f"{argument.split()[0]}.* names"):
            fit(unknown)


def test_a_series_with_foreign_labels_goes_by_position_only_as_another_models_estimates():
    x = X.to_numpy()
    expected = lqa(x, Y, penalty=adaptive_lasso(2, [0.2, 3])).coefficients
    for index in (["u", "v"], [1, 2]):
        assert lqa(x, Y, penalty=adaptive_lasso(2, pd.Series([0.2, 3], index))).coefficients.equals(expected)
        with pytest.raises(ValueError, match="penalty_factor names"):
            lqa(x, Y, penalty=lasso(2), penalty_factor=pd.Series([0.2, 3], index))
    with_more = pd.Series({"const": 9, "b": 3, "a": 0.2})
    assert_allclose(lqa(X, Y, penalty=adaptive_lasso(2, with_more)).coefficients, expected)
    assert_allclose(
        lqa(X, Y, penalty=ridge(1), start=with_more).fit_obj.beta_mat[0],
        lqa(X, Y, penalty=ridge(1), start=[9, 0.2, 3]).fit_obj.beta_mat[0],
    )


def test_groups_and_weights_by_term(df):
    def fit(penalty):
        return lqa("y ~ x + g + z", df, penalty=penalty, method="exact").coefficients

    assert fit(group_lasso(2, {"z": 0, "g": 1, 0: 0})).equals(fit(group_lasso(2, [0, 1, 1, 0])))
    assert fit(adaptive_lasso(2, {"g": 0.1, "x": 1, "z": 1, "gc": 5})).equals(fit(adaptive_lasso(2, [1, 0.1, 5, 1])))
    with pytest.raises(ValueError, match="groups names 4"):
        fit(group_lasso(2, [[1, 2], [3, 4]]))


def test_smurfs_weights_by_level_and_by_pair(df):
    def fit(pen, weights):
        return glmsmurf(f'y ~ p(g, pen="{pen}")', data=df, lambda_=0.05, pen_weights={"g": weights}).coefficients

    assert fit("lasso", {"c": 3, "gb": 2, "a": 1}).equals(fit("lasso", [1, 2, 3]))
    assert fit("flasso", pd.Series({"c - b": 3, "b - a": 1})).equals(fit("flasso", [1, 3]))


def test_parameters_by_number():
    cv = cv_lqa(Y, X, penalty_family=enet, lambda_candidates={1: [5], 0: [0.1]}, random_state=0)
    assert cv.lambda_opt.tolist() == [0.1, 5]


def test_numbers_that_name_the_columns_are_names_for_an_estimator_too():
    x, known = X.set_axis([1, 0], axis=1), {"method": "exact", "penalty_factor": {1: 0}}
    assert lqa(x, Y, penalty=lasso(100), **known).selected == ["1"]
    assert (LQARegressor(lambda_=100, **known).fit(x, Y).coef_ != 0).tolist() == [True, False]
