"""Penalty weights, and the blocks that they give the solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.codes import totals_by_code
from lqa._core.messages import choose, listing
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.labels import by_label, labelled
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Bounds, Edges, Groups
from lqa.smurf._gam import gam_pilot
from lqa.smurf._pilot import glm_pilot
from lqa.smurf._portfolio import Portfolio, Source
from lqa.smurf._terms import FUSING, SHRINKING, Term

WEIGHT_NAMES = ("eq", "stand", "glm", "glm.stand", "gam", "gam.stand")
_ABSENT = np.zeros(1)  # what an unpenalized term has


@dataclass
class TermWeights:
    """u for the rows; u¹ and u² for a fused term's L1 and L2 norms, empty where those are off."""

    rows: Floats
    l1: Floats
    l2: Floats


def penalty_weights(
    choice: Any, source: Source, portfolio: Portfolio, rows: Ints | None, lambda1: float, lambda2: float
) -> tuple[list[TermWeights], list[str]]:
    """The weights, and the levels in which their pilot has no finite optimum.

    `portfolio` holds the `rows` of the source's portfolio, or all of them.
    """
    weights = [
        TermWeights(
            np.full(term.weight_count, float(term.pen != "none")),
            np.ones(int(term.pen in FUSING and lambda1 > 0)),
            np.ones(int(term.pen in FUSING and lambda2 > 0)),
        )
        for term in portfolio.terms
    ]
    if not isinstance(choice, str):
        for own, given in zip(weights, _given(choice, portfolio.terms), strict=True):
            own.rows = given
        return weights, []
    choice = choose("pen_weights", choice.replace("_", "."), WEIGHT_NAMES)
    if choice.startswith("gam") and source.places is None:
        raise ValueError(f"pen_weights={choice!r} needs the levels of a formula. Use glmsmurf, or 'glm'.")
    if choice.startswith("gam") and not portfolio.family.has_working_weights:
        raise ValueError(f"pen_weights={choice!r} has no pilot for the {portfolio.family.name} family. Use 'glm'.")
    runaway: list[str] = []
    if choice.startswith("g"):
        pilot, runaway = _pilot(choice.startswith("gam"), source, portfolio, rows)
        _adapt(weights, portfolio, pilot)
    _normalize(weights)
    if choice.endswith("stand"):
        _balance(weights, portfolio)
        _normalize(weights)
    return weights, runaway


def _pilot(is_smooth: bool, source: Source, portfolio: Portfolio, rows: Ints | None) -> tuple[Floats, list[str]]:
    if is_smooth:
        places = source.places()
        pilot, is_held = gam_pilot(portfolio, places, rows), portfolio.by_term([place is not None for place in places])
    else:
        pilot, is_held = glm_pilot(portfolio)
    b = portfolio.problem.scaling.to_standardized(pilot) if is_smooth else pilot
    return pilot, portfolio.runaway(b, np.where(is_held, -1, np.cumsum(~is_held) - 1))


def _group_key(term: Term) -> Any:
    return term.group or term.name


def _adapt(weights: list[TermWeights], portfolio: Portfolio, pilot: Floats) -> None:
    # An exact tie in the pilot, as between two empty cells, must not turn every other weight into 0.
    gaps = []
    squares: dict[Any, float] = {}
    for term, span in zip(portfolio.terms, portfolio.spans, strict=True):
        padded = np.append(pilot[span], 0.0)
        gaps.append(np.abs(padded[term.head] - padded[term.tail]))
        if term.pen == "grouplasso":
            squares[_group_key(term)] = squares.get(_group_key(term), 0.0) + float(padded @ padded)
    sizes = np.concatenate([*gaps, np.sqrt(list(squares.values()))])
    smallest = sizes[sizes > 1e-14 * sizes.max(initial=0)].min(initial=np.inf if sizes.any() else 1.0)

    def inverse(size: Any) -> Floats:
        return 1 / np.atleast_1d(np.where(size > 1e-14 * sizes.max(initial=0), size, smallest))

    for own, term, span, gap in zip(weights, portfolio.terms, portfolio.spans, gaps, strict=True):
        if term.pen != "none":
            own.rows = inverse(np.sqrt(squares[_group_key(term)]) if term.pen == "grouplasso" else gap)
        if len(own.l1):
            own.l1 = inverse(np.abs(pilot[span]))
        if len(own.l2):
            own.l2 = inverse(np.linalg.norm(pilot[span]))


def _normalize(weights: list[TermWeights]) -> None:
    """R's list also holds the intercept's 0, so its length less 1 is the length here."""
    parts = [part for own in weights for part in (own.rows, own.l1, own.l2)]
    count, total = sum(map(len, parts)), sum(part.sum() for part in parts)
    for part in parts if total else ():
        part *= count / total


def _entries(data: Dataset) -> Floats:
    """How many rows each slope's column is not 0 in."""
    counts = (
        totals_by_code(part.codes, part.width) if part.values is None else np.count_nonzero(part.values, axis=0)
        for part in data.x.parts
    )
    return np.concatenate([np.zeros(0), *counts])


def _balance(weights: list[TermWeights], portfolio: Portfolio) -> None:
    """Weigh each fused row by the sizes of its two levels (Gertheiss and Tutz 2010)."""
    counts, n = np.append(np.zeros(portfolio.lead), portfolio.data.reduce(_entries)), len(portfolio.rows)
    for own, term, span in zip(weights, portfolio.terms, portfolio.spans, strict=True):
        if term.pen in (*FUSING, "2dflasso") and len(term.head):
            sizes = np.append(counts[span], max(n - counts[span].sum(), 0))
            share = 1 if term.pen == "flasso" else term.size / len(term.head)
            own.rows *= np.sqrt((sizes[term.head] + sizes[term.tail]) / n) * share


def _of_term(given: Any, term: Term) -> Floats:
    argument = f"pen_weights[{term.name!r}]"
    given = labelled(given, argument)
    if isinstance(given, Mapping) and term.pen != "none":
        columns = {label: slice(j, j + 1) for j, label in enumerate(term.labels if term.pen in SHRINKING else ())}
        given = by_label(given, term.row_labels, argument, terms=columns, unit="summand")
    return as_vector(given, argument)


def _given(given: Any, terms: tuple[Term, ...]) -> list[Floats]:
    names = [term.name for term in terms]
    given = labelled(given, "pen_weights")
    if isinstance(given, Mapping):
        given = by_label(given, ["intercept", *names], "pen_weights", default=_ABSENT, unit="predictor")
        absent = [
            term.name for term, own in zip(terms, given[1:], strict=True) if own is _ABSENT and term.pen != "none"
        ]
        if absent:
            raise ValueError(f"pen_weights lacks the predictors {listing(absent)}. Give weights for each.")
    if not hasattr(given, "__len__") or len(given) != len(terms) + 1:
        raise ValueError(
            f"pen_weights must be one of {listing(WEIGHT_NAMES)}, a dict by predictor, or a list of "
            f"{len(terms) + 1} arrays with the intercept's first."
        )
    arrays = [_of_term(values, term) for values, term in zip(given[1:], terms, strict=True)]
    group_weight: dict[Any, float] = {}
    for term, values in zip(terms, arrays, strict=True):
        argument = f"pen_weights[{term.name!r}]"
        if len(values) != term.weight_count and term.pen != "none" and (term.pen, len(values)) != ("grouplasso", 1):
            raise ValueError(
                f"{argument} has length {len(values)}, but its {term.pen} penalty has {term.weight_count} rows."
            )
        if (values < 0).any():
            raise ValueError(f"{argument} has the negative value {values.min():g}. Use weights >= 0.")
        if term.pen == "grouplasso" and not np.allclose(
            values, group_weight.setdefault(_group_key(term), values[0]), 1e-12, 0
        ):
            raise ValueError(f"{argument} must be the same for all columns of a group. Give one weight.")
    return arrays


def penalty_blocks(portfolio: Portfolio, weights: list[TermWeights], lambda1: float, lambda2: float) -> Blocks:
    """Σⱼ gⱼ, the penalty at λ = 1."""
    size = portfolio.problem.size
    l1, label = np.zeros(size), np.zeros(size, dtype=np.intp)
    group_weights: dict[Any, float] = {None: 0.0}
    heads, tails, edge_weights, rising = ([np.zeros(0, dtype=kind)] for kind in (np.intp, np.intp, float, bool))
    for term, span, own in zip(portfolio.terms, portfolio.spans, weights, strict=True):
        if term.pen == "grouplasso" or len(own.l2):
            group_weights[_group_key(term)] = own.rows[0] if term.pen == "grouplasso" else lambda2 * own.l2[0]
            label[span] = list(group_weights).index(_group_key(term))
        if len(own.l1):
            l1[span] += lambda1 * own.l1
        if len(term.head):
            is_edge = (term.head >= 0) & (term.tail >= 0)
            l1[span] += np.bincount(np.maximum(term.head, term.tail)[~is_edge], own.rows[~is_edge], term.size)
            higher, lower = (term.tail, term.head) if term.monotone < 0 else (term.head, term.tail)
            heads.append(span.start + higher[is_edge])
            tails.append(span.start + lower[is_edge])
            rising.append(np.full(is_edge.sum(), bool(term.monotone)))
            edge_weights.append(own.rows[is_edge])
    return Blocks(
        l1,
        groups=Groups(label, np.array(list(group_weights.values()))) if len(group_weights) > 1 else None,
        edges=Edges.of(
            np.concatenate(heads), np.concatenate(tails), np.concatenate(edge_weights), 1.0, np.concatenate(rising)
        ),
        bounds=_signs(portfolio),
    )


def _signs(portfolio: Portfolio) -> Bounds | None:
    """A monotone effect has one sign after its reference level, and the other before it."""
    side = np.zeros(portfolio.problem.size)
    for term, span in zip(portfolio.terms, portfolio.spans, strict=True):
        if term.monotone and not term.keeps_every_level:
            side[span] = term.monotone * np.where(np.arange(term.size) < term.reference, -1, 1)
    return Bounds(np.where(side > 0, 0, -np.inf), np.where(side < 0, 0, np.inf)) if side.any() else None
