"""What the analyst knows of each slope: how hard to penalize it, and its bounds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.labels import by_label
from lqa._data.layout import Layout


class Constraints(NamedTuple):
    """One value for each slope, on the original scale; None where nothing was said."""

    penalty_factor: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None

    @property
    def has_bounds(self) -> bool:
        return self.lower is not None

    def among(self, slopes: Ints) -> "Constraints":
        return Constraints(*(None if values is None else values[slopes] for values in self))


NO_CONSTRAINTS = Constraints()


def as_constraints(layout: Layout, penalty_factor: Any, lower: Any, upper: Any) -> Constraints:
    factor = None
    if penalty_factor is not None:
        if np.ndim(penalty_factor) == 0 and not isinstance(penalty_factor, Mapping):
            raise ValueError(
                "penalty_factor needs one value for each slope, or a dict. To scale them all, change lambda."
            )
        factor = _by_slope(penalty_factor, layout, "penalty_factor", 1.0)
        is_invalid = ~np.isfinite(factor) | (factor < 0)
        if is_invalid.any():
            j = is_invalid.argmax()
            raise ValueError(
                f"penalty_factor must be finite and >= 0, but it is {factor[j]:g} for {layout.names[j]!r}."
            )
        factor = None if (factor == 1).all() else factor
    if lower is None and upper is None:
        return Constraints(factor)
    low, high = _by_slope(lower, layout, "lower", -np.inf), _by_slope(upper, layout, "upper", np.inf)
    is_empty = ~(low <= high) | (low == np.inf) | (high == -np.inf)
    if is_empty.any():
        j = is_empty.argmax()
        raise ValueError(
            f"No value of {layout.names[j]!r} lies between lower={low[j]:g} and upper={high[j]:g}. "
            "Give lower <= upper, with an infinite value for no bound."
        )
    return Constraints(factor, low, high) if np.isfinite((low, high)).any() else Constraints(factor)


def _by_slope(given: Any, layout: Layout, argument: str, default: float) -> Floats:
    """A value for each slope, from a number, a vector, or labels of columns and terms."""
    if given is None:
        return np.full(len(layout.names), default)
    if np.ndim(given) == 0 and not isinstance(given, Mapping):
        return np.repeat(as_vector(given, argument, finite=False), len(layout.names))
    values = by_label(given, layout.names, argument, terms=layout.parameters.columns_by_term(), default=default)
    return as_vector(values, argument, finite=False)
