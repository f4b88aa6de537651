"""The exact ends of the levels that `cut()` and `bins=` make. Their labels are rounded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._formula import functions
from lqa._formula.functions.bins import bins, cut
from lqa._formula.functions.values import as_factor, labels_of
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


def binned(number: Node, bins: float | Sequence[float]) -> Node:
    """The call that `bins=` stands for."""
    if not isinstance(bins, Sequence):
        return Node("call", ".bins", (number, Node("literal", bins)), (None, None))
    edges = Node("list", "c", tuple(Node("literal", edge) for edge in bins), (None,) * len(bins))
    return Node("call", ".bins", (number, edges), (None, None))


def intervals_of(node: Node, recipe: Recipe) -> Intervals | None:
    """The intervals of a call of `cut()` or `bins=`; None for any other node."""
    if node.kind != "call" or node.function not in ("cut", ".bins") or recipe.calls_users_function(node):
        return None
    try:
        found = _intervals(node, recipe)
    except (LookupError, TypeError):  # only an edited file has such a call or state
        found = None
    if found is None or len(found.labels) != len(found.edges) - 1:
        raise ValueError(f"The model lacks the edges of {node.label}. Restore its file, or save the fit again.")
    return found


def _intervals(node: Node, recipe: Recipe) -> Intervals:
    state, number = recipe.states[node.source], node.args[node.subject]
    edges, snaps = np.asarray(state["breaks"], dtype=float), bool(state.get("snaps"))
    if node.function == ".bins":
        labels = bins(np.zeros(0), None, state=state).levels
        return Intervals(number, np.array([-np.inf, *edges, np.inf]), labels, True, True, snaps)
    given = functions.by_parameter(cut, node.args, node.keywords)
    settings = {name: recipe.constant(arg) for name, arg in given.items() if name != "x"}
    is_right, at_edges = bool(settings.get("right", True)), cut(edges, **settings, state=state)
    is_numbered = isinstance(at_edges, np.ndarray)
    found = as_factor(at_edges)
    labels = labels_of(found[1:] if is_right else found[:-1])
    return Intervals(number, edges, labels, is_right, bool((found.codes >= 0).all()), snaps, is_numbered)
