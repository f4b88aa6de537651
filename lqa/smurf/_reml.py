"""Each term's strength from the data: its penalty as a Gaussian prior, whose variance is the most likely one.

The likelihood is that of the working model at the fit, as in penalized quasi-likelihood (Breslow and Clayton 1993).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.threads import one_blas_thread_if_small
from lqa._core.types import Floats
from lqa._families.dispersion import Guarded
from lqa._methods.problem import Problem
from lqa._solver.objective import Objective, Point
from lqa._solver.objectives.tied import TiedObjective
from lqa.smurf._large_losses import LargeLosses
from lqa.smurf._variances import LEAST, Posterior, WorkingModel, reml_estimate

_MAX_PASSES, _MAX_HALVINGS = 60, 30
# A step must gain this share of what its slope promises. Fisher's overshoots a large loss, and would swing around it.
_ENOUGH_DESCENT = 0.25
# An outlier can make a variance swing with the fit for ever. So its step shrinks when it turns, and grows back slowly.
_ON_TURNING, _ON_GOING_ON = 0.5, 1.2
# After so many passes the fit alone decides when to stop.
_EARLY_PASSES = 8
# A row that the fit gets badly wrong has a huge working residual, which would blow a variance up. So in one pass a
# variance grows by at most this factor, or to this many of its first `units`.
_GROWTH, _MODERATE = 4.0, 30.0
# In one pass the dispersion falls to no less than this share, since the sum of squares leaves faint rows out.
_LEAST_SHARE = 0.01
# Far from the fit, a working model serves for only a few steps of the variances.
_STEPS_PER_PASS, _STEPS_FOR_LEAST_SQUARES = 2, 30
# The passes end when the variances would gain less log likelihood than this, and the coefficients ten times that.
_LEAST_GAIN, _ROUGH_GAIN = 1e-4, 0.1
# A rough fit only ranks terms, and does not wait for the last few of many variances.
_ROUGH_LATE_GAIN = 5.0


class RandomEffects(NamedTuple):
    """The fit with Gaussian priors. The blocks of its `posterior` are in the order of `counts`."""

    values: Floats
    ties: sparse.csr_matrix  # from those to the standardized coefficients
    counts: dict[Any, int]  # by key
    posterior: Posterior

    @property
    def b(self) -> Floats:
        return self.ties @ self.values

    @property
    def pilot(self) -> Floats:
        """b with no variance near 0, since adaptive weights invert it."""
        model, ratios = self.posterior.model, self.posterior.ratios
        wider = Posterior(model, np.maximum(ratios, model.units()))
        return self.ties @ (self.values + wider.values - self.posterior.values)

    def weights(self, problem: Problem) -> list[Floats]:
        """Each term's penalty weights, for λ = 1."""
        dispersion = self.posterior.dispersion
        deviations = dict(zip(self.counts, np.sqrt(self.posterior.ratios * dispersion).tolist(), strict=True))
        return [
            term.matched_weights(deviations, self.counts, b) * dispersion / problem.all_rows.nobs
            for term, b in zip(problem.terms, problem.parameters.by_term(self.b), strict=True)
        ]


def _blocks(problem: Problem) -> tuple[sparse.csr_matrix, int, dict[Any, int]]:
    """The map from all values to the standardized coefficients, how many are free, and how many each key has."""
    size, mean = problem.size, problem.parameters.join(1.0, problem.scaling.centre)
    by_key: dict[Any, list[Any]] = {None: [sparse.eye(size, problem.parameters.n_intercepts, format="csc")]}
    for term, span in zip(problem.terms, problem.parameters.spans, strict=True):
        for key, basis in term.components(mean[span]):
            if basis.shape[1]:
                block = sparse.coo_matrix(basis)
                placed = sparse.csc_matrix((block.data, (block.row + span.start, block.col)), (size, basis.shape[1]))
                by_key.setdefault(key, []).append(placed)
    counts = {key: sum(basis.shape[1] for basis in bases) for key, bases in by_key.items()}
    ties = sparse.hstack([basis for bases in by_key.values() for basis in bases], "csc").tocsr()
    return ties, counts.pop(None), counts


def _step_halving(
    objective: Objective, values: Floats, at: Point, step: Floats, ridge: Floats, tries: int = _MAX_HALVINGS
) -> tuple[Floats, Point]:
    """As much of the step as lowers the penalized loss."""
    before, descent = at.value + linalg.dot(ridge, values**2) / 2, -linalg.dot(at.gradient + ridge * values, step)
    for halvings in range(tries):
        trial = values + step / 2**halvings
        point = objective.evaluate(trial)
        needed = _ENOUGH_DESCENT * descent / 2**halvings if tries > 1 else 0.0
        if point.value + linalg.dot(ridge, trial**2) / 2 <= before - needed + 1e-12 * abs(before):
            return trial, point
    return values, at


class _Search:
    """The search alternates between the variances, at the working model of the values, and a step of the values."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.ties, n_free, self.counts = _blocks(problem)
        self.objective = TiedObjective(problem.row_objective(), self.ties, problem.norms)
        self.policy, self.n_rows = problem.policy, problem.policy.n_rows(problem.rows)
        self.large_losses: LargeLosses | None = None
        self.starts, self.degrees = np.cumsum([n_free, *self.counts.values()])[:-1], self.n_rows - n_free
        self.is_penalized = np.arange(self.ties.shape[1]) >= n_free
        if self.degrees < 1 and not self.policy.known:
            raise ValueError(
                f"pen_weights='reml' needs more rows than the {n_free} unpenalized columns. Penalize or drop some."
            )

    def _mean_square(self, values: Floats, information: float, last: Posterior | None) -> float:
        """The large losses count as if they were held out, or it would fall as the fit chases them."""
        dispersion = np.inf if last is None else last.dispersion
        guarded = Guarded(self.problem.unclipped, self.policy, information / self.n_rows, dispersion)
        sums = self.problem.total(self.ties @ values, guarded.sums)
        if last is None or self.large_losses is None:
            level = self.problem.parameters.intercept(values)
            self.large_losses = LargeLosses.of(self.problem, self.ties, guarded, level)
            return guarded.mean_square(sums, 0.0)
        return guarded.mean_square(sums, self.large_losses.chased(guarded, values, last))

    def _working_model(self, values: Floats, at: Point, last: Posterior | None) -> WorkingModel:
        """The working model, whose origin has the free values as they are, and the others at 0."""
        objective, shrunk = self.objective, values * self.is_penalized
        gram = last.model.gram if last and objective.is_quadratic else objective.hessian(objective.information(at))
        right = linalg.times(gram, shrunk) - at.gradient
        model = WorkingModel(gram, right, 0.0, self.starts, self.degrees, self.policy.known)
        if self.policy.known:
            return model
        square = self._mean_square(values, gram[0, 0], last)
        total = self.n_rows * square + linalg.dot(shrunk, right - at.gradient)
        least = max(self.policy.least, 0.0 if objective.is_quadratic else _LEAST_SHARE * square)
        return model._replace(total=total, least_dispersion=least)

    def _step(self, values: Floats, at: Point, before: Posterior, now: Posterior) -> tuple[Floats, Point, float]:
        """The step towards the mode of `now`, with the log likelihood that its model promised."""
        target, ridge = values * ~self.is_penalized + now.values, self.is_penalized / now.scale**2
        if (now.ratios < before.ratios).any():
            # Against values that a narrower prior rules out, even a wild step would look like a gain.
            narrowing = self.is_penalized * np.minimum(now.scale / before.scale - 1, 0)
            values, at = _step_halving(self.objective, values, at, values * narrowing, ridge, tries=1)
        promise = linalg.dot(at.gradient + ridge * values, values - target) / 2 / now.dispersion
        return *_step_halving(self.objective, values, at, target - values, ridge), promise

    def run(self, is_rough: bool) -> RandomEffects:
        least_gain, late_gain = (_ROUGH_GAIN, _ROUGH_LATE_GAIN) if is_rough else (_LEAST_GAIN, _LEAST_GAIN)
        problem, is_quadratic = self.problem, self.objective.is_quadratic
        max_steps = _STEPS_FOR_LEAST_SQUARES if is_quadratic else _STEPS_PER_PASS
        values = np.zeros(len(self.is_penalized))
        values[problem.parameters.intercepts] = problem.first_fit()[problem.parameters.intercepts]
        at = self.objective.evaluate(values)
        model = self._working_model(values, at, None)
        units = model.units()
        if problem.is_explained:
            vanishing = Posterior(model._replace(dispersion=1.0), LEAST * units)
            return RandomEffects(values, self.ties, self.counts, vanishing)
        now = reml_estimate(model, units, max_steps, least_gain)[0]
        values, at, _ = self._step(values, at, now, now)
        pace, last_change = np.ones(len(units)), np.zeros(len(units))
        for passes in range(1, _MAX_PASSES):
            before, model = now, self._working_model(values, at, now)
            if not is_quadratic:
                model = model._replace(ceiling=np.maximum(_GROWTH * before.ratios, _MODERATE * units))
            now, has_stayed = reml_estimate(model, before.ratios, max_steps, least_gain)
            change, is_late = now.ratios - before.ratios, passes > _EARLY_PASSES
            pace = np.where(change * last_change < 0, pace * _ON_TURNING, np.minimum(pace * _ON_GOING_ON, 1))
            last_change = change * (passes > 2)
            if not has_stayed and (pace < 1).any():
                now = Posterior(now.model, before.ratios + pace * change)
            has_stayed &= np.log(now.dispersion / before.dispersion) ** 2 < least_gain / 10
            values, at, promise = self._step(values, at, before, now)
            # Near a separation the variances drift on, long after the fit has stopped.
            if (has_stayed and promise < 10 * least_gain) or (is_late and promise < late_gain):
                break
        else:
            warn(
                f"The strengths of pen_weights='reml' had not settled after {_MAX_PASSES} passes, as when a predictor "
                "separates the classes, a mean is at the end of its range, or one response dwarfs the others. Check "
                "the data and the link.",
                ConvergenceWarning,
            )
        return RandomEffects(values, self.ties, self.counts, now)


def random_effects(problem: Problem, is_rough: bool = False) -> RandomEffects:
    search = _Search(problem)
    problem.policy.warn_of_few_events(problem.unclipped, problem.rows)
    with one_blas_thread_if_small(problem.size), search.objective.in_use(), np.errstate(all="ignore"):
        return search.run(is_rough)
