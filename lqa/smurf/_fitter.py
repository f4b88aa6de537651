"""The steps of a smurf fit: the penalty weights, λ, the coefficients, and the warnings."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lqa._core.messages import ConvergenceWarning, DataWarning, check_number, choose, muted, warn, warn_of_unused
from lqa._core.types import Floats
from lqa._export.rating.totals import Origin
from lqa._families.estimation import Estimation
from lqa._families.family import is_open
from lqa._families.rules import FamilyRules
from lqa._families.shapes import Total
from lqa._methods.problem import Problem
from lqa._methods.separation import warn_of_separation
from lqa._selection.folds import Split
from lqa.smurf._caution import cautious_lambda
from lqa.smurf._control import Options, SmurfControl, as_smurf_control
from lqa.smurf._copies import repeated_rows, warn_of_repeated_rows, warn_of_sampling_weights
from lqa.smurf._fixed import FixedRows
from lqa.smurf._method import Smurf
from lqa.smurf._penalty import Weighing, is_estimated, penalty_blocks, penalty_weights
from lqa.smurf._problem import Source, warn_of_constants
from lqa.smurf._reml import RandomEffects
from lqa.smurf._result import Findings, SmurfFit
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

    @property
    def groups(self) -> Any:
        """The `fold_groups` of the training rows of positive weight, numbered, for the bands; or why they cannot be."""
        whole, given, labels = self.source.problem, self.source.given, self.options.fold_groups
        if labels is None:
            return None
        if whole.all_data.is_distributed:
            return labels
        rows = np.arange(len(whole.all_rows)) if self.training is None else self.training
        try:
            with muted() if holds_rows_out(self.method) else nullcontext():  # any folds have warned of them
                groups: Any = given.groups(labels)
        except ValueError as error:  # Without folds, only a band needs them.
            return ValueError(str(error))
        return np.unique(groups[given.as_given(rows[whole.all_rows.w[rows] > 0])], return_inverse=True)[1]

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

    def _weighted(self, whole: Problem) -> tuple[Problem, Weighing, Smurf]:
        """The training problem, its penalty weights and their method. They depend on the family, and not on λ."""
        options, problem, start = self.options, self._of_training(whole), self._start(whole)
        weighing = penalty_weights(options.pen_weights, self.source, problem, self.training, *options.extras)
        blocks = penalty_blocks(problem, weighing.weights, *options.extras)
        # Strengths that had seen the held-out rows would be confirmed by their own noise.
        reweighs = weighing.effects is not None and len(self.splits) > 1
        return problem, weighing, Smurf(blocks, self.control, start, options.start is not None, reweighs)

    def _chosen(
        self, whole: Problem, problem: Problem, weighing: Weighing, smurf: Smurf
    ) -> tuple[float, Selection | None]:
        options = self.options
        if self.method is None:
            strength = 1.0 if options.lambda_ is None else float(options.lambda_)
            smurf.check_identified(problem, strength)
            if options.lambda_ is None and weighing.effects is not None:
                splits = partial(confirming_splits, self.source, options.random_state)
                strength = cautious_lambda(smurf, problem, weighing.effects, splits)
            return strength, None
        grid = lambda_grid(smurf, problem, is_estimated(options.pen_weights))
        smurf.check_identified(problem, float(grid.max()))
        selection = select(self.method, whole, self.splits, smurf, grid, options)
        return selection.chosen, selection

    def _estimated(self, estimation: Estimation, strength: float, selection: Selection | None) -> Findings:
        def fit_with(family: FamilyRules) -> tuple[Findings, Total]:
            problem, weighing, smurf = self._weighted(self.source.problem.with_family(family))
            smurf.check_identified(problem, strength)
            findings = _solved(problem, weighing, smurf, strength, selection)
            return findings, partial(problem.total, findings.run.b)

        return estimation.fitted(fit_with, _TOLERANCE)

    def run(self) -> tuple[Findings, bool]:
        """The findings, and whether the family's parameter has settled."""
        whole, lambda_ = self.source.problem, self.options.lambda_
        if not is_open(whole.family):
            weighted = self._weighted(whole)
            return _solved(*weighted, *self._chosen(whole, *weighted)), True
        estimation = Estimation(whole.family, self._of_training(whole).rows)
        if self.method is None and lambda_ is not None:
            return self._estimated(estimation, float(lambda_), None), estimation.has_settled

        def tune(family: FamilyRules) -> Findings:
            held = whole.with_family(family)
            with muted():  # the last fit warns of its weights
                weighted = self._weighted(held)
            return self._estimated(estimation, *self._chosen(held, *weighted))

        return estimation.tuned(tune), estimation.has_settled


def _solved(problem: Problem, weighing: Weighing, smurf: Smurf, strength: float, chosen: Selection | None) -> Findings:
    run = smurf.run(problem, strength, None if weighing.effects is None else weighing.effects.b)
    return Findings(problem, weighing, smurf, strength, chosen, run)


def _checked(source: Source, options: Options) -> _Fitter:
    lambda_, whole = options.lambda_, source.problem
    if lambda_ is None and not is_estimated(options.pen_weights):
        raise TypeError("lambda_ is missing. Pass a number, or a way to choose it such as 'cv1se.dev'.")
    control = as_smurf_control(options.control)
    method = choose("lambda_", lambda_.replace("_", "."), METHODS) if isinstance(lambda_, str) else None
    if method is None and lambda_ is not None:
        check_number("lambda_", lambda_)
    term = next((term for term in whole.terms if not term.is_in_r), None)
    if control.algorithm == "smurf" and term is not None:
        raise ValueError(f"algorithm='smurf' follows R, which has no pen={term.pen!r} for {term.name!r}. Leave it out.")
    warn_of_constants(whole)
    warn_of_idle_options(method, control)
    if not any(term.is_fused and term.size for term in whole.terms):
        lambda1, lambda2 = options.extras
        warn_of_unused("no term is flasso, gflasso or ggflasso", lambda1=lambda1 > 0, lambda2=lambda2 > 0)
    splits = splits_for(method, source, control, options.fold_groups, options.random_state) if method else []
    return _Fitter(source, options, control, method, splits)


def _warn_of_rows(problem: Problem, effects: RandomEffects | None, has_groups: bool) -> None:
    """Warn of rows that mislead the estimate of the strengths."""
    if effects is None or not effects.counts:
        return
    warn_of_swamping(problem, effects)
    warn_of_sampling_weights(problem, _SUSPECT_WEIGHTS)
    copies = None if has_groups else repeated_rows(problem)
    if copies is not None and copies.are_plain:
        warn_of_repeated_rows(copies, "Label them in fold_groups, with lambda_='cv.dev'.")


def _warn_of_idle_groups(fitter: _Fitter) -> None:
    """Without a penalty there is no λ to choose, and the groups are there for the bands."""
    options, terms = fitter.options, fitter.source.problem.terms
    if options.fold_groups is None or holds_rows_out(fitter.method):
        return
    if options.lambda_ == 0 or not any(term.is_penalized for term in terms):
        return
    if is_estimated(options.pen_weights):
        warn(
            "fold_groups has no effect on the strengths with this lambda_, so the fit may follow the groups' noise, "
            "and its bands be too narrow. Give lambda_='cv.dev'.",
            DataWarning,
        )
    else:
        warn("fold_groups has no effect with this lambda_. Give lambda_='cv.dev', or leave it out.", DataWarning)


def fit_source(source: Source, options: Options, call: str, offered: Sequence[str] | None = None) -> SmurfFit:
    """An automatic search names the terms that it was `offered`. It has checked the rows, and set the grid's ends."""
    fitter, is_automatic = _checked(source, options), offered is not None
    if not is_automatic:
        _warn_of_idle_groups(fitter)
    findings, has_settled = fitter.run()
    problem, weighing, smurf, strength, selection, run = findings
    if not is_automatic:
        _warn_of_rows(problem, weighing.effects, options.fold_groups is not None and holds_rows_out(fitter.method))
    in_fit = smurf.separation(problem, strength, run.b)
    origin = Origin.of(source.given, fitter.training)
    fixed = (
        None if source.fixed is None else FixedRows.of(source.fixed, problem.all_data, source.given.table, origin.rows)
    )
    fit = SmurfFit(findings, origin, options.extras, call, offered, fixed, fitter.groups)
    fit.converged = run.converged and has_settled and not in_fit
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
