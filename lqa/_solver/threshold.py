"""The smallest strength of a penalty at which a given point is optimal."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.face import penalty_gradient
from lqa._solver.proximal import Proximal
from lqa._solver.solver import Solver

# A difference below this share of its terms is round-off.
_ROUND_OFF = 1e-13
# Dinkelbach's steps go this share of the largest coefficient, so that the kinks which b is not on stay out of reach.
_REACH = 1e-3
# They end when a step is below this share of that, or gains less than this share of the strength.
_MAX_STEPS, _LEAST_MOVE, _LEAST_GAIN = 200, 1e-11, 1e-15
# The first strength that is tried is this many times the sum of all gradients. It grows by this factor, so often.
_FIRST_TRY, _GROWTH, _MAX_TRIES = 4, 1e3, 40


def varied_part(blocks_at: Callable[[float], Blocks], strength: float, b: Floats) -> float:
    """The kinked part of the penalty that grows with the strength, per unit of strength."""
    once, twice = blocks_at(strength).kinked_value(b), blocks_at(2 * strength).kinked_value(b)
    return (twice - once) / strength if twice - once > _ROUND_OFF * twice else 0.0


def _separately(blocks: Blocks, growth: Floats, b: Floats, gradient: Floats) -> float:
    """The smallest strength of an L1 norm whose weights are those of `blocks` at 1, and gain `growth` per unit."""
    lower, upper = blocks.limits
    outward = np.maximum(np.where((b >= 0) & (b < upper), -gradient, 0), np.where((b <= 0) & (b > lower), gradient, 0))
    varied = growth > _ROUND_OFF * blocks.l1
    fixed = np.where(blocks.l1 - growth > _ROUND_OFF * blocks.l1, blocks.l1 - growth, 0)
    return float(((outward - fixed)[varied] / growth[varied]).max(initial=0))


def smallest_strength(blocks_at: Callable[[float], Blocks], b: Floats, gradient: Floats, typical: float) -> float:
    """The smallest t for which -gradient is a subgradient at b of the kinked part of blocks_at(t).

    That part must be linear in t, and its varied part least at b. Each proximal step gives a direction
    of descent, and t rises to where that direction stops being one (Dinkelbach's method), which
    ends at the exact value. `typical` is any strength of a sensible size.
    """
    first = blocks_at(typical)
    if first.has_l1_kinks:
        return _separately(first, blocks_at(2 * typical).l1 - first.l1, b, gradient) * typical
    if first.groups is not None and first.has_plain_groups and not b.any():
        # Each group then acts as one coefficient, with the norm of its gradients.
        weights, label = first.kink_subgradient(), first.groups.label
        steepness = np.where(first.groups.weight[label] > 0, first.groups.norms(gradient)[label], gradient)
        return _separately(Blocks(weights), blocks_at(2 * typical).kink_subgradient() - weights, b, steepness) * typical
    size = float(np.abs(gradient).max(initial=0))
    reach = _REACH * np.abs(b).max(initial=0) or 1.0
    metric, strength = np.full(len(b), size / reach), 0.0
    for _ in range(_MAX_STEPS if size else 0):
        blocks = replace(blocks_at(strength), ridge=None, coupling=None, concave=None, power=None)
        moved = Proximal(blocks)(b - gradient / metric, metric)
        varied = varied_part(blocks_at, strength or typical, moved)
        descent = linalg.dot(gradient, b - moved) + blocks.kinked_value(b) - blocks.kinked_value(moved)
        if not varied or np.abs(moved - b).max() <= _LEAST_MOVE * reach or descent <= _LEAST_GAIN * strength * varied:
            break
        strength += descent / varied
    return strength


def largest_strength(solver: Solver, blocks_at: Callable[[float], Blocks]) -> float | None:
    """The smallest strength beyond which the solution stays the same; None if there is none.

    The solver is left at that solution.
    """
    blocks_at = functools.cache(blocks_at)
    typical = strength = _FIRST_TRY * float(solver.objective.unit.sum())
    if not varied_part(blocks_at, typical, np.sqrt(np.arange(1.0, len(solver.b) + 1))):
        return None
    tolerance, solver.tolerance = solver.tolerance, _ROUND_OFF
    for _ in range(_MAX_TRIES):
        blocks = blocks_at(strength)
        b = solver.solve(blocks).coefficients
        # A bound that excludes 0 holds its coefficient as near to 0 as it can get.
        nearest = 0 if blocks.bounds is None else blocks.bounds.clip(np.zeros(len(b)))
        if not varied_part(blocks_at, strength, b - nearest):
            break
        strength *= _GROWTH
    solver.tolerance = tolerance
    solver.forget_strengths()
    gradient = replace(blocks, concave=None).with_smooth_gradient(solver.exact_gradient(), b)
    gradient = gradient + penalty_gradient(Blocks(np.zeros(len(b)), power=blocks.power), b)
    free = blocks.unpenalized()
    return smallest_strength(blocks_at, np.where(free, 0, b), np.where(free, 0, gradient), typical)
