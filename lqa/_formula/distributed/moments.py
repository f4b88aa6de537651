"""Exact states for the formula's functions that need only moments, such as scale() and mean()."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.distributed import refusal
from lqa._core.types import Floats
from lqa._data.factors import Factor
from lqa._data.tables import Table
from lqa._formula import functions
from lqa._formula.distributed.source import DistributedSource
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions.arithmetic import divisor
from lqa._formula.functions.values import State, flag, numeric, plain
from lqa._formula.syntax import Node, walk


class ColumnSummary(NamedTuple):
    """The moments and ends of each column of a variable, without its missing values; `length` counts those too."""

    length: int
    present: Floats
    total: Floats
    squares: Floats  # about the mean
    least: Floats
    largest: Floats

    @classmethod
    def of(cls, values: Floats) -> "ColumnSummary":
        present, total = (~np.isnan(values)).sum(axis=0), np.nansum(values, axis=0)
        squares = np.nansum((values - total / np.maximum(present, 1)) ** 2, axis=0)
        return cls(len(values), present, total, squares, np.fmin.reduce(values), np.fmax.reduce(values))

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.present, 1)

    def merged(self, other: "ColumnSummary") -> "ColumnSummary":
        present = self.present + other.present
        between = (self.mean - other.mean) ** 2 * self.present * (other.present / np.maximum(present, 1))
        sums = self.length + other.length, present, self.total + other.total, self.squares + other.squares + between
        return ColumnSummary(*sums, np.fmin(self.least, other.least), np.fmax(self.largest, other.largest))

    def as_state(self, value: Any, na_rm: Any) -> State:
        return {"value": float(value) if flag("na.rm", na_rm) or self.present == self.length else np.nan}


# Each takes its function's arguments, and returns its state; None leaves it to the sample.
def _mean(x: ColumnSummary, trim: Any = 0, na_rm: Any = False) -> State | None:
    return None if trim else x.as_state(x.mean, na_rm)


def _var(x: ColumnSummary, y: Any = None, na_rm: Any = False) -> State | None:
    return x.as_state(x.squares / (x.present - 1), na_rm) if y is None else None


def _sd(x: ColumnSummary, na_rm: Any = False) -> State:
    return x.as_state(np.sqrt(x.squares / (x.present - 1)), na_rm)


def _sum(x: ColumnSummary, *others: Any, na_rm: Any = False) -> State:
    if others:
        raise ValueError("With a distributed() frame, sum() in a formula takes one column. Add up several sums.")
    return x.as_state(x.total, na_rm)


def _standardize(x: ColumnSummary, center: Any = True, rescale: Any = True, ddof: Any = 0) -> State:
    centre = x.mean if center is True else numeric(center)
    squares = x.squares + x.present * (x.mean - centre) ** 2
    return {"center": centre, "scale": divisor(rescale, squares / (x.present - ddof))}


_EXACT: dict[str, Callable[..., State | None]] = {
    "mean": _mean,
    "var": _var,
    "sd": _sd,
    "sum": _sum,
    "min": lambda x, *others, na_rm=False: None if others else x.as_state(x.least, na_rm),
    "max": lambda x, *others, na_rm=False: None if others else x.as_state(x.largest, na_rm),
    "length": lambda x: {"value": x.length},
    "scale": lambda x, center=True, scale=True: _standardize(x, center, scale, 1),
    "standardize": _standardize,
    "center": lambda x: {"center": x.mean},
}
_BY_COLUMN = ("scale", "standardize", "center")


def _calls(tops: Sequence[Node], source: DistributedSource) -> Iterator[Node]:
    for node in walk(tops):
        is_ours = node.kind == "call" and node.function in _EXACT and node.value not in source.variables.scope
        subject = node.args[node.subject : node.subject + 1] if is_ours else ()
        if any(name in source.table for arg in subject for name in arg.names()):
            yield node


def _summaries(calls: list[Node], scope: dict[str, Any], states: dict[str, State], partition: pd.DataFrame) -> Any:
    if not len(partition):
        return None
    evaluator, summaries = Evaluator(Table(partition), scope, dict(states)), []
    for call in calls:
        value = evaluator.variable(call.args[call.subject])
        by_row = value.codes if isinstance(value, Factor) else plain(value)
        if np.shape(by_row)[:1] != (len(partition),):
            raise refusal(f"The formula's {call.label}", "Write the number itself.")
        values = np.zeros(np.size(by_row)) if call.function == "length" else numeric(value)
        summaries.append(ColumnSummary.of(values if call.function in _BY_COLUMN else values.ravel()))
    return summaries


def _merged(first: list[ColumnSummary], second: list[ColumnSummary]) -> list[ColumnSummary]:
    return [earlier.merged(later) for earlier, later in zip(first, second, strict=True)]


def exact_states(source: DistributedSource, sample: Table) -> dict[str, State]:
    """One pass for each depth at which such functions are nested. What else their arguments learn, is the sample's."""
    scope, states = source.variables.scope, dict[str, State]()
    pending = {call.source: call for call in _calls(source.variables.nodes, source)}
    while pending:
        ready = [call for call in pending.values() if all(c.source not in pending for c in _calls(call.args, source))]
        on_sample = Evaluator(sample, scope, states)
        for call in ready:
            Evaluator(sample, scope, dict(states)).constant(call)  # for the usual errors
        arguments = [[on_sample.constant(arg) for arg in call.args] for call in ready]
        summaries = source.needed_partitions.reduce(partial(_summaries, ready, scope, states), _merged)
        for call, values, summary in zip(ready, arguments, summaries, strict=True):
            values[call.subject] = summary
            with np.errstate(all="ignore"):
                state = functions.call(_EXACT[call.function], values, call.keywords, None)
            states |= {} if state is None else {call.source: state}
            del pending[call.source]
    return states
