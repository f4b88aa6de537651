"""The exact proximal step of weighted fusion along a graph, by minimum cuts.

It minimizes Σ ½·metric·(x - v)² + Σ l1·|x| + Σ weight·|x[head] - x[tail]|. A set of nodes either
shares one value, or a maximum flow splits it into those above and below its mean level (Hochbaum
2001; Chambolle and Darbon 2009). Each part keeps its flow, so later cuts start warm.

Each edge is two arcs, and `twin[a]` is the one opposite to arc a. The arcs from `first[i]` up to
`first[i + 1]` leave node i, and `end[a]` is where arc a arrives. Its capacity is the cost for each
unit by which its start lies above its end. `live[first[i]:stop[i]]` are the arcs within i's part.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import helper, kernel, vectorized

# An excess below this share of the values that it came from is round-off.
_ROUND_OFF = 2e-15


class Graph(NamedTuple):
    """`order[bounds[c]:bounds[c + 1]]` are the nodes of component c, in ascending order."""

    first: Ints
    end: Ints
    twin: Ints
    capacity: Floats
    order: Ints
    bounds: Ints


class Flow(NamedTuple):
    """Each arc has `room` left, and each node an `excess` to pass on."""

    first: Ints
    stop: Ints
    live: Ints
    end: Ints
    twin: Ints
    room: Floats
    excess: Floats


@helper
@vectorized
def _push_along_chains(nodes: Ints, flow: Flow) -> None:
    """Pass each node's imbalance to its only later neighbour. On a chain this is a maximum flow."""
    first, stop, live, end, twin, room, excess = flow
    for i in nodes:
        onward, count = 0, 0
        for slot in range(first[i], stop[i]):
            if end[live[slot]] > i:
                onward, count = int(live[slot]), count + 1
                if count > 1:
                    break
        if count == 1:
            amount = max(min(excess[i], room[onward]), -room[twin[onward]])
            room[onward] -= amount
            room[twin[onward]] += amount
            excess[i] -= amount
            excess[end[onward]] += amount


@helper
@vectorized
def _separate(nodes: Ints, flow: Flow, depth: Ints, spare: Ints) -> None:
    """Put the nodes with a depth first, and drop the arcs between them and the others."""
    first, stop, live, end = flow[:4]
    count = 0
    for is_reached in (True, False):
        for i in nodes:
            if (depth[i] >= 0) == is_reached:
                spare[count], kept = i, first[i]
                count += 1
                for slot in range(first[i], stop[i]):
                    live[kept] = live[slot]
                    kept += (depth[end[live[slot]]] >= 0) == is_reached
                stop[i] = kept
    for position in range(len(nodes)):
        nodes[position] = spare[position]


@helper
@vectorized
def _split(nodes: Ints, flow: Flow, noise: float, work: Ints) -> int:
    """Route excess to deficits (Dinic's method), put the nodes that leftover excess reaches first, and count them."""
    first, stop, live, end, twin, room, excess = flow
    depth, queue, cursor, path = work[0], work[1], work[2], work[3]
    _push_along_chains(nodes, flow)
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
            for slot in range(first[i], stop[i] if reached < len(nodes) else 0):
                j = end[live[slot]]
                if depth[j] < 0 and room[live[slot]] > 0:
                    depth[j], queue[reached] = depth[i] + 1, j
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
                    for hop in range(length):
                        amount = min(amount, room[path[hop]])
                    for hop in range(length):
                        room[path[hop]] -= amount
                        room[twin[path[hop]]] += amount
                    excess[source] -= amount
                    excess[i] += amount
                    i, length = source, 0
                elif cursor[i] < stop[i] and length < deepest:
                    arc = live[cursor[i]]
                    if depth[end[arc]] == length + 1 and room[arc] > 0:
                        path[length] = arc
                        i, length = np.intp(end[arc]), length + 1
                    else:
                        cursor[i] += 1
                elif length:
                    length -= 1
                    i = np.intp(end[twin[path[length]]])
                    cursor[i] += 1
                else:
                    break
    if 0 < reached < len(nodes):
        _separate(nodes, flow, depth, queue)
    return reached


@kernel
def fuse(graph: Graph, v: Floats, metric: Floats, l1: Floats) -> Floats:
    first, end, twin, capacity, order, bounds = graph
    n = len(v)
    x, excess, levels, room = np.zeros(n), np.empty(n), np.empty(n + 1), capacity.copy()
    work, stack = np.empty((4, n), dtype=np.intp), np.empty((n + 1, 2), dtype=np.intp)
    order, stop, live = order.copy(), first[1:].copy(), np.empty_like(end)
    for arc in range(len(live)):
        live[arc] = arc
    flow = Flow(first, stop, live, end, twin, room, excess)
    for component in range(len(bounds) - 1):
        start, last = bounds[component], bounds[component + 1]
        noise = 0.0
        for i in order[start:last]:
            excess[i] = metric[i] * v[i] - l1[i]
            noise += _ROUND_OFF * abs(metric[i] * v[i])
        # First the positive values; then, in the mirrored problem, the negative ones. The rest are 0.
        for side in range(2):
            count = _split(order[start:last], flow, noise, work)
            stack[0, 0], stack[0, 1], levels[0] = start, start + count, 0.0
            pending = 1 if count else 0
            while pending:
                pending -= 1
                low, high = stack[pending, 0], stack[pending, 1]
                nodes = order[low:high]
                surplus, mass = 0.0, 0.0
                for i in nodes:
                    surplus += excess[i]
                    mass += metric[i]
                level = levels[pending] + surplus / mass
                for i in nodes:
                    excess[i] -= metric[i] * (surplus / mass)
                above = _split(nodes, flow, noise, work) if high - low > 1 else 0
                if 0 < above < high - low:
                    stack[pending, 1], stack[pending + 1, 0], stack[pending + 1, 1] = (low + above, low + above, high)
                    levels[pending] = levels[pending + 1] = level
                    pending += 2
                else:
                    for i in nodes:
                        x[i] = -level if side else level
            start += count
            for i in order[start : start if side else last]:
                excess[i] = -excess[i] - 2 * l1[i]
                for arc in live[first[i] : stop[i]]:
                    if end[arc] > i:
                        room[arc], room[twin[arc]] = room[twin[arc]], room[arc]
    return x


@kernel
def components(size: int, head: Ints, tail: Ints) -> Ints:
    """For each node, the smallest node that the edges connect it to."""
    root = np.arange(size)
    for edge in range(len(head)):
        i, j = head[edge], tail[edge]
        while root[i] != i:
            root[i] = root[root[i]]
            i = root[i]
        while root[j] != j:
            root[j] = root[root[j]]
            j = root[j]
        root[max(i, j)] = min(i, j)
    for i in range(size):
        root[i] = root[root[i]]
    return root
