"""Sums over parts of the rows. The parts depend on the data alone and are combined in order, whatever the threads."""

import itertools
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic

import numpy as np

from lqa._core.threads import helper_threads
from lqa._core.types import T

Combine = Callable[[Any, Any], Any]

# NumPy's temporaries of this many rows stay in cache, and its calls are long enough to share Python's lock.
PART_ROWS = 1 << 16


def row_parts(n_rows: int, size: int = PART_ROWS, least: int = PART_ROWS) -> list[slice]:
    """Equal parts of at most `size` rows. They come in pairs, for two cores, unless there are at most `least` rows."""
    count = 1 if n_rows <= least else 2 * -(-n_rows // (2 * size))
    return [slice(n_rows * k // count, n_rows * (k + 1) // count) for k in range(count)]


def add(first: Any, second: Any) -> Any:
    """Add numbers or arrays, or tuples of them field by field."""
    if not isinstance(first, tuple):
        return first + second
    sums = [add(*pair) for pair in zip(first, second, strict=True)]
    return first._make(sums) if hasattr(first, "_make") else tuple(sums)


def by_field(*combines: Combine) -> Combine:
    """A way to combine tuples, with one function for each field."""
    return partial(_by_field, combines)


def _by_field(combines: tuple[Combine, ...], first: Any, second: Any) -> tuple[Any, ...]:
    return tuple(combine(*pair) for combine, *pair in zip(combines, first, second, strict=True))


def combined(combine: Combine, *results: Any) -> Any:
    """The results, combined from left to right. None is the result of a part without rows."""
    total = None
    for result in results:
        total = total if result is None else result if total is None else combine(total, result)
    return total


def reduce_parts(function: Callable[[T], Any], parts: Sequence[T], combine: Combine = add) -> Any:
    """Combine function(part) of all parts. Numbers that are not finite are the caller's to find."""
    if len(parts) == 1:
        with np.errstate(all="ignore"):
            return function(parts[0])
    reduction = _Reduction(function, parts, combine)
    with helper_threads() as helpers:
        others = [helpers.pool.submit(reduction.work) for _ in range(min(helpers.count, len(parts) - 1))]
        try:
            reduction.work()
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
    return reduction.total


def in_parts(fill: Callable[[slice], Any], n_rows: int) -> None:
    """Let a function write its rows of a result, part by part. No temporary then has a number for every row."""
    reduce_parts(fill, row_parts(n_rows), lambda first, second: None)


class _Reduction(Generic[T]):
    """Each thread takes the next part that is free. A result waits only until those before it are in."""

    def __init__(self, function: Callable[[T], Any], parts: Sequence[T], combine: Combine) -> None:
        self.function, self.parts, self.combine = function, parts, combine
        self.total: Any = None
        self._numbers, self._lock, self._is_over = itertools.count(), threading.Lock(), False
        self._waiting: dict[int, Any] = {}
        self._next = 0

    def work(self) -> None:
        try:
            with np.errstate(all="ignore"):
                while not self._is_over and (number := next(self._numbers)) < len(self.parts):
                    self._take(number, self.function(self.parts[number]))
        finally:
            # After an error or a Ctrl-C, the others stop at their next part.
            self._is_over = True

    def _take(self, number: int, result: Any) -> None:
        with self._lock:
            self._waiting[number] = result
            while self._next in self._waiting:
                self.total = combined(self.combine, self.total, self._waiting.pop(self._next))
                self._next += 1
