"""The objectives that kernels can evaluate: a loss on dense columns, rows in parts, or a Gram matrix.

`columns` are the working ones, numbered as the solver numbers its coefficients. A method that returns nothing does
nothing, unless the objective defines it.
"""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas, factors, losses, screening
from lqa._solver.kernels.blas import AS_IS, TRANSPOSED
from lqa._solver.kernels.callbacks import Call, call_back
from lqa._solver.kernels.compiled import helper, method, scalar
from lqa._solver.kernels.factors import Centring
from lqa._solver.kernels.quadratic import Cholesky, Subproblem, scale_coefficient
from lqa._solver.kernels.screening import Screen, StridedColumns

# The Hessian is formed from this many weighted columns at a time. More make a faster product, and waste more of it.
_BLOCK = 24
# A new Hessian of dense columns costs about one step, with its factor, for each this many of them.
_COLUMNS_PER_STEP = 12
# With rows in parts, its factor costs a step whenever the cube of their number is this many times the rows.
_CUBE_PER_ROW = 600
# A column of an old Hessian is scaled when the root of its curvature has changed by this share.
_LEAST_DRIFT = 0.005


@method
def load(objective: Any, columns: Ints, start: int) -> None:
    """The working columns from `start` on are new."""


@method
def evaluate(objective: Any, columns: Ints, b: Floats, gradient: Floats) -> Any:
    """Write the loss's gradient at b. Returns false if that cannot be done."""


@method
def value_at(objective: Any, b: Floats, gradient: Floats) -> Any:
    """Half the deviance at the last evaluation."""


@method
def fix_curvature(objective: Any) -> None:
    """From now on, the Hessian is that at the last evaluation."""


@method
def fill_hessian(objective: Any, columns: Ints, start: int, hessian: Floats) -> None:
    """Write its rows and columns from `start` on."""


@method
def track_curvature(objective: Any, columns: Ints, quadratic: Subproblem, factor: Cholesky) -> None:
    """Bring an old Hessian and its factor nearer to the last evaluation, if that takes no pass over the rows."""


@method
def cost_in_steps(objective: Any, count: int) -> Any:
    """The cost of a new Hessian of this many working columns."""


@method
def find_violators(objective: Any, limits: Floats, found: Ints, gradients: Floats) -> Any:
    """List the columns whose gradient exceeds its limit in size, with that gradient. Returns their number."""


@helper
def _products(rows: Floats, count: int, store: Floats, used: int, out: Floats) -> None:
    """out = rows[:count] @ store[:used].T."""
    n = store.shape[1]
    if count == 1:
        blas.dgemv(TRANSPOSED, n, used, 1.0, store, n, rows, 1, 0.0, out, 1)
    else:
        blas.dgemm(TRANSPOSED, AS_IS, used, count, n, 1.0, store, n, rows, n, 0.0, out, out.shape[1])


class DenseObjective(NamedTuple):
    """Coefficient k·width + j is that of column j in the linear predictor k. Predictors share the column's copy."""

    loss: Any
    source: StridedColumns
    screen: Screen
    store: Floats  # a row for each column in use
    slot_of_column: Ints  # its row there, or -1
    used: Ints  # used[0] rows of the store are filled
    slot: Ints  # of each working coefficient
    predictor: Ints
    eta: Floats
    score: Floats
    weighted: Floats
    by_slot: Floats

    @classmethod
    def of(cls, loss: Any, source: StridedColumns, shape: tuple[int, int], capacity: int) -> "DenseObjective":
        """`shape` is that of η."""
        (predictors, n), width = shape, len(source.starts)
        slots, block = min(capacity, width), predictors * max(1, min(_BLOCK, width // 2) // predictors)
        store = np.empty((slots, n)), np.empty(width, dtype=np.intp), np.zeros(1, dtype=np.intp)
        scratch = *np.empty((2, *shape)), np.empty((block, n)), np.empty((block, slots))
        places = np.empty((2, capacity), dtype=np.intp)
        return cls(loss, source, Screen.of(source, n, predictors), *store, *places, *scratch)

    def load(self, columns: Ints, start: int) -> None:
        slot_of_column, used, width = self.slot_of_column, self.used, len(self.slot_of_column)
        if not start:
            used[0] = 0
            for j in range(width):
                slot_of_column[j] = -1
        for place in range(start, len(columns)):
            self.predictor[place], j = divmod(columns[place], width)
            if slot_of_column[j] < 0:
                slot_of_column[j] = used[0]
                screening.write_column(self.source, j, self.store[used[0]])
                used[0] += 1
            self.slot[place] = slot_of_column[j]

    def evaluate(self, columns: Ints, b: Floats, gradient: Floats) -> bool:
        (predictors, n), store, used, by_slot = self.eta.shape, self.store, self.used[0], self.by_slot
        for k in range(predictors):
            blas.clear(by_slot[k], used)
        for place in range(len(columns)):
            by_slot[self.predictor[place], self.slot[place]] = b[place]
        if predictors == 1:
            blas.dgemv(AS_IS, n, used, 1.0, store, n, by_slot, 1, 0.0, self.eta, 1)
        else:
            blas.dgemm(AS_IS, AS_IS, n, predictors, used, 1.0, store, n, by_slot, len(store), 0.0, self.eta, n)
        is_in_range = losses.score_rows(self.loss, self.eta, self.score)
        _products(self.score, predictors, store, used, by_slot)
        for place in range(len(columns)):
            gradient[place] = -by_slot[self.predictor[place], self.slot[place]]
        return is_in_range

    def value_at(self, b: Floats, gradient: Floats) -> float:
        return losses.value_at(self.loss, self.eta, self.score)

    def fix_curvature(self) -> None:
        losses.fix_curvature(self.loss)

    def fill_hessian(self, columns: Ints, start: int, hessian: Floats) -> None:
        predictors, slot, predictor = len(self.eta), self.slot, self.predictor
        block = len(self.weighted) // predictors
        for first in range(start, len(columns), block):
            stop, needed = min(first + block, len(columns)), 0
            for place in range(first, stop):
                out = self.weighted[(place - first) * predictors : (place - first + 1) * predictors]
                losses.hessian_times(self.loss, predictor[place], self.store[slot[place]], out)
            for place in range(stop):
                needed = max(needed, slot[place] + 1)
            _products(self.weighted, (stop - first) * predictors, self.store, needed, self.by_slot)
            for place in range(first, stop):
                for other in range(place + 1):
                    entry = self.by_slot[(place - first) * predictors + predictor[other], slot[other]]
                    hessian[place, other] = hessian[other, place] = entry

    def cost_in_steps(self, count: int) -> float:
        return count / _COLUMNS_PER_STEP

    def find_violators(self, limits: Floats, found: Ints, gradients: Floats) -> int:
        width, count = len(self.slot_of_column), 0
        for k in range(len(self.eta)):
            some_limits = limits[k * width : (k + 1) * width]
            steep = screening.refine_products(self.source, self.screen, k, self.score[k], some_limits, found[count:])
            for place in range(count, count + steep):
                gradients[place] = -self.screen.products[k, found[place]]
                found[place] += k * width
            count += steep
        return count


def factor_cost(count: int, n_rows: int) -> float:
    """The cost of the Cholesky factor of so many columns, in passes over rows in parts."""
    return min(count * count * count / (_CUBE_PER_ROW * n_rows), count / _COLUMNS_PER_STEP)


_factor_cost = helper(factor_cost)


class PartedForm(NamedTuple):
    """Rows in parts, which Python sums: they may be on other threads, or on other machines.

    It is called back with whether a Gram matrix is wanted, reads `raw_b`, and writes the fields of its `RawSums`.
    """

    call: Call
    centring: Centring
    rescaled: Centring  # that of the Hessian, whose scales follow the curvature
    spare: int
    passes_per_gram: float
    n_rows: int
    raw_b: Floats
    value: Floats
    scores: Floats
    weights: Floats
    products: Floats
    counts: Floats  # for the indicators of a Poisson model, weights plus scores; else NaN

    @classmethod
    def of(cls, centring: Centring, spare: int, size: int, passes_per_gram: float, n_rows: int) -> "PartedForm":
        """`size` counts the raw columns. The `call` is still to be set."""
        sums = np.zeros(1), np.zeros(size + 1), np.zeros(size + 1), np.zeros((size, size))
        call, rescaled = Call(0, np.zeros(1, dtype=np.intp)), centring._replace(scale=centring.scale.copy())
        raw_b, counts = np.zeros(size + 1), np.full(size + 1, np.nan)
        return cls(call, centring, rescaled, spare, passes_per_gram, n_rows, raw_b, *sums, counts)

    def evaluate(self, columns: Ints, b: Floats, gradient: Floats) -> bool:
        (raw, shift, scale), raw_b = self.centring, self.raw_b
        blas.clear(raw_b, len(raw_b))
        for place, j in enumerate(columns):
            raw_b[raw[j]] = b[place] * scale[j]
            raw_b[-1] -= b[place] * scale[j] * shift[j]
        raw_b[self.spare] = 0
        is_answered = call_back(self.call, False)
        for place, j in enumerate(columns):
            gradient[place] = _gradient(self.centring, self.scores, j)
        return is_answered and self.value[0] < np.inf

    def value_at(self, b: Floats, gradient: Floats) -> float:
        return self.value[0]

    def fix_curvature(self) -> None:
        call_back(self.call, True)
        blas.copy(self.rescaled.scale, self.centring.scale, len(self.centring.scale))

    def fill_hessian(self, columns: Ints, start: int, hessian: Floats) -> None:
        for place in range(start, len(columns)):
            factors.write_centred(self.products, self.weights, self.rescaled, columns, place, hessian[place])
            blas.dcopy(start, hessian[place], 1, hessian[0, place:], hessian.shape[1])

    def track_curvature(self, columns: Ints, quadratic: Subproblem, factor: Cholesky) -> None:
        """A Poisson level's curvature is its count less its score. That of a rare one changes fast along a path."""
        raw, scale, current = self.centring.raw, self.centring.scale, self.rescaled.scale
        for place, j in enumerate(columns):
            wanted = scale[j] * np.sqrt((self.counts[raw[j]] - self.scores[raw[j]]) / self.weights[raw[j]])
            if abs(wanted / current[j] - 1) > _LEAST_DRIFT and 0 < wanted < np.inf:
                scale_coefficient(quadratic, factor, len(columns), place, wanted / current[j])
                current[j] = wanted

    def cost_in_steps(self, count: int) -> float:
        return self.passes_per_gram + _factor_cost(count, self.n_rows)

    def find_violators(self, limits: Floats, found: Ints, gradients: Floats) -> int:
        count = 0
        for j in range(len(limits)):
            found[count], gradients[count] = j, _gradient(self.centring, self.scores, j)
            count += not abs(gradients[count]) <= limits[j]
        return count


@scalar
def _gradient(centring: Centring, sums: Floats, j: int) -> float:
    return (centring.shift[j] * sums[-1] - sums[centring.raw[j]]) * centring.scale[j]


class GramForm(NamedTuple):
    """½(v'·gram·v + total) - moment·v, where v is b less `level` in its first entry. Every column is working."""

    gram: Floats
    moment: Floats
    level: float
    total: float
    shifted: Floats

    def evaluate(self, columns: Ints, b: Floats, gradient: Floats) -> bool:
        size = len(self.moment)
        blas.copy(self.shifted, b, size)
        self.shifted[0] -= self.level
        blas.clear(gradient, size)
        blas.add_multiple(gradient, -1.0, self.moment, size)
        non_zero = 0
        for j in range(size):
            non_zero += self.shifted[j] != 0
        if 2 * non_zero > size:
            # One triangle is then less to read than their rows.
            blas.dsymv(blas.LOWER, size, 1.0, self.gram, size, self.shifted, 1, 1.0, gradient, 1)
            return True
        for j in range(size):
            if self.shifted[j] != 0:
                blas.add_multiple(gradient, self.shifted[j], self.gram[j], size)
        return True

    def value_at(self, b: Floats, gradient: Floats) -> float:
        size = len(self.moment)
        twice = self.total + blas.dot(self.shifted, gradient, size) - blas.dot(self.shifted, self.moment, size)
        return 0.0 if twice < 0 else twice / 2

    def cost_in_steps(self, count: int) -> float:
        return np.inf

    def find_violators(self, limits: Floats, found: Ints, gradients: Floats) -> int:
        return 0
