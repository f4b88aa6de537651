"""Fits that run side by side, so that one pass over the rows serves the next step of each."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from queue import SimpleQueue
from typing import Any, NamedTuple

from lqa._core.threads import thread_pool

# Each fit's sums are held at once, on the workers too.
MAX_SIDE_BY_SIDE = 20

Serve = Callable[[list[Any]], list[Any]]
_member = threading.local()


class _PassRequest(NamedTuple):
    serve: Serve
    content: Any
    answer: "Future[Any]"


def ask(serve: Serve, content: Any) -> Any:
    """`serve` answers a list of requests. Within `run`, this one waits for those of the other jobs."""
    inbox = getattr(_member, "inbox", None)
    if inbox is None:
        return serve([content])[0]
    request = _PassRequest(serve, content, Future())
    inbox.put(request)
    return request.answer.result()


def run(jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each job has a thread. The calling thread makes the passes, and so hears a Ctrl-C."""
    results = []
    for start in range(0, len(jobs), MAX_SIDE_BY_SIDE):
        results += _run_together(jobs[start : start + MAX_SIDE_BY_SIDE])
    return results


def _run_together(jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    # Each running job puts in either its next request, or None when it ends.
    inbox: SimpleQueue[_PassRequest | None] = SimpleQueue()

    def member(job: Callable[[], Any]) -> Any:
        _member.inbox = inbox
        try:
            return job()
        finally:
            inbox.put(None)

    with thread_pool(len(jobs)) as pool:
        futures, running, requests = [pool.submit(member, job) for job in jobs], len(jobs), list[_PassRequest]()
        try:
            while running:
                if request := inbox.get():
                    requests.append(request)
                else:
                    running -= 1
                if requests and len(requests) == running:
                    _answer(requests)
                    requests = []
        finally:
            _turn_away(requests, inbox, futures)
    return [future.result() for future in futures]


def _answer(requests: list[_PassRequest]) -> None:
    for serve in dict.fromkeys(request.serve for request in requests):
        alike = [request for request in requests if request.serve == serve]
        for request, answer in zip(alike, serve([request.content for request in alike]), strict=True):
            request.answer.set_result(answer)


def _turn_away(
    requests: list[_PassRequest], inbox: "SimpleQueue[_PassRequest | None]", futures: "list[Future[Any]]"
) -> None:
    """After an error or a Ctrl-C, every request fails until the jobs have ended."""
    for future in futures:
        future.add_done_callback(lambda _: inbox.put(None))
    while requests or not all(future.done() for future in futures):
        request = requests.pop() if requests else inbox.get()
        if request and not request.answer.done():
            request.answer.set_exception(CancelledError())
