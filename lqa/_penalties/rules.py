"""What the other layers may ask of a penalty. Its members are private, since users hold penalties too."""

from collections.abc import Callable, Sequence

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._penalties.base import Approximation, BuiltIn
from lqa._penalties.columns import Columns
from lqa._penalties.factors import weighted_approximation
from lqa._solver.blocks import Blocks


def has_blocks(penalty: BuiltIn) -> bool:
    """Whether the exact solver can take it."""
    return penalty._has_blocks


def is_separable(penalty: BuiltIn) -> bool:
    """Whether it is a sum over slopes, or over groups of them."""
    return penalty._weighed_by is not None


def is_like(penalty: BuiltIn, other: BuiltIn) -> bool:
    """Whether the two differ in their parameters at most."""
    return penalty._is_like(other)


def may_leave_free(penalty: BuiltIn, columns: Columns) -> bool:
    """Whether it may leave a direction free. It does not if it surely grows without bound in all."""
    return penalty._may_leave_free(columns)


def excluded(penalty: BuiltIn, columns: Columns) -> Bools | None:
    """The columns whose coefficient must be 0."""
    return penalty._excluded(columns)


def warn_if_uncorrected(penalty: BuiltIn, exact: bool) -> None:
    penalty._warn_if_uncorrected(exact)


def blocks(penalty: BuiltIn, columns: Columns, factor: Floats | None) -> Blocks:
    """The penalty for the exact solver. `columns` are the penalized ones; `factor` has entries for the others too."""
    plain = penalty._blocks(columns) if columns.count else Blocks(np.zeros(0))
    return plain.weighted(factor[factor > 0]) if factor is not None and is_separable(penalty) else plain


def approximation(penalty: BuiltIn, columns: Columns, factor: Floats | None) -> Approximation:
    """The penalty for LQA. `factor` has an entry for each of the columns."""
    return penalty._approximation(columns) if factor is None else weighted_approximation(penalty, columns, factor)


def batched(penalties: Sequence[BuiltIn]) -> Callable[[Ints, Columns], Approximation]:
    """The approximation of several penalties that are alike at once, with a row of slopes for each."""
    values = np.array([penalty._values for penalty in penalties]).T[:, :, None]
    return lambda chosen, columns: penalties[0]._with_values(tuple(values[:, chosen]))._approximation(columns)
