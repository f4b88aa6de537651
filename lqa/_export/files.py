"""Reading and writing the file of a saved model. docs/saving.md describes the format."""

import hashlib
import json
import math
import os
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np

from lqa._core.writing import write_whole
from lqa._export import fields
from lqa._export.reading_formulas import Learnt

FORMAT, VERSION = "lqa-glm model", 3
MAX_BYTES = 100_000_000
_WIDTH = 110

_ARRAY_KINDS: dict[str, tuple[Any, fields.Check]] = {
    "int": (np.int64, fields.whole(-(2**63), 2**63 - 1)),
    "float": (float, fields.number),
    "bool": (bool, fields.truth),
    "object": (object, fields.anything),
}
_FLOAT = fields.record({"$float": fields.one_of("nan", "inf", "-inf")})
_ARRAY = fields.record(
    {"$array": fields.one_of(*_ARRAY_KINDS), "shape": fields.list_of(fields.whole(0)), "values": fields.anything}
)
_PAIRS = fields.record({"$pairs": fields.list_of(fields.list_of(fields.anything, 2))})


def _keeps_its_values(array: Any) -> bool:
    """Whether the array would come back from a file the same."""
    if array.dtype.kind == "u":
        return array.max(initial=0) < 2**63
    return array.dtype.kind in "ibUO" or array.dtype == np.float64


def to_json(value: Any, what: str) -> Any:
    """The value as strict JSON. What that has no notation for becomes an object with a key that starts with "$"."""
    if isinstance(value, np.generic) and value.dtype.kind in "iufbU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is np.ndarray and _keeps_its_values(value):
        kind = {"i": "int", "u": "int", "f": "float", "b": "bool"}.get(value.dtype.kind, "object")
        return {"$array": kind, "shape": list(value.shape), "values": to_json(value.ravel().tolist(), what)}
    if type(value) in (list, tuple, range):
        return [to_json(item, what) for item in value]
    if type(value) in (dict, OrderedDict, Learnt):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: to_json(item, what) for key, item in value.items()}
        if not any(isinstance(key, tuple) for key in value):
            return {"$pairs": to_json(list(value.items()), what)}
    dtype = f" of {value.dtype}" if hasattr(value, "dtype") else " with tuples as keys" * (type(value) is dict)
    raise ValueError(
        f"The model cannot be saved: {what} holds a {type(value).__name__}{dtype}, and a file holds only numbers, "
        "text, lists, dicts and arrays of float64, int64 or text. Make the column before fitting, or move the value "
        "into your function."
    )


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(_FLOAT(value, "a number")["$float"])
    if "$array" in value:
        return _array(_ARRAY(value, "an array"))
    if "$pairs" in value:
        return dict(from_json(_PAIRS(value, "a dict")["$pairs"]))
    return {key: from_json(item) for key, item in value.items()}


def _array(stated: dict[str, Any]) -> Any:
    (kind, check), shape = _ARRAY_KINDS[stated["$array"]], stated["shape"]
    values = fields.list_of(check)(from_json(stated["values"]), "an array's values")
    # An empty array could claim any length.
    if len(shape) > 32 or math.prod(shape) != len(values) or math.prod(side or 1 for side in shape) > len(values) + 999:
        fields.refuse("an array's shape", "that of its values")
    return np.fromiter(values, kind, len(values)).reshape(shape)


def _checksum(document: Mapping[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _readable(value: Any, indent: str = "") -> str:
    """The JSON text, indented, but with whatever fits on a line left on one."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if len(indent) + len(line) <= _WIDTH or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _readable(item, inner) for item in value) + f"\n{indent}]"
    entries = (f"{inner}{_readable(key)}: {_readable(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def write(content: Mapping[str, Any], path: Any) -> None:
    write_whole(path, encoded(content))


def encoded(content: Mapping[str, Any]) -> bytes:
    document = {"format": FORMAT, **content}
    data = (_readable({**document, "sha256": _checksum(document)}) + "\n").encode("utf-8", "backslashreplace")
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"The saved model would have {len(data)} bytes, and the limit is {MAX_BYTES}. Use fewer columns."
        )
    return data


def damaged(path: Any, cause: Any) -> ValueError:
    return ValueError(f"{str(path)!r} is damaged, or is not a saved model: {cause}. Restore it, or save the fit again.")


def read(path: Any) -> dict[str, Any]:
    with open(os.fspath(path), "rb") as file:
        return decoded(file.read(MAX_BYTES + 1), path)


def decoded(data: bytes, path: Any) -> dict[str, Any]:
    """The content of a file whose format, version and checksum are right."""
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{str(path)!r} is too large for a saved model, whose limit is {MAX_BYTES} bytes. Check the path."
        )
    try:
        document = json.loads(data)  # also in the encoding that an editor may have chosen
        is_ours = isinstance(document, dict) and document.get("format") == FORMAT
        is_intact = is_ours and document.get("sha256") == _checksum(document)
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON ({error})") from None
    if not is_ours or type(document.get("version")) is not int or document["version"] < 1:
        raise damaged(path, f"it does not state the format {FORMAT!r} and its version")
    if document["version"] > VERSION:
        raise ValueError(
            f"{str(path)!r} has format version {document['version']}, which is newer than the {VERSION} that this "
            "release reads. Upgrade lqa-glm."
        )
    if not is_intact:
        raise damaged(path, "its content does not match its checksum")
    return {key: value for key, value in document.items() if key not in ("format", "sha256")}
