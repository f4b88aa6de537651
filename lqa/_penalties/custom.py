"""A user's penalty, behind the interface of the built-in ones."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._penalties.base import Approximation, BuiltIn, describe
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import NO_DIAGONAL, PenaltyMatrix, l1_curvature
from lqa._solver.blocks import Blocks


def member(holder: Any, name: str) -> Any:
    """An attribute or a dict entry: R's lists carry over as either."""
    return holder.get(name) if isinstance(holder, Mapping) else getattr(holder, name, None)


def accepted_keywords(function: Callable[..., Any], offered: Any) -> list[str]:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return [name for name in offered if takes_any or name in parameters]


class Custom(BuiltIn):
    """The wrapper of any object or dict with `getpenmat` or `first_derivative`."""

    source: Any
    _has_blocks = False

    def __init__(self, source: Any) -> None:
        name = member(source, "penalty") or member(source, "name") or type(source).__name__
        is_separable = member(source, "getpenmat") is None and member(source, "a_coefs") is None
        vars(self).update(source=source, penalty=str(name), _values=(), _options={})
        vars(self)["_weighed_by"] = "slope" if is_separable else None

    def __repr__(self) -> str:
        return f"{self.penalty}({member(self.source, 'lambda_')})"

    def __str__(self) -> str:
        return describe(self.penalty, member(self.source, "lambda_"))

    def _is_like(self, other: BuiltIn) -> bool:
        # A user's code need not broadcast, so it never joins a batch.
        return False

    def _may_leave_free(self, columns: Columns) -> bool:
        return False

    def _bound(self, name: str, columns: Columns) -> Callable[[Floats], Floats] | None:
        function = member(self.source, name)
        if function is None:
            return None
        keywords = {key: getattr(columns, key) for key in accepted_keywords(function, ("x", "c1"))}
        return lambda beta: np.asarray(function(beta.copy(), **keywords), dtype=float)

    def _checked(self, name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
        if values.shape != shape or np.isnan(values).any():
            found = "NaN" if values.shape == shape else f"shape {values.shape}"
            raise ValueError(
                f"{name} of the penalty {self.penalty!r} returned {found}; it must give numbers of shape {shape}."
            )
        return values

    def _approximation(self, columns: Columns) -> Approximation:
        matrix, derivative, terms = (self._bound(n, columns) for n in ("getpenmat", "first_derivative", "a_coefs"))

        def at(beta: Floats) -> PenaltyMatrix:
            if matrix is not None:
                dense = self._checked("getpenmat", np.atleast_2d(matrix(beta)), (len(beta),) * 2)
                return PenaltyMatrix(NO_DIAGONAL, dense=dense)
            assert derivative is not None
            slopes = derivative(beta)
            if terms is None:
                slopes = self._checked("first_derivative", slopes.ravel(), beta.shape) if slopes.ndim else slopes
                return PenaltyMatrix(l1_curvature(slopes, beta, columns.c1))
            a = np.atleast_2d(terms(beta))
            self._checked("a_coefs", a, (len(beta), a.shape[1]))
            slopes = self._checked("first_derivative", slopes.ravel(), a.shape[1:]) if slopes.ndim else slopes
            # Not a matrix product: a fused multiply-add would leave equal coefficients a non-zero difference.
            weights = l1_curvature(slopes, (a * beta[:, None]).sum(axis=0), columns.c1)
            return PenaltyMatrix(NO_DIAGONAL, dense=(a * weights) @ a.T)

        return at

    def _blocks(self, columns: Columns) -> Blocks:
        raise ValueError(
            f"The exact solver needs a proximal step, and the penalty {self.penalty!r} only has a quadratic "
            "approximation. Use the default method, with a small conv_eps for more accuracy."
        )
