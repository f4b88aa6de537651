"""formulaic's formulas, specs and matrices, against formulaic itself and against the same model as text."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries
from formulaic import Formula, ModelSpec, model_matrix
from formulaic.transforms import TRANSFORMS

import lqa as package
from lqa import DataWarning, assess, cv_lqa, group_lasso, lasso, lqa, ridge, stability_selection
from lqa.causal import outcome_adaptive_lasso
from lqa.sklearn import LQARegressor
from lqa.smurf import glmsmurf, glmsmurf_auto, glmsmurf_fit

PENALTY = ridge(0.1)
PYTHON = "y ~ x.clip(0) + I(k // 2) + standardize(z) + C(g, contr.treatment('b'))"
KINDS = {
    "Formula": lambda text, data: lqa(Formula(text), data=data, penalty=PENALTY),
    "ModelSpec": lambda text, data: lqa(ModelSpec.from_spec(text), data, penalty=PENALTY),
    "learnt ModelSpec": lambda text, data: lqa(built(text, data).model_spec, data, penalty=PENALTY),
    "ModelMatrices": lambda text, data: lqa(built(text, data), penalty=PENALTY),
    "ModelMatrix": lambda text, data: lqa(built(text, data).rhs, data["y"], penalty=PENALTY),
    "array": lambda text, data: lqa(*list(built(text, data, output="numpy"))[::-1], penalty=PENALTY),
    "sparse": lambda text, data: lqa(built(text, data, output="sparse"), penalty=PENALTY, method="exact"),
}
every_kind = pytest.mark.parametrize("fitted", KINDS.values(), ids=KINDS)


def built(text, data, **options):
    """Some versions of formulaic do not know pandas' own type for text."""
    return model_matrix(text, data.astype({"g": object}), context={}, **options)


def same(first, second):
    np.testing.assert_allclose(first, second, 1e-7, 1e-9)


@pytest.fixture
def incomplete(df):
    df.loc[[3, 50], "x"], df.loc[7, "g"], df.loc[9, "y"] = np.nan, None, np.nan
    return df.set_axis(np.arange(len(df)) % 7)


@every_kind
@pytest.mark.parametrize(
    "text",
    [
        PYTHON,
        "y ~ g * x + poly(z, 2)",
        "y ~ g:C(k) + bs(x, df=4) + cr(z, df=3)",
        "y ~ np.abs(x + z) + hashed(w, 2) + C(k, contr.sum) + {x > 0}",
        "y ~ Q('x') + np.log(`z`) + 2:w",
    ],
)
def test_the_matrix_and_labels_are_formulaics_and_new_rows_go_through_its_spec(fitted, text, df):
    fit, matrix = fitted(text, df), built(text, df).rhs
    assert list(fit.coefficients.index[1:]) == list(matrix.columns[1:])
    plain = lqa(np.asarray(matrix, dtype=float), df["y"], penalty=PENALTY, method=fit.method)
    same(fit.coefficients, plain.coefficients)
    for rows in ([5], [9, 2, 2], slice(None)):
        same(fit.predict(df.iloc[rows, ::-1]), plain.fitted_values.iloc[rows])
    same(fit.predict(df.iloc[5]), plain.fitted_values[5])
    same(fit.predict(pl.DataFrame(df.to_dict("list"))), plain.fitted_values)
    same(pickle.loads(pickle.dumps(fit)).predict(df), plain.fitted_values)


def test_a_method_of_a_sum_finds_its_columns(df):
    fit = lqa(Formula("y ~ {(x + z).abs()}"), df, penalty=PENALTY)
    same(fit.predict(df[:2]), lqa("y ~ abs(x + z)", df, penalty=PENALTY).fitted_values[:2])


@every_kind
def test_a_matrix_still_serves_as_new_rows(fitted, df):
    fit, matrices = fitted(PYTHON, df), built(PYTHON, df)
    for new in (matrices, matrices.rhs, matrices.rhs.iloc[:, ::-1], matrices.rhs.iloc[:, 1:], matrices.rhs.to_numpy()):
        same(fit.predict(new), fit.fitted_values)
    with pytest.warns(DataWarning, match="learnt 'standardize.z.' from other rows"):
        fit.predict(built(PYTHON, df[:50]).rhs)


def test_a_matrix_that_was_built_otherwise_is_not_taken_on_trust(df):
    fit = lqa(built("y ~ x + g", df), penalty=PENALTY)
    same(fit.predict(built("g + x", df)), fit.fitted_values)
    for other in (built("g + x", df, output="numpy"), built("x + g", df[df["g"] != "c"])):
        with pytest.raises(ValueError, match="The new matrix has the columns"):
            fit.predict(other)
    with pytest.warns(DataWarning, match="learnt 'g' from other rows"):
        fit.predict(built("x + g", df.assign(g=df["g"].replace("a", "aa"))))


def test_matrices_bring_their_response_as_new_rows(df):
    df["yes"] = np.where(df["y"] > 0.5, "yes", "no")
    training = built("yes ~ x", df[:100].astype({"yes": object}))
    new = training.model_spec.get_model_matrix(df[100:].astype({"yes": object}))
    options = {"family": "binomial", "lambda_candidates": [[0.1, 1]], "loss_func": "dev_loss"}
    cv, expected = cv_lqa(training, x_vali=new, **options), cv_lqa("yes ~ x", df[:100], x_vali=df[100:], **options)
    same(cv.mean_array, expected.mean_array)
    same(assess(cv, new).table["deviance"], expected.mean_array.min())
    same(package.predict_lqa(cv.best_obj, new.rhs, new.lhs).deviance, expected.mean_array.min())


def test_hashing_does_not_silently_depend_on_the_type_of_a_column(df):
    for first, second in ((int, float), (float, int)):
        fit = lqa(Formula("y ~ hashed(k, 2)"), df.astype({"k": first}), penalty=PENALTY)
        same(fit.predict(df.astype({"k": second})), fit.fitted_values)
    with pytest.warns(DataWarning, match="tells 2.0 from 2"):
        lqa(Formula("y ~ hashed(k, 2)"), df, penalty=PENALTY).predict({"k": [1, np.nan]})


@every_kind
def test_unseen_levels_and_missing_values_in_new_rows(fitted, df):
    fit = fitted(PYTHON, df)
    new = df[:4].assign(g=["new", "b", None, "a"], z=[1.5, 1.5, 1.5, np.nan], x=1.0, k=2)
    with pytest.raises(ValueError, match="not seen in training: 'new'"):
        fit.predict(new)
    as_reference, as_nan = fit.predict(new, unseen="reference"), fit.predict(new, unseen="nan")
    same(as_reference, [as_nan[1], as_nan[1], np.nan, np.nan])
    assert np.isnan(as_nan).tolist() == [True, False, True, True]
    assert np.isnan(fit.predict(new[2:])).all() and fit.predict(df[:0]).shape == (0,)


@every_kind
def test_a_column_keeps_its_kind_in_new_rows(fitted, df):
    fit = fitted("y ~ x + g + C(k)", df)
    same(fit.predict(df.astype({"k": float, "g": "category"})), fit.fitted_values)
    with pytest.raises(ValueError, match="not seen in training"):
        fit.predict(df.assign(g=1.5))
    with pytest.raises(ValueError, match="'x' must be numeric"):
        fit.predict(df.assign(x="high"))
    x = df["x"]  # noqa: F841
    with pytest.raises(ValueError, match="'x' was not found"):
        fit.predict(df.drop(columns="x"))


@for_entries(WITH_FORMULA, "glmsmurf")
def test_rows_are_dropped_by_position_from_every_argument(entry, incomplete):
    before, formula = incomplete.copy(), "y ~ x + g + standardize(x):z"
    rows = {"weights": "w", "offset": incomplete["z"].to_numpy(), "subset": (incomplete["k"] > 0).to_numpy()}
    text, fit = entry(formula, incomplete, **rows), entry(Formula(formula), incomplete, **rows)
    same(fit.coefficients, text.coefficients)
    same(fit.predict(incomplete, offset=0), text.predict(incomplete, offset=0))
    assert before.equals(incomplete)


@for_entries(WITH_MATRIX, "glmsmurf")
def test_every_entry_point_predicts_from_the_frame_after_a_model_matrix(entry, df):
    matrix = built(PYTHON, df).rhs
    fit, plain = entry(matrix, df["y"]), entry(pd.DataFrame(matrix.__wrapped__), df["y"])
    same(fit.predict(df[:5]), plain.predict(matrix[:5]))
    same(fit.predict(matrix[:5]), plain.predict(matrix[:5]))


def test_dropped_rows_are_reported_padded_or_refused(incomplete):
    formula = Formula("y ~ scale(x) + g + hashed(k, 2)")
    fit = lqa(formula, incomplete, penalty=PENALTY, na_action="exclude")
    assert fit.n_dropped == 4 and np.flatnonzero(np.isnan(fit.predict())).tolist() == [3, 7, 9, 50]
    assert fit.call.startswith('lqa(Formula("y ~ scale(x) + g + hashed(k, 2)"), data=')
    for given, action in ((formula, "fail"), (ModelSpec.from_spec(formula, na_action="raise"), "omit")):
        with pytest.raises(ValueError, match="There are missing values"):
            lqa(given, incomplete, penalty=PENALTY, na_action=action)
    with pytest.warns(DataWarning, match=r"np.log\(x\) is undefined"):
        lqa(Formula("y ~ np.log(x)"), incomplete, penalty=PENALTY)
    assert lqa(Formula("y ~ x.fillna(0)"), incomplete, penalty=PENALTY).n_dropped == 1


def test_weights_follow_the_rows_that_formulaic_has_dropped(incomplete):
    data = incomplete.set_axis(np.arange(len(incomplete))[::-1])
    matrices, expected = built("y ~ x + g", data), lqa("y ~ x + g", data, weights="w", penalty=PENALTY).coefficients
    same(lqa(matrices, weights=data["w"], penalty=PENALTY).coefficients, expected)
    same(lqa(matrices, data, weights="w", penalty=PENALTY).coefficients, expected)
    same(lqa(matrices.rhs, data["y"], weights=data["w"], penalty=PENALTY).coefficients, expected)
    for weights in (data["w"].to_numpy(), data["w"].sort_index()):
        with pytest.raises(ValueError, match="formulaic drops those"):
            lqa(matrices, weights=weights, penalty=PENALTY)


@every_kind
def test_terms_are_groups_and_keys(fitted, df):
    x = built("y ~ x + g + C(k)", df)
    options = {"penalty": group_lasso(3), "method": "exact", "penalty_factor": {"C(k)": 2}}
    layout = fitted("y ~ x + g + C(k)", df)._data.layout
    assert {term.name: term.width for term in layout.terms} == {"x": 1, "g": 2, "C(k)": 3}
    same(lqa(x, **options).coefficients, lqa("y ~ x + g + C(k)", df, **options).coefficients)


def test_responses_of_classes_counts_and_times(df):
    df = df.assign(yes=np.where(df["y"] > 0.5, "yes", "no").astype(object), fail=4 - df["k"], event=df["x"] > -1)
    for family, text, python in (
        ("binomial", "yes ~ x", "yes ~ x"),
        ("binomial", "cbind(k, fail) ~ x", "k + fail ~ x"),
        ("binomial", "factor(yes, c('yes', 'no')) ~ x", "C(yes, levels=['yes', 'no']) ~ x"),
        ("multinomial", "g ~ x", "g ~ x"),
        ("multinomial", "factor(k) ~ x", "C(k) ~ x"),
    ):
        expected = lqa(text, df, family=family, penalty=PENALTY)
        matrices = built(python, df.astype({"yes": object}))
        for given in ((Formula(python), df), (matrices,), (matrices, df)):
            fit = lqa(*given, family=family, penalty=PENALTY)
            same(fit.coefficients, expected.coefficients)
            same(assess(fit, df).table["deviance"], expected.deviance)
    text = "Surv(z, event) ~ x + g"
    same(*(lqa(given, df, family="cox", penalty=PENALTY).coefficients for given in (Formula(text), text)))
    y, x = built("yes ~ x", df.astype({"yes": object}))
    with pytest.warns(DataWarning, match="the model is for 'no'"):
        lqa(x, y, "binomial", PENALTY)


def test_the_scope_is_copied_and_its_rows_are_not_kept(df):
    df = df.set_axis(np.arange(len(df))[::-1])
    rates, other, C = {"a": 1.0, "b": 2.0, "c": 4.0}, df["z"], 1  # noqa: F841
    fit = lqa(Formula("y ~ g.map(rates) + I(x + other) + C(k)"), df, penalty=PENALTY)
    expected = lqa("y ~ r + I(x + z) + factor(k)", df.assign(r=df["g"].map(rates)), penalty=PENALTY)
    rates["a"] = 9
    same(fit.predict(df.assign(other=df["z"], rates=0)), expected.fitted_values)
    with pytest.raises(ValueError, match="'other' was not found"):
        fit.predict(df)


def test_a_spec_is_left_as_it_was_and_keeps_what_it_has_learnt(df):
    fresh, learnt = ModelSpec.from_spec(PYTHON), built(PYTHON, df).model_spec
    lqa(fresh, df, penalty=PENALTY)
    assert not fresh.rhs.transform_state and not fresh.rhs.encoder_state
    same(lqa(learnt, df[:40], penalty=PENALTY).x, np.asarray(built(PYTHON, df).rhs, dtype=float)[:40])
    with pytest.raises(ValueError, match="not seen in training: 'd'"):
        lqa(learnt, df.assign(g=df["g"].replace("c", "d")), penalty=PENALTY)


@pytest.mark.filterwarnings("ignore")
def test_levels_that_are_declared_or_left_out(df):
    with pytest.raises(ValueError, match="'c'"):
        lqa(Formula("y ~ C(g, levels=['a', 'b'])"), df, penalty=PENALTY)
    df["g"] = df["g"].astype("category")
    fit, text = (lqa(given, df[df["g"] != "a"], penalty=PENALTY) for given in (Formula("y ~ g"), "y ~ g"))
    same(fit.coefficients, text.coefficients)
    with pytest.raises(ValueError, match="not seen in training: 'a'"):
        fit.predict(df)


def test_columns_of_other_types_give_the_same_fit(df):
    formula = Formula("y ~ I(k * k * k * k * k * k) + g + x")
    narrow = df.astype({"k": "int8", "g": "string", "x": "Float64"})
    for data in (narrow, df.to_dict("list"), pl.DataFrame(df.to_dict("list"))):
        same(lqa(formula, data, penalty=PENALTY).coefficients, lqa(formula, df, penalty=PENALTY).coefficients)
    with pytest.raises(ValueError, match=r"read as text.*write C\(x\)"):
        lqa(formula, df.assign(x=df["x"].astype(str)), penalty=PENALTY)


@pytest.mark.parametrize("kind", ["Formula", "ModelMatrix"])
@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(z / z.max())", "{g.astype('category').cat.codes}"])
def test_an_expression_that_reads_other_rows_is_warned_of_in_prediction(kind, term, df):
    fit = KINDS[kind](f"y ~ w + {term}", df)
    with pytest.warns(DataWarning, match="depends on the other rows"):
        fit.predict(df[:20])
    if "cat" not in term:
        with pytest.warns(DataWarning, match="depends on the other rows"):
            fit.predict(df[:1])
    with pytest.raises(ValueError, match="needs the rows together"):
        fit.predict(package.distributed(dd.from_pandas(df, 2))).compute()


def test_tuning_inference_and_lazy_prediction(df):
    text, formula = "y ~ x + g + log(z)", Formula("y ~ x + g + log(z)")
    tuning = {"weights": "w", "method": "exact", "n_lambda": 5, "random_state": 0}
    for more in ({"fold_groups": "k", "n_fold": 4}, {"x_vali": df[:50]}):
        same(*(cv_lqa(given, df, **tuning, **more).mean_array for given in (formula, text)))
    same(*(stability_selection(given, df, n_pairs=3, random_state=0).frequencies for given in (formula, text)))
    fits = [lqa(given, df[:100], penalty=lasso(1), method="exact") for given in (formula, text)]
    same(*(fit.inference(df[100:])["std_error"] for fit in fits))
    same(fits[0].predict(package.distributed(dd.from_pandas(df, 2))).compute(), fits[1].predict(df))


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
def test_the_outcome_adaptive_lasso(incomplete):
    data = incomplete.reset_index(drop=True).assign(t=lambda frame: frame["k"] > 1).dropna(subset="y")
    expected = outcome_adaptive_lasso("~ x + g", "t", "y", data=data).effect
    for x in (Formula("~ x + g"), built("x + g", data), built("x + g", data).model_spec):
        same(outcome_adaptive_lasso(x, "t", "y", data=data).effect, expected)
    with pytest.raises(ValueError, match="only covariates"):
        outcome_adaptive_lasso(Formula("x + np.abs(y)"), "t", "y", data=data)


def test_smurf_takes_the_terms_of_a_matrix_but_no_formula(df):
    matrices = built("y ~ x + g", df)
    fit = glmsmurf_fit(matrices, pen_cov={"g": "gflasso", "x": "lasso"}, lambda_=0.01)
    same(fit.predict(df), glmsmurf('y ~ p(x) + p(g, pen="gflasso")', data=df, lambda_=0.01).predict(df))
    assert [ax for ax in fit.plot_effects().axes if ax.get_title("left").startswith("g")]
    based = glmsmurf_fit(built("y ~ C(g, contr.treatment('b'))", df), pen_cov=["flasso"], lambda_=0.05)
    same(based.predict(df), glmsmurf('y ~ p(g, pen="flasso", refcat="b")', data=df, lambda_=0.05).predict(df))
    with pytest.raises(ValueError, match="no dummies"):
        glmsmurf_fit(built("y ~ C(g, contr.sum)", df), pen_cov=["flasso"], lambda_=0.05)
    for refused in (
        lambda given: glmsmurf(given, data=df, lambda_=1),
        lambda given: glmsmurf_auto(given, "gaussian", df),
    ):
        with pytest.raises(TypeError, match="glmsmurf_fit"):
            refused(Formula("y ~ x"))
    same(*(LQARegressor("group_lasso").fit(matrices.rhs, df["y"]).predict(new) for new in (df, matrices.rhs)))


@pytest.mark.parametrize("kind", ["Formula", "ModelSpec", "ModelMatrices"])
def test_python_code_is_neither_saved_nor_sql(kind, df, tmp_path):
    fit = KINDS[kind]("y ~ x", df)
    for refused in (lambda: fit.save(tmp_path / "model.json"), fit.to_sql):
        with pytest.raises(ValueError, match="hold Python code"):
            refused()
    assert not list(tmp_path.iterdir())


def test_a_fit_of_x_and_y_is_saved_as_it_always_was(df, tmp_path):
    fit = KINDS["ModelMatrix"](PYTHON, df)
    with pytest.warns(DataWarning, match="saved without its formula"):
        fit.save(tmp_path / "model.json")
    model = package.load(tmp_path / "model.json")
    same(model.predict(built(PYTHON, df).rhs), fit.fitted_values)
    assert model.coefficients.index[0] == "(Intercept)"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "has no response"),
        ("y ~ x | z", "one right-hand side"),
        ("y ~ x + offset(z)", "Pass offset="),
        ("y ~ factor(k)", r"Write C\(\)"),
        ("y ~ xx", "Did you mean 'x'"),
        ("y ~ x.nothing()", "Cannot evaluate x.nothing"),
    ],
)
def test_errors_name_the_cause(formula, message, df):
    with pytest.raises(ValueError, match=message):
        lqa(Formula(formula), df, penalty=PENALTY)


@pytest.mark.skipif(TRANSFORMS["exp10"](2.0) == 100, reason="this formulaic's exp10 is right")
def test_formulaics_exp10_is_warned_of(df):
    with pytest.warns(DataWarning, match=r"x\*\*10"):
        lqa(Formula("y ~ exp10(z)"), df, penalty=PENALTY)
