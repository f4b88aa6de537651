"""The shapes of penalty that the compiled path knows. Each starts from the L1 weights of its `AffinePenalty`.

`columns` are the working ones. The quadratic and the box are theirs, and its `x` has no more entries.
"""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.constants import INACTIVE_SHARE
from lqa._solver.kernels import blas, concave, groups, lasso, objectives, sorted_l1
from lqa._solver.kernels.compiled import method, violation
from lqa._solver.kernels.groups import Partition
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem
from lqa._solver.kernels.sorted_l1 import Ranking


class Violators(NamedTuple):
    """The search for violators among all columns. `limits` are the L1 weights, and infinite for the working set."""

    limits: Floats
    found: Ints
    gradients: Floats


@method
def measure(shape: Any, columns: Ints, strength: float, quadratic: Subproblem, box: L1Box) -> Any:
    """Take on these columns and this strength, and return the largest violation, in units of its slack."""


@method
def minimize(shape: Any, quadratic: Subproblem, box: L1Box, factor: Cholesky) -> None:
    """The inner solve, for what was last measured."""


@method
def find_entering(shape: Any, objective: Any, search: Violators, strength: float, n_working: int) -> Any:
    """List columns with their gradients, so that all others are optimal at 0. Returns their number."""
    return objectives.find_violators(objective, search.limits, search.found, search.gradients)


@method
def mark_inactive(shape: Any, x: Floats, gradient: Floats, l1: Floats, is_inactive: Bools) -> None:
    """Mark the working columns that may leave."""
    for place in range(len(x)):
        is_inactive[place] = x[place] == 0 and abs(gradient[place]) < INACTIVE_SHARE * l1[place]


class L1Shape(NamedTuple):
    """The L1 norm itself."""

    unused: bool = True  # numba has no empty tuples

    def measure(self, columns: Ints, strength: float, quadratic: Subproblem, box: L1Box) -> float:
        (_, _, gradient, x, slack), (l1, lower, upper), worst = quadratic, box, 0.0
        for place in range(len(x)):
            distance = violation(x[place], gradient[place], l1[place], lower[place], upper[place])
            worst = max(worst, distance / slack[place])
        return worst

    def minimize(self, quadratic: Subproblem, box: L1Box, factor: Cholesky) -> None:
        lasso.active_set_steps(quadratic, box, factor, len(quadratic.x))


class ConcaveShape(NamedTuple):
    """`scad` or `mcp`. `ends` has the concave part's start and stop at the strength 1, and then at the present one."""

    rate: Floats
    ends: Floats
    working_rate: Floats

    def measure(self, columns: Ints, strength: float, quadratic: Subproblem, box: L1Box) -> float:
        for place, j in enumerate(columns):
            self.working_rate[place] = self.rate[j]
        self.ends[2], self.ends[3] = strength * self.ends[0], strength * self.ends[1]
        penalty = concave.FoldedConcave(box.l1, self.working_rate, self.ends[2], self.ends[3])
        return concave.worst_violation(quadratic, box, penalty)

    def minimize(self, quadratic: Subproblem, box: L1Box, factor: Cholesky) -> None:
        penalty = concave.FoldedConcave(box.l1, self.working_rate, self.ends[2], self.ends[3])
        concave.descend(quadratic, box, penalty, factor, True)

    def mark_inactive(self, x: Floats, gradient: Floats, l1: Floats, is_inactive: Bools) -> None:
        """None may leave, since a jump to a lower minimum can only let in a working column."""
        blas.clear(is_inactive, len(x))


class GroupShape(NamedTuple):
    """The group lasso. A column's L1 weight stands for that of its group, which is working as a whole or not at all.

    A group outside is optimal if no gradient exceeds its `share` of the weight, since their squares add up to 1.
    """

    every: Partition  # of all columns; its weights are scratch
    group: Ints
    share: Floats
    squares: Floats
    place: Ints  # of each working column
    working: Partition
    count: Ints  # type: ignore[assignment]

    @classmethod
    def of(cls, every: Partition) -> "GroupShape":
        sizes, group = np.diff(every.first), np.empty_like(every.order)
        group[every.order] = np.repeat(np.arange(len(sizes)), sizes)
        working = Partition(*(part.copy() for part in every))
        share, count = 1 / np.sqrt(sizes[group]), np.zeros(1, dtype=np.intp)
        return cls(every, group, share, np.empty(len(sizes)), np.empty_like(group), working, count)

    def measure(self, columns: Ints, strength: float, quadratic: Subproblem, box: L1Box) -> float:
        (order, first, _), working, count = self.every, self.working, 0
        for place, j in enumerate(columns):
            self.place[j] = place
        for place, j in enumerate(columns):
            start, stop = first[self.group[j]], first[self.group[j] + 1]
            if order[start] == j:
                for k in range(stop - start):
                    working.order[working.first[count] + k] = self.place[order[start + k]]
                working.weight[count], working.first[count + 1] = box.l1[place], working.first[count] + stop - start
                count += 1
        self.count[0] = count
        return groups.worst_violation(quadratic, Partition(working.order, working.first, working.weight[:count]))

    def minimize(self, quadratic: Subproblem, box: L1Box, factor: Cholesky) -> None:
        order, first, weight = self.working
        groups.descend(quadratic, Partition(order, first, weight[: self.count[0]]), factor)

    def find_entering(self, objective: Any, search: Violators, strength: float, n_working: int) -> int:
        (limits, found, gradients), (_, first, weight), group, squares = search, self.every, self.group, self.squares
        for j in range(len(limits)):
            weight[group[j]], squares[group[j]] = limits[j], np.nan
            limits[j] *= self.share[j]
        steep = objectives.find_violators(objective, limits, found, gradients)
        if not steep:
            return 0
        for k in range(steep):
            squares[group[found[k]]] = 0.0
        # The groups in doubt are read whole.
        for j in range(len(limits)):
            limits[j] = -1.0 if squares[group[j]] == 0 else np.inf
        doubtful, count = objectives.find_violators(objective, limits, found, gradients), 0
        for k in range(doubtful):
            ratio = gradients[k] / weight[group[found[k]]]
            squares[group[found[k]]] += ratio * ratio
        for k in range(doubtful):
            j, g = found[k], group[found[k]]
            if squares[g] < 1:
                ratio = gradients[k] / weight[g]
                self.share[j] = np.sqrt(ratio * ratio + (1 - squares[g]) / (first[g + 1] - first[g]))
            else:
                found[count], gradients[count] = j, gradients[k]
                count += 1
        return count

    def mark_inactive(self, x: Floats, gradient: Floats, l1: Floats, is_inactive: Bools) -> None:
        order, first, weight = self.working
        for g in range(self.count[0]):
            members = order[first[g] : first[g + 1]]
            is_slack = groups.norm(x, members) == 0 and groups.norm(gradient, members) < INACTIVE_SHARE * weight[g]
            for place in members:
                is_inactive[place] = is_slack


class SortedL1Shape(NamedTuple):
    """OSCAR. A column's L1 weight is that of the last rank, and rank k costs extra[0, k] + λ·extra[1, k] more."""

    extra: Floats
    is_ranked: Bools
    working: Ranking

    def measure(self, columns: Ints, strength: float, quadratic: Subproblem, box: L1Box) -> float:
        for place, j in enumerate(columns):
            self.working.weight[place] = self.extra[0, place] + strength * self.extra[1, place]
            self.working.is_ranked[place] = self.is_ranked[j]
        return sorted_l1.worst_violation(quadratic, box.l1, self.working)

    def minimize(self, quadratic: Subproblem, box: L1Box, factor: Cholesky) -> None:
        sorted_l1.descend(quadratic, box.l1, self.working, factor)

    def find_entering(self, objective: Any, search: Violators, strength: float, n_working: int) -> int:
        """A column that the last of the contested ranks would hold at 0 takes it, which leaves fewer contested."""
        limits, found, gradients = search
        count, before = objectives.find_violators(objective, limits, found, gradients), 0
        while count != before:
            before, count, last = count, 0, n_working + count - 1
            extra = self.extra[0, last] + strength * self.extra[1, last]
            for k in range(before):
                j = found[k]
                found[count], gradients[count] = j, gradients[k]
                count += not (self.is_ranked[j] and abs(gradients[k]) <= limits[j] + extra)
        return count
