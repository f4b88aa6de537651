"""New rows are read by what training learnt, and a missing value gives NaN."""

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries
from numpy.testing import assert_allclose
from scipy import sparse
from small_cases import COX, patients, rows, three_classes, with_gap

from lqa import Surv, cv_lqa, lasso, load, lqa, lqa_path, predict_lqa, ridge
from lqa.smurf import glmsmurf


# A row with a missing value gives NaN, also where its slope is 0, and in a batch of any size.
@pytest.mark.parametrize(
    "make",
    [
        lambda d: lqa("y ~ z + f", data=d, penalty=lasso(1e3), method="exact"),
        lambda d: glmsmurf("y ~ p(z) + x", "gaussian", d, lambda_=10),
    ],
    ids=["lqa", "smurf"],
)
def test_missing_value_predicts_nan_in_a_small_batch_too(make):
    fit, new = make(rows()), with_gap(rows(5000, 1))
    assert fit.coefficients["z"] == 0
    assert np.isnan(np.asarray(fit.predict(new))[0])
    assert np.isnan(np.asarray(fit.predict(new[:5]))[0])


# A comparison of an ordered factor predicts from a dict and from plain text.
@pytest.mark.parametrize("new", [{"f": "c"}, pd.DataFrame({"f": ["c"]})], ids=["dict", "text"])
def test_ordered_comparison_predicts_from_text(new):
    d = rows().assign(f=lambda d: pd.Categorical(d.f, list("abc"), ordered=True))
    fit = lqa('y ~ I(f > "a")', data=d, penalty=ridge(0))
    np.testing.assert_allclose(fit.predict(new), d.y[d.f > "a"].mean())


@pytest.mark.parametrize("response", ["category", "factor(code)"])
def test_classes_that_are_digits_as_text_are_predicted_as_text(response):
    x, code = three_classes(["1", "2", "10"])
    data = pd.DataFrame({"x": x[:, 0], "code": code, "category": pd.Categorical(code)})
    fit = lqa(f"{response} ~ x", data=data, family="multinomial", penalty=lasso(0.1))
    assert fit.predict(pd.DataFrame({"x": [-5, 5]}), type="class").tolist() == ["1", "10"]


@for_entries(WITH_MATRIX, "estimator")
@pytest.mark.parametrize("count", [1, 3, 5000])
def test_a_missing_value_under_a_slope_of_zero_gives_nan(entry, count):
    noise = np.resize([1.0, 1, -1, -1], 120)[:, None]
    predict = entry(noise, np.resize([1.0, 2], 120)).predict
    new = np.r_[np.nan, np.ones(count - 1)][:, None]
    assert np.flatnonzero(np.isnan(predict(new))).tolist() == [0]


def test_a_missing_value_gives_nan_in_terms_curves_and_sparse_rows():
    data = rows()
    fit = glmsmurf("Surv(time, status) ~ p(z) + x", "cox", data, lambda_=10)
    assert fit.predict(with_gap(data[:2]), type="terms").isna().to_numpy().tolist() == [[True, False], [False, False]]
    assert fit.predict_survival(with_gap(data[:2]), [3]).isna().to_numpy().tolist() == [[True], [False]]
    null = lqa(sparse.csc_array(data[["z"]]), data["y"], penalty=lasso(1e3), method="exact")
    assert np.isnan(null.predict(sparse.csr_array([[np.nan], [1.0]]))).tolist() == [True, False]


def test_a_status_of_one_and_two_is_kept_for_validation_and_prediction():
    data = patients().assign(event=lambda frame: frame["event"] + 1)
    censored = data.query("event == 1")
    cv = cv_lqa(COX, data, family="cox", lambda_candidates=[0.1], x_vali=censored, loss_func="dev_loss")
    assert cv.loss_mat[0] == 0
    fit = lqa(data[["a"]], Surv(data["time"], data["event"]), "cox", lasso(0.1))
    assert not predict_lqa(fit, censored, Surv(censored["time"], censored["event"])).new_y.any()
    assert predict_lqa(fit, censored, Surv(censored["time"], censored["event"] == 1)).new_y.all()


def test_two_classes_declared_as_numbers_keep_their_meaning():
    data = rows().assign(b=lambda d: d.b + 1)
    fit = lqa("factor(b) ~ x", data, family="binomial", penalty=ridge(1))
    assert not predict_lqa(fit, data[:3], [1, 1, 1]).new_y.any()


@pytest.mark.parametrize("labels", [["1", "2", "10"], [1, 2, 10]])
def test_classes_keep_their_type_in_every_model(labels, tmp_path):
    x, code = three_classes(labels)
    fit, new = lqa(x, pd.Categorical(code), "multinomial", lasso(0.1)), np.array([[-5.0], [5.0]])
    fit.save(tmp_path / "model.json")
    path = lqa_path(x, pd.Categorical(code), "multinomial", lambdaseq=[0.1])
    for model in (fit, load(tmp_path / "model.json"), path):
        assert np.ravel(model.predict(new, type="class")).tolist() == labels[::2]


@for_entries(WITH_FORMULA)
def test_an_order_and_a_number_are_not_guessed_again(entry):
    data = rows().assign(f=lambda d: pd.Categorical(d.f, list("cab"), ordered=True))
    predict = entry('y ~ I(f > "c") + as.numeric(age)', data).predict
    new = data.assign(f=pd.Categorical(data["f"], list("abc"), ordered=True), age=data["age"].astype("category"))
    assert_allclose(predict(new), predict(data))
