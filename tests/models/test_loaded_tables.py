"""The tables, plots and workbooks of loaded models, and those of other rows than the training rows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import workbooks
from edited_files import write_edited
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from reference import table

import lqa
from lqa import DataWarning
from lqa.smurf import glmsmurf, glmsmurf_fit

SAMPLES = Path(__file__).parent / "samples"
TOTALS = ["rows", "exposure", "observed", "fitted"]
LIVES = table("lifetimes")
TERMS = [
    'p(age, pen="trend", bins=4)',
    'p(power, pen="flasso", bins=3, missing="level")',
    'p(fuel, pen="flasso", missing="level")',
    'p(zone, pen="ridge")',
    'p(value, missing="level")',
]
PAIRS = ['p(power, fuel, pen="2dflasso")', 'p(age, zone, pen="table", bins=2)']
COLUMNS = {"inter.power.fuel": ["power", "fuel"], "age:zone": ["age", "zone"]}


def book(seed, n=600):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"age": rng.uniform(18, 80, n).round(), "power": rng.gamma(9, 8, n), "value": rng.normal(size=n)}
    )
    rows["fuel"], rows["zone"] = rng.choice(["diesel", "gas", "petrol"], n), rng.choice(list("abcd"), n)
    rows["years"], rows["w"] = rng.uniform(0.2, 1, n), rng.integers(0, 3, n)
    eta = np.abs(rows["age"] - 45) / 30 + (rows["zone"] == "a") / 2 + rows["value"] / 4 + (rows["fuel"] == "gas") / 3
    rows["claims"] = rng.poisson(rows["years"] * np.exp(eta))
    return rows.assign(power=rows["power"].mask(rng.random(n) < 0.1))


TRAINING, NEXT_YEAR = book(0), book(1, 400)


def fitted(terms, **options):
    formula = f"claims ~ {' + '.join(terms)} + offset(log(years))"
    return glmsmurf(formula, "poisson", TRAINING, **{"weights": "w", "lambda_": 0.002, **options})


def loaded(fit, folder):
    fit.save(folder / "model.json")
    return lqa.load(folder / "model.json")


@pytest.fixture(scope="module")
def fit():
    return fitted(TERMS + PAIRS)


@pytest.fixture
def model(fit, tmp_path):
    return loaded(fit, tmp_path)


def rows_of(rated, predictor):
    return rated[rated["predictor"] == predictor].set_index("levels")


def pixels(figure):
    figure.set_dpi(20)
    figure.canvas.draw()
    return bytes(figure.canvas.buffer_rgba())


@settings(max_examples=12)
@given(st.lists(st.sampled_from(TERMS), min_size=1, unique=True), st.sampled_from([1e-3, 0.03, 1]), st.booleans())
def test_with_the_training_rows_a_loaded_model_has_the_fits_table(tmp_path_factory, terms, strength, reest):
    fit = fitted(terms, lambda_=strength)
    options = {"reest": reest, "base": "largest"}
    for model in (fit, loaded(fit, tmp_path_factory.mktemp("saved"))):
        assert_frame_equal(model.rating_table(data=TRAINING, **options), fit.rating_table(**options))


def test_so_has_it_the_fits_plot_and_sheets(fit, model, tmp_path):
    assert pixels(model.plot_effects(data=TRAINING)) == pixels(fit.plot_effects())
    fit.to_excel(tmp_path / "fit.xlsx"), model.to_excel(tmp_path / "model.xlsx", data=TRAINING)
    assert workbooks.read(tmp_path / "model.xlsx")[1] == workbooks.read(tmp_path / "fit.xlsx")[1]


def test_without_rows_a_loaded_model_shows_effects_alone(fit, model, tmp_path):
    assert_frame_equal(model.rating_table(), fit.rating_table().drop(columns=TOTALS))
    assert model.rating_table().attrs == fit.rating_table().attrs
    titles = {ax.get_title("left") for ax in model.plot_effects().axes}
    assert titles == {"age", "power", "fuel", "zone", "value", *COLUMNS}
    model.to_excel(tmp_path / "model.xlsx")
    assert not any(set(TOTALS) & sheet["rows"][0].keys() for sheet in workbooks.read(tmp_path / "model.xlsx")[1])
    eta = workbooks.linear_predictors(tmp_path / "model.xlsx", NEXT_YEAR, COLUMNS)
    assert_allclose(eta + np.log(NEXT_YEAR["years"]), fit.predict(NEXT_YEAR), atol=1e-12)


@pytest.mark.parametrize("exposure", [None, "years"])
def test_other_rows_give_their_totals(fit, model, exposure):
    rows = NEXT_YEAR.assign(fitted=fit.predict(NEXT_YEAR, type="response")).query("w > 0")
    sums = rows[["years", "claims", "fitted"]].mul(rows["w"], axis=0).groupby(rows["zone"]).sum()
    size = sums["years"] if exposure is None else rows.groupby("zone")["years"].sum()
    expected = np.column_stack((rows.groupby("zone").size(), size, sums["claims"] / size, sums["fitted"] / size))
    for holder in (fit, model):
        found = rows_of(holder.rating_table(exposure, data=NEXT_YEAR), "zone")
        assert_allclose(found[TOTALS], expected)
        assert found["effect"].equals(rows_of(fit.rating_table(), "zone")["effect"])


def test_rows_that_are_priced_without_a_level_have_a_row_of_their_own(model, tmp_path):
    rows = NEXT_YEAR.assign(w=1)
    rows.loc[:4, "zone"], rows.loc[10:12, "fuel"], rows.loc[20:21, "value"] = "new", None, np.nan
    rated = model.rating_table(data=rows)
    other = rated[rated["levels"] == "(other)"].set_index("predictor")
    assert other["rows"].to_dict() == {"fuel": 3, "zone": 5, "value": 2, "age:zone": 5}
    assert other.loc["zone", "observed"] == pytest.approx(rows["claims"][:5].sum() / rows["years"][:5].sum())
    effects = model.predict(rows, type="terms")
    assert_allclose(other["effect"], [effects["fuel"][10], 0, 0, 0])
    assert_allclose(rated.groupby("predictor")["exposure"].sum(), rows["years"].sum())
    note = "Rows in no level, as theirs is new or missing: 3 for fuel, 5 for zone, 2 for value, 5 for age:zone"
    assert note in [text.get_text() for text in model.plot_effects(data=rows).texts]
    model.to_excel(tmp_path / "model.xlsx", data=rows)
    assert workbooks.read(tmp_path / "model.xlsx")[0]["totals"].endswith(note)


def test_new_levels_and_incomplete_rows(model):
    rows = NEXT_YEAR.assign(w=1)
    as_reference = model.rating_table(data=rows.assign(fuel=rows["fuel"].mask(rows.index < 3, "diesel")))
    rows.loc[:2, "fuel"] = "electric"
    with pytest.raises(ValueError, match="electric.*unseen='reference'"):
        model.rating_table(data=rows)
    assert_frame_equal(model.rating_table(data=rows, unseen="reference"), as_reference)
    rows.loc[3, "claims"], rows.loc[4, "age"] = np.nan, np.nan
    with pytest.warns(DataWarning, match="5 of the 400 rows of data are left out"):
        found = model.rating_table(rows["years"], data=rows, unseen="nan")
    assert_frame_equal(found, model.rating_table("years", data=rows[5:]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": "largest"}, "base='largest' needs rows, and a saved model holds none"),
        ({"exposure": "years"}, "exposure needs rows"),
        ({"weights": "w"}, "weights is for the rows of data"),
        ({"unseen": "nan"}, "unseen is for the rows of data"),
        ({"data": NEXT_YEAR.drop(columns="claims")}, "so pass y=.*'claims' was not found"),
        ({"data": NEXT_YEAR[:0]}, "The data have no rows"),
        ({"data": NEXT_YEAR[:9].assign(value=[0] * 7 + [1e6] * 2, w=1)}, "overflows in 2 rows of data, first in row 7"),
        ({"data": NEXT_YEAR, "exposure": "days"}, "exposure='days' is not a column"),
    ],
)
def test_what_is_lacking_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.rating_table(**options)


def test_a_matrix_and_arrays(tmp_path):
    x, y = pd.get_dummies(LIVES[["stage", "x1"]], dtype=float).drop(columns="stage_I"), LIVES["time"]
    rows = {"weights": LIVES["w"], "offset": LIVES["shift"]}
    described = {"pen_cov": {"x1": "none", "stage": "flasso"}, "n_par_cov": {"x1": 1, "stage": 2}}
    fit = glmsmurf_fit(x, y, family="poisson", lambda_=0.1, **described, **rows)
    model = loaded(fit, tmp_path)
    assert_frame_equal(model.rating_table(data=x, y=y, **rows), fit.rating_table())
    with pytest.raises(ValueError, match="columns of 'stage' must be indicators"):
        model.rating_table(data=2 * x, y=y, **rows)


def test_cox_with_strata(tmp_path):
    fit = glmsmurf('Surv(time, status) ~ p(stage, pen="flasso") + x1 + strata(site)', "cox", LIVES, lambda_=0.01)
    assert_frame_equal(loaded(fit, tmp_path).rating_table(data=LIVES), fit.rating_table())
    renamed = LIVES.assign(site=LIVES["site"].astype(str).replace("C", "new"))
    assert_frame_equal(fit.rating_table(data=renamed), fit.rating_table())
    with pytest.raises(ValueError, match="response in data has no events"):
        fit.rating_table(data=LIVES.assign(status=0))
    with pytest.raises(ValueError, match="overflows in 1 rows of data, first in row 3"):
        fit.rating_table(data=LIVES.assign(x1=LIVES["x1"].mask(LIVES.index == 3, 1e6 / fit.coefficients["x1"])))


def test_a_number_far_from_0_needs_rows_for_a_workbook(tmp_path):
    model = loaded(fitted(["I(value + 1e4)"], lambda_=0), tmp_path)
    with pytest.raises(ValueError, match="No cell could hold the base rate.*Pass data="):
        model.to_excel(tmp_path / "model.xlsx")


def test_the_weights_are_a_field_and_not_read_from_the_call(tmp_path):
    fit = fitted(TERMS[:1])
    fit.call = "the tariff of 2026"
    model = loaded(fit, tmp_path)
    assert json.loads((tmp_path / "model.json").read_text("utf-8"))["columns"]["weights"] == "w"
    assert lqa.assess(model, NEXT_YEAR).table.equals(lqa.assess(fit, NEXT_YEAR, weights="w").table)


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_versions_have_their_weights_and_order_from_the_record_of_the_fit(tmp_path, version):
    fit = fitted(TERMS[1:3], lambda_=1)
    fit.save(tmp_path / "model.json")
    lacking = [("columns", "weights"), ("columns", "terms", 0, "ordered"), ("columns", "terms", 1, "ordered")]
    document = json.loads((tmp_path / "model.json").read_text("utf-8"))
    model = lqa.load(
        write_edited(document, {("version",): version, **dict.fromkeys(lacking, ...)}, tmp_path / "old.json")
    )
    assert_frame_equal(model.rating_table(data=TRAINING), fit.rating_table())
    assert "diesel–petrol" in model.rating_table()["levels"].tolist()


@pytest.mark.parametrize("name", ["v1/smurf", "v1/grid", "v2/knots", "v3/terms"])
def test_the_workbook_of_each_stored_model_gives_its_predictions(tmp_path, name):
    model, new = lqa.load(SAMPLES / f"{name}.model.json"), LIVES[:30].assign(shift=0.0)
    model.to_excel(tmp_path / "model.xlsx")
    columns = {term: term.removeprefix("inter.").replace(":", ".").split(".") for term in model.penalty}
    new["ifelse(x2 > 1, 999, x2)"] = np.where(new["x2"] > 1, 999, new["x2"])
    assert_allclose(workbooks.linear_predictors(tmp_path / "model.xlsx", new, columns), model.predict(new), atol=1e-12)
    model.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text("utf-8") == (SAMPLES / f"{name}.model.json").read_text("utf-8")


def test_a_fit_of_formulaics_matrices_takes_the_raw_frame():
    matrices = model_matrix("time ~ stage + x1", LIVES)
    fit = glmsmurf_fit(matrices, pen_cov={"stage": "flasso", "x1": "none"}, lambda_=0.1)
    assert_frame_equal(fit.rating_table(data=LIVES), fit.rating_table())


def bars_of(figure):
    return np.array([np.ptp(bar[:, 1]) for bar in figure.axes[1].containers[0][2][0].get_segments()])


def test_drift_in_one_level_leaves_the_bars_of_the_others(tmp_path):
    fit = fitted(['p(zone, pen="ridge")'])
    drifted = TRAINING.assign(claims=TRAINING["claims"] * np.where(TRAINING["zone"] == "d", 10, 1))
    for model in (fit, loaded(fit, tmp_path)):
        assert_allclose(bars_of(model.plot_effects(data=drifted)), bars_of(fit.plot_effects()))


def test_a_bin_without_neighbours_shows_its_fitted_mean():
    fit, young = fitted(['p(age, pen="flasso", bins=c(25, 40, 60))']), TRAINING.query("age <= 25 and w > 0")
    marks = [line for line in fit.plot_effects(data=young).axes[1].lines if line.get_marker() == "_"]
    assert np.nanmax(marks[0].get_ydata()) == pytest.approx(fit.rating_table(data=young)["fitted"][0])


def test_the_row_of_other_rows_differs_from_a_level_of_its_name():
    renamed = TRAINING.replace({"zone": {"d": "(other)"}})
    fit = glmsmurf('claims ~ p(zone, pen="ridge")', "poisson", renamed, lambda_=0.01)
    rated = fit.rating_table(data=renamed.assign(zone=renamed["zone"].mask(renamed.index < 2, "new")))
    assert rated["levels"].tolist() == ["(other)", "a", "b", "c", "(other rows)"]


def test_effects_for_one_unit_come_last_and_set_no_scale(tmp_path):
    figure = loaded(fitted(["poly(value, 2)", TERMS[3]], lambda_=1e-4), tmp_path).plot_effects()
    assert [ax.get_title("left") for ax in figure.axes] == ["zone", "poly(value, 2)"]
    assert figure.axes[0].get_yscale() == "function"  # the squeezed zone holds them


@pytest.mark.parametrize("weights", [None, "heavy"])
def test_a_numbers_line_and_its_missing_value_have_one_base(weights):
    rows = TRAINING.assign(heavy=1 + 9 * (TRAINING["value"] > TRAINING["value"].median()))
    rows.loc[:99, "value"] = np.nan
    fit = glmsmurf('claims ~ p(value, missing="level")', "poisson", rows, lambda_=1e-6, weights=weights)
    later = rows[~(rows["value"] < rows["value"].quantile(0.8))]
    line, dot = fit.plot_effects(data=later).axes[0].lines[:2]
    lowest, missing = fit.predict(pd.DataFrame({"value": [later["value"].min(), np.nan]}), type="response")
    assert line.get_xdata()[0] == later["value"].min()
    assert dot.get_ydata()[0] / line.get_ydata()[0] == pytest.approx(missing / lowest)
