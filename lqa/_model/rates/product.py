"""The product of two tariffs, such as frequency and severity."""

import itertools
from dataclasses import replace

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._data.factors import Factor, unseen_part
from lqa._data.layout import Layout
from lqa._data.unseen import respellings, warn_of_respellings
from lqa._families.constructors import as_family, tweedie
from lqa._formula.encoder import NO_COLUMN
from lqa._model.rates.expressions import Expression
from lqa._model.rates.sides import Levels, TableSide, Units
from lqa._model.rates.tables import Rates, RateTable

# A count times a Gamma size is a Tweedie amount, with a power between 1 and 2. It matters only for scoring.
_POWER_OF_AMOUNTS = 1.5


def product(first: Rates, second: Rates) -> Rates:
    rates = replace(_what_is_predicted(first, second), base=first.base + second.base, tables=first.tables)
    for table in second.tables:
        rates = _times_table(rates, table)
    return _with_both_offsets(rates, first, second)


def _what_is_predicted(first: Rates, second: Rates) -> Rates:
    """Relativities alone change the price of the other's response. Two responses make a third."""
    if not (first.response and second.response):
        return second if second.response else first
    is_weighted = _is_weighted_by_exposure(first, second) or _is_weighted_by_exposure(second, first)
    layout = Layout((), True, named=True, weighted_by=is_weighted, intercept_label=first.layout.intercept_label)
    family = as_family(tweedie(_POWER_OF_AMOUNTS)).unclipped()
    return replace(first, family=family, layout=layout, response=NO_COLUMN, recipe=replace(first.recipe, response=None))


def _is_weighted_by_exposure(factor: Rates, other: Rates) -> bool:
    """The product needs the weights of a frequency. Those of a severity, which cannot be 0, only count its claims."""
    if not factor.layout.weighted_by or (other.offset_names and not factor.offset_names):
        return False
    try:
        factor.family.check_numbers(np.zeros(1), "y")
    except ValueError:
        return False
    return True


def _with_both_offsets(rates: Rates, first: Rates, second: Rates) -> Rates:
    """One offset can be an argument, and an array needs that place more than a column does."""
    takers = sorted((each.layout for each in (first, second) if each.layout.needs_offset), key=_names_column)
    offsets = [*first.offsets, *second.offsets]
    offsets += [Expression.of_column(layout.offset_column, "offset") for layout in takers[1:] if layout.offset_column]
    if len(takers) == 2 and not any(map(_names_column, takers)):
        raise ValueError("Both tariffs had an array as their offset. Fit one of them with offset() in its formula.")
    if shared := sorted(set(first.offset_names) & set(second.offset_names)):
        warn(
            f"Both tariffs have {listing(shared)}, so their product has it twice. To apply only the relativities of "
            "one, take them with only().",
            DataWarning,
        )
    column = takers[0].offset_column if takers else None
    layout = replace(rates.layout, needs_offset=bool(takers), offset_column=column)
    return replace(rates, offsets=tuple(offsets), layout=layout)


def _names_column(layout: Layout) -> bool:
    return layout.offset_column is not None


def _times_table(rates: Rates, table: RateTable) -> Rates:
    """Where no one table is exact for both, as for a curve and bins, the product keeps two."""
    name, unpriced = _free_name(rates, table), list[str]()
    turns = (table, RateTable(table.name, table.sides[::-1], table.effects.T))[: len(table.sides)]
    for earlier, turned in itertools.product(rates.tables, turns):
        if earlier.is_like(turned) and not (unpriced := _priced_by_one(earlier, turned)):
            return rates.with_table(*_sum(earlier, turned))
    if unpriced:
        warn(
            f"Only one of the two tariffs prices {listing(unpriced)} of {table.name!r}, so their product does not, and "
            f"has the second table as {name!r}. Add those levels to the table that lacks them, with with_relativities, "
            'and multiply again; or fit it with pen="ridge".',
            DataWarning,
        )
    return rates.with_table(replace(table, name=name))


def _free_name(rates: Rates, table: RateTable) -> str:
    taken, name = {each.name for each in rates.tables}, table.name
    kind, copies = " × ".join(side.kind for side in table.sides), 1
    while name in taken:
        name, copies = f"{table.name} ({kind}{f' {copies}' * (copies > 1)})", copies + 1
    return name


def _priced_by_one(first: RateTable, second: RateTable) -> list[str]:
    """The levels that one of two like tables lists, and for which the other has no price."""
    found: list[str] = []
    for axis, (a, b) in enumerate(zip(first.sides, second.sides, strict=True)):
        if not (isinstance(a, Levels) and isinstance(b, Levels)):
            continue
        only_a, only_b = (
            unseen_part(Factor(np.arange(len(x.labels)), x.labels), y.labels) for x, y in ((a, b), (b, a))
        )
        if respelt := respellings(only_b, a.labels):
            warn_of_respellings(a.name, respelt)
        found += () if first.is_priced(axis, a.other) else only_b.levels
        found += () if second.is_priced(axis, b.other) else only_a.levels
    return found


def _sum(first: RateTable, second: RateTable) -> tuple[RateTable, float]:
    """The table with the effects of both, and what the base takes of them."""
    shift = 0.0
    if isinstance(side := first.sides[0], Units) and len(side.labels) == 1:
        second, shift = second.from_origin(side.origin)
    sides = [_union(first, second, axis) for axis in range(len(first.sides))]
    return RateTable(first.name, tuple(sides), first.on(sides).effects + second.on(sides).effects), shift


def _union(first: RateTable, second: RateTable, axis: int) -> TableSide:
    """The reference level matters to a table that does not price other levels, so such a one leads."""
    tables = sorted((first, second), key=lambda table: table.is_priced(axis, table.sides[axis].other))
    a, b = (table.sides[axis] for table in tables)
    return replace(a.union(b), lists_missing=a.lists_missing or b.lists_missing)
