"""What smurf's plots show is true, on one scale, and legible."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import policies, spread
from reference import real_table

import lqa
from lqa.smurf import glmsmurf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:constrained_layout")

DATA = policies(4000).dropna().assign(constant="a")


def panels(figure):
    """The panels by title, each with the axes that follow it."""
    figure.draw_without_rendering()
    return {ax.get_title("left"): figure.axes[k : k + 3] for k, ax in enumerate(figure.axes) if ax.get_title("left")}


def observed(ax):
    """The points, and the ends of their bars."""
    points, _, (bars,) = ax.containers[0]
    return points.get_xydata(), np.array(bars.get_segments())[:, :, 1]


def test_one_scale_in_order_of_importance_with_the_dropped_in_a_line():
    formula = 'claims ~ fuel + p(broker) + p(region, pen="gflasso") + value + p(age, pen="flasso", bins=c(20, 29, 60))'
    weights = {"fuel": [0], "broker": [1e3], "region": np.ones(10), "value": [0], "age": np.ones(3)}
    fit = glmsmurf(f"{formula} + offset(log(expo))", "poisson", DATA, lambda_=1e-3, pen_weights=weights)
    figure, effects = fit.plot_effects(base="largest"), fit.predict(type="terms")
    drawn, importance = panels(figure), DATA["expo"] @ (effects - effects.mean()).abs()
    assert list(drawn) == list(importance.drop("broker").sort_values(ascending=False).index)
    assert len({(axes[0].get_ylim(), axes[0].get_yscale()) for axes in drawn.values()}) == 1
    assert figure.get_supxlabel() == "No effect: broker"

    # Bins are as wide as they are, and a plain number is a line through its mean.
    steps = np.array(drawn["age"][0].collections[0].get_segments())
    assert steps[1:, 0, 0].tolist() == [20, 29, 60] and steps[2, 0, 1] == 1
    x, relativity = drawn["value"][0].lines[0].get_data()
    assert x[[0, -1]].tolist() == DATA["value"].agg(["min", "max"]).tolist()
    assert {"≤ 20", "> 60"} < {label.get_text() for label in drawn["age"][2].get_xticklabels()}
    assert_allclose(np.log(relativity), fit.coefficients["value"] * (x - DATA["value"].mean()), atol=1e-9)

    totals = DATA.assign(fitted=fit.fitted_values).groupby("fuel", observed=True)[["claims", "fitted", "expo"]].sum()
    points, bars = observed(drawn["fuel"][1])
    assert_allclose(points[:, 1], totals["claims"] / totals["expo"])
    assert_allclose(np.ptp(bars, axis=1), 2 * 1.96 * totals["fitted"] ** 0.5 / totals["expo"], 0.03)


def test_the_bars_cover_as_often_as_they_say():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"level": rng.integers(300, size=9000), "x": rng.random(9000), "w": rng.integers(1, 5, 9000)})
    data["y"] = rng.gamma(3 * data["w"], np.exp(data["x"]) / data["w"])
    formula = 'y ~ x + p(factor(level), pen="ridge")'
    ax = panels(glmsmurf(formula, lqa.Gamma("log"), data, "w", lambda_=10).plot_effects())["factor(level)"][1]
    fitted, (low, high) = ax.lines[1].get_ydata(), observed(ax)[1].T
    assert 0.92 < np.mean((low < fitted) & (fitted < high)) < 0.98


def test_small_levels_stay_on_the_axis_without_flattening_the_rest():
    data = DATA.copy()
    data.iloc[:2, data.columns.get_indexer(["region", "expo", "claims"])] = [["$a^$", 0.01, 3], ["none", 0.5, 0]]
    with pytest.warns(lqa.ConvergenceWarning, match="no finite optimum along 'regionnone'"):
        fit = glmsmurf("claims ~ region + fuel + offset(log(expo))", "poisson", data, lambda_=0)
    figure = pickle.loads(pickle.dumps(fit.plot_effects(base="largest")))
    effect_ax, mean_ax, _ = panels(figure)["region"]
    for ax, points in ((effect_ax, effect_ax.collections[0].get_offsets()), (mean_ax, observed(mean_ax)[0])):
        heights = (ax.transData + ax.transAxes.inverted()).transform(np.array(points))[:, 1]
        assert ((heights > 0) & (heights < 1)).all() and np.ptp(np.sort(heights)[1:-1]) > 0.1
    assert observed(mean_ax)[0][0, 1] == pytest.approx(300) and "shaded" in figure.get_supxlabel()
    with pytest.warns(lqa.ConvergenceWarning, match="no finite optimum along 'regionnone'"):
        fit = glmsmurf('claims ~ p(region, pen="none", refcat="none") + I(age < 30)', "poisson", data, lambda_=0)
    ax = panels(fit.plot_effects())["I(age < 30)"][0]
    assert (
        np.ptp((ax.transData + ax.transAxes.inverted()).transform(np.array(ax.collections[0].get_offsets()))[:, 1])
        > 0.3
    )


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ('cost ~ p(age, pen="flasso", bins=2) + p(w, pen="trend", bins=1) + poly(expo, 2) + constant', "gaussian"),
        ('Surv(cost, claims > 0) ~ p(factor(power), pen="flasso") + p(age) + strata(fuel)', "cox"),
        ('lapsed ~ p(age, pen="trend") + p(power, pen="trend") + p(age, power, pen="table")', "binomial"),
        ("claims ~ p(constant)", "poisson"),
    ],
)
def test_odd_terms_and_families_are_drawn(formula, family):
    fit = glmsmurf(formula, family, DATA, lambda_=1e-4)
    assert set(panels(fit.plot_effects())) == set(fit.pen_cov) - {"intercept", "constant"}


def test_a_distributed_fit_draws_the_same():
    formula = 'claims ~ p(region, pen="ridge") + value + offset(log(expo))'
    local, remote = (
        panels(glmsmurf(formula, "poisson", data, lambda_=0.01).plot_effects()) for data in (DATA, spread(DATA))
    )
    assert list(local) == list(remote)
    for name in local:
        assert_allclose(observed(remote[name][1])[1], observed(local[name][1])[1], 1e-6)


@pytest.mark.parametrize("method", ["is.bic", "oos.dev", "cv.dev"])
def test_plot_lambda_shows_the_size(method):
    formula = 'claims ~ p(age, pen="flasso", bins=8) + p(region, pen="gflasso") + p(fuel)'
    fit = glmsmurf(formula, "poisson", DATA, lambda_=method, control={"lambda_length": 12}, random_state=0)
    (top,) = fit.plot_lambda().child_axes
    sizes = {place: int(label.get_text()) for place, label in zip(top.get_xticks(), top.get_xticklabels(), strict=True)}
    assert abs(sizes[fit.lambda_] - fit.rank) <= (method == "cv.dev")
    assert sizes[max(sizes)] <= 2 < 10 <= sizes[min(sizes)]


def test_the_names_of_all_predictors_of_ames_can_be_read():
    data = real_table("ames")
    terms = " + ".join(f"p({name})" for name in data if name != "SalePrice")
    ax = glmsmurf(f"log(SalePrice) ~ {terms}", data=data, lambda_=0.02, control={"reest": False}).plot()
    ax.figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    assert len(labels) == 79 and labels[0].get_fontsize() >= 8
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(labels))
