"""The variances of blocks of Gaussian coefficients in a least-squares model, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Bools, Floats, Ints

# A variance stays between these multiples of what the data alone would give an average coefficient of its block.
LEAST, _FAINT, _MOST = 1e-9, 1e-6, 1e9
# This share of their curvature holds unpenalized columns that depend on each other.
JITTER = 1e-10
# Blocks that the data cannot tell apart keep their shares, by this much damping of the information.
_DAMPING = 1e-4
# Of a block's degrees of freedom, which are a difference from 1.
_ROUND_OFF = 1e-14
_MAX_HALVINGS = 10
# How often all ratios are lowered, in search of a system that can be factored.
_MAX_RETREATS = 10
# Below this gain Newton's step is tried first. It takes the curvature to be at least this share of the expected one.
_NEAR, _FLAT = 2.0, 0.1
# For a band, a variance is at least so many of the standard errors that it would have at 0, unless that is beyond so
# many `units`. Fewer make the band of a faint curve too narrow, and more that of a straight line too wide.
_PLAUSIBLE, _MOST_PLAUSIBLE = 1.0, 100.0


class WorkingModel(NamedTuple):
    """The sum of squares is total - 2·right'v + v'·gram·v. The unpenalized columns come first, then block by block."""

    gram: Floats
    right: Floats
    total: float  # needed only for an unknown dispersion
    starts: Ints  # of the blocks
    degrees: int  # the rows less the unpenalized columns
    dispersion: float | None  # if it is known
    ceiling: Floats | float = np.inf  # of each block's ratio
    least_dispersion: float = 0.0

    @property
    def n_free(self) -> int:
        return int(self.starts[0]) if len(self.starts) else len(self.right)

    @property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.right))

    def by_block(self, values: Floats, axis: int = 0) -> Floats:
        return np.add.reduceat(values, self.starts, axis=axis) if len(self.starts) else values[:0]

    def units(self) -> Floats:
        """The ratio for each block that halves a coefficient of average information."""
        information = self.by_block(self.gram.diagonal()) / self.counts
        return 1 / np.where(information > 0, information, 1.0)


class Posterior:
    """The posterior given each block's ratio of variance to dispersion. `whitened` values have prior variance 1."""

    def __init__(self, model: WorkingModel, ratios: Floats, jitter: float = JITTER) -> None:
        self.model, self.ratios, self._jitter, free = model, ratios, jitter, model.n_free
        curvature = model.gram.diagonal()[:free]
        self.scale = np.sqrt(np.append(1 / np.where(curvature > 0, curvature, 1.0), np.repeat(ratios, model.counts)))
        system = model.gram * self.scale
        system *= self.scale[:, None]
        linalg.diagonal_of(system)[...] += np.where(np.arange(len(system)) < free, jitter, 1.0)
        self._factor, info = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
        right = model.right * self.scale
        self.whitened = lapack.dpotrs(self._factor, right, lower=True)[0]
        squares = model.total - linalg.dot(right, self.whitened)
        if model.dispersion:
            self.dispersion, fit = model.dispersion, squares / model.dispersion
        else:
            squares = max(squares, 1e-14 * model.total)
            self.dispersion = max(squares / model.degrees, model.least_dispersion) or 1.0
            fit = squares / self.dispersion + model.degrees * np.log(self.dispersion)
        self.log_likelihood = -np.inf if info else -fit / 2 - np.log(self._factor.diagonal()).sum()

    @property
    def values(self) -> Floats:
        return self.whitened * self.scale

    @property
    def is_alive(self) -> Bools:
        """Which values have any variance to speak of."""
        by_block = self.ratios > _FAINT * self.model.units()
        return np.append(np.ones(self.model.n_free, dtype=bool), np.repeat(by_block, self.model.counts))

    @cached_property
    def evidence(self) -> float:
        """The log likelihood, less that of a model in which no value has any variance."""
        return self.log_likelihood - Posterior(self.model, LEAST * self.model.units()).log_likelihood

    def variances_of(self, rows: Floats) -> Floats:
        """The variance of each row's product with the values, over the dispersion."""
        whitened = solve_triangular(self._factor, (rows * self.scale).T, lower=True, check_finite=False)
        return (whitened**2).sum(axis=0)

    @cached_property
    def shrinkage(self) -> Floats:
        """The lower triangle of the whitened covariance, less the identity."""
        covariance = lapack.dpotri(self._factor, lower=True)[0]
        linalg.diagonal_of(covariance)[...] -= 1
        return covariance

    @cached_property
    def whitened_root(self) -> Floats:
        """The whitened covariance is this times its transpose, times the dispersion."""
        return lapack.dtrtri(self._factor, lower=True)[0].T if len(self._factor) else self._factor

    @property
    def free_rank(self) -> int:
        """The number of unpenalized values that the rows determine, and not the jitter."""
        free = self.model.n_free
        return round(free - self._jitter * float((self.whitened_root[:free] ** 2).sum()))

    @cached_property
    def _expected_information(self) -> Floats:
        """Fisher's information on the logarithms of the ratios."""
        model = self.model
        lower = model.by_block(model.by_block(self.shrinkage.T**2, axis=1))
        return (lower + lower.T - np.diag(model.by_block(self.shrinkage.diagonal() ** 2))) / 2

    def plausible_ratios(self) -> Floats:
        """The ratios, but none below what the rows cannot tell from 0. An estimate of 0 is no certainty of it."""
        if not len(self.ratios):
            return self.ratios
        model, information = self.model, np.maximum(self._expected_information.diagonal(), _ROUND_OFF**2)
        # The share of an estimate's variance that is noise. It is all that would be left of its error at 0.
        noise = 1 - 2 * information / np.maximum(-model.by_block(self.shrinkage.diagonal()), _ROUND_OFF)
        errors_at_zero = noise * self.ratios / np.sqrt(information)
        return np.maximum(self.ratios, np.minimum(_PLAUSIBLE * errors_at_zero, _MOST_PLAUSIBLE * model.units()))

    def _observed_information(self, expected: Floats) -> Floats:
        model, u = self.model, self.whitened
        lower = model.by_block(model.by_block(self.shrinkage.T * u, axis=1) * u[:, None])
        average = np.diag(model.by_block(self.shrinkage.diagonal() * u**2)) - lower - lower.T
        return average / self.dispersion - expected

    def steps(self) -> tuple[list[Floats], float]:
        """Factors of the ratios, to be tried in turn, and what Fisher's scoring should gain.

        The steps are in the variances and not in their logarithms, so that a block can reach 0 and come back.
        """
        from scipy.optimize import nnls  # slow to import

        model = self.model
        freedom = -model.by_block(self.shrinkage.diagonal())
        score = (model.by_block(self.whitened**2) / self.dispersion - freedom) / 2
        expected = self._expected_information
        # A block that the rows say nothing about stays where it is.
        size = np.sqrt(np.maximum(expected.diagonal(), (1e-3 * LEAST) ** 2))
        information = expected / size / size[:, None] + np.diag(_DAMPING + _ROUND_OFF / size)
        most = np.minimum(_MOST * model.units(), model.ceiling) / self.ratios
        least = np.minimum(LEAST * model.units() / self.ratios, most)
        root, has_failed = lapack.dpotrf(information, lower=True)
        if has_failed:
            # Round-off has outweighed the damping, as when the fit is all but exact.
            linalg.diagonal_of(information)[...] += _DAMPING - 2 * min(np.linalg.eigvalsh(information)[0], 0)
            root = np.linalg.cholesky(information)
        target = solve_triangular(root, score / size, lower=True) + root.T @ ((1 - least) * size)
        above_least = nnls(root.T, target, maxiter=30 * len(size))[0] / size
        step = (np.minimum(least + above_least, most) - 1) * size
        gain = float(step @ (score / size) - step @ information @ step / 2)
        steps = [step / 2**halvings for halvings in range(_MAX_HALVINGS)]
        if gain < _NEAR and (is_inside := (above_least > 0) & (least < 0.5)).any():
            # Scoring creeps along a flat ridge of the likelihood, which Newton's method crosses at once.
            inside, newton = np.ix_(is_inside, is_inside), step.copy()
            observed = self._observed_information(expected) / size / size[:, None]
            values, vectors = eigh(observed[inside], information[inside])
            newton[is_inside] = vectors @ (step[is_inside] @ information[inside] @ vectors / np.maximum(values, _FLAT))
            steps[:0] = newton, (newton + 2 * step) / 3
        return [np.clip(1 + each / size, least, most) for each in steps], gain


def reml_estimate(model: WorkingModel, ratios: Floats, max_steps: int, least_gain: float) -> tuple[Posterior, bool]:
    """The posterior at the REML estimate, sought from these ratios; and whether they were the most likely already."""
    now = Posterior(model, ratios)
    for _ in range(_MAX_RETREATS):
        if np.isfinite(now.log_likelihood):
            break
        # Round-off in the Gram matrix has outweighed the prior.
        now = Posterior(model._replace(gram=model.gram + 1e-9 * np.diag(model.gram.diagonal())), now.ratios / 100)
    else:
        raise ValueError(
            "The strengths of pen_weights='reml' cannot be estimated, since the fit has run away. Check that there are "
            "enough events, and the link."
        )
    if not len(ratios):
        return now, True
    first = now
    for _ in range(max_steps):
        steps, gain = now.steps()
        if gain < least_gain:
            break
        trials = (Posterior(model, now.ratios * factors) for factors in steps)
        better = next((trial for trial in trials if trial.log_likelihood > now.log_likelihood), None)
        if better is None:
            break
        now = better
    return now, now is first
