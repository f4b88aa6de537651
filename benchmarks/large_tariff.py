"""The Belgian tariff on 100 copies of its rows: in one process, and from Parquet files on two Dask workers.

Each runs in a process of its own, so that the peak memory is that workload's.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from real_workloads import TARIFF
from timing import Row, data_folder, duration, peak_bytes

import lqa
from lqa.smurf import glmsmurf

COPIES, COPIES_PER_FILE = 100, 5
NUMBERS = {"nclaims": "int8", "ageph": "int8", "bm": "int8", "power": "int16", "agec": "int8", "expo": "float64"}
LABELS = dict.fromkeys(("coverage", "fuel", "sex", "use"), "category")


def _policies(folder: Path, copies: int) -> pd.DataFrame:
    once = pd.read_csv(folder / "belgian.csv.gz", dtype=NUMBERS | LABELS | {"postcode": "int16"})
    return pd.concat([once[[*NUMBERS, *LABELS, "postcode"]]] * copies, ignore_index=True)


def _timed_fit(data: Any) -> tuple[Any, dict[str, Any]]:
    start = time.perf_counter()
    fit = glmsmurf(TARIFF, "poisson", data, lambda_=2e-5, pen_weights="stand")
    seconds = time.perf_counter() - start
    return fit, {"seconds": seconds, "peak": peak_bytes(), "coefficients": fit.coefficients.tolist()}


def in_memory(folder: Path) -> dict[str, Any]:
    _timed_fit(_policies(folder, 1))
    return _timed_fit(_policies(folder, COPIES))[1]


def _held_bytes(dask_worker: Any) -> int:
    return dask_worker.state.nbytes


def on_workers(folder: Path) -> dict[str, Any]:
    """The traffic is all that the machine's network has carried, the scheduler's included."""
    import dask.dataframe as dd
    import psutil
    from distributed import Client

    from lqa._cluster import partitions

    marks: list[tuple[float, int]] = []

    def note_pass(done: int, total: int) -> None:
        if done == total:
            marks.append((time.perf_counter(), psutil.net_io_counters().bytes_sent))

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1.5GB", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as files, Client(host="127.0.0.1", **options) as client:
        for number in range(COPIES // COPIES_PER_FILE):
            _policies(folder, COPIES_PER_FILE).to_parquet(Path(files, f"{number:02}.parquet"))
        frame = dd.read_parquet(files)
        _timed_fit(lqa.distributed(frame.partitions[:2]))
        partitions.show_pass = note_pass
        fit, result = _timed_fit(lqa.distributed(frame))
        seconds, sent = np.diff(marks, axis=0).T
        return result | {
            "bytes per row": sum(client.run(_held_bytes).values()) / fit.nobs,
            "worker peak": max(client.run(peak_bytes).values()),
            "partitions": frame.npartitions,
            "passes": len(marks),
            "pass seconds": np.median(seconds),
            "pass bytes": np.percentile(sent, [50, 90]).tolist(),
        }


def _in_own_process(measure: Callable[[Path], Any], folder: Path) -> dict[str, Any]:
    return json.loads(subprocess.check_output([sys.executable, "-W", "ignore", __file__, measure.__name__, folder]))


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    name, folder = "tariff on 16 million policies", data_folder()
    if not (wanted(name) and folder):
        return
    here = _in_own_process(in_memory, folder)
    met = here["seconds"] <= 32 / 3 and here["peak"] <= 1.8e9
    yield Row(name, duration(here["seconds"]), "", f"{here['peak'] / 1e9:.2f} GB", "10.7 s, 1.8 GB", met)
    there = _in_own_process(on_workers, folder)
    difference = np.abs(np.subtract(here["coefficients"], there["coefficients"])).max()
    usual, large = (size / 1e6 for size in there["pass bytes"])
    result = (
        f"client {there['peak'] / 1e9:.2f} GB, worker {there['worker peak'] / 1e9:.2f} GB; "
        f"{there['bytes per row']:.0f} bytes per row; {there['passes']} passes over {there['partitions']} partitions, "
        f"the median {duration(there['pass seconds'])} and {usual:.2f} MB, the 90th percentile {large:.1f} MB; "
        f"coefficients differ by {difference:.0e}"
    )
    met = there["seconds"] <= 3 * here["seconds"] and there["peak"] < 0.7e9 and difference <= 1e-8
    yield Row(f"{name}, on Dask", duration(there["seconds"]), "", result, "3× the time, client 0.7 GB", met)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](Path(sys.argv[2]))))
