"""θ and Tweedie's power, against MASS and mgcv. generate_parameters.R recorded them."""

from pathlib import Path

import pandas as pd
import pytest
from reference import FOLDER, assert_agrees, read_cases

import lqa
from lqa.smurf import glmsmurf

CASES = read_cases("parameters", Path(__file__).parent)
FITTERS = {
    "exact": lambda formula, data, **options: lqa.lqa(formula, data, penalty=lqa.ridge(0), method="exact", **options),
    "refit": lambda formula, data, **options: lqa.lqa(formula, data, penalty=lqa.ridge(1), **options).refit(),
    "smurf": lambda formula, data, **options: glmsmurf(formula, data=data, lambda_=0, **options),
}


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_the_estimate_is_rs(case, fitter):
    data, (name, link), expected = pd.read_csv(FOLDER / "data" / f"{case['data']}.csv"), case["family"], case["expect"]
    family = getattr(lqa, name)("estimate", link)
    fit = FITTERS[fitter](case["formula"], data.assign(y=case.get("y")), family=family, weights=case.get("weights"))
    assert (fit.family.theta or fit.family.power) == pytest.approx(expected["parameter"], rel=2e-5)
    assert_agrees(fit.coefficients, expected["coefficients"], 2e-5)
    assert fit.deviance == pytest.approx(expected["deviance"], rel=1e-4)
