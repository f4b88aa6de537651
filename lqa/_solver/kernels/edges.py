"""Passes over the edges, of which a factor with all its pairs has hundreds of thousands."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels.compiled import in_place_kernel, scalar


class Links(NamedTuple):
    """The difference of edge e is x[head[e]] - sign[e]·x[tail[e]]."""

    head: Ints
    tail: Ints
    sign: Floats


@scalar
def _difference(links: Links, e: int, x: Floats) -> float:
    return x[np.uintp(links.head[e])] - links.sign[e] * x[np.uintp(links.tail[e])]


@in_place_kernel
def total_variation(links: Links, weight: Floats, x: Floats, gradient: Floats) -> float:
    """The sum Σ weight·|difference|. Its gradient along the face is added to `gradient`, unless that is empty."""
    total = 0.0
    for e in range(len(weight)):
        difference = _difference(links, e, x)
        total += weight[e] * abs(difference)
        if len(gradient) and difference:
            gradient[np.uintp(links.head[e])] += np.copysign(weight[e], difference)
            gradient[np.uintp(links.tail[e])] -= np.copysign(weight[e], difference) * links.sign[e]
    return total


@in_place_kernel
def join_ties(links: Links, x: Floats, tolerance: float, root: Ints, is_opposed: Bools) -> None:
    """Give each node the smallest `root` that ties within the tolerance lead to. A tied sum `is_opposed`."""
    for e in range(len(links.head)):
        if abs(_difference(links, e, x)) <= tolerance:
            i, j = links.head[e], links.tail[e]
            if links.sign[e] < 0:
                is_opposed[i] = True
            while root[i] != root[j]:
                i, j = (i, j) if root[i] > root[j] else (j, i)
                # Rem's union: the node with the larger parent is hung below the smaller one.
                parent, root[i] = root[i], root[j]
                i = parent
    for i in range(len(root)):
        root[i] = root[root[i]]


@in_place_kernel
def list_closing(links: Links, x: Floats, ahead: Floats, cluster: Ints, is_listed: Bools, found: Ints) -> int:
    """List the edges that change sign between x and `ahead`, one for each kink of two clusters. Returns their count."""
    count = 0
    for e in range(len(links.head)):
        difference = _difference(links, e, x)
        if (difference != 0) & (difference * _difference(links, e, ahead) <= 0):
            i, j = links.head[e], links.tail[e]
            kink = cluster[i], cluster[j], np.intp(links.sign[e] * x[i] * x[j] < 0)
            found[count] = e
            count += not is_listed[kink]
            is_listed[kink] = True
    return count


def components(size: int, head: Ints, tail: Ints) -> Ints:
    """The smallest node that the edges connect each node to."""
    root = np.arange(size)
    join_ties(Links(head, tail, np.ones(len(head))), np.zeros(size), 0.0, root, np.zeros(size, dtype=bool))
    return root
