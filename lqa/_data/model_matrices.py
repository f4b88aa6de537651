"""Matrices that formulaic has built, as new rows or as a response."""

from typing import Any

import numpy as np

from lqa._core.matrices import dense
from lqa._core.messages import DataWarning, listing, warn
from lqa._data.arrays import as_matrix
from lqa._data.factors import Factor
from lqa._data.from_formulaic import FORMULAIC_INTERCEPT, is_model_matrix, unwrapped


def spec_of(given: Any) -> Any:
    """The spec of a ModelMatrix; None for anything else, and once columns were added to it or renamed."""
    if not is_model_matrix(given) or given.model_spec is None or given.model_spec.structure is None:
        return None
    names, values = tuple(given.model_spec.column_names), unwrapped(given)
    is_whole = values.shape[1] == len(names) and tuple(getattr(values, "columns", names)) == names
    return given.model_spec if is_whole else None


def categories_of(spec: Any, label: str) -> list[Any] | None:
    """A variable's levels; None for numbers, for hashed(), and before the spec has met data."""
    return spec.encoder_state.get(label, (None, {}))[1].get("categories")


def classes_of(response: Any) -> Factor | None:
    """The classes that formulaic has written out as dummies; None for any other response."""
    spec = spec_of(response)
    categories = categories_of(spec, str(spec.formula[0])) if spec is not None and len(spec.formula) == 1 else None
    if categories is None or response.shape[1] != len(categories):
        return None
    dummies = dense(as_matrix(response, "y").values)
    return Factor.of(np.where(dummies.any(axis=1), dummies.argmax(axis=1), -1), categories)


def check_built_alike(new: Any, training: Any) -> None:
    """A matrix that was built afresh has other levels, means and knots. `training` is the fit's spec, if any."""
    spec = spec_of(new)
    if spec is None or training is None:
        return
    remedy = "Pass the data frame itself, or build the matrix with the model_spec of the training one."
    fitted, theirs = ([name for name in each.column_names if name != FORMULAIC_INTERCEPT] for each in (training, spec))
    if fitted != theirs and not (hasattr(new, "columns") and set(fitted) <= set(theirs)):
        raise ValueError(f"The new matrix has the columns {listing(theirs)}, and the fit {listing(fitted)}. {remedy}")
    states = training.transform_state
    unlike = [call for call, state in spec.transform_state.items() if repr(state) != repr(states.get(call, state))]
    shared = (label for label in training.encoder_state if label in spec.encoder_state)
    unlike += [label for label in shared if categories_of(spec, label) != categories_of(training, label)]
    if unlike:
        warn(
            f"The new matrix has learnt {listing(unlike)} from other rows than the fit's, so its columns may mean "
            f"something else. {remedy}",
            DataWarning,
        )
