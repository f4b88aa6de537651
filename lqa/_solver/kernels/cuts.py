"""A minimum cut of some nodes of a graph, from a maximum flow."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, scalar, vectorized


class Network(NamedTuple):
    """Each edge is two arcs. Those from `first[i]` up to `first[i + 1]` leave node i; `back[a]` is a's reverse.

    Arc a arrives at `end[a]`. Its capacity is the cost for each unit by which its start lies above its end: the
    edge's weight, or infinity. `live[first[i]:stop[i]]` are the arcs within i's part, and a node has an `excess` to
    pass on.
    """

    first: Ints
    end: Ints
    back: Ints
    weight: Floats
    capacity: Floats
    flow: Floats
    stop: Ints
    live: Ints
    excess: Floats


@helper
@vectorized
def _push_along_chains(nodes: Ints, network: Network) -> None:
    """Pass each node's imbalance to its only later neighbour. On a chain this is a maximum flow."""
    first, end, back, _, capacity, flow, stop, live, excess = network
    for i in nodes:
        onward, count = 0, 0
        for slot in range(first[i], stop[i] if stop[i] - first[i] <= 2 else 0):
            if end[live[slot]] > i:
                onward, count = int(live[slot]), count + 1
        if count == 1:
            before = flow[onward]
            flow[onward] = max(min(before + excess[i], capacity[onward]), -capacity[back[onward]])
            flow[back[onward]] = -flow[onward]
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
def split(nodes: Ints, network: Network, noise: float, work: Ints) -> int:
    """Route excess to deficits (Dinic's method), put the nodes that leftover excess reaches first, and count them."""
    first, end, back, _, capacity, flow, stop, live, excess = network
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
                        flow[back[arc]] = -flow[arc]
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
