"""Changes to the rates of a tariff."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.messages import listing
from lqa._data.layout import Layout
from lqa._model.rates.sides import Levels, TableSide, Units, is_number
from lqa._model.rates.tables import Rates, RateTable


def with_effects(rates: Rates, name: str, effects: Sequence[tuple[Any, float]]) -> RateTable:
    """The keys are values or labels, and for a pair two of them. A curve gets a knot at each number."""
    table = rates[name]
    keys, sides = [_by_side(table, key) for key, _ in effects], list(table.sides)
    mains = {each.name: each.sides[0] for each in rates.tables if each is not table}
    for key in keys:
        sides = [side.with_place_for(value, mains.get(side.name)) for side, value in zip(sides, key, strict=True)]
    changed, key_of_cell = table.on(sides).effects, dict[tuple[int, ...], Any]()
    for key, (given, effect) in zip(keys, effects, strict=True):
        cell = tuple(int(side.position(value)) for side, value in zip(sides, key, strict=True))
        if cell in key_of_cell:
            raise ValueError(f"{key_of_cell[cell]!r} and {given!r} are the same row of {table.name!r}. Give it once.")
        changed[cell], key_of_cell[cell] = effect, given
    edited = RateTable(table.name, tuple(sides), changed)
    if (unpriced := edited.first_unpriced()) is not None:
        raise ValueError(f"{table.name!r} would have no price for {edited.label(unpriced)}. Give that cell one too.")
    return edited


def _by_side(table: RateTable, key: Any) -> Sequence[Any]:
    if len(table.sides) == 1:
        return [key]
    if not isinstance(key, tuple | list) or len(key) != 2:
        names = ", ".join(side.name for side in table.sides)
        raise ValueError(f"{table.name!r} is a pair, so a key is a tuple of ({names}), and not {key!r}.")
    return key


def with_edited(rates: Rates, edited: RateTable) -> Rates:
    """What a predictor's table has come to price, its pairs price too, without effect."""
    old = next((table for table in rates.tables if table.name == edited.name), None)
    rates, (side, *others) = rates.with_table(edited), edited.sides
    if others:
        return rates
    before = {} if old is None or len(old.sides) > 1 else _priced(old)
    new = [name for name in _priced(edited) if name not in before]
    for pair in (table for table in rates.tables if len(table.sides) == 2):
        for axis in (k for k, each in enumerate(pair.sides) if each.name == side.name):
            rates = rates.with_table(_covering(pair, axis, side, new))
    return rates


def _priced(table: RateTable) -> dict[str, None]:
    """The places of a single predictor's table that have a price."""
    return dict.fromkeys(np.array(table.sides[0].places, dtype=object)[~np.isnan(table.effects)])


def _covering(pair: RateTable, axis: int, main: TableSide, new: Sequence[str]) -> RateTable:
    """`new` names places of the side `main`."""
    sides, side = list(pair.sides), pair.sides[axis]
    other, missing = main.places[main.other :]
    are_levels = isinstance(side, Levels) and isinstance(main, Levels)
    if isinstance(side, Levels) and are_levels and not pair.is_priced(axis, side.other):
        sides[axis] = side = side.with_new([label for label in new if label not in (other, missing)])
    wanted = np.append(np.ones(len(side.labels), dtype=bool), (are_levels and other in new, missing in new))
    effects = np.moveaxis(pair.on(sides).effects, axis, 0)
    effects[np.outer(wanted, ~np.isnan(effects).all(axis=0)) & np.isnan(effects)] = 0.0
    return RateTable(pair.name, tuple(sides), np.moveaxis(effects, 0, axis))


def rebased(rates: Rates, values: Mapping[str, Any]) -> Rates:
    """Each table whose predictors all have a value gets the effect 0 there."""
    for name in values:
        if not any(side.name == name for table in rates.tables for side in table.sides):
            names = listing(side.name for side in rates[name].sides)
            raise ValueError(
                f"A value is given for a predictor, and {name!r} is a table of {names}. Name that instead."
            )
    for table in rates.tables:
        if all(side.name in values for side in table.sides):
            rates = rates.with_table(*_rebased(table, [values[side.name] for side in table.sides]))
    return rates


def _rebased(table: RateTable, values: Sequence[Any]) -> tuple[RateTable, float]:
    if isinstance(side := table.sides[0], Units):
        if len(side.labels) > 1:
            raise ValueError(f"{table.name!r} has several columns, and no one value. Leave it out.")
        if not is_number(values[0]) or not np.isfinite(values[0]):
            raise ValueError(f"{table.name!r} is a number, so its base must be a finite one, and not {values[0]!r}.")
        return table.from_origin(float(values[0]))
    positions = [_position(table, side, value) for side, value in zip(table.sides, values, strict=True)]
    shift = table.at(positions).item()
    if np.isnan(shift):
        raise ValueError(f"{table.name!r} has no price for {listing(values)}. Choose another base.")
    return table.less(shift), shift


def _position(table: RateTable, side: TableSide, value: Any) -> float:
    """A pair may lack a level that was added to its predictor's table."""
    if len(table.sides) == 2 and isinstance(side, Levels) and not side.has(value):
        return side.other
    return side.position(value)


def moved(rates: Rates, bases: Sequence[tuple[float, float]]) -> Rates:
    """For each table `bases` has its origin if it is of a number, and else the effect that the base is to take."""
    for table, (origin, shift) in zip(rates.tables, bases, strict=True):
        if isinstance(side := table.sides[0], Units) and origin != side.origin:
            rates = rates.with_table(*table.from_origin(origin))
        elif shift:
            rates = rates.with_table(table.less(shift), shift)
    return rates


def only(rates: Rates, names: Sequence[str]) -> Rates:
    tables = {table.name: table for name in names for table in rates.of_predictor(name)}
    layout = Layout((), True, named=True, intercept_label=rates.layout.intercept_label)
    layout = replace(layout, response_levels=rates.layout.response_levels, response_values=rates.layout.response_values)
    return Rates(0.0, tuple(tables.values()), (), rates.family, layout, "", replace(rates.recipe, response=None))
