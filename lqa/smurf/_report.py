"""Printing and plotting a `glmsmurf` fit."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._report import plots
from lqa._report.calls import wrapped
from lqa._report.numbers import dropped_rows, flag, number, quantiles, table
from lqa._report.printing import fit_heading

# matplotlib's default colours without its grey, which marks zeros.
_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_MARKERS = "o^Dv"


def fit_text(fit: Any) -> str:
    return "\n".join(
        [
            *fit_heading(fit),
            f"Null Deviance:\t    {number(fit.null_deviance, 5)} ",
            f"Residual Deviance: {number(fit.deviance, 5)} \tAIC: {number(fit.aic, 5)}",
            *_lambda_lines(fit),
        ]
    )


def _lambda_lines(fit: Any) -> list[str]:
    extras = "".join(
        f", {name} = {number(getattr(fit, name))}" for name in ("lambda1", "lambda2") if getattr(fit, name)
    )
    lines = [
        f"lambda = {number(fit.lambda_)}{f' (chosen by {fit.lambda_method})' if fit.lambda_method else ''}{extras}"
    ]
    grid = fit.lambda_vector
    if grid is not None and np.ptp(grid) > 0 and fit.lambda_ in (grid.min(), grid.max()):
        lines.append("Note: lambda is at the edge of its grid; a value beyond it may be better.")
    return lines


def _starred(coefficients: pd.Series) -> list[str]:
    largest = np.abs(coefficients).max()
    decimals = max(4, 3 - int(np.floor(np.log10(largest)))) if largest else 4
    return [
        "*" if not value else f"{value:.{decimals}f}" if round(value, decimals) else f"{value:.1e}"
        for value in coefficients
    ]


def summary_text(fit: Any) -> str:
    twins = {"Estimated": ""} if fit.coefficients_reest is None else {"Estimated": "", "Re-estimated": "_reest"}
    fields = {"Residual deviance": "deviance", "Residual df": "df_residual", "Rank": "rank", "AIC": "aic", "BIC": "bic"}
    fields |= {"GCV": "gcv", "Objective": "obj_fun"}
    statistics = [[number(getattr(fit, field + suffix)) for field in fields.values()] for suffix in twins.values()]
    lines = [
        "",
        "Call:",
        wrapped(fit.call),
        "",
        "Coefficients (* is exactly zero):",
        table(
            list(fit.coefficients.index),
            [(name, _starred(getattr(fit, "coefficients" + suffix))) for name, suffix in twins.items()],
        ),
    ]
    for name, suffix in twins.items():
        lines += ["", f"Deviance Residuals, {name.lower()}:", quantiles(fit.resid(reest=bool(suffix)))]
    lines += [
        "",
        f"Null deviance: {number(fit.null_deviance)}  on {fit.df_null}  degrees of freedom",
        *dropped_rows(*fit._dropped),
        table(list(fields), zip(twins, statistics, strict=True)),
        "",
        *_lambda_lines(fit),
        f"Converged:  {flag(fit.converged)}  after  {fit.iter} iterations",
    ]
    return "\n".join(lines)


def draw_clusters(ax: Any, clusters: pd.DataFrame, ylabel: str) -> Any:
    """`clusters` has a predictor, a cluster and an effect for each column of the model."""
    ax = plots.axes(ax, (9.0, 4.5))
    groups = list(clusters.groupby("predictor", sort=False))
    size, gap = (5.5, 1.5) if len(clusters) <= 150 else (2.5, len(clusters) / 60)
    start, middles = 0.0, []
    for _, own in groups:
        places = start + gap / 2 + np.arange(len(own))
        for cluster in np.unique(own["cluster"]):
            rounds, colour = divmod(cluster - 1, len(_COLOURS))
            style = (
                {"marker": _MARKERS[rounds % 4], "color": _COLOURS[colour]}
                if cluster
                else {"marker": "s", "color": "0.65"}
            )
            is_member = (own["cluster"] == cluster).to_numpy()
            ax.plot(places[is_member], own["effect"].to_numpy()[is_member], linestyle="none", markersize=size, **style)
        if start:
            ax.axvline(start - 0.5, color="0.88", linewidth=0.8, zorder=0)
        middles.append(places.mean())
        start += len(own) + gap
    ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    ax.set_xticks(
        middles, [name for name, _ in groups], rotation=45, ha="right", rotation_mode="anchor", parse_math=False
    )
    ax.set(xlim=(-0.5, max(start, 1) - 0.5), ylabel=ylabel)
    return ax
