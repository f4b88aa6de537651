"""Trend, ridge and table terms: their optima against cvxpy, with each penalty written out from the manual."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from convex import assert_no_higher, half_deviance
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf, glmsmurf_fit

INNER = [1, 2, 3, 5, 8]
TREND = 'p(x, pen="trend", bins=INNER)'
RIDGE = 'p(f, pen="ridge")'
every_family = pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])


def simulate(n=500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.gamma(2, 2, n), "z": rng.uniform(size=n), "o": rng.normal(0, 0.2, n)})
    data["f"], data["w"] = rng.choice(list("abcde"), n, p=[0.5, 0.3, 0.1, 0.08, 0.02]), rng.integers(1, 4, n)
    eta = 0.3 * np.abs(data["x"].clip(upper=7) - 3) + (data["f"] == "b") * data["z"] + data["o"] - 0.5
    responses = {"gaussian": eta + 0.5 * rng.normal(size=n), "binomial": 1.0 * (rng.logistic(size=n) < eta)}
    return data.assign(poisson=rng.poisson(np.exp(eta)), time=rng.exponential(np.exp(-eta)), **responses)


DATA = simulate()
KNOTS = np.array([DATA["x"].min(), *INNER, DATA["x"].max()])
WIDTHS = np.diff(KNOTS) / np.median(np.diff(KNOTS))
LEVELS = pd.get_dummies(DATA["f"], dtype=float).to_numpy()


def hats(values, knots):
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


def fit_of(right, family="poisson", lambda_=0.01, data=DATA, **options):
    return glmsmurf(f"{family} ~ {right}", family, data, "w", offset="o", lambda_=lambda_, **options)


def loss(family, eta):
    return half_deviance(family, DATA[family].to_numpy(), eta + DATA["o"].to_numpy(), DATA["w"].to_numpy()) / len(DATA)


@every_family
@pytest.mark.parametrize("weights", ["eq", "glm.stand", "reml"])
@pytest.mark.parametrize(("direction", "sign"), [("", 0), ("increasing", 1), ("decreasing", -1)])
def test_a_trend_is_the_optimum(family, weights, direction, sign):
    strength = 1 if weights == "reml" else 0.01
    term = TREND[:-1] + f', monotone="{direction}"' * bool(sign) + ")"
    fit = fit_of(f"{term} + z", family, strength, pen_weights=weights)
    b, u = cp.Variable(9), fit.pen_weights["x"]
    rises = cp.diff(b[1:8])
    penalty = u[:-1] @ cp.abs(cp.diff(rises / WIDTHS)) + u[-1] * cp.norm1(rises)
    eta = b[0] + hats(DATA["x"], KNOTS) @ b[1:8] + DATA["z"].to_numpy() * b[8]
    assert_no_higher(loss(family, eta) + strength * penalty, b, fit.coefficients, 1e-6, [sign * rises >= 0])
    for coefficients in (fit.coefficients, fit.coefficients_reest):
        assert (sign * np.diff(coefficients[1:8]) >= -1e-12).all()


@every_family
def test_a_ridge_is_the_optimum_and_its_rank_is_the_trace_of_the_hat_matrix(family):
    fit, b = fit_of(f"{RIDGE} + z", family, 0.05), cp.Variable(7)
    x = np.column_stack((np.ones(len(DATA)), LEVELS, DATA["z"]))
    strength = 0.05 * fit.pen_weights["f"][0]
    assert_no_higher(loss(family, x @ b) + strength * cp.sum_squares(b[1:6]) / 2, b, fit.coefficients)
    gram = x.T * np.asarray(fit.weights) @ x
    assert fit.rank == pytest.approx(np.trace(np.linalg.solve(gram + np.diag([0, *[500 * strength] * 5, 0]), gram)))
    assert_allclose(fit.coefficients_reest, fit.coefficients, atol=1e-6)


@every_family
def test_a_table_is_the_optimum_and_leaves_the_main_effects_alone(family):
    fit, b = fit_of('z + f + p(z, f, pen="table", bins=c(0.3, 0.6))', family), cp.Variable(21)
    w, columns = DATA["w"].to_numpy(), hats(DATA["z"], [DATA["z"].min(), 0.3, 0.6, DATA["z"].max()])
    shares, of_levels = np.average(columns, 0, w), np.average(LEVELS, 0, w)
    ramps = np.tril(np.ones((4, 3)), -1)
    basis = np.kron((ramps - shares @ ramps) / np.sqrt(3), np.eye(5) - of_levels)
    cells = (columns[:, :, None] * LEVELS[:, None]).reshape(len(DATA), -1)
    x = np.column_stack((np.ones(len(DATA)), DATA["z"], LEVELS[:, 1:], cells @ basis))
    table = fit.coefficients.to_numpy()[6:]
    ours = np.append(fit.coefficients[:6], np.linalg.pinv(basis) @ table)
    assert_no_higher(loss(family, x @ b) + 0.01 * fit.pen_weights["z:f"][0] * cp.sum_squares(b[6:]) / 2, b, ours)
    assert_allclose(np.append(shares @ table.reshape(4, 5), table.reshape(4, 5) @ of_levels), 0, atol=1e-10)
    assert_allclose(x @ ours + DATA["o"], fit.linear_predictors, atol=1e-9)


def test_a_trend_is_straight_between_its_rows_of_the_rating_table_and_flat_beyond():
    fit = fit_of(TREND, "gaussian", 0.05)
    rates, new = fit.rating_table(), pd.DataFrame({"x": [-np.inf, -5, *np.linspace(0, 20, 41), 1e300], "o": 0.0})
    assert len(rates) == fit.rank < len(KNOTS) and rates["rows"].sum() == len(DATA)
    expected = np.interp(new["x"], rates["levels"].astype(float), rates["effect"]) + fit.coefficients.iloc[0]
    assert_allclose(fit.predict(new), expected, atol=1e-5)


def test_a_trend_is_reestimated_on_its_corners():
    fit = fit_of(TREND, lambda_=0.05)
    corners = KNOTS[[np.abs(KNOTS - float(level)).argmin() for level in fit.rating_table()["levels"]]]
    rows = {"weights": DATA["w"], "offset": DATA["o"]}
    plain = lqa.lqa(hats(DATA["x"], corners)[:, 1:], DATA["poisson"], "poisson", lqa.ridge(0), "exact", **rows)
    assert_allclose(fit.fitted_values_reest, plain.fitted_values, rtol=1e-6)


def test_a_trend_without_events_at_its_end_is_reestimated_with_finite_values():
    data = DATA.assign(poisson=DATA["poisson"] * (DATA["x"] < 8))
    fit = fit_of(TREND, lambda_=1e-3, data=data)
    assert fit.deviance_reest < fit.deviance and fit.coefficients_reest.abs().max() < 5 * fit.coefficients.abs().max()


@pytest.mark.parametrize("weights", ["eq", "stand", "glm", "reml"])
def test_a_numbers_unit_and_origin_change_nothing(weights):
    terms = 'p(x, pen="trend", bins=6) + f + p(x, f, pen="table", bins=3)'
    first, second = (
        fit_of(terms, data=DATA.assign(x=DATA["x"].round(2) * unit + origin), pen_weights=weights)
        for unit, origin in ((1, 0), (1e6, 1e9))
    )
    assert_allclose(first.linear_predictors, second.linear_predictors, atol=1e-5)


def test_an_unseen_level_has_no_effect_in_a_ridge_or_a_table():
    fit, new = fit_of(f'z + {RIDGE} + p(z, f, pen="table")'), DATA[:3].assign(f="new")
    assert (fit.predict(new, type="terms")[["f", "z:f"]] == 0).all(axis=None)
    assert np.isnan(fit.predict(new, unseen="nan")).all()


def test_a_ridge_shrinks_each_level_by_its_credibility():
    fit = glmsmurf(f"gaussian ~ {RIDGE}", data=DATA, lambda_=0.04)
    by_level, mean = DATA.groupby("f")["gaussian"], fit.coefficients.iloc[0]
    credibility = by_level.size() / (by_level.size() + 0.04 * len(DATA))
    assert_allclose(fit.coefficients[1:], credibility * (by_level.mean() - mean), atol=1e-6)


def test_a_faint_ridge_has_the_rank_of_its_levels():
    assert fit_of(RIDGE, lambda_=1e-11).rank == pytest.approx(5, abs=1e-4)


def test_an_idle_term_leaves_the_others_their_adaptive_weights():
    data = DATA.assign(noise=np.random.default_rng(3).normal(size=len(DATA)))
    first, second = (fit_of(f"{TREND} + {RIDGE}{more}", data=data, pen_weights="glm") for more in ("", " + p(noise)"))
    assert second.pen_weights["f"] > first.pen_weights["f"] / 10


def test_infinite_numbers_and_bins_without_a_number_are_pointed_out():
    with pytest.warns(lqa.DataWarning, match="'x' has infinite values"):
        fit_of(TREND, data=DATA.assign(x=DATA["x"].mask(DATA.index == 0, np.inf)))
    with pytest.warns(lqa.DataWarning, match="bins has no effect"):
        fit_of('f + factor(w) + p(f, factor(w), pen="table", bins=3)')


def test_a_ridge_serves_a_matrix():
    settings = {"family": "poisson", "pen_cov": ["ridge"], "n_par_cov": [5], "pen_weights": "reml"}
    fit = glmsmurf_fit(LEVELS, DATA["poisson"], DATA["w"], offset=DATA["o"], **settings)
    assert_allclose(fit.coefficients, fit_of(RIDGE, lambda_=None, pen_weights="reml").coefficients, atol=1e-6)


def test_coxs_partial_likelihood_is_minimized_too():
    fit = glmsmurf(f"Surv(time) ~ {TREND} + {RIDGE}", "cox", DATA[:80], lambda_=0.01)
    data, b = DATA[:80].sort_values("time"), cp.Variable(fit.coefficients.size)
    knots = np.array([data["x"].min(), *INNER, data["x"].max()])
    eta = np.column_stack((hats(data["x"], knots), pd.get_dummies(data["f"], dtype=float))) @ b
    partial = sum(cp.log_sum_exp(eta[k:]) - eta[k] for k in range(80)) / 80
    slope_changes = cp.diff(cp.diff(b[:7]) / (np.diff(knots) / np.median(np.diff(knots))))
    penalty = fit.pen_weights["x"][:-1] @ cp.abs(slope_changes) + fit.pen_weights["f"][0] * cp.sum_squares(b[7:]) / 2
    assert_no_higher(partial + 0.01 * penalty, b, fit.coefficients, 1e-6)


@pytest.mark.parametrize("choice", ["is.bic", "oos.dev", "cv.dev", "cv1se.mse"])
@pytest.mark.parametrize("weights", ["stand", "gam", "reml"])
def test_every_way_to_choose_lambda_finds_the_change_of_slope(choice, weights):
    seed = {} if choice.startswith("is") else {"random_state": 0}
    fit = fit_of(f"{TREND} + {RIDGE}", "gaussian", choice, pen_weights=weights, **seed)
    effects = fit.coefficients.filter(like="x@")
    assert effects.idxmin() == "x@3"


def test_intervals_after_a_trend_are_those_of_least_squares_on_its_corners():
    import statsmodels.api as sm

    fit, new = glmsmurf(f"gaussian ~ {TREND} + z", data=DATA, lambda_=0.02), simulate(seed=1)
    corners = KNOTS[[np.abs(KNOTS - float(level)).argmin() for level in fit.rating_table()["levels"][:-1]]]
    theirs = sm.OLS(new["gaussian"], np.column_stack((hats(new["x"], corners), new["z"]))).fit(cov_type="HC0")
    ours = fit.inference(new).set_index("term")
    assert_allclose(ours.loc["z", ["estimate", "std_error"]], [theirs.params.iloc[-1], theirs.bse.iloc[-1]], 1e-6)
    at_knots = hats(KNOTS, corners)
    centred = at_knots - hats(DATA["x"], corners).mean(axis=0)
    contrasts = theirs.t_test(np.column_stack((centred, np.zeros(len(KNOTS)))))
    assert_allclose(ours.filter(like="x@", axis=0)[["estimate", "std_error"]].T, [contrasts.effect, contrasts.sd], 1e-5)


def test_intervals_under_a_ridge_are_those_of_the_posterior():
    fit, new = glmsmurf(f"poisson ~ {RIDGE}", "poisson", DATA, lambda_=0.02), simulate(seed=1)
    again = glmsmurf(f"poisson ~ {RIDGE}", "poisson", new, lambda_=0.02)
    x = again.X.toarray()
    covariance = np.linalg.inv(x.T * np.asarray(again.weights) @ x + np.diag([0, *[10] * 5]))
    found = fit.inference(new, covariance="model")
    assert_allclose(found[["estimate", "std_error"]].T, [again.coefficients, np.sqrt(covariance.diagonal())], atol=1e-6)


def test_the_reports_show_every_term():
    fit = fit_of(f'{TREND} + p(z, pen="trend", bins=4) + {RIDGE} + p(x, z, pen="table", bins=3) + p(z, f, pen="table")')
    names, rates = ["x", "z", "f", "x:z", "z:f"], fit.rating_table()
    assert rates.groupby("predictor", sort=False)["rows"].sum().to_dict() == dict.fromkeys(names, len(DATA))
    titles = " ".join(axes.get_title(side) for axes in fit.plot_effects().axes for side in ("left", "center"))
    assert all(name in titles for name in names) and "x@3" in str(fit.summary())
    assert fit.plot() and fit.plot_reest()


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ('p(f, pen="trend")', {}, "trend is for numbers, but 'f' has levels"),
        ('p(x, pen="trend", bins=c(3, 1))', {}, "increasing knots"),
        ('p(f, pen="ridge", monotone="increasing")', {}, "needs levels in a line"),
        ('x + p(x, z, pen="table")', {}, "needs a main effect for 'z'"),
        ('x + z + p(x, z, pen="table", bins=c(1, 2))', {}, "must be a count"),
        ('p(x, missing="mean")', {}, "missing"),
        (TREND, {"control": {"algorithm": "smurf"}}, "has no pen='trend'"),
        ('p(f, pen="gflasso")', {"pen_weights": "reml", "lambda1": 1}, "no strengths for lambda1"),
        ("p(intercept)", {"data": DATA.assign(intercept=DATA["x"])}, "Rename that column"),
    ],
)
def test_what_cannot_be_is_refused_by_name(right, options, message):
    with pytest.raises(ValueError, match=message):
        fit_of(right, **options)


def test_a_number_that_is_removed_from_the_dot_stays_a_number_in_its_term():
    data = DATA[["poisson", "x", "z", "w", "o"]]
    pd.testing.assert_series_equal(
        fit_of("p(x) + . - x - w - o", data=data).coefficients, fit_of("p(x) + z", data=data).coefficients
    )
