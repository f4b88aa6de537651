"""Backward elimination of the terms that add little to the marginal likelihood."""

from collections.abc import Collection

import numpy as np
from scipy import linalg as dense

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._methods.problem import Problem
from lqa.smurf._reml import RandomEffects

# A log Bayes factor. Chance gives more to about one null term in six; a higher bar drops too many weak effects.
_MIN_EVIDENCE = 0.5
# A λ above 1 and up to this already shrinks doubtful terms, which then predict better than none. So the bar is lower.
_MODERATE_LAMBDA, _MIN_EVIDENCE_IF_SHRUNK = 10.0, 0.1


class Evidence:
    """The posterior of the whitened values, given that the terms dropped so far are 0."""

    def __init__(self, problem: Problem, fit: RandomEffects) -> None:
        posterior = fit.posterior
        kept = np.flatnonzero(posterior.is_alive)
        self._covariance = linalg.mirrored(posterior.shrinkage[np.ix_(kept, kept)]) + np.eye(len(kept))
        self._mean = posterior.whitened[kept] / np.sqrt(posterior.dispersion)
        ties = fit.ties[:, kept]
        self._members: list[Ints] = [np.unique(ties[span].indices) for span in problem.parameters.spans]

    def _root(self, members: Ints) -> Floats:
        covariance = self._covariance[np.ix_(members, members)]
        return np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))

    def log_bayes_factor(self, term: int) -> float:
        """What the term adds to the marginal log likelihood, by the Savage-Dickey density ratio."""
        members = self._members[term]
        if not len(members):
            return 0.0
        root = self._root(members)
        distance = dense.solve_triangular(root, self._mean[members], lower=True)
        return float(distance @ distance / 2 + np.log(root.diagonal()).sum())

    def drop(self, term: int) -> None:
        members = self._members[term]
        if len(members):
            root = self._root(members)
            shared = dense.solve_triangular(root, self._covariance[members], lower=True)
            self._mean -= shared.T @ dense.solve_triangular(root, self._mean[members], lower=True)
            self._covariance -= shared.T @ shared

    def drop_weak(self, terms: Collection[int], strength: float) -> list[int]:
        """Terms are dropped one at a time, so that one of two near-copies stays."""
        evidence, dropped = {term: self.log_bayes_factor(term) for term in terms}, []
        least = _MIN_EVIDENCE_IF_SHRUNK if 1 < strength <= _MODERATE_LAMBDA else _MIN_EVIDENCE
        for term in sorted(evidence, key=evidence.__getitem__):
            if evidence[term] < least and self.log_bayes_factor(term) < least:
                self.drop(term)
                dropped.append(term)
        return dropped
