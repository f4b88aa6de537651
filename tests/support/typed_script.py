"""A user's script, for a strict type checker. Each `type: ignore` marks a mistake that it must find."""

from typing import Any

import numpy as np
from typing_extensions import assert_type

import lqa
from lqa.causal import outcome_adaptive_lasso
from lqa.sklearn import LQAClassifier
from lqa.smurf import SmurfFit, glmsmurf, glmsmurf_auto, glmsmurf_control, plot_lambda


def analyse(data: Any, x: Any, y: Any) -> None:
    fit = lqa.lqa("y ~ .", data=data, family=lqa.binomial("probit"), penalty=lqa.lasso(0.9), max_steps=100)
    assert_type(fit, lqa.LQAFit)
    assert_type(fit.selected, list[str])
    assert_type(fit.refit().aic, float)
    lqa.lqa(x, y, lqa.poisson, lqa.enet([1, 2]), "exact", control=lqa.lqa_control(conv_eps=1e-6))
    lqa.predict(fit, data, type="link")
    lqa.dev_loss(lqa.predict_lqa(fit, x, y))

    penalties: list[lqa.Penalty] = [lqa.enet(1, 2), lqa.enet(lambda_=np.ones(2)), lqa.fused_lasso(lambda1=1, lambda2=2)]
    penalties += [lqa.scad(lambda_=1, a=3), lqa.oscar([1, 2], corrected=True), lqa.adaptive_lasso(1, al_weights=x)]

    cv = lqa.cv_lqa("y ~ .", data=data, penalty_family=lqa.lasso, loss_func=lqa.dev_loss, random_state=lqa.RRandom(1))
    assert_type(cv.best_obj, lqa.LQAFit)
    assert_type(lqa.lqa_path(x, y, "binomial", "enet", offset_values=[None, 1]), lqa.LQAPath)
    assert_type(lqa.stability_selection(x, y, random_state=np.random.default_rng(0)).bound, float)

    tariff = glmsmurf("y ~ p(a)", "poisson", data, lambda_="cv.dev", control=glmsmurf_control(k=3), x_return=True)
    assert_type(glmsmurf_auto("y ~ .", lqa.Gamma("log"), data, pairs=0), SmurfFit)
    assert_type(tariff.to_sql("sqlite"), str)
    assert_type(tariff.deviance, float)
    print(tariff.lambda_vector is not None and tariff.lambda_vector[0], fit.fit_obj.aic_vec)
    plot_lambda(tariff, xlab="λ")
    lqa.assess({"tariff": tariff, "lasso": cv}, data).by("a", bins=5)
    lqa.load("tariff.json").predict(data, type="response", reest=True)
    assert_type(outcome_adaptive_lasso("~ .", "t", "y", data=data).bootstrap(100).n_failed, int)
    LQAClassifier("lasso", 0.1).fit(x, y).predict_proba(x)

    lqa.lasso("0.9")  # type: ignore[arg-type]
    lqa.lasso(lamda=0.9)  # type: ignore[call-arg]
    lqa.lqa(x, y, family=1)  # type: ignore[arg-type]
    lqa.lqa(x, y, standardize="no")  # type: ignore[arg-type]
    lqa.lqa_control(max_step=5)  # type: ignore[call-arg]
    glmsmurf("y ~ p(a)", data=data, lambda_=1, pen_weight="eq")  # type: ignore[call-arg]
    print(fit.coefficents)  # type: ignore[attr-defined]
