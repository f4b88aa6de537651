"""Cross-validation of a penalty's parameters, or of the garrote's."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._core.messages import check_flag, choose
from lqa._core.types import Floats, Ints
from lqa._data.arrays import check_finite
from lqa._data.columns import Factor
from lqa._data.dataset import Dataset, observations
from lqa._data.tables import Table, is_table
from lqa._families.constructors import GAUSSIAN
from lqa._fitting.default import fit_problem, owned, whole_problem
from lqa._fitting.fit import LQAFit, linear_predictor
from lqa._fitting.prediction import scored
from lqa._methods.control import as_control
from lqa._methods.method import Candidate, Method, keywords_of
from lqa._methods.problem import Problem
from lqa._penalties.registry import PenaltyFamily, as_given
from lqa._penalties.separable import lasso
from lqa._report.calls import describe_call
from lqa._selection import folds
from lqa._selection.cv_result import CrossValidation
from lqa._selection.grid import Grid, Inputs, Split
from lqa._selection.losses import Loss, as_loss, gcv_loss
from lqa._selection.setup import FORMULA_KEYWORDS, as_grid, automatic_grid, dataset_from

if TYPE_CHECKING:
    from lqa._formula.frame import ModelFrame

_DEFAULT_FOLDS = 5


def cv_lqa(
    y_train: Any = None,
    x_train: Any = None,
    intercept: bool = True,
    y_vali: Any = None,
    x_vali: Any = None,
    lambda_candidates: Any = None,
    family: Any = GAUSSIAN,
    penalty_family: Any = lasso,
    standardize: bool = True,
    n_fold: int | None = None,
    cv_folds: Any = None,
    loss_func: Any = "aic_loss",
    control: Any = None,
    *,
    method: Any = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    weights_vali: Any = None,
    offset_vali: Any = None,
    stratify: bool = False,
    rule: str = "min",
    n_lambda: int = 50,
    lambda_min_ratio: float | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Choose one to three parameters of a penalty by cross-validation, or on validation data.

    y_train, x_train: the response first, as in R; or a formula, with `data=`.
    y_vali, x_vali, weights_vali, offset_vali: validation data, used instead of folds. With a formula,
        `x_vali` is a data frame and may hold the response.
    lambda_candidates: one list for each parameter. None, for the whole or for one list, is the grid
        of `lqa_path` with `n_lambda` and `lambda_min_ratio`.
    n_fold, cv_folds: how many folds to draw (5), or the zero-based held-out rows of each, counted in
        the data as given. `stratify` balances the drawn folds on y.
    loss_func: "aic_loss", "bic_loss", "gcv_loss" (scored on the training data), "squared_loss",
        "dev_loss", or a function of a `Prediction`.
    rule: "min", or "1se" for the largest λ₁ within one standard error of the minimum.
    random_state: None, an int, a NumPy Generator, or an `RRandom` for R's folds.
    n_jobs, progress: joblib's workers; a progress bar, by default on a terminal or in a notebook.

    Other keywords go to the penalty or the method. A fit that fails has the loss NaN.
    """
    data, frame = dataset_from(y_train, x_train, family, intercept, weights, offset, options, y_first=True)
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = Method(method, options, [*keywords_of(cv_lqa), *penalties.option_names, *FORMULA_KEYWORDS])
    plan = _Plan(owned(data), frame, as_loss(loss_func), choose("rule", rule, ("min", "1se")))
    plan.split((y_vali, x_vali, weights_vali, offset_vali), n_fold, cv_folds, stratify, random_state)
    problem = whole_problem(plan.data, control, standardize)
    axes = _axes(lambda_candidates, problem, penalties, n_lambda, lambda_min_ratio)
    candidates = [Candidate(penalties(values)) for values in itertools.product(*axes)]
    fitter.settle(candidates[0].penalty)
    shown = [value for value in (y_train, x_train) if value is not None]
    call = describe_call(
        "cv_lqa",
        *shown,
        lambda_candidates=lambda_candidates,
        family=data.family,
        penalty_family=penalties.constructor,
        method=None if method == "lqa_update2" else method,
        n_fold=n_fold,
        cv_folds=cv_folds,
        loss_func=loss_func,
    )

    def final_fit(best: Candidate) -> LQAFit:
        return _final_fit(plan.data, problem, fitter, best.penalty)

    return plan.run(problem, fitter, axes, candidates, standardize, final_fit, call, n_jobs, progress)


def cv_nng(
    y_train: Any = None,
    x_train: Any = None,
    intercept: bool = True,
    y_vali: Any = None,
    x_vali: Any = None,
    lambda_nng: Any = None,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    standardize: bool = True,
    n_fold: int | None = None,
    cv_folds: Any = None,
    loss_func: Any = "aic_loss",
    control: Any = None,
    *,
    corrected: bool | None = None,
    weights: Any = None,
    offset: Any = None,
    weights_vali: Any = None,
    offset_vali: Any = None,
    stratify: bool = False,
    rule: str = "min",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """`cv_lqa` for the non-negative garrote (see `nng_update`), over the values `lambda_nng`.

    `penalty` is that of the pilot fit. R fits `best_obj` on the last fold's training rows only;
    with `corrected=True` it uses all rows.
    """
    data, frame = dataset_from(y_train, x_train, family, intercept, weights, offset, options, y_first=True)
    control = as_control(control, options)
    fitter = Method("nng_update", {"corrected": corrected, **options}, [*keywords_of(cv_nng), *FORMULA_KEYWORDS])
    if lambda_nng is None:
        raise TypeError("cv_nng needs the values to try. Pass lambda_nng=[...].")
    grid = as_grid(np.ravel(lambda_nng), "lambda_nng")
    plan = _Plan(owned(data), frame, as_loss(loss_func), choose("rule", rule, ("min", "1se")))
    plan.split((y_vali, x_vali, weights_vali, offset_vali), n_fold, cv_folds, stratify, random_state)
    pilot, problem = fitter.settle(penalty), whole_problem(plan.data, control, standardize)
    shown = [value for value in (y_train, x_train) if value is not None]
    call = describe_call(
        "cv_nng",
        *shown,
        lambda_nng=lambda_nng,
        family=data.family,
        penalty=penalty,
        n_fold=n_fold,
        cv_folds=cv_folds,
        loss_func=loss_func,
        corrected=corrected,
    )

    def final_fit(best: Candidate) -> LQAFit:
        last = plan.splits[-1].train
        part = plan.data if corrected or last is None else plan.data[last]
        method = Method("nng_update", {"corrected": corrected, "lambda_nng": best.lambda_nng})
        return _final_fit(part, Problem.of(part, control, standardize), method, pilot)

    candidates = [Candidate(pilot, value) for value in grid.tolist()]
    return plan.run(problem, fitter, [grid], candidates, standardize, final_fit, call, n_jobs, progress)


def _final_fit(data: Dataset, problem: Problem, method: Method, penalty: Any) -> LQAFit:
    name = None if method.is_ours("lqa_update2") else method.name
    call = describe_call("lqa", Ellipsis, family=data.family, penalty=as_given(penalty), method=name, **method.options)
    return fit_problem(data, problem, method, penalty, call)


def _axes(given: Any, problem: Problem, family: PenaltyFamily, count: Any, ratio: Any) -> list[Floats]:
    """One grid for each parameter. A flat list of numbers is the grid of a single parameter."""
    lists = (
        [given] if given is None or np.isscalar(given) else list(given.values() if isinstance(given, dict) else given)
    )
    if all(map(np.isscalar, lists)):
        lists = [lists]
    automatic = [axis for axis, values in enumerate(lists) if values is None]
    if not family.required <= len(lists) <= 3 or len(automatic) > 1:
        raise ValueError(
            f"lambda_candidates needs one list for each parameter of {family.name} (at most 3), like "
            "[[0.1, 1], [0.01, 0.1]]. One of the lists may be None, for an automatic grid."
        )
    axes = [np.ones(1) if values is None else as_grid(values, "lambda_candidates") for values in lists]
    for axis in automatic:
        axes[axis], _ = automatic_grid(problem, family, [float(values.min()) for values in axes], axis, count, ratio)
    return axes


def _score(loss: Loss, fit: LQAFit, held_out: Dataset) -> tuple[float, float]:
    eta = linear_predictor(held_out.x, fit._b, fit.intercept, held_out.rows.offset)
    return float(loss(scored(fit, eta, held_out.rows))), fit.rank


@dataclass
class _Plan:
    """Which rows are fitted, and which are scored."""

    data: Dataset
    frame: "ModelFrame | None"
    loss: Loss
    rule: str
    splits: tuple[Split, ...] = (Split(),)
    validation: Dataset | None = None
    folds: list[Ints] | None = None  # counted in the data as given

    def split(self, validation: tuple[Any, ...], n_fold: Any, given: Any, stratify: bool, random_state: Any) -> None:
        if self.loss is gcv_loss:
            return
        if any(part is not None for part in validation):
            self.validation = self._validation_data(*validation)
            return
        rows, kept = self.data.rows, None if self.frame is None else self.frame.kept
        if given is None:
            count = folds.check_fold_count("n_fold", _DEFAULT_FOLDS if n_fold is None else n_fold, len(rows))
            held_out = folds.draw_folds(rows.y, count, check_flag("stratify", stratify), random_state)
            self.folds = held_out if kept is None else [kept[fold] for fold in held_out]
        else:
            self.folds = folds.given_folds(given, len(rows) if self.frame is None else self.frame.n_given)
            if n_fold is not None and n_fold != len(self.folds):
                raise ValueError(f"n_fold={n_fold}, but cv_folds has {len(self.folds)} folds. Leave n_fold out.")
            held_out = self.folds if kept is None else [np.flatnonzero(np.isin(kept, fold)) for fold in self.folds]
        columns = {} if self.frame is None else self.frame.columns
        factors = {label: column for label, column in columns.items() if isinstance(column, Factor)}
        remedy = "Use stratify=True, which needs at least two rows of each class."
        self.splits = tuple(
            Split(
                folds.training_rows(fold, f"fold {k + 1} (cv_folds[{k}])", rows, self.data.family, factors, remedy),
                fold,
            )
            for k, fold in enumerate(held_out)
        )

    def _validation_data(self, y: Any, x: Any, weights: Any, offset: Any) -> Dataset:
        layout = self.data.layout
        if y is None and layout.encoder is not None and is_table(x):
            y = layout.encoder.response(Table(x, "x_vali"))
        if x is None or y is None:
            raise ValueError("Validation data need both x_vali and y_vali.")
        if isinstance(weights, str) and is_table(x) and weights in Table(x):
            weights = Table(x)[weights]
        x, offset = layout.new_rows(x, offset, "x_vali", "offset_vali")
        check_finite(x, "x_vali", layout.names)
        rows, _ = observations(x.shape[0], self.data.family, y, weights, offset, "y_vali", layout.response_levels)
        return replace(self.data, x=x, rows=rows, index=None)

    def run(
        self,
        problem: Problem,
        method: Method,
        axes: list[Floats],
        candidates: list[Candidate],
        standardize: bool,
        final_fit: Callable[[Candidate], LQAFit],
        call: str,
        n_jobs: int | None,
        progress: bool | None,
    ) -> CrossValidation:
        shape = (*map(len, axes), 1, 1)[:3]
        numbers = np.arange(len(candidates)).reshape(shape)
        paths = numbers[np.argsort(-axes[0], kind="stable")].reshape(shape[0], -1).T.tolist()
        grid = Grid(method, candidates, problem.control, standardize, partial(_score, self.loss))
        scores = np.full((2, len(self.splits), len(candidates)), np.nan)
        for outcome in grid.run(Inputs(problem, self.data, self.validation), self.splits, paths, n_jobs, progress):
            scores[:, outcome.split, outcome.candidate] = outcome.value or np.nan
        losses, traces = scores.reshape(2, -1, *shape).swapaxes(1, 2)
        name = getattr(self.loss, "__name__", type(self.loss).__name__)
        return CrossValidation(
            losses, traces, axes, self.rule, lambda at: final_fit(candidates[numbers[at]]), name, self.folds, call
        )
