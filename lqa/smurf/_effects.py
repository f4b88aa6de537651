"""The plot of a `glmsmurf` fit's effects, with a panel for each predictor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._data.factors import GAP
from lqa.smurf._estimate import Estimate
from lqa.smurf._plots import COLOURS
from lqa.smurf._terms.base import Term
from lqa.smurf._terms.grid import Grid
from lqa.smurf._terms.table import PairTable
from lqa.smurf._terms.trend import Trend

_MAX_TICKS = 12
# Unordered levels are sorted by their effect once there are more than their names could be read for.
_MAX_UNSORTED = 30
# An outer piece of a trend is drawn to at most this many times the width of all inner ones.
_MOST_OF_TAIL = 1.0


def draw_effects(estimate: Estimate, tables: dict[str, pd.DataFrame]) -> Any:
    """`tables` are the `level_totals`."""
    import matplotlib.pyplot as plt

    terms = [term for term in estimate.portfolio.terms if term.size]
    if not terms:
        raise ValueError("The model has no predictor, so there is no effect to draw.")
    across = min(len(terms), 2 if len(terms) == 4 else 3)
    down = -(-len(terms) // across)
    figure = plt.figure(figsize=(4.8 * across, 4.6 * down), layout="constrained")
    is_relative = estimate.portfolio.family.link == "log"
    cells = figure.add_gridspec(3 * down, across, height_ratios=(4, 3, 1.3) * down)
    has_codes = dict(zip(tables, estimate.portfolio.data.x.has_codes, strict=True))
    for position, term in enumerate(terms):
        top, column = 3 * (position // across), position % across
        table = tables[term.name]
        table = table.assign(shown=np.exp(table["effect"]) if is_relative else table["effect"])
        if isinstance(term, Grid) and has_codes[term.name]:
            ax = _draw_grid(figure.add_subplot(cells[top : top + 3, column]), term, table, is_relative)
        elif isinstance(term, PairTable):
            ax = _draw_table(figure.add_subplot(cells[top : top + 3, column]), term, table, is_relative)
        elif isinstance(term, Trend):
            ax = _draw_curve([figure.add_subplot(cells[top + k, column]) for k in range(3)], term, table, is_relative)
        elif not has_codes[term.name]:
            ax = _draw_slopes(figure.add_subplot(cells[top : top + 3, column]), table, is_relative)
        else:
            ax = _draw_levels([figure.add_subplot(cells[top + k, column]) for k in range(3)], term, table, is_relative)
        ax.set_title(term.name, parse_math=False, fontsize=11, fontweight="bold", loc="left")
    return figure


def _name_levels(axis: Any, names: list[str]) -> None:
    ticks = np.arange(0, len(names), -(-len(names) // (2 * _MAX_TICKS if len(names) <= 2 * _MAX_TICKS else _MAX_TICKS)))
    shown = [name if len(name) <= 18 else name[:17] + "…" for name in np.array(names, dtype=object)[ticks]]
    is_crowded = axis.axis_name == "x" and len(shown) * (1 + max(map(len, shown))) > 48
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(ticks, shown, parse_math=False, fontsize=8, **slant)


def _finish(ax: Any, ylabel: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_ylabel(ylabel, fontsize=9)
    ax.tick_params(labelsize=8)


def _draw_slopes(ax: Any, table: pd.DataFrame, is_relative: bool) -> Any:
    ax.axhline(float(is_relative), color="0.75", linewidth=0.8, zorder=0)
    ax.plot(table["shown"].to_numpy(), "o")
    if table["level"].iloc[-1].endswith(GAP):
        # On the scale of a gap's effect, a slope for each unit may look like none.
        for place, value in enumerate(table["shown"]):
            ax.annotate(f"{value:.5g}", (place, value), (7, 3), textcoords="offset points", fontsize=8)
    ax.set_xlim(-0.5, len(table) - 0.5)
    _name_levels(ax.xaxis, list(table["level"]))
    _finish(ax, f"{'relativity' if is_relative else 'effect'} for each unit")
    return ax


def _stack(axes: list[Any], is_relative: bool) -> None:
    """The effect, the means and the exposure, on one axis."""
    for ax in axes[:2]:
        ax.sharex(axes[2])
        ax.tick_params(bottom=False, labelbottom=False)
    axes[0].axhline(float(is_relative), color="0.85", linewidth=0.8, zorder=0)
    for ax, label in zip(axes, ("relativity" if is_relative else "effect", "mean", "exposure"), strict=True):
        _finish(ax, label)


def _draw_means(ax: Any, places: Floats, table: pd.DataFrame, size: float, n_in_line: int) -> None:
    """The fitted means of the first `n_in_line` places are joined."""
    exposure = table["exposure"].where(table["exposure"] > 0)
    observed, fitted = (table[name].to_numpy() / exposure.to_numpy() for name in ("observed", "fitted"))
    ax.plot(places, observed, "o", color="0.35", markersize=size, label="observed")
    styles: Any = {"linewidth": 1.2}, {"linestyle": "none", "marker": "_", "markersize": 3 * size}
    for own, style in zip((slice(n_in_line), slice(n_in_line, None)), styles, strict=True):
        if len(places[own]):
            ax.plot(places[own], fitted[own], color="C3", label=None if own.start else "fitted", **style)
    _keep_the_bulk(ax, places, observed, fitted, table["exposure"].to_numpy())
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(
        frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, borderpad=0
    )


def _shown_range(knots: Floats) -> tuple[float, float]:
    """Far outliers would squeeze all other rows into a corner."""
    if len(knots) < 8:
        return knots[0], knots[-1]
    tail = _MOST_OF_TAIL * (knots[-2] - knots[1])
    return max(knots[0], knots[1] - tail), min(knots[-1], knots[-2] + tail)


def _draw_curve(axes: list[Any], term: Trend, table: pd.DataFrame, is_relative: bool) -> Any:
    effect_ax, fit_ax, exposure_ax = axes
    _stack(axes, is_relative)
    knots, effects, (low, high) = term.knots, table["effect"].to_numpy(), _shown_range(term.knots)
    count, width, shown = len(knots), high - low or 1.0, np.exp if is_relative else np.asarray
    places = np.append(knots.clip(low, high), [high + 0.12 * width] * (len(table) - count))
    corners = knots[term.corners(table["cluster"].to_numpy())]
    corners, along = (
        corners[(corners >= low) & (corners <= high)],
        np.union1d(np.linspace(low, high, 200), places[:count]),
    )
    colour = "C0" if effects.any() else "0.55"
    effect_ax.plot(along, shown(np.interp(along, knots, effects[:count])), color=colour, linewidth=2)
    effect_ax.plot(corners, shown(np.interp(corners, knots, effects[:count])), "o", color=colour, markersize=4)
    effect_ax.plot(places[count:], shown(effects[count:]), "s", color="C1", markersize=5)
    _draw_means(fit_ax, places, table, 3.5, count)
    exposure_ax.vlines(places, 0, table["exposure"], color="0.7", linewidth=3)
    exposure_ax.set_ylim(bottom=0)
    exposure_ax.ticklabel_format(axis="x", useOffset=False)
    if count == 2:
        exposure_ax.set_xticks(knots)
    if len(table) > count:
        last = high - 0.04 * width if count > 2 else high
        ticks = [tick for tick in exposure_ax.get_xticks() if low - 0.03 * width <= tick <= last]
        exposure_ax.set_xticks([*ticks, places[-1]], [*(f"{tick:.10g}" for tick in ticks), GAP])
    if (low, high) != (knots[0], knots[-1]):
        exposure_ax.set_xlabel(f"the rows run from {term.points[0]} to {term.points[count - 1]}", fontsize=9)
    return effect_ax


def _draw_levels(axes: list[Any], term: Term, table: pd.DataFrame, is_relative: bool) -> Any:
    effect_ax, fit_ax, exposure_ax = axes
    _stack(axes, is_relative)
    is_sorted = not term.is_in_line and len(table) > _MAX_UNSORTED
    if is_sorted:
        table = table.sort_values("effect", kind="stable")
        exposure_ax.set_xlabel(f"{len(table)} levels, sorted by effect", fontsize=9)
    places, edges, size = (
        np.arange(len(table)),
        np.arange(len(table) + 1) - 0.5,
        5 if len(table) <= 30 else 2.5 if len(table) <= 150 else 1.2,
    )
    colours = np.where(
        table["effect"] == 0, "0.55", np.array(COLOURS)[pd.factorize(table["cluster"])[0] % len(COLOURS)]
    )
    if term.is_in_line or is_sorted:
        effect_ax.stairs(table["shown"], edges, baseline=None, color="0.75", linewidth=0.8)
        effect_ax.hlines(table["shown"], edges[:-1], edges[1:], colours, linewidth=2.5)
    else:
        effect_ax.scatter(places, table["shown"], c=colours, s=30)
    _draw_means(fit_ax, places, table, size, len(table) * term.is_in_line)
    if len(table) <= _MAX_UNSORTED:
        exposure_ax.bar(places, table["exposure"], color="0.75")
    else:
        exposure_ax.stairs(table["exposure"], edges, fill=True, color="0.7")
    exposure_ax.set_xlim(edges[0], edges[-1])
    _name_levels(exposure_ax.xaxis, list(table["level"]))
    return effect_ax


def _keep_the_bulk(ax: Any, places: Floats, observed: Floats, fitted: Floats, exposure: Floats) -> None:
    """A level with hardly any exposure must not set the scale. Beyond it, it is marked at the edge."""
    is_solid = exposure >= 0.1 * exposure.mean()
    if is_solid.all() or not np.isfinite(observed[is_solid]).all():
        return
    values = np.concatenate((observed[is_solid], fitted[is_solid]))
    margin = 0.25 * np.ptp(values) or 1.0
    low, high = max(values.min() - margin, ax.get_ylim()[0]), min(values.max() + margin, ax.get_ylim()[1])
    for edge, marker, is_beyond in ((low, "v", observed < low), (high, "^", observed > high)):
        own = places[is_beyond]
        ax.plot(own, np.full(len(own), edge), marker, color="0.6", markersize=3, clip_on=False, in_layout=False)
    ax.set_ylim(low, high)


def _draw_grid(ax: Any, term: Grid, table: pd.DataFrame, is_relative: bool) -> Any:
    fast, slow = term.shape
    return _draw_map(ax, np.pad(table["effect"].to_numpy()[1:].reshape(slow, fast), (1, 0)), term.sides, is_relative)


def _draw_table(ax: Any, term: PairTable, table: pd.DataFrame, is_relative: bool) -> Any:
    """The first predictor runs across, so that longitude and latitude make a map. Cells without rows are grey."""
    fast, slow = term.codings
    effects = table["effect"].where(table["exposure"] > 0).to_numpy().reshape(slow.width, fast.width)
    ax.set_facecolor("0.85")
    sides = [(name, side.suffixes) for name, side in zip(term.predictors[::-1], term.codings, strict=True)]
    return _draw_map(ax, effects.T, sides, is_relative)


def _draw_map(ax: Any, effects: Floats, sides: Sequence[tuple[str, Sequence[str]]], is_relative: bool) -> Any:
    """`sides` name the rows and then the columns, if they have names."""
    from matplotlib.colors import LogNorm, Normalize

    cells, reach = np.exp(effects) if is_relative else effects, float(np.abs(np.nan_to_num(effects)).max()) or 0.1
    norm = LogNorm(np.exp(-reach), np.exp(reach)) if is_relative else Normalize(-reach, reach)
    bar = ax.figure.colorbar(
        ax.imshow(cells, origin="lower", aspect="auto", cmap="RdBu_r", norm=norm), cax=ax.inset_axes((1.03, 0, 0.04, 1))
    )
    ticks = np.linspace(-reach, reach, 5) if not is_relative else np.exp(np.linspace(-reach, reach, 5))
    bar.set_ticks(ticks, labels=[f"{value:.3g}" for value in ticks], fontsize=8)
    bar.minorticks_off()
    bar.set_label("relativity" if is_relative else "effect", fontsize=9)
    for axis, (name, levels) in zip((ax.yaxis, ax.xaxis), sides, strict=False):
        _name_levels(axis, list(levels))
        axis.set_label_text(name, parse_math=False, fontsize=9)
    return ax
