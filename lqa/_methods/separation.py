"""Fits without a finite optimum: find the columns or levels behind it, and say so once."""

from collections.abc import Iterable

import numpy as np

from lqa._core.messages import ConvergenceWarning, listing, warn
from lqa._core.types import Bools, Floats
from lqa._data.layout import Layout
from lqa._methods.problem import Problem
from lqa._solver.blocks import Blocks
from lqa._solver.separation import free_clusters, separating_direction


class SeparationSearch:
    """A direction without end in one fit has none in any other whose penalty leaves it free, which spares a search."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._known: tuple[Bools, list[str]] | None = None  # the coefficients that moved, and their names

    def names(self, blocks: Blocks, b: Floats, faint: Bools | None = None) -> list[str]:
        """`b` are the solver's coefficients, and `faint` those whose penalty is too weak to be seen."""
        if self.problem.family.is_least_squares:
            return []
        cluster, is_separable = free_clusters(blocks, b, faint), blocks.edges is None and blocks.bounds is None
        if is_separable and self._known is not None and (cluster[self._known[0]] >= 0).all():
            return self._known[1]
        direction = separating_direction(self.problem.row_objective(), b, cluster, blocks)
        names = separated_names_in(self.problem, direction)
        if direction is not None:
            self._known = direction != 0, names
        return names


def separated_names_in(problem: Problem, direction: Floats | None) -> list[str]:
    if direction is None:
        return []
    parameters = problem.all_parameters
    slopes = parameters.spread(parameters.by_predictor(direction), problem.positions)[:, parameters.slopes]
    moved = slopes[0] if len(slopes) == 1 else np.ptp(slopes, axis=0)
    return separated_names(moved / problem.scaling.norm, problem.scaling.spread, problem.data.layout)


def separated_names(direction: Floats, spread: Floats, layout: Layout) -> list[str]:
    """The slopes that move most, on the original scale. If all of a factor's move, it is its reference that does."""
    sizes, names = np.abs(direction) * spread, list(layout.names)
    for term, span in zip(layout.terms or (), layout.parameters.term_columns, strict=True):
        slopes = direction[span]
        if term.reference_label is not None and term.width and slopes.all():
            common = np.median(slopes)
            sizes[span] *= np.abs(slopes - common) > 0.1 * abs(common) if term.width > 1 else 1
            names.append(term.reference_label)
            sizes = np.append(sizes, abs(common) * spread[span].min())
    order = np.argsort(-sizes, kind="stable")
    return [names[j] for j in order[sizes[order] > 1e-3 * sizes.max(initial=0)]] or [layout.intercept_label]


def separation_text(names: Iterable[str]) -> str:
    return (
        f"no finite optimum along {listing(dict.fromkeys(names), 12)}, as happens with separated classes or a level "
        "without events. Those coefficients only show where the iteration stopped. Merge such levels, or penalize "
        "them with a penalty that keeps growing, such as lasso or ridge."
    )


def warn_of_separation(subject: str, names: Iterable[str]) -> None:
    warn(f"{subject} has {separation_text(names)}", ConvergenceWarning)
