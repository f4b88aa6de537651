"""From a plain formula to a p() term for each predictor, by its type."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import DataWarning, choose, listing, muted, suggestion, warn
from lqa._core.types import Ints
from lqa._data.columns import is_missing
from lqa._data.factors import Factor
from lqa._data.misreadings import is_identifier, warn_of_numbers_as_levels
from lqa._data.tables import Table
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions.values import plain
from lqa._formula.scope import caller_scope
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms, expand_formula, free_columns
from lqa.smurf._formula import DIRECTIONS, Written, name_of, read_p, refuse_no_intercept
from lqa.smurf._terms import trend

MAX_PREDICTORS = 1000
# The numbers of a wide table share about this many knots, since the work grows with its cube.
_KNOTS = 900
_NAME_OF_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|key|no|nr|num|number|index))|.*[a-z](Id|ID)|(id|ID)[\W_A-Z].*")
# Whole numbers are distinct by design if chance would have given so many ties.
_EXPECTED_TIES = 30


class Chosen(NamedTuple):
    """A term of the explicit formula."""

    text: str
    nodes: tuple[Node, ...]
    may_drop: bool = False
    may_pair: bool = False
    is_penalized: bool = True
    bins: int | None = None  # of a curve that we have chosen

    @property
    def names(self) -> list[str]:
        return [name_of(node) for node in self.nodes]

    def with_bins(self, bins: int) -> "Chosen":
        start, pen, settings = self.text.rpartition('pen="trend"')
        return self._replace(text=f"{start}{pen}, bins={bins}{settings.removeprefix(f', bins={self.bins}')}", bins=bins)


def table_term(first: Node, second: Node, bins: int | None = None) -> Chosen:
    """The table of a pair. It keeps missing values if the main effects keep them."""
    setting = "" if bins is None else f", bins={bins}"
    return Chosen(f'p({first.source}, {second.source}, pen="table"{setting})', (first, second))


@dataclass(frozen=True)
class Draft:
    """An explicit formula."""

    response: Node
    terms: tuple[Chosen, ...]
    others: tuple[Node, ...]  # offsets and strata

    @property
    def text(self) -> str:
        right = [*(term.text for term in self.terms), *(node.source for node in self.others)]
        return f"{self.response.source} ~ {' + '.join(right) or 1}"

    def with_pairs(self, pairs: Sequence[Chosen]) -> "Draft":
        """The draft with these pairs, whose main effects must then stay."""
        paired = {name for pair in pairs for name in pair.names}
        terms = (term._replace(may_drop=False) if term.names[0] in paired else term for term in self.terms)
        return replace(self, terms=(*terms, *pairs))

    def bare(self) -> "Draft":
        """The draft with only the terms that the user has asked for."""
        return replace(self, terms=tuple(term for term in self.terms if not term.may_drop))

    def without(self, positions: Collection[int]) -> "Draft":
        return replace(self, terms=tuple(term for k, term in enumerate(self.terms) if k not in positions))


def _on_rows(value: Any, rows: Ints | slice) -> Any:
    """A value of another length is for the fit to refuse."""
    if isinstance(rows, slice) or len(value) <= rows.max():
        return value
    return value[rows] if isinstance(value, Factor) else plain(value)[rows]


def _is_constant(value: Any) -> bool:
    is_absent = is_missing(plain(value))
    known = value.codes if isinstance(value, Factor) else plain(value)
    return bool(is_absent.all() or (not is_absent.any() and (known == known[0]).all()))


def _identifies_rows(name: str, value: Any, is_named: bool) -> bool:
    """A number that the formula names, like the ages of a life table, is meant."""
    if isinstance(value, Factor):
        return is_identifier(value.counts)
    values = plain(value)
    if is_named or values.ndim > 1 or not (values[np.isfinite(values)] % 1 == 0).all():
        return False
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not is_identifier(counts):
        return False
    is_by_design = counts.max() == 1 and len(distinct) > _EXPECTED_TIES * np.median(np.diff(distinct))
    return bool(is_by_design or _NAME_OF_IDENTIFIER.fullmatch(name))


def is_number(value: Any) -> bool:
    return not isinstance(value, Factor) and plain(value).ndim == 1


def _shared_bins(numbers: Sequence[Any]) -> int:
    """The most bins that keep the numbers within `_KNOTS`. One with few values leaves its share to the others."""
    if len(numbers) * trend.BINS <= _KNOTS:
        return trend.BINS
    pieces = np.array([len(np.unique(values)) - 1 for values in numbers])
    return next((bins for bins in range(trend.BINS, 2, -1) if np.minimum(pieces, bins).sum() <= _KNOTS), 2)


def _term_by_type(node: Node, value: Any, direction: str | None, bins: int) -> Chosen:
    is_factor = isinstance(value, Factor)
    if is_number(value):
        pen = '"trend"' + (f", bins={bins}" if bins < trend.BINS else "")
    elif direction and not (is_factor and (value.ordered or value.is_boolean)):
        raise ValueError(
            f"monotone needs a number or ordered levels, and {name_of(node)!r} is neither. Declare its order with "
            "pandas.Categorical(..., ordered=True)."
        )
    else:
        # Only a ridge can place a declared level that has no rows.
        pen = '"flasso"' if direction or (is_factor and value.ordered and value.counts.all()) else '"ridge"'
    monotone = f', monotone="{direction}"' if direction else ""
    text = f'p({node.source}, pen={pen}{monotone}, missing="level")'
    is_curve = is_number(value) and not direction
    return Chosen(text, (node,), may_drop=True, may_pair=not direction, bins=bins if is_curve else None)


def _directions(monotone: Any, names: Sequence[str], written: Collection[str]) -> Mapping[str, str]:
    if monotone is None:
        return {}
    if not isinstance(monotone, Mapping):
        raise TypeError(f"monotone must be a dict like {{'age': 'increasing'}}, not {monotone!r}.")
    for name in monotone:
        if name in written:
            raise ValueError(f"monotone names {name!r}, whose p() term is kept as written. Put monotone= in that term.")
        if name not in names:
            raise ValueError(f"monotone names {name!r}, which is not a predictor. {suggestion(name, names)}")
    return {name: choose(f"monotone[{name!r}]", way, DIRECTIONS) for name, way in monotone.items()}


def _as_written(node: Node, term: Written) -> Chosen:
    if term.kind.has_graph:
        raise ValueError(
            f"glmsmurf_auto has no adj_matrix for {node.label}. Leave that term out, add it to the fit's formula, and "
            "pass that to glmsmurf with pen_weights='reml'."
        )
    nodes = tuple(each.args[0] if each.is_call(".bins") else each for each in term.nodes)
    may_pair = len(nodes) == 1 and not term.request.monotone
    return Chosen(node.source, nodes, may_pair=may_pair, is_penalized=term.kind.is_penalized)


def _interactions(terms: Terms) -> list[tuple[Node, ...]]:
    interactions = [nodes for nodes in terms.terms if len(nodes) > 1]
    for nodes in interactions:
        if len(nodes) > 2 or any(node.is_call("p") or node.is_call("strata") for node in nodes):
            raise ValueError(
                f"glmsmurf_auto does not take the interaction {':'.join(node.label for node in nodes)}. "
                "Write pairs of plain predictors."
            )
    return interactions


def _leave_out_identifiers(values: dict[str, Any], columns: Collection[str], named: Collection[str]) -> None:
    """Only these `columns` can be left out, since what a function returns is meant."""
    names = [name for name in values if name in columns and _identifies_rows(name, values[name], name in named)]
    if names:
        warn(
            f"The columns {listing(names)} look like identifiers, and are left out. Remove them from the formula, "
            'convert any that are numbers read as text, or fit them in a p() term with pen="trend" or "ridge".',
            DataWarning,
        )
    for name in names:
        del values[name]


def first_draft(
    formula: str,
    table: Table | None,
    monotone: Any,
    fold_groups: Any,
    rows_of: Callable[[Draft], Ints | slice],
    fixed: Collection[str],
) -> Draft:
    """The draft has every predictor that varies, and the pairs asked for. `rows_of` gives rows of positive weight.

    The columns that are `fixed` need no main effect, and a dot leaves them out.
    """
    columns = None if table is None else table.names
    evaluator = Evaluator(table, caller_scope(), {})
    terms = expand_formula(formula, columns, free_columns(columns, fixed))
    refuse_no_intercept(terms)
    singles, interactions = [node for node, *others in terms.terms if not others], _interactions(terms)
    written = {node: _as_written(node, read_p(node, evaluator, [])) for node in singles if node.is_call("p")}
    written_mains = tuple(term for term in written.values() if len(term.nodes) == 1)
    mains = {term.names[0] for term in written_mains}
    # What a p() term reads, the dot does not bring in again.
    named = _named_apart_from_dot(formula, columns)
    taken = mains | {name for term in written_mains for name in term.nodes[0].names()} - named
    sides = [node for nodes in interactions for node in nodes if name_of(node) not in fixed]
    wanted = [*(node for node in singles if node not in written), *sides]
    nodes = {name_of(node): node for node in wanted if name_of(node) not in taken}
    if len(nodes) > MAX_PREDICTORS:
        raise ValueError(
            f"glmsmurf_auto takes at most {MAX_PREDICTORS} predictors, not {len(nodes)}. Use cv_lqa with the lasso."
        )
    directions = _directions(monotone, list(nodes), mains)
    others = (*terms.offsets, *terms.strata)
    # The terms that we write keep every row, so the rest of the formula decides which are used.
    rows = rows_of(Draft(terms.response, written_mains, others))
    values = {name: _on_rows(evaluator.variable(node), rows) for name, node in nodes.items()}
    values = {name: value for name, value in values.items() if not _is_constant(value)}
    if isinstance(fold_groups, str) and fold_groups not in named:
        values.pop(fold_groups, None)
    _leave_out_identifiers(values, {name for name, node in nodes.items() if node.kind == "name"}, {*named, *directions})
    for name, value in values.items():
        if isinstance(value, Factor):
            warn_of_numbers_as_levels(value, name)
    bins = _shared_bins([plain(value) for value in values.values() if is_number(value)])
    chosen = {name: _term_by_type(nodes[name], value, directions.get(name), bins) for name, value in values.items()}
    in_order = [written.get(node) or chosen.get(name_of(node)) for node in dict.fromkeys([*singles, *nodes.values()])]
    kept = list({term.text: term for term in in_order if term is not None}.values())
    pairs = [term for term in kept if len(term.nodes) == 2]
    pairs += [table_term(a, b) for a, b in interactions if {name_of(a), name_of(b)} <= {*chosen, *mains, *fixed}]
    _refuse_monotone_pairs(pairs, directions)
    draft = Draft(terms.response, tuple(term for term in kept if len(term.nodes) == 1), others)
    return draft.with_pairs(pairs)


def _named_apart_from_dot(formula: str, columns: Sequence[str] | None) -> set[str]:
    with muted():
        return {name_of(node) for node in expand_formula(formula, columns, dot=()).variables}


def _refuse_monotone_pairs(pairs: Sequence[Chosen], directions: Collection[str]) -> None:
    for pair in pairs:
        if both := [name for name in pair.names if name in directions]:
            raise ValueError(f"{both[0]!r} cannot be monotone and in the pair {':'.join(pair.names)}. Leave one out.")
