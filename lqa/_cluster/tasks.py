"""What runs on a worker. A bad value comes back as a result, so that the user sees its error and no traceback."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lqa._core.messages import muted
from lqa._core.parts import Combine, combined

# Blocks of this size still come from the heap.
_BLOCK_BYTES, _SPARE_BLOCKS = 120_000, 128


class Failure:
    def __init__(self, error: Exception) -> None:
        self.kind = TypeError if isinstance(error, TypeError) else ValueError
        self.message = str(error)

    def error(self, rows_before: int = 0) -> Exception:
        """The worker numbered any row in the message within its partition, which follows `rows_before` others."""
        return self.kind(
            re.sub(r"(?<=\brow )\d+(?=[ .,])", lambda row: str(int(row[0]) + rows_before), self.message, count=1)
        )


class Opaque:
    """Dask looks for tasks and keys in tuples, lists and dicts, but not in here."""

    def __init__(self, content: Any) -> None:
        self.content = content


@contextmanager
def _reusing_memory() -> Iterator[None]:
    """Dask has its workers' allocator hand back freed memory at once, so that each temporary array would wait for fresh
    pages, and NumPy take three times as long. What is freed below a block in use stays, until the task ends.
    """
    in_use = [np.empty(_BLOCK_BYTES, np.uint8) for _ in range(_SPARE_BLOCKS)][-1]
    yield
    del in_use


def apply(function: Opaque, partition: Any, arguments: Opaque) -> Any:
    """`arguments` holds the further ones for this partition."""
    if isinstance(partition, Failure):
        return partition
    try:
        # The client warns, once.
        with muted(), np.errstate(all="ignore"), _reusing_memory():
            return function.content(partition, *arguments.content)
    except (ValueError, TypeError) as error:
        return Failure(error)


def merge(combine: Opaque, *results: Any) -> Any:
    """The first failure, if there is one."""
    failures = [result for result in results if isinstance(result, Failure)]
    with np.errstate(all="ignore"):
        return failures[0] if failures else combined(combine.content, *results)


def apply_each(functions: list[Callable[[Any], Any]], partition: Any) -> list[Any]:
    return [function(partition) for function in functions]


def combine_each(combines: list[Combine], first: list[Any], second: list[Any]) -> list[Any]:
    return [combined(*each) for each in zip(combines, first, second, strict=True)]
