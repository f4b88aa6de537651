"""Sums over the risk sets of a Cox model, as sums that flow between nodes. The first nodes are the event times.

Row i is added at the node last[i], and rows[k] also at nodes[k]. `risk` and `further_risk` are in the units of those
nodes. decay[t] takes a sum from the unit of source[t], a later node, to that of t. The node after the last time is a
spare for rows that are never at risk, and flows nowhere.
"""

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels.compiled import kernel

Walk = tuple[Ints, Ints, Floats, Ints, Ints, Floats, Ints, Floats]


@kernel
def peaks(eta: Floats, last: Ints, rows: Ints, nodes: Ints, source: Ints, is_fed: Bools) -> Floats:
    """The largest η of the rows that reach each node."""
    peak = np.full(len(source), -np.inf)
    for i in range(len(eta)):
        peak[last[i]] = max(peak[last[i]], eta[i])
    for k in range(len(rows)):
        peak[nodes[k]] = max(peak[nodes[k]], eta[rows[k]])
    for t in range(len(peak) - 1, -1, -1):
        if is_fed[t]:
            peak[t] = max(peak[t], peak[source[t]])
    return peak


@kernel
def gather(walk: Walk, values: Floats) -> Floats:
    """Σ risk·values at each node: over all at risk, and over those that fail."""
    last, events, risk, rows, nodes, further_risk, source, decay = walk
    sums = np.zeros((2, len(decay)))
    for i in range(len(values)):
        sums[0, last[i]] += risk[i] * values[i]
    for i in events:
        sums[1, last[i]] += risk[i] * values[i]
    for k in range(len(rows)):
        sums[0, nodes[k]] += further_risk[k] * values[rows[k]]
    for t in range(len(decay) - 1, -1, -1):
        sums[0, t] += decay[t] * sums[0, source[t]]
    return sums


@kernel
def spread(walk: Walk, for_all: Floats, for_failing: Floats, out: Floats) -> None:
    """Each row's risk times the sum of `for_all` over its times, less `for_failing` at its event. Changes `for_all`."""
    last, events, risk, rows, nodes, further_risk, source, decay = walk
    for t in range(len(decay)):
        for_all[source[t]] += decay[t] * for_all[t]
    for i in range(len(out)):
        out[i] = risk[i] * for_all[last[i]]
    for i in events:
        out[i] -= risk[i] * for_failing[last[i]]
    for k in range(len(rows)):
        out[rows[k]] += further_risk[k] * for_all[nodes[k]]


@kernel
def hessian_times(walk: Walk, expected: Floats, moments: Floats, changes: Floats) -> Floats:
    """The Hessian in η times each of `changes`. moments[m] is Σ weight·fraction^m / denominator² at each node."""
    products = np.empty(changes.shape)
    for r in range(len(changes)):
        values, out = changes[r], products[r]
        sums = gather(walk, values)
        for t in range(sums.shape[1]):
            everyone, failing = sums[0, t], sums[1, t]
            sums[0, t] = moments[0, t] * everyone - moments[1, t] * failing
            sums[1, t] = moments[1, t] * everyone - moments[2, t] * failing
        spread(walk, sums[0], sums[1], out)
        for i in range(len(out)):
            out[i] = expected[i] * values[i] - out[i]
    return products


@kernel
def concordant_pairs(
    leaving: Ints, entering: Ints, times: Floats, is_event: Bools, rank: Ints, weights: Floats
) -> Floats:
    """The weight of the pairs in which the earlier event has the higher rank, ties as half; and of all pairs.

    `leaving` and `entering` list one stratum's rows by falling stop and start; among equal stops the censored
    come first. A Fenwick tree holds the weight at risk by rank.
    """
    tree, counts, entered, done = np.zeros(rank.max() + 2), np.zeros(2), 0, 0
    for position, i in enumerate(leaving):
        # Events that tie are not compared with each other, so they wait to join until all are counted.
        while done < position and not (is_event[leaving[done]] and times[leaving[done], 1] == times[i, 1]):
            _add_weight(tree, rank[leaving[done]], weights[leaving[done]])
            done += 1
        if is_event[i]:
            while entered < len(entering) and times[entering[entered], 0] >= times[i, 1]:
                _add_weight(tree, rank[entering[entered]], -weights[entering[entered]])
                entered += 1
            counts[0] += weights[i] * (_weight_below(tree, rank[i]) + _weight_below(tree, rank[i] + 1)) / 2
            counts[1] += weights[i] * _weight_below(tree, len(tree) - 1)
    return counts


@kernel
def _add_weight(tree: Floats, rank: int, weight: float) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node] += weight
        node += node & -node


@kernel
def _weight_below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
