"""`to_excel`, and relativities against the largest level."""

import os
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import workbooks
from databases import predicted
from numpy.testing import assert_allclose
from policies import policies, spread
from reference import real_table

import lqa
from lqa.smurf import glmsmurf, glmsmurf_fit

DATA = policies(2000).assign(km=lambda data: data["value"] - 2e6)
DATA.loc[::50, "km"] = np.nan
NEW = DATA.head(150).astype({"fuel": object})
NEW.loc[0, "region"], NEW.loc[1, "age"], NEW.loc[2, "age"], NEW.loc[3, ["fuel", "power"]] = "moon", 5, 200, np.nan
NEW.loc[7, "expo"], NEW.loc[8, "broker"] = np.nan, np.nan
CUT = "cut(age, c(0, 30, 50, 999), right = FALSE)"
COLUMNS = {"factor(power)": ["power"], "inter.km.factor(power)": ["km", "power"], CUT: ["age"]}
COLUMNS |= {pair: pair.split(":") for pair in ("age:region", "age:expo")}
TERMS = [
    'p(age, pen="trend"{0}) + p(region, pen="ridge"{0}) + p(expo, pen="trend", bins=3{0}) + p(km{0}) + p(broker{0})'
    ' + p(age, region, pen="table", bins=4) + p(age, expo, pen="table", bins=3)',
    f'p(km, pen="flasso", bins=7{{0}}) + p(factor(power), pen="flasso"{{0}}) + p(fuel{{0}}) + {CUT}'
    ' + p(km, factor(power), pen="2dflasso")',
]


@pytest.mark.parametrize("base", ["reference", "largest"])
@pytest.mark.parametrize("missing", ["", ', missing="level"'])
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize(("response", "family"), [("claims", "poisson"), ("lapsed", "binomial")])
def test_the_workbook_alone_gives_the_predictions(response, family, terms, missing, base, tmp_path):
    fit = glmsmurf(f"{response} ~ {terms.format(missing)}", family, DATA, "w", lambda_=3e-4)
    path, reest = tmp_path / "tariff.xlsx", base == "largest"
    fit.to_excel(path, base=base, reest=reest)
    predictors = workbooks.read(path)[1]
    edges = [
        row["to"]
        for predictor in predictors
        if predictor["predictor"] == "km"
        for row in predictor["rows"][:6]
        if "to" in row
    ]
    on_edges = NEW.tail(2 * len(edges)).assign(km=np.append(edges, np.nextafter(edges, np.inf)))
    rows = pd.concat([NEW, on_edges])
    expected = predicted(fit, rows, type="link", reest=reest)
    assert_allclose(workbooks.linear_predictors(path, rows, COLUMNS), expected, 0, 1e-11)
    for predictor in predictors:
        sheet = pd.DataFrame(predictor["rows"]).fillna({"observed": 0, "fitted": 0})
        means = fit.fitted_values_reest if reest else fit.fitted_values
        totals = [sheet["rows"].sum(), *(sheet[name] @ sheet["exposure"] for name in ("observed", "fitted"))]
        assert_allclose(totals, [fit.nobs, fit.prior_weights @ fit.y, fit.prior_weights @ means])


def test_the_rows_of_a_trend_hold_their_own_policies(tmp_path):
    formula = 'claims ~ p(age, pen="trend", bins=c(30, 50), missing="level") + offset(log(expo))'
    for data in (DATA, spread(DATA)):
        glmsmurf(formula, "poisson", data, lambda_=1e-3).to_excel(tmp_path / "tariff.xlsx")
        sheet = pd.read_excel(tmp_path / "tariff.xlsx", "age")
        assert sheet["to"].tolist()[:-1] == [18, 30, 50, 79, 1e18]
        bands = pd.cut(DATA["age"], [0, 18, 30, 50, 79, 999]).cat.add_categories("missing").fillna("missing")
        assert_allclose(sheet["exposure"], DATA["expo"].groupby(bands, observed=False).sum())
        assert workbooks.read(tmp_path / "tariff.xlsx")[0]["offset"] == "offset(log(expo))"


def test_the_largest_level_is_the_base():
    formula = (
        'claims ~ p(factor(power), pen="flasso") + p(region) + p(age, pen="trend", bins=6) + km + offset(log(expo))'
    )
    data = DATA.dropna()
    fit = glmsmurf(formula, "poisson", data, lambda_=1e-4)
    for exposure in (None, "w"):
        usual, table = fit.rating_table(exposure), fit.rating_table(exposure, base="largest")
        largest = {name: data.groupby(name)[exposure or "expo"].sum().idxmax() for name in ("power", "region")}
        ones = table[table["relativity"] == 1].groupby("predictor")["levels"].first()
        assert list(ones.index) == ["age", "factor(power)", "region"] and largest["region"] in ones["region"]
        policy = {**largest, "age": float(ones["age"]), "km": 0, "expo": 1}
        assert_allclose(table.attrs["base_rate"], fit.predict(policy, type="response"))
        assert usual.attrs["intercept"] == fit.coefficients["Intercept"]
        assert table["effect"].iloc[-1] == fit.coefficients["km"]
        assert table.groupby("predictor")["rows"].sum().eq(len(data)).all()
    with pytest.raises(ValueError, match="Did you mean 'largest'"):
        fit.rating_table(base="large")


def test_names_and_levels_stay_text(tmp_path):
    levels = ["=1+1", "+1", "-2", "@SUM(A1)", "{=A1}", "007", "1e3", "TRUE", "#N/A", "http://a.b", "<r>&</r>", " é "]
    names = ["=cmd", "a/b:c*[d]?", "summary", "History", "'quoted'", "x" * 40, "x" * 41, "X" * 40]
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: pd.Categorical(rng.choice(levels, 300), levels) for name in names})
    fit = glmsmurf(
        "y ~ " + " + ".join(f"p(`{name}`)" for name in names), data=data.assign(y=rng.normal(size=300)), lambda_=0.01
    )
    fit.to_excel(tmp_path / "tariff.xlsx", base="largest")
    book, predictors = openpyxl.load_workbook(tmp_path / "tariff.xlsx"), workbooks.read(tmp_path / "tariff.xlsx")[1]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert [predictor["predictor"] for predictor in predictors] == names
    assert all([row["level"] for row in predictor["rows"]] == levels for predictor in predictors)
    assert_allclose(workbooks.linear_predictors(tmp_path / "tariff.xlsx", data, {}), fit.predict(), atol=1e-12)


def test_a_failed_write_leaves_the_old_workbook(tmp_path, monkeypatch):
    fit, path = glmsmurf("claims ~ p(fuel)", "poisson", DATA, lambda_=0.01), tmp_path / "tariff.xlsx"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    for error, message, target in [
        (OSError, "No space", path),
        (ValueError, "xlsx", tmp_path / "tariff.csv"),
        (FileNotFoundError, "folder", tmp_path / "absent" / "tariff.xlsx"),
    ]:
        with pytest.raises(error, match=message):
            fit.to_excel(target)
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(ImportError, match="'excel' extra"):
        fit.to_excel(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("tariff.xlsx", "old")]


def test_matrices_bases_cox_and_no_predictor(tmp_path):
    path = tmp_path / "tariff.xlsx"
    fit = glmsmurf(f"claims ~ {TERMS[1].format('')}", "poisson", DATA, lambda_=3e-4)
    described = {name: getattr(fit, name) for name in ("pen_cov", "n_par_cov")}
    of_matrix = glmsmurf_fit(fit.X, fit.y, family="poisson", lambda_=3e-4, **described)
    of_matrix.to_excel(path, base="largest")
    assert len(workbooks.read(path)[1]) == 5 and of_matrix.plot_effects(base="largest").axes
    with pytest.warns(lqa.DataWarning, match=r"2 columns of poly\(expo, 2\)"):
        glmsmurf("claims ~ poly(expo, 2)", "poisson", DATA, lambda_=0).to_excel(path)
    for formula, family in (("Surv(cost) ~ p(fuel) + age", "cox"), ("claims ~ 1", "poisson")):
        fit = glmsmurf(formula, family, DATA, lambda_=1e-3)
        fit.to_excel(path, base="largest")
        assert_allclose(workbooks.linear_predictors(path, NEW[1:], {}), fit.predict(NEW[1:]), atol=1e-12)


def test_what_the_formula_learnt_is_stated(tmp_path):
    pivot, data = 0.5, DATA.dropna()
    fit = glmsmurf("claims ~ scale(age) + I(km - mean(km)) + I(expo - pivot)", "poisson", data, lambda_=0)
    fit.to_excel(tmp_path / "tariff.xlsx")
    lines = workbooks.read(tmp_path / "tariff.xlsx")[0]
    stated = [
        lines[f"{name} ="] for name in ("the center of scale(age)", "the scale of scale(age)", "mean(km)", "pivot")
    ]
    assert_allclose(stated, [data["age"].mean(), data["age"].std(), data["km"].mean(), pivot])


def test_a_real_tariff(tmp_path):
    data = real_table("french")
    formula = (
        'Numtppd ~ p(Age, pen="trend") + p(Density, pen="flasso", bins=12) + p(SubGroup2, pen="ridge") + Gender'
        ' + p(Age, Gender, pen="table") + offset(log(Exppdays))'
    )
    fit, rows = glmsmurf(formula, "poisson", data[::50], lambda_=1e-4), data[1::400]
    fit.to_excel(tmp_path / "tariff.xlsx", base="largest")
    eta = workbooks.linear_predictors(tmp_path / "tariff.xlsx", rows, {"Age:Gender": ["Age", "Gender"]})
    assert_allclose(np.exp(eta) * rows["Exppdays"], fit.predict(rows, type="response"), 1e-12)
