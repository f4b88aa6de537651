"""Fit every candidate on every training part: the engine of cross-validation and of paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import ConvergenceWarning, DataWarning, listing, warn
from lqa._core.types import Ints
from lqa._data.dataset import Dataset
from lqa._fitting.fit import LQAFit
from lqa._methods import batch
from lqa._methods.control import Control
from lqa._methods.method import Candidate, Method
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.update2 import check_step_length
from lqa._selection.parallel import run_tasks, worker_count


class Split(NamedTuple):
    """Rows of the data; None stands for all of them."""

    train: Ints | None = None
    test: Ints | None = None


class Outcome(NamedTuple):
    split: int
    candidate: int
    value: Any  # what `read` made of the fit
    converged: bool
    error: Exception | None
    lost: list[str]  # columns that are constant in this training part only


@dataclass(frozen=True)
class Inputs:
    """The large things that every task shares."""

    whole: Problem
    data: Dataset
    validation: Dataset | None = None

    def __sizeof__(self) -> int:
        # Dask sends an argument to the cluster once only if it reports itself large.
        return 8 * (self.data.x.size + len(self.data.rows))


@dataclass(frozen=True)
class Grid:
    """`read(fit, held_out)` keeps what is wanted of each fit."""

    method: Method
    candidates: Sequence[Candidate]
    control: Control
    standardize: bool
    read: Callable[[LQAFit, Dataset], Any]

    def run(
        self,
        inputs: Inputs,
        splits: Sequence[Split],
        paths: Sequence[Sequence[int]],
        n_jobs: int | None,
        progress: bool | None,
    ) -> list[Outcome]:
        """Each path lists candidates from the strongest penalty to the weakest, for warm starts.

        Batches and paths never depend on `n_jobs`, so neither do the results.
        """
        everything, numbered = range(len(self.candidates)), list(enumerate(splits))
        if self._can_batch(inputs.data):
            fits = max(1, batch.MAX_BATCH_CELLS // len(inputs.data.rows))
            groups = _chunks(numbered, min(10, max(1, fits // len(everything))))
            tasks = [(self, group, chunk) for group in groups for chunk in _chunks(everything, fits)]
        else:
            pieces = -(-worker_count(n_jobs) // len(splits))
            chunks = paths if self.method.is_ours("exact") else [everything[k::pieces] for k in range(pieces)]
            tasks = [(self, [split], chunk) for split in numbered for chunk in chunks if len(chunk)]
        outcomes = run_tasks(_fit_task, inputs, tasks, len(splits) * len(everything), n_jobs, progress)
        _sum_up_trouble(outcomes, self.candidates)
        return outcomes

    def _can_batch(self, data: Dataset) -> bool:
        first = self.candidates[0].penalty
        return (
            self.method.is_ours("lqa_update2")
            and self.method.options.get("initial_beta") is None
            and len(self.candidates) > 1
            and batch.is_small(data)
            and all(first._is_like(candidate.penalty) for candidate in self.candidates)
        )

    def results(
        self, problems: list[Problem], chosen: list[Candidate], data: Dataset
    ) -> Iterator[MethodResult | Exception]:
        """For each problem in turn, those of all chosen candidates."""
        batched: list[MethodResult | None] = []
        if self._can_batch(data):
            own = [problem.for_penalty(chosen[0].penalty) for problem in problems]
            if len(own[0].free) and all(np.array_equal(problem.free, own[0].free) for problem in own):
                part, penalties = np.repeat(np.arange(len(own)), len(chosen)), [c.penalty for c in chosen] * len(own)
                batched = batch.update2_batch(
                    own, part, penalties, check_step_length(self.method.options.get("gamma1", 1.0))
                )
        for number, problem in enumerate(problems):
            if not batched:
                yield from self.method.fit_each(problem, chosen)
            for candidate, result in zip(chosen, batched[number * len(chosen) :], strict=False):
                yield next(self.method.fit_each(problem, [candidate])) if result is None else result


def _chunks(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _fit_task(
    inputs: Inputs, grid: Grid, splits: Sequence[tuple[int, Split]], chosen: Sequence[int]
) -> Iterator[Outcome]:
    data = inputs.data
    parts = [data if split.train is None else data[split.train] for _, split in splits]
    problems = [inputs.whole if part is data else Problem.of(part, grid.control, grid.standardize) for part in parts]
    results = grid.results(problems, [grid.candidates[k] for k in chosen], data)
    for (number, split), part, problem in zip(splits, parts, problems, strict=True):
        held_out = (inputs.validation or data) if split.test is None else data[split.test]
        lost = [data.layout.names[j] for j in np.flatnonzero(problem.scaling.constant & ~inputs.whole.scaling.constant)]
        for candidate in chosen:
            result, penalty = next(results), grid.candidates[candidate].penalty
            if isinstance(result, Exception):
                yield Outcome(number, candidate, None, False, result, lost)
            else:
                fit = LQAFit(part, problem.scaling, result, penalty, grid.method.name, grid.control, "")
                yield Outcome(number, candidate, grid.read(fit, held_out), result.converged, None, lost)


def _sum_up_trouble(outcomes: list[Outcome], candidates: Sequence[Candidate]) -> None:
    outcomes = sorted(outcomes, key=lambda outcome: outcome[:2])
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    unfinished = [outcome for outcome in outcomes if outcome.error is None and not outcome.converged]
    if len(failed) == len(outcomes) and failed[0].error is not None:
        raise failed[0].error

    for outcome in [outcome for outcome in outcomes if outcome.lost][:1]:
        warn(
            f"Without fold {outcome.split + 1}, the columns {listing(outcome.lost)} are constant, and get "
            "coefficient 0 there. Merge rare levels, or choose other folds.",
            DataWarning,
        )

    def first(among: list[Outcome]) -> str:
        penalty, lambda_nng = candidates[among[0].candidate]
        return repr(penalty) if lambda_nng is None else f"lambda_nng={lambda_nng:g}"

    notes = []
    if failed:
        notes.append(f"{len(failed)} failed and count as NaN, the first with {first(failed)}: {failed[0].error}")
    if unfinished:
        notes.append(
            f"{len(unfinished)} did not converge, the first with {first(unfinished)}. Raise max_steps or lambda."
        )
    if notes:
        warn(f"Of {len(outcomes)} fits, {' And '.join(notes)}", ConvergenceWarning)
