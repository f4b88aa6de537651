"""The total effect of a pair of numbers. It is read as a map, where the interaction alone would mislead."""

from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._export.rating.ratings import Rating, TermRating
from lqa._model.interactions import GridTerm, SurfaceTerm
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor


def total_of_pair(rated: TermRating, rating: Rating) -> Floats | None:
    """The cells with both main effects added; None for any other term than a pair of numbers."""
    term = rated.term
    points = [_points(side) for side in term.sides]
    if not isinstance(term, GridTerm | SurfaceTerm) or not points or any(each is None for each in points):
        return None
    mains = {each.term.variable for each in rating.terms if isinstance(each.term, Predictor)}
    if mains.isdisjoint(side.variable for side in term.sides):
        return None
    down, across = (_main_effect(side, at, rating) for side, at in zip(term.sides, points, strict=True))
    return term.cells(rated.table["effect"].to_numpy()) + np.add.outer(down, across)


def _points(side: Predictor) -> Floats | None:
    """A number in each level of a side that has knots or bins, with NaN for the missing values."""
    ends = side.ends if isinstance(side, LevelTerm) else None
    if ends is None:
        return None if side.knots is None else np.append(side.knots, [np.nan] * side.has_missing)
    with np.errstate(invalid="ignore"):
        middles, just_inside = ends.mean(axis=1), np.nextafter(ends, ends[:, ::-1])
    points = np.select([middles == -np.inf, middles == np.inf], [just_inside[:, 1], just_inside[:, 0]], middles)
    return np.append(points, [np.nan] * side.coding.n_apart)


def _main_effect(side: Predictor, at: Any, rating: Rating) -> Floats:
    """The effect of the side's variable alone, as its own panels show it."""
    total = np.zeros(len(at))
    for rated in rating.terms:
        term, effects = rated.term, rated.table["effect"].to_numpy()
        if not isinstance(term, Predictor) or term.variable != side.variable:
            continue
        known, shift = effects[: term.n_known], 0.0
        if isinstance(term, CurveTerm):
            known = np.interp(at, term.knots, known)
        elif isinstance(term, LevelTerm) and (ends := term.ends) is not None:
            known = known[np.argmax((ends[:, 0] <= at[:, None]) & (at[:, None] <= ends[:, 1]), axis=1)]
        elif isinstance(term, NumberTerm) and term.n_known == 1:
            middle = np.nanmedian(at) if rated.moments is None else rated.moments.mean[0]
            known, shift = known * (at - middle), known[0] * (middle - rated.origin)
        else:
            continue
        total += np.where(np.isnan(at), np.nan_to_num(rated.if_missing - shift), known)
    return total
