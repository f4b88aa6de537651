"""The grid of λ, and smurf's rows and fields."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import real_table
from small_cases import policies, rows, with_warnings

from lqa import DataWarning
from lqa.smurf import glmsmurf


# Fields of R's glmsmurf object.
@pytest.mark.parametrize("field", ["X_reest"])
def test_smurf_fields(field):
    assert hasattr(glmsmurf("y ~ p(x) + p(z)", "gaussian", rows(), lambda_=0.01, control={}), field)


def test_the_unit_of_exposure_does_not_spoil_a_tuned_fit():
    data, formula = policies(), 'y ~ p(x, pen="flasso", bins=10) + offset(log(years))'
    days = data.assign(years=365 * data["years"])
    in_years, in_days = (glmsmurf(formula, "poisson", rows, lambda_="is.aic") for rows in (data, days))
    assert in_days.deviance == pytest.approx(in_years.deviance, abs=3)


def test_with_exposure_in_days_the_grid_starts_at_the_true_threshold():
    data = policies(3000).assign(years=lambda frame: 365 * frame["years"], other=np.resize([0, 1, 3], 3000))
    formula = 'y ~ p(x, pen="flasso", bins=5, monotone="increasing") + other + offset(log(years))'
    top = with_warnings(lambda: glmsmurf(formula, "poisson", data, lambda_="is.bic"))[0].lambda_vector[0]
    assert [glmsmurf(formula, "poisson", data, lambda_=share * top).rank for share in (1.0001, 0.99)] == [2, 3]


def test_a_best_value_at_the_lower_end_is_a_warning():
    with pytest.warns(DataWarning, match="lower end of the grid, λ = 0.02.*lambda_min"):
        glmsmurf("y ~ p(x)", "poisson", policies(3000), lambda_="is.aic", control={"lambda_min": 0.02})


def test_the_matrix_of_the_reestimation_gives_its_fit():
    fit = glmsmurf('y ~ p(x, pen="flasso", bins=8)', "poisson", policies(3000), lambda_=0.004)
    assert fit.X_reest.shape == (3000, fit.rank) and 1 < fit.rank < 8
    expected = sm.GLM(fit.y, fit.X_reest.toarray(), sm.families.Poisson()).fit().fittedvalues
    assert_allclose(fit.fitted_values_reest, expected, rtol=1e-6)


def test_a_portfolio_sorted_by_postcode_with_exposure_in_days():
    data = real_table("belgian").sample(30_000, random_state=0).sort_values("postcode", kind="stable")
    data["area"], data["days"] = np.arange(len(data)) // 300, 365 * data["expo"]
    data["nclaims"] = np.random.default_rng(0).poisson(0.15 * data["expo"] * np.where(data["fuel"] == "diesel", 1.4, 1))
    formula = 'nclaims ~ p(factor(area)) + p(fuel, pen="gflasso") + offset(log(days))'
    fit = glmsmurf(formula, "poisson", data, lambda_="cv.dev", control={"lambda_length": 20}, random_state=0)
    assert fit.coefficients["fuelgasoline"] < -0.1 and fit.rank < 30
