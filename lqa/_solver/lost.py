"""Coefficients that the data say nothing about, as of a level that a fold has lost, are placed by the penalty."""

import numpy as np

from lqa._core.types import Bools, Floats
from lqa._solver.blocks import Blocks
from lqa._solver.proximal import Proximal

# In one proximal step, the other coefficients are this much too stiff to move, and the lost ones this loose.
_CONTRAST = 1e6


def with_lost_placed(blocks: Blocks, b: Floats, is_lost: Bools) -> Floats:
    """b with each lost coefficient at 0 or fused to a neighbour, whichever the penalty prefers."""
    b, size = np.where(is_lost, 0.0, b), np.abs(b[~is_lost]).max(initial=0)
    if blocks.edges is None or not size:
        return b
    fusion = Blocks(blocks.l1, edges=blocks.edges, bounds=blocks.bounds)
    subgradient = fusion.kink_subgradient()
    largest = subgradient.max() or 1.0
    stiffness = np.where(is_lost, np.where(subgradient > 0, subgradient, largest) / _CONTRAST, _CONTRAST * largest)
    placed = Proximal(fusion)(b, stiffness / size)
    # Each takes the exact value of the coefficient that it has joined.
    others, values = np.append(0.0, placed[~is_lost]), np.append(0.0, b[~is_lost])
    b[is_lost] = [values[np.abs(others - value).argmin()] for value in placed[is_lost]]
    return b
