"""Run tasks here or through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lqa._core.messages import check_count, check_flag

_QUIET_SECONDS = 1.0


def worker_count(n_jobs: int | None) -> int:
    """None means 1, unless a joblib.parallel_config says otherwise."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1, a larger number, or -1 for all cores.")
    if n_jobs is None and "joblib" not in sys.modules:
        return 1
    from joblib import effective_n_jobs

    return effective_n_jobs(n_jobs)


@contextmanager
def _progress_bar(progress: bool | None, total: int) -> Iterator[Callable[[int], Any]]:
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (is_watched if progress is None else check_flag("progress", progress)):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="fit", leave=False, delay=0 if progress else _QUIET_SECONDS) as bar:
        yield bar.update


def _collected(work: Callable[..., Iterator[Any]], *args: Any) -> list[Any]:
    return list(work(*args))


def run_tasks(
    work: Callable[..., Iterator[Any]],
    shared: Any,
    tasks: Sequence[tuple[Any, ...]],
    total: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Any]:
    """All that work(shared, *task) yields, `total` items, in the order of the tasks.

    `shared` is the same object in every call, so joblib maps or scatters it once. joblib's
    processes also divide the cores among their BLAS threads.
    """
    items: list[Any] = []
    with _progress_bar(progress, total) as advance:
        if worker_count(n_jobs) == 1 or len(tasks) == 1:
            for task in tasks:
                for item in work(shared, *task):
                    items.append(item)
                    advance(1)
            return items
        from joblib import Parallel, delayed

        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:
            # Some back ends can only return everything at the end.
            parallel = Parallel(n_jobs)
        for finished in parallel(delayed(_collected)(work, shared, *task) for task in tasks):
            items += finished
            advance(len(finished))
    return items
