"""Shapes that are hard for a solver, and formulas with many interactions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peer_paths
from exact import correlated
from real_workloads import DUMMIES
from sklearn.datasets import load_diabetes, load_digits
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.datasets import fair, randhie
from timing import Row, against_peer, data_folder, median_seconds, within

import lqa
from lqa.smurf import glmsmurf

Call = Callable[[], Any]


def _wide_oscar(is_path: bool) -> Call:
    x, y = correlated(100, 2000, "gaussian")
    path = partial(lqa.lqa_path, x, y, penalty_family="oscar", offset_values=[None, 1 / 2000], corrected=True)
    if is_path:
        return path
    return partial(lqa.lqa, x, y, penalty=lqa.oscar(path().lambdaseq[-1], 1 / 2000, corrected=True), method="exact")


def _cubic_groups() -> Call:
    x, y = load_diabetes(return_X_y=True)
    x = PolynomialFeatures(3, include_bias=False).fit_transform(x)
    return partial(lqa.lqa, x, y, penalty=lqa.group_lasso(1, groups=np.arange(x.shape[1]) // 5), method="exact")


def _dummies(penalty: str) -> Call | None:
    folder = data_folder()
    if folder is None:
        return None
    policies = pd.read_csv(folder / "belgian.csv.gz").sample(20_000, random_state=0)
    return partial(
        lqa.lqa_path, DUMMIES, data=policies, family="poisson", penalty_family=penalty, lambda_min_ratio=0.01
    )


def _licb() -> Call:
    x, y = correlated(500, 50, "gaussian")
    return partial(lqa.lqa_path, x, y, penalty_family="licb", offset_values=[None, 0.002], corrected=True)


def _all_pairs(n_levels: int, lambda_: float) -> Call:
    rng = np.random.default_rng(0)
    level = rng.integers(n_levels, size=50_000)
    data = pd.DataFrame({"f": pd.Categorical(level), "y": rng.poisson(np.exp(rng.normal(0, 0.3, n_levels)[level]))})
    return partial(glmsmurf, 'y ~ p(f, pen="gflasso")', "poisson", data, lambda_=lambda_)


HARD: dict[str, Callable[[], Call | None]] = {
    "OSCAR, 100 × 2000, a path": partial(_wide_oscar, True),
    "OSCAR, 100 × 2000, one fit at its end": partial(_wide_oscar, False),
    "group lasso, cubic diabetes data, one fit": _cubic_groups,
    "poisson lasso path, 20,000 Belgian rows": partial(_dummies, "lasso"),
    "poisson mcp path, 20,000 Belgian rows": partial(_dummies, "mcp"),
    "licb path, 500 × 50": _licb,
    "gflasso, 300 levels, small λ": partial(_all_pairs, 300, 1e-7),
    "gflasso, 1,000 levels, small λ": partial(_all_pairs, 1000, 1e-8),
}
LIMITS = {"gflasso, 1,000 levels, small λ": 1.0}
FAIR_FACTORS = ("rate_marriage", "age", "yrs_married", "children", "religious", "educ", "occupation")
# name: (formula, data, family)
TABLES: dict[str, tuple[str, Callable[[], pd.DataFrame], str]] = {
    "randhie lasso, poisson": (
        "mdvis ~ (factor(lncoins) + factor(idp) + factor(round(disea)) + hlthg + hlthf + hlthp)^2"
        " + lpi + fmde + physlm",
        lambda: randhie.load_pandas().data,
        "poisson",
    ),
    "fair lasso, binomial": (
        f"factor(affairs > 0) ~ ({' + '.join(f'factor({name})' for name in FAIR_FACTORS)})^2",
        lambda: fair.load_pandas().data,
        "binomial",
    ),
    "digits lasso, multinomial": ("factor(target) ~ .", lambda: load_digits(as_frame=True).frame, "multinomial"),
}


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    for name in filter(wanted, TABLES):
        formula, load, family = TABLES[name]
        data = load()
        ours = median_seconds(partial(lqa.lqa_path, formula, data=data, family=family, lambda_min_ratio=0.001))
        theirs = peer_paths.glmnet_by_formula(formula, data, repr(family), 0.001, family != "multinomial")
        yield against_peer(name, ours, "glmnet", theirs, None)
    for name in filter(wanted, HARD):
        call = HARD[name]()
        if call is None:
            yield Row(name, "not run: set LQA_DATA_DIR", "", "", "", None)
        else:
            yield within(name, median_seconds(call, at_least=3), LIMITS.get(name))
