"""How many threads we may use, and BLAS held to one while we do."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def available_threads() -> int:
    """As many as BLAS may use, which the usual variables and joblib's workers limit; 1 off the main thread."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [library.num_threads for library in _blas().lib_controllers]
    return min([cores, *filter(None, limits), *([int(stated)] if stated.isdecimal() and int(stated) else [])])


def is_blas_held() -> bool:
    return _holders > 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Its sums then have one order, however many of our threads call it. The limit is the whole process's."""
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _blas().limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()
