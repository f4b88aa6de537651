"""Who pays more and who less when one model's prices take the place of another's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._assessment.scoring import Means
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._report.plots import text_legend

_EDGES = np.array([-0.3, -0.2, -0.1, -0.05, -0.02, 0.02, 0.05, 0.1, 0.2, 0.3])
# A rise of 5% for all must fall into one band, whatever the round-off, even that of float32.
_DECIMALS = 6


def _edges_of(bins: Any) -> Floats:
    edges = _EDGES if bins is None else as_vector(bins, "bins", finite=False)
    if np.isscalar(bins) or np.isnan(edges).any() or not (edges[1:] > edges[:-1]).all():
        raise ValueError("bins must be a list of increasing changes, like [-0.1, 0, 0.1] for -10%, 0 and +10%.")
    edges = edges[np.isfinite(edges)]
    if edges.any() and np.abs(edges[edges != 0]).min() >= 2:
        warn(f"bins has the change {edges[edges != 0][-1]:+.0%}. Write shares, with 0.1 for 10%.", DataWarning)
    return edges


def _labels(edges: Floats) -> list[str]:
    names = [f"{100 * edge:+.10g}%" if edge else "0%" for edge in edges]
    inner = (f"{low} to {high}" for low, high in zip(names, names[1:], strict=False))
    return [f"up to {names[0]}", *inner, f"above {names[-1]}"] if names else ["any"]


def dislocation_table(scoring: Means, pair: Sequence[Any], bins: Any) -> pd.DataFrame:
    held_out, edges = scoring.held_out, _edges_of(bins)
    if held_out.family.response_kind != "number":
        raise ValueError(f"dislocation compares prices, and a {held_out.family.name} model has none. Use plot().")
    old, new = (scoring.expected(held_out.predictions[name])[0] for name in pair)
    if (is_wrong := (old <= 0) & ((old != 0) | (new != 0))).any():
        raise ValueError(
            f"A change is a share of the price of {pair[0]!r}, which is 0 or less in {is_wrong.sum()} rows. Drop those "
            "rows, or name the other model first."
        )
    bands = np.searchsorted(edges, np.divide(new - old, old, out=np.zeros(len(old)), where=old > 0).round(_DECIMALS))
    policies, exposure, actual, old, new = (
        np.bincount(bands, values, len(edges) + 1) for values in (None, held_out.exposure, scoring.actual[0], old, new)
    )
    premiums = dict(zip(pair, (old, new), strict=True))
    with np.errstate(all="ignore"):
        columns = {
            **{"band": _labels(edges), "policies": policies, "exposure": exposure, "actual": actual},
            **{f"premium_{name}": premium for name, premium in premiums.items()},
            "change": new / old - 1,
            **{f"loss_ratio_{name}": actual / premium for name, premium in premiums.items()},
        }
    return pd.DataFrame(columns)[policies > 0].reset_index(drop=True)


def draw_dislocation(table: pd.DataFrame, pair: Sequence[Any]) -> Any:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import PercentFormatter

    figure, (top, bottom) = plt.subplots(2, figsize=(8.0, 6.4), sharex=True, layout="constrained")
    places, shares = np.arange(len(table)), table["policies"] / table["policies"].sum()
    colours = np.select([table["change"] < -0.02, table["change"] > 0.02], ["#7FB1D3", "#E39A87"], "0.75")
    top.bar_label(top.bar(places, shares, color=colours), [f"{count:,}" for count in table["policies"]], fontsize=8)
    top.set(ylabel="share of the policies", xlim=(-1, len(table)), ymargin=0.1)
    change = table[f"premium_{pair[1]}"].sum() / table[f"premium_{pair[0]}"].sum() - 1
    top.set_title(f"Dislocation: {change:+.1%} in all", loc="left", fontweight="bold")
    bottom.axhline(1, color="0.8", linewidth=0.8)
    styles = {"marker": "o", "color": "0.45"}, {"marker": "s", "color": "C2"}
    handles = [
        bottom.plot(places, table[f"loss_ratio_{name}"], markersize=4, **style)[0]
        for name, style in zip(pair, styles, strict=True)
    ]
    text_legend(bottom, handles, [str(name) for name in pair], loc="best")
    bottom.set_ylabel("loss ratio: actual over premium")
    bottom.set_xticks(places, table["band"], rotation=35, ha="right", rotation_mode="anchor")
    bottom.set_xlabel(f"change in price from {pair[0]} to {pair[1]}", parse_math=False)
    for ax in (top, bottom):
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.spines[["top", "right"]].set_visible(False)
    return figure
