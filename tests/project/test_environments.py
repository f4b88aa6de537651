"""Settings and builds of numba, joblib and BLAS."""

import ctypes
import threading
from types import SimpleNamespace

import joblib
import numba
import numpy as np
import pytest
from awkward import in_new_process
from numpy.testing import assert_allclose

import lqa
from lqa._core import threads
from lqa._selection.parallel import Job, run_tasks
from lqa._solver.kernels import blas


def test_numba_switched_off_is_named_and_lqa_needs_none():
    code = """
import lqa, pytest
data = {'x': [1, 2, 3, 4], 'y': [1, 3, 2, 5]}
assert round(lqa.lqa('y ~ x', data, penalty=lqa.ridge(0)).coefficients['x'], 6) == 1.1
with pytest.raises(RuntimeError, match='NUMBA_DISABLE_JIT forbids that'):
    lqa.lqa('y ~ x', data, penalty=lqa.lasso(0.1), method='exact')
"""
    in_new_process(code, NUMBA_DISABLE_JIT="1")


def meeting(barrier, read):
    """A task that ends only if another runs beside it."""
    barrier.wait(20)
    yield read()


def test_joblibs_configuration_gives_threads_too(df):
    options = {"method": "exact", "n_lambda": 5, "random_state": 0}
    with joblib.parallel_config(n_jobs=2):
        job = Job(meeting, suits_threads=True)
        assert len(set(run_tasks(job, threading.Barrier(2), [(threading.get_ident,)] * 2, 2, None, False))) == 2
        losses = lqa.cv_lqa("y ~ x + g", df, **options).loss_mat
    assert_allclose(losses, lqa.cv_lqa("y ~ x + g", df, **options).loss_mat)


class ThreadByThread(threading.local):
    """A controller of a BLAS on OpenMP."""

    count = 2
    lib_controllers = property(lambda self: [SimpleNamespace(num_threads=self.count)])

    def limit(self, limits):
        self.count = limits
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.count = 2


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_blas_is_held_in_each_of_our_threads(n_jobs, monkeypatch):
    library = ThreadByThread()
    monkeypatch.setattr(threads, "_blas", lambda: library)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    tasks = [(lambda: library.count,)] * 2
    assert run_tasks(Job(meeting, suits_threads=True), threading.Barrier(2), tasks, 2, n_jobs, False) == [1, 1]
    with threads.helper_threads() as helpers:
        assert helpers.pool.submit(lambda: library.count).result() == 1
    assert library.count == 2


def test_a_blas_with_wide_integers_reads_our_counts(monkeypatch):
    read = []
    wide = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int64))(lambda count: read.append(count[0]))
    monkeypatch.setattr(blas, "get_cython_function_address", lambda *_: ctypes.cast(wide, ctypes.c_void_p).value)
    routine = blas._routine("blas", "wide")
    numba.njit(lambda count: routine(count))(np.int64(2**32 + 3))
    assert read == [2**32 + 3]
