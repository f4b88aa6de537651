"""A seeded study of the intervals and of stability selection: python benchmarks/uncertainty.py [replications]"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtri

import lqa
from lqa.causal import outcome_adaptive_lasso
from lqa.smurf import glmsmurf

Z = ndtri(0.975)
Outcomes = dict[str, list[float]]


def _covers(table: pd.DataFrame, truth: np.ndarray) -> list[float]:
    return ((table["lower"] <= truth) & (truth <= table["upper"])).tolist()[1:]


def after_the_lasso(rng: np.random.Generator) -> Outcomes:
    """100 + 100 rows of 50 independent columns, so that every submodel has the true slopes: five of 0.3."""
    x, slopes = rng.standard_normal((200, 50)), np.repeat([0.3, 0], [5, 45])
    y = x @ slopes + rng.standard_normal(200)
    fit = lqa.lqa(x[:100], y[:100], penalty=lqa.lasso(1.7), method="exact")
    kept = np.flatnonzero(fit.coefficients.to_numpy()[1:])
    truth, design = np.append(0, slopes[kept]), np.column_stack((np.ones(100), x[:100, kept]))
    estimate, squares = np.linalg.lstsq(design, y[:100], rcond=None)[:2]
    margin = Z * np.sqrt(squares / (100 - len(truth)) * np.linalg.inv(design.T @ design).diagonal())
    return {
        **{
            f"lasso, new rows, {kind}": _covers(fit.inference(x[100:], y[100:], covariance=kind), truth)
            for kind in ("robust", "model")
        },
        "lasso, naive on the same rows": (np.abs(estimate - truth) <= margin).tolist()[1:],
    }


def after_merging(rng: np.random.Generator) -> Outcomes:
    """2,000 + 2,000 Poisson counts in 20 equally large levels, with one step of 0.3. One interval for each cluster."""
    level, effect = np.arange(2000) % 20, np.repeat([0, 0.3], 10)
    old, new = (pd.DataFrame({"f": pd.Categorical(level), "y": rng.poisson(np.exp(effect[level]))}) for _ in range(2))
    fit = glmsmurf('y ~ p(f, pen="flasso")', "poisson", old, lambda_=0.003)
    values, cluster = np.unique(np.append(0, fit.coefficients.to_numpy()[1:]), return_inverse=True)
    sizes, totals = np.bincount(cluster), np.bincount(cluster[level], old["y"])
    log_mean = np.log(np.bincount(cluster, np.exp(effect)) / sizes)
    truth, naive = (each - each[cluster[0]] for each in (log_mean, np.log(totals / sizes)))
    margin, others = Z * np.sqrt(1 / totals + 1 / totals[cluster[0]]), np.flatnonzero(values)
    table = fit.inference(new).set_index("term").loc[[f"f{np.argmax(cluster == k)}" for k in others]]
    return {
        "merged levels, new rows, robust": (
            (table["lower"] <= truth[others]) & (truth[others] <= table["upper"])
        ).tolist(),
        "merged levels, naive on the same rows": (np.abs(naive - truth) <= margin)[others].tolist(),
    }


def treatment_effect(rng: np.random.Generator) -> Outcomes:
    """500 rows with the covariates of the vignette, an effect of 1, and 200 bootstrap samples."""
    x = rng.standard_normal((500, 20))
    treated = rng.binomial(1, 1 / (1 + np.exp(-x[:, [0, 1, 4, 5]].sum(axis=1))))
    outcome = treated + 0.6 * x[:, :4].sum(axis=1) + rng.standard_normal(500)
    samples = outcome_adaptive_lasso(x, treated, outcome).bootstrap(200, random_state=rng, progress=False)
    intervals = {"percentile": samples.interval, "smoothed": samples.smoothed_interval}
    return {f"outcome-adaptive lasso, {name}": [low <= 1 <= high] for name, (low, high) in intervals.items()}


def false_selections(rng: np.random.Generator) -> Outcomes:
    """200 rows of 200 independent columns, five of them with a slope of 0.4."""
    x = rng.standard_normal((200, 200))
    y = 0.4 * x[:, :5].sum(axis=1) + rng.standard_normal(200)
    result = lqa.stability_selection(x, y, max_selected=10, n_pairs=25, random_state=rng, progress=False)
    true = len({f"x{j}" for j in range(1, 6)} & set(result.selected))
    counts = {"false selections": len(result.selected) - true, "their bound": result.bound, "true selections": true}
    return {f"stability selection, {name}": [count] for name, count in counts.items()}


def _replicate(study: Callable[[np.random.Generator], Outcomes], seed: int) -> Outcomes:
    # An occasional sample has extreme scores.
    warnings.simplefilter("ignore", lqa.DataWarning)
    return study(np.random.default_rng(seed))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    print("| | mean | standard error |\n|---|---|---|")
    for study in (after_the_lasso, after_merging, treatment_effect, false_selections):
        runs = Parallel(-1)(delayed(_replicate)(study, seed) for seed in range(count))
        for name in runs[0]:
            # Intervals from one data set are not independent, so the error comes from whole replications.
            sums, sizes = (np.array([total(run[name]) for run in runs]) for total in (sum, len))
            mean = sums.sum() / sizes.sum()
            print(f"| {name} | {mean:.3f} | {np.linalg.norm(sums - mean * sizes) / sizes.sum():.3f} |", flush=True)
