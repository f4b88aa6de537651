"""Maximum likelihood by the Fisher scoring of R's glm, and by Newton's method with a line search where that fails.

Each step is one pass over the rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.parts import by_field
from lqa._core.types import Floats
from lqa._families.likelihoods import compiled_kind, likelihood_of
from lqa._families.links import LOGIT_LIMIT
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.design import Products
from lqa._solver.loss import RowTerms, Rule
from lqa._solver.objective import Objective, Totals
from lqa._solver.objectives.together import totals_on

_MAX_HALVINGS, _MAX_NEWTON_STEPS = 50, 200
# R's stopping rule was met by chance if a further step promises this many times what the rule allows.
_FALSE_STOP = 100
# As a share of a deviance. Huge counts come near it.
_ROUND_OFF = 1e-9


class ScoringResult(NamedTuple):
    coefficients: Floats
    deviance: float
    converged: bool
    steps: int


class Scored(NamedTuple):
    """Rows with their columns, as Fisher scoring sees them."""

    rows: Observations
    count: int  # type: ignore[assignment]
    totals: Callable[[Rule, Floats], Totals]

    @classmethod
    def of(cls, objective: Objective) -> "Scored":
        return cls(objective.loss.rows, objective.count, objective.totals)

    @classmethod
    def on(cls, design: Products, rows: Observations) -> "Scored":
        return cls(rows, design.count, partial(totals_on, design, rows))


def fisher_rule(family: MeanModel) -> Rule:
    """Half the deviance with Fisher's weights. Within the limit, none of R's guards on a link takes effect."""
    kind = compiled_kind(family) if family.is_canonical else None
    return Rule(partial(_fisher_terms, family), kind, np.inf if family.is_least_squares else LOGIT_LIMIT)


def _fisher_terms(family: MeanModel, rows: Observations, eta: Floats, with_weights: bool) -> RowTerms:
    mu, weights, score = family.working(rows.shifted(eta), rows.y)
    deviance = float(family.deviance_or_inf(rows.y, mu, rows.weights))
    return RowTerms(deviance / 2, rows.weighted(score), rows.weighted(weights))


def _first_terms(
    family: MeanModel, mean: float, level: float | None, rows: Observations, _: Floats, with_weights: bool
) -> RowTerms:
    """The terms at R's starting means. The score is the weighted working response, or that of a constant `level`."""
    eta = family.starting_eta(rows.y, mean)
    mu, weights, score = family.working(eta, rows.y)
    response = weights * rows.unshifted(eta) + score if level is None else weights * level
    deviance = float(family.deviance(rows.y, mu, rows.weights))
    return RowTerms(deviance / 2, rows.weighted(response), rows.weighted(weights))


def _newton_terms(family: MeanModel, rows: Observations, eta: Floats, with_weights: bool) -> RowTerms:
    likelihood, eta = likelihood_of(family, rows.y), rows.shifted(eta)
    score, state = likelihood.scores(eta)
    value = float(rows.weighted(likelihood.shares(eta, state)).sum())
    if not np.isfinite(value) or (family.can_leave_range and not family.in_range(family.mean(eta))):
        value = np.inf
    return RowTerms(value, rows.weighted(score), rows.weighted(likelihood.curvature(eta, state)))


def maximum_likelihood(
    scored: Scored, family: MeanModel, *, epsilon: float = 1e-8, max_steps: int = 25, quadratic: Floats | None = None
) -> ScoringResult:
    """Minimize the deviance, plus b'Qb if a `quadratic` Q is given. Aliased columns get 0.

    Where R's iterates reach the minimum, the result is R's.
    """
    quadratic = np.zeros((scored.count, scored.count)) if quadratic is None else quadratic
    with np.errstate(all="ignore"):
        estimate = _as_in_r(scored, family, epsilon, max_steps, quadratic)
        return _by_newton(scored, family, epsilon, quadratic) if estimate is None else estimate


def _at_start(scored: Scored, family: MeanModel, level: float | None) -> Totals:
    mean = float(scored.rows.reduce(lambda part: part.y.sum())) / scored.rows.nobs
    return scored.totals(Rule(partial(_first_terms, family, mean, level)), np.zeros(scored.count))


def _constant_fit(scored: Scored, family: MeanModel) -> Floats:
    """The coefficients that come nearest to a constant whose means are in range."""
    at = _at_start(scored, family, _level(scored.rows, family))
    return linalg.solve_semidefinite(at.gram(), at.scores)


def _newton_step(at: Totals, b: Floats, quadratic: Floats) -> tuple[Floats, float]:
    """The step, and the fall of the objective that it promises."""
    gradient = at.scores - linalg.times(quadratic, b)
    step = linalg.solve_semidefinite(at.gram() + quadratic, gradient)
    return step, linalg.dot(gradient, step)


def _may_stray(family: MeanModel) -> bool:
    """With the other families, scoring that descends and does not end has met a separation."""
    return not family.is_canonical and not family.is_binomial


def _as_in_r(
    scored: Scored, family: MeanModel, epsilon: float, max_steps: int, quadratic: Floats
) -> ScoringResult | None:
    """R takes any step whose deviance is finite. None if that has led astray, as it does with heavy tails."""
    rule, at = fisher_rule(family), _at_start(scored, family, None)
    objective, lowest = 2 * at.value, np.inf
    b: Floats | None = None
    for step in range(1, max_steps + 1):
        gram = at.gram()
        if not np.isfinite(gram).all():
            return None
        right = at.scores if b is None else at.scores + linalg.times(gram, b)
        proposal = linalg.solve_semidefinite(gram + quadratic, right)
        for _ in range(_MAX_HALVINGS):
            at = scored.totals(rule, proposal)
            if at.value < np.inf:
                break
            b = _constant_fit(scored, family) if b is None else b
            proposal = (proposal + b) / 2
        else:
            return None
        b, previous = proposal, objective
        objective = 2 * at.value + float(b @ quadratic @ b)
        lowest, allowed = min(lowest, objective), epsilon * (abs(objective) + 0.1)
        converged = family.is_least_squares or abs(objective - previous) < allowed
        if converged or step == max_steps:
            break
    if objective > lowest + _FALSE_STOP * allowed:
        return None
    is_usable = not _may_stray(family) or (
        converged and _newton_step(at, proposal, quadratic)[1] <= _FALSE_STOP * epsilon * abs(objective)
    )
    return ScoringResult(proposal, 2 * at.value, converged, step) if is_usable else None


def _by_newton(scored: Scored, family: MeanModel, epsilon: float, quadratic: Floats) -> ScoringResult:
    """Newton's method from a constant, with the observed curvature and no clipping. Only round-off can go uphill."""
    rule, b = Rule(partial(_newton_terms, replace(family, clips=False))), _constant_fit(scored, family)
    at = scored.totals(rule, b)
    if not at.value < np.inf:
        raise ValueError(f"No coefficients keep the means of {family!r} in range. Try another link.")
    first = objective = 2 * at.value + float(b @ quadratic @ b)
    promise = np.inf
    for steps in range(1, _MAX_NEWTON_STEPS + 1):
        before, (step, promise) = promise, _newton_step(at, b, quadratic)
        for halvings in range(_MAX_HALVINGS):
            trial = b + step / 2**halvings
            there = scored.totals(rule, trial)
            value = 2 * there.value + float(trial @ quadratic @ trial)
            # The terms in `first` are for a fit that is all but exact, whose deviance is nothing but round-off.
            if value <= objective + _ROUND_OFF * abs(objective) + 1e-13 * abs(first):
                b, at, objective = trial, there, value
                break
        else:
            return ScoringResult(b, 2 * at.value, promise <= 1e-8 * abs(first), steps)
        # A poor start dwarfs real gains too, but those keep shrinking.
        if promise <= epsilon * abs(objective) or before <= promise <= 1e-15 * abs(first):
            return ScoringResult(b, 2 * at.value, True, steps)
    return ScoringResult(b, 2 * at.value, promise <= 1e-15 * abs(first), _MAX_NEWTON_STEPS)


def checked(estimate: ScoringResult, family: MeanModel, what: str) -> Floats:
    """The coefficients, with a warning if they are no minimum. Separation has another warning."""
    if not estimate.converged and _may_stray(family):
        warn(f"{what} did not converge with {family!r}. Try another link.", ConvergenceWarning)
    return estimate.coefficients


def _offset_summary(part: Observations) -> tuple[float, float, float]:
    assert part.offset is not None
    return part.offset.sum(), part.offset.min(), part.offset.max()


def _level(rows: Observations, family: MeanModel) -> float:
    """An intercept whose means are in range, whatever the offset."""
    level = family.constant_eta(rows.mean_response)
    if not rows.has_offset:
        return level
    total, *ends = rows.reduce(_offset_summary, by_field(np.add, min, max))
    shifts = (total / rows.nobs, *ends)
    return next((level - s for s in shifts if family.in_range(family.mean(level - s + np.array(ends)))), level)


def _log_exposure(part: Observations) -> float:
    assert part.offset is not None
    largest = part.offset.max()
    return np.log(part.weighted(np.exp(part.offset - largest)).sum()) + largest


def null_intercept(rows: Observations, family: MeanModel) -> float:
    """The intercept of the model without slopes."""
    mean = rows.mean_response
    level = family.constant_eta(mean)
    if not rows.has_offset:
        return level
    if family.link == "log" and family.is_canonical:
        return float(np.log(mean * rows.total_weight) - rows.reduce(_log_exposure, np.logaddexp))

    def totals(rule: Rule, b: Floats) -> Totals:
        value, score, weight = rows.reduce(partial(_constant_totals, rule, b.item()))
        return Totals(value, np.array([score]), lambda: np.array([[weight]]))

    with np.errstate(all="ignore"):
        estimate = _by_newton(Scored(rows, 1, totals), family, 1e-14, np.zeros((1, 1)))
    return float(checked(estimate, family, "The model without slopes")[0])


def _constant_totals(rule: Rule, level: float, part: Observations) -> tuple[float, float, float]:
    value, score, weights = rule.terms(part, np.full(len(part), level), True)
    return value, score.sum(), weights.sum()
