"""`Parameters` splits, joins and labels coefficients, for any number of intercepts and linear predictors."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lqa._data.parameters import Parameters, TermColumns


@st.composite
def parameters(draw):
    widths, n_intercepts = draw(st.lists(st.integers(0, 3), max_size=4)), draw(st.integers(0, 3))
    terms = [TermColumns(f"t{k}", width) for k, width in enumerate(widths)]
    names = tuple(f"{term.name}.{j}" for term in terms for j in range(term.width))
    return Parameters(
        tuple(f"i{k}" for k in range(n_intercepts)), names, terms, draw(st.sampled_from([(), ("a", "b")]))
    )


@given(parameters())
def test_joining_undoes_splitting(parameters):
    b = np.arange(float(parameters.flat_size)).reshape(parameters.shape)
    assert_array_equal(parameters.join(b[..., parameters.intercepts], b[..., parameters.slopes]), b)
    labels = np.array(parameters.labels, dtype=object)
    assert [list(part) for part in parameters.by_term(labels)] == [
        [name for name in parameters.names if name.startswith(term.name)] for term in parameters.terms
    ]
    assert list(labels[parameters.is_intercept]) == list(parameters.intercept_labels)


@given(parameters(), st.randoms())
def test_some_slopes_go_back_to_their_places(parameters, random):
    columns = np.flatnonzero([random.random() < 0.5 for _ in parameters.names])
    positions, fewer = parameters.positions_with(columns), parameters.among(columns)
    assert_array_equal(parameters.columns_at(positions), columns)
    spread = parameters.spread(np.array(fewer.labels, dtype=object), positions, None)
    assert list(spread) == [label if label in fewer.labels else None for label in parameters.labels]


def test_labels_by_class():
    parameters, b = Parameters(("one",), ("x",), classes=("a", "b")), np.array([[1.0, 2], [3, 4]])
    assert parameters.labelled(b).to_dict() == {"a": {"one": 1, "x": 2}, "b": {"one": 3, "x": 4}}
    assert_array_equal(parameters.read(parameters.labelled(b).iloc[::-1, ::-1], "start"), b)
    assert pd.DataFrame(parameters.tidy()).to_numpy().tolist() == [["a", "one"], ["a", "x"], ["b", "one"], ["b", "x"]]
    assert_array_equal(parameters.eta(np.array([[10.0]]), b), [[21], [43]])
