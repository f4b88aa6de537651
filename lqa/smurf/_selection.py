"""Choosing λ in sample, out of sample or by cross-validation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lqa._core.messages import DataWarning, warn, warn_of_unused
from lqa._core.types import Floats
from lqa._families.dispersion import Guarded, of_criterion, total_information
from lqa._families.distributions import WholeFit
from lqa._families.observations import Observations
from lqa._fitting.estimate import Estimate
from lqa._methods.problem import Problem
from lqa._methods.sequences import Fits, LambdaSequence
from lqa._selection import folds
from lqa._selection.folds import Split
from lqa._selection.grid import Grid, Inputs, Numbered, TrainingPart
from lqa._selection.scoring import Models, Scores
from lqa.smurf._control import Options, SmurfControl, check_lambda_range
from lqa.smurf._estimate import count_distinct, reestimated, rounded
from lqa.smurf._method import Smurf, candidate_at
from lqa.smurf._problem import is_in_r

_IN_SAMPLE = ("aic", "bic", "gcv")
_HELD_OUT = ("dev", "mse", "dss")
METHODS = (
    *(f"is.{measure}" for measure in _IN_SAMPLE),
    *(f"{kind}.{measure}" for kind in ("oos", "cv", "cv1se") for measure in _HELD_OUT),
)
# R's grid ignores the offset in its first intercept. Beyond this factor, over a third of it would be null fits.
_FAR_ABOVE = 30
# A last step of the grid that gains less than this share of all its gain has reached the unpenalized fit.
_LEVELLED_OFF = 1e-3
# A grid starts where a ridge is this many times an average coefficient's information.
_SHRUNK = 100.0
# A criterion follows noise if the rows scatter this many times as much as it takes them to.
_UNDERSTATED = 2.0
# Estimated strengths can be far too weak, if the rows are not independent. A grid ends at 10⁻⁴ of its lowest top.
_TOPS_FOR_REML = [1e4, 100.0]


@dataclass(frozen=True)
class Selection:
    method: str
    grid: Floats
    measures: dict[str, Floats]  # each λ x fold
    coefficients: Floats | None
    sizes: Floats  # the distinct non-zero coefficients, as λ x fold
    se_multiplier: float
    fold_weights: Floats
    has_groups: bool  # R's folds never have, and are alike in size

    @property
    def measure(self) -> Floats:
        return self.measures[self.method.partition(".")[2]]

    @property
    def _sums(self) -> Floats | None:
        """The measure as sums over the folds' rows, in a unit that leaves its mean; None for R's mean of means."""
        if self.method.endswith(".dev"):
            return self.measure
        return self.measure * self.fold_weights / self.fold_weights.mean() if self.has_groups else None

    @property
    def _by_fold(self) -> Floats:
        return self.measure if self._sums is None else self._sums

    @property
    def mean(self) -> Floats:
        return self._by_fold.mean(axis=1)

    @property
    def minimum(self) -> int:
        """The position of the last minimum."""
        return len(self.grid) - 1 - int(np.nanargmin(self.mean[::-1]))

    @property
    def errors(self) -> Floats:
        return folds.standard_errors(self._by_fold, self.fold_weights, self._sums)

    @property
    def within_error(self) -> int:
        margin = self.se_multiplier * self.errors[self.minimum]
        return folds.within_standard_errors(self.grid, self.mean, self.minimum, margin)

    @property
    def chosen(self) -> float:
        return float(self.grid[self.within_error if self.method.startswith("cv1se") else self.minimum])

    def warn_of_doubts(self, is_null: bool, is_estimated: bool) -> None:
        """`is_null` says whether the chosen fit has dropped every penalized term, and `is_estimated` is for "reml"."""
        mean = self.mean[np.argsort(self.grid)]
        if len(mean) > 1 and self.chosen == self.grid.min() > 0 and mean[0] < mean[1] and not is_null:
            remedy = "A smaller λ may be better still: extend the grid with lambda_min or lambda_vector in control."
            if mean[1] - mean[0] < _LEVELLED_OFF * (np.nanmax(mean) - mean[0]):
                remedy = "It has levelled off there, so the data ask for no penalty: lambda_=0 fits as well."
                if is_estimated:  # a strength can be so large that only λ = 0 lets its term in
                    remedy = "It has levelled off there, so a smaller λ would gain little: pass this one as lambda_."
            warn(f"{self.method} is best at the lower end of the grid, λ = {self.chosen:.3g}. {remedy}", DataWarning)
        if is_null and self.method.startswith("cv1se"):
            warn(
                f"{self.method} chose a model without any penalized predictor: none beats that by a standard error. "
                f"Use {self.method.replace('1se', '')!r}, or a smaller se_multiplier in control.",
                DataWarning,
            )


def warn_of_dispersion(method: str, estimate: Estimate) -> bool:
    """Warn, and return True, if the criterion that chose the `estimate` far understates how the rows scatter."""
    problem, b, (kind, _, criterion) = estimate.problem, estimate.standardized, method.partition(".")
    family, rows, policy = problem.unclipped, problem.all_rows, problem.policy
    if kind != "is" or "pearson" not in family.residual_types or family.is_least_squares or estimate.df_residual <= 0:
        return False
    n_rows = policy.n_rows(rows)
    guarded = Guarded(family, policy, problem.total(b, partial(total_information, family)) / n_rows)
    found = policy.known or guarded.mean_square(problem.total(b, guarded.sums), 0.0)
    assumed = of_criterion(criterion, family, WholeFit(estimate.deviance, rows.nobs, rows.total_weight), estimate.rank)
    is_understated = found > _UNDERSTATED * assumed and not problem.is_explained
    if is_understated:
        warn(
            f"{method} takes the dispersion to be {assumed:.3g}, but Pearson's estimate is {found:.3g}, so it chooses "
            "too small a λ and keeps noise. Use lambda_='cv.dev'.",
            DataWarning,
        )
    return is_understated


def holds_rows_out(method: str | None) -> bool:
    return method is not None and not method.startswith("is.")


def warn_of_idle_options(method: str | None, control: SmurfControl) -> None:
    """`method` is None if λ was given."""
    kind = "" if method is None else method.partition(".")[0]
    has_folds, is_drawn = kind.startswith("cv"), kind == "oos" and control.validation_index is None
    makes_grid = bool(kind) and control.lambda_vector is None
    is_used = {
        "lambda_vector": bool(kind),
        "lambda_reest": bool(kind),
        **dict.fromkeys(("lambda_min", "lambda_max", "lambda_length"), makes_grid),
        **dict.fromkeys(("k", "se_multiplier"), has_folds),
        "oos_prop": is_drawn,
        "validation_index": kind == "oos",
    }
    if control.algorithm == "newton":
        warn_of_unused("the algorithm is 'newton'", **dict.fromkeys(control.changed(("step", "tau")), True))
    idle = {name: not is_used[name] for name in control.changed(is_used)}
    reason = "lambda_ is a number" if method is None else f"{method!r} with the other settings does not use that"
    warn_of_unused(reason, **idle)


def lambda_grid(smurf: Smurf, problem: Problem, is_estimated: bool) -> Floats:
    """`is_estimated` says that the weights are right for λ = 1."""
    control = smurf.control
    if control.lambda_vector is not None:
        return control.lambda_vector
    if smurf.blocks.unpenalized().all():
        raise ValueError(
            "There is no λ to choose, since no term is penalized. Add a p() term, or give lambda_ a number."
        )
    tops = [control.lambda_max] if control.lambda_max else _TOPS_FOR_REML if is_estimated else _tops(smurf, problem)
    largest, smallest = max(tops), control.lambda_min or 1e-4 * min(tops)
    check_lambda_range(smallest, largest)
    return np.geomspace(largest, smallest, control.lambda_length)


def _tops(smurf: Smurf, problem: Problem) -> list[float]:
    """The λ at which the kinks hold every coefficient, and that at which a ridge nearly does. The grid spans both."""
    if is_in_r(problem):
        return [_top_as_in_r(smurf, problem)]
    ridge = smurf.blocks.ridge
    tops = [smurf.threshold(problem) if smurf.blocks.kink_subgradient().any() else 0.0]
    if ridge is not None:
        is_shrunk = ridge > 0
        information = problem.loss.typical_curvature * problem.norms[is_shrunk] ** 2 / len(problem.rows)
        tops.append(_SHRUNK * float(np.mean(information / ridge[is_shrunk])))
    return [top for top in tops if top] or [1.0]


def _top_as_in_r(smurf: Smurf, problem: Problem) -> float:
    """R's top, unless an offset has put that far above the last null fit. If nothing moves, any value serves."""
    in_r = smurf.largest_lambda(problem)
    if not problem.all_rows.has_offset:
        return in_r or 1.0
    threshold = smurf.threshold(problem)
    return (threshold if threshold and not 0 < in_r <= _FAR_ABOVE * threshold else in_r) or 1.0


def _estimates(smurf: Smurf, fits: Fits, part: TrainingPart) -> Fits:
    """The fits as they would be reported: rounded, and re-estimated if the control asks for that."""
    problem = part.problem
    b = rounded(problem, fits.standardized(problem))
    for k, strength in enumerate(fits.sequence.values):
        try:
            if smurf.control.lambda_reest and k not in fits.errors:
                b[k] = reestimated(smurf.estimate(problem, b[k], strength), smurf.blocks).standardized
        except ValueError as error:
            fits.errors[k], fits.converged[k], b[k] = error, False, np.nan
    return replace(fits, columns=np.arange(problem.size), coefficients=b)


def _measures(fits: Fits, part: TrainingPart, smurf: Smurf) -> Floats:
    """Each fit's three measures, in sample or on the held-out rows; then its size and its coefficients."""
    problem, original = part.problem, fits.original(part.problem)
    sizes = [np.nan if np.isnan(b).any() else count_distinct(b) for b in fits.coefficients]
    if part.split.test is None:
        estimates = map(partial(smurf.estimate, problem), fits.coefficients, fits.sequence.values)
        return np.column_stack(([(each.aic, each.bic, each.gcv) for each in estimates], sizes, original))
    family = problem.unclipped
    scores = Scores(Models(family, fits.columns, original), part, None, partial(fits.ranks, part.problem))

    def squares_and_dss(rows: Observations, eta: Floats) -> Floats:
        rows, eta = rows.of_positive_weight(eta)
        mu = family.mean(eta)
        squares, variance = (rows.y - mu) ** 2, family.mean_model().distribution.variance(mu)
        return rows.weighted(np.array([squares, squares / variance + np.log(variance)])).sum(axis=-1).T

    sums = scores.summed(squares_and_dss) if family.scoring else np.full((len(fits), 2), np.nan)
    return np.column_stack((scores.deviance, sums / part.held_out.rows.total_weight, sizes, original))


def select(method: str, whole: Problem, splits: list[Split], smurf: Smurf, grid: Floats, options: Options) -> Selection:
    n_jobs = smurf.control.ncores if options.n_jobs is None else options.n_jobs
    progress = smurf.control.print or None if options.progress is None else options.progress
    names = _HELD_OUT if holds_rows_out(method) else _IN_SAMPLE
    order = np.argsort(-grid, kind="stable")
    sequence = Numbered(LambdaSequence(grid[order], candidate_at), order)
    runner = Grid(smurf, [sequence], partial(_measures, smurf=smurf), partial(_estimates, smurf))
    outcomes = runner.run(Inputs(whole), splits, n_jobs, progress)
    selection = Selection(
        method,
        grid,
        dict(zip(names, outcomes.readings[..., : len(names)].T.copy(), strict=True)),
        outcomes.readings[0, :, len(names) + 1 :] if len(splits) == 1 else None,
        outcomes.readings[..., len(names)].T.copy(),
        smurf.control.se_multiplier,
        folds.fold_weights(whole.all_rows, splits),
        options.fold_groups is not None,
    )
    if np.isnan(selection.mean).all() and not outcomes.has_failed.any():
        raise ValueError(f"{method} is undefined for every λ with {whole.unclipped!r}. Use 'cv.dev'.")
    # A ridge is made for rare levels, and a knot or cell without rows follows its neighbours.
    may_lose = {label for term in whole.terms if not term.is_in_r for label in term.labels}
    outcomes.report(np.isnan(selection.measure).T, f"a value of {method}", "maxiter or lambda_min", may_lose)
    if np.isnan(selection.mean).all():
        raise ValueError(f"Every λ has a fold whose fit failed, or whose {method} is NaN. Raise lambda_min.")
    return selection
