"""A vertical scale that keeps every point in view, without letting a few outliers flatten all others."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats

# Outliers beyond this many times the range of the bulk are squeezed, into a zone of this share of that range.
_FAR, _ZONE = 0.4, 0.25
SQUEEZED_NOTE = "A shaded zone holds outliers, on a squeezed scale."


class Scale(NamedTuple):
    """A vertical scale that is even between `low` and `high`. Outliers beyond are squeezed into shaded zones."""

    least: float
    low: float
    high: float
    most: float

    @classmethod
    def of(cls, bulk: Floats, points: Floats, near: float = 0.0) -> "Scale":
        """The scale holds the bulk and the points. A point as `near` as this to the bulk is no outlier."""
        points = np.append(bulk, points)
        points = points[np.isfinite(points)] if np.isfinite(points).any() else np.zeros(1)
        bulk = bulk[np.isfinite(bulk)] if np.isfinite(bulk).any() else points
        least, low, high, most = points.min(), bulk.min(), bulk.max(), points.max()
        reach = max(_FAR * (high - low), near) or np.inf
        even = points[(points >= low - reach) & (points <= high + reach)]
        low, high = even.min(), even.max()
        # A zone that is no narrower than what it holds gains nothing.
        gain = _ZONE * (high - low)
        low = least if low - least <= gain else low
        high = most if most - high <= gain else high
        margin = 0.06 * (high - low) or 0.05 * abs(high) or 0.05
        return cls(min(least, low - margin), low - margin, high + margin, max(most, high + margin))

    @property
    def is_squeezed(self) -> bool:
        return bool(self.least < self.low or self.most > self.high)

    def apply(self, ax: Any, is_logarithm: bool = False) -> None:
        """With `is_logarithm`, the scale is that of the logarithms of what is drawn."""
        drawn = np.exp if is_logarithm else np.asarray
        width = self.high - self.low
        below, above = self.least < self.low, self.most > self.high
        bottom, top = self.least - 0.2 * (self.low - self.least), self.most + 0.2 * (self.most - self.high)
        if below or above:
            ax.set_ylim(drawn([bottom, top]))
            values = np.array([bottom - width, bottom, self.low, self.high, top, top + width])
            heights = np.cumsum([0, 1, _ZONE * below, 1, _ZONE * above, 1])
            squeeze = _Squeeze(values, heights, is_logarithm)
            ax.set_yscale("function", functions=(squeeze.forward, squeeze.inverse))
            for zone in [(bottom, self.low)] * bool(below) + [(self.high, top)] * bool(above):
                ax.axhspan(*drawn(zone), color="0.93", linewidth=0, zorder=0)
        elif is_logarithm:
            ax.set_yscale("log")
        ticks = round_ticks(self.low, self.high, is_logarithm)
        names = [f"{tick + 0.0:.10g}" for tick in ticks]
        outliers = drawn(np.array([self.least] * bool(below) + [self.most] * bool(above)))
        ax.set_yticks([*ticks, *outliers], names + [f"{float(f'{value:.3g}'):.10g}" for value in outliers])
        ax.set_yticks([], minor=True)
        ax.set_ylim(drawn([bottom, top]))


class _Squeeze(NamedTuple):
    values: Floats
    heights: Floats
    is_logarithm: bool

    def forward(self, drawn: Floats) -> Floats:
        return np.interp(np.log(np.maximum(drawn, 1e-300)) if self.is_logarithm else drawn, self.values, self.heights)

    def inverse(self, heights: Floats) -> Floats:
        values = np.interp(heights, self.heights, self.values)
        return np.exp(values) if self.is_logarithm else values


def round_ticks(low: float, high: float, is_logarithm: bool) -> Floats:
    """The ticks between `low` and `high` or, with `is_logarithm`, between their exponentials."""
    from matplotlib.ticker import MaxNLocator

    width = high - low
    low, high = (np.exp(low), np.exp(high)) if is_logarithm else (low, high)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    if is_logarithm and width > 1:
        powers = np.arange(np.floor(np.log10(low)), np.log10(high))
        steps = (1, 1.5, 2, 3, 4, 6, 8) if width < 2 else (1, 2, 5) if width < 6 else (1,)
        ticks = np.outer(10.0 ** powers[powers % (1 + width // 16) == 0], steps).ravel()
    return ticks[(ticks >= low) & (ticks <= high)]
