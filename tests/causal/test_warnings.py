"""The outcome-adaptive lasso says when its effect is confounded, and whose effect it is."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from small_cases import (
    result_or_refusal,
    with_warnings,
)

from lqa.causal import outcome_adaptive_lasso


def test_a_rare_binary_outcome_is_adjusted_for_its_confounder_or_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(4000, 3)), columns=list("abc"))
    data["t"] = rng.binomial(1, special.expit(1.2 * data["a"]))
    data["y"] = rng.binomial(1, special.expit(0.8 * data["a"] - 3.5))
    analysis, said = with_warnings(lambda: outcome_adaptive_lasso("~ a + b + c", "t", "y", data=data))
    assert said or "a" in analysis.selected


def test_groups_without_any_overlap_are_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    data["t"] = data["a"] > 0
    data["y"] = 2 * data["t"] + data["a"] + data["b"] + rng.normal(size=500)
    assert result_or_refusal(lambda: outcome_adaptive_lasso("~ a + b + c", "t", "y", data=data))[1]


@pytest.mark.parametrize("arms", [("active", "placebo"), ("treated", "untreated")])
def test_the_level_called_treated_is_the_one_that_is_treated_or_is_named(arms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=list("ab"))
    is_treated = rng.random(500) < special.expit(data["a"])
    data = data.assign(arm=np.where(is_treated, *arms), y=2 * is_treated + data["a"] + rng.normal(size=500))
    analysis, said = result_or_refusal(lambda: outcome_adaptive_lasso("~ a + b", "arm", "y", data=data))
    shown = said + repr(analysis)
    assert "placebo" in shown or "'untreated'" in shown or analysis.effect > 0


def test_the_outcome_among_the_covariates_is_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=list("ab"))
    data["t"] = rng.binomial(1, special.expit(data["a"]))
    data["y"] = 2 * data["t"] + data["a"] + rng.normal(size=500)
    with pytest.raises(ValueError, match="outcome"):
        outcome_adaptive_lasso(data.drop(columns="t"), "t", "y", data=data)
