"""Matrices, responses and arguments, through every entry point."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries
from simulated import all_penalties, simulate

import lqa
from lqa.smurf import glmsmurf

everywhere = for_entries(WITH_MATRIX)
METHODS = ["lqa_update2", "exact", "GBlockBoost", "ForwardBoost"]


def spoiled(values, value):
    values = np.array(values, dtype=float)
    values.flat[3] = value
    return values


@pytest.mark.filterwarnings("ignore:A column-vector y")
@everywhere
def test_containers_do_not_matter(entry):
    x, y = simulate("poisson")
    x = np.round(4 * x)
    expected = entry(x, y).coefficients.to_numpy()
    frame = pd.DataFrame(x).add_prefix("v")
    strided = np.repeat(x, 2, axis=1)[:, ::2]
    forms = [
        x.tolist(),
        x.astype("float32"),
        x.astype(int),
        np.asfortranarray(x),
        strided,
        frame.astype("Int64"),
        pl.from_pandas(frame),
    ]
    responses = [
        y.tolist(),
        y[:, None],
        y.astype(int),
        pd.Series(y, dtype="Int64"),
        pl.Series(y),
        pd.DataFrame({"y": y}),
        y,
    ]
    for given_x, given_y in zip(forms, responses, strict=True):
        assert entry(given_x, given_y).coefficients.to_numpy() == pytest.approx(expected, rel=1e-6)


@everywhere
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("argument", ["x", "y", "weights", "offset"])
def test_values_must_be_finite(entry, argument, value):
    x, y = simulate()
    given = {"x": x, "y": y, "weights": np.ones(80), "offset": np.zeros(80)}
    given[argument] = spoiled(given[argument], value)
    with pytest.raises(ValueError, match=f"(?i){argument}.*(NaN|inf)"):
        entry(given.pop("x"), given.pop("y"), **given)


@everywhere
def test_shapes_and_weights_are_checked(entry):
    x, y = simulate()
    for args, options, message in [
        ((x, y[1:]), {}, "79"),
        ((x, y), {"weights": np.ones(79)}, "weights has length 79"),
        ((x, y), {"offset": np.ones(81)}, "offset has length 81"),
        ((x[:0], y[:0]), {}, "no rows|0 sample"),
        ((x, y), {"weights": spoiled(np.ones(80), -2)}, "negative value -2"),
        ((x, y), {"weights": np.zeros(80)}, "All weights are zero"),
        ((pd.DataFrame({"a": x[:, 0], "b": ["1,5"] * 80}), y), {}, "'b'.*'1,5'"),
    ]:
        with pytest.raises(ValueError, match=message):
            entry(*args, **options)


@everywhere
def test_the_response_must_suit_the_family(entry):
    x, counts = simulate("poisson")
    assert 0 in counts
    assert np.isfinite(entry(x, counts, "poisson").coefficients).all()
    for family, y, message in [
        ("poisson", spoiled(counts, -1), ">= 0.*-1"),
        ("Gamma", counts, "> 0"),
        (lqa.binomial("probit"), counts, "between 0 and 1|Only binary"),
        ("binomial", np.ones(80), "one class"),
    ]:
        with pytest.raises(ValueError, match=message):
            entry(x, y, family)


@everywhere
def test_a_constant_column_gets_zero_and_changes_nothing(entry):
    x, y = simulate()
    with pytest.warns(lqa.DataWarning, match="'x3', 'x4'.*constant"):
        coefficients = entry(np.insert(x, [2, 2], [0.1, 0], axis=1), y).coefficients.to_numpy()
    assert (coefficients[3:5] == 0).all()
    if entry is not WITH_MATRIX["glmsmurf"]:  # whose weights are normalized over all columns
        assert np.delete(coefficients, [3, 4]) == pytest.approx(entry(x, y).coefficients.to_numpy())


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", all_penalties(6))
def test_every_penalty_takes_duplicated_single_and_constant_columns(name, method):
    x, y = simulate()
    if name not in ("adaptive_lasso", "group_lasso"):
        penalty, options = all_penalties(6)[name], {"method": method, "max_steps": 60}
        single = lqa.lqa(x[:, 0], y, penalty=penalty, **options)
        with pytest.warns(lqa.DataWarning, match="'x2' are constant"):
            padded = lqa.lqa(np.column_stack((x[:, 0], np.full(80, 3))), y, penalty=penalty, **options)
        assert padded.coefficients.to_numpy() == pytest.approx([*single.coefficients, 0])
    x[:, 4] = x[:, 3]
    if (name, method) == ("pure_fusion", "lqa_update2"):
        return  # from equal slopes its terms are all off, which is truly singular
    fit = lqa.lqa(x, y, penalty=all_penalties(6)[name], method=method, max_steps=60)
    assert fit.deviance < fit.null_deviance + 1e-9


@everywhere
def test_one_column_and_duplicated_columns(entry):
    x, y = simulate()
    assert list(entry(x[:, :1], y).coefficients.index[1:]) == ["x1"]
    assert np.isfinite(entry(x[:, [0, 0, 1]], y).coefficients).all()


@pytest.mark.parametrize("method", ["lqa_update2", "exact", "ForwardBoost"])
def test_a_singular_system_names_its_columns(method):
    x, y = simulate()
    x[:, 4] = x[:, 1] - 2 * x[:, 2]
    with pytest.raises(ValueError, match="'x2', 'x3', 'x5' are linearly dependent.*Raise lambda"):
        lqa.lqa(x, y, penalty=lqa.lasso(0), method=method)
    with pytest.raises(ValueError, match="singular"):
        lqa.lqa(*simulate(n=10, p=30), penalty=lqa.ridge(0), method=method)
    with pytest.raises(ValueError, match="'x1', 'x2', 'x4' are linearly dependent"):
        glmsmurf("y ~ .", data=pd.DataFrame(x).add_prefix("x").assign(y=y), lambda_=0.1)


@everywhere
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_scale_of_a_column_does_not_matter(entry, family):
    x, y = simulate(family)
    scales = np.array([1e-7, 1e8, 1, 3000, 1e-4, 1e4])
    expected = entry(x, y, family).coefficients.to_numpy()
    assert entry(x * scales, y, family).coefficients.to_numpy() * [1, *scales] == pytest.approx(expected, abs=1e-4)


@for_entries(WITH_MATRIX, "glmsmurf")
def test_a_column_too_small_for_var_eps_is_named(entry):
    x, y = simulate()
    with pytest.warns(lqa.DataWarning, match="'x2'.*var_eps"):
        entry(x * [1, 1e-9, 1, 1, 1, 1], y)


@everywhere
@pytest.mark.parametrize("case", ["separated", "huge counts", "one huge count", "tiny response"])
def test_extreme_data_give_a_finite_fit_or_a_warning(entry, case):
    x, y = simulate("poisson")
    family, y = {
        "separated": ("binomial", 1.0 * (x[:, 0] > np.median(x[:, 0]))),
        "huge counts": ("poisson", y * 1e6),
        "one huge count": ("poisson", spoiled(y, 1e6)),
        "tiny response": ("gaussian", y * 1e-9),
    }[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lqa.ConvergenceWarning)
        coefficients = entry(x, y, family).coefficients.to_numpy()
    assert np.isfinite(coefficients).all()
    assert coefficients[: 1 if case == "tiny response" else 2].all()


@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
@pytest.mark.parametrize("strength", [80.0**-10, 1, 80**0.5])
def test_extreme_adaptive_weights(method, strength):
    x, y = simulate("binomial")
    weights = np.array([0, 1e-30, 1e40, np.inf, 0, 0])
    fit = lqa.lqa(x, y, "binomial", lqa.adaptive_lasso(strength, weights), method, conv_eps=1e-9)
    unpenalized = lqa.lqa(x[:, weights < 1], y, "binomial", lqa.ridge(0), conv_eps=1e-9).coefficients
    assert fit.coefficients.iloc[[0, 1, 2, 5, 6]].to_numpy() == pytest.approx(unpenalized.to_numpy())
    assert abs(fit.coefficients["x3"]) < 1e-20
    assert fit.coefficients["x4"] == 0


def test_adaptive_weights_are_matched_by_name():
    x, y = simulate()
    frame = pd.DataFrame(x, columns=list("abcdef"))
    weights = pd.Series([1, 2, 3, np.inf, 5, 6], frame.columns)
    expected = lqa.lqa(frame, y, penalty=lqa.adaptive_lasso(0.3, weights.to_numpy())).coefficients
    assert lqa.lqa(frame, y, penalty=lqa.adaptive_lasso(0.3, weights[::-1])).coefficients.equals(expected)
    cv = lqa.cv_lqa(
        y, frame, penalty_family="adaptive.lasso", lambda_candidates=[0.3, 99], al_weights=weights[::-1], random_state=0
    )
    assert cv.beta_opt.equals(expected)
    with pytest.raises(ValueError, match="al_weights has no entry.*'f'"):
        lqa.lqa(frame, y, penalty=lqa.adaptive_lasso(0.3, weights[:5]))
    with pytest.raises(ValueError, match="al_weights has length 7"):
        lqa.lqa(frame, y, penalty=lqa.adaptive_lasso(0.3, np.ones(7)))


@for_entries(WITH_FORMULA)
def test_a_misspelt_keyword_or_family_suggests_the_right_one(entry):
    with pytest.raises(TypeError, match="'wieghts'.*Did you mean 'weights'"):
        entry(*simulate(), wieghts=None)
    with pytest.raises(ValueError, match="Did you mean 'poisson'"):
        entry(*simulate(), "poison")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x, y: lqa.cv_lqa(y, x, penalty_family="laso"), ValueError, "Did you mean 'lasso'"),
        (lambda x, y: lqa.cv_lqa(y, x, loss_func="devloss"), ValueError, "Did you mean 'dev_loss'"),
        (
            lambda x, y: lqa.cv_lqa(y, x, penalty_family="adaptive_lasso", al_weight=1),
            TypeError,
            "Did you mean 'al_weights'",
        ),
        (
            lambda x, y: lqa.lqa(x, y, penalty=lqa.ridge(1), method="gblockboost"),
            ValueError,
            "Did you mean 'GBlockBoost'",
        ),
        (lambda x, y: lqa.lqa(x, y, penalty=lqa.ridge(1), nu=0.1), TypeError, "unexpected keyword 'nu'"),
        (
            lambda x, y: lqa.lqa(x, y, penalty=lqa.ridge(1), control={"maxsteps": 1}),
            TypeError,
            "Did you mean 'max_steps'",
        ),
        (lambda x, y: lqa.lqa(x, y, penalty="laso"), ValueError, "Did you mean 'lasso'"),
        (lambda x, y: lqa.lqa(x, y, penalty=lqa.lasso), ValueError, r"lasso\(\.\.\.\)"),
        (lambda x, y: lqa.lqa(x, y), ValueError, "No penalty"),
        (lambda x, y: lqa.lqa(x, y, penalty=lqa.ridge(1), intercept="FALSE"), TypeError, "True or False"),
        (lambda x, y: lqa.binomial("logti"), ValueError, "Did you mean 'logit'"),
        (lambda x, y: lqa.lasso(lamda=1), TypeError, "Did you mean 'lambda_'"),
        (lambda x, y: glmsmurf("y ~ p(x, pen='flaso')", lambda_=1), ValueError, "Did you mean 'flasso'"),
        (lambda x, y: glmsmurf("y ~ p(x, pens='lasso')", lambda_=1), TypeError, "Did you mean 'pen'"),
        (lambda x, y: glmsmurf("y ~ p(x)", lambda_="cv1se.deviance"), ValueError, "Did you mean 'cv1se.dev'"),
    ],
)
def test_nothing_misspelt_is_swallowed(call, error, message):
    with pytest.raises(error, match=message):
        call(*simulate())


@pytest.mark.parametrize("method", METHODS)
def test_the_step_limit_is_reported(method):
    with pytest.warns(lqa.ConvergenceWarning, match="max_steps") as caught:
        fit = lqa.lqa(*simulate("binomial"), "binomial", lqa.ridge(0.1), method, control=lqa.lqa_control(max_steps=1))
    assert not fit.converged
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("strength", "selected"), [(1e3, []), (1, ["x2"])])
def test_one_selected_variable_or_none_keeps_the_types(strength, selected):
    largest = lqa.lqa_path(*simulate(), n_lambda=1).lambdaseq[0]
    fit = lqa.lqa(*simulate(), penalty=lqa.lasso(0.99 * largest * strength), method="exact")
    assert fit.selected == fit.refit().selected == selected
    assert list(fit.refit().coefficients.index) == list(fit.to_frame()["term"]) == list(fit.coefficients.index)
    assert fit.predict(simulate()[0][0]).shape == (1,)


def test_work_that_cannot_fit_in_memory_is_refused():
    x, y = np.random.default_rng(0).normal(size=(10, 100_000)), np.arange(10.0)
    for penalty in (lqa.licb(1, 1, corrected=True), lqa.penalreg(1)):
        for method in METHODS:
            with pytest.raises(ValueError, match="limit is"):
                lqa.lqa(x, y, penalty=penalty, method=method)
    with pytest.raises(ValueError, match="limit is"):
        lqa.lqa(x, y, penalty=lqa.fused_lasso(1, 1))
    data = pd.DataFrame({"y": np.arange(100_000.0), "id": pd.Categorical(range(100_000))})
    for pen in ("gflasso", "flasso", "none"):
        with pytest.raises(ValueError, match="'id'.*limit is|limit is.*'id'"):
            glmsmurf(f"y ~ p(id, pen='{pen}')", data=data, lambda_=1)
    with pytest.raises(ValueError, match="limit is.*'id'"):
        lqa.lqa("y ~ id", data, penalty=lqa.lasso(1))


@everywhere
def test_the_callers_arrays_are_not_written_to(entry):
    x, y = simulate()
    given = [np.asfortranarray(x), y, np.linspace(1, 2, 80), np.linspace(0, 1, 80)]
    for array in given:
        array.flags.writeable = False
    assert np.isfinite(entry(given[0], given[1], weights=given[2], offset=given[3]).coefficients).all()


def test_a_fit_does_not_follow_later_changes_to_the_data():
    x, y = simulate()
    expected, fit = lqa.lqa(x, y, penalty=lqa.lasso(1)).deviance, lqa.lqa(x, y, penalty=lqa.lasso(1))
    x[:], y[:] = 0, 0
    assert fit.deviance == expected
