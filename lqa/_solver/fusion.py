"""The proximal step of edges and an L1 norm. It keeps the flows and the order that its last step found."""

import copy

import numpy as np

from lqa._core.types import Floats
from lqa._solver.kernels import cuts, graph
from lqa._solver.kernels.edges import components
from lqa._solver.penalty_parts import Edges


class Fusion:
    """A sum |xᵢ + xⱼ| is a difference between xᵢ and a mirror node that holds -xⱼ.

    The doubled problem is symmetric and strictly convex, so its solution is mirrored without being forced to be.
    """

    def __init__(self, edges: Edges, size: int) -> None:
        head, tail, self.is_mirrored = edges.head, edges.tail, bool((edges.sign < 0).any())
        if self.is_mirrored:
            tail = tail + size * (edges.sign < 0)
            head, tail = (np.concatenate((ends, (ends + size) % (2 * size))) for ends in (head, tail))
            size *= 2
        # Arc 2e leads from the head of edge e to its tail, and arc 2e + 1 back. Short integers sort much faster.
        origin = np.column_stack((head, tail)).ravel().astype(np.min_scalar_type(size))
        arcs = np.argsort(origin, kind="stable")
        place = np.empty(len(arcs), dtype=np.uint32)
        place[arcs] = np.arange(len(arcs))
        first = np.append(0, np.bincount(origin, minlength=size).cumsum())
        self._arcs = first, origin[arcs ^ 1].astype(np.uint32), place[arcs ^ 1]
        self._edge = (arcs >> 1) % len(edges.head) if self.is_mirrored else arcs >> 1
        self._is_unlimited = edges.is_rising[self._edge] & (arcs & 1 > 0) if edges.is_rising.any() else None
        self._root = components(size, head, tail)
        self._order = np.argsort(self._root, kind="stable")
        self._bounds = np.flatnonzero(np.diff(self._root[self._order], prepend=-1, append=-1))
        self._last = np.zeros(size)
        self._weigh(edges, np.zeros(len(arcs)))

    def _weigh(self, edges: Edges, flow: Floats) -> None:
        weight, size = edges.weight[self._edge], len(self._root)
        capacity = weight if self._is_unlimited is None else np.where(self._is_unlimited, np.inf, weight)
        np.minimum(np.maximum(flow, -weight, out=flow), weight, out=flow)
        scratch = np.empty(size, dtype=np.intp), np.empty(len(flow), dtype=np.uint32), np.empty(size)
        self.edges, self._network = edges, cuts.Network(*self._arcs, weight, capacity, flow, *scratch)

    def reweighted(self, edges: Edges) -> "Fusion":
        """The step for the same edges with other weights. It is warm-started from this one."""
        other, before = copy.copy(self), self.edges.weight.sum()
        other._weigh(edges, self._network.flow * (min(edges.weight.sum() / before, 1.0) if before else 1.0))
        return other

    def __call__(self, v: Floats, metric: Floats, l1: Floats) -> Floats:
        if self.is_mirrored:
            v, metric, l1 = np.concatenate((v, -v)), np.tile(metric, 2), np.tile(l1, 2)
        order, tier, x = self._order, np.zeros(len(v)), np.empty(len(v))
        if self.edges.is_dense(len(v)):
            order, tier = np.lexsort((-self._last, self._root)), self._last.copy()
        nodes = graph.Nodes(order.copy(), self._bounds, tier, v, metric, l1, x)
        graph.fuse(self._network, nodes, np.empty((5, len(v) + 1), dtype=np.intp), np.empty(len(v) + 1))
        self._last = x
        return (x[: len(x) // 2] - x[len(x) // 2 :]) / 2 if self.is_mirrored else x.copy()
