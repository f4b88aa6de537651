"""Where the GAM pilot takes each term's smooth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.arrays import check_finite
from lqa._data.columns import Factor
from lqa._formula.frame import ModelFrame
from lqa.smurf._terms import Term


class Places(NamedTuple):
    """A smooth is fitted at `knots`, one for each row by `codes` (-1 for none), and read at `targets`."""

    knots: Floats
    codes: Ints
    targets: Floats


def places_of(
    terms: Sequence[Term],
    values: Sequence[Any],
    names: Sequence[list[str]],
    variables: dict[str, Any],
    frame: ModelFrame,
) -> list[Any]:
    """For each term, the places of its smooth; or just its values, for an ordinary effect."""
    found = []
    for term, value, own_names in zip(terms, values, names, strict=True):
        if term.pen == "2dflasso":
            fine = [variables.get(name.removesuffix(".binned"), variables[name]) for name in own_names]
            found.append(_on_grid(value, [variables[name] for name in own_names], fine) or value)
        else:
            points = _map_points(term.name, value, frame) if term.pen == "ggflasso" else _level_points(term, value)
            found.append(value if points is None else Places(points, value.codes, points))
    return found


def _level_numbers(factor: Factor) -> Floats | None:
    try:
        numbers = np.array([float(level) for level in factor.levels])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _level_points(term: Term, value: Any) -> Floats | None:
    numbers = _level_numbers(value) if isinstance(value, Factor) and term.pen != "gflasso" else None
    return None if numbers is None else numbers[:, None]


def _map_points(name: str, factor: Factor, frame: ModelFrame) -> Floats | None:
    columns = [f"{name}.lat", f"{name}.lon"]
    if frame.table is None or not all(column in frame.table for column in columns):
        return None
    coordinates = np.array([frame.per_row(column, column) for column in columns])
    check_finite(coordinates.T, "data", columns)
    return np.column_stack([np.bincount(factor.codes, side) / factor.counts() for side in coordinates])


def _on_grid(cells: Factor, bins: list[Factor], fine: list[Any]) -> Places | None:
    """The smooth is in the unbinned values, and a cell is read at the medians of its distinct ones."""
    sides, medians = [], []
    for binned, column in zip(bins, fine, strict=True):
        if isinstance(column, Factor):
            numbers = _level_numbers(column)
            if numbers is None:
                return None
            column = column.spread(numbers)
        sides.append(column)
        medians.append([np.median(np.unique(column[binned.codes == code])) for code in range(1, len(binned.levels))])
    inside = cells.codes > 0
    knots, knot = np.unique(np.column_stack(sides)[inside], axis=0, return_inverse=True)
    codes = np.full(len(inside), -1)
    codes[inside] = knot.ravel()
    return Places(knots, codes, np.array([(a, b) for a in medians[0] for b in medians[1]]))
