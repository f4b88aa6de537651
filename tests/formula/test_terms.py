"""From the text of a formula to its terms, and `fit.terms`."""

import pickle
import random
import subprocess
import sys

import dask.dataframe as dd
import formulaic
import pytest
from formulaic import Formula, ModelSpec

from lqa import DataWarning, distributed, lqa, ridge
from lqa._formula.terms import expand_formula
from lqa.smurf import glmsmurf


def labels(right_side):
    return [":".join(node.label for node in term) for term in expand_formula(f"y ~ {right_side}", None).terms]


def labels_in(side):
    return [":".join(factor.expr for factor in term.factors) for term in side]


def random_terms(rng, depth):
    if depth == 0:
        return rng.choice("abcde")
    left, right = random_terms(rng, depth - 1), random_terms(rng, rng.randrange(depth))
    return f"({left} {rng.choice('++:*/')} {right})" + rng.choice(["", "", "^2"])


def test_random_formulas_have_the_terms_of_formulaics_default_parser():
    rng = random.Random(0)
    for _ in range(200):
        text = f"{random_terms(rng, 3)} - {random_terms(rng, 1)}"
        assert Formula(text)[1:] == labels(text), text


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("{a} * {b}", "{a} + {b} + {a}:{b}"),
        ("{a} / {b}", "{a} + {b} %in% {a}"),
        ("{a}^3", "{a}:{a}:{a}"),
        ("({a} - {a}) / {b}", "{a} - {a} + {b} %in% 1"),
        ("-{a} + {b}", "{a} - {a} + {b}"),
    ],
)
def test_an_operator_equals_its_definition(short, long):
    rng = random.Random(1)
    for _ in range(40):
        parts = {"a": f"({random_terms(rng, 2)})", "b": f"({random_terms(rng, 2)})"}
        assert labels(short.format(**parts)) == labels(long.format(**parts)), parts


# From R's terms().
@pytest.mark.parametrize(
    ("text", "r"),
    [
        ("b %in% a", ["b:a"]),
        ("a + (b + c) %in% (a + d)", ["a", "a:b:d", "a:c:d"]),
        ("a * b %in% c", ["a", "b:c", "a:b:c"]),
        ("b:a + a:c + c", ["c", "b:a", "a:c"]),
    ],
)
def test_rs_order(text, r):
    assert labels(text) == r


@pytest.mark.parametrize(("text", "r"), [("a - 1", False), ("0 + a + 1", True), ("a - (b - 1)", True), ("a - 0", True)])
def test_the_last_number_decides_on_the_intercept(text, r):
    assert expand_formula(f"y ~ {text}", None).intercept is r


@pytest.mark.parametrize("text", [".^3", ".:.", ". * ."])
def test_too_many_terms_are_refused(text):
    with pytest.raises(ValueError, match="limit of 100000 terms"):
        expand_formula(f"y ~ {text}", [f"x{k}" for k in range(500)])


@pytest.mark.parametrize(("text", "message"), [("y ~ y + a", "also on the right"), ("y ~ .", "a second 'a'")])
def test_a_cached_formula_warns_again(text, message):
    for _ in range(2):
        with pytest.warns(DataWarning, match=message):
            expand_formula(text, ["y", "a", "a.1"])


def test_terms_are_a_formula_in_the_models_order_with_rs_labels(df):
    terms = lqa("log(y^2) ~ g:x + I(z^2) + x + offset(z)", df, penalty=ridge(1)).terms
    assert isinstance(terms, Formula)
    assert (labels_in(terms.lhs), labels_in(terms.rhs)) == (["log(y^2)"], ["1", "I(z^2)", "x", "g:x"])


@pytest.mark.parametrize(
    "formula", ["y ~ x + offset(z)", "y ~ I(round(x)^2)", "y ~ z:(x > mean(x))", "y ~ g:log(x^2, 2)", "y ~ ."]
)
def test_terms_fit_the_same_model_again(df, formula):
    fit = lqa(formula, df, penalty=ridge(1))
    assert lqa(fit.terms, df, penalty=ridge(1)).coefficients.equals(fit.coefficients)


def test_terms_that_their_text_no_longer_gives_are_refused(df):
    terms = lqa("y ~ .", df[["y", "x", "z"]], penalty=ridge(1)).terms
    with pytest.raises(ValueError, match="edited, or for other columns. Pass text, such as 'y ~ .'"):
        lqa(terms, df, penalty=ridge(1))


def test_terms_with_another_response_are_refused_and_do_not_lose_the_offset(df):
    terms = lqa("y ~ g + offset(z)", df, penalty=ridge(1)).terms
    with pytest.raises(ValueError, match="These terms of a fit are edited"):
        lqa(Formula(lhs="x", rhs=terms.rhs), df, penalty=ridge(1))


def test_formulaic_cannot_take_a_power_for_exclusive_or(df):
    rows = df.assign(k=range(len(df)))
    with pytest.raises(formulaic.errors.FactorEvaluationError, match="not present in the dataset"):
        lqa("y ~ I(k^2)", rows, penalty=ridge(1)).terms.get_model_matrix(rows)


def test_terms_spell_out_a_dot_also_after_pickling(df):
    data = df[["y", "x"]].assign(**{f"x {k}": df["x"] ** k for k in range(2, 8)})
    fit = pickle.loads(pickle.dumps(lqa("y ~ .", data, penalty=ridge(1))))
    assert labels_in(pickle.loads(pickle.dumps(fit.terms)).rhs) == ["1", *fit.coefficients.index[1:]]


def test_terms_of_a_smurf_fit(df):
    fit = glmsmurf("y ~ x + p(g, pen='gflasso')", "gaussian", df, lambda_=0.01)
    assert labels_in(fit.terms.rhs) == ["1", "x", 'p(g, pen = "gflasso")']


def test_terms_of_a_distributed_fit(df):
    rows = distributed(dd.from_pandas(df[["y", "z", "x"]], npartitions=2))
    assert lqa("y ~ .^2", rows, penalty=ridge(1), method="exact").terms == Formula("y ~ z * x")


@pytest.mark.parametrize("make", [Formula, ModelSpec.from_spec])
def test_terms_of_formulaics_objects(df, make):
    assert lqa(make("y ~ x * C(g)"), df, penalty=ridge(1)).terms == Formula("y ~ x * C(g)")


def test_terms_of_a_model_matrix_have_one_side(df):
    assert lqa(formulaic.model_matrix("x + g", df), df["y"], penalty=ridge(1)).terms == Formula("x + g")


def test_a_bare_matrix_has_no_terms(df):
    assert lqa(df[["x", "z"]], df["y"], penalty=ridge(1)).terms is None


@pytest.mark.parametrize("make", [str, Formula])
def test_an_edit_of_the_terms_changes_no_fit(df, make):
    fit = lqa(make("y ~ x + z"), df, penalty=ridge(1))
    del fit.terms.rhs[1]
    assert fit.terms == lqa("y ~ x + z", df, penalty=ridge(1)).terms == Formula("y ~ x + z")


def test_a_matrix_fit_does_not_import_formulaic():
    code = "import sys, lqa; lqa.lqa([1, 2, 4], [1, 3, 2], penalty=lqa.ridge(1)); print('formulaic' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
