"""Fit every candidate on every training part: the engine of cross-validation and of paths."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._fitting.fit import LQAFit
from lqa._methods.lost import settle_lost
from lqa._methods.method import Candidate, Method
from lqa._methods.problem import Problem
from lqa._methods.runaway import runaway_text
from lqa._selection.folds import Split, warn_of_lost
from lqa._selection.parallel import run_tasks, worker_count


class Score(NamedTuple):
    loss: float
    summed: float  # the part of it that is a sum over the rows


class Outcome(NamedTuple):
    split: int
    candidate: int
    value: Any = None  # what `read` made of the fit
    rank: float | Floats = np.nan  # or the standardized coefficients, from which it can be computed
    converged: bool = False
    error: Exception | None = None
    runaway: Sequence[str] = ()
    lost: Sequence[str] = ()  # columns that are constant in this training part only


@dataclass(frozen=True)
class Inputs:
    """The large things that every task shares."""

    whole: Problem
    data: Dataset
    standardize: bool
    validation: Dataset | None = None

    def __sizeof__(self) -> int:
        return self.data.__sizeof__()

    def part(self, split: Split) -> tuple[Dataset, Problem]:
        if split.train is None:
            return self.data, self.whole
        data = self.data[split.train]
        return data, self.whole.of_part(data, self.standardize)


class Ranks(NamedTuple):
    """The effective numbers of parameters of a grid. Those that are costly are computed only on request."""

    known: dict[tuple[int, int], float | Floats]  # by split and candidate
    splits: Sequence[Split]
    candidates: Sequence[Candidate]
    inputs: Inputs | None

    @classmethod
    def of(
        cls, outcomes: list[Outcome], splits: Sequence[Split], candidates: Sequence[Candidate], inputs: Inputs
    ) -> "Ranks":
        known = {(outcome.split, outcome.candidate): outcome.rank for outcome in outcomes}
        return cls(
            known, splits, candidates, inputs if any(isinstance(rank, np.ndarray) for rank in known.values()) else None
        )

    def compute(self) -> Floats:
        """As split x candidate."""
        ranks = np.empty((len(self.splits), len(self.candidates)))
        for number, split in enumerate(self.splits):
            problem = self.inputs and self.inputs.part(split)[1]
            for k, (penalty, _) in enumerate(self.candidates):
                rank = self.known[number, k]
                if problem and isinstance(rank, np.ndarray):
                    from lqa._methods.exact_fitter import exact_rank  # loads numba

                    own = problem.for_penalty(penalty)
                    rank = exact_rank(own, penalty, rank[..., own.positions].ravel())
                ranks[number, k] = rank
        return ranks


@dataclass(frozen=True)
class Grid:
    """`read(fit, held_out)` keeps what is wanted of each fit, or with `refit` of its maximum-likelihood refit."""

    method: Method
    candidates: Sequence[Candidate]
    read: Callable[[LQAFit, Dataset, Dataset | None], Any]
    refit: bool = False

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
        fits = self.method.batch_size(inputs.data, self.candidates)
        if fits:
            groups = _chunks(numbered, min(10, max(1, fits // len(everything))))
            tasks = [(self, group, chunk) for group in groups for chunk in _chunks(everything, fits)]
        else:
            pieces = -(-worker_count(n_jobs) // len(splits))
            chunks = paths if self.method.traits.starts_warm else [everything[k::pieces] for k in range(pieces)]
            tasks = [(self, [split], chunk) for split in numbered for chunk in chunks if len(chunk)]
        outcomes = run_tasks(_fit_task, inputs, tasks, len(splits) * len(everything), n_jobs, progress)
        outcomes.sort(key=lambda outcome: outcome[:2])
        _sum_up_trouble(outcomes, splits, self.candidates)
        return outcomes


def _chunks(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _portable(error: Exception) -> Exception:
    """An error that can come back from a worker. Not every class can be rebuilt from its message."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _fit_task(
    inputs: Inputs, grid: Grid, splits: Sequence[tuple[int, Split]], chosen: Sequence[int]
) -> Iterator[Outcome]:
    data, method = inputs.data, grid.method
    parts = [inputs.part(split) for _, split in splits]
    results = method.fit_each([problem for _, problem in parts], [grid.candidates[k] for k in chosen])
    for (number, split), (part, problem) in zip(splits, parts, strict=True):
        held_out = (inputs.validation or data) if split.test is None else data[split.test]
        # Cox's risk sets reach across the folds, so a fold is scored together with its training rows.
        pooled = None
        if split.train is not None and split.test is not None and data.rows.times is not None:
            pooled = data[np.concatenate((split.train, split.test))]
        lost = [data.layout.names[j] for j in problem.lost]
        for k in chosen:
            result, penalty = next(results), grid.candidates[k].penalty
            try:
                if isinstance(result, Exception):
                    raise result
                settle_lost(problem, penalty, result)
                fit = LQAFit(part, problem.scaling, result, penalty, method.name, method.traits, problem.control, "")
                fit = fit._refitted() if grid.refit else fit
            except Exception as error:
                if error is not result and not isinstance(error, ValueError):
                    raise
                yield Outcome(number, k, error=_portable(error), lost=lost)
                continue
            value, own = grid.read(fit, held_out, pooled), fit.fit_obj
            rank = own.coefficients if callable(own._trace) else own.tr_H
            yield Outcome(number, k, value, rank, result.converged and own.converged, None, own._runaway, lost)


def _sum_up_trouble(outcomes: list[Outcome], splits: Sequence[Split], candidates: Sequence[Candidate]) -> None:
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    if len(failed) == len(outcomes) and failed[0].error is not None:
        raise failed[0].error
    lost = {split.name: [label + level for label, level in split.lost] for split in splits}
    for outcome in outcomes[:: len(candidates)]:
        lost[splits[outcome.split].name] += outcome.lost
    warn_of_lost(lost)
    runaway = [outcome for outcome in outcomes if outcome.runaway]
    unfinished = [outcome for outcome in outcomes if not (outcome.error or outcome.converged or outcome.runaway)]
    undefined = [each for each in outcomes if isinstance(each.value, Score) and not np.isfinite(each.value.loss)]
    names = [name for outcome in runaway for name in outcome.runaway]
    troubles = (
        (failed, "failed and count as NaN", f": {failed[0].error}" if failed else ""),
        (unfinished, "did not converge", ". Raise max_steps or lambda."),
        (
            undefined,
            "have a loss that is NaN or infinite",
            ". A held-out mean may be outside the family's range: try another link.",
        ),
        (runaway, "did not converge", f": they have {runaway_text(names)}"),
    )
    notes = [
        f"{len(own)} {what}, the first with {candidates[own[0].candidate]}{why}" for own, what, why in troubles if own
    ]
    if notes:
        warn(f"Of {len(outcomes)} fits, {' And '.join(notes)}", ConvergenceWarning)
