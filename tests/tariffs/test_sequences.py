"""After any sequence of edits, every form of a tariff gives the same prices."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import workbooks
from databases import assert_sql_predicts, predicted
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tariffs import COMPLETE, FORMULAS, NEW, tariff_of

import lqa
from lqa.smurf import Tariff

BASES = {"age": 41.5, "region": "west", "fuel": "diesel", "km": -0.5, "factor(power)": 9}
EDGES = {"age": [25, 44.5], "km": [-0.3, 0, 1]}


def some(rng, names):
    names = list(names)
    return [names[k] for k in rng.choice(len(names), min(len(names), rng.integers(1, 4)), replace=False)]


def multiplied(tariff, rng):
    other = tariff_of(rng.choice(["smooth sizes", "classes of sizes"]))
    return tariff * (other if rng.random() < 0.7 else 1.05) if tariff.family.link == "log" else tariff


def with_one_row(tariff, rng):
    name = some(rng, tariff.tables)[0]
    key = tuple(tariff.tables[name].filter(like="level").sample(random_state=rng).iloc[0])
    return tariff.with_relativities(name, {key if len(key) > 1 else key[0]: rng.uniform(0.5, 2)})


def rounded(tariff, rng):
    name = some(rng, tariff.tables)[0]
    table = tariff.tables[name].sample(frac=1, random_state=rng)
    return tariff.with_relativities(
        name, table.assign(**{table.columns[-1]: table.iloc[:, -1].clip(0.7, 1.2).round(2)})
    )


def with_new_level(tariff, rng):
    column = "relativity" if tariff.family.link == "log" else "effect"
    table = tariff.tables.get("fuel", pd.DataFrame({"level": ["diesel", "petrol"], column: 1.1}))
    added = pd.DataFrame({"level": [rng.choice(["gas", "(other)", "(missing)"])], column: 0.8})
    return tariff.with_relativities("fuel", pd.concat([table, added]).drop_duplicates("level"))


def rebased(tariff, rng):
    new = tariff.rebased({name: BASES[name] for name in some(rng, BASES) if name in tariff.tables})
    assert_allclose(predicted(new, NEW), predicted(tariff, NEW), 1e-12)
    return new


def banded(tariff, rng):
    name = some(rng, EDGES)[0]
    return tariff.banded(name, EDGES[name], COMPLETE) if name in tariff.tables else tariff


def with_fewer_tables(tariff, rng):
    return tariff.only(*some(rng, tariff.tables))


def through_a_workbook(tariff, rng):
    with tempfile.TemporaryDirectory() as folder:
        tariff.to_excel(Path(folder, "tariff.xlsx"), data=COMPLETE, y=np.ones(len(COMPLETE)), base="largest")
        return Tariff.from_excel(Path(folder, "tariff.xlsx"))


EDITS = [multiplied, with_one_row, rounded, with_new_level, rebased, banded, with_fewer_tables, through_a_workbook]


def columns_of(name):
    sides = name.removeprefix("inter.").partition(" (")[0].replace("factor(power)", "power")
    return sides.replace(".", ":").split(":")


@settings(max_examples=30, phases=[Phase.generate])
@given(st.sampled_from(list(FORMULAS)), st.lists(st.sampled_from(EDITS), min_size=2, max_size=6), st.integers(0, 10**6))
def test_predict_sql_the_workbook_and_the_file_agree(name, edits, seed):
    tariff, rng = tariff_of(name), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one of the two tariffs prices 'gas'|.* is also priced by")
        for edit in edits:
            tariff = edit(tariff, rng)
    prices = assert_sql_predicts(tariff, NEW, ["sqlite"])
    with tempfile.TemporaryDirectory() as folder:
        tariff.save(saved := Path(folder, "tariff.json"))
        tariff.to_excel(workbook := Path(folder, "tariff.xlsx"))
        loaded, read = lqa.load(saved), Tariff.from_excel(workbook)
        by_hand = workbooks.linear_predictors(workbook, NEW, {name: columns_of(name) for name in tariff.tables})
    assert loaded.history == tariff.history and read.history == [*tariff.history, "Read from a workbook, unchanged."]
    assert np.array_equal(predicted(loaded, NEW), prices, equal_nan=True)
    assert_allclose(predicted(read, NEW), prices, 1e-14)
    assert_allclose(by_hand, predicted(tariff, NEW.assign(expo=1.0), type="link"), 1e-12, 1e-12)
    row = np.flatnonzero(np.isfinite(prices))[0]
    assert_allclose(tariff.explain(NEW.iloc[row])["running"].iloc[-1], prices[row], 1e-12)
