"""The distinct values of a number, and those among them that are no measurements: codes and sentinels."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats

# No difference above this is round-off. Below it, one is if it has under these shares of the size and of the range.
_LARGEST_ROUND_OFF, _OF_SIZE, _OF_RANGE = 1e-3, 1e-12, 1e-6
# Values around 0 are round-off if they have under these shares of the next size and of the largest.
_OF_NEXT, _OF_LARGEST = 1e-3, 1e-7
# Beyond this a value is a sentinel, and says nothing of the others' scale.
_HUGE = 1e15
# An end has at most so many codes. They lie this many ranges beyond the other values; or half a range, if frequent.
_MAX_CODES, _FAR, _APART = 10, 10.0, 0.5
# A usual code need only lie beyond a gap of this many median steps. Or it is one of at most so many negative values.
_GAP, _MAX_NEGATIVE_CODES = 2.0, 3
# With fewer other values, any of them could seem to lie apart.
_SEVERAL_VALUES = 6
# A frequent value has so many rows, and this share of all.
_MANY_ROWS, _SHARE = 20, 0.005
# A heap has so many times the rows of nearly all its neighbours, of which it has so many on each side.
_HEAP, _NEIGHBOURS = 4.0, 5
# And it has this share of all rows, unless it is a usual code. Smaller ones are mostly round numbers.
_SHARE_OF_HEAP = 0.09
_USUAL_CODES = [*range(-9, 0), *(sign * (10**k - j) for sign in (1, -1) for k in range(2, 10) for j in range(1, 5))]


def is_usual_code(value: float) -> bool:
    return value in _USUAL_CODES or abs(value) >= _HUGE


def _around_zero(distinct: Floats) -> Bools:
    """What is left of a difference that should be 0 lies far below all other sizes."""
    sizes = np.sort(np.abs(distinct[np.abs(distinct) < _HUGE]))
    limit = min(_LARGEST_ROUND_OFF, _OF_LARGEST * sizes.max(initial=0))
    is_last = (sizes[:-1] < limit) & (sizes[:-1] < _OF_NEXT * sizes[1:])
    return np.abs(distinct) <= sizes[:-1][is_last].max(initial=0)


def _is_new(distinct: Floats) -> Bools:
    """Whether each value differs from the one before by more than round-off."""
    gaps, sizes = np.diff(distinct), np.abs(distinct[1:])
    is_slight = (gaps <= (_OF_RANGE * gaps).sum()) | (gaps <= 4 * np.finfo(float).eps * sizes)
    return np.append(True, ~(is_slight & (gaps <= np.minimum(_OF_SIZE * sizes, _LARGEST_ROUND_OFF))))


class Values(NamedTuple):
    """Finite values in increasing order. Those that differ by round-off only count as one."""

    distinct: Floats
    counts: Floats

    @classmethod
    def of(cls, numbers: Floats, copies: Floats | None) -> "Values":
        if copies is None:
            distinct, counts = np.unique(numbers, return_counts=True)
        else:
            distinct, position = np.unique(numbers, return_inverse=True)
            counts = np.bincount(position, copies)
        distinct = np.where(_around_zero(distinct), 0.0, distinct)
        starts = np.flatnonzero(_is_new(distinct))
        return cls(distinct[starts], np.add.reduceat(counts, starts).astype(float))

    def among(self, chosen: Bools) -> "Values":
        return Values(self.distinct[chosen], self.counts[chosen])

    @property
    def _is_frequent(self) -> Bools:
        return self.counts >= max(_MANY_ROWS, _SHARE * self.counts.sum())

    def _codes_at_top(self) -> int:
        """How many of the highest values lie apart from the rest."""
        distinct, size = self.distinct, len(self.distinct)
        most, least_gap = min(_MAX_CODES, (size - 1) // 2), np.diff(distinct).min(initial=np.inf)
        is_frequent = self._is_frequent
        for count in range(most, 0, -1):
            top = size - count - 1
            gap = distinct[top + 1] - distinct[top]
            # The lowest values may be sentinels too.
            is_far = gap / _FAR > max(distinct[top] - distinct[min(most, top // 2)], least_gap)
            is_apart = top + 1 >= _SEVERAL_VALUES and gap > _APART * (distinct[top] - distinct[0])
            if is_far or (is_apart and is_frequent[top + 1 :].all()):
                return count
        return 0

    def _usual_codes_at_end(self, sign: int) -> int:
        """How many of the highest values, or lowest for a `sign` of -1, are usual codes beyond a gap."""
        inwards, is_frequent = self.distinct[::-sign], self._is_frequent[::-sign]
        if len(inwards) <= _SEVERAL_VALUES:
            return 0
        steps = np.abs(np.diff(inwards))
        is_usual = np.logical_and.accumulate(np.isin(inwards[:-_SEVERAL_VALUES], _USUAL_CODES))
        is_last = is_usual & (steps[: len(is_usual)] > max(1, _GAP * np.median(steps)))
        count = int(np.flatnonzero(is_last).max(initial=-1)) + 1
        return count if is_frequent[:count].any() else 0

    def _negative_codes(self) -> int:
        """How many values are negative, if those are a few frequent codes below many other values."""
        count = int(np.searchsorted(self.distinct, 0))
        are_few = count <= min(_MAX_NEGATIVE_CODES, (len(self.distinct) - count) // _SEVERAL_VALUES)
        are_codes = are_few and (np.isin(self.distinct[:count], _USUAL_CODES) & self._is_frequent[:count]).all()
        return count if are_codes else 0

    def is_detached(self) -> Bools:
        """Sentinels like 3.4e38, codes like 996 beside months, and a -1 that is the only negative value."""
        is_detached = np.zeros(len(self.distinct), dtype=bool)
        # The codes at one end may stand out only once those at the other are gone.
        for sign in (1, -1, 1):
            rest = np.flatnonzero(~is_detached)[::sign]
            count = Values(sign * self.distinct[rest], self.counts[rest])._codes_at_top()
            is_detached[rest[len(rest) - count :]] = True
        for sign in (1, -1):
            count = self.among(~is_detached)._usual_codes_at_end(sign)
            is_detached[np.flatnonzero(~is_detached)[::-sign][:count]] = True
        is_detached[np.flatnonzero(~is_detached)[: self.among(~is_detached)._negative_codes()]] = True
        return is_detached

    def is_heap(self, most: int) -> Bools:
        """Which values far more rows share than their neighbours: all usual codes, and the `most` largest others."""
        counts, is_heap = self.counts, np.zeros(len(self.counts), dtype=bool)
        is_usual = np.isin(self.distinct, _USUAL_CODES)
        share = np.where(is_usual, _SHARE, _SHARE_OF_HEAP)
        frequent = np.flatnonzero(counts >= np.maximum(_MANY_ROWS, share * counts.sum()))
        for k in frequent[np.argsort(-counts[frequent], kind="stable")].tolist():
            near = np.r_[max(k - _NEIGHBOURS, 0) : k, k + 1 : min(k + 1 + _NEIGHBOURS, len(counts))]
            around = counts[near]
            if is_usual[k] and len(near):
                # The values beyond a gap are not its neighbours.
                reach = _NEIGHBOURS * np.median(np.diff(self.distinct))
                around = around * (np.abs(self.distinct[near] - self.distinct[k]) <= reach)
            has_room = is_usual[k] or np.count_nonzero(is_heap & ~is_usual) < most
            # Two of the neighbours may be codes as well.
            is_heap[k] = has_room and np.count_nonzero(_HEAP * around > counts[k]) <= 2 < len(around)
        return is_heap
