"""From the content of a file to a model. Nothing in a file is trusted: every field is checked before it is used."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import listing
from lqa._data.layout import Layout
from lqa._data.parameters import TermColumns
from lqa._export import fields
from lqa._export.fields import anything, finite, labels, list_of, optional, record, refuse, text, truth, whole
from lqa._export.files import damaged, from_json
from lqa._export.migration import migrate
from lqa._export.reading_formulas import read_encoder
from lqa._families.constructors import FAMILIES, as_family
from lqa._families.links import LINKS
from lqa._families.rules import FamilyRules
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder, width_of
from lqa._methods.method import keywords_of
from lqa._model.model import Model
from lqa._model.survival import Baseline


class Saved(NamedTuple):
    kind: str
    fitted: dict[str, Any]
    estimates: dict[str, Model]
    functions: tuple[str, ...]  # the names of those that the formula needs


def _class(value: Any, place: str) -> Any:
    return value if isinstance(value, int | float) else refuse(place, "a number, true or false")


def _penalty(value: Any, place: str) -> Any:
    """A name, or smurf's name for each predictor."""
    list_of(optional(text))(list(value.values()) if isinstance(value, dict) else [value], place)
    return value


_FITTED = record(
    {
        "call": text,
        "method": text,
        "penalty": _penalty,
        "lambda": anything,  # a user's penalty chooses its form; it is only shown
        "nobs": whole(1),
        "deviance": fields.number,
        "converged": truth,
    },
    {"lambda1": finite, "lambda2": finite, "lambda_method": optional(text), "dispersions": list_of(fields.number)},
)
_MADE_BY_EDITS = record({"history": list_of(text), "nobs": whole(1)}, {"dispersions": list_of(fields.number, 1)})
_FAMILY = record(
    {"name": text, "link": fields.one_of(*LINKS), "parameter": optional(fields.number_or_text), "clips_link": truth}
)
_DETAILS = {
    "ordered": truth,
    "special": list_of(whole(0)),
    "detached": list_of(whole(0)),
    "reference": whole(-1),
    "fastest": whole(1),
    "origin": finite,
    "unobserved": list_of(whole(0)),
}
_COLUMNS = record(
    {
        "names": list_of(text),
        "intercept": truth,
        "intercept_label": text,
        "named": truth,
        "needs_offset": truth,
        "offset_column": optional(text),
        "classes": optional(labels),
        "class_values": optional(list_of(_class)),
        "terms": optional(list_of(record({"name": text, "width": whole(0)}, _DETAILS))),
    },
    {"weights": lambda value, place: value if isinstance(value, str | bool) else refuse(place, "text, true or false")},
)
_BASELINE = record(
    {"stratum": fields.array(1, is_sorted=True), "times": fields.array(1), "log_hazard": fields.array(1, infinite=True)}
)
_ESTIMATE = record({"coefficients": anything, "baseline": optional(_BASELINE)}, {"mean_row_eta": finite})
_CONTENT = record(
    {
        "version": whole(1),
        "kind": fields.one_of("lqa", "smurf", "tariff"),
        "fitted": anything,
        "family": _FAMILY,
        "columns": _COLUMNS,
        "estimates": record({"penalized": _ESTIMATE}, {"reestimated": _ESTIMATE}),
        "encoder": anything,
    }
)


def opened(content: Mapping[str, Any], path: Any, functions: Mapping[str, Callable[..., Any]] | None) -> Saved:
    """The same as `rebuild`, with errors for the user who has named the file and the functions."""
    given = dict(functions or {})
    try:
        saved = rebuild(content, given)
    except (TypeError, ValueError, RecursionError) as error:
        raise damaged(path, str(error).rstrip(".")) from None
    absent = [name for name in saved.functions if not callable(given.get(name))]
    if absent:
        raise ValueError(
            f"The model's formula calls {listing(absent)}, and a file holds no code. Pass each under its name, "
            f"as in load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    return saved


def rebuild(content: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Saved:
    """A ValueError or TypeError says what does not hold together."""
    stated = _CONTENT(from_json(content), "model")
    is_tariff = stated["kind"] == "tariff" and stated["version"] >= 3
    stated["fitted"] = (_MADE_BY_EDITS if is_tariff else _FITTED)(stated["fitted"], "model.fitted")
    if stated["kind"] == "tariff" and not (is_tariff and stated["encoder"] and stated["columns"]["intercept"]):
        refuse("a tariff", "of version 3 or later, with an encoder and an intercept")
    family, columns = _family(**stated["family"]), stated["columns"]
    if stated["version"] < 3:
        migrate(stated)
    elif "weights" not in columns:
        refuse("model.columns.weights", "given")
    encoder, needed = None, tuple[str, ...]()
    if stated["encoder"] is not None:
        encoder, needed = read_encoder(stated["encoder"], len(columns["names"]), stated["fitted"]["nobs"], functions)
    layout = _layout(columns, encoder, family)
    if stated["kind"] != "lqa" and (layout.terms is None or "class" in family.prediction_types):
        refuse("a smurf model", "made of terms, with one linear predictor")
    estimates = {name: _estimate(estimate, layout, family) for name, estimate in stated["estimates"].items()}
    dispersions = stated["fitted"].get("dispersions")
    if dispersions is not None and (len(dispersions) != len(estimates) or any(value < 0 for value in dispersions)):
        refuse("model.fitted.dispersions", "one for each estimate, and not negative")
    return Saved(stated["kind"], stated["fitted"], estimates, needed)


def _family(name: str, link: str, parameter: Any, clips_link: bool) -> FamilyRules:
    constructor = FAMILIES[fields.one_of(*FAMILIES)(name, "model.family.name")]
    family = as_family(constructor(**{key: link if key == "link" else parameter for key in keywords_of(constructor)}))
    if (family.link, family.parameter) != (link, parameter):
        refuse("the link and the parameter", f"those of the {name} family")
    return family if clips_link else family.unclipped()


def _layout(columns: dict[str, Any], encoder: FormulaEncoder | None, family: FamilyRules) -> Layout:
    names, classes, values = tuple(columns["names"]), columns["classes"], columns["class_values"]
    terms = None if columns["terms"] is None else tuple(map(_term, columns["terms"]))
    if terms is not None and sum(term.width for term in terms) != len(names):
        refuse("the widths of the terms", "as many as the columns")
    if encoder is not None and (terms is None or [t.width for t in terms] != list(map(width_of, encoder.terms))):
        refuse("the encoder's terms", "those of the columns")
    for k, term in enumerate(terms or ()):
        _check_details(term, None if encoder is None else encoder.terms[k])
    if "class" in family.prediction_types and len(classes or ()) < 2:
        refuse("the classes", "at least two")
    if values is not None and len(values) != len(classes or ()):
        refuse("class_values", "one for each class")
    if columns["intercept"] and not family.has_intercept:
        refuse(f"the intercept of a {family.name} model", "false")
    return Layout(
        names,
        columns["intercept"],
        columns["named"],
        encoder,
        terms,
        classes,
        columns["needs_offset"],
        columns["offset_column"],
        columns["weights"],
        intercept_label=columns["intercept_label"],
        response_values=None if values is None else tuple(values),
        has_predictor_per_class=family.response_kind == "class",
    )


def _term(stated: dict[str, Any]) -> TermColumns:
    return TermColumns(stated["name"], stated["width"], None, {key: stated[key] for key in _DETAILS if key in stated})


def _check_details(term: TermColumns, codings: Sequence[Coding] | None) -> None:
    details, place = term.details or {}, f"the term {term.name[:80]!r}"
    if details.keys() & ({"special", "detached", "origin"} if codings is None else {"reference", "fastest"}):
        refuse(place, "without the fields that are for " + ("a formula" if codings is None else "a matrix"))
    fastest = details.get("fastest")
    if details.get("reference", 0) > term.width or (fastest and (fastest > term.width or term.width % fastest)):
        refuse(f"{place}: reference and fastest", "within its width")
    if max(details.get("unobserved") or [-1]) >= term.width:
        refuse(f"{place}: unobserved", "within its width")
    n_knots = len(codings[0].knots) if codings and codings[0].knots is not None else 0
    for knots in filter(None, map(details.get, ("special", "detached"))):
        if knots != sorted(set(knots)) or knots[-1] >= n_knots or len(details.get("detached", ())) >= n_knots:
            refuse(f"{place}: special and detached", "rising positions of knots, and not all of them detached")


def _estimate(stated: dict[str, Any], layout: Layout, family: FamilyRules) -> Model:
    check = reduce(list_of, layout.parameters.shape[::-1], finite)
    coefficients = np.array(check(stated["coefficients"], "the coefficients"), dtype=float)
    if (stated["baseline"] is None) == (family.response_kind == "survival"):
        refuse("a baseline", "given for a Cox model, and for no other")
    baseline = stated["baseline"] and _baseline(stated["baseline"], layout)
    return Model(layout, coefficients, family, stated.get("mean_row_eta"), baseline)


def _baseline(stated: dict[str, Any], layout: Layout) -> Baseline:
    baseline = Baseline(**{name: np.asarray(values) for name, values in stated.items()})
    (stratum, times, log_hazard, _), count = baseline, layout.n_strata
    if not len(stratum) == len(times) == len(log_hazard) > 0 or not np.isin(stratum, np.arange(count)).all():
        refuse("the baseline", "one hazard for each event time of the model's strata")
    goes_on = stratum[1:] == stratum[:-1]
    if (goes_on & ((times[1:] <= times[:-1]) | (log_hazard[1:] < log_hazard[:-1]))).any():
        refuse("the baseline", "rising within each stratum")
    return baseline
