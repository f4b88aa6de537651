"""A convex penalty as the exact solver sees it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Bools, Floats, Ints


class Edges(NamedTuple):
    """Σ weight·|b[head] - sign·b[tail]|."""

    head: Ints
    tail: Ints
    weight: Floats
    sign: Floats

    @classmethod
    def of(cls, head: Ints, tail: Ints, weight: Floats | float, sign: Floats | float = 1.0) -> "Edges | None":
        """The edges with positive weight, or None if there are none."""
        weights, signs = (np.broadcast_to(part, len(head)).astype(float) for part in (weight, sign))
        live = weights > 0
        return cls(head[live], tail[live], weights[live], signs[live]) if live.any() else None

    def gaps(self, b: Floats) -> Floats:
        return b[self.head] - self.sign * b[self.tail]


class Groups(NamedTuple):
    """Σ weight[g]·‖b[label == g]‖. Every coefficient has a label; a weight may be 0."""

    label: Ints
    weight: Floats

    def norms(self, b: Floats) -> Floats:
        return np.sqrt(np.bincount(self.label, b * b, len(self.weight)))


class Power(NamedTuple):
    """Σ weight·|b|^exponent, with an exponent above 1."""

    weight: Floats
    exponent: float


class Ranked(NamedTuple):
    """Σ weight[k]·(the k-th largest |b[members]|), with weights that do not increase."""

    members: Ints
    weight: Floats


@dataclass(frozen=True)
class Blocks:
    """Σ l1·|b| + ½Σ ridge·b² + ½b'Qb plus the blocks above.

    The proximal step is exact if an edge stays within one group, and if coefficients with a
    power or a rank have no edges or groups.
    """

    l1: Floats
    ridge: Floats | None = None
    quadratic: Floats | None = None
    power: Power | None = None
    groups: Groups | None = None
    edges: Edges | None = None
    ranked: Ranked | None = None

    @property
    def is_lasso_like(self) -> bool:
        """Whether all that is not quadratic is a weighted L1 norm."""
        return self.power is None and self.groups is None and self.edges is None and self.ranked is None

    @property
    def is_separable(self) -> bool:
        """Whether it is lasso-like, and couples no two coefficients."""
        return self.is_lasso_like and self.quadratic is None

    @property
    def has_diagonal_curvature(self) -> bool:
        """Whether there is a ridge or a power, and nothing couples two coefficients."""
        is_coupled = any(part is not None for part in (self.quadratic, self.groups, self.edges, self.ranked))
        return not is_coupled and (self.ridge is not None or self.power is not None)

    @property
    def is_piecewise_linear(self) -> bool:
        return self.ridge is None and self.quadratic is None and self.power is None and self.groups is None

    def kinked_value(self, b: Floats) -> float:
        """The blocks that are not differentiable."""
        total = linalg.dot(self.l1, np.abs(b))
        if self.groups is not None:
            total += linalg.dot(self.groups.weight, self.groups.norms(b))
        if self.edges is not None:
            total += linalg.dot(self.edges.weight, np.abs(self.edges.gaps(b)))
        if self.ranked is not None:
            total += linalg.dot(self.ranked.weight, -np.sort(-np.abs(b[self.ranked.members])))
        return total

    def proximal_value(self, b: Floats) -> float:
        """The blocks that the proximal step handles: all but the quadratic ones."""
        if self.power is None:
            return self.kinked_value(b)
        return self.kinked_value(b) + linalg.dot(self.power.weight, np.abs(b) ** self.power.exponent)

    def value(self, b: Floats) -> float:
        return self.proximal_value(b) + self.quadratic_value(b)

    def quadratic_value(self, b: Floats) -> float:
        if self.ridge is None and self.quadratic is None:
            return 0.0
        return 0.5 * linalg.dot(b, self.with_quadratic_gradient(np.zeros(len(b)), b))

    def with_quadratic_gradient(self, gradient: Floats, b: Floats) -> Floats:
        if self.ridge is not None:
            gradient = gradient + self.ridge * b
        return gradient if self.quadratic is None else gradient + linalg.times(self.quadratic, b)

    def unpenalized(self) -> Bools:
        free = self.l1 == 0
        if self.ridge is not None:
            free &= self.ridge == 0
        if self.quadratic is not None:
            free &= self.quadratic.diagonal() == 0
        if self.power is not None:
            free &= self.power.weight == 0
        if self.groups is not None:
            free &= self.groups.weight[self.groups.label] == 0
        if self.edges is not None:
            free[self.edges.head] = free[self.edges.tail] = False
        if self.ranked is not None and self.ranked.weight.any():
            free[self.ranked.members] = False
        return free

    def scaled(self, factor: float) -> "Blocks":
        """The penalty times a positive factor."""
        parts = {"power": self.power, "groups": self.groups, "edges": self.edges, "ranked": self.ranked}
        return Blocks(
            self.l1 * factor,
            None if self.ridge is None else self.ridge * factor,
            None if self.quadratic is None else self.quadratic * factor,
            **{name: part and part._replace(weight=part.weight * factor) for name, part in parts.items()},  # type: ignore[arg-type]
        )

    def after_intercept(self) -> "Blocks":
        """The same penalty with an unpenalized coefficient put first."""

        def padded(values: Floats) -> Floats:
            return np.concatenate(([0.0], values))

        power, groups, edges, ranked = self.power, self.groups, self.edges, self.ranked
        return Blocks(
            padded(self.l1),
            None if self.ridge is None else padded(self.ridge),
            None if self.quadratic is None else np.pad(self.quadratic, (1, 0)),
            power and Power(padded(power.weight), power.exponent),
            groups and Groups(np.concatenate(([0], groups.label + 1)), padded(groups.weight)),
            edges and edges._replace(head=edges.head + 1, tail=edges.tail + 1),
            ranked and ranked._replace(members=ranked.members + 1),
        )

    def restricted(self, active: Ints) -> "Blocks":
        """The penalty of the `active` coefficients, in that order, while the others are 0."""
        power, groups = self.power, self.groups
        blocks = Blocks(
            self.l1[active],
            None if self.ridge is None else self.ridge[active],
            None if self.quadratic is None else self.quadratic[np.ix_(active, active)],
            power and Power(power.weight[active], power.exponent),
            groups and Groups(groups.label[active], groups.weight),
        )
        if self.edges is None and self.ranked is None:
            return blocks
        position = np.full(len(self.l1), -1)
        position[active] = np.arange(len(active))
        if self.ranked is not None:
            members = position[self.ranked.members]
            members = members[members >= 0]
            blocks = replace(blocks, ranked=Ranked(members, self.ranked.weight[: len(members)]))
        if self.edges is not None:
            head, tail, weight = position[self.edges.head], position[self.edges.tail], self.edges.weight
            inside = (head >= 0) & (tail >= 0)
            # An edge to a coefficient that is held at 0 is an L1 term.
            loose_ends = np.bincount(np.maximum(head, tail)[~inside] + 1, weight[~inside], len(active) + 1)
            edges = Edges.of(head, tail, weight * inside, self.edges.sign)
            blocks = replace(blocks, l1=blocks.l1 + loose_ends[1:], edges=edges)
        return blocks
