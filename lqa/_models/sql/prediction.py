"""From the effects to the predicted mean."""

import math
import numbers
from typing import Any

from lqa._core.messages import check_number, choose
from lqa._data.layout import Layout, check_unseen
from lqa._families.links import EPS, LEAST_MEAN, LOGIT_LIMIT
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder
from lqa._models.model import LinearModel
from lqa._models.sql.dialects import Writer
from lqa._models.sql.expression import Sql, Value, finite, known, total
from lqa._models.sql.terms import Effects

# Stands in for NULL on the way through GREATEST, which skips NULL in some databases.
_NULL = 1e300


def model_sql(model: LinearModel, dialect: str, type: str, offset: Any, unseen: str) -> str:
    choose("type", type, ("response", "link"))
    check_unseen(unseen)
    if model.coefficients.ndim > 1:
        raise ValueError(
            "A multinomial model has a mean for each class, and cannot be one SQL expression. Use predict."
        )
    writer = Writer(dialect)
    try:
        eta = known(total(_summands(model, offset, unseen)))
        return writer.text(eta if type == "link" else _mean(eta, model.family))
    except RecursionError:
        raise ValueError("The formula is nested too deeply for SQL. Make its longest term a column.") from None


def _summands(model: LinearModel, offset: Any, unseen: str) -> list[Value]:
    layout = model.layout
    intercept = float(model.coefficients[0]) if layout.intercept else 0.0
    slopes, offsets = model.coefficients[int(layout.intercept) :], _offset_argument(layout, offset)
    if layout.encoder is None:
        columns = (finite(Sql("number", name)) for name in layout.names)
        return [intercept, *(b * column for b, column in zip(slopes.tolist(), columns, strict=True)), *offsets]
    if not isinstance(layout.encoder, FormulaEncoder):
        raise ValueError("formulaic's formulas hold Python code, which cannot be SQL. Write the formula as text.")
    effects = Effects(layout.encoder, unseen)
    return [intercept, *effects.of_terms(slopes), *effects.of_offsets(), *offsets]


def _offset_argument(layout: Layout, offset: Any) -> list[Value]:
    offset = layout.offset_column if offset is None else offset
    if offset is None and layout.needs_offset:
        raise ValueError(
            "The model was fitted with an array as its offset, which SQL cannot reach. Give offset= the name of the "
            "column that holds it, or 0 for none."
        )
    if offset is None:
        return []
    if not isinstance(offset, str | numbers.Real):
        raise TypeError(f"For SQL, offset must be a number or the name of a column, not {type(offset).__name__}.")
    return [Sql("number", offset) if isinstance(offset, str) else check_number("offset", offset, -math.inf)]


def _at_least(eta: Sql, least: float, in_its_place: float | None = None) -> Sql:
    """With η written once, since it is nearly all of the text."""
    held = Sql("greatest", Sql("COALESCE", eta, _NULL), least)
    if in_its_place is not None:
        held = Sql("COALESCE", Sql("NULLIF", held, least), in_its_place)
    return Sql("NULLIF", held, _NULL)


def _mean(eta: Sql, family: FamilyRules) -> Sql:
    """With the guards of `LINKS`, where they change a mean by more than its round-off."""
    if family.link == "identity":
        return eta
    if family.link == "log":
        return Sql("EXP", _at_least(eta, math.log(EPS if family.clips else LEAST_MEAN)))
    if family.link == "logit":
        return 1.0 / (1.0 + Sql("EXP", -_at_least(eta, -LOGIT_LIMIT, math.log(EPS))))
    if family.link == "cloglog":
        return Sql("1 - exp(-x)", Sql("EXP", _at_least(eta, math.log(EPS))))
    if family.link == "cauchit":
        return Sql("angle", 1.0, -eta) / math.pi
    if family.link == "inverse":
        return 1.0 / Sql("NULLIF", eta, 0.0)
    if family.link == "sqrt":
        return Sql("POWER", eta, 2.0)
    if family.link == "1/mu^2":
        return 1.0 / Sql("SQRT", Sql("NULLIF", _at_least(eta, 0.0), 0.0))
    raise ValueError(
        f"The {family.link} link cannot be written as SQL, which has no normal distribution function. Use "
        "type='link' for the linear predictor, or fit with the logit link."
    )
