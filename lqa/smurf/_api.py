"""`glmsmurf` and its matrix interface."""

from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import for_folds, refuse_distributed
from lqa._core.messages import (
    ConvergenceWarning,
    check_flag,
    check_number,
    choose,
    suggesting_keywords,
    warn,
    warn_of_unused,
)
from lqa._data.labels import as_coefficients
from lqa._families.constructors import GAUSSIAN, as_family
from lqa._formula.matrix import RowArguments
from lqa._methods.runaway import warn_of_runaway
from lqa._report.calls import describe_call
from lqa.smurf._control import as_smurf_control
from lqa.smurf._exposure import Origin
from lqa.smurf._formula import formula_source
from lqa.smurf._matrix import matrix_source
from lqa.smurf._method import Smurf
from lqa.smurf._penalty import is_estimated, penalty_blocks, penalty_weights
from lqa.smurf._portfolio import Source
from lqa.smurf._result import SmurfFit
from lqa.smurf._selection import METHODS, lambda_grid, select, warn_of_idle_options
from lqa.smurf._splits import splits_for


@showing_passes
@suggesting_keywords
def glmsmurf(
    formula: str,
    family: Any = GAUSSIAN,
    data: Any = None,
    weights: Any = None,
    start: Any = None,
    offset: Any = None,
    lambda_: float | str | None = None,
    lambda1: float = 0,
    lambda2: float = 0,
    pen_weights: Any = "eq",
    adj_matrix: Any = None,
    standardize: bool = True,
    control: Any = None,
    *,
    subset: Any = None,
    na_action: str = "omit",
    fold_groups: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    x_return: bool = True,
    y_return: bool = True,
    pen_weights_return: bool = True,
) -> SmurfFit:
    """Minimize deviance/(2n) + λ·Σⱼ gⱼ(βⱼ), with a penalty gⱼ of its own for each predictor.

    formula: terms like `p(age, pen="flasso", refcat=40)`, with pen one of "none", "lasso" (the
        default), "grouplasso" (`group=` shares one norm), "flasso", "gflasso", "ggflasso", and
        `p(a, b, pen="2dflasso")`; or "trend" (piecewise linear in a number), "ridge" (each level shrunk
        towards the mean), and `p(a, b, pen="table")` (a smooth interaction over their main effects).
        A term outside p() is unpenalized. `monotone="increasing"` or "decreasing" constrains a flasso or
        trend term. `bins=` cuts a number into a count of quantile bins, or at a list of edges; bins are
        closed on the right, and the outer ones are open-ended. For a trend or table it gives the knots.
        `missing="level"` keeps the rows with a missing value, and gives them their own effect.
    family: that of a GLM, or "cox" with a `Surv(time, status)` response.
    data: a data frame, or `lqa.distributed(frame)` for rows that stay on Dask's workers.
    weights, offset: arrays or column names. n counts the non-zero weights.
    start: the first coefficients, on the original scale.
    lambda_: a number, or how to choose it: "is.aic", "is.bic", "is.gcv", or one of "oos", "cv" and
        "cv1se" followed by ".dev", ".mse" or ".dss".
    lambda1, lambda2: add λ₁Σ|β| and λ₂‖β‖₂ to each fused term, which then keeps every level.
    pen_weights: "eq", "stand", "glm", "glm.stand", "gam", "gam.stand", or arrays by predictor. "reml"
        estimates each term's strength from the data, and then `lambda_` is 1 unless it is given.
    adj_matrix: for each ggflasso predictor, a symmetric 0/1 DataFrame labelled by level.
    standardize: whether to scale the columns of lasso and grouplasso terms to variance 1.
    control: from `glmsmurf_control`, or a dict.
    subset, na_action: as for `lqa_formula`.
    fold_groups, random_state, n_jobs, progress: as for `cv_lqa`.

    R's `x_return`, `y_return` and `pen_weights_return` are accepted; those parts are always returned.
    """
    extras = check_number("lambda1", lambda1), check_number("lambda2", lambda2)
    standardize = check_flag("standardize", standardize)
    if isinstance(pen_weights, str) and pen_weights.startswith("gam"):
        refuse_distributed(f"pen_weights={pen_weights!r}", data, remedy="Use 'glm' or 'glm.stand'.")
    is_split = isinstance(lambda_, str) and not lambda_.startswith("is")
    table, rows = for_folds(data, fold_groups) if is_split else data, RowArguments(weights, offset, subset, na_action)
    source = formula_source(formula, as_family(family), table, rows, adj_matrix, any(extras), standardize)
    call = describe_call(
        "glmsmurf",
        formula,
        family=family,
        data=data,
        weights=weights,
        offset=offset,
        subset=subset,
        na_action=None if na_action == "omit" else na_action,
        lambda_=lambda_,
        lambda1=lambda1 or None,
        lambda2=lambda2 or None,
        pen_weights=pen_weights,
    )
    return _fit(source, start, lambda_, extras, pen_weights, control, fold_groups, random_state, n_jobs, progress, call)


@suggesting_keywords
def glmsmurf_fit(
    X: Any,
    y: Any = None,
    weights: Any = None,
    start: Any = None,
    offset: Any = None,
    family: Any = GAUSSIAN,
    pen_cov: Any = None,
    n_par_cov: Any = None,
    group_cov: Any = None,
    refcat_cov: Any = None,
    lambda_: float | str | None = None,
    lambda1: float = 0,
    lambda2: float = 0,
    pen_weights: Any = "eq",
    adj_matrix: Any = None,
    standardize: bool = True,
    control: Any = None,
    *,
    fold_groups: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    x_return: bool = True,
    y_return: bool = True,
    pen_weights_return: bool = True,
) -> SmurfFit:
    """`glmsmurf` for a dense or sparse matrix X, with or without its column of ones.

    The next four are dicts by predictor, in column order, with or without the intercept. A fit's
    fields of the same names serve.
    pen_cov: each predictor's penalty, other than "trend" and "table".
    n_par_cov: its number of columns; for "2dflasso" (columns, fastest side, other side).
    group_cov: its shared "grouplasso" group, or 0.
    refcat_cov: for a fused term, the zero-based position of the level that has no column (0).

    An adjacency matrix is read by position, and has a row and column for that level too.
    """
    extras = check_number("lambda1", lambda1), check_number("lambda2", lambda2)
    description, standardize = (pen_cov, n_par_cov, group_cov, refcat_cov), check_flag("standardize", standardize)
    source = matrix_source(X, y, as_family(family), weights, offset, description, adj_matrix, any(extras), standardize)
    call = describe_call(
        "glmsmurf_fit", *([X] if y is None else [X, y]), family=family, lambda_=lambda_, pen_weights=pen_weights
    )
    return _fit(source, start, lambda_, extras, pen_weights, control, fold_groups, random_state, n_jobs, progress, call)


def _fit(
    source: Source,
    start: Any,
    lambda_: float | str | None,
    extras: tuple[float, float],
    pen_weights: Any,
    control: Any,
    fold_groups: Any,
    random_state: Any,
    n_jobs: int | None,
    progress: bool | None,
    call: str,
) -> SmurfFit:
    lambda_ = 1.0 if lambda_ is None and is_estimated(pen_weights) else lambda_
    if lambda_ is None:
        raise TypeError("lambda_ is missing. Pass a number, or a way to choose it such as 'cv1se.dev'.")
    control, whole = as_smurf_control(control), source.portfolio
    method = choose("lambda_", lambda_.replace("_", "."), METHODS) if isinstance(lambda_, str) else None
    strength = 0.0 if method else check_number("lambda_", lambda_)
    for term in (term for term in whole.terms if control.algorithm == "smurf" and not term.is_in_r):
        raise ValueError(f"algorithm='smurf' follows R, which has no pen={term.pen!r} for {term.name!r}. Leave it out.")
    whole.warn_of_constants()
    warn_of_idle_options(method, control, fold_groups)
    if not any(term.is_fused and term.size for term in whole.terms):
        warn_of_unused("no term is flasso, gflasso or ggflasso", lambda1=extras[0] > 0, lambda2=extras[1] > 0)
    splits = splits_for(method, source, control, fold_groups, random_state) if method else []
    # Out of sample, the weights and the final fit see the training rows only.
    training = splits[0].train if len(splits) == 1 else None
    portfolio, layout = whole if training is None else whole[training], whole.data.layout
    first = np.zeros(portfolio.problem.size)
    if start is not None:
        first = as_coefficients(start, "start", len(layout.labels), layout.intercept, layout.labels)
    elif layout.intercept:
        first[0] = whole.family.mean_model().constant_eta(whole.rows.mean_response)
    weights, in_pilot, near = penalty_weights(pen_weights, source, portfolio, training, *extras)
    smurf, selection = Smurf(penalty_blocks(portfolio, weights, *extras), control, first, start is not None), None
    if method:
        grid = lambda_grid(smurf, portfolio, is_estimated(pen_weights))
        smurf.check_identified(portfolio, float(grid.max()))
        workers = control.ncores if n_jobs is None else n_jobs
        progress = control.print or None if progress is None else progress
        selection = select(method, whole, splits, fold_groups is not None, smurf, grid, workers, progress)
        strength = selection.chosen
    else:
        smurf.check_identified(portfolio, strength)
    run = smurf.run(portfolio, strength, near)
    in_fit = smurf.runaway(portfolio, strength, run.b)
    fit = SmurfFit(
        Origin.of(source.given, training),
        portfolio,
        smurf,
        run._replace(converged=run.converged and not in_fit),
        strength,
        extras,
        [own.rows for own in weights],
        selection,
        call,
    )
    if selection is not None:
        selection.warn_of_doubts(is_null=not smurf.blocks.value(fit._penalized.standardized))
    runaway = {
        "the pilot of its weights": in_pilot,
        "the fit": in_fit,
        "the re-estimation": fit._refitted and fit._refitted.runaway,
    }
    if any(runaway.values()):
        stages = " and ".join(stage for stage, names in runaway.items() if names)
        warn_of_runaway(f"In {stages}, glmsmurf", [name for names in runaway.values() for name in names or ()])
    if not run.converged and not in_fit:
        warn(f"glmsmurf did not converge in {run.iterations} iterations. Raise maxiter or lambda_.", ConvergenceWarning)
    return fit
