"""Confidence bands in tables, plots and workbooks. tests/recorded holds their widths to R's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import spread
from scipy import stats

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto

RNG = np.random.default_rng(0)
N = 1200
DATA = pd.DataFrame({"x": RNG.beta(2, 4, N), "z": RNG.uniform(size=N), "k": RNG.integers(0, 6, N)})
DATA["g"] = RNG.choice(list("abcd"), N, p=[0.1, 0.6, 0.28, 0.02])
DATA["eta"] = np.sin(7 * DATA["x"]) / 2 + DATA["z"] / 2 + (DATA["g"] == "b") / 2 + (DATA["k"] > 2) / 2
DATA["y"], DATA["count"] = RNG.normal(DATA["eta"], 0.5), RNG.poisson(np.exp(DATA["eta"]))
DATA["gappy"], DATA["w"] = DATA["z"].mask(DATA.index % 7 == 0), RNG.integers(0, 4, N)
CURVE = 'p(x, pen="trend")'
TERMS = f'{CURVE} + p(g, pen="ridge") + p(factor(k), pen="flasso") + p(gappy, pen="none", missing="level")'
Z = stats.norm.ppf(0.975)


def reml(right=TERMS, data=DATA, **options):
    return glmsmurf(f"count ~ {right}", "poisson", data, pen_weights="reml", **options)


def margins(fit, predictor=None, level=0.95, **options):
    table = fit.rating_table(level=level, **options)
    table = table if predictor is None else table[table["predictor"] == predictor]
    return (table["upper"] - table["effect"]).set_axis(table["levels"])


def sheets(fit, folder, **options):
    fit.to_excel(folder / "bands.xlsx", level=0.95, **options)
    return pd.read_excel(folder / "bands.xlsx", None)


def test_a_band_adds_columns_and_changes_none():
    fit = reml()
    table, added = fit.rating_table(level=0.9), ["lower", "upper", "relativity_lower", "relativity_upper"]
    pd.testing.assert_frame_equal(table.drop(columns=added), fit.rating_table())
    assert_allclose(table["lower"] + table["upper"], 2 * table["effect"], atol=1e-12)
    assert_allclose(table[added[2:]], np.exp(table[added[:2]]))
    assert_allclose(margins(fit, level=0.9) * Z, margins(fit) * stats.norm.ppf(0.95))
    assert_allclose(margins(pickle.loads(pickle.dumps(fit))), margins(fit))


@pytest.mark.parametrize("base", ["reference", "largest"])
def test_a_ridge_has_the_posterior_of_its_prior(base):
    fit = glmsmurf('y ~ p(g, pen="ridge")', "gaussian", DATA, pen_weights="reml")
    x, ridge = fit.X.toarray(), fit.pen_weights["g"][0] * N
    inverse = np.linalg.inv(x.T @ x + np.diag([0, *[ridge] * 4]))
    dispersion = DATA["y"] @ (DATA["y"] - fit.fitted_values) / (N - 1)
    contrasts = np.eye(5)[1:] - np.eye(5)[2] * (base == "largest")
    errors = np.sqrt(dispersion * (contrasts @ inverse * contrasts).sum(axis=1))
    assert_allclose(margins(fit, base=base), Z * errors, rtol=1e-4)


@pytest.mark.parametrize(("left", "family"), [("y", "gaussian"), ("count", "quasipoisson"), ("Surv(z)", "cox")])
def test_without_a_penalty_it_is_the_interval_of_inference(left, family):
    fit = glmsmurf(f"{left} ~ x + g + offset(k / 9)", family, DATA, lambda_=0, weights="w")
    table = fit.inference(DATA, covariance="model").tail(4)
    assert_allclose(margins(fit).drop("a"), table["upper"] - table["estimate"], rtol=1e-5)
    rebased = glmsmurf(
        f'{left} ~ x + p(g, pen="none", refcat="b") + offset(k / 9)', family, DATA, lambda_=0, weights="w"
    )
    assert_allclose(margins(fit, base="largest"), margins(rebased), rtol=1e-5)


def test_an_unpenalized_trend_has_the_band_of_its_basis():
    fit = glmsmurf('y ~ p(z, pen="trend", bins=c(0.5))', "gaussian", DATA, lambda_=0)
    x = fit.X.toarray()[:, 1:]
    contrasts, dispersion = np.eye(3) - x.mean(axis=0), fit.deviance / (N - 3)
    errors = np.sqrt(dispersion * (contrasts @ np.linalg.inv(x.T @ x) * contrasts).sum(axis=1))
    assert_allclose(margins(fit), stats.t.ppf(0.975, N - 3) * errors, rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_band_holds_a_curve_about_as_often_as_it_says(family):
    shares = []
    for rng in map(np.random.default_rng, range(40)):
        data = pd.DataFrame({"x": rng.uniform(size=800)})
        eta = np.sin(6 * data["x"])
        draws = (
            rng.normal(eta),
            rng.binomial(1, 1 / (1 + np.exp(-eta))),
            rng.poisson(np.exp(eta)),
            rng.exponential(np.exp(-eta)),
        )
        data["y"] = draws[["gaussian", "binomial", "poisson", "cox"].index(family)]
        fit = glmsmurf(f"{'Surv(y)' if family == 'cox' else 'y'} ~ {CURVE}", family, data, pen_weights="reml")
        table = fit.rating_table(level=0.95)
        truth = np.sin(6 * table["levels"].astype(float)) - eta.mean()
        shares.append(np.average(truth.between(table["lower"], table["upper"]), weights=table["rows"]))
    assert 0.92 <= np.mean(shares) <= 0.98


def test_a_band_widens_where_rows_are_few_and_outlasts_the_lasso(tmp_path):
    fit = reml(f'{CURVE} + p(z, pen="trend") + p(g, pen="ridge") + factor(k)')
    curve, line = (sheets(fit, tmp_path)[name].eval("upper - effect") for name in "xz")
    assert curve.iloc[-1] > 3 * curve.median() and margins(fit, "g", base="largest").idxmax() == "d"
    assert len(margins(fit, "z")) == 2 and line.min() > 0.2 * line.max()


def test_an_effect_that_has_vanished_keeps_a_band():
    data = DATA.assign(noise=np.arange(N) % 3, count=np.repeat(DATA["count"][: N // 3].to_numpy(), 3))
    fit = reml('p(factor(noise), pen="ridge")', data)
    error = np.sqrt(3 * data["count"].var() / N) / data["count"].mean()
    assert fit.rating_table()["effect"].tolist() == [0] and error < margins(fit).item() < Z * error


def test_a_band_holds_the_effect_that_a_large_lambda_has_shrunk():
    plain, shrunk = (reml('p(g, pen="ridge")', lambda_=value).rating_table(level=0.95) for value in (1, 300))
    assert plain["effect"].between(shrunk["lower"], shrunk["upper"]).all()
    assert shrunk["effect"].abs().max() < plain["effect"].abs().max() / 2


def test_merged_levels_have_the_widest_of_their_bands(tmp_path):
    fit = reml('p(factor(k), pen="flasso")', lambda_=8)
    by_level = sheets(fit, tmp_path)["factor(k)"].eval("margin = upper - effect")
    widest = by_level.groupby("effect")["margin"].max()
    assert len(widest) < 6 and by_level["margin"].gt(0).tolist() == [False, *[True] * 5]
    assert_allclose(np.sort(margins(fit)), np.sort(widest))


def test_a_level_that_ties_with_the_reference_has_walds_band():
    fit = glmsmurf("y ~ arm", "binomial", {"arm": ["a"] * 500 + ["b"] * 10, "y": np.arange(510) % 5 == 0}, lambda_=0)
    assert margins(fit).to_dict() == pytest.approx({"a, b": Z * np.sqrt(1 / 100 + 1 / 400 + 1 / 2 + 1 / 8)})


@pytest.mark.parametrize(("left", "family"), [("y", "gaussian"), ("Surv(exp(-y))", "cox")])
def test_without_a_penalty_groups_give_the_sandwich(left, family):
    rng, clinic = np.random.default_rng(0), np.arange(N) // 20
    data = pd.DataFrame(
        {"clinic": clinic, "arm": clinic % 2, "y": rng.normal(rng.normal(size=60)[clinic]), "noise": 1.0}
    )
    fit = glmsmurf(f"{left} ~ arm", family, data, lambda_=0, fold_groups="clinic")
    expected = Z * fit.inference(data, clusters="clinic")["std_error"].iloc[-1]
    automatic = glmsmurf_auto(f'{left} ~ p(arm, pen="none")', family, data, fold_groups="clinic", random_state=0)
    assert [margins(each).item() for each in (fit, automatic)] == pytest.approx([expected] * 2, rel=0.01)
    with pytest.warns(lqa.DataWarning, match="6 fold_groups are too few"):
        margins(glmsmurf(f"{left} ~ arm", family, data, lambda_=0, fold_groups=clinic // 10))


def test_reml_keeps_its_dispersion_without_a_penalized_term():
    data = DATA.assign(count=4 * DATA["count"])
    quasi = glmsmurf("count ~ z", "quasipoisson", data, lambda_=0)
    assert margins(reml("z", data)).item() == pytest.approx(margins(quasi).item(), rel=0.02)


def test_whole_weights_are_copies():
    right, copies = f'{CURVE} + p(g, pen="ridge")', DATA.loc[DATA.index.repeat(DATA["w"])]
    weighted = reml(right, weights="w", lambda_=1)
    with pytest.warns(lqa.DataWarning, match="repeat another row"):
        repeated = reml(right, copies, lambda_=1)
    assert_allclose(margins(weighted), margins(repeated), rtol=1e-3)


@pytest.mark.parametrize(("left", "family"), [("y", "gaussian"), ("Surv(exp(-y))", "cox")])
def test_rows_that_belong_together_do_not_narrow_a_band(left, family):
    formula, copies = f'{left} ~ z + p(g, pen="ridge")', DATA[:400].loc[np.repeat(np.arange(400), 5)]
    single = glmsmurf(formula, family, DATA[:400], pen_weights="reml")
    tuning = {"lambda_": "cv.dev", "fold_groups": copies.index, "random_state": 0}
    grouped = glmsmurf(formula, family, copies, pen_weights="reml", **tuning)
    assert margins(grouped, "z").item() == pytest.approx(margins(single, "z").item(), rel=0.12)


def test_the_workbook_has_the_tables_band(tmp_path):
    fit = reml()
    book, table = sheets(fit, tmp_path, base="largest"), fit.rating_table(base="largest", level=0.95)
    columns = ["effect", "lower", "upper", "relativity_lower", "relativity_upper"]
    assert_allclose(book["g"][columns], table.query("predictor == 'g'")[columns])
    ends = table.query("predictor == 'x'").iloc[[0, -1]]
    assert_allclose(book["x"][columns].iloc[[0, -1]], ends[columns])
    assert_allclose(book["x"]["upper_to"][:-1], book["x"]["upper"][1:])
    assert book["Summary"].iloc[:, 1].astype(str).str.contains("95% confidence band").sum() == 1


def test_the_workbook_states_a_missing_number_against_zero(tmp_path):
    fit = glmsmurf('y ~ p(gappy, pen="none", missing="level")', "gaussian", DATA, lambda_=0)
    by_hand = glmsmurf(
        "y ~ filled + gap",
        "gaussian",
        DATA.assign(filled=DATA["gappy"].fillna(0), gap=1.0 * DATA["gappy"].isna()),
        lambda_=0,
    )
    columns = ["effect", "lower", "upper"]
    assert_allclose(sheets(fit, tmp_path)["gappy"][columns], by_hand.rating_table(level=0.95)[columns], rtol=1e-5)


def test_the_plot_shades_the_tables_band():
    fit = reml(CURVE)
    figure, table = fit.plot_effects(level=0.8), fit.rating_table(level=0.8)
    outline = figure.axes[0].collections[0].get_paths()[0].vertices
    at_start = outline[outline[:, 0] == outline[:, 0].min(), 1]
    assert_allclose([at_start.min(), at_start.max()], table[["relativity_lower", "relativity_upper"]].iloc[0])
    assert "80% confidence band" in figure.get_supxlabel()


def test_a_map_marks_the_cells_whose_band_excludes_no_effect():
    data = DATA.assign(y=DATA["y"] + 6 * DATA["x"] * DATA["z"])
    fit = glmsmurf(f'y ~ {CURVE} + z + p(x, z, pen="table", bins=3)', "gaussian", data, pen_weights="reml")
    cells = fit.rating_table(level=0.95).query("predictor == 'x:z' and exposure > 0")
    (ax,) = (ax for ax in fit.plot_effects(level=0.95).axes if ax.get_title("left") == "x:z")
    assert len(ax.lines[0].get_xdata()) == (cells["lower"] * cells["upper"] > 0).sum() > 0


def test_what_was_not_estimated_has_no_band(tmp_path):
    line = pd.DataFrame(1 * (np.abs(np.arange(7) - np.arange(7)[:, None]) == 1))
    fixed = reml('p(g, pen="ridge")').tariff()
    fit = reml('p(factor(k), pen="ggflasso")', adj_matrix=line, fixed=fixed)
    book = sheets(fit, tmp_path)
    assert book["g"]["upper"].isna().all() and book["factor(k)"]["upper"].isna().tolist() == [*[False] * 6, True]
    assert margins(fit, "factor(k)").notna().all()


def test_a_distributed_fit_has_the_same_band():
    right = 'p(g, pen="ridge") + z'
    assert_allclose(margins(reml(right, spread(DATA))), margins(reml(right)), rtol=1e-5)


def test_an_automatic_fit_has_the_band_of_its_formula():
    fit = glmsmurf_auto("count ~ x + g + gappy", "poisson", DATA, random_state=0)
    again = glmsmurf(fit.formula, "poisson", DATA, pen_weights="reml", lambda_=fit.lambda_)
    assert_allclose(margins(fit), margins(again))


def test_other_fits_refuse_it(tmp_path):
    tuned, fit = glmsmurf(f"y ~ {CURVE}", "gaussian", DATA, lambda_=0.01), reml(CURVE)
    monotone = glmsmurf('y ~ p(z, pen="trend", monotone="increasing")', "gaussian", DATA, lambda_=0)
    fit.save(tmp_path / "fit.json")
    for model in (tuned, monotone, fit.tariff(), lqa.load(tmp_path / "fit.json")):
        for show in (
            model.rating_table,
            model.plot_effects,
            lambda level, m=model: m.to_excel(tmp_path / "no.xlsx", level=level),
        ):
            with pytest.raises(ValueError, match="level needs.*(inference.*validate|validate.*inference)"):
                show(level=0.95)
    with pytest.raises(ValueError, match="level must lie between 0 and 1, like 0.95, not 95"):
        fit.rating_table(level=95)


def test_sampling_weights_with_groups_have_no_scale():
    def with_scale(scale):
        options = {"lambda_": 0, "weights": scale * DATA["z"] ** 3, "fold_groups": np.arange(N)}
        return margins(glmsmurf("Surv(exp(-y)) ~ x", "cox", DATA, **options))

    assert_allclose(with_scale(1e-4), with_scale(10), rtol=1e-4)


def test_groups_that_cannot_be_read_give_no_band():
    fit = glmsmurf("y ~ x", "gaussian", DATA, lambda_=0, fold_groups="gappy")
    with pytest.raises(ValueError, match="fold_groups must be one column without missing values"):
        fit.rating_table(level=0.95)
