"""Calibration by decile, and the double lift chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._assessment.scoring import Means, ranks_of
from lqa._core.types import Floats, Ints
from lqa._families.noise import error_bars
from lqa._report.plots import text_legend

_GROUPS = 10
_MARKERS = "osD^v"


def _deciles(ranks: Ints, exposure: Floats) -> Ints:
    """Each row's decile of exposure, in the order of the ranks. Tied rows stay together, so there may be fewer."""
    shares = np.bincount(ranks, exposure) / exposure.sum()
    middles = np.cumsum(shares) - shares / 2
    return np.unique(np.minimum(_GROUPS * middles, _GROUPS - 1).astype(int), return_inverse=True)[1][ranks]


def draw_assessment(scoring: Means, pair: Sequence[Any]) -> Any:
    """The figure has a row of panels for each class."""
    import matplotlib.pyplot as plt

    classes, across = scoring.held_out.classes or ("",), 1 + bool(pair)
    size = (5.8 * across, 4.6 * len(classes))
    figure, panels = plt.subplots(len(classes), across, figsize=size, layout="constrained", squeeze=False)
    for line, (row, name) in enumerate(zip(panels, classes, strict=True)):
        _draw_calibration(row[0], scoring, line)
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
    handles, predictions = [], scoring.held_out.predictions
    for name, prediction in predictions.items():
        groups = _deciles(scoring.ranks(prediction, line), scoring.held_out.exposure)
        actual, margins = _actual(scoring, groups, line, scoring.variances(prediction)[line])
        expected = _rates(scoring, groups, scoring.expected(prediction)[line])
        handles.append(ax.errorbar(expected, actual, margins, linewidth=1, elinewidth=0.7, **_style(scoring, name)))
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    handles += ax.plot(limits, limits, "--", color="0.6", linewidth=0.9, zorder=0)
    ax.set(
        xlim=limits, ylim=limits, xlabel=f"expected ({scoring.denominators[1]})", ylabel="actual, with its 95% interval"
    )
    text_legend(ax, handles, [*map(str, predictions), "actual = expected"], loc="upper left")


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
