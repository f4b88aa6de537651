"""How many threads we may use, and BLAS held to one while we do."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_is_held = False


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def available_threads() -> int:
    """As many as BLAS may use, which the usual variables and joblib's workers limit; 1 off the main thread."""
    if not _is_main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [library.num_threads for library in _blas().lib_controllers]
    return min([cores, *filter(None, limits), *([int(stated)] if stated.isdecimal() and int(stated) else [])])


def is_blas_held() -> bool:
    return _is_held


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Its sums then have one order, however many of our threads call it.

    The limit is usually the whole process's, so only the main thread sets it: threads that set and restored it in turn
    would leave it changed.
    """
    global _is_held
    if _is_main_thread() and not _is_held:
        with _blas().limit(limits=1):
            _is_held = True
            try:
                yield
            finally:
                _is_held = False
    else:
        yield


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
