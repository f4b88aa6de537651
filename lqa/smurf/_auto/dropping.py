"""Which terms do nothing: those whose loss costs the marginal likelihood little."""

from collections.abc import Collection

import numpy as np
from scipy import linalg as dense

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa.smurf._portfolio import Portfolio
from lqa.smurf._reml import RandomEffects

# In log likelihood. Chance gives more to about one idle term in six; a higher bar drops too many weak effects.
_LEAST_WORTH = 0.5
# A λ above 1 and up to this already shrinks doubtful terms, which then predict better than none. So the bar is lower.
_MODERATE_LAMBDA, _LEAST_WORTH_IF_SHRUNK = 10.0, 0.1


class Evidence:
    """The posterior of the whitened values, given that the terms dropped so far are 0."""

    def __init__(self, portfolio: Portfolio, fit: RandomEffects) -> None:
        posterior = fit.posterior
        kept = np.flatnonzero(posterior.is_alive)
        self._covariance = linalg.mirrored(posterior.shrinkage[np.ix_(kept, kept)]) + np.eye(len(kept))
        self._mean = posterior.whitened[kept] / np.sqrt(posterior.dispersion)
        ties = fit.ties[:, kept]
        self._members: list[Ints] = [np.unique(ties[span].indices) for span in portfolio.parameters.spans]

    def _root(self, members: Ints) -> Floats:
        own = self._covariance[np.ix_(members, members)]
        return np.linalg.cholesky(own + 1e-12 * np.eye(len(own)))

    def worth(self, term: int) -> float:
        """What it adds to the marginal log likelihood, by the ratio of Savage and Dickey."""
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

    def drop_idle(self, terms: Collection[int], strength: float) -> list[int]:
        """One at a time, so that one of two near-copies stays."""
        worths, dropped = {term: self.worth(term) for term in terms}, []
        least = _LEAST_WORTH_IF_SHRUNK if 1 < strength <= _MODERATE_LAMBDA else _LEAST_WORTH
        for term in sorted(worths, key=worths.__getitem__):
            if worths[term] < least and self.worth(term) < least:
                self.drop(term)
                dropped.append(term)
        return dropped
