"""The shapes of penalty that `following` knows. Each starts from the L1 norm of its `Line`."""

from typing import Any, NamedTuple

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import concave, lasso
from lqa._solver.kernels.compiled import method
from lqa._solver.kernels.quadratic import Factor, Kinks, Quadratic


@method
def slope(shape: Any, j: int, x: float, l1: float, strength: float) -> Any:
    """Of column j's penalty in |x|."""


@method
def minimize(shape: Any, columns: Ints, strength: float, quadratic: Quadratic, kinks: Kinks, factor: Factor) -> None:
    """The inner solve on the working `columns`."""


class Straight(NamedTuple):
    """The L1 norm itself."""

    releases_idle: bool = True

    def slope(self, j: int, x: float, l1: float, strength: float) -> float:
        return l1

    def minimize(self, columns: Ints, strength: float, quadratic: Quadratic, kinks: Kinks, factor: Factor) -> None:
        lasso.active_set_steps(quadratic, kinks, factor, len(columns))


class Tapered(NamedTuple):
    """`scad` or `mcp` with least squares. `start` and `stop` are those of the strength 1."""

    rate: Floats
    start: float
    stop: float
    working_rate: Floats
    releases_idle: bool = False  # a jump to a lower minimum can only let in a working column

    def slope(self, j: int, x: float, l1: float, strength: float) -> float:
        start = strength * self.start
        return l1 - self.rate[j] * (min(max(abs(x), start), strength * self.stop) - start)

    def minimize(self, columns: Ints, strength: float, quadratic: Quadratic, kinks: Kinks, factor: Factor) -> None:
        for place, j in enumerate(columns):
            self.working_rate[place] = self.rate[j]
        hessian, ridge, gradient, x, slack = quadratic
        taper = concave.Taper(kinks.l1, self.working_rate, strength * self.start, strength * self.stop)
        concave.descend(Quadratic(hessian, ridge, gradient, x[: len(columns)], slack), kinks, taper, factor, True)
