"""`assess` against scikit-learn, and by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from policies import TARIFF, policies, spread
from reference import real_table
from sklearn import metrics

import lqa
from lqa import DataWarning, assess, ridge
from lqa.smurf import glmsmurf

DATA = policies(4000).dropna().sample(frac=1, random_state=0).assign(o=lambda data: np.log(data["expo"]))
TRAINING, NEW = DATA[:2500], DATA[2500:]
COUNTS = "claims ~ age + region + offset(log(expo))"


def fit_of(formula, family="poisson", strength=0.1, **options):
    return lqa.lqa(formula, TRAINING, family=family, penalty=ridge(strength), method="exact", **options)


def lorenz_gini(actual, rate, exposure):
    curve = pd.DataFrame({"exposure": exposure, "actual": actual}).groupby(np.round(rate, 10)).sum().cumsum()
    return 1 - 2 * metrics.auc(*(np.append(0, curve[name] / curve[name].iloc[-1]) for name in curve))


def test_six_rows_by_hand():
    training = pd.DataFrame({"f": list("aabb"), "t": 1.0, "y": [1, 1, 3, 3]})
    fit = lqa.lqa("y ~ f + offset(log(t))", training, family="poisson", penalty=ridge(0), method="exact")
    new = pd.DataFrame(
        {"f": list("aaabbb"), "t": [1, 2, 1, 1, 0.5, 0.5], "y": [0, 2, 0, 3, 3, 0], "g": list("xyxyx") + [None]}
    )
    result = assess({"ours": fit, "flat": new["t"] * 8 / 6}, new)
    shares = np.array([2, 0, 2, 0, 6 * np.log(2) - 3, 3])
    flat = 2 * np.array(
        [4 / 3, 2 * np.log(3 / 4) + 2 / 3, 4 / 3, 3 * np.log(9 / 4) - 5 / 3, 3 * np.log(4.5) - 7 / 3, 2 / 3]
    )
    # Two thirds of the exposure have a quarter of the claims.
    ours = [shares.sum(), 1 - shares.sum() / flat.sum(), 0.8, 2 / 3 - 1 / 4, 0, 0]
    theirs = [flat.sum(), 0, 1, 0, (flat - shares).sum(), np.std(flat - shares, ddof=1) * 6**0.5]
    first = ["deviance", "explained", "actual_over_expected", "gini", "difference", "std_error"]
    assert list(result.table) == [*first, "normalized_gini", "calibration_slope", "calibration_intercept"]
    assert_allclose(result.table[first], [ours, theirs], atol=1e-6)
    # The claims per year are 1/2 and 3 where 1 and 3 were predicted. In the best order the Gini would be 61/96.
    expected = [[40 / 61, np.log(6) / np.log(3), np.log(0.8)], [0, np.nan, 0]]
    assert_allclose(result.table.iloc[:, 6:], expected, atol=1e-6)
    by = result.by("g").query("model == 'ours'").set_index("level").drop(columns="model")
    assert list(by.index) == ["x", "y", "(missing)"]
    assert_allclose(by.iloc[:, :5], [[3, 2.5, 3, 3.5, 3 / 3.5], [2, 3, 5, 5, 1], [1, 0.5, 0, 1.5, 0]], atol=1e-6)
    assert_allclose(by["std_error"], by["expected"] ** -0.5)
    assert "6 rows, scored as poisson" in str(result) and "0.4167" in str(result)


@pytest.mark.parametrize(
    ("formula", "family", "power"),
    [
        (COUNTS, "poisson", 1),
        ("claims ~ region + offset(log(expo))", lqa.tweedie(1.5), 1.5),
        ("cost ~ age + region", lqa.Gamma("log"), 2),
        ("cost ~ age + region", "gaussian", 0),
    ],
)
def test_the_figures_are_scikit_learns(formula, family, power):
    fit, y, w = fit_of(formula, family, weights="w"), NEW[formula.split()[0]].to_numpy(), NEW["w"].to_numpy()
    means, time = fit.predict(NEW), NEW["expo"].to_numpy() if "offset" in formula else np.ones(len(NEW))
    result = assess(fit, NEW)
    figures = result.table.loc["model"]
    assert result.nobs == (w > 0).sum() and "weighted" in str(result)
    assert_allclose(
        figures["deviance"], w.sum() * metrics.mean_tweedie_deviance(y, means, sample_weight=w, power=power)
    )
    by_rate = {"sample_weight": w * time ** (2 - power), "power": power}
    assert_allclose(figures["explained"], metrics.d2_tweedie_score(y / time, means / time, **by_rate), 1e-7)
    assert_allclose(figures["actual_over_expected"], (w @ y) / (w @ means))
    assert_allclose(figures["gini"], lorenz_gini(w * y, means / time, w * time))
    assert_allclose(assess(fit, TRAINING).table["deviance"], fit.deviance)


def test_classes_against_scikit_learn():
    fit, is_yes = fit_of("lapsed ~ age + region", "binomial", weights="w"), NEW["lapsed"] == "yes"
    figures, w = assess(fit, NEW).table.iloc[0], {"sample_weight": NEW["w"]}
    auc = metrics.roc_auc_score(is_yes, fit.predict(NEW).round(12), **w)
    assert_allclose(figures[["auc", "gini"]], [auc, 2 * auc - 1])
    assert_allclose(figures["deviance"], 2 * metrics.log_loss(is_yes, fit.predict(NEW), normalize=False, **w))
    assert_allclose(figures["explained"], metrics.d2_log_loss_score(is_yes, fit.predict(NEW), **w))

    fit = fit_of("power ~ age + fuel", "multinomial")
    shuffled = pd.DataFrame(fit.predict(NEW), columns=[4, 5, 9, 10, 11]).iloc[:, ::-1]
    result = assess({"ours": fit, "frame": shuffled}, NEW)
    assert_allclose(result.table["deviance"], 2 * metrics.log_loss(NEW["power"], fit.predict(NEW), normalize=False))
    assert_allclose(result.table["explained"], metrics.d2_log_loss_score(NEW["power"], fit.predict(NEW)))
    by = result.by("fuel").query("model == 'ours' and level == 'petrol'")
    assert by["actual"].tolist() == NEW.query("fuel == 'petrol'")["power"].value_counts().sort_index().tolist()
    assert len(result.plot().axes) == 10


def test_successes_and_failures_count_as_their_trials():
    grouped = NEW.groupby(["region", "power"])["lapsed"].value_counts().unstack(fill_value=0).reset_index()
    fit = lqa.lqa("cbind(yes, no) ~ region + power", grouped, family="binomial", penalty=ridge(1))
    figures = assess(fit, grouped).table.iloc[0]
    assert_allclose(figures["deviance"], fit.deviance)
    assert_allclose(figures["auc"], metrics.roc_auc_score(NEW["lapsed"] == "yes", fit.predict(NEW).round(12)))


def test_cox_and_the_error_of_its_difference():
    formula, family, new = "Surv(cost, claims > 0) ~ {} + strata(fuel)", lqa.cox("breslow"), NEW[:150]
    fit, other = (fit_of(formula.format(right), family) for right in ("age + region", "value"))
    result = assess({"ours": fit, "risks": other.predict(new, reference="sample")}, new)
    scored = lqa.predict_lqa(fit, new, lqa.Surv(new["cost"], new["claims"] > 0))
    assert_allclose(
        result.table.loc["ours", ["deviance", "concordance"]], [scored.deviance, 1 - lqa.concordance_loss(scored)]
    )
    assert_allclose(result.by("fuel")["actual_over_expected"], 1)

    def difference(weights):
        return assess({"ours": fit, "other": other}, new, weights=weights).table["difference"].iloc[1]

    influences = [(difference(1 + 1e-6 * row) - difference(None)) / 1e-6 for row in np.eye(len(new))]
    assert_allclose(result.table["std_error"].iloc[1], np.std(influences, ddof=1) * len(new) ** 0.5, 1e-4)
    assert len(result.plot().axes) == 2


def test_every_kind_of_model_gives_the_same_figures(tmp_path):
    weights = "the \"w'"
    training, new = (rows.assign(**{weights: rows["w"]}) for rows in (TRAINING, NEW))
    options = {"family": "poisson", "weights": weights}
    tuned = lqa.cv_lqa(COUNTS, training, lambda_candidates=[1], penalty_family="ridge", random_state=0, **options)
    for fit in (glmsmurf(TARIFF, data=training, lambda_=1e-3, **options), tuned.best_obj, tuned.best_obj.refit()):
        fit.save(tmp_path / "model.json")
        models = {"loaded": lqa.load(tmp_path / "model.json"), "fit": fit, "array": fit.predict(new, type="response")}
        for rows in (new, pl.from_pandas(new).lazy(), new.to_dict("list")):
            table = assess(models, rows).table
            assert_allclose(table, np.tile(assess(fit, new, weights=new["w"], y="claims").table, (3, 1)), atol=1e-9)
    pd.testing.assert_frame_equal(assess(tuned, new).table, assess(tuned.best_obj, new).table)


def test_an_offset_reaches_only_the_models_that_take_it():
    x = ["age", "power"]
    models = {
        "none": fit_of("claims ~ age + power"),
        "formula": fit_of("claims ~ age + power + offset(o)"),
        "column": fit_of("claims ~ age + power", offset="o"),
        "matrix": lqa.lqa(TRAINING[x], TRAINING["claims"], "poisson", ridge(0.1), "exact", offset=TRAINING["o"]),
    }
    table = assess(models, NEW, offset=NEW["o"]).table
    assert_allclose(table.iloc[1:, :4], np.tile(assess(models["formula"], NEW).table.iloc[:, :4], (3, 1)))
    assert_allclose(table.iloc[0, 0], assess(models["none"], NEW).table["deviance"])
    backwards = assess(dict(reversed(models.items())), NEW, offset="o").table
    assert_allclose(backwards.iloc[::-1, :4], table.iloc[:, :4])
    bare = assess(models["matrix"], NEW[x].to_numpy(), y=NEW["claims"], offset=NEW["o"], exposure=365 * NEW["expo"])
    assert_allclose(bare.table.iloc[0, :4], table.iloc[3, :4])
    with pytest.warns(DataWarning, match="added to the offset"):
        assess(models["formula"], NEW, offset="o")


def test_rows_that_one_model_cannot_predict_are_left_out_for_all():
    new, models = NEW.reset_index(drop=True), {"a": fit_of(COUNTS), "b": fit_of("claims ~ value + offset(o)")}
    new.loc[0, "age"], new.loc[1, "claims"], new.loc[2, "region"] = np.nan, np.nan, "moon"
    with pytest.raises(ValueError, match="moon"):
        assess(models, new)
    with pytest.warns(DataWarning, match="3 of .* rows are left out"):
        result = assess(models, new, unseen="nan")
    expected = assess(models, new[3:])
    new.loc[:, "broker"] = 0
    for copy in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(copy.table, expected.table)
        pd.testing.assert_frame_equal(copy.by("broker"), expected.by("broker"))


def test_by_numbers():
    fit = fit_of(COUNTS)
    result, rows = assess(fit, NEW), NEW.assign(mean=fit.predict(NEW))
    assert result.by("power")["level"].tolist() == ["4", "5", "9", "10", "11"]
    assert len(result.by("value")) == 10 and len(result.by("age", bins=99)) == NEW["age"].nunique()
    totals = rows.groupby(pd.cut(rows["age"], [0, 30, 50, 99]), observed=True)[["expo", "claims", "mean"]].sum()
    assert_allclose(result.by(NEW["age"].tolist(), bins=[30, 50])[["exposure", "actual", "expected"]], totals)
    with pytest.warns(DataWarning, match="bins has no effect"):
        result.by("region", bins=3)
    with pytest.raises(ValueError, match="Did you mean 'region'"):
        result.by("regoin")


def test_the_plot_shows_the_deciles():
    fit, name = fit_of("claims ~ age + value + offset(o)"), r"_$\nonsense$"
    figure = assess({"flat": NEW["expo"] / 2, name: fit, "third": NEW["expo"]}, NEW).plot("flat", name)
    figure.draw_without_rendering()
    rows = NEW.assign(mean=fit.predict(NEW), rate=fit.predict(NEW) / NEW["expo"]).sort_values("rate")
    decile = (10 * (rows["expo"].cumsum() - rows["expo"] / 2) / rows["expo"].sum()).astype(int)
    totals = rows.groupby(decile)[["mean", "claims", "expo"]].sum()
    rates = totals[["mean", "claims"]].div(totals["expo"], axis=0)
    calibration, lift = figure.axes
    assert len(calibration.containers[0][0].get_xdata()) == 1
    assert_allclose(calibration.containers[1][0].get_xydata(), rates)
    assert_allclose(
        [line.get_ydata().astype(float) for line in lift.lines], [rates["claims"], [0.5] * 10, rates["mean"]]
    )
    assert name in [text.get_text() for text in lift.get_legend().get_texts()]


def test_rows_without_events_and_impossible_means():
    fit, quiet = fit_of(COUNTS), NEW.query("claims == 0")
    result = assess({"ours": fit, "zeros": np.zeros(len(quiet))}, quiet)
    assert_allclose(result.table["deviance"], [2 * fit.predict(quiet).sum(), 0])
    assert result.table[["explained", "gini"]].isna().all(axis=None) and result.plot() and str(result)
    with pytest.warns(DataWarning, match="deviance of 'zeros' is infinite"):
        assert assess({"ours": fit, "zeros": np.zeros(len(NEW))}, NEW).table["difference"].iloc[1] == np.inf


def test_models_that_do_not_match_are_named():
    fit = fit_of(COUNTS)
    for other, message in (
        (fit_of(COUNTS, lqa.tweedie(1.5)), "deviance of 'a'"),
        (fit_of(COUNTS, weights="w"), "weights"),
    ):
        with pytest.warns(DataWarning, match=message):
            assess({"a": fit, "b": other}, NEW)
    assess({"a": fit, "b": fit_of(COUNTS, "quasipoisson")}, NEW)
    for models, new, error, message in [
        ({"a": fit, "b": fit_of("I(claims / expo) ~ age")}, NEW, ValueError, "different responses"),
        ({"a": fit, "b": fit_of("Surv(cost) ~ age", "cox")}, NEW, ValueError, "apart"),
        ({"a": fit, "b": fit.predict(NEW, "link")}, NEW, ValueError, "not linear predictors"),
        ({"a": fit, "b": fit.predict(TRAINING)}, NEW, ValueError, "'b' has length 2500"),
        ({"b": fit.predict(NEW)}, NEW, ValueError, "at least one fit"),
        ({"a": fit, "b": ridge(1)}, NEW, TypeError, "predicted means"),
        ([fit, fit], NEW, TypeError, "dict"),
        (fit, NEW.drop(columns="claims"), ValueError, "y="),
        (fit, NEW[:0], ValueError, "no rows"),
        (fit, spread(NEW), ValueError, "in memory"),
    ]:
        with pytest.raises(error, match=message):
            assess(models, new)


def test_a_real_portfolio_with_few_tariff_cells():
    data = real_table("french")
    fit = lqa.lqa("Numtppd ~ Gender + Type + offset(log(Exppdays))", data[::2], family="poisson", penalty=ridge(0))
    new = data[1::2]
    rate = fit.predict(new.assign(Exppdays=365))
    assert_allclose(
        assess(fit, new).table["gini"], lorenz_gini(new["Numtppd"].to_numpy(), rate, new["Exppdays"].to_numpy())
    )


def test_a_flat_rate_has_no_gini_whatever_the_weights_and_the_precision():
    models = {"ours": fit_of(COUNTS), "flat": (0.14 * NEW["expo"]).astype(np.float32)}
    weights = NEW["broker"] + 1
    repeated = NEW.loc[NEW.index.repeat(weights)]
    for exposure in (None, "expo", 365 * NEW["expo"], NEW["expo"] * weights):
        ginis = assess(models, NEW, weights=weights, exposure=exposure).table["gini"]
        assert_allclose(ginis, [assess(models["ours"], repeated).table["gini"].item(), 0], atol=1e-12)
    with pytest.warns(DataWarning, match="exposure is 0 in"):
        assess(models, NEW, exposure=NEW["expo"] * (NEW["broker"] > 0))


def test_rates_weighted_by_exposure_are_judged_as_their_counts():
    counts, rates = (
        fit_of(COUNTS, "quasipoisson", 0),
        fit_of("I(claims / expo) ~ age + region", "quasipoisson", 0, weights="expo"),
    )
    first, second = assess(counts, NEW), assess(rates, NEW, exposure="expo")
    assert_allclose(first.table, second.table, 1e-6)
    assert_allclose(first.by("fuel")["std_error"], second.by("fuel")["std_error"], 1e-6)


def test_y_does_not_hide_another_response():
    with pytest.warns(DataWarning, match="y differs"):
        assess(fit_of("log(cost) ~ age", "gaussian"), NEW, y="cost")
    models = {name: fit_of(f"{name} ~ age", "binomial") for name in ("lapsed", "relevel(factor(lapsed), 'yes')")}
    with pytest.raises(ValueError, match="code their classes differently"):
        assess(models, NEW, y=NEW["lapsed"] == "yes")
    with pytest.raises(ValueError, match="different responses"), pytest.warns(DataWarning, match="deviance of"):
        assess(
            {"a": fit_of("cost ~ age", lqa.Gamma("log")), "b": fit_of("log(cost) ~ age", lqa.quasi("identity"))}, NEW
        )
