"""What a further block of columns gains on held-out rows.

Each fold refits the least-squares model that approximates the likelihood at the fit, with the variances of that fit.
So a trial costs one pass over the rows, and every other term still makes room for the new one.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy import sparse

from lqa._core import linalg
from lqa._core.coded import Part
from lqa._core.types import Bools, Floats, Ints
from lqa._families.dispersion import pooled
from lqa._methods.problem import Problem
from lqa._selection.parallel import Job, run_tasks
from lqa.smurf._reml import RandomEffects

# The precision that holds an unpenalized column of norm 1.
_JITTER = 1e-8
# A block's variance is sought among these multiples of the one that halves its best-known direction.
_RATIOS = np.geomspace(1e-2, 1e7, 64)


def by_rows(parts: Sequence[Part], n_rows: int) -> sparse.csr_matrix:
    """The parts side by side, in a third of the time of `CodedMatrix.tocsc` and a conversion."""
    columns, values, first = [], [], 0
    for part in parts:
        slots: Any = enumerate(part.values.T) if part.codes is None else part.slots()  # type: ignore[union-attr]
        for column, entries in slots:
            column = np.broadcast_to(column, n_rows)
            columns.append(np.maximum(column, 0).astype(np.int32) + first)
            values.append((column >= 0) * (1.0 if entries is None else entries))
        first += part.width
    starts = np.arange(n_rows + 1) * len(columns)
    matrix = sparse.csr_matrix((np.stack(values, 1).ravel(), np.stack(columns, 1).ravel(), starts), (n_rows, first))
    matrix.eliminate_zeros()
    return matrix


class Fold(NamedTuple):
    """The model without one fold's rows."""

    is_held_out: Bools
    root: Floats  # the lower Cholesky factor of its information
    scores: Floats  # of all rows under it


class RandomEffect(NamedTuple):
    """A block of columns, whose effect is columns·basis·values for independent Gaussian values."""

    columns: sparse.csr_matrix
    basis: Floats


class Refit(NamedTuple):
    """A fold with a further block."""

    change: Floats  # of each row's η
    shared: Floats  # what the root gains below it
    schur: Floats  # the Schur complement: the block's information and prior, beyond what the model shares
    freedom: float


class Trial(NamedTuple):
    block: RandomEffect
    refits: list[Refit]
    gain: float  # in held-out log likelihood
    error: float  # its standard error

    @property
    def freedom(self) -> float:
        return float(np.mean([refit.freedom for refit in self.refits]))


class FoldModels:
    """The model's effect is x·ties·values. `weights` and scores are those of the rows, for a dispersion of 1."""

    def __init__(
        self, problem: Problem, fit: RandomEffects, rows: Any, fold: Ints, groups: Ints | None, n_jobs: int | None
    ) -> None:
        """The folds hold these `rows` of the problem, which `fold` and `groups` are given for."""
        self.fold, self.count, self.groups, self.n_jobs = fold, int(fold.max()) + 1, groups, n_jobs
        scores, weights = working_rows(problem, fit.b)
        self.weights = weights[rows]
        self.x, self.ties, precision, values = _whitened(problem, fit, rows, self.weights.sum())
        self.folds = []
        for k, gram in enumerate(self._in_training(self.x, self.x)):
            information = self.ties.T @ (self.ties.T @ gram).T
            linalg.diagonal_of(information)[...] += precision + 1e-10 * information.diagonal()
            root = dense.cholesky(information, lower=True, check_finite=False)
            gradient = self.ties.T @ (self.x.T @ (scores[rows] * (fold != k))) - values
            change = self.x @ (self.ties @ dense.cho_solve((root, True), gradient, check_finite=False))
            self.folds.append(Fold(fold == k, root, scores[rows] - self.weights * change))

    def _in_training(self, left: Any, right: Any) -> Floats:
        from lqa._solver.kernels.crossing import products_by_fold  # loads numba

        sums = products_by_fold(left, right, self.weights, self.fold, self.count)
        return np.subtract(sums.sum(axis=0), sums, out=sums)

    def _held_out(self, by_fold: Sequence[Floats]) -> Floats:
        return np.choose(self.fold, by_fold)

    @property
    def scores(self) -> Floats:
        """The score of each row, under the model that has not seen it."""
        return self._held_out([fold.scores for fold in self.folds])

    def trial(self, block: RandomEffect) -> Trial:
        scores, weights = self.scores, self.weights
        dispersion = np.divide(*pooled(scores, weights))
        crossed, grams = self._in_training(block.columns, self.x), self._in_training(block.columns, block.columns)
        tasks = [(block, dispersion, *each) for each in zip(self.folds, crossed, grams, strict=True)]
        refits = run_tasks(Job(FoldModels._refit, suits_threads=True), self, tasks, len(tasks), self.n_jobs, False)
        change = self._held_out([refit.change for refit in refits])
        gains = change * (scores - weights * change / 2) / dispersion
        gains = gains if self.groups is None else np.bincount(self.groups, gains)
        return Trial(block, refits, float(gains.sum()), float(gains.std() * np.sqrt(len(gains))))

    def _refit(
        self, block: RandomEffect, dispersion: float, fold: Fold, crossed: Floats, gram: Floats
    ) -> Iterator[Refit]:
        basis = block.basis
        shared = dense.solve_triangular(fold.root, (self.ties.T @ crossed.T) @ basis, lower=True, check_finite=False)
        information, directions = dense.eigh(basis.T @ gram @ basis - shared.T @ shared, driver="evd")
        information = np.maximum(information, 0)
        gradient = directions.T @ (basis.T @ (block.columns.T @ np.where(fold.is_held_out, 0, fold.scores)))
        precision = _empirical_bayes_precision(information, gradient / np.sqrt(dispersion))
        values = directions @ (gradient / (information + precision))
        room = dense.solve_triangular(fold.root, shared @ values, lower=True, trans="T", check_finite=False)
        change = block.columns @ (basis @ values) - self.x @ (self.ties @ room)
        freedom = float((information / (information + precision)).sum())
        yield Refit(change, shared.T, directions * (information + precision) @ directions.T, freedom)

    def accept(self, trial: Trial) -> None:
        self.x = sparse.hstack((self.x, trial.block.columns), "csr")
        self.ties = sparse.block_diag((self.ties, sparse.coo_matrix(trial.block.basis)), "csr")
        for k, (fold, refit) in enumerate(zip(self.folds, trial.refits, strict=True)):
            root = dense.block_diag(fold.root, np.linalg.cholesky(refit.schur))
            root[len(fold.root) :, : len(fold.root)] = refit.shared
            self.folds[k] = Fold(fold.is_held_out, root, fold.scores - self.weights * refit.change)


def _empirical_bayes_precision(information: Floats, gradient: Floats) -> float:
    """The prior precision with the largest marginal likelihood, for independent values."""
    precisions = (information.max() or 1.0) / _RATIOS[:, None]
    gains = (gradient**2 / (information + precisions) - np.log1p(information / precisions)).sum(axis=1)
    return float(precisions[gains.argmax(), 0])


def working_rows(problem: Problem, b: Floats) -> tuple[Floats, Floats]:
    """The scores and the information of the problem's rows. Cox's rows count as independent."""
    original = problem.scaling.to_original(b)
    with np.errstate(all="ignore"):
        at = problem.loss.evaluate(problem.parameters.eta(problem.data.x, original))
        information = problem.loss.information(at)
    return at.score, information if isinstance(information, np.ndarray) else information.diagonal


def _whitened(problem: Problem, fit: RandomEffects, rows: Any, total: float) -> tuple[Any, Any, Floats, Floats]:
    """The columns, their ties, and each value's prior precision and gradient. The first is a free intercept."""
    posterior = fit.posterior
    x, scaling, slopes = problem.data.x[rows], problem.scaling, problem.parameters.slopes
    parts = [
        part if part.codes is not None else part._replace(values=part.values - scaling.centre[span])
        for part, span in zip(x.parts, x.spans, strict=True)
    ]
    kept = np.flatnonzero(posterior.is_alive)[slopes]
    ties = (fit.ties if scaling.basis is None else scaling.basis @ fit.ties)[slopes][:, kept]
    ties = sparse.diags(~scaling.constant / scaling.norm) @ ties @ sparse.diags(posterior.scale[kept])
    is_penalized = np.append(False, kept >= posterior.model.n_free)
    return (
        by_rows([Part(1, values=np.ones((x.n_rows, 1))), *parts], x.n_rows),
        sparse.block_diag(([[total**-0.5]], ties), "csr"),
        np.where(is_penalized, 1.0, _JITTER),
        is_penalized * np.append(0.0, (fit.values / posterior.scale)[kept]),
    )
