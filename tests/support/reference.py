"""Reading R's recorded cases."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lqa

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "reference_outputs"


def read_cases(name, folder=FOLDER):
    return [json.loads(line) for line in (folder / f"{name}.jsonl").read_text().splitlines()]


def for_cases(*names, where=lambda case: True):
    cases = [case for name in names for case in read_cases(name) if where(case)]
    return pytest.mark.parametrize("case", cases, ids=[case.get("id") for case in cases])


@cache
def _table(name, folder):
    frame = pd.read_csv(folder / f"{name}.csv")
    levels = folder / f"{name}.levels.json"
    if levels.exists():
        for column, spec in json.loads(levels.read_text()).items():
            frame[column] = pd.Categorical(frame[column].astype(str), spec["levels"], spec["ordered"])
    return frame


def table(name, folder=FOLDER / "data"):
    return _table(name, folder).copy()


def xy(case):
    frame = table(case["data"])
    return frame[case["x"]].to_numpy(), frame[case["y"]].to_numpy()


def family_of(case):
    name, link = case["family"]
    return getattr(lqa, name.replace(".", "_"))(link)


def penalty_of(case):
    if case["penalty"] is None:
        return None
    options = dict(case["penalty"])
    name = options.pop("name")
    if name in ("oscar", "licb", "ao"):
        options["corrected"] = False
    return getattr(lqa, name)(**options)


def assert_agrees(ours, expected, tol, field=""):
    """The recorded cases' rule: max|ours - R's| <= tol·max|R's|, and counts, flags and names exactly."""
    if isinstance(expected, dict):
        assert list(ours) == list(expected), field
        for key in expected:
            assert_agrees(ours[key], expected[key], tol, f"{field}.{key}")
        return
    ours, expected = np.asarray(ours), np.asarray(expected)
    assert ours.shape == expected.shape, field
    if ours.dtype.kind in "biUO":
        assert ours.tolist() == expected.tolist(), field
    else:
        assert np.abs(ours - expected).max() <= tol * np.abs(expected).max(), field


def assert_case(case, read):
    for field, expected in case["expect"].items():
        assert_agrees(read(field), expected, case["tol"], field)


def data_folder():
    """The folder of the real tables, if there is one."""
    folder = os.environ.get("LQA_DATA_DIR") or os.environ.get("LQA_RENT_DIR")
    return Path(folder) if folder else None


@cache
def _real_table(name):
    return pd.read_csv(data_folder() / f"{name}.csv.gz", keep_default_na=False)


def real_table(name):
    if data_folder() is None or not (data_folder() / f"{name}.csv.gz").exists():
        pytest.skip("LQA_DATA_DIR does not name the real data")
    return _real_table(name).copy()
