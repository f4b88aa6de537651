"""Where formulaic's objects and their data could come apart."""

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_MATRIX, for_entries
from formulaic import Formula, model_matrix
from numpy.testing import assert_allclose

import lqa
from lqa import DataWarning

ML = lqa.ridge(0)
EDITED = "model matrix had other values in 'z' than its formula gives"


@for_entries(WITH_MATRIX, "glmsmurf")
@pytest.mark.parametrize("edit", [lambda z: z / 10, np.log, lambda z: z.clip(upper=1.9)], ids=["unit", "log", "cap"])
def test_an_edited_matrix_warns_when_a_frame_is_predicted(entry, edit, df):
    matrix = model_matrix("z + g", df)
    matrix["z"] = edit(matrix["z"])
    fit = entry(matrix, df["y"])
    assert_allclose(fit.predict(matrix), matrix @ fit.coefficients.to_numpy())
    with pytest.warns(DataWarning, match=EDITED):
        fit.predict(df)


def test_edits_of_both_sides_and_of_arrays_are_found(df):
    df.loc[3, "z"] = np.nan
    both, array = model_matrix("y ~ z", df), model_matrix("z + x", df, output="numpy")
    both.rhs["z"] -= 1
    array[:, 1] *= 2
    for fit in (lqa.lqa(both, penalty=ML), lqa.lqa(array, df["y"].drop(3), penalty=ML)):
        with pytest.warns(DataWarning, match=EDITED):
            fit.predict(df)


def test_other_frames_beside_the_source_are_no_edit(df):
    what_if, shuffled = df.assign(z=df["z"] + 1), df.sample(frac=1, random_state=0).reset_index(drop=True)
    for source in (df, shuffled, shuffled.iloc[::-2].assign(y=1.0 * (shuffled["y"] > 0))):
        fit = lqa.lqa(model_matrix("y ~ z + center(x) + g", source), penalty=ML)
        assert_allclose(fit.predict(what_if) - fit.predict(df), fit.coefficients["z"])


def test_a_backquoted_name_differs_from_its_sanitized_twin(d):
    data = pd.DataFrame({"a b": d["a"], "a_b": d["b"], "y": d["a"] * d["b"]})
    assert_allclose(lqa.lqa(Formula("y ~ I(`a b` * a_b)"), data, penalty=ML).predict(data), data["y"])


def test_numbers_as_objects_stay_numbers_with_a_warning(d):
    with pytest.warns(DataWarning, match=r"'k' holds numbers as Python objects.*write C\(k\)"):
        fit = lqa.lqa(Formula("y ~ k"), d.astype({"k": object}), penalty=ML)
    assert_allclose(fit.coefficients, lqa.lqa("y ~ k", d, penalty=ML).coefficients)
