"""The plot of a `glmsmurf` fit's effects, with a panel for each predictor."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa.smurf._estimate import Estimate
from lqa.smurf._plots import COLOURS
from lqa.smurf._terms.base import Term
from lqa.smurf._terms.grid import Grid

_MAX_TICKS = 12
# Unordered levels are sorted by their effect once there are more than their names could be read for.
_MAX_UNSORTED = 30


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
    ax.set_xlim(-0.5, len(table) - 0.5)
    _name_levels(ax.xaxis, list(table["level"]))
    _finish(ax, f"{'relativity' if is_relative else 'effect'} for each unit")
    return ax


def _draw_levels(axes: list[Any], term: Term, table: pd.DataFrame, is_relative: bool) -> Any:
    effect_ax, fit_ax, exposure_ax = axes
    for ax in axes[:2]:
        ax.sharex(exposure_ax)
        ax.tick_params(bottom=False, labelbottom=False)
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
    effect_ax.axhline(float(is_relative), color="0.85", linewidth=0.8, zorder=0)
    if term.is_in_line or is_sorted:
        effect_ax.stairs(table["shown"], edges, baseline=None, color="0.75", linewidth=0.8)
        effect_ax.hlines(table["shown"], edges[:-1], edges[1:], colours, linewidth=2.5)
    else:
        effect_ax.scatter(places, table["shown"], c=colours, s=30)
    exposure = table["exposure"].where(table["exposure"] > 0)
    observed, fitted = (table[name].to_numpy() / exposure.to_numpy() for name in ("observed", "fitted"))
    fit_ax.plot(places, observed, "o", color="0.35", markersize=size, label="observed")
    style = {"linewidth": 1.2} if term.is_in_line else {"linestyle": "none", "marker": "_", "markersize": 3 * size}
    fit_ax.plot(places, fitted, color="C3", label="fitted", **style)
    _keep_the_bulk(fit_ax, observed, fitted, table["exposure"].to_numpy())
    fit_ax.ticklabel_format(axis="y", useOffset=False)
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
        places = np.flatnonzero(is_beyond)
        ax.plot(places, np.full(len(places), edge), marker, color="0.6", markersize=3, clip_on=False, in_layout=False)
    ax.set_ylim(low, high)


def _draw_grid(ax: Any, term: Grid, table: pd.DataFrame, is_relative: bool) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    fast, slow = term.shape
    cells = np.pad(table["shown"].to_numpy()[1:].reshape(slow, fast), (1, 0), constant_values=float(is_relative))
    reach = float(np.abs(table["effect"]).max()) or 0.1
    norm = LogNorm(np.exp(-reach), np.exp(reach)) if is_relative else Normalize(-reach, reach)
    bar = ax.figure.colorbar(
        ax.imshow(cells, origin="lower", aspect="auto", cmap="RdBu_r", norm=norm), cax=ax.inset_axes((1.03, 0, 0.04, 1))
    )
    ticks = np.linspace(-reach, reach, 5) if not is_relative else np.exp(np.linspace(-reach, reach, 5))
    bar.set_ticks(ticks, labels=[f"{value:.3g}" for value in ticks], fontsize=8)
    bar.minorticks_off()
    bar.set_label("relativity" if is_relative else "effect", fontsize=9)
    for axis, (name, levels) in zip((ax.yaxis, ax.xaxis), term.sides, strict=False):
        _name_levels(axis, list(levels))
        axis.set_label_text(name, parse_math=False, fontsize=9)
    return ax
