"""A GLM as a sum over parts of the rows. Each pass gives the sums of all columns, working or not."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial

import numpy as np

from lqa._core.threads import one_blas_thread
from lqa._core.types import Floats, Ints
from lqa._solver.constants import POISSON
from lqa._solver.designs.standardized import Standardization
from lqa._solver.kernels.callbacks import Callback
from lqa._solver.kernels.objectives import PartedForm, factor_cost
from lqa._solver.loss import Loss, Rule
from lqa._solver.objective import CompiledObjective, Objective, Point, Totals
from lqa._solver.packed import LEAST_ROWS, RawSums
from lqa._solver.row_sums import RowSums

# In additions to a table: the time of an inner solve that is not direct, and of finishing one entry of a Gram matrix.
_TIME_OF_SOLVE, _TIME_OF_ENTRY = 7e5, 2

# The sums with a rule's weights. Their pass over the rows is made once, when they are first needed.
_Curvature = Callable[[], RawSums]


class PartedObjective(Objective):
    """A point's state is its raw coefficients, and the gradient of all columns."""

    def __init__(self, rows: RowSums, loss: Loss, how: Standardization, is_all_working: bool) -> None:
        super().__init__(loss, len(loss.rows), how.norms, np.arange(int(how.intercept)), is_all_working)
        assert loss.rules is not None
        self.rows, self.rules, self.centring = rows, loss.rules, rows.raw.centring(how)
        self.active: Ints = np.arange(len(how.norms) if is_all_working else 0)

    @property
    def count(self) -> int:
        return len(self.active)

    def extend(self, columns: Ints) -> None:
        if not self.is_all_working:
            self.active = np.concatenate((self.active, columns))

    def retain(self, kept: Ints) -> None:
        self.active = self.active[kept]

    def _raw(self, b: Floats) -> Floats:
        return self.rows.raw.coefficients(self.centring, self.active, b)

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        raw_b = self._raw(b)
        sums = self.rows.sums(self.rules.loss, raw_b, False)
        gradient = -sums.centred_scores(self.centring)
        return Point(sums.value, gradient[self.active], (raw_b, gradient))

    def widened(self, point: Point) -> Point:
        return point._replace(gradient=point.state[1][self.active])

    def gradient_of_all(self, point: Point, limits: Floats | None = None) -> Floats:
        return point.state[1].copy()

    def curvature(self, point: Point) -> _Curvature:
        return cache(partial(self.rows.sums, self.rules.loss, point.state[0], True))

    def information(self, point: Point) -> _Curvature:
        return cache(partial(self.rows.sums, self.rules.information, point.state[0], True))

    def hessian(self, curvature: _Curvature, start: int = 0) -> Floats:
        return curvature().centred_gram(self.centring, self.active, start)

    def prior_gram(self) -> Floats:
        return self.totals(self.rules.prior, np.zeros(self.count)).gram()

    def cost_in_steps(self, is_direct: bool) -> float:
        plain, with_gram = self.rows.row_times
        if is_direct:
            return with_gram / plain + factor_cost(self.count, self.n_rows)
        gram = self.n_rows * with_gram + _TIME_OF_ENTRY * self.rows.raw.size**2
        return gram / (self.n_rows * plain + _TIME_OF_SOLVE)

    def totals(self, rule: Rule, b: Floats, with_gram: bool = True) -> Totals:
        sums, active = self.rows.sums(rule, self._raw(b), with_gram), self.active
        scores = sums.centred_scores(self.centring)[active]
        return Totals(sums.value, scores, lambda: sums.centred_gram(self.centring, active, 0))

    def extent(self, b: Floats) -> tuple[float, float]:
        return self.rows.extent(self._raw(b))

    def may_be_separated(self, point: Point) -> bool:
        return self.rows.sums(self.rules.saturation, point.state[0], False).value > 0

    def compiled(self, capacity: int) -> CompiledObjective | None:
        if self.rules.loss.kind is None:
            return None
        costs = self.rows.row_times.with_gram / self.rows.row_times.plain, self.n_rows
        form = PartedForm.of(self.centring, self.rows.raw.spare, self.rows.raw.size, *costs)

        def answer(with_gram: bool) -> None:
            sums = self.rows.sums(self.rules.loss, form.raw_b, with_gram)
            if with_gram:
                form.weights[:], form.products[:] = sums.weights, sums.products
                if self.rules.loss.kind == POISSON:
                    is_indicator = np.isclose(sums.products.diagonal(), sums.weights[:-1], rtol=1e-10, atol=0)
                    form.counts[:-1] = np.where(is_indicator, (sums.weights + sums.scores)[:-1], np.nan)
            else:
                form.value[0], form.scores[:] = sums.value, sums.scores

        callback = Callback(answer)
        return CompiledObjective(form._replace(call=callback.call), callback.raise_any)

    def in_use(self) -> AbstractContextManager[None]:
        # BLAS's threads would spin on the cores that the parts need.
        return one_blas_thread() if self.n_rows > LEAST_ROWS else nullcontext()
