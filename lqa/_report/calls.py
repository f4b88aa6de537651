"""The user's call as text. Python does not know what the arguments were called, so data are described."""

from typing import Any

import numpy as np

from lqa._families.family import Family
from lqa._methods.control import DEFAULT_CONTROL, Control
from lqa._penalties.base import BuiltIn


def _describe(value: Any) -> str:
    if value is Ellipsis:
        return "..."
    if isinstance(value, str):
        return f'"{value}"' if '"' not in value else repr(value)
    if value is None or isinstance(value, int | float | Family | BuiltIn):
        return str(value) if isinstance(value, float) else repr(value)
    if isinstance(value, Control):
        changed = (f"{k}={v!r}" for k, v in vars(value).items() if v != getattr(DEFAULT_CONTROL, k))
        return f"lqa_control({', '.join(changed)})"
    shape = getattr(value, "shape", None)
    if isinstance(shape, tuple):
        kind = "array" if isinstance(value, np.ndarray) else type(value).__name__
        return f"<{kind} {' x '.join(map(str, shape))}>" if shape else str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]" if len(value) <= 6 else f"<list of {len(value)}>"
    return getattr(value, "__name__", None) or f"<{type(value).__name__}>"


def describe_call(function: str, *args: Any, **keywords: Any) -> str:
    """Keywords that are None are left out."""
    named = (f"{name}={_describe(value)}" for name, value in keywords.items() if value is not None)
    return f"{function}({', '.join((*map(_describe, args), *named))})"


def wrapped(call: str, first_width: int = 80) -> str:
    """Broken after commas, with R's indent."""
    lines, width = [""], first_width
    for piece in call.split(", "):
        if lines[-1] and len(lines[-1]) + len(piece) >= width:
            lines[-1] = lines[-1].rstrip()
            lines.append("    ")
            width = 80
        lines[-1] += piece + ", "
    return "\n".join(lines)[:-2]
