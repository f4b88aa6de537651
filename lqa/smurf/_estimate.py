"""Coefficients of a portfolio, their statistics, and re-estimation on their clusters."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._methods.refit import Structure, maximize
from lqa._model.model import Model
from lqa._solver.blocks import Blocks
from lqa._solver.kernels.edges import components
from lqa._solver.lost import with_lost_placed
from lqa._solver.penalty_parts import Bounds, Edges
from lqa._solver.separation import free_clusters
from lqa.smurf._portfolio import Portfolio

# The tolerance and the steps of R's glm, which R's numbers depend on.
_R_SCORING = (1e-8, 25)


def rounded(portfolio: Portfolio, b: Floats) -> Floats:
    """To 7 decimals as in R, along the last axis; but not on a scale where R would return zeros."""
    norms = portfolio.problem.norms
    is_harmless = 1e-7 * norms <= 1e-4 * (np.abs(b) * norms).max(axis=-1, keepdims=True, initial=0)
    return np.where(is_harmless & ~portfolio.where(lambda term: not term.is_rounded), b.round(7), b) + 0.0


def count_distinct(b: Floats) -> int:
    """Of the values that are not 0."""
    return len(np.unique(b[b != 0]))


class Estimate:
    """From standardized coefficients, which are `rounded`. `ridge` is the penalty's, on the scale of deviance/2."""

    def __init__(self, portfolio: Portfolio, b: Floats, ridge: Floats | None) -> None:
        self.ridge = ridge if ridge is not None and ridge.any() else None
        self.portfolio, self.runaway, scaling = portfolio, list[str](), portfolio.problem.scaling
        self.standardized = rounded(portfolio, b)
        self.original = scaling.to_original(self.standardized)
        self.model = Model.of(portfolio.data.layout, self.original, portfolio.family, scaling.centre)

    @cached_property
    def rank(self) -> Any:
        """The distinct non-zero values. Those under a ridge count by their effective degrees of freedom."""
        if self.ridge is None:
            return count_distinct(self.standardized)
        structure = self.structure()
        if not structure.count:
            return 0.0
        tied, ridge = structure.tie(self.portfolio.problem.row_objective(), "The rank"), structure.collapse(self.ridge)
        with tied.in_use():
            information = tied.hessian(tied.information(tied.evaluate(structure.collapse(self.standardized))))
        return structure.count - linalg.trace_of_shrinkage(information, ridge)

    @cached_property
    def eta(self) -> Floats:
        return self.model.eta(self.portfolio.data.x, self.portfolio.rows.offset)

    @cached_property
    def deviance(self) -> float:
        return self.model.total(self.portfolio.data, self.portfolio.family.deviance_at)

    @cached_property
    def aic(self) -> float:
        data, rows = self.portfolio.data, self.portfolio.rows
        whole = WholeFit(self.deviance, rows.n_counted, rows.total_weight)
        return self.model.total(data, partial(self.portfolio.family.information_criterion, whole=whole)) + 2 * self.rank

    @property
    def bic(self) -> float:
        return self.aic + (float(np.log(self.portfolio.rows.sample_size)) - 2) * self.rank

    @property
    def df_residual(self) -> int:
        return self.portfolio.rows.n_counted - self.rank

    @property
    def gcv(self) -> float:
        return self.portfolio.rows.n_counted * self.deviance / self.df_residual**2 if self.df_residual else np.inf

    def structure(self) -> Structure:
        """The zeros, and the columns that share a value. A term with every level and no zero first gets a reference."""
        portfolio, b = self.portfolio, self.standardized.copy()
        is_shrunk = np.zeros(len(b), dtype=bool) if self.ridge is None else self.ridge > 0
        for term, span in zip(portfolio.terms, portfolio.parameters.spans, strict=True):
            if term.size > 1 and term.keeps_every_level and b[span].all() and not is_shrunk[span].any():
                b[span] *= b[span] != b[span][term.reference]
        b[portfolio.parameters.intercepts] = np.inf  # the intercept stays, and stays alone
        cluster = pd.factorize(np.where((b == 0) | is_shrunk, np.nan, b))[0]
        # A ridge ties nothing.
        is_alone = is_shrunk & (b != 0)
        cluster[is_alone] = cluster.max(initial=-1) + 1 + np.arange(is_alone.sum())
        return Structure(cluster, np.ones(len(b)))

    def reestimated(self, blocks: Blocks) -> "Estimate":
        """Maximum likelihood on that structure, within the monotone effects of the penalty `blocks`. A ridge stays.

        A trend that would run away gets a Gaussian prior as wide as its penalized values.
        """
        estimate, b = self._maximized(blocks, self.ridge), self.standardized
        names = set(estimate.runaway)
        is_held = self.portfolio.where(lambda term: not term.is_in_r and not names.isdisjoint(term.labels)) & (b != 0)
        if not is_held.any():
            return estimate
        prior = np.divide(self.portfolio.policy.known or 1.0, b**2, out=np.zeros(len(b)), where=is_held)
        return self._maximized(blocks, prior if self.ridge is None else np.where(self.ridge > 0, self.ridge, prior))

    def _maximized(self, blocks: Blocks, ridge: Floats | None) -> "Estimate":
        portfolio, structure = self.portfolio, self.structure()
        # The null model keeps to every monotone effect, and has its means in range.
        start = portfolio.problem.first_fit()
        limits, theta = _monotone(blocks, structure), structure.collapse(start)
        if ridge is not None:
            limits = replace(limits or Blocks(np.zeros(structure.count)), ridge=structure.collapse(ridge))
            theta = structure.collapse(self.standardized)
        if structure.count:
            tied = structure.tie(portfolio.problem.row_objective(), "Re-estimation")
            if limits is None:
                with np.errstate(all="ignore"):
                    starts = theta, structure.collapse(self.standardized)
                    theta = min(starts, key=lambda values: tied.evaluate(values).value)
            theta = maximize(tied, portfolio.data.family, theta, limits, _R_SCORING).coefficients
        b, cluster = structure.spread(theta), structure.cluster
        if limits is not None:
            cluster = np.append(free_clusters(limits, theta), -1)[cluster]
        runaway = portfolio.runaway(b, cluster, blocks.scaled(0))
        b = with_lost_placed(blocks, b, portfolio.is_empty) if portfolio.is_empty.any() else b
        estimate = Estimate(portfolio, b, self.ridge)
        estimate.runaway = runaway
        return estimate


def is_monotone(blocks: Blocks) -> bool:
    """Whether any effect must rise or fall."""
    return blocks.bounds is not None or (blocks.edges is not None and bool(blocks.edges.is_rising.any()))


def _monotone(blocks: Blocks, structure: Structure) -> Blocks | None:
    """What the monotone effects ask of the clusters."""
    cluster, count = structure.cluster, structure.count
    if not is_monotone(blocks):
        return None
    # The last place takes what falls to the cluster that is held at 0.
    lower, upper, edges = np.full(count + 1, -np.inf), np.full(count + 1, np.inf), None
    if blocks.bounds is not None:
        np.maximum.at(lower, cluster, blocks.bounds.lower)
        np.minimum.at(upper, cluster, blocks.bounds.upper)
    if blocks.edges is not None:
        head, tail = (
            cluster[blocks.edges.head[blocks.edges.is_rising]],
            cluster[blocks.edges.tail[blocks.edges.is_rising]],
        )
        is_edge = (head != tail) & (head >= 0) & (tail >= 0)
        edges = Edges.of(head[is_edge], tail[is_edge], 0.0, 1.0, True)
        above, below = head[(tail < 0) & (head >= 0)], tail[(head < 0) & (tail >= 0)]
        # A sign holds for a whole run of edges, which keeps the proximal step exact.
        run = np.arange(count) if edges is None else components(count, edges.head, edges.tail)
        lower[:count][np.isin(run, run[above])], upper[:count][np.isin(run, run[below])] = 0, 0
    return Blocks(np.zeros(count), edges=edges, bounds=Bounds(lower[:count], upper[:count]))
