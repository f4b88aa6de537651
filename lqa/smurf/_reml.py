"""Each term's strength from the data: its penalty as a Gaussian prior, whose variance is the most likely one.

The likelihood is that of the working model at the fit, as in penalized quasi-likelihood (Breslow and Clayton 1993).
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.types import Floats
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._models.model import LinearModel
from lqa._solver.objective import Objective, Point
from lqa._solver.objectives.tied import TiedObjective
from lqa.smurf._portfolio import Portfolio
from lqa.smurf._variances import Posterior, WorkingModel, most_likely

_MAX_PASSES, _MAX_HALVINGS = 60, 30
# After these the steps of the variances get shorter, since an outlier can make them swing with the fit for ever.
_UNDAMPED_PASSES = 8
# Far from the fit, a working model is worth only a few steps of the variances.
_STEPS_PER_PASS, _STEPS_FOR_LEAST_SQUARES = 2, 30
# The passes end when the variances would gain less log likelihood than this, and the coefficients ten times that.
_LEAST_GAIN, _ROUGH_GAIN = 1e-4, 0.1


class RandomEffects(NamedTuple):
    """The fit with Gaussian priors. The blocks of its `posterior` are in the order of `counts`."""

    values: Floats
    ties: sparse.csr_matrix  # from those to the standardized coefficients
    counts: dict[Any, int]  # by key
    posterior: Posterior

    @property
    def b(self) -> Floats:
        return self.ties @ self.values

    def weights(self, portfolio: Portfolio) -> list[Floats]:
        """Each term's, for λ = 1."""
        dispersion, b = self.posterior.dispersion, self.b
        deviations = dict(zip(self.counts, np.sqrt(self.posterior.ratios * dispersion).tolist(), strict=True))
        return [
            term.matched_weights(deviations, self.counts, b[span]) * dispersion / portfolio.rows.n_counted
            for term, span in zip(portfolio.terms, portfolio.spans, strict=True)
        ]


def _blocks(portfolio: Portfolio) -> tuple[sparse.csr_matrix, int, dict[Any, int]]:
    """The map from all values to the standardized coefficients, how many are free, and how many each key has."""
    size, mean = portfolio.problem.size, np.append(np.ones(portfolio.lead), portfolio.problem.scaling.centre)
    by_key: dict[Any, list[Any]] = {None: [sparse.eye(size, portfolio.lead, format="csc")]}
    for term, span in zip(portfolio.terms, portfolio.spans, strict=True):
        for key, basis in term.components(mean[span]):
            if basis.shape[1]:
                own = sparse.coo_matrix(basis)
                placed = sparse.csc_matrix((own.data, (own.row + span.start, own.col)), (size, own.shape[1]))
                by_key.setdefault(key, []).append(placed)
    counts = {key: sum(basis.shape[1] for basis in own) for key, own in by_key.items()}
    return sparse.hstack([basis for own in by_key.values() for basis in own], "csc").tocsr(), counts.pop(None), counts


def _is_binary(rows: Observations) -> bool:
    return bool(((rows.y == 0) | (rows.y == 1)).all())


def known_dispersion(portfolio: Portfolio) -> float | None:
    """Events that only happen or not cannot be over-dispersed. Their weights count against the mean weight."""
    family, rows = portfolio.family, portfolio.problem.rows
    is_known = family.compares_rows or (family.is_binomial and rows.reduce(_is_binary, np.logical_and))
    return rows.total_weight / rows.n_counted if is_known else None


def _pearson(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    return float((family.residuals("pearson", rows, eta) ** 2).sum())


def _downhill(
    objective: Objective, values: Floats, at: Point, step: Floats, ridge: Floats, tries: int = _MAX_HALVINGS
) -> tuple[Floats, Point, float]:
    """As much of the step as lowers the penalized loss, and by how much."""
    before = at.value + linalg.dot(ridge, values**2) / 2
    for halvings in range(tries):
        trial = values + step / 2**halvings
        point = objective.evaluate(trial)
        gain = before - point.value - linalg.dot(ridge, trial**2) / 2
        if gain >= -1e-12 * abs(before):
            return trial, point, gain
    return values, at, 0.0


def random_effects(portfolio: Portfolio, is_rough: bool = False) -> RandomEffects:
    problem, (ties, n_free, counts) = portfolio.problem, _blocks(portfolio)
    objective, dispersion = TiedObjective(problem.row_objective(), ties, problem.norms), known_dispersion(portfolio)
    starts, degrees = np.cumsum([n_free, *counts.values()])[:-1], len(problem.rows) - n_free
    if degrees < 1:
        raise ValueError(
            f"pen_weights='reml' needs more rows than the {n_free} unpenalized columns. Penalize or drop some of them."
        )
    values = np.zeros(ties.shape[1])
    values[: problem.lead] = problem.first_fit()[: problem.lead]
    is_penalized, gram = np.arange(len(values)) >= n_free, None
    posterior: Posterior | None = None
    least_gain = _ROUGH_GAIN if is_rough else _LEAST_GAIN
    max_steps = _STEPS_FOR_LEAST_SQUARES if objective.is_quadratic else _STEPS_PER_PASS

    def squares_at(values: Floats) -> float:
        model = LinearModel(problem.data.layout, problem.scaling.to_original(ties @ values), portfolio.family)
        return model.total(problem.data, partial(_pearson, portfolio.family))

    with objective.in_use(), np.errstate(all="ignore"):
        at = objective.evaluate(values)
        for passes in range(_MAX_PASSES):
            if gram is None or not objective.is_quadratic:
                gram = objective.hessian(objective.information(at))
            # The model's origin has the free values as they are, and the others at 0.
            shrunk = values * is_penalized
            right = linalg.times(gram, shrunk) - at.gradient
            total = 0.0 if dispersion else squares_at(values) + linalg.dot(shrunk, right - at.gradient)
            model = WorkingModel(gram, right, total, starts, degrees, dispersion)
            before, ratios = posterior, model.units() if posterior is None else posterior.ratios
            posterior, has_stayed = most_likely(model, ratios, max_steps, least_gain)
            if passes > _UNDAMPED_PASSES and not has_stayed:
                damped = ratios + (posterior.ratios - ratios) * _UNDAMPED_PASSES / passes
                posterior = Posterior(posterior.model, damped)
            target, ridge = values - shrunk + posterior.values, is_penalized / posterior.scale**2
            if before is not None and not has_stayed:
                # Against values that a narrower prior rules out, even a wild step would look like a gain.
                narrowing = np.where(is_penalized, np.minimum(posterior.scale / before.scale, 1), 1)
                values, at, _ = _downhill(objective, values, at, values * (narrowing - 1), ridge, tries=1)
            values, at, gain = _downhill(objective, values, at, target - values, ridge)
            # Near a separation the variances drift on, long after the fit has stopped.
            has_stopped = passes > _UNDAMPED_PASSES and gain < least_gain * posterior.dispersion
            if has_stopped or (has_stayed and gain < 10 * least_gain * posterior.dispersion):
                break
        else:
            warn(
                f"The strengths of pen_weights='reml' had not settled after {_MAX_PASSES} passes, as when a predictor "
                "separates the classes. Check for one, or choose lambda_ by cross-validation.",
                ConvergenceWarning,
            )
    assert posterior is not None
    return RandomEffects(values, ties, counts, posterior)
