"""The caller's names and functions in a formula, and formulas that are too large."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from awkward import ML, in_new_process, labels
from numpy.testing import assert_allclose

import lqa as L
from lqa import lqa
from lqa._core.matrices import dense
from lqa._families.constructors import as_family
from lqa._formula.matrix import formula_dataset


def test_a_fit_keeps_a_copy_of_constants(d):
    w = np.array([1.0, 2.0])
    line = lambda x, w: w[0] * x + w[1]  # noqa: E731, F841
    fit = lqa("y ~ line(a, w)", d, penalty=ML)
    before = fit.predict(d)
    w *= 2
    assert_allclose(fit.predict(d), before)


def test_a_method_call_on_a_column_is_refused(d):
    b = d.b  # noqa: F841
    with pytest.raises(ValueError, match="cannot call methods of the column 'b'"):
        lqa("y ~ b.abs()", data=d, penalty=ML)


def test_a_users_function_gets_the_values_as_they_were(d):
    d["k"] = d.k.astype("category")
    low = lambda k: k.isin([1, 2])  # noqa: E731
    assert_allclose(
        lqa("y ~ low(k)", data=d, penalty=ML).coefficients.iloc[1], d.y[low(d.k)].mean() - d.y[~low(d.k)].mean()
    )


def test_escapes_in_names_and_strings(d):
    assert labels(r"y ~ `a\`b`", d.rename(columns={"a": "a`b"}))[1] == r"`a\`b`"
    assert lqa(r'y ~ I(f == "a\tb")', d.assign(f=np.where(d.k == 1, "a\tb", "c")), penalty=ML).x[:, 1].any()


def test_a_contrast_matrix_as_nested_lists(d):
    assert len(labels("y ~ C(f, [[1, 0], [0, 1], [-1, -1]])", d)) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            "lqa.lqa('y ~ ordered(f)', {'y': r.normal(size=46000), 'f': np.arange(46000) % 23000},"
            " penalty=lqa.ridge(1))",
            "the limit is 8 GB",
        ),
        (
            "lqa.lqa('y ~ ' + '*'.join(f'x{j}' for j in range(30)), frame, penalty=lqa.ridge(1))",
            "limit of 100000 terms",
        ),
        ("lqa.lqa('y ~ ' + '(' * 5000 + 'x0' + ')' * 5000, frame, penalty=lqa.ridge(1))", "nested beyond the limit"),
    ],
)
def test_huge_work_is_refused_under_a_cap(call, message):
    in_new_process(
        "import resource, numpy as np, pandas as pd, lqa\n"
        "resource.setrlimit(resource.RLIMIT_AS, (int(2.5e9),) * 2); resource.setrlimit(resource.RLIMIT_CPU, (20, 20))\n"
        "r = np.random.default_rng(0)\n"
        "frame = pd.DataFrame(r.normal(size=(30, 30))).add_prefix('x').assign(y=r.normal(size=30))\n"
        f"try: {call}\nexcept ValueError as error: assert {message!r} in str(error), error\n"
        "else: raise SystemExit('not refused')",
        OPENBLAS_NUM_THREADS="1",
    )


def test_a_users_function_gets_dates_text_and_long_integers(d):
    d = d.assign(day=pd.date_range("2023-12-01", periods=60), id=4000123412341234567 + d.k)
    year, size, last = (lambda day: day.dt.year), (lambda text: text.str.len()), (lambda id: id % 10)  # noqa: F841
    x = lqa("y ~ year(day) + size(f) + last(id)", d, penalty=L.ridge(1)).x
    assert_allclose(x[:, 1:], np.column_stack((d.day.dt.year, d.f.str.len(), d.id % 10)))


def test_a_function_written_for_floats_still_takes_integers(d):
    inverse = lambda k: k**-1  # noqa: E731, F841
    assert_allclose(lqa("y ~ inverse(k)", d, penalty=ML).x[:, 1], 1 / d.k)


def test_a_name_keeps_the_meaning_that_it_had_in_training(d):
    limit = 3  # noqa: F841
    fit = lqa("y ~ pmin(a, limit) + T", d.assign(T=d.b), penalty=ML)
    assert_allclose(fit.predict(d.assign(T=d.b, limit=0)), fit.fitted_values)
    with pytest.raises(ValueError, match="'T' was not found"):
        fit.predict(d)


def test_the_callers_function_comes_before_rs_unless_the_package_is_named(d):
    cut = lambda a, at: a > at  # noqa: E731, F841
    assert labels("y ~ base::cut(a, 2)", d)[1].endswith("]")
    assert list(lqa("y ~ cut(a, 2)", d, penalty=ML).coef.index)[1] == "cut(a, 2)TRUE"


def test_patsys_transforms_are_refused(d):
    from patsy.builtins import standardize  # noqa: F401

    with pytest.raises(ValueError, match="patsy"):
        lqa("y ~ standardize(a)", d, penalty=ML)


def test_matrices_and_frames_in_scope_are_indexed_from_one(d):
    X, df, chosen = d[["k", "a", "b"]].to_numpy(), d, ["a", "b"]  # noqa: F841
    expected = lqa("y ~ a + b", d, penalty=ML).coef.to_numpy()
    for formula in (
        "df$y ~ X[, -1]",
        'df[["y"]] ~ df[, chosen]',
        'df[, 5] ~ X[, 2] + df[["b"]]',
        "df$y ~ as.matrix(df[, 1:2])",
    ):
        assert_allclose(lqa(formula, penalty=ML).coef, expected)
    with pytest.raises(ValueError, match="from 1 to 3"):
        lqa("df$y ~ X[, 0]", penalty=ML)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rank(a)", "no function 'rank'.*Make the column first"),
        ("mean(a, TRUE)", "trim"),
        ("log(a, bases = 2)", "no further argument 'bases'"),
        ("poly(a, b, 2)", "degree = by name"),
        ("ifelse(a > 2, factor(f), 0)", "codes"),
        ("cut(k, c(1, 1, 2))", "not unique"),
        ("cut(a, seq(1, 1e12))", "limit"),
        ("poly(a, 1e9, raw = TRUE)", "limit"),
        ("a^" * 500 + "2", "limit"),
        ("a" + "[1]" * 5000, "limit"),
    ],
    ids=lambda text: text[:24],
)
def test_what_would_not_be_rs_result_is_an_error(d, term, message):
    with pytest.raises(ValueError, match=message):
        lqa(f"y ~ {term}", d, penalty=ML)


def test_chains_of_thousands_are_done(d):
    assert_allclose(lqa("y ~ I(" + " + ".join(["a"] * 3000) + ")", d, penalty=ML).x[:, 1], 3000 * d.a)
    assert labels("y ~ " + ":".join(["a", "b"] * 2000), d) == ["(Intercept)", "a:b"]


@pytest.mark.parametrize("right", ["(.)^2", "f * a"])
def test_a_dense_matrix_is_built_in_at_most_twice_its_size(rng, right):
    data = pd.DataFrame(rng.normal(size=(20_000, 12))).add_prefix("v").rename(columns={"v0": "y", "v1": "a"})
    data = data.assign(f=pd.Categorical(np.arange(20_000) % 40)) if "f" in right else data
    lqa("y ~ a:v2", data[:50], penalty=ML)  # imports formulaic
    tracemalloc.start()
    x = dense(formula_dataset(f"y ~ {right}", data, as_family("gaussian"))[0].x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 2 * x.nbytes
