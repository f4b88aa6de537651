"""The λ that goes with estimated strengths: 1, unless the evidence for them is thin.

Each of many variances is positive by chance a third of the time, and the fit then follows noise. So λ grows as the
evidence for all of them together falls. With few events or heavy tails a chance effect can be ruinous, so there a bold
fit must also be confirmed by held-out rows.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._families.dispersion import pooled
from lqa._families.distributions import Poisson
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._methods.problem import Problem
from lqa._model.model import Model
from lqa._selection.folds import Split
from lqa.smurf._method import Smurf
from lqa.smurf._reml import RandomEffects
from lqa.smurf._variances import Posterior

# λ is 1 + this · variances / evidence. More would be safer on noise, and lose more of weak effects.
_PER_VARIANCE = 0.6
# So many variances are free, and so is a λ this near to 1. A small mixed model then stays as REML has it.
_FREE_VARIANCES, _NEAR_ONE = 4, 1.5
# At the first λ next to nothing is left of an effect, and at the second nothing.
_LARGEST, _NULL = 1e3, 1e12
# Strong effects make a heavy tail themselves. So evidence of this many times what chance gives is clear in any case.
_OVERWHELMING = 3.0
# Scores with this kurtosis have few events or a heavy tail. A normal distribution has 3.
_HEAVY = 6.0
# The most that an unconfirmed fit may add to the deviance of new rows, as a share, were all its effects noise.
_STAKE = 0.04
# It may stake more if it gains more on held-out rows, less so many standard errors.
_STANDARD_ERRORS = 0.5


def _rounded(strength: float) -> float:
    return float(f"{strength:.2g}")


def _by_evidence(effects: RandomEffects) -> float:
    n_variances = max(len(effects.counts) - _FREE_VARIANCES, 0)
    strength = 1 + _PER_VARIANCE * n_variances / max(effects.posterior.evidence, 1e-9) if n_variances else 1.0
    return 1.0 if strength < _NEAR_ONE else _rounded(min(strength, _LARGEST))


def _score_sums(problem: Problem) -> Floats:
    """The two sums of the pooled dispersion, and that of the scores' fourth powers, in the model without slopes."""
    family, policy = problem.unclipped.mean_model(), problem.policy

    def sums(rows: Observations, eta: Floats) -> Floats:
        copies, (_, information, scores) = policy.copies(rows), family.working(eta, rows.y)
        scores = rows.weighted(scores) / np.sqrt(copies)
        return np.append(pooled(scores, rows.weighted(information)), (scores**4 / copies).sum())

    return problem.total(problem.first_fit(), sums)


def is_clear(problem: Problem, effects: RandomEffects) -> bool:
    """Whether noise all but never gives such evidence, even at the dispersion of the model without slopes."""
    posterior, count = effects.posterior, len(effects.counts)
    # The mean under noise, and over four standard deviations.
    by_chance = 2 + 0.2 * count + 2 * np.sqrt(count)
    if posterior.evidence > _OVERWHELMING * by_chance:
        return True
    squares, information, fourth_powers = _score_sums(problem)
    # In a heavy tail that rests on a few rows, so two standard errors are added.
    highest = (squares + 2 * np.sqrt(fourth_powers)) / information
    dispersion = problem.policy.known or max(highest, posterior.dispersion)
    return Posterior(posterior.model._replace(dispersion=dispersion), posterior.ratios).evidence > by_chance


def _is_risky(problem: Problem, effects: RandomEffects) -> bool:
    """Whether a heavy tail could have made all the effects."""
    if problem.unclipped.scoring is None or not effects.counts or problem.is_explained:
        return False
    if is_clear(problem, effects):
        return False
    squares, _, fourth_powers = _score_sums(problem)
    return fourth_powers / squares * problem.policy.n_rows(problem.all_rows) / squares >= _HEAVY


def _model_at(smurf: Smurf, problem: Problem, strength: float) -> Model:
    return problem.model(smurf.run(problem, strength).b)


def _distance(null: Model, model: Model, part: Dataset) -> float:
    """By how much the model's expected deviance exceeds that of the `null`, if the null is right."""
    family, rows = null.family, part.rows
    true, fitted = (family.expected(rows, each.eta(part.x, rows.offset)) for each in (null, model))
    if family.scoring:
        return family.scoring.deviance(true, fitted, rows.weights)
    # A Cox model is a Poisson model of each row's events.
    at_risk = np.minimum(true, fitted) > 0
    return np.sum(rows.w[at_risk] * Poisson().unit_deviance(true[at_risk], fitted[at_risk]))


def _deviance(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    """The sum of squared deviance residuals. Cox's partial deviance for each row grows with the number of rows."""
    return np.sum(family.residuals("deviance", rows, eta) ** 2)


def stakes(smurf: Smurf, problem: Problem) -> Callable[[float], float]:
    """A function of λ: the share that its fit would add to the deviance if only the unpenalized terms were real."""
    data, null = problem.data, _model_at(smurf, problem, _NULL)
    deviance = null.total(data, partial(_deviance, null.family))
    return lambda strength: data.reduce(partial(_distance, null, _model_at(smurf, problem, strength))) / deviance


def within_stake(smurf: Smurf, problem: Problem, strength: float, stake: float = _STAKE) -> float:
    """The least λ from `strength` on whose fit stays within the `stake`."""
    stake_at = stakes(smurf, problem)

    def is_safe(trial: float) -> bool:
        return bool(stake_at(trial) <= stake)

    if is_safe(strength):
        return strength
    bold, safe = strength, _NULL
    while bold < (middle := _rounded(np.sqrt(bold * safe))) < safe:
        bold, safe = (bold, middle) if is_safe(middle) else (middle, safe)
    return safe


def _confirmed(smurf: Smurf, problem: Problem, strength: float, splits: Sequence[Split]) -> float:
    """The share of the deviance that held-out rows vouch for. Each training part estimates the strengths anew."""
    gains, deviance = [], 0.0
    for split in splits:
        training, held_out = problem.on_rows(split.train), problem.all_data[split.test]
        method = smurf.reweighted(training)
        etas = (_model_at(method, training, at).eta(held_out.x, held_out.rows.offset) for at in (_NULL, strength))
        null, fitted = (problem.unclipped.residuals("deviance", held_out.rows, eta) ** 2 for eta in etas)
        gains.append((null - fitted)[held_out.rows.w > 0])
        deviance += null.sum()
    by_row = np.concatenate(gains)
    return float(by_row.sum() - _STANDARD_ERRORS * by_row.std() * np.sqrt(len(by_row))) / deviance


def cautious_lambda(
    smurf: Smurf, problem: Problem, effects: RandomEffects, splits: Callable[[], Sequence[Split]]
) -> float:
    """`smurf` has the strengths of these `effects`, and `splits` draws folds."""
    strength = _by_evidence(effects)
    with np.errstate(all="ignore"):
        if not _is_risky(problem, effects):
            return strength
        safe = within_stake(smurf, problem, strength)
        if safe == strength or problem.all_data.is_distributed:
            return safe
        try:
            confirmed = _confirmed(smurf, problem, strength, splits())
        except ValueError:
            return safe  # There are too few rows or events to hold any out.
        return within_stake(smurf, problem, strength, confirmed) if confirmed > _STAKE else safe
