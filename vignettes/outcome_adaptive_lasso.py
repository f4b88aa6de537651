"""The outcome-adaptive lasso of Shortreed and Ertefaie (2017), on simulated data.

    python vignettes/outcome_adaptive_lasso.py [bootstrap samples]

A propensity model should hold the confounders and the predictors of the outcome, and leave out
what only predicts treatment. So each covariate is penalized by how little it matters to the outcome.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from lqa.causal import outcome_adaptive_lasso

TRUE_EFFECT = 1.0


def simulate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    roles = {"confounder": 2, "outcome_only": 2, "treatment_only": 2, "noise": 14}
    names = [f"{role}{k + 1}" for role, count in roles.items() for k in range(count)]
    data = pd.DataFrame(rng.standard_normal((n, len(names))), columns=names)
    treated = rng.binomial(1, expit(data.filter(regex="confounder|treatment_only").sum(axis=1)))
    signal = 0.6 * data.filter(regex="confounder|outcome_only").sum(axis=1)
    return data.assign(treated=treated, outcome=TRUE_EFFECT * treated + signal + rng.standard_normal(n))


data = simulate(1000, np.random.default_rng(2017))
unadjusted = data.groupby("treated")["outcome"].mean().diff().iloc[-1]
print(f"True effect {TRUE_EFFECT:.2f}; unadjusted difference {unadjusted:.2f}\n")

analysis = outcome_adaptive_lasso("~ .", "treated", "outcome", data=data)
print(analysis, analysis.balance().head(6).round(3), sep="\n\n", end="\n\n")
Path("figures").mkdir(exist_ok=True)
analysis.plot().savefig("figures/outcome_adaptive_lasso.png", dpi=110)

# The choice of λ is part of the estimator, so every sample repeats it.
uncertainty = analysis.bootstrap(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, random_state=0)
print(uncertainty)
