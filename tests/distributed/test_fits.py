"""On Dask's local scheduler, every option gives the fit in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import TARIFF, in_partitions, policies, spread

import lqa
from lqa._cluster.partitions import Partitions
from lqa.smurf import glmsmurf

DATA = policies()
RIGHT = "age + region * fuel + factor(power) + value + fuel:age"
CLOSE = {"rtol": 1e-8, "atol": 1e-8}
STATISTICS = ("deviance", "null_deviance", "rank", "aic", "bic", "nobs", "n_dropped")


def both(fit):
    """Of the distributed frame and of the one in memory, which must also warn alike."""
    results, messages = [], []
    for data in (spread(DATA), DATA):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", lqa.LQAWarning)
            results.append(fit(data))
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1]
    return results


def assert_same(fit, expected, fields=STATISTICS):
    pd.testing.assert_series_equal(fit.coefficients, expected.coefficients, **CLOSE)
    assert_allclose([getattr(fit, name) for name in fields], [getattr(expected, name) for name in fields], rtol=1e-8)


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("cost", "gaussian"),
        ("lapsed", "binomial"),
        ("lapsed", lqa.binomial("probit")),
        ("cbind(claims, broker)", "binomial"),
        ("claims", "poisson"),
        ("claims", lqa.negative_binomial(2)),
        ("claims", lqa.tweedie(1.5)),
        ("cost", lqa.Gamma("log")),
        ("cost", "Gamma"),
    ],
)
def test_each_family(response, family):
    options = {"family": family, "penalty": lqa.enet(0.2, 0.05), "method": "exact", "weights": "w", "offset": "expo"}
    fit, expected = both(lambda data: lqa.lqa(f"{response} ~ {RIGHT}", data, tol=1e-12, **options))
    assert_same(fit, expected, (*STATISTICS, "dispersion"))
    summary, in_memory = (str(model.summary()) for model in (fit, expected))
    assert "Deviance Residuals" not in summary and summary.split("AIC")[1][:40] == in_memory.split("AIC")[1][:40]


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": lqa.fused_lasso(0.1, 0.1)},
        {"penalty": lqa.group_lasso(0.3)},
        {"penalty": lqa.ridge(0.3), "standardize": False},
        {"penalty": lqa.icb(0.2, 1e-3)},
        {"penalty": lqa.lasso(0.3), "lower": {"age": 0.001}, "penalty_factor": {"value": 0}},
        {"penalty": lqa.lasso(0.3), "subset": "is_old", "na_action": "exclude"},
    ],
)
def test_penalties_and_constraints(options, monkeypatch):
    monkeypatch.setitem(globals(), "DATA", DATA.assign(is_old=DATA["age"] > 25))
    fit, expected = both(lambda data: lqa.lqa(f"claims ~ {RIGHT}", data, family="poisson", method="exact", **options))
    assert_same(fit, expected)


def test_a_refit():
    options = {"family": "poisson", "penalty": lqa.lasso(1), "method": "exact"}
    assert_same(*both(lambda data: lqa.lqa(f"claims ~ {RIGHT}", data, **options).refit()))


@pytest.mark.parametrize("loss", ["dev_loss", "aic_loss", "squared_loss", "gcv_loss"])
def test_cross_validation_on_groups(loss):
    options = {"family": "poisson", "weights": "w", "method": "exact", "loss_func": loss, "n_lambda": 4}
    options |= {} if loss == "gcv_loss" else {"fold_groups": "broker", "n_fold": 3, "random_state": 0, "rule": "1se"}
    cv, expected = both(lambda data: lqa.cv_lqa(f"claims ~ {RIGHT}", data=data, lambda_min_ratio=0.05, **options))
    assert_allclose(cv.loss_mat, expected.loss_mat, rtol=1e-8)
    assert_allclose(cv.se_array, expected.se_array, rtol=1e-6)
    assert_same(cv.best_obj, expected.best_obj)


def tuned(data, **options):
    options = {"family": "poisson", "method": "exact", "lambda_candidates": [2, 1, 0.5, 0.2], **options}
    return lqa.cv_lqa(f"claims ~ {RIGHT}", data=data, loss_func="dev_loss", **options)


def test_folds_come_from_the_position_and_not_from_the_partitions():
    cv, other = tuned(spread(DATA), random_state=3), tuned(spread(DATA, (0, 0.5, 1)), random_state=3)
    folds = list(cv.cv_folds)
    assert len(np.unique(np.concatenate(folds))) == cv.best_obj.nobs and np.ptp([len(fold) for fold in folds]) < 10
    assert_allclose(cv.loss_mat, other.loss_mat, rtol=1e-10)
    for data in (DATA, spread(DATA)):
        assert_allclose(cv.loss_mat, tuned(data, cv_folds=folds).loss_mat, rtol=1e-8)


def test_many_groups_are_hashed_and_stay_whole(monkeypatch):
    monkeypatch.setattr("lqa._selection.distributed_folds._MAX_DEALT_GROUPS", 0)
    data = DATA.assign(holder=DATA.index % 700)
    cv = tuned(spread(data), fold_groups="holder", random_state=0)
    holders = [set(data["holder"].iloc[fold]) for fold in cv.cv_folds]
    assert sum(map(len, holders)) == 700 and min(map(len, holders)) > 100


def test_one_pass_serves_all_folds(monkeypatch):
    serve, sizes = Partitions._serve, []
    monkeypatch.setattr(Partitions, "_serve", lambda self, asked: sizes.append(len(asked)) or serve(self, asked))
    tuned(spread(DATA), n_fold=2, random_state=0)
    with_two = len(sizes)
    tuned(spread(DATA), n_fold=8, random_state=0)
    assert max(sizes) == 8 and len(sizes) - with_two < 1.3 * with_two


def test_a_fold_that_loses_a_level_warns_as_in_memory():
    folds = [np.arange(1000), np.arange(2900, 3000)]
    cv, expected = both(lambda data: tuned(data, cv_folds=folds, refit=True))
    assert_allclose(cv.loss_mat, expected.loss_mat, rtol=1e-8)


def test_validation_rows_in_memory():
    new = policies(400, 1).dropna()
    cv, expected = both(lambda data: tuned(data, x_vali=new))
    assert_allclose(cv.loss_mat, expected.loss_mat, rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"lambda_": 1e-3, "pen_weights": "eq", "weights": "w"},
        {"lambda_": 1e-3, "pen_weights": "stand", "weights": "w", "lambda1": 0.5},
        {"lambda_": 1e-3, "pen_weights": "glm", "standardize": False},
        {"lambda_": "is.bic", "pen_weights": "glm.stand", "control": {"lambda_length": 4}},
        {"lambda_": "oos.dss", "control": {"validation_index": np.arange(0, 3000, 3), "lambda_length": 4}},
        {
            "lambda_": "cv1se.mse",
            "fold_groups": "broker",
            "random_state": 0,
            "control": {"k": 2, "lambda_reest": True, "lambda_length": 3},
        },
    ],
)
def test_smurf(options):
    fit, expected = both(lambda data: glmsmurf(TARIFF, "poisson", data, **options))
    assert_same(fit, expected, (*STATISTICS, "lambda_", "deviance_reest", "aic_reest", "obj_fun"))
    assert_allclose(fit.coefficients_reest, expected.coefficients_reest, **CLOSE)
    for exposure in (None, "cost"):
        pd.testing.assert_frame_equal(
            *(model.rating_table(exposure, reest=True) for model in (fit, expected)), rtol=1e-8
        )


@pytest.mark.parametrize(
    "options",
    [
        {"pen_weights": "reml", "weights": "w"},
        {"pen_weights": "glm.stand", "lambda_": "cv.dev", "fold_groups": "broker", "random_state": 0},
    ],
)
def test_trends_ridges_tables_and_missing_values(options):
    formula = (
        'claims ~ p(age, pen="trend", bins=6, missing="level") + p(region, pen="ridge", missing="level")'
        ' + p(value, pen="trend", bins=3, monotone="increasing") + p(age, region, pen="table", bins=2)'
        " + offset(log(expo))"
    )
    control = {"k": 2, "lambda_length": 3} if "lambda_" in options else None
    fit, expected = both(lambda data: glmsmurf(formula, "poisson", data, control=control, **options))
    assert_same(fit, expected, (*STATISTICS, "lambda_", "deviance_reest"))
    pd.testing.assert_frame_equal(fit.rating_table(), expected.rating_table(), rtol=1e-6)
    assert_allclose(fit.predict(spread(DATA)).compute(), expected.predict(DATA), atol=1e-7)


def test_a_share_is_held_out():
    options = {"lambda_": "oos.dev", "random_state": 0, "control": {"lambda_length": 4}}
    fit = glmsmurf(TARIFF, "poisson", spread(DATA), **options)
    assert 0.77 < fit.nobs / (len(DATA) - fit.n_dropped) < 0.83
    assert fit.rating_table("expo").groupby("predictor")["rows"].sum().eq(fit.nobs).all()
    assert len(fit.plot_effects().axes) > 5


def test_predictions_are_lazy_and_keep_the_index():
    new = DATA.set_axis(DATA.index + 7).query("region != 'void'")
    reads = []
    frame = in_partitions(new).map_partitions(lambda partition: reads.append(1) or partition, meta=new.iloc[:0])
    fit = lqa.lqa(f"claims ~ {RIGHT}", DATA, offset="expo", family="poisson", penalty=lqa.lasso(0.3), method="exact")
    path, tariff = lqa.lqa_path(f"cost ~ {RIGHT}", DATA, n_lambda=3), glmsmurf(TARIFF, "poisson", DATA, lambda_=1e-3)
    classes = lqa.lqa("factor(broker) ~ age", DATA, family="multinomial", penalty=lqa.lasso(0.1))
    calls = [
        fit.predict,
        path.predict,
        tariff.predict,
        lambda rows: tariff.predict(rows, type="terms"),
        classes.predict,
    ]
    lazy = [call(lqa.distributed(frame)) for call in calls]
    assert not reads
    for call, predicted in zip(calls, lazy, strict=True):
        assert predicted.compute().index.equals(new.index)
        assert_allclose(predicted.compute(), call(new), rtol=1e-12)


def test_a_later_change_to_the_frame_is_not_seen():
    frame = in_partitions(DATA)
    fit = glmsmurf(TARIFF, "poisson", lqa.distributed(frame), lambda_=1e-3)
    before = fit.rating_table("cost")
    frame["cost"] = 1.0
    pd.testing.assert_frame_equal(fit.rating_table("cost"), before)


def test_a_bar_counts_the_passes(capsys):
    lqa.lqa_path("cost ~ age", spread(DATA), n_lambda=2, progress=True)
    assert "passes over the rows" in capsys.readouterr().err


def test_a_fit_to_an_unnamed_matrix_predicts_by_position():
    x = DATA[["value", "expo"]]
    fit = lqa.lqa(x.to_numpy(), DATA["cost"], penalty=lqa.ridge(1))
    assert_allclose(fit.predict(spread(x)).compute(), fit.predict(x), rtol=1e-12)
