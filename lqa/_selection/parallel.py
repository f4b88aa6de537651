"""Run tasks here, on threads or through joblib, with a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

from lqa._cluster import lockstep
from lqa._core.messages import QUIET_SECONDS, check_count, wants_progress
from lqa._core.threads import available_threads, hold_blas_here, one_blas_thread, thread_pool

Advance = Callable[[int], Any]  # moves a progress bar on by so many fits
Task = tuple[Any, ...]


def worker_count(n_jobs: int | None) -> int:
    """The number of joblib's workers. None means 1, unless a joblib.parallel_config says otherwise."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1, a larger number, or -1 for all cores.")
    if n_jobs is None and "joblib" not in sys.modules:
        return 1
    from joblib import effective_n_jobs

    return effective_n_jobs(n_jobs)


@contextmanager
def progress_bar(progress: bool | None, total: int) -> Iterator[Advance]:
    if not wants_progress(progress):
        yield lambda count: None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, unit="fit", leave=False, delay=0 if progress else QUIET_SECONDS) as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance


def _one(item: Any) -> int:
    return 1


class Job(NamedTuple):
    """`run(shared, *task)` yields items, each of which stands for `size(item)` fits."""

    run: Callable[..., Iterator[Any]]
    suits_threads: bool = False  # it runs no code of the user's, and mostly without Python's lock
    size: Callable[[Any], int] = _one
    in_lockstep: bool = False  # its rows are distributed, and one pass is to serve all tasks


def _collected(job: Job, *args: Any) -> list[Any]:
    hold_blas_here()
    with one_blas_thread() if job.suits_threads else nullcontext():
        return list(job.run(*args))


def run_tasks(
    job: Job, shared: Any, tasks: Sequence[Task], total: int, n_jobs: int | None, progress: bool | None
) -> list[Any]:
    """All that the tasks yield, in their order. The items stand for `total` fits."""
    with progress_bar(progress, total) as advance:
        if job.in_lockstep and len(tasks) > 1:
            runs = [partial(_items_of, job, shared, advance, threading.Event(), task) for task in tasks]
            with one_blas_thread():
                return [item for items in lockstep.run(runs) for item in items]
        is_shared = job.suits_threads and len(tasks) > 1
        threads = min(len(tasks), available_threads()) if is_shared and n_jobs is None else 1
        with one_blas_thread() if is_shared else nullcontext():
            # As a number, since joblib forgets a parallel_config's n_jobs when it is asked to prefer threads.
            if (workers := worker_count(n_jobs)) > 1 and len(tasks) > 1:
                return _through_joblib(job, shared, tasks, workers, advance)
            return _on_threads(job, shared, tasks, threads, advance)


def _items_of(job: Job, shared: Any, advance: Advance, is_over: threading.Event, task: Task) -> list[Any]:
    items = []
    for item in job.run(shared, *task):
        items.append(item)
        advance(job.size(item))
        if is_over.is_set():
            break
    return items


def _on_threads(job: Job, shared: Any, tasks: Sequence[Task], threads: int, advance: Advance) -> list[Any]:
    is_over = threading.Event()
    run = partial(_items_of, job, shared, advance, is_over)
    if threads == 1:
        return [item for task in tasks for item in run(task)]
    pool = thread_pool(threads)
    try:
        return [item for items in pool.map(run, tasks) for item in items]
    finally:
        # After an error or a Ctrl-C, the others stop at their next item.
        is_over.set()
        pool.shutdown(cancel_futures=True)


def _through_joblib(job: Job, shared: Any, tasks: Sequence[Task], n_jobs: int, advance: Advance) -> list[Any]:
    """`shared` is the same object in every call, so joblib maps or scatters it once."""
    from joblib import Parallel, delayed

    prefer = {"prefer": "threads"} if job.suits_threads else {}
    try:
        parallel = Parallel(n_jobs, return_as="generator", **prefer)
    except ValueError:
        # Some back ends can only return everything at the end.
        parallel = Parallel(n_jobs, **prefer)
    items = []
    for finished in parallel(delayed(_collected)(job, shared, *task) for task in tasks):
        items += finished
        advance(sum(map(job.size, finished)))
    return items
