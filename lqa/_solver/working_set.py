"""Which columns Newton's method works on: those that are not 0, and those about to leave it."""

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.constants import INACTIVE_SHARE
from lqa._solver.model import QuadraticModel
from lqa._solver.objective import Objective, Point
from lqa._solver.proximal import Proximal

# Up to this many columns, a working set would cost more than it saves.
_FEW_COLUMNS = 40
# At most this many columns enter at once, or as many as are working. More would mostly leave again.
_MIN_ENTERING = 50
# With this many rows for each column, screening the last columns costs more than carrying them.
_TALL = 10
# Inactive columns leave when they are more than a few, and a share of all.
_MIN_LEAVING, _SHARE_LEAVING = 20, 0.125
# Violations this close count as equal.
_TIED = 1e-9


class WorkingSet:
    def __init__(self, objective: Objective, model: QuadraticModel) -> None:
        self.objective, self.model = objective, model
        self.size = len(objective.unit)
        self.columns: Ints = np.zeros(0, dtype=np.intp)
        self.is_member: Bools = np.zeros(self.size, dtype=bool)

    @property
    def is_everything(self) -> bool:
        return len(self.columns) == self.size

    def begin(self, penalty: Proximal, b: Floats) -> None:
        first = (b != 0) | (self.objective.is_all_working or self.size <= _FEW_COLUMNS)
        first[self.objective.intercepts] = first[0] = True
        self._extend(penalty, np.flatnonzero(first))

    def _extend(self, penalty: Proximal, columns: Ints) -> None:
        groups = penalty.blocks.groups
        if groups is not None:
            is_chosen = np.zeros(len(groups.weight), dtype=bool)
            is_chosen[groups.label[columns]] = True
            columns = np.flatnonzero(is_chosen[groups.label] & ~self.is_member)
        self.objective.extend(columns)
        self.columns = np.concatenate((self.columns, columns))
        self.is_member[columns] = True

    def _violations(self, penalty: Proximal, b: Floats, gradient: Floats) -> Floats:
        """How far the columns outside are from optimal. Only a coupling has a smooth gradient at their 0."""
        blocks, objective = penalty.blocks, self.objective
        if blocks.coupling is not None:
            gradient = gradient + blocks.coupling.gradient(b)
        violation = penalty.violations(b, gradient, objective.metric, objective.unit)
        violation[self.columns] = 0
        return violation

    def check_others(self, penalty: Proximal, b: Floats, point: Point) -> tuple[Floats, Floats]:
        """The loss's gradient for all columns, and how far those outside are from optimal."""
        if self.is_everything:
            gradient = np.empty(self.size)
            gradient[self.columns] = point.gradient
            return gradient, np.zeros(1)
        limits = None
        if penalty.blocks.has_l1_kinks and penalty.blocks.coupling is None:
            limits = penalty.blocks.l1.copy()
            limits[self.columns] = np.inf
        gradient = self.objective.gradient_of_all(point, limits)
        gradient[self.columns] = point.gradient
        return gradient, self._violations(penalty, b, gradient)

    def anticipate(self, penalty: Proximal, b: Floats, expected: Floats, point: Point, tolerance: float) -> Point:
        """Admit the columns whose `expected` gradient violates the new penalty, and release the inactive ones."""
        blocks = penalty.blocks
        if len(self.columns) > _MIN_LEAVING and not blocks.ties_coefficients and blocks.coupling is None:
            inactive = self._inactive(penalty, b[self.columns], expected[self.columns])
            if np.count_nonzero(inactive) > _MIN_LEAVING + _SHARE_LEAVING * len(inactive):
                point = self._release(inactive, point)
        return self.admit(penalty, self._violations(penalty, b, expected), point, tolerance)

    def _inactive(self, penalty: Proximal, b: Floats, gradient: Floats) -> Bools:
        groups = penalty.blocks.groups
        if groups is None:
            inactive = (b == 0) & (np.abs(gradient) < INACTIVE_SHARE * penalty.blocks.l1[self.columns])
        else:
            groups = groups._replace(label=groups.label[self.columns])
            of_group = (groups.norms(b) == 0) & (groups.norms(gradient) < INACTIVE_SHARE * groups.weight)
            inactive = of_group[groups.label]
        inactive[0] = False
        return inactive

    def _release(self, inactive: Bools, point: Point) -> Point:
        """The last columns take the places of the inactive ones, so that little has to move."""
        size = len(inactive) - np.count_nonzero(inactive)
        kept = np.arange(size)
        kept[inactive[:size]] = size + np.flatnonzero(~inactive[size:])
        self.is_member[self.columns[inactive]] = False
        self.objective.retain(kept)
        self.model.retain(kept, len(inactive))
        self.columns = self.columns[kept]
        return point._replace(gradient=point.gradient[kept])

    def admit(self, penalty: Proximal, violation: Floats, point: Point, tolerance: float) -> Point:
        """Add the worst violators. The set at most doubles, unless the penalty makes no zeros."""
        entering = (violation > tolerance).nonzero()[0]
        if not len(entering):
            return point
        blocks, most = penalty.blocks, max(_MIN_ENTERING, len(self.columns))
        if len(entering) > most and (blocks.groups is not None or blocks.ranked or blocks.l1.any()):
            # All of a fused run enters: it has one violation, and none of it could move alone.
            bar = -np.partition(-violation[entering], most - 1)[most - 1]
            entering = entering[violation[entering] >= bar * (1 - _TIED)]
        if 2 * (len(self.columns) + len(entering)) > self.size and self.objective.n_rows > _TALL * self.size:
            entering = np.flatnonzero(~self.is_member)
        if 2 * len(entering) > len(self.columns) and not self.objective.is_quadratic:
            # So many new rows would cost about as much as a new Hessian.
            self.model.refresh(point)
        self._extend(penalty, entering)
        return self.objective.widened(point)
