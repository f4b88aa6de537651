"""Tables and workbooks of numbers far from 0, of thin tails, and of offsets that look values up."""

import numpy as np
import pandas as pd
import pytest
import workbooks
from numpy.testing import assert_allclose

from lqa import DataWarning
from lqa.smurf import glmsmurf

SHAPES = {
    "outlier": lambda rng: np.append(np.round(rng.gamma(9, 6, 19_999)) + 10, 250),
    "one tail": lambda rng: rng.exponential(10, 20_000),
    "lower tail": lambda rng: 100 - rng.exponential(10, 20_000),
    "two tails": lambda rng: rng.normal(50, 10, 20_000),
}


def straight_trend(x, rng):
    data = {"x": x, "y": rng.poisson(0.1 * np.exp(0.01 * x))}
    return glmsmurf('y ~ p(x, pen="trend")', "poisson", data, lambda_=1)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_thin_tail_has_few_rows(shape, rng):
    x = SHAPES[shape](rng)
    fit = straight_trend(x, rng)
    table, middle = fit.rating_table(), (x.min() + x.max()) / 2
    thin = {"one tail": [-1], "lower tail": [0]}.get(shape, [0, -1])
    assert table["rows"].sum() == len(x) and len(table) == 1 + len(thin)
    in_half = np.array([(x < middle).sum(), (x > middle).sum()])
    assert (table["rows"].iloc[thin] < np.minimum(in_half[thin], 400)).all()
    effects = fit.predict({"x": table["levels"].astype(float)}) - fit.coefficients["Intercept"]
    assert_allclose(table["effect"], effects, atol=1e-6)


def test_the_ends_of_even_data_share_its_rows_evenly(rng):
    assert_allclose(straight_trend(rng.uniform(0, 100, 20_000), rng).rating_table()["rows"], 10_000, rtol=0.02)


@pytest.mark.parametrize("slope", [0.05, -0.05])
def test_a_number_far_from_0_is_stated_from_its_middle(slope, rng, tmp_path):
    month = rng.integers(1, 13, 2000)
    data = pd.DataFrame({"month": 202400.0 + month, "y": rng.poisson(np.exp(slope * month))})
    data.loc[:99, "month"] = np.nan
    fit = glmsmurf('y ~ p(month, missing="level")', "poisson", data, lambda_=1e-4)
    with pytest.warns(DataWarning, match="'month' is so far from 0 that no cell could hold the base rate"):
        fit.to_excel(tmp_path / "tariff.xlsx")
    rebuilt = workbooks.linear_predictors(tmp_path / "tariff.xlsx", data[95:120], {})
    assert_allclose(rebuilt, fit.predict(data[95:120]), atol=1e-9)
    assert np.isnan(fit.rating_table().attrs["base_rate"])


def test_the_tables_of_constants_have_sheets(df, tmp_path):
    scale, rates, zones = 1.15 ** np.arange(4), pd.DataFrame({"low": [1, 2], "high": [3, 4]}), ["=a", "b"]
    formula = "k ~ p(x) + I(g %in% zones) + offset(log(scale[k + 1] * rates$high[1 + (x > 0)]))"
    glmsmurf(formula, "poisson", df, lambda_=0.01).to_excel(tmp_path / "tariff.xlsx")
    sheets = pd.read_excel(tmp_path / "tariff.xlsx", None)
    assert workbooks.read(tmp_path / "tariff.xlsx")[0]["scale ="] == "the sheet scale"
    assert sheets["scale"].to_dict("list") == {"position": [1, 2, 3, 4], "scale": scale.tolist()}
    assert (sheets["rates"]["rates$high"].tolist(), sheets["zones"]["zones"].tolist()) == (
        rates["high"].tolist(),
        zones,
    )


def test_the_levels_and_breaks_behind_a_number_have_sheets(df, tmp_path):
    data = df.assign(g=pd.Categorical(df["g"], list("cab")))
    formula = "k ~ p(x) + offset(as.integer(g) / 9 + as.integer(cut(z, c(1, 1.2, 2))) / 9)"
    glmsmurf(formula, "poisson", data, lambda_=0.01).to_excel(tmp_path / "tariff.xlsx")
    lines, sheets = workbooks.read(tmp_path / "tariff.xlsx")[0], pd.read_excel(tmp_path / "tariff.xlsx", None)
    for name, values in (
        ("the levels of as.integer(g)", list("cab")),
        ("the breaks of cut(z, c(1, 1.2, 2))", [1, 1.2, 2]),
    ):
        assert sheets[lines[f"{name} ="].removeprefix("the sheet ")][name].tolist() == values
