"""The exact proximal step of weighted fusion along a graph, by minimum cuts.

It minimizes Σ ½·metric·(x - v)² + Σ l1·|x| + Σ weight·|x[head] - x[tail]|. A set of nodes either
shares one value, or a maximum flow splits it into those above and below its mean level (Hochbaum
2001; Chambolle and Darbon 2009). The flow is kept from one cut to the next, and from one step to the next.

A guess at the order of the values cuts the graph into tiers beforehand, with every arc between two of them full.
Tiers whose values then overlap are joined and solved again. That narrows their range, so once is enough.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized
from lqa._solver.kernels.cuts import Network, split

# An excess below this share of the values that it came from is round-off.
_ROUND_OFF = 2e-15


class Nodes(NamedTuple):
    """`order[bounds[c]:bounds[c + 1]]` are those of component c, by falling `tier`. `x` is the result."""

    order: Ints
    bounds: Ints
    tier: Floats
    v: Floats
    metric: Floats
    l1: Floats
    x: Floats


@helper
@vectorized
def _isolate(tier: Ints, network: Network, nodes: Nodes) -> float:
    """Fill the arcs to and from other tiers, and set the excess just above the level 0. Returns its round-off."""
    (first, end, _, weight, _, flow, stop, live, excess), noise = network, 0.0
    for i in tier:
        level, kept, outflow, size = nodes.tier[i], np.uintp(first[i]), 0.0, abs(nodes.metric[i] * nodes.v[i])
        for arc in range(np.uintp(first[i]), np.uintp(first[i + 1])):
            other = nodes.tier[end[arc]]
            flow[arc] = flow[arc] if level == other else np.copysign(weight[arc], level - other)
            outflow += flow[arc]
        for arc in range(np.uintp(first[i]), np.uintp(first[i + 1] if len(tier) > 1 else 0)):
            live[kept] = arc
            kept += np.uintp(nodes.tier[end[arc]] == level)
        stop[i], excess[i] = kept, nodes.metric[i] * nodes.v[i] - nodes.l1[i] - outflow
        noise += _ROUND_OFF * (size + abs(outflow))
    return noise


@helper
def _solve_tier(tier: Ints, network: Network, nodes: Nodes, work: Ints) -> None:
    excess, x, ends, noise = network.excess, nodes.x, work[4], _isolate(tier, network, nodes)
    positive = split(tier, network, noise, work)
    for position, i in enumerate(tier):
        x[i], excess[i] = 0.0, excess[i] + (2 * nodes.l1[i] if position >= positive else 0.0)
    negative = positive + split(tier[positive:], network, noise, work)
    # The part that starts at a position goes up to ends[position]. Those between the two signs stay at 0.
    start, ends[0], ends[negative] = 0, positive, len(tier)
    while True:
        start = negative if start == positive else start
        if start == len(tier):
            break
        part, surplus, mass = tier[start : ends[start]], 0.0, 0.0
        for i in part:
            surplus, mass = surplus + excess[i], mass + nodes.metric[i]
        level = x[part[0]] + surplus / mass
        for i in part:
            x[i], excess[i] = level, excess[i] - nodes.metric[i] * (surplus / mass)
        above = split(part, network, noise, work) if len(part) > 1 else 0
        if 0 < above < len(part):
            ends[start + above], ends[start] = ends[start], start + above
            continue
        for i in part:
            x[i] = level if (level if start < positive else -level) * mass > noise else 0.0
        start = ends[start]


@in_place_kernel
def fuse(network: Network, nodes: Nodes, work: Ints, below: Floats) -> None:
    """`work` has five rows. They and `below` have room for one more than the nodes."""
    tier, x = nodes.tier, nodes.x
    for component in range(len(nodes.bounds) - 1):
        order = nodes.order[nodes.bounds[component] : nodes.bounds[component + 1]]
        for is_second in (False, True):
            below[len(order)], start, lowest = -np.inf, 0, np.inf
            for position in range(len(order) - 1, -1, -1):
                below[position] = max(below[position + 1], x[order[position]]) if is_second else -np.inf
            for stop in range(1, len(order) + 1):
                last, lowest = order[stop - 1], min(lowest, x[order[stop - 1]]) if is_second else np.inf
                if stop < len(order) and (tier[order[stop]] == tier[last] or lowest < below[stop]):
                    continue
                if not is_second or tier[order[start]] != tier[last]:
                    for i in order[start:stop]:
                        tier[i] = tier[last]
                    _solve_tier(order[start:stop], network, nodes, work)
                start = stop
