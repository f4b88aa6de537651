"""Every recorded case of the R package lqa, at its own tolerance."""

import numpy as np
import pytest
from reference import assert_agrees, assert_case, family_of, for_cases, penalty_of, table, xy

import lqa

# Convergence is asserted through the recorded flag. R's fits without an intercept are on uncentred columns.
pytestmark = pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning", "ignore:Without an intercept")


def field_reader(fit):
    def read(field):
        if field.endswith("_head"):
            return fit.fit_obj[field.removesuffix("_head")][:25]
        return fit.coefficients.index if field == "names" else getattr(fit, field)

    return read


@for_cases("penalty_matrices")
def test_penalty_matrix(case):
    x = table(case["data"])[case["x"]].to_numpy()
    if case["intercept"]:
        x = np.column_stack((np.ones(len(x)), x))
    matrix = lqa.get_Amat(case["initial_beta"], penalty_of(case), case["intercept"], x=x)
    assert_agrees(matrix, case["expect"]["Amat"], case["tol"])


@for_cases("fits", "boosting")
def test_fit(case):
    control = lqa.lqa_control(**case["control"] or {})
    fit = lqa.lqa_default(*xy(case), family_of(case), penalty_of(case), control=control, **case["args"] or {})
    assert_case(case, field_reader(fit))


@for_cases("formulas")
def test_formula(case):
    fit = lqa.lqa_formula(case["formula"], table(case["data"]), family=family_of(case), penalty=penalty_of(case))
    assert_case(case, field_reader(fit))


@for_cases("predictions")
def test_prediction(case):
    (x, y), new = xy(case), case["new_rows"]
    fit = lqa.lqa(np.delete(x, new, 0), np.delete(y, new), family_of(case), penalty_of(case))
    prediction = lqa.predict_lqa(fit, np.column_stack((np.ones(len(new)), x[new])), y[new])
    assert_case(case, lambda f: getattr(lqa, f)(prediction) if f.endswith("_loss") else getattr(prediction, f))


@pytest.mark.filterwarnings("ignore:.*no effect, since gcv_loss scores the training rows")
@for_cases("cross_validation", "garrote")
def test_cross_validation(case):
    (x, y), held_out = xy(case), case["validation_rows"]
    options = {"family": family_of(case), "loss_func": case["loss_func"], **(case["args"] or {})}
    if held_out is None:
        options.update(cv_folds=case["cv_folds"], n_fold=len(case["cv_folds"]))
    else:
        options.update(x_vali=x[held_out], y_vali=y[held_out])
        x, y = np.delete(x, held_out, 0), np.delete(y, held_out)
    if case["call"] == "cv_nng":
        cv = lqa.cv_nng(y, x, lambda_nng=case["candidates"], penalty=penalty_of(case), corrected=False, **options)
    else:
        cv = lqa.cv_lqa(y, x, lambda_candidates=case["candidates"], penalty_family=case["penalty_family"], **options)
    assert_case(case, lambda field: np.ravel(getattr(cv, field.removesuffix("_fortran_order")), order="F"))


@for_cases("paths")
def test_path(case):
    path = lqa.plot_lqa(*xy(case), family_of(case), case["penalty_family"], really_plot=False, **case["args"])
    assert_case(case, lambda field: getattr(path, field))


@for_cases("random_streams")
def test_random_stream(case):
    stream = lqa.RRandom(case["seed"], case["sample_kind"])
    assert_agrees(stream.runif(5), case["runif_5"], 1e-14)  # recorded to 15 digits
    assert_agrees(stream.rnorm(5), case["rnorm_5"], 1e-14)
    assert stream.rbernoulli(np.arange(11) / 10).tolist() == case["bernoulli_at_tenths"]
    assert stream.sample(12).tolist() == case["permutation_12"]
    assert stream.sample(100_000, 3).tolist() == case["three_of_100000"]
