"""Seeded studies of the intervals, the bands and stability selection, and the time that bands take.

python benchmarks/uncertainty.py [replications] [intervals] [bands] [time]
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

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


SHAPES = {
    "a wave": lambda x: 0.8 * np.sin(2 * np.pi * x),
    "a hinge": lambda x: 2 * np.maximum(x - 0.5, 0),
    "a narrow peak": lambda x: np.exp(-(((x - 0.4) / 0.1) ** 2)),
    "a line": lambda x: x,
}
FAINT = {"a faint wave": lambda x: 0.2 * np.sin(2 * np.pi * x), "no effect": lambda x: 0 * x}


def _response(rng: np.random.Generator, family: str, eta: np.ndarray) -> dict[str, np.ndarray]:
    if family == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
        return {"y": np.minimum(event, censoring), "event": event <= censoring}
    draws = {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "Gamma": lambda: rng.gamma(2, np.exp(eta) / 2),
    }
    return {"y": draws[family]()}


def bands(rng: np.random.Generator, family: str, n: int, shapes: dict[str, Callable]) -> Outcomes:
    """n rows of uniform numbers, with a trend for each. A band is checked at each knot, weighted by its rows."""
    x = {f"x{k}": rng.random(n) for k in range(len(shapes))}
    effects = [shape(column) for shape, column in zip(shapes.values(), x.values(), strict=True)]
    data = pd.DataFrame(x | _response(rng, family, sum(effect - effect.mean() for effect in effects)))
    left, right = "Surv(y, event)" if family == "cox" else "y", " + ".join(f'p({name}, pen="trend")' for name in x)
    fit = glmsmurf(f"{left} ~ {right}", lqa.Gamma("log") if family == "Gamma" else family, data, pen_weights="reml")
    # The rating table shows only the corners.
    terms, found = fit._rating(None, False, "reference", 0.95, data=None, unseen="error").terms, {}
    for (name, shape), effect, rated in zip(shapes.items(), effects, terms, strict=True):
        errors = rated.table["effect"] - (shape(rated.term.knots) - effect.mean())
        found[name] = [np.average(errors.abs() <= rated.table["margin"], weights=rated.table["rows"])]
    return found


def time_of_bands() -> None:
    """What level= adds to the first rating table of a fit, against the time of that fit. The best of five."""
    print("| model | fit | bands | share |\n|---|---|---|---|")
    pbc, policies = pd.read_csv("vignettes/pbc.csv"), pd.read_csv("vignettes/policies.csv")
    rng, reml = np.random.default_rng(0), {"pen_weights": "reml"}
    wide = pd.DataFrame({"f": rng.integers(0, 2000, 50_000)})
    wide["y"] = rng.normal(rng.normal(size=2000)[wide["f"]])
    claims = "claims ~ {} + offset(log(years))".format
    models = {
        "two trends, Cox, 418 rows": (
            'Surv(time, status == 2) ~ p(age, pen="trend") + p(bili, pen="trend")',
            "cox",
            pbc,
            reml,
        ),
        "a trend and a ridge, Poisson, 20,000 rows": (
            claims('p(age, pen="trend") + p(region, pen="ridge")'),
            "poisson",
            policies,
            reml,
        ),
        "no penalty, Poisson, 20,000 rows": (
            claims("poly(age, 3) + region + factor(bonus)"),
            "poisson",
            policies,
            {"lambda_": 0},
        ),
        "a ridge of 2,000 levels, Gaussian, 50,000 rows": ('y ~ p(factor(f), pen="ridge")', "gaussian", wide, reml),
    }
    for name, (*arguments, keywords) in models.items():
        times = []
        for _ in range(6):
            marks = [time.perf_counter()]
            fit = glmsmurf(*arguments, **keywords)
            for level in (None, None, 0.95, None):
                marks.append(time.perf_counter())
                fit.rating_table(level=level)
            times.append(np.diff(marks))
        of_fit, _, plain, with_bands = np.min(times[1:], axis=0)
        added = with_bands - plain
        print(f"| {name} | {1000 * of_fit:.0f} ms | {1000 * added:.1f} ms | {added / of_fit:.0%} |", flush=True)


def _replicate(study: Callable[[np.random.Generator], Outcomes], seed: int) -> Outcomes:
    # An occasional sample has extreme scores.
    warnings.simplefilter("ignore", lqa.DataWarning)
    return study(np.random.default_rng(seed))


def _means(study: Callable[[np.random.Generator], Outcomes], count: int) -> Iterator[tuple[str, float, float]]:
    """Each outcome's mean and standard error."""
    runs = Parallel(-1)(delayed(_replicate)(study, seed) for seed in range(count))
    for name in runs[0]:
        # Intervals from one data set are not independent, so the error comes from whole replications.
        sums, sizes = (np.array([total(run[name]) for run in runs]) for total in (sum, len))
        mean = sums.sum() / sizes.sum()
        yield name, mean, np.linalg.norm(sums - mean * sizes) / sizes.sum()


def coverage_of_intervals(count: int) -> None:
    print("| | mean | standard error |\n|---|---|---|")
    for study in (after_the_lasso, after_merging, treatment_effect, false_selections):
        for name, mean, error in _means(study, count):
            print(f"| {name} | {mean:.3f} | {error:.3f} |", flush=True)


def coverage_of_bands(count: int) -> None:
    print(f"| family | rows | all four | {' | '.join([*SHAPES, *FAINT])} | largest standard error |\n{'|---' * 10}|")
    for family, n in itertools.product(("gaussian", "binomial", "poisson", "Gamma", "cox"), (2000, 400)):
        studies = (partial(bands, family=family, n=n, shapes=shapes) for shapes in (SHAPES, FAINT))
        _, means, errors = zip(*(row for study in studies for row in _means(study, count)), strict=True)
        cells = [f"{100 * value:.1f}" for value in (np.mean(means[: len(SHAPES)]), *means, max(errors))]
        print(f"| {family} | {n:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 300)
    parts = {
        "intervals": partial(coverage_of_intervals, count),
        "bands": partial(coverage_of_bands, count),
        "time": time_of_bands,
    }
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[part]()
