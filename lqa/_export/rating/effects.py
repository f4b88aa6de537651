"""The plot of a `glmsmurf` fit's effects, with a panel for each predictor."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._data.factors import MISSING_LEVEL
from lqa._export.rating.axes import Places, at_knots, at_numbers, by_name, drawable, on_numeric_axis
from lqa._export.rating.pairs import total_of_pair
from lqa._export.rating.panels import Panel, as_drawn, band_as_drawn, common_scale
from lqa._export.rating.ratings import Rating, TermRating, per_exposure
from lqa._families.noise import error_bars
from lqa._model.interactions import GridTerm, SurfaceTerm
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor
from lqa._report.scales import SQUEEZED_NOTE, Scale, round_ticks

# matplotlib's default colours without its grey, which marks zeros.
COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_PANEL_WIDTH, _PANEL_HEIGHT, _HEIGHT_WITHOUT_ROWS = 4.8, 4.6, 3.2
LETTERS_PER_INCH = 13
# Unordered levels are sorted by their effect once there are more than their names could be read for.
_MAX_UNSORTED = 30
_DOT = {"linestyle": "", "marker": "o", "color": "0.1", "markersize": 3, "mec": "white", "mew": 0.4}
_SHADE = {"color": "C0", "alpha": 0.2, "linewidth": 0}


def draw_effects(rating: Rating) -> Any:
    import matplotlib.pyplot as plt

    if not rating.terms:
        raise ValueError("The model has no predictor, so there is no effect to draw.")
    in_order = sorted(rating.terms, key=lambda rated: -rated.importance)
    panels = [_PANELS[type(rated.term)](rated, rated.term) for rated in in_order if not rated.is_dropped]
    panels = [panel._replace(total=total_of_pair(panel.rated, rating)) for panel in panels]
    across = 2 if len(panels) == 4 else 4 if len(panels) > 18 else min(max(len(panels), 1), 3)
    down, width = -(-len(panels) // across), _PANEL_WIDTH * across
    dropped = ", ".join(rated.term.name for rated in in_order if rated.is_dropped)
    notes = dropped and f"No effect: {dropped}", rating.unlisted_note, _band_note(rating, panels)
    lines = [line for note in notes for line in textwrap.wrap(note, int(LETTERS_PER_INCH * width))]
    height = (_PANEL_HEIGHT if rating.has_rows else _HEIGHT_WITHOUT_ROWS) * down + 0.2 * len(lines) + 0.2
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if panels:
        _draw_panels(figure, panels, across, rating)
    if any(ax.get_yscale() == "function" for ax in figure.axes):
        lines.append(SQUEEZED_NOTE)
    if lines:
        figure.supxlabel(drawable("\n".join(lines)), x=0.01, ha="left", fontsize=9, parse_math=False)
    return figure


def _band_note(rating: Rating, panels: list[Panel]) -> str:
    if rating.level is None:
        return ""
    note = f"Each effect has its {100 * rating.level:.10g}% confidence band."
    of_levels = [panel for panel in panels if isinstance(panel.rated.term, LevelTerm)]
    if any((panel.margins > 0).all() for panel in of_levels):
        note += ' Without a reference level it is against an uncertain mean; to compare levels, use base="largest".'
    if any(panel.places is None for panel in panels):
        note += f" On a map, a dot marks a cell whose band, without the main effects, excludes {rating.is_relative:d}."
    return note


def _draw_panels(figure: Any, panels: list[Panel], across: int, rating: Rating) -> None:
    down = -(-len(panels) // across)
    cells, scale = figure.add_gridspec(3 * down, across, height_ratios=(4, 3, 1.3) * down), common_scale(panels, rating)
    for position, panel in enumerate(panels):
        top, column = 3 * (position // across), position % across
        rows = range(top, top + 3) if panel.has_means and rating.has_rows else [slice(top, top + 3)]
        axes = [figure.add_subplot(cells[row, column]) for row in rows]
        panel.draw(axes[0], panel, scale, rating)
        if len(axes) > 1:
            _draw_means(axes[1], panel, rating)
            _draw_exposure(axes[2], panel, rating)
        if panel.places is not None:
            share_axis(axes, panel.places)
        _entitle(axes[0], panel, rating.is_relative)


def _pair_panel(rated: TermRating, term: GridTerm | SurfaceTerm) -> Panel:
    return Panel(rated, rated.table, _draw_pair, has_means=False)


def _curve_panel(rated: TermRating, term: CurveTerm) -> Panel:
    places = at_knots(term, term.detached)
    return Panel(rated, rated.table.iloc[places.order], _draw_curve, places)


def _level_panel(rated: TermRating, term: LevelTerm) -> Panel:
    places = on_numeric_axis(term, term.is_ordered)
    if places is None and not term.is_ordered and len(term.levels) > _MAX_UNSORTED:
        order = np.argsort(rated.table["effect"].to_numpy(), kind="stable")
        places = by_name(term.levels, order, f"{len(order)} levels, sorted by effect")
    places = places or by_name(term.levels)
    return Panel(rated, rated.table.iloc[places.order], _draw_steps, places)


def _times(table: pd.DataFrame, factors: Floats) -> pd.DataFrame:
    """The effects, and any margins, for so many units."""
    margins = {"margin": table["margin"] * np.abs(factors)} if "margin" in table else {}
    return table.assign(effect=table["effect"] * factors, **margins)


def _number_panel(rated: TermRating, term: NumberTerm) -> Panel:
    table, bands, moments = rated.table, rated.bands, rated.moments
    if moments is None or rated.sums is None:
        return Panel(rated, table, _draw_columns, by_name(term.levels, remark="for one unit of each column"), False)
    if not (bands["exposure"].iloc[:-1] > 0).any():
        places = by_name(term.levels, remark="for one standard deviation of each column")
        return Panel(rated, _times(table, moments.deviation), _draw_columns, places, False)
    # A plain number is a line through its mean: with missing values, the one that filled them. Their band is last.
    bands, stated = bands[bands["exposure"] > 0], table.filter(["effect", "margin"])
    mean = (term.coding.fill if term.has_missing and term.coding.fill is not None else moments.mean)[0]
    has_missing = bool(bands.index[-1] == rated.bands.index[-1])
    numbers = bands["number"].to_numpy()[: len(bands) - has_missing]
    effects = _times(stated.iloc[[0] * len(numbers) + [1] * has_missing], np.append(numbers - mean, [1] * has_missing))
    ends = np.array([rated.sums.extent.low, rated.sums.extent.high])
    places = at_numbers(numbers, [MISSING_LEVEL] * has_missing, ends)._replace(
        remark="the effect is against that of the mean"
    )
    corners = np.insert(ends, 1, np.clip(mean, *ends))
    line = np.vstack((corners, _times(stated.iloc[[0, 0, 0]], corners - mean).to_numpy().T))
    return Panel(rated, bands.assign(**effects.set_axis(bands.index)), _draw_curve, places, True, line)


_PANELS: dict[type, Callable[..., Panel]] = {
    NumberTerm: _number_panel,
    LevelTerm: _level_panel,
    CurveTerm: _curve_panel,
    GridTerm: _pair_panel,
    SurfaceTerm: _pair_panel,
}


def _draw_intervals(ax: Any, panel: Panel, scale: Scale, rating: Rating, first: int = 0) -> None:
    """A line for the band of each place from the `first` on."""
    if rating.level:
        ends = band_as_drawn(panel.table["effect"].to_numpy()[first:], panel.margins[first:], scale, rating)
        ax.vlines(panel.places.middles[first:], *ends, color="C0", alpha=0.5, linewidth=1.5)


def _finish(ax: Any, ylabel: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_ylabel(drawable(ylabel), fontsize=9, parse_math=False)
    ax.tick_params(axis="y", labelsize=8)


def _entitle(ax: Any, panel: Panel, is_relative: bool) -> None:
    """On the common scale a small effect looks flat, so its range is written out."""
    name = panel.rated.term.name
    ax.set_title(
        drawable(name), parse_math=False, fontsize=np.clip(330 / (len(name) or 1), 7, 11), fontweight="bold", loc="left"
    )
    low, high = as_drawn(np.array([panel.effects.min(), panel.effects.max()]), is_relative)
    digits = 3 if not is_relative or high - low > 0.1 else 4
    span = f"{float(f'{low:.{digits}g}'):.10g} to {float(f'{high:.{digits}g}'):.10g}"
    if isinstance(panel.rated.term, NumberTerm) and panel.rated.sums is None and len(panel.effects) == 1:
        span = f"{low:.7g} per unit"
    ax.annotate(span, (1, 1), (0, 6), "axes fraction", "offset points", ha="right", fontsize=8, color="0.35")


def frame_effects(ax: Any, scale: Scale, link: str) -> None:
    ax.axhline(float(link == "log"), color="0.8", linewidth=0.8, zorder=1)
    scale.apply(ax, link == "log")
    _finish(ax, {"log": "relativity", "identity": "effect"}.get(link, f"effect, {link} scale"))


def share_axis(axes: list[Any], places: Places) -> None:
    margin = 0 if places.names else 0.02 * (places.highs[-1] - places.lows[0])
    for ax in axes:
        ax.set_xlim(places.lows[0] - margin, places.highs[-1] + margin)
        ax.set_xticks([])
    places.label(axes[-1].xaxis)
    axes[-1].set_xlabel(places.remark, fontsize=9)


def _draw_exposure(ax: Any, panel: Panel, rating: Rating) -> None:
    exposure, places = panel.table["exposure"].to_numpy(), panel.places
    if places.names and len(exposure) <= _MAX_UNSORTED:
        ax.bar(places.middles, exposure, color="0.75")
    else:
        ax.vlines(places.middles, 0, exposure, color="0.7", linewidth=np.clip(150 / len(exposure), 0.6, 4))
    ax.set_ylim(bottom=0)
    _finish(ax, "rows" if rating.family.response_kind == "survival" else "exposure")


def _draw_columns(ax: Any, panel: Panel, scale: Scale, rating: Rating) -> None:
    ax.plot(panel.places.middles, as_drawn(panel.table["effect"], rating.is_relative), "o")
    _draw_intervals(ax, panel, scale, rating)
    frame_effects(ax, scale, rating.family.link)


def _draw_curve(ax: Any, panel: Panel, scale: Scale, rating: Rating) -> None:
    term, places, effects = panel.rated.term, panel.places, panel.table["effect"].to_numpy()
    count, shown = places.n_in_line, partial(as_drawn, is_relative=rating.is_relative)
    along, in_line = places.middles[:count], places.order[:count]
    line = panel.line if panel.line is not None else (term.knots[in_line], effects[:count], panel.margins[:count])  # type: ignore[attr-defined]
    knots, heights = line[:2]
    # Between many points, since the scale may bend a straight line.
    first, last = (along if panel.line is None else knots)[[0, -1]]
    fine = np.union1d(along, np.linspace(first, last, 100))
    ax.plot(fine, shown(np.interp(fine, knots, heights)), "o" if first == last else "-", color="C0", linewidth=2)
    if rating.level:
        band = band_as_drawn(np.interp(fine, knots, heights), np.interp(fine, knots, line[2]), scale, rating)
        ax.fill_between(fine, *band, **_SHADE)
    _draw_intervals(ax, panel, scale, rating, count if first < last else 0)
    if isinstance(term, CurveTerm):
        corners = np.isin(in_line, term.piece_ends(panel.rated.table["cluster"].to_numpy())) & (along == knots)
        ax.plot(along[corners], shown(heights[corners]), "o", color="C0", markersize=4)
    ax.plot(places.middles[count:], shown(effects[count:]), "s", color="C1", markersize=5)
    frame_effects(ax, scale, rating.family.link)


def _draw_steps(ax: Any, panel: Panel, scale: Scale, rating: Rating) -> None:
    table, places, count = panel.table, panel.places, panel.places.n_in_line
    shown, clusters = as_drawn(table["effect"].to_numpy(), rating.is_relative), pd.factorize(table["cluster"])[0]
    colours = np.where(table["effect"] == 0, "0.55", np.array(COLOURS)[clusters % len(COLOURS)])
    if places.names and not panel.rated.term.is_ordered and len(table) <= _MAX_UNSORTED:
        ax.scatter(places.middles, shown, c=colours, s=30, zorder=3)
        _draw_intervals(ax, panel, scale, rating)
    else:
        if rating.level:
            lower, upper = band_as_drawn(table["effect"].to_numpy(), panel.margins, scale, rating)
            sides = np.column_stack((places.lows, places.highs, places.highs)).ravel()
            ax.fill_between(sides, *(np.outer(end, [1, 1, np.nan]).ravel() for end in (lower, upper)), **_SHADE)
        edges = np.append(places.lows[:count], places.highs[count - 1])
        ax.stairs(shown[:count], edges, baseline=None, color="0.75", linewidth=0.8)
        ax.hlines(shown, places.lows, places.highs, colours, linewidth=2.5, zorder=3, capstyle="projecting")
    frame_effects(ax, scale, rating.family.link)


def _draw_means(ax: Any, panel: Panel, rating: Rating) -> None:
    """The bars are 95% intervals: the fit is within chance of a level if its bar reaches the fitted mean."""
    places, is_joined = panel.places, panel.rated.term.is_ordered or not panel.places.names
    table, is_solid = per_exposure(panel.table), panel.is_solid
    observed, fitted = table["observed"].to_numpy(), table["fitted"].to_numpy()
    below, above = error_bars(rating.family, observed, table["variance"].to_numpy(), table["exposure"].to_numpy())
    size, count = 4 if len(table) <= 30 else 2.5 if len(table) <= 150 else 1.2, places.n_in_line * is_joined
    style = {"color": "0.3", "ecolor": "0.65", "elinewidth": min(size / 4, 1), "markersize": size}
    handles = [ax.errorbar(places.middles, observed, (below, above), fmt="o", **style)]
    if count:
        handles += ax.plot(places.middles[:count], fitted[:count], color="C3", zorder=3, linewidth=1.2)
    # A point of that line would not show if both of its neighbours have no rows.
    is_alone = np.ones(len(fitted), dtype=bool)
    is_alone[:count] = np.convolve(np.pad(~np.isnan(fitted[:count]), 1), [1, 0, 1], "valid")[:count] == 0
    handles += ax.plot(places.middles[is_alone], fitted[is_alone], "_", color="C3", zorder=3, markersize=3 * size)
    bulk = np.array([observed - below, observed + above, observed, fitted])[:, is_solid]
    Scale.of(bulk.ravel(), np.append(observed, fitted), np.median(np.abs(fitted[is_solid]))).apply(ax)
    name = "mean" if rating.success is None else f"share of {rating.success[:12]}"
    _finish(ax, "events per row" if rating.family.response_kind == "survival" else name)
    placing = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0}
    ax.legend(handles[:2], ["observed, 95% interval", "fitted"], frameon=False, fontsize=8, ncols=2, **placing)


def _side_places(side: Predictor, is_ordered: bool, rating: Rating) -> Places:
    """What its main effect draws apart stands apart here too."""
    main = next((rated.term for rated in rating.terms if rated.term.name == side.name), None)
    if side.knots is not None and isinstance(main, CurveTerm):
        in_line = np.delete(main.knots, list(main.detached))
        is_code = (side.knots < in_line[0]) | (side.knots > in_line[-1])
        if not is_code.all():
            return at_knots(side, np.flatnonzero(is_code).tolist())
    return on_numeric_axis(side, is_ordered) or by_name(side.levels)


def _draw_pair(ax: Any, panel: Panel, scale: Scale, rating: Rating) -> None:
    """A table's first predictor runs across, so that longitude and latitude make a map. Cells without rows are grey."""
    term: Any = panel.rated.term
    sides, is_grid = term.sides, isinstance(term, GridTerm)
    cells = term.cells(panel.table["effect"].to_numpy()) if panel.total is None else panel.total
    cells = np.where(panel.has_rows, cells, np.nan)
    is_clear = panel.has_rows & term.cells(panel.table["effect"].abs().to_numpy() > panel.margins)
    if not is_grid:
        cells, is_clear, sides = cells.T, is_clear.T, sides[::-1]
    if sides:
        up, across = (_side_places(side, is_grid, rating) for side in sides)
    else:
        up, across = (by_name([str(k + 1) for k in range(count)]) for count in cells.shape)
    ax.set_facecolor("0.85")
    bar = _draw_map(
        ax, cells[np.ix_(up.order, across.order)], up, across, max(-scale.low, scale.high), rating.is_relative
    )
    if rating.level:
        rows, columns = np.nonzero(is_clear[np.ix_(up.order, across.order)])
        middles = [(places.lows + places.highs)[k] / 2 for places, k in ((across, columns), (up, rows))]
        ax.plot(*middles, scalex=False, scaley=False, **_DOT)
    shown = "relativity" if rating.is_relative else "effect"
    bar.set_label(shown if panel.total is None else f"total {shown}, with the main effects", fontsize=9)
    for axis, side in zip((ax.yaxis, ax.xaxis), sides, strict=False):
        axis.set_label_text(drawable(side.name), parse_math=False, fontsize=9)


def _draw_map(ax: Any, effects: Floats, up: Places, across: Places, reach: float, is_relative: bool) -> Any:
    """It returns the colour bar."""
    from matplotlib.colors import LogNorm, Normalize

    limits = as_drawn(np.array([-reach, reach]), is_relative)
    norm, cells = (LogNorm if is_relative else Normalize)(*limits), np.ma.masked_invalid(as_drawn(effects, is_relative))
    image = ax.pcolorfast(across.edges, up.edges, cells, cmap="RdBu_r", norm=norm)
    extend = "both" if (np.abs(effects) > reach).any() else "neither"
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    ticks = round_ticks(-reach, reach, is_relative)
    bar.set_ticks(ticks, labels=[f"{value + 0.0:.10g}" for value in ticks], fontsize=8)
    bar.minorticks_off()
    up.label(ax.yaxis)
    across.label(ax.xaxis)
    return bar
