"""A long linear filter with hyperbolically decaying weights, in time independent of its length.

The weight of lag k in 1 - (1 - B)^d is a mixture of geometric weights,

    sin(pi d) / pi * integral of exp(-s k) (exp(s) - 1)^d over s > 0,

as Euler's beta integral shows. Quadrature replaces the integral by a sum of 40 terms, each of which
is a first-order recursion. Beyond lag `NEAR`, the relative error of a weight is under 1e-12.
"""

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, kernel

LAGS = 1000
NEAR = 8
TERMS = 40

# The trapezoidal rule converges double-exponentially under the substitution s = exp(u - exp(-u)).
_SPACING = 0.26
_GRID = -3.1 + _SPACING * np.arange(TERMS)
_RATES = np.exp(_GRID - np.exp(-_GRID)) / 300
_FIRST_WEIGHTS = _SPACING * _RATES * (1 + np.exp(-_GRID)) * np.exp(-_RATES * (NEAR + 1))
_LOG_GROWTHS = np.log(np.expm1(_RATES))
_DECAYS = np.exp(-_RATES)
_LEFT_AT_END = np.exp(-np.minimum(_RATES * (LAGS - NEAR), 100))  # the cap avoids subnormal numbers


@kernel
def amplitudes(d: complex, phi: complex, out: Complexes) -> None:
    """Fill in each geometric term's part of the weight of lag NEAR + 1 in -(1 - phi B)(1 - B)^d."""
    factor = np.sin(np.pi * d) / np.pi
    for j in range(TERMS):
        out[j] = factor * _FIRST_WEIGHTS[j] * np.exp(d * _LOG_GROWTHS[j]) * (1 - phi / _DECAYS[j])


@kernel
def add_far_lags(target: Floats, weights: Floats, x: Floats, other: Floats) -> Floats:
    """Add the terms of lags NEAR + 1 to LAGS of `x`, which is zero before its start, to `target`.

    `weights` are the `amplitudes`. Return the gradient in them of the sum of `target` * `other`.
    """
    states = np.zeros(weights.size)
    gradient = np.zeros(weights.size)
    for t in range(NEAR + 1, x.size):
        entering = x[t - NEAR - 1]
        leaving = x[t - LAGS - 1] if t > LAGS else 0.0
        multiple = other[t]
        summed = 0.0
        for j in range(weights.size):
            state = _DECAYS[j] * states[j] + (entering - _LEFT_AT_END[j] * leaving)
            states[j] = state
            gradient[j] += multiple * state
            summed += weights[j] * state
        target[t] += summed
    return gradient
