"""R's printed forms of fits, predictions and cross-validations."""

from typing import Any

import numpy as np

from lqa._core.types import Bools
from lqa._data.dataset import Dataset
from lqa._families.family import Family
from lqa._report.calls import wrapped
from lqa._report.numbers import (
    dropped_rows,
    flag,
    format_together,
    named_vector,
    number,
    quantiles,
    rounded_label,
    table,
)

# A longer table of classes, or list of coefficients, is printed without its zeros.
_MAX_CLASS_ROWS, _MAX_COEFFICIENTS = 30, 100


class Summary:
    """A fit's summary. Print it; the fit's fields can also be read from it."""

    def __init__(self, fit: Any, text: str, **fields: Any) -> None:
        """`fields` stand in for the fit's."""
        vars(self).update(fields)
        self._fit, self._text = fit, text

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._fit, name)

    def __repr__(self) -> str:
        return self._text


def shown_rows(coefficients: Any, is_nonzero: Any = None) -> tuple[Bools, str]:
    """Which coefficients to print, and a line on the others. `is_nonzero` is false for those that only approach 0."""
    most, zeros = (_MAX_COEFFICIENTS, "zeros") if coefficients.ndim == 1 else (_MAX_CLASS_ROWS, "rows of zeros")
    by_class = np.atleast_2d(np.asarray(coefficients).T != 0 if is_nonzero is None else is_nonzero)
    is_shown = np.logical_or.reduce(by_class)
    if len(is_shown) <= most or is_shown.all():
        return np.ones_like(is_shown), ""
    return is_shown, f"\n({np.count_nonzero(~is_shown)} {zeros} are not shown)"


def coefficients_text(coefficients: Any, is_nonzero: Any = None) -> str:
    """A named vector, or a table with a column for each class."""
    is_shown, omitted = shown_rows(coefficients, is_nonzero)
    shown = coefficients[is_shown]
    if coefficients.ndim == 1:
        return named_vector(list(shown.index), shown, 4) + omitted
    return table(list(shown.index), [(name, format_together(column, 4)) for name, column in shown.items()]) + omitted


def parameter_lines(family: Family) -> list[str]:
    values = {"Theta": family.theta, "Tweedie power": family.power}
    return [f"{name}: {number(value, 5)}" for name, value in values.items() if value is not None and value < np.inf]


def fit_heading(fit: Any, data: Dataset, is_nonzero: Any = None) -> list[str]:
    return [
        "",
        f"Call:  {wrapped(fit.call, 73)}",
        "",
        "Coefficients:",
        coefficients_text(fit.coefficients, is_nonzero),
        "",
        *parameter_lines(fit.family),
        f"Degrees of Freedom: {fit.df_null} Total (i.e. Null);  {number(fit.df_residual)} Residual",
        *dropped_rows(*data.dropped[:2]),
    ]


def fit_text(fit: Any, data: Dataset, is_nonzero: Bools) -> str:
    lines = [
        *fit_heading(fit, data, is_nonzero),
        f"Null Deviance:\t    {_significant(fit.null_deviance)} ",
        f"Residual Deviance: {_significant(fit.deviance)} \tAIC: {_significant(fit.aic)}",
    ]
    return "\n".join(lines if fit.converged else [*lines, f"Not converged after {fit.n_iter} iterations."])


def _significant(value: float) -> str:
    return number(float(f"{value:.4g}"))


def summary_text(fit: Any, data: Dataset, is_nonzero: Bools, is_boosting: bool, dispersion: float | None) -> str:
    deviances = format_together([fit.null_deviance, fit.deviance], 5)
    degrees = format_together([fit.df_null, fit.df_residual])
    trace = "trace (hat matrix)" if fit.kkt_residual is None else "effective parameters"
    is_shown, omitted = shown_rows(fit.coefficients, is_nonzero)
    shown = fit.coefficients[is_shown]
    estimates = [("Estimate", shown)] if shown.ndim == 1 else shown.items()
    lines = [
        "",
        "Call:",
        wrapped(fit.call),
        "",
        *([] if data.is_distributed else ["Deviance Residuals: ", quantiles(fit.resid()), ""]),
        "Coefficients:",
        table(list(shown.index), [(name, format_together(b.round(4), 5)) for name, b in estimates]) + omitted,
        "",
        f"(Dispersion parameter for {fit.family.family} family taken to be {number(dispersion or fit.dispersion)})"
        if "pearson" in data.family.residual_types
        else f"(Family {fit.family!r}; the deviance is -2 times its log likelihood)",
        *parameter_lines(fit.family),
        "",
        f"    Null deviance: {deviances[0]}  on {degrees[0]}  degrees of freedom",
        f"Residual deviance: {deviances[1]}  on {degrees[1]}  degrees of freedom",
        *dropped_rows(*data.dropped[:2]),
        f"AIC:  {number(fit.aic, 5)} , {trace} =  {number(fit.rank, 5)} ",
        "",
        f"Converged:  {flag(fit.converged)}  after  {fit.n_iter} {'boosting ' * is_boosting}iterations ",
    ]
    if is_boosting:
        lines.append(f"Minimum AIC reached after  {fit.best_iter}  iterations. ")
    if fit.kkt_residual is not None:
        lines.append(f"Optimality residual:  {number(fit.kkt_residual, 2)}")
    return "\n".join(lines)


def prediction_text(prediction: Any, data: Dataset) -> str:
    mu = prediction.mu_new
    rows, classes = [str(row + 1) for row in range(len(mu))], data.layout.response_levels or ()
    if mu.ndim == 1:
        shown = named_vector(rows, mu, 7, spacing=1)
    else:
        shown = table(rows, zip(classes, map(format_together, mu.T), strict=True))
    lines = ["", "Predicted response(s): ", shown]
    if prediction.deviance is not None:
        lines += ["", f"Deviance:  {number(prediction.deviance)}"]
    return "\n".join(lines)


def cross_validation_text(cv: Any, losses: Any, digits: int) -> str:
    """`losses` has all four axes: (λ₁, fold, λ₂, λ₃)."""
    labels = [
        [f"lambda{axis + 1} = {rounded_label(value, digits)}" for value in values]
        for axis, values in enumerate(cv.lambda_candidates)
    ]
    means = losses.mean(axis=1)
    lines = [
        "",
        wrapped(cv.call),
        "",
        f"loss function:  {cv.loss_func} ",
        f"validation data set used:  {flag(cv.exist_vali)} ",
        f"number of folds =  {cv.n_fold} ",
        "",
    ]
    if len(labels) == 1:
        columns = [(f"fold {fold + 1}", format_together(losses[:, fold, 0, 0])) for fold in range(cv.n_fold)]
        lines += ["loss matrix: ", table(labels[0], [*columns, ("mean", format_together(means[:, 0, 0]))]), ""]
    else:
        for layer in range(means.shape[2]):
            columns = list(zip(labels[1], map(format_together, means[:, :, layer].T), strict=True))
            place = f" at {labels[2][layer]}" if len(labels) > 2 else ""
            lines += [f"mean loss{place}: ", table(labels[0], columns), ""]
    lines.append(f"lambda.opt =  {' '.join(map(number, cv.lambda_opt))} ")
    for axis, (values, best) in enumerate(zip(cv.lambda_candidates, cv.lambda_opt, strict=True)):
        if np.ptp(values) > 0 and best in (min(values), max(values)):
            side = "smaller" if best == min(values) else "larger"
            lines.append(f"Note: lambda{axis + 1} is at the edge of its grid; a {side} value may be better.")
    return "\n".join([*lines, "", repr(cv.best_obj)])


def path_text(path: Any) -> str:
    rows = np.unique(np.linspace(0, len(path.lambdaseq) - 1, min(len(path.lambdaseq), 12)).round().astype(int))
    columns = {"lambda": path.lambdaseq, "df": path.df, "deviance": path.deviance}
    shown = table(list(map(str, rows)), [(name, format_together(values[rows], 4)) for name, values in columns.items()])
    return "\n".join(["", f"Call:  {wrapped(path.call, 73)}", "", f"{len(rows)} of {len(path.lambdaseq)} fits:", shown])
