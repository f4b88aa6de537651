"""The variances behind pen_weights="reml", against mgcv's. generate_variances.R recorded them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import FOLDER, assert_agrees, family_of, read_cases

from lqa.smurf import glmsmurf
from lqa.smurf._reml import random_effects

CASES = read_cases("variances", Path(__file__).parent)


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_the_variances_are_mgcvs(case):
    data, expected = pd.read_csv(FOLDER / "data" / f"{case['data']}.csv"), case["expect"]
    fit = glmsmurf(case["formula"], family_of(case), data, pen_weights="reml", **dict(case["args"]))
    found = random_effects(fit._problem)
    dispersion = found.posterior.dispersion
    names = [key if isinstance(key, str) else " ".join(key) for key in found.counts]
    assert names == list(expected["deviations"])
    # mgcv works with logarithms, and so stops short of a variance of 0.
    deviations = pytest.approx(list(expected["deviations"].values()), rel=0.01, abs=0.005)
    assert np.sqrt(found.posterior.ratios * dispersion) == deviations
    assert dispersion == pytest.approx(expected["dispersion"], rel=1e-3)
    assert_agrees(fit.X[:25] @ fit._problem.scaling.to_original(found.b), expected["eta_head"], 2e-3)
    for name in (name for name, pen in fit.pen_cov.items() if pen in ("ridge", "table")):
        precision = expected["dispersion"] / expected["deviations"][name] ** 2
        assert fit.pen_weights[name] * fit.nobs == pytest.approx(precision, rel=0.02)
