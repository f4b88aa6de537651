"""A model as the content of a file, and back. Field names here are part of the format: they never change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lqa._data.layout import Layout, TermColumns
from lqa._families.constructors import FAMILIES
from lqa._families.family import Family
from lqa._formula.encoder import Coding, FormulaEncoder, width_of
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import parse_expression
from lqa._models.files import from_json, to_json
from lqa._models.model import Baseline, LinearModel

_COLUMN_FIELDS = ("names", "intercept", "intercept_label", "named", "needs_offset", "offset_column")
_NODE_LISTS = ("variables", "offsets", "strata")


def describe(
    kind: str, fitted: dict[str, Any], models: Mapping[str, tuple[LinearModel, Baseline | None]]
) -> dict[str, Any]:
    """`models` differ only in their coefficients."""
    first = next(iter(models.values()))[0]
    layout, family = first.layout, first.family
    columns = {name: getattr(layout, name) for name in _COLUMN_FIELDS}
    columns |= {"classes": layout.response_levels, "class_values": layout.response_values}
    columns["terms"] = layout.terms and [{"name": term.name, "width": term.width} for term in layout.terms]
    estimates = {
        name: {"coefficients": model.coefficients.tolist(), "baseline": baseline and baseline._asdict()}
        for name, (model, baseline) in models.items()
    }
    stated = {"name": family.family, "link": family.link, "parameter": family._parameter, "clips_link": family._clips}
    content = to_json(
        {"kind": kind, "fitted": fitted, "family": stated, "columns": columns, "estimates": estimates}, "a field"
    )
    return {
        **content,
        "encoder": _describe_encoder(layout.encoder) if isinstance(layout.encoder, FormulaEncoder) else None,
    }


def _describe_encoder(encoder: FormulaEncoder) -> dict[str, Any]:
    recipe = encoder.recipe
    position = {node.label: k for k, node in enumerate(recipe.variables)}
    terms = [
        [
            {
                "variable": position[coding.label],
                "suffixes": coding.suffixes,
                "column_of_level": None if coding.column_of_level is None else coding.column_of_level.tolist(),
                "contrasts": None if coding.contrasts is None else coding.contrasts.tolist(),
                "reference": coding.reference,
            }
            for coding in term
        ]
        for term in encoder.terms
    ]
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
            [name, to_json(value, repr(name))] for name, value in recipe.borrowed.items() if not callable(value)
        ],
        "states": [[call, to_json(state, f"the state of {call}")] for call, state in recipe.states.items()],
    }


def needed_functions(content: Mapping[str, Any]) -> list[str]:
    return [] if content["encoder"] is None else [str(name) for name in content["encoder"]["functions"]]


def rebuild(
    content: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]
) -> dict[str, tuple[LinearModel, Baseline | None]]:
    """Raises one of Python's usual errors if the content does not hold together."""
    columns, family = from_json(content["columns"]), _family(**from_json(content["family"]))
    fields: dict[str, Any] = {name: columns[name] for name in _COLUMN_FIELDS} | {
        "names": tuple(map(str, columns["names"]))
    }
    layout = Layout(
        **fields,
        encoder=content["encoder"] and _encoder(from_json(content["encoder"]), functions),
        terms=columns["terms"] and tuple(TermColumns(**term) for term in columns["terms"]),
        response_levels=columns["classes"] and tuple(columns["classes"]),
        response_values=columns["class_values"] and tuple(columns["class_values"]),
    )
    if isinstance(layout.encoder, FormulaEncoder) and sum(map(width_of, layout.encoder.terms)) != len(layout.names):
        raise ValueError("its terms do not make its columns")
    classes = (len(layout.response_levels or ()),) if "class" in family._prediction_types else ()
    models = {}
    for name, estimate in from_json(content["estimates"]).items():
        b = np.array(estimate["coefficients"], dtype=float)
        if b.shape != (*classes, len(layout.labels)):
            raise ValueError("its coefficients do not match its columns")
        models[name] = LinearModel(layout, b, family), estimate["baseline"] and Baseline(**estimate["baseline"])
    return models


def _family(name: str, link: str, parameter: Any, clips_link: bool) -> Family:
    arguments = {"multinomial": (), "cox": (parameter,), "quasi": (link, parameter)}
    family = FAMILIES[name](*arguments.get(name, (link,) if parameter is None else (parameter, link)))
    return family if clips_link else family._unclipped()


def _encoder(stated: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> FormulaEncoder:
    variables, offsets, strata = ([parse_expression(text) for text in stated[name]] for name in _NODE_LISTS)
    levels = {node.label: tuple(own) for node, own in zip(variables, stated["levels"], strict=True) if own is not None}
    borrowed = {**dict(stated["constants"]), **functions}
    recipe = Recipe(
        variables,
        offsets,
        strata,
        levels,
        tuple(stated["strata_levels"]),
        stated["data_columns"],
        dict(stated["states"]),
        borrowed,
    )

    def coding(variable: int, suffixes: list[str], column_of_level: Any, contrasts: Any, reference: int) -> Coding:
        label = variables[variable].label
        columns = None if column_of_level is None else np.array(column_of_level, dtype=np.intp)
        matrix = (
            None if contrasts is None else np.array(contrasts, dtype=float).reshape(len(levels[label]), len(suffixes))
        )
        if columns is not None and (
            len(columns) != len(levels[label]) or columns.min() < -1 or columns.max() >= len(suffixes)
        ):
            raise ValueError(f"the levels of {label} do not match its columns")
        return Coding(label, tuple(suffixes), columns, matrix, reference)

    return FormulaEncoder(
        stated["formula"], recipe, [[coding(**each) for each in term] for term in stated["terms"]], stated["by_term"]
    )
