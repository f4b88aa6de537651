"""Growth with the rows, peak memory, and start-up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from exact import correlated
from multi_type import claims_call
from timing import Row, duration, in_turns, times

import lqa

FIRST_FIT = """
import os, numpy as np, lqa
x = np.random.default_rng(0).normal(size=(200, 60))
y = x[:, 0] + x[:, 1] ** 2 > 1
{}
os._exit(0)  # the clock stops at the result, not after Python has unloaded its modules
"""
FIRST_CALLS = {
    "exact lasso": 'lqa.lqa(x, y, "binomial", lqa.lasso(0.5), "exact")',
    "exact fused_lasso": 'lqa.lqa(x, y, "binomial", lqa.fused_lasso(0.3, 0.3), "exact")',
    "lasso path": 'lqa.lqa_path(x, y, "binomial")',
    "tuned smurf fit": "from lqa.smurf import glmsmurf; "
    "glmsmurf('y ~ p(a, pen=\"flasso\", bins=6) + p(b)', 'binomial', dict(y=y, a=x[:, 0], b=x[:, 1]), "
    "lambda_='cv.dev', pen_weights='glm.stand', random_state=0)",
}


def _fit(method: str, n: int) -> Callable[[], Any]:
    x, y = correlated(n, 50, "binomial")
    # λ grows with √n, as the gradient does, so that both sizes solve the same problem.
    return lambda: lqa.lqa(x, y, "binomial", lqa.lasso(0.01 * n**0.5), method).aic


def _peak_copies(call: Callable[[Any, Any], Any], n: int, p: int) -> float:
    x, y = correlated(n, p, "binomial")
    call(x, y)
    tracemalloc.start()
    call(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / x.nbytes


def _process_seconds(code: str, cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], check=True, env={**os.environ, "NUMBA_CACHE_DIR": cache}
    )
    return time.perf_counter() - start


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    growing = {
        "LQA": partial(_fit, "lqa_update2"),
        "exact": partial(_fit, "exact"),
        "smurf": partial(claims_call, with_map=False),
    }
    for method, call_for in growing.items():
        if wanted(name := f"growth, {method}, 20,000 to 200,000 rows"):
            small, large = map(statistics.median, in_turns([call_for(n) for n in (20_000, 200_000)]))
            yield Row(
                name,
                f"{duration(small)}, {duration(large)}",
                "",
                times(large / small),
                "at most 12×",
                large <= 12 * small,
            )
    using = {
        "LQA, 50000 × 100": (lambda x, y: lqa.lqa(x, y, "binomial", lqa.lasso(2)).aic, 50_000, 100),
        "exact, 50000 × 100": (lambda x, y: lqa.lqa(x, y, "binomial", lqa.lasso(0.1), "exact").aic, 50_000, 100),
        "ForwardBoost, 50000 × 100": (
            lambda x, y: lqa.lqa(x, y, "binomial", lqa.ridge(1), "ForwardBoost", max_steps=5).aic,
            50_000,
            100,
        ),
        "path, 500 × 10000": (lambda x, y: lqa.lqa_path(x, y, "binomial"), 500, 10_000),
    }
    for label, case in using.items():
        if wanted(name := f"memory, {label}"):
            copies = _peak_copies(*case)
            yield Row(name, "", "", f"{copies:.1f} copies of x", "at most 3", copies <= 3)
    for label, call in FIRST_CALLS.items():
        if wanted(name := f"start-up, {label}"):
            with tempfile.TemporaryDirectory() as cache:
                first, *later = (_process_seconds(FIRST_FIT.format(call), cache) for _ in range(4))
            cached, limit = sorted(later)[1], 8 if "smurf" in label else 5
            yield Row(
                name,
                "",
                "",
                f"first process {duration(first)}, later {duration(cached)}",
                f"{limit} s, 1.5 s",
                first <= limit and cached <= 1.5,
            )
