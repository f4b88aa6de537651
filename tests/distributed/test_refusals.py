"""What needs the rows together is refused by name, and bad input gets the error that it gets in memory."""

import numpy as np
import pytest
from policies import TARIFF, in_partitions, policies, spread
from sklearn.model_selection import KFold

import lqa
from lqa.causal import outcome_adaptive_lasso
from lqa.smurf import glmsmurf

DATA = policies(600)
FRAME = spread(DATA)
EXACT = {"penalty": lqa.lasso(0.3), "method": "exact"}


def tuned(**options):
    return lqa.cv_lqa("cost ~ age", data=FRAME, **{"method": "exact", **options})


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("LQA", lambda: lqa.lqa("cost ~ age", FRAME, penalty=lqa.lasso(1))),
        ("GBlockBoost", lambda: tuned(method="GBlockBoost")),
        ("cox", lambda: lqa.lqa("Surv(cost, claims > 0) ~ age", FRAME, family="cox", penalty=lqa.lasso(1))),
        ("multinomial", lambda: lqa.lqa_path("region ~ age", FRAME, "multinomial")),
        ("without a formula", lambda: lqa.lqa(FRAME, DATA["cost"], **EXACT)),
        ("mustart", lambda: lqa.lqa("cost ~ age", FRAME, mustart="cost", **EXACT)),
        ("plot_lqa", lambda: lqa.plot_lqa("cost ~ age", FRAME, penalty_family=lqa.lasso)),
        ("cv_nng", lambda: lqa.cv_nng("cost ~ age", data=FRAME, lambda_nng=[1])),
        ("stability_selection", lambda: lqa.stability_selection("cost ~ age", data=FRAME)),
        ("outcome-adaptive", lambda: outcome_adaptive_lasso("~ age", "lapsed", "cost", data=FRAME)),
        ("auc_loss", lambda: tuned(loss_func="auc_loss")),
        ("stratify", lambda: tuned(stratify=True)),
        ("RRandom", lambda: tuned(random_state=lqa.RRandom(1))),
        ("splitter", lambda: tuned(cv_folds=KFold(3))),
        ("x_vali", lambda: tuned(x_vali=FRAME)),
        ("gam.stand", lambda: glmsmurf(TARIFF, "poisson", FRAME, lambda_=1e-3, pen_weights="gam.stand")),
    ],
)
def test_calls(name, call):
    with pytest.raises(ValueError, match=f"{name}.* needs the rows together"):
        call()


def test_per_row_fields():
    fit, tariff = lqa.lqa("cost ~ age", FRAME, **EXACT), glmsmurf(TARIFF, "poisson", FRAME, lambda_=1e-2)
    with pytest.raises(ValueError, match="^x, the model matrix, needs the rows together"):
        lqa.model_matrix(fit)
    shared = ("fitted_values", "linear_predictors", "residuals", "weights", "y", "prior_weights", "offset")
    for model, names in ((fit, shared), (tariff, (*shared, "X", "fitted_values_reest"))):
        for name in names:
            with pytest.raises(ValueError, match=f"^{name} needs the rows together.*predict"):
                getattr(model, name)
        for method in (model.predict, model.resid, lambda model=model: model.inference(DATA)):
            with pytest.raises(ValueError, match="(training rows,?|resid..) needs the rows together"):
                method()


def test_too_many_columns(monkeypatch):
    monkeypatch.setattr("lqa._formula.distributed.encoding.MAX_COLUMNS", 20)
    with pytest.raises(ValueError, match=r"Gram matrix.*'factor\(age\)'"):
        lqa.lqa("cost ~ fuel + factor(age)", FRAME, **EXACT)


def test_arguments():
    with pytest.raises(TypeError, match="takes a Dask DataFrame"):
        lqa.distributed(DATA)
    with pytest.raises(TypeError, match="weights must be the name of a column"):
        lqa.lqa("cost ~ age", FRAME, DATA["w"], **EXACT)
    with pytest.warns(lqa.DataWarning, match="n_jobs has no effect"):
        tuned(n_jobs=2, n_lambda=2)


def test_a_frame_that_changes_between_passes():
    rng = np.random.default_rng(0)
    frame = in_partitions(DATA).map_partitions(
        lambda partition: partition[rng.random(len(partition)) < 0.5], meta=DATA.iloc[:0]
    )
    with pytest.raises(ValueError, match="read several times"):
        lqa.lqa("cost ~ age", lqa.distributed(frame), **EXACT)


def with_value(column, value):
    return DATA.assign(**{column: DATA[column].mask(DATA.index == 500, value)})


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("cost ~ age + expo", with_value("expo", np.inf), {}, "infinite value .* column 'expo'"),
        ("cost ~ age", with_value("w", -1), {"weights": "w"}, "negative value -1"),
        ("cost ~ age", with_value("w", np.nan), {"weights": "w"}, "weights has a missing value"),
        ("cost ~ age", DATA.assign(w=0), {"weights": "w"}, "All weights are zero"),
        (
            "claims ~ age + offset(log(expo))",
            with_value("expo", 0),
            {"family": "poisson"},
            "offset has an infinite value",
        ),
        ("lapsed ~ age", with_value("lapsed", "maybe"), {"family": "binomial"}, "lapsed has 3 levels"),
        ("I(claims > 99) ~ age", DATA, {"family": "binomial"}, "only one class"),
        ("cost ~ age + region", DATA, {"na_action": "fail"}, "missing values in 'age', 'region'"),
        ("cost ~ age", DATA.assign(age=np.nan), {}, "No rows are left"),
        ("cost ~ agee", DATA, {}, "Did you mean 'age'"),
        ("cost ~ log(region)", DATA, {}, "'region' must be numeric"),
        ("cost ~ age", DATA, {"weights": "ww"}, "'ww' is not a column"),
        ("cost ~ policy", DATA.assign(policy=[f"P{k}" for k in DATA.index]), {}, "'policy' is text"),
        ("cost ~ age", DATA.iloc[:0], {}, "The data have no rows"),
    ],
)
def test_bad_input_gets_the_usual_error(formula, data, options, message):
    messages = []
    for rows in (data, spread(data)):
        with pytest.raises(ValueError, match=message) as error:
            lqa.lqa(formula, rows, **options, **EXACT)
        messages.append(str(error.value))
    assert messages[0] == messages[1]
