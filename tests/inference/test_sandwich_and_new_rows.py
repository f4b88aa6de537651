"""Inference with other links, missing values, new strata, and too few residuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from small_cases import COX, cox_fit, patients, rows, with_gap

import lqa as L
from lqa import DataWarning, Gamma, binomial, gaussian, inverse_gaussian, lasso, lqa, ridge
from lqa.smurf import glmsmurf


def censored_new_rows():
    data = patients().assign(event=lambda frame: frame["event"] + 1)
    return data[:120], data[120:].query("event == 1")


def matched_pairs():
    data = patients(300, 2).assign(pair=np.repeat(np.arange(150), 2), time=1.0, event=np.tile([1, 0], 150))
    data["a"] += 0.7 * data["event"]
    return data[:150], data[150:]


# One row's observed curvature may be negative. The estimates are those of R's glm.
@pytest.mark.parametrize(
    ("y", "family", "r"),
    [
        ("y", gaussian("log"), [1.514931, 0.19817275]),
        ("y", Gamma("identity"), [4.6201571, 0.98377191]),
        ("y", inverse_gaussian("log"), [1.5137207, 0.22492233]),
        ("b", binomial("cauchit"), [-1.1839031, 0.15437205]),
    ],
    ids=["gaussian-log", "Gamma-identity", "inverse_gaussian-log", "cauchit"],
)
def test_robust_inference_with_other_links(y, family, r):
    table = lqa(f"{y} ~ x", data=rows(), family=family, penalty=ridge(1e-3), method="exact").inference(rows(seed=1))
    np.testing.assert_allclose(table.estimate, r, atol=1e-5)
    assert (table.std_error > 0).all()


# One NaN in a numeric column of the new rows, beside a factor or in smurf: the row should be dropped, as in R.
def test_inference_drops_an_incomplete_row_gaussian():
    table = lqa("y ~ z + f", data=rows(), penalty=ridge(1e-3)).inference(with_gap(rows(seed=1)))
    np.testing.assert_allclose(table.estimate, [4.7111195, -0.36178431, -0.14127572, 0.031001929], atol=1e-6)


def test_inference_on_censored_rows_of_a_one_two_status_finds_no_events():
    training, new = censored_new_rows()
    with pytest.raises(ValueError, match="no events"):
        cox_fit(COX, training, lasso(0.1)).inference(new)


def test_inference_takes_new_matched_sets():
    training, new = matched_pairs()
    table = cox_fit(COX + " + strata(pair)", training, lasso(0.01)).inference(new)
    assert table["estimate"].to_numpy() == pytest.approx([0.694306645, -0.122691736], abs=1e-6)
    assert table["std_error"].to_numpy() == pytest.approx([0.1421669745, 0.1631864487], abs=1e-6)


def test_clusters_that_are_the_models_levels_give_no_interval_of_width_zero():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"region": rng.choice(list("ABCD"), 2000)})
    data["claims"] = rng.poisson(data["region"].map({"A": 1, "B": 1.3, "C": 1.7, "D": 2.2}))
    fit = glmsmurf('claims ~ p(region, pen="gflasso")', "poisson", data[:1000], lambda_=1e-4)
    with (
        pytest.warns(DataWarning, match="4 clusters are too few"),
        pytest.warns(DataWarning, match="'regionD' are NaN.*one row or one cluster"),
    ):
        table = fit.inference(data[1000:], clusters="region")
    assert table["std_error"].isna().all()


def test_the_bread_is_the_observed_information_also_where_rows_have_negative_curvature():
    new = rows(seed=1)
    table = lqa("y ~ x", rows(), family=L.gaussian("log"), penalty=ridge(1), method="exact").inference(new)
    x, y = sm.add_constant(new["x"].to_numpy()), new["y"].to_numpy()
    mu = np.exp(x @ table["estimate"].to_numpy())
    curvature, scores = mu * (2 * mu - y), x * (mu * (y - mu))[:, None]
    bread = np.linalg.inv(x.T * curvature @ x)
    assert curvature.min() < 0
    assert_allclose(table["std_error"], np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-5)


def test_a_missing_value_drops_the_row_for_a_matrix_and_for_smurf():
    data, new = rows(), with_gap(rows(seed=1))
    fit = lqa(data[["x", "z"]], data["y"], penalty=lasso(5), method="exact")
    assert fit.selected == ["x"]
    assert fit.inference(new, "y").equals(fit.inference(new[1:], "y"))
    smurf = glmsmurf("y ~ p(z) + x", data=data, lambda_=10)
    assert_allclose(smurf.inference(new)["estimate"], fit.inference(new, "y")["estimate"])


@pytest.mark.parametrize(
    "make",
    [lambda data: lqa("y ~ x + f", data, penalty=ridge(1)), lambda data: glmsmurf("y ~ x + f", data=data, lambda_=0)],
    ids=["lqa", "smurf"],
)
def test_a_level_of_one_row_or_one_cluster_has_no_robust_error(make):
    fit, new = make(rows()), rows(seed=1)
    alone = new.drop(new.index[new["f"] == "c"][1:])
    for data, clusters in ((alone, None), (new, np.where(new["f"] == "c", -1, new.index))):
        with pytest.warns(DataWarning, match="standard errors of 'fc' are NaN"):
            table = fit.inference(data, clusters=clusters)
        assert table["std_error"].isna().tolist() == [False, False, False, True] and table["estimate"].notna().all()
    assert fit.inference(alone, covariance="model")["std_error"].notna().all()
    with pytest.warns(DataWarning, match="19 clusters are too few"):
        fit.inference(new, clusters=new.index % 19)
    assert fit.inference(new, clusters=new.index % 20)["std_error"].notna().all()
