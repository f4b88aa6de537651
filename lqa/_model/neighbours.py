"""Levels on a map that had no rows in training. Each takes the mean effect of its neighbours."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core.coded import MISSING, CodedMatrix, Part
from lqa._core.types import Bools, Floats, Ints
from lqa._formula.coding import Coding
from lqa._formula.encoder import CodedTerm, FormulaEncoder, width_of
from lqa._model.model import Model
from lqa._model.terms import with_zeros

# A mean that is this near to a fitted effect is that effect, so that the level joins its neighbours' cluster.
_ROUND_OFF = 1e-12


class Unobserved(NamedTuple):
    label: str  # of the variable
    levels: tuple[str, ...]
    links: Any  # sparse: these levels x the observed ones and then these

    @classmethod
    def of(cls, label: str, names: Sequence[str], n_observed: int, links: Any) -> "Unobserved | None":
        """`links` join the `names`. The first are observed, and a level with no path to one of them is left out."""
        from scipy.sparse.csgraph import connected_components

        links = sparse.csr_matrix(sparse.triu(links + links.T, 1) != 0, dtype=float)
        region = connected_components(links, directed=False)[1]
        kept = np.flatnonzero(np.isin(region, region[:n_observed]))
        new = kept[n_observed:]
        return cls(label, tuple(names[k] for k in new), (links + links.T)[new][:, kept]) if len(new) else None

    def bridged(self, neighbours: Bools) -> Bools:
        """The map of the observed levels, joined again where it has fallen into pieces without these.

        A piece that nothing joins would never be shrunk. Each of these levels stands for the nearest observed ones.
        """
        from scipy.sparse.csgraph import connected_components

        count, piece = len(neighbours), connected_components(sparse.csr_matrix(neighbours), directed=False)[1]
        observed, nearest = sparse.identity(count, format="csr"), sparse.csr_matrix((len(self.levels), count))
        while (is_unreached := nearest.getnnz(axis=1) == 0).any():
            nearest += (sparse.diags(1.0 * is_unreached) @ self.links @ sparse.vstack((observed, nearest))).sign()
            nearest.eliminate_zeros()
        touch = (nearest.T @ self.links @ sparse.vstack((observed, nearest))).toarray() > 0
        return neighbours | ((touch | touch.T) & (piece[:, None] != piece))

    def effects(self, observed: Floats) -> Floats:
        """Neighbours may have no rows either, so all means are solved for together. The levels are the first axis."""
        from scipy.sparse.linalg import splu

        count, degrees = len(observed), np.asarray(self.links.sum(axis=1)).ravel()
        laplacian = sparse.csc_matrix(sparse.diags(degrees) - self.links[:, count:])
        means, values = splu(laplacian).solve(self.links[:, :count] @ observed), np.unique(observed)
        nearest = values[np.searchsorted(values, means - _ROUND_OFF).clip(max=len(values) - 1)]
        return np.where(np.abs(means - nearest) <= _ROUND_OFF, nearest, means)

    def widened(self, coding: Coding) -> tuple[Coding, Ints]:
        """The coding with a column for each of the levels, and where its former columns stand."""
        columns, first, count = np.arange(coding.width), coding.width - coding.n_apart, len(self.levels)
        assert coding.column_of_level is not None
        widened = replace(
            coding,
            suffixes=(*coding.suffixes[:first], *self.levels, *coding.suffixes[first:]),
            column_of_level=np.append(coding.column_of_level, first + np.arange(count)),
            missing_column=first + count if coding.has_missing_column else coding.missing_column,
        )
        return widened, columns + count * (columns >= first)


def _widened_term(term: CodedTerm, maps: Sequence[Unobserved]) -> tuple[CodedTerm, Ints]:
    """The term with the unobserved levels of its variables, and where its former columns stand."""
    by_label = {each.label: each for each in maps}
    sides = [
        by_label[coding.label].widened(coding) if coding.label in by_label else (coding, np.arange(coding.width))
        for coding in term
    ]
    codings, columns = zip(*sides, strict=True)
    every = np.arange(width_of(codings)).reshape([coding.width for coding in codings[::-1]])
    return codings, every[np.ix_(*columns[::-1])].ravel()


def _widened_slopes(term: CodedTerm, slopes: Floats, maps: Sequence[Unobserved]) -> Floats:
    slopes = slopes.reshape([coding.width for coding in term[::-1]])
    for (axis, coding), each in itertools.product(enumerate(term[::-1]), maps):
        if coding.label == each.label:
            by_column = np.moveaxis(slopes, axis, 0)
            by_level = with_zeros(by_column)[coding.column_of_level]
            first = coding.width - coding.n_apart
            slopes = np.moveaxis(
                np.concatenate((by_column[:first], each.effects(by_level), by_column[first:])), 0, axis
            )
    return slopes.ravel()


class Widening(NamedTuple):
    """From the columns of a fit to those of its model, which has the unobserved levels too."""

    maps: Sequence[Unobserved]
    terms: Sequence[CodedTerm]
    columns: Sequence[Ints]  # where those of each fitted term stand in its wider one

    @classmethod
    def of(cls, encoder: FormulaEncoder, maps: Sequence[Unobserved]) -> "Widening":
        terms, columns = zip(*(_widened_term(term, maps) for term in encoder.terms), strict=True)
        return cls(maps, terms, columns)

    def model(self, fitted: Model) -> Model:
        layout, encoder, parameters = fitted.layout, fitted.layout.encoder, fitted.parameters
        assert isinstance(encoder, FormulaEncoder) and layout.terms is not None
        names, terms = list[str](), []
        for term, codings, columns, span in zip(
            layout.terms, self.terms, self.columns, parameters.term_columns, strict=True
        ):
            cells = itertools.product(*(coding.suffixes for coding in codings[::-1]))
            labels = np.array([term.name + ".".join(cell) for cell in cells], dtype=object)
            labels[columns], new = layout.names[span], np.setdiff1d(np.arange(len(labels)), columns).tolist()
            names += labels.tolist()
            terms.append(
                term._replace(width=len(labels), details={**(term.details or {}), "unobserved": new}) if new else term
            )
        by_term = zip(encoder.terms, parameters.by_term(fitted.coefficients), strict=True)
        slopes = np.concatenate([_widened_slopes(term, b, self.maps) for term, b in by_term])
        levels = encoder.recipe.levels | {
            each.label: encoder.recipe.levels[each.label] + each.levels for each in self.maps
        }
        encoder = replace(encoder, recipe=replace(encoder.recipe, levels=levels), terms=self.terms)
        layout = replace(layout, names=tuple(names), encoder=encoder, terms=tuple(terms))
        coefficients = layout.parameters.join(parameters.intercept(fitted.coefficients), slopes)
        return replace(fitted, layout=layout, coefficients=coefficients)

    def matrix(self, x: CodedMatrix) -> CodedMatrix:
        return CodedMatrix(tuple(map(_widened_part, x.parts, map(width_of, self.terms), self.columns)), x.n_rows)

    def by_column(self, values: Floats) -> Floats:
        """A value for each fitted column, with 0 for the others."""
        starts = np.cumsum([0, *map(width_of, self.terms)])
        widened = np.zeros(starts[-1])
        widened[np.concatenate([start + each for start, each in zip(starts, self.columns, strict=False)])] = values
        return widened


def _widened_part(part: Part, width: int, columns: Ints) -> Part:
    if width == part.width:
        return part
    assert part.codes is not None
    codes = np.append(columns, (MISSING, -1))[part.codes]
    return Part(width, codes, part.values, tuple(int(columns[step]) if step else 0 for step in part.steps))
