"""The libraries that are installed only on request."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, user: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{user} needs {module}. Install it with `pip install {module}`, or install this package with its "
            f"{extra!r} extra."
        ) from error
