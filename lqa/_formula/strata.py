"""R's labels for the levels of strata(), which its columns carry in an interaction."""

import contextlib

import numpy as np

from lqa._data.factors import Factor
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions.factors import STRATA_SETTINGS, add_na
from lqa._formula.functions.values import as_factor, is_text, labels_of
from lqa._formula.syntax import Node


def strata_labels(node: Node, evaluator: Evaluator) -> dict[str, str]:
    """The label of each level. Factors give their levels, and anything else is written like s=1."""
    given = list(zip(node.keywords, node.args, strict=True))
    settings = {key: evaluator.constant(arg) for key, arg in given if key in STRATA_SETTINGS}
    items = [(key, arg) for key, arg in given if key not in STRATA_SETTINGS]
    is_short = settings.get("shortlabel")
    if is_short is None:
        is_short = all(not key and _is_factor(arg, evaluator) for key, arg in items)
    whole: Factor = evaluator.variable(node)
    codes, first_rows = np.unique(whole.codes, return_index=True)
    parts = []
    for position, (key, arg) in enumerate(items):
        labels = labels_of(add_na(as_factor(evaluator.variable(arg, True)))[first_rows[codes >= 0]])
        width = max(map(len, labels), default=0) if position else 0
        parts.append(labels if is_short else [f"{key or arg.label}={label:{width}}" for label in labels])
    joined = (str(settings.get("sep", ", ")).join(each) for each in zip(*parts, strict=True))
    return dict(zip((whole.levels[code] for code in codes[codes >= 0]), joined, strict=True))


def _is_factor(node: Node, evaluator: Evaluator) -> bool:
    with contextlib.suppress(ValueError):  # dates are read only as levels
        return is_text(evaluator.variable(node))
    return False
