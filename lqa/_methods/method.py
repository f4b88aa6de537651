"""A fitting method with its options: one of ours by name, or a user's function."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from lqa._core.messages import ConvergenceWarning, check_flag, choose, reject_unknown_keywords, warn
from lqa._core.types import Floats
from lqa._data.arrays import as_coefficients
from lqa._methods import garrote
from lqa._methods.control import Control
from lqa._methods.forwardboost import forward_boost
from lqa._methods.gblockboost import gblock_boost
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.update2 import update2
from lqa._penalties.base import BuiltIn, warn_uncorrected
from lqa._penalties.custom import accepted_keywords, member
from lqa._penalties.registry import as_given, as_penalty

if TYPE_CHECKING:
    from lqa._methods.exact import ExactFitter

F = TypeVar("F")

EXACT_TOLERANCE = 1e-10
_REQUIRED_FIELDS = ("coefficients", "tr_H", "converged", "stop_at")


class Candidate(NamedTuple):
    """One point of a grid."""

    penalty: Any
    lambda_nng: float | None = None


def exact_fitter(problem: Problem, tol: float = EXACT_TOLERANCE, initial_beta: Any = None) -> "ExactFitter":
    from lqa._methods.exact import ExactFitter  # loads numba

    return ExactFitter(problem, tol, initial_beta)


def _exact(problem: Problem, penalty: BuiltIn, tol: float = EXACT_TOLERANCE, initial_beta: Any = None) -> MethodResult:
    return exact_fitter(problem, tol, initial_beta).fit(penalty)


_METHODS: dict[str, Callable[..., MethodResult]] = {
    "lqa_update2": update2,
    "GBlockBoost": gblock_boost,
    "ForwardBoost": forward_boost,
    "nng_update": garrote.garrote,
    "exact": _exact,
}


_PUBLIC_FUNCTIONS: list[Any] = []


def built_in(function: F) -> F:
    """Marks the public function of one of our methods, so that `method=` can take it for its name."""
    _PUBLIC_FUNCTIONS.append(function)
    return function


@cache
def _option_names(name: str) -> list[str]:
    return list(inspect.signature(_METHODS[name]).parameters)[2:]


def keywords_of(*functions: Callable[..., Any]) -> Iterable[str]:
    for function in functions:
        yield from (p.name for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD)


class Method:
    """`other_keywords` are those that the caller took itself; they serve to suggest a spelling."""

    def __init__(self, method: Any, options: dict[str, Any], other_keywords: Iterable[str] = ()) -> None:
        if any(method is function for function in _PUBLIC_FUNCTIONS):
            method = method.__name__
        self.function: Callable[..., Any] | None = method if callable(method) else None
        if self.function is None:
            self.name = choose("method", method, _METHODS)
            valid = _option_names(self.name)
        else:
            self.name = getattr(method, "__name__", type(method).__name__)
            valid = accepted_keywords(method, [*options, *keywords_of(method)])
        if not all(name in valid for name in options):
            choices = [*valid, *other_keywords, *Control.__annotations__]
            reject_unknown_keywords(f"The fit with method {self.name}", options, choices)
        self.options = options
        self.warm: ExactFitter | None = None  # for `fit_each` to go on from

    def is_ours(self, *names: str) -> bool:
        return self.function is None and self.name in names

    def settle(self, penalty: Any) -> Any:
        """The checked penalty, after the one warning about choices left to R."""
        is_garrote = self.is_ours("nng_update")
        checked = None if penalty is None and (is_garrote or self.function) else as_penalty(penalty)
        if checked is not None:
            checked._warn_if_unsettled(exact=self.is_ours("exact"))
        if is_garrote and self.options.get("corrected") is None:
            warn_uncorrected("The garrote", garrote.CORRECTION)
        elif is_garrote:
            check_flag("corrected", self.options["corrected"])
        return checked

    def fit(self, problem: Problem, penalty: Any) -> MethodResult:
        if self.function is not None:
            return self._call_users(self.function, problem, penalty)
        problem = problem.for_penalty(penalty)
        if not problem.size:
            raise ValueError("Nothing is left to fit: every column is constant or excluded. Keep the intercept.")
        if (problem.start is not None or problem.eta_start is not None) and not self.is_ours("lqa_update2", "exact"):
            raise ValueError(f"{self.name} always starts from zero slopes. Leave out start, etastart and mustart.")
        return _METHODS[self.name](problem, penalty, **self.options)

    def fit_each(self, problem: Problem, candidates: Iterable[Candidate]) -> Iterator[MethodResult | Exception]:
        """Fit in turn, sharing what the method can. A failure is yielded, so that a grid can go on."""
        fitter, self.warm = self.warm, None
        pilots: dict[int, Floats] = {}
        for penalty, lambda_nng in candidates:
            try:
                own = problem.for_penalty(penalty)
                if self.is_ours("exact"):
                    if fitter is None or not np.array_equal(fitter.problem.free, own.free):
                        fitter = exact_fitter(own, **self.options)
                    yield fitter.fit(penalty)
                elif lambda_nng is not None:
                    if id(penalty) not in pilots:
                        pilots[id(penalty)] = garrote.pilot(own, penalty)
                    yield garrote.shrink(own, pilots[id(penalty)], lambda_nng, bool(self.options.get("corrected")))
                else:
                    yield self.fit(problem, penalty)
            except TypeError:
                raise
            except Exception as error:
                fitter = None
                yield error

    def _call_users(self, function: Callable[..., Any], problem: Problem, penalty: BuiltIn | None) -> MethodResult:
        rows = problem.rows
        offered = {
            "family": problem.family,
            "penalty": as_given(penalty),
            "intercept": bool(problem.lead),
            "weights": rows.w.copy(),
            "control": problem.control,
        }
        start = problem.first_point(None)
        needed = {"weights": rows.weights, "offset": rows.offset, "initial_beta": start, "etastart": problem.eta_start}
        needed = {name: value.copy() for name, value in needed.items() if value is not None}
        offered |= needed
        accepted = accepted_keywords(function, offered)
        for name in needed.keys() - set(accepted):
            raise TypeError(f"The method {self.name} takes no {name}= and would ignore it. Add that parameter.")
        returned = function(
            problem.x.copy(), rows.y.copy(), **{name: offered[name] for name in accepted}, **self.options
        )
        return self._as_result(problem, returned)

    def _as_result(self, problem: Problem, returned: Any) -> MethodResult:
        required = [member(returned, name) for name in _REQUIRED_FIELDS]
        for name, value in zip(_REQUIRED_FIELDS, required, strict=True):
            if value is None:
                raise TypeError(
                    f"The method {self.name} returned no {name}. It must give {', '.join(_REQUIRED_FIELDS)}."
                )
        coefficients, trace, converged, stop_at = required
        coefficients = as_coefficients(coefficients, f"coefficients from {self.name}", problem.size, bool(problem.lead))
        result = MethodResult(problem, coefficients, trace, converged, stop_at, member(returned, "m_stop"))
        extras = returned if isinstance(returned, Mapping) else getattr(returned, "__dict__", {})
        vars(result).update({name: extras[name] for name in extras if name not in vars(result)})
        matrix = member(returned, "Amat")
        if matrix is not None:
            result.Amat = result._spread_square(np.asarray(matrix, dtype=float))
        return result

    def warn_unless_converged(self, result: MethodResult, control: Control) -> None:
        if result.converged:
            return
        remedy = (
            "Raise max_steps or lambda" if result.stop_at >= control.max_steps else "Raise lambda, or try another link"
        )
        warn(
            f"{self.name} did not converge in {result.stop_at} steps. {remedy}; separated classes also cause this.",
            ConvergenceWarning,
        )
