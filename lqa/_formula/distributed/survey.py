"""One pass that counts the rows and finds witnesses: rows that a sample must hold to have the whole frame's levels.

There is one for each level of each factor, for the ends of each number, and for a missing value in each variable. The
usual model frame of such a sample then has the exact levels, in their usual order.
"""

import contextlib
import copy
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.types import Bools, Ints
from lqa._data.columns import as_column, is_missing
from lqa._data.dask_frames import holds_booleans
from lqa._data.factors import Factor
from lqa._data.precision import snapped
from lqa._data.tables import Table
from lqa._formula.distributed.source import WorkerVariables
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions import TAKE_LEVELS, TAKE_ONLY_LEVELS
from lqa._formula.functions.values import State, plain
from lqa._formula.syntax import Node, walk

# More levels than this are refused later, whichever of them are found.
_MAX_LEVELS = 10_000
_CHECKED_ROWS = 100

# By what is witnessed and by its level: a rank, a partition and a row there. The least of them serves.
Witnesses = dict[tuple[str, str], dict[Any, tuple[float, int, int]]]


class Survey(NamedTuple):
    sizes: list[int]  # of the partitions
    counts: list[int]  # of their complete rows of positive weight
    checksums: list[int]
    witnesses: Witnesses
    learning: frozenset[str]  # the variables that learn from the rows, or could not be evaluated on one partition alone
    booleans: frozenset[Any]  # the columns of text that hold only True and False

    def merged(self, later: "Survey") -> "Survey":
        witnesses = {key: dict(by_level) for key, by_level in self.witnesses.items()}
        for key, found in later.witnesses.items():
            known = witnesses.setdefault(key, {})
            for level, witness in found.items():
                if level in known or len(known) < _MAX_LEVELS:
                    known[level] = min(witness, known.get(level, witness))
        lists = self.sizes + later.sizes, self.counts + later.counts, self.checksums + later.checksums
        return Survey(*lists, witnesses, self.learning | later.learning, self.booleans & later.booleans)

    def positions(self) -> Ints:
        """The positions of the witnesses in the whole frame."""
        starts = np.cumsum([0, *self.sizes])
        found = (witness for by_level in self.witnesses.values() for witness in by_level.values())
        return np.unique(np.array([starts[partition] + row for _, partition, row in found], dtype=np.int64))


def survey(variables: WorkerVariables, learnt: dict[str, State] | None, partition: pd.DataFrame, number: int) -> Survey:
    """Without the `learnt` states, a variable that needs them is known only by what it is made from."""
    booleans = frozenset(name for name, column in partition.items() if holds_booleans(column))
    if not len(partition):
        return Survey([0], [0], [checksum_of(partition)], {}, frozenset(), booleans)
    table, log = Table(partition), _WitnessLog(number)
    values = _values(variables, learnt, table)
    learning = [node for node in variables.nodes if node not in values]
    for node in learning:
        log.ingredients(node, Evaluator(table, variables.scope, {}))
    is_complete, has_weight = _rows_in_use(variables, values, table, log)
    for node, value in values.items():
        if len(value) != len(partition) or node in variables.terms.removed:
            continue
        if node.label in variables.terms.keeps_missing:
            log.first(("kept missing", node.label), is_missing(plain(value)) & is_complete)
        if isinstance(value, Factor):
            log.levels(("level", node.label), value, is_complete)
        elif node.is_call(".bins") and np.ndim(value) == 1:
            log.bins(node, value, has_weight, Evaluator(None, {}, {}).constant(node.args[1]))
        elif node.label in variables.terms.knotted and np.ndim(value) == 1:
            log.ends(("end of knots", node.label), value, has_weight & np.isfinite(value))
            log.first(("beyond knots", node.label), has_weight & np.isinf(value))
    measures = [len(partition)], [int(has_weight.sum())], [checksum_of(partition)]
    return Survey(*measures, log.witnesses, frozenset(node.label for node in learning), booleans)


def weighted_rows(variables: WorkerVariables, learnt: dict[str, State], partition: pd.DataFrame) -> Ints:
    """The complete rows of positive weight, as the survey with these states has found them."""
    table = Table(partition)
    return np.flatnonzero(_rows_in_use(variables, _values(variables, learnt, table), table, _WitnessLog(0))[1])


def checksum_of(partition: pd.DataFrame) -> int:
    """The checksum of a few rows, which shows whether the order is the same at the next reading."""
    rows = partition.iloc[:: len(partition) // _CHECKED_ROWS + 1]
    return zlib.crc32(repr(rows.to_numpy(object).tolist()).encode())


def _values(variables: WorkerVariables, learnt: dict[str, State] | None, table: Table) -> dict[Node, Any]:
    """The variables that this partition alone determines; for bins, the numbers that they are made from."""
    values = {}
    for node in variables.nodes:
        states = copy.deepcopy(learnt or {})
        with contextlib.suppress(ValueError):
            subject = node.args[0] if node.is_call(".bins") else node
            value = Evaluator(table, variables.scope, states).variable(subject, node in variables.terms.removed)
            if learnt is not None or not any(states.values()):
                values[node] = value
    return values


def _rows_in_use(
    variables: WorkerVariables, values: dict[Node, Any], table: Table, log: "_WitnessLog"
) -> tuple[Bools, Bools]:
    """The complete rows of the subset, and those of them that have weight."""
    is_complete = variables.is_chosen(table)
    log.first(("subset", ""), is_complete)
    for node in (node for node in variables.nodes if node.label not in variables.terms.keeps_missing):
        sources = [values[node]] if node in values else _columns_of(node, table)
        for missing in (is_missing(plain(source)) for source in sources if len(source) == table.n_rows):
            log.first(("missing", node.label), missing)
            is_complete = is_complete & ~missing
    weights = variables.numbers(table, "weights")
    has_weight = is_complete if weights is None else is_complete & (weights != 0)
    log.first(("complete", ""), is_complete)
    log.first(("positive weight", ""), has_weight)
    return is_complete, has_weight


def _columns_of(node: Node, table: Table) -> Iterator[Any]:
    for name in dict.fromkeys(node.names()):
        if name in table:
            with contextlib.suppress(ValueError):  # dates are read only as levels
                yield as_column(table[name], name)


class _WitnessLog:
    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.witnesses: Witnesses = {}

    def _note(self, key: tuple[str, str], level: Any, row: Any, rank: float = 0.0) -> None:
        self.witnesses.setdefault(key, {}).setdefault(level, (rank, self.partition, int(row)))

    def first(self, key: tuple[str, str], is_among: Bools) -> None:
        if is_among.any():
            self._note(key, None, is_among.argmax())

    def levels(self, key: tuple[str, str], factor: Factor, is_among: Any = True) -> None:
        firsts = pd.Series(np.where(is_among, factor.codes, -1), copy=False).drop_duplicates()
        for row, code in firsts[firsts >= 0].head(_MAX_LEVELS).items():
            self._note(key, factor.levels[code], row)

    def ends(self, key: tuple[str, str], values: Any, is_among: Any = True) -> None:
        values = np.where(is_among, values, np.nan)
        if not np.isnan(values).all():
            for sign in (1, -1):
                row = np.nanargmin(sign * values)
                self._note(key, sign, row, float(sign * values[row]))

    def bins(self, node: Node, values: Any, has_weight: Bools, breaks: Any) -> None:
        """A bin without rows joins its neighbour, so each one of given edges that has rows needs a witness."""
        self.ends(("end of bins", node.label), values, has_weight)
        if np.ndim(breaks) == 1:
            edges = np.sort(np.asarray(breaks, dtype=float))
            cells = np.searchsorted(edges, snapped(values, edges[np.isfinite(edges)]))
            self.levels(("bin", node.label), Factor.of(cells, range(len(edges) + 1)), has_weight)

    def ingredients(self, top: Node, evaluator: Evaluator) -> None:
        """The levels and ends of what a variable learns from."""
        for node in walk([top]):
            is_call = node.kind == "call"
            takes_levels = is_call and node.function in (*TAKE_LEVELS, *TAKE_ONLY_LEVELS, "unique")
            for arg in node.args:
                with contextlib.suppress(ValueError):
                    value = evaluator.variable(arg, takes_levels)
                    if any(evaluator.states.values()) or len(value) != evaluator.names.table.n_rows:  # type: ignore[union-attr]
                        continue
                    self.first(("missing", arg.label), is_missing(plain(value)))
                    if isinstance(value, Factor):
                        self.levels(("any level", arg.label), value)
                    elif np.ndim(value) == 1:
                        self.ends(("end", arg.label), value)
                evaluator.states.clear()
