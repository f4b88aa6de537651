"""Coefficient paths and cross-validation curves. matplotlib is loaded with the first plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.types import Floats

_LABEL_POINTS = 8.5
_LABELS_IN_A_CROWD = 12
PATH_STYLES: dict[str, dict[str, Any]] = {
    "l": {},
    "p": {"linestyle": "none", "marker": "."},
    "b": {"marker": "."},
    "o": {"marker": "."},
    "s": {"drawstyle": "steps-post"},
}


def axes(ax: Any, size: tuple[float, float] = (7.0, 4.5)) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def titled(ax: Any, main: str | None) -> Any:
    """A legend above the axes makes room for the title."""
    if main is not None:
        ax.set_title(main, parse_math=False)
        legend_inside(ax)
    return ax


def legend_inside(ax: Any) -> None:
    if ax.get_legend() is not None:
        ax.legend(loc="best", fontsize=9, edgecolor="none")


def text_legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """Add a legend whose labels stay text, also with dollar signs or a leading underscore."""
    legend = ax.legend(handles, ["label"] * len(labels), frameon=False, fontsize=9, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _spread_out(wanted: Floats, spacing: float) -> Floats:
    """The positions in [0, 1] nearest to the ascending `wanted` ones that are at least `spacing` apart."""
    from scipy.optimize import isotonic_regression

    steps = spacing * np.arange(len(wanted))
    return np.clip(isotonic_regression(wanted - steps).x, spacing / 2, 1 - spacing / 2 - steps[-1]) + steps


def _name_curves(ax: Any, names: Sequence[str], ends: Floats, colours: Sequence[Any]) -> None:
    """Name the curves beside the right edge; if they do not all fit, those that end farthest from 0."""
    height_in_points = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    spacing = 1.45 * _LABEL_POINTS / height_in_points
    shown = np.argsort(-np.abs(ends), kind="stable")[: max(1, int(1 / spacing))]
    if len(shown) < len(ends):
        shown = shown[: np.clip(np.count_nonzero(ends), 1, _LABELS_IN_A_CROWD)]
    shown = shown[np.argsort(ends[shown], kind="stable")]
    low, high = ax.get_ylim()
    for curve, height in zip(shown, _spread_out((ends[shown] - low) / (high - low), spacing), strict=True):
        leader = {"arrowstyle": "-", "color": colours[curve], "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (1, ends[curve]), (1.025, height), ("axes fraction", "data"), "axes fraction", leader)
        style = {"color": colours[curve], "fontsize": _LABEL_POINTS, "va": "center", "parse_math": False}
        ax.text(1.03, height, names[curve], transform=ax.transAxes, **style)


def draw_path(
    ax: Any,
    lambdas: Floats,
    slopes: Floats,
    names: Sequence[str],
    standardized: bool,
    sizes: Floats | None = None,
    style: dict[str, Any] = PATH_STYLES["l"],
    unpenalized: Floats | None = None,
) -> Any:
    """Draw each fit's slopes against its λ, or else its entry of `sizes`. The strongest penalty is on the left."""
    ax, order = axes(ax), np.argsort(-lambdas)
    position = (lambdas if sizes is None else sizes)[order]
    slopes = slopes[order]
    drawn = np.flatnonzero(np.nan_to_num(slopes).any(axis=0)) if slopes.shape[1] > 100 else np.arange(slopes.shape[1])
    lines = ax.plot(position, slopes[:, drawn], linewidth=1.4, **style)
    colours = [line.get_color() for line in lines]
    ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    ends = np.nan_to_num(slopes[-1, drawn])
    if sizes is None:
        _log_axis(ax, position)
        ax.margins(x=0)
        ax.invert_xaxis()
    elif unpenalized is not None:
        ends = unpenalized[drawn]
        ax.scatter(np.full(len(ends), 1.03), ends, c=colours, marker="D", s=14, label="maximum likelihood")
        ax.set_xlim(right=1.045)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=_LABEL_POINTS, borderaxespad=0)
    else:
        ax.set_xlim(right=1)
    ax.set_xlabel("λ" if sizes is None else "Σ|β| / max Σ|β|")
    ax.set_ylabel("standardized coefficient" if standardized else "coefficient")
    if len(drawn):
        _name_curves(ax, [names[curve] for curve in drawn.tolist()], ends, colours)
    return ax


def _log_axis(ax: Any, values: Floats) -> None:
    if values.min() > 0:
        ax.set_xscale("log")
    elif values.max() > 0:
        ax.set_xscale("symlog", linthresh=values[values > 0].min())


def draw_loss_curve(
    ax: Any, values: Floats, mean: Floats, error: Floats | None, marks: dict[str, float], xlabel: str, ylabel: str
) -> Any:
    """The first of the `marks` is dashed, and the second dotted."""
    ax, order = axes(ax), np.argsort(values)
    errors = None if error is None else error[order]
    ax.errorbar(values[order], mean[order], errors, fmt="o-", markersize=3.5, linewidth=1, ecolor="0.65", capsize=2)
    for (name, value), style in zip(marks.items(), ("--", ":", "-."), strict=False):
        ax.axvline(value, color="0.25", linestyle=style, linewidth=1, label=f"{name}: {value:.4g}")
    _log_axis(ax, values)
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel, parse_math=False)
    if marks:
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, fontsize=9)
    return ax


def draw_loss_map(
    ax: Any, values: Sequence[Floats], mean: Floats, best: Sequence[int], names: Sequence[str], label: str
) -> Any:
    """`mean` is over the first two parameters; the best cell gets a star."""
    ax = axes(ax)
    across, up = (np.argsort(axis) for axis in values[:2])
    image = ax.imshow(mean[np.ix_(across, up)].T, origin="lower", aspect="auto", cmap="viridis_r")
    ax.figure.colorbar(image, ax=ax).set_label(label, parse_math=False)
    for axis, order, set_ticks in zip(values, (across, up), (ax.set_xticks, ax.set_yticks), strict=False):
        ticks = np.arange(0, len(order), -(-len(order) // 8))
        set_ticks(ticks, [f"{value:.3g}" for value in axis[order[ticks]]])
    ax.plot(
        np.argsort(across)[best[0]], np.argsort(up)[best[1]], "*", color="white", markeredgecolor="black", markersize=15
    )
    ax.set(xlabel=names[0], ylabel=names[1])
    if len(values) > 2:
        ax.set_title(f"at the best {names[2]} = {values[2][best[2]]:.4g}")
    return ax
