"""`to_sql` finds a level where `predict` does, whatever the column's type, collation or padding."""

import numpy as np
import pandas as pd
import pytest
import sqlglot
from databases import DIALECTS, assert_sql_predicts, computed, predicted

import lqa
from lqa.smurf import glmsmurf

pytestmark = pytest.mark.filterwarnings("ignore::lqa.DataWarning")

CODES = [
    "1",
    "2",
    "01",
    "1.0",
    "2.00",
    "01.0",
    "1.0e+00",
    "1.0E+00",
    " 1",
    "1 ",
    "+1",
    "1e0",
    "1.",
    "1x",
    "x",
    "7",
    None,
]


def among(*dialects):
    return [dialect for dialect in dialects if dialect in DIALECTS]


def tariff(levels, term='p(factor(g), pen="ridge")'):
    """Each level has a different mean, and an unseen one gets yet another."""
    data = pd.DataFrame({"g": pd.Series(levels).repeat(10), "y": np.repeat(2.0 ** np.arange(len(levels)), 10)})
    return glmsmurf(f"y ~ {term}", "poisson", data, lambda_=1e-3)


def column(values):
    return pd.DataFrame({"g": values})


def assert_gives(fit, rows, dialect, expected, **types):
    np.testing.assert_allclose(computed(fit.to_sql(dialect), rows, dialect, **types), expected, 1e-12, err_msg=dialect)


@pytest.mark.parametrize("levels", [["1", "2", "3"], [1, 2, 3], [0, 1, 2], [1, 1.5, 2]], ids=str)
@pytest.mark.parametrize("term", ['p(factor(g), pen="ridge")', 'p(factor(g), missing="level")'])
def test_codes_are_read_as_predict_reads_them(levels, term):
    assert_sql_predicts(tariff(levels, term), column([*CODES, "1.5", "1.50", "+1.5", ".5"]))


@pytest.mark.parametrize("term", ["I(g == 1)", "I(g != '1')", "I(g %in% 1:2)", "factor(g, levels = c(1, 2))"])
def test_the_functions_of_a_formula_take_no_other_spelling_of_a_code(term):
    assert_sql_predicts(tariff(["1", "2", "3"], term), column(CODES))


def test_codes_among_words():
    """`predict` takes the last two for the level 1, which SQL cannot follow."""
    fit, rows = tariff(["1", "inf", "x"]), column(["1", "1.0", "01", "+1", "inf", "x", "2.5", "1.00", "01.0"])
    for dialect in DIALECTS:
        assert_gives(fit, rows, dialect, [*predicted(fit, rows[:-2]), np.nan, np.nan])


def test_an_infinity_may_be_a_level():
    assert_sql_predicts(tariff([1.0, 2.5, np.inf]), column([1.0, 2.5, np.inf, -np.inf, 7.0]))


def test_codes_with_leading_zeros_and_long_codes():
    assert_sql_predicts(tariff(["01", "1", "001"]), column(["01", "1", "001", "0001", "1.0", "+1"]))
    long = [str(2**60 + k) for k in range(3)]
    assert_sql_predicts(tariff(long[:2]), column([*long, "0" + long[0]]))
    assert_sql_predicts(tariff(long[:2]), column(list(map(int, long))))


@pytest.mark.parametrize("dialect", ["tsql", "spark", "snowflake", "bigquery"])
def test_codes_are_set_aside_in_dialects_that_cannot_ask_for_a_type(dialect):
    fit, rows = tariff([1, 2, 3]), column(["1", "2", "01", " 1", "+1", "1e0", "7"])
    text = sqlglot.transpile(fit.to_sql(dialect), read=dialect, write="sqlite")[0].replace("GREATEST(", "MAX(")
    found = computed(text.replace("N'", "'") if dialect == "tsql" else text, rows, "sqlite")
    np.testing.assert_allclose(found, predicted(fit, rows), 1e-12)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("term", ['p(g, pen="ridge")', "I(g == 'Jura') + I(g %in% c('B', 'ß'))"])
def test_case_accents_and_spaces_count_under_any_collation(dialect, term):
    levels = ["Jura", "Jurà", "B", "B ", "b", "ß"]
    fit, rows = tariff(levels, term), column([*levels, "jura", "JURA", "Jüra", "ss", "s", " B", None])
    lenient = {"sqlite": "TEXT COLLATE NOCASE", "duckdb": "TEXT COLLATE NOCASE.NOACCENT", "postgres": "varchar(9)"}
    assert_gives(fit, rows, dialect, predicted(fit, rows), g=lenient.get(dialect, "varchar(9) CHARACTER SET latin1"))


def test_two_columns_are_equal_only_if_spelt_alike():
    rows = pd.DataFrame({"g": ["a", "a", "a", "e", None], "h": ["a", "A", "a ", "é", "a"], "y": [1, 2, 3, 4, 5]})
    assert_sql_predicts(lqa.lqa("y ~ I(g == h)", rows, penalty=lqa.ridge(1)), rows)


def test_sql_server_compares_bytes():
    text = " ".join(tariff(["Jura", "Jurà "]).to_sql("tsql").split())
    assert "CAST(CAST([g] AS NVARCHAR(2000)) AS VARBINARY(4000)) = CAST(N'Jurà ' AS VARBINARY(4000))" in text


def test_padded_levels_are_found_in_padded_text():
    assert_sql_predicts(tariff(["east    ", "north   "]), column(["east    ", "north   ", "west    ", "West", None]))


@pytest.mark.skipif("postgres" not in DIALECTS, reason="it needs PostgreSQL")
def test_a_char_column_in_postgres():
    """The text is fetched with its padding."""
    padded = column(["east    ", "north   ", "west    ", None])
    fit = tariff(["east    ", "north   "])
    assert_gives(fit, padded, "postgres", predicted(fit, padded), g="char(8)")
    for levels in (["east", "north"], ["east ", "north"], [1, 2]):
        fit = tariff(levels, 'p(factor(g), pen="ridge", missing="level")')
        expected = [np.nan, np.nan, *predicted(fit, padded[2:])]
        assert_gives(fit, column([*map(str, levels), "west", None]), "postgres", expected, g="char(8)")


@pytest.mark.skipif("mysql" not in DIALECTS, reason="it needs MariaDB")
def test_a_char_column_in_mariadb():
    """The text is fetched without its padding."""
    fit, rows = tariff(["east", "north"]), column(["east", "north", "west"])
    assert_gives(fit, rows, "mysql", predicted(fit, rows), g="char(8)")
    fit = tariff(["east    ", "north   "])
    assert_gives(fit, rows, "mysql", [np.nan, np.nan, *predicted(fit, rows[2:])], g="char(8)")


@pytest.mark.parametrize(("levels", "texts"), [([False, True], ["false", "true"]), (["no", "yes"], ["true", "false"])])
def test_text_that_is_spelt_like_a_boolean_gives_null(levels, texts):
    fit = tariff(levels)
    for dialect in DIALECTS:
        assert_gives(fit, column(texts), dialect, [np.nan, np.nan])
    for dialect in among("duckdb", "postgres"):
        assert_gives(fit, column([False, True]), dialect, predicted(fit, column(levels)))


@pytest.mark.parametrize("dialect", among("sqlite", "mysql"))
@pytest.mark.parametrize("term", ["g", "I(2 * g)", "cut(g, c(-9, 0, 2, 99))"])
def test_text_that_is_no_number_is_not_cast_to_one(dialect, term):
    numbers, texts = column([1.5, -2, 0.5, 30]), ["1.5", "-2", ".5", "3e1", "True", "", "1,5", "2 kg", None]
    fit = lqa.lqa(f"y ~ {term}", numbers.assign(y=[1, 2, 4, 8]), penalty=lqa.ridge(1))
    assert_gives(fit, column(texts), dialect, [*predicted(fit, numbers), *[np.nan] * 5])


@pytest.mark.parametrize("dialect", among("sqlite", "mysql"))
def test_a_number_may_stand_between_blanks(dialect):
    fit = lqa.lqa("y ~ g", pd.DataFrame({"g": [1, 2, 4], "y": [1, 2, 3]}), penalty=lqa.ridge(1))
    assert_gives(fit, column([" 25 ", "25\r", "\t25"]), dialect, predicted(fit, column([25] * 3)))


@pytest.mark.parametrize(
    "branches", ["TRUE, FALSE", "b, FALSE", "g > 2, 7", "TRUE, 'no'", "ifelse(b, TRUE, NA), FALSE"]
)
def test_booleans_in_the_branches_of_ifelse(branches):
    data = pd.DataFrame({"g": [-1, -2, 1, 3] * 3, "b": [False, True, True] * 4, "y": np.arange(12.0) ** 2})
    assert_sql_predicts(
        glmsmurf(f'y ~ p(factor(ifelse(g > 0, {branches})), pen="ridge")', data=data, lambda_=1e-3), data
    )


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_boolean_column_among_words_gives_null(dialect):
    assert_gives(tariff(["FALSE", "TRUE", "u"]), column([False, True]), dialect, [np.nan, np.nan])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_time_of_day_without_seconds_gives_null(dialect):
    assert_gives(tariff(STAMPS[:2].time), column(["12:30"]), dialect, [np.nan])


def test_a_factor_of_booleans_is_numbered_from_1():
    data = pd.DataFrame({"g": [False, True] * 3, "x": np.arange(6.0), "y": [1, 2, 4, 8, 3, 9]})
    assert_sql_predicts(lqa.lqa("y ~ as.numeric(factor(g)):x", data, penalty=lqa.ridge(1)), data)


def test_the_levels_0_and_1_may_be_held_as_booleans():
    assert_sql_predicts(tariff([0, 1]), column([False, True]))


STAMPS = pd.to_datetime(
    ["2020-01-01", "2020-07-01 12:30", "2020-07-01 12:30:00.25", "2020-07-01 12:30:00.000001", "2021-01-01", None],
    format="mixed",
)
DURATIONS = pd.to_timedelta(["30D", "36h", "-90min", "1.5s", "-36h0.5s", "31D", None])


@pytest.mark.parametrize("times", [STAMPS, STAMPS.normalize()[[0, 1, 4, 5]]], ids=["fractions", "days"])
def test_times_without_a_zone(times):
    assert_sql_predicts(tariff(times[:-2]), column(times))


@pytest.mark.parametrize(("zone", "digits"), [(None, "auto"), (None, "microseconds"), ("Europe/Paris", "auto")])
def test_sqlite_may_hold_times_in_iso_8601(zone, digits):
    times = STAMPS[:-1].tz_localize(zone)
    fit, texts = tariff(times[:-1]), [time.isoformat(timespec=digits) for time in times]
    assert_gives(fit, column(texts), "sqlite", predicted(fit, column(times)))


@pytest.mark.parametrize(
    ("zone", "texts"),
    [
        (None, ["2020-07-01T12:30", "2020-07-01 12:30", "2020-07-01T12:30:00Z", "2020-07-01 12:30:00+00:00"]),
        ("Europe/Paris", ["2020-07-01 10:30:00+00:00", "2020-07-01T10:30:00+00:00", "2020-07-01T10:30:00Z"]),
        ("UTC", ["2020-07-01 12:30+00:00", "2020-07-01T12:30:00.000+00:00"]),
    ],
)
@pytest.mark.parametrize("dialect", DIALECTS)
def test_another_text_of_a_known_time_gives_null(dialect, zone, texts):
    assert_gives(tariff(STAMPS[:2].tz_localize(zone)), column(texts), dialect, [np.nan] * len(texts))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_days_in_a_column_of_dates(dialect):
    days = column(STAMPS[[0, 1, 4]].date)
    fit = tariff(days["g"][:2])
    assert_gives(fit, days.astype(str), dialect, predicted(fit, days), g="DATE")


@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "America/St_Johns"])
def test_times_with_a_zone_are_found_in_any_sessions_zone(zone):
    rows = column(STAMPS.tz_localize(zone))
    fit = tariff(rows["g"][:-2])
    for dialect in among("sqlite", "duckdb", "postgres"):
        assert_gives(fit, rows, dialect, predicted(fit, rows), g="TIMESTAMPTZ")
    for dialect in DIALECTS:
        assert_gives(fit, rows[:-1].map(str), dialect, predicted(fit, rows[:-1]))


@pytest.mark.parametrize("dialect", among("duckdb", "postgres"))
def test_durations(dialect):
    fit, rows = tariff(DURATIONS[:-2]), column(DURATIONS)
    assert_gives(fit, rows, dialect, predicted(fit, rows), g="INTERVAL")


def test_a_time_of_another_type_than_the_levels_gives_null():
    local, zoned, nothing = STAMPS[:2], STAMPS[:2].tz_localize("UTC"), [np.nan, np.nan]
    for dialect in DIALECTS:
        assert_gives(tariff(zoned), column(local), dialect, nothing)
    for dialect in among("duckdb", "postgres"):
        assert_gives(tariff(local), column(zoned), dialect, nothing, g="TIMESTAMPTZ")
    assert_gives(tariff(zoned), column(["2020-01-01T00:00:00Z", "2020-01-01 00:00:00"]), "sqlite", nothing)
    for dialect in DIALECTS:
        assert_gives(tariff(DURATIONS[:2]), column(DURATIONS[:2].asi8), dialect, nothing)


@pytest.mark.parametrize("dialect", [dialect for dialect in DIALECTS if dialect in ("sqlite", "mysql")])
@pytest.mark.parametrize("term", ["I(flag == TRUE)", "I(flag > 0)", "ifelse(flag, 2, 0)", "as.numeric(flag)"])
def test_booleans_as_text_give_null_where_a_cast_would_give_0(term, dialect):
    data = pd.DataFrame({"flag": [False, True] * 5, "y": [1.0, 5] * 5})
    fit = glmsmurf(f'y ~ p({term}, missing="level")', data=data, lambda_=1e-3)
    assert_sql_predicts(fit, data[:2], [dialect])
    assert np.isnan(computed(fit.to_sql(dialect), data[:2].astype(str), dialect)).all()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_interval_that_predict_would_recognize_gives_null(dialect):
    data = pd.DataFrame({"g": ["(1, 2]", "(2, 3]"] * 5, "y": [1.0, 5] * 5})
    fit = glmsmurf('y ~ p(factor(g), pen="ridge")', data=data, lambda_=1e-3)
    found = computed(fit.to_sql(dialect), pd.DataFrame({"g": ["(1, 2]", "(1.0, 2.0]"]}), dialect)
    np.testing.assert_allclose(found, [fit.fitted_values[0], np.nan])


@pytest.mark.skipif("mysql" not in DIALECTS, reason="LQA_MARIADB is not set")
@pytest.mark.parametrize(
    ("term", "values", "kind"),
    [
        ("factor(g)", ["0", "1", "2"], "enum('0', '1', '2')"),
        ("factor(g)", ["2.5", "0.5"], "enum('2.5', '0.5')"),
        ("I(g == '1')", ["0", "1"], "enum('0', '1')"),
        ("as.numeric(g)", ["250", "500"], "enum('250', '500')"),
        ("g", [False, True], "bit(1)"),
        ("factor(g)", [0, 1], "bit(1)"),
    ],
)
def test_mysqls_enums_and_bits_are_read_by_their_value(term, values, kind):
    data = pd.DataFrame({"g": values * 5, "y": np.arange(5 * len(values)) % len(values)})
    fit = glmsmurf(f'y ~ p({term}, pen="ridge")', data=data, lambda_=1e-3)
    np.testing.assert_allclose(computed(fit.to_sql("mysql"), data, "mysql", g=kind), fit.fitted_values)


def test_the_text_true_and_false_has_the_levels_of_booleans():
    data = pd.DataFrame({"g": [False, True] * 5, "y": [1.0, 5] * 5})
    fit = glmsmurf('y ~ p(g, pen="ridge")', data=data, lambda_=1e-3)
    np.testing.assert_allclose(assert_sql_predicts(fit, data.astype({"g": str})), fit.fitted_values)
