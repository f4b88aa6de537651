"""The response of the new rows, which must be the one that every model predicts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, muted, warn
from lqa._data.arrays import check_length
from lqa._data.columns import as_column
from lqa._data.layout import named_column
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._families.observations import Observations
from lqa._formula.encoder import FormulaEncoder
from lqa._model.model import Model

# Checks a response on the rows that are scored, and codes its classes as a model does.
Coder = Callable[[Any, Model], Observations]


def read_responses(models: dict[Any, Model], table: Table | None, y: Any, count: int) -> dict[Any, Any]:
    """The response of each model that can tell it."""
    responses = {}
    for name, model in models.items():
        refusal = f"The response of {name!r} cannot be read from new, so pass y=."
        response = model.layout.new_response(named_column(y, table, "y"), table, refusal)
        if response is None and table is not None and isinstance(model.layout.encoder, FormulaEncoder):
            raise ValueError(f"{name!r} is a product of tariffs or a part of one, and predicts no column. Pass y=.")
        if response is not None:
            if not isinstance(response, Surv):
                response = as_column(response, "y", as_levels=bool(model.parameters.classes))
            check_length("y", len(response), count, "new")
            responses[name] = response
    if not responses:
        raise ValueError("Without a formula and a data frame, the response of the new rows is unknown. Pass y=.")
    return responses


def _is_same(first: Observations, second: Observations) -> bool:
    parts = ([rows.y, rows.w, rows.n_classes, 0 if rows.times is None else rows.times] for rows in (first, second))
    return all(np.allclose(a, b, 1e-6, 0) for a, b in zip(*parts, strict=True))


def common_response(responses: dict[Any, Any], models: dict[Any, Model], coded: Coder) -> Observations:
    (first, response), *others = responses.items()
    rows, levels = coded(response, models[first]), models[first].layout.response_levels
    for name, other in others:
        other_levels = models[name].layout.response_levels or ()
        is_reordered = levels is not None and other_levels != levels and set(other_levels) == set(levels)
        try:
            is_alike = not is_reordered and _is_same(rows, coded(other, models[name]))
        except ValueError:
            is_alike = False
        if not is_alike:
            raise ValueError(
                f"{first!r} and {name!r} have different responses, or code their classes differently. Convert the "
                f"predictions of {name!r} to means of the response of {first!r}, and pass them as an array."
            )
    return rows


def warn_of_other_response(
    rows: Observations, models: dict[Any, Model], table: Table | None, count: int, coded: Coder
) -> None:
    """Warn if `rows` have the user's y, and a formula finds another response in the new rows."""
    for name, model in models.items():
        try:
            with muted():
                in_formula = coded(read_responses({name: model}, table, None, count)[name], model)
        except ValueError:
            continue
        if not _is_same(rows, in_formula):
            warn(
                f"y differs from the response that the formula of {name!r} has in the new rows, and which its "
                "predictions are for. Leave y out, or drop that column from new.",
                DataWarning,
            )
