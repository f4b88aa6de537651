"""Rows that belong together share an effect, which other terms must not be credited with."""

from dataclasses import replace

import numpy as np

from lqa._core.coded import CodedMatrix, Part
from lqa._core.codes import code_type
from lqa._core.types import Ints
from lqa._data.layout import Layout
from lqa._methods.problem import Problem
from lqa.smurf._problem import layout_of, problem_of, scaler_of
from lqa.smurf._terms.shrinking import Ridge

# The work grows with the cube of the columns.
_MAX_GROUPS = 1000


def with_group_effects(problem: Problem, groups: Ints | None) -> Problem:
    """The model gains a last term, a ridge on each row's group, if there are groups and not too many."""
    if groups is None:
        return problem
    distinct, codes = np.unique(groups, return_inverse=True)
    count, data = len(distinct), problem.all_data
    if count > _MAX_GROUPS or count == len(codes):
        return problem
    labels = tuple(f"(group {k})" for k in range(count))
    terms = (*problem.terms, Ridge("(groups)", labels, labels, np.arange(count)))
    x = CodedMatrix((*data.x.parts, Part(count, codes.astype(code_type(count)))), len(codes))
    layout = layout_of(terms, data.family, Layout((*data.layout.names, *labels), True))
    return problem_of(terms, replace(data, x=x, layout=layout), scaler_of(problem).standardize)
