"""Inference on rows from other centres than training's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lqa import DataWarning
from lqa.smurf import glmsmurf

FORMULA = 'y ~ x + z + p(centre, pen="ridge")'


def multicentre(seed=0, centres=80, size=15):
    """z is a property of the centre and has no effect; the centres themselves differ."""
    rng = np.random.default_rng(seed)
    code = np.repeat(np.arange(centres), size)
    z, x = rng.normal(size=centres)[code], rng.normal(size=len(code))
    y = 0.5 * x + rng.normal(size=centres)[code] + rng.normal(size=len(code))
    return pd.DataFrame({"centre": [f"c{k}" for k in code], "z": z, "x": x, "y": y, "is_even": code % 2 == 0})


DATA = multicentre()
EVEN, ODD = DATA[DATA["is_even"]], DATA[~DATA["is_even"]]


def of_z(table):
    return table.set_index("term").loc["z", ["estimate", "std_error"]].to_numpy(dtype=float)


def test_new_centres_have_the_intervals_of_generalized_least_squares():
    fit = glmsmurf(FORMULA, data=EVEN, pen_weights="reml")
    ridge = fit.lambda_ * fit.pen_weights["centre"][0] * len(EVEN)
    x, codes = np.column_stack((np.ones(len(ODD)), ODD[["x", "z"]])), ODD["centre"].to_numpy(dtype=str)
    precision = np.linalg.inv(np.eye(len(ODD)) + np.equal.outer(codes, codes) / ridge)
    estimate, error = of_z(fit.inference(ODD, covariance="model"))
    assert estimate == pytest.approx(np.linalg.solve(x.T @ precision @ x, x.T @ precision @ ODD["y"])[2])
    # lme4's lmer(y ~ x + z + (1 | centre)) on these rows has 0.1728. It estimates the variance anew.
    assert_allclose([error, of_z(fit.inference(ODD))[1]], 0.1728, rtol=0.2)


def test_centres_of_weight_0_in_training_count_as_new():
    weighted = glmsmurf(FORMULA, data=DATA, weights=1.0 * DATA["is_even"], lambda_=0.002)
    expected = glmsmurf(FORMULA, data=EVEN, lambda_=0.002).inference(ODD)
    assert_allclose(of_z(weighted.inference(ODD, weights=np.ones(len(ODD)))), of_z(expected))


def test_the_intervals_cover():
    covered = 0
    for seed in range(40):
        data = multicentre(seed, 60, 8)
        fit = glmsmurf(FORMULA, data=data[data["is_even"]], pen_weights="reml", lambda_=1)
        estimate, error = of_z(fit.inference(data[~data["is_even"]]))
        covered += abs(estimate) < 1.96 * error
    assert covered >= 36


def test_respelt_centres_are_warned_of():
    fit = glmsmurf(FORMULA, data=DATA[::2], lambda_=0.002)
    with pytest.warns(DataWarning, match="'C0' for 'c0'"):
        fit.inference(DATA[1::2].assign(centre=DATA["centre"].str.upper()))


def test_a_table_of_new_centres_needs_them_as_clusters():
    fit = glmsmurf(FORMULA + ' + p(x, centre, pen="table", bins=1)', data=EVEN[:150], lambda_=0.01)
    with pytest.raises(ValueError, match="the table x:centre has no cells for them.*Name that column in clusters="):
        fit.inference(ODD)
    plain = glmsmurf("y ~ x + z", data=ODD, lambda_=0).inference(ODD, clusters="centre")
    assert_allclose(of_z(fit.inference(ODD, clusters="centre")), of_z(plain), rtol=0.01)


def counts(seed, name):
    """40 centres of 20 rows, of which every other is treated."""
    rng, code = np.random.default_rng(seed), np.repeat(np.arange(40), 20)
    y = rng.poisson(np.exp(code % 2 / 2 + rng.normal(size=40)[code]))
    return pd.DataFrame({"centre": [f"{name}{k}" for k in code], "z": code % 2, "y": y, "n": 1})


COUNTS = 'y ~ z + p(centre, pen="ridge") + offset(log(n))'


@pytest.mark.parametrize("covariance", ["robust", "model"])
def test_the_new_rows_may_be_totals(covariance):
    fit, new = glmsmurf(COUNTS, "poisson", counts(0, "a"), pen_weights="reml"), counts(1, "b")
    totals = new.groupby(["centre", "z"], as_index=False).sum()
    assert_allclose(*(of_z(fit.inference(rows, covariance=covariance)) for rows in (totals, new)), rtol=0.1)


@pytest.mark.parametrize("covariance", ["robust", "model"])
def test_centres_that_training_took_for_overdispersion_stay_so(covariance):
    training, new = (counts(seed, "ab"[seed]).groupby(["centre", "z"], as_index=False).sum() for seed in (0, 1))
    fit = glmsmurf(COUNTS.replace("(centre", "(factor(centre)"), "poisson", training, pen_weights="reml", lambda_=1)
    assert 0.2 < of_z(fit.inference(new, covariance=covariance))[1] < 0.6  # for a true spread of 0.35


def test_too_many_new_levels_are_sent_to_clusters():
    fit, new = glmsmurf(FORMULA, data=EVEN, lambda_=0.01), multicentre(1, 5100, 2)
    with pytest.raises(ValueError, match="An effect for each new level needs a 5060 x 5060 matrix.*in clusters="):
        fit.inference(new)


@pytest.mark.parametrize("strength", [1, 1e9])
def test_centres_that_differ_more_than_the_ridge_allows_are_warned_of(strength):
    fit = glmsmurf(FORMULA, data=EVEN, lambda_=strength)
    with pytest.warns(DataWarning, match="levels of centre differ more than the fit's ridge allows.*clusters="):
        fit.inference(ODD)
    assert of_z(fit.inference(ODD, clusters="centre"))[1] == pytest.approx(0.1728, rel=0.2)


def test_the_prior_of_overdispersed_counts_does_not_depend_on_how_the_strength_was_given():
    training, new = (counts(seed, "ab"[seed]).eval("y = 5 * y") for seed in (0, 1))
    estimated = glmsmurf(COUNTS, "poisson", training, pen_weights="reml", lambda_=1)
    weights = {name: values for name, values in estimated.pen_weights.items() if name != "intercept"}
    given = glmsmurf(COUNTS, "poisson", training, pen_weights=weights, lambda_=1)
    assert_allclose(of_z(given.inference(new)), of_z(estimated.inference(new)), rtol=0.05)
