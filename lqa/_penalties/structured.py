"""Penalties that tie coefficients together by position, size or group."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.labels import FromSeries, by_label, has_default_index
from lqa._penalties.base import TWO_LAMBDAS, Approximation, BuiltIn, Parameter, Values, signature_only
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import PenaltyMatrix, l1_curvature
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Edges, Groups, Ranked


def term_count(beta: Any) -> int:
    """The number of slopes, if a matrix of their terms fits."""
    count = len(as_vector(beta, "beta"))
    refuse_large_square("a_coefs", count, "Use value() or the exact solver, which need no such matrix.")
    return count


class fused_lasso(BuiltIn):
    """The fused lasso, which makes the slopes of neighbouring columns equal.

    It is ``P = λ₁Σ|β| + λ₂Σ|βⱼ₊₁ - βⱼ|`` (Tibshirani et al. 2005). The slopes are equal on the
    scale that is penalized, so pass ``standardize=False`` for the original one.

    Parameters
    ----------
    lambda1 : float or sequence of float
        The strength λ₁ of the lasso part; or all the parameters in one sequence, as in R.
    lambda2 : float
        The strength λ₂ on the differences.
    lambda_ : sequence of float, optional
        All the parameters, under R's name for them.

    Examples
    --------
    >>> from lqa import fused_lasso, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=fused_lasso(0.5, 2), method="exact", standardize=False)
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': -2.11, 'x1': 0.74, 'x2': 0.74, 'x3': 0.69}
    """

    _parameters = TWO_LAMBDAS

    @signature_only
    def __init__(
        self, lambda1: Values | None = None, lambda2: float | None = None, *, lambda_: Values | None = None
    ) -> None: ...

    def first_derivative(self, beta: Any) -> Floats:
        """A value for each column of `a_coefs`: λ₁ for the p slopes, then λ₂ for their p - 1 differences."""
        count = len(as_vector(beta, "beta"))
        return np.repeat(self._values, (count, count - 1))

    def a_coefs(self, beta: Any) -> Floats:
        """The p x (2p - 1) matrix whose columns give the terms: the slopes, then their differences."""
        single = np.eye(term_count(beta))
        return np.hstack((single, np.diff(single, axis=1)))

    def _approximation(self, columns: Columns) -> Approximation:
        (lambda1, lambda2), c1 = self._values, columns.c1
        return lambda beta: PenaltyMatrix(
            l1_curvature(lambda1, beta, c1), chain=l1_curvature(lambda2, beta[..., 1:] - beta[..., :-1], c1)
        )

    def _blocks(self, columns: Columns) -> Blocks:
        lambda1, lambda2 = self._values
        tail = np.arange(columns.count - 1)
        return Blocks(np.full(columns.count, lambda1), edges=Edges.of(tail + 1, tail, lambda2))


class oscar(BuiltIn):
    """OSCAR, which gathers the slopes into clusters of equal absolute size.

    It is ``P = λΣ(c·rank + 1)|β|``, where the smallest absolute slope has the rank 0 (Bondell and
    Reich 2008). The exact solver always minimizes this.

    Parameters
    ----------
    lambda_ : float or sequence of float
        The strength λ, at least 0; or all the parameters in one sequence, as in R.
    c : float
        How much more each rank is penalized than the one below. 0 gives the lasso.
    corrected : bool, optional
        R's code divides by the weights and takes them in the wrong order, so it minimizes nothing.
        True makes LQA use P. False gives R's numbers, and so does None, with a warning.

    Examples
    --------
    >>> from lqa import lqa, oscar
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=oscar(0.5, c=1), method="exact")
    >>> fit.to_frame()["standardized"].round(2).tolist()[1:]
    [2.55, 2.55, 0.0]
    """

    _parameters = (Parameter("lambda"), Parameter("c"))
    _option_names = ("corrected",)
    _correction = "divides by OSCAR's weights instead of multiplying and depends on the order of the columns"

    @signature_only
    def __init__(self, lambda_: Values, c: float | None = None, *, corrected: bool | None = None) -> None: ...

    def first_derivative(self, beta: Any) -> Floats:
        """λ for each column of `a_coefs`."""
        return np.full(len(as_vector(beta, "beta")), self._values[0])

    def a_coefs(self, beta: Any) -> Floats:
        """The diagonal matrix of the weights c·rank + 1; unless `corrected`, of what R's code comes to."""
        term_count(beta)
        self._warn_if_uncorrected()
        weight = self._rank_weights(as_vector(beta, "beta"))
        return np.diag(weight if self._options.get("corrected") else 1 / weight)

    def _rank_weights(self, beta: Floats) -> Floats:
        order = np.argsort(np.abs(beta), axis=-1, kind="stable")
        return self._values[1] * (np.argsort(order, axis=-1) if self._options.get("corrected") else order) + 1

    def _approximation(self, columns: Columns) -> Approximation:
        strength, c1 = self._values[0], columns.c1
        corrected = self._options.get("corrected")

        def at(beta: Floats) -> PenaltyMatrix:
            weight = self._rank_weights(beta)
            return PenaltyMatrix(l1_curvature(strength * weight**2 if corrected else strength, weight * beta, c1))

        return at

    def _blocks(self, columns: Columns) -> Blocks:
        strength, c = self._values
        members = np.arange(columns.count)
        if strength * c == 0:
            return Blocks(np.full(columns.count, strength))
        return Blocks(np.zeros(columns.count), ranked=(Ranked(members, strength * (c * members[::-1] + 1)),))

    def _warn_if_uncorrected(self, exact: bool = False) -> None:
        if not exact:
            super()._warn_if_uncorrected()


class group_lasso(BuiltIn):
    """The group lasso, under which the columns of a group enter or leave together.

    It is ``P = λΣ√(size of g)·‖β_g‖₂``, summed over the groups g (Yuan and Lin 2006). In a
    multinomial fit a group spans all classes, and its size counts its columns.

    Parameters
    ----------
    lambda_ : float
        The strength λ, at least 0.
    groups : array_like, Series or dict, optional
        A label for each slope, in column order or by column; or a list of each group's positions or
        names. By default each term of the formula, such as a factor, is a group. In a multinomial
        fit of a matrix, each column is one.

    Examples
    --------
    >>> from lqa import group_lasso, lqa
    >>> x, y = [[1, 1, 2], [2, 3, 1], [3, 3, 2], [4, 5, 1], [5, 4, 2], [6, 6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=group_lasso(2, groups=[0, 0, 1]), method="exact").selected
    ['x1', 'x2']
    """

    _option_names = ("groups",)
    _weighed_by = "group"

    @signature_only
    def __init__(self, lambda_: Values, groups: Any = None) -> None: ...

    def _check_option(self, name: str, value: Any) -> Any:
        labels = value if isinstance(value, pd.Series) else pd.Series(value)
        if len(labels) and all(np.ndim(members) == 1 for members in labels):
            members = labels.reset_index(drop=True).explode()
            labels = pd.Series(members.index, list(members))
            labels = labels.sort_index() if labels.index.dtype.kind in "iu" else labels
        if np.isscalar(value) or labels.isna().any() or labels.index.has_duplicates:
            raise ValueError(
                f"groups must put each column in one group, like [0, 0, 1] or [[0, 1], [2]], not {value!r}."
            )
        codes = pd.factorize(labels)[0].tolist()
        if has_default_index(labels) and not isinstance(value, dict):
            return tuple(codes)
        return (FromSeries if labels is value else dict)(zip(labels.index, codes, strict=True))

    def _groups(self, columns: Columns) -> tuple[Ints, Floats]:
        """Each column's group, and each group's size. Columns that only a training part lacks still count."""
        groups = self._options.get("groups")
        if groups is None and columns.terms is not None:
            widths = [span.stop - span.start for span in columns.terms.values()]
            groups = np.repeat(np.arange(len(widths)), widths)
        if groups is None and columns.n_classes > 1:
            groups = range(len(columns.names))
        if groups is None:
            raise ValueError("group_lasso needs groups= (one label for each column), or a formula.")
        every = np.asarray(by_label(groups, columns.names, "groups", terms=columns.terms), dtype=np.intp)
        label, count = every[columns.index], every.max() + 1
        lost = 0 if columns.lost is None else np.bincount(every[columns.lost], minlength=count)
        return label, np.bincount(label.ravel(), minlength=count) + lost

    def _approximation(self, columns: Columns) -> Approximation:
        (strength,), c1 = self._values, columns.c1
        label, sizes = self._groups(columns)

        def group_sums(values: Floats) -> Floats:
            rows = np.arange(values.size // values.shape[-1]).reshape(*values.shape[:-1], 1)
            cell = label + (label.max() + 1) * rows
            return np.bincount(cell.ravel(), values.ravel())[cell]

        slope = strength * np.sqrt(sizes[label] if label.ndim == 1 else group_sums(np.ones(label.shape)))
        return lambda beta: PenaltyMatrix(l1_curvature(slope, np.sqrt(group_sums(beta * beta)), c1))

    def _blocks(self, columns: Columns) -> Blocks:
        label, sizes = columns.remember("groups", self._options, lambda: self._groups(columns))
        return Blocks(np.zeros(columns.count), groups=Groups(label, self._values[0] * np.sqrt(sizes)))
