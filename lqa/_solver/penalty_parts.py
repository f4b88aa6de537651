"""The kinds of block that a penalty is a sum of."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.types import Floats, Ints

# A vector this long with under this share of non-zeros only reads those rows of a matrix.
_LONG, _THIN = 300, 1 / 3
# With this many edges for each coefficient, a pass over them costs more than all else in a step.
_MANY_EDGES = 20


class Edges(NamedTuple):
    """Σ weight·|d|, with the differences d = b[head] - sign·b[tail]. Where `is_rising`, d may not be negative."""

    head: Ints
    tail: Ints
    weight: Floats
    sign: Floats
    is_rising: Floats

    @classmethod
    def of(
        cls,
        head: Ints,
        tail: Ints,
        weight: Floats | float,
        sign: Floats | float = 1.0,
        is_rising: Floats | bool = False,
    ) -> "Edges | None":
        """The edges that have an effect, or None if there are none."""
        weights, signs = (np.broadcast_to(part, len(head)).astype(float) for part in (weight, sign))
        edges = cls(head.astype(np.intp), tail.astype(np.intp), weights, signs, np.broadcast_to(is_rising, len(head)))
        return edges.among((weights > 0) | edges.is_rising)

    def among(self, kept: Floats) -> "Edges | None":
        return None if not kept.any() else self if kept.all() else Edges(*(part[kept] for part in self))

    def differences(self, b: Floats) -> Floats:
        return b[self.head] - self.sign * b[self.tail]

    def is_dense(self, size: int) -> bool:
        return len(self.head) > _MANY_EDGES * size

    @property
    def links(self) -> Any:
        from lqa._solver.kernels.edges import Links  # loads numba

        return Links(self.head, self.tail, self.sign)

    def value(self, b: Floats) -> float:
        if not self.is_dense(len(b)):
            return linalg.dot(self.weight, np.abs(self.differences(b)))
        from lqa._solver.kernels.edges import total_variation  # loads numba

        return total_variation(self.links, self.weight, b, np.zeros(0))

    def at_ends(self, values: Floats, size: int) -> Floats:
        """The sum of the values of each coefficient's edges."""
        return np.bincount(self.head, values, size) + np.bincount(self.tail, values, size)


class Groups(NamedTuple):
    """Σ weight[g]·‖b[label == g]‖. Every coefficient has a label; a weight may be 0."""

    label: Ints
    weight: Floats

    def norms(self, b: Floats) -> Floats:
        return np.sqrt(np.bincount(self.label, b * b, len(self.weight)))


class Power(NamedTuple):
    """Σ weight·|b|^exponent, with an exponent above 1."""

    weight: Floats
    exponent: float


class Ranked(NamedTuple):
    """Σ weight[k]·(the k-th largest |b[members]|), with weights that do not increase."""

    members: Ints
    weight: Floats


class Concave(NamedTuple):
    """What `scad` and `mcp` take off the L1 norm: its slope falls by `weight` for each unit from `start` to `stop`."""

    weight: Floats
    start: float
    stop: float

    def gradient(self, b: Floats) -> Floats:
        return np.copysign(self.weight * (np.minimum(np.maximum(np.abs(b), self.start), self.stop) - self.start), -b)

    def value(self, b: Floats) -> float:
        size = np.abs(b)
        inside = np.minimum(np.maximum(size, self.start), self.stop) - self.start
        return -linalg.dot(self.weight, inside * (size - self.start - inside / 2))


class Coupling(NamedTuple):
    """½·weight·v'·matrix·v, summed over v = b[row] for the rows of `members`. A path shares the matrix."""

    matrix: Floats
    weight: float
    members: Ints

    @classmethod
    def of(cls, matrix: Floats, weight: float) -> "Coupling | None":
        return cls(matrix, weight, np.arange(len(matrix))[None]) if weight else None

    def gradient(self, b: Floats) -> Floats:
        gradient = np.zeros(len(b))
        for row in self.members:
            v = b[row]
            is_thin = len(v) > _LONG and np.count_nonzero(v) < _THIN * len(v)
            gradient[row] = (sparse.csr_matrix(v) @ self.matrix)[0] if is_thin else linalg.times(self.matrix, v)
        return self.weight * gradient

    def diagonal(self, size: int) -> Floats:
        diagonal = np.zeros(size)
        diagonal[self.members] = self.weight * self.matrix.diagonal()
        return diagonal

    def dense(self, position: Ints, size: int) -> Floats:
        """The matrix without its weight, for the coefficients that have a `position` among `size`; the rest have -1."""
        matrix = np.zeros((size, size))
        for row in position[self.members]:
            kept = np.flatnonzero(row >= 0)
            matrix[np.ix_(row[kept], row[kept])] = self.matrix[np.ix_(kept, kept)]
        return matrix


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats

    def clip(self, b: Floats) -> Floats:
        return np.minimum(np.maximum(b, self.lower), self.upper) + 0.0

    def touched(self, b: Floats) -> Floats:
        return (b <= self.lower) | (b >= self.upper)
