"""`to_sql` in real databases, against `predict`."""

import sys

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlglot
from databases import DIALECTS, assert_sql_predicts, computed
from policies import TARIFF, policies
from reference import real_table

import lqa
from lqa import ridge
from lqa.smurf import glmsmurf

pytestmark = pytest.mark.filterwarnings("ignore::lqa.DataWarning")

DATA = policies(1500).assign(
    old=lambda data: data["age"] > 50,
    code=lambda data: data["power"].astype(str),
    share=lambda data: data["broker"] / 3,
    day=lambda data: pd.Timestamp("2020-01-30") + pd.to_timedelta(data["broker"], "D"),
    grade=lambda data: pd.Categorical.from_codes(data["broker"], list("dbca"), ordered=True),
)


def untidy(rows):
    """Some of the rows have a missing value, an unseen level, an infinity or no exposure."""
    rows = rows.head(120).astype({"fuel": object, "grade": object, "power": float}).reset_index(drop=True)
    changes = [(name, np.nan) for name in ("age", "region", "power", "value", "expo", "code", "share", "grade")]
    changes += [("region", "moon"), ("fuel", "gas"), ("power", 7), ("code", "7"), ("share", 0.5), ("grade", "z")]
    changes += [("age", np.inf), ("age", -np.inf), ("age", 5), ("age", 200), ("expo", 0), ("expo", -1)]
    for row, (name, value) in enumerate(changes):
        rows.loc[row, name] = value
    rows.loc[30, ["age", "region"]] = np.nan, "moon"
    return rows


NEW = untidy(DATA)


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "age + region + fuel + offset(log(expo))",
        "0 + region * age + fuel:region:expo",
        "factor(power) * old + factor(code) + factor(share) + factor(day)",
        "grade + grade:age + C(region, contr.sum) + relevel(factor(power), ref = '9')",
        "C(cut(age, 8), contr.helmert) * expo + C(cut(value, 6), contr.sum) * expo",
        "factor(power, levels = c(4, 5, 9)) + C(region, levels = c('east', 'west'))",
        "factor(broker, labels = c('a', 'b', 'b', 'c')) + factor(power, labels = 'p') + as.numeric(grade)",
        "cut(age, c(20, 30, 50, 79)) + cut(expo, 3, right = FALSE, include.lowest = TRUE) + cut(age, 4, FALSE)",
        "cut(age, c(18, 30, Inf), include.lowest = TRUE):fuel + cut(power, c(4, 9, 11), c('a', 'b'), right = FALSE)",
        "factor(pmin(power, 9)) + factor(round(expo, 1)) + factor(age %/% 20) + as.integer(code)",
        "factor(broker * 0.1 * 10)",
        "I(region == 'east') + I(region %in% c('west', 'isle')) + I(power %in% 4:9) + is.na(age) + is.na(region)",
        "I(age > 30 & fuel != 'diesel') + I(!(age < 40) | old) + xor(old, power == 4) + I(region == fuel)",
        "ifelse(age > 40, region, 'young') + ifelse(is.na(age), 0, age) + ifelse(power > 5, 'high', power)",
        "scale(age) + center(value) + I(age - mean(age, na.rm = TRUE)):old + I(expo / max(expo) * pi)",
        "np.sqrt(age) + np.maximum(age, 30) + offset(np.log(expo))",
    ],
)
def test_formulas(right, tmp_path):
    fit = lqa.lqa(f"claims ~ {right}", DATA, family="poisson", penalty=ridge(1))
    for unseen in ("error", "reference", "nan"):
        assert_sql_predicts(fit, NEW, unseen=unseen)
    fit.save(tmp_path / "model.json")
    functions = {"np.sqrt": np.sqrt, "np.maximum": np.maximum, "np.log": np.log}
    assert lqa.load(tmp_path / "model.json", functions).to_sql("duckdb") == fit.to_sql("duckdb")


SMOOTH = (
    'p(age, pen="trend"{0}) + p(region, pen="ridge"{0}) + p(expo, pen="trend", bins=4) + p(value{0}) + p(fuel{0})'
    ' + p(factor(power), pen="ridge") + p(age, region, pen="table") + p(age, expo, pen="table", bins=3)'
    ' + p(region, factor(power), pen="table")'
)
GRID = 'p(age, pen="flasso", bins=4{0}) + p(grade, pen="flasso"{0}) + p(age, grade, pen="2dflasso") + p(share{0})'


@pytest.mark.parametrize("missing", ["", ', missing="level"'])
@pytest.mark.parametrize("right", [SMOOTH, GRID, "p(age{0}) + p(log(expo), pen='trend'{0})", TARIFF.partition("~")[2]])
def test_smurf_terms(right, missing, tmp_path):
    fit = glmsmurf("claims ~ " + right.format(missing), "poisson", DATA, lambda_=2e-4)
    for unseen in ("error", "reference", "nan"):
        assert_sql_predicts(fit, NEW, unseen=unseen)
    fit.save(tmp_path / "model.json")
    assert_sql_predicts(lqa.load(tmp_path / "model.json"), NEW, reest=True, type="link", atol=1e-12)


ARITHMETIC = [
    *(f"{name}(x)" for name in ["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor"]),
    *(f"{name}(x)" for name in ["ceiling", "trunc", "round", "sin", "cos", "tan", "asin", "acos", "atan", "sinh"]),
    *(f"{name}(x)" for name in ["cosh", "tanh", "asinh", "acosh", "atanh", "plogis", "qlogis", "signif"]),
    *["log(x, 3)", "floor(log10(x))", "floor(log(x, base = 2))", "round(x, 1)", "round(x, -1)", "signif(x, 1)"],
    *["x^2", "x^0.5", "x^-1", "x^z", "2^z", "x^0", "x/z", "1/x", "-x - -z", "-(x - z)^3", "x - (z - 1)", "x/(z/3)/2"],
    *["x %% 0.1", "x %/% 0.1", "x %% -3", "x %% z", "x %/% z", "pmin(x, z, 2)", "pmax(x, z, na.rm = TRUE)"],
    *["pmax(log(x), -3)", "exp(-1/abs(x))", "(x > z) + (x == z) / 2", "ifelse(x > 0, log(x), z)", "1/2 * x"],
    *["plogis(x, 1, 2, FALSE, TRUE)", "qlogis(x, log.p = TRUE)", "is.na(x/z)", "sign(1/x - 1/z)"],
]


@pytest.mark.parametrize("expression", ARITHMETIC)
def test_arithmetic_on_the_edges_of_its_domain(expression):
    values = [0, 1, -1, 0.5, -0.5, 1.5, 2.5, -2.5, 0.25, 0.35, 0.15, 0.3, 1e-9, -1e-5, 3e-4, 8, 25, 1000, -1000, np.nan]
    rows = pd.DataFrame([(x, z) for x in values for z in (0, 2, -3, 0.1, np.nan)], columns=["x", "z"])
    rows = rows if "z" in expression else rows[rows["z"] == 2]
    training = pd.DataFrame({"x": [-0.4, 0.3, 0.6, 1.7, 2.2, -2], "z": [1, 2, 3, 1, 2, 3], "y": 0.01})
    fit = lqa.lqa(f"y ~ offset(as.numeric({expression}))", training, penalty=ridge(0))
    with np.errstate(all="ignore"):
        assert_sql_predicts(fit, rows, atol=1e-15)


def random_expression(rng, depth):
    if not depth:
        return rng.choice(["x", "z", "x", "z", "2", "-0.5", "0"])
    forms = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "({} - {})",
        "-({})",
        "({})^2",
        "abs({})",
        "sqrt({})",
        "log({})",
    ]
    forms += [
        "pmin({}, {})",
        "pmax({}, {}, na.rm = TRUE)",
        "ifelse({} > 1, {}, 3)",
        "(!({} < 0 | {} >= 2))",
        "is.na({})",
    ]
    return rng.choice(forms).format(*(random_expression(rng, depth - 1) for _ in range(2)))


@pytest.mark.parametrize("seed", range(30))
def test_random_expressions_keep_their_precedence_and_their_missing_values(seed):
    rng, values = np.random.default_rng(seed), [0, 1, -1.25, 0.375, 3, np.nan]
    rows = pd.DataFrame([(x, z) for x in values for z in values], columns=["x", "z"])
    # The arc tangent keeps an infinity's sign in sight, and the first row stays to be fitted.
    offset = f"offset(ifelse(y > 0, 0, atan({random_expression(rng, 3)})))"
    fit = lqa.lqa(f"y ~ {offset}", {"x": [1, 2], "z": [1, 3], "y": [1, 2]}, penalty=ridge(0))
    assert_sql_predicts(fit, rows.assign(y=1.0 * (rows.index == 0)), atol=1e-14)


@pytest.mark.parametrize("stored", [np.float64, np.float32])
@pytest.mark.parametrize("trained", [np.float64, np.float32])
@pytest.mark.parametrize(
    "term",
    [
        'p(x, pen="flasso", bins=7)',
        'p(x, pen="flasso", bins=c(0.1, 0.3, 0.5, 0.7))',
        "cut(x, c(0.1, 0.3, 0.5, 0.7), right = FALSE, include.lowest = TRUE)",
        "cut(x, quantile(x), include.lowest = TRUE)",
        'p(x, pen="trend", bins=5)',
        "factor(round(x, 1))",
    ],
)
def test_values_on_and_beside_the_edges(term, trained, stored):
    rng = np.random.default_rng(0)
    x = (rng.integers(1, 40, 600) / 40 + 0.01 / 3 * rng.integers(2, size=600)).astype(trained)
    fit = glmsmurf(f"y ~ {term}", data={"x": x, "y": 3 + np.sin(9 * x) + rng.normal(size=600) / 9}, lambda_=1e-5)
    marks = np.unique(np.concatenate([x, x.astype(np.float32), np.arange(1, 40) / 40])).astype(stored)
    rows = np.concatenate([marks, np.nextafter(marks, stored(2)), np.nextafter(marks, stored(-2)), marks * (1 + 2e-8)])
    assert_sql_predicts(fit, pd.DataFrame({"x": rows.astype(stored)}))


@pytest.mark.parametrize("number", ["log2(x)", "log1p(x / 1e4)", "expm1(x / 9)", "exp(x / 9)", "tanh(x / 99)", "x^1.7"])
def test_rows_on_the_edges_of_a_transformed_number(number):
    rows = pd.DataFrame({"x": np.arange(600) % 60 + 1.0, "y": 9 + np.sin(np.arange(600) % 60)})
    above = f"I({number} > quantile({number}, 0.41)) + I(quantile({number}, 0.21) <= {number})"
    for right in (
        f"cut({number}, unique(quantile({number}, 0:23 / 23)), right = FALSE) + {above}",
        f"factor({number})",
    ):
        assert_sql_predicts(lqa.lqa(f"y ~ {right}", rows, penalty=ridge(1)), rows)
    assert_sql_predicts(glmsmurf(f'y ~ p({number}, pen="flasso", bins=23)', data=rows, lambda_=1e-5), rows)


def test_levels_that_a_database_has_retyped(tmp_path):
    rows = DATA.assign(flag=1 * DATA["old"], long=2**60 + DATA["broker"])[["claims", "lapsed", "flag", "power", "long"]]
    right = " + ".join(f'p(factor({name}), pen="ridge")' for name in rows.columns[1:])
    fit = glmsmurf(f"claims ~ {right}", "poisson", rows, lambda_=1e-3)
    rows.to_csv(tmp_path / "rows.csv")
    found = duckdb.read_csv(str(tmp_path / "rows.csv")).project(fit.to_sql("duckdb")).fetchall()
    np.testing.assert_allclose(np.ravel(found), fit.fitted_values, 1e-12)
    retyped = rows.astype({"flag": bool, "power": float}).astype({"power": str})
    np.testing.assert_allclose(assert_sql_predicts(fit, retyped, ["sqlite", "duckdb"]), fit.fitted_values, 1e-12)


@pytest.mark.parametrize(
    "family",
    [
        *(lqa.binomial(link) for link in ("logit", "cloglog", "cauchit")),
        *(lqa.Gamma(link) for link in ("inverse", "identity", "log")),
        lqa.poisson("sqrt"),
        lqa.inverse_gaussian(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
def test_links_far_into_their_tails(family, method):
    response = "lapsed" if family.family == "binomial" else "I(cost + 1)"
    fit = lqa.lqa(f"{response} ~ age + offset(o)", DATA.assign(o=0.0), family=family, penalty=ridge(1), method=method)
    assert_sql_predicts(fit, pd.DataFrame({"age": 40, "o": [-200, -45, -31, -12, -2, 0, 3, 12, 45, np.nan]}))


def test_offsets_as_arguments_matrices_and_cox():
    rows, fitted = NEW.assign(o=np.log(DATA["expo"][:120])), DATA.assign(o=np.log(DATA["expo"])).dropna()
    assert_sql_predicts(lqa.lqa("claims ~ age", fitted, family="poisson", penalty=ridge(1), offset="o"), rows)
    fit = lqa.lqa(fitted[["age", "power"]], fitted["claims"], family="poisson", penalty=ridge(1), offset=fitted["o"])
    for offset in ("o", -0.5):
        assert_sql_predicts(fit, rows, offset=offset)
    with pytest.raises(ValueError, match="offset= the name"):
        fit.to_sql()
    with pytest.raises(TypeError, match="name of a column"):
        fit.to_sql(offset=rows["o"])
    formula = "Surv(cost, claims > 0) ~ age + region + strata(broker)"
    assert_sql_predicts(lqa.lqa(formula, DATA, family="cox", penalty=ridge(1), method="exact"), rows)


def test_more_columns_than_a_database_nests():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(20, 1100))).add_prefix("x")
    fit = lqa.lqa("y ~ .", rows.assign(y=9 + rows["x3"]), penalty=lqa.lasso(1), method="exact")
    rows.loc[0, "x1099"] = np.nan
    assert np.isnan(assert_sql_predicts(fit, rows, ["sqlite", "duckdb"])[0])


def test_names_and_levels_stay_text():
    levels = ["it's", 'a "b"', "--", "/* x", "*/", "'); DROP TABLE given; --", "é", "e", "É", "a\\", "a\nb", " ", ""]
    levels += ["nan", "NULL", "%s", "?", ":x", "$1", "日本", "e "]
    names = ['the "zone"', "o'clock --", "âge /* ", "a]b[", "select", "a\\b", "a.b", "x`y", "two\nlines"]
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({name: rng.choice(levels, 400) if k % 2 else rng.random(400) for k, name in enumerate(names)})
    for columns in (names, names[:-1:2]):
        fit = lqa.lqa("y ~ .", rows[columns].assign(y=9 + rng.normal(size=400)), penalty=ridge(1))
        assert_sql_predicts(fit, rows, [dialect for dialect in DIALECTS if dialect != "mysql"])
    # MariaDB allows no name that ends in a space.
    rows = rows.rename(columns=str.rstrip)
    assert_sql_predicts(lqa.lqa("y ~ .", rows.assign(y=9 + rng.normal(size=400)), penalty=ridge(1)), rows)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_column_that_is_not_there_is_an_error(dialect):
    fit = lqa.lqa("claims ~ age", DATA, penalty=ridge(1))
    with pytest.raises(Exception, match=r"""(?i)column:? ["']?age\b"""):
        computed(fit.to_sql(dialect), DATA[["power"]], dialect)


def test_columns_as_databases_hold_them():
    right = 'p(age, pen="trend", missing="level") + p(value, pen="flasso", bins=3) + factor(power) + old + p(expo)'
    fit = glmsmurf(f"claims ~ {right} + is.na(share) + offset(w)", "poisson", DATA, lambda_=1e-4)
    rows = NEW.dropna(subset="power").query("abs(age) != inf and power != 7")
    expected = fit.predict(rows, type="response")
    for retyped in (rows.astype({"power": int, "old": int}), rows.astype({"power": int}).astype({"power": str})):
        for dialect in DIALECTS:
            np.testing.assert_allclose(computed(fit.to_sql(dialect), retyped, dialect), expected, 1e-12)
    # SQLite's import of a CSV file gives text, with '' for a missing value.
    imported = rows.assign(**{name: rows[name].map(repr).replace("nan", "") for name in ("age", "value", "expo")})
    np.testing.assert_allclose(computed(fit.to_sql("sqlite"), imported, "sqlite"), expected, 1e-12)
    with_nan = pa.table(
        {name: rows[name].to_numpy() for name in ("age", "value", "power", "old", "expo", "share", "w")}
    )
    found = duckdb.from_arrow(with_nan).project(fit.to_sql("duckdb")).fetchall()
    np.testing.assert_allclose(np.array(found, dtype=float)[:, 0], expected, 1e-12)


@pytest.mark.parametrize("dialect", ["postgres", "mysql", "tsql", "oracle", "bigquery", "snowflake", "spark", "trino"])
def test_other_dialects_parse_and_hold_the_same_names_and_levels(dialect):
    name, levels = 'a "b" `c` ]', ["it's \\", "é --"]
    rows = DATA.assign(**{name: np.where(DATA["old"], *levels)})[["claims", "age", "expo", "power", name]]
    fit = lqa.lqa("claims ~ . + factor(power) + offset(log(expo))", rows, family="poisson", penalty=ridge(1))
    # Older versions of sqlglot take MySQL's function for a keyword.
    tree = sqlglot.parse_one(fit.to_sql(dialect).replace("CHARSET(", "CHARSET_OF("), dialect=dialect)
    assert {column.name for column in tree.find_all(sqlglot.exp.Column)} == {"age", "expo", "power", name}
    assert set(levels) <= {text.name for text in tree.find_all(sqlglot.exp.Literal, sqlglot.exp.National)}


def test_a_constant_with_the_name_of_a_function_is_no_function():
    cut, trunc = 3, 7  # noqa: F841
    assert_sql_predicts(lqa.lqa("claims ~ cut(age, cut) + trunc(power / trunc)", DATA, penalty=ridge(1)), NEW)


def band(x):
    return x // 10


@pytest.mark.parametrize(
    ("right", "named"),
    [
        ("bs(expo, df = 4)", r"bs\(\)"),
        ("poly(expo, 2)", r"poly\(\)"),
        ("log(1 + band(age))", "band is a Python function"),
        ("interaction(fuel, old)", r"interaction\(\)"),
        ("pnorm(expo)", r"pnorm\(\)"),
        ("I(grade > 'b')", "order of levels"),
        ("factor(region, exclude = NULL)", "exclude"),
        ("cbind(age, expo)", r"cbind\(\)"),
        ("c(3, 5, 2, 7)[broker + 1]", "index"),
        ("age + Age", "'age', 'Age'"),
        ("sin(" * 30 + "age" + ")" * 30, "parts"),
    ],
)
def test_anything_else_is_refused_by_name(right, named):
    fit = lqa.lqa(f"claims ~ {right}", DATA.assign(Age=DATA["expo"]), penalty=ridge(1))
    with pytest.raises(ValueError, match=named):
        fit.to_sql("sqlite")


def test_other_refusals(monkeypatch):
    probit = lqa.lqa("lapsed ~ age", DATA, family=lqa.binomial("probit"), penalty=ridge(1))
    assert_sql_predicts(probit, NEW, type="link", atol=1e-14)
    classes = lqa.lqa("region ~ age", DATA, family="multinomial", penalty=ridge(1), method="exact")
    for model, options, message in [
        (probit, {}, "probit link"),
        (probit, {"dialect": "postgresql"}, "Did you mean 'postgres'"),
        (probit, {"reest": True}, "refit"),
        (classes, {}, "multinomial"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.to_sql(**options)
    monkeypatch.setitem(sys.modules, "sqlglot", None)
    with pytest.raises(ImportError, match="'sql' extra"):
        probit.to_sql()


def test_a_real_tariff():
    data = real_table("belgian")
    formula = (
        'nclaims ~ p(ageph, pen="trend") + p(factor(postcode), pen="ridge") + p(power, pen="flasso", bins=20) + fuel'
        ' + p(long, pen="trend") + p(lat, pen="flasso", bins=12) + p(ageph, long, pen="table") + offset(log(expo))'
    )
    fit = glmsmurf(formula, "poisson", data[::40], lambda_=1e-4, control={"reest": False})
    assert np.isfinite(assert_sql_predicts(fit, data[7::60])).all()
