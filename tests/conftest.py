import gc
import os

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """The workers of a parallel run fill the cores, and BLAS's threads would wait for each other."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Python's search for garbage would go through every test and module again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def two_blas_threads(monkeypatch):
    """For the tests of threads, also in a parallel run."""
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def d(rng):
    """Two numbers, a count k, the same as a factor f, and a response."""
    frame = pd.DataFrame({"a": rng.uniform(1, 5, 60), "b": rng.uniform(1, 5, 60), "k": np.arange(60) % 3 + 1})
    frame["f"] = np.array(["lo", "mid", "hi"])[frame.k - 1]
    return frame.assign(y=3 * np.log(frame.b) + frame.k + 0.1 * rng.normal(size=60))


@pytest.fixture
def df():
    rng, n = np.random.default_rng(0), 200
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 2, n), "g": rng.choice(list("abc"), n)})
    d["k"], d["w"] = rng.integers(0, 4, n), rng.uniform(0.2, 5, n)
    return d.assign(y=d["x"] + (d["g"] == "b") + rng.normal(size=n))
