"""Helpers for the tests of awkward input."""

import os
import subprocess
import sys

import lqa as L
from lqa import lqa

ML = L.ridge(0)


def labels(formula, data):
    return list(lqa(formula, data=data, penalty=L.ridge(0.1)).coefficients.index)


def in_new_process(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr[-300:]
