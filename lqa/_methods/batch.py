"""Many small LQA fits as one array iteration. Each has the iterates and the stop that it would have alone."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties import rules
from lqa._penalties.base import BuiltIn
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import PenaltyMatrix

_MAX_COLUMNS = 32
_MAX_PRODUCTS = 1 << 19
# Fits times rows in one batch: the arrays of an iteration then stay in cache.
MAX_BATCH_CELLS = 1 << 16


def is_small(data: Dataset) -> bool:
    """Whether a single fit's time would go to call overhead."""
    n, size = len(data.rows), len(data.layout.names) + 1
    return size <= _MAX_COLUMNS and n * size * (size + 1) // 2 <= _MAX_PRODUCTS


class _Parts:
    """The problems' rows, padded to one length with rows of weight 0."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.family, size = problems[0].mean_model, problems[0].size
        length = max(len(problem.rows) for problem in problems)
        padded = [np.arange(length) % len(problem.rows) for problem in problems]
        rows = [problem.rows[index] for problem, index in zip(problems, padded, strict=True)]
        self.y = np.array([part.y for part in rows])
        self.offset = None if rows[0].offset is None else np.array([part.offset for part in rows])
        self.eta_start = np.array(
            [self.family.starting_eta(p.rows.y)[index] for p, index in zip(problems, padded, strict=True)]
        )
        self.x = [problem.x[index] for problem, index in zip(problems, padded, strict=True)]
        self.weighted_x = [
            x * (part.w * (index == np.arange(length)))[:, None]
            for x, part, index in zip(self.x, rows, padded, strict=True)
        ]
        # With every product of two columns at hand, X'WX for all fits of a part is one matrix product.
        left, right = np.triu_indices(size)
        self.products = [x[:, left] * weighted[:, right] for x, weighted in zip(self.x, self.weighted_x, strict=True)]
        self.unpack = np.empty((size, size), dtype=np.intp)
        self.unpack[left, right] = self.unpack[right, left] = np.arange(len(left))

    def select(self, part: Ints) -> None:
        """Work on fits of these parts, which are in ascending order."""
        bounds = np.searchsorted(part, np.arange(len(self.x) + 1)).tolist()
        self.spans = [(k, slice(*bounds[k : k + 2])) for k in range(len(self.x)) if bounds[k] < bounds[k + 1]]
        shared = part[:1] if len(self.spans) == 1 else part
        self.selected_y = self.y[shared]
        self.selected_offset = None if self.offset is None else self.offset[shared]

    def _times(self, values: Floats, matrices: list[Floats]) -> Floats:
        pieces = [linalg.product(values[span], matrices[k]) for k, span in self.spans]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def eta(self, b: Floats) -> Floats:
        eta = self._times(b, [x.T for x in self.x])
        return eta if self.selected_offset is None else eta + self.selected_offset

    def normal_equations(self, eta: Floats) -> tuple[Floats, Floats]:
        _, weights, response = self.family.working(eta, self.selected_y)
        response += weights * (eta if self.selected_offset is None else eta - self.selected_offset)
        return self._times(weights, self.products).take(self.unpack, axis=1), self._times(response, self.weighted_x)


def update2_batch(
    problems: Sequence[Problem], part: Ints, penalties: Sequence[BuiltIn], gamma1: float
) -> list[MethodResult | None]:
    """Fit penalties[k] to problems[part[k]]. A fit that needs any recovery is None, to be run alone.

    The problems have the same columns, `part` ascends, and the penalties differ only in parameters.
    The results have no history.
    """
    results: list[MethodResult | None] = [None] * len(part)
    # One singular system fails the whole solve; those unfinished are then run alone.
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for fit, result in _iterate(problems, part, penalties, gamma1):
            results[fit] = result
    return results


def _iterate(
    problems: Sequence[Problem], part: Ints, penalties: Sequence[BuiltIn], gamma1: float
) -> Iterator[tuple[int, MethodResult]]:
    control, family, slopes = problems[0].control, problems[0].mean_model, problems[0].parameters.slopes
    parts, columns_of = _Parts(problems), Columns.stacker([problem.columns for problem in problems])
    approximation_of = rules.batched(penalties)
    running = np.arange(len(part))
    b = np.full((len(part), problems[0].size), control.beta_init)
    converged = np.zeros(len(part), dtype=bool)
    regrouped = True
    for step in range(1, control.max_steps + 1):
        if regrouped:
            parts.select(part[running])
            approximate = approximation_of(running, columns_of(part[running]))
        if step == 1 or not family.is_least_squares:
            gram, right = parts.normal_equations(parts.eta_start[part] if step == 1 else parts.eta(b))
        system = gram.copy()
        approximation = approximate(b[:, slopes])
        approximation.add_to(system[:, slopes, slopes])
        # Scaled rows keep LU's pivoting away from the huge entries of vanishing coefficients.
        scale = 1 / linalg.diagonal_of(system)[:, :, None]
        system *= scale
        new = np.linalg.solve(system, right[:, :, None] * scale)[:, :, 0]
        if step == 1:
            new[~(np.abs(linalg.diagonal_of(np.linalg.inv(system))).max(axis=1) < 1e12)] = np.nan
        if gamma1 != 1:
            new = gamma1 * new + (1 - gamma1) * b
        change, size = np.abs(new - b).sum(axis=1), np.abs(b).sum(axis=1)
        converged |= change / size <= control.conv_eps
        failed = ~np.isfinite(change)
        done = failed | (converged & control.conv_stop) | (step == control.max_steps)
        b, regrouped = new, bool(done.any())
        if not regrouped:
            continue
        if family.can_leave_range:
            failed |= ~family.in_range(family.mean(parts.eta(b)))
        finished = np.flatnonzero(done & ~failed)
        traces = np.linalg.solve(system[finished], gram[finished] * scale[finished]).trace(axis1=1, axis2=2)
        for k, trace in zip(finished.tolist(), traces.tolist(), strict=True):
            fit, matrix = running[k], _member(approximation, k)
            yield fit, MethodResult(problems[part[fit]], b[k].copy(), trace, converged[k], step, step, matrix)
        left = ~done
        if not left.any():
            return
        running, b, converged, gram, right = running[left], b[left], converged[left], gram[left], right[left]


def _member(batch: PenaltyMatrix, k: int) -> PenaltyMatrix:
    return PenaltyMatrix(*(part if part is None or part.ndim == 1 else part[k].copy() for part in batch))  # type: ignore[arg-type]
