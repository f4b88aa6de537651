"""Levels written as ranges. A range holds only its own levels."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.types import Ints

_INTERVAL = re.compile(r"[(\[]([^,]+),([^,]+)[)\]]")
# A dash after a digit or a letter joins, and is no sign.
_NUMBER = re.compile(r"((?:(?<![\w\s])-)?(?:\d+(?:\.\d+)?(?:e[+-]\d+)?|\binf\b))", re.IGNORECASE)
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\b)")
# The open ends of bands, such as "<40" and "over 65".
_BELOW, _ABOVE = re.compile(r"^(<|≤|(under|below|less than|up to) )"), re.compile(r"^(>|≥|(over|above|more than) )")


def order_by_numbers(levels: Sequence[str]) -> list[str] | None:
    """The order by number of text in alphabetical order, such as 1-4, 10-14, 5-9, if that is another."""
    numbered = [level for level in levels if _NUMBER.search(level)]  # without a level such as "unknown"
    if 2 * len(numbered) <= len(levels) or [*map(str.casefold, levels)] != sorted(map(str.casefold, levels)):
        return None

    def key(level: str) -> list[Any]:
        text = level if _INTERVAL.fullmatch(level) else _THOUSANDS.sub("", level.casefold().strip())
        side = -1 if _BELOW.match(text) else 1 if _ABOVE.match(text) else 0
        pieces = _NUMBER.split(_ABOVE.sub("", _BELOW.sub("", text)))
        parts = [float(piece) if k % 2 else "".join(filter(str.isalpha, piece)) for k, piece in enumerate(pieces)]
        return [parts[:2], side, parts[2:]]

    by_numbers = sorted(numbered, key=key)
    return None if by_numbers == numbered else by_numbers


def _ends(level: str) -> tuple[float, float] | None:
    """The ends of an interval, or a number twice."""
    match = _INTERVAL.fullmatch(level)
    try:
        low, high = map(float, match.groups() if match else (level, level))
    except ValueError:
        return None
    return (low, high) if low < high or math.isfinite(low) else None


def ends_of_levels(levels: Sequence[str]) -> list[tuple[float, float]] | None:
    """Each level's ends, if all are different numbers or all are different intervals."""
    ends = list(filter(None, map(_ends, levels)))
    is_one_kind = len({low == high for low, high in ends}) == 1
    return ends if is_one_kind and len(set(ends)) == len(levels) else None


class Ranges:
    """Numbers and intervals run in the order of their values; other levels in their own, if they are `in_line`."""

    def __init__(self, levels: Sequence[str], in_line: bool) -> None:
        self.levels, self.ends = levels, ends_of_levels(levels)
        self.place = np.arange(len(levels))
        if self.ends is not None:
            self.place[sorted(self.place, key=self.ends.__getitem__)] = np.arange(len(levels))
        self.has_order = self.ends is not None or (in_line and order_by_numbers(levels) is None)

    def _follows(self, earlier: int, later: int) -> bool:
        if not self.has_order or self.place[later] != self.place[earlier] + 1:
            return False
        if self.ends is None or self.ends[earlier][0] == self.ends[earlier][1]:
            return True
        return self.ends[earlier][1] == self.ends[later][0]

    def text(self, members: Ints) -> str:
        runs: list[list[int]] = []
        for member in members[np.argsort(self.place[members])].tolist():
            if runs and self._follows(runs[-1][-1], member):
                runs[-1].append(member)
            else:
                runs.append([member])
        return ", ".join(self._run(self.levels[run[0]], self.levels[run[-1]]) for run in runs)

    def _run(self, first: str, last: str) -> str:
        if first == last:
            return first
        if _INTERVAL.fullmatch(first) and _INTERVAL.fullmatch(last):
            return f"{first.partition(',')[0]},{last.partition(',')[2]}"
        return f"{first} to {last}" if {"-", "–"} & {*first, *last} else f"{first}–{last}"
