"""The outcome-adaptive lasso as one call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.distributed import refuse_distributed
from lqa._core.matrices import dense
from lqa._core.messages import ConvergenceWarning, check_number, choose, listing, warn
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.columns import as_column
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor, level_label
from lqa._data.from_formulaic import is_formula_object
from lqa._data.layout import named_column
from lqa._data.tables import Table, index_of, warn_of_other_order
from lqa._families.constructors import as_family, binomial
from lqa._formula.matrix import formula_dataset
from lqa._formula.objects.formulas import SpecFrame, spec_dataset, specs_of
from lqa._formula.objects.matrices import any_matrix_dataset, on_rows_of
from lqa._formula.syntax import Node
from lqa._formula.terms import expand_formula
from lqa._methods.control import ControlLike, as_control
from lqa._methods.problem import Problem
from lqa._methods.registry import as_method
from lqa.causal._analysis import Study
from lqa.causal._diagnostics import warn_of_extreme_scores, warn_of_imbalance
from lqa.causal._result import OutcomeAdaptiveLasso

_TWO_ARMS = "treatment must be 0 or 1 in each row, boolean, or have two levels. Recode it, or name a level in treated=."
_ONE_SIDED = "Write the formula one-sided, like '~ age + sex', and give treatment and outcome as column names."
_ONLY_COVARIATES = "The formula must hold only covariates: no treatment, no outcome, no offset() and no '0 +'."


def outcome_adaptive_lasso(
    x: Any,
    treatment: Any,
    outcome: Any,
    powers: Sequence[float] | Floats = (-10, -5, -2, -1, -0.75, -0.5, -0.25, 0.25, 0.49),
    convergence_factor: float = 2,
    method: Callable[..., Any] | str = "lqa_update2",
    *,
    data: Any = None,
    treated: Any = None,
    control: ControlLike = None,
) -> OutcomeAdaptiveLasso:
    """Estimate an average treatment effect by the outcome-adaptive lasso.

    The effect is the difference between the two arms' mean outcomes, with each row weighted by 1
    over its chance of the treatment that it got. Those chances come from a logistic adaptive lasso
    that favours the covariates which predict the outcome (Shortreed and Ertefaie 2017).

    Parameters
    ----------
    x : str, formulaic object or array_like
        The covariates: a one-sided formula like ``"~ age + factor(race)"``, a matrix, or a numeric
        frame.
    treatment : array_like or str
        The treatment, or the name of its column. It is 0 or 1, boolean, or has two levels.
    outcome : array_like or str
        The outcome as numbers, or the name of its column.
    powers : sequence of float
        The candidates k for λ = nᵏ, where n is the number of rows.
    convergence_factor : float
        The constant c in the exponent of the weights; see the notes.
    method : str or function
        The fitting method, as for `lqa.lqa`. The default gives the numbers of R's lqa.
    data : data frame or dict, optional
        The columns that the formula, `treatment` and `outcome` name.
    treated : optional
        The level of the treatment whose effect is wanted. By default it is 1 or True, a
        categorical's second level, or for text the later in the alphabet. With it, the two arms may
        be any numbers.
    control : Control or dict, optional
        Settings from `lqa.lqa_control`.

    Returns
    -------
    OutcomeAdaptiveLasso
        With the `effect`, the `selected` covariates, and each row's `propensity` and `weights`. It
        can show the `balance`, `plot` it, and `bootstrap` an interval.

    Notes
    -----
    The covariates are scaled to sample variance 1. Least squares of the outcome on them and the
    treatment gives each its importance, the absolute slope b. For each power k, the adaptive lasso
    has the weights ``b^(-2(c - k + 1))``. The power wins that leaves the least imbalance between
    the arms, summed with the importances as weights.

    This estimates E[Y(1) - Y(0)] under three conditions. The covariates hold every confounder, and
    none that the treatment affects. Every row could have had either treatment. And the logistic
    model is right, while the linear one finds the confounders.

    Examples
    --------
    >>> from lqa import RRandom
    >>> from lqa.causal import outcome_adaptive_lasso
    >>> rng = RRandom(1)
    >>> x = rng.rnorm(1500).reshape(500, 3)
    >>> treated = x[:, 0] / 2 + rng.rnorm(500) > 0
    >>> y = 2 * treated + x[:, 0] + rng.rnorm(500)
    >>> analysis = outcome_adaptive_lasso(x, treated, y)
    >>> round(analysis.effect, 1), analysis.selected
    (1.9, ['x1'])
    """
    refuse_distributed("The outcome-adaptive lasso", x, data)
    read = _from_formula if isinstance(x, str) else _from_formula_object if is_formula_object(x) else _from_matrix
    dataset, y = read(x, treatment, outcome, data, as_levels=treated is not None)
    if not np.isin(dataset.rows.y, (0, 1)).all() or dataset.rows.weights is not None:
        raise ValueError(_TWO_ARMS)
    dataset, arms = _with_treated(dataset, treated)
    grid = as_vector(powers, "powers")
    if not len(grid) or not dataset.layout.names or np.ptp(y) == 0:
        raise ValueError("The analysis needs at least one power, at least one covariate, and an outcome that varies.")
    factor = check_number("convergence_factor", convergence_factor)
    study = Study(dataset, y, grid, factor, as_method(method, {}), as_control(control))
    problem = Problem.of(dataset, study.control, standardize=True)
    if problem.scaling.constant.any():
        raise ValueError(
            f"The covariates {listing(np.array(dataset.layout.names)[problem.scaling.constant])} are constant, so "
            "the outcome model cannot tell them from its intercept. Drop them."
        )
    _refuse_outcome_among_covariates(problem, y)
    fits = study.fits(problem)
    result = OutcomeAdaptiveLasso(study, problem, fits, arms)
    unfinished = [f"{power:g}" for power, fit in zip(grid, fits, strict=True) if not fit.result.converged]
    if unfinished:
        warn(
            f"The propensity model did not converge at the powers {', '.join(unfinished)}. The covariates may "
            "separate the groups: look at plot(), or raise max_steps in control.",
            ConvergenceWarning,
        )
    warn_of_extreme_scores(result)
    warn_of_imbalance(result, problem)
    return result


def _with_treated(dataset: Dataset, treated: Any) -> tuple[Dataset, tuple[str, str]]:
    """The dataset with the treated rows as 1, and the labels of the untreated and the treated arm."""
    first, second = dataset.layout.response_levels or ("0", "1")
    if treated is None:
        return dataset, (first, second)
    is_numbered = dataset.layout.response_levels is None
    label = level_label(int(treated) if is_numbered and isinstance(treated, bool | np.bool_) else treated)
    if choose("treated level", label, (first, second)) == second:
        return dataset, (first, second)
    layout = replace(dataset.layout, response_levels=None if is_numbered else (second, first), response_values=None)
    return replace(dataset, rows=replace(dataset.rows, y=1 - dataset.rows.y), layout=layout), (second, first)


def _refuse_outcome_among_covariates(problem: Problem, outcome: Floats) -> None:
    """The outcome is found under any name, and in any unit. The standardized columns have norm 1."""
    centred = outcome - outcome.mean()
    correlations = linalg.times(problem.x.T, centred / np.sqrt(linalg.dot(centred, centred)))[1:]
    if len(copies := np.flatnonzero(np.abs(correlations) > 1 - 1e-10)):
        raise ValueError(
            f"The covariate {problem.data.layout.names[copies[0]]!r} is the outcome itself, and balancing it would "
            "remove the effect. Drop it from x."
        )


def _arms(treatment: Any, table: Table | None, as_levels: bool) -> Any:
    arms = as_column(named_column(treatment, table, "treatment"), "treatment", as_levels=as_levels)
    if not isinstance(arms, Factor) and ((arms < 0) | (arms > 1)).any():
        raise ValueError(_TWO_ARMS)
    return arms


def _from_matrix(x: Any, treatment: Any, outcome: Any, data: Any, as_levels: bool) -> tuple[Dataset, Floats]:
    table = None if data is None else Table(data)
    treatment, outcome = named_column(treatment, table, "treatment"), named_column(outcome, table, "outcome")
    treatment, outcome = on_rows_of(x, treatment, "treatment"), on_rows_of(x, outcome, "outcome")
    warn_of_other_order(index_of(x), treatment=treatment, outcome=outcome)
    arms = _arms(treatment, table, as_levels)
    dataset = any_matrix_dataset(x, arms if as_levels else treatment, as_family(binomial), True, None, None).owned()
    return replace(dataset, x=dense(dataset.x)), as_vector(outcome, "outcome", len(dataset.rows))


def _from_formula_object(
    formula: Any, treatment: Any, outcome: Any, data: Any, as_levels: bool
) -> tuple[Dataset, Floats]:
    left, right = specs_of(formula)
    if left is not None or not isinstance(treatment, str) or not isinstance(outcome, str):
        raise ValueError(_ONE_SIDED)
    table = None if data is None else Table(data)
    arms, y = _arms(treatment, table, as_levels), named_column(outcome, table, "outcome")
    frame = SpecFrame(right, table, len(arms), {treatment: arms, outcome: y}, None, "omit")
    dataset = spec_dataset(frame, dense(frame.x), frame.encoder, (treatment, arms), as_family(binomial))
    if {treatment, outcome} & set(frame.encoder.columns) or not dataset.layout.intercept:
        raise ValueError(_ONLY_COVARIATES)
    return dataset, as_vector(frame.per_row(outcome, "outcome"), "outcome")


def _from_formula(formula: str, treatment: Any, outcome: Any, data: Any, as_levels: bool) -> tuple[Dataset, Floats]:
    left, tilde, covariates = formula.partition("~")
    if left.strip() or not tilde or not isinstance(treatment, str) or not isinstance(outcome, str):
        raise ValueError(_ONE_SIDED)
    table = None if data is None else Table(data)
    _arms(treatment, table, as_levels)
    named_column(outcome, table, "outcome")
    # Removing the outcome keeps it out of a dot, and lets its missing values drop rows too.
    response, removed = (Node("name", name).source for name in (treatment, outcome))
    response = f"base::factor({response})" if as_levels else response
    dataset, frame = formula_dataset(f"{response} ~ {covariates} - {removed}", data, as_family(binomial))
    written = expand_formula(f"0 ~ {covariates}", ()).variables
    used = {name for node in written for name in node.names()} & {treatment, outcome}
    if used or not dataset.layout.intercept or dataset.rows.offset is not None:
        raise ValueError(_ONLY_COVARIATES)
    return dataset, as_vector(frame.per_row(outcome, "outcome"), "outcome")
