"""The model frame: a formula's variables on the complete rows."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_row_indices, as_vector
from lqa._data.columns import as_column, as_numbers, is_missing
from lqa._data.dataset import Dropped
from lqa._data.factors import Factor
from lqa._data.layout import add_offsets, named_column
from lqa._data.misreadings import as_codes, check_factor
from lqa._data.response import NO_ROWS
from lqa._data.tables import Table
from lqa._formula.borrowed import kept_constants
from lqa._formula.budget import Budget
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions.bins import bins
from lqa._formula.functions.factors import strata
from lqa._formula.functions.values import State, plain
from lqa._formula.recipe import Recipe, common_length, total_offset
from lqa._formula.strata import strata_labels
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms

_NA_ACTIONS = ("omit", "exclude", "fail")


class ModelFrame:
    """Rows are dropped by position, so any index is safe."""

    def __init__(
        self,
        terms: Terms,
        variables: Sequence[Node],
        table: Table | None,
        scope: Mapping[str, Any],
        subset: Any = None,
        na_action: str = "omit",
        response_as_levels: bool = False,
        weights: Any = None,
        only_levels: Collection[str] = (),
        learnt: Mapping[str, State] | None = None,
    ) -> None:
        """Rows whose `weights` are 0 have no say in bins and strata. `only_levels` labels the variables that can be
        nothing but factors, where digits as text are codes. The states that are `learnt` already stay.
        """
        self.table = table
        # The response apart, so that prediction does not ask for what only it needs.
        on_the_left = Evaluator(table, scope, _states_within([terms.response], learnt))
        values = {terms.response.label: on_the_left.variable(terms.response, response_as_levels)}
        self.n_given = common_length(values, table)
        if not self.n_given:
            raise ValueError(NO_ROWS)
        states = _states_within([*variables, *terms.offsets], learnt)
        evaluator = Evaluator(table, scope, states, budget=Budget(rows=self.n_given))
        values.update((node.label, evaluator.variable(node)) for node in (*variables, *terms.offsets))
        needed = tuple(evaluator.names.columns)
        values.update((node.label, evaluator.variable(node)) for node in terms.strata)
        values.update((node.label, Evaluator(table, scope, {}).variable(node, True)) for node in terms.removed)
        common_length(values, table)
        for node in (terms.response, *variables):
            self._warn_of_created_gaps(node, values[node.label], Evaluator(table, scope, {}))
        needed_values = {label: value for label, value in values.items() if label not in terms.gapped}
        self.kept, self.dropped = self._complete_rows(needed_values, subset, na_action)
        self.response = self.take(plain(values[terms.response.label]))
        self.offset = total_offset({node.label: self.take(values[node.label]) for node in terms.offsets})
        self.columns = {
            node.label: _tidied(
                self._on_kept_rows(node, values[node.label], evaluator, weights), node.label, node.label in only_levels
            )
            for node in variables
        }
        self.strata = strata(*(self.take(values[node.label]) for node in terms.strata)) if terms.strata else None
        if self.strata is not None and weights is not None:
            self.strata = self.strata.with_levels(self.strata[self.per_row(weights, "weights") != 0].used_levels())
        self.shown_levels = {
            node.label: strata_labels(node, Evaluator(table, scope, {})) for node in variables if node.is_call("strata")
        }
        left_constants = kept_constants([terms.response], on_the_left, self.n_given)
        self.recipe = Recipe(
            tuple(variables),
            terms.offsets,
            terms.strata,
            {label: factor.levels for label, factor in self.factors.items()},
            () if self.strata is None else self.strata.levels,
            needed,
            evaluator.states,
            kept_constants([*variables, *terms.offsets, *terms.strata], evaluator, self.n_given),
            (terms.response, response_as_levels, on_the_left.states, left_constants),
            cost=evaluator.budget.cost,
        )

    @property
    def factors(self) -> dict[str, Factor]:
        return {label: value for label, value in self.columns.items() if isinstance(value, Factor)}

    @property
    def index(self) -> pd.Index | None:
        if self.table is not None and self.table.index is not None:
            return self.take(self.table.index)
        return None if self.kept is None else pd.Index(self.kept)

    def take(self, values: Any) -> Any:
        return values if self.kept is None else values[self.kept]

    def per_row(self, values: Any, argument: str) -> Floats | None:
        """An argument given as an array or a column name, on the kept rows. It may be the caller's memory."""
        if values is None:
            return None
        values = named_column(values, self.table, argument)
        return self.take(as_vector(values, argument, self.n_given, finite=False, copy=False))

    def release(self) -> None:
        """Let go of the response and the offset, once a dataset has its own."""
        del self.response, self.offset

    def total_offset(self, offset: Any) -> Floats | None:
        return add_offsets(self.per_row(offset, "offset"), self.offset)

    def _warn_of_created_gaps(self, node: Node, value: Any, evaluator: Evaluator) -> None:
        warn_of_created_gaps(node.label, count_created_gaps(node, value, evaluator))

    def _on_kept_rows(self, node: Node, value: Any, evaluator: Evaluator, weights: Any) -> Any:
        """R learns a basis from all rows. Bins are learnt again, or one could be left without rows and be unknown."""
        if not node.is_call(".bins") or (self.kept is None and weights is None):
            return self.take(value)
        state = evaluator.states[node.source]
        state.clear()
        x, breaks = self.take(evaluator.variable(node.args[0])), evaluator.constant(node.args[1])
        bins(x if weights is None else x[self.per_row(weights, "weights") != 0], breaks, state=state)
        return bins(x, breaks, state=state)

    def _complete_rows(self, values: dict[str, Any], subset: Any, na_action: str) -> tuple[Ints | None, Dropped]:
        action = as_na_action(na_action)
        chosen = None if subset is None else self._subset_rows(named_column(subset, self.table, "subset"))
        if chosen is not None and not len(chosen):
            raise ValueError("subset leaves no rows. Check its condition.")
        gaps: dict[str, Bools] = {}
        for label, value in values.items():
            missing = is_missing(plain(value))
            if missing.any():
                gaps[label] = missing if chosen is None else missing[chosen]
        incomplete = np.any(list(gaps.values()), axis=0)
        if not incomplete.any():
            return chosen, Dropped()
        kept = np.flatnonzero(~incomplete) if chosen is None else chosen[~incomplete]
        dropped = dropped_rows(
            {label: own.sum() for label, own in gaps.items()}, int(incomplete.sum()), len(kept), action
        )
        if action.endswith("exclude"):
            index = pd.RangeIndex(self.n_given) if self.table is None or self.table.index is None else self.table.index
            dropped = Dropped(*dropped[:2], index if chosen is None else index[chosen], np.flatnonzero(~incomplete))
        return kept, dropped

    def _subset_rows(self, subset: Any) -> Ints:
        column = as_column(subset, "subset")
        if isinstance(column, Factor):
            column = as_numbers(column, "subset") == 1
        elif len(column) == self.n_given > 2 and np.isin(column, (0, 1)).all():
            raise ValueError("subset holds only 0 and 1, which would be read as row numbers. Make it boolean.")
        return as_row_indices(column, "subset", self.n_given)


def as_na_action(na_action: Any) -> str:
    return choose("na_action", na_action, [*_NA_ACTIONS, *(f"na_{name}" for name in _NA_ACTIONS)])


def dropped_rows(gaps: Mapping[str, int], n_dropped: int, n_kept: int, action: str) -> Dropped:
    """`gaps` counts each variable's missing values."""
    culprits = tuple(sorted((label for label in gaps if gaps[label]), key=lambda label: -gaps[label]))
    if n_dropped and action.endswith("fail"):
        raise ValueError(f"There are missing values in {listing(culprits)}. Fill them in, or use na_action='omit'.")
    if not n_kept:
        raise ValueError(f"No rows are left: each has a missing value in {listing(culprits)}. Leave them out.")
    return Dropped(n_dropped, culprits)


def _states_within(nodes: Sequence[Node], learnt: Mapping[str, State] | None) -> dict[str, State]:
    if not learnt:
        return {}
    return {node.source: learnt[node.source] for top in nodes for node in top.walk() if node.source in learnt}


def count_created_gaps(node: Node, value: Any, evaluator: Evaluator) -> int:
    """A transform that makes NaN of a number, as log(-1) does, silently costs rows."""
    if node.kind == "name" or not (missing := is_missing(plain(value))).any():
        return 0
    for name in node.names():
        with contextlib.suppress(ValueError, TypeError):  # not every name is a column
            source = is_missing(plain(evaluator.variable(Node("name", name), as_levels=True)))
            missing = missing & ~source
    return int(missing.sum())


def warn_of_created_gaps(label: str, count: int) -> None:
    if count:
        warn(f"{label} is undefined (NaN) in {count} rows, which count as missing.", DataWarning)


def _tidied(value: Any, label: str, is_only_levels: bool) -> Any:
    """A factor without its unused levels. A boolean keeps both, as in R, and a hashed one all."""
    if not isinstance(value, Factor) or value.is_boolean or value.is_hashed:
        return value
    value = as_codes(value) if is_only_levels else value
    check_factor(value, label)
    return value.with_levels(value.used_levels())
