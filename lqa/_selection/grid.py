"""The fold runner: fit every candidate on every training part, and read the fits as they come."""

import pickle
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.messages import ConvergenceWarning, warn, warn_of_unused
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._methods.lost import place_lost
from lqa._methods.method import Method
from lqa._methods.problem import Problem
from lqa._methods.separation import separation_text
from lqa._methods.sequences import Fits, LambdaSequence
from lqa._selection.folds import Split, warn_of_lost
from lqa._selection.parallel import Job, run_tasks, worker_count

# A batch of R's iterates holds the fits of at most this many training parts.
_MAX_PARTS_IN_BATCH = 10
_OUT_OF_RANGE = "A held-out mean may be outside the family's range: try another link."


@dataclass(frozen=True)
class Inputs:
    """The large things that every task shares."""

    whole: Problem
    validation: Dataset | None = None

    @property
    def data(self) -> Dataset:
        return self.whole.all_data

    def __sizeof__(self) -> int:
        return self.data.__sizeof__()


class TrainingPart:
    """The problem of a split's training rows, and the rows that score its fits."""

    def __init__(self, inputs: Inputs, split: Split) -> None:
        self.inputs, self.split, self.problem = inputs, split, inputs.whole
        if split.train is not None:
            self.problem = inputs.whole.of_part(inputs.data[split.train], self.held_out if self._is_partition else None)

    @property
    def _is_partition(self) -> bool:
        train, test = self.split[:2]
        if train is None or test is None or self.inputs.data.is_distributed:
            return False
        if len(train) + len(test) != len(self.inputs.data.rows):
            return False
        is_listed = np.zeros(len(train) + len(test), dtype=bool)
        is_listed[train] = is_listed[test] = True
        return bool(is_listed.all())

    @cached_property
    def held_out(self) -> Dataset:
        inputs, test = self.inputs, self.split.test
        return (inputs.validation or inputs.data) if test is None else inputs.data[test]

    @cached_property
    def pooled(self) -> Dataset | None:
        """The rows of both sides, where the likelihood compares rows and so reaches across the folds."""
        data, (train, test) = self.inputs.data, self.split[:2]
        if train is None or test is None or data.family.is_sum_over_rows:
            return None
        return data if self._is_partition else data[np.concatenate((train, test))]


class Numbered(NamedTuple):
    """A sequence, and the numbers of its candidates in the grid."""

    sequence: LambdaSequence
    numbers: Ints

    def part(self, candidates: slice) -> "Numbered":
        return Numbered(self.sequence.part(candidates), self.numbers[candidates])


class Outcome(NamedTuple):
    split: int
    numbers: Ints
    fits: Fits
    readings: Floats  # a row for each fit
    lost: Sequence[str]  # columns that are constant in this training part only


class Outcomes:
    """The outcomes of all fits, in arrays of split x candidate."""

    def __init__(self, pieces: list[Outcome], splits: Sequence[Split], count: int) -> None:
        self.pieces, self.splits, shape = pieces, splits, (len(splits), count)
        self.readings = np.full((*shape, *pieces[0].readings.shape[1:]), np.nan)
        self.converged, self.has_failed, self.is_separated = np.zeros((3, *shape), dtype=bool)
        for split, numbers, fits, readings, _ in pieces:
            self.readings[split, numbers], self.converged[split, numbers] = readings, fits.converged
            self.has_failed[split, numbers[list(fits.errors)]] = True
            self.is_separated[split, numbers[list(fits.separation)]] = True
        self.readings[self.has_failed] = np.nan

    def _first(self, is_among: Bools) -> tuple[Fits, int]:
        split, number = np.argwhere(is_among)[0]
        piece = next(piece for piece in self.pieces if piece.split == split and number in piece.numbers)
        return piece.fits, int(np.flatnonzero(piece.numbers == number)[0])

    def report(
        self,
        is_undefined: Bools | None = None,
        loss: str = "a loss",
        limits: str = "max_steps or lambda",
        may_lose: Collection[str] = (),
    ) -> None:
        """Warn once of lost columns, and once of all other faults. If every fit failed, the first error is raised.

        `is_undefined` marks where the `loss` is NaN or infinite. Raising the `limits` helps a fit to converge. The
        columns that a fold `may_lose` get no warning.
        """
        error = None
        if self.has_failed.any():
            fits, k = self._first(self.has_failed)
            error = fits.errors[k]
            if self.has_failed.all():
                raise error
        lost = {split.name: [label + level for label, level in split.lost] for split in self.splits}
        for piece in self.pieces:
            lost[self.splits[piece.split].name] += piece.lost
        warn_of_lost({name: [column for column in columns if column not in may_lose] for name, columns in lost.items()})
        names = [name for piece in self.pieces for columns in piece.fits.separation.values() for name in columns]
        lacks_loss = ~self.has_failed & (is_undefined is not None and is_undefined)
        faults = (
            (self.has_failed, "failed and count as NaN", f": {error}"),
            (~(self.has_failed | self.converged | self.is_separated), "did not converge", f". Raise {limits}."),
            (lacks_loss, f"have {loss} that is NaN or infinite", f". {_OUT_OF_RANGE}"),
            (self.is_separated, "did not converge", f": they have {separation_text(names)}"),
        )
        notes = []
        for is_among, what, why in faults:
            if is_among.any():
                fits, k = self._first(is_among)
                notes.append(f"{np.count_nonzero(is_among)} {what}, the first with {fits.sequence[k]}{why}")
        if notes:
            warn(f"Of {self.converged.size} fits, {' And '.join(notes)}", ConvergenceWarning)


class Ranks:
    """The effective numbers of parameters of a grid. Those that are costly are computed only on request."""

    def __init__(self, outcomes: Outcomes, inputs: Inputs) -> None:
        self.known, self.splits = np.empty(outcomes.converged.shape), outcomes.splits
        for piece in outcomes.pieces:
            self.known[piece.split, piece.numbers] = piece.fits.rank
        is_pending = np.isnan(self.known) & ~outcomes.has_failed
        self.pending = [piece for piece in outcomes.pieces if is_pending[piece.split, piece.numbers].any()]
        self.inputs = inputs if self.pending else None

    def compute(self) -> Floats:
        """The ranks, as split x candidate."""
        for number, split in enumerate(self.splits):
            pieces = [piece for piece in self.pending if piece.split == number]
            if pieces and self.inputs is not None:
                problem = TrainingPart(self.inputs, split).problem
                for piece in pieces:
                    self.known[number, piece.numbers] = piece.fits.ranks(problem)
        self.pending, self.inputs = [], None
        return self.known


@dataclass(frozen=True)
class Grid:
    """`read(fits, part)` gives a row of numbers for each fit. Before that, `refine` may replace the fits."""

    method: Method
    sequences: Sequence[Numbered]
    read: Callable[[Fits, TrainingPart], Floats]
    refine: Callable[[Fits, TrainingPart], Fits] | None = None
    reads_users_code: bool = False

    def run(self, inputs: Inputs, splits: Sequence[Split], n_jobs: int | None, progress: bool | None) -> Outcomes:
        """Batches and warm starts never depend on `n_jobs`, so neither do the results."""
        if inputs.data.is_distributed:
            warn_of_unused("Dask's workers do the work on a distributed() frame", n_jobs=n_jobs)
        count, numbered = sum(len(each.sequence) for each in self.sequences), list(enumerate(splits))
        batch_size = self.method.batch_size(inputs.data, [each.sequence for each in self.sequences])
        if batch_size:
            parts = min(_MAX_PARTS_IN_BATCH, max(1, batch_size // count))
            groups = [numbered[k : k + parts] for k in range(0, len(splits), parts)]
            bundles = self._batches(batch_size)
        else:
            shares = 1 if self.method.traits.starts_warm else -(-worker_count(n_jobs) // len(splits))
            groups, bundles = [[split] for split in numbered], self._shares(shares)
        tasks = [(replace(self, sequences=bundle), group) for group in groups for bundle in bundles]
        suits_threads = not self.reads_users_code and self.method.suits_threads(
            inputs.whole, self.sequences[0].sequence
        )
        job = Job(_fit_task, suits_threads, _count_fits, inputs.data.is_distributed)
        return Outcomes(run_tasks(job, inputs, tasks, len(splits) * count, n_jobs, progress), splits, count)

    def _batches(self, size: int) -> list[list[Numbered]]:
        length = min(size, len(self.sequences[0].sequence))
        pieces = [
            each.part(slice(k, k + length)) for each in self.sequences for k in range(0, len(each.sequence), length)
        ]
        return [pieces[k : k + size // length] for k in range(0, len(pieces), size // length)]

    def _shares(self, count: int) -> list[list[Numbered]]:
        if self.method.traits.starts_warm:
            return [[each] for each in self.sequences]
        count = min(count, len(self.sequences[0].sequence))
        return [[each.part(slice(k, None, count)) for each in self.sequences] for k in range(count)]


def _count_fits(outcome: Outcome) -> int:
    return len(outcome.numbers)


def _portable(error: Exception) -> Exception:
    """An error that can come back from a worker. Not every class can be rebuilt from its message."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _fit_task(inputs: Inputs, grid: Grid, splits: Sequence[tuple[int, Split]]) -> Iterator[Outcome]:
    parts = [TrainingPart(inputs, split) for _, split in splits]
    pieces = grid.method.fit_each([part.problem for part in parts], [each.sequence for each in grid.sequences])
    for (number, _), part in zip(splits, parts, strict=True):
        numbers = np.concatenate([each.numbers for each in grid.sequences])
        lost = [inputs.data.layout.names[j] for j in part.problem.lost]
        while len(numbers):
            fits = next(pieces)
            place_lost(part.problem, fits)
            fits = fits if grid.refine is None else grid.refine(fits, part)
            readings = grid.read(fits, part)
            errors = {k: _portable(error) for k, error in fits.errors.items()}
            yield Outcome(number, numbers[: len(fits)], replace(fits, errors=errors, results=None), readings, lost)
            numbers, lost = numbers[len(fits) :], []
