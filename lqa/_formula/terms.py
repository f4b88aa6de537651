"""The terms of a formula, as the variables that R's functions evaluate."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from lqa._core.messages import DataWarning, warn
from lqa._formula.syntax import Node, check_text

_UNNAMED = re.compile(r"Unnamed: \d+|\s*")


@dataclass(frozen=True)
class Terms:
    """An expanded formula."""

    response: Node
    terms: tuple[tuple[Node, ...], ...]  # by degree, then as written
    offsets: tuple[Node, ...]
    removed: tuple[Node, ...]  # named but in no term; they still decide which rows are complete
    strata: tuple[Node, ...]
    intercept: bool
    lone_strata: tuple[Node, ...]  # those that are a term by themselves, whose effect the baselines take
    repeats_response: bool  # the response was a term too
    from_dot: tuple[str, ...]  # the columns that only a dot puts into a term
    keeps_missing: frozenset[str] = frozenset()  # the labels of the variables whose missing values cost no row
    knotted: frozenset[str] = frozenset()  # and of those that get knots, if they are numbers

    @property
    def variables(self) -> list[Node]:
        return list({node.label: node for term in self.terms for node in term}.values())


def has_plain_header(name: str) -> bool:
    """Whether `_check_header` surely has nothing to say."""
    return name == name.strip() and not name.endswith(".1") and not _UNNAMED.fullmatch(name)


def _check_header(name: str, columns: Sequence[str]) -> None:
    """A dot takes in every column, also those that come from a misread file."""
    if _UNNAMED.fullmatch(name):
        raise ValueError(
            f"'.' takes in the column {name!r}, which has no name: it comes from a saved row index, a title line or "
            "a trailing separator. Drop it (see read_csv's index_col= and skiprows=), or name it in the formula."
        )
    if name != name.strip():
        warn(f"'.' takes in the column {name!r}, whose name has outer spaces. Check how it was read.", DataWarning)
    if name.endswith(".1") and name[:-2] in columns:
        warn(
            f"'.' takes in the column {name!r}, as pandas calls a second {name[:-2]!r}. Rename or drop it.", DataWarning
        )


def expand_formula(formula: str, columns: Sequence[str] | None, dot: Sequence[str] | None = None) -> Terms:
    """The terms of a formula for data with these `columns`. A dot stands for `dot`, or else for all of them."""
    check_text(formula)
    terms = _expanded(formula, None if columns is None else tuple(columns), None if dot is None else tuple(dot))
    if terms.repeats_response:
        warn(f"The response {terms.response.label} is also on the right-hand side, and is dropped there.", DataWarning)
    for name in terms.from_dot:
        _check_header(name, columns or ())
    return terms


def free_columns(columns: Sequence[str] | None, taken: Collection[str]) -> tuple[str, ...] | None:
    """What a dot stands for if some columns are `taken`; None for all of them."""
    return tuple(name for name in columns if name not in taken) if columns and taken else None


def as_formulaic(formula: str, columns: Sequence[str] | None) -> Any:
    """formulaic's Formula of the text. A caller can change it, so it is never cached."""
    from lqa._formula.parser import RFormulaParser

    return RFormulaParser(columns).formula(formula)


@lru_cache(maxsize=32)
def _expanded(formula: str, columns: tuple[str, ...] | None, dot: tuple[str, ...] | None) -> Terms:
    from lqa._formula.parser import RFormulaParser

    parser = RFormulaParser(columns, dot)
    terms = [[factor.expr for factor in term.factors] for term in parser.formula(formula).rhs if term.degree]
    response, variables, expanded = parser.response, parser.variables, set(parser.expanded)
    used, mentioned = set().union(*terms), set().union(*expanded)
    offsets = tuple(node for node in variables.values() if node.is_call("offset"))
    strata = tuple(node for label, node in variables.items() if label in mentioned and node.is_call("strata"))
    placed = {response, *offsets, *strata}
    return Terms(
        response,
        terms=tuple(tuple(variables[label] for label in term) for term in terms),
        offsets=offsets,
        removed=tuple(node for label, node in variables.items() if label not in used and node not in placed),
        strata=strata,
        intercept=parser.intercept,
        lone_strata=tuple(node for node in strata if (node.label,) in expanded),
        repeats_response=(response.label,) in expanded,
        from_dot=tuple(
            node.value for label, node in variables.items() if label in used and label not in parser.written
        ),
    )
