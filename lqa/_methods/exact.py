"""The exact solver behind the method interface. numba is loaded with its first fit."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._methods.ladder import Fits, Ladder
from lqa._methods.method import BaseMethod, Traits, with_columns_left
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult

if TYPE_CHECKING:
    from lqa._methods.exact_fitter import ExactFitter

# A ladder is solved in pieces that read about this many numbers once for each rung, or have this many rungs. Between
# them a progress bar moves, and a Ctrl-C is heard.
_NUMBERS_PER_PIECE, _MIN_RUNGS = 1e8, 10


def exact_fitter(problem: Problem, is_sequence: bool, tol: float = 1e-10, initial_beta: Any = None) -> "ExactFitter":
    from lqa._methods.exact_fitter import ExactFitter

    return ExactFitter(problem, is_sequence, tol, initial_beta)


def runs_of(ladder: Ladder, problem: Problem) -> Iterator[Ladder]:
    """Pieces within which the penalty keeps its structure, as it may not at the value 0."""
    alike = int(np.count_nonzero(ladder.values)) if ladder.is_affine else 0
    length = max(_MIN_RUNGS, int(_NUMBERS_PER_PIECE / max(problem.data.x.size, 1)))
    yield from ladder.part(slice(alike)).pieces(length)
    yield from ladder.part(slice(alike, None)).pieces(1)


class Exact(BaseMethod):
    traits = Traits(takes_starts=True, takes_any_problem=True, starts_warm=True, clips=False)
    option_names = ("tol", "initial_beta")
    warm: "ExactFitter | None" = None  # for the next ladder to go on from

    def _fit(self, problem: Problem, penalty: Any) -> MethodResult:
        return exact_fitter(problem, False, **self.options).fit(Ladder.of(penalty)).result(problem, 0)

    def fit_each(self, problems: Sequence[Problem], ladders: Sequence[Ladder]) -> Iterator[Fits]:
        for problem in problems:
            for ladder in ladders:
                yield from self._fit_ladder(problem, ladder)

    def _fit_ladder(self, problem: Problem, ladder: Ladder) -> Iterator[Fits]:
        fitter, self.warm = self.warm, None
        for run in runs_of(ladder, problem):
            try:
                own = with_columns_left(problem, run[0].penalty)
                if fitter is None or not (fitter.problem is own or np.array_equal(fitter.problem.free, own.free)):
                    fitter = exact_fitter(own, True, **self.options)
                fits = fitter.fit(run)
            except (ValueError, NotImplementedError) as error:
                fitter, fits = None, Fits.of(problem, run, [error] * len(run))
            yield fits

    def suits_threads(self, problem: Problem, ladder: Ladder) -> bool:
        return True
