"""The exact ends of the levels that `cut()` and `bins=` make. Their labels are rounded."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._formula import functions
from lqa._formula.functions.bins import bins, cut
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node


class Intervals(NamedTuple):
    number: Node  # what is cut
    edges: Floats  # one more than the intervals
    labels: tuple[str, ...]  # for each interval
    is_right_closed: bool
    has_both_ends: bool  # the outer interval on the open side holds its end too
    snaps: bool  # a float32 on an edge counts as that edge
    is_numbered: bool = False  # the values are the intervals' numbers, and no factor


def intervals_of(node: Node, recipe: Recipe) -> Intervals | None:
    """None unless the node is a call of one of those two."""
    if node.kind != "call" or node.function not in ("cut", ".bins") or node.value in recipe.borrowed:
        return None
    state, number = recipe.states.get(node.source, {}), node.args[node.subject]
    if "breaks" not in state:
        raise ValueError(f"The model lacks the edges of {node.label}. Restore its file, or save the fit again.")
    edges, snaps = np.asarray(state["breaks"], dtype=float), bool(state.get("snaps"))
    if node.function == ".bins":
        labels = bins(np.zeros(0), None, state=state).levels
        return Intervals(number, np.array([-np.inf, *edges, np.inf]), labels, True, True, snaps)
    settings = [None if arg is number else recipe.constant(arg) for arg in node.args]

    def cut_at(values: Floats) -> list[str | None]:
        arguments = [values if arg is number else own for arg, own in zip(node.args, settings, strict=True)]
        made = functions.call(cut, arguments, node.keywords, state)
        if isinstance(made, np.ndarray):
            return [None if np.isnan(code) else f"{code:.0f}" for code in made]
        return [None if code < 0 else made.levels[code] for code in made.codes]

    given = functions.call(_settings, settings, node.keywords, None)
    at_edges = cut_at(edges)
    labels = tuple(map(str, at_edges[1:] if given.right else at_edges[:-1]))
    return Intervals(number, edges, labels, given.right, None not in at_edges, snaps, given.is_numbered)


class _Settings(NamedTuple):
    right: bool
    is_numbered: bool


def _settings(
    x: object,
    breaks: object,
    labels: object = None,
    include_lowest: object = False,
    right: object = True,
    dig_lab: object = 3,
    ordered_result: object = False,
) -> _Settings:
    """With the parameters of `cut`, so that a call's arguments are matched alike."""
    return _Settings(bool(right), labels is False)
