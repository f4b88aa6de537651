"""The product of two tariffs, such as frequency and severity."""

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
    layout = Layout((), True, named=True, intercept_label=first.layout.intercept_label)
    family = as_family(tweedie(_POWER_OF_AMOUNTS)).unclipped()
    return replace(first, family=family, layout=layout, response=NO_COLUMN, recipe=replace(first.recipe, response=None))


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
    for turned in (table, RateTable(table.name, table.sides[::-1], table.effects.T)):
        for earlier in rates.tables:
            if earlier.is_like(turned):
                return rates.with_table(*_sum(earlier, turned))
    # No one table is exact for both, as for a curve and bins.
    taken, name = {each.name for each in rates.tables}, table.name
    kind, copies = " × ".join(side.kind for side in table.sides), 1
    while name in taken:
        name, copies = f"{table.name} ({kind}{f' {copies}' * (copies > 1)})", copies + 1
    return rates.with_table(replace(table, name=name))


def _sum(first: RateTable, second: RateTable) -> tuple[RateTable, float]:
    """The table with the effects of both, and what the base takes of them."""
    shift = 0.0
    if isinstance(side := first.sides[0], Units) and len(side.labels) == 1:
        second, shift = second.from_origin(side.origin)
    sides = [_union(first, second, axis) for axis in range(len(first.sides))]
    return RateTable(first.name, tuple(sides), first.on(sides).effects + second.on(sides).effects), shift


def _union(first: RateTable, second: RateTable, axis: int) -> TableSide:
    """A level that one of the two cannot price has no price in their product."""
    # The reference level matters to the one that does not price other levels, so that one leads.
    tables = sorted((first, second), key=lambda table: table.is_priced(axis, table.sides[axis].other))
    a, b = (table.sides[axis] for table in tables)
    union = replace(a.union(b), lists_missing=a.lists_missing or b.lists_missing)
    if not (isinstance(union, Levels) and isinstance(a, Levels)):
        return union
    if found := respellings(unseen_part(Factor(np.arange(len(b.labels)), b.labels), a.labels), a.labels):
        warn_of_respellings(union.name, found)
    is_unpriced = np.zeros(len(union.labels), dtype=bool)
    for table, side in zip(tables, (a, b), strict=True):
        if not table.is_priced(axis, side.other):
            is_unpriced |= side.positions(union) == side.other
    if is_unpriced.all():
        raise ValueError(f"The two tariffs have no level of {union.name!r} in common. Fit both with the same labels.")
    if not is_unpriced.any():
        return union
    labels = np.array(union.labels, dtype=object)
    warn(
        f"Only one of the two tariffs prices {listing(labels[is_unpriced])} of {union.name!r}, so their product does "
        'not. Add those levels to the other\'s table, with with_relativities; or fit it with pen="ridge".',
        DataWarning,
    )
    return union.with_labels(labels[~is_unpriced].tolist())
