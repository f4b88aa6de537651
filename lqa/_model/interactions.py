"""The terms of several predictors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.coded import Part
from lqa._core.types import Floats, Ints
from lqa._model.ranges import Ranges
from lqa._model.terms import Predictor, RatedRow, Term, TermTable, members_of, totals_by_column, with_whole_rows

REFERENCE = "(reference)"  # the name of a level that has no other


@dataclass(frozen=True, eq=False)
class Interaction(Term):
    """It has a coefficient for each combination of its sides' columns."""

    name: str
    labels: tuple[str, ...]  # of its columns
    predictors: tuple[Predictor, ...]  # a matrix does not tell them

    @property
    def sides(self) -> Sequence[Predictor]:
        return self.predictors

    def table(self, coefficients: Floats) -> TermTable:
        codings, nothing = [side.coding for side in self.sides], np.zeros(())
        return TermTable(
            coefficients,
            nothing if any(coding.missing_column == -1 for coding in codings) else None,
            nothing if any(coding.admits_unseen for coding in codings) else None,
        )


class SurfaceTerm(Interaction):
    """A pair whose effect is given in every cell, and is linear between the knots of a number."""

    @cached_property
    def levels(self) -> tuple[str, ...]:
        slow, fast = self.sides
        return tuple(f"{a} × {b}" for a in slow.levels for b in fast.levels)

    def cluster_keys(self, coefficients: Floats) -> Floats:
        return np.arange(1.0, len(coefficients) + 1) * (coefficients != 0)

    def rated(self, clusters: Ints, effects: Floats, totals: Floats, base: int | None) -> Iterator[RatedRow]:
        cells = np.arange(len(effects))
        if not effects.any():
            return iter([RatedRow("any × any", with_whole_rows(totals).sum(axis=0), cells)])
        return map(RatedRow, self.levels, with_whole_rows(totals), cells[:, None])

    def cells(self, values: Floats) -> Floats:
        """A value for each level, as the slower side x the faster."""
        return values.reshape([len(side.levels) for side in self.sides])


@dataclass(frozen=True, eq=False)
class GridTerm(Interaction):
    """A pair of factors. Its first level stands for all cells in which a factor is at its first level."""

    fastest: int  # the columns of the faster side

    @cached_property
    def levels(self) -> tuple[str, ...]:
        return (REFERENCE, *(label.removeprefix(self.name * bool(self.sides)) for label in self.labels))

    def table(self, coefficients: Floats) -> TermTable:
        return super().table(np.insert(coefficients, 0, 0.0, axis=0))

    def cells(self, values: Floats) -> Floats:
        return np.pad(values[1:].reshape(-1, self.fastest), (1, 0), constant_values=values[0])

    def is_unlisted(self, part: Part) -> None:
        return None

    def totals(self, part: Part, by_row: Sequence[Floats], power: int = 1) -> Floats:
        return totals_by_column(part, by_row)

    def rated(self, clusters: Ints, effects: Floats, totals: Floats, base: int | None) -> Iterator[RatedRow]:
        if not self.sides:
            return super().rated(clusters, effects, totals, base)
        down, across = (Ranges(side.levels, in_line=True) for side in self.sides)
        return (
            RatedRow(_as_ranges(members, down, across), totals[members].sum(axis=0), members)
            for members in members_of(clusters)
        )


def _as_ranges(members: Ints, down: Ranges, across: Ranges) -> str:
    """Rows of the grid that hold the same cells are written together."""
    texts = [f"{down.levels[0]} × any; any × {across.levels[0]}"] if members[0] == 0 else []
    rows_of: dict[str, list[int]] = {}
    row, column = np.divmod(members[members > 0] - 1, len(across.levels) - 1)
    for k in np.unique(row):
        rows_of.setdefault(across.text(column[row == k] + 1), []).append(k + 1)
    return "; ".join(texts + [f"{down.text(np.array(rows))} × {cells}" for cells, rows in rows_of.items()])
