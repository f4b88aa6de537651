"""Where a number's knots lie, and what the terms with knots share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.coded import Part
from lqa._core.messages import check_count
from lqa._core.types import Floats, Ints
from lqa._formula.coding import Coding
from lqa._formula.functions.bins import break_labels
from lqa.smurf._terms.base import Term, refuse_many_columns
from lqa.smurf._terms.requests import Variable

# An inner knot moves to a round number by at most this share of the way to its nearer neighbour.
_ROUNDING = 0.1
# Knots nearer than this share of their size differ by round-off only.
_SAME = 1e-12


def _rounded(knots: Floats) -> Floats:
    gaps = np.diff(knots)
    digits = -np.floor(np.log10(2 * _ROUNDING * np.minimum(gaps[:-1], gaps[1:]))).astype(int)
    inner = [round(knot, own) for knot, own in zip(knots[1:-1].tolist(), digits.tolist(), strict=True)]
    return np.array([knots[0], *inner, knots[-1]]) + 0.0


def _by_count(values: Floats, count: int) -> Floats:
    """At quantiles that lie closer in the tails, where an effect is the least like that of its neighbours."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= count + 1:
        return distinct
    # A value that many rows share needs only one knot.
    masses = np.minimum(counts, len(values) / count)
    masses = np.minimum(masses, max(masses.sum() / count, 1))
    shares = (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:-1])) / 2
    inner = np.searchsorted(np.cumsum(masses), shares * masses.sum())
    return _rounded(distinct[np.unique([0, *inner, len(distinct) - 1])])


def knots_of(variable: Variable, bins: Any) -> Floats:
    """`bins` is the most pieces, or the inner knots. The outer ones are the ends of the training range."""
    values = variable.known()
    if values.ndim != 1:
        raise ValueError(f"{variable.name!r} has several columns, and knots are for one. Use pen='ridge' or 'lasso'.")
    values = values[np.isfinite(values)]
    if not len(values):
        raise ValueError(f"{variable.name!r} has no finite value. Leave it out.")
    if np.ndim(bins) == 0:
        knots = _by_count(values, check_count("bins", bins))
    else:
        given, low, high = np.asarray(bins, dtype=float), values.min(), values.max()
        if given.ndim > 1 or np.isnan(given).any() or not (given[1:] > given[:-1]).all():
            raise ValueError(f"bins of {variable.name!r} must be a count, or a list of increasing knots.")
        knots = np.unique([low, *given[(given > low) & (given < high)], high])
    refuse_many_columns(len(knots), variable.name)
    return knots[np.append(True, np.diff(knots) > _SAME * np.abs(knots[1:]))]


def side_of(variable: Variable, bins: Any) -> Coding:
    """A column for each knot or level, and then one for the missing values."""
    if variable.is_factor:
        return variable.by_levels(np.arange(len(variable.levels)), admits_unseen=True)
    knots = knots_of(variable, bins)
    suffixes = (*break_labels(knots, max(6, min(len(f"{np.abs(knots).max():.0f}"), 15))), *variable.gap_names)
    return Coding(variable.label, suffixes, knots=knots, gap=variable.gap_in(len(suffixes)))


def ramps(side: Coding, mean: Floats) -> Floats:
    """Column k rises by 1 from knot k - 1 to knot k, and has mean 0 over the known values; so the first is all 0.

    The missing values keep their indicator. `mean` is that of the side's columns.
    """
    count, basis = side.width - side.has_gap_column, np.eye(side.width)
    rises = np.tril(np.ones((count, count)))
    basis[:count, :count] = rises - mean[:count] @ rises / (mean[:count].sum() or 1.0)
    basis[:, 0] = 0
    return basis


@dataclass(frozen=True, eq=False)
class Interpolated(Term):
    """Its coefficients are its effects at some points. A row between them is shared among the nearest."""

    is_in_r, has_knots = False, True

    points: tuple[str, ...] = ()

    def listed(self) -> tuple[Sequence[str], Ints]:
        return self.points, np.arange(self.size)

    def tabulated(self, has_codes: bool) -> tuple[Sequence[str], Ints]:
        return self.listed()

    def totals(self, part: Part, by_row: Sequence[Floats]) -> Floats:
        return np.array([part.sums(values) for values in by_row])

    def variances(self, part: Part, by_row: Sequence[Floats]) -> Floats:
        return np.array([part.sums(values, 2) for values in by_row])


def with_whole_rows(totals: Floats) -> Floats:
    """The first of the totals counts shares of rows. They are rounded so that their sum stays."""
    return np.column_stack((np.diff(np.cumsum(totals[:, 0]).round(), prepend=0), totals[:, 1:]))
