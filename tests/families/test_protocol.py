"""GLM, Cox and multinomial implement one protocol, and the layers keep to it."""

import ast
import graphlib
import re

import numpy as np
import pytest
from reference import ROOT
from scipy.special import softmax

import lqa
from lqa._families.constructors import as_family
from lqa._families.rules import FamilyRules


@pytest.mark.parametrize("name", ["poisson", "cox", "multinomial"])
def test_every_family_has_every_member(name):
    assert all(hasattr(as_family(name), member) for member in vars(FamilyRules) if not member.startswith("_"))


def test_users_see_rs_functions_only():
    names = {name for name in dir(lqa.cox()) if not name.startswith("_")}
    assert names == {"family", "link", "linkfun", "linkinv", "mu_eta", "variance", "dev_resids"}
    eta = np.arange(6.0).reshape(2, 3)
    assert lqa.multinomial().linkinv(eta) == pytest.approx(softmax(eta, axis=1))
    assert lqa.cox().linkinv(0) == 1 and lqa.cox() == lqa.cox("efron") != lqa.cox("breslow")
    assert len({lqa.tweedie(1.5), lqa.tweedie(1.5), lqa.tweedie(1.6), lqa.multinomial(), lqa.multinomial()}) == 3


def test_no_caller_asks_which_family_it_has():
    for path in (ROOT / "lqa").rglob("*.py"):
        if path.parent.name != "_families":
            assert not re.search(r"family\._|isinstance\(.*\b(GLM|Cox|Multinomial)\)", path.read_text("utf-8")), path


def test_the_families_import_in_no_circle():
    imports = {
        f"lqa._families.{path.stem}": [
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        for path in (ROOT / "lqa/_families").glob("*.py")
    }
    assert imports.keys() <= set(graphlib.TopologicalSorter(imports).static_order())
