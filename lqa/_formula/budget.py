"""What evaluating a formula costs, and the limit on that for a formula from a file.

The evaluator charges every step and every value. A function whose work or result can outgrow its arguments
calls `spend` before it starts.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Prices, in numbers of an array: an item of a Python list, and a value that is written as text.
ITEM, LABEL = 4, 40
_USES = 16


class Cost(NamedTuple):
    steps: int  # operators, calls and names
    columns: float  # numbers for each row of the data, beyond the one that any step may make
    values: float  # numbers that do not grow with the rows


@dataclass
class Budget:
    """A budget without an `allowance` only counts."""

    allowance: Cost | None = None
    rows: int = 0
    steps: int = 0
    columns: float = 0.0
    values: float = 0.0

    @property
    def cost(self) -> Cost:
        return Cost(self.steps, self.columns, self.values)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)

    def meet(self, column: Any) -> None:
        """The caller's data set the number of rows, and a matrix or a categorical pays for a few uses of itself."""
        shape = getattr(column, "shape", None) or np.shape(column) or (1,)
        self.rows = max(self.rows, shape[0])
        self.columns -= _USES * (math.prod(shape[1:]) - 1)
        self.values -= _USES * LABEL * len(getattr(getattr(column, "dtype", None), "categories", ()))

    def step(self) -> None:
        self.steps += 1
        self._check()

    def spend(self, length: float, width: float = 1, price: float = 1) -> None:
        if length == self.rows > 0:
            self.columns += max(width - 1, 0)
        else:
            self.values += length * max(width, 1) * price
        self._check()

    def _check(self) -> None:
        limit = self.allowance
        if limit is None:
            return
        excess = self.values - limit.values + self.rows * (self.columns - limit.columns)
        if self.steps > limit.steps or not excess <= 0:
            raise ValueError(
                "it goes beyond the limit on the memory and work of a saved model. Restore the file, or save the "
                "fit again"
            )


_IN_FORCE: ContextVar[Budget] = ContextVar("budget")


def spend(length: float, width: float = 1, price: float = 1) -> None:
    """Charge for length x width values that are about to be made."""
    _IN_FORCE.get(Budget()).spend(length, width, price)
