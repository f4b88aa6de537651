"""Bins, monotone terms, and the ranges of a rating table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_cases import policies, with_warnings

from lqa import DataWarning, load
from lqa.smurf import glmsmurf


def binned(data, bins, extra="", **options):
    return glmsmurf(f'y ~ p(x, pen="flasso", bins={bins}){extra}', "gaussian", data, **{"lambda_": 1e-6, **options})


def tenths():
    rng = np.random.default_rng(0)
    x = rng.integers(1, 7, 500) / 10
    return pd.DataFrame({"x": x, "y": 10 * x + rng.normal(size=500) / 10})


def sloped():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 500)
    return pd.DataFrame({"x": x, "z": rng.normal(size=500), "y": 0.3 * x + rng.normal(size=500)})


@pytest.mark.parametrize(("share", "count"), [(0.93, 10), (0.6, 4)])
def test_a_mass_at_the_largest_value_has_its_own_bin_as_one_at_the_smallest_has(share, count):
    rng = np.random.default_rng(0)
    months = np.where(rng.random(1000) < share, 12, rng.integers(1, 12, 1000))
    data = pd.DataFrame({"x": months, "y": 2.0 * (months == 12) + rng.normal(size=1000) / 10})
    fit, _ = with_warnings(lambda: binned(data, count))
    assert fit.predict(pd.DataFrame({"x": [11, 12]})) == pytest.approx([0, 2], abs=0.1)


def test_float32_values_on_an_edge_fall_in_the_bin_that_the_edge_closes():
    data, new = tenths(), pd.DataFrame({"x": np.float32([0.2, 0.4])})
    expected = [data["y"][data["x"] < 0.25].mean(), data["y"][data["x"].between(0.25, 0.45)].mean()]
    assert binned(data, [0.2, 0.4]).predict(new) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("missing", "bins"), [("y", [2, 4, 6, 8]), ("z", 4)])
def test_a_bin_whose_rows_are_all_dropped_leaves_no_hole(missing, bins):
    data, new = sloped(), pd.DataFrame({"x": [9.5], "z": [0.0]})
    data[missing] = data[missing].where(data["x"] < 5)
    assert np.isfinite(binned(data, bins, " + z").predict(new)).all()


@pytest.mark.parametrize("edges", ["c(-Inf, 3, 6, Inf)", "[-Inf, 3, 6]"])
def test_edges_may_start_at_minus_infinity(edges):
    data = sloped()
    expected = data.groupby(np.digitize(data["x"], [3, 6]))["y"].mean().to_numpy()
    assert binned(data, edges).predict(pd.DataFrame({"x": [1, 4, 8]})) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("edges", [[20200331, 20200630], [1234567, 4938268]])
def test_a_rating_table_shows_given_edges_in_full(edges):
    x = np.repeat([edges[0] - 1, edges[0] + 1, edges[1] + 1], 30)
    data = pd.DataFrame({"x": x, "y": np.repeat([0, 1, 2], 30) + np.random.default_rng(0).normal(size=90) / 10})
    label = binned(data, edges).rating_table()["levels"].iloc[1]
    assert [float(end) for end in label[1:-1].split(",")] == edges


@pytest.mark.parametrize("criterion", ["is.bic", "cv.dev"])
def test_a_monotone_term_against_the_trend_is_flat_when_lambda_is_tuned(criterion):
    data, formula = sloped(), 'y ~ p(x, pen="flasso", bins=5, monotone="decreasing")'
    fit, _ = with_warnings(lambda: glmsmurf(formula, "gaussian", data, lambda_=criterion, random_state=0))
    assert fit.predict(data) == pytest.approx(data["y"].mean())


@pytest.mark.parametrize("bands", [["1-4", "5-9", "10-14", "15-19"], ["2", "5", "10", "20"]])
def test_a_monotone_term_on_numbered_text_says_its_order(bands):
    rng = np.random.default_rng(0)
    step = rng.integers(4, size=400)
    data = pd.DataFrame({"band": np.array(bands)[step], "y": step + rng.normal(size=400) / 10})
    formula = 'y ~ p(factor(band), pen="flasso", monotone="increasing")'
    with pytest.warns(DataWarning, match=f"monotone in alphabetical order.*they run {', '.join(map(repr, bands))}"):
        glmsmurf(formula, "gaussian", data, lambda_=1e-6)


@pytest.mark.parametrize("term", ["relevel(factor(zone), ref='4')", "factor(as.character(zone))"])
def test_a_range_holds_only_its_own_levels(term):
    rng = np.random.default_rng(0)
    zones, high = ([1, 2, 3, 4, 5], [1, 2, 4]) if "relevel" in term else ([1, 2, 3, 10, 20], [1, 2, 10])
    data = pd.DataFrame({"zone": rng.choice(zones, 2000)})
    data["y"] = 3.0 * data["zone"].isin(high) + 0.1 * rng.normal(size=2000)
    table = glmsmurf(f"y ~ p({term}, pen='gflasso')", data=data, lambda_=0.01).rating_table()

    def read(text):
        ends = [[int(end) for end in part.split("–")] for part in text.split(", ")]
        return [zone for zone in zones if any(min(part) <= zone <= max(part) for part in ends)]

    assert read(table["levels"].iloc[0]) == high, list(table["levels"])


def test_bins_of_no_rows_are_a_clear_error():
    with pytest.raises(ValueError, match="The data have no rows"):
        glmsmurf('y ~ p(x, pen="flasso", bins=5)', "poisson", policies()[:0], lambda_=0.01)


def test_a_message_shows_the_term_as_it_was_written():
    data = policies(50).assign(x=lambda frame: ["years", *frame["x"][1:].round(2).astype(str)])
    with pytest.raises(ValueError, match=r"Cannot evaluate p\(x, bins = 5\).*'years'") as caught:
        glmsmurf('y ~ p(x, pen="flasso", bins=5)', "poisson", data, lambda_=0.01)
    assert ".bins(" not in str(caught.value)


def test_codes_as_text_are_levels_in_a_term_that_takes_only_factors():
    data = policies(300).assign(year=np.resize(["2009", "2010", "2011"], 300))
    assert len(glmsmurf('y ~ p(year, pen="gflasso")', "poisson", data, lambda_=1e-4).coefficients) == 3


def test_bins_are_learnt_from_the_rows_in_use_and_saved(tmp_path):
    data, new = sloped(), pd.DataFrame({"x": np.float32([0.1, 2.2, 9.5])})
    for bins in (4, [2.2, 4, 6]):
        fit = binned(data, bins, subset=data["x"] < 5)
        assert fit.coefficients.equals(binned(data[data["x"] < 5], bins).coefficients)
        assert_allclose(binned(data, bins, weights=data["x"] < 5).coefficients, fit.coefficients)
        fit.save(tmp_path / "model.json")
        assert_allclose(load(tmp_path / "model.json").predict(new), fit.predict({"x": [0.1, 2.2, 9.5]}))


def test_an_edge_learnt_from_float32_closes_its_bin_for_float64_too():
    data = tenths().assign(x=lambda frame: np.float32(frame["x"] + 0.3))
    fit = binned(data, 6)
    assert_allclose(fit.predict({"x": [0.4, 0.7, 0.8]}), fit.predict({"x": np.float32([0.4, 0.7, 0.8])}))
    assert "(0.6,0.7]" in list(fit.rating_table()["levels"])


def test_quantiles_of_long_numbers_keep_their_digits():
    data = sloped().assign(x=lambda frame: 20200101 + np.floor(frame["x"]))
    assert binned(data, 2).rating_table()["levels"].iloc[0] == f"(-Inf,{data['x'].median():.0f}]"


def test_codes_as_text_are_in_numeric_order_and_a_stray_word_is_still_an_error():
    data = sloped().assign(code=np.resize(["2", "10", "5"], 500))
    assert glmsmurf('y ~ p(code, pen="flasso")', data=data, lambda_=0.1).xlevels["code"] == ["2", "5", "10"]
    with pytest.raises(ValueError, match="'n/a'"):
        glmsmurf('y ~ p(code, pen="flasso")', data=data.assign(code=data["code"].replace("5", "n/a")), lambda_=0.1)


@pytest.mark.parametrize(
    ("levels", "pen", "expected"),
    [
        (["(0,1]", "(2,3]", "(3,4]", "(4,5]"], "flasso", "(0,1], (2,4]"),
        (["-10", "-2", "3", "20"], "gflasso", "-10 to 3"),
        (["30", "20", "10", "25"], "flasso", "10–20, 30"),
        (["low", "mid", "high", "top"], "flasso", "low–high"),
        (["1-4", "10-14", "15-19", "5-9"], "flasso", "1-4, 10-14, 15-19"),
    ],
)
def test_the_range_of_the_first_three_levels(levels, pen, expected):
    code = np.arange(400) % 4
    data = pd.DataFrame({"f": pd.Categorical.from_codes(code, levels), "y": 5.0 * (code == 3) + np.arange(400) // 200})
    fit, said = with_warnings(lambda: glmsmurf(f'y ~ p(f, pen="{pen}")', data=data, lambda_=0.01))
    assert fit.rating_table()["levels"].tolist() == [expected, levels[3]]
    assert ("alphabetical order" in said) == ("5-9" in levels)
