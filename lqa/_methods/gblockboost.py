"""GBlockBoost, with componentwise boosting and RidgeBoost as special cases.

A step on the set S raises the trace by tr(F_S⁻¹ C_SS), with C = X'diag(wd/v)·R·diag(d)X. So the
residual operator R is needed only through C, and no candidate touches an n x n matrix.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.messages import check_flag, refuse_large_square
from lqa._core.types import Floats, Ints
from lqa._methods.boosting import State, best_in_range, boost, contenders, contending_columns
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.systems import check_square_fits
from lqa._penalties.base import Approximation, BuiltIn
from lqa._penalties.custom import Custom

_CACHED_NUMBERS = 1 << 20


class _LeastSquaresOperator:
    """With constant weights, C can be updated by itself."""

    def __init__(self, problem: Problem) -> None:
        self.gram = linalg.gram(problem.x, problem.rows.weights)
        gram, ones = self.gram, problem.parameters.intercepts
        explained = np.outer(gram[ones], gram[ones]) / gram[ones, ones] if problem.parameters.has_intercept else 0
        self.unexplained = self.gram - explained

    def prepare(self, slope: Floats, weights: Floats) -> None:
        """Nothing depends on the current fit."""

    def block(self, columns: Ints) -> Floats:
        return self.unexplained[columns[:, None], columns]

    def absorb(self, columns: Ints, inverse: Floats) -> None:
        self.unexplained -= linalg.product(linalg.product(self.gram[:, columns], inverse), self.unexplained[columns])


class _GeneralOperator:
    """I - R as factors U'V that gain rows with each step, and as a dense matrix once that is smaller."""

    def __init__(self, problem: Problem) -> None:
        self.x, w = problem.x, problem.rows.w
        self.rank = problem.parameters.n_intercepts
        self.u, self.v = np.ones((self.rank, len(w))), np.tile(w / w.sum(), (self.rank, 1))
        self.dense: Floats | None = None

    def prepare(self, slope: Floats, weights: Floats) -> None:
        self.slope, self.ratio = slope, weights / slope

    def block(self, columns: Ints) -> Floats:
        self.columns = columns
        chosen = self.x.T[columns]
        self.right, left = chosen * self.slope, chosen * self.ratio
        if self.dense is not None:
            self.left = linalg.product(left, self.dense)
        else:
            self.left = left - linalg.product(linalg.product(left, self.u[: self.rank].T), self.v[: self.rank])
        return linalg.product(self.left, self.right.T)

    def absorb(self, columns: Ints, inverse: Floats) -> None:
        """`columns` are among those of the last block, which are in ascending order."""
        among = np.searchsorted(self.columns, columns)
        u, v = linalg.product(inverse, self.right[among]), self.left[among]
        if self.dense is not None:
            linalg.subtract_product(self.dense, u.T, v)
            return
        n, end = len(self.x), self.rank + len(columns)
        if end > len(self.u):
            self.u, self.v = (np.resize(factor, (min(2 * end, end + n // 2), n)) for factor in (self.u, self.v))
        self.u[self.rank : end], self.v[self.rank : end], self.rank = u, v, end
        if 2 * end > n:
            refuse_large_square("GBlockBoost", n, "Lower max_steps, or use ForwardBoost.")
            self.dense = np.eye(n) - linalg.product(self.u[:end].T, self.v[:end])
            self.u = self.v = np.empty((0, n))


class _Stepper:
    def __init__(self, problem: Problem, penalty: BuiltIn, componentwise: bool) -> None:
        self.problem, self.penalty, self.componentwise = problem, penalty, componentwise
        is_compact = problem.mean_model.is_least_squares and (not componentwise or problem.size <= len(problem.rows))
        self.operator = _LeastSquaresOperator(problem) if is_compact else _GeneralOperator(problem)

        # The same sets come up again and again.
        @lru_cache(maxsize=_CACHED_NUMBERS // problem.size**2)
        def approximation_for(columns: bytes) -> Approximation:
            return problem.approximation(penalty, problem.parameters.columns_at(np.frombuffer(columns, np.intp)))

        self.approximation_for, self.is_intercept = approximation_for, problem.parameters.is_intercept
        slopes = np.arange(len(problem.free), dtype=np.intp)[:, None]
        can_broadcast = len(slopes) and not isinstance(penalty, Custom) and problem.factor is None
        self.approximate_singles = problem.approximation(penalty, slopes) if can_broadcast else None

    def __call__(self, state: State) -> State:
        problem, x = self.problem, self.problem.x
        _, weights, score = problem.mean_model.working(state.eta, problem.rows.y)
        weights, gradient = problem.rows.weighted(weights), linalg.times(x.T, problem.rows.weighted(score))
        self.operator.prepare(problem.mean_model.slope(state.eta), weights)
        squares = linalg.column_squares(x, weights)
        curvature = self._single_systems(squares.copy(), state.b)
        single_steps = gradient / curvature
        among = np.arange(len(gradient))
        if self.componentwise:
            among = contending_columns(problem, state.eta, single_steps, gradient, squares)
        after, share = best_in_range(problem, state, among, lambda part: x.T[part] * single_steps[part, None])
        order = among[np.argsort(after, kind="stable")]
        if self.componentwise:
            columns, inverse, deviance = order[:1], 1 / curvature[order[:1], None], after.min()
            gain = float((inverse * self.operator.block(columns)).sum())
        else:
            columns, inverse, deviance, gain, share = self._best_block(state, order, weights, gradient)
        self.operator.absorb(columns, share * inverse)
        b = state.b.copy()
        b[columns] += share * inverse @ gradient[columns]
        return State(b, problem.rows.shifted(linalg.times(x, b)), float(deviance), state.trace + share * gain)

    def _add_penalty(self, system: Floats, columns: Ints, b: Floats) -> None:
        """Add the matrix that the penalty builds from these columns alone."""
        skip = int(self.is_intercept[columns[0]])
        if len(columns) > skip:
            slopes = columns[skip:]
            self.approximation_for(slopes.astype(np.intp, copy=False).tobytes())(b[slopes]).add_to(system[skip:, skip:])

    def _single_systems(self, diagonal: Floats, b: Floats) -> Floats:
        systems, slopes = diagonal[:, None, None], self.problem.parameters.slopes
        if self.approximate_singles is not None:
            self.approximate_singles(b[slopes, None]).add_to(systems[slopes])
        else:
            for column in np.arange(len(b))[slopes, None]:
                self._add_penalty(systems[column[0]], column, b)
        return diagonal

    def _best_block(
        self, state: State, order: Ints, weights: Floats, gradient: Floats
    ) -> tuple[Ints, Floats, float, float, float]:
        """The set of the best 1, 2, ... columns that has the smallest AIC after its step."""
        problem, operator, size = self.problem, self.operator, self.problem.size
        gram = operator.gram if isinstance(operator, _LeastSquaresOperator) else linalg.gram(problem.x, weights)
        unexplained = operator.block(np.arange(size))
        sides = np.column_stack((gradient, unexplained))
        steps, gains = np.zeros((size, size)), np.full(size, np.inf)
        is_member = np.zeros(size + 1, dtype=bool)
        is_member[0] = True
        for count, column in enumerate(order.tolist()):
            is_member[column + 1] = True
            columns = is_member[1:].nonzero()[0]
            system = gram.take(columns, 0).take(columns, 1)
            self._add_penalty(system, columns, state.b)
            _, solved, info = lapack.dposv(system, sides.take(columns, 0).compress(is_member, 1))
            if not info:
                steps[count, columns], gains[count] = solved[:, 0], sum(solved.diagonal(1).tolist())
        linear, quadratic = 2 * (gains - steps @ gradient), (linalg.product(steps, gram) * steps).sum(axis=1)
        among = contenders(problem, state.eta, linear, quadratic, np.abs(steps) @ problem.largest_entries)
        after, share = best_in_range(problem, state, among, lambda part: linalg.product(steps[part], problem.x.T))
        winner = (after + 2 * share * gains[among]).argmin()
        best = among[winner]
        columns = np.sort(order[: best + 1])
        system = gram[columns[:, None], columns]
        self._add_penalty(system, columns, state.b)
        return columns, lapack.dposv(system, np.eye(best + 1))[1], after[winner], gains[best], share


def gblock_boost(problem: Problem, penalty: BuiltIn, componentwise: bool | None = None) -> MethodResult:
    componentwise = penalty.penalty == "ridge" if componentwise is None else check_flag("componentwise", componentwise)
    if not componentwise:
        check_square_fits(problem, "GBlockBoost")
    return boost(problem, _Stepper(problem, penalty, componentwise))
