"""The plots of a `glmsmurf` fit."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._report import plots
from lqa._selection.folds import standard_errors
from lqa.smurf._clusters import by_level, level_totals
from lqa.smurf._estimate import Estimate
from lqa.smurf._selection import Selection
from lqa.smurf._terms import Term

# matplotlib's default colours without its grey, which marks zeros.
_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_MARKERS = "o^Dv"
_MAX_TICKS = 12
# Unordered levels are sorted by their effect once there are more than their names could be read for.
_MAX_UNSORTED = 30


def relabel(ax: Any, xlab: str | None, ylab: str | None) -> Any:
    for text, set_label in ((xlab, ax.set_xlabel), (ylab, ax.set_ylabel)):
        if text is not None:
            set_label(text, parse_math=False)
    return ax


def draw_selection(ax: Any, selection: Selection, with_choices: bool, with_errors: bool) -> Any:
    measure, marks = selection.measure, {"minimum": selection.grid[selection.minimum]}
    errors = standard_errors(measure) if measure.shape[1] > 1 and with_errors else None
    if errors is not None:
        name = "one standard error" if selection.se_multiplier == 1 else f"{selection.se_multiplier:g} standard errors"
        marks[name] = selection.grid[selection.within_error]
    return plots.draw_loss_curve(
        ax, selection.grid, measure.mean(axis=1), errors, marks if with_choices else {}, "λ", selection.method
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
            rounds, colour = divmod(cluster - 1, len(_COLOURS))
            style = (
                {"marker": _MARKERS[rounds % 4], "color": _COLOURS[colour]}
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


def draw_effects(estimate: Estimate, exposure: Floats) -> Any:
    import matplotlib.pyplot as plt

    terms, tables = [term for term in estimate.problem.terms if term.size], level_totals(estimate, exposure)
    if not terms:
        raise ValueError("The model has no predictor, so there is no effect to draw.")
    across = min(len(terms), 2 if len(terms) == 4 else 3)
    down = -(-len(terms) // across)
    figure = plt.figure(figsize=(4.8 * across, 4.6 * down), layout="constrained")
    is_relative = estimate.problem.family.link == "log"
    for term, part, panel in zip(
        terms,
        (p for p in estimate.problem.data.x.parts if p.width),
        figure.subfigures(down, across, squeeze=False).ravel(),
        strict=False,
    ):
        table = tables[term.name]
        table = table.assign(shown=np.exp(table["effect"]) if is_relative else table["effect"])
        if term.grid and part.codes is not None:
            ax = _draw_grid(panel, term, table, is_relative)
        elif part.codes is None:
            ax = _draw_slopes(panel, table, is_relative)
        else:
            ax = _draw_levels(panel, term, table, is_relative)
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


def _draw_slopes(panel: Any, table: pd.DataFrame, is_relative: bool) -> Any:
    ax = panel.subplots()
    ax.axhline(float(is_relative), color="0.75", linewidth=0.8, zorder=0)
    ax.plot(table["shown"].to_numpy(), "o")
    ax.set_xlim(-0.5, len(table) - 0.5)
    _name_levels(ax.xaxis, list(table["level"]))
    _finish(ax, f"{'relativity' if is_relative else 'effect'} for each unit")
    return ax


def _draw_levels(panel: Any, term: Term, table: pd.DataFrame, is_relative: bool) -> Any:
    effect_ax, fit_ax, exposure_ax = panel.subplots(3, sharex=True, height_ratios=(4, 3, 1.3))
    is_sorted = term.pen != "flasso" and len(table) > _MAX_UNSORTED
    if is_sorted:
        table = table.sort_values("effect", kind="stable")
        exposure_ax.set_xlabel(f"{len(table)} levels, sorted by effect", fontsize=9)
    places, edges, size = (
        np.arange(len(table)),
        np.arange(len(table) + 1) - 0.5,
        5 if len(table) <= 30 else 2.5 if len(table) <= 150 else 1.2,
    )
    colours = np.where(
        table["effect"] == 0, "0.55", np.array(_COLOURS)[pd.factorize(table["cluster"])[0] % len(_COLOURS)]
    )
    effect_ax.axhline(float(is_relative), color="0.85", linewidth=0.8, zorder=0)
    if term.pen == "flasso" or is_sorted:
        effect_ax.stairs(table["shown"], edges, baseline=None, color="0.75", linewidth=0.8)
        effect_ax.hlines(table["shown"], edges[:-1], edges[1:], colours, linewidth=2.5)
    else:
        effect_ax.scatter(places, table["shown"], c=colours, s=30)
    exposure = table["exposure"].where(table["exposure"] > 0)
    observed, fitted = (table[name].to_numpy() / exposure.to_numpy() for name in ("observed", "fitted"))
    fit_ax.plot(places, observed, "o", color="0.35", markersize=size, label="observed")
    style = {"linewidth": 1.2} if term.pen == "flasso" else {"linestyle": "none", "marker": "_", "markersize": 3 * size}
    fit_ax.plot(places, fitted, color="C3", label="fitted", **style)
    _keep_the_bulk(fit_ax, observed, fitted, table["exposure"].to_numpy())
    fit_ax.legend(
        frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, borderpad=0
    )
    if len(table) <= _MAX_UNSORTED:
        exposure_ax.bar(places, table["exposure"], color="0.75")
    else:
        exposure_ax.stairs(table["exposure"], edges, fill=True, color="0.7")
    exposure_ax.set_xlim(edges[0], edges[-1])
    _name_levels(exposure_ax.xaxis, list(table["level"]))
    for ax, label in (
        (effect_ax, "relativity" if is_relative else "effect"),
        (fit_ax, "mean"),
        (exposure_ax, "exposure"),
    ):
        _finish(ax, label)
    return effect_ax


def _keep_the_bulk(ax: Any, observed: Floats, fitted: Floats, exposure: Floats) -> None:
    """A level with hardly any exposure must not set the scale. Beyond it, it is marked at the edge."""
    is_solid = exposure >= 0.1 * exposure.mean()
    if is_solid.all() or not np.isfinite(observed[is_solid]).all():
        return
    values = np.concatenate((observed[is_solid], fitted[is_solid]))
    margin = 0.25 * np.ptp(values) or 1.0
    low, high = max(values.min() - margin, ax.get_ylim()[0]), min(values.max() + margin, ax.get_ylim()[1])
    for edge, marker, is_beyond in ((low, "v", observed < low), (high, "^", observed > high)):
        ax.plot(
            np.flatnonzero(is_beyond), np.full(is_beyond.sum(), edge), marker, color="0.6", markersize=3, clip_on=False
        )
    ax.set_ylim(low, high)


def _draw_grid(panel: Any, term: Term, table: pd.DataFrame, is_relative: bool) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    ax, (fast, slow) = panel.subplots(), term.grid
    cells = np.pad(table["shown"].to_numpy()[1:].reshape(slow, fast), (1, 0), constant_values=float(is_relative))
    reach = float(np.abs(table["effect"]).max()) or 0.1
    norm = LogNorm(np.exp(-reach), np.exp(reach)) if is_relative else Normalize(-reach, reach)
    bar = panel.colorbar(ax.imshow(cells, origin="lower", aspect="auto", cmap="RdBu_r", norm=norm), ax=ax)
    ticks = np.linspace(-reach, reach, 5) if not is_relative else np.exp(np.linspace(-reach, reach, 5))
    bar.set_ticks(ticks, labels=[f"{value:.3g}" for value in ticks], fontsize=8)
    bar.minorticks_off()
    bar.set_label("relativity" if is_relative else "effect", fontsize=9)
    for axis, (name, levels) in zip((ax.yaxis, ax.xaxis), term.sides, strict=False):
        _name_levels(axis, list(levels))
        axis.set_label_text(name, parse_math=False, fontsize=9)
    return ax
