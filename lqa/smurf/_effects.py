"""The plot of a `glmsmurf` fit's effects, with a panel for each predictor."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._families.noise import error_bars
from lqa._report.scales import Scale, round_ticks
from lqa.smurf._axes import Places, at_knots, at_numbers, by_name, on_numeric_axis
from lqa.smurf._plots import COLOURS
from lqa.smurf._tariff import Rates, Side, Tariff, per_exposure
from lqa.smurf._terms.base import Term
from lqa.smurf._terms.grid import Grid
from lqa.smurf._terms.trend import Trend

_PANEL_WIDTH, _PANEL_HEIGHT = 4.8, 4.6
_LETTERS_PER_INCH = 13
# Unordered levels are sorted by their effect once there are more than their names could be read for.
_MAX_UNSORTED = 30
# A level does not set a scale if its exposure is below both of these shares: of the mean level's, and of the whole.
_SMALL, _SMALL_IN_ALL = 0.1, 0.002
# Beyond this, a relativity and the room around it would overflow.
_MAX_EFFECT = 500


class _Panel(NamedTuple):
    """`table` has a row for each of the places, in their order; or for each cell of a pair."""

    rates: Rates
    places: Places | None
    table: pd.DataFrame
    line: Floats | None = None  # for a plain number: its least and largest value, and the effects there

    @property
    def effects(self) -> Floats:
        """All that are drawn."""
        return np.append(self.table["effect"], () if self.line is None else self.line[1])

    @property
    def is_solid(self) -> Any:
        exposure = self.table["exposure"].to_numpy()
        return exposure >= min(_SMALL * exposure.mean(), _SMALL_IN_ALL * exposure.sum())


def draw_effects(tariff: Tariff) -> Any:
    import matplotlib.pyplot as plt

    if not tariff.rates:
        raise ValueError("The model has no predictor, so there is no effect to draw.")
    in_order = sorted(tariff.rates, key=lambda rates: -rates.importance)
    panels = [_panel(rates) for rates in in_order if not rates.is_dropped]
    across = 2 if len(panels) == 4 else 4 if len(panels) > 18 else min(max(len(panels), 1), 3)
    down, width = -(-len(panels) // across), _PANEL_WIDTH * across
    dropped = ", ".join(rates.term.name for rates in in_order if rates.is_dropped)
    lines = textwrap.wrap(f"No effect: {dropped}", int(_LETTERS_PER_INCH * width)) if dropped else []
    figure = plt.figure(figsize=(width, _PANEL_HEIGHT * down + 0.2 * len(lines) + 0.2), layout="constrained")
    if panels:
        _draw_panels(figure, panels, across, tariff)
    if any(ax.get_yscale() == "function" for ax in figure.axes):
        lines.append("A shaded zone holds outliers, on a squeezed scale.")
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=9, parse_math=False)
    return figure


def _draw_panels(figure: Any, panels: list[_Panel], across: int, tariff: Tariff) -> None:
    down = -(-len(panels) // across)
    cells, scale = figure.add_gridspec(3 * down, across, height_ratios=(4, 3, 1.3) * down), _scale(panels, tariff)
    for position, panel in enumerate(panels):
        top, column = 3 * (position // across), position % across
        if panel.places is None:
            ax = _draw_pair(figure.add_subplot(cells[top : top + 3, column]), panel, scale, tariff)
        elif not panel.rates.has_codes and panel.rates.bands.empty:
            ax = _draw_columns(figure.add_subplot(cells[top : top + 3, column]), panel, panel.places, scale, tariff)
        else:
            axes = [figure.add_subplot(cells[top + k, column]) for k in range(3)]
            ax = _draw_stack(axes, panel, panel.places, scale, tariff)
        _entitle(ax, panel, tariff.is_relative)


def _panel(rates: Rates) -> _Panel:
    term, table = rates.term, rates.table
    if rates.has_codes and term.arity == 2:
        return _Panel(rates, None, table)
    if isinstance(term, Trend):
        along = at_knots(rates.sides[0], term.detached)
        return _Panel(rates, along, table.iloc[along.order])
    if rates.has_codes:
        places = on_numeric_axis(rates.sides[0], term.is_in_line) or _named(table, term.is_in_line)
        return _Panel(rates, places, table.iloc[places.order])
    if rates.bands.empty:
        in_deviations = table["effect"] * rates.moments.deviation
        return _Panel(rates, by_name(list(table["level"])), table.assign(effect=in_deviations))
    # A plain number is a line through its mean. Its last band is that of the missing values.
    bands, slope = rates.bands[rates.bands["exposure"] > 0], table["effect"].iloc[0]
    has_gap = bands.index[-1] == rates.bands.index[-1]
    numbers = bands["number"].to_numpy()[: len(bands) - has_gap]
    effects = np.append(slope * (numbers - rates.moments.mean[0]), table["effect"].to_numpy()[1 : 1 + has_gap])
    ends = np.array([rates.extent.low, rates.extent.high])
    places = at_numbers(numbers, has_gap, ends)._replace(remark="the effect is against that of the mean")
    return _Panel(rates, places, bands.assign(effect=effects), np.array([ends, slope * (ends - rates.moments.mean[0])]))


def _named(table: pd.DataFrame, is_in_line: bool) -> Places:
    if is_in_line or len(table) <= _MAX_UNSORTED:
        return by_name(list(table["level"]))
    order = np.argsort(table["effect"].to_numpy(), kind="stable")
    return by_name(list(table["level"]), order, f"{len(table)} levels, sorted by effect")


def _scale(panels: list[_Panel], tariff: Tariff) -> Scale:
    """One for all effects. A level whose responses are all at an end of their range may have run away."""
    bulk, (least, most) = [np.zeros(1)], tariff.family.mean_range
    for panel in panels:
        observed = per_exposure(panel.table)["observed"].to_numpy()
        effects, is_inside = panel.table["effect"].to_numpy(), (observed != least) & (observed != most)
        # If that is the reference level, all others seem to have.
        if not (effects == 0).any() or is_inside[effects == 0].any():
            bulk.append(effects[panel.is_solid & is_inside])
    effects = np.concatenate([panel.effects for panel in panels])
    return Scale.of(np.concatenate(bulk), effects.clip(-_MAX_EFFECT, _MAX_EFFECT) if tariff.is_relative else effects)


def _shown(effects: Any, is_relative: bool) -> Floats:
    return np.exp(np.clip(effects, -_MAX_EFFECT, _MAX_EFFECT)) if is_relative else np.asarray(effects)


def _finish(ax: Any, ylabel: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_ylabel(ylabel, fontsize=9, parse_math=False)
    ax.tick_params(axis="y", labelsize=8)


def _entitle(ax: Any, panel: _Panel, is_relative: bool) -> None:
    """On the common scale a small effect looks flat, so its range is written out."""
    name = panel.rates.term.name
    ax.set_title(name, parse_math=False, fontsize=np.clip(330 / len(name), 7, 11), fontweight="bold", loc="left")
    low, high = _shown(np.array([panel.effects.min(), panel.effects.max()]), is_relative)
    digits = 3 if not is_relative or high - low > 0.1 else 4
    span = f"{float(f'{low:.{digits}g}'):.10g} to {float(f'{high:.{digits}g}'):.10g}"
    ax.annotate(span, (1, 1), (0, 6), "axes fraction", "offset points", ha="right", fontsize=8, color="0.35")


def _frame_effects(ax: Any, scale: Scale, tariff: Tariff) -> None:
    ax.axhline(float(tariff.is_relative), color="0.8", linewidth=0.8, zorder=1)
    scale.apply(ax, tariff.is_relative)
    link = tariff.family.link
    _finish(ax, {"log": "relativity", "identity": "effect"}.get(link, f"effect, {link} scale"))


def _draw_columns(ax: Any, panel: _Panel, places: Places, scale: Scale, tariff: Tariff) -> Any:
    ax.plot(places.middles, _shown(panel.table["effect"], tariff.is_relative), "o")
    ax.set_xlim(places.lows[0], places.highs[-1])
    ax.set_xlabel("for one standard deviation of each column", fontsize=9)
    places.label(ax.xaxis)
    _frame_effects(ax, scale, tariff)
    return ax


def _draw_stack(axes: list[Any], panel: _Panel, places: Places, scale: Scale, tariff: Tariff) -> Any:
    """The effect, the means and the exposure, on one axis."""
    (effect_ax, mean_ax, exposure_ax), term = axes, panel.rates.term
    is_curve = term.has_knots or not panel.rates.has_codes
    (_draw_curve if is_curve else _draw_steps)(effect_ax, panel, places, tariff.is_relative)
    _frame_effects(effect_ax, scale, tariff)
    _draw_means(mean_ax, panel, places, tariff, term.is_in_line or not places.names)
    exposure = panel.table["exposure"].to_numpy()
    if places.names and len(exposure) <= _MAX_UNSORTED:
        exposure_ax.bar(places.middles, exposure, color="0.75")
    else:
        exposure_ax.vlines(places.middles, 0, exposure, color="0.7", linewidth=np.clip(150 / len(exposure), 0.6, 4))
    exposure_ax.set_ylim(bottom=0)
    _finish(exposure_ax, "rows" if tariff.family.response_kind == "survival" else "exposure")
    margin = 0 if places.names else 0.02 * (places.highs[-1] - places.lows[0])
    for ax in axes:
        ax.set_xlim(places.lows[0] - margin, places.highs[-1] + margin)
        ax.set_xticks([])
    places.label(exposure_ax.xaxis)
    exposure_ax.set_xlabel(places.remark, fontsize=9)
    return effect_ax


def _draw_curve(ax: Any, panel: _Panel, places: Places, is_relative: bool) -> None:
    term, effects, count = panel.rates.term, panel.table["effect"].to_numpy(), places.n_in_line
    along = places.middles[:count]
    in_line = places.order[:count]
    knots, heights = (term.knots[in_line], effects[:count]) if isinstance(term, Trend) else np.asarray(panel.line)
    # Between many points, since the scale may bend a straight line.
    first, last = (along if panel.line is None else knots)[[0, -1]]
    fine = np.union1d(along, np.linspace(first, last, 100))
    ax.plot(fine, _shown(np.interp(fine, knots, heights), is_relative), color="C0", linewidth=2)
    if isinstance(term, Trend):
        corners = np.isin(in_line, term.corners(panel.rates.table["cluster"].to_numpy())) & (along == knots)
        ax.plot(along[corners], _shown(heights[corners], is_relative), "o", color="C0", markersize=4)
    ax.plot(places.middles[count:], _shown(effects[count:], is_relative), "s", color="C1", markersize=5)


def _draw_steps(ax: Any, panel: _Panel, places: Places, is_relative: bool) -> None:
    table, count = panel.table, places.n_in_line
    shown, clusters = _shown(table["effect"].to_numpy(), is_relative), pd.factorize(table["cluster"])[0]
    colours = np.where(table["effect"] == 0, "0.55", np.array(COLOURS)[clusters % len(COLOURS)])
    if places.names and not panel.rates.term.is_in_line and len(table) <= _MAX_UNSORTED:
        ax.scatter(places.middles, shown, c=colours, s=30, zorder=3)
        return
    edges = np.append(places.lows[:count], places.highs[count - 1])
    ax.stairs(shown[:count], edges, baseline=None, color="0.75", linewidth=0.8)
    ax.hlines(shown, places.lows, places.highs, colours, linewidth=2.5, zorder=3, capstyle="projecting")


def _draw_means(ax: Any, panel: _Panel, places: Places, tariff: Tariff, is_joined: bool) -> None:
    """The bars are 95% intervals: the fit is within chance of a level if its bar reaches the fitted mean."""
    table, is_solid = per_exposure(panel.table), panel.is_solid
    observed, fitted = table["observed"].to_numpy(), table["fitted"].to_numpy()
    below, above = error_bars(tariff.family, observed, table["variance"].to_numpy(), table["exposure"].to_numpy())
    size, count = 4 if len(table) <= 30 else 2.5 if len(table) <= 150 else 1.2, places.n_in_line * is_joined
    style = {"color": "0.3", "ecolor": "0.65", "elinewidth": min(size / 4, 1), "markersize": size}
    handles = [ax.errorbar(places.middles, observed, (below, above), fmt="o", **style)]
    styles: Any = {"linewidth": 1.2}, {"linestyle": "none", "marker": "_", "markersize": 3 * size}
    for own, look in zip((slice(count), slice(count, None)), styles, strict=True):
        if len(fitted[own]):
            handles += ax.plot(places.middles[own], fitted[own], color="C3", zorder=3, **look)
    bulk = np.array([observed - below, observed + above, observed, fitted])[:, is_solid]
    Scale.of(bulk.ravel(), np.append(observed, fitted), np.median(np.abs(fitted[is_solid]))).apply(ax)
    name = "mean" if tariff.success is None else f"share of {tariff.success[:12]}"
    _finish(ax, "events per row" if tariff.family.response_kind == "survival" else name)
    placing = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0}
    ax.legend(handles[:2], ["observed, 95% interval", "fitted"], frameon=False, fontsize=8, ncols=2, **placing)


def _side_places(side: Side, term: Term, tariff: Tariff) -> Places:
    """What its main effect draws apart stands apart here too."""
    main = next((rates.term for rates in tariff.rates if rates.term.name == side.name), None)
    if side.knots is not None and isinstance(main, Trend):
        in_line = np.delete(main.knots, main.detached)
        is_code = (side.knots < in_line[0]) | (side.knots > in_line[-1])
        if not is_code.all():
            return at_knots(side, np.flatnonzero(is_code))
    return on_numeric_axis(side, not term.has_knots) or by_name(side.levels)


def _draw_pair(ax: Any, panel: _Panel, scale: Scale, tariff: Tariff) -> Any:
    """A table's first predictor runs across, so that longitude and latitude make a map. Cells without rows are grey."""
    term, sides, effects = panel.rates.term, panel.rates.sides, panel.table["effect"]
    if isinstance(term, Grid):
        cells = effects.to_numpy()[1:].reshape(term.shape[::-1])
        cells = np.pad(cells, (1, 0), constant_values=effects.iloc[0])
    else:
        cells = effects.where(panel.table["exposure"] > 0).to_numpy().reshape([len(side.levels) for side in sides]).T
        sides = sides[::-1]
    if sides:
        up, across = (_side_places(side, term, tariff) for side in sides)
    else:
        up, across = (by_name([str(k + 1) for k in range(count)]) for count in cells.shape)
    ax.set_facecolor("0.85")
    _draw_map(ax, cells[np.ix_(up.order, across.order)], up, across, max(-scale.low, scale.high), tariff.is_relative)
    for axis, side in zip((ax.yaxis, ax.xaxis), sides, strict=False):
        axis.set_label_text(side.name, parse_math=False, fontsize=9)
    return ax


def _draw_map(ax: Any, effects: Floats, up: Places, across: Places, reach: float, is_relative: bool) -> None:
    from matplotlib.colors import LogNorm, Normalize

    limits = _shown(np.array([-reach, reach]), is_relative)
    norm, cells = (LogNorm if is_relative else Normalize)(*limits), np.ma.masked_invalid(_shown(effects, is_relative))
    image = ax.pcolorfast(across.edges, up.edges, cells, cmap="RdBu_r", norm=norm)
    extend = "both" if np.nanmax(np.abs(effects)) > reach else "neither"
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    ticks = round_ticks(-reach, reach, is_relative)
    bar.set_ticks(ticks, labels=[f"{value + 0.0:.10g}" for value in ticks], fontsize=8)
    bar.minorticks_off()
    bar.set_label("relativity" if is_relative else "effect", fontsize=9)
    up.label(ax.yaxis)
    across.label(ax.xaxis)
