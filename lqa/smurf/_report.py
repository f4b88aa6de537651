"""Printing a `glmsmurf` fit."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._report.calls import wrapped
from lqa._report.numbers import dropped_rows, flag, number, quantiles, table
from lqa._report.printing import fit_heading, parameter_lines, shown_rows


def fit_text(fit: Any) -> str:
    null = f"Null Deviance:\t    {number(fit.null_deviance, 5)} "
    residual = f"Residual Deviance: {number(fit.deviance, 5)} \tAIC: {number(fit.aic, 5)}"
    return "\n".join([*fit_heading(fit, fit._data), null, residual, *_lambda_lines(fit)])


def _lambda_lines(fit: Any) -> list[str]:
    extras = {"lambda1": fit.lambda1, "lambda2": fit.lambda2}
    others = "".join(f", {name} = {number(value)}" for name, value in extras.items() if value)
    chosen = f" (chosen by {fit.lambda_method})" if fit.lambda_method else ""
    lines = [f"lambda = {number(fit.lambda_)}{chosen}{others}"]
    if fixed := fit._completion.fixed:
        lines.append(f"Fixed, and not estimated: {', '.join(table.name for table in fixed.tables)}")
    # The automatic model sets the ends of its grid on purpose.
    grid = None if fit.call.startswith("glmsmurf_auto") else fit.lambda_vector
    if grid is not None and np.ptp(grid) > 0 and fit.lambda_ in (grid.min(), grid.max()):
        lines.append("Note: lambda is at the edge of its grid; a value beyond it may be better.")
    return lines


def _starred(coefficients: pd.Series, digits: int | None) -> list[str]:
    if digits is not None:
        return [number(value, digits) if value else "*" for value in coefficients]
    largest = np.abs(coefficients.to_numpy()).max(initial=0)
    decimals = max(4, 3 - int(np.floor(np.log10(largest)))) if largest else 4
    return [
        "*" if not value else f"{value:.{decimals}f}" if round(value, decimals) else f"{value:.1e}"
        for value in coefficients
    ]


def summary_text(fit: Any, objectives: list[float], digits: int | None) -> str:
    """`objectives` are those of the fit and of any re-estimate."""
    suffixes = {"Estimated": ""} if fit.coefficients_reest is None else {"Estimated": "", "Re-estimated": "_reest"}
    fields = {"Residual deviance": "deviance", "Residual df": "df_residual", "Rank": "rank", "AIC": "aic", "BIC": "bic"}
    fields |= {"GCV": "gcv"}
    statistics = []
    for suffix, objective in zip(suffixes.values(), objectives, strict=True):
        values = [getattr(fit, field + suffix) for field in fields.values()]
        statistics.append([number(value, digits or 7) for value in (*values, objective)])
    coefficients = {name: getattr(fit, "coefficients" + suffix) for name, suffix in suffixes.items()}
    is_shown, omitted = shown_rows(fit.coefficients, np.array(list(coefficients.values())) != 0)
    columns = [(name, _starred(column[is_shown], digits)) for name, column in coefficients.items()]
    shown = table(list(fit.coefficients.index[is_shown]), columns) + omitted
    lines = ["", "Call:", wrapped(fit.call), "", "Coefficients (* is exactly zero):", shown]
    if not fit._data.is_distributed:
        for name, suffix in suffixes.items():
            lines += ["", f"Deviance Residuals, {name.lower()}:", quantiles(fit.resid(reest=bool(suffix)))]
    lines += [
        "",
        *parameter_lines(fit.family),
        f"Null deviance: {number(fit.null_deviance)}  on {fit.df_null}  degrees of freedom",
        *dropped_rows(*fit._data.dropped[:2]),
        table([*fields, "Objective"], zip(suffixes, statistics, strict=True)),
        "",
        *_lambda_lines(fit),
        f"Converged:  {flag(fit.converged)}  after  {fit.iter} iterations",
    ]
    return "\n".join(lines)
