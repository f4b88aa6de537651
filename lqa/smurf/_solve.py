"""Fit one model at one λ after another, with either algorithm."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._methods.problem import singular_error
from lqa._solver.blocks import Blocks
from lqa._solver.irls import null_intercept
from lqa._solver.losses import RowLoss, loss_for
from lqa._solver.newton import MAX_STEPS, Solver
from lqa._solver.threshold import smallest_strength
from lqa.smurf._accelerated import Run, accelerated_descent
from lqa.smurf._control import SmurfControl
from lqa.smurf._model import Model

_TOLERANCE = 1e-11


class Fitter:
    """`blocks` is the penalty at λ = 1, and `start` is on the original scale. Results are on that of `model.design`."""

    def __init__(self, model: Model, blocks: Blocks, control: SmurfControl, start: Floats, is_given: bool) -> None:
        self.model, self.blocks, self.control, self.start = model, blocks, control, start
        self.rows = model.counted.rows
        self.level = null_intercept(self.rows, model.family)
        self.solver: Solver | None = None
        if control.algorithm == "newton":
            with np.errstate(all="ignore"):
                loss = loss_for(model.design, self.rows, model.family, self.level)
            first = model.design.to_standardized(start) if is_given else np.eye(1, len(start))[0] * self.level
            self.solver = Solver(loss, first, _TOLERANCE, min(control.maxiter, MAX_STEPS))

    def blocks_at(self, strength: float) -> Blocks:
        """The penalty on the scale of deviance/2."""
        return self.blocks.scaled(strength * len(self.rows)) if strength else Blocks(np.zeros(len(self.start)))

    def check_identified(self, strength: float) -> None:
        """Unpenalized columns must be independent, apart from the shift that a term with every level allows."""
        model = self.model
        free = self.blocks_at(strength).unpenalized()
        for term, span in zip(model.terms, model.spans, strict=True):
            if term.keeps_every_level and term.size:
                free[span.start] = False
        if np.count_nonzero(free) > 1:
            gram = model.design.gram(self.rows.w)
            columns = np.flatnonzero(free & (gram.diagonal() > 0))
            if linalg.is_singular(gram[np.ix_(columns, columns)]):
                raise singular_error(gram[np.ix_(columns, columns)], np.array(model.labels)[columns])

    def largest_lambda(self) -> float:
        """The smallest λ at which the gradient at `start` moves no penalized coefficient."""
        design = self.model.design
        with np.errstate(all="ignore"):
            point = RowLoss(design, self.rows, self.model.family, self.level).evaluate(
                design.to_standardized(self.start)
            )
        gradient = np.where(self.blocks.unpenalized(), 0, point.gradient)
        return smallest_strength(self.blocks_at, np.zeros(len(gradient)), gradient, 1.0)

    def fit(self, strength: float) -> Run:
        if self.solver is not None:
            solution = self.solver.solve(self.blocks_at(strength))
            return Run(self._split_evenly(solution.coefficients), solution.steps, solution.converged)
        model = self.model
        design = model.scaled(model.standardized_by_r)
        with np.errstate(all="ignore"):
            loss = RowLoss(design, self.rows, model.family, self.level)
            step = self.control.step or 0.1 * len(model.rows)
            run = accelerated_descent(
                loss, self.blocks_at(strength), design.to_standardized(self.start), step, self.control
            )
        self.start = design.to_original(run.b)
        b = model.design.to_standardized(self.start)
        # The round trip must not disturb zeros and ties.
        return run._replace(b=np.where((design.scale == model.design.scale) & (np.arange(len(b)) > 0), run.b, b))

    def _split_evenly(self, b: Floats) -> Floats:
        """With equal weights, a lasso on two levels fixes only their difference. R splits it evenly."""
        for term, span in zip(self.model.terms, self.model.spans, strict=True):
            if (
                term.pen == "lasso"
                and len(term.levels) == 2
                and np.ptp(self.blocks.l1[span]) <= 1e-12 * self.blocks.l1[span.start]
            ):
                shift = b[span].mean()
                b[span] -= shift
                b[0] += 0 if self.model.standardize else shift
        return b
