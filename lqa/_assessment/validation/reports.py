"""What is said of the failures and warnings of a procedure's folds."""

import re
from collections.abc import Sequence
from typing import Any

from lqa._assessment.validation.folds import OuterFold
from lqa._assessment.validation.procedures import FoldRun
from lqa._core.messages import ConvergenceWarning, DataWarning, Held, warn

# What varies between two warnings of one kind: names and numbers.
_PARTICULARS = re.compile(r"'[^']*'|[\d.,\s]+|and \d+ more")


def _kind(message: str) -> str:
    return _PARTICULARS.sub("", message)


def first_of_each_kind(held: Held) -> Held:
    by_kind: dict[str, tuple[str, type[Warning]]] = {}
    for message, category in held:
        by_kind.setdefault(_kind(message), (message, category))
    return list(by_kind.values())


def report(name: Any, folds: Sequence[OuterFold], runs: Sequence[FoldRun], of_all_rows: Held) -> None:
    """Sum up one procedure's folds. A kind of warning that all rows have given is not repeated."""
    failed = [(fold, run) for fold, run in zip(folds, runs, strict=True) if run.error]
    if failed:
        first = f"Without {failed[0][0].name}, it raised {failed[0][1].error}"
        if len(failed) == len(folds):
            raise ValueError(f"The procedure {name!r} failed in every fold. {first}")
        warn(
            f"The procedure {name!r} failed in {len(failed)} of {len(folds)} folds, whose rows are left out for every "
            f"procedure. {first}",
            ConvergenceWarning,
        )
    if all(run.has_seen_all for run in runs if not run.error):
        warn(
            f"The fits of {name!r} have all the rows in every fold, so they have seen those that they are scored on. "
            "Make the procedure fit the rows that it is given, and no other table.",
            DataWarning,
        )
    by_kind: dict[str, dict[str, tuple[str, type[Warning]]]] = {}
    for fold, run in zip(folds, runs, strict=True):
        for message, category in run.warnings:
            by_kind.setdefault(_kind(message), {}).setdefault(fold.name, (message, category))
    known = {_kind(message) for message, _ in of_all_rows}
    for kind, by_fold in by_kind.items():
        if kind not in known:
            where, (message, category) = next(iter(by_fold.items()))
            warn(
                f"The procedure {name!r} warned in {len(by_fold)} of {len(folds)} folds. Without {where}: {message}",
                category,
            )
