"""exp and log as plain arithmetic, which vectorizes. The C library's take one number at a time, and 5 times as long.

Both are good to a few units in the last place.
"""

import math

import numpy as np

from lqa._solver.constants import MAX_EXPONENT
from lqa._solver.kernels.compiled import scalar

_LOG_2 = math.log(2)
# A double is 2^(exponent - _BIAS) times its mantissa, which takes the last 52 bits.
_BIAS, _MANTISSA_BITS = 1023, 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor's series of exp(r) for |r| ≤ log(2)/2, and of atanh(s)/s in s² for |s| ≤ 0.172; the highest power first.
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])
_ATANH_SERIES = np.array([1 / power for power in range(19, 0, -2)])


@scalar
def exp(x: float) -> float:
    x = min(max(x, -MAX_EXPONENT), MAX_EXPONENT)
    doublings = np.rint(x * (1 / _LOG_2))
    rest, total = x - doublings * _LOG_2, 0.0
    for k in range(len(_EXP_SERIES)):
        total = total * rest + _EXP_SERIES[k]
    return total * np.int64((np.int64(np.int32(doublings)) + _BIAS) << _MANTISSA_BITS).view(np.float64)


@scalar
def log(x: float) -> float:
    """The logarithm of a positive number that is neither subnormal nor infinite."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    near_one = np.int64(bits - (doublings << _MANTISSA_BITS)).view(np.float64)
    ratio, total = (near_one - 1) / (near_one + 1), 0.0
    square = ratio * ratio
    for k in range(len(_ATANH_SERIES)):
        total = total * square + _ATANH_SERIES[k]
    return 2 * ratio * total + np.int32(doublings) * _LOG_2
