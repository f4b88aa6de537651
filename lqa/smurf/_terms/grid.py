"""R's two-dimensional fused lasso."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._formula.coding import Coding
from lqa.smurf._terms.base import Rated, Term, members_of, refuse_many_columns
from lqa.smurf._terms.fused import Differences
from lqa.smurf._terms.ranges import Ranges
from lqa.smurf._terms.requests import Described, Request, Variable


def _coding(variable: Variable) -> Coding:
    """A missing value has its effect in the main term alone."""
    levels = variable.value.levels
    return Coding(variable.label, levels[1:], np.arange(len(levels)) - 1, gap=-1 if variable.keeps_gaps else None)


@dataclass(frozen=True, eq=False)
class Grid(Differences):
    """Its levels are the cells. The first stands for all those in which a factor is at its first level."""

    pen, arity = "2dflasso", 2

    shape: tuple[int, ...] = ()  # the fastest side first
    sides: tuple[tuple[str, tuple[str, ...]], ...] = ()  # its predictors and their levels, the slowest first

    @classmethod
    def _of(cls, name: str, labels: Sequence[str], cells: Sequence[str], fast: int) -> "Grid":
        rows = []
        for cell in range(len(labels)):
            if cell < fast or cell % fast == 0:
                rows.append((cell, -1))
            if (cell + 1) % fast:
                rows.append((cell + 1, cell))
            if cell + fast < len(labels):
                rows.append((cell + fast, cell))
        head, tail = np.array(rows, dtype=np.intp).reshape(-1, 2).T
        levels, columns = ("(reference)", *cells), np.arange(-1, len(cells))
        return cls(name, tuple(labels), levels, columns, head=head, tail=tail, shape=(fast, len(labels) // fast))

    @classmethod
    def name_for(cls, predictors: list[str]) -> str:
        return ".".join(["inter", *predictors])

    @classmethod
    def from_formula(cls, request: Request) -> Term:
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
    def from_matrix(cls, described: Described) -> Term:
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
    def axes(self) -> Sequence[tuple[str, tuple[str, ...]]]:
        return self.sides

    def listed(self) -> tuple[Sequence[str], Ints]:
        return self.levels[1:], np.arange(self.size)

    def rated(self, levels: Sequence[str], clusters: Ints, totals: Floats, effects: Floats) -> Iterator[Rated]:
        if not self.sides:
            return super().rated(levels, clusters, totals, effects)
        return (Rated(self._as_ranges(own), totals[own].sum(axis=0), effects[own[0]]) for own in members_of(clusters))

    def _as_ranges(self, members: Ints) -> str:
        """Rows of the grid that hold the same cells are written together."""
        down, across = (Ranges(levels, in_line=True) for _, levels in self.sides)
        texts = [f"{down.levels[0]} × any; any × {across.levels[0]}"] if members[0] == 0 else []
        rows_of: dict[str, list[int]] = {}
        row, column = np.divmod(members[members > 0] - 1, len(across.levels) - 1)
        for k in np.unique(row):
            rows_of.setdefault(across.text(column[row == k] + 1), []).append(k + 1)
        return "; ".join(texts + [f"{down.text(np.array(rows))} × {cells}" for cells, rows in rows_of.items()])
