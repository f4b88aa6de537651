"""R's two-dimensional fused lasso."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.types import Ints
from lqa._formula.coding import Coding
from lqa._model.interactions import REFERENCE
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.fused import Differences
from lqa.smurf._terms.requests import Described, Request, Variable


def _coding(variable: Variable) -> Coding:
    """A missing value has its effect in the main term alone."""
    levels = variable.value.levels
    missing_column = -1 if variable.keeps_missing else None
    return Coding(variable.label, levels[1:], np.arange(len(levels)) - 1, missing_column=missing_column)


@dataclass(frozen=True, eq=False)
class FusedGrid(Differences):
    """The term's levels are the cells. The first stands for all those in which a factor is at its first level."""

    pen, arity = "2dflasso", 2

    shape: tuple[int, ...] = ()  # the fastest side first
    sides: tuple[tuple[str, tuple[str, ...]], ...] = ()  # its predictors and their levels, the slowest first

    @classmethod
    def _of(cls, name: str, labels: Sequence[str], cells: Sequence[str], fast: int) -> "FusedGrid":
        rows = []
        for cell in range(len(labels)):
            if cell < fast or cell % fast == 0:
                rows.append((cell, -1))
            if (cell + 1) % fast:
                rows.append((cell + 1, cell))
            if cell + fast < len(labels):
                rows.append((cell + fast, cell))
        head, tail = np.array(rows, dtype=np.intp).reshape(-1, 2).T
        levels, columns = (REFERENCE, *cells), np.arange(-1, len(cells))
        return cls(name, tuple(labels), levels, columns, head=head, tail=tail, shape=(fast, len(labels) // fast))

    @classmethod
    def name_for(cls, predictors: list[str]) -> str:
        return ".".join(["inter", *predictors])

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        cls.refuse_numbers(request)
        name, (slow, fast) = request.name, map(_coding, request.variables)
        refuse_many_columns(slow.width * fast.width, name)
        cells = [f"{a}.{b}" for a in slow.suffixes for b in fast.suffixes]
        if not cells:
            raise ValueError(f"{name} needs at least two levels of each predictor.")
        sides = tuple((variable.name, variable.value.levels) for variable in request.variables)
        term = cls._of(name, [name + cell for cell in cells], cells, fast.width)
        return replace(term, sides=sides, codings=(fast, slow))

    @classmethod
    def from_matrix(cls, described: Described) -> PenalizedTerm:
        name, labels, sizes = described[:3]
        if len(sizes) != 3 or sizes[0] != sizes[1] * sizes[2]:
            raise ValueError(f"n_par_cov[{name!r}] must be (columns, fastest side, other side), not {sizes}.")
        return cls._of(name, labels, labels, sizes[1])

    @property
    def stated_size(self) -> Any:
        return (self.size, *self.shape)

    @property
    def reference_label(self) -> None:
        return None

    @property
    def factor_levels(self) -> dict[str, tuple[str, ...]]:
        return dict(self.sides)

    @property
    def details_of_indicators(self) -> dict[str, Any]:
        return {"fastest": self.shape[0]}

    def listed(self, rows: Sequence[str]) -> tuple[Sequence[str], Ints]:
        return self.levels[1:], np.arange(self.size)
