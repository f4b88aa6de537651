"""The terms of a model, and the table that each gives of its coefficients. Those of one predictor are here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.coded import Part
from lqa._core.types import Bools, Floats, Ints
from lqa._formula.coding import Coding
from lqa._formula.intervals import Intervals
from lqa._model.ranges import Ranges

# A knot that is off the line through its neighbours by less than this share of the largest effect is no corner.
_STRAIGHT = 1e-14
# A knot is thin if the rows lie this many times as densely elsewhere.
_THIN = 4.0
# So many knots take their shares at once, which bounds the memory.
_BLOCK = 256
# The edges of a number's bands, in standard deviations.
_BAND_EDGES = np.array([-6, *np.linspace(-3, 3, 19), 6])


class TermTable(NamedTuple):
    """An effect of None gives no prediction. For a side of an interaction, each effect is an array over the rest."""

    effects: Floats  # for each of the term's `levels`
    if_missing: Floats | None = None
    if_unseen: Floats | None = None


class RatedRow(NamedTuple):
    """A row of the rating table."""

    levels: str
    totals: Floats
    members: Ints  # the levels that it stands for, which have one effect


class TermMoments(NamedTuple):
    """The means and standard deviations of a term's columns."""

    mean: Floats
    deviation: Floats


class Bands(NamedTuple):
    """Ranges of a number, each row being wholly in one."""

    of_row: Ints
    width: int  # how many there are
    numbers: Floats | float = 0.0  # of each row, if the bands' ends do not tell where their rows lie


class Term:
    """A term's table has a row for each of the `levels`, which are levels, knots, cells or numeric columns."""

    name: str
    is_ordered = False  # whether the order of its levels means something
    has_unlisted_missing = False  # whether a missing value is priced, but has no level

    if TYPE_CHECKING:

        @property
        def levels(self) -> tuple[str, ...]: ...

    @property
    def sides(self) -> Sequence["Predictor"]:
        """The term's predictors, the slowest first."""
        raise NotImplementedError

    def table(self, coefficients: Floats) -> TermTable:
        raise NotImplementedError

    def at_origin(self, coefficients: Floats) -> float:
        """The part of each row's effect that is shown in the base rate."""
        return 0.0

    def cluster_keys(self, coefficients: Floats) -> Floats:
        """Numbers that are equal for the columns of one cluster, and 0 where there is no effect."""
        return coefficients

    def clusters(self, coefficients: Floats) -> Floats:
        """The cluster key of each of the `levels`."""
        return self.table(self.cluster_keys(coefficients)).effects

    def largest(self, exposure: Floats) -> int | None:
        """The level that base="largest" takes, if any."""
        return int(exposure.argmax())

    def rated(self, clusters: Ints, effects: Floats, totals: Floats, base: int | None) -> Iterator[RatedRow]:
        """The rows of the rating table, among them that of the `base`. The arrays have a row for each level."""
        ranges = Ranges(self.levels, self.is_ordered)
        for members in members_of(clusters):
            yield RatedRow(ranges.text(members), totals[members].sum(axis=0), members)

    # The rows of a model matrix, whose `part` has this term's columns

    def is_unlisted(self, part: Part) -> Bools | None:
        """Which rows are in none of the levels, if any can be."""
        return None if part.codes is None else part.codes < 0

    def totals(self, part: Part, by_row: Sequence[Floats], power: int = 1) -> Floats:
        """Each of `by_row`, summed for each level. A row that is shared counts by this power of its share."""
        return np.array([part.sums(values, power) for values in by_row])

    def bands(self, part: Part, moments: TermMoments) -> Bands | None:
        """A term of one number also has totals by its ranges."""
        return None


@dataclass(frozen=True, eq=False)
class Predictor(Term):
    """A term of one variable, or a side of an interaction. Its last levels may be for unseen and missing values."""

    name: str
    levels: tuple[str, ...]
    coding: Coding
    variable: str = field(default="", kw_only=True)  # its name, unless a tariff has several tables of that variable

    @property
    def sides(self) -> Sequence["Predictor"]:
        return (self,)

    @property
    def has_missing(self) -> bool:
        return self.coding.has_missing_column

    @property
    def has_unlisted_missing(self) -> bool:  # type: ignore[override]
        return self.coding.missing_column == -1

    @property
    def n_known(self) -> int:
        return len(self.levels) - self.coding.n_apart

    @property
    def knots(self) -> Floats | None:
        return self.coding.knots

    def _if_missing(self, coefficients: Floats) -> Floats | None:
        column = self.coding.missing_column
        return None if column is None else with_zeros(coefficients)[column]


@dataclass(frozen=True, eq=False)
class NumberTerm(Predictor):
    """One numeric column or a block. Its effects are for each unit, and that of a missing value is against the mean."""

    is_of_formula: bool = True  # or else the user has made its columns
    origin: float = 0.0  # where a rebased tariff shows its effect as 0

    def at_origin(self, coefficients: Floats) -> float:
        return self.origin and self.origin * float(coefficients[: self.n_known].sum())

    def table(self, coefficients: Floats) -> TermTable:
        fill, count = self.coding.fill, self.n_known
        if fill is None:
            return TermTable(coefficients)
        return TermTable(coefficients, np.tensordot(fill, coefficients[:count], 1) + coefficients[count:].sum(axis=0))

    def clusters(self, coefficients: Floats) -> Floats:
        return np.arange(1.0, len(self.levels) + 1)

    def largest(self, exposure: Floats) -> None:
        return None

    def totals(self, part: Part, by_row: Sequence[Floats], power: int = 1) -> Floats:
        totals = np.array([np.full(len(self.levels), values.sum()) for values in by_row])
        if not self.has_missing:
            return totals
        of_missing = np.array([part.sums(values)[-1] for values in by_row])
        return np.column_stack((totals[:, :-1] - of_missing[:, None], of_missing))

    def bands(self, part: Part, moments: TermMoments) -> Bands | None:
        """They go by the distance from the mean, which needs no other pass over the rows. Missing values are last."""
        if part.values is None or self.n_known != 1:
            return None
        numbers, last = part.values[:, 0], len(_BAND_EDGES) + 1
        of_row = np.searchsorted(moments.mean[0] + moments.deviation[0] * _BAND_EDGES, numbers)
        return Bands(np.where(part.values[:, 1] > 0, last, of_row) if self.has_missing else of_row, last + 1, numbers)


@dataclass(frozen=True, eq=False)
class LevelTerm(Predictor):
    """A factor. Its levels are bins if it has `intervals`."""

    intervals: Intervals | None = None
    is_ordered: bool = False

    @property
    def ends(self) -> Floats | None:
        """The ends of its bins, as levels x (from, to)."""
        if self.intervals is None:
            return None
        place = {label: k for k, label in enumerate(self.intervals.labels)}
        position = np.array([place[level] for level in self.levels[: self.n_known]], dtype=int)
        return np.column_stack((self.intervals.edges[position], self.intervals.edges[position + 1]))

    @cached_property
    def columns(self) -> Ints:
        """The column of each level, or -1."""
        coding = self.coding
        assert coding.column_of_level is not None
        return np.append(coding.column_of_level, np.arange(coding.width - coding.n_apart, coding.width))

    def table(self, coefficients: Floats) -> TermTable:
        if self.coding.contrasts is not None:
            return TermTable(np.array([np.tensordot(row, coefficients, 1) for row in self.coding.contrasts]))
        padded = with_zeros(coefficients)
        if_unseen = padded[self.coding.unseen_column] if self.coding.admits_unseen else None
        return TermTable(padded[self.columns], self._if_missing(coefficients), if_unseen)

    def is_unlisted(self, part: Part) -> Bools | None:
        return None if (self.columns < 0).any() else super().is_unlisted(part)

    def totals(self, part: Part, by_row: Sequence[Floats], power: int = 1) -> Floats:
        return totals_by_column(part, by_row)[:, self.columns + 1]


@dataclass(frozen=True, eq=False)
class CurveTerm(Predictor):
    """A number whose effect is given at its knots, and is linear between them."""

    special: Sequence[int] = ()  # the knots of sentinels, codes and heaps
    detached: Sequence[int] = ()  # those of them that lie apart from all other values

    @property
    def knots(self) -> Floats:
        assert self.coding.knots is not None
        return self.coding.knots

    def table(self, coefficients: Floats) -> TermTable:
        return TermTable(coefficients, self._if_missing(coefficients))

    def corners(self, effects: Floats) -> list[int]:
        """The knots at the ends, and those where the slope changes."""
        knots, effects = self.knots, effects[: self.n_known]
        corners, tolerance = [0], _STRAIGHT * len(knots) * np.abs(effects).max(initial=0)
        for end in range(2, len(knots)):
            start = corners[-1]
            shares = (knots[start:end] - knots[start]) / (knots[end] - knots[start])
            line = effects[start] + np.multiply.outer(shares, effects[end] - effects[start])
            if np.abs(line - effects[start:end]).max(initial=0) > tolerance:
                corners.append(end - 1)
        return [*corners, len(knots) - 1] if len(knots) > 1 else corners

    def cluster_keys(self, coefficients: Floats) -> Floats:
        """A knot is in the straight piece that starts at it, and the last knot in the last piece."""
        count = self.n_known
        is_special = np.isin(np.arange(count), self.special)
        # Equal slopes make no straight line across a jump to a special value, unless they are 0.
        jumps = np.flatnonzero((is_special[:-1] | is_special[1:]) & (np.diff(coefficients[:count]) != 0))
        starts = np.unique([*self.corners(coefficients), *jumps, *(jumps + 1)])[:-1]
        pieces = np.searchsorted(starts, np.arange(count), "right") * coefficients[:count].any()
        return np.append(pieces, (count + 1.0) * (coefficients[count:] != 0))

    def piece_ends(self, clusters: Ints) -> Ints:
        """The knots at which the clusters start, and the last."""
        return np.union1d([0, self.n_known - 1], np.flatnonzero(np.diff(clusters[: self.n_known])) + 1)

    def largest(self, exposure: Floats) -> int:
        return int(exposure[: self.n_known].argmax())

    def rated(self, clusters: Ints, effects: Floats, totals: Floats, base: int | None) -> Iterator[RatedRow]:
        count = self.n_known
        corners = np.union1d(self.piece_ends(clusters), base or 0)
        shown, of_knots = _shared_totals(self.knots, corners, totals[:count])
        names = [self.levels[k] for k in shown.tolist()]
        members = list(shown[:, None])
        if count > 1 and not effects[:count].any():
            names, members = [f"{names[0]} to {names[-1]}"], [np.arange(count)]
            of_knots = np.ones((1, count)) @ totals[:count]
        totals = with_whole_rows(np.vstack((of_knots, totals[count:])))
        members += list(np.arange(count, len(effects))[:, None])
        return map(RatedRow, [*names, *self.levels[count:]], totals, members)

    def bands(self, part: Part, moments: TermMoments) -> Bands:
        """They reach up to each knot, beyond the last, and then over the missing values."""
        assert part.codes is not None and part.values is not None
        column = part.codes.astype(np.intp) + (part.values[:, 1:] > 0).sum(axis=1)
        return Bands(column + (column >= self.n_known), len(self.levels) + 1)


def _shared_totals(knots: Floats, corners: Ints, totals: Floats) -> tuple[Ints, Floats]:
    """The knots that a table shows, and their shares in the `totals` of every knot, of which the first count rows.

    A share goes by nearness, but a thin knot's shrinks with its density. Where both ends of a piece are thin, its
    densest knot is shown too.
    """
    if len(knots) == 1:
        return corners, totals
    density = totals[:, 0] / np.convolve(np.diff(knots), [1, 1])
    pieces = list(zip(corners[:-1], corners[1:], strict=True))
    peaks = [start + density[start : end + 1].argmax() for start, end in pieces]
    is_between = [density[peak] > _THIN * density[[*piece]].max() for peak, piece in zip(peaks, pieces, strict=True)]
    shown = np.union1d(corners, np.compress(is_between, peaks))
    by_density = np.clip(_THIN * density[shown, None] / (density.max() or 1.0), 1e-12, 1)

    def shares(block: Ints) -> Floats:
        nearness = [np.interp(knots, knots[shown], np.arange(len(shown)) == k) for k in block]
        return np.array(nearness) * by_density[block]

    blocks = np.array_split(np.arange(len(shown)), -(-len(shown) // _BLOCK))
    whole = sum(shares(block).sum(axis=0) for block in blocks)
    return shown, np.vstack([shares(block) / whole @ totals for block in blocks])


def with_zeros(coefficients: Floats) -> Floats:
    """The column -1 is added, which has no effect."""
    return np.concatenate((coefficients, np.zeros((1, *coefficients.shape[1:]))))


def totals_by_column(part: Part, by_row: Sequence[Floats]) -> Floats:
    """Each of `by_row`, summed for the rows that have no indicator, and then for those of each."""
    assert part.codes is not None
    columns = part.codes.astype(np.intp) + 1
    return np.array([np.bincount(columns, values, part.width + 1) for values in by_row])


def members_of(clusters: Ints) -> list[Ints]:
    order = np.argsort(clusters, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1) if len(order) else []


def with_whole_rows(totals: Floats) -> Floats:
    """The first of the totals counts shares of rows. They are rounded so that their sum stays."""
    return np.column_stack((np.diff(np.cumsum(totals[:, 0]).round(), prepend=0), totals[:, 1:]))
