"""Timing, and the rows of the report."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Row(NamedTuple):
    workload: str
    ours: str
    peers: str
    result: str
    target: str
    met: bool | None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {' | '.join((*self[:5], verdict))} |"


HEADER = "| workload | ours | peer | result | target | |\n|---|---|---|---|---|---|"


def median_seconds(call: Callable[[], Any], budget: float = 2.0, at_least: int = 5) -> float:
    """The median of warm runs: one to warm up, then as many as fit the budget."""
    call()
    times: list[float] = []
    while len(times) < at_least or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turns(calls: Sequence[Callable[[], Any]], rounds: int = 11) -> list[tuple[float, ...]]:
    """Each call's median in each of several rounds, so that a slow spell of the machine falls on all of them."""
    by_round = [[median_seconds(call, budget=0.4, at_least=1) for call in calls] for _ in range(rounds)]
    return list(zip(*by_round, strict=True))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 20 else f"{ratio:.0f}×"


def against_stated(name: str, rounds: Sequence[float], peer: str, stated: float, target: float) -> Row:
    """No peer runs alongside to show how busy the machine was, so the range of the rounds is given too."""
    ours = statistics.median(rounds)
    result = f"{times(stated / ours)} ({times(stated / max(rounds))} to {times(stated / min(rounds))})"
    met = stated / ours >= target
    return Row(name, duration(ours), f"{peer} {duration(stated)} (stated)", result, f"{target:g}×", met)
