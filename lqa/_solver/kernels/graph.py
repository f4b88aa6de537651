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
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, scalar, vectorized

# An excess below this share of the values that it came from is round-off.
_ROUND_OFF = 2e-15


class Network(NamedTuple):
    """Each edge is two arcs. Those from `first[i]` up to `first[i + 1]` leave node i, and `twin[a]` is opposite to a.

    Arc a arrives at `end[a]`. Its capacity is the cost for each unit by which its start lies above its end: the
    edge's weight, or infinity. `live[first[i]:stop[i]]` are the arcs within i's part, and a node has an `excess` to
    pass on.
    """

    first: Ints
    end: Ints
    twin: Ints
    weight: Floats
    capacity: Floats
    flow: Floats
    stop: Ints
    live: Ints
    excess: Floats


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
def _push_along_chains(nodes: Ints, network: Network) -> None:
    """Pass each node's imbalance to its only later neighbour. On a chain this is a maximum flow."""
    first, end, twin, _, capacity, flow, stop, live, excess = network
    for i in nodes:
        onward, count = 0, 0
        for slot in range(first[i], stop[i] if stop[i] - first[i] <= 2 else 0):
            if end[live[slot]] > i:
                onward, count = int(live[slot]), count + 1
        if count == 1:
            before = flow[onward]
            flow[onward] = max(min(before + excess[i], capacity[onward]), -capacity[twin[onward]])
            flow[twin[onward]] = -flow[onward]
            excess[i] -= flow[onward] - before
            excess[end[onward]] += flow[onward] - before


@helper
@vectorized
def _separate(nodes: Ints, network: Network, depth: Ints, spare: Ints) -> None:
    """Put the nodes with a depth first, and drop the arcs between them and the others."""
    first, end, stop, live, count = network.first, network.end, network.stop, network.live, 0
    for is_reached in (True, False):
        for i in nodes:
            if (depth[i] >= 0) == is_reached:
                spare[count], kept = i, np.uintp(first[i])
                count += 1
                for slot in range(np.uintp(first[i]), np.uintp(stop[i])):
                    live[kept] = live[slot]
                    kept += np.uintp((depth[end[live[slot]]] >= 0) == is_reached)
                stop[i] = kept
    blas.copy(nodes, spare, len(nodes))


@scalar
def _leads_on(network: Network, arc: int, depth: Ints, wanted: int) -> bool:
    """Whether the arc has room, and ends at this depth."""
    return (depth[network.end[arc]] == wanted) & (network.flow[arc] < network.capacity[arc])


@helper
@vectorized
def _split(nodes: Ints, network: Network, noise: float, work: Ints) -> int:
    """Route excess to deficits (Dinic's method), put the nodes that leftover excess reaches first, and count them."""
    first, end, twin, _, capacity, flow, stop, live, excess = network
    depth, queue, cursor, path = work[0], work[1], work[2], work[3]
    _push_along_chains(nodes, network)
    while True:
        reached = 0
        for i in nodes:
            depth[i], cursor[i] = -1, first[i]
            if excess[i] > noise:
                depth[i], queue[reached] = 0, i
                reached += 1
        sources, done, has_deficit = reached, 0, False
        while done < reached:
            i = queue[done]
            done += 1
            has_deficit = has_deficit or excess[i] < 0
            for slot in range(np.uintp(first[i]), np.uintp(stop[i] if reached < len(nodes) else 0)):
                if _leads_on(network, live[slot], depth, -1):
                    depth[end[live[slot]]], queue[reached] = depth[i] + 1, end[live[slot]]
                    reached += 1
        if not has_deficit:
            break
        deepest = depth[queue[reached - 1]]
        for s in range(sources):
            source = queue[s]
            i, length = source, 0
            while excess[source] > noise:
                if excess[i] < 0:
                    amount = min(excess[source], -excess[i])
                    for arc in path[:length]:
                        amount = min(amount, capacity[arc] - flow[arc])
                    for arc in path[:length]:
                        flow[arc] = capacity[arc] if amount == capacity[arc] - flow[arc] else flow[arc] + amount
                        flow[twin[arc]] = -flow[arc]
                    excess[source] -= amount
                    excess[i] += amount
                    i, length = source, 0
                    continue
                ahead, last = np.uintp(cursor[i]), np.uintp(stop[i] if length < deepest else 0)
                while ahead < last and not _leads_on(network, live[ahead], depth, length + 1):
                    ahead += np.uintp(1)
                cursor[i] = ahead
                if ahead < last:
                    path[length] = live[ahead]
                    i, length = np.intp(end[live[ahead]]), length + 1
                elif length:
                    # A dead end, which keeps a depth that no path asks for.
                    depth[i], length = 0, length - 1
                    i = np.intp(end[path[length - 1]]) if length else source
                else:
                    break
    if 0 < reached < len(nodes):
        _separate(nodes, network, depth, queue)
    return reached


@helper
@vectorized
def _isolate(tier: Ints, network: Network, nodes: Nodes) -> float:
    """Fill the arcs to and from other tiers, and set the excess just above the level 0. Returns its round-off."""
    (first, end, _, weight, _, flow, stop, live, excess), noise = network, 0.0
    for i in tier:
        own, kept, outflow, size = nodes.tier[i], np.uintp(first[i]), 0.0, abs(nodes.metric[i] * nodes.v[i])
        for arc in range(np.uintp(first[i]), np.uintp(first[i + 1])):
            other = nodes.tier[end[arc]]
            flow[arc] = flow[arc] if own == other else np.copysign(weight[arc], own - other)
            outflow += flow[arc]
        for arc in range(np.uintp(first[i]), np.uintp(first[i + 1] if len(tier) > 1 else 0)):
            live[kept] = arc
            kept += np.uintp(nodes.tier[end[arc]] == own)
        stop[i], excess[i] = kept, nodes.metric[i] * nodes.v[i] - nodes.l1[i] - outflow
        noise += _ROUND_OFF * (size + abs(outflow))
    return noise


@helper
def _solve_tier(tier: Ints, network: Network, nodes: Nodes, work: Ints) -> None:
    excess, x, ends, noise = network.excess, nodes.x, work[4], _isolate(tier, network, nodes)
    positive = _split(tier, network, noise, work)
    for position, i in enumerate(tier):
        x[i], excess[i] = 0.0, excess[i] + (2 * nodes.l1[i] if position >= positive else 0.0)
    negative = positive + _split(tier[positive:], network, noise, work)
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
        above = _split(part, network, noise, work) if len(part) > 1 else 0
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
