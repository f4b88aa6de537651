"""Polynomial and spline bases. They keep their training knots, and extrapolate as R's do."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, check_count, choose, refuse_large_matrix, warn
from lqa._core.types import Floats
from lqa._formula.budget import LABEL, spend
from lqa._formula.functions.summaries import quantiles
from lqa._formula.functions.values import ColumnBlock, State, check_size, flag, numeric


def _column(x: Any) -> Floats:
    values = numeric(x)
    if values.ndim != 1:
        raise ValueError("it must be one column")
    return values


def _refuse_wide(n_rows: int, width: int) -> None:
    check_size(width)
    refuse_large_matrix(n_rows, width, "A basis", "Lower its degree or df.")
    spend(n_rows, width)


def _polynomials(values: Floats, degree: int, raw: bool, state: State) -> Floats:
    """The polynomials up to `degree`. Unless `raw`, a three-term recurrence makes them orthonormal in training."""
    _refuse_wide(len(values), degree + 1)
    if raw:
        return values[:, None] ** np.arange(degree + 1)
    present, is_training = ~np.isnan(values), not state
    if is_training:
        if degree >= len(np.unique(values[present])):
            raise ValueError(f"degree {degree} needs more than {degree} distinct values")
        state.update(mean=values[present].mean(), shifts=[], norms=[math.sqrt(present.sum())])
    centred, shifts, norms = values - state["mean"], state["shifts"], state["norms"]
    columns = [np.zeros(len(values)), np.full(len(values), 1 / norms[0])]
    for k in range(degree):
        if is_training:
            shifts.append(float((centred * columns[-1] ** 2)[present].sum()))
        following = (centred - shifts[k]) * columns[-1] - norms[k] * columns[-2]
        if is_training:
            norms.append(math.sqrt((following[present] ** 2).sum()))
        columns.append(following / norms[k + 1])
    return np.column_stack((np.ones(len(values)), *columns[2:]))


def polym(*items: Any, degree: Any = 1, raw: Any = False, state: State) -> ColumnBlock:
    variables = [column for item in items for column in np.atleast_2d(numeric(item).T)]
    degree, raw = check_count("degree", degree), flag("raw", raw)
    check_size(degree * len(variables))
    width = math.comb(degree + len(variables), degree)
    _refuse_wide(len(variables[0]), width)
    spend(width * len(variables) * (degree + LABEL))  # each column's powers are counted in Python
    bases = [_polynomials(each, degree, raw, state.setdefault(str(k), {})) for k, each in enumerate(variables)]
    chosen = itertools.combinations_with_replacement(range(len(variables) + 1), degree)
    powers = [[picks.count(k) for k in range(len(variables))] for picks in chosen]
    # The first variable's power varies fastest, and the constant is left out.
    powers = sorted(powers, key=lambda row: row[::-1])[1:]
    columns = [math.prod(basis[:, k] for basis, k in zip(bases, row, strict=True)) for row in powers]
    return ColumnBlock(np.column_stack(columns), tuple(".".join(map(str, row)) for row in powers))


def poly(x: Any, *items: Any, degree: Any = None, raw: Any = False, simple: Any = False, state: State) -> ColumnBlock:
    if items and isinstance(items[-1], bool):
        items, raw = items[:-1], items[-1]
    if len(items) == 1 and np.isscalar(items[0]):
        if degree is not None:
            raise ValueError("the degree is given twice")
        degree, items = items[0], items[1:]
    if any(map(np.isscalar, items)):
        raise ValueError("with several variables, write degree = by name")
    return polym(x, *items, degree=1 if degree is None else degree, raw=raw, state=state)


def _learn_knots(values: Floats, count: int | None, knots: Any, boundary: Any, state: State) -> None:
    """Put `count` inner knots at quantiles, unless `knots` are given. A side of `boundary` may be None."""
    present = values[~np.isnan(values)]
    if len(boundary) != 2:
        raise ValueError("Boundary.knots must be two numbers")
    low, high = sorted(
        float(end(present) if at is None else at) for at, end in zip(boundary, (np.min, np.max), strict=True)
    )
    if not -np.inf < low < high < np.inf:
        raise ValueError("a spline needs finite values that are not all the same")
    if knots is None and count is not None:
        if count < 0:
            warn("A spline's df is too small for its degree, and was raised.", DataWarning)
        _refuse_wide(len(values), count)
        knots = quantiles(present[(present >= low) & (present <= high)], np.linspace(0, 1, max(count, 0) + 2)[1:-1])
    inner = np.sort(np.ravel(numeric([] if knots is None else knots)))
    if not ((inner >= low) & (inner <= high)).all():
        raise ValueError(f"the knots must lie between the boundary knots {low:g} and {high:g}")
    state.update(knots=inner, boundary=[low, high])


def _b_splines(state: State, degree: int) -> Any:
    from scipy.interpolate import BSpline  # slow to import

    (low, high), inner = state["boundary"], state["knots"]
    _refuse_wide(len(inner) + degree, len(inner) + degree)
    inside = inner[(inner > low) & (inner < high)]
    # A knot on the boundary adds a column of zeros.
    coefficients = np.eye(len(inside) + degree + 1, len(inner) + degree + 1, int((inner == low).sum()))
    return BSpline(np.concatenate(([low] * (degree + 1), inside, [high] * (degree + 1))), coefficients, degree)


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: Any = "extend",
    state: State,
) -> Floats:
    """The keywords after `Boundary_knots` are formulaic's."""
    values, degree = _column(x), check_count("degree", degree, 0)
    has_first = flag("intercept", intercept) or flag("include_intercept", include_intercept)
    if not state:
        count = None if df is None else check_count("df", df) - degree - has_first
        boundary = (lower_bound, upper_bound) if Boundary_knots is None else np.ravel(Boundary_knots)
        _learn_knots(values, count, knots, boundary, state)
    beyond = choose("extrapolation", extrapolation, ("extend", "raise", "clip", "na", "zero"))
    low, high = state["boundary"]
    is_outside = (values < low) | (values > high)
    if beyond == "raise" and is_outside.any():
        raise ValueError(f"{values[is_outside][0]:g} lies beyond the boundary knots, and extrapolation is 'raise'")
    _refuse_wide(len(values), len(state["knots"]) + degree)
    spend(len(values), degree**2 / 4)  # the recurrence in each row
    basis = _b_splines(state, degree)(values.clip(low, high) if beyond == "clip" else values)
    if beyond in ("na", "zero"):
        basis[is_outside] = np.nan if beyond == "na" else 0.0
    return basis[:, int(not has_first) :]


def ns(
    x: Any, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None, *, state: State
) -> Any:
    """Cubic B-splines without curvature at the boundary knots, and linear beyond them."""
    values, first = _column(x), 0 if flag("intercept", intercept) else 1
    if not state:
        count = None if df is None else check_count("df", df) - 2 + first
        _learn_knots(values, count, knots, (None, None) if Boundary_knots is None else np.ravel(Boundary_knots), state)
        curvature = _b_splines(state, 3)(state["boundary"], 2)[:, first:] + 0.0
        state["rotation"] = np.linalg.qr(curvature.T, "complete")[0][:, 2:].copy()
    _refuse_wide(len(values), len(state["knots"]) + 4)
    splines, nearest = _b_splines(state, 3), values.clip(*state["boundary"])
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, 1)
    return np.einsum("ij,jk->ik", basis[:, first:], state["rotation"])


def center(x: Any, *, state: State) -> Floats:
    values = numeric(x)
    if not state:
        state["center"] = np.nanmean(values, axis=0)
    return values - state["center"]


def formulaic_spline(cyclic: bool) -> Callable[..., Floats]:
    """formulaic's cr or cc, on the rows that are not missing."""

    def spline(
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
        *,
        extrapolation: Any = "extend",
        state: State,
    ) -> Floats:
        from formulaic.transforms import TRANSFORMS  # slow to import

        values = _column(x)
        present, width = ~np.isnan(values), max(len(state.get("knots", ())), df or 0)
        _refuse_wide(len(values), width)
        _refuse_wide(width, width)
        spend(width**3 / 100)  # its systems are solved as dense ones
        given = values[present] if present.any() else np.array([state["lower_bound"]])
        arguments = df, knots, lower_bound, upper_bound, constraints
        columns = TRANSFORMS["cc" if cyclic else "cr"](given, *arguments, extrapolation=extrapolation, _state=state)
        basis = np.full((len(values), len(columns)), np.nan)
        basis[present] = np.column_stack(list(columns.values()))[: present.sum()]
        return basis

    return spline
