"""Timing, memory, and the rows of the report."""

import os
import resource
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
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
    return f"{ratio:.2f}×" if ratio < 1 else f"{ratio:.1f}×" if ratio < 20 else f"{ratio:.0f}×"


def against_stated(name: str, rounds: Sequence[float], peer: str, stated: float, target: float) -> Row:
    """No peer runs alongside to show how busy the machine was, so the range of the rounds is given too."""
    ours = statistics.median(rounds)
    result = f"{times(stated / ours)} ({times(stated / max(rounds))} to {times(stated / min(rounds))})"
    met = stated / ours >= target
    return Row(name, duration(ours), f"{peer} {duration(stated)} (stated)", result, f"{target:g}×", met)


def against_peer(name: str, ours: float, peer: str, theirs: float | None, target: float | None) -> Row:
    shown = "" if target is None else f"{target:g}×"
    if theirs is None:
        return Row(name, duration(ours), f"{peer} is not installed", "", shown, None)
    met = None if target is None else bool(theirs / ours >= target)
    return Row(name, duration(ours), f"{peer} {duration(theirs)}", times(theirs / ours), shown, met)


def within(name: str, ours: float, limit: float | None) -> Row:
    return Row(name, duration(ours), "", "", duration(limit) if limit else "", ours <= limit if limit else None)


def data_folder() -> Path | None:
    """Where the real tables are, if anywhere."""
    folder = os.environ.get("LQA_DATA_DIR") or os.environ.get("LQA_RENT_DIR")
    return Path(folder) if folder else None


def peak_bytes() -> float:
    # Linux's ru_maxrss would include the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
