"""The rules of the design that can be read off the source."""

import ast
import graphlib
import re
from collections import Counter, defaultdict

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
    classes = [
        (layer_of(name), definition) for name, tree in modules.items() for definition in nodes(tree, ast.ClassDef)
    ]
    by_name, owners = {definition.name: definition for _, definition in classes}, defaultdict(set)
    for layer, definition in classes:
        lineage = [definition]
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
        definition.name: layer_of(name)
        for name, tree in modules.items()
        for definition in nodes(tree, ast.ClassDef)
        if name.startswith(("lqa._solver.design", "lqa._families")) and definition.name != "Family"
    }
    return [
        (name, ast.unparse(call))
        for name, tree in modules.items()
        for call in nodes(tree, ast.Call)
        if ast.unparse(call.func) in ("isinstance", "issubclass")
        for kind in ast.unparse(call.args[1]).replace("|", " ").replace(",", " ").strip("()").split()
        if homes.get(kind.rpartition(".")[2], layer_of(name)) != layer_of(name)
    ]


COEFFICIENTS = re.compile(r"(?!path\.)(.*\.)?(b|coefficients|original|standardized)")  # a path's first is a whole fit
COUNT = re.compile(r"\b(intercept|has_intercept|n_intercepts|n_classes|n_predictors)\b(?![('])")


def is_first_or_rest(index):
    """Whether the last axis is indexed by 0, :1 or 1:."""
    return ast.unparse(index.elts[-1] if isinstance(index, ast.Tuple) else index) in ("0", ":1", "1:")


def splits_coefficients(node):
    if isinstance(node, ast.Subscript):
        is_split = COEFFICIENTS.fullmatch(ast.unparse(node.value)) and is_first_or_rest(node.slice)
        bounds = (each for each in ast.walk(node.slice) if isinstance(each, ast.Slice))
        return is_split or any(COUNT.search(ast.unparse(bound)) for bound in bounds)
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func).rpartition(".")[2]
        return function in ("int", "reshape", "tile", "slice") and any(COUNT.search(ast.unparse(a)) for a in node.args)
    if isinstance(node, ast.BinOp):
        return any(
            isinstance(side, ast.List | ast.Tuple) and "intercept_label" in ast.unparse(side)
            for side in (node.left, node.right)
        )
    return isinstance(node, ast.Name) and node.id == "lead"


def coefficients_split_by_hand(modules):
    """Only `Parameters` knows where the intercepts, the slopes and the classes stand. The solver has flat arrays."""
    return [
        (name, ast.unparse(node))
        for name, tree in modules.items()
        if name != "lqa._data.parameters" and layer_of(name) != "_solver"
        for node in ast.walk(tree)
        if splits_coefficients(node)
    ]


def classes_of_one_name(modules):
    names = Counter(node.name for tree in modules.values() for node in nodes(tree, ast.ClassDef))
    return [name for name, count in names.items() if count > 1]


def vague_names(modules):
    found = {node.id for tree in modules.values() for node in nodes(tree, ast.Name)}
    found |= {node.arg for tree in modules.values() for node in nodes(tree, ast.arg)}
    return sorted(
        found & {"definition", "ladder", "rung", "portfolio", "runaway", "gapped", "pull", "counted", "worth"}
    )


BREACHES = {
    coefficients_split_by_hand: "def slopes(fit):\n    return fit.coefficients[int(fit.intercept) :]",
    classes_of_one_name: "class Model: ...",
    vague_names: "total = sum(definition for definition in range(3))",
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


@pytest.mark.parametrize(
    "source",
    [
        "level = b[0]",
        "slopes = fit.coefficients[..., 1:]",
        "slopes = values[parameters.n_intercepts :]",
        "by_class = flat.reshape(rows.n_classes, -1)",
        "labels = [layout.intercept_label] * layout.intercept",
    ],
)
def test_each_way_to_split_coefficients_is_found(source):
    assert coefficients_split_by_hand({"lqa._methods.control": ast.parse(source)})
