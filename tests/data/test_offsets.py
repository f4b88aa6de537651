"""Offsets that are undefined, given twice, or unlike between models."""

import dask
import numpy as np
import pytest
from entry_points import WITH_FORMULA, for_entries
from numpy.testing import assert_allclose
from policies import spread
from small_cases import policies

import lqa
from lqa import DataWarning
from lqa.smurf import glmsmurf, glmsmurf_auto

DATA, FORMULA = policies(1000), "y ~ x + offset(log(years))"
OTHERS = {
    "glmsmurf_auto": lambda formula, data, family: glmsmurf_auto(formula, family, data, random_state=0),
    "distributed": lambda formula, data, family: glmsmurf(formula, family, spread(data), lambda_=0),
}


@for_entries(WITH_FORMULA | OTHERS)
def test_negative_exposures_are_dropped_with_a_warning(entry):
    data = DATA.assign(years=DATA["years"].mask(DATA.index < 30, -1))
    with pytest.warns(DataWarning, match=r"offset\(log\(years\)\) is undefined \(NaN\) in 30 rows"):
        fit = entry(FORMULA, data, "poisson")
    assert_allclose(fit.coefficients, entry(FORMULA, data[30:], "poisson").coefficients)


@for_entries(WITH_FORMULA)
def test_an_offset_beside_the_formulas_is_added_with_a_warning(entry):
    fit = entry(FORMULA, DATA, "poisson")
    with pytest.warns(DataWarning, match=r"offset is added to the offset\(\) in the formula"):
        twice = fit.predict(DATA, offset=np.log(DATA["years"]))
    assert_allclose(twice, fit.predict(DATA, offset=0) * DATA["years"])


def test_a_lazy_prediction_warns_of_it_once():
    fit = glmsmurf(FORMULA, "poisson", DATA, lambda_=0)
    with pytest.warns(DataWarning, match="newoffset is added") as caught, dask.config.set(scheduler="sync"):
        fit.predict(spread(DATA), "years").compute()
    assert len(caught) == 1


def test_a_fit_with_both_kinds_of_offset_takes_both():
    fit = glmsmurf(FORMULA, "poisson", DATA, offset=DATA["x"], lambda_=0)
    assert_allclose(fit.predict(DATA, DATA["x"]), fit.linear_predictors)


def test_assess_warns_of_unlike_offsets_unless_it_has_the_exposure():
    free, fixed, in_days = (
        glmsmurf(FORMULA + more, "poisson", DATA, lambda_=0)
        for more in ("", " + offset(3 * x)", " + offset(0 * x + 6)")
    )
    with pytest.warns(DataWarning, match="The offset of 'free' differs from that of 'fixed'.*Pass exposure="):
        lqa.assess({"fixed": fixed, "free": free}, DATA)
    gini = lqa.assess({"free": free, "in days": in_days}, DATA).table["gini"]["free"]
    assert lqa.assess({"fixed": fixed, "free": free}, DATA, exposure="years").table["gini"]["free"] == pytest.approx(
        gini
    )
