"""A file may come from anyone. Whatever it says, it runs no code, and gives a prediction or a ValueError."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from awkward import in_new_process
from edited_files import sample_documents, write_edited
from reference import table

import lqa
from lqa._formula.evaluation import Evaluator
from lqa._formula.syntax import parse_expression

DATA = table("lifetimes")[:6]
DOCUMENTS = sample_documents("v*")
capped = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")


def load_edited(name, changes, folder):
    path = write_edited(DOCUMENTS[f"{name}.model.json"], changes, folder / "model.json")
    return lqa.load(path, functions={"capped": np.abs})


def under_caps(code, folder, seconds):
    """In a process that may take 1 GB more than it starts with, and so many seconds of the processor."""
    in_new_process(
        "import collections, pathlib, resource, warnings\n"
        "from edited_files import *\nfrom reference import table\n"
        f"path, new = pathlib.Path({str(folder / 'model.json')!r}), table('lifetimes')[:6]\n"
        "outcome(sample_documents()['formula.model.json'], {}, path, new)\n"
        "held = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (held + 10**9,) * 2)\n"
        f"resource.setrlimit(resource.RLIMIT_CPU, ({seconds}, {seconds}))\n{code}",
        OPENBLAS_NUM_THREADS="1",
        PYTHONPATH=os.pathsep.join([str(Path(__file__).parents[1] / "support"), os.environ.get("PYTHONPATH", "")]),
    )


@pytest.mark.parametrize("columns", [None, [], ["x1"]])
@pytest.mark.parametrize("call", ["a.tofile", "a.ctypes._ctypes._os.mkdir"])
def test_a_file_reaches_no_attribute(tmp_path, call, columns):
    marker = tmp_path / "marker"
    changes = {
        ("encoder", "data_columns"): columns,
        ("encoder", "constants"): [["a", {"$array": "float", "shape": [1], "values": [1.0]}]],
        ("encoder", "variables", 0): f'{call}("{marker.as_posix()}")',
    }
    with pytest.raises(ValueError, match="data_columns must be a list" if columns is None else f"no function {call!r}"):
        load_edited("cox", changes, tmp_path).predict(DATA)
    assert not marker.exists()


def test_only_the_callers_own_scope_follows_attributes():
    with pytest.raises(ValueError, match="no function 'a.sum'"):
        Evaluator(None, {"a": np.ones(2)}, {}).constant(parse_expression("a.sum()"))


@capped
@pytest.mark.parametrize(
    ("changes", "count", "predicted"), [("changed_fields", 1500, 115), ("changed_expressions", 400, 7)]
)
def test_any_change_gives_a_prediction_or_a_value_error(tmp_path, changes, count, predicted):
    """The draws are seeded, so the counts move only with the checks, the samples or the functions of formulas."""
    code = f"found = collections.Counter(outcome(*edit, path, new) for edit in {changes}(0, {count}))\n"
    under_caps(
        code + f"assert (found['predicted'], found['refused']) == {predicted, count - predicted}, found", tmp_path, 90
    )


@capped
def test_a_small_file_takes_little_memory_and_time(tmp_path):
    variables = [
        "paste(1,1,1,1,1,1,1,1,1,1,1,sep=" * 10 + '"aaaaaaaaaa"' + ")" * 10,
        "cbind(x1, x1)[c(1:100000) * 0 + 1, c(1:100000) * 0 + 1]",
        "polym(x1, x1, degree = 1400, raw = TRUE)",
        "[[1:100000]][, 1:100000 * 0 + 1] * 1:100000",
        "cbind(1:100000, 1)[1, 1:100000 * 0 + 1] * 1:100000",
        "x1 + " + " + ".join(["(1:1000000)[1]"] * 500),
        "interaction(1:100000, 1:100000, 1:100000)",
        "exp(c('a', 1:500000))",
    ]
    code = (
        f"for text in {variables!r}:\n"
        "    states = [[text, {'0': {}, '1': {}}]] if 'polym' in text else []\n"
        "    edit = {('encoder', 'variables', 0): text, ('encoder', 'states'): states}\n"
        "    assert outcome(sample_documents()['cox.model.json'], edit, path, new) == 'refused', text"
    )
    under_caps(code, tmp_path, 15)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("cox", ("estimates", "penalized", "coefficients"), [None] * 3),
        ("cox", ("estimates", "penalized", "baseline"), None),
        ("cox", ("estimates", "penalized", "baseline", "times", "values", 0), 50.0),
        ("cox", ("encoder", "terms", 1, 0, "reference"), 99),
        ("cox", ("encoder", "terms", 1, 0, "column_of_level"), None),
        ("cox", ("encoder", "levels", 1), ["I", "I", "III"]),
        ("cox", ("encoder", "data_columns"), None),
        ("cox", ("family", "link"), "logit"),
        ("formula", ("family", "parameter"), 2**1024),
        ("matrix", ("columns", "intercept"), 10**10),
        ("multinomial", ("columns", "class_values"), [1]),
        ("smurf", ("encoder", "states", 0, 1, "breaks"), [0.5, 0.1, 0.7]),
    ],
    ids=lambda value: json.dumps(value)[:60],
)
def test_content_that_does_not_hold_together_is_refused_by_load(tmp_path, name, place, value):
    with pytest.raises(ValueError, match="damaged"):
        load_edited(name, {place: value}, tmp_path)


@pytest.mark.parametrize("states", [[], [[".bins(x1, 4)", {}]]])
def test_what_a_file_lacks_is_not_learnt_from_the_new_rows(tmp_path, states):
    with pytest.raises(ValueError, match="lacks what it learnt"):
        load_edited("smurf", {("encoder", "states"): states}, tmp_path).predict(DATA)


@capped
def test_any_change_to_the_terms_gives_tables_or_a_value_error(tmp_path):
    code = (
        "warnings.simplefilter('ignore')\n"
        "new = table('lifetimes')[:20].assign(**dict.fromkeys(sample_documents('v3')['columns.model.json']"
        "['columns']['names'][:-1], 0.0))\n"
        "found = collections.Counter(outcome_of_tables(*edit, path, new) for edit in changed_terms(0))\n"
        "assert (found['tabulated'], found['refused']) == (16, 206), found"
    )
    under_caps(code, tmp_path, 90)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("terms", ("weights",), ..., "weights must be given"),
        ("terms", ("weights",), 1, "weights must be text, true or false"),
        ("terms", ("terms", 0, "ordered"), "yes", "ordered must be true or false"),
        ("terms", ("terms", 0, "special"), [0], "positions of knots"),
        ("terms", ("terms", 3, "special"), [5], "positions of knots"),
        ("terms", ("terms", 3, "detached"), [0, 1, 2, 3, 4], "not all of them detached"),
        ("terms", ("terms", 3, "fastest"), 1, "without the fields that are for a matrix"),
        ("terms", ("terms", 3, "class"), "os.system", "an object with the fields"),
        ("columns", ("terms", 0, "reference"), 3, "within its width"),
        ("columns", ("terms", 1, "fastest"), 3, "within its width"),
        ("columns", ("terms", 1, "special"), [], "without the fields that are for a formula"),
    ],
)
def test_the_fields_of_version_3_are_checked_by_load(tmp_path, name, place, value, message):
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        load_edited(name, {("columns", *place): value}, tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({("terms", 1, 0, "column_of_level"): [-1, 1, 1]}, "'stage' is not coded as a term of smurf"),
        ({("terms", 2, 0, "column_of_level"): [0, -1, 1]}, "'inter.x1.stage' is not coded as a term of smurf"),
        ({("states", 0, 1, "breaks"): [0.0]}, "lacks the edges of"),
        ({("levels", 1): ["I" * 6_000_000, "II", "III"]}, "larger than those of any fit"),
    ],
)
def test_terms_that_no_fit_could_have_get_no_tables(tmp_path, changes, message):
    model = load_edited("terms", {("encoder", *place): value for place, value in changes.items()}, tmp_path)
    with pytest.raises(ValueError, match=message):
        model.rating_table()


@capped
def test_a_constant_takes_little_memory_in_a_workbook(tmp_path):
    code = (
        "edit = {('encoder', 'constants'): [['k', ['a' * 30_000, 10**400, *[''] * 10_000]]]}\n"
        "lqa.load(write_edited(sample_documents('v3')['terms.model.json'], edit, path)).to_excel(path.with_suffix(''))"
    )
    under_caps(code, tmp_path, 60)


@pytest.mark.parametrize("dispersions", [[1.0], [1.0, -1.0], ["1", "1"]])
def test_the_dispersions_are_checked_by_load(tmp_path, dispersions):
    with pytest.raises(ValueError, match="damaged.*dispersions must be"):
        load_edited("terms", {("fitted", "dispersions"): dispersions}, tmp_path)


def test_half_a_character_in_a_name_is_drawn(tmp_path):
    figure = load_edited("terms", {("columns", "terms", 0, "name"): "\ud800"}, tmp_path).plot_effects()
    figure.canvas.draw()
    assert "?" in [ax.get_title("left") for ax in figure.axes]
