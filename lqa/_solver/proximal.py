"""The exact proximal step of a sum of blocks."""

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.fusion import Fusion
from lqa._solver.kernels import violations
from lqa._solver.kernels.proximal import shrink_power, shrink_ranked
from lqa._solver.kernels.quadratic import L1Box


def soft_threshold(v: Floats, threshold: Floats) -> Floats:
    return v - np.minimum(np.maximum(v, -threshold), threshold)


class Proximal:
    """The proximal operator, which minimizes ½Σ metric·(x - v)² plus the blocks that are not smooth."""

    def __init__(self, blocks: Blocks, before: "Proximal | None" = None) -> None:
        """`before` served the last penalty of a path."""
        self.blocks, self._earlier_fusion = blocks, before and vars(before).get("fusion")

    @cached_property
    def fusion(self) -> Fusion | None:
        edges, earlier = self.blocks.edges, self._earlier_fusion
        self._earlier_fusion = None
        if edges and earlier and edges.head is earlier.edges.head:
            return earlier.reweighted(edges)
        return edges and Fusion(edges, len(self.blocks.l1))

    def admissible(self, metric: Floats) -> Floats:
        """The smallest metric above this one that is constant within each norm, as exactness needs."""
        groups, ranked = self.blocks.groups, self.blocks.ranked
        if groups is not None:
            largest = np.zeros(len(groups.weight))
            np.maximum.at(largest, groups.label, metric)
            metric = np.where(groups.weight[groups.label] > 0, largest[groups.label], metric)
        for members, _ in ranked:
            metric = metric.copy()
            metric[members] = metric[members].max(initial=0)
        return metric

    def violations(self, b: Floats, gradient: Floats, metric: Floats, unit: Floats) -> Floats:
        """How far each coefficient is from optimal, in its `unit`. `gradient` includes the smooth blocks."""
        blocks = self.blocks
        if blocks.is_lasso_like:
            out = np.empty(len(b))
            violations.of_lasso(b, gradient, L1Box(blocks.l1, *blocks.limits), unit, out)
            return out
        if blocks.groups is not None and not (blocks.ties_coefficients or blocks.power or blocks.bounds):
            return violations.of_groups(b, gradient, blocks.l1, blocks.groups, metric, unit)
        common = self.admissible(metric)
        return np.abs(b - self(b - gradient / common, common)) * np.sqrt(common * metric) / unit

    def __call__(self, v: Floats, metric: Floats) -> Floats:
        blocks = self.blocks
        x = self.fusion(v, metric, blocks.l1) if self.fusion else soft_threshold(v, blocks.l1 / metric)
        if blocks.power is not None:
            shrink_power(x, blocks.power.weight / metric, blocks.power.exponent)
        for members, weight in blocks.ranked:
            if len(members):
                # Below the smallest weight a value becomes 0, so only the others need to be sorted.
                sizes, scale = np.abs(x[members]), metric[members[0]]
                is_large = sizes > weight[-1] / scale
                large = members[is_large][np.argsort(-sizes[is_large])]
                x[members[~is_large]] = 0.0
                shrink_ranked(x, large, weight, scale)
        if blocks.bounds is not None:
            x = blocks.bounds.clip(x)
        if blocks.groups is not None:
            # Last, since scaling a group keeps the zeros and ties that the other steps made.
            label = blocks.groups.label
            threshold, norm = blocks.groups.weight[label] / metric, blocks.groups.norms(x)[label]
            x = np.where(norm > threshold, x * (1 - threshold / np.maximum(norm, threshold + (norm == 0))), 0.0)
        return x
