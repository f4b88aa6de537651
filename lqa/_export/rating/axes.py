"""Where a predictor's levels stand along an axis of the effects plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.factors import MISSING_LEVEL
from lqa._model.ranges import ends_of_levels
from lqa._model.terms import LevelTerm, Predictor

_MAX_NAMES, _MAX_NAME_LENGTH = 30, 18
# An outer piece of a trend is drawn to at most this many times the width of all inner ones.
_MOST_OF_TAIL = 1.0
# The share of a numeric axis that is kept free of numbers on each side of a name.
_ROOM = 0.13


class Places(NamedTuple):
    """Where levels stand along an axis. Level order[k] is at middles[k], and reaches from lows[k] to highs[k]."""

    order: Ints
    lows: Floats
    middles: Floats
    highs: Floats
    names: Sequence[str] = ()  # none on a numeric axis
    apart: Sequence[str] = ()  # on a numeric axis, the names of the last levels: codes and the missing values
    open_ends: tuple[str, str] = ("", "")  # the names of the outer bins, if they are open-ended
    remark: str = ""

    @property
    def n_in_line(self) -> int:
        return len(self.order) - len(self.apart)

    @property
    def edges(self) -> Floats:
        return np.append(self.lows, self.highs[-1])

    def label(self, axis: Any) -> None:
        """Once the limits of the axis are set."""
        if self.names:
            name_levels(axis, self.names)
            return
        from matplotlib.ticker import MaxNLocator

        middles, low, high = self.middles[: self.n_in_line], self.lows[0], self.highs[self.n_in_line - 1]
        is_whole, count = bool((middles == middles.round()).all()), 6 if len(f"{max(-low, high):.0f}") < 6 else 4
        ticks = np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10], integer=is_whole).tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        named = {place: name for place, name in zip(middles[[0, -1]], self.open_ends, strict=True) if name}
        named |= dict(zip(self.middles[self.n_in_line :], self.apart, strict=True))
        taken = np.array(list(named))
        for tick in ticks if len(ticks) > 1 or any(self.open_ends) else np.unique(middles[[0, -1]]):
            if (np.abs(tick - taken) > _ROOM * (high - low)).all():
                named[tick] = f"{tick + 0.0:.{16 if is_whole else 10}g}"
        is_crowded = axis.axis_name == "x" and sum(map(len, self.apart)) > len(MISSING_LEVEL)
        style: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axis.set_ticks(
            sorted(named), [drawable(named[place]) for place in sorted(named)], fontsize=8, parse_math=False, **style
        )


def drawable(text: str) -> str:
    """The text without halves of characters, which no font takes."""
    return text.encode("utf-8", "replace").decode()


def name_levels(axis: Any, names: Sequence[str]) -> None:
    ticks = range(0, len(names), 1 if len(names) <= _MAX_NAMES else -(-len(names) // 12))
    shown = [names[k] if len(names[k]) <= _MAX_NAME_LENGTH else names[k][: _MAX_NAME_LENGTH - 1] + "…" for k in ticks]
    style: dict[str, Any] = {"fontsize": 8 if len(shown) <= 20 else 7}
    if axis.axis_name == "x" and len(shown) * (1 + max(map(len, shown))) > 48:
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(shown) <= 20 else {"rotation": 90}
    axis.set_ticks(ticks, list(map(drawable, shown)), parse_math=False, **style)


def by_name(names: Sequence[str], order: Ints | None = None, remark: str = "") -> Places:
    middles = np.arange(float(len(names)))
    order = np.arange(len(names)) if order is None else order
    return Places(order, middles - 0.5, middles, middles + 0.5, [names[k] for k in order.tolist()], remark=remark)


def at_numbers(numbers: Floats, apart: Sequence[str], ends: Floats | None = None) -> Places:
    """Each reaches halfway to its neighbours, and the outermost to the `ends`."""
    order = np.argsort(numbers, kind="stable")
    middles = numbers[order]
    margin = np.median(np.diff(middles)) / 2 if len(middles) > 1 else 0.5
    edges = np.concatenate((middles[:1] - margin, (middles[1:] + middles[:-1]) / 2, middles[-1:] + margin))
    if ends is not None and len(middles) > 2:
        edges[[0, -1]] = ends
    elif ends is not None:
        edges[[0, -1]] = min(edges[0], ends[0]), max(edges[-1], ends[1])
    return _with_last_apart(Places(order, edges[:-1], middles, edges[1:]), apart)


def _in_intervals(ends: Floats, is_right_closed: bool, apart: Sequence[str]) -> Places:
    """An open end has no width, so it is drawn as a stub beside the outermost edge, and named."""
    order, finite = np.argsort(ends[:, 0], kind="stable"), np.unique(ends[np.isfinite(ends)])
    width = (np.ptp(finite) or abs(finite[0]) or 1.0) / 8
    lows, highs = ends[order].clip(finite[0] - width, finite[-1] + width).T
    below, above = ("≤", ">") if is_right_closed else ("<", "≥")
    low, high = finite[[0, -1]].round(max(2 - int(np.floor(np.log10(8 * width))), 0))
    first = f"{below} {low:.10g}" if ends.min() == -np.inf else ""
    last = f"{above} {high:.10g}" if ends.max() == np.inf else ""
    return _with_last_apart(Places(order, lows, (lows + highs) / 2, highs, open_ends=(first, last)), apart)


def at_knots(side: Predictor, codes: Sequence[int] = ()) -> Places:
    """Far outliers would squeeze all other rows into a corner. The knots that are `codes` stand apart."""
    assert side.knots is not None
    in_line = np.setdiff1d(np.arange(len(side.knots)), codes)
    knots = side.knots[in_line]
    tail = _MOST_OF_TAIL * (knots[-2] - knots[1]) if len(knots) >= 8 else np.inf
    shown = knots.clip(knots[min(1, len(knots) - 1)] - tail, knots[max(len(knots) - 2, 0)] + tail)
    remark = (
        "" if (shown == knots).all() else f"the rows run from {side.levels[in_line[0]]} to {side.levels[in_line[-1]]}"
    )
    places = at_numbers(shown, (), shown[[0, -1]])._replace(order=in_line, remark=remark)
    apart = [*codes, *range(side.n_known, len(side.levels))]
    return _with_apart(places, {k: side.levels[k] for k in apart})


def _with_apart(places: Places, names: Mapping[int, str]) -> Places:
    """The places, and these levels after the end of the axis."""
    end, width = places.highs[-1], places.highs[-1] - places.lows[0]
    middles = end + width * (0.14 + 0.12 * np.arange(len(names)))
    return places._replace(
        order=np.array([*places.order, *names]),
        lows=np.append(places.lows, middles - 0.06 * width),
        middles=np.append(places.middles, middles),
        highs=np.append(places.highs, middles + 0.06 * width),
        apart=list(names.values()),
    )


def _with_last_apart(places: Places, names: Sequence[str]) -> Places:
    return _with_apart(places, dict(enumerate(names, len(places.order))))


def on_numeric_axis(side: Predictor, is_ordered: bool) -> Places | None:
    """The places of knots, intervals, or numbers whose order means something; None for other levels."""
    if not isinstance(side, LevelTerm):
        return at_knots(side)
    ends = side.ends if side.ends is not None else np.array(ends_of_levels(side.levels[: side.n_known]) or ())
    if not np.isfinite(ends).any():
        return None
    if (ends[:, 0] < ends[:, 1]).all():
        is_right_closed = side.intervals.is_right_closed if side.intervals else side.levels[0].endswith("]")
        return _in_intervals(ends, is_right_closed, side.levels[side.n_known :])
    return at_numbers(ends[:, 0], side.levels[side.n_known :]) if is_ordered else None
