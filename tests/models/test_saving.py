"""Saved models: the same numbers, no rows, no code, and the files of every earlier format."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from awkward import in_new_process
from databases import assert_sql_predicts
from reference import table

import lqa
from lqa._export import files
from lqa.smurf import glmsmurf, glmsmurf_fit, predict_reest

SAMPLES = Path(__file__).parent / "samples"
DATA = table("lifetimes")
GAPPY = DATA.assign(**{name: DATA[name].mask(DATA.index % 9 == k) for k, name in enumerate(("x1", "x3", "site"))})
INDICATORS = pd.get_dummies(DATA[["stage"]].assign(cell=(DATA["subject"] % 5).astype(str)), dtype=float)
INDICATORS = INDICATORS.drop(columns=["stage_II", "cell_0"]).assign(x1=DATA["x1"])


def capped(values):
    return np.minimum(values, 1.0)


def sample_fits():
    """The files in samples/ were saved from these, each by the first version that could. None is written again."""
    edges, options = [-1, 0, 1], {"data": DATA, "penalty": lqa.lasso(0.05)}  # noqa: F841
    terms = (
        "poly(x1, 2) + ns(x2, 3) + bs(x3, df = 4) + cr(x4, df = 3) + scale(w) * stage + C(site, contr.sum)"
        " + center(shift) + cut(x1, c(-Inf, edges, Inf)) + I(x2 > median(x2)) + as.integer(stage):x3"
        ' + capped(x4) + ordered(subject %% 3) + relevel(factor(subject %% 2, labels = c("even", "odd")), "odd")'
    )
    smurf = 'time ~ p(x1, pen="flasso", bins=4, monotone="decreasing") + p(stage, pen="gflasso", refcat="II")'
    smurf += " + p(site) + x2"
    return {
        "formula": lqa.lqa(f"time ~ {terms} + offset(log(w))", family=lqa.tweedie(1.5), **options),
        "matrix": lqa.lqa(DATA[["x1", "x2"]], DATA["status"], lqa.binomial("probit"), lqa.enet(0.1, 0.1)),
        "multinomial": lqa.lqa("stage ~ x1 + site + time", family="multinomial", **options),
        "cox": lqa.lqa("Surv(time, status) ~ x1 + stage + strata(site)", family="cox", **options),
        "smurf": glmsmurf(smurf, "poisson", DATA, offset="shift", lambda_=0.05),
        "grid": glmsmurf(
            'time ~ p(stage, pen="flasso") + p(site, pen="flasso") + p(stage, site, pen="2dflasso")',
            lqa.quasi("log", "mu"),
            DATA,
            lambda_=0.01,
        ),
        "terms": glmsmurf(
            'time ~ p(x1, pen="flasso", bins=3) + p(stage, pen="flasso") + p(x1, stage, pen="2dflasso")'
            ' + p(ifelse(x2 > 1, 999, x2), pen="trend", bins=3) + p(site, pen="ridge") + x3',
            "quasipoisson",
            DATA,
            weights="w",
            lambda_=0.01,
        ),
        "columns": glmsmurf_fit(
            INDICATORS,
            DATA["time"],
            pen_cov={"stage": "flasso", "cell": "2dflasso", "x": "lasso"},
            n_par_cov={"stage": 2, "cell": (4, 2, 2), "x": 1},
            refcat_cov={"stage": 1},
            lambda_=0.1,
        ),
        "knots": glmsmurf(
            'time ~ p(x1, pen="trend", bins=5, missing="level") + p(x2, pen="trend", bins=3) + p(x3, missing="level")'
            ' + p(site, pen="ridge", missing="level") + p(stage, pen="flasso", missing="level")'
            ' + p(x1, x2, pen="table", bins=2) + p(x2, site, pen="table", bins=2)',
            lqa.Gamma("log"),
            GAPPY,
            lambda_=0.01,
        ),
    }


def answers(model, name):
    new = GAPPY[:6].assign(site=["A", "B", None, "unseen", "C", "A"]) if name == "knots" else DATA[:6]
    new = INDICATORS[:6] if name == "columns" else new
    found = {"link": model.predict(new, type="link"), "response": model.predict(new, type="response")}
    if name in ("smurf", "grid", "knots", "terms", "columns"):
        found |= {"reest": predict_reest(model, new), "terms": model.predict(new, type="terms")}
    if name == "cox":
        found["survival"] = model.predict_survival(new, [2, 20])
    return {key: np.asarray(values).tolist() for key, values in found.items()}


def test_a_loaded_model_predicts_the_same_digits_and_saves_the_same_file(tmp_path):
    for name, fit in sample_fits().items():
        fit.save(tmp_path / "first.json")
        model = lqa.load(tmp_path / "first.json", functions={"capped": capped})
        assert answers(model, name) == answers(fit, name), name
        assert (
            model.coefficients.equals(fit.coefficients) and model.family == fit.family and "Coefficients" in str(model)
        )
        assert json.loads((tmp_path / "first.json").read_text("utf-8"))["version"] == 3
        model.save(tmp_path / "second.json")
        assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("v*/*.model.json")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_every_stored_format_still_opens(path):
    name = path.name.partition(".")[0]
    expected = json.loads((path.parent / "predictions.json").read_text("utf-8"))[name]
    for key, values in answers(lqa.load(path, functions={"capped": capped}), name).items():
        assert np.array(values) == pytest.approx(np.array(expected[key]), rel=1e-12, abs=1e-14), key


@pytest.mark.parametrize("name", ["v1/grid", "v1/smurf", "v2/knots"])
def test_stored_models_are_written_as_sql_made_tariffs_and_assessed(name):
    model = lqa.load(SAMPLES / f"{name}.model.json")
    assert_sql_predicts(model, GAPPY)
    assert model.tariff().predict(GAPPY) == pytest.approx(model.predict(GAPPY, type="response"), nan_ok=True)
    assert lqa.assess(model, DATA, weights=np.ones(len(DATA))).table["explained"].item() > 0


def test_the_file_holds_no_rows_and_serves_a_new_process(tmp_path):
    fit = lqa.lqa(
        "time ~ ns(x1, 2) + größe",
        DATA.assign(größe=DATA["stage"]).sample(5000, replace=True, random_state=0),
        penalty=lqa.ridge(1),
    )
    fit.save(tmp_path / "model.json")
    assert len((tmp_path / "model.json").read_bytes()) < 3000 and "größe" in (tmp_path / "model.json").read_text(
        "utf-8"
    )
    row = {"x1": 0.3, "größe": "II"}
    in_new_process(
        f"import lqa; model = lqa.load({str(tmp_path / 'model.json')!r})\n"
        f"assert model.predict({row!a})[0] == {float(fit.predict(row)[0])!r}"
    )


def test_only_functions_that_are_passed_can_be_reached(tmp_path):
    path, marker, edges = tmp_path / "model.json", tmp_path / "touched", np.array([0.0])  # noqa: F841
    lqa.lqa("time ~ np.abs(x1) + findInterval(x2, edges)", DATA, penalty=lqa.ridge(1)).save(path)
    with pytest.raises(ValueError, match="calls 'np.abs'.*functions="):
        lqa.load(path, functions={"np": np})
    content = files.read(path)
    for call in ("np.savetxt", "edges.tofile", "np.abs.__call__", "base::open", "capped"):
        content["encoder"]["variables"][0] = f"{call}({str(marker)!r})"
        files.write(content, path)
        with pytest.raises(ValueError, match="no function"):
            lqa.load(path, functions={"np.abs": np.abs, "np": np, "capped": capped}).predict(DATA)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "{}", "does not state the format"),
        (lambda text: text.replace('"coefficients": [', '"coefficients": [1, '), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "newer.*Upgrade"),
        (lambda text: text + " " * 10_000, "too large"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, spoil, message, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000 if "large" in message else 200_000)
    (tmp_path / "bad.json").write_text(spoil((SAMPLES / "v1" / "matrix.model.json").read_text("utf-8")), "utf-8")
    with pytest.raises(ValueError, match=message):
        lqa.load(tmp_path / "bad.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        lqa.lqa("time ~ x1", DATA, penalty=lqa.ridge(1)).save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_model_of_0_2_0_keeps_the_bins_that_it_was_fitted_with(tmp_path):
    data = DATA.assign(dose=np.float32(DATA["subject"] % 4 / 10))
    fit, row = lqa.lqa("time ~ cut(dose, c(-1, 0.1, 1))", data, penalty=lqa.ridge(1)), {"dose": np.float32([0.1])}
    assert fit.predict(row) == fit.predict({"dose": 0.0})
    fit.save(tmp_path / "model.json")
    content = files.read(tmp_path / "model.json")
    del content["encoder"]["states"][0][1]["snaps"]
    files.write(content, tmp_path / "model.json")
    assert lqa.load(tmp_path / "model.json").predict(row) == fit.predict({"dose": 0.2})


def test_categories_of_the_scope_are_saved_unless_a_users_function_reads_them(tmp_path):
    late, first = pd.Categorical(["III", "II"], ["III", "II"]), lambda f, late: f == late.cat.categories[0]  # noqa: F841
    fit = lqa.lqa("time ~ I(stage %in% late)", DATA, penalty=lqa.ridge(1))
    fit.save(tmp_path / "model.json")
    assert (lqa.load(tmp_path / "model.json").predict(DATA) == fit.predict(DATA)).all()
    with pytest.raises(ValueError, match="cannot be saved: 'late'"):
        lqa.lqa("time ~ first(stage, late)", DATA, penalty=lqa.ridge(1)).save(tmp_path / "model.json")
