"""Levels of a map that have no rows, and the map of two numbers."""

import numpy as np
import pandas as pd
import pytest
from databases import assert_sql_predicts
from numpy.testing import assert_allclose
from policies import spread

import lqa
from lqa.smurf import glmsmurf

# The zones 1 to 9 lie in a line, and 10 is an island. Some have no rows.
ZONES = np.arange(1, 11)
LINE = pd.DataFrame(1 * (np.abs(ZONES - ZONES[:, None]) == 1), ZONES, ZONES)
LINE.loc[10, 9] = LINE.loc[9, 10] = 0
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"zone": RNG.choice([2, 4, 7, 8], 1500), "x": RNG.uniform(size=1500), "z": RNG.uniform(size=1500)})
DATA["y"] = RNG.poisson(np.exp(0.2 * DATA["zone"] * DATA["x"] + 2 * DATA["x"] * DATA["z"] - DATA["z"]))
GAPPY = DATA.assign(zone=DATA["zone"].mask(DATA.index % 20 == 0))
TERM = 'p(factor(zone), pen="ggflasso", missing="level")'
FORMULAS = [
    f"y ~ {TERM} + x",
    f'y ~ p(x, pen="trend", bins=2) + {TERM} + p(x, factor(zone), pen="table", bins=2)',
    f'y ~ p(x, pen="trend", bins=2) + {TERM} + p(factor(zone), x, pen="table", bins=2)',
    f'y ~ p(x, pen="flasso", bins=3) + {TERM} + p(x, factor(zone), pen="2dflasso")',
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_level_without_rows_takes_the_mean_of_its_neighbours(formula, tmp_path):
    fit, rows = (
        glmsmurf(formula, "poisson", GAPPY, lambda_=1e-3, adj_matrix=LINE),
        pd.DataFrame({"zone": ZONES[:9], "x": 0.8}),
    )
    fit.save(tmp_path / "fit.json")
    for model in (fit, loaded := lqa.load(tmp_path / "fit.json")):
        for reest in (False, True):
            eta = model.predict(rows, reest=reest)
            assert_allclose(eta, np.interp(ZONES[:9], [2, 4, 7, 8], eta[[1, 3, 6, 7]]))
    assert_allclose(assert_sql_predicts(fit, rows), fit.tariff().predict(rows))
    with pytest.raises(ValueError, match="not seen in training: '10'"):
        fit.predict({"zone": [10], "x": [0.5]})
    # The fit is that of the observed levels alone, on a map that stays in one piece.
    joined = LINE.iloc[:4, :4].set_axis([2, 4, 7, 8]).set_axis([2, 4, 7, 8], axis=1)
    observed = glmsmurf(formula, "poisson", GAPPY, lambda_=1e-3, adj_matrix=joined)
    assert fit.coefficients.equals(observed.coefficients) and loaded.coefficients.equals(fit.coefficients)
    assert_allclose(fit.predict(), observed.predict())
    assert_allclose(fit.predict(GAPPY), observed.predict())
    pd.testing.assert_frame_equal(fit.rating_table(), fit.rating_table(data=GAPPY))


def test_a_map_that_is_whole_without_them_gets_no_further_links():
    ring = LINE.copy()
    ring.loc[[2, 4], [4, 7]] = ring.loc[[4, 7], [2, 4]] = np.eye(2, dtype=int)
    ring.loc[1, 9] = ring.loc[9, 1] = 1
    fit = glmsmurf(FORMULAS[0], "poisson", DATA, lambda_=1e-3, adj_matrix=ring)
    assert len(fit.pen_weights["factor(zone)"]) == 3


def test_all_levels_that_are_equally_near_across_a_gap_are_joined():
    star = pd.DataFrame(0, list("abcx"), list("abcx"))
    star.loc["x", list("abc")] = star.loc[list("abc"), "x"] = 1
    data = {"zone": list("aabbcc"), "y": [1, 2, 10, 11, 38, 39]}
    fit = glmsmurf('y ~ p(zone, pen="ggflasso")', data=data, lambda_=0.5, adj_matrix=star)
    assert_allclose(fit.predict(), glmsmurf('y ~ p(zone, pen="gflasso")', data=data, lambda_=0.5).predict())


def test_such_a_level_joins_the_cluster_around_it_also_in_a_distributed_fit():
    data = DATA.assign(zone=DATA["zone"].replace({2: 3}), y=1.0 * (DATA["zone"] > 5))
    for rows in (data, spread(data)):
        table = glmsmurf(f"y ~ {TERM}", "gaussian", rows, lambda_=1e-3, adj_matrix=LINE).rating_table()
        assert table["levels"].tolist() == ["1–4", "7–9", "5", "6"] and table["rows"].tolist()[2:] == [0, 0]


def map_of(model, **options):
    (ax,) = (ax for ax in model.plot_effects(**options).axes if ax.images)
    return ax.images[0].get_array(), ax.child_axes[0].get_ylabel()


@pytest.mark.parametrize("main", ['p(x, pen="trend", bins=7)', 'p(x, pen="flasso", bins=5)'])
def test_a_pair_of_numbers_is_drawn_as_its_total(main):
    fit = glmsmurf(f'y ~ {main} + p(z, pen="trend") + p(x, z, pen="table", bins=3)', "poisson", DATA, lambda_=1e-3)
    tariff = fit.tariff()
    cells = tariff.tables["x:z"].rename(columns={"x at": "x", "z at": "z"})
    expected = (tariff.predict(cells) / tariff.base_rate).reshape(4, 4).T
    for model in (fit, tariff):
        drawn, label = map_of(model)
        assert_allclose(drawn, expected)
        assert label == "total relativity, with the main effects"


def test_so_is_a_grid_of_bins_but_no_pair_with_a_factor():
    mains = 'y ~ p(x, pen="flasso", bins=c(0.5)) + p(z, pen="flasso", bins=c(0.5))'
    fit = glmsmurf(f'{mains} + p(x, z, pen="2dflasso")', "poisson", DATA, lambda_=1e-3)
    terms = fit.predict({"x": [0, 0, 1, 1], "z": [0, 1, 0, 1]}, type="terms")
    assert_allclose(map_of(fit)[0].ravel(), np.exp(terms.sum(axis=1)))
    assert map_of(glmsmurf(FORMULAS[1], "poisson", DATA, lambda_=1e-3, adj_matrix=LINE))[1] == "relativity"
    assert map_of(fit.tariff().only("inter.x.z"))[1] == "relativity"
