"""The GAM pilot: thin plate regression splines (Wood 2003), with smoothness chosen as mgcv does."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy.special import xlogy

from lqa._core import linalg
from lqa._core.coded import CodedMatrix, Part
from lqa._core.types import Floats, Ints
from lqa._families.dispersion import is_one_in_r
from lqa._families.irls import Scored, maximum_likelihood
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._methods.problem import Problem
from lqa._solver.designs.choice import whole_design
from lqa._solver.designs.standardized import Standardization
from lqa._solver.designs.tied import TiedDesign
from lqa.smurf._places import SmoothKnots
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns

_EIGENVALUES = {1: 10, 2: 30}  # by the number of coordinates
_LOG_SMOOTHING_RANGE = (-18.0, 24.0)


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
    return np.hstack((_kernel(places.knots, knots) @ vectors @ allowed, plane(places.knots))), (
        allowed.T * values
    ) @ allowed


class _Effect(NamedTuple):
    part: Part
    basis: Floats  # from the GAM's coefficients to those of `part`
    read: Callable[[Floats], Floats]  # from those of `part` to the term's
    penalty: Floats


def _cell_medians(values: Floats, column_of_knot: Ints, size: int) -> Floats:
    return np.array(
        [np.median(own) if len(own := np.unique(values[column_of_knot == j])) else 0.0 for j in range(size)]
    )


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
    counted, chosen = problem.all_rows.of_positive_weight(np.arange(len(problem.all_rows)) if rows is None else rows)
    effects = [_effect(*each, chosen) for each in zip(problem.terms, problem.data.x.parts, places, strict=True)]  # type: ignore[call-arg]
    x = CodedMatrix(tuple(effect.part for effect in effects), len(counted))
    mean = (
        x.sums(counted.w)
        / counted.w.sum()
        * np.repeat([part.codes is None for part in x.parts], [part.width for part in x.parts])
    )
    ones = np.ones(len(mean) + 1)
    columns = whole_design(x, Standardization(np.arange(len(mean)), mean, ones[1:], True, ones, ones[1:]))
    design = TiedDesign(columns, dense.block_diag([[1.0]], *(effect.basis for effect in effects)))
    gram = design.gram(counted.w)
    penalties, start = [], 1
    for effect in effects:
        if effect.penalty.size:
            own = slice(start, start + len(effect.penalty))
            penalties.append(np.zeros(gram.shape))
            # Scaled so that a smoothing parameter of 1 is about as strong as the data.
            penalties[-1][own, own] = effect.penalty * gram[own, own].trace() / effect.penalty.trace()
        start += effect.basis.shape[1]

    def fit(log_smoothing: Floats) -> tuple[float, Floats]:
        return _score(design, counted, problem.family, np.tensordot(np.exp(log_smoothing), penalties, 1))

    with np.errstate(all="ignore"):
        b = design.ties @ fit(_minimize(lambda point: fit(point)[0], len(penalties)))[1]
    slopes = np.concatenate(
        [
            np.zeros(0),
            *(effect.read(b[problem.parameters.slopes][span]) for effect, span in zip(effects, x.spans, strict=True)),
        ]
    )
    level = np.average(columns.times(b) - problem.data.x @ slopes, weights=counted.weights)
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
