"""New rows in every form are read by name, and put through the formula."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from awkward import ML
from numpy.testing import assert_allclose
from scipy import sparse

import lqa as L
from lqa import lqa
from lqa.smurf import glmsmurf


def test_a_row_without_exposure_and_weight_is_left_out(d):
    d = d.assign(n=d.k - 1, t=np.r_[0, d.a[1:]])
    zero, without = (
        lqa("n ~ b + offset(log(t))", data=rows, weights=1.0 * (rows.t > 0), family="poisson", penalty=L.ridge(1))
        for rows in (d, d[1:])
    )
    assert_allclose(zero.coefficients, without.coefficients)


def test_a_series_goes_through_the_formula(d):
    fit = lqa("y ~ log(b)", data=d, penalty=ML)
    assert_allclose(fit.predict(d.b[:3]), fit.fitted_values[:3])


def test_an_arrow_table_is_read_by_name(d):
    import pyarrow

    fit = lqa("y ~ log(a) + log(b)", data=d, penalty=ML)
    assert_allclose(fit.predict(pyarrow.table(d[["b", "a"]])), fit.fitted_values)


def test_a_record_may_hold_a_timestamp(d):
    fit = lqa("y ~ b", data=d, penalty=ML)
    assert_allclose(fit.predict(d.assign(day=pd.Timestamp("2024-01-01")).iloc[0].to_dict()), fit.fitted_values[:1])


ROWS = {
    "Series": lambda d: d.iloc[3],
    "named tuple": lambda d: next(d[3:].itertuples()),
    "records": lambda d: d[3:4].to_dict("records"),
    "structured row": lambda d: d.to_records()[3],
    "record with NA": lambda d: {**d.iloc[3], "note": pd.NA, "band": pd.Interval(0, 1)},
    "record batch": lambda d: pa.RecordBatch.from_pandas(d[3:4].iloc[:, ::-1]),
    "lazy frame": lambda d: pl.from_pandas(d[3:4].iloc[:, ::-1]).lazy(),
}


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_one_row(d, row):
    formula = "y ~ log(b) + a + f"
    for fit in (lqa(formula, d, penalty=ML), glmsmurf(formula, data=d, lambda_=0), lqa(d[["b", "a"]], d.y, penalty=ML)):
        assert_allclose(fit.predict(row(d)), fit.fitted_values[3:4])


def test_one_named_column(d):
    fit = lqa("y ~ log(b)", d, penalty=ML)
    for column in (pl.Series("b", d.b), d.b.rename(None), d.b.set_axis([f"row{k}" for k in d.index])):
        assert_allclose(fit.predict(column), fit.fitted_values)
    with pytest.raises(ValueError, match="'b' was not found"):
        fit.predict(d.a)


def test_a_row_of_a_sparse_array(d):
    x = sparse.csr_array(d[["a", "b"]].to_numpy())
    fit = lqa(x, d.y, penalty=L.lasso(0.1), method="exact")
    assert_allclose(fit.predict(next(iter(x))), fit.fitted_values[:1])


def test_the_fitted_intercept_is_no_first_entry(d):
    fit = lqa(d[["a", "b"]].to_numpy(), d.y, penalty=ML)
    with pytest.raises(ValueError, match="multiplied by the intercept"):
        L.predict_lqa(fit, [fit.coef.iloc[0], 1, 2])


def test_unseen_levels_on_request(d):
    new = pd.DataFrame({"f": ["new", "hi", "mid", None], "a": 2.0})
    fit = lqa("y ~ f * a", d, penalty=ML)
    smurf = glmsmurf('y ~ p(f, pen="gflasso", refcat="mid") + a', data=d, lambda_=0.001)
    for model, reference in ((fit, 1), (smurf, 2)):
        with pytest.raises(ValueError, match="not seen in training: 'new'"):
            model.predict(new)
        as_reference, as_nan = (model.predict(new, unseen=mode) for mode in ("reference", "nan"))
        assert as_reference[0] == as_reference[reference] and np.isnan(as_reference[3])
        assert_allclose(as_nan, [np.nan, *as_reference[1:]])


def test_excluded_rows_come_back_as_nan(d):
    d.loc[[2, 5], "a"] = np.nan
    fit, omitted = (lqa("y ~ a", d, penalty=ML, na_action=action) for action in ("na.exclude", "omit"))
    for values, short in (
        (L.fitted(fit), L.fitted(omitted)),
        (L.resid(fit), L.resid(omitted)),
        (fit.predict(), omitted.predict()),
    ):
        assert np.flatnonzero(np.isnan(values)).tolist() == [2, 5]
        assert_allclose(values[~np.isnan(values)], short)
