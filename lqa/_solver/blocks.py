"""A penalty as the exact solver sees it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Bools, Floats, Ints
from lqa._solver.penalty_parts import Bounds, Concave, Coupling, Edges, Groups, Power, Ranked


@lru_cache(maxsize=8)
def _unbounded(size: int) -> Floats:
    return np.repeat([[-np.inf], [np.inf]], size, axis=1)


@dataclass(frozen=True)
class Blocks:
    """Σ l1·|b| + ½Σ ridge·b² plus the other parts, within `bounds`. `ridge`, `coupling` and `concave` are smooth.

    The proximal step is exact if an edge stays within one group; if coefficients with a power or a rank
    have no edges or groups; and if bounds on coupled coefficients only fix the sign of a run of edges.
    """

    l1: Floats
    ridge: Floats | None = None
    coupling: Coupling | None = None
    concave: Concave | None = None
    power: Power | None = None
    groups: Groups | None = None
    edges: Edges | None = None
    ranked: tuple[Ranked, ...] = ()
    bounds: Bounds | None = None

    @property
    def ties_coefficients(self) -> bool:
        return self.edges is not None or bool(self.ranked)

    @property
    def has_l1_kinks(self) -> bool:
        """Whether its kinks are those of a weighted L1 norm."""
        return self.groups is None and self.edges is None and not self.ranked

    @property
    def is_lasso_like(self) -> bool:
        """Whether all that is not smooth is a weighted L1 norm."""
        return self.has_l1_kinks and self.power is None

    @property
    def has_plain_groups(self) -> bool:
        """Whether its kinks are norms of groups, and L1 terms of other coefficients."""
        if self.groups is None or self.ties_coefficients or self.power is not None or self.bounds is not None:
            return False
        return not (self.l1.any() and (self.l1 * self.groups.weight[self.groups.label]).any())

    @property
    def has_plain_ranks(self) -> bool:
        """Whether its kinks are one sorted L1 norm, and L1 terms of other coefficients."""
        is_alone = self.groups is None and self.edges is None and self.power is None and self.bounds is None
        return is_alone and len(self.ranked) == 1 and not self.l1[self.ranked[0].members].any()

    @property
    def has_diagonal_curvature(self) -> bool:
        """Whether there is a ridge or a power, and nothing couples two coefficients."""
        return self.has_l1_kinks and self.coupling is None and (self.ridge is not None or self.power is not None)

    @property
    def is_piecewise_linear(self) -> bool:
        """Whether the penalty is piecewise linear, apart from a concave part."""
        return self.ridge is None and self.coupling is None and self.power is None and self.groups is None

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The bounds, infinite if there are none."""
        if self.bounds is not None:
            return self.bounds
        both = _unbounded(1 << len(self.l1).bit_length())
        return both[0, : len(self.l1)], both[1, : len(self.l1)]

    def kinked_value(self, b: Floats) -> float:
        """The value of the blocks that are not differentiable."""
        total = linalg.dot(self.l1, np.abs(b))
        if self.groups is not None:
            total += linalg.dot(self.groups.weight, self.groups.norms(b))
        if self.edges is not None:
            total += self.edges.value(b)
        for members, weight in self.ranked:
            total += linalg.dot(weight, -np.sort(-np.abs(b[members])))
        return total

    def proximal_value(self, b: Floats) -> float:
        """The value of the blocks that the proximal step handles: all but the smooth ones."""
        if self.power is None:
            return self.kinked_value(b)
        return self.kinked_value(b) + linalg.dot(self.power.weight, np.abs(b) ** self.power.exponent)

    def smooth_value(self, b: Floats) -> float:
        total = 0.0 if self.ridge is None else linalg.dot(self.ridge, b * b) / 2
        if self.coupling is not None:
            total += linalg.dot(b, self.coupling.gradient(b)) / 2
        return total if self.concave is None else total + self.concave.value(b)

    def value(self, b: Floats) -> float:
        return self.proximal_value(b) + self.smooth_value(b)

    def with_smooth_gradient(self, gradient: Floats, b: Floats) -> Floats:
        if self.ridge is not None:
            gradient = gradient + self.ridge * b
        if self.coupling is not None:
            gradient = gradient + self.coupling.gradient(b)
        return gradient if self.concave is None else gradient + self.concave.gradient(b)

    def kink_subgradient(self) -> Floats:
        """About the largest subgradient of the kinked blocks at each coefficient."""
        total = self.l1
        if self.groups is not None:
            total = total + self.groups.weight[self.groups.label]
        if self.edges is not None:
            total = total + self.edges.at_ends(self.edges.weight, len(total))
        for members, weight in self.ranked:
            total = total.copy()
            total[members] += weight.max(initial=0)
        return total

    def subgradient_size(self, size: Floats | float = 1.0) -> Floats:
        """About the size of the penalty's subgradient at coefficients of this size."""
        total = self.kink_subgradient()
        if self.ridge is not None:
            total = total + self.ridge * size
        if self.coupling is not None:
            total = total + self.coupling.diagonal(len(total)) * size
        return total if self.power is None else total + self.power.weight * size ** (self.power.exponent - 1)

    def unpenalized(self) -> Bools:
        return self.subgradient_size() == 0

    def scaled(self, factor: float) -> "Blocks":
        """The penalty with its λ times a factor."""
        power, groups, edges, coupling, concave = self.power, self.groups, self.edges, self.coupling, self.concave
        return Blocks(
            self.l1 * factor,
            None if self.ridge is None else self.ridge * factor,
            coupling and coupling._replace(weight=coupling.weight * factor),
            concave and Concave(concave.weight, concave.start * factor, concave.stop * factor),
            power and power._replace(weight=power.weight * factor),
            groups and groups._replace(weight=groups.weight * factor),
            edges and edges._replace(weight=edges.weight * factor).among(edges.is_rising | (factor > 0)),
            tuple(Ranked(members, weight * factor) for members, weight in self.ranked),
            self.bounds,
        )

    def _by_coefficient(self, change: Any) -> dict[str, Any]:
        """The parts that are sums over single coefficients, with `change` applied to their weights."""
        ridge, concave, power = self.ridge, self.concave, self.power
        return {
            "l1": change(self.l1),
            "ridge": None if ridge is None else change(ridge),
            "concave": concave and Concave(change(concave.weight), concave.start, concave.stop),
            "power": power and Power(change(power.weight), power.exponent),
        }

    def weighted(self, factor: Floats) -> "Blocks":
        """The penalty with each coefficient's share times its factor. The factors within a group must be equal."""
        groups = self.groups
        if groups is not None:
            of_group = np.ones(len(groups.weight))
            of_group[groups.label] = factor
            groups = Groups(groups.label, groups.weight * of_group)
        return replace(self, **self._by_coefficient(lambda weight: weight * factor), groups=groups)

    def placed(self, positions: Ints, size: int) -> "Blocks":
        """One copy of the penalty at each row of `positions`, among `size` coefficients. Copies share their groups."""
        first = int(positions[0, 0]) if positions.size else 0
        is_tail = len(positions) == 1 and first + positions.shape[1] == size

        def spread(values: Floats) -> Floats:
            placed = np.zeros(size, dtype=values.dtype)
            placed[slice(first, None) if is_tail else positions] = values
            return placed

        coupling, groups, edges = self.coupling, self.groups, self.edges
        if edges is not None:
            ends = (positions[:, edges.head].ravel(), positions[:, edges.tail].ravel())
            edges = Edges(*ends, *(np.tile(part, len(positions)) for part in edges[2:]))
        return Blocks(
            **self._by_coefficient(spread),
            coupling=coupling and coupling._replace(members=positions[:, coupling.members[0]]),
            groups=groups and Groups(spread(groups.label + 1), np.append(0.0, groups.weight)),
            edges=edges,
            ranked=tuple(Ranked(row[members], weight) for row in positions for members, weight in self.ranked),
        )

    def restricted(self, active: Ints) -> "Blocks":
        """The penalty of the `active` coefficients, in that order, while the others are 0."""
        groups, bounds, edges, coupling = self.groups, self.bounds, self.edges, self.coupling
        parts = self._by_coefficient(lambda weight: weight[active])
        parts["groups"] = groups and Groups(groups.label[active], groups.weight)
        parts["bounds"] = bounds and Bounds(bounds.lower[active], bounds.upper[active])
        if coupling is None and not self.ties_coefficients:
            return Blocks(**parts)
        position = np.full(len(self.l1), -1, dtype=np.intp)
        position[active] = np.arange(len(active))
        if coupling is not None:
            parts["coupling"] = Coupling.of(coupling.dense(position, len(active)), coupling.weight)
        members = [(places[places >= 0], weight) for places, weight in ((position[m], w) for m, w in self.ranked)]
        parts["ranked"] = tuple(Ranked(places, weight[: len(places)]) for places, weight in members)
        if edges is not None:
            head, tail = position[edges.head], position[edges.tail]
            inside = (head >= 0) & (tail >= 0)
            # An edge to a coefficient that is held at 0 is an L1 term.
            loose_ends = np.bincount(np.maximum(head, tail) + 1, edges.weight * ~inside, len(active) + 1)
            parts["l1"] = parts["l1"] + loose_ends[1:]
            parts["edges"] = edges._replace(head=head, tail=tail).among(inside)
        return Blocks(**parts)
