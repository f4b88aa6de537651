"""The GLM pilot of the adaptive penalty weights, on the standardized scale."""

from functools import partial

import numpy as np

from lqa._core import linalg
from lqa._core.parts import by_field
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._families.irls import Scored, checked, fisher_rule, maximum_likelihood
from lqa._families.mean_model import MeanModel
from lqa._methods.problem import Problem
from lqa._methods.refit import maximize
from lqa._solver.blocks import Blocks
from lqa._solver.objective import Objective
from lqa.smurf._sweeps import sweep_until_quiet

_GLMNET_THRESHOLD = 1e-7
_GLMNET_SWEEPS = 100_000
_MAX_REWEIGHTINGS = 25


def glm_pilot(problem: Problem) -> tuple[Floats, Bools]:
    """The coefficients, and which of them a ridge has held."""
    flagged = _flagged(problem)
    scoring = problem.family.scoring
    if scoring is None:
        return _exact_pilot(problem, flagged), flagged
    objective = problem.row_objective()
    with objective.in_use():
        if flagged.any():
            return _EarlyRidge(problem, objective, flagged).fit(), flagged
        return _optimum(objective, scoring), flagged


def _optimum(objective: Objective, family: MeanModel, quadratic: Floats | None = None) -> Floats:
    estimate = maximum_likelihood(Scored.of(objective), family, quadratic=quadratic)
    return checked(estimate, family, "The pilot of the penalty weights")


def _flagged(problem: Problem) -> Bools:
    """The columns that can leave maximum likelihood unidentified."""
    flagged = problem.where(lambda term: term.is_standardized)
    if flagged.any():
        ends = problem.all_data.reduce(_ends_of_numbers, by_field(np.minimum, np.maximum))
        flagged[problem.parameters.slopes] &= problem.all_data.reduce(partial(_is_at_ends, *ends), np.logical_and)
    return flagged | problem.where(lambda term: term.is_fused and term.keeps_every_level)


def _ends_of_numbers(data: Dataset) -> tuple[Floats, Floats]:
    """The least and the largest of each column that holds numbers."""
    ends = np.zeros((2, data.x.shape[1]))
    for part, span in zip(data.x.parts, data.x.spans, strict=True):
        if part.values is not None:
            ends[:, span] = part.values.min(axis=0), part.values.max(axis=0)
    return ends[0], ends[1]


def _is_at_ends(least: Floats, largest: Floats, data: Dataset) -> Bools:
    """Which columns have no values but these two, as indicators do."""
    has_two = np.ones(len(least), dtype=bool)
    for part, span in zip(data.x.parts, data.x.spans, strict=True):
        if part.values is not None:
            has_two[span] = ((part.values == least[span]) | (part.values == largest[span])).all(axis=0)
    return has_two


def _ridge(problem: Problem, flagged: Bools, gradient: Floats) -> Floats:
    is_wide = problem.all_rows.nobs < len(problem.parameters.names)
    return flagged * 0.1 * np.abs(gradient[flagged]).max() * (100 if is_wide else 1)


def _exact_pilot(problem: Problem, flagged: Bools) -> Floats:
    """The optimum with the ridge that a GLM's flagged columns get, for a family that has no pilot in R."""
    objective, start = problem.row_objective(), np.zeros(problem.size)
    ridge = _ridge(problem, flagged, objective.evaluate(start).gradient) if flagged.any() else None
    limits = None if ridge is None else Blocks(start, ridge=ridge)
    return maximize(objective, problem.unclipped, start, limits).coefficients


class _EarlyRidge:
    """R takes a lightly ridged fit from glmnet, which stops early. The weights depend on that stop,
    so this follows glmnet's sweeps and its stopping rule.
    """

    def __init__(self, problem: Problem, objective: Objective, flagged: Bools) -> None:
        self.problem, self.flagged, self.sweeps_left = problem, flagged, _GLMNET_SWEEPS
        self.objective, self.family = objective, problem.family.mean_model()
        scaling, self.total_weight = problem.scaling, problem.all_rows.total_weight
        parameters, centre = problem.parameters, (scaling.centre - scaling.mean) / scaling.norm
        self.mean, self.intercept = parameters.join(0.0, np.where(scaling.constant, 0.0, centre)), parameters.intercepts
        self.b = problem.first_fit()

    def _linearize(self) -> tuple[Floats, Floats, float]:
        """G, g and the deviance at the current fit, for the centred columns."""
        mean, b = self.mean, self.b.copy()
        b[self.intercept] -= mean @ b
        value, scores, gram_of = self.objective.totals(fisher_rule(self.family), b)
        gram, gradient = gram_of() / self.total_weight, scores / self.total_weight
        gram -= np.outer(mean, gram[self.intercept])
        gram -= np.outer(gram[:, self.intercept], mean)
        return gram, gradient - mean * gradient[self.intercept], 2 * value / self.total_weight

    def _sweep(self, gram: Floats, gradient: Floats, ridge: Floats, order: Ints, quiet: float) -> None:
        residual = (gradient - ridge * self.b)[order]
        change, count = sweep_until_quiet(gram[np.ix_(order, order)], ridge[order], residual, quiet, self.sweeps_left)
        self.b[order] += change
        self.sweeps_left -= count
        gradient -= linalg.times(gram[:, order], change)

    def fit(self) -> Floats:
        gram, gradient, deviance = self._linearize()
        varies = gram.diagonal() > 1e-14 * self.mean**2
        stages = [np.flatnonzero(varies & chosen) for chosen in (~self.flagged, True)]
        if self.family.is_least_squares:
            # glmnet scales y to variance 1, which the threshold and the ridge undo here.
            quiet = _GLMNET_THRESHOLD * deviance
            self._solve(gram, gradient, np.zeros(len(gram)), stages[0][self.problem.parameters.slopes], quiet)
            ridge = _ridge(self.problem, self.flagged, gradient) / (np.sqrt(deviance) or 1.0)
            self._solve(gram, gradient, ridge, stages[1][self.problem.parameters.slopes], quiet)
        else:
            ridge = _ridge(self.problem, self.flagged, gradient)
            for columns in stages:
                if not self._settles(np.roll(columns, -1), ridge, _GLMNET_THRESHOLD * deviance / 2):
                    # The sweeps have overshot so far that round-off would decide the rest.
                    return _optimum(self.objective, self.family, np.diag(self.total_weight * ridge))
        self.b[self.intercept] -= linalg.dot(self.mean, self.b)
        return self.b

    def _solve(self, gram: Floats, gradient: Floats, ridge: Floats, order: Ints, quiet: float) -> None:
        """Solve least squares. Past glmnet's budget R has no result to follow, and a Newton step ends it."""
        self._sweep(gram, gradient, ridge, order, quiet)
        if self.sweeps_left <= 0:
            system = gram[np.ix_(order, order)] + np.diag(ridge[order])
            step = linalg.solve_semidefinite(system, (gradient - ridge * self.b)[order])
            self.b[order] += step
            gradient -= linalg.times(gram[:, order], step)

    def _settles(self, order: Ints, ridge: Floats, quiet: float) -> bool:
        """Move these columns, and say whether they came to rest within glmnet's budget, and below their start."""
        gram, gradient, deviance = self._linearize()
        at_start = deviance + ridge @ self.b**2
        for _ in range(_MAX_REWEIGHTINGS):
            before, curvature = self.b.copy(), gram.diagonal().copy()
            self._sweep(gram, gradient, ridge, order, quiet)
            if self.sweeps_left <= 0:
                return False
            with np.errstate(all="ignore"):
                for _ in range(60):
                    gram, gradient, deviance = self._linearize()
                    # glmnet takes any finite step.
                    if deviance + ridge @ self.b**2 < np.inf:
                        break
                    self.b = (self.b + before) / 2
            if not np.isfinite(gram).all():
                return False
            if (curvature * (self.b - before) ** 2).max() < quiet:
                return bool(deviance + ridge @ self.b**2 <= at_start + quiet)
        return False
