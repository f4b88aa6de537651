"""Sums over the risk sets of a Cox model, as running sums over its event times.

Row i is at risk up to time last[i]; the rows `late` only after their time `before`. `risk` and `late_risk` are
in the units of those two times, and decay[t] takes a sum from the unit of time t + 1 to that of t. The last
time is a spare for rows that are never at risk.
"""

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels.compiled import kernel


@kernel
def peaks(eta: Floats, last: Ints, is_linked: Bools) -> Floats:
    """The largest η of the rows that are at risk at each time or at the later ones linked to it."""
    peak = np.full(len(is_linked), -np.inf)
    for i in range(len(eta)):
        peak[last[i]] = max(peak[last[i]], eta[i])
    for t in range(len(peak) - 2, -1, -1):
        if is_linked[t]:
            peak[t] = max(peak[t], peak[t + 1])
    return peak


@kernel
def gather(
    last: Ints, events: Ints, late: Ints, before: Ints, risk: Floats, late_risk: Floats, decay: Floats, values: Floats
) -> Floats:
    """Σ risk·values at each time: over all at risk, and over those that fail."""
    sums = np.zeros((2, len(decay) + 1))
    for i in range(len(values)):
        sums[0, last[i]] += risk[i] * values[i]
    for i in events:
        sums[1, last[i]] += risk[i] * values[i]
    for k in range(len(late)):
        sums[0, before[k]] -= late_risk[k] * values[late[k]]
    sums[0, -1] = 0.0
    for t in range(len(decay) - 1, -1, -1):
        sums[0, t] += decay[t] * sums[0, t + 1]
    return sums


@kernel
def spread(
    last: Ints,
    events: Ints,
    late: Ints,
    before: Ints,
    risk: Floats,
    late_risk: Floats,
    decay: Floats,
    for_all: Floats,
    for_failing: Floats,
    out: Floats,
) -> None:
    """Each row's risk times the sum of `for_all` over its times, less `for_failing` at its event. Changes `for_all`."""
    for t in range(1, len(decay)):
        for_all[t] += decay[t - 1] * for_all[t - 1]
    for i in range(len(out)):
        out[i] = risk[i] * for_all[last[i]]
    for i in events:
        out[i] -= risk[i] * for_failing[last[i]]
    for k in range(len(late)):
        out[late[k]] -= late_risk[k] * for_all[before[k]]


@kernel
def hessian_times(
    last: Ints,
    events: Ints,
    late: Ints,
    before: Ints,
    risk: Floats,
    late_risk: Floats,
    decay: Floats,
    expected: Floats,
    moments: Floats,
    rows: Floats,
) -> Floats:
    """The Hessian in η times each of `rows`. moments[m] is Σ weight·fraction^m / denominator² at each time."""
    products = np.empty(rows.shape)
    for r in range(len(rows)):
        values, out = rows[r], products[r]
        sums = gather(last, events, late, before, risk, late_risk, decay, values)
        for t in range(sums.shape[1]):
            everyone, failing = sums[0, t], sums[1, t]
            sums[0, t] = moments[0, t] * everyone - moments[1, t] * failing
            sums[1, t] = moments[1, t] * everyone - moments[2, t] * failing
        spread(last, events, late, before, risk, late_risk, decay, sums[0], sums[1], out)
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
