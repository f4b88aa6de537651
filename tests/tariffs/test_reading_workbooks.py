"""`Tariff.from_excel`, on workbooks that people have edited."""

import datetime
import json
import random
import re
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from edited_files import STRANGE_VALUES, places_in, write_edited
from numpy.testing import assert_allclose
from tariffs import COMPLETE, by_level, fitted, tariff_of

import lqa
from lqa._export.tariff import opening
from lqa.smurf import Tariff, glmsmurf

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tariff.xlsx"


def after(path, name, edit):
    """`edit` changes the book, or is a value for each cell, like {"age!E2": 1}. A sheet has no totals."""
    (tariff_of(name) if isinstance(name, str) else name).to_excel(path)
    book = openpyxl.load_workbook(path)
    for place, value in edit.items() if isinstance(edit, dict) else ():
        sheet, _, cell = place.partition("!")
        book[sheet][cell] = value
    if callable(edit):
        edit(book)
    book.save(path)
    return Tariff.from_excel(path)


def with_part(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {member: archive.read(member) for member in archive.namelist()}
    parts[name] = change(parts.get(name))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in parts.items():
            archive.writestr(member, content)


@pytest.mark.parametrize("typed", [1.25, "1.25", " 1,25\xa0", "1,250", "125 %", "'1.25", "1.25E+00"], ids=repr)
def test_a_relativity_as_it_may_be_typed(typed, path):
    read, written = after(path, "classes", {"region!C2": typed}), by_level(tariff_of("classes"), "region")
    assert by_level(read, "region") == written | {"east": 1.25}
    assert read.history[1:] == ["In a workbook: Changed region: east from 1 to 1.25.", "Read from a workbook."]


@pytest.mark.parametrize(
    ("typed", "rate"), [("1,250", 1250), ("1.250", 1250), ("1 250,5", 1250.5), ("1.250,5", 1250.5)]
)
def test_a_base_rate_with_thousands(typed, rate, path):
    assert after(path, tariff_of("classes") * 1000, {"Summary!B1": typed}).base_rate == pytest.approx(rate)


def test_a_scorecard_is_read_in_effects(path):
    read = after(path, "scorecard", {"fuel!B3": "−0,5", "Summary!B2": -1})
    assert by_level(read, "fuel")["petrol"] == -0.5 and read.base_rate == pytest.approx(1 / (1 + np.e))
    assert after(path, "scorecard", {"Summary!B1": 0.2}).base_rate == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["curves", "classes", "scorecard"])
def test_sorted_rows_blank_rows_notes_and_lost_digits_change_nothing(name, path):
    def rearrange(book):
        for sheet in book.worksheets[1:-2]:
            headings, *rows = [[float(f"{x:.15g}") if isinstance(x, float) else x for x in row] for row in sheet.values]
            sheet.delete_rows(1, sheet.max_row)
            for row in [["Relativity"], [], [str(each).upper() for each in headings], *rows[:0:-1], [], [], rows[0]]:
                sheet.append(["a note", *row[::-1]])

    read = after(path, name, rearrange)
    assert read.history[-1] == "Read from a workbook, unchanged."
    assert_allclose(read.predict(COMPLETE), tariff_of(name).predict(COMPLETE), 1e-15)


def test_a_column_of_notes_may_have_any_heading(path):
    read = after(path, "classes", {"region!E1": "from", "region!E2": "sales", "region!E9": "the board"})
    assert read.history[-1] == "Read from a workbook, unchanged."


def test_added_levels_and_bins(path):
    def add(book):
        book["region"].append([" moor ", None, 0.7])
        book["factor(power)"].append(["7", None, 1.4])
        book["age"]["C4"] = 65
        book["age"].append([None, 65, "∞", None, 3])

    read, tariff = after(path, "classes", add), tariff_of("classes")
    row = {"age": 70, "power": 4, "region": "east", "expo": 1}
    expected = tariff.base_rate * np.array([3, 3 * 0.7, 3 * 1.4])
    assert_allclose([read.predict(row | change)[0] for change in ({}, {"region": "moor"}, {"power": 7})], expected)
    assert read.predict(row | {"age": 65}) == tariff.predict(row)


def test_a_formula_counts_by_its_stored_value(path):
    tariff_of("classes").to_excel(path)
    formula = rb'<c r="C2"><f>0.5*3</f><v>1.5</v></c>'
    with_part(path, "xl/worksheets/sheet4.xml", lambda xml: re.sub(rb'<c r="C2".*?</c>', formula, xml))
    assert by_level(Tariff.from_excel(path), "region")["east"] == 1.5


def test_a_curve_has_a_row_for_each_knot(path):
    def edit(book):
        book["age"]["C3"] = 2.0
        book["age"].append(["44,5", None, 3.0])

    curve = tariff_of("curves").only("age")
    knots = curve.tables["age"]["at"]
    expected = curve.with_relativities("age", {knots[1]: 2.0, 44.5: 3.0})
    pd.testing.assert_frame_equal(after(path, curve, edit).tables["age"], expected.tables["age"])


def test_the_summary_prices_unseen_levels(path):
    read = after(path, tariff_of("curves").only("region"), {"Summary!E10": 1.5})
    assert_allclose(read.predict({"region": ["moon"]}), 1.5)


@pytest.mark.filterwarnings("ignore:.*has the blank level")
def test_levels_survive_a_spreadsheet(path):
    levels = ["01", "=1+1", " padded", "a\rb", "", "TRUE", "2020-01-31", "(other)", "_x000D_"]
    data = {"y": np.arange(1.0, 10), "k": levels}
    tariff = glmsmurf('y ~ p(k, pen="ridge")', "quasipoisson", data, lambda_=0.1).tariff().rebased({"k": "01"})

    def retype(book):
        typed = {"01": 1, " padded": "padded", "TRUE": True, "2020-01-31": datetime.datetime(2020, 1, 31)}
        for cell in book["k"]["A"]:
            if cell.value in typed:
                cell.value, cell.number_format = typed[cell.value], "yyyy-mm-dd" if "-" in cell.value else "General"

    assert after(path, tariff, retype).history[-1] == "Read from a workbook, unchanged."


def test_the_stored_samples_still_open():
    """The first version that could wrote both. The workbook was then edited in LibreOffice."""
    saved, edited = lqa.load(SAMPLES / "tariff.json"), Tariff.from_excel(SAMPLES / "edited.xlsx")
    expected = pd.read_csv(SAMPLES / "prices.csv")
    assert_allclose(saved.predict(expected), expected["price"], 1e-12)
    by_calls = (
        saved.with_relativities("region", {"north": 0.85, "west": 1.2}).with_relativities("age", {20: 1.4}) * 1.03
    )
    assert_allclose(edited.predict(expected), by_calls.predict(expected), 1e-12)
    assert (
        by_level(edited, "region")["moor"] == pytest.approx(0.7)
        and edited.history[: len(saved.history)] == saved.history
    )


def test_the_history_is_in_the_workbook(path):
    tariff = tariff_of("classes") * 1.05
    tariff.to_excel(path)
    assert pd.read_excel(path, "Steps")["step"].tolist() == tariff.history


MISTAKES = [
    ("classes", {"region!C3": None}, "sheet 'region', cell C3 is empty"),
    ("classes", {"region!C3": "=B3"}, "cell C3 is empty, or a formula without a stored value"),
    ("classes", {"region!C3": -0.9}, "sheet 'region', cell C3 is -0.9, but the relativity must be"),
    ("classes", {"region!C3": "high"}, "cell C3 holds 'high', which is no number"),
    ("classes", {"region!C3": datetime.datetime(2027, 5, 1)}, "cell C3 holds '2027-05-01 00:00:00', which is no"),
    ("classes", {"region!A5": "east "}, "sheet 'region', cell C5 is a duplicate: east has a row already"),
    ("classes", {"region!A3": None}, "sheet 'region', cell A3 is empty"),
    ("classes", {"region!B3": 0.123}, "cell B3 has changed, but only the relativity is read"),
    ("classes", {"region!C1": "factor"}, "sheet 'region' has no column 'relativity'"),
    ("classes", {"region!D1": "Relativity"}, "cell D1 repeats the heading 'relativity'"),
    ("classes", {"age!B3": 31}, "sheet 'age', cell B3 is 31, but the bin before it ends at 30, so the bins have a gap"),
    ("classes", lambda book: book["age"].append(["Total", None, None, None, 3]), "cell B5 is empty, and so is the end"),
    ("classes", {"age!C2": 35}, "sheet 'age', cell B3 is 30, .* overlap"),
    ("classes", {"age!C4": 99}, "sheet 'age', cell C4 is 99, which leaves a gap beyond it"),
    ("classes", {"age!A3": "(30,45]"}, "cell A3 is only a label, and disagrees with 'from' and 'to'"),
    ("classes", lambda book: book["age"].append([None, 30, 50, None, 1]), "sheet 'age', cell E5 is a duplicate"),
    ("classes", lambda book: book.worksheets[4].delete_rows(3), r"has no row for \(-Inf,30\] × 5"),
    ("classes", lambda book: book.remove(book["age"]), "The workbook has no sheet 'age'"),
    ("classes", lambda book: book.remove(book["lqa-glm"]), "lacks the hidden sheet 'lqa-glm'"),
    ("classes", {"lqa-glm!A2": "piece 1: e30="}, "is damaged, or is not a saved model"),
    ("classes", {"Summary!B1": 0}, "sheet 'Summary', cell B1 is 0, but the base rate must"),
    ("classes", {"Summary!B1": 2, "Summary!B2": 2}, "cell B2 has changed, and no longer agrees with the base rate"),
    ("classes", {"Summary!B4": "none"}, r"cell B4 was 'offset\(log\(expo\)\)', and is a part of the formula"),
    ("classes", {"Summary!E10": 2}, "cell E10 has changed, but is not read for 'age'"),
    ("curves", {"age!A3": 18}, "sheet 'age', cell C3 is a duplicate: 18 has a row already"),
]


@pytest.mark.parametrize(("name", "edit", "message"), MISTAKES, ids=[each[2] for each in MISTAKES])
def test_a_mistake_is_named_by_its_sheet_and_cell(name, edit, message, path):
    with pytest.raises(ValueError, match=message):
        after(path, name, edit)


def test_what_the_formula_holds_cannot_be_edited(path):
    loads = np.array([0.5, 1, 2, 3])  # noqa: F841
    formula = "claims ~ cut(age, c(0, 40, 99)) + I(km - mean(km)) + offset(log(loads[broker + 1]))"
    tariff = glmsmurf(formula, "poisson", COMPLETE, lambda_=0).tariff()
    assert after(path, tariff, {}).history[-1] == "Read from a workbook, unchanged."
    edits = {
        "cut(age, c(0, 40, 99))!C2": "cell C2 has changed",
        "loads!B3": "cell B3 was 1.0",
        "Summary!B8": "cell B8 was",
    }
    for cell, message in edits.items():
        with pytest.raises(ValueError, match=message):
            after(path, tariff, {cell: 45})


def test_a_basis_is_read_back(path):
    tariff = glmsmurf("claims ~ poly(age, 2)", "poisson", COMPLETE, lambda_=0).tariff()
    with pytest.warns(lqa.DataWarning, match="but not how to make them"):
        assert after(path, tariff, {}).history[-1] == "Read from a workbook, unchanged."


def test_a_workbook_against_unseen_levels_has_no_edit_in_it(path):
    rows = COMPLETE.assign(region=COMPLETE["region"].mask(COMPLETE.index % 2 == 0, "moon"))
    tariff_of("curves").to_excel(path, data=rows, unseen="reference", base="largest")
    read = Tariff.from_excel(path)
    assert read.history[-1] == "Read from a workbook, unchanged."
    assert_allclose(read.predict(COMPLETE), tariff_of("curves").predict(COMPLETE))


def test_a_level_that_is_typed_stays_text_or_is_warned_of(path):
    with pytest.warns(lqa.DataWarning, match="cell A7 adds the level '0.2' as a number or a date"):
        after(path, "classes", lambda book: book["region"].append([0.2, None, 0.7]))
    assert openpyxl.load_workbook(path)["region"].column_dimensions["A"].number_format == "@"


def test_a_line_that_is_taken_out_of_the_summary_is_warned_of(path):
    with pytest.warns(lqa.DataWarning, match="The summary no longer lists 'age', but its table still counts"):
        after(path, "classes", lambda book: book["Summary"].delete_rows(10))


def test_a_table_in_a_sheet_of_its_own_is_warned_of(path):
    with pytest.warns(lqa.DataWarning, match="The sheets 'region Copy' have a column 'relativity', but are no tables"):
        after(path, "classes", lambda book: book.copy_worksheet(book["region"]))


def test_the_workbook_of_a_fit_is_refused(path):
    fitted("classes").to_excel(path)
    with pytest.raises(ValueError, match=r"Write the workbook with fit.tariff\(\).to_excel"):
        Tariff.from_excel(path)


def test_a_workbook_runs_no_code(path):
    def halved(values):
        return values / 2

    tariff = glmsmurf("claims ~ halved(age)", "poisson", COMPLETE, lambda_=0).tariff()
    tariff.to_excel(path)
    with pytest.raises(ValueError, match="calls 'halved', and a file holds no code"):
        Tariff.from_excel(path)
    assert_allclose(Tariff.from_excel(path, {"halved": halved}).predict(COMPLETE), tariff.predict(COMPLETE))


def test_the_budget_of_a_file_outlasts_the_edits(tmp_path):
    tariff_of("classes").save(saved := tmp_path / "tariff.json")
    greedy = {("encoder", "offsets"): [f"offset(c({', '.join(['1:9e5'] * 20)}))"]}
    loaded = lqa.load(write_edited(json.loads(saved.read_text("utf-8")), greedy, saved))
    with pytest.raises(ValueError, match="beyond the limit on the memory and work"):
        (tariff_of("smooth sizes") * loaded).rebased({"age": 40}).predict(COMPLETE)


def test_an_edited_file_gives_a_tariff_or_a_value_error(tmp_path):
    document, outcomes = json.loads((SAMPLES / "tariff.json").read_text("utf-8")), Counter()
    draw, places = random.Random(0), sorted(places_in(document), key=str)
    for _ in range(150):
        change = {draw.choice(places): draw.choice([0, 1, True, "km", *STRANGE_VALUES[:21]])}
        try:
            tariff = lqa.load(write_edited(document, change, tmp_path / "edited.json")) * tariff_of("classes of sizes")
            outcomes[len(tariff.rebased({"age": 30}).explain(COMPLETE[:1])) > 0] += 1
        except ValueError:
            outcomes["refused"] += 1
    assert outcomes == {True: 18, "refused": 132}


BOMBS = [
    ("xl/big.xml", lambda _: bytes(2_000_000), "beyond the limit of 1000000 bytes"),
    ("xl/sharedStrings.xml", lambda xml: xml.replace(b"?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>'), "document type"),
    ("xl/worksheets/sheet2.xml", lambda xml: xml.replace(b'<row r="4"', b'<row r="999999999"'), "limit of 9999 cells"),
    ("xl/workbook.xml", lambda xml: xml[:200], "cannot be read as a workbook"),
]


@pytest.mark.parametrize(("part", "change", "message"), BOMBS, ids=[each[2] for each in BOMBS])
def test_a_workbook_has_limits(part, change, message, path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BYTES", 1_000_000)
    monkeypatch.setattr(opening, "_MAX_CELLS", 9999)
    tariff_of("classes").to_excel(path)
    with_part(path, part, change)
    with pytest.raises(ValueError, match=message):
        Tariff.from_excel(path)
