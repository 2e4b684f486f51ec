"""exp and log in plain arithmetic, so that the compiler can vectorise the loops that call them.

The C library's versions take one number at a time, and would be most of a gradient's cost. These
are good to about 1e-14.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from bayesmort.inference.kernel import kernel


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple:
    """The coefficients of a shorter polynomial that matches a power series between two bounds.

    They come in pairs, highest first: the processor works on a pair while it waits for the last.
    """
    short = Polynomial(series).convert((low, high), Chebyshev).truncate(terms)
    falling = short.convert(kind=Polynomial).coef[::-1].tolist()
    return tuple(zip(falling[::2], falling[1::2], strict=True))


_LOG_2 = math.log(2)
_EXP_SERIES = _economised([1 / math.factorial(k) for k in range(14)], -_LOG_2 / 2, _LOG_2 / 2, 10)
# The series of (2 atanh(s) / s - 2) / s² in s², where s is at most (√2 - 1) / (√2 + 1).
_ATANH_SERIES = _economised([2 / k for k in range(3, 24, 2)], 0, (3 - math.sqrt(8)) ** 2, 6)
# The number of bits in a double's fraction, and the bias of its exponent.
_BITS, _BIAS = 52, 1023
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exp(x: float) -> float:
    """e to the power x, with x held to ±700."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    power = np.rint(x / _LOG_2)
    rest, total = x - power * _LOG_2, 0.0
    for high, low in _EXP_SERIES:
        total = total * (rest * rest) + (high * rest + low)
    # Added to 2⁵², a whole number lies in the lowest bits.
    exponent = np.float64(power + (2.0**_BITS + _BIAS)).view(np.int64)
    return total * np.int64(exponent << _BITS).view(np.float64)


@kernel
def log(x: float) -> float:
    """The natural logarithm of a positive, finite x."""
    bits = np.float64(x).view(np.int64) + ((_BIAS << _BITS) - _ROOT_HALF)
    rest = np.int64((bits & ((1 << _BITS) - 1)) + _ROOT_HALF).view(np.float64)
    s, total = (rest - 1) / (rest + 1), 0.0
    square = s * s
    for high, low in _ATANH_SERIES:
        total = total * (square * square) + (high * square + low)
    power = np.int32(np.int32(np.uint64(bits) >> np.uint64(_BITS)) - _BIAS)
    return power * _LOG_2 + s * (2 + square * total)
