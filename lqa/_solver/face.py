"""The structure that a solution has found: which coefficients are zero, and which are tied."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Bools, Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.designs.tied import numbered
from lqa._solver.kernels.edges import Links, join_ties, list_closing, total_variation
from lqa._solver.kernels.face import collapse, walk
from lqa._solver.penalty_parts import Edges

# Below this size a power's curvature is too steep to follow; the proximal step places such values.
_NEGLIGIBLE = 1e-100
# Among dense edges, a walk looks out for kinks up to this many times its step. With more than so many of them, the step
# goes straight through if they cost less than this share of its gain.
_LOOKOUT, _MANY_KINKS, _SHARE_OF_GAIN = 2, 500, 0.5


class Face(NamedTuple):
    """x[j] = sign[j]·theta[cluster[j]], and cluster -1 is held at 0 or a bound. The penalty is smooth in theta."""

    cluster: Ints
    sign: Floats
    count: int  # type: ignore[assignment]

    @classmethod
    def of(cls, blocks: Blocks, x: Floats, tolerance: float = 0.0) -> "Face":
        """Values within `tolerance` of each other count as tied."""
        is_zero = np.abs(x) < _NEGLIGIBLE
        kinked = _is_sharp_at_zero(blocks)
        if blocks.groups is not None:
            kinked |= ((blocks.groups.weight > 0) & (blocks.groups.norms(x) == 0))[blocks.groups.label]
        root = np.arange(len(x))
        if blocks.edges is not None:
            join_ties(blocks.edges.links, np.array(x), float(tolerance), root, kinked)
        for members, _ in blocks.ranked:
            order = _by_size(members[~is_zero[members]], x)
            join_ties(Links(order[1:], order[:-1], np.ones(len(order))[1:]), np.abs(x), float(tolerance), root, kinked)
            kinked[members] = True
        is_free = root == np.arange(len(x))
        is_free[root[is_zero & kinked]] = False
        if blocks.bounds is not None:
            is_free[root[blocks.bounds.touched(x)]] = False
        cluster = numbered(is_free)[root]
        return cls(cluster, np.where(x < 0, -1.0, 1.0), int(is_free.sum()))

    def gather(self, values: Floats) -> Floats:
        """The gradient in theta, from one in x."""
        return np.bincount(self.cluster + 1, self.sign * values, self.count + 1)[1:]

    def spread(self, theta: Floats) -> Floats:
        return self.sign * np.append(theta, 0.0)[self.cluster] + 0.0

    def collapse(self, matrix: Floats) -> Floats:
        return collapse(matrix, self.cluster, self.sign, self.count)


def _is_sharp_at_zero(blocks: Blocks) -> Bools:
    """Where an L1 term has a kink at 0, or a power has infinite curvature."""
    if blocks.power is None or blocks.power.exponent >= 2:
        return blocks.l1 > 0
    return (blocks.l1 > 0) | (blocks.power.weight > 0)


def _by_size(members: Ints, x: Floats) -> Ints:
    return members[np.argsort(-np.abs(x[members]), kind="stable")]


def penalty_gradient(blocks: Blocks, x: Floats) -> Floats:
    """The gradient along the face of the blocks that are not smooth."""
    sign = np.sign(x)
    gradient = blocks.l1 * sign
    if blocks.power is not None:
        gradient += blocks.power.weight * blocks.power.exponent * sign * np.abs(x) ** (blocks.power.exponent - 1)
    if blocks.groups is not None:
        norms = blocks.groups.norms(x)
        gradient += (blocks.groups.weight / np.where(norms > 0, norms, np.inf))[blocks.groups.label] * x
    if blocks.edges is not None:
        total_variation(blocks.edges.links, blocks.edges.weight, x, gradient)
    for members, weight in blocks.ranked:
        order = _by_size(members, x)
        gradient[order] += weight * sign[order]
    return gradient


def penalty_curvature(blocks: Blocks, x: Floats) -> tuple[Floats, Floats | None]:
    """The Hessian along the face of the power and group blocks: a diagonal, less vv' for each group's part of v."""
    diagonal, along = np.zeros(len(x)), None
    if blocks.power is not None:
        weight, exponent = blocks.power
        diagonal += weight * exponent * (exponent - 1) * np.maximum(np.abs(x), _NEGLIGIBLE) ** (exponent - 2)
    if blocks.groups is not None:
        norms = blocks.groups.norms(x)[blocks.groups.label]
        norms[norms == 0] = np.inf
        curvature = blocks.groups.weight[blocks.groups.label] / norms
        diagonal += curvature
        along = np.sqrt(curvature) * x / norms
    return diagonal, along


def collapsed_system(face: Face, blocks: Blocks, x: Floats, system: Floats, ridge: Floats) -> Floats:
    """Add diag(ridge) and the curvature of the power and group blocks to a Hessian in theta."""
    diagonal, along = penalty_curvature(blocks, x)
    linalg.diagonal_of(system)[...] += face.gather(face.sign * (diagonal + ridge))
    if along is not None and blocks.groups is not None:
        label = np.zeros(face.count + 1, dtype=np.intp)
        label[face.cluster] = blocks.groups.label
        along = face.gather(along)
        system -= np.outer(along, along) * (label[:-1, None] == label[:-1])
    return system


def _edges_ahead(face: Face, edges: Edges, x: Floats, step: Floats) -> Edges:
    """The edges that a walk must watch. Of dense ones, it omits those that only a strongly deflected step closes."""
    if not edges.is_dense(len(x)):
        return edges
    is_listed, found = np.zeros((face.count + 1, face.count + 1, 2), dtype=bool), np.empty(len(edges.head), np.intp)
    found = found[: list_closing(edges.links, x, x + _LOOKOUT * face.spread(step), face.cluster, is_listed, found)]
    return Edges(*(part[found] for part in edges))


def _kinks(face: Face, blocks: Blocks, x: Floats, step: Floats) -> tuple[Ints, Ints, Floats]:
    """Where the face ends, as theta[left] = relation·theta[right]."""
    cluster, at_zero = face.cluster, _is_sharp_at_zero(blocks)
    if blocks.groups is not None:
        # The norm of a lone coefficient is its absolute value.
        label, weight = blocks.groups
        is_lone = (weight > 0) & (np.bincount(label, x != 0, len(weight)) == 1)
        at_zero |= is_lone[label] & (x != 0)
    left = right = np.zeros(0, dtype=np.intp)
    relation = np.zeros(0)
    if blocks.edges is not None:
        edges = _edges_ahead(face, blocks.edges, x, step)
        head, tail = edges.head, edges.tail
        at_zero[head[cluster[tail] < 0]] = at_zero[tail[cluster[head] < 0]] = True
        apart = (edges.differences(x) != 0) & (cluster[head] >= 0) & (cluster[tail] >= 0)
        head, tail = head[apart], tail[apart]
        left, right = cluster[head], cluster[tail]
        relation = edges.sign[apart] * face.sign[head] * face.sign[tail]
    for members, _ in blocks.ranked:
        ranks = cluster[_by_size(members, x)]
        apart = (ranks[:-1] != ranks[1:]) & (ranks[1:] >= 0)
        left, right = np.append(left, ranks[:-1][apart]), np.append(right, ranks[1:][apart])
        relation = np.ones(len(left))
        at_zero[members] = True
    if blocks.bounds is not None:
        at_zero |= (blocks.bounds.lower == 0) | (blocks.bounds.upper == 0)
    zeros = np.flatnonzero(np.bincount(cluster + 1, at_zero, face.count + 1)[1:])
    return np.append(left, zeros), np.append(right, zeros), np.append(relation, np.zeros(len(zeros)))


def _cost_of_kinks(blocks: Blocks, x: Floats, moved: Floats) -> float:
    """The amount by which the penalty exceeds its tangent along the face of x."""
    return blocks.proximal_value(moved) - blocks.proximal_value(x) - linalg.dot(penalty_gradient(blocks, x), moved - x)


def newton_on_face(
    blocks: Blocks, x: Floats, gradient: Floats, collapse: Callable[[Face], Floats], ridge: Floats
) -> Floats:
    """Newton's step from x that keeps its zeros and ties, and takes on those that it runs into.

    `collapse` gives the loss's Hessian in a face's theta.
    """
    face = Face.of(blocks, x)
    if not face.count:
        return x
    system = collapsed_system(face, blocks, x, collapse(face), ridge)
    descent = -face.gather(gradient + penalty_gradient(blocks, x))
    factor, step, info = lapack.dposv(system.T, descent, lower=True, overwrite_a=True)
    if info:
        return x
    theta = np.zeros(face.count + 1)
    theta[face.cluster] = np.abs(x)
    kinks = _kinks(face, blocks, x, step)
    moved = face.spread(theta[:-1] + step)
    is_crowded = blocks.edges is not None and blocks.edges.is_dense(len(x)) and len(kinks[0]) > _MANY_KINKS
    if not (is_crowded and _cost_of_kinks(blocks, x, moved) < _SHARE_OF_GAIN * linalg.dot(step, descent) / 2):
        moved = face.spread(walk(factor.T, theta[:-1], step, *kinks))
    return moved if blocks.bounds is None else blocks.bounds.clip(np.where(blocks.bounds.touched(x), x, moved))
