"""Score glmsmurf_auto on hard, small and repeated rows, as Markdown: python benchmarks/accuracy/small.py [table ...]

A score is the deviance on new rows over that of a constant. It needs what run.py needs.
"""

import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hard_tables
import numpy as np
import other_tables
import pandas as pd
import tasks
from run import family_of, ours
from threadpoolctl import threadpool_limits

from lqa import cv_lqa

SEEDS, SIZES, NEW_ROWS = range(20), (150, 500, 2000), 10_000
# No draw may score above the first, and no median above the lasso's by more than the second.
WORST, MARGIN = 1.10, 0.005
REAL = (*tasks.NAMES, "cps", "doctor", "hmda", "hours", "lending", "nmes", "rhc_survival", "wa_churn")
# Samples of these tables, of so many rows and predictors, have each row repeated so often.
REPEATED, REPEATED_ROWS, REPEATED_PREDICTORS = ("belgian_frequency", "lapse", "doctor", "lending", "nmes"), 500, 4
REPEATS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "all three times": lambda rng: np.full(REPEATED_ROWS, 3),
    "a fifth ten times": lambda rng: np.where(rng.random(REPEATED_ROWS) < 0.2, 10, 1),
    "as by a bootstrap": lambda rng: rng.poisson(1, REPEATED_ROWS),
}

# The training rows, new ones, and the score of means for those.
Draw = tuple[tasks.Task, pd.DataFrame, Callable[[np.ndarray], float]]


def lasso(training: tasks.Task, new: pd.DataFrame) -> np.ndarray:
    """On the numbers, with medians in their gaps, and a column for each level. Five folds choose λ."""
    rows, both = training.frame, pd.concat([training.frame, new])
    x = pd.get_dummies(both[training.predictors].fillna(rows.median(numeric_only=True)), dtype=float).to_numpy(float)
    x, new_x = np.split(x[:, x[: len(rows)].std(axis=0) > 0], [len(rows)])
    offset, new_offset = (np.log(part["exposure"]) if "exposure" in part else None for part in (rows, new))
    options = {"method": "exact", "loss_func": "dev_loss", "stratify": True, "lambda_min_ratio": 3e-3, "n_jobs": 1}
    model = {"family": family_of(training), "weights": rows.get("weight"), "offset": offset}
    return cv_lqa(rows["y"], x, random_state=0, progress=False, **model, **options).predict(new_x, offset=new_offset)


def hard_draw(name: str, seed: int, folder: Path) -> Draw:
    rows, new = hard_tables.draw(name, seed, folder)
    training = tasks.Task(rows, hard_tables.FAMILIES[name])
    return training, new, lambda mean: hard_tables.against_constant(name, rows, new, mean)


def small_draw(task: tasks.Task, size: int, seed: int) -> Draw:
    """Without the factors that have more levels than such a sample has events."""
    rows = task.frame.drop(columns=["postcode", "SubGroup2"], errors="ignore").sample(frac=1, random_state=seed)
    training, new = tasks.Task(rows[:size], task.family), tasks.Task(rows[size : size + NEW_ROWS], task.family)
    null = tasks.deviances(new, tasks.constant(training, new.frame)).sum()
    return training, new.frame, lambda mean: tasks.deviances(new, mean).sum() / null


def repeated_draw(task: tasks.Task, way: str, seed: int) -> Draw:
    """With few predictors, so that rows tie by nature too."""
    rng = np.random.default_rng(seed)
    left_out = rng.permutation([name for name in task.predictors if name != "postcode"])[REPEATED_PREDICTORS:]
    once, new, score = small_draw(tasks.Task(task.frame.drop(columns=left_out), task.family), REPEATED_ROWS, seed)
    return tasks.Task(once.frame.loc[once.frame.index.repeat(REPEATS[way](rng))], task.family), new, score


def cell(draws: list[Draw]) -> str:
    """Our median and worst score, then the lasso's. Bold marks a miss."""
    scores = np.array([[score(predict(training, new)) for training, new, score in draws] for predict in (ours, lasso)])
    medians, worst = np.median(scores, axis=1), scores.max(axis=1)
    median = f"{medians[0]:.3f}" if medians[0] <= medians[1] + MARGIN else f"**{medians[0]:.3f}**"
    largest = f"{worst[0]:.2f}" if worst[0] <= WORST else f"**{worst[0]:.2f}**"
    return f"{median}, {largest} ({medians[1]:.3f}, {worst[1]:.2f})"


def print_real(names: list[str], folder: Path, columns: dict[str, Any], draw: Callable[..., Draw]) -> None:
    """`columns` has the heading of each, and what `draw` takes after the task."""
    print(f"\n| table | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|", sep="\n")
    for name in names:
        task = (tasks if name in tasks.NAMES else other_tables).load(name, folder)
        cells = (cell([draw(task, setting, seed) for seed in SEEDS]) for setting in columns.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(os.environ.get("LQA_DATA_DIR") or sys.exit("Set LQA_DATA_DIR to the folder of the real tables."))
    wanted = sys.argv[1:] or [*hard_tables.FAMILIES, *REAL]
    with threadpool_limits(1):
        print("| table | median, worst |", "|---|---|", sep="\n")
        for name in (name for name in hard_tables.FAMILIES if name in wanted):
            print(f"| {name} | {cell([hard_draw(name, seed, folder) for seed in SEEDS])} |", flush=True)
        sizes, ways = {f"{size:,} rows": size for size in SIZES}, {way: way for way in REPEATS}
        print_real([name for name in REAL if name in wanted], folder, sizes, small_draw)
        print_real([name for name in REPEATED if name in wanted], folder, ways, repeated_draw)
