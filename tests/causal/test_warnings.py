"""The outcome-adaptive lasso says when its effect is confounded, and whose effect it is."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from lqa import DataWarning
from lqa.causal import outcome_adaptive_lasso


def test_a_rare_binary_outcome_warns_of_its_unbalanced_confounder():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(4000, 3)), columns=list("abc"))
    data["t"] = rng.binomial(1, special.expit(1.2 * data["a"]))
    data["y"] = rng.binomial(1, special.expit(0.8 * data["a"] - 3.5))
    with pytest.warns(DataWarning, match="leaves 'a' unbalanced.*Multiply the outcome"):
        outcome_adaptive_lasso("~ a + b + c", "t", "y", data=data)


def test_groups_without_any_overlap_are_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    data["t"] = data["a"] > 0
    data["y"] = 2 * data["t"] + data["a"] + data["b"] + rng.normal(size=500)
    with pytest.warns(DataWarning, match="leaves 'a' unbalanced.*groups may not overlap"):
        outcome_adaptive_lasso("~ a + b + c", "t", "y", data=data)


@pytest.mark.parametrize("arms", [("active", "placebo"), ("treated", "untreated")])
def test_the_later_level_counts_as_treated_and_is_named(arms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=list("ab"))
    is_treated = rng.random(500) < special.expit(data["a"])
    data = data.assign(arm=np.where(is_treated, *arms), y=2 * is_treated + data["a"] + rng.normal(size=500))
    analysis = outcome_adaptive_lasso("~ a + b", "arm", "y", data=data)
    assert f"Treated: {arms[1]!r}" in str(analysis)
    assert analysis.effect == pytest.approx(-2, abs=0.3)


def test_the_outcome_among_the_covariates_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=list("ab"))
    data["t"] = rng.binomial(1, special.expit(data["a"]))
    data["y"] = 2 * data["t"] + data["a"] + rng.normal(size=500)
    with pytest.raises(ValueError, match="'y' is the outcome itself"):
        outcome_adaptive_lasso(data.drop(columns="t"), "t", "y", data=data)


def test_treated_sets_the_level_and_the_sign():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=list("ab"))
    data["t"] = rng.random(500) < special.expit(data["a"])
    data = data.assign(arm=np.where(data["t"], "active", "placebo"), y=2 * data["t"] + data["a"] + rng.normal(size=500))
    effect = outcome_adaptive_lasso("~ a + b", "t", "y", data=data).effect
    for column, treated, label, sign in (
        ("arm", "active", "active", 1),
        ("arm", None, "placebo", -1),
        ("t", False, "0", -1),
    ):
        analysis = outcome_adaptive_lasso("~ a + b", column, "y", data=data, treated=treated)
        assert analysis.treated == label and f"Treated: {label!r}" in str(analysis)
        assert analysis.effect == pytest.approx(sign * effect, rel=1e-3)
        assert np.sign(analysis.bootstrap(100, random_state=0).smoothed_effect) == sign
    coded = data.assign(arm=2 - data["t"])
    for x in ("~ a + b", data[["a", "b"]]):
        assert outcome_adaptive_lasso(x, "arm", "y", data=coded, treated=1).effect == pytest.approx(effect)
        with pytest.raises(ValueError, match="treated="):
            outcome_adaptive_lasso(x, "arm", "y", data=coded)
    with pytest.raises(ValueError, match="no outcome"):
        outcome_adaptive_lasso("~ a + y", "t", "y", data=data)
    with pytest.raises(ValueError, match="Did you mean 'active'"):
        outcome_adaptive_lasso("~ a + b", "arm", "y", data=data, treated="Active")
    with pytest.raises(ValueError, match="'c' is the outcome itself"):
        outcome_adaptive_lasso("~ a + c", "arm", "y", data=data.assign(c=1 - 2 * data["y"]))


def test_the_remedy_for_a_small_outcome_works():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 2))
    treatment = rng.binomial(1, special.expit(x[:, 0]))
    y = (treatment + x[:, 0] + rng.normal(size=1000)) / 500
    with pytest.warns(DataWarning, match="'x1' unbalanced.*Multiply the outcome by 1000,"):
        outcome_adaptive_lasso(x, treatment, y)
    assert outcome_adaptive_lasso(x, treatment, 1000 * y).effect / 1000 == pytest.approx(1 / 500, rel=0.2)
