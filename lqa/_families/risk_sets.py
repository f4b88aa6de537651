"""How the rows of a Cox model reach the sums over its risk sets.

Sums are kept at nodes, the event times first, and each node's sum flows into those that have it as their source.
`chain` takes one pass over the rows: sums run back through time, and a row is subtracted where it entered. That
cancels if late entrants dwarf the others. `tree` only adds, and costs a pass for each of its levels.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels import risk_sets as kernels
from lqa._solver.kernels.risk_sets import HARMLESS_LOSS, Walk


class Routes(NamedTuple):
    """Each row is added at its time `last`. Besides, each of `rows` is added at one of `nodes`, with `sign`."""

    last: Ints
    rows: Ints
    nodes: Ints
    sign: float
    source: Ints
    is_fed: Bools  # whether a node's source flows into it

    def walk(self, eta: Floats, weights: Floats, events: Ints) -> tuple[Walk, Floats]:
        """The walk, and each node's peak. Its sums are in units of exp(peak), their largest risk, so none overflows."""
        peak = kernels.peaks(eta, self.last, self.rows, self.nodes, self.source, self.is_fed)
        risk = weights * np.exp(eta - peak.take(self.last))
        further = self.sign * weights[self.rows] * np.exp(eta[self.rows] - peak[self.nodes])
        above = peak.take(self.source)
        decay = np.exp(above - peak, out=np.zeros(len(peak)), where=self.is_fed & (above > -np.inf))
        return Walk(self.last, events, risk, self.rows, self.nodes, further, self.source, decay), peak

    def may_cancel(self, walk: Walk, sums: Floats) -> bool:
        """Whether, at some time, what was subtracted dwarfs the `sums` that are left."""
        if self.sign > 0 or not len(self.rows):
            return False
        gross = gathered(walk._replace(further_risk=-walk.further_risk), np.ones(len(walk.risk)))[0]
        return not (gross[:-1] < HARMLESS_LOSS * sums[:-1]).all()


def gathered(walk: Walk, values: Floats) -> Floats:
    """Σ risk·values at each node: over all at risk, and over those that fail."""
    sums = np.empty((2, len(walk.decay)))
    kernels.gather(walk, np.ascontiguousarray(values), sums)
    return sums


def _index(values: Ints) -> Ints:
    return values.astype(np.uint32)


def chain(before: Ints, last: Ints, n_times: int) -> Routes:
    """A row is at risk at the times after `before`, up to `last`. One that never is goes to a spare node."""
    is_ever = last > before
    entering, leaving = (np.bincount(ends[is_ever], minlength=n_times + 1) for ends in (before + 1, last))
    # Where no row spans two times the sums start afresh: in each stratum, and without cancellation.
    is_linked = np.cumsum(entering - leaving) > 0
    is_late = is_ever & (before >= 0) & is_linked[before]
    source = np.minimum(np.arange(1, n_times + 2), n_times)
    last_node = np.where(is_ever, last, n_times)
    late_rows, late_nodes = _index(np.flatnonzero(is_late)), _index(before[is_late])
    return Routes(_index(last_node), late_rows, late_nodes, -1.0, _index(source), is_linked)


def tree(before: Ints, last: Ints, n_times: int) -> Routes:
    """A binary tree over the times. A row's times before its last are covered by at most two nodes of each level."""
    last_node = np.where(last > before, last, n_times)
    members = np.flatnonzero(last > before + 1)
    low, high, first, count = before[members] + 1, last[members], 0, n_times + 1
    rows, nodes, sources = [members[:0]], [members[:0]], []
    while count > 1:
        for is_odd, place in ((low % 2 == 1, low), (high % 2 == 1, high - 1)):
            rows.append(members[is_odd])
            nodes.append(first + place[is_odd])
        low, high = (low + 1) // 2, high // 2
        members, low, high = (each[low < high] for each in (members, low, high))
        sources.append(first + count + np.arange(count) // 2)
        first, count = first + count, (count + 1) // 2
    source = np.concatenate([*sources, [first]])
    is_fed = np.isin(np.arange(len(source)), (n_times, first), invert=True)
    every_row, every_node = _index(np.concatenate(rows)), _index(np.concatenate(nodes))
    return Routes(_index(last_node), every_row, every_node, 1.0, _index(source), is_fed)
