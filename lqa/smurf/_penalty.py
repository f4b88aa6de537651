"""Penalty weights, and the blocks that they give the solver."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lqa._core.codes import totals_by_code
from lqa._core.messages import choose, listing
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.labels import by_label, labelled
from lqa._methods.problem import Problem
from lqa._solver.blocks import Blocks
from lqa.smurf._gam import gam_pilot
from lqa.smurf._pilot import glm_pilot
from lqa.smurf._problem import Source, is_in_r, separated_levels
from lqa.smurf._reml import RandomEffects, random_effects
from lqa.smurf._terms.base import PenalizedTerm
from lqa.smurf._terms.penalty import PenaltyBuilder, TermWeights
from lqa.smurf._terms.shrinking import Columnwise

WEIGHT_NAMES = ("eq", "stand", "glm", "glm.stand", "gam", "gam.stand", "reml")
_ABSENT = np.zeros(1)  # what an unpenalized term has


class Weighing(NamedTuple):
    weights: list[TermWeights]
    separation: list[str]  # the levels in which the pilot has no finite optimum
    effects: RandomEffects | None = None  # for estimated strengths


def is_estimated(choice: Any) -> bool:
    """Whether these `pen_weights` are whole strengths, and so go with λ = 1."""
    return isinstance(choice, str) and choice == "reml"


def penalty_weights(
    choice: Any, source: Source, problem: Problem, rows: Ints | None, lambda1: float, lambda2: float
) -> Weighing:
    """`problem` holds the `rows` of the source's problem, or all of them."""
    weights = [
        TermWeights(term.equal_weights(), *(np.ones(int(term.is_fused and extra > 0)) for extra in (lambda1, lambda2)))
        for term in problem.terms
    ]
    if not isinstance(choice, str):
        return Weighing(_with_rows(weights, _given(choice, problem.terms)), [])
    choice = choose("pen_weights", choice.replace("_", "."), WEIGHT_NAMES)
    if is_estimated(choice):
        if any(len(of_term.l1) or len(of_term.l2) for of_term in weights):
            raise ValueError("pen_weights='reml' has no strengths for lambda1 and lambda2. Leave them out.")
        if not problem.size:
            return Weighing(weights, [])
        fit = random_effects(problem)
        return Weighing(_with_rows(weights, fit.weights(problem)), [], fit)
    separation: list[str] = []
    if choice.startswith("g"):
        pilot, separation = _pilot(choice, source, problem, rows)
        _adapt(weights, problem, pilot)
    _normalize(weights)
    if choice.endswith("stand"):
        _balance(weights, problem)
        _normalize(weights)
    return Weighing(weights, separation)


def _with_rows(weights: list[TermWeights], rows: list[Floats]) -> list[TermWeights]:
    return [TermWeights(given, of_term.l1, of_term.l2) for of_term, given in zip(weights, rows, strict=True)]


def _pilot(choice: str, source: Source, problem: Problem, rows: Ints | None) -> tuple[Floats, list[str]]:
    is_smooth = choice.startswith("gam")
    if not is_in_r(problem):
        return random_effects(problem).pilot, []
    if is_smooth and source.places is None:
        raise ValueError(f"pen_weights={choice!r} needs the levels of a formula. Use glmsmurf, or 'glm'.")
    if is_smooth and problem.unclipped.scoring is None:
        raise ValueError(f"pen_weights={choice!r} has no pilot for the {problem.unclipped.name} family. Use 'glm'.")
    if is_smooth:
        places = source.places()
        pilot = gam_pilot(problem, places, rows)
        is_held = problem.parameters.from_terms([place is not None for place in places])
    else:
        pilot, is_held = glm_pilot(problem)
    b = problem.scaling.to_standardized(pilot) if is_smooth else pilot
    return pilot, separated_levels(problem, b, np.where(is_held, -1, np.cumsum(~is_held) - 1))


def _adapt(weights: list[TermWeights], problem: Problem, pilot: Floats) -> None:
    by_term = list(zip(problem.terms, problem.parameters.by_term(pilot), strict=True))
    squares: Any = Counter()
    for term, b in by_term:
        squares[term.variance_key] += float(b @ b)
    sizes = [term.sizes(b, squares) for term, b in by_term]
    # An exact tie in the pilot, as between two empty cells, must not turn every other weight into 0.
    every = np.concatenate([np.zeros(0), *sizes])
    tie = 1e-14 * every.max(initial=0)
    smallest = every[every > tie].min(initial=np.inf if every.any() else 1.0)

    def inverse(size: Any) -> Floats:
        return 1 / np.atleast_1d(np.where(size > tie, size, smallest))

    for of_term, (term, b), size in zip(weights, by_term, sizes, strict=True):
        if term.is_penalized:
            of_term.rows = inverse(size)
        if len(of_term.l1):
            of_term.l1 = inverse(np.abs(b))
        if len(of_term.l2):
            of_term.l2 = inverse(np.linalg.norm(b))


def _normalize(weights: list[TermWeights]) -> None:
    """R's list also holds the intercept's 0, so its length less 1 is the length here."""
    parts = [part for of_term in weights for part in (of_term.rows, of_term.l1, of_term.l2)]
    count, total = sum(map(len, parts)), sum(part.sum() for part in parts)
    if total:
        for part in parts:
            part *= count / total


def _entries(data: Dataset) -> Floats:
    """How many rows each slope's column is not 0 in."""
    counts = (
        totals_by_code(part.codes, part.width) if part.codes is not None else np.count_nonzero(part.values, axis=0)
        for part in data.x.parts
    )
    return np.concatenate([np.zeros(0), *counts])


def _balance(weights: list[TermWeights], problem: Problem) -> None:
    counts, n = problem.parameters.join(0.0, problem.all_data.reduce(_entries)), len(problem.all_rows)
    for of_term, term, entries in zip(weights, problem.terms, problem.parameters.by_term(counts), strict=True):
        of_term.rows *= term.balance(entries, n)


def _of_term(given: Any, term: PenalizedTerm) -> Floats:
    argument = f"pen_weights[{term.name!r}]"
    given = labelled(given, argument)
    if isinstance(given, Mapping) and term.is_penalized:
        is_by_column = isinstance(term, Columnwise) and term.weight_count == term.size
        columns = {label: slice(j, j + 1) for j, label in enumerate(term.labels if is_by_column else ())}
        given = by_label(given, term.summands, argument, terms=columns, unit="summand")
    return as_vector(given, argument)


def _given(given: Any, terms: tuple[PenalizedTerm, ...]) -> list[Floats]:
    names = [term.name for term in terms]
    given = labelled(given, "pen_weights")
    if isinstance(given, Mapping):
        given = by_label(given, ["intercept", *names], "pen_weights", default=_ABSENT, unit="predictor")
        absent = [term.name for term, u in zip(terms, given[1:], strict=True) if u is _ABSENT and term.is_penalized]
        if absent:
            raise ValueError(f"pen_weights lacks the predictors {listing(absent)}. Give weights for each.")
    if not hasattr(given, "__len__") or len(given) != len(terms) + 1:
        raise ValueError(
            f"pen_weights must be one of {listing(WEIGHT_NAMES)}, a dict by predictor, or a list of "
            f"{len(terms) + 1} arrays with the intercept's first."
        )
    arrays = [_of_term(values, term) for values, term in zip(given[1:], terms, strict=True)]
    of_groups: dict[Any, float] = {}
    for term, values in zip(terms, arrays, strict=True):
        argument = f"pen_weights[{term.name!r}]"
        if (values < 0).any():
            raise ValueError(f"{argument} has the negative value {values.min():g}. Use weights >= 0.")
        term.check_weights(values, argument, of_groups)
    return arrays


def penalty_blocks(problem: Problem, weights: list[TermWeights], lambda1: float, lambda2: float) -> Blocks:
    """Σⱼ gⱼ, the penalty at λ = 1."""
    penalty = PenaltyBuilder(problem.size, lambda1, lambda2)
    for term, span, of_term in zip(problem.terms, problem.parameters.spans, weights, strict=True):
        term.add_penalty(penalty, span, of_term)
    return penalty.blocks()


def estimated_blocks(problem: Problem, effects: RandomEffects) -> Blocks:
    weights = [TermWeights(rows, np.zeros(0), np.zeros(0)) for rows in effects.weights(problem)]
    return penalty_blocks(problem, weights, 0.0, 0.0)
