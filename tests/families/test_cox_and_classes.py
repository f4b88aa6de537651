"""Cox and multinomial models with every penalty, and with everything that a fit can do."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from convex import assert_no_higher, penalty_expression
from numpy.testing import assert_allclose
from reference import real_table, table
from simulated import convex_penalties, simulate, standardized

import lqa
from lqa import Surv
from lqa.smurf import glmsmurf

LIFETIMES, CLASSES = table("lifetimes"), table("classes")
COX = "Surv(time, status) ~ x1 + x2 + x3 + stage + strata(site)"
MODELS = {"cox": (COX, LIFETIMES), "multinomial": ("class ~ x1 + x2 + x3", CLASSES)}


@pytest.mark.parametrize("name", convex_penalties(6))
def test_cox_reaches_cvxpys_optimum(name):
    (x, y), penalty, b = simulate(n=40), convex_penalties(6)[name], cp.Variable(6)
    time, event, z = np.round(9 - y), np.arange(40) % 4 > 0, standardized(x)
    fit = lqa.lqa(x, Surv(time, event), lqa.cox("breslow"), penalty)
    partial = sum(cp.log_sum_exp(z[time >= time[i]] @ b) - z[i] @ b for i in np.flatnonzero(event))
    assert_no_higher(partial + penalty_expression(name, penalty, b, z.T @ z), b, fit.fit_obj.coefficients)


@pytest.mark.parametrize("name", convex_penalties(6))
def test_multinomial_reaches_cvxpys_optimum(name):
    (x, y), penalty, b = simulate(n=60), convex_penalties(6)[name], cp.Variable((3, 7))
    classes, z = pd.qcut(y, 3, labels=False), standardized(x)
    fit, eta = lqa.lqa(x, classes, "multinomial", penalty), np.column_stack((np.ones(60), z)) @ b.T
    stated = sum(penalty_expression(name, penalty, b[k, 1:], z.T @ z) for k in range(3))
    if name == "group_lasso":
        stated = 0.35 * np.sqrt(3) * (cp.norm(b[:, 1:4], "fro") + cp.norm(b[:, 4:], "fro"))
    assert_no_higher(
        cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[classes], eta)) + stated,
        b,
        fit.fit_obj.coefficients,
    )


@pytest.mark.parametrize("family", MODELS)
def test_paths_tuning_plots_constraints_and_refits(family):
    formula, data = MODELS[family]
    options = {"family": family, "penalty_factor": {"x3": 0}, "lower": {"x2": 0}}
    path = lqa.lqa_path(formula, data, n_lambda=6, **options)
    fit = lqa.lqa(formula, data, penalty=lqa.lasso(path.lambdaseq[1]), **options)
    assert_allclose(path.predict(data)[:, 1], fit.predict(), atol=1e-6)
    assert_allclose([path.deviance[1], path.df[1]], [fit.deviance, fit.rank])
    assert fit.method == "exact" and "x3" in fit.selected and np.min(fit.coef.loc["x2"]) >= 0
    assert fit.refit().deviance < fit.deviance < fit.null_deviance and fit.refit().selected == fit.selected
    cv = lqa.cv_lqa(
        formula, data, n_lambda=6, loss_func="dev_loss", stratify=True, refit=True, random_state=0, **options
    )
    assert cv.mean_array[0] > cv.mean_array.min()
    for text in (fit, fit.summary(), cv, fit._repr_html_(), path.to_frame(), fit.to_frame()):
        assert "x1" in str(text)
    assert len(path.plot().lines) and len(
        lqa.plot_lqa(formula, data, family, "lasso", lambdaseq=[0.1, 1]).ax.collections
    )


@pytest.mark.parametrize("family", MODELS)
def test_whole_number_weights_are_repeated_rows(family):
    (formula, data), counts = MODELS[family], np.arange(160) % 3
    options = {"family": lqa.cox("breslow") if family == "cox" else family, "penalty": lqa.enet(0.4, 0.05)}
    weighted = lqa.lqa(formula, data, counts, **options)
    repeated = lqa.lqa(formula, data.loc[data.index.repeat(counts)], **options)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-8)


def test_cox_is_cross_validated_by_what_a_fold_adds_to_the_partial_likelihood():
    fold = np.arange(0, 160, 4)
    cv = lqa.cv_lqa(COX, LIFETIMES, family="cox", lambda_candidates=[0.5], cv_folds=[fold], loss_func="dev_loss")
    fit = lqa.lqa(COX, LIFETIMES.drop(fold), family="cox", penalty=lqa.lasso(0.5))
    whole = lqa.predict_lqa(fit, LIFETIMES, Surv(LIFETIMES["time"], LIFETIMES["status"]))
    assert cv.loss_mat == pytest.approx(whole.deviance - fit.deviance)


def test_the_status_is_read_as_in_r_and_a_stratum_may_lack_events():
    data = LIFETIMES.assign(status=LIFETIMES["status"] * (LIFETIMES["site"] != "C"))
    expected = lqa.lqa(COX, data[data["site"] != "C"], family="cox", penalty=lqa.ridge(0)).coef
    for status in (data["status"], data["status"] + 1, data["status"] == 1):
        fit = lqa.lqa(COX, data.assign(status=status), family="cox", penalty=lqa.ridge(0))
        assert_allclose(fit.coef, expected, atol=1e-8)
    assert (fit.predict_survival(data[data["site"] == "C"], [5, 50]) == 1).all(axis=None)


def test_a_monotone_likelihood_and_separated_classes_are_named():
    data = LIFETIMES.assign(
        early=-LIFETIMES["time"] - np.linspace(0, 0.5, 160), spared=(LIFETIMES["status"] == 0) & (LIFETIMES["x3"] > 1)
    )
    data["time"] = -data["early"]
    for name in ("early", "spared"):
        with pytest.warns(lqa.ConvergenceWarning, match=f"along '{name}"):
            fit = lqa.lqa(f"Surv(time, status) ~ x1 + {name}", data, family="cox", penalty=lqa.ridge(0))
        assert not fit.converged and np.isfinite(fit.coef).all()
    with pytest.warns(lqa.ConvergenceWarning, match="along 'tell"):
        lqa.lqa(
            "class ~ x1 + tell",
            CLASSES.assign(tell=CLASSES["class"] == "bad"),
            family="multinomial",
            penalty=lqa.ridge(0),
        )


def test_a_class_with_one_row_is_fitted_but_cannot_be_cross_validated():
    data = CLASSES.assign(kind=["odd", *CLASSES["class"][1:]])
    fit = lqa.lqa("kind ~ x1 + x2", data, family="multinomial", penalty=lqa.lasso(0.3))
    assert fit.predict().sum(axis=0) == pytest.approx(data["kind"].value_counts()[fit.coef.columns].to_numpy())
    with pytest.raises(ValueError, match=r"fold \d.*'odd'"):
        lqa.cv_lqa("kind ~ x1 + x2", data, family="multinomial", lambda_candidates=[1])


def test_classes_are_predicted_as_they_were_given():
    x, y = simulate(n=90)
    for labels in (np.array([7, 10, 2]), np.array(["b", "a", "c"])):
        classes = labels[pd.qcut(y, 3, labels=False)]
        fit = lqa.lqa(x, classes, "multinomial", lqa.lasso(0.2))
        assert (fit.predict(x, type="class") == np.sort(labels)[fit.predict(x).argmax(axis=1)]).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, status * 0) ~ x1", {}, "no events"),
        ("Surv(time, start, status) ~ x1", {}, "not after its start"),
        ("Surv(time, status * 3) ~ x1", {}, "status must be"),
        ("time ~ x1", {}, "Surv"),
        ("Surv(time, status) ~ x1", {"family": "poisson"}, "go together"),
        ("time ~ x1 + strata(site)", {"family": "poisson"}, "strata"),
        (COX, {"method": "GBlockBoost"}, "is for GLMs"),
        ("stage ~ x1", {"family": "multinomial", "method": "nng_update"}, "is for GLMs"),
        ("stage ~ x1 + offset(x2)", {"family": "multinomial"}, "no offset"),
        ("x1 ~ x2", {"family": "multinomial"}, "too many for classes"),
    ],
)
def test_what_does_not_apply_is_explained(formula, options, message):
    with pytest.raises(ValueError, match=message):
        lqa.lqa(formula, LIFETIMES, **{"family": "cox", "penalty": lqa.lasso(1), **options})


@pytest.mark.parametrize("weights", ["eq", "stand", "glm", "glm.stand"])
def test_smurf_merges_stages(weights):
    formula = 'Surv(time, status) ~ p(stage, pen="flasso") + p(x1) + p(site) + x2'
    fit = glmsmurf(formula, lqa.cox("breslow"), LIFETIMES, lambda_=0.02, pen_weights=weights, standardize=False)
    x, u, b = fit.X.toarray(), fit.pen_weights, cp.Variable(7)
    time, events = LIFETIMES["time"].to_numpy(), np.flatnonzero(LIFETIMES["status"])
    partial = (
        sum(cp.log_sum_exp(x[time >= t] @ b) * (time[events] == t).sum() for t in np.unique(time[events]))
        - x[events].sum(axis=0) @ b
    )
    stated = (
        u["stage"] @ cp.abs(cp.hstack([b[0], b[1] - b[0]])) + u["x1"][0] * cp.abs(b[2]) + u["site"] @ cp.abs(b[3:6])
    )
    assert_no_higher(partial / 160 + 0.02 * stated, b, fit.coefficients)
    assert fit.deviance_reest < fit.deviance and fit.rating_table()["fitted"].iloc[-1] == pytest.approx(
        len(events) / 160
    )
    tuned = glmsmurf(
        formula, "cox", LIFETIMES, lambda_="cv.dev", pen_weights=weights, control={"lambda_length": 5}, random_state=0
    )
    assert tuned.coefficients["x1"] > 0 and tuned.predict_survival(LIFETIMES[:2], [5]).shape == (2, 1)


def test_tumour_classes_are_told_apart():
    tumours = real_table("srbct")
    fit = lqa.lqa("y ~ .", tumours[::2], family="multinomial", penalty=lqa.group_lasso(0.5))
    assert (fit.predict(tumours[1::2], type="class") == tumours["y"][1::2]).mean() > 0.9
