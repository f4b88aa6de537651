"""Cross-validation of a penalty's parameters, or of the garrote's."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import for_folds, refuse_distributed
from lqa._core.messages import check_flag, choose, warn_of_unused
from lqa._core.rrandom import Seed
from lqa._core.types import Floats
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._families.estimation import Estimation, estimation_of
from lqa._families.family import for_users
from lqa._families.rules import FamilyRules
from lqa._fitting.default import whole_problem
from lqa._fitting.fit import LQAFit, fit_by
from lqa._methods.control import ControlLike, as_control
from lqa._methods.method import Method, fit_and_warn, keywords_of
from lqa._methods.problem import Problem
from lqa._methods.registry import DEFAULT_METHOD, as_method, refuse_distributed_unless_exact
from lqa._methods.sequences import Candidate, LambdaSequence
from lqa._penalties.registry import PenaltyFamily, as_given
from lqa._penalties.separable import lasso
from lqa._report.calls import describe_call
from lqa._selection.cv_result import CrossValidation
from lqa._selection.grid import Numbered
from lqa._selection.losses import Loss, as_loss, is_sum_over_rows
from lqa._selection.plan import Plan
from lqa._selection.setup import ForFormula, VariedPenalty, as_grid, automatic_grid, dataset_from

_N_LAMBDA = 50


@showing_passes
def cv_lqa(
    y_train: Any = None,
    x_train: Any = None,
    intercept: bool = True,
    y_vali: Any = None,
    x_vali: Any = None,
    lambda_candidates: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty_family: Callable[..., Any] | str = lasso,
    standardize: bool = True,
    n_fold: int | None = None,
    cv_folds: Any = None,
    loss_func: Loss | str = "aic_loss",
    control: ControlLike = None,
    *,
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    method: Callable[..., Any] | str = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    weights_vali: Any = None,
    offset_vali: Any = None,
    stratify: bool = False,
    fold_groups: Any = None,
    refit: bool = False,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    rule: str = "min",
    n_lambda: int = _N_LAMBDA,
    lambda_min_ratio: float | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Choose one to three parameters of a penalty by cross-validation, or on validation rows.

    Each candidate is fitted to each training part, and scored on the rows that were held out. The
    best is then fitted to all rows.

    Parameters
    ----------
    y_train, x_train : array_like
        The response and the matrix, in that order as in R; or a formula and its data.
    intercept : bool
        Whether to fit an intercept.
    y_vali, x_vali : array_like, optional
        Validation rows, which take the place of folds. With a formula, `x_vali` is a data frame,
        and may hold the response and the columns that `weights` and `offset` name.
    lambda_candidates : list of lists, or dict, optional
        The values to try: a list for each parameter, or a dict of them by name. None, for the whole
        or for one of the lists, is the grid of `lqa_path`.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty_family : class or str
        The penalty without its parameters, such as ``lasso`` or "fused_lasso".
    standardize : bool
        Whether to scale the columns to norm 1, in each training part by itself.
    n_fold : int, optional
        The number of folds to draw; by default 5.
    cv_folds : list of array_like, or splitter, optional
        The held-out rows of each fold, zero-based and counted in the data as given; or a
        scikit-learn splitter, or its (train, test) pairs.
    loss_func : str or function
        "aic_loss" (R's default), "dev_loss", "bic_loss", "squared_loss", "auc_loss",
        "concordance_loss", or a function of a `Prediction`. "gcv_loss" is scored on the training
        rows, without folds. Tune a Cox model with "dev_loss": "aic_loss" charges each coefficient
        again on held-out rows, and with few events leaves too few.
    control : Control or dict, optional
        Settings from `lqa_control`.
    formula, data, subset, na_action
        A formula, its data and the choice of rows, as for `lqa`.
    method : str or function
        The fitting method, as for `lqa`. Use "exact" to select variables.
    weights, offset : array_like or str, optional
        The prior weight and the offset of each row. With a formula, they may name columns.
    weights_vali, offset_vali : array_like or str, optional
        Those of the validation rows.
    stratify : bool
        Whether to balance the drawn folds on the response.
    fold_groups : array_like or str, optional
        A label for each row, or the name of their column. Rows with the same label stay in one
        fold.
    refit : bool
        Whether to score each fit's `LQAFit.refit`, and to make `best_obj` one too. With the lasso,
        that is the relaxed lasso.
    penalty_factor, lower, upper : array_like or dict, optional
        How hard to penalize each slope, and its bounds, as for `lqa`.
    rule : {"min", "1se"}
        Choose the smallest mean loss, or the largest first parameter within one standard error of
        that.
    n_lambda, lambda_min_ratio
        The length and the depth of an automatic grid, as for `lqa_path`.
    random_state : int, numpy.random.Generator or RRandom, optional
        The source of the random draws. An `RRandom` draws what R would.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. By default threads are used where they gain, and
        1 turns that off.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
    **options
        Arguments of the penalty, such as ``al_weights`` or ``groups``, or of the method; and any
        setting of `lqa_control`.

    Returns
    -------
    CrossValidation
        With the chosen parameters `lambda_opt`, the fit `best_obj` at those, and the mean losses
        `mean_array`. A fit that fails has the loss NaN.

    Examples
    --------
    >>> from lqa import RRandom, cv_lqa
    >>> rng = RRandom(1)
    >>> x = rng.rnorm(400).reshape(100, 4)
    >>> y = x[:, 0] - x[:, 1] + rng.rnorm(100)
    >>> cv = cv_lqa(y, x, method="exact", loss_func="dev_loss", rule="1se", random_state=rng)
    >>> cv.lambda_opt.round(2), cv.best_obj.selected
    (array([2.95]), ['x1', 'x2'])
    """
    rules = as_family(family, may_estimate=True)
    _refuse_what_needs_rows((x_train, data), rules, method, as_loss(loss_func))
    x = for_folds(x_train, fold_groups)
    for_formula = ForFormula(formula, for_folds(data, fold_groups), subset, na_action)
    dataset, frame = dataset_from(y_train, x, rules, intercept, weights, offset, for_formula, y_first=True)
    dataset = dataset.constrained(penalty_factor, lower, upper).owned()
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = as_method(method, options, [*keywords_of(cv_lqa), *penalties.option_names], dataset.family)
    plan = Plan(dataset, frame, as_loss(loss_func), choose("rule", rule, ("min", "1se")), check_flag("refit", refit))
    plan.split((x_vali, y_vali, weights_vali, offset_vali), n_fold, cv_folds, fold_groups, stratify, random_state)
    problem = whole_problem(dataset, control, standardize)
    estimation = estimation_of(dataset.family, problem.rows)
    call = describe_call(
        "cv_lqa",
        y_train,
        x_train,
        lambda_candidates=lambda_candidates,
        family=for_users(dataset.family),
        penalty_family=penalties.constructor,
        method=None if method == DEFAULT_METHOD else method,
        n_fold=n_fold,
        cv_folds=cv_folds,
        loss_func=loss_func,
        refit=refit or None,
    )

    def fit_with(penalty: Any) -> LQAFit:
        fit = _final_fit(problem, fitter, penalty, estimation)
        return fit.refit() if refit else fit

    def final_fit(best: Floats) -> Callable[[], LQAFit]:
        # The penalty is made now, since the caller's weights or lambda may change before the fit is asked for.
        return partial(fit_with, penalties(best.tolist()))

    def tune(tried: FamilyRules) -> CrossValidation:
        held = problem.with_family(tried)
        axes = _axes(lambda_candidates, held, penalties, n_lambda, lambda_min_ratio)
        sequences = _sequences(penalties, axes)
        plan.refuse_unpenalized_losses(held, fitter.checked_penalty(held, penalties([axis.max() for axis in axes])))
        return plan.run(held, fitter, axes, sequences, final_fit, call, n_jobs, progress)

    return tune(dataset.family) if estimation is None else estimation.tuned(tune)


def cv_nng(
    y_train: Any = None,
    x_train: Any = None,
    intercept: bool = True,
    y_vali: Any = None,
    x_vali: Any = None,
    lambda_nng: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    standardize: bool = True,
    n_fold: int | None = None,
    cv_folds: Any = None,
    loss_func: Loss | str = "aic_loss",
    control: ControlLike = None,
    *,
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    corrected: bool | None = None,
    weights: Any = None,
    offset: Any = None,
    weights_vali: Any = None,
    offset_vali: Any = None,
    stratify: bool = False,
    fold_groups: Any = None,
    rule: str = "min",
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Choose the strength of the non-negative garrote by cross-validation, or on validation rows.

    It is `cv_lqa` for the method `nng_update`.

    Parameters
    ----------
    y_train, x_train : array_like
        The response and the matrix, in that order as in R; or a formula and its data.
    intercept, y_vali, x_vali, family, standardize, n_fold, cv_folds, loss_func, control, formula, data, subset
        As for `cv_lqa`.
    na_action, weights, offset, weights_vali, offset_vali
        As for `cv_lqa`.
    lambda_nng : array_like
        The strengths to try.
    penalty : Penalty, optional
        The penalty of the pilot fit, which is by default maximum likelihood.
    corrected : bool, optional
        As for `nng_update`. R also fits `best_obj` to the last fold's training rows only; with True
        it gets all rows.
    stratify, fold_groups, rule, random_state, n_jobs, progress
        As for `cv_lqa`.
    **options
        Any setting of `lqa_control`.

    Returns
    -------
    CrossValidation
        With the chosen parameters `lambda_opt`, the fit `best_obj` at those, and the mean losses
        `mean_array`. A fit that fails has the loss NaN.

    Examples
    --------
    >>> from lqa import RRandom, cv_nng
    >>> rng = RRandom(1)
    >>> x = rng.rnorm(400).reshape(100, 4)
    >>> y = x[:, 0] - x[:, 1] + rng.rnorm(100)
    >>> cv_nng(y, x, lambda_nng=[0.1, 3, 100], corrected=True, random_state=rng).lambda_opt
    array([3.])
    """
    refuse_distributed("cv_nng", x_train, data)
    rules, for_formula = as_family(family), ForFormula(formula, data, subset, na_action)
    dataset, frame = dataset_from(y_train, x_train, rules, intercept, weights, offset, for_formula, y_first=True)
    control = as_control(control, options)
    fitter = as_method("nng_update", {"corrected": corrected, **options}, keywords_of(cv_nng))
    if lambda_nng is None:
        raise TypeError("cv_nng needs the values to try. Pass lambda_nng=[...].")
    grid = as_grid(np.ravel(lambda_nng), "lambda_nng")
    plan = Plan(dataset.owned(), frame, as_loss(loss_func), choose("rule", rule, ("min", "1se")))
    plan.split((x_vali, y_vali, weights_vali, offset_vali), n_fold, cv_folds, fold_groups, stratify, random_state)
    problem = whole_problem(plan.data, control, standardize)
    pilot = fitter.checked_penalty(problem, penalty)
    call = describe_call(
        "cv_nng",
        y_train,
        x_train,
        lambda_nng=lambda_nng,
        family=for_users(dataset.family),
        penalty=penalty,
        n_fold=n_fold,
        cv_folds=cv_folds,
        loss_func=loss_func,
        corrected=corrected,
    )

    def fit_with(best: Floats) -> LQAFit:
        last = plan.splits[-1].train
        part = plan.data if corrected or last is None else plan.data[last]
        method = as_method("nng_update", {"corrected": corrected, "lambda_nng": float(best[0])})
        return _final_fit(Problem.of(part, control, standardize), method, pilot)

    sequence = Numbered(LambdaSequence(grid, partial(Candidate, pilot)), np.arange(len(grid)))
    return plan.run(problem, fitter, [grid], [sequence], lambda best: partial(fit_with, best), call, n_jobs, progress)


def _refuse_what_needs_rows(data: tuple[Any, ...], family: FamilyRules, method: Any, loss: Loss) -> None:
    """Refuse a method or a loss that needs the rows in memory, before a distributed frame is read."""
    refuse_distributed_unless_exact(method, *data, family=family)
    if not is_sum_over_rows(loss) and family.is_sum_over_rows:
        name = getattr(loss, "__name__", type(loss).__name__)
        refuse_distributed(f"The loss {name}", *data, remedy="Use 'dev_loss' or 'squared_loss'.")


def _final_fit(problem: Problem, method: Method, penalty: Any, estimation: Estimation | None = None) -> LQAFit:
    data = problem.all_data
    name = None if method.name == DEFAULT_METHOD else method.name
    weights = Ellipsis if data.layout.weighted_by is True else data.layout.weighted_by or None
    shown = {"family": for_users(data.family), "penalty": as_given(penalty), "weights": weights, "method": name}
    call = describe_call("lqa", Ellipsis, **shown, **method.options)
    solve = partial(fit_and_warn, method, penalty=penalty)
    return fit_by(solve, problem, penalty, method.name, method.traits, call, estimation)


def _sequences(family: PenaltyFamily, axes: list[Floats]) -> list[Numbered]:
    """The λ sequences of the grid. They run along the longest axis, where warm starts save most."""
    shape = tuple(map(len, axes))
    along, numbers, sequences = int(np.argmax(shape)), np.arange(math.prod(shape)).reshape(shape), []
    for position in itertools.product(*(range(1 if k == along else length) for k, length in enumerate(shape))):
        fixed = [float(axis[k]) for axis, k in zip(axes, position, strict=True)]
        sequence, order = VariedPenalty(family, fixed, along).sequence(axes[along])
        sequences.append(Numbered(sequence, numbers[(*position[:along], order, *position[along + 1 :])]))
    return sequences


def _axes(given: Any, problem: Problem, family: PenaltyFamily, count: Any, ratio: Any) -> list[Floats]:
    """One grid for each parameter. A flat list of numbers is the grid of a single parameter."""
    if isinstance(given, Mapping | pd.DataFrame):
        lists = family.in_order(dict(given.items()), "lambda_candidates")
    else:
        lists = [given] if given is None or np.isscalar(given) else list(given)
    if all(map(np.isscalar, lists)) and not isinstance(given, Mapping):
        lists = [lists]
    automatic = [axis for axis, values in enumerate(lists) if values is None]
    if not family.required <= len(lists) <= 3 or len(automatic) > 1:
        raise ValueError(
            f"lambda_candidates needs one list for each parameter of {family.name} (at most 3), like "
            "[[0.1, 1], [0.01, 0.1]]. One of the lists may be None, for an automatic grid."
        )
    axes = [np.ones(1) if values is None else as_grid(values, "lambda_candidates") for values in lists]
    if not automatic:
        warn_of_unused("lambda_candidates is the grid", n_lambda=count != _N_LAMBDA, lambda_min_ratio=ratio)
    for axis in automatic:
        varied = VariedPenalty(family, [float(values.min()) for values in axes], axis)
        axes[axis], _ = automatic_grid(problem, varied, count, ratio)
    return axes
