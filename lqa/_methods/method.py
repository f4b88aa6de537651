"""The method interface: how to fit one candidate or a sequence, and what a method accepts."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from lqa._core.messages import ConvergenceWarning, raise_if_interrupted, warn
from lqa._data.dataset import Dataset
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.separation import warn_of_separation
from lqa._methods.sequences import Candidate, Fits, LambdaSequence
from lqa._penalties import rules
from lqa._penalties.registry import as_penalty


class Traits(NamedTuple):
    """What a method accepts, and what its results are like."""

    takes_starts: bool = False
    takes_factors: bool = True  # penalty_factor
    takes_any_problem: bool = False  # sparse input, bounds, and families that are no GLM
    needs_penalty: bool = True
    starts_warm: bool = False  # each fit of a sequence from the last
    clips: bool = True  # whether its deviance has R's guards on the link
    only_approaches: bool = False  # zeros and ties
    keeps_ties: bool = True  # whether the penalty's fusions are the result's
    is_boosting: bool = False
    selects_by_penalty_alone: bool = False  # so that without one it is maximum likelihood


class Method(Protocol):
    name: str
    options: dict[str, Any]
    traits: Traits

    def checked_penalty(self, problem: Problem, penalty: Any) -> Any:
        """The checked penalty. Refuses what the method cannot fit, and warns once of choices left to R."""

    def fit(self, problem: Problem, penalty: Any) -> MethodResult: ...

    def fit_each(self, problems: Sequence[Problem], sequences: Sequence[LambdaSequence]) -> Iterator[Fits]:
        """Fit every sequence to each problem in turn, in pieces. A failure is noted, and the rest go on."""

    def batch_size(self, data: Dataset, sequences: Sequence[LambdaSequence]) -> int:
        """How many fits `fit_each` would like to be given at once; 0 if it gains nothing from that."""

    def suits_threads(self, problem: Problem, sequence: LambdaSequence) -> bool:
        """Whether fitting the sequence would spend most of its time without Python's lock."""


class BaseMethod:
    """The defaults of `Method`. A subclass defines `_fit`."""

    traits = Traits()

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.name, self.options = name, options

    def checked_penalty(self, problem: Problem, penalty: Any) -> Any:
        self._refuse_unfit(problem)
        if penalty is None and not self.traits.needs_penalty:
            return None
        checked = as_penalty(penalty)
        problem.check(checked)
        rules.warn_if_uncorrected(checked, exact=not self.traits.clips)
        return checked

    def _refuse_unfit(self, problem: Problem) -> None:
        data, traits = problem.data, self.traits
        if (problem.start is not None or problem.eta_start is not None) and not traits.takes_starts:
            raise ValueError(f"{self.name} always starts from zero slopes. Leave out start, etastart and mustart.")
        if problem.factor is not None and not traits.takes_factors:
            raise ValueError(f"{self.name} would ignore penalty_factor. Leave it out, or use another method.")
        if traits.takes_any_problem:
            return
        data.family.mean_model(
            f"{self.name} is for GLMs, and cannot fit the {data.family.name} family. Use method='exact'."
        )
        if data.constraints.has_bounds:
            raise ValueError(f"{self.name} cannot keep to lower and upper. Use method='exact'.")
        if data.is_sparse:
            raise TypeError("Only method='exact' takes a sparse x. Use it, or pass x.toarray().")

    def _fit(self, problem: Problem, penalty: Any) -> MethodResult:
        raise NotImplementedError

    def fit(self, problem: Problem, penalty: Any) -> MethodResult:
        return self._fit(with_columns_left(problem, penalty), penalty)

    def _fitter(self, problem: Problem) -> Callable[[Candidate], MethodResult]:
        """A function that fits one candidate after another, sharing what it can."""
        return lambda candidate: self.fit(problem, candidate.penalty)

    def fit_each(self, problems: Sequence[Problem], sequences: Sequence[LambdaSequence]) -> Iterator[Fits]:
        for problem in problems:
            fit = self._fitter(problem)
            for sequence in sequences:
                for piece in sequence.pieces(1):
                    yield Fits.of(problem, piece, [attempt(fit, piece[0])])

    def batch_size(self, data: Dataset, sequences: Sequence[LambdaSequence]) -> int:
        return 0

    def suits_threads(self, problem: Problem, sequence: LambdaSequence) -> bool:
        return False


def attempt(fit: Callable[[Candidate], MethodResult], candidate: Candidate) -> MethodResult | Exception:
    try:
        return fit(candidate)
    except TypeError:
        raise
    except Exception as error:
        raise_if_interrupted(error)
        return error


def with_columns_left(problem: Problem, penalty: Any) -> Problem:
    problem = problem.for_penalty(penalty)
    # A Cox model without slopes still has its baseline.
    if not problem.size and problem.family.has_intercept:
        raise ValueError("Nothing is left to fit: every column is constant or excluded. Add a predictor that varies.")
    return problem


def fit_and_warn(method: Method, problem: Problem, penalty: Any) -> MethodResult:
    result = method.fit(problem, penalty)
    if result._separation:
        warn_of_separation("The fit did not converge: it" if not result.converged else "The fit", result._separation)
    elif not result.converged:
        is_cut_short = result.stop_at >= problem.control.max_steps
        remedy = "Raise max_steps or lambda" if is_cut_short else "Raise lambda, or try another link"
        warn(
            f"{method.name} did not converge in {result.stop_at} steps. {remedy}; separated classes also cause this.",
            ConvergenceWarning,
        )
    return result


def keywords_of(*functions: Callable[..., Any]) -> Iterable[str]:
    for function in functions:
        yield from (p.name for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD)
