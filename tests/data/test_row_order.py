"""A Series whose labels are those of the rows, in another order."""

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries
from formulaic import Formula
from numpy.testing import assert_allclose

import lqa
from lqa import DataWarning
from lqa.causal import outcome_adaptive_lasso
from lqa.smurf import glmsmurf

OTHER_ORDER = "has the labels of the rows in another order"
RIDGE = lqa.ridge(0.1)


@for_entries(WITH_MATRIX)
def test_the_response_of_a_matrix(entry, df):
    x = df[["x", "z"]].sort_values("z")
    with pytest.warns(DataWarning, match=f"^y {OTHER_ORDER}"):
        found = entry(x, df["y"])
    assert_allclose(found.coefficients, entry(x, df["y"].to_numpy()).coefficients)


@for_entries(WITH_FORMULA)
@pytest.mark.parametrize("argument", ["weights", "offset"])
def test_arguments_beside_a_formula(entry, argument, df):
    with pytest.warns(DataWarning, match=f"^{argument} {OTHER_ORDER}"):
        entry("y ~ x", df[::-1], **{argument: df["w"]})


def test_other_values_for_each_row(df):
    df, backwards = df.assign(t=df["z"] > 1.5), df.assign(t=df["z"] > 1.5)[::-1]
    y, w = backwards["y"], backwards["w"]
    fit, tariff = lqa.lqa("y ~ x", df, penalty=RIDGE), glmsmurf("y ~ p(g)", data=df, lambda_=0.01)
    calls = [
        ("w", lambda: lqa.lqa("y ~ w", df[["y"]], penalty=RIDGE)),
        ("w", lambda: lqa.lqa(Formula("y ~ w"), df[["y"]], penalty=RIDGE)),
        ("The column 'y'", lambda: lqa.lqa("y ~ x", {"x": df["x"], "y": y}, penalty=RIDGE)),
        ("subset", lambda: lqa.lqa("y ~ x", df, subset=y > 0, penalty=RIDGE)),
        ("fold_groups", lambda: glmsmurf("y ~ p(x)", data=df, lambda_="cv1se.dev", fold_groups=w)),
        ("fold_groups", lambda: lqa.cv_lqa(df["y"], df[["x"]], lambda_candidates=[[1]], fold_groups=w)),
        ("y", lambda: lqa.lqa(df[["x"]], lqa.Surv(w, y > 0), "cox", RIDGE)),
        ("event", lambda: lqa.Surv(df["w"], event=y > 0)),
        ("y_vali", lambda: lqa.cv_lqa("y ~ x", df, x_vali=df[["x"]], y_vali=y, lambda_candidates=[[1]])),
        ("offset", lambda: fit.predict(df, offset=w)),
        ("newoffset", lambda: tariff.predict(newoffset=w)),
        ("new_y", lambda: lqa.predict_lqa(fit, df, y)),
        ("exposure", lambda: tariff.rating_table(w)),
        ("exposure", lambda: lqa.assess(fit, df, exposure=w)),
        ("The prediction 'other'", lambda: lqa.assess({"fit": fit, "other": y}, df)),
        ("outcome", lambda: outcome_adaptive_lasso(df[["x", "k"]], df["t"], y)),
    ]
    for name, call in calls:
        with pytest.warns(DataWarning, match=f"^{name} {OTHER_ORDER}"):
            call()


def test_other_labels_are_paired_by_position_in_silence(df):
    rows = df.sample(150, random_state=0)
    fit = lqa.lqa(rows[["x"]], pd.Series(np.array(rows["y"])), penalty=RIDGE)
    assert_allclose(fit.coefficients, lqa.lqa("y ~ x", rows, penalty=RIDGE).coefficients)
