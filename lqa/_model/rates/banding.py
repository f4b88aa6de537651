"""A curve as a look-up table, with the same expected total in each band."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats
from lqa._data.arrays import as_vector, as_weights
from lqa._data.factors import level_label
from lqa._data.tables import Table
from lqa._families.rules import FamilyRules
from lqa._formula.functions.bins import bins
from lqa._model.model import Model
from lqa._model.rates.sides import Bins, Knots, Levels, Units
from lqa._model.rates.tables import Rates, RateTable
from lqa._model.terms import members_of


def banded(
    model: Model, rates: Rates, name: str, edges: Any, data: Table, weights: Any, offset: Any, unseen: str
) -> Rates:
    """`rates` are those of the model."""
    tables = _tables_of_number(rates, name)
    rows = model.layout.new_rows(data.copy(), offset, "data", "offset", unseen)
    eta, numbers = model.new_eta(rows), tables[0].sides[0].expression.numbers(data)
    effects = model.effects(rows)[[table.name for table in tables]].to_numpy().sum(axis=1)
    weights = model.layout.new_weights(weights, data, "weights")
    weights = np.ones(len(eta)) if weights is None else as_weights(weights, len(eta))
    if n_unpriced := np.count_nonzero(np.isnan(eta) & (weights > 0)):
        warn(
            f"{n_unpriced} of the {len(eta)} rows of data are left out, since they have no prediction. Fill in their "
            "missing values or recode their new levels, or drop them first.",
            DataWarning,
        )
    used = np.flatnonzero(np.isfinite(eta) & ~np.isnan(numbers) & (weights > 0))
    if not len(used):
        raise ValueError(f"No row of data has both a prediction and a value of {name!r}. Pass other rows.")
    lists_missing = any(table.sides[0].lists_missing for table in tables)
    side = _bands(Bins(tables[0].sides[0].expression, (), lists_missing=lists_missing), edges, numbers[used])
    _warn_of_codes(tables, side, numbers[used])
    if_missing = sum(table.effects[-1] for table in tables)
    # An inner band without rows has the effect at its middle.
    middles = [sum(_effect_at(table, x) for table in tables) for x in (side.edges[1:] + side.edges[:-1]) / 2]
    by_band = np.array([*[0.0, *middles, 0.0][: len(side.labels)], np.nan, if_missing])
    band_of_row = side.bins_of(numbers[used])
    for members in members_of(band_of_row):
        band = used[members]
        by_band[band_of_row[members[0]]] = _common_effect(model.family, eta[band], effects[band], weights[band])
    rates = replace(rates, tables=tuple(table for table in rates.tables if table not in tables[1:]))
    return rates.with_table(RateTable(name, (side,), by_band))


def _tables_of_number(rates: Rates, name: str) -> list[RateTable]:
    def is_of_number(table: RateTable) -> bool:
        side, *others = table.sides
        return not (others or isinstance(side, Levels) or (isinstance(side, Units) and len(side.labels) > 1))

    if not is_of_number(first := rates[name]):
        raise ValueError(f"banded is for a curve, bins or a plain number, and {name!r} is none. Use with_relativities.")
    number = first.sides[0].expression
    return [
        each for each in rates.of_predictor(name) if is_of_number(each) and each.sides[0].expression.is_like(number)
    ]


def _bands(side: Bins, edges: Any, numbers: Floats) -> Bins:
    """The outer bands are open-ended, so an edge with no row beyond it would only add an empty one."""
    if np.ndim(edges) == 0:
        state: dict[str, Any] = {}
        bins(numbers, edges, state=state)
        return side.with_edges(state["breaks"], dict(zip(state["breaks"].tolist(), state["ends"], strict=True)))
    edges = as_vector(edges, "edges", finite=False)
    if np.isnan(edges).any() or not (edges[1:] > edges[:-1]).all():
        raise ValueError("edges must be a count, or a list of increasing numbers.")
    edges = edges[np.isfinite(edges)]
    band_of_row = side.with_edges(edges).bins_of(numbers)
    return side.with_edges(edges[band_of_row.min() : band_of_row.max()])


def _warn_of_codes(tables: list[RateTable], bands: Bins, numbers: Floats) -> None:
    """A curve prices a code like -999 apart from the measurements next to it, and a band would mix them."""
    codes = np.array(
        [knot for table in tables for side in table.sides if isinstance(side, Knots) for knot in side.detached]
    )
    is_code = np.isin(numbers, codes)
    mixed = np.unique(numbers[is_code][np.isin(bands.bins_of(numbers[is_code]), bands.bins_of(numbers[~is_code]))])
    if len(mixed):
        warn(
            f"The curve of {bands.name!r} prices {listing(map(level_label, mixed))} apart from all other values, as a "
            "code, but a band now averages over both. Add an edge between them, or leave those rows out of data.",
            DataWarning,
        )


def _effect_at(table: RateTable, number: float) -> float:
    (side,) = table.sides
    return (
        table.effects[0] * (number - side.origin) if isinstance(side, Units) else table.at([side.position(number)])[0]
    )


def _common_effect(family: FamilyRules, eta: Floats, effects: Floats, weights: Floats) -> float:
    """The one effect that leaves the rows' total mean as it is. It lies within their present effects."""
    from scipy.optimize import brentq

    def excess(effect: float) -> float:
        return float(weights @ (family.mean(rest + effect) - means))

    rest, (low, high) = eta - effects, (effects.min(), effects.max())
    with np.errstate(all="ignore"):
        means = family.mean(eta)
        at_low, at_high = excess(low), excess(high)
        if not np.isfinite([at_low, at_high]).all():
            raise ValueError("A band's predictions overflow. Look in data for a sentinel, or a number in another unit.")
        if np.sign(at_low) == np.sign(at_high) or low == high:  # by round-off
            return low if abs(at_low) < abs(at_high) else high
        return brentq(excess, low, high, xtol=1e-15 * (high - low))
