"""R's random numbers, and one way to draw rows from any kind of `random_state`."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from lqa._core.messages import check_count, choose
from lqa._core.types import Floats, Ints

_TO_UNIT = 2.3283064365386963e-10


class RRandom:
    """R's default generator after `set.seed(seed)`, so that a ported script draws R's data and folds.

    `sample_kind` is "Rejection" (R 3.6 and later) or "Rounding" (earlier). R fills matrices column
    by column: use `.reshape(n, p, order="F")`.
    """

    def __init__(self, seed: int, sample_kind: str = "Rejection") -> None:
        self.sample_kind = choose("sample_kind", sample_kind, ("Rejection", "Rounding"))
        state = check_count("seed", seed, low=-(2**31)) % 2**32
        words = []
        for _ in range(50 + 625):
            state = (69069 * state + 1) % 2**32
            words.append(state)
        self._twister = np.random.MT19937()
        self._twister.state = {
            "bit_generator": "MT19937",
            "state": {"key": np.array(words[-624:], dtype=np.uint32), "pos": 624},
        }

    def runif(self, n: int) -> Floats:
        """`runif(n)`: uniform numbers strictly between 0 and 1."""
        return np.maximum(self._twister.random_raw(check_count("n", n, 0)) * _TO_UNIT, _TO_UNIT / 2)

    def rnorm(self, n: int, mean: Any = 0.0, sd: Any = 1.0) -> Floats:
        """`rnorm(n, mean, sd)`."""
        if np.any(np.asarray(sd) < 0):
            raise ValueError(f"sd must be at least 0, not {np.min(sd)}.")
        means, sds = (np.resize(np.asarray(value, dtype=float), check_count("n", n, 0)) for value in (mean, sd))
        drawn = sds > 0  # R spends no numbers on a zero deviation
        coarse, fine = self.runif(2 * int(drawn.sum())).reshape(-1, 2).T
        means[drawn] += sds[drawn] * ndtri((np.floor(2**27 * coarse) + fine) / 2**27)
        return means

    def rbernoulli(self, prob: Any) -> Ints:
        """`rbinom(length(prob), 1, prob)`: one 0 or 1 for each probability."""
        chances = np.atleast_1d(np.asarray(prob, dtype=float))
        impossible = ~((chances >= 0) & (chances <= 1))
        if impossible.any():
            raise ValueError(f"prob must lie between 0 and 1, but it holds {chances[impossible][0]}.")
        outcome = chances == 1
        drawn = (chances > 0) & (chances < 1)
        rarer = np.minimum(chances[drawn], 1 - chances[drawn])
        outcome[drawn] = (self.runif(len(rarer)) >= 1 - rarer) != (chances[drawn] > 0.5)
        return outcome.astype(np.intp).reshape(np.shape(prob))

    def sample(self, n: int, size: int | None = None) -> Ints:
        """`sample(n, size) - 1`: zero-based indices, drawn without replacement."""
        n = check_count("n", n, 0)
        size = n if size is None else check_count("size", size, 0)
        if size > n:
            raise ValueError(f"Cannot draw {size} of {n} items without replacement. Lower size.")
        moved: dict[int, int] = {}
        drawn = np.empty(size, dtype=np.intp)
        for position in range(size):
            last = n - position - 1
            index = self._index_below(last + 1)
            drawn[position] = moved.get(index, index)
            moved[index] = moved.get(last, last)
        return drawn

    def _index_below(self, count: int) -> int:
        if self.sample_kind == "Rounding":
            return int(count * _TO_UNIT * self._twister.random_raw())
        bits = math.ceil(math.log2(count))
        while True:
            index = 0
            for _ in range(bits // 16 + 1):
                index = (index << 16) + (self._twister.random_raw() >> 16)
            index &= (1 << bits) - 1
            if index < count:
                return index


def as_sampler(random_state: Any) -> Callable[[int, int], Ints]:
    """A function that draws `size` of `n` indices without replacement."""
    if isinstance(random_state, RRandom):
        return random_state.sample
    if not (random_state is None or isinstance(random_state, numbers.Integral | np.random.Generator)):
        raise TypeError(f"random_state must be None, an int, a NumPy Generator or an RRandom, not {random_state!r}.")
    generator = np.random.default_rng(random_state)  # type: ignore[arg-type]
    return lambda n, size: generator.permutation(n)[:size]
