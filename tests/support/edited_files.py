"""Saved models with fields changed and the checksum recomputed, as anyone who has read the manual can make them."""

import copy
import hashlib
import json
import random
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lqa
from lqa._formula.functions import FUNCTIONS
from lqa._formula.functions.arithmetic import OPERATORS
from lqa._formula.syntax import parse_expression

SAMPLES = Path(__file__).parents[1] / "models" / "samples"


def write_edited(document, changes, path):
    """`changes` has a value for each place, which is a tuple of keys. The value `...` removes the field."""
    document = copy.deepcopy({key: value for key, value in document.items() if key != "sha256"})
    for (*parents, last), value in changes.items():
        place = document
        for key in parents:
            place = place[key]
        if value is ...:
            del place[last]
        else:
            place[last] = value
    digest = hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    path.write_text(json.dumps({**document, "sha256": digest}))
    return path


def sample_documents(versions="v[12]"):
    return {path.name: json.loads(path.read_text("utf-8")) for path in sorted(SAMPLES.glob(f"{versions}/*.model.json"))}


def places_in(value, place=()):
    """Every field; of a long list, only its ends."""
    if place:
        yield place
    if isinstance(value, dict):
        for key in value.keys() - {"sha256"}:
            yield from places_in(value[key], (*place, key))
    elif isinstance(value, list):
        is_plain = not any(isinstance(item, dict | list) for item in value)
        for k in {0, len(value) - 1} if is_plain and value else range(len(value)):
            yield from places_in(value[k], (*place, k))


def _array(kind, shape, values):
    return {"$array": kind, "shape": shape, "values": values}


STRANGE_VALUES = [
    *(..., None, True, False, 0, 1, -1, 2, 99, 10**10, 10**400, 0.5, -1e308, 1e308, float("nan")),
    *("", "x1", "stage", "cox", "smurf", "log", "9" * 100_000, "1" + " " * 10_000 + "x", "x1+" * 60_000 + "x1"),
    *([], [[]], [None], [0], [0.5, 0.1], ["I"], [["a", 1]], [0] * 50_000, ["a" * 100_000, *[""] * 20_000]),
    *({}, {"a": 1}, {"$float": "inf"}, {"$float": "nan"}, {"$float": []}, {"$pairs": [[[], 1]]}, {"$pairs": [[1, 2]]}),
    *(_array("float", [10**12, 0], []), _array("float", [], [1.0]), _array("int", [2, 1], [3, 4])),
    *(_array("object", [1], [{}]), _array("float", [1, 1, 1], [0.0]), _array("float", [-1], [0.0, 1.0])),
]
_ARGUMENTS = [
    *("x1", "x2", "stage", "site", "subject", "edges", "capped", "0", "1", "2", "-1", "0.5", "1400", "1e6", "1e300"),
    *("NA", "Inf", "NULL", "TRUE", '"II"', '"' + "a" * 3000 + '"', "1:3", "1:3000", "1:300000", "c()", "contr.sum"),
    *("cbind(x1, x2)", "cbind(1:3000)", "[[1:3000]]", "[[1], [2]]", "[[[1]], [[2]]]", "(1:3000 * 0 + 1)"),
]
_KEYWORDS = ["degree", "raw", "sep", "labels", "levels", "df", "knots", "digits", "length.out", "by", "dig.lab"]


def random_expression(draw, depth):
    """Any function or operator on any arguments, large ones among them."""
    if not depth or draw.random() < 0.2:
        return draw.choice(_ARGUMENTS)
    parts = [random_expression(draw, depth - 1) for _ in range(draw.choice((1, 1, 2, 2, 3, 6)))]
    kind = draw.random()
    if kind < 0.2:
        return "(" + f" {draw.choice(sorted(OPERATORS.keys() - {'!'}))} ".join(parts) + ")"
    if kind < 0.3:
        return f"{parts[0]}[{', '.join(f'({part})' for part in parts[1:3])}]"
    parts[1:] = (f"{draw.choice(_KEYWORDS)} = {part}" if draw.random() < 0.2 else part for part in parts[1:])
    return f"{draw.choice([*FUNCTIONS, 'cbind'])}({', '.join(parts)})"


def changed_fields(seed, count):
    draw, documents = random.Random(seed), sample_documents().values()
    every = [(document, place) for document in documents for place in sorted(places_in(document), key=str)]
    for document, place in (draw.choice(every) for _ in range(count)):
        yield document, {place: draw.choice(STRANGE_VALUES)}


def changed_expressions(seed, count):
    """Each with a state for every call, so that the evaluation gets past that check."""
    draw, document = random.Random(seed), sample_documents()["formula.model.json"]
    known = dict(document["encoder"]["states"])
    for _ in range(count):
        text, states = random_expression(draw, draw.choice((1, 2, 3))), dict(known)
        pending = [parse_expression(text)]
        while pending:
            node = pending.pop()
            pending += node.args
            if node.kind == "call":
                alike = [state for call, state in known.items() if call.startswith(f"{node.value}(")]
                states[node.source] = draw.choice(alike or [{}, {"levels": None}, {"value": 2}])
        place = ("encoder", "variables", draw.choice((0, 4, 5)))
        yield document, {place: text, ("encoder", "states"): list(states.items())}


def outcome(document, changes, path, new):
    """Whether the edited file predicts or is refused. Any other error is raised."""
    try:
        model = lqa.load(write_edited(document, changes, path), functions={"capped": lambda x: np.minimum(x, 1.0)})
        str(model)
        for unseen in ("error", "reference"):
            assert len(model.predict(new, type="response", unseen=unseen)) == len(new)
        if model.family.family == "cox":
            model.predict_survival(new)
    except ValueError:
        return "refused"
    return "predicted"


def changed_terms(seed):
    """Every field that version 3 has added, with values of every kind; and each such field in every term."""
    draw, small = random.Random(seed), [*STRANGE_VALUES[:14], "x1", [], [0], [1, 0], [0, 1, 2, 3, 4, 5], [99], {}]
    for document in sample_documents("v3").values():
        yield from ((document, {("columns", "weights"): value}) for value in small)
        for k in range(len(document["columns"]["terms"] or ())):
            for field in ("ordered", "special", "detached", "reference", "fastest"):
                for value in draw.sample(small[1:], 4):
                    yield document, {("columns", "terms", k, field): value}


def outcome_of_tables(document, changes, path, new):
    """The same for the tables, with rows and without."""
    try:
        model = lqa.load(write_edited(document, changes, path))
        rows = {"data": new, "y": "time", "unseen": "reference"}
        for options in ({}, rows):
            model.rating_table(**options)
            model.to_excel(path.with_suffix(".xlsx"), **options)
        plt.close(model.plot_effects())
        model.to_sql("sqlite")
    except ValueError:
        return "refused"
    return "tabulated"
