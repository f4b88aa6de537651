"""The model frame: a formula's variables on the complete rows."""

import contextlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from lqa._core.messages import DataWarning, muted, warn
from lqa._data.columns import is_missing
from lqa._data.factors import Factor
from lqa._data.misreadings import as_codes, check_readings
from lqa._data.response import NO_ROWS
from lqa._data.tables import Table, warn_of_other_order
from lqa._formula.borrowed import kept_constants
from lqa._formula.budget import Budget
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions.bins import bins
from lqa._formula.functions.factors import strata
from lqa._formula.functions.values import State, plain
from lqa._formula.recipe import Recipe, common_length, total_offset
from lqa._formula.rows import KeptRows, RowArguments
from lqa._formula.strata import strata_labels
from lqa._formula.syntax import Node, walk
from lqa._formula.terms import Terms


class ModelFrame(KeptRows):
    is_sample = False

    def __init__(
        self,
        terms: Terms,
        variables: Sequence[Node],
        table: Table | None,
        scope: Mapping[str, Any],
        rows: RowArguments,
        response_as_levels: bool = False,
        only_levels: Collection[str] = (),
        learnt: Mapping[str, State] | None = None,
    ) -> None:
        """Rows of weight 0 have no say in bins and strata. `only_levels` labels the variables that can be
        nothing but factors, where digits as text are codes. The states that are `learnt` already stay.
        """
        # The response apart, so that prediction does not ask for what only it needs.
        on_the_left = Evaluator(table, scope, _states_within([terms.response], learnt))
        values = {terms.response.label: on_the_left.variable(terms.response, response_as_levels)}
        super().__init__(table, common_length(values, table))
        if not self.n_given:
            raise ValueError(NO_ROWS)
        states = _states_within([*variables, *terms.offsets], learnt)
        evaluator = Evaluator(table, scope, states, budget=Budget(rows=self.n_given))
        values.update((node.label, evaluator.variable(node)) for node in (*variables, *terms.offsets))
        needed = tuple(evaluator.names.columns)
        values.update((node.label, evaluator.variable(node)) for node in terms.strata)
        values.update(removed_values(terms, table, scope))
        if rows.fixed is not None and table is not None:
            with muted():  # only the rows that are kept need levels that it knows
                values.update(rows.fixed.effects(table, "reference"))
        common_length(values, table)
        warn_of_other_order(table and table.index, **on_the_left.names.borrowed | evaluator.names.borrowed)
        if not self.is_sample:
            warn_of_undefined(count_undefined((terms.response, *variables, *terms.offsets), values, table, scope))
        missing = ((label, is_missing(plain(values[label]))) for label in values if label not in terms.keeps_missing)
        self.keep_complete(missing, rows.subset, rows.na_action)
        weights = rows.weights
        self.response_name = terms.response.label
        self.response = self.take(plain(values[terms.response.label]))
        offsets = {node.label: self.take(values[node.label]) for node in terms.offsets}
        if rows.fixed is not None and table is not None:
            offsets |= rows.fixed.effects(table, None, self.kept)
        self.offset = total_offset(offsets)
        columns = {node.label: self._on_kept_rows(node, values[node.label], evaluator, weights) for node in variables}
        self.columns = _tidied(columns, only_levels)
        self.factors = {label: value for label, value in self.columns.items() if isinstance(value, Factor)}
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
            len(self.response),
            (terms.response, response_as_levels, on_the_left.states, left_constants),
            cost=evaluator.budget.cost,
        )

    def _on_kept_rows(self, node: Node, value: Any, evaluator: Evaluator, weights: Any) -> Any:
        """R learns a basis from all rows. Bins are learnt again, or one could be left without rows and be unknown."""
        if not node.is_call(".bins") or (self.kept is None and weights is None):
            return self.take(value)
        state = evaluator.states[node.source]
        state.clear()
        x, breaks = self.take(evaluator.variable(node.args[0])), evaluator.constant(node.args[1])
        bins(x if weights is None else x[self.per_row(weights, "weights") != 0], breaks, state=state)
        return bins(x, breaks, state=state)


def _states_within(nodes: Sequence[Node], learnt: Mapping[str, State] | None) -> dict[str, State]:
    return {node.source: learnt[node.source] for node in walk(nodes) if node.source in learnt} if learnt else {}


def removed_values(terms: Terms, table: Table | None, scope: Mapping[str, Any]) -> dict[str, Any]:
    return {node.label: Evaluator(table, scope, {}).variable(node, as_levels=True) for node in terms.removed}


def count_undefined(
    nodes: Sequence[Node], values: Mapping[str, Any], table: Table | None, scope: Mapping[str, Any]
) -> Counter[str]:
    """The number of rows in which each transform makes NaN of a number, as log(-1) does. That silently costs rows."""
    counts = Counter[str]()
    for node in nodes:
        if node.kind == "name" or not (missing := is_missing(plain(values[node.label]))).any():
            continue
        for name in node.names():
            with contextlib.suppress(ValueError, TypeError):  # not every name is a column
                source = Evaluator(table, scope, {}).variable(Node("name", name), as_levels=True)
                missing = missing & ~is_missing(plain(source))
        counts[node.label] = int(missing.sum())
    return counts


def warn_of_undefined(counts: Mapping[str, int]) -> None:
    for label, count in counts.items():
        if count:
            warn(f"{label} is undefined (NaN) in {count} rows, which count as missing.", DataWarning)


def _tidied(columns: dict[str, Any], only_levels: Collection[str]) -> dict[str, Any]:
    """Factors are checked, and lose their unused levels. A boolean keeps both, as in R, and a hashed one all."""
    factors = {
        label: as_codes(value) if label in only_levels else value
        for label, value in columns.items()
        if isinstance(value, Factor) and not value.is_boolean and not value.is_hashed
    }
    check_readings(factors)
    return columns | {label: factor.with_levels(factor.used_levels()) for label, factor in factors.items()}
