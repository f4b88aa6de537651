"""Small edited files, as they were reported."""

import hashlib
import json
import os
import subprocess
import sys

import pytest
from small_cases import posix

from lqa import (
    load,
    lqa,
    ridge,
)


def edited(df, folder, changes):
    """A saved model with these fields changed, and its checksum recomputed as docs/saving.md describes."""
    path = folder / "model.json"
    lqa("y ~ x + g", data=df, penalty=ridge(1)).save(path)
    document = json.loads(path.read_text())
    del document["sha256"]
    for (*parents, last), value in changes.items():
        place = document
        for key in parents:
            place = place[key]
        place[last] = value
    digest = hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    path.write_text(json.dumps({**document, "sha256": digest}))
    return path


_CAPPED = """
import resource, sys
from lqa import load
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
try:
    load(sys.argv[1]).predict({"x": [0.0, 1.0], "g": ["a", "b"]})
except ValueError as error:
    print(error)
"""


def capped(path):
    command, env = [sys.executable, "-c", _CAPPED, str(path)], {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.check_output(command, text=True, timeout=15, env=env)


@pytest.mark.parametrize("call", ["a.tofile", "a.ctypes._ctypes._os.mkdir"])
def test_a_file_reaches_no_attribute(df, tmp_path, call):
    marker = tmp_path / "marker"
    path = edited(
        df,
        tmp_path,
        {
            ("encoder", "data_columns"): None,
            ("encoder", "constants"): [["a", {"$array": "float", "shape": [1], "values": [1.0]}]],
            ("encoder", "variables", 0): f'{call}("{marker.as_posix()}")',
        },
    )
    with pytest.raises(ValueError, match="data_columns must be a list"):
        load(path).predict(df)
    assert not marker.exists()


@posix
def test_a_huge_intercept_count_is_damage(df, tmp_path):
    assert "intercept must be true or false" in capped(edited(df, tmp_path, {("columns", "intercept"): 10**10}))


@posix
@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("paste(1,1,1,1,1,1,1,1,1,1,1,sep=" * 10 + '"aaaaaaaaaa"' + ")" * 10, "sep must be one piece of text"),
        ("cbind(x, x)[c(1:100000) * 0 + 1, c(1:100000) * 0 + 1]", "limit on the memory and work"),
        ("polym(x, x, degree=1400, raw=TRUE)", "lacks what it learnt"),
    ],
    ids=["paste", "index", "polym"],
)
def test_a_small_file_takes_little_memory_and_time(df, tmp_path, variable, message):
    assert message in capped(edited(df, tmp_path, {("encoder", "variables", 0): variable}))


@pytest.mark.parametrize(
    "change",
    [{("estimates", "penalized", "coefficients"): [None] * 4}, {("encoder", "terms", 1, 0, "reference"): 99}],
    ids=["null coefficients", "reference out of range"],
)
def test_inconsistent_content_is_refused_by_load(df, tmp_path, change):
    path = edited(df, tmp_path, change)
    with pytest.raises(ValueError, match="damaged"):
        load(path)
