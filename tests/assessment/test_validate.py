"""`validate` against loops written out by hand."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formulaic import Formula
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.model_selection import RepeatedKFold, TimeSeriesSplit

import lqa
from lqa import ConvergenceWarning, DataWarning, assess, lasso, ridge, validate
from lqa.smurf import glmsmurf, glmsmurf_auto

RNG, N = np.random.default_rng(0), 240
DATA = pd.DataFrame({"a": RNG.normal(size=N), "noise": RNG.normal(size=N)}, RNG.permutation(N) + 1000)
DATA = DATA.assign(g=RNG.choice(list("xyz"), N), year=2020 + np.arange(N) % 4, w=RNG.uniform(0.5, 2, N))
DATA = DATA.assign(y=RNG.poisson(DATA["w"] * np.exp(DATA["a"])), time=RNG.exponential(np.exp(-DATA["a"])))
DATA = DATA.assign(o=np.log(DATA["w"]), event=RNG.random(N) < 0.7, row=np.arange(N))
FOLDS = [np.arange(k, N, 4) for k in range(4)]


def procedure(formula="y ~ a + g + offset(o)", family="poisson", penalty=None, **options):
    return lambda rows: lqa.lqa(formula, rows, family=family, penalty=penalty or ridge(0), method="exact", **options)


def by_hand(fit_to, predict=lambda fit, rows: fit.predict(rows), folds=FOLDS):
    means = np.full(N, np.nan)
    for fold in folds:
        means[fold] = predict(fit_to(DATA.drop(DATA.index[fold])), DATA.iloc[fold])
    return means


def held_out_rows(data=DATA, fit_to=None, **options):
    seen, fit_to = [], fit_to or procedure()
    validate(lambda rows: seen.append(rows["row"]) or fit_to(rows), data, **options)
    return [np.setdiff1d(data["row"], rows) for rows in seen[1:]]


@pytest.mark.parametrize(
    "fit_to",
    [
        procedure(),
        procedure("y ~ a", weights="w", offset="o"),
        procedure("cbind(y, 2) ~ poly(a, 2)", "binomial"),
        procedure("I(y > 0) ~ a + noise", "binomial", lasso(0.5)),
        lambda rows: lqa.cv_lqa(
            "y ~ a + noise", data=rows, family="poisson", method="exact", n_lambda=5, random_state=0
        ),
    ],
)
def test_it_assesses_the_held_out_predictions(fit_to):
    result, means = validate(fit_to, DATA, cv_folds=FOLDS), by_hand(fit_to)
    expected = assess({"whole": fit_to(DATA), "model": means}, DATA)
    pd.testing.assert_series_equal(result.predictions["model"], pd.Series(means, DATA.index, name="model"))
    figures = expected.table.columns.drop(["difference", "std_error"])
    assert_allclose(pd.concat([result.apparent, result.table])[figures], expected.table[figures], atol=1e-9)
    pd.testing.assert_frame_equal(result.by("g"), expected.by("g").tail(3).reset_index(drop=True))
    assert (result.nobs, result.n_dropped, result.n_failed) == (N, 0, 0)


def test_selection_inside_the_folds_shows_noise_for_what_it_is():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(100, 300))).add_prefix("x").assign(y=np.arange(100) % 2)

    def screened(rows):
        best = rows.drop(columns="y").corrwith(rows["y"]).abs().nlargest(5).index
        return procedure(f"y ~ {' + '.join(best)}", "binomial")(rows)

    result = validate(screened, data, n_fold=5, random_state=0)
    assert result.apparent["auc"].item() > 0.75 and result.table["auc"].item() < 0.62
    assert result.selected["model"].sum() == pytest.approx(5)


def test_cox_compares_the_rows_of_one_fold():
    fit_to = procedure("Surv(time, event) ~ I(a + 50) + strata(g)", "cox")
    result = validate(fit_to, DATA, cv_folds=FOLDS, horizon=0.5)
    risks = by_hand(fit_to, lambda fit, rows: fit.predict(rows, reference="sample"))
    within = procedure("Surv(time, event) ~ a + strata(g, year)", "cox")(DATA)
    figures = ["deviance", "explained", "concordance", "calibration_slope"]
    assert_allclose(result.predictions["model"], risks)
    assert_allclose(
        result.table[figures].iloc[0], assess({"strata": within, "ours": risks}, DATA).table[figures].iloc[1]
    )
    absolute = by_hand(fit_to, lambda fit, rows: 1 - fit.predict_survival(rows, [0.5]).iloc[:, 0])
    assert result.by("g")["expected"].sum() == pytest.approx(absolute.sum())
    assert len(next(line for line in str(result).splitlines() if line.startswith("deviance")).split()) == 2


def test_classes_have_a_column_each():
    fit_to = procedure("g ~ a", "multinomial", ridge(0.1))
    result = validate(fit_to, DATA, cv_folds=FOLDS)
    assert list(result.predictions["model"]) == list("xyz")
    assert_allclose(
        result.predictions.iloc[FOLDS[0]], fit_to(DATA.drop(DATA.index[FOLDS[0]])).predict(DATA.iloc[FOLDS[0]])
    )
    with pytest.raises(ValueError, match="does not take a multinomial model"):
        result.plot_effects()


def test_a_function_stands_for_any_other_model():
    def mean(rows):
        return lambda new: np.full(len(new), rows["y"].mean())

    result = validate({"mean": mean}, DATA, cv_folds=FOLDS, y="y", family="poisson")
    assert_allclose(result.predictions["mean"], by_hand(mean, lambda predict, rows: predict(rows)))
    assert result.selected.empty
    with pytest.raises(ValueError, match="'mean' returns a function"):
        result.plot_effects()


def test_arrays_are_cut_to_the_folds():
    def of_matrix(rows):
        return lqa.lqa(rows[["a"]], rows["y"], "poisson", ridge(0), method="exact", offset=rows["o"].to_numpy())

    arrays = {"y": DATA["y"].to_numpy(), "offset": DATA["o"].to_numpy()}
    named = validate(procedure("y ~ a + offset(o)"), DATA, cv_folds=FOLDS)
    assert_allclose(validate(of_matrix, DATA, cv_folds=FOLDS, **arrays).table, named.table, atol=1e-8)


@pytest.mark.parametrize("kind", [pl.DataFrame, dict, pd.DataFrame])
def test_a_procedure_gets_a_copy_of_the_kind_that_was_given(kind):
    data, fit_to = kind(DATA.to_dict("list")), procedure()

    def spoiling(rows):
        assert type(rows) is kind
        fit = fit_to(rows)
        rows.drop_in_place("a") if kind is pl.DataFrame else rows.pop("a")
        return fit

    assert_allclose(validate(spoiling, data, cv_folds=FOLDS).predictions["model"], by_hand(fit_to))
    assert list(data["a"]) == list(DATA["a"])


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_same(backend):
    plain = lambda rows: lqa.lqa("y ~ a + g", rows, penalty=ridge(1))  # noqa: E731
    with parallel_config(backend):
        result = validate(plain, DATA, n_fold=3, random_state=0, n_jobs=2)
    expected = pickle.loads(pickle.dumps(validate(plain, DATA, n_fold=3, random_state=0)))
    assert str(result) == str(expected) and result.selected.equals(expected.selected)


# Folds


@pytest.mark.parametrize(
    ("left", "family"), [("rare", "binomial"), ("Surv(time, rare)", "cox"), ("I(rare * w)", lqa.tweedie(1.5))]
)
def test_rare_events_are_spread(left, family):
    data = DATA.assign(rare=DATA["row"] % 24 == 0)
    folds = held_out_rows(data, procedure(f"{left} ~ noise", family, ridge(1)), repeats=2, random_state=0)
    assert [np.count_nonzero(fold % 24 == 0) for fold in folds] == [1] * 20
    assert_allclose(np.bincount(np.concatenate(folds)), 2)


def test_repeats_differ_and_are_averaged():
    fit_to = procedure("time ~ a", "gaussian")
    folds = held_out_rows(fit_to=fit_to, n_fold=3, repeats=2, random_state=0)
    assert len({tuple(fold) for fold in folds}) == 6
    result = validate(fit_to, DATA, n_fold=3, repeats=2, random_state=0)
    first, second = (validate(fit_to, DATA, cv_folds=part) for part in (folds[:3], folds[3:]))
    assert_allclose(result.table, (first.table + second.table) / 2)
    assert_allclose(result.predictions, (first.predictions + second.predictions) / 2)
    assert_allclose(result.by("g")["expected"], (first.by("g")["expected"] + second.by("g")["expected"]) / 2)


def test_groups_stay_together_and_a_few_are_a_fold_each():
    assert_allclose(held_out_rows(fold_groups="year"), FOLDS)
    folds = held_out_rows(fold_groups=DATA["row"] // 3, n_fold=4, random_state=0)
    assert len(folds) == 4 and all(len(fold) == 3 * len(set(fold // 3)) for fold in folds)
    with pytest.warns(DataWarning, match="repeats has no effect, since each of the 4 groups is a fold"):
        validate(procedure(), DATA, fold_groups="year", repeats=2)


def test_scikit_learns_splitters():
    assert str(validate(procedure(), DATA, cv_folds=RepeatedKFold(n_splits=3, n_repeats=2, random_state=0))).startswith(
        "6 folds in 2 repeats"
    )
    result = validate(procedure(), DATA, cv_folds=TimeSeriesSplit(3))
    assert (result.nobs, result.n_dropped) == (180, 0) and result.predictions[:60].isna().all().item()
    assert_allclose(result.predictions["model"][60:120], procedure()(DATA[:60]).predict(DATA[60:120]))


# Failures and warnings


def test_a_failed_fold_is_left_out_for_all():
    data = DATA.assign(g=DATA["g"].mask(DATA["row"] == 1, "rare"), y=DATA["y"] + 1)
    procedures = {"plain": procedure("y ~ a"), "levels": procedure("y ~ a + g")}
    with pytest.warns(ConvergenceWarning, match="'levels' failed in 1 of 4 folds.*Without fold 2.*'rare'"):
        result = validate(procedures, data, cv_folds=FOLDS)
    assert (result.n_failed, result.nobs) == (1, 180) and result.predictions.isna().sum().tolist() == [0, 60]
    assert validate(procedures, data, cv_folds=FOLDS, unseen="reference").n_failed == 0


def test_a_procedure_that_always_fails_is_an_error():
    with pytest.raises(ValueError, match="'model' failed in every fold. Without fold 1, it raised KeyError"):
        validate(lambda rows: procedure()(rows.loc[DATA.index]), DATA, cv_folds=FOLDS)
    with pytest.raises(ZeroDivisionError, match="by zero"):
        validate(lambda rows: 1 / 0, DATA)


def test_missing_rows_are_warned_of_once():
    data = DATA.assign(a=DATA["a"].mask(DATA["row"] < 5), y=DATA["y"].mask(DATA["row"] > 236))
    with pytest.warns(DataWarning, match="8 of 240 rows are left out") as caught:
        result = validate(procedure(), data, n_fold=3, repeats=2, random_state=0)
    assert len(caught) == 1 and (result.nobs, result.n_dropped) == (232, 8)


def test_the_warnings_of_folds_are_summed_up_and_can_be_filtered():
    data, fit_to = DATA.assign(lone=1.0 * (DATA["row"] == 0)), procedure("y ~ a + lone", "gaussian", ridge(1))
    with pytest.warns(DataWarning, match="warned in 1 of 4 folds. Without fold 1: The columns 'lone' are constant"):
        validate(fit_to, data, cv_folds=FOLDS)

    def quiet(rows):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return fit_to(rows)

    assert validate(quiet, data, cv_folds=FOLDS).selected["model"].to_dict() == {"a": 1, "lone": 0.75}


def test_a_procedure_that_ignores_its_rows_is_warned_of():
    with pytest.warns(DataWarning, match="have all the rows in every fold"):
        validate(lambda rows: procedure()(DATA), DATA, cv_folds=FOLDS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"procedures": {}}, TypeError, "not an empty dict"),
        ({"procedures": lambda rows: None}, TypeError, "returned a NoneType"),
        ({"data": np.ones((5, 2))}, TypeError, "data must be a data frame"),
        ({"n_folds": 3}, TypeError, "Did you mean 'n_fold'"),
        ({"n_fold": 5, "fold_groups": "year"}, ValueError, "more folds than the 4 groups"),
        ({"n_fold": 3, "cv_folds": FOLDS}, ValueError, "cv_folds has 4 folds"),
        ({"cv_folds": FOLDS, "fold_groups": "g"}, ValueError, "parts the rows of one of the fold_groups"),
        ({"repeats": 0}, ValueError, "repeats must be a finite number >= 1"),
        ({"horizon": 1}, ValueError, "horizon is for Cox models"),
        (
            {"procedures": procedure("Surv(time) ~ a", "cox"), "n_fold": N},
            ValueError,
            "in none has an event another row at risk",
        ),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        validate(**{"procedures": procedure(), "data": DATA, **options})


# Terms and effects


def test_selected_counts_terms_and_lists_what_was_never_kept():
    procedures = {
        "lqa": lambda rows: lqa.lqa("log(time) ~ a + noise + g", rows, penalty=lasso(8)),
        "smurf": lambda rows: glmsmurf('log(time) ~ p(a) + p(g, pen="gflasso")', "gaussian", rows, lambda_=0.5),
        "auto": lambda rows: glmsmurf_auto("log(time) ~ a + year", "gaussian", rows, random_state=0),
    }
    selected = validate(procedures, DATA, n_fold=3, random_state=0).selected
    assert selected.T.to_dict("list") == {"a": [1, 1, 1], "noise": [0, 0, 0], "g": [0, 0, 0], "year": [0, 0, 0]}


@pytest.mark.parametrize("formula", ["y ~ a + I(a^2) + g + a:noise", Formula("y ~ a + I(a**2) + g + a:noise")])
def test_each_folds_effects_are_drawn_against_their_mean(formula):
    fit_to = procedure(formula, "gaussian")
    figure = validate(fit_to, DATA, fold_groups="year").plot_effects()
    assert [ax.get_title("left") for ax in figure.axes] == ["a", "g"] and figure.get_supxlabel() == "Not drawn: a:noise"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        *(f"without {year}" for year in range(2020, 2024)),
        "all rows",
    ]
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()
    fit, (a, drawn) = fit_to(DATA.query("year != 2020")), figure.axes[0].lines[0].get_data()
    effect = fit.predict(pd.DataFrame({"a": a, "g": "x", "noise": 0.0}))
    assert_allclose(drawn, effect - effect.mean(), atol=1e-9)


# Procedures that prepare their rows


def test_a_cox_function_scores_as_its_fit_whatever_its_origin():
    fit_to = procedure("Surv(time, event) ~ I(a + 50)", "cox")
    result = validate({"fit": fit_to, "function": lambda rows: fit_to(rows).predict}, DATA, cv_folds=FOLDS, horizon=0.5)
    for table in (result.table.drop(columns=["difference", "std_error"]), result.apparent, result.predictions.T):
        assert_allclose(table.loc["function"], table.loc["fit"], atol=1e-9)


def test_a_fit_to_changed_rows_is_warned_of():
    with pytest.warns(DataWarning, match="seems to change its rows first"):
        validate(lambda rows: procedure()(rows.assign(a=rows["a"] / 2 + 1)), DATA, cv_folds=FOLDS)
    resampled = validate(lambda rows: procedure()(rows.sample(N, replace=True, random_state=0)), DATA, cv_folds=FOLDS)
    assert resampled.nobs == N


def test_a_fold_with_another_response_fails():
    def undecided(rows):
        return procedure("time ~ a" if 0 in rows["row"].to_numpy() else "log(time) ~ a", "gaussian")(rows)

    with pytest.warns(ConvergenceWarning, match=r"modelled log\(time\) here, and time for all rows"):
        result = validate(undecided, DATA, cv_folds=FOLDS)
    assert_allclose(result.apparent, assess(undecided(DATA), DATA.drop(DATA.index[FOLDS[0]])).table)


@pytest.mark.parametrize(("left", "family", "horizon"), [("time", "gaussian", None), ("Surv(time)", "cox", 0.5)])
def test_a_fit_to_a_changed_response_is_warned_of(left, family, horizon):
    def halving(rows):
        return procedure(f"{left} ~ a", family)(rows.assign(time=rows["time"] / 2))

    with pytest.warns(DataWarning, match="has another response than the data"):
        validate(halving, DATA, cv_folds=FOLDS, horizon=horizon)


def test_rows_may_be_summed_into_cells():
    fit_to = procedure("y ~ g + offset(log(w))")
    summed = validate(lambda rows: fit_to(rows.groupby("g", as_index=False)[["y", "w"]].sum()), DATA, cv_folds=FOLDS)
    assert_allclose(summed.predictions["model"], by_hand(fit_to), rtol=1e-6)


def test_a_function_that_sorts_its_rows_is_warned_of():
    with pytest.warns(DataWarning, match="'model' has the labels of the rows in another order"):
        validate(lambda rows: lambda new: new["w"].sort_values(), DATA, cv_folds=FOLDS, y="y", family="poisson")
