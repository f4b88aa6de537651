"""`glmsmurf` and its matrix interface."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import for_folds, refuse_distributed
from lqa._core.messages import check_flag, check_number, ignoring_underflow, suggesting_keywords
from lqa._core.rrandom import Seed
from lqa._export.tariff.tariff import Tariff
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._formula.matrix import RowArguments
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._report.calls import describe_call
from lqa.smurf._control import Options, SmurfControl
from lqa.smurf._fitter import fit_source
from lqa.smurf._fixed import FixedTables
from lqa.smurf._formula import formula_source
from lqa.smurf._matrix import matrix_source
from lqa.smurf._result import SmurfFit


@showing_passes
@suggesting_keywords
@ignoring_underflow
def glmsmurf(
    formula: str,
    family: FamilyLike = GAUSSIAN,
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
    control: SmurfControl | Mapping[str, Any] | None = None,
    *,
    subset: Any = None,
    na_action: str = "omit",
    fixed: Tariff | None = None,
    fold_groups: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    x_return: bool = True,
    y_return: bool = True,
    pen_weights_return: bool = True,
) -> SmurfFit:
    """Fit a GLM in which each predictor has its own penalty, to merge levels and select predictors.

    The objective is deviance/(2n) + λ·Σⱼ gⱼ(βⱼ), where gⱼ is the penalty of the term j, and n
    counts the rows whose weight is not 0. This is the model of R's smurf (Devriendt et al. 2021).

    Parameters
    ----------
    formula : str
        With terms like ``p(age, pen="flasso")``; see the notes. A term outside ``p()`` is
        unpenalized.
    family : Family, function or str
        That of a GLM; or "cox", with the response ``Surv(time, status)``.
    data : data frame, dict or distributed frame
        The formula's columns.
    weights : array_like or str, optional
        Prior weights, or the name of their column.
    start : array_like, optional
        The first coefficients, on the original scale.
    offset : array_like or str, optional
        A known part of each row's linear predictor, or the name of its column.
    lambda_ : float or str
        The strength λ, or how to choose it. In the sample: "is.aic", "is.bic" or "is.gcv".
        Otherwise one of "oos" (held-out rows), "cv" and "cv1se", followed by ".dev", ".mse" or
        ".dss", as in "cv1se.dev".
    lambda1, lambda2 : float
        The strengths of a lasso and a group lasso that are added to each fused term, which then
        keeps every level.
    pen_weights : str, dict or list
        The weights within the penalties: "eq" (equal), or adaptive ones from a pilot "glm" or
        "gam". "stand", "glm.stand" and "gam.stand" also allow for the sizes of the levels. "reml"
        estimates each term's strength from the data, and `lambda_` is then 1 by default, or more
        where the evidence is thin. Or give an array for each predictor.
    adj_matrix : DataFrame or dict, optional
        For each "ggflasso" predictor, a symmetric frame of 0 and 1 that says which levels are
        neighbours.
    standardize : bool
        Whether to scale the columns of lasso and grouplasso terms to variance 1.
    control : SmurfControl or dict, optional
        Settings from `glmsmurf_control`.
    subset, na_action
        The choice of rows, as for `lqa.lqa`.
    fixed : Tariff, optional
        Tables to keep as they are, like ``tariff.only("region")``. They become terms of the model,
        and the formula has the others. The tariff's base rate and offset are not taken over.
    fold_groups : array_like or str, optional
        A label for each row, or the name of their column. Rows with the same label stay in one
        fold, and need not be independent for the bands of `SmurfFit.rating_table`.
    random_state : int, numpy.random.Generator or RRandom, optional
        The source of the random draws. An `RRandom` draws what R would.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. By default threads are used where they gain, and
        1 turns that off.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
    x_return, y_return, pen_weights_return : bool
        Accepted for R's sake. Those parts are always returned.

    Returns
    -------
    SmurfFit
        The fit. Its main fields are `coefficients`, `lambda_`, `deviance` and `rank`, and their
        re-estimates such as `coefficients_reest`. Read it with `rating_table` and
        `plot_effects`; it can also `predict` and `save`.

    See Also
    --------
    glmsmurf_auto : Have the terms chosen for you.

    Notes
    -----
    The values of ``pen`` in ``p()`` are:

    "lasso" (the default), "grouplasso", "none"
        Select single columns, or a whole factor; or leave the term unpenalized.
    "flasso", "gflasso", "ggflasso"
        Merge levels: neighbours in an order, any two, or neighbours on a map.
    "trend"
        A curve of straight pieces in a number.
    "ridge"
        Shrink each level towards the mean.
    "2dflasso", "table"
        The interaction ``p(a, b, pen=...)``: merged cells, or a smooth table.

    Its other arguments are:

    bins
        Cut a number into so many quantile bins, or at these edges. Bins are closed on the right,
        and the outer ones are open-ended. For a trend or table it gives the knots.
    monotone
        "increasing" or "decreasing", for a flasso or trend.
    missing
        "level" keeps the rows with a missing value, and gives them their own effect.
    refcat
        The reference level of a fused term.
    group
        grouplasso terms with the same group are selected together.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> fit.rating_table()[["predictor", "levels", "rows", "effect"]].round(2)
      predictor levels  rows  effect
    0         g    a–b     4    0.00
    1         g    c–d     4    4.45
    """
    extras = check_number("lambda1", lambda1), check_number("lambda2", lambda2)
    standardize = check_flag("standardize", standardize)
    if isinstance(pen_weights, str) and pen_weights.startswith("gam"):
        refuse_distributed(f"pen_weights={pen_weights!r}", data, remedy="Use 'glm' or 'glm.stand'.")
    is_split = isinstance(lambda_, str) and not lambda_.startswith("is")
    table = for_folds(data, fold_groups) if is_split else data
    rules = as_family(family, may_estimate=True)
    rows = RowArguments(weights, offset, subset, na_action, FixedTables.of(fixed, rules, data))
    source = formula_source(formula, rules, table, rows, adj_matrix, any(extras), standardize)
    of_rows = rows._asdict() | {"na_action": None if na_action == "omit" else na_action, "fixed": fixed}
    strengths = {"lambda_": lambda_, "lambda1": lambda1 or None, "lambda2": lambda2 or None}
    call = describe_call("glmsmurf", formula, family=family, data=data, **of_rows, **strengths, pen_weights=pen_weights)
    options = Options(start, lambda_, extras, pen_weights, control, fold_groups, random_state, n_jobs, progress)
    return fit_source(source, options, call)


@suggesting_keywords
@ignoring_underflow
def glmsmurf_fit(
    X: Any,
    y: Any = None,
    weights: Any = None,
    start: Any = None,
    offset: Any = None,
    family: FamilyLike = GAUSSIAN,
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
    control: SmurfControl | Mapping[str, Any] | None = None,
    *,
    fold_groups: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    x_return: bool = True,
    y_return: bool = True,
    pen_weights_return: bool = True,
) -> SmurfFit:
    """Fit the model of `glmsmurf` to a matrix, whose predictors you describe.

    `pen_cov` and the three arguments after it are dicts by predictor, in column order, with or
    without the intercept. The fields of the same names of a `SmurfFit` serve.

    Parameters
    ----------
    X : array_like, sparse matrix or ModelMatrix
        The columns, with or without that of ones.
    y : array_like
        The response. Leave it out if `X` is formulaic's ``ModelMatrices``.
    weights, start, offset, family
        As for `glmsmurf`.
    pen_cov : dict
        Each predictor's penalty, which is any but "trend" and "table".
    n_par_cov : dict
        Its number of columns; for "2dflasso", that and the lengths of the faster and the slower
        side. For a matrix of formulaic's, the predictors are by default its terms.
    group_cov : dict, optional
        The "grouplasso" group that it shares with others, or 0.
    refcat_cov : dict, optional
        For a fused term, the zero-based position of the level that has no column. By default it is 0,
        or the reference level of a matrix of formulaic's.
    lambda_, lambda1, lambda2, pen_weights
        As for `glmsmurf`, but without the "gam" weights.
    adj_matrix : array_like or dict, optional
        As for `glmsmurf`, but read by position. It has a row and a column for the reference level
        too.
    standardize, control, fold_groups, random_state, n_jobs, progress
        As for `glmsmurf`.
    x_return, y_return, pen_weights_return : bool
        Accepted for R's sake. Those parts are always returned.

    Returns
    -------
    SmurfFit
        The fit. Its main fields are `coefficients`, `lambda_`, `deviance` and `rank`, and their
        re-estimates such as `coefficients_reest`. Read it with `rating_table` and
        `plot_effects`; it can also `predict` and `save`.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf_fit
    >>> X, y = [[0, 0], [0, 0], [1, 0], [1, 0], [0, 1], [0, 1]], [1, 2, 6, 7, 8, 6]
    >>> fit = glmsmurf_fit(X, y, pen_cov={"g": "flasso"}, n_par_cov={"g": 2}, lambda_=0.2)
    >>> fit.coefficients.round(2).to_dict()
    {'Intercept': 2.1, 'x1': 4.35, 'x2': 4.35}
    """
    extras = check_number("lambda1", lambda1), check_number("lambda2", lambda2)
    description, standardize = (pen_cov, n_par_cov, group_cov, refcat_cov), check_flag("standardize", standardize)
    data = any_matrix_dataset(X, y, as_family(family, may_estimate=True), True, weights, offset)
    source = matrix_source(data, description, adj_matrix, any(extras), standardize)
    shown = [X] if y is None else [X, y]
    call = describe_call("glmsmurf_fit", *shown, family=family, lambda_=lambda_, pen_weights=pen_weights)
    options = Options(start, lambda_, extras, pen_weights, control, fold_groups, random_state, n_jobs, progress)
    return fit_source(source, options, call)
