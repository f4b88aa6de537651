"""`fixed=`: some relativities stay, and the others are fitted."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from databases import assert_sql_predicts
from numpy.testing import assert_allclose
from policies import policies, spread
from tariffs import COMPLETE, DATA, by_level, tariff_of

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto

REST = 'p(factor(power), pen="flasso") + p(fuel)'


@pytest.fixture(scope="module")
def kept():
    return tariff_of("classes").with_relativities("region", {"north": 3.0}).only("age", "region")


def by_offset(kept, data, extra=0):
    return data.assign(known=kept.predict(data, type="link", unseen="nan") + extra)


CASES = {
    "plain": {"lambda_": 1e-3},
    "weights and a subset": {"lambda_": 1e-3, "weights": "w", "subset": DATA["broker"] > 0, "na_action": "exclude"},
    "held-out rows": {"lambda_": "oos.dev", "random_state": 0, "control": {"lambda_vector": [0.1, 1e-2, 1e-3, 1e-9]}},
    "reml": {"pen_weights": "reml", "random_state": 0},
}


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_the_rest_is_fitted_as_with_an_offset(options, kept):
    fit = glmsmurf(f"claims ~ {REST} + offset(log(expo))", "poisson", DATA, fixed=kept, **options)
    data = by_offset(kept, DATA, np.log(DATA["expo"]))
    same = glmsmurf(f"claims ~ {REST} + offset(known)", "poisson", data, **options)
    assert_allclose(fit.coefficients[same.coefficients.index], same.coefficients, atol=1e-7)
    assert (fit.nobs, fit.n_dropped, fit.rank) == (same.nobs, same.n_dropped, same.rank)
    assert_allclose(fit.predict(reest=True), same.predict(reest=True), atol=1e-7)
    assert_allclose(fit.predict(DATA), same.predict(data), atol=1e-6)
    assert_allclose(fit.X @ fit.coefficients + fit.offset, fit.linear_predictors, atol=1e-12)
    rows = DATA.loc[fit.y.index]
    assert_allclose(fit.offset, np.log(rows["expo"]), atol=1e-14)
    table = fit.rating_table()
    assert_allclose(table.groupby("predictor")["exposure"].sum(), (rows["expo"] * fit.prior_weights).sum())


def test_fixed_tables_are_in_every_table_plot_and_export(kept, tmp_path):
    fit = glmsmurf(f"claims ~ {REST} + offset(log(expo))", "poisson", COMPLETE, lambda_=1e-3, fixed=kept)
    names = {"factor(power)", "fuel", "age", "region"}
    fit.save(tmp_path / "fit.json"), fit.to_excel(tmp_path / "fit.xlsx")
    loaded = lqa.load(tmp_path / "fit.json")
    assert set(fit.rating_table()["predictor"]) == set(fit.clusters()["predictor"]) == names
    assert set(fit.predict(type="terms")) == {label.get_text() for label in fit.plot().get_xticklabels()} == names
    assert "region" in {ax.get_title("left") for ax in fit.plot_effects().axes}
    assert names < set(openpyxl.load_workbook(tmp_path / "fit.xlsx").sheetnames)
    assert fit.to_frame().set_index("term").loc["regionnorth"].tolist() == pytest.approx([np.log(3)] * 2)
    assert "Fixed, and not estimated: age, region" in str(fit.summary())
    assert by_level(loaded.tariff(reest=True), "region") == by_level(kept, "region")
    assert loaded.coefficients.equals(fit.coefficients) and kept.history[-1] in fit.tariff().history[-2]
    assert_allclose(assert_sql_predicts(fit, COMPLETE), fit.fitted_values)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(COMPLETE), fit.predict())
    assert lqa.assess(fit, COMPLETE).by("fuel")["exposure"].sum() == pytest.approx(COMPLETE["expo"].sum())
    pd.testing.assert_frame_equal(fit.rating_table(data=COMPLETE), fit.rating_table())


def test_inference_keeps_them_too(kept):
    new = policies(seed=1).dropna().astype({"fuel": object})
    fit = glmsmurf("claims ~ fuel", "poisson", COMPLETE, lambda_=0, fixed=kept)
    same = glmsmurf("claims ~ fuel + offset(known)", "poisson", by_offset(kept, COMPLETE), lambda_=0)
    pd.testing.assert_frame_equal(fit.inference(new), same.inference(by_offset(kept, new)))
    assert fit.offset is None


def test_a_cox_model(kept):
    fit = glmsmurf("Surv(cost, w > 0) ~ fuel", "cox", COMPLETE, lambda_=0, fixed=kept)
    same = glmsmurf("Surv(cost, w > 0) ~ fuel + offset(known)", "cox", by_offset(kept, COMPLETE), lambda_=0)
    for rows in (None, COMPLETE):
        assert_allclose(fit.predict_survival(rows, [1, 2]), same.predict_survival(None, [1, 2]))
    assert fit.predict(COMPLETE, reference="sample").mean() == pytest.approx(0, abs=1e-12)


def test_a_number_far_from_zero_and_a_pair_with_a_fixed_predictor():
    kept = glmsmurf("claims ~ value + age", "poisson", COMPLETE, lambda_=0).tariff().rebased({"value": 2e6})
    formula = 'claims ~ p(fuel, pen="ridge") + p(age, fuel, pen="table", bins=2)'
    fit = glmsmurf(formula, "poisson", COMPLETE, lambda_=0.01, fixed=kept)
    assert fit.converged and fit.fitted_values.sum() == pytest.approx(COMPLETE["claims"].sum())
    assert by_level(fit.tariff(), "value") == by_level(kept, "value")
    assert fit.tariff().base_rate == pytest.approx(kept.base_rate, rel=0.1)


def test_the_automatic_model_leaves_fixed_columns_out_of_its_dot(kept):
    data = DATA[["claims", "expo", "age", "region", "km", "fuel"]]
    fit = glmsmurf_auto("claims ~ . - expo + offset(log(expo))", "poisson", data, fixed=kept, random_state=0)
    assert "km" in fit.formula and "age" not in fit.formula and "region" not in fit.formula
    again = glmsmurf(fit.formula, "poisson", data, pen_weights="reml", lambda_=fit.lambda_, fixed=kept)
    assert_allclose(again.coefficients, fit.coefficients, atol=1e-6)
    assert by_level(fit.tariff(), "region") == by_level(kept, "region")


def test_a_level_that_the_fixed_tariff_lacks(kept):
    data = COMPLETE.assign(region=COMPLETE["region"].mask(COMPLETE.index < 3, "moon"))
    with pytest.raises(ValueError, match="In the fixed tariff, 'region' has levels that were not seen .* 'moon'"):
        glmsmurf("claims ~ fuel", "poisson", data, lambda_=0, fixed=kept)
    assert (
        glmsmurf("claims ~ fuel", "poisson", data, lambda_=0, fixed=kept, subset=data.index >= 3).nobs == len(data) - 3
    )


def test_what_would_undo_or_lose_a_part_of_it(kept):
    def fit(formula, family="poisson", data=COMPLETE, fixed=kept):
        return glmsmurf(formula, family, data, lambda_=0, fixed=fixed)

    with pytest.raises(ValueError, match="'age' is both fixed and in the formula"):
        fit("claims ~ age")
    with pytest.raises(ValueError, match="'region' is both fixed and in the formula"):
        glmsmurf_auto("claims ~ region + km", "poisson", COMPLETE, fixed=kept)
    with pytest.warns(lqa.DataWarning, match=r"'log\(age\)' is fitted on the columns of the fixed 'age'"):
        fit("claims ~ log(age)")
    with pytest.warns(lqa.DataWarning, match="is fitted on the columns of the fixed 'age'"):
        fit("claims ~ I(age * km)")
    with pytest.raises(ValueError, match="inter.region.fuel could undo the fixed 'region'"):
        fit('claims ~ p(fuel, pen="flasso") + p(region, fuel, pen="2dflasso")')
    with pytest.raises(ValueError, match="For the fixed tariff, data has an infinite value"):
        fit("claims ~ fuel", data=COMPLETE.assign(km=np.inf), fixed=tariff_of("curves").only("km"))
    with pytest.warns(lqa.DataWarning, match="only its tables are kept, and this model has no offset"):
        fit("claims ~ fuel", fixed=tariff_of("classes"))
    with pytest.raises(ValueError, match="has the log link, and this model the logit link"):
        fit("lapsed ~ fuel", "binomial")
    with pytest.raises(TypeError, match="fixed must be a tariff"):
        fit("claims ~ fuel", fixed={"north": 3})
    with pytest.raises(ValueError, match="fixed="):
        fit("claims ~ fuel", data=spread(COMPLETE))
