"""Score glmsmurf_auto beside its peers, as a Markdown table: python benchmarks/accuracy/run.py [task ...]

It needs the `bench` extra, and the real tables in the folder that LQA_DATA_DIR names.
"""

import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import other_tables
import pandas as pd
import peers
import tasks
from threadpoolctl import threadpool_limits

from lqa import Family, Gamma, tweedie
from lqa.smurf import glmsmurf_auto

# A task is lost if it is behind the better peer by more than this share of its score, and by more than the noise.
MARGIN = 0.02
HEADER = "| task | rows × predictors | ours | LightGBM | EBM | noise | against the better | seconds, in that order |"


class Result(NamedTuple):
    deviances: np.ndarray  # of each row, when held out
    seconds: float  # the median fold's


def family_of(task: tasks.Task) -> Family | str:
    return {"Gamma": Gamma("log"), "tweedie": tweedie(1.5)}.get(task.family, task.family)


def ours(training: tasks.Task, new: pd.DataFrame) -> np.ndarray:
    rows, family = training.frame, family_of(training)
    formula = "y ~ ." + " - exposure + offset(log(exposure))" * ("exposure" in rows) + " - weight" * ("weight" in rows)
    fit = glmsmurf_auto(formula, family, rows, weights=rows.get("weight"), random_state=0, n_jobs=1, progress=False)
    return fit.predict(new, type="response")


def boosted_trees(training: tasks.Task, new: pd.DataFrame) -> np.ndarray:
    """LightGBM does better without the Belgian postcode and the French subgroup."""
    rows = training.frame.drop(columns=["postcode", "SubGroup2"], errors="ignore")
    return peers.boosted_trees(tasks.Task(rows, training.family), new)


def result_of(task: tasks.Task, predict: Callable[[tasks.Task, pd.DataFrame], np.ndarray]) -> Result:
    seconds = []

    def timed(training: tasks.Task, new: pd.DataFrame) -> np.ndarray:
        start = time.perf_counter()
        means = predict(training, new)
        seconds.append(time.perf_counter() - start)
        return means

    return Result(tasks.deviances(task, tasks.held_out(task, timed)), statistics.median(seconds))


def report(name: str, task: tasks.Task) -> float:
    """Print its row, and return how far we are ahead of the better peer, as a share of its score."""
    results = [result_of(task, predict) for predict in (ours, boosted_trees, peers.boosted_tables)]
    null = result_of(task, tasks.constant).deviances.sum()
    scores = [100 * (1 - result.deviances.sum() / null) for result in results]
    better = 1 + int(np.argmax(scores[1:]))
    noise = 100 * np.std(results[0].deviances - results[better].deviances) * np.sqrt(len(task.frame)) / null
    lead = scores[0] / scores[better] - 1
    is_lost = lead < -MARGIN and scores[better] - scores[0] > noise
    cells = [name, f"{len(task.frame):,} × {len(task.predictors)}", *(f"{value:.2f}" for value in (*scores, noise))]
    cells += [f"**{lead:+.1%}**" if is_lost else f"{lead:+.1%}", ", ".join(f"{own.seconds:.2f}" for own in results)]
    print(f"| {' | '.join(cells)} |".replace("-", "−"), flush=True)
    return lead


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(os.environ.get("LQA_DATA_DIR") or sys.exit("Set LQA_DATA_DIR to the folder of the real tables."))
    with threadpool_limits(1):
        for names, load in ((tasks.NAMES, tasks.load), (other_tables.ORIGINS, other_tables.load)):
            wanted = [name for name in names if name in (sys.argv[1:] or names)]
            if wanted:
                print(HEADER, "|---" * 8 + "|", sep="\n")
                leads = [report(name, load(name, folder)) for name in wanted]
                print(f"\nThe median task: {statistics.median(leads):+.1%}\n")
