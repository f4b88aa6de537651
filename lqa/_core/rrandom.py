"""R's random numbers, and one way to draw rows from any kind of `random_state`."""

import itertools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from lqa._core.messages import check_count, check_flag, choose
from lqa._core.types import Floats, Ints

_TO_UNIT = 2.3283064365386963e-10


class RRandom:
    """R's default random generator, so that a ported script draws R's data and folds.

    R fills a matrix column by column, so reshape the draws with ``order="F"``.

    Parameters
    ----------
    seed : int
        As in ``set.seed(seed)``.
    sample_kind : {"Rejection", "Rounding"}
        How `sample` draws: as R 3.6 and later do, or as earlier versions did.

    Examples
    --------
    >>> from lqa import RRandom
    >>> rng = RRandom(1)
    >>> rng.rnorm(3).round(4)
    array([-0.6265,  0.1836, -0.8356])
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

    def _uniforms(self, n: int) -> Floats:
        return np.maximum(self._twister.random_raw(n) * _TO_UNIT, _TO_UNIT / 2)

    def runif(self, n: int, min: Any = 0.0, max: Any = 1.0) -> Floats:
        """Draw `n` uniform numbers strictly between `min` and `max`, as R's runif does."""
        low, high = _recycled(n, min=min, max=max)
        if (high < low).any():
            raise ValueError(f"max must be at least min, but {high[high < low][0]:g} is below {low[high < low][0]:g}.")
        drawn = high > low  # R spends no numbers on a draw whose result is certain
        low[drawn] += (high - low)[drawn] * self._uniforms(int(drawn.sum()))
        return low

    def rnorm(self, n: int, mean: Any = 0.0, sd: Any = 1.0) -> Floats:
        """Draw `n` normal numbers with this `mean` and standard deviation `sd`, as R's rnorm does."""
        if np.any(np.asarray(sd) < 0):
            raise ValueError(f"sd must be at least 0, not {np.min(sd)}.")
        means, sds = (np.resize(np.asarray(value, dtype=float), check_count("n", n, 0)) for value in (mean, sd))
        drawn = sds > 0
        coarse, fine = self._uniforms(2 * int(drawn.sum())).reshape(-1, 2).T
        means[drawn] += sds[drawn] * ndtri((np.floor(2**27 * coarse) + fine) / 2**27)
        return means

    def rbernoulli(self, prob: Any) -> Ints:
        """Draw a 0 or 1 for each probability in `prob`, as R's ``rbinom(length(prob), 1, prob)`` does."""
        chances = np.atleast_1d(np.asarray(prob, dtype=float))
        impossible = ~((chances >= 0) & (chances <= 1))
        if impossible.any():
            raise ValueError(f"prob must lie between 0 and 1, but it holds {chances[impossible][0]}.")
        return self.rbinom(chances.size, 1, chances.ravel()).reshape(np.shape(prob))

    def rbinom(self, n: int, size: Any, prob: Any) -> Ints:
        """Draw `n` counts of successes in `size` trials of probability `prob`, as R's rbinom does.

        It raises an error once size·min(prob, 1 - prob) reaches 30, where R uses another method.
        """
        sizes, chances = _recycled(n, size=size, prob=prob)
        if ((chances < 0) | (chances > 1) | (sizes < 0) | (sizes % 1 != 0)).any():
            raise ValueError("size must be a whole number >= 0, and prob must lie between 0 and 1.")
        rarer = np.minimum(chances, 1 - chances)
        _refuse_beyond("rbinom", "size·min(prob, 1 - prob)", sizes * rarer, 30)
        drawn, counts = sizes * rarer > 0, np.zeros(len(sizes))
        trials, odds = sizes[drawn], rarer[drawn] / (1 - rarer[drawn])
        counts[drawn] = self._by_inversion((1 - rarer[drawn]) ** trials, lambda k: odds * (trials + 1 - k) / k)
        return np.where(chances > 0.5, sizes - counts, counts).astype(np.intp)

    def rpois(self, n: int, lambda_: Any) -> Ints:
        """Draw `n` Poisson counts with the mean `lambda_`, as R's rpois does.

        It raises an error for a mean of 10 or more, where R uses another method.
        """
        (means,) = _recycled(n, lambda_=lambda_)
        if (means < 0).any():
            raise ValueError(f"lambda_ must be at least 0, not {means.min():g}.")
        _refuse_beyond("rpois", "the mean", means, 10)
        drawn, counts = means > 0, np.zeros(len(means), dtype=np.intp)
        counts[drawn] = self._by_inversion(np.exp(-means[drawn]), lambda k: means[drawn] / k)
        return counts

    def _by_inversion(self, mass: Floats, ratio: Callable[[int], Floats]) -> Ints:
        """Counts from one uniform number each. `mass` is the chance of 0, and ratio(k) that of k over k - 1."""
        left, counts = self._uniforms(len(mass)), np.zeros(len(mass), dtype=np.intp)
        for k in itertools.count(1):
            goes_on = (left >= mass) & (mass > 0)
            if not goes_on.any():
                break
            counts += goes_on
            left, mass = np.where(goes_on, left - mass, -1.0), mass * ratio(k)
        return counts

    def mvrnorm(self, n: int, mu: Any, Sigma: Any) -> Floats:
        """Draw `n` normal vectors with the mean `mu` and the covariance `Sigma`, as MASS's mvrnorm does.

        The result is n x p, or a vector if n is 1. It goes through the eigenvectors of `Sigma`. If
        eigenvalues repeat, as under equal correlations, those are not unique, and R's own draws
        depend on its LAPACK. From about four correlated variables on, so do their signs. The draws
        then have the right distribution, but need not be R's; later draws still are.
        """
        mean, covariance = np.array(mu, dtype=float, ndmin=1), np.array(Sigma, dtype=float, ndmin=2)
        if covariance.shape != (len(mean),) * 2 or not np.allclose(covariance, covariance.T):
            raise ValueError(f"Sigma must be a symmetric {len(mean)} x {len(mean)} matrix, to go with mu.")
        values, vectors = eigh(covariance, driver="evr")
        if values[0] < -1e-6 * abs(values[-1]):
            raise ValueError(f"Sigma has the negative eigenvalue {values[0]:g}. Give a covariance matrix.")
        normals = self.rnorm(check_count("n", n) * len(mean)).reshape(len(mean), -1)
        draws = mean + ((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1] @ normals).T
        return draws[0] if n == 1 else draws

    def sample(self, n: int, size: int | None = None, *, replace: bool = False) -> Ints:
        """Draw `size` zero-based indices below `n`, as R's ``sample(n, size, replace) - 1`` does.

        By default all n are drawn, and unless `replace` is set, none twice.
        """
        n = check_count("n", n, 0)
        size = n if size is None else check_count("size", size, 0)
        if check_flag("replace", replace) and n:
            return self._indices_below(n, size)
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

    def _indices_below(self, count: int, size: int) -> Ints:
        """Many draws of `_index_below`. Each round takes no more numbers than single draws would."""
        if self.sample_kind == "Rounding":
            return (count * self._uniforms(size)).astype(np.intp)
        bits, drawn = math.ceil(math.log2(count)), np.zeros(0, dtype=np.uint64)
        while len(drawn) < size:
            indices = np.zeros(size - len(drawn), dtype=np.uint64)
            for piece in self._twister.random_raw((len(indices), bits // 16 + 1)).T:
                indices = (indices << np.uint64(16)) + (piece >> np.uint64(16))
            indices &= np.uint64((1 << bits) - 1)
            drawn = np.append(drawn, indices[indices < count])
        return drawn.astype(np.intp)

    def _index_below(self, count: int) -> int:
        if self.sample_kind == "Rounding":
            return int(count * _TO_UNIT * self._twister.random_raw())
        bits = math.ceil(math.log2(count))
        while True:
            index = 0
            for _ in range(bits // 16 + 1):
                index = (index << 16) + (int(self._twister.random_raw()) >> 16)
            index &= (1 << bits) - 1
            if index < count:
                return index


Seed = int | np.integer[Any] | np.random.Generator | RRandom | None


def _recycled(n: int, **parameters: Any) -> list[Floats]:
    """Each parameter repeated to length n, as R does."""
    arrays = [np.asarray(value, dtype=float).ravel("F") for value in parameters.values()]
    for name, values in zip(parameters, arrays, strict=True):
        if not np.isfinite(values).all() or (n and not len(values)):
            raise ValueError(f"{name} must hold finite numbers, not {parameters[name]!r}.")
    return [np.resize(values, check_count("n", n, 0)) for values in arrays]


def _refuse_beyond(function: str, what: str, values: Floats, limit: int) -> None:
    if (values >= limit).any():
        raise ValueError(
            f"{function} gives R's numbers only while {what} is below {limit}, and here it reaches {values.max():g}. "
            "Draw with NumPy instead, or export the draws from R."
        )


def as_generator(random_state: Any) -> np.random.Generator:
    if not (random_state is None or isinstance(random_state, numbers.Integral | np.random.Generator)):
        raise TypeError(f"random_state must be None, an int, a NumPy Generator or an RRandom, not {random_state!r}.")
    return np.random.default_rng(random_state)  # type: ignore[arg-type]


def as_sampler(random_state: Any) -> Callable[[int, int], Ints]:
    """A function that draws `size` of `n` indices without replacement."""
    if isinstance(random_state, RRandom):
        return random_state.sample
    generator = as_generator(random_state)
    return lambda n, size: generator.permutation(n)[:size]
