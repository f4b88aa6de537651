"""Predict from a workbook alone, by the rules that its summary states."""

import re

import numpy as np
import openpyxl
import pandas as pd

MISSING, OTHER = "(missing)", "(any other)"


def read(path):
    """The summary's lines, and for each predictor its line of the summary with its sheet's rows."""
    book = openpyxl.load_workbook(path)
    summary = list(book["Summary"].values)
    top = [row[0] for row in summary].index("predictor")
    predictors = [dict(zip(summary[top], row, strict=True)) for row in summary[top + 1 :]]
    for predictor in predictors:
        header, *rows = book[predictor["sheet"]].values
        predictor["rows"] = [dict(zip(header, row, strict=True)) for row in rows]
    return {row[0]: row[1] for row in summary[:top]}, predictors


def _shares(rows, prefix, value, rule):
    """How much of a value falls to each row."""
    key = prefix + ("at" if prefix + "at" in rows[0] else "level")
    if pd.isna(value):
        return np.array([row[key] == MISSING for row in rows], dtype=float)
    if prefix + "at" in rows[0]:
        knots = sorted({row[key] for row in rows} - {MISSING})
        return np.array([row[key] != MISSING and np.interp(value, knots, np.equal(knots, row[key])) for row in rows])
    if prefix + "from" in rows[0]:
        low, high = (np.array([row[prefix + end] for row in rows], dtype=float) for end in ("from", "to"))
        return 1.0 * ((low <= value) & (value < high) if "from ≤" in rule else (low < value) & (value <= high))
    is_listed = any(row[key] == value for row in rows)
    return np.array([row[key] == (value if is_listed else "(other)") for row in rows], dtype=float)


def _effect(predictor, values, column):
    """`column` is "effect" or "relativity"."""
    rows = predictor["rows"]
    as_effect = np.log if column == "relativity" else float
    effects = np.array([as_effect(row[column]) for row in rows])
    if predictor["kind"] == "number" and not pd.isna(values[0]):
        origin = re.search(r" - (\S+)\)\.$", predictor["rule"])
        return effects[0] * (values[0] - float(origin[1] if origin else 0))
    prefixes = list(dict.fromkeys(name.rpartition(" ")[0] + " " for name in rows[0] if " " in name)) or [""]
    by_side = (_shares(rows, *side, predictor["rule"]) for side in zip(prefixes, values, strict=True))
    shares = np.prod(list(by_side), axis=0)
    if not shares.any():
        if OTHER in rows[0].values():
            return effects[0]
        stated = predictor[f"{column} if {'missing' if pd.isna(values).any() else 'unseen'}"]
        return np.nan if stated is None else as_effect(stated)
    if predictor["kind"] == "trend" and not pd.isna(values[0]):
        row = rows[shares.argmax()]
        along = (values[0] - row["from"]) / (row["to"] - row["from"])
        return as_effect(row[column]) * (1 - along) + as_effect(row[f"{column}_to"]) * along
    return shares @ effects


def linear_predictors(path, rows, columns_of):
    """Each row's η without the offset. `columns_of` gives the columns of a predictor not named after one."""
    lines, predictors = read(path)
    column = "relativity" if "relativity" in lines["prediction"] else "effect"
    eta = np.full(len(rows), np.log(lines["base rate"]) if column == "relativity" else lines["intercept"])
    for predictor in predictors:
        name = predictor["predictor"]
        values = rows[columns_of.get(name, [name])].astype(object).to_numpy()
        eta += [_effect(predictor, of_row, column) for of_row in values]
    return eta
