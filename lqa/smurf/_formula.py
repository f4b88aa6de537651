"""From a formula with p() terms to a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from lqa._core.messages import check_count, choose, listing, reject_unknown_keywords
from lqa._core.types import Floats
from lqa._data.arrays import check_finite
from lqa._data.columns import Factor, level_label
from lqa._data.dataset import add_offsets, new_offset, observations
from lqa._data.response import check_two_classes
from lqa._data.tables import Table
from lqa._families.family import Family
from lqa._formula.evaluation import Evaluator, caller_scope
from lqa._formula.frame import ModelFrame, Recipe, plain
from lqa._formula.matrix import numeric_suffixes
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms, expand_formula
from lqa.smurf._model import Source, model_of, refuse_many_columns
from lqa.smurf._places import places_of
from lqa.smurf._terms import FUSING, PENALTY_NAMES, Term, cell_factor, factor_term, grid_term, numeric_term

_P_ARGUMENTS = ("pred1", "pred2", "pen", "refcat", "group")


def _name_of(node: Node) -> str:
    """Without backquotes."""
    return node.value if node.kind == "name" else node.label


class _Written(NamedTuple):
    """A term as the formula states it."""

    nodes: tuple[Node, ...]
    pen: str = "none"
    refcat: Any = None
    group: int = 0

    @property
    def names(self) -> list[str]:
        return [_name_of(node) for node in self.nodes]

    @property
    def name(self) -> str:
        return ".".join(["inter", *self.names] if len(self.nodes) > 1 else self.names)


def _read_p(node: Node, evaluator: Evaluator) -> _Written:
    given = {key: arg for key, arg in zip(node.keywords, node.args, strict=True) if key}
    reject_unknown_keywords(node.label, given, _P_ARGUMENTS)
    unnamed = [arg for key, arg in zip(node.keywords, node.args, strict=True) if not key]
    given.update(zip([name for name in _P_ARGUMENTS if name not in given], unnamed, strict=False))
    settings = {name: evaluator.evaluate(given[name]) for name in _P_ARGUMENTS[2:] if name in given}
    pen = choose("pen", settings.get("pen", "lasso"), PENALTY_NAMES)
    nodes = tuple(given[name] for name in _P_ARGUMENTS[:2] if name in given and given[name].label != "NULL")
    if len(nodes) != 1 + (pen == "2dflasso") or any(node.kind == "literal" for node in nodes):
        raise ValueError(f'{node.label} needs one predictor, or two with pen="2dflasso". Write pen= by name.')
    group = check_count("group", settings.get("group") or 0, 0) if pen == "grouplasso" else 0
    return _Written(nodes, pen, settings.get("refcat"), group)


def _written_terms(terms: Terms, evaluator: Evaluator) -> list[_Written]:
    if not terms.intercept:
        raise ValueError("glmsmurf always fits an intercept. Remove '0 +' or '- 1' from the formula.")
    written = []
    for node, *others in terms.terms:
        if others:
            label = ":".join(part.label for part in (node, *others))
            raise ValueError(
                f'glmsmurf does not take the interaction {label}. Use p(a, b, pen="2dflasso"), or I(a * b).'
            )
        written.append(_read_p(node, evaluator) if node.is_call("p") else _Written((node,)))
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
    return grid_term(written.name, [written.name + cell for cell in cells], cells, len(second))


def _term(written: _Written, earlier: list[_Written], columns: list[Any], sparse_fusion: bool, adjacency: Any) -> Term:
    name, pen, value = written.name, written.pen, columns[0]
    for own_name, column in zip(written.names, columns, strict=True):
        if not isinstance(column, Factor) and pen in (*FUSING, "2dflasso"):
            raise ValueError(
                f"{pen} fuses levels, but {own_name!r} is numeric. Make it categorical, or write factor({own_name})."
            )
    if pen == "2dflasso":
        return _grid(written, earlier, columns)
    if not isinstance(value, Factor):
        labels = [name + suffix for suffix in numeric_suffixes(value)]
        check_finite(plain(value).reshape(len(value), -1), "data", labels)
        return numeric_term(name, pen, labels, written.group)
    reference = 0
    if written.refcat is not None and pen not in ("lasso", "grouplasso"):
        reference = value.levels.index(choose(f"refcat of {name!r}", level_label(written.refcat), value.levels))
    if pen != "gflasso":
        refuse_many_columns(len(value.levels), name)
    return factor_term(name, pen, value.levels, reference, written.group, sparse_fusion, adjacency)


def graphs_by_name(adj_matrix: Any, names: list[str]) -> Mapping[str, Any]:
    """The adjacency matrices of the ggflasso terms `names`."""
    if adj_matrix is None or isinstance(adj_matrix, Mapping):
        for name in adj_matrix or ():
            if name not in names:
                raise ValueError(f"adj_matrix has {name!r}, but the ggflasso terms are: {listing(names) or 'none'}.")
        return adj_matrix or {}
    if len(names) != 1:
        raise ValueError(f"There are {len(names)} ggflasso terms, so adj_matrix must be a dict by predictor.")
    return {names[0]: adj_matrix}


@dataclass(frozen=True)
class _FormulaReader:
    recipe: Recipe
    terms: list[Term]
    sources: list[list[str]]  # the labels of each term's variables
    needs_offset: bool
    offset_column: str | None

    def values(self, columns: dict[str, Any]) -> list[Any]:
        return [
            cell_factor(columns[labels[0]], columns[labels[1]], term.levels) if term.grid else plain(columns[labels[0]])
            for term, labels in zip(self.terms, self.sources, strict=True)
        ]

    def read(self, new: Any, offset: Any) -> tuple[list[Any], Floats | None, int]:
        table = Table(new, "newdata")
        columns, formula_offset, n_rows = self.recipe.apply(table)
        offset = new_offset(offset, table, n_rows, self.needs_offset, self.offset_column, "newoffset")
        return self.values(columns), add_offsets(offset, formula_offset), n_rows


def formula_source(
    formula: str,
    family: Family,
    data: Any,
    weights: Any,
    offset: Any,
    adj_matrix: Any,
    sparse_fusion: bool,
    standardize: bool,
) -> Source:
    table, scope = None if data is None else Table(data), caller_scope()
    expanded = expand_formula(formula, None if table is None else table.names)
    written = _written_terms(expanded, Evaluator(None, scope, {}))
    variables = list({node.label: node for term in written for node in term.nodes}.values())
    frame = ModelFrame(expanded, variables, table, scope)
    name = expanded.response.label
    rows, _ = observations(
        len(frame.response), family, frame.response, frame.per_row(weights, "weights"), frame.total_offset(offset), name
    )
    check_two_classes(rows.y[rows.w > 0], family, name)
    graphs = graphs_by_name(adj_matrix, [term.name for term in written if term.pen == "ggflasso"])
    sources = [[node.label for node in term.nodes] for term in written]
    terms = [
        _term(term, written[:k], [frame.columns[label] for label in sources[k]], sparse_fusion, graphs.get(term.name))
        for k, term in enumerate(written)
    ]
    if terms:
        refuse_many_columns(1 + sum(term.size for term in terms), max(terms, key=lambda term: term.size).name)
    reader = _FormulaReader(
        frame.recipe, terms, sources, offset is not None, offset if isinstance(offset, str) else None
    )
    values = reader.values(frame.columns)
    model = model_of(terms, values, rows, family, standardize, frame.index)
    factors = {label: column for label, column in frame.columns.items() if isinstance(column, Factor)}
    by_name = {_name_of(node): frame.columns[node.label] for node in variables}
    places = partial(places_of, terms, values, [term.names for term in written], by_name, frame)
    return Source(model, reader, factors, frame.kept, frame.dropped, places)
