"""Every option at every entry point either changes the result as it does in `lqa`, or is refused by name.

Each entry point is asked for the same lasso, so `lqa` itself is the standard. What an option means in `lqa` is held
to a fit without it, on data that were prepared by hand.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa.sklearn import LQAClassifier, LQARegressor
from lqa.smurf import glmsmurf, glmsmurf_fit

STRENGTH, NAMES, FORMULA = 0.4, ["a", "b", "c"], "y ~ a + b + c"


def simulate(seed, n=160):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)) * [1, 2, 0.5], columns=NAMES, index=rng.permutation(n) + seed * n)
    data["w"], data["o"], data["keep"] = rng.integers(0, 4, n), rng.normal(0, 0.5, n), rng.random(n) < 0.8
    data["y"] = rng.binomial(1, 1 / (1 + np.exp(-data["a"] + 0.4 * data["b"] - data["c"] - data["o"])))
    return data.assign(subject=np.arange(n) // 4)


DATA, NEW = simulate(0), simulate(1)


def with_missing(data):
    return data.assign(b=data["b"].mask(np.arange(len(data)) % 9 == 0))


class Option(NamedTuple):
    keywords: dict[str, Any]
    spoil: Any = pd.DataFrame.copy  # what is done to the data
    penalty: str = "lasso"
    of_penalty: dict[str, Any] = {}


OPTIONS = {
    "weights": Option({"weights": "w"}),
    "offset": Option({"offset": "o"}),
    "subset": Option({"subset": "keep"}),
    "missing rows": Option({}, with_missing),
    "all of the rows' options": Option({"weights": "w", "offset": "o", "subset": "keep"}, with_missing),
    "na_action": Option({"na_action": "exclude"}, with_missing),
    "bounds": Option({"upper": {"a": 0.3}, "lower": pd.Series({"b": 0.05})}),
    "penalty_factor by name": Option({"penalty_factor": {"c": 9, "a": 0}}),
    "penalty_factor by number": Option({"penalty_factor": pd.Series([9, 0], [2, 0])}),
    "al_weights": Option({}, penalty="adaptive_lasso", of_penalty={"al_weights": {"c": 9, 1: 1, "a": 0.1}}),
    "groups": Option({}, penalty="group_lasso", of_penalty={"groups": pd.Series({"c": "u", "b": "v", "a": "u"})}),
}
PLAIN = Option({})


def by_lqa(option, data=DATA, method="exact"):
    penalty = getattr(lqa, option.penalty)(STRENGTH, **option.of_penalty)
    return lqa.lqa(FORMULA, option.spoil(data), family="binomial", penalty=penalty, method=method, **option.keywords)


def as_arrays(option, data):
    return {name: data[value] if name in ("weights", "offset") else value for name, value in option.keywords.items()}


def tuning(option):
    return {"family": "binomial", "penalty_family": option.penalty, **option.of_penalty, **option.keywords}


def by_matrix(option):
    data, penalty = option.spoil(DATA), getattr(lqa, option.penalty)(STRENGTH, **option.of_penalty)
    return lqa.lqa(data[NAMES], data["y"], "binomial", penalty, "exact", **as_arrays(option, data)).coefficients


def by_path(option):
    return lqa.lqa_path(FORMULA, option.spoil(DATA), lambdaseq=[2, STRENGTH], **tuning(option)).coefficients.iloc[1]


def by_plot(option):
    settings = {"lambdaseq": [STRENGTH], "method": "exact", "really_plot": False}
    return lqa.plot_lqa(FORMULA, option.spoil(DATA), **settings, **tuning(option)).coefficients.iloc[0]


def cross_validated(option, **more):
    settings = {"lambda_candidates": [STRENGTH], "method": "exact", "loss_func": "dev_loss", "random_state": 0}
    return lqa.cv_lqa(FORMULA, option.spoil(DATA), **settings, **tuning(option), **more)


def smurf_strength(option):
    """smurf divides the deviance by the rows, and scales columns to variance 1."""
    fit = by_lqa(option)
    return STRENGTH * np.sqrt(fit.prior_weights.sum() - 1) / fit.nobs


def smurf_fit(option):
    settings = {"lambda_": smurf_strength(option), **option.keywords, **option.of_penalty}
    return glmsmurf("y ~ p(a) + p(b) + p(c)", "binomial", option.spoil(DATA), **settings)


def by_smurf_matrix(option):
    data = option.spoil(DATA)
    settings = {"lambda_": smurf_strength(option), **as_arrays(option, data), **option.of_penalty}
    fit = glmsmurf_fit(data[NAMES], data["y"], family="binomial", pen_cov=["lasso"], n_par_cov=[3], **settings)
    return fit.coefficients


def by_estimator(estimator):
    def entry(option):
        data = option.spoil(DATA)
        keywords = as_arrays(option, data)
        rows = keywords.pop("weights", None), keywords.pop("offset", None)
        model = estimator(option.penalty, STRENGTH, "binomial", "exact", penalty_options=option.of_penalty, **keywords)
        model.fit(data[NAMES], data["y"], *rows)
        return np.append(model.intercept_, model.coef_)

    return entry


def reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "model.json"))
        return lqa.load(Path(folder, "model.json"))


COEFFICIENTS = {
    "matrix": by_matrix,
    "lqa_path": by_path,
    "plot_lqa": by_plot,
    "cv_lqa": lambda option: cross_validated(option).beta_opt,
    "glmsmurf": lambda option: smurf_fit(option).coefficients,
    "glmsmurf_fit": by_smurf_matrix,
    "LQARegressor": by_estimator(LQARegressor),
    "LQAClassifier": by_estimator(LQAClassifier),
    "loaded": lambda option: reloaded(by_lqa(option)).coefficients,
}
_WITHOUT_FORMULA = {"subset": "subset", "missing rows": "'b'", "all of the rows' options": "subset|'b'"}
_WITHOUT_FORMULA |= {"na_action": "na_action|'b'"}
_IN_SMURF = {"bounds": "upper", "al_weights": "al_weights", "groups": "groups"}
_IN_SMURF |= {"penalty_factor by name": "penalty_factor", "penalty_factor by number": "penalty_factor"}
# What each entry point refuses, with the name that its error must hold. Everything else must take effect.
REFUSED = {
    **dict.fromkeys(("matrix", "LQARegressor", "LQAClassifier"), _WITHOUT_FORMULA),
    "glmsmurf": _IN_SMURF,
    "glmsmurf_fit": _WITHOUT_FORMULA | _IN_SMURF,
}
every_option = pytest.mark.parametrize("name", OPTIONS)


@pytest.mark.parametrize(
    ("name", "prepared", "same"),
    [
        ("weights", DATA.loc[DATA.index.repeat(DATA["w"])], PLAIN),
        ("subset", DATA[DATA["keep"]], PLAIN),
        ("missing rows", with_missing(DATA).dropna(), PLAIN),
        ("na_action", with_missing(DATA).dropna(), PLAIN),
        (
            "all of the rows' options",
            with_missing(DATA).dropna().query("keep"),
            Option({"weights": "w", "offset": "o"}),
        ),
        ("bounds", DATA, Option({"upper": [0.3, np.inf, np.inf], "lower": [-np.inf, 0.05, -np.inf]})),
        ("penalty_factor by name", DATA, Option({"penalty_factor": [0, 1, 9]})),
        ("penalty_factor by number", DATA, Option({"penalty_factor": [0, 1, 9]})),
        ("al_weights", DATA, Option({"penalty_factor": [0.1, 1, 9]})),
        ("groups", DATA, Option({}, penalty="group_lasso", of_penalty={"groups": [0, 1, 0]})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_an_option_means_in_lqa(name, prepared, same):
    assert_allclose(by_lqa(OPTIONS[name]).coefficients, by_lqa(same, prepared).coefficients, atol=1e-8)


@every_option
@pytest.mark.parametrize("entry", COEFFICIENTS)
def test_an_option_moves_the_coefficients_as_in_lqa_or_is_refused(entry, name):
    if name in REFUSED.get(entry, {}):
        # Gaps are bad values. The others are keywords that the entry point does not have.
        with pytest.raises(ValueError if name == "missing rows" else TypeError, match=REFUSED[entry][name]):
            COEFFICIENTS[entry](OPTIONS[name])
        return
    expected = by_lqa(OPTIONS[name]).coefficients
    assert np.abs(expected - by_lqa(PLAIN).coefficients).max() > 1e-3
    assert_allclose(COEFFICIENTS[entry](OPTIONS[name]), expected, atol=2e-6)


@every_option
def test_every_model_predicts_as_lqa_does(name):
    option, new = OPTIONS[name], with_missing(NEW)
    fit = by_lqa(option)
    expected = fit.coefficients.iloc[0] + new[NAMES].to_numpy() @ fit.coefficients.iloc[1:].to_numpy()
    expected = np.where(new["b"].isna(), np.nan, expected + new["o"] * ("offset" in option.keywords))
    models = [fit, reloaded(fit), cross_validated(option)]
    models += [] if name in REFUSED["glmsmurf"] else [smurf := smurf_fit(option), reloaded(smurf)]
    path = lqa.lqa_path(FORMULA, option.spoil(DATA), lambdaseq=[STRENGTH], **tuning(option))
    for predicted in (*(model.predict(new, type="link") for model in models), path.predict(new, "link")[:, 0]):
        assert_allclose(predicted, expected, atol=1e-5)


def deviance_of(fit, rows):
    rows = rows.dropna()
    return lqa.predict_lqa(fit, rows, rows["y"]).deviance


@every_option
@pytest.mark.parametrize("grouped", [False, True], ids=["rows", "fold_groups"])
def test_each_fold_is_fitted_and_scored_as_lqa_would(name, grouped):
    option = OPTIONS[name]
    cv = cross_validated(option, n_fold=3, fold_groups="subject" if grouped else None)
    data, expected = option.spoil(DATA), []
    for fold in cv.cv_folds:
        training = data.drop(data.index[fold])
        expected.append(deviance_of(by_lqa(option._replace(spoil=PLAIN.spoil), training), data.iloc[fold]))
        others = np.setdiff1d(np.concatenate(cv.cv_folds), fold)
        assert set(data["subject"].iloc[fold]).isdisjoint(data["subject"].iloc[others]) == grouped
    assert_allclose(cv.loss_mat, expected, rtol=1e-7)


@every_option
def test_validation_rows_are_scored_as_lqa_would(name):
    fit = by_lqa(OPTIONS[name])
    weights = NEW["w"] if "weights" in OPTIONS[name].keywords else 1.0
    expected = lqa.binomial().dev_resids(NEW["y"], fit.predict(NEW), weights).sum()
    assert_allclose([cross_validated(OPTIONS[name], x_vali=NEW).loss_mat[0], deviance_of(fit, NEW)], expected, 1e-7)


@every_option
def test_inference_is_lqas_unpenalized_fit_of_what_was_selected(name):
    option = OPTIONS[name]
    rows = {key: value for key, value in option.keywords.items() if key in ("weights", "offset")}
    for fit in (by_lqa(option), *([] if name in REFUSED["glmsmurf"] else [smurf_fit(option)])):
        selected = [name for name in NAMES if fit.coefficients[name]]
        settings = {"family": "binomial", "penalty": lqa.ridge(0), "method": "exact", **rows}
        expected = lqa.lqa(f"y ~ {' + '.join(selected)}", with_missing(NEW).dropna(), **settings).coefficients
        assert_allclose(fit.inference(with_missing(NEW))["estimate"], expected, atol=1e-6)


@every_option
def test_stability_selection_follows_lqa_path_in_each_half(name):
    option = OPTIONS[name]
    data = option.spoil(DATA)
    stable = lqa.stability_selection(FORMULA, data, max_selected=1, n_pairs=2, random_state=0, **tuning(option))
    used = by_lqa(option).prior_weights
    data, rng, chosen = data.loc[used.index[used > 0]], np.random.default_rng(0), []
    for _ in range(2):
        order = rng.permutation(len(data))
        order = order[np.argsort(data["y"].to_numpy()[order], kind="stable")]
        for half in (order[0::2], order[1::2]):
            path = lqa.lqa_path(FORMULA, data.iloc[half], n_lambda=40, lambda_min_ratio=0.3, **tuning(option))
            is_in = path.coefficients[NAMES].abs() > 1e-9
            chosen.append(is_in[is_in.sum(axis=1) > is_in.iloc[0].sum()].iloc[0])
    assert_allclose(stable.frequencies, np.mean(chosen, axis=0))


@pytest.mark.parametrize(
    "call",
    [
        lambda data: lqa.lqa(FORMULA, data, penalty=lqa.lasso(1), na_action="fail"),
        lambda data: lqa.lqa_path(FORMULA, data, na_action="fail"),
        lambda data: lqa.cv_lqa(FORMULA, data, na_action="fail"),
        lambda data: lqa.stability_selection(FORMULA, data, na_action="fail"),
        lambda data: glmsmurf(FORMULA, data=data, lambda_=1, na_action="fail"),
    ],
)
def test_missing_rows_can_be_refused(call):
    with pytest.raises(ValueError, match="missing values in 'b'"):
        call(with_missing(DATA))


def test_excluded_rows_keep_their_places():
    for fit in (by_lqa(OPTIONS["na_action"]), smurf_fit(OPTIONS["na_action"])):
        for values in (lqa.fitted(fit), fit.resid(), fit.predict()):
            assert np.array_equal(np.isnan(values), with_missing(DATA)["b"].isna())


@pytest.mark.parametrize("entry", sorted(COEFFICIENTS.keys() - {"glmsmurf", "glmsmurf_fit"}))
def test_only_smurf_takes_fixed_relativities(entry):
    """tests/tariffs holds `glmsmurf` and `glmsmurf_auto` to a fit with an offset."""
    with pytest.raises(TypeError, match="fixed"):
        COEFFICIENTS[entry](Option({"fixed": smurf_fit(PLAIN).tariff()}))
