"""Partitions on a Dask scheduler, and passes over them. They are combined in a fixed order, wherever they lie."""

import importlib.util
import pickle
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lqa._cluster import lockstep, tasks
from lqa._cluster.progress import show_pass
from lqa._cluster.tasks import Failure, Opaque
from lqa._core.messages import listing
from lqa._core.parts import Combine, add
from lqa._core.threads import one_blas_thread

# The workers merge so many results at a time, until the client is left with at most as many.
_FAN_IN = 8
_CHECKED_CLIENTS: weakref.WeakSet[Any] = weakref.WeakSet()


def _current_client() -> Any:
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def _is_forgotten(values: list[Any]) -> bool:
    """Whether they need something that the cluster held, and has lost for good."""
    from distributed import futures_of

    return any(future.cancelled() for future in futures_of(values))


def refuse_cluster_without_package() -> None:
    """Dask would fail to read our tasks, with an error that does not say why."""
    client = _current_client()
    if client is None or client in _CHECKED_CLIENTS:
        return
    found = {"the scheduler": client.run_on_scheduler(importlib.util.find_spec, "lqa")}
    found |= client.run(importlib.util.find_spec, "lqa")
    if lacking := [place for place, package in found.items() if package is None]:
        raise RuntimeError(
            f"lqa cannot be imported on {listing(lacking)} of the Dask cluster. Install the same version on the "
            "scheduler and on every worker."
        )
    _CHECKED_CLIENTS.add(client)


class Partitions:
    """Each partition is a delayed value, whose recipe lets the scheduler make it again after a worker has died."""

    def __init__(self, recipes: list[Any]) -> None:
        self._recipes = recipes
        self._held: list[Any] | None = None
        self._client: Any = None  # that holds them

    @classmethod
    def of(cls, frame: Any, columns: list[Any]) -> "Partitions":
        """Only these columns are read. Dask's full optimization would also merge partitions, by the columns' size."""
        refuse_cluster_without_package()
        return cls(frame[columns].simplify().to_delayed(optimize_graph=False))

    def __len__(self) -> int:
        return len(self._recipes)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _from_pickled_recipes, (cloudpickle.dumps(self._recipes),)

    def _at_hand(self) -> list[Any]:
        """The held partitions; or their recipes, for each pass to follow, once the client has closed or restarted."""
        if self._held is None:
            return self._recipes
        if self._client is None:
            return self._held
        if self._client is _current_client() and not _is_forgotten(self._held[:1]):
            return self._held
        if _is_forgotten(self._recipes[:1]):
            raise RuntimeError(
                "The fit's frame was persisted on a cluster that has restarted or closed, so its rows are gone. Fit "
                "it again; a frame that is not persisted would be read again."
            )
        return self._recipes

    def mapped(self, function: Callable[..., Any], *by_partition: Sequence[Any]) -> "Partitions":
        """Nothing is computed yet. The function also gets its partition's entry of each further list."""
        return Partitions(_applied(function, self._recipes, by_partition))

    def replace(self, function: Callable[..., Any], *by_partition: Sequence[Any]) -> None:
        """Replace the partitions by the function's results, which the workers then hold."""
        import dask

        results = _applied(function, self._at_hand(), by_partition)
        self._recipes = results if self._held is None else _applied(function, self._recipes, by_partition)
        with one_blas_thread():
            self._held, self._client = list(dask.persist(*results)), _current_client()

    def reduce(self, function: Callable[..., Any], combine: Combine = add, *by_partition: Sequence[Any]) -> Any:
        """Combine the function's results in one pass, which the threads of a `lockstep` share. None is skipped."""
        if by_partition:
            return _unless_failed(_merged(_applied(function, self._at_hand(), by_partition), combine))
        return lockstep.ask(self._serve, (function, combine))

    def _serve(self, requests: list[tuple[Callable[[Any], Any], Combine]]) -> list[Any]:
        functions, combines = map(list, zip(*requests, strict=True))
        leaves = _applied(partial(tasks.apply_each, functions), self._at_hand(), ())
        return _unless_failed(_merged(leaves, partial(tasks.combine_each, combines)))

    def each(
        self, function: Callable[..., Any], *by_partition: Sequence[Any], rows_in: Callable[[Any], int] = lambda _: 0
    ) -> list[Any]:
        """A small result for each partition. `rows_in` counts a result's rows, for an error to name the right one."""
        leaves = _applied(function, self._at_hand(), by_partition)
        results = list(_computed(leaves, lambda done: show_pass(done, len(leaves))))
        for k, result in enumerate(results):
            if isinstance(result, Failure):
                raise result.error(sum(map(rows_in, results[:k])))
        return results


def _from_pickled_recipes(recipes: bytes) -> Partitions:
    return Partitions(pickle.loads(recipes))


def _unless_failed(result: Any) -> Any:
    if isinstance(result, Failure):
        raise result.error()
    return result


def _applied(function: Callable[..., Any], partitions: list[Any], by_partition: Sequence[Sequence[Any]]) -> list[Any]:
    from dask import delayed

    task, shared = delayed(tasks.apply), Opaque(function)
    return [task(shared, partition, Opaque(rest)) for partition, *rest in zip(partitions, *by_partition, strict=True)]


def _merged(results: list[Any], combine: Combine) -> Any:
    from dask import delayed

    count, share, task, shared = len(results), 1, delayed(tasks.merge), Opaque(combine)
    while len(results) > _FAN_IN:
        results = [task(shared, *results[k : k + _FAN_IN]) for k in range(0, len(results), _FAN_IN)]
        share *= _FAN_IN
    return tasks.merge(shared, *_computed(results, lambda done: show_pass(min(done * share, count), count)))


def _computed(results: list[Any], note_done: Callable[[int], None]) -> Sequence[Any]:
    import dask

    client = _current_client()
    note_done(0)
    if client is None:
        with one_blas_thread():
            computed = dask.compute(*results)
        note_done(len(results))
        return computed
    from distributed import as_completed

    futures = client.compute(results)
    for done, _ in enumerate(as_completed(futures), 1):
        note_done(done)
    return client.gather(futures)
