"""Small tables, and checks of what a call says, that tests of several subjects share."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

from lqa import (
    LQAWarning,
    lqa,
    ridge,
)


def rows(n=120, seed=0):
    """RandomState's stream is frozen, so R's values below stay valid."""
    r = np.random.RandomState(seed)
    d = pd.DataFrame({"x": r.normal(size=n).round(2), "z": r.normal(size=n).round(2), "s": r.randint(1, 3, n)})
    d["f"], d["u"] = r.choice(list("abc"), n), r.randint(1, 3, n)
    d["time"] = np.ceil(30 * r.exponential(size=n) * np.exp(-0.5 * d.x - 1.2 * (d.s == 2)))
    d["status"] = r.binomial(1, 0.8, n)
    d["y"] = (np.exp(1.5 + 0.2 * d.x) * r.gamma(2, 0.5, n)).round(2)
    d["b"] = r.binomial(1, 0.25 * np.exp(0.2 * d.x))
    d["age"], d["pair"] = r.randint(20, 90, n), np.arange(n) // 4
    return d


def with_gap(d):
    d = d.copy()
    d.loc[d.index[0], "z"] = np.nan
    return d


COX = "Surv(time, event) ~ a + b"


def patients(n=200, seed=0):
    """Whole-number times with many ties."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n), "site": rng.choice(list("PQR"), n)})
    data["time"] = np.ceil(rng.exponential(8 * np.exp(-0.8 * data["a"])))
    data["event"] = rng.binomial(1, 0.7, n)
    return data


def cox_fit(formula, data, penalty=None, **options):
    return lqa(formula, data=data, family="cox", penalty=penalty or ridge(0), **options)


def with_warnings(call):
    """The result, and the text of the package's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(each.message) for each in caught if issubclass(each.category, LQAWarning))


def three_classes(labels):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1))
    return x, np.array(labels, dtype=object)[np.digitize(x[:, 0] + rng.normal(size=300), [-0.5, 0.5])]


posix = pytest.mark.skipif(os.name != "posix", reason="POSIX only")


def policies(n=20_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=n), "years": rng.uniform(0.2, 1, n)})
    return data.assign(y=rng.poisson(data["years"] * np.exp(-1 + 0.5 * data["x"])))
