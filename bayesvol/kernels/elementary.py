"""Elementary functions that vectorise in loops, which calls to the C library would prevent."""

import math

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel

LOG_2PI = math.log(2 * math.pi)

_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.2009150726810846e-11  # ln 2 - _LN2_HIGH, to full precision
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_ATANH_SERIES = tuple(2 / k for k in range(1, 24, 2))


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Evaluate a 12-term polynomial by Estrin's scheme, whose products can run in parallel."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@inlined
def exp(x: float) -> float:
    """Return e^x to a relative accuracy of 1e-15; 0 below -708 and infinity above 709."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 1.0 + r * _polynomial(_EXP_SERIES, r)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    value = 0.0 if x < -708.0 else series * power
    return math.inf if x > 709.0 else value


@inlined
def log(x: float) -> float:
    """Return ln x to a relative accuracy of 1e-15; NaN unless x > 0 is finite and not subnormal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    k = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    value = k * math.log(2) + s * _polynomial(_ATANH_SERIES, s * s)
    return value if (x > 2.3e-308) & (x < math.inf) else math.nan


@kernel
def sum_of_logs(x: Floats) -> float:
    """Return the sum of ln x, for x in (1e-38, 1e38), with one logarithm for every eight terms."""
    n = x.size // 8
    result = 0.0
    products = np.ones(n)
    for block in range(8):
        terms = x[block * n :]
        for i in range(n):
            products[i] *= terms[i]
    for i in range(n):
        result += log(products[i])
    for term in x[8 * n :]:
        result += np.log(term)
    return result


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Return the inner product over the length of `x`, without the threads that BLAS may start."""
    result = 0.0
    for i in range(x.size):
        result += x[i] * y[i]
    return result


@kernel
def total(x: Floats) -> float:
    """Return the sum of `x`."""
    result = 0.0
    for i in range(x.size):
        result += x[i]
    return result


@kernel
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add factor * source to `target` in place, over the length of `target`."""
    for i in range(target.size):
        target[i] += factor * source[i]


@kernel
def weighted_squares(weights: Floats, x: Floats) -> float:
    """Return the sum of weights * x^2."""
    result = 0.0
    for i in range(weights.size):
        result += weights[i] * x[i] * x[i]
    return result


@kernel
def digamma(x: float) -> float:
    """Return the derivative of ln Gamma at x > 0, by its recurrence and asymptotic series."""
    if not x > 0:
        return math.nan
    result = 0.0
    while x < 12:
        result -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return result + math.log(x) - 0.5 / x - series
