"""A penalty with a factor for each slope. A factor of 0 leaves a slope out of the penalty."""

import numpy as np

from lqa._core.messages import listing
from lqa._core.types import Floats
from lqa._penalties.base import Approximation, BuiltIn
from lqa._penalties.columns import Columns
from lqa._penalties.quadratic import NO_DIAGONAL, PenaltyMatrix


def check_factors(penalty: BuiltIn, columns: Columns, factor: Floats) -> None:
    """`columns` and `factor` are those of the penalized slopes."""
    names = np.array(columns.names, dtype=object)[columns.index]
    if penalty._weighed_by is None and (factor != 1).any():
        raise ValueError(
            f"{penalty.penalty} ties slopes together, so none has a share of its own to multiply, and "
            f"penalty_factor is {factor[factor != 1][0]:g} for {names[factor != 1][0]!r}. Use only 0 and 1."
        )
    if penalty._weighed_by == "group" and len(factor):
        groups = penalty._blocks(columns).groups
        assert groups is not None
        of_group = np.zeros(len(groups.weight))
        of_group[groups.label] = factor
        if len(mixed := groups.label[of_group[groups.label] != factor]):
            raise ValueError(
                f"penalty_factor differs within the group of {listing(names[groups.label == mixed[0]])}. A group has "
                "one norm: give its columns one factor, or 0 to leave some out."
            )


def weighted_approximation(penalty: BuiltIn, columns: Columns, factor: Floats) -> Approximation:
    """`factor` has an entry for each of `columns`."""
    inside = np.flatnonzero(factor)
    approximate = penalty._approximation(columns.penalized(inside)) if len(inside) else PenaltyMatrix

    def at(beta: Floats) -> PenaltyMatrix:
        inner = approximate(beta[inside])
        if inner.is_diagonal:
            diagonal = np.zeros(len(beta))
            diagonal[inside] = inner.diagonal * factor[inside]
            return PenaltyMatrix(diagonal)
        dense = np.zeros((len(beta), len(beta)))
        dense[np.ix_(inside, inside)] = inner.matrix(len(inside))
        return PenaltyMatrix(NO_DIAGONAL, dense=dense)

    return at
