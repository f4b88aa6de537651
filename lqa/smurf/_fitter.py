"""The steps of a smurf fit: the penalty weights, λ, the coefficients, and the warnings."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import ConvergenceWarning, check_number, choose, muted, warn, warn_of_unused
from lqa._core.types import Floats
from lqa._export.tariff.totals import Origin
from lqa._families.estimation import Estimation
from lqa._families.family import is_open
from lqa._families.rules import FamilyRules
from lqa._families.shapes import Total
from lqa._methods.problem import Problem
from lqa._methods.separation import warn_of_separation
from lqa._selection.folds import Split
from lqa.smurf._accelerated import Run
from lqa.smurf._caution import cautious_lambda
from lqa.smurf._control import SmurfControl, as_smurf_control
from lqa.smurf._copies import repeated_rows, warn_of_repeated_rows, warn_of_sampling_weights
from lqa.smurf._method import Smurf
from lqa.smurf._penalty import Weighing, is_estimated, penalty_blocks, penalty_weights
from lqa.smurf._problem import Source, warn_of_constants
from lqa.smurf._result import SmurfFit
from lqa.smurf._selection import (
    METHODS,
    Selection,
    holds_rows_out,
    lambda_grid,
    select,
    warn_of_dispersion,
    warn_of_idle_options,
)
from lqa.smurf._splits import confirming_splits, splits_for
from lqa.smurf._swamping import warn_of_swamping

# Weights are warned of from this design effect on. Counts of 1 to 3 rows, which are ordinary, have 2.3.
_SUSPECT_WEIGHTS = 2.5
# Of θ or the power. Pilots and estimated strengths are no more exact themselves.
_TOLERANCE = 1e-5


class Options(NamedTuple):
    """As `glmsmurf` was given them."""

    start: Any
    lambda_: float | str | None
    extras: tuple[float, float]
    pen_weights: Any
    control: Any
    fold_groups: Any
    random_state: Any
    n_jobs: int | None
    progress: bool | None


class _Weighted(NamedTuple):
    """All that depends on the family's parameter, and not on λ."""

    whole: Problem
    problem: Problem  # Out of sample, the weights and the final fit see the training rows only.
    weighing: Weighing
    smurf: Smurf


class _Outcome(NamedTuple):
    weighted: _Weighted
    strength: float
    selection: Selection | None
    run: Run
    has_settled: bool = True  # the family's parameter


@dataclass(frozen=True)
class _Fitter:
    source: Source
    options: Options
    control: SmurfControl
    method: str | None
    splits: list[Split]

    @property
    def training(self) -> Any:
        return self.splits[0].train if len(self.splits) == 1 else None

    def _of_training(self, whole: Problem) -> Problem:
        return whole if self.training is None else whole.on_rows(self.training)

    def _start(self, whole: Problem) -> Floats:
        parameters, start = whole.parameters, self.options.start
        if start is not None:
            return parameters.read(start, "start")
        if whole.family.scoring is None:
            return whole.model(whole.first_fit()).coefficients
        level = whole.family.scoring.constant_eta(whole.all_rows.mean_response)  # R's, which ignores the offset
        return parameters.join(level, np.zeros(len(parameters.names)))

    def weighted(self, family: FamilyRules) -> _Weighted:
        options, whole = self.options, self.source.problem.with_family(family)
        problem = self._of_training(whole)
        start = self._start(whole)
        weighing = penalty_weights(options.pen_weights, self.source, problem, self.training, *options.extras)
        blocks = penalty_blocks(problem, weighing.weights, *options.extras)
        # Strengths that had seen the held-out rows would be confirmed by their own noise.
        reweighs = weighing.effects is not None and len(self.splits) > 1
        return _Weighted(
            whole, problem, weighing, Smurf(blocks, self.control, start, options.start is not None, reweighs)
        )

    def chosen(self, weighted: _Weighted) -> tuple[float, Selection | None]:
        options, control, (whole, problem, weighing, smurf) = self.options, self.control, weighted
        if self.method is None:
            strength = 1.0 if options.lambda_ is None else float(options.lambda_)
            smurf.check_identified(problem, strength)
            if options.lambda_ is None and weighing.effects is not None:
                splits = partial(confirming_splits, self.source, options.random_state)
                strength = cautious_lambda(smurf, problem, weighing.effects, splits)
            return strength, None
        grid = lambda_grid(smurf, problem, is_estimated(options.pen_weights))
        smurf.check_identified(problem, float(grid.max()))
        workers = control.ncores if options.n_jobs is None else options.n_jobs
        progress = control.print or None if options.progress is None else options.progress
        has_groups = options.fold_groups is not None
        selection = select(self.method, whole, self.splits, has_groups, smurf, grid, workers, progress)
        return selection.chosen, selection

    def outcome(self, weighted: _Weighted, strength: float, selection: Selection | None) -> _Outcome:
        effects = weighted.weighing.effects
        run = weighted.smurf.run(weighted.problem, strength, None if effects is None else effects.b)
        return _Outcome(weighted, strength, selection, run)

    def _estimated(self, estimation: Estimation, strength: float, selection: Selection | None) -> _Outcome:
        def fit_with(family: FamilyRules) -> tuple[_Outcome, Total]:
            weighted = self.weighted(family)
            weighted.smurf.check_identified(weighted.problem, strength)
            outcome = self.outcome(weighted, strength, selection)
            return outcome, partial(weighted.problem.total, outcome.run.b)

        return estimation.fitted(fit_with, _TOLERANCE)._replace(has_settled=estimation.has_settled)

    def run(self) -> _Outcome:
        whole, lambda_ = self.source.problem, self.options.lambda_
        if not is_open(whole.family):
            weighted = self.weighted(whole.family)
            return self.outcome(weighted, *self.chosen(weighted))
        estimation = Estimation(whole.family, self._of_training(whole).rows)
        if self.method is None and lambda_ is not None:
            return self._estimated(estimation, float(lambda_), None)

        def tune(family: FamilyRules) -> _Outcome:
            with muted():  # the last fit warns of its own weights
                weighted = self.weighted(family)
            return self._estimated(estimation, *self.chosen(weighted))

        return estimation.tuned(tune)


def _checked(source: Source, options: Options) -> _Fitter:
    lambda_, whole = options.lambda_, source.problem
    if lambda_ is None and not is_estimated(options.pen_weights):
        raise TypeError("lambda_ is missing. Pass a number, or a way to choose it such as 'cv1se.dev'.")
    control = as_smurf_control(options.control)
    method = choose("lambda_", lambda_.replace("_", "."), METHODS) if isinstance(lambda_, str) else None
    if method is None and lambda_ is not None:
        check_number("lambda_", lambda_)
    for term in (term for term in whole.terms if control.algorithm == "smurf" and not term.is_in_r):
        raise ValueError(f"algorithm='smurf' follows R, which has no pen={term.pen!r} for {term.name!r}. Leave it out.")
    warn_of_constants(whole)
    warn_of_idle_options(method, control, options.fold_groups)
    if not any(term.is_fused and term.size for term in whole.terms):
        warn_of_unused(
            "no term is flasso, gflasso or ggflasso", lambda1=options.extras[0] > 0, lambda2=options.extras[1] > 0
        )
    splits = splits_for(method, source, control, options.fold_groups, options.random_state) if method else []
    return _Fitter(source, options, control, method, splits)


def _warn_of_rows(weighted: _Weighted, has_groups: bool) -> None:
    """Of those that mislead the estimate of the strengths."""
    problem, effects = weighted.problem, weighted.weighing.effects
    if effects is None or not effects.counts:
        return
    warn_of_swamping(problem, effects)
    warn_of_sampling_weights(problem, _SUSPECT_WEIGHTS)
    copies = None if has_groups else repeated_rows(problem)
    if copies is not None and copies.are_plain:
        warn_of_repeated_rows(copies, "Label them in fold_groups, with lambda_='cv.dev'.")


def fit_source(source: Source, options: Options, call: str, is_automatic: bool = False) -> SmurfFit:
    """A search that `is_automatic` has checked the rows, and has set the grid's ends on purpose."""
    fitter = _checked(source, options)
    weighted, strength, selection, run, has_settled = fitter.run()
    _, problem, weighing, smurf = weighted
    if not is_automatic:
        _warn_of_rows(weighted, options.fold_groups is not None and holds_rows_out(fitter.method))
    in_fit = smurf.separation(problem, strength, run.b)
    fit = SmurfFit(
        Origin.of(source.given, fitter.training),
        problem,
        smurf,
        run._replace(converged=run.converged and has_settled and not in_fit),
        strength,
        options.extras,
        weighing,
        selection,
        call,
        is_automatic,
    )
    # A criterion that follows noise also runs to the end of its grid, which must not be taken for advice.
    if selection is not None and not is_automatic and not warn_of_dispersion(selection.method, fit._penalized):
        selection.warn_of_doubts(not smurf.blocks.value(fit._penalized.standardized), is_estimated(options.pen_weights))
    separation = {
        "the pilot of its weights": weighing.separation,
        "the fit": in_fit,
        "the re-estimation": fit._refitted and fit._refitted.separated,
    }
    if any(separation.values()):
        stages = " and ".join(stage for stage, names in separation.items() if names)
        warn_of_separation(f"In {stages}, glmsmurf", [name for names in separation.values() for name in names or ()])
    if not run.converged and not in_fit:
        warn(f"glmsmurf did not converge in {run.iterations} iterations. Raise maxiter or lambda_.", ConvergenceWarning)
    return fit
