"""Penalties that are a sum over single coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Bools, Floats
from lqa._data.arrays import as_vector
from lqa._data.labels import Estimates, labelled
from lqa._penalties.base import TWO_LAMBDAS, Approximation, BuiltIn, Parameter, Values, bare_columns, signature_only
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import PenaltyMatrix, l1_curvature
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Concave, Power


def power_blocks(columns: Columns, l1: Any, weight: Any = 0.0, exponent: float = 2.0) -> Blocks:
    """Σ l1·|β| + weight·|β|^exponent, as the simplest blocks that say so."""
    if exponent == 1 or not (weight if type(weight) is float else np.count_nonzero(weight)):
        return Blocks(np.full(columns.count, l1 + weight))
    l1s, weights = np.full(columns.count, l1), np.full(columns.count, weight)
    return Blocks(l1s, ridge=2 * weights) if exponent == 2 else Blocks(l1s, power=Power(weights, exponent))


class _Separable(BuiltIn):
    _weighed_by = "slope"


class ridge(_Separable):
    """The ridge penalty, which shrinks all slopes and sets none to 0.

    It is ``P = λ/2·Σβ²`` (Hoerl and Kennard 1970). ``ridge(0)`` gives maximum likelihood.

    Parameters
    ----------
    lambda_ : float
        The strength λ, at least 0.

    Examples
    --------
    >>> from lqa import lqa, ridge
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=ridge(1)).coefficients.round(2).to_dict()
    {'(Intercept)': 0.85, 'x1': 0.48, 'x2': 0.57, 'x3': -0.16}
    """

    @signature_only
    def __init__(self, lambda_: Values) -> None: ...

    def _approximation(self, columns: Columns) -> Approximation:
        (strength,) = self._values
        return lambda beta: PenaltyMatrix(strength * np.ones_like(beta))

    def _blocks(self, columns: Columns) -> Blocks:
        return power_blocks(columns, 0.0, self._values[0] / 2)


class lasso(_Separable):
    """The lasso penalty, which shrinks the slopes and sets some to 0.

    It is ``P = λΣ|β|`` (Tibshirani 1996). On n rows, λ is √n times glmnet's.

    Parameters
    ----------
    lambda_ : float
        The strength λ, at least 0.

    Examples
    --------
    >>> from lqa import lasso, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=lasso(2), method="exact").selected
    ['x1', 'x2']
    """

    @signature_only
    def __init__(self, lambda_: Values) -> None: ...

    def first_derivative(self, beta: Any) -> Floats:
        """λ for each of the slopes `beta`."""
        return np.full(len(as_vector(beta, "beta")), self._values[0])

    def _approximation(self, columns: Columns) -> Approximation:
        (strength,), c1 = self._values, columns.c1
        return lambda beta: PenaltyMatrix(l1_curvature(strength, beta, c1))

    def _blocks(self, columns: Columns) -> Blocks:
        return power_blocks(columns, self._values[0])


class adaptive_lasso(_Separable):
    """The lasso with a weight for each slope, such as 1 over its size in a first fit.

    It is ``P = λΣu|β|`` (Zou 2006).

    Parameters
    ----------
    lambda_ : float
        The strength λ, at least 0.
    al_weights : array_like, Series or dict, optional
        The weights u, in column order or labelled by column; by default all 1. They are never
        rescaled. 0 leaves a slope unpenalized, and infinity makes it exactly 0.

    Examples
    --------
    >>> from lqa import adaptive_lasso, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=adaptive_lasso(2, al_weights=[1, 10, 0]), method="exact").selected
    ['x1', 'x3']
    """

    _option_names = ("al_weights",)

    @signature_only
    def __init__(self, lambda_: Values, al_weights: Any = None) -> None: ...

    @property
    def al_weights(self) -> Any:
        """The weights: an array, a Series if they were labelled, or None."""
        stored = self._options.get("al_weights")
        return None if stored is None else pd.Series(stored) if isinstance(stored, dict) else np.array(stored)

    def first_derivative(self, beta: Any) -> Floats:
        """λu for each of the slopes `beta`."""
        return self._values[0] * self._weights(bare_columns(beta, None, 0.0)[1])

    def _check_option(self, name: str, value: Any) -> Any:
        given = labelled(value, name, Estimates)
        weights = as_vector(list(given.values()) if isinstance(given, Mapping) else given, name, finite=False)
        if not (weights >= 0).all():
            raise ValueError(f"{name} must be >= 0 and not NaN, but it holds {weights[~(weights >= 0)][0]:g}.")
        if isinstance(given, Mapping):
            return (Estimates if isinstance(given, Estimates) else dict)(zip(given, weights.tolist(), strict=True))
        return tuple(weights.tolist()) if np.ndim(given) else float(weights[0])

    def _weights(self, columns: Columns) -> Floats:
        stored = self._options.get("al_weights", 1.0)
        if isinstance(stored, float):
            return np.full(columns.index.shape, stored)
        return columns.remember("al_weights", stored, lambda: columns.per_column(stored, "al_weights"))

    def _slopes(self, columns: Columns) -> Floats:
        # The cap leaves room for the division by √c1.
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(self._values[0] * self._weights(columns), 1e250)

    def _may_leave_free(self, columns: Columns) -> bool:
        return not self._slopes(columns).all()

    def _excluded(self, columns: Columns) -> Bools:
        return np.isinf(self._weights(columns))

    def _approximation(self, columns: Columns) -> Approximation:
        slopes, c1 = self._slopes(columns), columns.c1
        return lambda beta: PenaltyMatrix(l1_curvature(slopes, beta, c1))

    def _blocks(self, columns: Columns) -> Blocks:
        return Blocks(self._slopes(columns))


class enet(_Separable):
    """The elastic net, a lasso under which correlated predictors enter together.

    It is ``P = λ₁Σ|β| + λ₂/2·Σβ²`` (Zou and Hastie 2005).

    Parameters
    ----------
    lambda1 : float or sequence of float
        The strength λ₁ of the lasso part; or all the parameters in one sequence, as in R.
    lambda2 : float
        The strength λ₂ of the ridge part.
    lambda_ : sequence of float, optional
        All the parameters, under R's name for them.

    Examples
    --------
    >>> from lqa import enet, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=enet(1, 0.5), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': 0.53, 'x1': 0.44, 'x2': 0.61, 'x3': 0.0}
    >>> enet([1, 0.5]) == enet(lambda1=1, lambda2=0.5)
    True
    """

    _parameters = TWO_LAMBDAS

    @signature_only
    def __init__(
        self, lambda1: Values | None = None, lambda2: float | None = None, *, lambda_: Values | None = None
    ) -> None: ...

    def _approximation(self, columns: Columns) -> Approximation:
        (lambda1, lambda2), c1 = self._values, columns.c1
        return lambda beta: PenaltyMatrix(l1_curvature(lambda1, beta, c1) + lambda2)

    def _blocks(self, columns: Columns) -> Blocks:
        return power_blocks(columns, self._values[0], self._values[1] / 2)


class genet(_Separable):
    """The generalized elastic net, which mixes the lasso with another power.

    It is ``P = λΣ(α|β| + (1 - α)|β|^γ)``.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    alpha : float
        The share α of the lasso, from 0 to 1.
    gamma : float
        The power γ, above 1.

    Examples
    --------
    >>> from lqa import genet, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=genet(1, alpha=0.8), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': 0.21, 'x1': 0.47, 'x2': 0.67, 'x3': 0.0}
    """

    _parameters = (
        Parameter("lambda"),
        Parameter("alpha", high=1.0, is_strength=False),
        Parameter("gamma", 1.0, above=True, default=2.0, is_strength=False),
    )

    @signature_only
    def __init__(self, lambda_: Values, alpha: float | None = None, gamma: float = 2.0) -> None: ...

    def _approximation(self, columns: Columns) -> Approximation:
        (strength, alpha, gamma), c1 = self._values, columns.c1
        return lambda beta: PenaltyMatrix(
            strength * (alpha + (1 - alpha) * gamma * np.abs(beta) ** (gamma - 1)) / np.sqrt(beta * beta + c1)
        )

    def _blocks(self, columns: Columns) -> Blocks:
        strength, alpha, gamma = self._values
        return power_blocks(columns, strength * alpha, strength * (1 - alpha), gamma)


class bridge(_Separable):
    """The bridge penalty, which lies between the lasso and the ridge.

    It is ``P = λΣ|β|^γ`` (Frank and Friedman 1993). It sets no slope to 0 unless γ is 1.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    gamma : float
        The power γ, at least 1.

    Examples
    --------
    >>> from lqa import bridge, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=bridge(1, gamma=1.5), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': 0.68, 'x1': 0.44, 'x2': 0.6, 'x3': -0.03}
    """

    _parameters = (Parameter("lambda"), Parameter("gamma", 1.0, is_strength=False))

    @signature_only
    def __init__(self, lambda_: Values, gamma: float | None = None) -> None: ...

    def first_derivative(self, beta: Any) -> Floats:
        """λγ|β|^(γ - 1) at the slopes `beta`."""
        strength, gamma = self._values
        return strength * gamma * np.abs(as_vector(beta, "beta")) ** (gamma - 1)

    def _approximation(self, columns: Columns) -> Approximation:
        (strength, gamma), c1 = self._values, columns.c1
        return lambda beta: PenaltyMatrix(strength * gamma * np.abs(beta) ** (gamma - 1) / np.sqrt(beta * beta + c1))

    def _blocks(self, columns: Columns) -> Blocks:
        return power_blocks(columns, 0.0, *self._values)


class _Concave(_Separable):
    """A penalty that starts like the lasso and flattens out."""

    def _concavity(self) -> tuple[float, float, float]:
        """How fast the slope falls, and from which size of β to which."""
        raise NotImplementedError

    def _blocks(self, columns: Columns) -> Blocks:
        (rate, start, stop), l1 = self._concavity(), np.full(columns.count, self._values[0])
        return Blocks(l1, concave=Concave(np.full(columns.count, rate), start, stop) if stop else None)

    def _may_leave_free(self, columns: Columns) -> bool:
        return True


class scad(_Concave):
    """The smoothly clipped absolute deviation, which selects without shrinking large slopes.

    Its derivative is λ up to ``|β| = λ``, and from there ``(aλ - |β|)₊/(a - 1)`` (Fan and Li 2001).
    It is not convex, so a fit is a local minimum.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    a : float
        Slopes beyond aλ are not shrunk. It is above 2. See `mcp` for its scale in a GLM.

    Examples
    --------
    >>> from lqa import lqa, scad
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=scad(1.5), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': -1.57, 'x1': 0.0, 'x2': 1.61, 'x3': 0.0}
    """

    _parameters = (Parameter("lambda"), Parameter("a", 2.0, above=True, default=3.7, is_strength=False))

    @signature_only
    def __init__(self, lambda_: Values, a: float = 3.7) -> None: ...

    def _slope(self, size: Floats) -> Floats:
        strength, a = self._values
        return np.minimum(strength, np.maximum(a * strength - size, 0) / (a - 1))

    def _approximation(self, columns: Columns) -> Approximation:
        c1 = columns.c1
        return lambda beta: PenaltyMatrix(self._slope(np.abs(beta)) / (np.sqrt(beta * beta + c1) + 1e-6))

    def _concavity(self) -> tuple[float, float, float]:
        strength, a = self._values
        return 1 / (a - 1), strength, a * strength

    def first_derivative(self, beta: Any) -> Floats:
        """P' at the sizes of the slopes `beta`."""
        return self._slope(np.abs(as_vector(beta, "beta")))


class mcp(_Concave):
    """The minimax concave penalty, which is like `scad` but eases off sooner.

    Its derivative is ``(λ - |β|/γ)₊`` (Zhang 2010). It is not convex, so a fit is a local minimum.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    gamma : float
        Slopes beyond γλ are not shrunk. It is above 1. In a GLM it is not rescaled by the working
        weights, as ncvreg's is: for a logit model, ncvreg's γ is like at least 4γ here.

    Examples
    --------
    >>> from lqa import lqa, mcp
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=mcp(1.5), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': -1.57, 'x1': 0.0, 'x2': 1.61, 'x3': 0.0}
    """

    _parameters = (Parameter("lambda"), Parameter("gamma", 1.0, above=True, default=3.0, is_strength=False))

    @signature_only
    def __init__(self, lambda_: Values, gamma: float = 3.0) -> None: ...

    def _slope(self, size: Floats) -> Floats:
        strength, gamma = self._values
        return np.maximum(strength - size / gamma, 0)

    def _approximation(self, columns: Columns) -> Approximation:
        c1 = columns.c1
        return lambda beta: PenaltyMatrix(l1_curvature(self._slope(np.abs(beta)), beta, c1))

    def _concavity(self) -> tuple[float, float, float]:
        strength, gamma = self._values
        return 1 / gamma, 0.0, gamma * strength
