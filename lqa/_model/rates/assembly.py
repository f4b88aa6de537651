"""A model from rate tables, or from a fitted model and such tables."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.layout import Layout
from lqa._data.parameters import TermColumns
from lqa._formula.budget import Cost
from lqa._formula.coding import Coding
from lqa._formula.encoder import CodedTerm, FormulaEncoder
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node
from lqa._model.model import Model
from lqa._model.rates.expressions import Expression, are_equal, n_steps
from lqa._model.rates.sides import Knots, Units
from lqa._model.rates.tables import Rates, RateTable, check_size


def model_of_rates(rates: Rates) -> Model:
    check_size([table.sides for table in rates.tables])
    assembly = _Assembly(replace(rates.recipe, variables=(), offsets=(), levels={}, columns=(), states={}, borrowed={}))
    intercept = rates.base - sum(map(assembly.add_table, rates.tables))
    for offset in rates.offsets:
        assembly.add_offset(offset)
    terms = [":".join(side.expression.node.source for side in table.sides) for table in rates.tables]
    terms += [node.source for node in assembly.recipe.offsets]
    formula = f"{rates.response} ~ {' + '.join(terms) or 1}".lstrip()
    layout = assembly.layout(rates.layout, FormulaEncoder(formula, assembly.recipe, (), by_term=True))
    return Model(layout, layout.parameters.join(intercept, assembly.slopes), rates.family)


def with_tables(model: Model, tables: Sequence[RateTable]) -> Model:
    """The model of a formula with further terms, which stand for what its encoder had as fixed."""
    layout, encoder = model.layout, model.layout.encoder
    assert isinstance(encoder, FormulaEncoder)
    assembly = _Assembly(encoder.recipe)
    assembly.names, assembly.columns, assembly.codings = [*layout.names], list(layout.terms or ()), [*encoder.terms]
    assembly.slopes = model.coefficients[model.parameters.slopes]
    for table in tables:
        assembly.add_table(table)
    layout = assembly.layout(layout, replace(encoder, fixed=None))
    intercept = model.parameters.intercept(model.coefficients)
    return replace(model, layout=layout, coefficients=layout.parameters.join(intercept, assembly.slopes))


class _Assembly:
    """It gathers terms, and the variables of several recipes into one."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = replace(recipe, levels={**recipe.levels}, states={**recipe.states}, borrowed={**recipe.borrowed})
        self.sources = {id(recipe.states): recipe}
        # Two sides share a variable only if they read it alike.
        self.readings: dict[str, Any] = {node.label: recipe.levels.get(node.label) for node in recipe.variables}
        self.names: list[str] = []
        self.columns: list[TermColumns] = []
        self.codings: list[CodedTerm] = []
        self.slopes: Floats = np.zeros(0)

    def _has_other_states(self, expression: Expression) -> bool:
        states = self.recipe.states
        return not all(are_equal(states.get(source, state), state) for source, state in expression.states.items())

    def _take_needs(self, expression: Expression) -> None:
        recipe, borrowed, columns = self.recipe, expression.borrowed, expression.columns
        clashes = [name for name, value in borrowed.items() if not are_equal(recipe.borrowed.get(name, value), value)]
        clashes += sorted({*borrowed, *recipe.borrowed} & {*columns, *recipe.columns})
        if clashes:
            raise ValueError(
                f"The name {clashes[0]!r} has another meaning in each of the two formulas. Rename it in one of them, "
                "or write its value there, and fit that model again."
            )
        recipe.states |= expression.states
        recipe.borrowed |= borrowed
        recipe.columns = tuple(dict.fromkeys([*recipe.columns, *columns]))
        self.sources.setdefault(id(expression.recipe.states), expression.recipe)

    def add_offset(self, offset: Expression) -> None:
        while self._has_other_states(offset) or offset.node.label in [node.label for node in self.recipe.offsets]:
            offset = offset.respelt()
        self._take_needs(offset)
        self.recipe.offsets = (*self.recipe.offsets, offset.node)

    def _add_variable(self, expression: Expression, levels: tuple[str, ...] | None, coding: Coding) -> Node:
        reading = levels and (levels, coding.admits_unseen or str(coding.reference))
        while self._has_other_states(expression) or self.readings.get(expression.node.label, reading) != reading:
            expression = expression.respelt()
        self._take_needs(expression)
        node, recipe = expression.node, self.recipe
        if node.label not in self.readings:
            self.readings[node.label], recipe.variables = reading, (*recipe.variables, node)
        if levels:
            recipe.levels[node.label] = levels
        return node

    def _coding(self, table: RateTable, axis: int) -> Coding:
        side, listed = table.sides[axis], table.listed(axis).tolist()
        missing_column = listed.index(side.missing) if side.missing in listed else -1
        places = side.places
        coding = replace(
            side.coding(
                tuple(places[k] for k in listed), missing_column if table.is_priced(axis, side.missing) else None
            ),
            admits_unseen=table.is_priced(axis, side.other),
            unseen_column=side.other if side.other in listed else -1,
        )
        return replace(coding, label=self._add_variable(*side.variable(), coding).label)

    def add_table(self, table: RateTable) -> float:
        """It returns what the term adds to every row beyond the table's effects."""
        name, (side, *others) = table.name, table.sides
        codings = [self._coding(table, axis) for axis in range(len(table.sides))]
        slopes, at_origin = table.effects[np.ix_(*map(table.listed, range(len(codings))))].ravel(), 0.0
        if isinstance(side, Units):
            of_units = slopes[: len(side.labels)]
            at_origin = side.origin * float(of_units.sum())
            if (fill := codings[0].fill) is not None:
                slopes[-1] += at_origin - fill @ of_units
        mark = "@" if others or isinstance(side, Knots) else ""
        cells = itertools.product(*(coding.suffixes for coding in codings))
        self.names += [name + mark + ",".join(cell) for cell in cells]
        self.columns.append(TermColumns(name, len(slopes), None, {} if others else side.details))
        self.codings.append(codings[::-1])
        self.slopes = np.append(self.slopes, slopes)
        return at_origin

    def layout(self, layout: Layout, encoder: FormulaEncoder) -> Layout:
        recipe, sources = self.recipe, self.sources.values()
        steps = n_steps([*recipe.variables, *recipe.offsets, *recipe.strata])
        recipe.cost = _largest(steps, [source.cost for source in sources if source.cost])
        # What came from a file stays within limits. They grow only with the formula, as they do in a file.
        if allowances := [source.allowance for source in sources if source.allowance]:
            recipe.allowance = _largest(2 * steps, [*allowances, recipe.cost], 2 * len(self.names))
        recipe.n_training_rows = min(source.n_training_rows for source in sources if source.n_training_rows)
        encoder = replace(encoder, recipe=recipe, terms=self.codings)
        return replace(layout, names=tuple(self.names), encoder=encoder, terms=tuple(self.columns))


def _largest(steps: int, costs: Sequence[Cost], n_columns: int = 0) -> Cost:
    return Cost(steps, max([n_columns, *(cost.columns for cost in costs)]), max([0, *(cost.values for cost in costs)]))
