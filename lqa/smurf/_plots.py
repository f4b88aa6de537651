"""The plots of a `glmsmurf` fit."""

from typing import Any

import numpy as np

from lqa._report import plots
from lqa.smurf._clusters import by_level
from lqa.smurf._estimate import Estimate
from lqa.smurf._selection import Selection

# matplotlib's default colours without its grey, which marks zeros.
COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_MARKERS = "o^Dv"


def relabel(ax: Any, xlab: str | None, ylab: str | None) -> Any:
    for text, set_label in ((xlab, ax.set_xlabel), (ylab, ax.set_ylabel)):
        if text is not None:
            set_label(text, parse_math=False)
    return ax


def draw_selection(ax: Any, selection: Selection, with_choices: bool, with_errors: bool) -> Any:
    measure, marks = selection.measure, {"minimum": selection.grid[selection.minimum]}
    errors = selection.errors if measure.shape[1] > 1 and with_errors else None
    if errors is not None:
        name = "one standard error" if selection.se_multiplier == 1 else f"{selection.se_multiplier:g} standard errors"
        marks[name] = selection.grid[selection.within_error]
    return plots.draw_loss_curve(
        ax, selection.grid, selection.mean, errors, marks if with_choices else {}, "λ", selection.method
    )


def draw_coefficients(ax: Any, estimate: Estimate, xlab: str | None, ylab: str, is_basic: bool) -> Any:
    ax = plots.axes(ax, (9.0, 4.5))
    ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    if is_basic:
        ax.plot(estimate.model.coefficients, "o", color="0.2", markersize=4)
        return relabel(ax, xlab or "position", ylab)
    clusters = by_level(estimate).query("column >= 0")
    groups = list(clusters.groupby("predictor", sort=False))
    size, gap = (5.5, 1.5) if len(clusters) <= 150 else (2.5, len(clusters) / 60)
    start, middles = 0.0, []
    for _, own in groups:
        places, effects = start + gap / 2 + np.arange(len(own)), estimate.original[own["column"].to_numpy(dtype=int)]
        for cluster in np.unique(own["cluster"]):
            rounds, colour = divmod(cluster - 1, len(COLOURS))
            style = (
                {"marker": _MARKERS[rounds % 4], "color": COLOURS[colour]}
                if cluster
                else {"marker": "s", "color": "0.65"}
            )
            is_member = (own["cluster"] == cluster).to_numpy()
            ax.plot(places[is_member], effects[is_member], linestyle="none", markersize=size, **style)
        if start:
            ax.axvline(start - 0.5, color="0.88", linewidth=0.8, zorder=0)
        middles.append(places.mean())
        start += len(own) + gap
    ax.set_xticks(
        middles, [name for name, _ in groups], rotation=45, ha="right", rotation_mode="anchor", parse_math=False
    )
    ax.set_xlim(-0.5, max(start, 1) - 0.5)
    return relabel(ax, xlab, ylab)
