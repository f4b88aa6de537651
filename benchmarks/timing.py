"""Timing, and the rows of the report."""

import statistics
import time
from collections.abc import Callable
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


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 20 else f"{ratio:.0f}×"


def against_stated(name: str, call: Callable[[], Any], peer: str, stated: float, target: float) -> Row:
    ours = median_seconds(call)
    return Row(
        name,
        duration(ours),
        f"{peer} {duration(stated)} (stated)",
        times(stated / ours),
        f"{target:g}×",
        stated / ours >= target,
    )
