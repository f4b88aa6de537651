"""The GAM pilot: thin plate regression splines (Wood 2003), with smoothness chosen as mgcv does."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy.special import xlogy

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.columns import Factor
from lqa._data.dataset import Observations
from lqa._families.family import Family
from lqa._solver.factor_design import CodedColumns
from lqa._solver.irls import Tied, maximum_likelihood
from lqa.smurf._model import Model, refuse_many_columns
from lqa.smurf._places import Places
from lqa.smurf._terms import Term

_EIGENVALUES = {1: 10, 2: 30}  # by the number of coordinates
_LOG_SMOOTHING_RANGE = (-18.0, 24.0)


def _kernel(points: Floats, knots: Floats) -> Floats:
    distance = np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(points.T, knots.T, strict=True)))
    return distance**3 if knots.shape[1] == 1 else xlogy(distance**2, distance)


def _spline(places: Places) -> tuple[Floats, Floats, Floats]:
    """The basis at the knots and at the targets, its constant last; and the penalty of its curved part."""
    knots = np.unique(places.knots, axis=0)
    values, vectors = dense.eigh(_kernel(knots, knots))
    kept = np.argsort(-np.abs(values))[: _EIGENVALUES[knots.shape[1]]]
    values, vectors, middle = values[kept], vectors[:, kept], knots.mean(axis=0)

    def plane(points: Floats) -> Floats:
        return np.column_stack((points - middle, np.ones(len(points))))

    allowed = dense.null_space(plane(knots).T @ vectors)

    def basis(points: Floats) -> Floats:
        return np.hstack((_kernel(points, knots) @ vectors @ allowed, plane(points)))

    return basis(places.knots), basis(places.targets), (allowed.T * values) @ allowed


class _Effect(NamedTuple):
    part: tuple[Floats, int]  # for CodedColumns.join
    basis: Floats  # from the GAM's coefficients to those of `part`
    readout: Floats  # from the GAM's coefficients to the term's
    penalty: Floats


def _effect(term: Term, place: Any, rows: Ints | slice) -> _Effect:
    no_penalty = np.zeros((0, 0))
    if not isinstance(place, Places) and (term.grid or not isinstance(place, Factor)):
        return _Effect(term.part(place[rows]), np.eye(term.size), np.eye(term.size), no_penalty)
    codes = place.codes[rows]
    if isinstance(place, Places):
        refuse_many_columns(len(place.knots), term.name)
        basis, readout, penalty = _spline(place)
    else:
        basis = readout = np.eye(len(term.levels))
        penalty = no_penalty
    if not term.grid:
        # The intercept takes the place of the last column.
        basis = basis[:, :-1]
        origin = (
            np.bincount(codes, minlength=len(basis)) @ basis / len(codes)
            if term.keeps_every_level
            else basis[term.reference]
        )
        readout = (basis - origin)[term.column_of_level >= 0]
    return _Effect((codes, len(basis)), basis, readout, penalty)


def gam_pilot(model: Model, places: Sequence[Any], rows: Ints | None) -> Floats:
    """The coefficients on the original scale. `rows` are the model's among those of `places`."""
    chosen = np.arange(len(model.rows)) if rows is None else rows
    counted, chosen = model.rows.counted_only(chosen)
    effects = [_effect(term, place, chosen) for term, place in zip(model.terms, places, strict=True)]
    columns = CodedColumns.join([effect.part for effect in effects], len(counted))
    design = Tied(columns, dense.block_diag([[1.0]], *(effect.basis for effect in effects)))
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
        return _score(design, counted, model.family, np.tensordot(np.exp(log_smoothing), penalties, 1))

    coefficients = fit(_minimize(lambda point: fit(point)[0], len(penalties)))[1]
    return dense.block_diag([[1.0]], *(effect.readout for effect in effects)) @ coefficients


def _score(design: Tied, rows: Observations, family: Family, penalty: Floats) -> tuple[float, Floats]:
    """UBRE where the dispersion is known, else GCV; and the coefficients."""
    penalty = penalty * np.ones((design.ties.shape[1],) * 2)
    estimate = maximum_likelihood(design, rows, family, epsilon=1e-13, max_steps=100, quadratic=penalty)
    weights = family._working(rows.shifted(design.times(estimate.coefficients)), rows.y)[1]
    gram = design.gram(rows.weighted(weights))
    trace = linalg.solve_semidefinite(gram + penalty, gram).trace()
    if family._has_unit_dispersion:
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
