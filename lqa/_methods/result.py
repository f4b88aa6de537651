"""What a fitting method returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats
from lqa._methods.problem import Problem
from lqa._penalties.quadratic import PenaltyMatrix


class MethodResult(Mapping[str, Any]):
    """A fitting method's result on the standardized scale, by attribute or by key.

    ``list(result)`` names all its fields, of which some are the method's own.

    Attributes
    ----------
    coefficients : numpy.ndarray
        With the intercept first.
    converged : bool
        Whether the method met its stopping rule.
    stop_at : int
        The number of steps.
    m_stop : int or None
        For boosting, the step with the smallest AIC.
    """

    def __init__(
        self,
        problem: Problem,
        coefficients: Floats,
        tr_H: float | Callable[[], float],
        converged: bool,
        stop_at: int,
        m_stop: int | None = None,
        approximation: PenaltyMatrix | None = None,
        history: Sequence[Floats] | None = None,
        **details: Any,
    ) -> None:
        self._positions, self._parameters = problem.positions, problem.all_parameters
        self._approximation, self._history = approximation, history
        self.coefficients = self._spread(coefficients)
        self._trace = tr_H
        self._separation: list[str] = []
        self.converged = bool(converged)
        self.stop_at = int(stop_at)
        self.m_stop = m_stop
        vars(self).update(details)

    def _spread(self, values: Floats) -> Floats:
        """The values, with zeros for the slopes that the problem left out."""
        return self._parameters.spread(values, self._positions)

    def _spread_square(self, matrix: Floats) -> Floats:
        return self._spread(self._spread(matrix).T).T

    @cached_property
    def tr_H(self) -> float:
        """The effective number of parameters. Where it is costly, it is computed when first read."""
        self._trace = float(self._trace() if callable(self._trace) else self._trace)
        return self._trace

    @cached_property
    def Amat(self) -> Floats | None:
        """The penalty matrix of the last solve."""
        if self._approximation is None:
            return None
        refuse_large_square("Amat", self._parameters.size, "Use the coefficients and tr_H instead.")
        n_free = len(self._parameters.columns_at(self._positions))
        return self._spread_square(self._parameters.padded(self._approximation.matrix(n_free)))

    @cached_property
    def beta_mat(self) -> Floats | None:
        """The coefficients that each step started from."""
        return None if self._history is None else self._spread(np.array(self._history))

    if TYPE_CHECKING:  # the fields differ by method

        def __getattr__(self, name: str) -> Any: ...

    def _names(self) -> list[str]:
        names = dict.fromkeys(("coefficients", "tr_H", *vars(self), "Amat", "beta_mat"))
        return [name for name in names if not name.startswith("_")]

    def __getitem__(self, name: str) -> Any:
        if name not in self._names():
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def __repr__(self) -> str:
        return f"<MethodResult with {', '.join(self)}>"


def separation_of(result: MethodResult) -> list[str]:
    """The columns or levels along which there is no finite optimum."""
    return result._separation
