"""What a workbook says of each predictor: a table to look its effect up in, and the rule for that."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._data.factors import MISSING_LEVEL, level_label, level_numbers
from lqa._data.layout import Layout
from lqa._data.tables import Table, is_table
from lqa._export.rating.confidence import limits, margin_if_missing
from lqa._export.rating.ratings import TermRating, per_exposure
from lqa._export.rating.totals import TOTALS
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.functions.bins import bin_labels
from lqa._formula.intervals import Intervals
from lqa._formula.recipe import Recipe
from lqa._model.interactions import GridTerm, SurfaceTerm
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor, with_whole_rows

# A cell cannot hold infinity. With this in its place, an open end needs no rule of its own.
# pandas reads it as an integer, and would print a larger one with hundreds of digits.
OPEN_END = 1e18
_OTHER = "(any other)"
# A spreadsheet keeps so many digits of a number.
_DIGITS = 15


class Sheet(NamedTuple):
    kind: str
    rule: str
    table: pd.DataFrame  # what to look up by, the `TOTALS`, and effects


def sheet_of(rated: TermRating, is_editable: bool) -> Sheet:
    """A curve's pieces are easier to look up in, but only its knots have one cell for each number."""
    if is_editable and isinstance(rated.term, CurveTerm):
        return _of_knots(rated, rated.term)
    return _SHEETS[type(rated.term)](rated, rated.term)


def _totals(table: pd.DataFrame) -> dict[str, Any]:
    if "rows" not in table:
        return {}
    totals = pd.DataFrame(with_whole_rows(table[list(TOTALS)].to_numpy()), columns=list(TOTALS))
    return dict(per_exposure(totals).items())


def _effects(table: pd.DataFrame, suffix: str = "") -> dict[str, Any]:
    """The effects, and any band."""
    effects = table["effect"].to_numpy()
    band = limits(effects, table["margin"].to_numpy(), suffix) if "margin" in table else {}
    return {f"effect{suffix}": effects} | band


def _padded(values: Floats, side: Predictor) -> Floats:
    """The values, and empty cells for the levels of unseen and missing values."""
    end = max(OPEN_END, 1e3 * np.abs(values[np.isfinite(values)]).max(initial=0))
    return np.append(values.clip(-end, end), [np.nan] * side.coding.n_apart)


def _keys(side: Predictor) -> dict[str, Any]:
    """The columns that a row is looked up by."""
    known, apart = side.levels[: side.n_known], side.levels[side.n_known :]
    if side.knots is not None:
        return {"at": [*side.knots.tolist(), *apart]}
    if isinstance(side, LevelTerm) and (ends := side.ends) is not None:
        return {"level": side.levels, "from": _padded(ends[:, 0], side), "to": _padded(ends[:, 1], side)}
    numbers = level_numbers(known)
    is_number = numbers is not None and np.abs(numbers).max(initial=0) < 10.0**_DIGITS
    return {"level": [*numbers.tolist(), *apart] if numbers is not None and is_number else side.levels}


def _bins_rule(intervals: Intervals) -> str:
    number, is_right = intervals.number.label, intervals.is_right_closed
    rule = f"from < {number} ≤ to" if is_right else f"from ≤ {number} < to"
    end = intervals.edges[0 if is_right else -1]
    if intervals.has_both_ends and np.isfinite(end):
        rule += f", and the {'first' if is_right else 'last'} holds {end:.15g} too"
    return rule


def _of_levels(rated: TermRating, term: LevelTerm) -> Sheet:
    table = pd.DataFrame(_keys(term) | _totals(rated.table) | _effects(rated.table))
    if term.intervals is None:
        return Sheet("levels", "Take the row of the level.", table)
    return Sheet("bins", f"Take the row with {_bins_rule(term.intervals)}.", table)


def _between_knots(side: Predictor) -> str:
    return f"The effect is linear in {side.name} between its two nearest values, and level beyond the outermost."


def _of_knots(rated: TermRating, term: CurveTerm) -> Sheet:
    table = pd.DataFrame(_keys(term) | _totals(rated.table) | _effects(rated.table))
    return Sheet("curve", _between_knots(term), table)


def _of_curve(rated: TermRating, side: CurveTerm) -> Sheet:
    count, levels = len(side.knots), bin_labels(side.levels[: side.n_known])
    edges = np.array([-np.inf, *side.knots, np.inf])
    every = np.arange(len(rated.table))
    starts, stops = np.insert(every, 0, 0), np.insert(every, count, count - 1)
    keys = {"level": [*levels, *side.levels[count:]], "from": _padded(edges[:-1], side), "to": _padded(edges[1:], side)}
    ends = _effects(rated.table.iloc[starts]) | _effects(rated.table.iloc[stops], "_to")
    rule = f"Take the row with from < {side.name} ≤ to. The effect runs in a straight line from effect to effect_to."
    return Sheet("trend", rule, pd.DataFrame(keys | _totals(rated.bands) | ends))


def _of_pair(rated: TermRating, term: GridTerm | SurfaceTerm) -> Sheet:
    values = _totals(rated.table) | _effects(rated.table)
    if not term.sides:
        return Sheet("levels", "Take the row of the cell.", pd.DataFrame({"level": rated.table["level"]} | values))
    # A grid's first row stands for all cells in which a predictor is at its first level.
    skipped = int(isinstance(term, GridTerm))
    slow, fast = (pd.DataFrame(_keys(side), dtype=object).add_prefix(f"{side.name} ")[skipped:] for side in term.sides)
    keys = slow.merge(fast, how="cross")
    bins = [side.intervals for side in term.sides if isinstance(side, LevelTerm) and side.intervals is not None]
    steps = [f"Take the rows with {_bins_rule(intervals)}." for intervals in bins]
    steps += [_between_knots(side) for side in term.sides if side.knots is not None]
    if skipped:
        other = pd.DataFrame([{name: _OTHER for name in keys if name.endswith(" level")}], dtype=object)
        keys = pd.concat([other, keys], ignore_index=True)[list(keys)]
        steps.append(f"A pair that is not listed takes {_OTHER}.")
    return Sheet(
        "pair", " ".join(["Look up by both predictors.", *steps]), pd.concat([keys, pd.DataFrame(values)], axis=1)
    )


def _of_numbers(rated: TermRating, term: NumberTerm) -> Sheet:
    count, table = term.n_known, rated.table.copy()
    table.loc[count:, "effect"] = rated.if_missing
    if rated.deviations is not None and term.has_missing:
        table.loc[count:, "margin"] = margin_if_missing(term, rated.deviations, rated.origin)
    levels = [*(["per unit"] if count == 1 else term.levels[:count]), *[MISSING_LEVEL] * term.has_missing]
    totals = dict(per_exposure(rated.table[list(TOTALS)]).items()) if rated.sums else {}
    frame = pd.DataFrame({"level": levels} | totals | _effects(table))
    if count == 1:
        number = f"({term.name} - {rated.origin:.15g})" if rated.origin else term.name
        return Sheet("number", f"The effect is that per unit, times {number}.", frame)
    if term.is_of_formula:
        warn(
            f"The workbook has the coefficients of the {count} columns of {term.name}, but not how to make them. "
            'To price from it alone, use pen="trend" or bins=.',
            DataWarning,
        )
    return Sheet("columns", "Add up each column of the model matrix times its effect.", frame)


_SHEETS: dict[type, Callable[..., Sheet]] = {
    NumberTerm: _of_numbers,
    LevelTerm: _of_levels,
    CurveTerm: _of_curve,
    GridTerm: _of_pair,
    SurfaceTerm: _of_pair,
}


def _recipe_of(layout: Layout) -> Recipe | None:
    return layout.encoder.recipe if isinstance(layout.encoder, FormulaEncoder) else None


def offset_text(layout: Layout) -> str:
    recipe = _recipe_of(layout)
    offsets = [] if recipe is None else [node.label for node in recipe.offsets]
    offsets += [layout.offset_column or "the array that the fit was given"] * layout.needs_offset
    return " + ".join(offsets) or "none"


def formula_constants(layout: Layout) -> tuple[dict[str, float], dict[str, pd.DataFrame]]:
    """What the formula learnt or took from the scope: single numbers by their line of the summary, and tables."""
    if (recipe := _recipe_of(layout)) is None:
        return {}, {}
    numbers = {f"{name} =": value for name, value in recipe.single_numbers().items()}
    return numbers, _constant_tables(recipe.borrowed | recipe.learnt_vectors())


def _constant_tables(constants: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The vectors, matrices and tables among what a formula took from the scope. R counts positions from 1."""
    tables = {}
    for name, value in constants.items():
        if is_table(value):
            table = Table(value)
            columns = {f"{name}${key}": table[key] for key in table.names}
        elif isinstance(value, set | frozenset) or _as_objects(value).size > 1:
            matrix = np.array(list(value), dtype=object).reshape(len(value), -1)
            columns = {f"{name}[, {k}]" if matrix.shape[1] > 1 else name: each for k, each in enumerate(matrix.T, 1)}
        else:
            continue
        frame = pd.DataFrame(
            {key: pd.Series(map(_as_cell, _as_objects(each).ravel()), dtype=object) for key, each in columns.items()}
        )
        frame.insert(0, "position", frame.index + 1, allow_duplicates=True)
        tables[name] = frame
    return tables


def _as_objects(values: Any) -> Any:
    """An array of text would give each item the room of the longest."""
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _as_cell(value: Any) -> Any:
    return (
        float(value)
        if isinstance(value, Real) and not (isinstance(value, int) and abs(value) > 1e308)
        else None
        if value is None
        else level_label(value)
    )
