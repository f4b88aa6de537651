"""The encoder of a saved model: its expressions, what they learnt, the coding of its terms, and its allowance."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from lqa._export import fields
from lqa._export.fields import anything, array, finite, labels, list_of, optional, record, refuse, text, truth, whole
from lqa._formula.budget import ITEM, LABEL, Cost
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node, parse_expression

# What any file may spend, whatever its size: some 100 MB, or half a second.
_BASE_VALUES = 12_000_000
_BASE_STEPS, _BASE_COLUMNS = 200, 64
# A basis takes a few arrays as wide as itself to make.
_WORK_PER_COLUMN = 8
# An expression is a part of the formula, with R's spaces and escapes added, or holds smurf's edges from the scope.
_EDGES_LENGTH, _TEXT_GROWTH = 200_000, 4

_ENCODER = record(
    {
        "formula": text,
        "variables": list_of(text),
        "offsets": list_of(text),
        "strata": list_of(text),
        "levels": list_of(optional(labels)),
        "strata_levels": labels,
        "data_columns": labels,
        "terms": list_of(list_of(anything)),
        "by_term": truth,
        "functions": labels,
        "constants": fields.pairs_of(anything),  # whatever `from_json` makes is data
        "states": fields.pairs_of(anything),
    }
)
_POLYNOMIAL = record({}, {"mean": finite, "shifts": list_of(finite), "norms": list_of(fields.positive)})
# A key means the same in the state of every built-in function.
_STATE = record(
    {},
    {
        "value": anything,
        "levels": optional(labels),
        "ref": text,
        "center": array(0, 1),
        "scale": array(0, 1, infinite=True),
        "breaks": array(1, infinite=True, is_sorted=True),
        "ends": labels,
        "snaps": truth,
        "knots": array(1, is_sorted=True),
        "boundary": array(1, is_sorted=True),
        "rotation": array(2),
        "lower_bound": finite,
        "upper_bound": finite,
        "constraints": optional(array(2)),
        "cyclic": truth,
    },
)


class Learnt(dict[str, Any]):
    """A state that cannot grow: what a file lacks must not be learnt from the rows to predict."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError("the file lacks what it learnt in training. Restore the file, or save the fit again")

    __setitem__ = update = _refuse

    def setdefault(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else self._refuse()

    def __reduce__(self) -> tuple[Any, ...]:
        return Learnt, (dict(self),)


def read_encoder(
    stated: Any, n_columns: int, nobs: int, functions: Mapping[str, Callable[..., Any]]
) -> tuple[FormulaEncoder, tuple[str, ...]]:
    """The encoder, and the names of the functions that it needs. Of `functions`, it can reach only those."""
    encoder = _ENCODER(stated, "encoder")
    formula, needed = encoder["formula"], encoder["functions"]
    variables, offsets, strata = (
        [_expression(each, formula) for each in encoder[name]] for name in ("variables", "offsets", "strata")
    )
    if len(encoder["levels"]) != len(variables):
        refuse("encoder.levels", "one for each variable")
    if bool(strata) != bool(encoder["strata_levels"]):
        refuse("encoder.strata_levels", "those of encoder.strata")
    recipe = Recipe(
        variables,
        offsets,
        strata,
        {node.label: levels for node, levels in zip(variables, encoder["levels"], strict=True) if levels is not None},
        encoder["strata_levels"],
        encoder["data_columns"],
        {call: _state(call, state, needed) for call, state in encoder["states"].items()},
        {**encoder["constants"], **{name: functions[name] for name in needed if name in functions}},
        nobs,
        allowance=_allowance(encoder, n_columns),
    )
    terms = [_term(term, recipe) for term in encoder["terms"]]
    return FormulaEncoder(formula, recipe, terms, encoder["by_term"]), needed


def _allowance(encoder: dict[str, Any], n_columns: int) -> Cost:
    """The allowance grows with the file, so that a large model can be saved and a small file is cheap."""
    steps = _BASE_STEPS + len(encoder["formula"]) + 4 * len(encoder["variables"])
    stored = _count([encoder["constants"], encoder["states"], encoder["levels"], encoder["strata_levels"]])
    return Cost(steps, _BASE_COLUMNS + _WORK_PER_COLUMN * n_columns, _BASE_VALUES + (ITEM + LABEL) * stored)


def _count(value: Any) -> int:
    if isinstance(value, dict | list | tuple):
        return sum(map(_count, value.values() if isinstance(value, dict) else value))
    return value.size if isinstance(value, np.ndarray) else 1


def _expression(source: str, formula: str) -> Node:
    if len(source) > _EDGES_LENGTH + _TEXT_GROWTH * len(formula):
        refuse("each expression", "a part of the formula")
    return parse_expression(source)


def _state(call: str, state: Any, users_functions: tuple[str, ...]) -> dict[str, Any]:
    place, function = f"the state of {call[:80]}", call.partition("(")[0]
    if not isinstance(state, dict):
        refuse(place, "an object")
    if function.strip("`") in users_functions:
        return state
    if not all(isinstance(key, str) and key.isdecimal() for key in state):
        return Learnt(_STATE(state, place))
    if not state and function.rpartition(":")[2] in ("as.numeric", "as.double", "as.integer"):
        return Learnt(levels=None)  # 0.2.0 noted nothing of a number
    return Learnt({variable: Learnt(_POLYNOMIAL(learnt, place)) for variable, learnt in state.items()})


def _term(stated: list[Any], recipe: Recipe) -> list[Coding]:
    codings = [_coding(each, recipe) for each in stated]
    if len({coding.label for coding in codings}) != len(codings) or not codings:
        refuse("each term", "made of different variables")
    if len(codings) > 1 and not all(coding.width for coding in codings):
        refuse("each variable of an interaction", "at least one column")
    has_knots = any(coding.knots is not None for coding in codings)
    if has_knots and (len(codings) > 2 or any(coding.knots is coding.column_of_level is None for coding in codings)):
        refuse("a term with knots", "one number, or a pair with another such number or a factor")
    return codings


def _coding(stated: Any, recipe: Recipe) -> Coding:
    entry = record(
        {
            "variable": whole(0, len(recipe.variables) - 1),
            "suffixes": list_of(text),
            "column_of_level": anything,
            "contrasts": anything,
            "reference": anything,
        },
        {
            "knots": list_of(finite),
            "gap": anything,
            "fill": list_of(finite),
            "admits_unseen": truth,
            "unseen_column": whole(0),
        },
    )(stated, "a term's coding")
    label, width = recipe.variables[entry["variable"]].label, len(entry["suffixes"])
    count, place = len(recipe.levels.get(label, ())), f"the coding of {label[:80]}"
    columns = optional(list_of(whole(-1, width - 1), count))(entry["column_of_level"], f"{place}: column_of_level")
    contrasts = optional(list_of(list_of(finite, width), count))(entry["contrasts"], f"{place}: contrasts")
    if (columns is not None) + (contrasts is not None) != (label in recipe.levels):
        refuse(place, "by columns or by contrasts for a factor, and by neither for a number")
    coding = Coding(
        label,
        tuple(entry["suffixes"]),
        None if columns is None else np.array(columns, dtype=np.intp),
        None if contrasts is None else np.array(contrasts, dtype=float).reshape(count, width),
        whole(0, max(count - 1, 0))(entry["reference"], f"{place}: reference"),
        np.array(entry["knots"], dtype=float) if "knots" in entry else None,
        whole(-1, width - 1)(entry["gap"], f"{place}: gap") if "gap" in entry else None,
        np.array(entry["fill"], dtype=float) if "fill" in entry else None,
        entry.get("admits_unseen", False),
        entry.get("unseen_column", -1),
    )
    _check_knots_and_missing(coding, place)
    return coding


def _check_knots_and_missing(coding: Coding, place: str) -> None:
    knots, fill, count = coding.knots, coding.fill, coding.width - coding.has_missing_column
    is_number = coding.column_of_level is coding.contrasts is None
    if coding.missing_column not in (None, -1, count) or (
        coding.missing_column is not None and coding.contrasts is not None
    ):
        refuse(f"{place}: gap", "the last column or -1, and without contrasts")
    if knots is not None and not (is_number and 0 < len(knots) == count and (np.diff(knots) > 0).all()):
        refuse(f"{place}: knots", "rising, and one for each column of a number")
    needs_fill = is_number and knots is None and coding.missing_column is not None
    if (fill is not None) != needs_fill or (fill is not None and len(fill) != count):
        refuse(f"{place}: fill", "one for each column of numbers that have a gap and no knots")
    if coding.admits_unseen and coding.column_of_level is None:
        refuse(f"{place}: admits_unseen", "for a factor with columns")
    if coding.unseen_column >= 0 and not (coding.admits_unseen and coding.unseen_column == count - 1):
        refuse(f"{place}: unseen_column", "the last column before any gap, and go with admits_unseen")
