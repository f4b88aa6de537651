"""A fit as a tariff, and each edit of one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from databases import predicted
from numpy.testing import assert_allclose
from policies import spread
from tariffs import COMPLETE, DATA, FORMULAS, NEW, by_level, fitted, tariff_of

import lqa
from lqa.smurf import Tariff, glmsmurf, glmsmurf_fit


@pytest.mark.parametrize("reest", [False, True])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_tariff_predicts_the_means_of_its_fit(name, reest, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.json")
    for tariff in (fit.tariff(reest), lqa.load(tmp_path / "fit.json").tariff(reest=reest)):
        assert tariff.base_rate == pytest.approx(fit.rating_table(reest=reest).attrs["base_rate"])
        for unseen in ("error", "reference", "nan"):
            expected = predicted(fit, NEW, unseen=unseen, reest=reest)
            assert_allclose(predicted(tariff, NEW, unseen=unseen), expected, 1e-13)
        assert_allclose(tariff.predict(COMPLETE), fit.predict(COMPLETE, type="response", reest=reest), 1e-13)


def test_the_tables_have_relativities_or_effects():
    tables = tariff_of("classes").tables
    assert list(tables) == ["age", "factor(power)", "region", "inter.age.factor(power)"]
    assert tables["age"][["level", "from", "to"]].values.tolist() == [
        ["(-Inf,30]", -np.inf, 30],
        ["(30,50]", 30, 50],
        ["(50,Inf)", 50, np.inf],
    ]
    assert_allclose(tables["age"]["relativity"][1:], np.exp(fitted("classes").coefficients.iloc[1:3]))
    assert len(tables["inter.age.factor(power)"]) == 15
    assert list(tariff_of("scorecard").tables["age"]) == ["level", "at", "effect"]


def test_a_tariff_never_changes():
    tariff = tariff_of("classes")
    before, table = tariff.predict(COMPLETE), tariff.tables["region"]
    table["relativity"] = 2.0
    tariff.history.append("nothing")
    tariff.with_relativities("region", table).rebased({"age": 40})
    with pytest.raises(AttributeError, match="base_rate"):
        tariff.base_rate = 1
    with pytest.raises(TypeError, match="does not support item assignment"):
        tariff.tables["region"] = table
    assert np.array_equal(pickle.loads(pickle.dumps(tariff)).predict(COMPLETE), before) and len(tariff.history) == 1


def test_a_dict_changes_only_its_rows():
    tariff = tariff_of("classes")
    edited = tariff.with_relativities("region", {"east": 0.9}).with_relativities("factor(power)", pd.Series({9: 1.5}))
    edited = edited.with_relativities("age", {35: 2.0}).with_relativities("inter.age.factor(power)", {(20, 4): 3})
    age, power = COMPLETE["age"], COMPLETE["power"]
    ratio = np.where(COMPLETE["region"] == "east", 0.9 / by_level(tariff, "region")["east"], 1)
    ratio *= np.where(power == 9, 1.5 / by_level(tariff, "factor(power)")["9"], 1)
    ratio *= np.where((age > 30) & (age <= 50), 2 / by_level(tariff, "age")["(30,50]"], 1)
    ratio *= np.where((age <= 30) & (power == 4), 3, 1)
    assert_allclose(edited.predict(COMPLETE), ratio * tariff.predict(COMPLETE), 1e-13)
    assert edited.history[1] == f"Changed region: east from {by_level(tariff, 'region')['east']:.6g} to 0.9."


def test_a_curve_gets_a_knot_where_it_is_set():
    curve = tariff_of("curves").only("age")
    knots = curve.tables["age"]["at"].dropna()
    edited = curve.with_relativities("age", {44.5: 3.0, None: 0.5})
    assert_allclose(edited.predict({"age": [44.5, np.nan]}), [3, 0.5])
    assert_allclose(edited.predict({"age": knots}), curve.predict({"age": knots}))


@pytest.mark.parametrize("name", ["curves", "classes"])
def test_each_table_can_be_capped_and_rounded(name):
    tariff = tariff_of(name).rebased({"age": 40, "region": "east"})
    for predictor, table in tariff.tables.items():
        assert np.array_equal(
            tariff.with_relativities(predictor, table[::-1]).predict(COMPLETE), tariff.predict(COMPLETE)
        )
        capped = table.assign(relativity=table["relativity"].clip(0.9, 1.1).round(2))
        pd.testing.assert_frame_equal(tariff.with_relativities(predictor, capped).tables[predictor], capped)


NEW_TABLES = [
    ("broker", {"level": [0, 1, "(other)"], "relativity": [0.8, 1.1, 2]}, [1, 0, 3, np.nan], [1.1, 0.8, 2, np.nan]),
    ("sold online", {"sold online": [True, False], "relativity": [0.9, 1]}, [False, True], [1, 0.9]),
    ("value", {"from": [5, -np.inf], "to": [np.inf, 5], "relativity": [2, 3]}, [5, 5.1], [3, 2]),
    ("value", {"at": [0, 10], "relativity": [1, 4]}, [-1, 5, 99], [1, 2, 4]),
    ("value", {"level": ["per unit", "(missing)"], "relativity": [2, 7]}, [3, np.nan], [8, 7]),
]


@pytest.mark.parametrize(("name", "table", "values", "expected"), NEW_TABLES)
def test_a_new_table(name, table, values, expected):
    tariff, rows = tariff_of("classes"), COMPLETE[: len(values)].assign(**{name: values})
    edited = tariff.with_relativities(name, pd.DataFrame(table))
    assert_allclose(edited.predict(rows) / tariff.predict(rows), expected)
    assert edited.history[-1] == f"Added the table {name}, with {len(table['relativity'])} rows."


def test_a_new_pair():
    table = {"fuel level": ["diesel", "petrol"] * 2, "km at": [0, 0, 1, 1], "relativity": [1, 2, 4, 8]}
    pair = tariff_of("classes").with_relativities("fuel:km", pd.DataFrame(table)).only("fuel:km")
    assert_allclose(pair.predict({"fuel": ["diesel", "petrol"], "km": [0.5, 9]}), [2, 8])


def test_what_a_table_comes_to_price_its_pairs_price_too():
    tariff = tariff_of("classes")
    added = pd.DataFrame({"level": [7, "(missing)"], "relativity": [1.2, 1.3]})
    edited = tariff.with_relativities("factor(power)", pd.concat([tariff.tables["factor(power)"], added]))
    assert list(by_level(edited, "factor(power)")) == ["4", "5", "7", "9", "10", "11", "(missing)"]
    rows = COMPLETE[:2].assign(power=[7, np.nan])
    assert_allclose(edited.predict(rows), tariff.predict(rows.assign(power=4)) * [1.2, 1.3])


def test_a_pair_takes_a_level_that_its_predictor_has_got():
    tariff = tariff_of("curves")
    tariff = tariff.with_relativities(
        "region", pd.concat([tariff.tables["region"], frame(level=["moon"], relativity=[2])])
    )
    edited, rows = (
        tariff.with_relativities("age:region", {(18, "moon"): 3}),
        COMPLETE[:2].assign(region="moon", age=[18, 79]),
    )
    assert_allclose(edited.predict(rows) / tariff.predict(rows), [3, 1])


def test_rows_are_found_as_people_name_them():
    tariff = tariff_of("classes")
    relabelled = tariff.tables["age"].assign(level=["18-30", "31-50", "over 50"])
    assert tariff.with_relativities("age", relabelled).tables["age"].equals(tariff.tables["age"])
    merged = tariff.with_relativities("age", tariff.tables["age"].drop(index=1).assign(to=[50, np.inf]))
    assert list(by_level(merged, "age")) == ["(-Inf,50]", "(50,Inf)"]
    assert by_level(tariff.with_relativities("age", pd.Series([2.0, 3.0], range(22, 71, 48))), "age")[
        "(50,Inf)"
    ] == pytest.approx(3)
    added = tariff.with_relativities("x", frame(level=["a", "b", "(Other)"], relativity=[2, 1, 3])).only("x")
    assert_allclose(added.predict({"x": ["c"]}), 3)
    added = tariff.with_relativities("x", frame(level=["a", "b"], relativity=[2, 1])).only("x")
    assert_allclose(added.predict({"x": ["c"]}, unseen="reference"), 1)
    for right, expected in (("TRUE", [2, 1]), ("FALSE", [1, 2])):
        name = f"cut(age, c(0, 40, 99), right = {right})"
        cut = glmsmurf(f"claims ~ {name}", "poisson", COMPLETE, lambda_=1e9).tariff()
        cut = cut.with_relativities(name, {20: 1, 60: 1}).with_relativities(name, {40: 2})
        assert_allclose(cut.tables[name]["relativity"], expected)
    with pytest.warns(lqa.DataWarning, match="'Region' is added beside the table 'region'"):
        tariff.with_relativities("Region", tariff.tables["region"])


def test_the_table_of_a_number_has_its_base():
    part = tariff_of("scorecard").rebased({"km": 2}).only("km")
    moved = part.with_relativities("km", part.tables["km"].assign(base=3, effect=0.5))
    assert part.tables["km"]["base"].tolist() == [2] and moved.predict({"km": [5]}, type="link") == 1
    assert "the base of km now at 3" in moved.history[-1]


def test_banding_warns_of_a_code_among_measurements():
    rows = COMPLETE.assign(age=COMPLETE["age"].mask(COMPLETE.index % 10 == 0, -999))
    curve = glmsmurf('claims ~ p(age, pen="trend")', "poisson", rows, lambda_=1e-3).tariff()
    with pytest.warns(lqa.DataWarning, match="prices '-999' apart from all other values"):
        curve.banded("age", [25, 40], rows)
    assert_allclose(curve.banded("age", [0, 25, 40], rows).predict(rows[:1]), curve.predict(rows[:1]))


def test_a_level_that_is_left_out_is_warned_of():
    tariff = tariff_of("curves")
    with pytest.warns(lqa.DataWarning, match="no longer lists 'east', which now count as unseen"):
        edited = tariff.with_relativities("region", tariff.tables["region"].query("level != 'east'"))
    assert edited.history[-1] == "Changed region: east removed."
    with pytest.warns(lqa.DataWarning, match=r"no longer lists '\(missing\)'"):
        tariff.with_relativities("age", tariff.tables["age"].dropna())


@pytest.mark.parametrize("name", FORMULAS)
def test_rebasing_changes_no_prediction(name):
    tariff = tariff_of(name)
    base = {"age": 45.5, "region": "west", "fuel": "diesel", "km": 1.5, "factor(power)": 9}
    base = {key: value for key, value in base.items() if key in tariff.tables}
    rebased = tariff.rebased(base)
    for unseen in ("error", "reference", "nan"):
        assert_allclose(predicted(rebased, NEW, unseen=unseen), predicted(tariff, NEW, unseen=unseen), 1e-13)
    row = {**base, "power": 9, "expo": 1.0}
    assert_allclose(rebased.predict(row, type="terms"), 0, atol=1e-15)
    assert rebased.base_rate == pytest.approx(tariff.predict(row)[0]) == rebased.rating_table().attrs["base_rate"]


@pytest.mark.parametrize(("name", "predictor"), [("curves", "age"), ("curves", "km"), ("scorecard", "age")])
def test_banding_keeps_each_expected_total(name, predictor):
    tariff, edges = tariff_of(name), [25, 40.5, 60] if predictor == "age" else [-1, 0.25]
    rows = DATA.dropna(subset=["region", "km"]) if name == "scorecard" else DATA
    banded = tariff.banded(predictor, edges, rows, weights="w")
    bands = pd.cut(rows[predictor], [-np.inf, *edges, np.inf]).astype(str)
    totals = [(rows["w"] * each.predict(rows)).groupby(bands, dropna=False).sum() for each in (tariff, banded)]
    assert_allclose(*totals, 1e-12)
    assert banded.tables[predictor]["to"].dropna().tolist() == [*edges, np.inf]


def test_bands_without_rows():
    curve = tariff_of("curves").only("age")
    banded = curve.banded("age", [0, 30, 30.5, 50, 120], DATA)
    assert list(by_level(banded, "age")) == ["(-Inf,30]", "(30,30.5]", "(30.5,50]", "(50,Inf)", "(missing)"]
    assert_allclose(banded.predict({"age": [30.1]}), curve.predict({"age": [30.25]}))
    assert (
        curve.banded("age", 4, DATA).tables["age"]["to"][:3].tolist()
        == DATA["age"].quantile([0.25, 0.5, 0.75]).tolist()
    )


def test_banding_warns_of_rows_without_a_price():
    with pytest.warns(lqa.DataWarning, match="rows of data are left out, since they have no prediction"):
        tariff_of("classes").banded("age", [40], DATA)


def test_only_has_no_base_rate_and_no_offset():
    tariff = tariff_of("curves").rebased({"km": 2})
    part, terms = tariff.only("region", "km"), tariff.predict(COMPLETE, type="terms")
    assert part.base_rate == 1 and list(part.tables) == ["region", "km"]
    assert_allclose(part.predict(COMPLETE[["region", "km"]]), np.exp(terms["region"] + terms["km"]))


@pytest.mark.parametrize("row", [COMPLETE.iloc[3], COMPLETE[3:4], dict(COMPLETE.iloc[3])], ids=type)
def test_explain_runs_up_to_the_price(row):
    tariff, policy = tariff_of("curves").rebased({"km": 1}), COMPLETE.iloc[3]
    lines = tariff.explain(row)
    assert lines["predictor"].tolist() == ["base rate", "offset", "age", "region", "km", "fuel", "age:region"]
    assert lines["value"][2:].tolist() == [*policy[["age", "region", "km", "fuel"]], (policy["age"], policy["region"])]
    assert_allclose(lines["relativity"][:2], [tariff.base_rate, policy["expo"]])
    assert_allclose(lines["running"], lines["relativity"].cumprod())
    assert lines["running"].iloc[-1] == pytest.approx(tariff.predict(row)[0])


def test_a_scorecard_is_edited_and_explained_in_effects():
    card = tariff_of("scorecard").with_relativities("fuel", {"diesel": -0.5})
    lines = card.explain(COMPLETE[:1].assign(fuel="diesel"))
    assert lines["effect"].iloc[-1] == -0.5
    assert_allclose(lines["running"], 1 / (1 + np.exp(-lines["effect"].cumsum())))
    assert lqa.assess(card, COMPLETE).table["auc"].item() > 0.5


def test_a_tariff_is_tabulated_drawn_and_assessed_as_its_fit():
    fit, tariff = fitted("curves"), tariff_of("curves")
    ours, theirs = (each.rating_table(data=COMPLETE, base="largest") for each in (tariff, fit))
    pd.testing.assert_frame_equal(ours, theirs)
    assert_allclose(*lqa.assess({"fit": fit, "tariff": tariff}, COMPLETE).table["deviance"])
    titles = {ax.get_title("left") for ax in tariff.rebased({"region": "east"}).plot_effects().axes}
    assert titles == {"age", "region", "km", "fuel", "age:region"}
    assert_allclose(tariff.predict(spread(COMPLETE)).compute(), tariff.predict(COMPLETE))


def test_the_print():
    lines = str(tariff_of("classes").only("region").with_relativities("region", {"east": 12.5})).splitlines()
    assert lines[0] == "Tariff with the log link, the base rate 1"
    assert lines[2].split()[:3] == ["region", "levels", "5"] and lines[2].endswith("12.5")


def frame(**columns):
    return pd.DataFrame({name.rstrip("_"): values for name, values in columns.items()})


REFUSALS = [
    (lambda t: t.with_relativities("regoin", {"east": 1}), "no table 'regoin'. Did you mean 'region'.*data frame"),
    (lambda t: t.with_relativities("region", {"eastt": 1}), "no row 'eastt'. Did you mean 'east'.*data frame"),
    (lambda t: t.with_relativities("region", {"east": 0}), "for 'east' is 0, but the relativity must be .* above 0"),
    (lambda t: t.with_relativities("region", {"east": np.nan}), "for 'east' is empty"),
    (lambda t: t.with_relativities("age", {31: 1, 32: 2}), "31 and 32 are the same row of 'age'"),
    (lambda t: t.with_relativities("inter.age.factor(power)", {4: 1}), r"a key is a tuple of \(age, factor"),
    (lambda t: t.with_relativities("inter.age.factor(power)", {(None, 4): 1}), r"no price for \(missing\) × 5"),
    (lambda t: t.with_relativities("region", frame(level=["a"], effect=[1])), "no column 'relativity'"),
    (lambda t: t.with_relativities("x", frame(level=["a", "a"], relativity=[1, 2])), "row 1 is a duplicate"),
    (lambda t: t.with_relativities("x", frame(level=["a", None], relativity=[1, 2])), "level of row 1 is empty"),
    (lambda t: t.with_relativities("x", frame(from_=[0], to=[np.inf], relativity=[1])), "leaves a gap beyond it"),
    (lambda t: t.with_relativities("age", t.tables["age"].drop(index=1)), "from of row 1 is 50, .* have a gap"),
    (lambda t: t.with_relativities("age", frame(level=["(30,50]"], relativity=[1])), r"no row for \(-Inf,30\]"),
    (lambda t: t.with_relativities("x", frame(at=range(8001), relativity=1)), "would have 8001 knots"),
    (lambda t: t.with_relativities("age", t.tables["age"]["relativity"][1:] * 2), "the table's row numbers"),
    (lambda t: t.with_relativities("age", t.tables["age"]["relativity"].to_dict()), "are the table's row numbers"),
    (lambda t: t.with_relativities("age", t.tables["age"].assign(effect=0.5)), "only the relativity is read"),
    (
        lambda t: t.with_relativities("age", t.tables["age"].assign(level=["18-23", "24-50", "51+"])),
        "row 0 is only a label",
    ),
    (
        lambda t: (c := tariff_of("curves")).with_relativities("age", c.tables["age"].replace("18", "17")),
        "disagrees with 'at'",
    ),
    (
        lambda t: (c := tariff_of("scorecard")).with_relativities("fuel", c.tables["fuel"].assign(relativity=2)),
        "only effects",
    ),
    (lambda t: t.rebased({"region": "moon"}), "'region' has no row 'moon'"),
    (lambda t: t.rebased({"age": None}), "'age' has no price for 'None'"),
    (lambda t: t.rebased({"power": 4}), r"no table 'power'. Did you mean 'factor\(power\)'"),
    (lambda t: t.banded("region", [1], COMPLETE), "banded is for a curve, bins or a plain number"),
    (lambda t: t.banded("age", [40, 30], COMPLETE), "edges must be a count, or a list of increasing numbers"),
    (lambda t: t.explain(COMPLETE[:2]), "explain takes one row, and not 2"),
    (lambda t: t.rating_table(reest=True), r"take fit.tariff\(reest=True\)"),
    (lambda t: t.predict(None), "A tariff holds no training rows"),
    (lambda t: glmsmurf("Surv(cost, w > 0) ~ km", "cox", DATA, lambda_=0).tariff(), "a cox model has none"),
    (
        lambda t: glmsmurf_fit(
            DATA[["expo"]], DATA["cost"], pen_cov={"x": "none"}, n_par_cov={"x": 1}, lambda_=0
        ).tariff(),
        "a matrix",
    ),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_what_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(tariff_of("classes"))


def test_a_saved_tariff_comes_back_with_its_history(tmp_path):
    tariff = (tariff_of("curves") * tariff_of("smooth sizes")).rebased({"km": 1, "region": "east"})
    tariff.save(tmp_path / "first.json")
    loaded = lqa.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert isinstance(loaded, Tariff) and loaded.history == tariff.history and str(loaded) == str(tariff)
    assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()
