"""The rules of the design that can be read off the source."""

import ast
import graphlib
from collections import defaultdict

import pytest
from reference import ROOT

# Each may import only from those before it.
LAYERS = [
    *("_core", "_solver", "_families", "_data", "_cluster", "_formula", "_model", "_penalties", "_methods", "_report"),
    *("_export", "_inference", "_fitting", "_selection", "_assessment", "causal", "smurf", "sklearn", "__init__"),
]


@pytest.fixture(scope="module")
def modules():
    paths = (path.relative_to(ROOT) for path in (ROOT / "lqa").rglob("*.py"))
    return {".".join(path.with_suffix("").parts): ast.parse((ROOT / path).read_text("utf-8")) for path in paths}


def layer_of(module):
    return module.split(".")[1]


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def imported(tree, modules):
    """Those of ours, also inside functions and for type checking."""
    names = [alias.name for node in nodes(tree, ast.Import) for alias in node.names]
    for node in nodes(tree, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            names.append(whole if whole in modules or f"{whole}.__init__" in modules else node.module)
    return {name if name in modules else f"{name}.__init__" for name in names if name.partition(".")[0] == "lqa"}


def layer_breaches(modules):
    return [
        (name, other)
        for name, tree in modules.items()
        for other in imported(tree, modules)
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(name))
    ]


def import_circle(modules):
    try:
        graphlib.TopologicalSorter({name: imported(tree, modules) for name, tree in modules.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def members_of(definition):
    names = {node.name for node in definition.body if isinstance(node, ast.FunctionDef)}
    for statement in (node for node in definition.body if isinstance(node, ast.Assign | ast.AnnAssign)):
        names |= {node.id for node in nodes(statement, ast.Name) if isinstance(node.ctx, ast.Store)}
    stored = (node for node in nodes(definition, ast.Attribute) if isinstance(node.ctx, ast.Store))
    return names | {node.attr for node in stored if ast.unparse(node.value) == "self"}


def foreign_members(modules):
    """A layer owns the underscore members of its classes, and those that they inherit."""
    classes = [(layer_of(name), own) for name, tree in modules.items() for own in nodes(tree, ast.ClassDef)]
    by_name, owners = {own.name: own for _, own in classes}, defaultdict(set)
    for layer, own in classes:
        lineage = [own]
        for ancestor in lineage:
            bases = (by_name.get(ast.unparse(base)) for base in ancestor.bases)
            lineage += [base for base in bases if base and base not in lineage]
            for member in members_of(ancestor):
                owners[member].add(layer)
    return [
        (name, ast.unparse(node))
        for name, tree in modules.items()
        for node in nodes(tree, ast.Attribute)
        if node.attr.startswith("_") and not node.attr.endswith("__") and node.attr in owners
        if layer_of(name) not in owners[node.attr]
    ]


def questions_of_kind(modules):
    """`isinstance` on a design or a family outside its layer. Any layer may check that an argument is a `Family`."""
    homes = {
        own.name: layer_of(name)
        for name, tree in modules.items()
        for own in nodes(tree, ast.ClassDef)
        if name.startswith(("lqa._solver.design", "lqa._families")) and own.name != "Family"
    }
    return [
        (name, ast.unparse(call))
        for name, tree in modules.items()
        for call in nodes(tree, ast.Call)
        if ast.unparse(call.func) in ("isinstance", "issubclass")
        for kind in ast.unparse(call.args[1]).replace("|", " ").replace(",", " ").strip("()").split()
        if homes.get(kind.rpartition(".")[2], layer_of(name)) != layer_of(name)
    ]


BREACHES = {
    layer_breaches: "from lqa._fitting.base import BaseFit",
    import_circle: "def late():\n    from lqa._methods import problem",
    foreign_members: "def peek(penalty):\n    return penalty._weighed_by",
    questions_of_kind: "def ask(loss):\n    return isinstance(loss, int | GLMLoss)",
}


@pytest.mark.parametrize("rule", BREACHES)
def test_the_package_keeps_the_rule(rule, modules):
    assert rule(modules) == []


@pytest.mark.parametrize("rule", BREACHES)
def test_a_breach_is_found(rule, modules):
    assert rule({**modules, "lqa._methods.control": ast.parse(BREACHES[rule])})
