"""Sums over the risk sets of a Cox model, as sums that flow between nodes. The first nodes are the event times."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import in_place_kernel, kernel, scalar

# A sum may be this much smaller than its terms, which leaves it ten digits. Routes that only add take longer.
HARMLESS_LOSS = 1e6


class Walk(NamedTuple):
    """Row i is added at the node last[i], and rows[k] also at nodes[k], with risks in the units of those nodes.

    decay[t] takes a sum from the unit of source[t], a later node, to that of t. The node after the last time is a
    spare for rows that are never at risk, and flows nowhere.
    """

    last: Ints
    events: Ints
    risk: Floats
    rows: Ints
    nodes: Ints
    further_risk: Floats
    source: Ints
    decay: Floats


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


@in_place_kernel
def gather(walk: Walk, values: Floats, sums: Floats) -> None:
    """Σ risk·values at each node: in sums[0] over all at risk, and in sums[1] over those that fail."""
    last, events, risk, rows, nodes, further_risk, source, decay = walk
    blas.clear(sums, sums.size)
    for i in range(len(values)):
        sums[0, last[i]] += risk[i] * values[i]
    for i in events:
        sums[1, last[i]] += risk[i] * values[i]
    for k in range(len(rows)):
        sums[0, nodes[k]] += further_risk[k] * values[rows[k]]
    for t in range(len(decay) - 1, -1, -1):
        sums[0, t] += decay[t] * sums[0, source[t]]


@in_place_kernel
def spread(walk: Walk, sums: Floats, out: Floats) -> None:
    """Each row's risk times the sum of sums[0] over its times, less sums[1] at its event. Changes sums[0]."""
    last, events, risk, rows, nodes, further_risk, source, decay = walk
    for t in range(len(decay)):
        sums[0, source[t]] += decay[t] * sums[0, t]
    for i in range(len(out)):
        out[i] = risk[i] * sums[0, last[i]]
    for i in events:
        out[i] -= risk[i] * sums[1, last[i]]
    for k in range(len(rows)):
        out[rows[k]] += further_risk[k] * sums[0, nodes[k]]


@in_place_kernel
def risk_hessian_times(
    walk: Walk, expected: Floats, moments: Floats, sums: Floats, change: Floats, out: Floats
) -> None:
    """The Hessian in η times `change`. moments[m] is Σ weight·fraction^m / denominator² at each node."""
    gather(walk, change, sums)
    for t in range(sums.shape[1]):
        everyone, failing = sums[0, t], sums[1, t]
        sums[0, t] = moments[0, t] * everyone - moments[1, t] * failing
        sums[1, t] = moments[1, t] * everyone - moments[2, t] * failing
    spread(walk, sums, out)
    for i in range(len(out)):
        out[i] = expected[i] * change[i] - out[i]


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


@scalar
def _add_weight(tree: Floats, rank: int, weight: float) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node] += weight
        node += node & -node


@scalar
def _weight_below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
