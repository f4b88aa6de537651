"""The size and the nesting of `to_sql`'s text, and the limits at which it is refused."""

import re

import numpy as np
import pandas as pd
import pytest
import sqlglot
from databases import DIALECTS, assert_sql_predicts

import lqa

pytestmark = pytest.mark.filterwarnings("ignore::lqa.DataWarning")

_rng = np.random.default_rng(0)
DATA = pd.DataFrame({name: _rng.uniform(1, 9, 60) for name in "abcy"})
ROWS = pd.concat([DATA, pd.DataFrame({"a": [5, -5, 0, np.nan, 2], "b": [0, 0, 0, 1, np.nan], "c": 2.0})])
CLAMPED_LOG = "log(pmin(pmax({}, 1.5), 30))"


def fitted(right, family="poisson"):
    return lqa.lqa(f"y > 5 ~ {right}", DATA, family=family, penalty=lqa.ridge(1))


def nested(form, depth, text="a/b"):
    for _ in range(depth):
        text = form.format(text)
    return f"I({text})"


def sequence(count, form="ifelse(a < {edge}, {value}, {rest})"):
    text = "b"
    for k in range(count, 0, -1):
        text = form.format(edge=1 + 8 * k / (count + 1), value=k, rest=text)
    return text


@pytest.mark.parametrize("dialect", ["postgres", "mysql", "tsql", "bigquery"])
@pytest.mark.parametrize("form", [CLAMPED_LOG, "pmin(pmax({}, b), c)", "sqrt({})", "({})/c", "ifelse(a < 3, b, {})"])
def test_ordinary_nesting_grows_as_the_formula_does(form, dialect):
    half, whole = (len(fitted(nested(form, depth)).to_sql(dialect)) for depth in (4, 8))
    assert whole < 2.1 * half


@pytest.mark.parametrize("form", ["round(1.1 * {}, 1)", "c/({})", "pmin({}/b, 3)", "({}) %% c", "tanh({})"])
def test_an_argument_that_is_used_many_times_is_named_where_a_dialect_can(form):
    assert_sql_predicts(fitted(nested(form, 2)), ROWS, [dialect for dialect in DIALECTS if dialect != "mysql"])
    half, whole = (len(fitted(nested(form, depth)).to_sql("postgres")) for depth in (3, 6))
    assert whole < 3 * half


def test_a_clamped_ratio_is_short_and_has_no_subquery():
    fit = fitted("log(pmin(pmax(a/b, 0.5), 3)) + log(pmin(pmax(c/b, 0.5), 3))")
    assert_sql_predicts(fit, ROWS)
    for dialect in ("sqlite", "postgres", "mysql", "bigquery"):
        text = fit.to_sql(dialect)
        assert len(text) < 30_000
        assert "SELECT" not in text


@pytest.mark.parametrize(
    "form",
    [
        "ifelse(a < {edge}, {value}, {rest})",
        "ifelse(a >= {edge}, {rest}, {value})",
        "ifelse(a < {edge} | c > 8.5, 'band {value}', {rest})",
    ],
)
def test_a_chain_of_ifelse_is_one_case(form):
    right = sequence(12, form)
    fit = fitted(right.replace(", b)", ", 'rest')") if "band" in form else right, "binomial")
    assert_sql_predicts(fit, ROWS)
    steps = [1 if word == "CASE" else -1 for word in re.findall(r"\b(?:CASE|END)\b", fit.to_sql("tsql"))]
    assert np.cumsum(steps).max() == 2


def test_a_long_sum_of_numbers_that_may_be_infinite_is_not_nested():
    assert_sql_predicts(fitted(f"pmin({' + '.join(['log(a)', 'c/b'] * 6)}, 30)"), ROWS)


def test_whatever_sqlite_is_given_fits_its_parser():
    assert_sql_predicts(fitted(nested("abs({})", 20, "a")), ROWS, ["sqlite"])
    with pytest.raises(ValueError, match=r"^I\(abs\(abs.* more deeply than sqlite's parser allows. Make it"):
        fitted("c + " + nested("abs({})", 21, "a")).to_sql("sqlite")


@pytest.mark.parametrize(
    ("term", "dialect", "cause"),
    [
        (nested("1 + ifelse(a < 3, b, {})", 11), "tsql", "nest CASE more than 10 deep"),
        (nested("round({}, 1)", 6), "mysql", "more than 1000000 parts"),
        (nested("log(9 + {})", 25), "mysql", "would compute more than 16000000 parts"),
        ("pmin(a, 1e+130)", "oracle", r"the number 1e\+130, and those for oracle end at 5e\+125"),
    ],
    ids=["nesting", "size", "work", "range"],
)
def test_a_term_past_a_limit_is_refused_by_name(term, dialect, cause):
    with pytest.raises(ValueError, match=rf"^{re.escape(term[:9])}.* cannot be written as SQL: .*{cause}.* a column"):
        fitted(f"c + {term}").to_sql(dialect)


def test_a_text_that_is_too_long_is_refused():
    rows = pd.DataFrame({name: [letter * 100_000 for letter in "xyxy"] for name in "gh"}).assign(y=[1, 2, 3, 5])
    fit = lqa.lqa("y ~ g + h", rows, penalty=lqa.ridge(1))
    with pytest.raises(ValueError, match=r"^g cannot be written as SQL: .* bytes, and athena takes 262144"):
        fit.to_sql("athena")
    with pytest.raises(ValueError, match=r"^The model cannot .* bytes, and bigquery takes 1048576. Use fewer terms"):
        fit.to_sql("bigquery")


def test_oracle_gets_short_lists_and_numbers_in_its_range():
    levels = [f"z{k}" for k in range(1100)]
    rows = pd.DataFrame({"g": [*levels, "other"], "a": np.arange(1101.0), "y": np.arange(1101) % 7})
    fit = lqa.lqa("y ~ I(g %in% levels) + pmin(1/a, 3)", rows, family="poisson", penalty=lqa.ridge(1))
    tree = sqlglot.parse_one(fit.to_sql("oracle"), dialect="oracle")
    assert {len(found.expressions) for found in tree.find_all(sqlglot.exp.In)} == {1000, 100}
    assert max(float(found.name) for found in tree.find_all(sqlglot.exp.Literal) if found.is_number) < 1e126
