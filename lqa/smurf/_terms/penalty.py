"""What terms say of their penalties: weights, Gaussian stand-ins, and the solver's blocks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Bounds, Edges, Groups


@dataclass
class TermWeights:
    """u for the summands; u¹ and u² for a fused term's L1 and L2 norms, empty where those are off."""

    rows: Floats
    l1: Floats
    l2: Floats


class Component(NamedTuple):
    """A term's coefficients are a sum of `basis` times independent Gaussian values. One `key` has one variance."""

    key: Any  # None for values that are not penalized
    basis: Any


class PenaltyBuilder:
    """Σⱼ gⱼ, term by term."""

    def __init__(self, size: int, lambda1: float, lambda2: float) -> None:
        self.lambda1, self.lambda2 = lambda1, lambda2
        self.l1, self.ridge, self.sign = np.zeros((3, size))
        self._group = np.zeros(size, dtype=np.intp)
        self._group_weights: dict[Any, float] = {None: 0.0}
        self._edges: list[tuple[Any, ...]] = []

    def add_norm(self, span: slice, key: Any, weight: float) -> None:
        self._group_weights[key] = weight
        self._group[span] = list(self._group_weights).index(key)

    def add_differences(self, span: slice, head: Ints, tail: Ints, weights: Floats, is_rising: bool = False) -> None:
        """Σ weights·|b[head] - b[tail]| within the span, where the column -1 is 0."""
        is_edge, first = (head >= 0) & (tail >= 0), span.start
        self.l1[span] += np.bincount(np.maximum(head, tail)[~is_edge], weights[~is_edge], span.stop - first)
        ends = first + head[is_edge], first + tail[is_edge]
        self._edges.append((*ends, weights[is_edge], np.full(is_edge.sum(), is_rising)))

    def blocks(self) -> Blocks:
        edges, weights, sign = None, np.array(list(self._group_weights.values())), self.sign
        if self._edges:
            head, tail, weight, is_rising = map(np.concatenate, zip(*self._edges, strict=True))
            edges = Edges.of(head, tail, weight, 1.0, is_rising)
        return Blocks(
            self.l1,
            ridge=self.ridge if self.ridge.any() else None,
            groups=Groups(self._group, weights) if len(weights) > 1 else None,
            edges=edges,
            bounds=Bounds(np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf)) if sign.any() else None,
        )
