"""The sandwich's meat, and the estimates whose variance it cannot know."""

import numpy as np
from scipy import linalg as dense

from lqa._core import linalg
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Bools, Floats, Ints, Matrix
from lqa._methods.problem import Problem
from lqa._solver.designs.tied import TiedDesign
from lqa._solver.loss import Curvature, Evaluation

FEW_CLUSTERS = 20
# A direction has no residuals if its scores vary by less than this share of what is usual.
_NO_RESIDUALS = 1e-8
# A standard error is unknown if such directions hold more than this share of the estimate's variance under the model.
_UNKNOWN_SHARE = 0.05


def signed_gram(design: TiedDesign, curvature: Curvature) -> Floats:
    """A design takes the root of its weights, and a row's observed curvature can be negative."""
    if not isinstance(curvature, np.ndarray) or curvature.min() >= 0:
        return design.gram(curvature)
    return design.gram(np.maximum(curvature, 0)) - design.gram(np.maximum(-curvature, 0))


class Sandwich:
    """`meat` is the sum of the outer products of the scores of `count` independent rows or clusters."""

    def __init__(
        self, design: TiedDesign, problem: Problem, at: Evaluation, groups: Ints | None, rank: float, shrunk: float
    ) -> None:
        """`shrunk` is the part of the `rank` that is under a ridge. Unlike the rest, it may grow with the rows."""
        loss, n, is_by_row = problem.loss, len(problem.rows), problem.family.is_sum_over_rows
        self.count = n if groups is None else int(groups.max()) + 1
        # What the meat would be against the information, if the rows were alike and independent.
        self.usual = float(problem.rows.w.mean())
        if is_by_row:
            self.usual = linalg.dot(at.score, at.score) / np.asarray(loss.information(at)).sum()
            if groups is None:
                self.meat = design.gram(at.score**2) * (n / (n - max(shrunk, 0)))
                return
        scores = []
        for j in range(design.count):
            column = design.times(np.eye(1, design.count, j)[0])
            shares = at.score * column if is_by_row else loss.score_residuals(at, column)  # type: ignore[attr-defined]
            scores.append(shares if groups is None else np.bincount(groups, shares))
        small_sample = self.count / (self.count - 1) * (n - 1) / (n - rank) if is_by_row else 1.0
        self.meat = linalg.gram(np.array(scores).T) * small_sample

    def lacks_residuals(self, root: Floats, reading: Matrix) -> Bools:
        """Which of the estimates `reading` have no residuals. The inverse of the information is root·root'."""
        values, vectors = dense.eigh(root.T @ self.meat @ root)
        squares = (reading @ (root @ vectors)) ** 2
        # With no more clusters than parameters some directions always have none, and each estimate has a part in them.
        most = _UNKNOWN_SHARE if self.count > len(values) else 1 - _UNKNOWN_SHARE
        return squares[:, values <= _NO_RESIDUALS * self.usual].sum(axis=1) > most * squares.sum(axis=1)


def warn_of_few_clusters(count: int, parameters: int) -> None:
    if count < FEW_CLUSTERS or count <= parameters:
        warn(
            f"{count} clusters are too few for a sandwich of {parameters} parameters, so the intervals are too narrow. "
            f"Use at least {FEW_CLUSTERS} clusters and more than parameters, or leave clusters out.",
            DataWarning,
        )
