"""A model as the content of a file. Field names here are part of the format: they never change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, warn
from lqa._data.layout import Layout
from lqa._export.files import VERSION, to_json
from lqa._export.reading import rebuild
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.objects.encoder import SpecEncoder
from lqa._formula.recipe import Recipe
from lqa._model.model import Model

_COLUMN_FIELDS = ("names", "intercept", "intercept_label", "named", "needs_offset", "offset_column")
_NODE_LISTS = ("variables", "offsets", "strata")


def describe(kind: str, fitted: dict[str, Any], models: Mapping[str, Model]) -> dict[str, Any]:
    """`models` differ only in their coefficients."""
    first = models["penalized"]
    layout, family = _without_code(first.layout), first.family
    columns: dict[str, Any] = {name: getattr(layout, name) for name in _COLUMN_FIELDS}
    columns |= {"classes": layout.response_levels, "class_values": layout.response_values}
    columns["weights"] = layout.weighted_by
    columns["terms"] = (
        None
        if layout.terms is None
        else [{"name": term.name, "width": term.width, **(term.details or {})} for term in layout.terms]
    )
    estimates = {name: _describe_estimate(model) for name, model in models.items()}
    stated = {"name": family.name, "link": family.link, "parameter": family.parameter, "clips_link": family.clips}
    content = {"version": VERSION, "kind": kind, "fitted": fitted, "family": stated, "columns": columns}
    content = to_json({**content, "estimates": estimates}, "a field")
    content["encoder"] = _describe_encoder(layout.encoder) if isinstance(layout.encoder, FormulaEncoder) else None
    _check_that_it_opens(content, layout.encoder)
    return content


def _describe_estimate(model: Model) -> dict[str, Any]:
    baseline = model.baseline and {name: getattr(model.baseline, name) for name in ("stratum", "times", "log_hazard")}
    mean_row = {} if model.mean_row_eta is None else {"mean_row_eta": model.mean_row_eta}
    return {"coefficients": model.coefficients.tolist(), "baseline": baseline, **mean_row}


def _without_code(layout: Layout) -> Layout:
    """A fit of x and y has always been saved, whatever made its matrix."""
    if not isinstance(layout.encoder, SpecEncoder):
        return layout
    reason = "formulaic's formulas hold Python code, which a saved model never runs"
    if not layout.encoder.is_of_matrix:
        raise ValueError(f"The model cannot be saved: {reason}. Write the formula as text, and fit it again.")
    warn(
        f"The model is saved without its formula, since {reason}. Once loaded, it predicts only from a model matrix. "
        "To keep the formula, write it as text.",
        DataWarning,
    )
    return replace(layout, encoder=None)


def _check_that_it_opens(content: dict[str, Any], encoder: Any) -> None:
    remedy = "Make the formula's columns before fitting."
    try:
        loaded: Any = rebuild(content, {}).estimates["penalized"].layout.encoder
    except (TypeError, ValueError) as error:
        raise ValueError(f"The model cannot be saved, since it would not open: {error}. {remedy}") from None
    cost = loaded and encoder.recipe.cost  # None if it has come from a file unchanged
    if cost and any(spent > most for spent, most in zip(cost, loaded.recipe.allowance, strict=True)):
        raise ValueError(f"The model cannot be saved: its formula takes more work than a saved model may. {remedy}")


def _as_the_formula_reads_it(name: str, recipe: Recipe) -> Any:
    """A formula sees only the values of a Series, and float32 as float64. A member of a dict is seen as it is."""
    value = recipe.borrowed[name]
    # What our functions need of the order of categories is in their states, but a user's function may read it.
    is_ordered = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype) and recipe.hands_over(name)
    if isinstance(value, pd.Series | pd.Index | pd.Categorical) and not is_ordered:
        value = np.asarray(value)
    return value.astype(float) if isinstance(value, np.ndarray) and value.dtype.kind == "f" else value


def _describe_coding(coding: Coding, variable: int) -> dict[str, Any]:
    def listed(values: Any) -> Any:
        return None if values is None else values.tolist()

    stated = {
        "variable": variable,
        "suffixes": coding.suffixes,
        "column_of_level": listed(coding.column_of_level),
        "contrasts": listed(coding.contrasts),
        "reference": coding.reference,
    }
    optional = {"knots": listed(coding.knots), "gap": coding.missing_column, "fill": listed(coding.fill)}
    optional["admits_unseen"] = coding.admits_unseen or None
    optional["unseen_column"] = coding.unseen_column if coding.unseen_column >= 0 else None
    return stated | {name: value for name, value in optional.items() if value is not None}


def _describe_encoder(encoder: FormulaEncoder) -> dict[str, Any]:
    recipe = encoder.recipe
    position = {node.label: k for k, node in enumerate(recipe.variables)}
    terms = [[_describe_coding(coding, position[coding.label]) for coding in term] for term in encoder.terms]
    plain = {
        "formula": encoder.formula,
        **{name: [node.source for node in getattr(recipe, name)] for name in _NODE_LISTS},
        "levels": [recipe.levels.get(label) for label in position],
        "strata_levels": recipe.strata_levels,
        "data_columns": recipe.columns,
        "terms": terms,
        "by_term": encoder.by_term,
        "functions": [name for name, value in recipe.borrowed.items() if callable(value)],
    }
    return {
        **to_json(plain, "a field"),
        "constants": [
            [name, to_json(_as_the_formula_reads_it(name, recipe), repr(name))]
            for name, value in recipe.borrowed.items()
            if not callable(value)
        ],
        "states": [[call, to_json(state, f"the state of {call}")] for call, state in recipe.states.items()],
    }
