"""Where a predictor's levels stand along an axis of the effects plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.factors import GAP
from lqa.smurf._tariff import Side
from lqa.smurf._terms.ranges import ends_of_levels

_MAX_NAMES, _MAX_NAME_LENGTH = 30, 18
# An outer piece of a trend is drawn to at most this many times the width of all inner ones.
_MOST_OF_TAIL = 1.0


class Places(NamedTuple):
    """Where levels stand along an axis. Level order[k] is at middles[k], and reaches from lows[k] to highs[k]."""

    order: Ints
    lows: Floats
    middles: Floats
    highs: Floats
    names: Sequence[str] = ()  # none on a numeric axis
    has_gap: bool = False  # on a numeric axis the missing values are last, and stand apart
    ticked: tuple[float, float] = (-np.inf, np.inf)  # where the numbers of the axis are true
    remark: str = ""

    @property
    def n_in_line(self) -> int:
        return len(self.order) - self.has_gap

    @property
    def edges(self) -> Floats:
        return np.append(self.lows, self.highs[-1])

    def label(self, axis: Any) -> None:
        """Once the limits of the axis are set."""
        if self.names:
            name_levels(axis, self.names)
            return
        from matplotlib.ticker import MaxNLocator

        middles = self.middles[: self.n_in_line]
        low, high = max(self.lows[0], self.ticked[0]), min(self.highs[self.n_in_line - 1], self.ticked[1])
        is_whole, count = bool((middles == middles.round()).all()), 6 if len(f"{max(-low, high):.0f}") < 6 else 4
        ticks = np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10], integer=is_whole).tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high - 0.06 * (high - low) * self.has_gap)]
        ticks = ticks if len(ticks) > 1 else np.unique([low, high] if np.isfinite(self.ticked).all() else middles)
        names = [f"{tick + 0.0:.10g}" for tick in ticks]
        axis.set_ticks([*ticks, *self.middles[self.n_in_line :]], names + [GAP] * self.has_gap, fontsize=8)


def name_levels(axis: Any, names: Sequence[str]) -> None:
    ticks = range(0, len(names), 1 if len(names) <= _MAX_NAMES else -(-len(names) // 12))
    shown = [names[k] if len(names[k]) <= _MAX_NAME_LENGTH else names[k][: _MAX_NAME_LENGTH - 1] + "…" for k in ticks]
    style: dict[str, Any] = {"fontsize": 8 if len(shown) <= 20 else 7}
    if axis.axis_name == "x" and len(shown) * (1 + max(map(len, shown))) > 48:
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(shown) <= 20 else {"rotation": 90}
    axis.set_ticks(ticks, shown, parse_math=False, **style)


def by_name(names: Sequence[str], order: Ints | None = None, remark: str = "") -> Places:
    middles = np.arange(float(len(names)))
    order = np.arange(len(names)) if order is None else order
    return Places(order, middles - 0.5, middles, middles + 0.5, [names[k] for k in order.tolist()], remark=remark)


def at_numbers(numbers: Floats, has_gap: bool) -> Places:
    """Each reaches halfway to its neighbours."""
    order = np.argsort(numbers, kind="stable")
    middles = numbers[order]
    margin = np.median(np.diff(middles)) / 2 if len(middles) > 1 else 0.5
    edges = np.concatenate((middles[:1] - margin, (middles[1:] + middles[:-1]) / 2, middles[-1:] + margin))
    return _with_gap(Places(order, edges[:-1], middles, edges[1:]), has_gap)


def _in_intervals(ends: Floats, has_gap: bool) -> Places:
    """An open end has no width, so it is drawn as a stub beside the outermost edge, and gets no ticks."""
    order, finite = np.argsort(ends[:, 0], kind="stable"), np.unique(ends[np.isfinite(ends)])
    width = (np.ptp(finite) or abs(finite[0]) or 1.0) / 8
    lows, highs = ends[order].clip(finite[0] - width, finite[-1] + width).T
    remark = "" if np.isfinite(ends).all() else "the outer bins are open-ended"
    return _with_gap(
        Places(order, lows, (lows + highs) / 2, highs, ticked=(finite[0], finite[-1]), remark=remark), has_gap
    )


def _at_knots(side: Side, knots: Floats, has_gap: bool) -> Places:
    """Far outliers would squeeze all other rows into a corner."""
    tail = _MOST_OF_TAIL * (knots[-2] - knots[1]) if len(knots) >= 8 else np.inf
    shown = knots.clip(knots[min(1, len(knots) - 1)] - tail, knots[max(len(knots) - 2, 0)] + tail)
    remark = "" if (shown == knots).all() else f"the rows run from {side.levels[0]} to {side.levels[len(knots) - 1]}"
    places = at_numbers(shown, False)._replace(remark=remark)
    if len(knots) > 2:
        places.lows[0], places.highs[-1] = shown[0], shown[-1]
    return _with_gap(places, has_gap)


def _with_gap(places: Places, has_gap: bool) -> Places:
    if not has_gap:
        return places
    end, width = places.highs[-1], places.highs[-1] - places.lows[0]
    return places._replace(
        order=np.append(places.order, len(places.order)),
        lows=np.append(places.lows, end + 0.05 * width),
        middles=np.append(places.middles, end + 0.11 * width),
        highs=np.append(places.highs, end + 0.17 * width),
        has_gap=True,
    )


def on_numeric_axis(side: Side, is_in_line: bool) -> Places | None:
    """None unless the levels are knots, intervals, or numbers whose order means something."""
    has_gap = side.n_known < len(side.levels)
    if side.knots is not None:
        return _at_knots(side, side.knots, has_gap)
    ends = side.ends if side.ends is not None else np.array(ends_of_levels(side.levels[: side.n_known]) or ())
    if not np.isfinite(ends).any():
        return None
    if (ends[:, 0] < ends[:, 1]).all():
        return _in_intervals(ends, has_gap)
    return at_numbers(ends[:, 0], has_gap) if is_in_line else None
