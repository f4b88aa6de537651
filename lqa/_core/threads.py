"""How many threads we may use, and BLAS held to one while we do."""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

# Up to so many columns, BLAS's threads gain nothing on a factorization.
_FEW_COLUMNS = 1000


class Helpers(NamedTuple):
    """The threads beside the calling one. They start when they are first given work."""

    count: int  # type: ignore[assignment]
    pool: Any = None


# Those of the main thread, for as long as it holds BLAS.
_helpers: Helpers | None = None


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def available_threads() -> int:
    """The number that BLAS may use, which the usual variables and joblib's workers limit; 1 off the main thread."""
    if not _is_main_thread():
        return 1
    if _helpers is not None:
        return _helpers.count + 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [library.num_threads for library in _blas().lib_controllers]
    return min([cores, *filter(None, limits), *([int(stated)] if stated.isdecimal() and int(stated) else [])])


def is_blas_held() -> bool:
    return _helpers is not None


def hold_blas_here() -> None:
    """Hold BLAS in a thread that works for the main one. On OpenMP, each thread starts with a fresh limit."""
    if is_blas_held():
        _blas().limit(limits=1)


def thread_pool(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "lqa", hold_blas_here)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Its sums then have one order, however many of our threads call it.

    The limit is usually the whole process's, so only the main thread sets it: threads that set and restored it in turn
    would leave it changed.
    """
    global _helpers
    if not _is_main_thread() or _helpers is not None:
        yield
        return
    count = available_threads() - 1
    with _blas().limit(limits=1), thread_pool(max(count, 1)) as pool:
        _helpers = Helpers(count, pool)
        try:
            yield
        finally:
            _helpers = None


def one_blas_thread_if_small(n_columns: int) -> AbstractContextManager[None]:
    """Hold BLAS for small factorizations, in which its threads wait for each other when the cores are busy."""
    return one_blas_thread() if n_columns <= _FEW_COLUMNS else nullcontext()


@contextmanager
def helper_threads() -> Iterator[Helpers]:
    """The helpers, while BLAS is held. Only the main thread has any."""
    with one_blas_thread():
        yield _helpers if _helpers is not None and _is_main_thread() else Helpers(0)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
