"""Calibration by decile, and the double lift chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._assessment.calibration import smooth_curve
from lqa._assessment.figures import Figures
from lqa._assessment.horizon import Horizon
from lqa._assessment.ranking import ranks_of, shares_below
from lqa._assessment.scoring import Means
from lqa._core.types import Floats, Ints
from lqa._families.constructors import as_family
from lqa._families.noise import error_bars
from lqa._report.plots import text_legend

_GROUPS = 10
_TAIL, _POINTS = 0.01, 50  # of a smooth curve
_MARKERS = "osD^v"


def _deciles(ranks: Ints, exposure: Floats) -> Ints:
    """Each row's decile of exposure, in the order of the ranks. Tied rows stay together, so there may be fewer."""
    middles = shares_below(ranks, exposure)
    return np.unique(np.minimum(_GROUPS * middles, _GROUPS - 1).astype(int), return_inverse=True)[1][ranks]


def draw_assessment(figures: Figures, pair: Sequence[Any]) -> Any:
    """The figure has a row of panels for each class."""
    import matplotlib.pyplot as plt

    scoring, horizon = figures.scoring, figures.horizon if figures.scoring.held_out.risks else None
    classes, across = scoring.held_out.classes or ("",), 1 + bool(pair)
    size = (5.8 * across, 4.6 * len(classes))
    figure, panels = plt.subplots(len(classes), across, figsize=size, layout="constrained", squeeze=False)
    for line, (row, name) in enumerate(zip(panels, classes, strict=True)):
        if horizon is None:
            _draw_calibration(row[0], scoring, line)
        else:
            _draw_risks(row[0], scoring, horizon)
        if pair:
            _draw_double_lift(row[1], scoring, line, pair)
        for ax, title in zip(row, ("Calibration by decile", "Double lift"), strict=False):
            ax.set_title(f"{title}: class {name}" if name else title, loc="left", fontweight="bold", parse_math=False)
            ax.spines[["top", "right"]].set_visible(False)
    return figure


def _style(scoring: Means, name: Any) -> dict[str, Any]:
    position = list(scoring.held_out.predictions).index(name)
    return {"color": f"C{position % 10}", "marker": _MARKERS[position % len(_MARKERS)], "markersize": 4}


def _rates(scoring: Means, groups: Ints, values: Floats) -> Floats:
    return np.bincount(groups, values) / np.bincount(groups, scoring.denominators[0])


def _actual(scoring: Means, groups: Ints, line: int, variances: Floats) -> tuple[Floats, Floats]:
    """Each group's rate, and how far its 95% interval reaches below and above."""
    actual = _rates(scoring, groups, scoring.actual[line])
    totals = (np.bincount(groups, values) for values in (variances, scoring.denominators[0]))
    return actual, error_bars(scoring.family, actual, *totals)


def _draw_calibration(ax: Any, scoring: Means, line: int) -> None:
    handles, rows = {}, scoring.rows
    has_curve = scoring.family.is_binomial and scoring.exposure_is_weight
    for name, prediction in scoring.held_out.predictions.items():
        groups = _deciles(scoring.ranks(prediction, line), scoring.held_out.exposure)
        expected, style = _rates(scoring, groups, scoring.expected(prediction)[line]), _style(scoring, name)
        # Where the model is far off, its variance would be too small for the actual.
        growth = scoring.family.variance(_rates(scoring, groups, scoring.actual[line])) / scoring.family.variance(
            expected
        )
        variances = scoring.variances(prediction)[line] * np.where(np.isfinite(growth), growth, 1).clip(1)[groups]
        actual, margins = _actual(scoring, groups, line, variances)
        handles[name] = ax.errorbar(expected, actual, margins, linewidth=1 - has_curve, elinewidth=0.7, **style)
        if has_curve:
            _draw_smooth(ax, prediction, rows.y, rows.w, style["color"])
    _finish_calibration(ax, handles, f"expected ({scoring.denominators[1]})", has_curve)


def _draw_risks(ax: Any, scoring: Means, horizon: Horizon) -> None:
    handles, weights, is_known = {}, scoring.rows.w, horizon.weights > 0
    for name, risks in scoring.held_out.risks.items():
        groups, style = _deciles(ranks_of(risks), weights), _style(scoring, name)
        sizes = np.bincount(groups, weights)
        actual, expected, variances = horizon.totals(groups, len(sizes), risks)
        margins = error_bars(as_family("binomial"), actual / sizes, variances, sizes)
        handles[name] = ax.errorbar(expected / sizes, actual / sizes, margins, linewidth=0, elinewidth=0.7, **style)
        _draw_smooth(ax, risks[is_known], horizon.is_event[is_known], horizon.weights[is_known], style["color"])
    _finish_calibration(ax, handles, f"expected risk of an event by the time {horizon.time:g}", has_curve=True)


def _draw_smooth(ax: Any, predicted: Floats, observed: Any, weights: Floats, colour: str) -> None:
    """The curve leaves out the most extreme predictions, where it would rest on next to nothing."""
    at = np.linspace(np.quantile(predicted, _TAIL), np.quantile(predicted, 1 - _TAIL), _POINTS)
    ax.plot(at, smooth_curve(predicted, observed, weights, at).clip(0, 1), color=colour, linewidth=1.4)


def _finish_calibration(ax: Any, by_name: dict[Any, Any], xlabel: str, has_curve: bool) -> None:
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    handles = [*by_name.values(), *ax.plot(limits, limits, "--", color="0.6", linewidth=0.9, zorder=0)]
    labels = [*map(str, by_name), "actual = expected"]
    if has_curve:
        handles, labels = [*handles, *ax.plot([], [], color="0.3", linewidth=1.4)], [*labels, "smooth curve"]
    ax.set(xlim=limits, ylim=limits, xlabel=xlabel, ylabel="actual, with its 95% interval")
    text_legend(ax, handles, labels, loc="upper left")


def _draw_double_lift(ax: Any, scoring: Means, line: int, pair: Sequence[Any]) -> None:
    """The rows are sorted by how far the models disagree. The better one stays nearer to the actual."""
    predictions = [scoring.held_out.predictions[name] for name in pair]
    first, second = (scoring.rates(prediction)[line] for prediction in predictions)
    is_ratio = min(first.min(), second.min()) > 0
    disagreement = np.nan_to_num(second / first, nan=1.0) if is_ratio else np.nan_to_num(second - first)
    groups = _deciles(ranks_of(disagreement), scoring.held_out.exposure)
    places = np.arange(groups.max() + 1)
    variances = np.mean([scoring.variances(prediction)[line] for prediction in predictions], axis=0)
    handles = [ax.errorbar(places, *_actual(scoring, groups, line, variances), fmt="o", color="0.2", elinewidth=0.7)]
    for name, prediction in zip(pair, predictions, strict=True):
        handles += ax.plot(places, _rates(scoring, groups, scoring.expected(prediction)[line]), **_style(scoring, name))
    medians = [np.median(disagreement[groups == place]) for place in places]
    slant = {} if is_ratio else {"rotation": 45, "ha": "right"}
    ax.set_xticks(places, [f"{median:.2f}" if is_ratio else f"{median:.3g}" for median in medians], **slant)
    ax.set_xlabel(f"{pair[1]} {'/' if is_ratio else '−'} {pair[0]}, the median of each decile", parse_math=False)
    ax.set_ylabel(scoring.denominators[1])
    ax.set_ylim(top=ax.get_ylim()[1] + 0.2 * np.ptp(ax.get_ylim()))  # for the legend
    text_legend(ax, handles, ["actual, with its 95% interval", *map(str, pair)], loc="upper left")
