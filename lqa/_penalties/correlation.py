"""Penalties built from the correlations ρ of the columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from lqa._core.linalg import diagonal_of
from lqa._core.messages import refuse_large_matrix, refuse_large_square
from lqa._core.types import Floats
from lqa._penalties.base import TWO_LAMBDAS, Approximation, BuiltIn, Parameter, Values, bare_columns, signature_only
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import NO_DIAGONAL, PenaltyMatrix, l1_curvature
from lqa._penalties.separable import power_blocks
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Coupling, Edges

MAX_CORRELATION = 1 - 1e-10
MAX_PAIRED_COLUMNS = 5_000


def _bounded(rho: Floats) -> Floats:
    bounded = np.maximum(rho, -MAX_CORRELATION)
    return np.minimum(bounded, MAX_CORRELATION, out=bounded)


def _per_matrix(parameter: Any) -> Any:
    """A parameter that broadcasts against p x p matrices."""
    return parameter if isinstance(parameter, float) else parameter[..., None]


def _pair_matrix(weights: Floats, coupling: Floats) -> Floats:
    """The matrix has -coupling·weights off the diagonal, and the other columns' weights summed on it."""
    diagonal_of(weights)[...] = 0
    matrix = coupling * weights
    np.negative(matrix, out=matrix)
    diagonal_of(matrix)[...] = weights.sum(axis=-1)
    return matrix


def _tutz_ulbricht_matrix(columns: Columns) -> Floats:
    """M has -ρ/(1 - ρ²) off the diagonal and Σ 1/(1 - ρ²) on it. It is 1 for a single column."""
    if columns.count == 1:
        return np.ones((1, 1))
    rho = _bounded(columns.rho)
    weights = rho * rho
    return _pair_matrix(np.reciprocal(np.subtract(1, weights, out=weights), out=weights), rho)


def _tutz_ulbricht_coupling(columns: Columns, weight: float) -> Coupling | None:
    return Coupling.of(columns.remember("M", None, lambda: _tutz_ulbricht_matrix(columns)), weight)


class penalreg(BuiltIn):
    """The correlation-based penalty, which gives correlated predictors similar effects.

    It is ``P = 2λ·βᵀMβ`` (Tutz and Ulbricht 2009), where for columns with the correlations ρ,
    ``βᵀMβ = ½Σ_{i<j} (βᵢ - βⱼ)²/(1 - ρᵢⱼ) + (βᵢ + βⱼ)²/(1 + ρᵢⱼ)``.

    Parameters
    ----------
    lambda_ : float
        The strength λ, at least 0.

    Examples
    --------
    >>> from lqa import lqa, penalreg
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=penalreg(0.1)).coefficients.round(2).to_dict()
    {'(Intercept)': 0.33, 'x1': 0.57, 'x2': 0.63, 'x3': -0.17}
    """

    @signature_only
    def __init__(self, lambda_: Values) -> None: ...

    def _approximation(self, columns: Columns) -> Approximation:
        constant = PenaltyMatrix(NO_DIAGONAL, dense=4 * _per_matrix(self._values[0]) * _tutz_ulbricht_matrix(columns))
        return lambda beta: constant

    def _blocks(self, columns: Columns) -> Blocks:
        return Blocks(np.zeros(columns.count), coupling=_tutz_ulbricht_coupling(columns, 4 * self._values[0]))


class icb(BuiltIn):
    """The improved correlation-based penalty, which is `penalreg` with selection.

    It is ``P = λ₁Σ|β| + λ₂·βᵀMβ``, with the M of `penalreg` (Ulbricht 2010).

    Parameters
    ----------
    lambda1 : float or sequence of float
        The strength λ₁ of the lasso part; or all the parameters in one sequence, as in R.
    lambda2 : float
        The strength λ₂ of the correlation-based part.
    lambda_ : sequence of float, optional
        All the parameters, under R's name for them.

    Examples
    --------
    >>> from lqa import icb, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=icb(1, 0.1), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': 0.24, 'x1': 0.54, 'x2': 0.61, 'x3': 0.0}
    """

    _parameters = TWO_LAMBDAS

    @signature_only
    def __init__(
        self, lambda1: Values | None = None, lambda2: float | None = None, *, lambda_: Values | None = None
    ) -> None: ...

    def _approximation(self, columns: Columns) -> Approximation:
        lambda1, c1 = self._values[0], columns.c1
        matrix = 2 * _per_matrix(self._values[1]) * _tutz_ulbricht_matrix(columns)
        return lambda beta: PenaltyMatrix(l1_curvature(lambda1, beta, c1), dense=matrix)

    def _blocks(self, columns: Columns) -> Blocks:
        lambda1, lambda2 = self._values
        return Blocks(np.full(columns.count, lambda1), coupling=_tutz_ulbricht_coupling(columns, 2 * lambda2))


class weighted_fusion(BuiltIn):
    """Weighted fusion, in which only strongly correlated predictors draw each other's slopes near.

    It is ``P = λ₁Σ|β| + λ₂/2·Σ_{i<j} ωᵢⱼ(βᵢ - sign(ρᵢⱼ)βⱼ)²`` (Daye and Jeng 2009). For columns
    with the correlation ρ, ``ω = |ρ|^γ/(1 - |ρ|)``; or 0 if ρ is 1 or -1.

    Parameters
    ----------
    lambda1 : float or sequence of float
        The strength λ₁ of the lasso part; or all the parameters in one sequence, as in R.
    lambda2 : float
        The strength λ₂ of the fusion.
    gamma : float
        The power γ, above 0. A larger one leaves weak correlations less say.
    lambda_ : sequence of float, optional
        All the parameters, under R's name for them.

    Examples
    --------
    >>> from lqa import lqa, weighted_fusion
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=weighted_fusion(1, 0.5), method="exact").coefficients.round(2).to_dict()
    {'(Intercept)': -0.37, 'x1': 0.63, 'x2': 0.68, 'x3': 0.0}
    """

    _parameters = (*TWO_LAMBDAS, Parameter("gamma", above=True, default=2.0, is_strength=False))

    @signature_only
    def __init__(
        self,
        lambda1: Values | None = None,
        lambda2: float | None = None,
        gamma: float = 2.0,
        *,
        lambda_: Values | None = None,
    ) -> None: ...

    def _matrix(self, columns: Columns) -> Floats:
        size, gamma = np.abs(columns.rho), _per_matrix(self._values[2])
        # Round-off leaves the correlation of duplicated columns a little short of 1.
        complement = np.where(size > 1 - 1e-13, np.inf, 1 - size)
        return _pair_matrix(size**gamma / complement, np.sign(columns.rho))

    def _approximation(self, columns: Columns) -> Approximation:
        lambda1, c1, matrix = self._values[0], columns.c1, _per_matrix(self._values[1]) * self._matrix(columns)
        return lambda beta: PenaltyMatrix(lambda1 / np.sqrt(beta * beta + c1), dense=matrix)

    def _blocks(self, columns: Columns) -> Blocks:
        lambda1, lambda2, gamma = self._values
        matrix = columns.remember("Q", gamma, lambda: self._matrix(columns))
        return Blocks(np.full(columns.count, lambda1), coupling=Coupling.of(matrix, lambda2))


class licb(BuiltIn):
    """The linear form of `icb`, which gives correlated predictors equal effects.

    For columns with the correlations ρ it is (Ulbricht 2010)
    ``P = λ₁Σ|β| + λ₂Σ_{i<j} |βᵢ - βⱼ|/(1 - ρᵢⱼ) + |βᵢ + βⱼ|/(1 + ρᵢⱼ)``.

    Parameters
    ----------
    lambda1 : float or sequence of float
        The strength λ₁ of the lasso part; or all the parameters in one sequence, as in R.
    lambda2 : float
        The strength λ₂ on the pairs.
    corrected : bool, optional
        R's code has the difference in the last term too. True gives P. False gives R's numbers, and
        so does None, with a warning.
    lambda_ : sequence of float, optional
        All the parameters, under R's name for them.

    Examples
    --------
    >>> from lqa import licb, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=licb(1, 0.1, corrected=True), method="exact")
    >>> fit.to_frame()["standardized"].round(2).tolist()[1:]
    [2.55, 2.55, 0.0]
    """

    _parameters = TWO_LAMBDAS
    _option_names = ("corrected",)
    _correction = "penalizes the difference of each pair twice and never its sum"

    @signature_only
    def __init__(
        self,
        lambda1: Values | None = None,
        lambda2: float | None = None,
        *,
        corrected: bool | None = None,
        lambda_: Values | None = None,
    ) -> None: ...

    def first_derivative(self, beta: Any, x: Any = None) -> Floats:
        """A value for each column of `a_coefs`: λ₁ for the p slopes, then λ₂ for the two terms of each pair."""
        count = len(bare_columns(beta, None, 0.0)[0])
        refuse_large_square("licb", count, "Screen the columns first, or use enet.", MAX_PAIRED_COLUMNS)
        return np.repeat(self._values, (count, count * (count - 1)))

    def a_coefs(self, beta: Any, x: Any = None) -> Floats:
        """The p x p² matrix whose columns give the terms: the slopes, each pair's first term, each pair's second.

        It needs the columns `x`.
        """
        columns = bare_columns(beta, x, 0.0)[1]
        refuse_large_matrix(columns.count, columns.count**2, "a_coefs", "Use getpenmat().")
        self._warn_if_uncorrected()
        (i, j), single = np.triu_indices(columns.count, 1), np.eye(columns.count)
        signs = (-1, 1 if self._options.get("corrected") else -1)
        pairs = zip(signs, self._divisors(columns), strict=True)
        return np.hstack([single, *((single[:, i] + sign * single[:, j]) / divisor[i, j] for sign, divisor in pairs)])

    def _divisors(self, columns: Columns) -> tuple[Floats, Floats]:
        refuse_large_square("licb", columns.count, "Screen the columns first, or use enet.", MAX_PAIRED_COLUMNS)
        rho = _bounded(columns.rho)
        return 1 - rho, 1 + rho

    def _approximation(self, columns: Columns) -> Approximation:
        lambda1, c1, corrected = self._values[0], columns.c1, self._options.get("corrected")
        divisors = self._divisors(columns)
        lambda2 = _per_matrix(self._values[1]) * (1 - np.eye(columns.count))
        # λ₂/d² over √((t/d)² + c1) for each term t, with everything but t computed once.
        (apart, apart_c1), (together, together_c1) = ((lambda2 / d, c1 * d * d) for d in divisors)

        def at(beta: Floats) -> PenaltyMatrix:
            left, right = beta[..., :, None], beta[..., None, :]
            terms = left - right
            differences = apart * (terms != 0) / np.sqrt(terms * terms + apart_c1)
            terms = left + right if corrected else terms
            second = together * (terms != 0) / np.sqrt(terms * terms + together_c1)
            diagonal = l1_curvature(lambda1, beta, c1)
            if corrected:
                return PenaltyMatrix(diagonal, differences=differences, sums=second)
            return PenaltyMatrix(diagonal, differences=differences + second)

        return at

    def _blocks(self, columns: Columns) -> Blocks:
        lambda1, lambda2 = self._values
        edges = columns.remember("pairs", self._options, lambda: self._edges(columns)) if lambda2 else None
        return Blocks(np.full(columns.count, lambda1), edges=edges and edges._replace(weight=lambda2 * edges.weight))

    def _edges(self, columns: Columns) -> Edges | None:
        divisors = self._divisors(columns)
        tail, head = np.triu_indices(columns.count, 1)
        apart, together = (1 / divisor[tail, head] for divisor in divisors)
        if not self._options.get("corrected"):
            return Edges.of(head, tail, apart + together)
        signs = np.repeat([1.0, -1.0], len(head))
        return Edges.of(np.tile(head, 2), np.tile(tail, 2), np.concatenate([apart, together]), signs)


class ao(BuiltIn):
    """The approximated octagon: a lasso for lone columns, and a bridge for correlated ones.

    It is ``P = λΣ(f|β| + g|β|^γ)`` (Ulbricht 2010). A column's g is the sum of its absolute
    correlations with the p - 1 others, and its f is p - 1 - g.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    gamma : float
        The power γ, above 1.
    corrected : bool, optional
        In R's code λ multiplies only the first part. True gives P. False gives R's numbers, and so
        does None, with a warning.

    Examples
    --------
    >>> from lqa import ao, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=ao(0.5, gamma=2, corrected=True), method="exact")
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': 0.96, 'x1': 0.41, 'x2': 0.53, 'x3': 0.0}
    """

    _parameters = (Parameter("lambda"), Parameter("gamma", 1.0, above=True, is_strength=False))
    _option_names = ("corrected",)
    _correction = "applies lambda to the L1 part only"
    _weighed_by = "slope"

    @signature_only
    def __init__(self, lambda_: Values, gamma: float | None = None, *, corrected: bool | None = None) -> None: ...

    def _weights(self, columns: Columns) -> tuple[Floats, Floats]:
        strength = self._values[0]
        shared = columns.remember("g", None, lambda: np.maximum(np.abs(columns.rho).sum(axis=-1) - 1, 0))
        unshared = np.maximum(columns.count - 1 - shared, 0)
        return strength * unshared, strength * shared if self._options.get("corrected") else shared

    def _approximation(self, columns: Columns) -> Approximation:
        (l1, power), gamma, c1 = self._weights(columns), self._values[1], columns.c1
        return lambda beta: PenaltyMatrix(l1_curvature(l1 + gamma * power * np.abs(beta) ** (gamma - 1), beta, c1))

    def _blocks(self, columns: Columns) -> Blocks:
        return power_blocks(columns, *self._weights(columns), self._values[1])
