"""From a matrix with a description of its columns to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.coded import CodedMatrix, Part
from lqa._core.matrices import part_of
from lqa._core.messages import check_count, look_up
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._data.labels import by_label, labelled
from lqa._data.layout import Layout
from lqa._formula.objects.matrix import references_of
from lqa.smurf._formula import graphs_by_name
from lqa.smurf._problem import Source, layout_of, problem_of
from lqa.smurf._terms import KINDS
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.requests import Described


def _by_predictor(values: Any, names: Sequence[Any], argument: str, default: Any = None) -> list[Any]:
    given = {} if values is None else values
    return list(by_label(given, [*map(str, names)], argument, default=default, unit="predictor"))


def _by_formulaic_term(layout: Layout, pen_cov: Any) -> tuple[dict[str, Any], dict[str, int], dict[str, int]]:
    """Each term's penalty and number of columns, and the reference levels of the fused ones."""
    assert layout.terms is not None and layout.encoder is not None
    sizes = {term.name: term.width for term in layout.terms}
    pens = dict(zip(sizes, by_label(pen_cov, list(sizes), "pen_cov", unit="term"), strict=True))
    references = {}
    for name, position in references_of(layout.encoder.spec).items():
        if name in pens and look_up("pen", pens[name], KINDS).is_fused:
            if position is None:
                raise ValueError(
                    f"{pens[name]} fuses levels, but the columns of {name!r} are no dummies. Use C() alone."
                )
            references[name] = position
    return pens, sizes, references


def matrix_source(
    data: Dataset, description: tuple[Any, Any, Any, Any], adj_matrix: Any, sparse_fusion: bool, standardize: bool
) -> Source:
    pen_cov, n_par_cov, group_cov, refcat_cov = description
    if pen_cov is not None and n_par_cov is None and data.layout.terms is not None:
        pen_cov, n_par_cov, left_out = _by_formulaic_term(data.layout, pen_cov)
        if refcat_cov is None or isinstance(refcat_cov, Mapping):
            refcat_cov = {**left_out, **(refcat_cov or {})}
    if pen_cov is None or n_par_cov is None:
        raise TypeError("glmsmurf_fit needs pen_cov and n_par_cov: each predictor's penalty and number of columns.")
    pen_cov = labelled(pen_cov, "pen_cov")
    names = list(pen_cov) if isinstance(pen_cov, Mapping) else [f"term{k}" for k in range(len(pen_cov))]
    kinds = [look_up("pen", pen, KINDS) for pen in _by_predictor(pen_cov, names, "pen_cov")]
    sizes = [
        [check_count("n_par_cov", n) for n in np.ravel(size).tolist()]
        for size in _by_predictor(n_par_cov, names, "n_par_cov")
    ]
    groups = _by_predictor(group_cov, names, "group_cov", 0)
    references = _by_predictor(refcat_cov, names, "refcat_cov", 0)
    described = list(zip(names, kinds, sizes, groups, references, strict=True))
    surplus = sum(size[0] for size in sizes) - len(data.layout.names)
    if surplus == 1 and not kinds[0].is_penalized and sizes[0] == [1]:
        del described[0]  # the intercept
    elif surplus:
        raise ValueError(
            f"n_par_cov adds up to {surplus + data.x.shape[1]}, but X has {data.x.shape[1]} slope columns."
        )
    refuse_many_columns(len(data.layout.names), max(described, key=lambda entry: entry[2])[0])
    graphs = graphs_by_name(adj_matrix, [name for name, kind, *_ in described if kind.has_graph])
    terms: list[PenalizedTerm] = []
    parts: list[Part] = []
    for name, kind, size, group, reference in described:
        start = sum(term.size for term in terms)
        labels, block = data.layout.names[start : start + size[0]], data.x[:, start : start + size[0]]
        part = part_of(block)
        is_one_hot = part.codes is not None and size[0] > 1 and bool((part.codes >= 0).all())
        graph = graphs.get(name)
        term = kind.from_matrix(Described(name, labels, size, is_one_hot, group, reference, sparse_fusion, graph))
        terms.append(term)
        is_factor = part.codes is not None and term.levels and np.isin(part.codes, term.column_of_level).all()
        parts.append(part if is_factor else part_of(block, as_codes=False))
    layout = layout_of(terms, data.family, data.layout, [part.codes is not None for part in parts])
    data = replace(data, x=CodedMatrix(tuple(parts), len(data.rows)), layout=layout)
    factors = {term.name: term.factor_of(part) for term, part in zip(terms, parts, strict=True) if term.arity == 1}
    coded = {name: (name, factor) for name, factor in factors.items() if factor is not None}
    return Source(problem_of(terms, data, standardize), coded, Given(len(data.rows), row_labels=data.index))
