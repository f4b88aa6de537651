"""The GAM pilot: thin plate regression splines (Wood 2003), with smoothness chosen as mgcv does."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy.special import xlogy

from lqa._core import linalg
from lqa._core.coded import CodedMatrix, Part
from lqa._core.types import Floats, Ints
from lqa._data.arrays import check_finite
from lqa._data.factors import Factor, read_as_numbers
from lqa._families.dispersion import is_one_in_r
from lqa._families.irls import Scored, maximum_likelihood
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._formula.frame import ModelFrame
from lqa._methods.problem import Problem
from lqa._solver.designs.choice import whole_design
from lqa._solver.designs.standardized import Standardization
from lqa._solver.designs.tied import TiedDesign
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.requests import Request

_EIGENVALUES = {1: 10, 2: 30}  # by the number of coordinates
_LOG_SMOOTHING_RANGE = (-18.0, 24.0)


class SmoothKnots(NamedTuple):
    """A smooth is fitted at `knots`, one for each row by `codes`; it is 0 in rows whose code is -1."""

    knots: Floats
    codes: Ints
    column_of_knot: Ints | None = None  # for a 2D term, the cell that each knot lies in


def places_of(problem: Problem, requests: Sequence[Request], frame: ModelFrame) -> list[SmoothKnots | None]:
    """The places of each term's smooth; None for an ordinary effect, as of a predictor with missing values."""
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


def _kernel(points: Floats, knots: Floats) -> Floats:
    distance = np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(points.T, knots.T, strict=True)))
    return distance**3 if knots.shape[1] == 1 else xlogy(distance**2, distance)


def _spline(places: SmoothKnots) -> tuple[Floats, Floats]:
    """The basis at the places' knots, its constant last; and the penalty of its curved part."""
    knots = np.unique(places.knots, axis=0)
    values, vectors = dense.eigh(_kernel(knots, knots))
    kept = np.argsort(-np.abs(values))[: _EIGENVALUES[knots.shape[1]]]
    values, vectors, middle = values[kept], vectors[:, kept], knots.mean(axis=0)

    def plane(points: Floats) -> Floats:
        return np.column_stack((points - middle, np.ones(len(points))))

    allowed = dense.null_space(plane(knots).T @ vectors)
    curved = _kernel(places.knots, knots) @ vectors @ allowed
    return np.hstack((curved, plane(places.knots))), (allowed.T * values) @ allowed


class _Effect(NamedTuple):
    part: Part
    basis: Floats  # from the GAM's coefficients to those of `part`
    read: Callable[[Floats], Floats]  # from those of `part` to the term's
    penalty: Floats


def _cell_medians(values: Floats, column_of_knot: Ints, size: int) -> Floats:
    cells = (np.unique(values[column_of_knot == j]) for j in range(size))
    return np.array([np.median(cell) if len(cell) else 0.0 for cell in cells])


def _effect(term: PenalizedTerm, part: Part, place: SmoothKnots | None, rows: Ints) -> _Effect:
    """`part` has the problem's rows, and `rows` are their positions in `place`."""
    basis, penalty, factor = np.eye(max(len(term.levels), term.size)), np.zeros((0, 0)), term.factor_of(part)
    if place is None and (term.arity == 2 or factor is None):
        return _Effect(part, np.eye(term.size), lambda values: values, penalty)
    if place is not None:
        refuse_many_columns(len(place.knots), term.name)
        basis, penalty = _spline(place)
        if place.column_of_knot is not None:
            read = partial(_cell_medians, column_of_knot=place.column_of_knot, size=term.size)
            return _Effect(Part(len(basis), place.codes[rows]), basis, read, penalty)
    assert factor is not None

    def against_reference(values: Floats) -> Floats:
        origin = factor.counts @ values / len(factor) if term.keeps_every_level else values[term.reference]
        return (values - origin)[term.column_of_level >= 0]

    # The intercept takes the place of the last column.
    return _Effect(Part(len(basis), factor.codes), basis[:, :-1], against_reference, penalty)


def gam_pilot(problem: Problem, places: Sequence[SmoothKnots | None], rows: Ints | None) -> Floats:
    """The coefficients on the original scale. `rows` are the problem's among those of `places`."""
    positions = np.arange(len(problem.all_rows)) if rows is None else rows
    weighted, chosen = problem.all_rows.of_positive_weight(positions)
    effects = [_effect(*each, chosen) for each in zip(problem.terms, problem.data.x.parts, places, strict=True)]  # type: ignore[call-arg]
    x = CodedMatrix(tuple(effect.part for effect in effects), len(weighted))
    is_number = np.repeat([part.codes is None for part in x.parts], [part.width for part in x.parts])
    mean = x.sums(weighted.w) / weighted.w.sum() * is_number
    ones = np.ones(len(mean) + 1)
    columns = whole_design(x, Standardization(np.arange(len(mean)), mean, ones[1:], True, ones, ones[1:]))
    design = TiedDesign(columns, dense.block_diag([[1.0]], *(effect.basis for effect in effects)))
    gram = design.gram(weighted.w)
    penalties, start = [], 1
    for effect in effects:
        if effect.penalty.size:
            curved = slice(start, start + len(effect.penalty))
            penalties.append(np.zeros(gram.shape))
            # Scaled so that a smoothing parameter of 1 is about as strong as the data.
            penalties[-1][curved, curved] = effect.penalty * gram[curved, curved].trace() / effect.penalty.trace()
        start += effect.basis.shape[1]

    def fit(log_smoothing: Floats) -> tuple[float, Floats]:
        return _score(design, weighted, problem.family, np.tensordot(np.exp(log_smoothing), penalties, 1))

    with np.errstate(all="ignore"):
        b = design.ties @ fit(_minimize(lambda point: fit(point)[0], len(penalties)))[1]
    by_term = (effect.read(b[problem.parameters.slopes][span]) for effect, span in zip(effects, x.spans, strict=True))
    slopes = np.concatenate([np.zeros(0), *by_term])
    level = np.average(columns.times(b) - problem.data.x @ slopes, weights=weighted.weights)
    return problem.parameters.join(level, slopes)


def _score(design: TiedDesign, rows: Observations, family: FamilyRules, penalty: Floats) -> tuple[float, Floats]:
    """UBRE where the dispersion is known, else GCV; and the coefficients."""
    penalty = penalty * np.ones((design.ties.shape[1],) * 2)
    model = family.mean_model()
    estimate = maximum_likelihood(Scored.on(design, rows), model, epsilon=1e-13, max_steps=100, quadratic=penalty)
    weights = model.working(rows.shifted(design.times(estimate.coefficients)), rows.y)[1]
    gram = design.gram(rows.weighted(weights))
    trace = linalg.solve_semidefinite(gram + penalty, gram).trace()
    if is_one_in_r(family):
        return estimate.deviance + 2 * trace, estimate.coefficients
    return estimate.deviance / max(1 - trace / len(rows), 1e-8) ** 2, estimate.coefficients


def _minimize(score: Callable[[Floats], float], count: int) -> Floats:
    """A coarse search along each axis, since the score can have several dips; then a fine one."""
    from scipy.optimize import minimize

    point = np.zeros(count)
    if not count:
        return point
    for axis in range(count):
        trials = [np.where(np.arange(count) == axis, value, point) for value in np.linspace(*_LOG_SMOOTHING_RANGE, 22)]
        point = min(trials, key=score)
    size = score(point) or 1.0
    options = {"finite_diff_rel_step": 1e-3, "ftol": 1e-14, "gtol": 1e-6}
    bounds = [_LOG_SMOOTHING_RANGE] * count
    return minimize(
        lambda x: 1e3 * score(x) / size, point, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options
    ).x
