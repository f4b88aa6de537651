"""A dot that takes numeric columns in runs gives the model of the columns taken one by one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa._data.tables import Table
from lqa._formula.runs import runs_in


def frame(names):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, len(names))), columns=names)
    data[names[1]], data[names[2]] = rng.integers(0, 9, 40), data[names[2]].astype(np.float32)
    data.insert(5, "y", rng.normal(size=40))
    return data


PLAIN = frame([f"v{k}" for k in range(16)])
MIXED = frame([*"abcd", "e f", 7, "in", "x.2", *"ghijklmnop"]).assign(
    kind=list("uv") * 20, flag=[True, True, False, False] * 10, k=lambda data: data["k"].mask(data.index % 7 == 0)
)


@pytest.mark.parametrize(
    "data, formula, run_columns",
    [
        (PLAIN, "y ~ .", 16),
        (PLAIN[["y", *PLAIN.columns[6:]]], "y ~ .", 11),
        (PLAIN, "y ~ v9:v0 + . - v15 + offset(v15) + I(v0^2)", 13),
        (PLAIN, "y ~ v0 * .", 0),
        (MIXED, "y ~ .", 17),
        (MIXED, "y ~ . + kind:a", 16),
    ],
)
def test_runs_change_nothing(monkeypatch, tmp_path, data, formula, run_columns):
    assert sum(len(run.names) for run in runs_in(formula, Table(data)).values()) == run_columns
    options = {"penalty": lqa.group_lasso(0.2), "method": "exact", "subset": np.arange(3, 40), "na_action": "exclude"}
    fit = lqa.lqa(formula, data=data, **options)
    monkeypatch.setattr("lqa._formula.matrix.runs_in", lambda *args: {})
    plain = lqa.lqa(formula, data=data, **options)
    pd.testing.assert_series_equal(fit.coefficients, plain.coefficients, atol=1e-9)
    pd.testing.assert_series_equal(fit.resid(), plain.resid(), atol=1e-9)
    assert (fit.x == plain.x).all()
    assert list(fit._data.layout.terms) == list(plain._data.layout.terms)
    assert fit._data.layout.encoder.recipe.cost == plain._data.layout.encoder.recipe.cost
    fit.save(tmp_path / "model.json")
    for model in (pickle.loads(pickle.dumps(fit)), fit, lqa.load(tmp_path / "model.json")):
        assert_allclose(model.predict(data[data.columns[::-1]]), plain.predict(data), atol=1e-9)


def test_a_later_change_to_the_frame_leaves_the_fit():
    data = PLAIN.copy()
    fit = lqa.lqa("y ~ .", data=data, penalty=lqa.ridge(1))
    data.iloc[:, 6:] = 0.0
    assert_allclose(fit.fitted_values, fit.predict(PLAIN))
