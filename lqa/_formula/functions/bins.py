"""Numbers cut into intervals. The breaks are kept for prediction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.messages import check_count
from lqa._core.types import Floats
from lqa._data.factors import Factor
from lqa._data.precision import snapped
from lqa._formula.functions.summaries import quantiles
from lqa._formula.functions.values import State, check_size, flag, labels_of, numeric


def _equal_breaks(values: Floats, count: Any) -> Floats:
    check_size(count)
    low, high, steps = np.nanmin(values), np.nanmax(values), check_count("breaks", int(count), 2) + 1
    margin = (high - low or abs(low) or 1.0) / 1000
    if low == high:
        return np.linspace(low - margin, high + margin, steps)
    return np.concatenate(([low - margin], np.linspace(low, high, steps)[1:-1], [high + margin]))


def break_labels(breaks: Floats, digits: int) -> list[str]:
    """The breaks as text, with as many more digits as tell them apart."""
    for shown in range(min(digits, 17), 18):
        labels = [f"{value + 0.0:.{shown}g}".replace("inf", "Inf") for value in breaks]
        if len(set(labels)) == len(labels):
            break
    return labels


def _as_fitted(values: Floats, edges: Floats, state: State) -> Floats:
    """A float32 on an edge counts as that edge, except in a model that 0.2.0 fitted without that rule."""
    return snapped(values, edges) if state.get("snaps") else values


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
    *,
    state: State,
) -> Any:
    values, right = numeric(x), flag("right", right)
    if not state:
        given = numeric(breaks)
        state["breaks"] = _equal_breaks(values, given.item()) if given.size == 1 else np.sort(given[~np.isnan(given)])
        state["snaps"] = True
    edges = state["breaks"]
    if (edges[1:] == edges[:-1]).any():
        raise ValueError("the breaks are not unique. Write unique() around them")
    values = _as_fitted(values, edges, state)
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    ends = break_labels(edges, check_count("dig.lab", dig_lab))
    if ends[0] == "-Inf" and ends[-1] == "Inf":
        ends[-1] = " Inf"  # R pads it to the other's width
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in zip(ends, ends[1:], strict=False)]
    if flag("include.lowest", include_lowest):
        outer = 0 if right else len(names) - 1
        codes[values == edges[0 if right else -1]] = outer
        names[outer] = f"[{names[outer][1:-1]}]"
    codes[codes >= len(names)] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is not None and len(labels_of(labels)) != len(names):
        raise ValueError(f"there are {len(names)} intervals but {len(labels_of(labels))} labels")
    return Factor.of(codes, names if labels is None else labels_of(labels), flag("ordered_result", ordered_result))


def find_interval(
    x: Any, vec: Any, rightmost_closed: Any = False, all_inside: Any = False, left_open: Any = False
) -> Any:
    values, edges, left_open = numeric(x), np.ravel(numeric(vec)), flag("left.open", left_open)
    if not (edges[1:] >= edges[:-1]).all():
        raise ValueError("vec must be sorted, and have no missing values")
    position = np.searchsorted(edges, values, "left" if left_open else "right")
    if flag("rightmost.closed", rightmost_closed):
        position = np.where(values == edges[0 if left_open else -1], 1 if left_open else len(edges) - 1, position)
    if flag("all.inside", all_inside):
        position = position.clip(1, len(edges) - 1)
    return np.where(np.isnan(values), np.nan, position)


def _quantile_edges(values: Floats, count: Any) -> Floats:
    count = check_count("bins", count, 2)
    check_size(count)
    edges, top = quantiles(values, np.arange(1, count) / count), values.max()
    # Bins are closed on the right, so a mass at the top needs an edge below it to get a bin, as one at the bottom has.
    return np.where(edges < top, edges, values.max(where=values < top, initial=-np.inf))


def _edge_labels(edges: Floats, is_given: bool) -> list[str]:
    """A given edge is written in full. A quantile has six digits, or all those before its point."""
    before_point = len(f"{np.abs(edges).max(initial=0):.0f}")
    return break_labels(edges, 15 if is_given else max(6, min(before_point, 15)))


def _learn_edges(values: Floats, given: Floats, state: State) -> None:
    if given.ndim > 1 or np.isnan(given).any() or (given.ndim and not (given[1:] > given[:-1]).all()):
        raise ValueError("bins must be a count, or a list of increasing edges")
    edges = np.zeros(0)
    if len(values):
        edges = _quantile_edges(values, given.item()) if given.ndim == 0 else given
        edges = np.unique(edges[np.isfinite(edges)])
        values = snapped(values, edges)
        if given.size > 2 and given[0] == values.min():
            edges = edges[edges > given[0]]  # the lower end of the first bin
        edges = edges[edges < values.max()]
        edges = edges[np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)[:-1] > 0]
    state.update(breaks=edges, ends=_edge_labels(edges, given.ndim > 0), snaps=True)


def bin_labels(inner_ends: Sequence[str]) -> list[str]:
    """The labels of bins that are closed on the right, with open-ended outer ones."""
    ends = ["-Inf", *inner_ends]
    return [*(f"({a},{b}]" for a, b in zip(ends, ends[1:], strict=False)), f"({ends[-1]},Inf)"]


def bins(x: Any, breaks: Any, *, state: State) -> Factor:
    """The factor of smurf's `bins=`. The outer bins are open-ended, and an empty one joins its neighbour."""
    values = numeric(x)
    if values.ndim != 1:
        raise ValueError("bins are for one column of numbers")
    if not state:
        _learn_edges(values[~np.isnan(values)], numeric(breaks), state)
    edges = np.asarray(state["breaks"])
    names = bin_labels(state["ends"] if "ends" in state else break_labels(edges, 6))  # as 0.2.0 saved them
    return Factor.of(np.where(np.isnan(values), -1, np.searchsorted(edges, _as_fitted(values, edges, state))), names)
