"""Where a number's knots lie."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import check_count
from lqa._core.types import Floats, Ints
from lqa._formula.coding import Coding
from lqa._formula.functions.bins import break_labels
from lqa.smurf._terms.base import refuse_many_columns
from lqa.smurf._terms.requests import Variable
from lqa.smurf._terms.values import Values

# An inner knot moves to a round number by at most this share of the way to its nearer neighbour.
_ROUNDING = 0.1
# A trend has a heap for at most every so many of its pieces, since each takes up to three more.
_PIECES_PER_HEAP = 8


def _rounded(knots: Floats) -> Floats:
    gaps = np.diff(knots)
    digits = -np.floor(np.log10(2 * _ROUNDING * np.minimum(gaps[:-1], gaps[1:]))).astype(int)
    inner = [round(knot, places) for knot, places in zip(knots[1:-1].tolist(), digits.tolist(), strict=True)]
    return np.array([knots[0], *inner, knots[-1]]) + 0.0


def _by_count(values: Values, count: int) -> Floats:
    """Knots at quantiles that lie closer in the tails, where an effect is the least like that of its neighbours."""
    distinct, counts = values
    if len(distinct) <= count + 1:
        return distinct
    # A value that many rows share needs only one knot.
    masses = np.minimum(counts, counts.sum() / count)
    masses = np.minimum(masses, max(masses.sum() / count, counts.min()))
    shares = (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:-1])) / 2
    inner = np.searchsorted(np.cumsum(masses), shares * masses.sum())
    return _rounded(distinct[np.unique([0, *inner, len(distinct) - 1])])


def values_of(variable: Variable) -> Values:
    numbers, copies = variable.known()
    if numbers.ndim != 1:
        raise ValueError(f"{variable.name!r} has several columns, and knots are for one. Use pen='ridge' or 'lasso'.")
    is_finite = np.isfinite(numbers)
    if not is_finite.any():
        raise ValueError(f"{variable.name!r} has no finite value. Leave it out.")
    return Values.of(numbers[is_finite], None if copies is None else copies[is_finite])


def _knots_of(name: str, values: Values, bins: Any) -> Floats:
    """`bins` is the most pieces, or the inner knots. The outer ones are the ends of the training range."""
    if np.ndim(bins) == 0:
        return _by_count(values, check_count("bins", bins))
    given, (low, high) = np.asarray(bins, dtype=float), values.distinct[[0, -1]]
    if given.ndim > 1 or np.isnan(given).any() or not (given[1:] > given[:-1]).all():
        raise ValueError(f"bins of {name!r} must be a count, or a list of increasing knots.")
    return Values.of(np.array([low, *given[(given > low) & (given < high)], high]), None).distinct


def _at_knots(variable: Variable, knots: Floats) -> Coding:
    refuse_many_columns(len(knots), variable.name)
    largest = np.abs(knots[np.abs(knots) < 1e15]).max(initial=0)
    suffixes = (*break_labels(knots, max(6, len(f"{largest:.0f}"))), *variable.missing_levels)
    return Coding(variable.label, suffixes, knots=knots, missing_column=variable.missing_column_in(len(suffixes)))


class Curve(NamedTuple):
    side: Coding
    special: Ints  # the knots of sentinels, codes and heaps
    detached: Ints  # those of them that lie apart from all other values


def _curve(variable: Variable, bins: Any, most_heaps: int) -> Curve:
    """Each special value has a knot, as have its two neighbours. Heaps at usual codes are beyond `most_heaps`."""
    values = values_of(variable)
    distinct, is_detached = values.distinct, values.is_detached()
    knots = _knots_of(variable.name, values.among(~is_detached), bins)
    is_special = is_detached.copy()
    if not np.isin(distinct[~is_detached], knots).all():
        is_special[~is_detached] = values.among(~is_detached).is_heap(most_heaps)
    is_near = np.convolve(is_special, np.ones(3))[1:-1] > 0
    # A rounded knot between a special value and its neighbour would have no rows.
    piece = np.clip(np.searchsorted(distinct, knots), 1, max(len(distinct) - 1, 1))
    is_idle = np.append(is_special, False)[piece] | is_special[piece - 1]
    knots = np.union1d(knots[~is_idle], distinct[is_near])
    special, detached = (np.searchsorted(knots, distinct[chosen]) for chosen in (is_special, is_detached))
    return Curve(_at_knots(variable, knots), special, detached)


def curve_of(variable: Variable, bins: Any) -> Curve:
    """The curve of a trend: a column for each knot, and then one for the missing values."""
    return _curve(variable, bins, 0 if np.ndim(bins) else check_count("bins", bins) // _PIECES_PER_HEAP)


def side_of(variable: Variable, bins: Any) -> Coding:
    """The coding of a table's side, which may be a factor. A knot costs a row of cells, so a heap must be a code."""
    if variable.is_factor:
        return variable.by_levels(np.arange(len(variable.levels)), admits_unseen=True)
    return _curve(variable, bins, most_heaps=0).side


def ramps(side: Coding, mean: Floats) -> Floats:
    """Column k rises by 1 from knot k - 1 to knot k, and has mean 0 over the known values; so the first is all 0.

    The missing values keep their indicator. `mean` is that of the side's columns.
    """
    count, basis = side.width - side.has_missing_column, np.eye(side.width)
    rises = np.tril(np.ones((count, count)))
    basis[:count, :count] = rises - mean[:count] @ rises / (mean[:count].sum() or 1.0)
    basis[:, 0] = 0
    return basis
