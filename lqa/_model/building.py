"""A model's terms, from the codings of its encoder. Fitted and loaded models get theirs in this one way."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.types import Ints
from lqa._data.layout import Layout
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.intervals import Intervals, intervals_of
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node, walk
from lqa._model.interactions import REFERENCE, GridTerm, Interaction, SurfaceTerm
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor, Term

MAX_COLUMNS = 8000  # of a smurf model
MAX_CELLS = 100_000  # of all pairs of a tariff, whose products have the knots and levels of two fits
# The tables of a model repeat the names of its columns, and hold at most so many more characters.
_MORE_TEXT = 10_000_000
_WRAPPED_NAME = re.compile(r"(?<![\w.`])\(([^\W\d][\w.]*|`[^`]*`)\)")


def name_of(node: Node) -> str:
    """A predictor's name, without backquotes or bins."""
    node = node.args[0] if node.is_call(".bins") and node.args else node
    return node.value if node.kind == "name" else node.label


def variable_of(node: Node) -> str:
    """The same without parentheses around names, by which a tariff tells two codings of one variable apart."""
    node = node.args[0] if node.is_call(".bins") and node.args else node
    while node.is_operator("(") and (node.args[0].kind == "name" or node.args[0].is_operator("(")):
        node = node.args[0]
    name, n_wrapped = name_of(node), sum(part.is_operator("(") for part in walk([node]))
    while n_wrapped:
        name, n_wrapped = _WRAPPED_NAME.subn(r"\1", name)
    return name


def columns_without(reference: int, count: int) -> Ints:
    """The column of each of so many levels. A reference of -1 leaves none out."""
    order = np.arange(count)
    return order if reference < 0 else np.where(order == reference, -1, order - (order > reference))


def terms_of(layout: Layout) -> tuple[Term, ...]:
    """The `details` of a term's columns are keywords of `_of_matrix` or `_FromFormula.term`, but for one."""
    parameters, encoder = layout.parameters, layout.encoder
    by_term = [
        (columns.name, parameters.names[span], {k: v for k, v in (columns.details or {}).items() if k != "unobserved"})
        for columns, span in zip(parameters.terms or (), parameters.term_columns, strict=True)
    ]
    if not isinstance(encoder, FormulaEncoder):
        return tuple(_of_matrix(name, labels, **details) for name, labels, details in by_term)
    formula = _FromFormula(encoder.recipe)
    return tuple(
        formula.term(name, labels, codings, **details)
        for (name, labels, details), codings in zip(by_term, encoder.terms, strict=True)
    )


def _of_matrix(
    name: str, labels: tuple[str, ...], ordered: bool = False, reference: int | None = None, fastest: int | None = None
) -> Term:
    """Columns are a factor's indicators if they have a `reference`, and a grid's if they have a `fastest` side."""
    if fastest is not None:
        return GridTerm(name, labels, (), fastest)
    if reference is None:
        return NumberTerm(name, labels, Coding(name, labels), is_of_formula=False)
    levels = labels if reference < 0 else (*labels[:reference], REFERENCE, *labels[reference:])
    return LevelTerm(name, levels, Coding(name, labels, columns_without(reference, len(levels))), None, ordered)


class _FromFormula:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.nodes = recipe, {node.label: node for node in recipe.variables}
        self._bins: dict[str, Intervals | None] = {}

    def term(self, name: str, labels: tuple[str, ...], codings: Sequence[Coding], **details: Any) -> Term:
        if len(codings) == 1:
            return self._predictor(name, labels, codings[0], **details)
        sides = tuple(
            self._predictor(variable_of(self.nodes[side.label]), side.suffixes, side) for side in codings[::-1]
        )
        if len(sides) == 2 and all(map(_has_first_level_as_reference, sides)):
            return GridTerm(name, labels, sides, codings[0].width)
        if len(sides) == 2 and all(map(_has_column_for_each_level, sides)):
            return SurfaceTerm(name, labels, sides)
        return Interaction(name, labels, sides)

    def _predictor(
        self,
        name: str,
        labels: tuple[str, ...],
        coding: Coding,
        ordered: bool = False,
        special: Sequence[int] = (),
        detached: Sequence[int] = (),
        origin: float = 0.0,
    ) -> Predictor:
        variable = variable_of(self.nodes[coding.label])
        if coding.knots is not None:
            return CurveTerm(name, coding.suffixes, coding, special, detached, variable=variable)
        if coding.label not in self.recipe.levels:
            return NumberTerm(name, labels, coding, origin=origin, variable=variable)
        levels = self.recipe.levels[coding.label] + coding.suffixes[coding.width - coding.n_apart :]
        return LevelTerm(name, levels, coding, self._intervals(coding.label), ordered, variable=variable)

    def _intervals(self, label: str) -> Intervals | None:
        """Levels are bins unless one of them covers several intervals, or none."""
        if label not in self._bins:
            found = intervals_of(self.nodes[label], self.recipe)
            names = set(found.labels if found else ())
            are_bins = found and len(names) == len(found.labels) and names.issuperset(self.recipe.levels[label])
            self._bins[label] = found if are_bins else None
        return self._bins[label]


def _columns(side: Predictor) -> list[int] | None:
    return None if side.coding.column_of_level is None else side.coding.column_of_level.tolist()


def _has_first_level_as_reference(side: Predictor) -> bool:
    return side.coding.width > 0 and not side.coding.n_apart and _columns(side) == [*range(-1, side.coding.width)]


def _has_column_for_each_level(side: Predictor) -> bool:
    return side.knots is not None or _columns(side) == [*range(side.coding.width - side.coding.n_apart)]


def check_tables(terms: Sequence[Term], labels: Sequence[str]) -> None:
    """No fit of smurf is refused here. An edited file may have other terms, or ask for tables far beyond its size."""
    n_characters = 0
    for term in terms:
        widths = [side.coding.width for side in term.sides]
        for side, width in zip(term.sides, widths, strict=True):
            in_order = [*range(width - side.coding.n_apart)]
            columns = [column for column in _columns(side) or in_order if column >= 0]
            is_coded = columns == in_order and len(side.levels) - width in (0, 1)
            if not is_coded or side.coding.contrasts is not None or type(term) is Interaction or not side.levels:
                raise ValueError(f"{term.name[:80]!r} is not coded as a term of smurf. Restore the model's file.")
            n_characters += sum(map(len, side.levels)) * (math.prod(widths) // width if width else 1)
    # The work for a curve grows with the square of its knots. Levels take no more than their text.
    n_knots = sum(len(side.knots) for term in terms for side in term.sides if side.knots is not None)
    n_cells = sum(len(term.labels) for term in terms if isinstance(term, Interaction))
    if (
        max(len(terms), n_knots) > MAX_COLUMNS
        or n_cells > MAX_CELLS
        or n_characters > sum(map(len, labels)) + _MORE_TEXT
    ):
        raise ValueError("The tables would be larger than those of any fit of smurf. Restore the model's file.")
