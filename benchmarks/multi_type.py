"""The smurf workloads, beside the stated times of R's smurf."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import Row, against_stated, data_folder, duration, in_turns, median_seconds, peak_bytes

from lqa.smurf import glmsmurf

RENT_FORMULA = "rentm ~ " + " + ".join(
    [
        'p(area, pen="gflasso")',
        *(f'p({name}, pen="flasso")' for name in ("year", "rooms", "quality", "size")),
        *(f'p({name}, pen="lasso")' for name in ("warm", "central", "tiles", "bathextra", "kitchen")),
    ]
)


def rent_call(folder: Path, **options: Any) -> Callable[[], Any]:
    flats = pd.read_csv(folder / "rent_prepared.csv")
    for name, spec in json.loads((folder / "rent_prepared.levels.json").read_text()).items():
        flats[name] = pd.Categorical(flats[name].astype(str), spec["levels"])
    return partial(glmsmurf, RENT_FORMULA, "gaussian", flats, pen_weights="glm.stand", **options)


def claims_call(n: int, with_map: bool) -> Callable[[], Any]:
    """Poisson counts whose level effects come in a few clusters; the map is a 25 x 40 lattice."""
    rng = np.random.default_rng(0)
    factors = {"age": (50, "flasso"), "power": (20, "flasso"), "brand": (30, "gflasso"), "cover": (10, "gflasso")}
    effects = {name: np.repeat(rng.normal(0, 0.25, 5), levels // 5) for name, (levels, _) in factors.items()}
    adjacency = None
    if with_map:
        factors["district"] = (1000, "ggflasso")
        effects["district"] = np.kron(rng.normal(0, 0.25, (5, 5)), np.ones((5, 8))).ravel()
        row, column = np.divmod(np.arange(1000), 40)
        adjacency = pd.DataFrame(1 * (np.abs(row - row[:, None]) + np.abs(column - column[:, None]) == 1))
    codes = {name: rng.integers(levels, size=n) for name, (levels, _) in factors.items()}
    data = pd.DataFrame({name: pd.Categorical(values) for name, values in codes.items()})
    data["claims"] = rng.poisson(np.exp(-1 + sum(effects[name][codes[name]] for name in codes)))
    formula = "claims ~ " + " + ".join(f'p({name}, pen="{pen}")' for name, (_, pen) in factors.items())
    return partial(glmsmurf, formula, "poisson", data, lambda_=2e-4, pen_weights="glm.stand", adj_matrix=adjacency)


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    folder = data_folder()
    selection = {"lambda_": "cv1se.dev", "control": {"lambda_length": 25}, "random_state": 0}
    for name, options, stated, target in (
        ("smurf rent, one fit", {"lambda_": 0.01404071}, 3.1, 100),
        ("smurf rent, cv1se.dev", selection, 169, 200),
    ):
        if wanted(name) and folder:
            yield against_stated(name, in_turns([rent_call(folder, **options)])[0], "R smurf", stated, target)
        elif wanted(name):
            yield Row(name, "not run: set LQA_DATA_DIR", "", "", f"{target}×", None)
    if wanted(name := "smurf poisson, 100,000 rows"):
        yield against_stated(name, in_turns([claims_call(100_000, False)])[0], "R smurf", 12, 50)
    if wanted(name := "smurf poisson, 1,000,000 rows"):
        # In a process of its own, so that the peak memory is this workload's.
        seconds, peak = map(float, subprocess.check_output([sys.executable, __file__], text=True).split())
        yield Row(
            name,
            duration(seconds),
            "",
            f"{peak / 1e9:.2f} GB, whole process",
            "10 s, 1 GB",
            seconds <= 10 and peak <= 1e9,
        )


if __name__ == "__main__":
    print(median_seconds(claims_call(1_000_000, True), at_least=3), peak_bytes())
