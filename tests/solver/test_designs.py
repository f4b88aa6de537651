"""Dense, sparse and coded designs give the same fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import real_table
from scipy import sparse

import lqa
from lqa._solver.designs import choice
from lqa._solver.packed import PackedMatrix, RowTimes

RIGHT = "f * g + f:a + g:poly(b, 2) + h + ordered(k) + day"
RESPONSES = {
    "gaussian": "y",
    "poisson": "count",
    "binomial": "I(count > 0)",
    "multinomial": "kind",
    "cox": "Surv(time, count > 0)",
}
PENALTIES = [
    lqa.lasso(0.4),
    lqa.enet(0.3, 0.1),
    lqa.fused_lasso(0.2, 0.2),
    lqa.oscar(0.2, 0.02),
    lqa.icb(0.3, 1e-3),
    lqa.group_lasso(0.3),
    lqa.ridge(0.1),
]


def portfolio(n=700):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {name: pd.Categorical(rng.integers(size, size=n)) for name, size in (("f", 4), ("g", 3), ("h", 25))}
    )
    data = data.assign(
        a=rng.normal(size=n), b=rng.random(n), k=rng.integers(3, size=n), day=20240100 + rng.integers(28, size=n)
    )
    eta = 0.4 * data["a"] * (data["f"] == 1) + 0.5 * (data["g"] == 2) + data["h"].cat.codes % 3 / 4
    data = data.assign(
        y=eta + rng.normal(size=n),
        count=rng.poisson(np.exp(eta - 0.5)),
        time=np.ceil(rng.exponential(20 / np.exp(eta))),
    )
    return data.assign(kind=pd.qcut(data["y"], 3), w=rng.integers(3, size=n) * 0.7)


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_the_three_designs_agree(family, penalty, monkeypatch):
    data, fits = portfolio(), []
    for small, widest in ((np.inf, 0), (0, np.inf), (0, 0)):
        monkeypatch.setattr(choice, "_SMALL", small)
        monkeypatch.setattr(choice, "_MAX_CODED_COLUMNS", widest)
        fit = lqa.lqa(
            f"{RESPONSES[family]} ~ {RIGHT}", data, family=family, penalty=penalty, method="exact", weights="w"
        )
        fits.append((fit.deviance, fit.rank, *fit.fit_obj.coefficients.ravel()))
    assert_allclose(fits[1:], [fits[0]] * 2, rtol=1e-6, atol=1e-6)


def test_real_policies_stay_codes_and_give_the_sparse_path(monkeypatch):
    policies, made = real_table("belgian")[::8], []
    monkeypatch.setattr(PackedMatrix, "row_times", property(lambda matrix: made.append(matrix) or RowTimes(1, 3)))
    options = {"family": "poisson", "offset": np.log(policies["expo"]), "n_lambda": 8, "lambda_min_ratio": 0.1}
    formula = "nclaims ~ factor(ageph) + factor(bm) + coverage * fuel + factor(power)"
    coded = lqa.lqa_path(formula, policies, **options)
    x = lqa.lqa(formula, policies, family="poisson", penalty=lqa.lasso(99), method="exact").x
    assert made
    assert_allclose(
        coded.coefficients, lqa.lqa_path(sparse.csr_matrix(x), policies["nclaims"], **options).coefficients, atol=1e-5
    )


@pytest.mark.parametrize("shape", [(60, 8), (20, 50)])
@pytest.mark.parametrize("name", ["ridge", "penalreg"])
def test_one_decomposition_gives_the_closed_form(name, shape):
    rng = np.random.default_rng(0)
    x, y, w = rng.normal(size=shape), rng.normal(size=shape[0]), rng.uniform(0.5, 2, shape[0])
    options = {"weights": w, "penalty_factor": {"x2": 0}}
    path = lqa.lqa_path(x, y, penalty_family=name, n_lambda=4, **options)
    for strength, b, df in zip(path.lambdaseq, path.coefficients.to_numpy(), path.df, strict=True):
        closed = lqa.lqa(x, y, penalty=getattr(lqa, name)(strength), **options)
        assert_allclose([*b, df], [*closed.coefficients, closed.rank], rtol=1e-6, atol=1e-9)


def test_degrees_of_freedom_wait_until_they_are_read_and_outlast_the_callers_array(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 12)), rng.normal(size=30)
    with monkeypatch.context() as patch:
        patch.setattr("lqa._solver.freedom.degrees_of_freedom", None)
        path = lqa.lqa_path(x, y, penalty_family="enet", offset_values=[None, 0.5], n_lambda=3)
        cv = lqa.cv_lqa(
            y,
            x,
            penalty_family="enet",
            lambda_candidates=[[0.3], [0.5]],
            method="exact",
            loss_func="dev_loss",
            random_state=0,
        )
    expected = lqa.lqa(x, y, penalty=lqa.enet(path.lambdaseq[-1], 0.5), method="exact").rank
    eager = lqa.cv_lqa(
        y, x, penalty_family="enet", lambda_candidates=[[0.3], [0.5]], method="exact", random_state=0
    ).tr_array
    x[:] = rng.normal(size=x.shape)
    assert path.df[-1] == pytest.approx(expected)
    assert_allclose(cv.tr_array, eager)
