"""An untidy portfolio, in memory and in uneven partitions."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import lqa

TARIFF = (
    'claims ~ p(age, pen="flasso", bins=8) + p(region, pen="gflasso") + p(factor(power), pen="flasso") + p(fuel)'
    " + p(value) + offset(log(expo))"
)


def policies(n=3000, seed=0):
    """The region "isle" is only in the last rows, and "void" only in rows with a missing value."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n).astype(float),
            "region": rng.choice(["north", "South", "east", "west"], n),
            "power": rng.choice([4, 5, 9, 10, 11], n),
            "fuel": pd.Categorical(rng.choice(["petrol", "diesel"], n), ["petrol", "gas", "diesel"]),
            "value": 2e6 + 1e3 * rng.normal(size=n),
            "expo": rng.uniform(0.2, 1, n),
            "w": rng.choice([0, 1, 2.5], n, p=[0.1, 0.6, 0.3]),
            "broker": rng.integers(4, size=n),
        }
    )
    data.loc[n - 40 :, "region"] = "isle"
    eta = -0.5 + 0.5 * (data["age"] < 30) + 0.3 * (data["region"] == "east") + 2e-4 * (data["value"] - 2e6)
    data["claims"] = rng.poisson(data["expo"] * np.exp(eta))
    data["cost"] = rng.gamma(2, np.exp(eta))
    data["lapsed"] = np.where(rng.logistic(size=n) < eta, "yes", "no")
    data.loc[rng.choice(n, 30), "age"] = np.nan
    data.loc[[5, 6], ["region", "age"]] = "void", np.nan
    data.loc[rng.choice(n, 10), "region"] = None
    return data


def in_partitions(data, edges=(0, 0, 0.01, 0.3, 0.3, 0.7, 0.98, 1)):
    """The table as a Dask frame; by default with empty and tiny partitions."""
    stops = (np.array(edges) * len(data)).round().astype(int)
    pieces = [dask.delayed(data.iloc[start:stop]) for start, stop in zip(stops, stops[1:], strict=False)]
    return dd.from_delayed(pieces, meta=data.iloc[:0])


def spread(data, *edges):
    return lqa.distributed(in_partitions(data, *edges))
