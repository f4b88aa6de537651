"""From the effects to the predicted mean."""

import math
import numbers
from functools import partial, reduce
from typing import Any

from lqa._core.messages import check_number, choose
from lqa._data.layout import Layout, check_unseen
from lqa._export.sql.arithmetic import MAX_EXPONENT
from lqa._export.sql.dialects import Dialect
from lqa._export.sql.expression import Sql, Value, any_of, case, finite, known, total
from lqa._export.sql.infinity import Number, combined
from lqa._export.sql.limits import PastLimit
from lqa._export.sql.terms import Effects
from lqa._export.sql.writer import Writer
from lqa._families.links import EPS, LEAST_MEAN, LOGIT_LIMIT
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder
from lqa._model.model import Model

# This number stands in for NULL on the way through GREATEST and LEAST, which skip NULL in some databases.
_NULL = 1.2345e-100
# Under these links an infinite η is clamped before anything is computed from it.
_CLAMPING_LINKS = ("log", "logit", "cloglog", "cauchit")

_Terms = list[tuple[str, Value]]
_Offsets = list[tuple[str, Number]]


def model_sql(model: Model, dialect: str, type: str, offset: Any, unseen: str) -> str:
    choose("type", type, ("response", "link"))
    check_unseen(unseen)
    if model.parameters.classes:
        raise ValueError(
            "A multinomial model has a mean for each class, and cannot be one SQL expression. Use predict."
        )
    writer = Writer(dialect)
    try:
        terms, offsets = _summands(model, offset, unseen)
        return _text(writer, terms, offsets, model.family if type == "response" else None)
    except RecursionError:
        raise ValueError("The formula is nested too deeply for SQL. Make its longest term a column.") from None


def _text(writer: Writer, terms: _Terms, offsets: _Offsets, family: FamilyRules | None) -> str:
    """A text past a limit is refused in the name of the first term that is so by itself, if there is one."""
    try:
        return writer.text(_prediction(terms, offsets, family, writer.dialect))
    except PastLimit as error:
        of_model = error
    alone: list[tuple[str, _Terms, _Offsets]] = [(term[0], [terms[0], term], []) for term in terms[1:]]
    alone += [(offset[0], terms[:1], [offset]) for offset in offsets]
    for label, term, offset in alone:
        try:
            writer.text(_prediction(term, offset, family, writer.dialect))
        except PastLimit as error:
            raise ValueError(
                f"{label[:200]} cannot be written as SQL: {error}. Make it, or a part of it, a column before fitting."
            ) from None
    raise ValueError(f"The model cannot be written as SQL: {of_model}. Use fewer terms or levels.")


def _summands(model: Model, offset: Any, unseen: str) -> tuple[_Terms, _Offsets]:
    """The terms and the offsets, each after its label. The first term is the intercept."""
    layout = model.layout
    terms: _Terms = [(layout.intercept_label, float(model.parameters.intercept(model.coefficients)))]
    offsets = _offset_argument(layout, offset)
    if layout.encoder is None:
        named = zip(layout.names, model.coefficients[model.parameters.slopes].tolist(), strict=True)
        return terms + [(name, b * finite(Sql("number", name))) for name, b in named], offsets
    if not isinstance(layout.encoder, FormulaEncoder):
        raise ValueError("formulaic's formulas hold Python code, which cannot be SQL. Write the formula as text.")
    effects = Effects(layout.encoder, unseen)
    terms += [effects.of_term(term, coefficients) for term, coefficients in model.by_term()]
    offsets = effects.of_offsets() + offsets
    if doubts := effects.variables.doubts:
        # This NULL is apart from the terms, where is.na() or missing="level" would take it for a missing value.
        terms.append(("The check of the levels", case((any_of(doubts.values()), None), otherwise=0.0)))
    return terms, offsets


def _offset_argument(layout: Layout, offset: Any) -> _Offsets:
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
    value = Sql("number", offset) if isinstance(offset, str) else check_number("offset", offset, -math.inf)
    return [("The offset", Number.of(value))]


def _prediction(terms: _Terms, offsets: _Offsets, family: FamilyRules | None, dialect: Dialect) -> Sql:
    """The mean, or without a family the linear predictor."""
    summands = [effect for _, effect in terms]
    if offsets:
        offset = reduce(partial(combined, "+"), (number for _, number in offsets))
        is_clamped = family is not None and family.link in _CLAMPING_LINKS
        summands.append(offset.extended if dialect.has_infinity or is_clamped else offset.regular)
    eta = known(total(summands))
    return eta if family is None else _mean(eta, family, dialect)


def _clamped(eta: Sql, low: float, high: float = math.inf, *replacements: tuple[float, float]) -> Sql:
    """η is written once, since it is nearly all of the text. `replacements` pair a bound with what takes its place."""
    held = Sql("greatest", Sql("COALESCE", eta, _NULL), low)
    if high < math.inf:
        held = Sql("least", held, high)
    for bound, replacement in replacements:
        held = Sql("COALESCE", Sql("NULLIF", held, bound), replacement)
    return Sql("NULLIF", held, _NULL)


def _exp(eta: Sql, low: float, dialect: Dialect) -> Sql:
    """An overflow gives infinity where the dialect has it, and NULL elsewhere."""
    if dialect.overflows_quietly:
        return Sql("EXP", _clamped(eta, low))
    high = min(MAX_EXPONENT, math.log(dialect.infinity))
    return Sql("EXP", _clamped(eta, low, high, (high, math.inf if dialect.has_infinity else _NULL)))


def _mean(eta: Sql, family: FamilyRules, dialect: Dialect) -> Sql:
    """The inverse link, with those guards of `LINKS` that change a mean by more than its round-off."""
    if family.link == "identity":
        return eta
    if family.link == "log":
        return _exp(eta, math.log(EPS if family.clips else LEAST_MEAN), dialect)
    if family.link == "logit":
        return 1.0 / (1.0 + Sql("EXP", -_clamped(eta, -LOGIT_LIMIT, -math.log(EPS), (-LOGIT_LIMIT, math.log(EPS)))))
    if family.link == "cloglog":
        return Sql("one_less_exp", Sql("EXP", _clamped(eta, math.log(EPS), math.log(-math.log(EPS)))))
    if family.link == "cauchit":
        limit = 1 / math.tan(math.pi * EPS)
        return Sql("angle", 1.0, -_clamped(eta, -limit, limit)) / math.pi
    if family.link == "inverse":
        return 1.0 / Sql("NULLIF", eta, 0.0)
    if family.link == "sqrt":
        return Sql("POWER", eta, 2.0)
    if family.link == "1/mu^2":
        return 1.0 / Sql("SQRT", Sql("NULLIF", _clamped(eta, 0.0), 0.0))
    raise ValueError(
        f"The {family.link} link cannot be written as SQL, which has no normal distribution function. Use "
        "type='link' for the linear predictor, or fit with the logit link."
    )
