"""The exact solver behind the method interface. numba is loaded with its first fit."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._methods.method import BaseMethod, Traits, with_columns_left
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.sequences import Fits, LambdaSequence
from lqa._penalties import rules

if TYPE_CHECKING:
    from lqa._methods.exact_fitter import ExactFitter

# A sequence is solved in pieces that read about this many numbers once for each λ, or have this many. Between them
# a progress bar moves, and a Ctrl-C is heard.
_NUMBERS_PER_PIECE, _MIN_PIECE = 1e8, 10
# From this size of the matrix on, most of any fit's time goes to products with it.
_NUMBERS_FOR_THREADS = 5e5
# The same for a path that stays in compiled code, and for one of least squares. Below it threads only wait for Python.
_FOLLOWED_NUMBERS, _FOLLOWED_SQUARES = 5e3, 5e4


def exact_fitter(problem: Problem, length: int | None, tol: float = 1e-10, initial_beta: Any = None) -> "ExactFitter":
    from lqa._methods.exact_fitter import ExactFitter

    return ExactFitter(problem, length, tol, initial_beta)


def _pieces_of(sequence: LambdaSequence, problem: Problem) -> Iterator[LambdaSequence]:
    """Pieces within which the penalty keeps its structure, as it may not at the value 0."""
    alike = int(np.count_nonzero(sequence.values)) if sequence.is_affine else 0
    length = max(_MIN_PIECE, int(_NUMBERS_PER_PIECE / max(problem.data.x.size, 1)))
    yield from sequence.part(slice(alike)).pieces(length)
    yield from sequence.part(slice(alike, None)).pieces(1)


class Exact(BaseMethod):
    traits = Traits(
        takes_starts=True, takes_any_problem=True, starts_warm=True, clips=False, selects_by_penalty_alone=True
    )
    option_names = ("tol", "initial_beta")
    warm: "ExactFitter | None" = None  # for the next sequence to go on from

    def _fit(self, problem: Problem, penalty: Any) -> MethodResult:
        return exact_fitter(problem, None, **self.options).fit(LambdaSequence.of(penalty)).result(problem, 0)

    def fit_each(self, problems: Sequence[Problem], sequences: Sequence[LambdaSequence]) -> Iterator[Fits]:
        for problem in problems:
            for sequence in sequences:
                yield from self._fit_sequence(problem, sequence)

    def _fit_sequence(self, problem: Problem, sequence: LambdaSequence) -> Iterator[Fits]:
        fitter, self.warm = self.warm, None
        for piece in _pieces_of(sequence, problem):
            try:
                reduced = with_columns_left(problem, piece[0].penalty)
                if fitter is None or not np.array_equal(fitter.problem.free, reduced.free):
                    fitter = exact_fitter(reduced, len(sequence), **self.options)
                fits = fitter.fit(piece)
            except (ValueError, NotImplementedError) as error:
                fitter, fits = None, Fits.of(problem, piece, [error] * len(piece))
            yield fits

    def suits_threads(self, problem: Problem, sequence: LambdaSequence) -> bool:
        if not (sequence.is_affine and len(sequence) >= _MIN_PIECE and rules.is_separable(sequence[0].penalty)):
            return problem.data.x.size >= _NUMBERS_FOR_THREADS
        return problem.data.x.size >= (_FOLLOWED_SQUARES if problem.family.is_least_squares else _FOLLOWED_NUMBERS)
