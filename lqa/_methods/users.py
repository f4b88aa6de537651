"""A user's function as a fitting method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lqa._data.labels import as_coefficients
from lqa._families.family import for_users
from lqa._methods.method import BaseMethod, Traits
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._penalties.custom import accepted_keywords, member
from lqa._penalties.registry import as_given

_REQUIRED_FIELDS = ("coefficients", "tr_H", "converged", "stop_at")


class UsersMethod(BaseMethod):
    traits = Traits(takes_starts=True, takes_factors=False, needs_penalty=False)

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(getattr(function, "__name__", type(function).__name__), options)
        self.function = function

    def fit(self, problem: Problem, penalty: BuiltIn | None) -> MethodResult:
        rows = problem.rows
        offered = {
            "family": for_users(problem.family),
            "penalty": as_given(penalty),
            "intercept": problem.parameters.has_intercept,
            "weights": rows.w.copy(),
            "control": problem.control,
        }
        start = problem.first_point(None)
        needed = {"weights": rows.weights, "offset": rows.offset, "initial_beta": start, "etastart": problem.eta_start}
        needed = {name: value.copy() for name, value in needed.items() if value is not None}
        offered |= needed
        accepted = accepted_keywords(self.function, offered)
        if ignored := [name for name in needed if name not in accepted]:
            raise TypeError(f"The method {self.name} takes no {ignored[0]}= and would ignore it. Add that parameter.")
        keywords = {name: offered[name] for name in accepted}
        return self._as_result(problem, self.function(problem.x.copy(), rows.y.copy(), **keywords, **self.options))

    def _as_result(self, problem: Problem, returned: Any) -> MethodResult:
        required = [member(returned, name) for name in _REQUIRED_FIELDS]
        for name, value in zip(_REQUIRED_FIELDS, required, strict=True):
            if value is None:
                raise TypeError(
                    f"The method {self.name} returned no {name}. It must give {', '.join(_REQUIRED_FIELDS)}."
                )
        coefficients, trace, converged, stop_at = required
        coefficients = as_coefficients(
            coefficients, f"coefficients from {self.name}", problem.size, problem.parameters.has_intercept
        )
        result = MethodResult(problem, coefficients, float(trace), converged, stop_at, member(returned, "m_stop"))
        extras = returned if isinstance(returned, Mapping) else getattr(returned, "__dict__", {})
        vars(result).update({name: extras[name] for name in extras if name not in {*vars(result), "tr_H"}})
        matrix = member(returned, "Amat")
        if matrix is not None:
            result.Amat = result._spread_square(np.asarray(matrix, dtype=float))
        return result
