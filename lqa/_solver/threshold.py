"""The smallest strength of a penalty at which a given point is optimal."""

from collections.abc import Callable

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.proximal import Proximal


def varied_part(blocks_at: Callable[[float], Blocks], strength: float, b: Floats) -> float:
    """The kinked part of the penalty that grows with the strength, per unit of strength."""
    once, twice = blocks_at(strength).kinked_value(b), blocks_at(2 * strength).kinked_value(b)
    return (twice - once) / strength if twice - once > 1e-13 * twice else 0.0


def smallest_strength(blocks_at: Callable[[float], Blocks], b: Floats, gradient: Floats, typical: float) -> float:
    """The smallest t for which -gradient is a subgradient at b of the kinked part of blocks_at(t).

    That part must be linear in t, and its varied part 0 at b. Each proximal step gives a direction
    of descent, and t rises to where that direction stops being one (Dinkelbach's method), which
    ends at the exact value. `typical` is any strength of a sensible size.
    """
    size = float(np.abs(gradient).max(initial=0))
    # A short step, so that the kinks which b is not on stay out of reach.
    reach = 1e-3 * np.abs(b).max(initial=0) or 1.0
    metric, strength = np.full(len(b), size / reach), 0.0
    for _ in range(200 if size else 0):
        whole = blocks_at(strength)
        blocks = Blocks(whole.l1, groups=whole.groups, edges=whole.edges, ranked=whole.ranked)
        moved = Proximal(blocks)(b - gradient / metric, metric)
        varied = varied_part(blocks_at, strength or typical, moved)
        descent = linalg.dot(gradient, b - moved) + blocks.kinked_value(b) - blocks.kinked_value(moved)
        if not varied or np.abs(moved - b).max() <= 1e-11 * reach or descent <= 1e-15 * strength * varied:
            break
        strength += descent / varied
    return strength
