"""Every test can fail, as far as that can be read off its source. .ci/sabotage checks it by running them."""

import ast

import pytest
from reference import ROOT

EXPECTING = ("pytest.raises", "pytest.warns")


@pytest.fixture(scope="module")
def modules():
    return {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / "tests").rglob("*.py")}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def functions(tree):
    return [node for node in tree.body if isinstance(node, ast.FunctionDef)]


def asserts(function, helpers):
    """Itself, or through one of these helpers."""
    called = {ast.unparse(call.func) for call in nodes(function, ast.Call)}
    return (
        bool(nodes(function, ast.Assert))
        or any(name in EXPECTING or name.rpartition(".")[2].startswith("assert_") for name in called)
        or any(asserts(helpers[name], helpers | {name: ast.Pass()}) for name in called & helpers.keys())
    )


def without_an_assertion(modules):
    shared = {
        function.name: function
        for path in modules
        if path.parent.name == "support"
        for function in functions(modules[path])
    }
    return [
        (path.name, test.name)
        for path, tree in modules.items()
        for test in functions(tree)
        if test.name.startswith("test_")
        if not asserts(test, shared | {function.name: function for function in functions(tree)})
    ]


def without_a_message(modules):
    return [
        (path.name, call.lineno)
        for path, tree in modules.items()
        for call in nodes(tree, ast.Call)
        if ast.unparse(call.func) in EXPECTING and not any(keyword.arg == "match" for keyword in call.keywords)
    ]


BREACHES = [
    (without_an_assertion, "def helper():\n    helper()\ndef test_it():\n    helper()"),
    (without_a_message, "pytest.raises(ValueError)"),
    (without_a_message, "pytest.warns(DataWarning)"),
]


@pytest.mark.parametrize("rule", [without_an_assertion, without_a_message])
def test_the_tests_keep_the_rule(rule, modules):
    assert rule(modules) == []


@pytest.mark.parametrize(("rule", "source"), BREACHES)
def test_a_breach_is_found(rule, source):
    assert len(rule({ROOT / "test_it.py": ast.parse(source)})) == 1
