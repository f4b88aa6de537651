"""Python 3.12's `cached_property`, for the versions before it.

Theirs holds one lock for all instances of a class. Folds whose threads wait there for a shared pass would deadlock.
"""

import sys
from functools import cached_property
from typing import Any

__all__ = ["cached_property"]


class _WithoutLock(cached_property[Any]):
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self.attrname, self.func(instance))


if sys.version_info < (3, 12):
    # Out of the sight of editors, which know the type of a property only if it is Python's own.
    globals()["cached_property"] = _WithoutLock
