"""What R has no numbers for: weights, offsets, starts, recoveries, and users' own parts."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from simulated import all_penalties, simulate, standardized

import lqa

links = sm.families.links
UNPENALIZED = [
    ("gaussian", lqa.gaussian(), sm.families.Gaussian()),
    ("positive", lqa.gaussian("log"), sm.families.Gaussian(links.Log())),
    ("binomial", lqa.binomial(), sm.families.Binomial()),
    ("binomial", lqa.binomial("probit"), sm.families.Binomial(links.Probit())),
    ("binomial", lqa.binomial("cloglog"), sm.families.Binomial(links.CLogLog())),
    ("poisson", lqa.poisson(), sm.families.Poisson()),
    ("positive", lqa.Gamma("log"), sm.families.Gamma(links.Log())),
    ("positive", lqa.inverse_gaussian("log"), sm.families.InverseGaussian(links.Log())),
    ("poisson", lqa.tweedie(1.4), sm.families.Tweedie(var_power=1.4)),
    ("positive", lqa.tweedie(2), sm.families.Tweedie(var_power=2)),
    ("poisson", lqa.negative_binomial(4), sm.families.NegativeBinomial(alpha=0.25)),
]


def coefficients(fit):
    return fit.coefficients.to_numpy()


@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
@pytest.mark.parametrize(("kind", "family", "theirs"), UNPENALIZED, ids=[repr(case[1]) for case in UNPENALIZED])
def test_without_a_penalty_it_is_statsmodels_glm(kind, family, theirs, method):
    x, y = simulate(kind)
    rng = np.random.default_rng(5)
    w, offset = rng.uniform(0.5, 2, 80), rng.normal(0, 0.2, 80)
    fit = lqa.lqa(x, y, family, lqa.lasso(0), method, w, offset=offset, conv_eps=1e-11)
    expected = sm.GLM(y, sm.add_constant(x), theirs, offset, var_weights=w).fit(tol=1e-13)
    null = sm.GLM(y, np.ones(80), theirs, offset, var_weights=w).fit(tol=1e-13)
    assert coefficients(fit) == pytest.approx(expected.params, abs=1e-6)
    assert (fit.deviance, fit.null_deviance, fit.rank) == pytest.approx((expected.deviance, null.deviance, 7))
    for kind in ("deviance", "pearson"):
        assert lqa.residuals(fit, kind).to_numpy() == pytest.approx(getattr(expected, f"resid_{kind}"), abs=1e-5)
    if family.family not in ("binomial", "poisson"):
        assert fit.dispersion == pytest.approx(expected.pearson_chi2 / 73, rel=1e-5)


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize("method", ["lqa_update2", "exact", "GBlockBoost", "ForwardBoost"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("name", ["ridge", "lasso", "icb", "weighted_fusion", "group_lasso"])
def test_whole_number_weights_are_repeated_rows(name, family, method):
    x, y = simulate(family)
    w, offset = np.arange(80) % 4, np.linspace(-0.3, 0.3, 80)
    options = {"family": family, "penalty": all_penalties(6)[name], "method": method, "max_steps": 40}
    weighted = lqa.lqa(x, y, weights=w, offset=offset, **options)
    repeated = lqa.lqa(x.repeat(w, 0), y.repeat(w), offset=offset.repeat(w), **options)
    assert coefficients(weighted) == pytest.approx(coefficients(repeated), abs=1e-8)
    for field in ("deviance", "null_deviance", "rank", "aic", "n_iter"):
        assert getattr(weighted, field) == pytest.approx(getattr(repeated, field))
    assert weighted.df_null == 59
    assert weighted.bic == pytest.approx(weighted.deviance + np.log(60) * weighted.rank)


@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
def test_exposure_as_offset_is_a_rate_with_weights(method):
    (x, y), exposure = simulate("poisson"), np.linspace(0.5, 2, 80)
    options = {
        "family": "poisson",
        "penalty": lqa.enet(9, 9),
        "method": method,
        "standardize": False,
        "conv_eps": 1e-12,
    }
    counts = lqa.lqa(x, y, offset=np.log(exposure), **options)
    rates = lqa.lqa(x, y / exposure, weights=exposure, **options)
    assert counts.null_deviance == pytest.approx(rates.null_deviance)
    assert coefficients(counts) == pytest.approx(coefficients(rates))


@pytest.mark.parametrize("method", ["lqa_update2", "exact", "GBlockBoost", "ForwardBoost"])
def test_a_gaussian_offset_is_a_shift_of_the_response(method):
    (x, y), offset = simulate(), np.linspace(0, 3, 80)
    fit = lqa.lqa(x, y, penalty=lqa.ridge(1), method=method, offset=offset)
    shifted = lqa.lqa(x, y - offset, penalty=lqa.ridge(1), method=method)
    assert coefficients(fit) == pytest.approx(coefficients(shifted))
    assert lqa.predict_lqa(fit, x, offset=offset).mu_new == pytest.approx(shifted.predict() + offset)


def test_binomial_responses_in_every_form():
    x, y = simulate("binomial")
    options = {"family": "binomial", "penalty": lqa.lasso(0.3)}
    expected = coefficients(lqa.lqa(x, y, **options))
    words = np.where(y == 1, "yes", "no")
    for form in (y == 1, words, pd.Categorical(np.where(y == 1, "a", "b"), ["b", "a"]), np.column_stack((y, 1 - y))):
        assert coefficients(lqa.lqa(x, form, **options)) == pytest.approx(expected)
    fit = lqa.lqa(x, words, **options)
    assert lqa.predict_lqa(fit, x[y == 1], words[y == 1]).new_y.all()
    hits, trials = y + np.arange(80) % 2, 2 + np.arange(80) % 3
    by_counts = lqa.lqa("cbind(hits, trials - hits) ~ x", **options)
    assert coefficients(by_counts) == pytest.approx(coefficients(lqa.lqa(x, hits / trials, weights=trials, **options)))


def test_starting_values_enter_the_first_step():
    x, y = simulate("binomial")
    options = {"family": "binomial", "penalty": lqa.ridge(0.3), "conv_eps": 1e-9}
    fit = lqa.lqa(x, y, **options)
    assert lqa.lqa(x, y, start=fit.coefficients, **options).n_iter == 1 < fit.n_iter
    for start in ({"etastart": fit.linear_predictors}, {"mustart": fit.fitted_values}):
        assert lqa.lqa(x, y, **start, **options).n_iter == 2
    assert lqa.lqa(x, y, start=fit.coefficients, method="exact", **options).n_iter == 0
    with pytest.raises(ValueError, match="mustart holds 2"):
        lqa.lqa(x, y, mustart=np.full(80, 2), **options)
    with pytest.raises(ValueError, match="start has length 2"):
        lqa.lqa(x, y, start=[0, 0], **options)


def test_conv_stop_false_runs_every_step():
    fit = lqa.lqa(*simulate(), penalty=lqa.lasso(1), control=lqa.lqa_control(max_steps=200, conv_stop=False))
    assert (fit.n_iter, fit.converged, fit.fit_obj.beta_mat.shape) == (200, True, (200, 7))
    assert (fit.fit_obj.beta_mat[0] == 0.01).all()


def test_c1_reaches_every_penalty():
    assert lqa.get_Amat([0, 3], lqa.lasso(10), c1=16)[1, 1] == 2


@pytest.mark.parametrize("method", ["lqa_update2", "GBlockBoost", "ForwardBoost"])
@pytest.mark.parametrize("family", [lqa.poisson("identity"), lqa.binomial("log")], ids=repr)
def test_a_step_out_of_range_is_halved(family, method):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(60, 2))
    y = rng.poisson(np.exp(1.5 * x[:, 0])) if family.family == "poisson" else 1 * (x[:, 0] + x[:, 1] / 2 > 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lqa.ConvergenceWarning)
        fit = lqa.lqa(x, y, family, lqa.ridge(0.001), method, max_steps=200)
    assert fit.fitted_values.min() > 0
    assert fit.deviance < fit.null_deviance - 2


@pytest.mark.parametrize("method", ["GBlockBoost", "ForwardBoost"])
def test_boosting_without_an_intercept_starts_from_nothing(method):
    x, y = simulate()
    fit = lqa.lqa(x - x.mean(axis=0), y - y.mean(), penalty=lqa.ridge(1), method=method, intercept=False)
    with_intercept = lqa.lqa(x, y, penalty=lqa.ridge(1), method=method)
    assert fit.fit_obj.tr_Hatmat[:5] == pytest.approx(with_intercept.fit_obj.tr_Hatmat[:5] - 1)
    assert fit.fit_obj.dev_m[:5] == pytest.approx(with_intercept.fit_obj.dev_m[:5])


def test_no_intercept_warns_of_uncentred_columns():
    with pytest.warns(lqa.DataWarning, match="not centred"):
        lqa.lqa(*simulate(), penalty=lqa.ridge(1), intercept=False)


@pytest.mark.parametrize("name", ["enet", "adaptive_lasso", "scad", "oscar"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_wide_solve_has_the_iterates_of_the_usual_one(name, family):
    x, y = simulate(family, 25, 60)
    penalty = all_penalties(60)[name]
    options = {
        "weights": np.linspace(1, 2, 25),
        "offset": np.linspace(0, 1, 25),
        "max_steps": 20,
        "conv_eps": 0.1,
        "conv_stop": False,
    }
    wide = lqa.lqa(x, y, family, penalty, **options)
    dense = lqa.lqa(x, y, family, {"getpenmat": penalty.getpenmat}, **options)
    assert wide.fit_obj.beta_mat == pytest.approx(dense.fit_obj.beta_mat, abs=1e-7)
    assert wide.rank == pytest.approx(dense.rank)


@pytest.mark.parametrize("method", [lqa.lqa_update2, lqa.GBlockBoost, lqa.ForwardBoost])
def test_the_methods_can_be_called_on_a_standardized_matrix(method):
    x, y = simulate("binomial")
    fit = lqa.lqa(x, y, "binomial", lqa.ridge(0.5), method)
    result = method(np.column_stack((np.ones(80), standardized(x))), y, lqa.binomial(), lqa.ridge(0.5))
    assert result["coefficients"] == pytest.approx(fit.fit_obj.coefficients)
    assert (result.tr_H, result.stop_at, fit.method) == (pytest.approx(fit.rank), fit.n_iter, method.__name__)


def test_a_users_method_gets_the_standardized_matrix():
    def closed_form(x, y, penalty, factor=1):
        system = x.T @ x + factor * lqa.get_Amat(np.ones(x.shape[1]), penalty)
        trace = np.trace(np.linalg.solve(system, x.T @ x))
        return SimpleNamespace(coefficients=np.linalg.solve(system, x.T @ y), tr_H=trace, converged=True, stop_at=1)

    x, y = simulate()
    fit = lqa.lqa(x, y, penalty=lqa.ridge(1), method=closed_form, factor=2)
    expected = lqa.lqa(x, y, penalty=lqa.ridge(2))
    assert coefficients(fit) == pytest.approx(coefficients(expected))
    assert (fit.aic, fit.Amat, fit.best_iter) == (pytest.approx(expected.aic), None, None)
    with pytest.raises(TypeError, match="takes no weights"):
        lqa.lqa(x, y, penalty=lqa.ridge(1), method=closed_form, weights=np.arange(80))
    with pytest.raises(TypeError, match="returned no tr_H"):
        lqa.lqa(x, y, penalty=lqa.ridge(1), method=lambda x, y: {"coefficients": np.zeros(7)})
    wrapped = lqa.lqa(x, y, penalty=lqa.ridge(2), method=lambda *args, **keywords: lqa.lqa_update2(*args, **keywords))
    assert wrapped.Amat == pytest.approx(expected.Amat)


class users_fusion(lqa.Penalty):
    def first_derivative(self, beta):
        return np.repeat(self.lambda_, [len(beta), len(beta) - 1])

    def a_coefs(self, beta):
        return np.hstack((np.eye(len(beta)), np.diff(np.eye(len(beta)))))


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize("method", ["lqa_update2", "GBlockBoost", "ForwardBoost"])
@pytest.mark.parametrize(
    ("users", "built_in"),
    [
        (users_fusion([0.2, 0.3]), lqa.fused_lasso(0.2, 0.3)),
        ({"penalty": "l1", "lambda_": 0.5, "first_derivative": lambda beta: np.full(len(beta), 0.5)}, lqa.lasso(0.5)),
        (SimpleNamespace(getpenmat=lambda beta, x, c1: lqa.icb(0.1, 0.01).getpenmat(beta, x, c1)), lqa.icb(0.1, 0.01)),
    ],
    ids=["terms", "derivative", "matrix"],
)
def test_a_users_penalty_follows_the_built_in_one(users, built_in, method):
    fit, expected = (lqa.lqa(*simulate(), penalty=each, method=method, max_steps=15) for each in (users, built_in))
    assert coefficients(fit) == pytest.approx(coefficients(expected))
    assert fit.n_iter == expected.n_iter
    assert lqa.penalty(fit) is users


def test_penalties_take_parameters_in_any_form_and_are_immutable():
    assert (
        lqa.enet([1, 2])
        == lqa.enet(1, 2)
        == lqa.enet(lambda_=(1, 2))
        == lqa.enet(lambda2=2, lambda1=1)
        != lqa.enet(2, 1)
    )
    assert (lqa.scad(1).lambda_, lqa.lasso([2]).lambda_, lqa.lasso(2).penalty) == ((1, 3.7), 2, "lasso")
    with pytest.raises(AttributeError, match="immutable"):
        lqa.lasso(1).lambda_ = 2
    for make, message in (
        (lambda: lqa.lasso(-1), "lambda must be a finite number >= 0"),
        (lambda: lqa.lasso(1, 2), "too many parameters"),
        (lambda: lqa.enet(1), "lacks a value for lambda2"),
        (lambda: lqa.scad(1, 2), "a must be a finite number > 2"),
        (lambda: lqa.genet(1, 1.5), "alpha must be a finite number >= 0 and <= 1"),
    ):
        with pytest.raises(ValueError, match=message):
            make()


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize(("name", "values"), [("oscar", [0.1, 0.5]), ("licb", [0.1, 0.02]), ("ao", [0.1, 1.5])])
def test_unset_corrected_gives_rs_numbers_and_one_warning(name, values):
    (x, y), make = simulate(), getattr(lqa, name)
    with pytest.warns(lqa.RCompatibilityWarning, match="corrected=True") as caught:
        unset = lqa.lqa(x, y, penalty=make(values))
    with pytest.warns(lqa.RCompatibilityWarning, match=f"{name} follows R's code") as tuning:
        lqa.cv_lqa(y, x, penalty_family=make, lambda_candidates=[[0.1, 0.2], values[1:]], random_state=0)
    assert [sum(w.category is lqa.RCompatibilityWarning for w in each) for each in (caught, tuning)] == [1, 1]
    assert unset.coefficients.equals(lqa.lqa(x, y, penalty=make(values, corrected=False)).coefficients)
    assert not np.allclose(unset.coefficients, lqa.lqa(x, y, penalty=make(values, corrected=True)).coefficients)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_corrected_garrote_meets_its_optimality_conditions(family):
    x, y = simulate(family)
    fit = lqa.lqa(x, y, family, method="nng_update", lambda_nng=2, corrected=True)
    pilot = coefficients(lqa.lqa(x, y, family, lqa.ridge(0), conv_eps=1e-10))[1:]
    c, residual = fit.fit_obj.c_coefs, y - fit.predict()
    assert coefficients(fit)[1:] == pytest.approx(c * pilot, abs=1e-6)
    assert residual.sum() == pytest.approx(0, abs=1e-4)
    assert (residual @ x * pilot)[c > 0] == pytest.approx(2, abs=1e-3)
    assert ((residual @ x * pilot)[c == 0] < 2).all()
    assert fit.rank == 1 + np.count_nonzero(c) < 7


def test_prediction_takes_a_matrix_with_or_without_ones_or_a_frame_by_name():
    x, y = simulate()
    frame = pd.DataFrame(x, columns=list("abcdef"))
    fit = lqa.lqa(x=frame, y=y, penalty=lqa.lasso(0.3))
    expected = lqa.fitted(fit).to_numpy()
    for new in (None, x, fit.x, frame[list("fedcba")].assign(other="text")):
        assert lqa.predict(fit, new).mu_new == pytest.approx(expected)
    for row in (x[0], fit.x[0], frame.iloc[0][::-1]):
        assert fit.predict(row) == pytest.approx(expected[:1])
    assert lqa.predict_lqa(fit, new_y=y).deviance == lqa.deviance(fit)
    with pytest.raises(ValueError, match="lack the columns 'f'"):
        fit.predict(frame.drop(columns="f"))
    with pytest.raises(ValueError, match="has 4 columns"):
        fit.predict(x[:, :4])
    with pytest.raises(ValueError, match="new_y"):
        lqa.aic_loss(lqa.predict_lqa(fit, x))
