"""Frequency times severity."""

import itertools

import numpy as np
import pandas as pd
import pytest
from databases import assert_sql_predicts, predicted
from numpy.testing import assert_allclose
from tariffs import COMPLETE, DATA, NEW, by_level, fitted, tariff_of

import lqa
from lqa.smurf import glmsmurf

ROWS = pd.concat([NEW, DATA[-3:]], ignore_index=True)


def plain(formula, data=COMPLETE, **options):
    return glmsmurf(formula, "quasipoisson", data, lambda_=1e-3, **options).tariff()


@pytest.mark.parametrize(
    ("counts", "sizes"), list(itertools.product(["curves", "classes"], ["smooth sizes", "classes of sizes"]))
)
def test_a_product_is_exact_also_where_one_has_no_price(counts, sizes):
    expected = predicted(fitted(counts), ROWS) * predicted(fitted(sizes), ROWS)
    for product in (tariff_of(counts) * tariff_of(sizes), tariff_of(sizes) * tariff_of(counts)):
        assert_allclose(predicted(product, ROWS), expected, 1e-13)
        assert "isle" in by_level(product, "region")


def test_like_tables_become_one_on_the_union():
    counts, sizes = tariff_of("curves"), tariff_of("smooth sizes")
    tables = (counts * sizes).tables
    assert list(tables) == ["age", "region", "km", "fuel", "age:region"]
    assert set(tables["age"]["at"].dropna()) == {
        *counts.tables["age"]["at"].dropna(),
        *sizes.tables["age"]["at"].dropna(),
    }
    counts, sizes = tariff_of("classes"), tariff_of("classes of sizes")
    assert set((counts * sizes).tables["age"]["to"]) == {*counts.tables["age"]["to"], *sizes.tables["age"]["to"]}


def test_a_curve_and_bins_stay_two_tables_of_one_predictor():
    product = tariff_of("curves") * tariff_of("classes of sizes")
    assert list(product.only("age").tables) == ["age", "age (bins)"]
    assert_allclose(product.rebased({"age": 33}).only("age").predict({"age": [33]}), 1)
    with pytest.warns(lqa.DataWarning, match=r"'age' is also priced by 'age \(bins\)', which stays as it is"):
        product.with_relativities("age", {30: 1})
    banded = product.banded("age", [40], COMPLETE)
    assert "age (bins)" not in banded.tables
    assert banded.predict(COMPLETE).sum() == pytest.approx(product.predict(COMPLETE).sum(), rel=1e-12)


def test_a_level_that_one_cannot_price_is_not_invented():
    counts, sizes = tariff_of("classes"), plain("cost ~ region", COMPLETE.query("region != 'isle'"))
    with pytest.warns(lqa.DataWarning, match="Only one of the two tariffs prices 'isle' of 'region'"):
        product = counts * sizes
    with pytest.raises(ValueError, match="^'region' has levels that were not seen in training: 'isle'"):
        product.predict(COMPLETE)
    expected = counts.predict(COMPLETE) * sizes.predict(COMPLETE, unseen="reference")
    assert_allclose(product.predict(COMPLETE, unseen="reference"), expected)
    assert "region (levels)" in product.tables
    table = pd.concat([sizes.tables["region"], pd.DataFrame({"level": ["isle"], "relativity": [2.0]})])
    completed = counts * sizes.with_relativities("region", table)
    assert by_level(completed, "region")["isle"] == pytest.approx(2 * by_level(counts, "region")["isle"])


def test_levels_that_are_spelt_otherwise_are_warned_of():
    shouted = plain('cost ~ p(fuel, pen="ridge")', COMPLETE.assign(fuel=COMPLETE["fuel"].str.upper()))
    with pytest.warns(lqa.DataWarning, match="spelt otherwise"):
        tariff_of("smooth sizes") * shouted


@pytest.mark.parametrize("term", ["scale(age)", "cut(age, 3)", "I(age - mean(age))", "poly(age, 2)"])
def test_each_keeps_what_its_formula_learnt(term, tmp_path):
    first, second = plain(f"claims ~ {term}"), plain(f"cost ~ {term}", COMPLETE.query("20 < age < 70"))
    rows = COMPLETE.query("20 < age < 70")
    (first * second).save(tmp_path / "product.json")
    for product in (first * second, lqa.load(tmp_path / "product.json")):
        assert_allclose(product.predict(rows), first.predict(rows) * second.predict(rows), 1e-13)


def test_one_column_as_levels_and_as_a_number():
    first, second = plain("claims ~ power", COMPLETE.astype({"power": "category"})), plain("cost ~ power")
    assert list((first * second).tables) == ["power", "power (number)"]
    assert_allclose(assert_sql_predicts(first * second, COMPLETE), first.predict(COMPLETE) * second.predict(COMPLETE))


def test_one_name_with_two_values_is_refused():
    tariffs = []
    for limit in (30, 40):  # noqa: B007
        tariffs.append(glmsmurf("claims ~ I(age > limit)", "poisson", COMPLETE, lambda_=0).tariff())
    with pytest.raises(ValueError, match="The name 'limit' has another meaning in each"):
        tariffs[0] * tariffs[1]


def test_the_offsets_add_up():
    by_array, by_column = plain("claims ~ age", offset=COMPLETE["expo"]), plain("cost ~ age", offset="km")
    expected = by_array.predict(COMPLETE, 0.5) * by_column.predict(COMPLETE)
    for product in (by_array * by_column, by_column * by_array):
        assert_allclose(product.predict(COMPLETE, 0.5), expected)
    with pytest.raises(ValueError, match="Both tariffs had an array as their offset"):
        by_array * by_array
    tariff = tariff_of("classes")
    with pytest.warns(
        lqa.DataWarning, match=r"Both tariffs have 'offset\(log\(expo\)\)', so their product has it twice"
    ):
        assert_allclose((tariff * tariff).predict(COMPLETE), tariff.predict(COMPLETE) ** 2)


def test_a_number_multiplies_the_base_rate():
    tariff = tariff_of("classes")
    for raised in (tariff * 1.05, 1.05 * tariff, np.float64(1.05) * tariff):
        assert raised.base_rate == pytest.approx(1.05 * tariff.base_rate)
        assert raised.history == [*tariff.history, "Multiplied the base rate by 1.05."]
    assert lqa.assess(tariff * 2, COMPLETE).table["actual_over_expected"].item() == pytest.approx(0.5, rel=0.02)


def test_what_a_product_predicts_is_not_a_column():
    premium, loading = tariff_of("curves") * tariff_of("smooth sizes"), tariff_of("classes").only("region")
    assert (loading * premium).family == premium.family == lqa.tweedie(1.5)
    assert lqa.assess(loading * tariff_of("curves"), COMPLETE).nobs == len(COMPLETE)
    for product in (premium, premium * tariff_of("classes of sizes")):
        with pytest.raises(ValueError, match="is a product of tariffs or a part of one, and predicts no column"):
            lqa.assess({"counts": tariff_of("curves"), "product": product}, COMPLETE, family=lqa.tweedie(1.5))


def test_a_product_asks_for_the_weights_of_its_frequency_but_not_of_its_severity():
    sizes = glmsmurf("cost ~ age", lqa.Gamma("log"), COMPLETE, "w", lambda_=0).tariff()
    assert lqa.assess(tariff_of("classes") * sizes, COMPLETE, y="cost").nobs == len(COMPLETE)
    assert lqa.assess(tariff_of("classes") * plain("cost ~ age", weights="w"), COMPLETE, y="cost").nobs == len(COMPLETE)
    with pytest.warns(
        lqa.DataWarning, match="The offset of 'model' is the logarithm of the weights, so exposure counts"
    ):
        lqa.assess(tariff_of("classes") * sizes, COMPLETE, y="cost", weights="expo")
    per_year = sizes * plain("I(claims / expo) ~ age", weights="expo")
    with pytest.warns(lqa.DataWarning, match="The fit had weights, and the new rows have none. Pass weights="):
        lqa.assess(per_year, COMPLETE, y="cost")
    with pytest.warns(lqa.DataWarning, match="The fit had weights"):
        per_year.banded("age", [40], COMPLETE)


def test_what_cannot_be_multiplied():
    tariff = tariff_of("classes")
    with pytest.raises(ValueError, match="needs the log link, and a tariff here has the logit link"):
        tariff * tariff_of("scorecard")
    with pytest.raises(ValueError, match="needs the log link"):
        tariff_of("scorecard") * 2
    with pytest.raises(ValueError, match="The factor must be a finite number > 0"):
        tariff * 0
    with pytest.raises(TypeError, match=r"Take fit.tariff\(\)"):
        tariff * fitted("classes")
