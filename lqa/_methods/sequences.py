"""Candidates that differ in one parameter, and the fits that a method makes of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult


class Candidate(NamedTuple):
    """One point of a grid."""

    penalty: Any
    lambda_nng: float | None = None

    def __str__(self) -> str:
        return repr(self.penalty) if self.lambda_nng is None else f"lambda_nng={self.lambda_nng:g}"


@dataclass(frozen=True)
class LambdaSequence:
    """Candidates from the strongest penalty to the weakest. Each is built only when it is asked for."""

    values: Floats
    at: Callable[[float], Candidate]
    is_affine: bool = False  # whether the penalty's weights are affine in the value

    @classmethod
    def of(cls, penalty: Any) -> "LambdaSequence":
        return cls(np.ones(1), {1.0: Candidate(penalty)}.__getitem__)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, k: int) -> Candidate:
        return self.at(float(self.values[k]))

    def __iter__(self) -> Iterator[Candidate]:
        return map(self.at, self.values.tolist())

    def part(self, candidates: slice) -> "LambdaSequence":
        return replace(self, values=self.values[candidates])

    def pieces(self, length: int) -> Iterator["LambdaSequence"]:
        return (self.part(slice(start, start + length)) for start in range(0, len(self), length))


@dataclass
class Fits:
    """Each array has an entry for each candidate, and NaN where the fit failed or the method cannot say."""

    sequence: LambdaSequence
    columns: Ints  # the intercept, and those of the model's coefficients that may be non-zero
    coefficients: Floats  # standardized; candidates x columns, with the classes between them if there are several
    converged: Bools
    rank: Floats  # NaN also where it is costly; see `ranks`
    deviance: Floats
    residual: Floats
    steps: Ints
    errors: dict[int, Exception] = field(default_factory=dict)
    separation: dict[int, list[str]] = field(default_factory=dict)  # the columns or levels without a finite optimum
    results: Sequence[MethodResult | Exception] | None = None  # of the methods that have more to say of each fit

    @classmethod
    def of(cls, problem: Problem, sequence: LambdaSequence, results: Sequence[MethodResult | Exception]) -> "Fits":
        count, parameters = len(results), problem.all_parameters
        coefficients = np.full((count, *parameters.shape), np.nan)
        converged, steps = np.zeros(count, bool), np.zeros(count, np.intp)
        rank, deviance, residual = np.full((3, count), np.nan)
        fits = cls(sequence, np.arange(parameters.size), coefficients, converged, rank, deviance, residual, steps)
        fits.results = results
        for k, result in enumerate(results):
            if isinstance(result, Exception):
                fits.errors[k] = result
                continue
            coefficients[k], converged[k], steps[k] = result.coefficients, result.converged, result.stop_at
            fits.rank[k] = result.tr_H
            if result._separation:
                fits.separation[k] = result._separation
        return fits

    def __len__(self) -> int:
        return len(self.sequence)

    def standardized(self, problem: Problem, chosen: Any = slice(None)) -> Floats:
        """All of the model's coefficients, for the `chosen` fits."""
        return problem.all_parameters.spread(self.coefficients[chosen], self.columns)

    def original(self, problem: Problem) -> Floats:
        """The coefficients for the columns as they were given."""
        slopes = problem.all_parameters.columns_at(self.columns)
        return problem.scaling.among(slopes).to_original(self.coefficients, problem.data.constraints.among(slopes))

    def ranks(self, problem: Problem) -> Floats:
        """The effective numbers of parameters, with the costly ones."""
        for k in np.flatnonzero(np.isnan(self.rank)).tolist():
            if k not in self.errors:
                b = self.standardized(problem, k)
                self.rank[k] = _costly_rank(problem, self.sequence[k].penalty, b)
        return self.rank

    def result(self, problem: Problem, k: int) -> MethodResult:
        """One fit as an object. If it failed, its error is raised."""
        if k in self.errors:
            raise self.errors[k]
        b = self.standardized(problem, k)
        if self.results is not None:
            result = self.results[k]
            assert isinstance(result, MethodResult)
            result.coefficients = b
            return result
        rank = partial(_costly_rank, problem, self.sequence[k].penalty, b) if np.isnan(self.rank[k]) else self.rank[k]
        details = {"kkt_residual": float(self.residual[k]), "deviance": float(self.deviance[k])}
        steps = int(self.steps[k])
        result = MethodResult(problem, b, rank, self.converged[k], steps, steps, None, None, **details)
        result._separation = self.separation.get(k, [])
        return result


def _costly_rank(problem: Problem, penalty: Any, b: Floats) -> float:
    from lqa._solver.freedom import degrees_of_freedom  # loads numba

    reduced = problem.for_penalty(penalty)
    with np.errstate(all="ignore"):
        return degrees_of_freedom(reduced.row_objective(), reduced.blocks(penalty), reduced.for_solver(b))
