"""Rows in parts: the same sums and fits, whatever the threads, the kernel and the order of the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import lqa
from lqa._core.coded import CodedMatrix, Part
from lqa._core.parts import reduce_parts, row_parts
from lqa._data.tables import is_copied_on_write
from lqa._families.constructors import as_family
from lqa._families.glm_loss import GLMLoss, NullModel, local_sums
from lqa._families.observations import Observations
from lqa.smurf import glmsmurf

FACTORS = "factor(place) + factor(age) + fuel + offset(log(expo))"


def portfolio(n, seed=0):
    """Some of the 300 places are rare, or have no claims."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "place": (300 * rng.random(n) ** 3).astype(np.int16),
            "age": rng.integers(18, 80, n).astype(np.int8),
            "fuel": rng.choice(["diesel", "petrol"], n),
            "value": rng.lognormal(size=n),
            "expo": rng.uniform(0.01, 1, n),
            "w": rng.choice([0, 1, 2.5], n),
        }
    )
    rate = np.exp(rng.normal(-2, 0.5, 300))[data["place"]] * (1 + (data["age"] < 25))
    return data.assign(claims=rng.poisson(rate * data["expo"]), cost=rng.gamma(2, rate))


@given(st.integers(1, 10**6), st.integers(1000, 10**5))
def test_parts_cover_the_rows_once(n_rows, size):
    parts = row_parts(n_rows, size, size)
    assert [part.start for part in parts] + [n_rows] == [0] + [part.stop for part in parts]
    assert all(0 < part.stop - part.start <= size for part in parts)


def test_results_are_combined_in_order_and_an_error_comes_through():
    assert reduce_parts(lambda k: None if k % 7 == 0 else [k], range(200)) == [k for k in range(200) if k % 7]
    with pytest.raises(ZeroDivisionError, match="by zero"):
        reduce_parts(lambda k: 1 // (k - 150), range(200))


@given(
    widths=st.lists(st.integers(1, 40), min_size=1, max_size=3),
    top=st.sampled_from([3, 3.5, 5000]),
    has_weights=st.booleans(),
    size=st.sampled_from([0.3, 10]),
    seed=st.integers(0, 100),
)
def test_every_way_to_sum_poisson_rows_agrees_with_the_formula(widths, top, has_weights, size, seed):
    rng, n, family = np.random.default_rng(seed), 1101, as_family("poisson").mean_model()
    x = CodedMatrix(tuple(Part(width, rng.integers(-1, width, n).astype(np.int8)) for width in widths), n)
    y, weights, offset = top / 3 * rng.integers(4, size=n), rng.uniform(0.1, 2, n), rng.normal(size=n)
    rows = Observations(y, weights if has_weights else None, offset)
    local, loss = local_sums(family, x, np.zeros(x.shape[1]), rows), GLMLoss(family, rows, NullModel.of(family, rows))
    b = size * rng.normal(size=x.shape[1] + 1)
    columns = np.column_stack([x.toarray(), np.ones(n)])
    mu = np.exp(columns @ b + offset)
    value = rows.w @ (y * np.log(np.where(y > 0, y, 1) / mu) - y + mu)
    assert (local.rates is None) == (top == 5000)
    for summer, with_gram in ((local, False), (local._replace(rates=None), False), (local, True)):
        sums = summer.sums(loss.rules.loss, np.insert(b, -1, 0), with_gram)
        assert_allclose(sums.value, value, rtol=1e-12)
        assert_allclose(np.delete(sums.scores, -2), rows.w * (y - mu) @ columns, rtol=1e-10, atol=1e-9)
    assert_allclose(sums.products[:-1, :-1], ((columns.T * rows.w * mu) @ columns)[:-1, :-1], rtol=1e-11)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"claims ~ {FACTORS}", "poisson"),
        (f"cost ~ {FACTORS} + value * fuel", lqa.Gamma("log")),
        (f"cost ~ {FACTORS}", "gaussian"),
    ],
)
def test_the_number_of_threads_changes_no_digit(formula, family):
    data, paths = portfolio(450_000), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            paths.append(lqa.lqa_path(formula, data, family, weights="w", n_lambda=4, lambda_min_ratio=0.3))
    assert_array_equal(paths[0].coefficients, paths[1].coefficients)
    assert_array_equal(paths[0].deviance, paths[1].deviance)


@pytest.mark.parametrize(
    "options", [{}, {"penalty_family": lqa.enet, "offset_values": [None, 0.05]}, {"lower": -0.2, "upper": 0.5}]
)
def test_a_path_in_parts_is_that_with_the_rows_together(options, monkeypatch):
    data, options = portfolio(6000), {"weights": "w", "n_lambda": 30, "tol": 1e-11, "lambda_min_ratio": 0.01, **options}
    in_parts = lqa.lqa_path(f"claims ~ {FACTORS}", data, "poisson", **options)
    monkeypatch.setattr("lqa._methods.objectives.suits_parts", lambda x: False)
    together = lqa.lqa_path(f"claims ~ {FACTORS}", data, "poisson", **options)
    assert_allclose(in_parts.coefficients, together.coefficients, atol=1e-6)
    assert_allclose(in_parts.deviance, together.deviance, rtol=1e-10)


@pytest.mark.parametrize(("response", "family"), [("claims", "poisson"), ("cost", "gaussian")])
def test_a_tiny_smurf_fit_is_that_in_parts(response, family, monkeypatch):
    formula = f'{response} ~ p(age, pen="flasso", bins=6) + p(fuel) + p(value)'
    dense = glmsmurf(formula, family, portfolio(2000), lambda_=1e-3, pen_weights="glm.stand")
    monkeypatch.setattr("lqa._solver.designs.choice._TINY_GRAM", 0)
    in_parts = glmsmurf(formula, family, portfolio(2000), lambda_=1e-3, pen_weights="glm.stand")
    assert_allclose(dense.to_frame().iloc[:, 1:], in_parts.to_frame().iloc[:, 1:], atol=1e-8)


@pytest.mark.parametrize("levels", [(126, 3), (127, 2), (128, 2), (12, 12)])
def test_narrow_codes_do_not_overflow_in_an_interaction(levels, rng):
    cells = np.tile(np.arange(levels[0] * levels[1]), 8)
    a, b = np.divmod(cells, levels[1])
    data = pd.DataFrame({"a": a, "b": b, "y": rng.normal(size=len(cells))})
    fit = lqa.lqa("y ~ factor(a) * factor(b)", data, penalty=lqa.ridge(1e-12), method="exact")
    assert_allclose(fit.fitted_values, data.groupby(["a", "b"])["y"].transform("mean"), atol=1e-6)


def test_a_later_change_to_the_frame_alters_no_field():
    formula, data = 'claims ~ p(age, pen="flasso", bins=5) + p(fuel) + value + offset(log(expo))', portfolio(2000)
    fit, expected = (glmsmurf(formula, "poisson", frame, weights="w", lambda_=1e-3) for frame in (data, data.copy()))
    for column in ("age", "value", "expo", "w", "claims", "cost"):
        data.loc[:, column] = 1
    for name in ("fitted_values", "residuals_reest", "y", "prior_weights", "offset"):
        assert_array_equal(getattr(fit, name), getattr(expected, name))
    pd.testing.assert_frame_equal(fit.rating_table("cost"), expected.rating_table("cost"))


@pytest.mark.filterwarnings("ignore::lqa.LQAWarning")
def test_a_pilot_past_glmnets_budget_ignores_the_order_of_the_rows(monkeypatch):
    monkeypatch.setattr("lqa.smurf._pilot._GLMNET_SWEEPS", 200)
    data = portfolio(5000)
    # A claim on a small exposure makes the first step overshoot.
    data.loc[0, ["age", "claims", "expo"]] = 90, 1, 0.1
    formula = 'claims ~ p(factor(age), pen="flasso") + p(fuel) + offset(log(expo))'
    fits = [glmsmurf(formula, "poisson", frame, lambda_=1e-4, pen_weights="glm") for frame in (data, data[::-1])]
    assert_allclose(fits[0].pen_weights["factor(age)"], fits[1].pen_weights["factor(age)"], rtol=1e-7)
    assert_allclose(fits[0].coefficients, fits[1].coefficients, atol=1e-8)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("change", [lambda e: e[::-1].copy(), lambda e: 2 * e, lambda e: np.roll(e, 1)])
def test_a_change_to_the_array_behind_a_frame_never_alters_a_rating_table(change, is_large, monkeypatch):
    monkeypatch.setattr("lqa._data.kept._FEW_NUMBERS", 0 if is_large else 10**6)
    years = np.resize([1.0, 9.0], 8192)
    data = pd.DataFrame({"y": np.resize([1, 3], 8192), "k": np.resize(["a", "b"], 8192), "years": years}, copy=False)
    fit = glmsmurf('y ~ p(k, pen="flasso")', "poisson", data, lambda_=1e-4)
    years[:] = change(years)
    if is_large and is_copied_on_write():
        with pytest.raises(ValueError, match="has changed since the fit"):
            fit.rating_table("years")
    else:
        assert fit.rating_table("years")["exposure"].tolist() == [4096, 9 * 4096]
