"""Calibration and discrimination, against rms, survival, pROC and riskRegression. See generate_calibration.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import FOLDER, read_cases

from lqa import assess, lqa, ridge
from lqa._assessment.calibration import smooth_curve

CASES = read_cases("calibration", Path(__file__).parent)
PBC = pd.read_csv(FOLDER.parent / "vignettes" / "pbc.csv").eval("died = status == 2")
PBC["months"] = np.ceil(PBC["time"] / 30)


def cases(having):
    chosen = [case for case in CASES if having in case]
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def fit_and_rows(case):
    fit = lqa(case["formula"], PBC[:312], family=case["family"], penalty=ridge(0), method="exact")
    return fit, PBC[case["rows"][0] - 1 : case["rows"][1]]


@cases("expect")
def test_the_figures_are_rs(case):
    table = assess(*fit_and_rows(case), horizon=case.get("horizon")).table
    assert table[list(case["expect"])].iloc[0].to_dict() == pytest.approx(case["expect"], rel=1e-6, abs=1e-8)


@cases("smooth")
def test_the_smooth_curve_is_lowess(case):
    fit, new = fit_and_rows(case)
    curve = smooth_curve(fit.predict(new), new["died"].to_numpy(), np.ones(len(new)), np.array(case["smooth"]["x"]))
    assert curve == pytest.approx(case["smooth"]["y"], abs=1e-6)


@cases("by_sex")
def test_each_level_has_its_kaplan_meier_estimate(case):
    fit, new = fit_and_rows(case)
    table = assess(fit, new, horizon=case["horizon"]).by("sex")
    assert (table["actual"] / table["rows"]).tolist() == pytest.approx(case["by_sex"]["risk"])
    risks = 1 - fit.predict_survival(new, [case["horizon"]]).iloc[:, 0]
    uncensored = np.sqrt((risks * (1 - risks)).groupby(new["sex"]).sum().to_numpy())
    errors = np.maximum(table["rows"] * case["by_sex"]["error"], uncensored)
    assert (table["std_error"] * table["expected"]).tolist() == pytest.approx(errors.tolist())
