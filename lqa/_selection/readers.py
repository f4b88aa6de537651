"""What cross-validation and paths read from their fits."""

from dataclasses import dataclass

import numpy as np

from lqa._core.types import Floats
from lqa._export.holder import model_of
from lqa._fitting.fit import REFIT, LQAFit, refit_result
from lqa._fitting.prediction import scored
from lqa._methods.method import Traits
from lqa._methods.result import MethodResult
from lqa._methods.sequences import Fits
from lqa._selection.grid import TrainingPart
from lqa._selection.losses import Loss, is_built_in, losses_and_sums
from lqa._selection.scoring import Models, Scores

# The solver finds a deviance as a difference. Below this share of the null model's, few of its digits are left.
_CANCELLED = 1e-8


@dataclass(frozen=True)
class Reader:
    """A reader takes numbers from the fits of the method that has this name and these traits."""

    name: str
    traits: Traits

    def _models(self, fits: Fits, part: TrainingPart) -> Models:
        family = part.problem.family if self.traits.clips else part.problem.unclipped
        return Models(family, fits.columns, fits.original(part.problem))

    def _fit(self, fits: Fits, part: TrainingPart, k: int) -> LQAFit:
        problem, penalty = part.problem, fits.sequence[k].penalty
        result = fits.result(problem, k)
        model = problem.model(result.coefficients, self.traits.clips)
        return LQAFit(problem, model, result, penalty, self.name, self.traits, "")

    def deviances(self, fits: Fits, part: TrainingPart) -> Floats:
        """The training deviances. The solver knows them, but only where centring the columns leaves them the same."""
        data = part.problem.all_data
        is_same = data.layout.intercept or not data.family.has_intercept
        if is_same and fits.results is None:
            loss = part.problem.loss
            if not (fits.deviance < _CANCELLED * loss.gradient_scale**2 / loss.typical_curvature).any():
                return fits.deviance
        return self._models(fits, part).deviances(data)

    def losses(self, loss: Loss, fits: Fits, part: TrainingPart) -> Floats:
        """The loss, and the part of it that is a sum over the rows, as fits x 2. A user's loss may be all sum."""
        models = self._models(fits, part)
        scores = Scores(models, part, fits.deviance, lambda: fits.ranks(part.problem))
        if len(fits.errors) == len(fits):
            return np.full((len(fits), 2), np.nan)
        if is_built_in(loss):
            return losses_and_sums(loss, scores)
        values, held_out = np.full(len(fits), np.nan), part.held_out
        for k in range(len(fits)):
            if k not in fits.errors:
                fit = self._fit(fits, part, k)
                eta = model_of(fit).eta(held_out.x, held_out.rows.offset)
                rows = held_out.rows[np.arange(len(held_out.rows))]  # a copy, which the loss may change
                values[k] = float(loss(scored(fit, eta, rows, float(scores.deviance[k]))))
        return np.column_stack((values, values))

    def refits(self, fits: Fits, part: TrainingPart) -> Fits:
        """The maximum-likelihood fits on the structure of each fit."""
        results: list[MethodResult | Exception] = []
        for k in range(len(fits)):
            try:
                results.append(fits.errors[k] if k in fits.errors else refit_result(self._fit(fits, part, k)))
            except ValueError as error:
                results.append(error)
        refits = Fits.of(part.problem, fits.sequence, results)
        refits.converged &= fits.converged
        return refits


REFIT_READER = Reader("refit", REFIT)
