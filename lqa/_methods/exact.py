"""The exact solver behind the method interface. numba is loaded with its first fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._methods.method import BaseMethod, Candidate, Traits, with_columns_left
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult

if TYPE_CHECKING:
    from lqa._methods.exact_fitter import ExactFitter


def exact_fitter(problem: Problem, tol: float = 1e-10, initial_beta: Any = None) -> "ExactFitter":
    from lqa._methods.exact_fitter import ExactFitter

    return ExactFitter(problem, tol, initial_beta)


class Exact(BaseMethod):
    traits = Traits(takes_starts=True, takes_any_problem=True, starts_warm=True, clips=False)
    option_names = ("tol", "initial_beta")
    warm: "ExactFitter | None" = None  # for the next sequence to go on from

    def fit(self, problem: Problem, penalty: Any) -> MethodResult:
        if problem.size or problem.family.has_intercept:
            return super().fit(problem, penalty)
        # A Cox model without slopes still has its baseline.
        deviance = problem.family.null_deviance(problem.rows)
        return MethodResult(problem, np.zeros(0), 0, True, 0, 0, kkt_residual=0.0, deviance=deviance)

    def _fit(self, problem: Problem, penalty: Any) -> MethodResult:
        return exact_fitter(problem, **self.options).fit(penalty)

    def _fitter(self, problem: Problem) -> Callable[[Candidate], MethodResult]:
        fitter, self.warm = self.warm, None

        def fit(candidate: Candidate) -> MethodResult:
            nonlocal fitter
            if not problem.size:
                return self.fit(problem, candidate.penalty)
            own = with_columns_left(problem, candidate.penalty)
            if fitter is None or not (fitter.problem is own or np.array_equal(fitter.problem.free, own.free)):
                fitter = exact_fitter(own, **self.options)
            return fitter.fit(candidate.penalty, in_sequence=True)

        return fit
