"""Files and columns that were not read as they were meant, and text that only looks so."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto


def automatic(formula, data):
    return glmsmurf_auto(formula, "gaussian", data, random_state=0)


WITH_AUTO = WITH_FORMULA | {"glmsmurf_auto": automatic}


@for_entries(WITH_AUTO)
@pytest.mark.parametrize(("separator", "shown"), [(";", "';'"), ("\t", r"'\\t'"), ("|", r"'\|'")])
def test_a_file_without_its_separator(entry, separator, shown, df):
    misread = pd.read_csv(io.StringIO(df.to_csv(sep=separator, index=False)))
    with pytest.raises(ValueError, match=f"read the file with sep={shown}"):
        entry("y ~ x", misread)


@for_entries(WITH_FORMULA)
def test_new_rows_without_their_separator(entry, df):
    misread = pd.read_csv(io.StringIO(df.to_csv(sep=";", index=False)))
    for fit in (entry("y ~ x + z", df), entry(df[["x", "z"]], df["y"])):
        with pytest.raises(ValueError, match="read the file with sep=';'"):
            fit.predict(misread)


def with_money(df):
    return df.assign(**{name: df["k"].map(f"$1,{k}0{{}}.00".format) for k, name in enumerate(["paid", "due", "fee"])})


@for_entries(WITH_AUTO)
def test_a_formula_names_every_column_of_money(entry, df):
    with pytest.raises(ValueError, match="'paid' looks like numbers .* The same goes for 'due', 'fee'"):
        entry("y ~ paid + x + g + due + fee", with_money(df))


@for_entries(WITH_MATRIX)
def test_a_matrix_names_every_column_of_money(entry, df):
    with pytest.raises(ValueError, match="'paid' must be numeric, .* The same goes for 'due', 'fee'"):
        entry(with_money(df)[["paid", "x", "due", "fee"]], df["y"])


@for_entries(WITH_FORMULA)
@pytest.mark.parametrize(
    "bands",
    [
        ["<40", "40-65", ">65"],
        ["≤20", "20–50", "50+"],
        ["<2.5", ">=2.5", "unknown"],
        ["<5%", "5-10%", ">10%"],
        ["<$1,000", "$1,000-$5,000", ">$5,000"],
    ],
)
def test_bands_are_levels(entry, bands):
    data = pd.DataFrame({"age": bands * 12, "y": np.sin(np.arange(36))})
    assert {name.removeprefix("age") for name in entry("y ~ age", data).coefficients.index[1:]} < set(bands)


@pytest.mark.parametrize(
    "bands",
    [
        ["<40", "40-65", ">65"],
        ["<1", "1", "2-5", ">5"],
        ["under 25", "25-40", "over 40"],
        ["$500-$999", "$1,000-$4,999", "$5,000+"],
    ],
)
def test_fusing_bands_names_their_order(bands):
    data = pd.DataFrame({"age": bands * 12, "y": np.sin(np.arange(12 * len(bands)))})
    with pytest.warns(lqa.DataWarning, match=re.escape(f"By their numbers they run {str(bands)[1:-1]}")):
        glmsmurf('y ~ p(age, pen="flasso")', data=data.assign(age=["unknown", *data["age"][1:]]), lambda_=0.01)


def test_a_limit_of_detection_among_numbers_is_no_band():
    data = pd.DataFrame({"dose": ["<5", "7", "12", "33"] * 9, "y": np.sin(np.arange(36))})
    with pytest.raises(ValueError, match="'dose' looks like numbers or dates read as text: it holds '<5'"):
        lqa.lqa("y ~ dose", data, penalty=lqa.ridge(1))


def test_a_real_level_is_distinct_from_the_missing_values(rng):
    job = rng.choice(np.array(["clerk", "(missing)", None]), 600)
    data = pd.DataFrame({"job": job, "y": 2.0 * (job == "(missing)") + 5 * pd.isna(job) + rng.normal(0, 0.1, 600)})
    for fit in (automatic("y ~ job", data), glmsmurf('y ~ p(job, missing="level")', data=data, lambda_=1e-4)):
        observed = fit.rating_table().set_index("levels")["observed"].round()
        assert observed.to_dict() == {"(missing)": 2, "clerk": 0, "(missing value)": 5}
        assert fit.predict({"job": ["(missing)", None]}).round().tolist() == [2, 5]
    assert lqa.assess(fit, data).by("job")["level"].tolist() == ["(missing)", "clerk", "(missing value)"]
