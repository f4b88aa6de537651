"""Maximum likelihood by Fisher scoring, with the stopping rule of R's glm. Each step is one pass over the rows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.parts import by_field
from lqa._core.types import Floats
from lqa._families.likelihoods import compiled_kind
from lqa._families.links import LOGIT_LIMIT
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.design import Design
from lqa._solver.loss import RowTerms, Rule
from lqa._solver.objective import Objective, Totals
from lqa._solver.objectives.together import totals_on

_MAX_HALVINGS = 50


class Estimate(NamedTuple):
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
    def on(cls, design: Design, rows: Observations) -> "Scored":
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
    """At R's starting means. The score is the weighted working response, or a constant `level` in its place."""
    eta = family.starting_eta(rows.y, mean)
    mu, weights, score = family.working(eta, rows.y)
    response = (
        weights * (eta if rows.offset is None else eta - rows.offset) + score if level is None else weights * level
    )
    deviance = float(family.deviance(rows.y, mu, rows.weights))
    return RowTerms(deviance / 2, rows.weighted(response), rows.weighted(weights))


def maximum_likelihood(
    scored: Scored, family: MeanModel, *, epsilon: float = 1e-8, max_steps: int = 25, quadratic: Floats | None = None
) -> Estimate:
    """Minimize the deviance, plus b'Qb if a `quadratic` Q is given. Aliased columns get 0."""
    rows, rule = scored.rows, fisher_rule(family)
    mean = float(rows.reduce(lambda part: part.y.sum())) / rows.n_counted

    def at_start(level: float | None) -> Totals:
        return scored.totals(Rule(partial(_first_terms, family, mean, level)), np.zeros(scored.count))

    with np.errstate(all="ignore"):
        at = at_start(None)
        objective = 2 * at.value
        b: Floats | None = None
        for step in range(1, max_steps + 1):
            gram = at.gram()
            system = gram if quadratic is None else gram + quadratic
            proposal = linalg.solve_semidefinite(system, at.scores if b is None else at.scores + linalg.times(gram, b))
            for _ in range(_MAX_HALVINGS):
                at = scored.totals(rule, proposal)
                if at.value < np.inf:
                    break
                if b is None:
                    b = linalg.solve_semidefinite(system, at_start(_level(rows, family)).scores)
                proposal = (proposal + b) / 2
            else:
                raise ValueError(f"No coefficients keep the means of {family!r} in range. Try another link.")
            b, previous, deviance = proposal, objective, 2 * at.value
            objective = deviance if quadratic is None else deviance + float(b @ quadratic @ b)
            converged = family.is_least_squares or abs(objective - previous) < epsilon * (abs(objective) + 0.1)
            if converged or step == max_steps:
                break
    return Estimate(proposal, deviance, converged, step)


def _offset_summary(part: Observations) -> tuple[float, float, float]:
    assert part.offset is not None
    return part.offset.sum(), part.offset.min(), part.offset.max()


def _level(rows: Observations, family: MeanModel) -> float:
    """An intercept whose means are in range, whatever the offset."""
    level = family.constant_eta(rows.mean_response)
    if not rows.has_offset:
        return level
    total, *ends = rows.reduce(_offset_summary, by_field(np.add, min, max))
    shifts = (total / rows.n_counted, *ends)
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
        value, score, weight = rows.reduce(partial(_constant_totals, rule, float(b[0])))
        return Totals(value, np.array([score]), lambda: np.array([[weight]]))

    return float(maximum_likelihood(Scored(rows, 1, totals), family, epsilon=1e-14, max_steps=100).coefficients[0])


def _constant_totals(rule: Rule, level: float, part: Observations) -> tuple[float, float, float]:
    value, score, weights = rule.terms(part, np.full(len(part), level), True)
    return value, score.sum(), weights.sum()
