"""From the checked content of a file of version 1 or 2 to that of version 3."""

import ast
import contextlib
import re
from typing import Any

# Other text is matched too, so that a formula cannot pass for the keyword.
_TEXT = r"""(?:"[^"]*"|'(?:[^'\\]|\\.)*')"""
_TEXT_OR_WEIGHTS = re.compile(rf"(?P<keyword>, weights=)(?P<text>{_TEXT})?|{_TEXT}")


def _weights_in(call: str) -> str | bool:
    """The column that a printed call has as its weights, or whether it has any."""
    for match in _TEXT_OR_WEIGHTS.finditer(call):
        if match["keyword"]:
            text = match["text"]
            with contextlib.suppress(SyntaxError, ValueError):
                return text is None or (text[1:-1] if text[0] == '"' else ast.literal_eval(text))
    return False


def migrate(content: dict[str, Any]) -> None:
    """Fill in what the record of the fit tells: its weights, and which levels were fused in their order."""
    fitted, columns = content["fitted"], content["columns"]
    columns["weights"] = _weights_in(fitted["call"])
    penalties = fitted["penalty"] if isinstance(fitted["penalty"], dict) else {}
    for term in columns["terms"] or ():
        if penalties.get(term["name"]) == "flasso":
            term["ordered"] = True
