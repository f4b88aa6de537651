"""R's formula language beyond the recorded cases."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import table

import lqa

DATA = table("mixed").drop(columns="gappy")


def fit_of(formula, data=DATA, **options):
    return lqa.lqa(formula, data, penalty=lqa.ridge(0.1), **options)


def slope_labels(formula):
    return [label for label in fit_of(formula).coefficients.index if label != "(Intercept)"]


@pytest.mark.filterwarnings("ignore:Without an intercept")
@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("1", ""),
        ("a * b - a", "b a:b"),
        ("-1 + a", "a"),
        ("(a + b):k", "a:k b:k"),
        ("a * b * k - a:b:k", "a b k a:b a:k b:k"),
        ("(a + b) / k", "a b a:b:k"),
        ("a + k %in% a", "a a:k"),
        ("a^2", "a"),
        ("0 + smoker + dose", "smokerFALSE smokerTRUE dose.L dose.Q"),
        ("a:smoker + a", "a a:smokerTRUE"),
        (
            "smoker:factor(k>1)",
            "|".join(f"smoker{s}:factor(k > 1){k}" for k in ("FALSE", "TRUE") for s in ("FALSE", "TRUE")),
        ),
        ("I(-a^2)+I(a/b)+I(2**a)+I(b*1e-3)+I(b*100000)", "I(-a^2)|I(a/b)|I(2^a)|I(b * 0.001)|I(b * 1e+05)"),
        ("I(town=='bonn'&!smoker)", 'I(town == "bonn" & !smoker)TRUE'),
        ("cbind(a,u=b,log(b))", "cbind(a, u = b, log(b))a|cbind(a, u = b, log(b))u|cbind(a, u = b, log(b))3"),
        ("poly(b,2,raw=TRUE)", "poly(b, 2, raw = TRUE)1|poly(b, 2, raw = TRUE)2"),
        ("factor(k,levels=c(10,2,1))", "factor(k, levels = c(10, 2, 1))2|factor(k, levels = c(10, 2, 1))1"),
        ("relevel(factor(k),'10')", 'relevel(factor(k), "10")1|relevel(factor(k), "10")2'),
        ("C(k)", "C(k)2 C(k)10"),
    ],
)
def test_labels(right, labels):
    assert slope_labels(f"y ~ {right}") == labels.split("|" if '"' in labels or "|" in labels else None)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(-a^2)", -(DATA["a"] ** 2)),
        ("I(b^-1)", 1 / DATA["b"]),
        ("I(2^a^2)", 2 ** (DATA["a"] ** 2)),
        ("I(a + smoker)", DATA["a"] + DATA["smoker"]),
        ("I(k %% 2 - 1)", DATA["k"] % 2 - 1),
        ("I(town %in% c('bonn', 'celle'))", DATA["town"] != "aachen"),
        ("I(dose >= 'mid')", DATA["dose"] != "low"),
        ("log(b, 2)", np.log2(DATA["b"])),
        ("np.log(b)", np.log(DATA["b"])),
        ("{a * b}", DATA["a"] * DATA["b"]),
        ("abs(a)", DATA["a"].abs()),
        ("ifelse(a > 0, b, 0)", DATA["b"] * (DATA["a"] > 0)),
        ("scale(b)", (DATA["b"] - DATA["b"].mean()) / DATA["b"].std()),
        ("I(b - mean(b))", DATA["b"] - DATA["b"].mean()),
        ("as.numeric(dose)", DATA["dose"].cat.codes + 1),
        ("as.numeric(smoker)", DATA["smoker"]),
        ("as.numeric(factor(smoker))", DATA["smoker"] + 1),
        ("as.numeric(as.logical(factor(smoker)))", DATA["smoker"]),
        ("as.numeric(droplevels(factor(smoker)))", DATA["smoker"] + 1),
        ("as.integer(as.factor(k > 1))", (DATA["k"] > 1) + 1),
        ("C(smoker, contr.sum)", 1 - 2 * DATA["smoker"]),
        ("C(k > 1, Treatment('TRUE'))", DATA["k"] == 1),
    ],
)
def test_values_in_training_and_prediction(term, expected):
    fit = fit_of(f"y ~ {term}")
    assert fit.x[:, 1] == pytest.approx(expected.to_numpy(dtype=float))
    assert fit.predict(DATA.iloc[[3]]) == pytest.approx(fit.fitted_values.iloc[[3]].to_numpy())


def test_formulaics_splines_keep_their_knots():
    fit = fit_of("y ~ bs(b, df=5) + cr(a, df=3)")
    assert fit.x.shape == (150, 9)
    assert fit.predict(DATA.head(2)) == pytest.approx(fit.fitted_values.head(2).to_numpy())


def test_names_come_from_the_data_and_then_from_the_callers_scope():
    X, y, a, degree = DATA[["a", "b"]].to_numpy(), DATA["y"].to_numpy(), None, 2  # noqa: F841

    def doubled(values):
        return 2 * values

    fit = lqa.lqa("y ~ X", penalty=lqa.ridge(1))
    assert list(fit.coefficients.index) == ["(Intercept)", "X1", "X2"]
    assert fit.predict({"X": X[:3]}) == pytest.approx(fit.predict(X[:3]))
    fit = lqa.lqa("y ~ doubled(a) + poly(b, degree)", DATA, penalty=lqa.ridge(1))
    assert fit.x[:, 1] == pytest.approx(2 * X[:, 0])
    assert fit.predict(DATA) == pytest.approx(fit.predict())


def test_unused_levels_are_dropped_after_subsetting():
    assert list(fit_of("y ~ region", subset=DATA["region"] != "north").coefficients.index) == [
        "(Intercept)",
        "regionsouth",
    ]


def test_dropped_rows_are_reported_and_the_index_is_kept():
    data = table("mixed").set_axis([f"row{k}" for k in range(150)])
    fit = fit_of("y ~ gappy", data)
    assert "(3 observations deleted due to missingness) in 'gappy'" in str(fit)
    assert fit.fitted_values.index.equals(data.dropna().index)
    with pytest.raises(ValueError, match="missing values in 'gappy'"):
        fit_of("y ~ gappy", data, na_action="fail")
    with pytest.warns(lqa.DataWarning, match=r"log\(a\) is undefined"):
        fit_of("y ~ log(a)")


def test_a_removed_variable_may_be_a_date_or_an_identifier():
    data = DATA[["y", "a"]].assign(day=pd.date_range("2020-01-01", periods=150), id=[f"p{k}" for k in range(150)])
    assert list(fit_of("y ~ . - day - id", data).coefficients.index) == ["(Intercept)", "a"]


def test_a_formula_may_have_thousands_of_terms():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3000))).add_prefix("v")
    assert len(fit_of("v0 ~ " + " + ".join(data.columns[1:]), data).coefficients) == 3000


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ a", "it has no response"),
        ("y a", "expected '~' but found 'a'"),
        ("y ~ a +", "expected a term but found 'the end'"),
        ("y ~ (a", r"expected '\)' but found 'the end'"),
        ("y ~ a b", "expected an operator but found 'b'"),
        ("y ~ a ? b", r"cannot read '\? b'"),
        ("y ~ 2 * a", "2 is not a term"),
        ("y ~ a^b", "Invalid power"),
        ("y ~ lg(b)", "no function 'lg'"),
        ("y ~ log(town)", "'town' must be numeric"),
    ],
)
def test_a_bad_formula_is_a_value_error(formula, message):
    with pytest.raises(ValueError, match=message):
        fit_of(formula)


NUMBERS = ["a", "b", "k"]
# Each expression comes with its meaning: a set of terms, each a set of variables.
leaves = st.sampled_from(NUMBERS).map(lambda name: (name, {frozenset([name])}))


def combine(symbol, left, right):
    crossed = {first | second for first, second in itertools.product(left[1], right[1])}
    nested = {frozenset().union(*left[1]) | second for second in right[1]}
    terms = {
        "+": left[1] | right[1],
        "-": left[1] - right[1],
        ":": crossed,
        "*": left[1] | right[1] | crossed,
        "/": left[1] | nested,
    }
    return f"({left[0]} {symbol} {right[0]})", terms[symbol]


@given(st.recursive(leaves, lambda parts: st.builds(combine, st.sampled_from("+-:*/"), parts, parts), max_leaves=7))
def test_any_expression_gives_the_products_that_it_means(expression):
    text, terms = expression
    fit = fit_of(f"y ~ {text}")
    parts = [label.split(":") for label in fit.coefficients.index[1:]]
    assert len(parts) == len(terms)
    assert set(map(frozenset, parts)) == terms
    assert list(map(len, parts)) == sorted(map(len, parts))
    for names, column in zip(parts, fit.x.T[1:], strict=True):
        assert names == sorted(names, key=text.index)
        assert column == pytest.approx(DATA[names].prod(axis=1).to_numpy())


@given(
    st.lists(st.sampled_from(["a", "region", "dose", "smoker"]), min_size=1, max_size=3, unique=True),
    st.permutations(list(DATA)),
)
def test_a_full_crossing_has_full_rank_and_ignores_the_order_of_columns(names, columns):
    formula = "y ~ " + " * ".join(names)
    fit = fit_of(formula)
    assert (
        np.linalg.matrix_rank(fit.x)
        == fit.x.shape[1]
        == np.prod([3 if name in ("region", "dose") else 2 for name in names])
    )
    assert fit_of(formula, DATA[list(columns)]).coefficients.equals(fit.coefficients)


@pytest.mark.parametrize("term", ["as.numeric(flag)", "as.numeric(droplevels(flag))"])
def test_a_categorical_of_booleans_is_numbered_from_1(term):
    data = pd.DataFrame({"flag": pd.Categorical([False, True, True]), "y": [1, 2, 4]})
    fit = lqa.lqa(f"y ~ {term}", data, penalty=lqa.ridge(0))
    assert fit.x[:, 1].tolist() == [1, 2, 2]
    assert fit.predict({"flag": True}) == pytest.approx([3])
