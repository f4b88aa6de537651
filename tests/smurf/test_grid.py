"""The grid of λ, and smurf's rows and fields."""

import pytest
from small_cases import (
    policies,
    rows,
)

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
