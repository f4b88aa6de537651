"""From a formula with p() terms to a model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqa._core.distributed import DistributedFrame
from lqa._core.messages import (
    DataWarning,
    check_count,
    choose,
    listing,
    look_up,
    reject_unknown_keywords,
    warn,
    warn_of_unused,
)
from lqa._data.factors import Factor, level_label
from lqa._data.given import Given
from lqa._data.layout import Layout
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import Coding, FormulaEncoder, numeric_suffixes
from lqa._formula.evaluation import Evaluator
from lqa._formula.matrix import RowArguments, framed_dataset, model_frame, table_of
from lqa._formula.scope import caller_scope
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms, expand_formula
from lqa.smurf._places import places_of
from lqa.smurf._portfolio import Portfolio, Source, layout_of, refuse_many_columns
from lqa.smurf._terms import (
    FUSING,
    PENALTY_NAMES,
    SHRINKING,
    Term,
    factor_term,
    grid_term,
    numeric_term,
    order_by_numbers,
)

_P_ARGUMENTS = ("pred1", "pred2", "pen", "refcat", "group", "monotone", "bins")
_DIRECTIONS = {"increasing": 1, "decreasing": -1}


def _name_of(node: Node) -> str:
    """Without backquotes or bins."""
    node = node.args[0] if node.is_call(".bins") else node
    return node.value if node.kind == "name" else node.label


class _Written(NamedTuple):
    """A term as the formula states it."""

    nodes: tuple[Node, ...]
    pen: str = "none"
    refcat: Any = None
    group: int = 0
    monotone: int = 0

    @property
    def names(self) -> list[str]:
        return [_name_of(node) for node in self.nodes]

    @property
    def name(self) -> str:
        return ".".join(["inter", *self.names] if len(self.nodes) > 1 else self.names)


def _binned(node: Node, bins: Any) -> Node:
    try:
        numbers = [Node("literal", float(value)) for value in np.ravel(bins)]
    except (TypeError, ValueError):
        raise ValueError(f"bins of {node.label} must be a count or a list of edges, not {bins!r}.") from None
    breaks = numbers[0] if np.ndim(bins) == 0 else Node("list", "c", tuple(numbers), (None,) * len(numbers))
    return Node("call", ".bins", (node, breaks), (None, None))


def _read_p(node: Node, evaluator: Evaluator, earlier: list[_Written]) -> _Written:
    given = {key: arg for key, arg in zip(node.keywords, node.args, strict=True) if key}
    reject_unknown_keywords(node.label, given, _P_ARGUMENTS)
    unnamed = [arg for key, arg in zip(node.keywords, node.args, strict=True) if not key]
    given.update(zip([name for name in _P_ARGUMENTS[:5] if name not in given], unnamed, strict=False))
    settings = {name: evaluator.constant(given[name]) for name in _P_ARGUMENTS[2:] if name in given}
    pen = choose("pen", settings.get("pen", "lasso"), PENALTY_NAMES)
    nodes = tuple(given[name] for name in _P_ARGUMENTS[:2] if name in given and given[name].label != "NULL")
    if len(nodes) != 1 + (pen == "2dflasso") or any(node.kind == "literal" for node in nodes):
        raise ValueError(f'{node.label} needs one predictor, or two with pen="2dflasso". Write pen= by name.')
    group = check_count("group", settings.get("group") or 0, 0) if pen == "grouplasso" else 0
    warn_of_unused(
        f"{node.label} has pen={pen!r}",
        group=pen != "grouplasso" and bool(settings.get("group")),
        refcat=pen in (*SHRINKING, "2dflasso") and settings.get("refcat") is not None,
    )
    monotone = 0 if settings.get("monotone") is None else look_up("monotone", settings["monotone"], _DIRECTIONS)
    if monotone and pen != "flasso":
        raise ValueError(f'monotone in {node.label} needs levels in a line. Use pen="flasso".')
    if settings.get("bins") is not None:
        nodes = tuple(_binned(each, settings["bins"]) for each in nodes)
    elif pen == "2dflasso":
        # A predictor keeps the bins of its main effect.
        mains = {term.name: term.nodes[0] for term in earlier}
        nodes = tuple(mains.get(_name_of(each), each) for each in nodes)
    return _Written(nodes, pen, settings.get("refcat"), group, monotone)


def _written_terms(terms: Terms, evaluator: Evaluator) -> list[_Written]:
    if not terms.intercept:
        raise ValueError("glmsmurf always fits an intercept. Remove '0 +' or '- 1' from the formula.")
    written: list[_Written] = []
    for node, *others in terms.terms:
        if others:
            label = ":".join(part.label for part in (node, *others))
            raise ValueError(
                f'glmsmurf does not take the interaction {label}. Use p(a, b, pen="2dflasso"), or I(a * b).'
            )
        written.append(_read_p(node, evaluator, written) if node.is_call("p") else _Written((node,)))
    names = ["intercept", *(term.name for term in written)]
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise ValueError(f"The predictors {listing(sorted(repeated))} are in the formula twice. Give each one term.")
    return written


def _grid(written: _Written, earlier: list[_Written], factors: list[Factor]) -> Term:
    for name in written.names:
        main = next((term for term in earlier if term.name in (name, name.removesuffix(".binned"))), None)
        if main is None or main.refcat is not None:
            raise ValueError(f"{written.name} needs a main effect for {name!r} earlier in the formula, without refcat.")
    first, second = (factor.levels[1:] for factor in factors)
    refuse_many_columns(len(first) * len(second), written.name)
    cells = [f"{a}.{b}" for a in first for b in second]
    if not cells:
        raise ValueError(f"{written.name} needs at least two levels of each predictor.")
    sides = tuple((name, factor.levels) for name, factor in zip(written.names, factors, strict=True))
    return replace(grid_term(written.name, [written.name + cell for cell in cells], cells, len(second)), sides=sides)


def _term(written: _Written, earlier: list[_Written], columns: list[Any], sparse_fusion: bool, adjacency: Any) -> Term:
    name, pen, value = written.name, written.pen, columns[0]
    for own_name, column in zip(written.names, columns, strict=True):
        if not isinstance(column, Factor) and pen in (*FUSING, "2dflasso"):
            raise ValueError(
                f"{pen} fuses levels, but {own_name!r} is numeric. Give it bins=, or write factor({own_name})."
            )
    if pen == "2dflasso":
        return _grid(written, earlier, columns)
    if not isinstance(value, Factor):
        warn_of_unused(f"{name!r} is numeric", refcat=pen == "none" and written.refcat is not None)
        labels = [name + suffix for suffix in numeric_suffixes(value)]
        return numeric_term(name, pen, labels, written.group)
    reference = 0
    if written.refcat is not None and pen not in ("lasso", "grouplasso"):
        reference = value.levels.index(choose(f"refcat of {name!r}", level_label(written.refcat), value.levels))
    if pen == "flasso" and not value.ordered and (by_numbers := order_by_numbers(value.levels)):
        warn(
            f"The levels of {name!r} are fused{' and made monotone' * bool(written.monotone)} in alphabetical order: "
            f"{listing(value.levels)}. By their numbers they run {listing(by_numbers)}. Declare the order that you "
            "mean, with pandas.Categorical(..., ordered=True) or ordered(levels=).",
            DataWarning,
        )
    if pen != "gflasso":
        refuse_many_columns(len(value.levels), name)
    term = factor_term(name, pen, value.levels, reference, written.group, sparse_fusion, adjacency)
    return replace(term, monotone=written.monotone)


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


def _codings(term: Term, labels: list[str], columns: dict[str, Any]) -> list[Coding]:
    if term.grid:
        return [
            Coding(label, columns[label].levels[1:], np.arange(len(columns[label].levels)) - 1)
            for label in labels[::-1]
        ]
    suffixes = tuple(label.removeprefix(term.name) for label in term.labels)
    return [Coding(labels[0], suffixes, term.column_of_level if term.levels else None, reference=term.reference)]


def formula_source(
    formula: str,
    family: FamilyRules,
    data: Any,
    rows: RowArguments,
    adj_matrix: Any,
    sparse_fusion: bool,
    standardize: bool,
) -> Source:
    table, scope, is_distributed = table_of(data, family), caller_scope(), isinstance(data, DistributedFrame)
    expanded = expand_formula(formula, None if table is None else table.names)
    written = _written_terms(expanded, Evaluator(None, scope, {}))
    variables = list({node.label: node for term in written for node in term.nodes}.values())
    fused = {node.label for term in written if term.pen in (*FUSING, "2dflasso") for node in term.nodes}
    frame = model_frame(expanded, variables, data if is_distributed else table, scope, rows, family, fused)
    graphs = graphs_by_name(adj_matrix, [term.name for term in written if term.pen == "ggflasso"])
    sources = [[node.label for node in term.nodes] for term in written]
    terms = [
        _term(term, written[:k], [frame.columns[label] for label in sources[k]], sparse_fusion, graphs.get(term.name))
        for k, term in enumerate(written)
    ]
    if terms:
        refuse_many_columns(1 + sum(term.size for term in terms), max(terms, key=lambda term: term.size).name)
    codings = [_codings(term, labels, frame.columns) for term, labels in zip(terms, sources, strict=True)]
    layout = layout_of(terms, family, Layout(tuple(label for term in terms for label in term.labels), True))
    encoder = FormulaEncoder(formula, frame.recipe, codings, by_term=True)
    portfolio = Portfolio(
        tuple(terms),
        framed_dataset(frame, encoder, layout, family, rows.weights, rows.offset, expanded.response.label),
        standardize,
    )
    by_name = {_name_of(node): frame.columns[node.label] for node in variables}
    places = partial(
        places_of, portfolio, [[frame.columns[label] for label in labels] for labels in sources], by_name, frame
    )
    factors = {
        term.name: (labels[0], frame.columns[labels[0]])
        for term, labels in zip(terms, sources, strict=True)
        if term.levels and not term.grid
    }
    return Source(portfolio, factors, Given(0) if is_distributed else Given(frame.n_given, frame.kept, table), places)
