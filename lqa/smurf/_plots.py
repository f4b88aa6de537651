"""The plots of a `glmsmurf` fit."""

from typing import Any

import numpy as np

from lqa._export.rating.effects import COLOURS
from lqa._methods.problem import Problem
from lqa._model.model import Model
from lqa._report import plots
from lqa.smurf._estimate import by_level
from lqa.smurf._selection import Selection

_MARKERS = "o^Dv"
_SIZE_TICKS = 17
# In inches: the least and the most width of a figure, and what a predictor's name and a coefficient take of it.
_NARROWEST, _WIDEST, _NAME_WIDTH, _POINT_WIDTH = 9.0, 40.0, 0.16, 0.04


def relabel(ax: Any, xlab: str | None, ylab: str | None) -> Any:
    for text, set_label in ((xlab, ax.set_xlabel), (ylab, ax.set_ylabel)):
        if text is not None:
            set_label(text, parse_math=False)
    return ax


def draw_selection(ax: Any, selection: Selection, with_choices: bool, with_errors: bool) -> Any:
    """As in R, the chosen λ is dashed, and what led to it is dotted."""
    errors = selection.errors if selection.measure.shape[1] > 1 and with_errors else None
    rule = "one standard error" if selection.se_multiplier == 1 else f"{selection.se_multiplier:g} standard errors"
    chosen, other = (rule, "minimum") if selection.method.startswith("cv1se") else ("minimum", rule)
    marks = {chosen: selection.chosen}
    if errors is not None:
        marks[other] = selection.grid[selection.minimum if other == "minimum" else selection.within_error]
    ax = plots.draw_loss_curve(
        ax, selection.grid, selection.mean, errors, marks if with_choices else {}, "λ", selection.method
    )
    if errors is not None:
        limit = selection.mean[selection.minimum] + selection.se_multiplier * errors[selection.minimum]
        ax.axhline(limit, color="0.25", linestyle=":", linewidth=1)
    return ax


def draw_sizes(ax: Any, selection: Selection) -> None:
    """Write the sizes of the models along the top, within the limits that the axis has."""
    (low, high), grid = sorted(ax.get_xlim()), selection.grid
    candidates = np.flatnonzero((grid >= low) & (grid <= high) & ~np.isnan(selection.sizes).all(axis=1))
    *places, left, right, chosen = ax.xaxis.get_transform().transform(np.array([*grid, low, high, selection.chosen]))
    shown: list[int] = []
    # The chosen λ first, and then each that has room.
    for k in sorted(candidates.tolist(), key=lambda k: abs(places[k] - chosen)):
        if all(abs(places[k] - places[other]) >= (right - left) / _SIZE_TICKS for other in shown):
            shown.append(k)
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)  # a multiplier would stand where the sizes do
    top = ax.secondary_xaxis("top")
    top.set_xticks(grid[shown], [f"{np.nanmedian(selection.sizes[k]):.0f}" for k in shown])
    top.set_xticks([], minor=True)
    in_folds = ", the median over the folds" * (selection.sizes.shape[1] > 1)
    top.set_xlabel(f"distinct non-zero coefficients{in_folds}")
    if ax.figure.get_layout_engine() is None:  # nothing would make room above that label
        plots.legend_inside(ax)
    elif (legend := ax.get_legend()) is not None:
        from matplotlib.transforms import offset_copy

        legend.set_bbox_to_anchor((0, 1), offset_copy(ax.transAxes, ax.figure, y=34, units="points"))


def draw_coefficients(ax: Any, problem: Problem, model: Model, xlab: str | None, ylab: str, is_basic: bool) -> Any:
    clusters = by_level(problem, model).query("column >= 0")
    groups = list(clusters.groupby("predictor", sort=False))
    # Each predictor has room for its name, and one with hundreds of levels does not take it all.
    rooms = np.array([_NAME_WIDTH + _POINT_WIDTH * min(len(levels) - 1, 100) for _, levels in groups])
    is_crowded = rooms.sum() > _NARROWEST - 1 and not is_basic
    ax = plots.axes(ax, (min(rooms.sum() + 1, _WIDEST), 6.0) if is_crowded else (_NARROWEST, 4.5))
    ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    if is_basic:
        ax.plot(model.coefficients, "o", color="0.2", markersize=4)
        return relabel(ax, xlab or "position", ylab)
    size = 5.5 if len(clusters) <= 100 else 3.5 if len(clusters) <= 500 else 2.5
    edges = np.cumsum([0, *rooms])
    for (_, levels), start, stop in zip(groups, edges, edges[1:], strict=False):
        places = np.linspace(start + _NAME_WIDTH / 2, stop - _NAME_WIDTH / 2, len(levels))
        effects = model.coefficients[levels["column"].to_numpy(dtype=int)]
        for cluster in np.unique(levels["cluster"]):
            rounds, colour = divmod(cluster - 1, len(COLOURS))
            marker, shade = (_MARKERS[rounds % 4], COLOURS[colour]) if cluster else ("s", "0.65")
            is_member = (levels["cluster"] == cluster).to_numpy()
            ax.plot(
                places[is_member], effects[is_member], linestyle="none", markersize=size, marker=marker, color=shade
            )
        if start:
            ax.axvline(start, color="0.88", linewidth=0.8, zorder=0)
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    points_for_a_name = 72 * _NAME_WIDTH * inches / (edges[-1] or 1)
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if points_for_a_name > 15 else {"rotation": 90}
    fontsize = min(points_for_a_name, 10 if points_for_a_name > 15 else 9)
    ax.set_xticks(
        (edges[1:] + edges[:-1]) / 2, [name for name, _ in groups], parse_math=False, fontsize=fontsize, **slant
    )
    ax.set_xlim(0, edges[-1] or 1)
    return relabel(ax, xlab, ylab)
