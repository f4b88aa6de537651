"""`to_sql` with an infinity on the way, also in the dialects that have none."""

import re

import numpy as np
import pandas as pd
import pytest
import sqlglot
from databases import assert_sql_predicts, computed

import lqa
from lqa.smurf import glmsmurf

pytestmark = pytest.mark.filterwarnings("ignore::lqa.DataWarning")

_rng = np.random.default_rng(0)
DATA = pd.DataFrame({name: _rng.uniform(1, 9, 80) for name in "abcy"})
DATA.loc[:9, "a"] = np.nan
ROWS = pd.DataFrame(
    [(a, b, c) for a in (5, 0, -2, np.nan) for b in (2, 0, -4) for c in (3, 0, -1)], columns=list("abc")
).astype(float)


def assert_translation_gives(fit, expected, dialect="tsql"):
    """The text for a dialect that has no server here is run in DuckDB."""
    text = sqlglot.transpile(fit.to_sql(dialect), read=dialect, write="duckdb")[0]
    text = re.sub(r"AS (REAL|FLOAT)\b", "AS DOUBLE", text).replace("ATN2(", "ATAN2(")
    np.testing.assert_allclose(computed(text, ROWS, "duckdb"), expected, 1e-12, 1e-14, err_msg=dialect)


@pytest.mark.parametrize(
    "right",
    [
        *["log(a/b)", "sqrt(a/b)", "I(1/(a/b))", "I(log(b) * 0)", "exp(log(b))", "I(a/b - c/b)", "pmin(a/b, 3)"],
        *[
            "atan(log(a/b) / 1e3)",
            "pmin(a/-b, 3) + pmin(a/(b * c), 3)",
            "I(log(a/b) > 400) + I(a/b == c/b)",
            "is.na(log(b) - log(c))",
        ],
        *["pmin(log(a/b), 800, na.rm = TRUE)", "pmax(log(b), log(c), na.rm = TRUE)", "ifelse(a/b > 2, c, log(b))"],
        *["cut(log(a/b), c(-Inf, 0, 400, Inf))", "I((a/b) %in% c(Inf, 0))", "is.na(c %% (a/b))", "atan((a/b)^c)"],
        *["pmin(exp(a^5), 7) + pmin(10^(300 * a - 900), 7)", "plogis(a/b) + tanh(a/b)", "atan(1/abs(a * c))"],
    ],
)
def test_terms(right):
    fit = lqa.lqa(f"y ~ {right}", DATA, penalty=lqa.ridge(1))
    assert_translation_gives(fit, assert_sql_predicts(fit, ROWS, atol=1e-14))


@pytest.mark.skipif(
    "IS NULL" not in sqlglot.transpile("LEAST(a, b)", read="mysql", write="duckdb")[0],
    reason="this sqlglot translates a LEAST that keeps NULL into one that skips it",
)
def test_an_infinity_does_not_shrink_under_log_in_any_dialect():
    fit = lqa.lqa("y ~ log(a/b) + pmin(log(c), 800)", DATA, penalty=lqa.ridge(1))
    expected = assert_sql_predicts(fit, ROWS)
    for dialect in ("mysql", "oracle", "bigquery", "snowflake", "spark", "trino", "clickhouse"):
        assert_translation_gives(fit, expected, dialect)


@pytest.mark.parametrize("options", ["", 'pen="trend", ', 'pen="flasso", bins=4, '])
def test_an_infinity_is_not_taken_for_a_missing_value(options):
    fit = glmsmurf(f'y ~ p(log(a/b), {options}missing="level")', data=DATA, lambda_=1e-4)
    assert_translation_gives(fit, assert_sql_predicts(fit, ROWS))


@pytest.mark.parametrize(
    "family", [lqa.gaussian(), lqa.poisson(), *map(lqa.binomial, ("logit", "cloglog", "cauchit"))], ids=repr
)
def test_infinite_offsets(family):
    data = DATA.assign(y=1 * (DATA["y"] > 5))
    fit = lqa.lqa("y ~ offset(log(b)) + offset(-log(c))", data, family=family, penalty=lqa.ridge(1))
    with np.errstate(all="ignore"):
        assert_sql_predicts(fit, ROWS)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_huge_linear_predictor_raises_in_no_database(family):
    fit = lqa.lqa("y > 5 ~ offset(a)", DATA, family=family, penalty=lqa.ridge(1))
    with np.errstate(all="ignore"):
        assert_sql_predicts(fit, pd.DataFrame({"a": [-1e4, -800, 1, 800, 1e4]}))


FORMS = [
    *(f"{name}({{}})" for name in ("log", "log", "log1p", "sqrt", "exp", "abs", "atan", "round", "sign", "is.na")),
    *(f"({{}} {symbol} {{}})" for symbol in ("+", "-", "*", "/", "/", "/", "<=")),
    *["({})^2", "({})^-1", "pmin({}, {})", "pmax({}, {}, na.rm = TRUE)", "ifelse({} > 1, {}, {})"],
]


def random_expression(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c", "(a/b)", "log(b)", "2", "0"])
    return rng.choice(FORMS).format(*(random_expression(rng, depth - 1) for _ in range(3)))


@pytest.mark.parametrize("seed", range(10))
def test_random_expressions_have_predicts_infinities(seed):
    # The arc tangent keeps an infinity in sight, and the first row stays to be fitted.
    offset = f"offset(ifelse(y > 0, 0, atan({random_expression(np.random.default_rng(seed), 2)})))"
    fit = lqa.lqa(f"y ~ {offset}", DATA.tail(2), penalty=lqa.ridge(0))
    assert_sql_predicts(fit, ROWS.assign(y=1.0 * (ROWS.index == 0)), atol=1e-14)
