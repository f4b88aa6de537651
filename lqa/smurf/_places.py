"""Where the GAM pilot takes each term's smooth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.arrays import check_finite
from lqa._data.factors import Factor, read_as_numbers
from lqa._formula.frame import ModelFrame
from lqa._methods.problem import Problem
from lqa.smurf._terms.base import PenalizedTerm
from lqa.smurf._terms.requests import Request


class SmoothKnots(NamedTuple):
    """A smooth is fitted at `knots`, one for each row by `codes`; it is 0 in rows whose code is -1."""

    knots: Floats
    codes: Ints
    column_of_knot: Ints | None = None  # for a 2D term, the cell that each knot lies in


def places_of(problem: Problem, requests: Sequence[Request], frame: ModelFrame) -> list[SmoothKnots | None]:
    """For each term, the places of its smooth; None for an ordinary effect, as of a predictor with gaps."""
    by_name = {variable.name: variable.value for request in requests for variable in request.variables}
    found: list[SmoothKnots | None] = []
    for term, part, request in zip(problem.terms, problem.all_data.x.parts, requests, strict=True):
        names, value = [variable.name for variable in request.variables], request.variables[0].value
        if any(variable.missing_levels for variable in request.variables):
            found.append(None)
        elif term.arity == 2:
            unbinned = [by_name.get(name.removesuffix(".binned"), by_name[name]) for name in names]
            found.append(_on_grid(part.codes, unbinned))
        else:
            points = _map_points(term.name, value, frame) if term.has_graph else _level_points(term, value)
            found.append(None if points is None else SmoothKnots(points, value.codes))
    return found


def _level_points(term: PenalizedTerm, value: Any) -> Floats | None:
    numbers = read_as_numbers(value.levels) if isinstance(value, Factor) and term.has_smooth_pilot else None
    return None if numbers is None else numbers[:, None]


def _map_points(name: str, factor: Factor, frame: ModelFrame) -> Floats | None:
    columns = [f"{name}.lat", f"{name}.lon"]
    if frame.table is None or not all(column in frame.table for column in columns):
        return None
    coordinates = np.array([frame.per_row(column, column) for column in columns])
    check_finite(coordinates.T, "data", columns)
    return np.column_stack([np.bincount(factor.codes, side) / factor.counts for side in coordinates])


def _on_grid(cells: Ints, unbinned: list[Any]) -> SmoothKnots | None:
    """The knots are all distinct pairs of unbinned values, also those at a first level, where the smooth is 0."""
    sides = []
    for column in unbinned:
        if isinstance(column, Factor):
            numbers = read_as_numbers(column.levels)
            if numbers is None:
                return None
            column = column.spread(numbers)
        sides.append(column)
    knots, first, knot = np.unique(np.column_stack(sides), axis=0, return_index=True, return_inverse=True)
    return SmoothKnots(knots, np.where(cells < 0, -1, knot.ravel()), cells[first])
