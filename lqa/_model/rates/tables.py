"""A tariff as a base and rate tables, and how a model becomes those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.messages import suggestion
from lqa._core.types import Floats, Ints
from lqa._data.layout import Layout
from lqa._families.rules import FamilyRules
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.recipe import Recipe
from lqa._model.building import MAX_CELLS, MAX_COLUMNS, check_tables
from lqa._model.model import Model
from lqa._model.rates.expressions import Expression
from lqa._model.rates.sides import PER_UNIT, Bins, Knots, Levels, NoSuchRow, TableSide, Units
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor, Term


def check_size(tables: Sequence[Sequence[TableSide]]) -> None:
    """Tables with these sides must stay within the limits of `check_tables`."""
    n_knots = sum(len(side.labels) for sides in tables for side in sides if isinstance(side, Knots))
    n_cells = sum(math.prod(len(side.places) for side in sides) for sides in tables if len(sides) > 1)
    if n_knots > MAX_COLUMNS or n_cells > MAX_CELLS:
        raise ValueError(
            f"The tariff would have {n_knots} knots, and {n_cells} cells in pairs. The limits are {MAX_COLUMNS} and "
            f"{MAX_CELLS}. Use bins in place of so many knots, or merge levels."
        )


@dataclass(frozen=True, eq=False)
class RateTable:
    """`effects` has an axis for each side, over its places. A place without a price is NaN."""

    name: str
    sides: tuple[TableSide, ...]
    effects: Floats

    def _at_place(self, axis: int, place: int) -> Floats:
        return np.asarray(self.effects.take(place, axis))

    def is_priced(self, axis: int, place: int) -> bool:
        return not np.isnan(self._at_place(axis, place)).all()

    def listed(self, axis: int) -> Ints:
        """The places that have a row. Other levels and missing values need none for the effect 0."""
        side = self.sides[axis]
        has_effect = [np.nan_to_num(self._at_place(axis, place)).any() for place in (side.other, side.missing)]
        has_effect[1] |= (side.lists_missing or isinstance(side, Units)) and self.is_priced(axis, side.missing)
        return np.flatnonzero(np.append(np.ones(len(side.labels)), has_effect))

    def first_unpriced(self) -> tuple[int, ...] | None:
        """A cell that lacks a price, although each of its places has one in some other cell."""
        is_unpriced = np.isnan(self.effects)
        for axis, side in enumerate(self.sides):
            is_idle = [place for place in (side.other, side.missing) if not self.is_priced(axis, place)]
            np.moveaxis(is_unpriced, axis, 0)[is_idle] = False
        return tuple(np.argwhere(is_unpriced)[0].tolist()) if is_unpriced.any() else None

    def label(self, cell: Sequence[int]) -> str:
        return " × ".join(side.places[place] for side, place in zip(self.sides, cell, strict=True))

    def is_like(self, other: "RateTable") -> bool:
        """Whether one table can hold the effects of both."""
        return len(self.sides) == len(other.sides) and all(
            a.is_like(b) for a, b in zip(self.sides, other.sides, strict=True)
        )

    def at(self, positions: Sequence[Any]) -> Floats:
        """The effects at each combination of these positions on the sides."""
        effects = self.effects
        for axis, along in enumerate(map(np.atleast_1d, positions)):
            lower, upper = (effects.take(end(along).astype(np.intp), axis) for end in (np.floor, np.ceil))
            effects = lower + (along % 1).reshape(-1, *[1] * (effects.ndim - axis - 1)) * (upper - lower)
        return effects

    def on(self, sides: Sequence[TableSide]) -> "RateTable":
        """The same prices on sides that are like its present ones. A new level counts as any other."""
        check_size([sides])
        pairs = zip(self.sides, sides, strict=True)
        positions = [np.append(old.positions(new), (old.other, old.missing)) for old, new in pairs]
        return RateTable(self.name, tuple(sides), self.at(positions))

    def less(self, effect: float) -> "RateTable":
        return replace(self, effects=self.effects - effect)

    def from_origin(self, origin: float) -> tuple["RateTable", float]:
        """The table of a number as measured from another origin, and the effect that it had there."""
        (side,) = self.sides
        assert isinstance(side, Units)
        effects, shift = self.effects.copy(), float(self.effects[0] * (origin - side.origin))
        effects[side.missing] -= shift
        return RateTable(self.name, (replace(side, origin=origin),), effects), shift


@dataclass(frozen=True)
class Rates:
    base: float  # the linear predictor where every effect and the offset are 0
    tables: tuple[RateTable, ...]
    offsets: tuple[Expression, ...]
    family: FamilyRules
    layout: Layout  # only for what it says of the response, the weights and the argument offset
    response: str  # the formula's left side, or empty if there is none
    recipe: Recipe  # the one that has that response

    @property
    def offset_names(self) -> list[str]:
        argument = f"offset({self.layout.offset_column})" if self.layout.offset_column else "an array as offset"
        return [*(offset.name for offset in self.offsets), *[argument] * self.layout.needs_offset]

    def __getitem__(self, name: Any) -> RateTable:
        for table in self.tables:
            if table.name == name:
                return table
        names = [table.name for table in self.tables]
        raise NoSuchRow(f"The tariff has no table {name!r}. {suggestion(name, names)}")

    def of_predictor(self, name: str) -> list[RateTable]:
        """The table of this name. A predictor's name also stands for the further tables that a product gave it."""
        named = self[name]
        further = (each for each in self.tables if each is not named and [side.name for side in each.sides] == [name])
        return [named, *further]

    def with_table(self, table: RateTable, shift: float = 0.0) -> "Rates":
        """The table takes the place of its namesake, or else comes last. The base rises by the `shift`."""
        by_name = {each.name: each for each in (*self.tables, table)}
        return replace(self, base=self.base + shift, tables=tuple(by_name.values()))


def rates_of(model: Model) -> Rates:
    encoder = model.layout.encoder
    if not isinstance(encoder, FormulaEncoder):
        raise ValueError("A tariff looks up the columns of a table, and this model has a matrix. Fit it with glmsmurf.")
    if not model.parameters.has_intercept:
        raise ValueError(f"A tariff has a base rate, and a {model.family.name} model has none. Use rating_table.")
    check_tables(model.terms, model.parameters.names)
    recipe, reader = encoder.recipe, _TermReader(encoder)
    base = model.parameters.intercept(model.coefficients) + sum(term.at_origin(b) for term, b in model.by_term())
    tables = tuple(reader.table(term, coefficients) for term, coefficients in model.by_term())
    offsets = tuple(Expression.of(node, recipe) for node in recipe.offsets)
    return Rates(float(base), tables, offsets, model.family, model.layout, encoder.response_text, recipe)


class _TermReader:
    def __init__(self, encoder: FormulaEncoder) -> None:
        self.recipe, self.nodes = encoder.recipe, {node.label: node for node in encoder.recipe.variables}
        self.first_codings = encoder.first_codings

    def table(self, term: Term, coefficients: Floats) -> RateTable:
        sides = tuple(map(self._side, term.sides))
        if isinstance(term, NumberTerm):
            effects, if_missing, _ = term.table(coefficients)
            if_missing = np.array(np.nan) if if_missing is None else if_missing - term.at_origin(coefficients)
            return RateTable(term.name, sides, np.array([*effects[: term.n_known], np.nan, if_missing]))
        # The column -1 has no effect, and the one before it no price.
        effects = coefficients.reshape([side.coding.width for side in term.sides])
        for axis, side in enumerate(term.sides):
            blank = np.zeros_like(effects.sum(axis, keepdims=True))
            zeros = np.where(np.isnan(effects).any(axis, keepdims=True), np.nan, blank)
            effects = np.concatenate((effects, blank + np.nan, zeros), axis)
            effects = effects.take(self._columns(side.coding, sides[axis]), axis)
        return RateTable(term.name, sides, effects)

    def _columns(self, coding: Coding, side: TableSide) -> Ints:
        known = np.arange(coding.width - coding.n_apart) if coding.column_of_level is None else coding.column_of_level
        other = (
            coding.unseen_column if isinstance(side, Levels) and self.first_codings[coding.label].admits_unseen else -2
        )
        return np.append(known, (other, -2 if coding.missing_column is None else coding.missing_column))

    def _side(self, side: Predictor) -> TableSide:
        coding, labels = side.coding, side.levels[: side.n_known]
        expression = Expression.of(self.nodes[coding.label], self.recipe)
        if isinstance(side, CurveTerm):
            special, detached = (tuple(side.knots[list(each)]) for each in (side.special, side.detached))
            return Knots(expression, labels, side.knots, special, detached, lists_missing=side.has_missing)
        if isinstance(side, NumberTerm):
            labels = (PER_UNIT,) if side.n_known == 1 else coding.suffixes[: side.n_known]
            return Units(expression, labels, side.origin, coding.fill)
        assert isinstance(side, LevelTerm)
        intervals = side.intervals
        if intervals is not None and expression.node.is_call(".bins") and intervals.labels == labels:
            number = Expression.of(intervals.number, self.recipe)
            return Bins(number, labels, intervals.edges[1:-1], intervals.snaps, lists_missing=side.has_missing)
        reference = self.first_codings[coding.label].reference
        is_right = intervals is None or intervals.is_right_closed
        return Levels(
            expression, labels, reference, side.is_ordered, side.ends, is_right, lists_missing=side.has_missing
        )
