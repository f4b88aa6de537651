"""From a formula with p() terms to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from lqa._core.distributed import DistributedFrame
from lqa._core.messages import check_count, choose, listing, look_up, reject_unknown_keywords, warn_of_unused
from lqa._core.types import Floats
from lqa._data.given import Given
from lqa._data.layout import Layout
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.evaluation import Evaluator
from lqa._formula.frame import ModelFrame
from lqa._formula.intervals import binned
from lqa._formula.matrix import RowArguments, framed_dataset, model_frame, table_of
from lqa._formula.scope import caller_scope
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms, expand_formula, free_columns
from lqa._model.building import name_of
from lqa.smurf._fixed import FixedTables
from lqa.smurf._gam import places_of
from lqa.smurf._problem import Source, layout_of, problem_of
from lqa.smurf._terms import KINDS
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.requests import Request, Variable
from lqa.smurf._terms.shrinking import Unpenalized

_P_ARGUMENTS = ("pred1", "pred2", "pen", "refcat", "group", "monotone", "bins", "missing")
DIRECTIONS = {"increasing": 1, "decreasing": -1}


class Written(NamedTuple):
    """A term as the formula states it. Its request gets the variables once the rows are read."""

    nodes: tuple[Node, ...]
    request: Request
    kind: type[PenalizedTerm] = Unpenalized
    keeps_missing: bool = False

    @property
    def names(self) -> list[str]:
        return [name_of(node) for node in self.nodes]


def _numbers(bins: Any, label: str) -> list[float]:
    try:
        return [float(value) for value in np.ravel(bins)]
    except (TypeError, ValueError):
        raise ValueError(f"bins of {label} must be a count or a list of edges, not {bins!r}.") from None


def _binned(node: Node, bins: Any) -> Node:
    numbers = _numbers(bins, node.label)
    return binned(node, numbers[0] if np.ndim(bins) == 0 else numbers)


def read_p(node: Node, evaluator: Evaluator, earlier: list[Written]) -> Written:
    given = {key: arg for key, arg in zip(node.keywords, node.args, strict=True) if key}
    reject_unknown_keywords(node.label, given, _P_ARGUMENTS)
    unnamed = [arg for key, arg in zip(node.keywords, node.args, strict=True) if not key]
    given.update(zip([name for name in _P_ARGUMENTS[:5] if name not in given], unnamed, strict=False))
    settings = {name: evaluator.constant(given[name]) if name in given else None for name in _P_ARGUMENTS[2:]}
    kind = look_up("pen", settings["pen"] if "pen" in given else "lasso", KINDS)
    nodes = tuple(given[name] for name in _P_ARGUMENTS[:2] if name in given and given[name].label != "NULL")
    if len(nodes) != kind.arity or any(node.kind == "literal" for node in nodes):
        raise ValueError(
            f'{node.label} needs one predictor, or two with pen="2dflasso" or "table". Write pen= by name.'
        )
    idle = {"group": bool(settings["group"]), "refcat": settings["refcat"] is not None}
    warn_of_unused(f"{node.label} has pen={kind.pen!r}", **{k: v for k, v in idle.items() if k not in kind.settings})
    refcat = settings["refcat"] if "refcat" in kind.settings else None
    group = check_count("group", settings["group"] or 0, 0) if "group" in kind.settings else 0
    monotone = 0 if settings["monotone"] is None else look_up("monotone", settings["monotone"], DIRECTIONS)
    if monotone and "monotone" not in kind.settings:
        raise ValueError(f'monotone in {node.label} needs levels in a line. Use pen="flasso", or "trend" for a number.')
    keeps_missing = settings["missing"] is not None and bool(choose("missing", settings["missing"], ["level"]))
    bins = settings["bins"]
    if kind.has_knots:
        _numbers(() if bins is None else bins, node.label)
    elif bins is not None:
        nodes, bins = tuple(_binned(each, bins) for each in nodes), None
    elif kind.arity == 2:
        # A predictor keeps the bins of its main effect.
        mains = {term.request.name: term.nodes[0] for term in earlier}
        nodes = tuple(mains.get(name_of(each), each) for each in nodes)
    name = kind.name_for([name_of(each) for each in nodes])
    return Written(nodes, Request(name, (), refcat, group, monotone, bins), kind, keeps_missing)


def refuse_no_intercept(terms: Terms) -> None:
    if not terms.intercept:
        raise ValueError("glmsmurf always fits an intercept. Remove '0 +' or '- 1' from the formula.")


def _written_terms(terms: Terms, evaluator: Evaluator, fixed: Sequence[str]) -> list[Written]:
    refuse_no_intercept(terms)
    written: list[Written] = []
    for node, *others in terms.terms:
        if others:
            label = ":".join(part.label for part in (node, *others))
            raise ValueError(
                f'glmsmurf does not take the interaction {label}. Use p(a, b, pen="2dflasso") or "table", or I(a * b).'
            )
        term = read_p(node, evaluator, written) if node.is_call("p") else Written((node,), Request(name_of(node)))
        if term.kind.arity == 2:
            _check_main_effects(term, written, fixed)
        written.append(term)
    names = [term.request.name for term in written]
    if "intercept" in names:
        raise ValueError("A predictor cannot be named 'intercept' in glmsmurf. Rename that column.")
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise ValueError(f"The predictors {listing(sorted(repeated))} are in the formula twice. Give each one term.")
    return written


def _check_main_effects(pair: Written, earlier: list[Written], fixed: Sequence[str]) -> None:
    needs_first_level = not pair.kind.has_knots
    if needs_first_level and (kept := [name for name in pair.names if name in fixed]):
        raise ValueError(
            f'{pair.request.name} could undo the fixed {kept[0]!r}. Use pen="table", which has the mean 0.'
        )
    for name in (name for name in pair.names if name not in fixed):
        spellings = name, name.removesuffix(".binned")
        main = next((term.request for term in earlier if term.request.name in spellings), None)
        if main is None or (needs_first_level and main.refcat is not None):
            condition = ", without refcat" * needs_first_level
            raise ValueError(f"{pair.request.name} needs a main effect for {name!r} earlier in the formula{condition}.")


def graphs_by_name(adj_matrix: Any, names: list[str]) -> Mapping[str, Any]:
    """The adjacency matrices of the ggflasso terms `names`."""
    if isinstance(adj_matrix, list | tuple) and not adj_matrix:
        return {}
    if adj_matrix is None or isinstance(adj_matrix, Mapping):
        for name in adj_matrix or ():
            if name not in names:
                raise ValueError(f"adj_matrix has {name!r}, but the ggflasso terms are: {listing(names) or 'none'}.")
        return adj_matrix or {}
    if len(names) != 1:
        raise ValueError(f"There are {len(names)} ggflasso terms, so adj_matrix must be a dict by predictor.")
    return {names[0]: adj_matrix}


def _with_needs(terms: Terms, written: list[Written]) -> Terms:
    """A predictor keeps its missing values in all its terms, or in none. `. - x` must not read a p()'s x again."""
    nodes = [node for term in written for node in term.nodes]
    with_missing = {name for term in written if term.keeps_missing for name in term.names}
    with_missing |= {f"{name}.binned" for name in with_missing}
    used = {*map(name_of, nodes), *(name for node in nodes for name in node.names())}
    return replace(
        terms,
        removed=tuple(node for node in terms.removed if name_of(node) not in used),
        keeps_missing=frozenset(node.label for node in nodes if name_of(node) in with_missing),
        knotted=frozenset(node.label for term in written if term.kind.has_knots for node in term.nodes),
    )


def _copies(frame: ModelFrame, weights: Any) -> Floats | None:
    """How often each row counts towards the knots. Bad weights and responses are refused later."""
    copies, response = frame.per_row(weights, "weights"), frame.response
    if isinstance(response, np.ndarray) and response.shape[1:] == (2,):
        copies = response.sum(axis=1) * (1 if copies is None else copies)  # the trials
    if copies is None:
        return None
    are_whole = (np.isfinite(copies) & (copies == np.floor(np.abs(copies)))).all()
    return copies if are_whole else 1.0 * (copies != 0)


def _requests(
    written: list[Written], terms: Terms, frame: ModelFrame, weights: Any, sparse_fusion: bool, adj_matrix: Any
) -> list[Request]:
    graphs = graphs_by_name(adj_matrix, [term.request.name for term in written if term.kind.has_graph])
    copies = _copies(frame, weights) if terms.keeps_missing or terms.knotted else None

    def variable(node: Node) -> Variable:
        return Variable(name_of(node), node.label, frame.columns[node.label], node.label in terms.keeps_missing, copies)

    return [
        request._replace(
            variables=tuple(map(variable, nodes)), keeps_every_level=sparse_fusion, adjacency=graphs.get(request.name)
        )
        for nodes, request, *_ in written
    ]


def formula_source(
    formula: str,
    family: FamilyRules,
    data: Any,
    rows: RowArguments,
    adj_matrix: Any = None,
    sparse_fusion: bool = False,
    standardize: bool = True,
) -> Source:
    table, scope, is_distributed = table_of(data, family), caller_scope(), isinstance(data, DistributedFrame)
    columns = None if table is None else tuple(table.names)
    fixed = cast(FixedTables | None, rows.fixed)
    dot = free_columns(columns, fixed.columns if fixed else ())
    expanded = expand_formula(formula, columns, dot)
    written = _written_terms(expanded, Evaluator(None, scope, {}), fixed.columns if fixed else ())
    if fixed:
        has_exposure = bool(expanded.offsets) or rows.offset is not None or rows.weights is not None
        fixed.check_formula([(term.request.name, term.nodes) for term in written], has_exposure)
    variables = list({node.label: node for term in written for node in term.nodes}.values())
    as_levels = {node.label for term in written if term.kind.reads_codes for node in term.nodes}
    expanded = _with_needs(expanded, written)
    frame = model_frame(expanded, variables, data if is_distributed else table, scope, rows, family, as_levels)
    requests = _requests(written, expanded, frame, rows.weights, sparse_fusion, adj_matrix)
    terms = [term.kind.from_formula(request) for term, request in zip(written, requests, strict=True)]
    if terms:
        refuse_many_columns(1 + sum(term.size for term in terms), max(terms, key=lambda term: term.size).name)
    layout = layout_of(terms, family, Layout(tuple(label for term in terms for label in term.labels), True))
    codings = [term.codings for term in terms]
    encoder = FormulaEncoder(formula, frame.recipe, codings, by_term=True, given_columns=dot or columns, fixed=fixed)
    problem = problem_of(terms, framed_dataset(frame, encoder, layout, family, rows), standardize)
    places = partial(places_of, problem, requests, frame)
    factors = {
        term.name: (variable.label, variable.value)
        for term, (variable, *others) in zip(terms, (request.variables for request in requests), strict=True)
        if variable.is_factor and not others
    }
    given = Given(0) if is_distributed else Given(frame.n_given, frame.kept, table)
    by_name = {variable.name: variable for request in requests for variable in request.variables}
    return Source(problem, factors, given, places, by_name, fixed)
