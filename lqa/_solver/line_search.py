"""How far to go along a Newton step. Gradients here include the smooth blocks."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.model import QuadraticModel
from lqa._solver.objective import Objective, Point
from lqa._solver.separation import free_clusters

_MAX_HALVINGS = 50
# A step must deliver this share of the fall that its slope promises (Armijo's condition).
_SUFFICIENT = 1e-4
# The objective is known to this share of its terms.
_ROUND_OFF = 1e-13
# A change below this share of the value, or this many times its round-off, is read from the gradients instead.
_SMALL_CHANGE, _NEAR_ROUND_OFF = 1e-7, 1e5
# Along a tail, only violations above this share of the worst go on: a level that is far out would go much farther.
_SHARE_OF_WORST = 0.1


def line_search(
    objective: Objective, point: Point, blocks: Blocks, gradient: Floats, b: Floats, target: Floats
) -> tuple[Floats, Point] | None:
    """Backtrack from `target` towards b, which is at `point`, until the objective falls enough."""
    if objective.is_quadratic:
        return target, objective.evaluate(target)
    step, kinked, kinked_after = target - b, blocks.proximal_value(b), blocks.proximal_value(target)
    before, after = kinked + blocks.smooth_value(b), kinked_after + blocks.smooth_value(target)
    predicted = linalg.dot(gradient, step) + kinked_after - kinked
    noise = _ROUND_OFF * (abs(point.value) + kinked + before + objective.typical_value)
    # The gradients give a small change more exactly than the deviances do, and for less.
    is_small = abs(predicted) < _SMALL_CHANGE * abs(point.value)
    length = 1.0
    for _ in range(_MAX_HALVINGS):
        trial = objective.evaluate(target, with_value=not is_small)
        change = trial.value - point.value
        if (is_small or abs(predicted) < _NEAR_ROUND_OFF * noise) and trial.value != np.inf:
            change = length * linalg.dot(step, trial.gradient + point.gradient) / 2
        if change + after - before <= _SUFFICIENT * length * min(predicted, 0.0) + noise:
            return target, trial._replace(value=point.value + change) if is_small else trial
        length /= 2
        target = b + length * step
        after = blocks.value(target)
    return None


def along_tail(
    model: QuadraticModel, point: Point, blocks: Blocks, b: Floats, step: Floats, excess: Floats
) -> tuple[Floats, Point] | None:
    """Take all the steps at once that a level without events still needs; `excess` is its violation over the tolerance.

    On an exponential tail Newton's steps are equally long, and each leaves 1/e of the violation.
    """
    objective = model.objective
    is_diverging = (excess > _SHARE_OF_WORST * excess.max()) & (free_clusters(blocks, b) >= 0)
    if len(objective.intercepts) != 1 or blocks.bounds is not None:
        return None
    move = np.where(is_diverging, step * np.log(np.maximum(excess, 1)), 0.0)
    # The other rows, which have nearly all the curvature, stay where they are although the level's column is centred.
    with_intercept = model.times(np.eye(1, len(b))[0])
    move[0] -= linalg.dot(with_intercept, move) / with_intercept[0]
    trial = objective.evaluate(b + move)
    return (b + move, trial) if trial.value + blocks.value(b + move) < point.value + blocks.value(b) else None
