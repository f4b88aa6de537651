"""The examples of Ulbricht (2010), "User's Guide to lqa", with the digits printed there.

    python vignettes/users_guide.py [folder for the figures]

The guide's text does not give the guide's numbers, in R either. Its output was made
  - with noise deviations 0.1 and 0.5 for x2 and x3, where the text says 0.01 and 0.1;
  - with every coefficient starting at 0, where lqa 1.0-3 starts at 0.01;
  - with the sampler of R before 3.6, and with the second and the fifth permutation drawn after y
    as the folds of its two cross-validations.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.special import expit

from lqa import (
    Penalty,
    Prediction,
    RRandom,
    binomial,
    cv_lqa,
    cv_nng,
    fused_lasso,
    lasso,
    lqa,
    lqa_control,
    penalreg,
    plot_lqa,
    predict_lqa,
    ridge,
)

figures = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
figures.mkdir(parents=True, exist_ok=True)


def section(title: str) -> None:
    print(f"\n\n== {title} ==")


# set.seed(1234); R fills a matrix column by column.
n = 100
rng = RRandom(1234, sample_kind="Rounding")
X = rng.rnorm(n * 5).reshape(n, 5, order="F")
X[:, 1] = X[:, 0] + rng.rnorm(n, sd=0.1)
X[:, 2] = X[:, 0] + rng.rnorm(n, sd=0.5)
y = rng.rbernoulli(expit(X @ [1, 2, 0, 0, -1]))
permutations = [rng.sample(n) for _ in range(5)]
lasso_folds, fused_folds = ([permutations[draw][k::5] for k in range(5)] for draw in (1, 4))
control = lqa_control(beta_init=0)

section("A lasso fit")
fit = lqa("y ~ X", family=binomial(), penalty=lasso(0.9), control=control)
print(fit.penalty)
print(fit)
print(fit.summary())
print(predict_lqa(fit, X[:3]))

section("Cross-validating the lasso")
tuning = {"family": binomial(), "loss_func": "dev_loss", "control": control}
candidates = [0.001, 0.05, 0.5, 1, 5]
cv_lasso = cv_lqa(y, X, penalty_family=lasso, lambda_candidates=[candidates], cv_folds=lasso_folds, **tuning)
print(cv_lasso)

section("Cross-validating the fused lasso")
cv_fused = cv_lqa(
    y, X, penalty_family=fused_lasso, lambda_candidates=[candidates, [0.001, 0.01, 0.5]], cv_folds=fused_folds, **tuning
)
print(cv_fused)
cv_fused.plot().figure.savefig(figures / "guide_cross_validation.png")

section("The coefficient path")
path = plot_lqa(X, y, family=binomial(), penalty_family=fused_lasso, offset_values=[None, 0.01])
path.ax.figure.savefig(figures / "guide_path.png")
print("Saved to", figures / "guide_path.png")

# No printed digits of the guide are on record for the rest.
section("Boosting and the garrote")
print(lqa(X, y, family=binomial(), penalty=penalreg(0.1), method="GBlockBoost"))
print(lqa(X, y, family=binomial(), penalty=ridge(0.1), method="ForwardBoost", nu=0.1))
print(cv_nng(y, X, lambda_nng=candidates, cv_folds=lasso_folds, corrected=True, **tuning).best_obj)

section("A penalty and a loss of your own")


class log_penalty(Penalty):
    """P = λΣ log(1 + |β|), which shrinks large coefficients less than the lasso does."""

    def first_derivative(self, beta: np.ndarray) -> np.ndarray:
        return self.lambda_ / (1 + np.abs(beta))


def misclassified(prediction: Prediction) -> float:
    return float(np.sum((prediction.mu_new > 0.5) != prediction.new_y))


print(
    cv_lqa(
        y,
        X,
        family=binomial(),
        penalty_family=log_penalty,
        lambda_candidates=[[0.1, 1, 2, 20]],
        cv_folds=lasso_folds,
        loss_func=misclassified,
    )
)
