"""The vignettes run, and say what they should."""

import json
import runpy
import sys

import numpy as np
import pytest
from reference import FOLDER, ROOT, data_folder, table

import lqa


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    def run_vignette(name, *args):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *args])
        return runpy.run_path(str(ROOT / "vignettes" / f"{name}.py")), capsys.readouterr().out

    return run_vignette


@pytest.fixture
def without_data(monkeypatch):
    for name in ("LQA_DATA_DIR", "LQA_RENT_DIR"):
        monkeypatch.delenv(name, raising=False)


def assert_printed(ours, printed, digits):
    assert [float(f"{value:.{digits}g}") for value in np.ravel(ours)] == np.ravel(printed).tolist()


def test_quickstart(run):
    names, output = run("quickstart")
    assert str(names["fit"]) in output and "factor(race)2" in output


def test_the_users_guide_is_reproduced_to_its_printed_digits(run, tmp_path):
    names, output = run("users_guide")
    guide = json.loads((FOLDER / "guide_printed.json").read_text())
    assert np.column_stack((names["X"], names["y"])) == pytest.approx(table(guide["data"]).to_numpy(), abs=1e-14)
    for fit, printed in ((names["fit"], guide["fit"]), (names["cv_lasso"].best_obj, guide["cv_lasso"])):
        assert_printed(fit.df_residual, printed["df_residual"], 7)
        for field in printed.keys() & {"coefficients", "null_deviance", "deviance", "aic"}:
            assert_printed(getattr(fit, field), printed[field], 4)
    for cv, printed, field in (
        (names["cv_lasso"], guide["cv_lasso"], "loss_mat"),
        (names["cv_fused"], guide["cv_fused_lasso"], "mean_array"),
    ):
        assert cv.lambda_opt.tolist() == printed["lambda_opt"]
        assert all(f"{value:.7g}" in output or f"{value:.6f}" in output for value in np.ravel(printed[field]))
        assert getattr(cv, field) == pytest.approx(np.array(printed[field]), abs=5e-6)
    assert (tmp_path / "figures" / "guide_path.png").exists()


def test_the_outcome_adaptive_lasso_finds_the_effect(run):
    names, _ = run("outcome_adaptive_lasso", "100")
    low, high = names["uncertainty"].interval
    assert low < names["TRUE_EFFECT"] < high < names["unadjusted"]
    assert names["analysis"].selected == ["confounder1", "confounder2", "outcome_only1", "outcome_only2"]


@pytest.mark.parametrize("is_real", [False, True])
def test_the_motor_tariff_beats_a_plain_glm_and_is_kept(is_real, run, request, tmp_path):
    if not is_real:
        request.getfixturevalue("without_data")
    elif data_folder() is None:
        pytest.skip("LQA_DATA_DIR does not name the real data")
    names, output = run("motor_tariff")
    assert ("simulated" in output) != is_real
    assert all(assessment.table.loc["tariff", "difference"] < 0 for assessment in names["assessments"].values())
    technical, filed, training = names["technical"], names["filed"], names["training"]
    means = [names[name].predict(training, type="response") for name in ("frequency", "severity")]
    np.testing.assert_allclose(technical.predict(training), means[0] * means[1] * names["loading"], 1e-12)
    assert technical.predict(training).sum() == pytest.approx(training["amount"].sum())
    assert filed.tables["fuel"].set_index("level")["relativity"]["diesel"] == pytest.approx(1.1)
    assert filed.tables["bm"]["relativity"].max() == pytest.approx(2.0)
    np.testing.assert_allclose(names["premiums"]["premium"], filed.predict(names["applicants"]), 1e-12)
    kept = lqa.load(tmp_path / "figures" / "tariff.json")
    assert np.array_equal(kept.predict(names["held_out"]), filed.predict(names["held_out"]))
    assert len(list((tmp_path / "figures").glob("*.png"))) == 6


def test_the_rent_analysis_falls_back_on_simulated_flats(run, without_data, tmp_path):
    _, output = run("munich_rent")
    assert "these flats are simulated" in output and "when neighbours fuse" in output
    assert len(list((tmp_path / "figures").glob("rent_*.png"))) == 3


@pytest.mark.skipif(data_folder() is None, reason="LQA_DATA_DIR does not name the rent data")
def test_the_rent_analysis_gives_the_numbers_of_rs_vignette(run):
    names, output = run("munich_rent")
    assert "simulated" not in output
    assert (names["fit"].rank, round(names["fit"].deviance, 3), round(names["fit"].deviance_reest, 3)) == (
        29,
        7872.682,
        7737.418,
    )
