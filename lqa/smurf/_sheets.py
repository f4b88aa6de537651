"""What a workbook says of each predictor: a table to look its effect up in, and the rule for that."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._data.factors import GAP, level_label, level_numbers
from lqa._data.tables import Table, is_table
from lqa._formula.functions.bins import bin_labels
from lqa.smurf._exposure import TOTALS
from lqa.smurf._tariff import Rates, Side, per_exposure
from lqa.smurf._terms.knots import with_whole_rows

# A cell cannot hold infinity. With this in its place, an open end needs no rule of its own.
# pandas reads it as an integer, and would print a larger one with hundreds of digits.
_OPEN_END = 1e18
_OTHER = "(any other)"
# A spreadsheet keeps so many digits of a number.
_DIGITS = 15


class Sheet(NamedTuple):
    kind: str
    rule: str
    table: pd.DataFrame  # what to look up by, the `TOTALS`, and effects
    if_missing: float = np.nan  # the effect, or NaN if there is no prediction
    if_unseen: float = np.nan


def sheet_of(rates: Rates) -> Sheet:
    term = rates.term
    if not rates.has_codes:
        return _of_numbers(rates)
    sheet = _of_pair(rates) if term.arity == 2 else _of_trend(rates) if term.has_knots else _of_levels(rates)
    if any(coding.gap == -1 for coding in term.codings):
        sheet = sheet._replace(if_missing=-rates.shift)
    elif term.arity == 1 and any(coding.has_gap_column for coding in term.codings):
        sheet = sheet._replace(if_missing=rates.table["effect"].iloc[-1])
    return sheet._replace(if_unseen=-rates.shift) if any(coding.admits_unseen for coding in term.codings) else sheet


def _totals(table: pd.DataFrame) -> dict[str, Any]:
    totals = pd.DataFrame(with_whole_rows(table[list(TOTALS)].to_numpy()), columns=list(TOTALS))
    return dict(per_exposure(totals).items())


def _padded(values: Floats, side: Side) -> Floats:
    """With an empty cell for the level of missing values."""
    end = max(_OPEN_END, 1e3 * np.abs(values[np.isfinite(values)]).max(initial=0))
    return np.append(values.clip(-end, end), [np.nan] * (len(side.levels) - side.n_known))


def _keys(side: Side) -> dict[str, Any]:
    """The columns that a row is looked up by."""
    known, gap = side.levels[: side.n_known], side.levels[side.n_known :]
    if side.knots is not None:
        return {"at": [*side.knots.tolist(), *gap]}
    if (ends := side.ends) is not None:
        return {"level": side.levels, "from": _padded(ends[:, 0], side), "to": _padded(ends[:, 1], side)}
    numbers = level_numbers(known)
    is_number = numbers is not None and np.abs(numbers).max(initial=0) < 10.0**_DIGITS
    return {"level": [*numbers.tolist(), *gap] if numbers is not None and is_number else side.levels}


def _bins_rule(side: Side) -> str:
    intervals = side.intervals
    assert intervals is not None
    number, is_right = intervals.number.label, intervals.is_right_closed
    rule = f"from < {number} ≤ to" if is_right else f"from ≤ {number} < to"
    end = intervals.edges[0 if is_right else -1]
    if intervals.has_both_ends and np.isfinite(end):
        rule += f", and the {'first' if is_right else 'last'} holds {end:.15g} too"
    return rule


def _of_levels(rates: Rates) -> Sheet:
    (side,) = rates.sides
    table = pd.DataFrame(_keys(side) | _totals(rates.table) | {"effect": rates.table["effect"]})
    if side.intervals is None:
        return Sheet("levels", "Take the row of the level.", table)
    return Sheet("bins", f"Take the row with {_bins_rule(side)}.", table)


def _of_trend(rates: Rates) -> Sheet:
    (side,), effects = rates.sides, rates.table["effect"].to_numpy()
    assert side.knots is not None
    count, levels = len(side.knots), bin_labels(side.levels[: side.n_known])
    edges = np.array([-np.inf, *side.knots, np.inf])
    at_edges = np.concatenate((effects[:1], effects[:count], effects[count - 1 : count]))
    keys = {"level": [*levels, *side.levels[count:]], "from": _padded(edges[:-1], side), "to": _padded(edges[1:], side)}
    ends = {"effect": np.append(at_edges[:-1], effects[count:]), "effect_to": np.append(at_edges[1:], effects[count:])}
    rule = f"Take the row with from < {side.name} ≤ to. The effect runs in a straight line from effect to effect_to."
    return Sheet("trend", rule, pd.DataFrame(keys | _totals(rates.bands) | ends))


def _of_pair(rates: Rates) -> Sheet:
    values = _totals(rates.table) | {"effect": rates.table["effect"]}
    if not rates.sides:
        return Sheet("levels", "Take the row of the cell.", pd.DataFrame({"level": rates.table["level"]} | values))
    # A grid's first row stands for all cells in which a predictor is at its first level.
    skipped = int(not rates.term.has_knots)
    slow, fast = (pd.DataFrame(_keys(side), dtype=object).add_prefix(f"{side.name} ")[skipped:] for side in rates.sides)
    keys = slow.merge(fast, how="cross")
    steps = [f"Take the rows with {_bins_rule(side)}." for side in rates.sides if side.intervals is not None]
    steps += [
        f"The effect is linear in {side.name} between its two nearest values, and level beyond the outermost."
        for side in rates.sides
        if side.knots is not None
    ]
    if skipped:
        other = pd.DataFrame([{name: _OTHER for name in keys if name.endswith(" level")}], dtype=object)
        keys = pd.concat([other, keys], ignore_index=True)[list(keys)]
        steps.append(f"A pair that is not listed takes {_OTHER}.")
    return Sheet(
        "pair", " ".join(["Look up by both predictors.", *steps]), pd.concat([keys, pd.DataFrame(values)], axis=1)
    )


def _of_numbers(rates: Rates) -> Sheet:
    term, table = rates.term, rates.table
    effects, coding = table["effect"].to_numpy(copy=True), next(iter(term.codings), None)
    count = len(table) - (coding is not None and coding.has_gap_column)
    if_missing = np.nan
    if coding is not None and coding.fill is not None:
        if_missing = effects[count:] = float(coding.fill @ effects[:count] + effects[count:].sum() - rates.shift)
    levels = [*(["per unit"] if count == 1 else table["level"][:count]), *[GAP] * (len(table) - count)]
    frame = pd.DataFrame({"level": levels} | dict(per_exposure(table[list(TOTALS)]).items()) | {"effect": effects})
    if count == 1:
        number = f"({term.name} - {rates.origin:.15g})" if rates.origin else term.name
        return Sheet("number", f"The effect is that per unit, times {number}.", frame, if_missing)
    if coding is not None:
        warn(
            f"The workbook has the coefficients of the {count} columns of {term.name}, but not how to make them. "
            'To price from it alone, use pen="trend" or bins=.',
            DataWarning,
        )
    return Sheet("columns", "Add up each column of the model matrix times its effect.", frame, if_missing)


def constant_tables(constants: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The vectors, matrices and tables among what a formula took from the scope. R counts positions from 1."""
    tables = {}
    for name, value in constants.items():
        if is_table(value):
            table = Table(value)
            columns = {f"{name}${key}": table[key] for key in table.names}
        elif isinstance(value, set | frozenset) or np.size(value) > 1:
            matrix = np.array(list(value), dtype=object).reshape(len(value), -1)
            columns = {f"{name}[, {k}]" if matrix.shape[1] > 1 else name: each for k, each in enumerate(matrix.T, 1)}
        else:
            continue
        frame = pd.DataFrame(
            {key: pd.Series(map(_as_cell, np.ravel(each)), dtype=object) for key, each in columns.items()}
        )
        frame.insert(0, "position", frame.index + 1, allow_duplicates=True)
        tables[name] = frame
    return tables


def _as_cell(value: Any) -> Any:
    return float(value) if isinstance(value, Real) else None if value is None else level_label(value)
