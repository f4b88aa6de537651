"""What a penalty may know of the columns that it penalizes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.matrices import column_moments, lost_in_round_off, nearer_zero
from lqa._core.messages import refuse_large_square
from lqa._core.types import Bools, Floats, Ints, Matrix
from lqa._data.labels import by_label

MAX_CORRELATED_COLUMNS = 10_000


def correlations(x: Matrix, weights: Floats | None) -> Floats:
    """Weighted Pearson correlations; 0 for a constant column."""
    remedy = "Screen the columns first, or use a penalty such as enet."
    refuse_large_square("A correlation-based penalty", x.shape[1], remedy, MAX_CORRELATED_COLUMNS)
    w = np.ones(x.shape[0]) if weights is None else weights
    mean, squares = column_moments(x, weights)
    if isinstance(x, np.ndarray):
        covariance = linalg.gram(x - mean, weights)
    else:
        x, left = nearer_zero(x.tocsc(), mean, np.sqrt(squares / w.sum()))
        covariance = (x.T @ x.multiply(w[:, None])).toarray() - w.sum() * np.outer(left, left)
    return as_correlations(covariance, lost_in_round_off(mean, squares, w.sum()))


def as_correlations(covariance: Floats, is_constant: Bools) -> Floats:
    """The correlations, which overwrite the `covariance`."""
    spread = np.where(is_constant, np.inf, np.sqrt(np.abs(covariance.diagonal())))
    rho = np.clip(np.divide(covariance, np.outer(spread, spread), out=covariance), -1, 1, out=covariance)
    np.fill_diagonal(rho, 1)
    return rho


@dataclass(frozen=True)
class Columns:
    """Some of a model's slope columns, at positions `index` among all `names`.

    Leading axes of `index` and `rho` stand for a batch of fits or of column sets.
    """

    names: Sequence[str]
    index: Ints
    c1: float
    get_terms: Callable[[], Mapping[str, slice]] | None = None
    get_x: Callable[[], Floats] | None = None
    get_rho: Callable[[], Floats] | None = None
    lost: Ints | None = None  # further positions, of columns that only this training part lacks
    n_classes: int = 1
    _remembered: dict[Any, Any] = field(default_factory=dict, init=False)

    def remember(self, name: str, key: Any, compute: Callable[[], Any]) -> Any:
        """What one candidate after another needs, for as long as its `key` stays the same."""
        known = self._remembered.get(name)
        if known is None or not (known[0] is key or known[0] == key):
            known = self._remembered[name] = key, compute()
        return known[1]

    @property
    def count(self) -> int:
        return self.index.shape[-1]

    @cached_property
    def terms(self) -> Mapping[str, slice] | None:
        """The columns of each of a formula's terms."""
        return None if self.get_terms is None else self.get_terms()

    @cached_property
    def x(self) -> Floats | None:
        return None if self.get_x is None else self.get_x()

    @cached_property
    def rho(self) -> Floats:
        if self.get_rho is None:
            raise ValueError("This penalty is built from the correlations of the columns. Pass x=.")
        return self.get_rho()

    def per_column(self, values: Any, argument: str) -> Floats:
        """These columns' entries of a penalty option that has one for each of the model's columns."""
        return np.asarray(by_label(values, self.names, argument, terms=self.terms))[self.index]

    def subset(self, chosen: Ints) -> "Columns":
        return replace(
            self,
            index=self.index[chosen],
            get_x=lambda: self.x[:, chosen],  # type: ignore[index]
            get_rho=lambda: self.rho[chosen[..., :, None], chosen[..., None, :]],
            lost=None,
        )

    def penalized(self, chosen: Ints) -> "Columns":
        """A subset that is all of the penalty's columns, and so keeps the lost ones."""
        return replace(self.subset(chosen), lost=self.lost)

    @staticmethod
    def stacker(parts: Sequence["Columns"]) -> Callable[[Ints], "Columns"]:
        """A function from each fit's part to the batch's columns, for the same columns on different rows."""
        rho = cache(lambda: np.array([part.rho for part in parts]))
        return lambda which: replace(parts[0], get_x=None, get_rho=lambda: rho()[which])
