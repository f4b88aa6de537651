"""The Newton subproblem for any blocks: proximal steps find the structure, Newton steps solve on it."""

from collections.abc import Callable

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.face import newton_on_face
from lqa._solver.proximal import Proximal

# From a point and the quadratic's gradient there to a point that is probably better.
FaceStep = Callable[[Floats, Floats], Floats]

_MAX_ROUNDS = 60
# The proximal steps between two Newton steps: so many at first, and so many more in each round. Dense edges make them
# costly.
_STEPS, _MORE_STEPS = 5, 3
_COSTLY_STEPS, _MORE_COSTLY_STEPS = 2, 1 / 8
# A Newton step that leads uphill, by more than this share of the penalty, is shortened by this factor, so often.
ROUND_OFF, SHORTENING, _MAX_TRIALS = 1e-14, 3, 12
# The metric grows by this factor while a proximal step overshoots. A larger one takes fewer trials, and shorter steps.
_METRIC_GROWTH = 1.6
# A column without curvature gets this many times its floor as its metric, which keeps its proximal steps in range.
_FLOORS_IN_METRIC = 1e6


class Descent:
    """A descent on gradient·(x - b) + ½(x - b)'H(x - b) plus the blocks of `proximal`."""

    def __init__(
        self, times: Callable[[Floats], Floats], diagonal: Floats, proximal: Proximal, gradient: Floats, b: Floats
    ) -> None:
        self.times, self.proximal = times, proximal
        self.metric = proximal.admissible(diagonal)
        self.origin, self.origin_gradient = b, gradient
        self.x, self.gradient = b, gradient

    def run(self, face_step: FaceStep, slack: Floats) -> Floats:
        """Stop when a proximal step shows no optimality condition violated by more than its `slack`."""
        edges = self.proximal.blocks.edges
        is_costly = edges is not None and edges.is_dense(len(self.x))
        first, more = (_COSTLY_STEPS, _MORE_COSTLY_STEPS) if is_costly else (_STEPS, _MORE_STEPS)
        for attempt in range(_MAX_ROUNDS):
            self._move_towards(face_step(self.x, self.gradient))
            if self._accelerate(first + int(more * attempt), slack):
                break
        return self.x

    def _move_towards(self, target: Floats) -> None:
        value = self.proximal.blocks.proximal_value
        before = value(self.x)
        for _ in range(_MAX_TRIALS):
            gradient = self.origin_gradient + self.times(target - self.origin)
            change = linalg.dot(target - self.x, gradient + self.gradient) / 2 + value(target) - before
            if change <= ROUND_OFF * before:
                self.x, self.gradient = target, gradient
                return
            target = self.x + (target - self.x) / SHORTENING

    def _accelerate(self, steps: int, slack: Floats) -> bool:
        """Accelerated proximal gradient steps with restarts (O'Donoghue and Candès 2015)."""
        ahead, ahead_gradient, momentum = self.x, self.gradient, 1.0
        for step in range(steps):
            while True:
                x = self.proximal(ahead - ahead_gradient / self.metric, self.metric)
                move = x - ahead
                mapping = self.metric * move  # the gradient mapping
                if (np.abs(mapping) <= slack).all():
                    # At step 0 the point came from a Newton step, and is the more exact of the two.
                    if step:
                        self.x = x
                    return True
                product = self.times(move)
                if not linalg.dot(move, product) > linalg.dot(move, mapping):
                    break
                self.metric = self.metric * _METRIC_GROWTH
            gradient, travel = ahead_gradient + product, x - self.x
            if linalg.dot(mapping, travel) < 0:
                momentum = 1.0
            previous, momentum = momentum, (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            carry = (previous - 1) / momentum
            ahead, ahead_gradient = x + carry * travel, gradient + carry * (gradient - self.gradient)
            self.x, self.gradient = x, gradient
        return False


def minimize_structured(
    hessian: Floats, ridge: Floats, floor: Floats, proximal: Proximal, gradient: Floats, b: Floats, slack: Floats
) -> Floats:
    """`floor` stands in for the curvature of a column that has none."""

    def face_step(x: Floats, slope: Floats) -> Floats:
        return newton_on_face(proximal.blocks, x, slope, lambda face: face.collapse(hessian), ridge)

    diagonal = hessian.diagonal() + ridge + _FLOORS_IN_METRIC * floor
    descent = Descent(lambda v: linalg.times(hessian, v) + ridge * v, diagonal, proximal, gradient, b)
    return descent.run(face_step, slack)
