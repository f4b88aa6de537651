"""Calibration, Brier scores and risks at a horizon. tests/recorded holds them to R's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import FOLDER
from sklearn import linear_model, metrics

import lqa
from lqa import DataWarning, assess, ridge

PBC = pd.read_csv(FOLDER.parent / "vignettes" / "pbc.csv").eval("died = status == 2")
NEW = PBC[200:].assign(w=np.arange(218) % 4)
AT_HORIZON = ["actual_over_expected", "calibration_intercept", "brier", "auc", "auc_std_error"]


def fit_of(left="Surv(time, died)", family="cox", right="age + log(bili)", data=PBC[:200]):
    return lqa.lqa(f"{left} ~ {right}", data, family=family, penalty=ridge(0), method="exact")


def test_a_binomial_model_with_weights_has_scikit_learns_figures():
    fit, weights = fit_of("died", lqa.binomial("probit")), NEW["albumin"]
    figures, p = assess(fit, NEW, weights=weights).table.iloc[0], fit.predict(NEW)
    logistic = linear_model.LogisticRegression(C=1e12, tol=1e-10).fit(
        np.log(p / (1 - p))[:, None], NEW["died"], weights
    )
    assert figures["calibration_slope"] == pytest.approx(logistic.coef_.item(), rel=1e-5)
    assert figures["brier"] == pytest.approx(metrics.brier_score_loss(NEW["died"], p, sample_weight=weights))
    assert figures["normalized_gini"] == pytest.approx(
        2 * metrics.roc_auc_score(NEW["died"], p, sample_weight=weights) - 1
    )
    assert_allclose(assess(fit, NEW, weights=weights / 700).table["auc_std_error"], figures["auc_std_error"])


@pytest.mark.parametrize(("left", "family", "horizon"), [("died", "binomial", None), ("Surv(time, died)", "cox", 1500)])
def test_whole_weights_are_copies(left, family, horizon):
    fit, names = fit_of(left, family), [*AT_HORIZON, "calibration_slope"] if horizon is None else AT_HORIZON
    copies = NEW.loc[NEW.index.repeat(NEW["w"])]
    weighted, repeated = assess(fit, NEW, weights="w", horizon=horizon), assess(fit, copies, horizon=horizon)
    assert_allclose(weighted.table[names], repeated.table[names])


def test_grouped_trials_score_as_their_rows():
    fit, groups = fit_of("died", "binomial", "edema + sex"), NEW.groupby(["edema", "sex"])["died"].agg(["mean", "size"])
    grouped = assess(fit, groups.reset_index(), y="mean", weights="size").table
    assert_allclose(grouped[AT_HORIZON], assess(fit, NEW).table[AT_HORIZON])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_gaussian_models_slope_is_that_of_least_squares(scale):
    y, means = scale * NEW["albumin"], scale * (4 - NEW["age"] / 100)
    figures = assess(means, y=y, family="gaussian").table.iloc[0]
    assert figures["calibration_slope"] == pytest.approx(np.polyfit(means, y, 1)[0])
    assert figures["calibration_intercept"] == pytest.approx((y - means).mean(), rel=1e-9, abs=0)


def test_a_constant_and_a_separation_have_no_slope():
    table = assess({"flat": [0.3] * 4, "sharp": [0.1, 0.2, 0.8, 0.9]}, y=[0, 0, 1, 1], family="binomial").table
    assert_allclose(
        table[["calibration_slope", "calibration_intercept"]], [[np.nan, np.log(7 / 3)], [np.nan, 0]], atol=1e-9
    )


def test_the_best_order_has_the_normalized_gini_one():
    table = assess({"best": NEW["bili"] ** 2, "worst": 1 / NEW["bili"]}, y=NEW["bili"], family="Gamma").table
    assert table["normalized_gini"].tolist() == pytest.approx([1, -1])


def test_five_rows_at_a_horizon_by_hand():
    fit, new = fit_of(right="age"), pd.DataFrame({"time": [100, 200, 300, 400, 500], "died": [1, 0, 1, 0, 1]})
    new["age"] = [70, 50, 40, 45, 30]
    risks = 1 - fit.predict_survival(new, [400]).to_numpy().ravel()
    # The second row is censored early, and the three that were followed for longer share its weight.
    weights, outcome = np.array([3, 0, 4, 4, 4]) / 15, np.array([1, 0, 1, 0, 0])
    figures = assess(fit, new, horizon=400).table.iloc[0]
    assert figures["actual_over_expected"] == pytest.approx(7 / 15 / risks.mean())
    assert figures["brier"] == pytest.approx(weights @ (outcome - risks) ** 2)
    assert figures["auc"] == pytest.approx(3 / 7 + 4 / 7 / 2)
    assert np.mean(1 - (1 - risks) ** np.exp(figures["calibration_intercept"])) == pytest.approx(7 / 15)


def test_only_a_horizon_sees_that_all_die_sooner():
    fit, sooner = fit_of(), NEW.assign(time=NEW["time"] / 5)
    assert_allclose(assess(fit, sooner).table, assess(fit, NEW).table)
    ratios = [assess(fit, rows, horizon=500).table["actual_over_expected"].item() for rows in (NEW, sooner)]
    assert ratios[0] < 1.2 and ratios[1] > 3


def test_follow_up_may_end_at_the_horizon():
    fit, ended = fit_of(), NEW.assign(time=NEW["time"].clip(upper=1500), died=NEW["died"] & (NEW["time"] <= 1500))
    assert_allclose(
        assess(fit, ended, horizon=1500).table[AT_HORIZON], assess(fit, NEW, horizon=1500).table[AT_HORIZON]
    )


def test_strata_offsets_durations_and_saved_models(tmp_path):
    right = "age + strata(sex) + offset(log(bili))"
    fit, in_days = fit_of(right=right), assess(fit_of(right=right), NEW, horizon=1500)
    risks = 1 - fit.predict_survival(NEW, [1500]).iloc[:, 0]
    assert_allclose(in_days.by("sex")["expected"], risks.groupby(NEW["sex"]).sum())
    fit.save(tmp_path / "fit.json")
    spans = NEW.assign(time=pd.to_timedelta(NEW["time"], "D"))
    assert_allclose(
        assess(lqa.load(tmp_path / "fit.json"), spans, horizon=pd.Timedelta(days=1500)).table, in_days.table
    )


def test_an_array_of_relative_risks_is_only_ranked():
    fit = fit_of()
    table = assess({"fit": fit, "array": fit.predict(NEW)}, NEW, horizon=1500).table
    assert table["auc"].nunique() == 1 and table.loc["array", AT_HORIZON[:3]].isna().all()


def test_a_level_whose_follow_up_ends_early_has_no_actual():
    by = assess(fit_of(), NEW, horizon=2000).by((NEW["time"] < 1000) & ~NEW["died"])
    assert by["actual"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("horizon", "message"), [(5, "No row has an event by horizon=5"), (4000, "beyond the last follow-up, at 1499")]
)
def test_a_horizon_in_another_unit_is_warned_of(horizon, message):
    with pytest.warns(DataWarning, match=message):
        assess(fit_of(), NEW.assign(time=NEW["time"].clip(upper=1499)), horizon=horizon)


def test_what_a_horizon_refuses():
    with pytest.raises(ValueError, match="horizon is for Cox models"):
        assess(fit_of("died", "binomial"), NEW, horizon=1000)
    with pytest.raises(ValueError, match="followed from time 0"):
        assess(fit_of("Surv(time / 2, time, died)"), NEW, horizon=1000)
    with pytest.raises(TypeError, match=r"horizon must be a number, not \[1, 2\]"):
        assess(fit_of(), NEW, horizon=[1, 2])


@pytest.mark.parametrize(("left", "family", "horizon"), [("died", "binomial", None), ("Surv(time, died)", "cox", 1500)])
def test_the_plot_has_deciles_of_risk_and_a_smooth_curve(left, family, horizon):
    fit = fit_of(left, family)
    risks = 1 - fit.predict_survival(NEW, [horizon]).iloc[:, 0] if horizon else fit.predict(NEW)
    (ax,) = assess(fit, NEW, horizon=horizon).plot().axes
    deciles, curve = ax.lines[:2]
    assert len(deciles.get_xdata()) == 10 and deciles.get_xdata().mean() == pytest.approx(risks.mean(), rel=0.02)
    assert_allclose(curve.get_xdata()[[0, -1]], np.quantile(risks, [0.01, 0.99]), rtol=0.02)
    assert curve.get_ydata()[0] < 0.15 < 0.6 < curve.get_ydata()[-1]


def test_a_few_wild_predictions_leave_the_intercept_finite():
    y, p = np.arange(40) % 2, np.append([1 - 1e-15, 1e-15, 1 - 1e-15], np.linspace(0.2, 0.7, 37))
    shift = assess(p, y=y, family="binomial").table["calibration_intercept"].item()
    assert np.sum(1 / (1 + (1 - p) / p / np.exp(shift))) == pytest.approx(20)


def test_a_decile_that_is_far_off_has_the_interval_of_its_actual():
    (ax,) = assess(np.full(100, 0.01), y=np.arange(100) < 20, family="binomial").plot().axes
    assert_allclose(ax.collections[0].get_segments()[0][:, 1], [0.2 - 1.96 * 0.04, 0.2 + 1.96 * 0.04], rtol=1e-4)


@pytest.mark.parametrize("least", [1e-3, 1e-9, 1e-11])
def test_a_prediction_at_the_end_of_its_range_does_not_stop_the_intercept(least):
    y, means = 1 + np.arange(40) % 3, np.append(least, np.linspace(1, 2, 39))
    shift = assess(means, y=y, family=lqa.poisson("identity")).table["calibration_intercept"].item()
    assert np.mean(y / (means + shift)) == pytest.approx(1)
