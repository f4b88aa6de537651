"""The outcome-adaptive lasso of Shortreed and Ertefaie (2017), on simulated data.

    python vignettes/outcome_adaptive_lasso.py [bootstrap samples]

A propensity model should hold the confounders and the predictors of the outcome, and leave out
what only predicts treatment. So each covariate is penalized by how little it matters to the outcome.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from lqa import LQAFit, adaptive_lasso, binomial, lqa, ridge

TRUE_EFFECT = 1.0
POWERS = (-10, -5, -1, -0.75, -0.5, -0.25, 0.25, 0.49)  # λ = n^k
CONVERGENCE_FACTOR = 2  # each λ is paired with the γ for which λ·n^(γ/2 - 1) = n^2


class Analysis(NamedTuple):
    imbalance: float
    effect: float
    power: float
    propensity: LQAFit


def simulate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    roles = {"confounder": 2, "outcome_only": 2, "treatment_only": 2, "noise": 14}
    names = [f"{role}{k + 1}" for role, count in roles.items() for k in range(count)]
    data = pd.DataFrame(rng.standard_normal((n, len(names))), columns=names)
    treated = rng.binomial(1, expit(data.filter(regex="confounder|treatment_only").sum(axis=1)))
    signal = 0.6 * data.filter(regex="confounder|outcome_only").sum(axis=1)
    return data.assign(treated=treated, outcome=TRUE_EFFECT * treated + signal + rng.standard_normal(n))


def weighted_difference(values: np.ndarray, treated: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.average(values, 0, weights * treated) - np.average(values, 0, weights * (1 - treated))


def analyse(data: pd.DataFrame) -> list[Analysis]:
    """One propensity model for each λ."""
    n, treated, outcome = len(data), data["treated"].to_numpy(), data["outcome"].to_numpy()
    x = data.drop(columns=["treated", "outcome"])
    x = (x - x.mean()) / x.std()
    importance = lqa(x.assign(treated=treated), outcome, penalty=ridge(0)).coefficients[x.columns].abs()
    analyses = []
    for power in POWERS:
        gamma = 2 * (CONVERGENCE_FACTOR - power + 1)
        fit = lqa(x, treated, family=binomial(), penalty=adaptive_lasso(n**power, al_weights=importance**-gamma))
        score = fit.predict()
        weights = np.where(treated == 1, 1 / score, 1 / (1 - score))
        # The weighted absolute mean difference: imbalance counts as much as the covariate matters.
        imbalance = importance.to_numpy() @ np.abs(weighted_difference(x.to_numpy(), treated, weights))
        analyses.append(Analysis(imbalance, float(weighted_difference(outcome, treated, weights)), power, fit))
    return analyses


def best_balanced(analyses: list[Analysis]) -> Analysis:
    return min(analyses, key=lambda analysis: analysis.imbalance)


rng = np.random.default_rng(2017)
data = simulate(1000, rng)
analyses = analyse(data)
best = best_balanced(analyses)
rows = [(each.power, each.imbalance, each.effect, len(each.propensity.selected)) for each in analyses]
print(pd.DataFrame(rows, columns=["k", "imbalance", "effect", "covariates"]).round(3).to_string(index=False))
print(f"\nBest balance at lambda = n^{best.power}, with: {', '.join(best.propensity.selected)}")

# The choice of λ is part of the estimator, so every sample repeats it.
samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
effects = [best_balanced(analyse(data.sample(frac=1, replace=True, random_state=rng))).effect for _ in range(samples)]
low, high = np.percentile(effects, [2.5, 97.5])
unadjusted = data.groupby("treated")["outcome"].mean().diff().iloc[-1]
print(f"\nTrue effect {TRUE_EFFECT:.2f}; unadjusted difference {unadjusted:.2f}")
print(f"Weighted estimate {best.effect:.2f}, 95% interval {low:.2f} to {high:.2f} ({samples} bootstrap samples)")
