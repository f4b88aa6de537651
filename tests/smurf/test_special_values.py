"""Knots on numbers with sentinels, codes, round-off, a huge origin, whole weights or a fine signal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto
from lqa.smurf._terms.knots import curve_of, side_of
from lqa.smurf._terms.requests import Variable

N = 3000
AGES = np.random.default_rng(0).uniform(18, 80, N)
VEE = np.abs(AGES - 45) / 10


def curve(x, truth, noise=0.5):
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(1).normal(truth, noise)})
    return glmsmurf('y ~ p(x, pen="trend")', data=data, pen_weights="reml")


def error(fit, truth, rows=slice(None)):
    return np.sqrt(np.mean((fit.fitted_values - truth)[rows] ** 2))


@pytest.mark.parametrize("sentinels", [[-(2.0**63)], [3.4e38], [99999], [-3.4e38, 1e9, 3.4e38]])
def test_sentinels_leave_the_curve_of_the_other_rows(sentinels):
    count = len(sentinels)
    assert error(curve(np.append(sentinels, AGES[count:]), VEE), VEE, slice(count, None)) < 0.05


@pytest.mark.parametrize("codes", [[996, 997, 998], [-1, -2, -3], [-9, 30, 99], [-1, 9999, 3.4e38]])
def test_frequent_codes_have_effects_of_their_own_in_every_form_of_the_model(codes, tmp_path):
    months = np.append(np.repeat(codes, 300), (AGES[900:] - 18).round(1))
    truth = np.append(np.repeat([2, -2, 2], 300), months[900:] / 60)
    fit, new = curve(months, truth, 1), pd.DataFrame({"x": [*codes, 10, 29, 50, 70, 500]})
    assert_allclose(fit.predict(new)[:6], [2, -2, 2, 1 / 6, 29 / 60, 5 / 6], atol=0.25)
    rates = fit.rating_table()
    from_table = np.interp(new["x"], rates["levels"].astype(float), rates["effect"]) + rates.attrs["intercept"]
    assert_allclose(from_table, fit.predict(new), atol=1e-6)
    fit.save(tmp_path / "model.json")
    assert_allclose(lqa.load(tmp_path / "model.json").predict(new), fit.predict(new), rtol=1e-12)


@pytest.mark.parametrize("codes", [[998, 999], [-9, -1], [9999, 3.4e38]])
def test_each_code_has_cells_of_its_own_in_a_table(codes):
    months, sign = np.append(np.repeat(codes, 400), (AGES[800:] - 18).round(1)), np.tile([1, -1], N // 2)
    truth = sign * np.append(np.repeat([2, -2], 400), months[800:] / 60)
    data = pd.DataFrame({"x": months, "g": np.where(sign > 0, "A", "B"), "y": np.random.default_rng(1).normal(truth)})
    formula = 'y ~ p(x, pen="trend") + p(g, pen="ridge") + p(x, g, pen="table")'
    fit = glmsmurf(formula, data=data, pen_weights="reml")
    assert_allclose(fit.predict(pd.DataFrame({"x": [*codes, 1, 45], "g": "A"})), [2, -2, 0, 0.75], atol=0.25)
    rows = fit.rating_table().set_index("levels")["rows"]
    assert [rows[f"{code:g} × A"] for code in codes] == [200, 200]


@pytest.mark.parametrize("bins", [5, [5]])
@pytest.mark.parametrize(
    ("scale", "codes", "knots"),
    [
        (range(11), [-1], [-1, 0]),
        (range(61), [-9, -1], [-9, -1, 0]),
        (range(61), [-2, -1], [-2, -1, 0]),
        (range(18, 91), [97, 98, 99], [90, 97, 98, 99]),
        (range(201), [99] * 4, [98, 99, 100]),
    ],
)
def test_usual_codes_near_a_scale_have_knots_as_have_their_neighbours(scale, codes, knots, bins):
    variable = Variable("x", "x", np.repeat([*scale, *codes], 30).astype(float))
    assert set(knots) <= set(curve_of(variable, bins).side.knots) & set(side_of(variable, bins).knots)


@pytest.mark.parametrize("stray", [95, 100, 104])
def test_a_stray_row_does_not_hide_the_codes_beside_it(stray):
    ages = np.append(np.repeat([*range(18, 91), 97, 98, 99], 30), stray).astype(float)
    side, special, _ = curve_of(Variable("x", "x", ages), 24)
    assert side.knots[special].tolist() == [97, 98, 99]


def test_the_top_of_a_series_of_doses_is_not_called_a_code():
    doses = np.repeat(2.0 ** np.arange(11), 30)
    fit = glmsmurf('y ~ p(x, pen="trend", monotone="increasing")', data={"x": doses, "y": np.log2(doses)}, lambda_=0)
    assert_allclose(fit.fitted_values, np.log2(doses), atol=1e-6)


@pytest.mark.parametrize("scale", [range(100), range(-3, 4), range(-9, 40), range(9, 100, 10)])
def test_a_scale_that_ends_at_a_usual_code_has_no_special_value(scale):
    assert curve_of(Variable("x", "x", np.repeat(scale, 30).astype(float)), 5).special.tolist() == []


def test_a_code_is_drawn_apart_at_its_own_effect():
    is_code = np.arange(N) < 600
    fit = curve(np.where(is_code, 999, AGES), np.where(is_code, -2, VEE))
    effects, _, exposures = fit.plot_effects().axes
    (square,) = (line for line in effects.lines if line.get_marker() == "s")
    assert square.get_ydata() == pytest.approx([fit.coefficients["x@999"]])
    assert (exposures.get_xticks()[-1], exposures.get_xticklabels()[-1].get_text()) == (square.get_xdata()[0], "999")


def test_a_code_under_a_monotone_trend_is_pointed_out():
    data = pd.DataFrame({"x": np.where(np.arange(N) < 600, 999, AGES), "y": VEE})
    with pytest.warns(lqa.DataWarning, match="'x' seems to hold the codes '999', which monotone binds"):
        glmsmurf('y ~ p(x, pen="trend", monotone="increasing")', data=data, lambda_=0.01)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_round_off_around_zero_takes_no_knots(kind):
    rng = np.random.default_rng(0)
    owed, (a, b) = (rng.uniform(10, 10_000, N) * (rng.random(N) < 0.1)).round(), rng.uniform(0, 300, (2, N))
    computed = (a + b + owed).astype(kind) - a.astype(kind) - b.astype(kind)
    exact, rough = (curve(x, np.sin(owed / 2000), 0.3) for x in (owed, computed))
    assert_allclose(rough.fitted_values, exact.fitted_values, atol=0.02)


@pytest.mark.parametrize("origin", [1e13, -1e15])
def test_a_huge_origin_changes_nothing(origin):
    decades = AGES // 10
    assert_allclose(curve(decades + origin, VEE).fitted_values, curve(decades, VEE).fitted_values, atol=1e-6)


@given(st.lists(st.floats(-1e300, 1e300) | st.integers(-3, 3), min_size=1, max_size=60), st.integers(1, 30))
def test_knots_rise_and_have_distinct_names(numbers, bins):
    side, special, _ = curve_of(
        Variable("x", "x", np.array(numbers, dtype=float), copies=np.full(len(numbers), 9.0)), bins
    )
    assert (np.diff(side.knots) > 0).all() and len(set(side.suffixes)) == len(side.knots) > special.max(initial=-1)


@pytest.mark.parametrize("response", ["y", "cbind(y, 1 - y)"])
def test_whole_weights_give_the_trend_of_repeated_rows(response):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": np.floor(rng.lognormal(1, 1.6, 20_000))})
    rows["y"] = 1 * (rng.logistic(size=len(rows)) < np.sin(2 * np.log1p(rows["x"])))
    cells, formula = rows.value_counts().reset_index(), f'{response} ~ p(x, pen="trend")'
    fit = glmsmurf(formula, "binomial", cells, weights="count", pen_weights="reml")
    expected = glmsmurf(formula, "binomial", rows, pen_weights="reml")
    pd.testing.assert_series_equal(fit.coefficients, expected.coefficients, atol=1e-3)


def seasons(period):
    day = np.random.default_rng(0).integers(0, 3650, 4000)
    truth = np.sin(2 * np.pi * day / period)
    return pd.DataFrame({"day": day, "y": np.random.default_rng(1).normal(truth, 0.3)}), truth


def test_a_yearly_season_gets_more_knots():
    data, truth = seasons(365)
    fit = glmsmurf_auto("y ~ day", "gaussian", data)
    assert "bins=96" in fit.formula and error(fit, truth) < 0.07


def test_a_weekly_season_is_pointed_out_with_a_remedy_that_works():
    data, truth = seasons(7)
    with pytest.warns(lqa.DataWarning, match="follows 'day' more closely than a curve can"):
        glmsmurf_auto("y ~ day", "gaussian", data)
    assert error(glmsmurf_auto("y ~ day + I(day %% 7)", "gaussian", data, random_state=0), truth) < 0.03
