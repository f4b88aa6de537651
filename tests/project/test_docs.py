"""The README and the manual: their code runs, prints what they show, and their tables and links are complete."""

import importlib
import inspect
import re
import runpy
from operator import attrgetter

import pytest
from reference import ROOT

import lqa
import lqa.smurf
from lqa._formula.functions import CONTRASTS, FUNCTIONS
from lqa._penalties.registry import PENALTIES

REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
PAGES = REFRESH["PAGES"]
WITHOUT_CODE = ("accuracy", "index", "migrating", "performance", "reference", "upgrading")


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem not in WITHOUT_CODE], ids=attrgetter("name"))
def test_the_code_runs_and_prints_and_draws_what_is_shown(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    examples = list(REFRESH["run"](page))
    assert examples
    for example, printed, figure in examples:
        assert example["shown"] is None or printed.split() == example["shown"].split()
        assert example["image"] is None or figure.axes


@pytest.mark.parametrize("page", PAGES, ids=attrgetter("name"))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_migration_table_has_every_argument_in_order():
    rows = re.findall(r"^\| `[\w.]+` \| `([\w.]+)` \| (`.*) \|(.*)\|$", text_of("migrating.md"), re.MULTILINE)
    assert len(rows) == 15
    for name, from_r, added in rows:
        parameters = inspect.signature(attrgetter(name)(lqa)).parameters.values()
        names = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
        in_order = re.findall(r"`(\w+)`", from_r.partition(";")[0])
        assert in_order == names[: len(in_order)], name
        assert sorted(re.findall(r"`(\w+)`", from_r + added)) == sorted(names), name


def test_every_penalty_is_listed():
    assert sorted(re.findall(r"^\| `(\w+)\(λ", text_of("penalties.md"), re.MULTILINE)) == sorted(PENALTIES)


def test_every_public_name_is_listed_by_task():
    sections = dict(re.findall(r"^## `([\w.]+)`\n(.*?)(?=^##|\Z)", text_of("reference.md"), re.MULTILINE | re.DOTALL))
    public = {path.stem for path in (ROOT / "lqa").iterdir() if path.name[0].isalpha() and path.suffix in ("", ".py")}
    assert sections.keys() == {"lqa", *(f"lqa.{name}" for name in public)}
    for module, text in sections.items():
        assert sorted(re.findall(r"`(\w+)`", text)) == sorted(importlib.import_module(module).__all__)


def test_every_formula_function_is_listed():
    listed = set(re.findall(r"[` ]([\w.]+)(?=[`(])", text_of("formulas.md")))
    assert not FUNCTIONS.keys() - CONTRASTS.keys() - {".bins"} - listed


def test_every_picture_is_drawn_by_the_code_above_it():
    texts = [page.read_text("utf-8") for page in PAGES]
    shown = [name for text in texts for name in re.findall(r"!\[[^]]*\]\(.*?(\w+\.png)\)", text)]
    drawn = [name for text in texts for name in re.findall(r"```\s*!\[[^]]*\]\(.*?(\w+\.png)\)", text)]
    assert sorted(shown) == sorted(drawn) == sorted(path.name for path in (ROOT / "docs" / "images").iterdir())


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+)\.md", PAGES[0].read_text("utf-8")))
    assert linked == {page.stem for page in PAGES[1:]} - {"index"}


def test_the_policies_are_those_of_their_script():
    simulate = runpy.run_path(str(ROOT / "vignettes" / "simulate_policies.py"))["simulate"]
    assert simulate().to_csv(index=False).split() == (ROOT / "vignettes" / "policies.csv").read_text().split()
