"""Levels of a ridge that training gave no effect. Without one, their rows would count as independent."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lqa._core.coded import CodedMatrix, Part
from lqa._core.messages import DataWarning, refuse_large_square, warn
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor, factor_of_numbers, unseen_part
from lqa._data.given import Given
from lqa._data.unseen import are_too_many
from lqa._formula.encoder import FormulaEncoder
from lqa._inference.selected import Selected
from lqa._methods.refit import Structure

# The work grows with the cube of their number.
_MAX_NEW_LEVELS = 5000
# Sums by level with less than this many times the variance of independent rows leave the intervals nearly right.
_CLUSTERED = 1.5


class NewLevels(NamedTuple):
    term: str
    of_row: Factor  # missing in the rows whose level has an effect
    strength: float  # of the term's ridge; 0 if the fit has dropped the term


def new_levels(data: Dataset, given: Given, selected: Selected, clusters: Ints | None) -> list[NewLevels]:
    """The new levels in the rows of positive weight, but for those within `clusters`, which the sandwich covers."""
    encoder, ridge, parameters = data.layout.encoder, selected.ridge, data.layout.parameters
    if ridge is None or given.table is None or not isinstance(encoder, FormulaEncoder):
        return []
    recipe, is_kept = encoder.recipe, selected.structure.cluster >= 0
    variables, found = recipe.evaluate(given.table)[0], []
    by_term = encoder.terms, data.x.parts, parameters.columns_by_term(), parameters.spans
    for term, part, name, span in zip(*by_term, strict=True):
        for label in (coding.label for coding in term if coding.admits_unseen):
            unseen = unseen_part(variables[label][given.kept], recipe.levels[label])
            added = _without_effect(part, np.flatnonzero(~is_kept[span]), unseen) if len(term) == 1 else unseen
            if not added.levels or (clusters is not None and _is_nested(added, clusters)):
                continue
            if len(term) == 1:
                found.append(NewLevels(name, added[data.rows.w > 0], ridge[span].max() if is_kept[span].any() else 0.0))
            elif is_kept[span].any() and are_too_many(unseen, len(recipe.levels[label]), recipe.n_training_rows):
                raise ValueError(
                    f"Many of the new rows have levels of {label!r} that training lacked, and the table {name} has no "
                    "cells for them, so the intervals would be too narrow. Name that column in clusters=."
                )
    return found


def warn_of_clustering(levels: NewLevels, scores: Floats) -> None:
    """If the ridge is right, the scores of a level's rows do not add up to more than chance."""
    codes = levels.of_row.codes
    scores, codes = scores[codes >= 0], codes[codes >= 0]
    allowed = max(_CLUSTERED, 1 + 4 * np.sqrt(2 / len(levels.of_row.levels)))
    if (np.bincount(codes, scores) ** 2).sum() > allowed * (scores**2).sum():
        warn(
            f"In the new rows, the levels of {levels.term} differ more than the fit's ridge allows, so intervals may "
            "be too narrow. Name that column in clusters=.",
            DataWarning,
        )


def _is_nested(factor: Factor, clusters: Ints) -> bool:
    pairs = np.unique(np.column_stack((factor.codes, clusters))[factor.codes >= 0], axis=0)
    return len(pairs) == len(factor.levels)


def _without_effect(part: Part, zeros: Ints, unseen: Factor) -> Factor:
    """The levels that are unseen, or whose column is one of the `zeros`, as after training rows of weight 0."""
    assert part.codes is not None
    known = np.where(np.isin(part.codes, zeros), part.codes, np.nan)
    return factor_of_numbers(np.where(unseen.codes >= 0, unseen.codes + float(part.width), known))


def with_columns(data: Dataset, selected: Selected, levels: NewLevels) -> tuple[Dataset, Selected]:
    """Each level gets a column after the model's, which is shrunk like the other levels of its term."""
    name, added, strength = levels
    count, scaling, structure = len(added.levels), selected.scaling, selected.structure
    if not strength:
        return data, selected
    remedy = f"Name the column of {name} in clusters=, which needs none."
    refuse_large_square("An effect for each new level", count, remedy, _MAX_NEW_LEVELS)

    def longer(values: Floats | None, value: float) -> Floats:
        assert values is not None
        return np.append(values, np.full(count, value))

    x = CodedMatrix((*data.x.parts, Part(count, added.codes)), len(added))
    layout = replace(data.layout, names=data.layout.names + (name,) * count)
    scaling = replace(
        scaling,
        mean=longer(scaling.mean, 0.0),
        norm=longer(scaling.norm, 1.0),
        centre=longer(scaling.centre, 0.0),
        spread=longer(scaling.spread, 1.0),
        constant=longer(scaling.constant, False),
        basis=None if scaling.basis is None else sparse.block_diag((scaling.basis, sparse.identity(count)), "csr"),
    )
    structure = Structure(np.append(structure.cluster, structure.count + np.arange(count)), longer(structure.sign, 1.0))
    wider = selected._replace(scaling=scaling, structure=structure, ridge=longer(selected.ridge, strength))
    return replace(data, x=x, layout=layout), wider
