"""The user's call as text. Python does not know what the arguments were called, so data are described."""

from typing import Any

import numpy as np

from lqa._core.distributed import DistributedFrame
from lqa._data.from_formulaic import is_formula_object, text_behind
from lqa._families.family import Family
from lqa._formula.objects.formulas import formula_text
from lqa._methods.control import DEFAULT_CONTROL, Control
from lqa._penalties.base import BuiltIn, Penalty
from lqa._penalties.custom import Custom

_DATA_ARGUMENTS = ("data", "weights", "offset", "subset", "etastart", "mustart")


def _describe(value: Any) -> str:
    if value is Ellipsis:
        return "..."
    if isinstance(value, str):
        return f'"{value}"' if '"' not in value else repr(value)
    if value is None or isinstance(value, int | float | Family | BuiltIn | DistributedFrame):
        return str(value) if isinstance(value, float) else repr(value)
    if is_formula_object(value):
        return f"Formula({_describe(text_behind(value) or formula_text(value))})"
    if isinstance(value, Penalty):
        return repr(Custom(value))
    if isinstance(value, Control):
        changed = (f"{k}={v!r}" for k, v in vars(value).items() if v != getattr(DEFAULT_CONTROL, k))
        return f"lqa_control({', '.join(changed)})"
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple):
        kind = "array" if isinstance(value, np.ndarray) else type(value).__name__
        return f"<{kind} {' x '.join(map(str, shape))}>" if shape else str(value)
    if isinstance(value, dict) and len(value) <= 5 and all(isinstance(each, int | float) for each in value.values()):
        return "{" + ", ".join(f"{_describe(key)}: {each}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_describe, value[:10]))
        return f"[{items}]" if len(value) <= 10 and len(items) <= 50 else f"<list of {len(value)}>"
    return getattr(value, "__name__", None) or f"<{type(value).__name__}>"


def _describe_data(value: Any) -> str:
    """Data are never shown by their values, however few, since a saved model holds its call."""
    return f"<{type(value).__name__} of {len(value)}>" if type(value) in (list, tuple, dict) else _describe(value)


def describe_call(function: str, *args: Any, **keywords: Any) -> str:
    """`args` are a formula or data. Arguments that are None are left out."""
    named = (
        f"{name}={(_describe_data if name in _DATA_ARGUMENTS else _describe)(value)}"
        for name, value in keywords.items()
        if value is not None
    )
    given = [arg for arg in args if arg is not None]
    in_one_line = (" ".join(map(str.strip, arg.strip().splitlines())) if isinstance(arg, str) else arg for arg in given)
    return f"{function}({', '.join((*map(_describe_data, in_one_line), *named))})"


def wrapped(call: str, first_width: int = 80) -> str:
    """The call, broken between arguments or between a formula's terms, with R's indent."""
    pieces, depth = [""], 0
    for character in call:
        depth += (character in "([") - (character in ")]")
        pieces[-1] += character
        if depth == 1 and pieces[-1].endswith((", ", " + ")):
            pieces.append("")
    lines, width = [""], first_width
    for piece in pieces:
        if lines[-1] and len(lines[-1]) + len(piece) > width:
            lines.append("    ")
            width = 80
        lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)
