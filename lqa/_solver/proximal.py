"""The exact proximal step of a sum of blocks."""

import numpy as np

from lqa._core.types import Floats
from lqa._solver.blocks import Blocks, Edges, Ranked
from lqa._solver.kernels import graph
from lqa._solver.kernels.power import shrink_power


def soft_threshold(v: Floats, threshold: Floats) -> Floats:
    return v - np.minimum(np.maximum(v, -threshold), threshold)


class _Fusion:
    """Edges in the form that the graph kernel reads.

    A sum |xᵢ + xⱼ| is a difference between xᵢ and a mirror node that holds -xⱼ. The doubled problem
    is symmetric and strictly convex, so its solution is mirrored without being forced to be.
    """

    def __init__(self, edges: Edges, size: int) -> None:
        head, tail, self.weight = edges.head, edges.tail, edges.weight
        self.is_mirrored = bool((edges.sign < 0).any())
        if self.is_mirrored:
            tail = tail + size * (edges.sign < 0)
            head, tail = (np.concatenate((ends, (ends + size) % (2 * size))) for ends in (head, tail))
            self.weight, size = np.tile(self.weight, 2), 2 * size
        self.end = np.column_stack((tail, head)).ravel()
        origin = np.column_stack((head, tail)).ravel()
        self.arcs = np.argsort(origin, kind="stable")
        self.first = np.searchsorted(origin[self.arcs], np.arange(size + 1))
        root = graph.components(size, head, tail)
        self.order = np.argsort(root, kind="stable")
        self.bounds = np.flatnonzero(np.diff(root[self.order], prepend=-1, append=-1))

    def __call__(self, v: Floats, metric: Floats, l1: Floats) -> Floats:
        if self.is_mirrored:
            v, metric, l1 = np.concatenate((v, -v)), np.tile(metric, 2), np.tile(l1, 2)
        x = graph.fuse(v, metric, l1, self.first, self.arcs, self.end, self.weight, self.order, self.bounds)
        return (x[: len(x) // 2] - x[len(x) // 2 :]) / 2 if self.is_mirrored else x


def _shrink_ranked(x: Floats, metric: Floats, ranked: Ranked) -> None:
    """The sorted L1 norm, by isotonic regression (Bogdan et al. 2015)."""
    from scipy.optimize import isotonic_regression  # slow to import, and only OSCAR needs it

    order = ranked.members[np.argsort(-np.abs(x[ranked.members]))]
    sizes = isotonic_regression(np.abs(x[order]) - ranked.weight / metric[order], increasing=False).x
    x[order] = np.copysign(np.maximum(sizes, 0), x[order]) + 0.0


class Proximal:
    """Minimizes ½Σ metric·(x - v)² plus the blocks that are not quadratic."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.fusion = blocks.edges and _Fusion(blocks.edges, len(blocks.l1))

    def admissible(self, metric: Floats) -> Floats:
        """The smallest metric above this one that is constant within each norm, as exactness needs."""
        groups, ranked = self.blocks.groups, self.blocks.ranked
        if groups is not None:
            largest = np.zeros(len(groups.weight))
            np.maximum.at(largest, groups.label, metric)
            metric = np.where(groups.weight[groups.label] > 0, largest[groups.label], metric)
        if ranked is not None:
            metric = metric.copy()
            metric[ranked.members] = metric[ranked.members].max(initial=0)
        return metric

    def __call__(self, v: Floats, metric: Floats) -> Floats:
        blocks = self.blocks
        x = self.fusion(v, metric, blocks.l1) if self.fusion else soft_threshold(v, blocks.l1 / metric)
        if blocks.power is not None:
            shrink_power(x, blocks.power.weight / metric, blocks.power.exponent)
        if blocks.ranked is not None and len(blocks.ranked.members):
            _shrink_ranked(x, metric, blocks.ranked)
        if blocks.groups is not None:
            # Last, since scaling a group keeps the zeros and ties that the other steps made.
            label = blocks.groups.label
            threshold, norm = blocks.groups.weight[label] / metric, blocks.groups.norms(x)[label]
            x = np.where(norm > threshold, x * (1 - threshold / np.maximum(norm, threshold + (norm == 0))), 0.0)
        return x
