"""The single step of a recursion, and the presample values that the first steps read.

The loops store the news n and the states s (see `components.volatility.scales`) after `lags`
presample values. A recursion with a second path stores it in s too, after the states, so that its
position t is at `n.size + t`. The log of any realized measure comes last in s, in the same layout.

A presample shock has no sign, so a step that reads one is averaged over a positive and a negative
shock. `level` is the presample variance; if it is NaN, the mean squared residual is used.
"""

import numpy as np

from bayesvol.backend.jit import Complexes, Floats
from bayesvol.components.volatility.scales import (
    POWER,
    VARIANCE,
    VOLATILITY,
    news,
    news_slopes,
    state,
    variance_slopes,
)
from bayesvol.kernels.elementary import dot

# Each recursion sets these: see the attributes of `VarianceRecursion`.
SCALE = VARIANCE
LAGS = 0
IS_PREPARED = IS_SYMMETRIC = HAS_SLOPES = HAS_SECOND_PATH = READS_MEASURE = False

INLINED = ["step", "add_slopes", "_slope", "forwards", "backwards"]
_STEP = 1e-5  # the relative step of the central differences


def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
    """Return the state at position `t`. Each recursion replaces this placeholder."""
    raise NotImplementedError


def prepared(theta: Complexes, p: int, q: int) -> Complexes:
    """Return the coefficients that the step reads. A recursion may replace this placeholder."""
    raise NotImplementedError


def add_slopes(
    theta: Floats,
    p: int,
    q: int,
    e: Floats,
    h: Floats,
    t: int,
    weight: float,
    g_theta: Floats,
    g_e: Floats,
    g_h: Floats,
) -> None:
    """Accumulate the step's derivatives by central differences, if a recursion supplies none."""
    for i in range(theta.size):
        width = _STEP * (abs(theta[i]) + 0.1 * min(h[t], 1.0))
        g_theta[i] += weight * _slope(theta, p, q, e, h, t, theta, i, width)
    for i in range(t - max(p, q), t):
        g_e[i] += weight * _slope(theta, p, q, e, h, t, e, i, _STEP * np.sqrt(h[t]))
        if h[i] > 0:
            g_h[i] += weight * _slope(theta, p, q, e, h, t, h, i, _STEP * h[i])


def _slope(
    theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int, moved: Floats, i: int, width: float
) -> float:
    """Return the step's derivative in `moved[i]`, where `moved` is one of its arguments."""
    value = moved[i]
    moved[i] = value + width
    above = step(theta, p, q, e, h, t)
    moved[i] = value - width
    below = step(theta, p, q, e, h, t)
    moved[i] = value
    return (above - below) / (2.0 * width)


def forwards(w: Floats, p: int, q: int, n: Floats, s: Floats, first: int) -> None:
    """Fill in the states from position `first`. A recursion may supply a faster version."""
    if HAS_SLOPES and p == 1 and q == 1:  # the state then stays in a register from step to step
        last = s[max(first, 1) - 1]
        for t in range(np.uint64(max(first, 1)), np.uint64(n.size)):
            s[t] = last = step(w, 1, 1, (n[t - np.uint64(1)],), (last,), 1)  # type: ignore[arg-type]
        return
    for t in range(max(first, p, q), n.size):
        s[t] = step(w, p, q, n, s, t)


def backwards(
    w: Floats,
    p: int,
    q: int,
    n: Floats,
    s: Floats,
    first: int,
    g_w: Floats,
    g_n: Floats,
    g_s: Floats,
) -> None:
    """Accumulate the adjoint of `forwards` in `g_w`, `g_n` and `g_s`."""
    for t in range(n.size - 1, max(first, p, q) - 1, -1):
        add_slopes(w, p, q, n, s, t, g_s[t], g_w, g_n, g_s)


def setting(theta: Floats, p: int, q: int) -> tuple[Floats, float, float]:
    """Return the step's coefficients w, the scale's power, and the factor on presample news."""
    if IS_PREPARED:
        values = prepared(theta.astype(np.complex128), p, q).real
        return values[:-2].copy(), values[-2], values[-1]
    return theta.copy(), 1.0 if SCALE == VOLATILITY else 2.0, 1.0


def setting_adjoint(
    theta: Floats, p: int, q: int, g_w: Floats, g_power: float, g_share: float
) -> Floats:
    """Return the gradient with respect to `theta`, by complex-step differentiation."""
    if IS_PREPARED:
        g_theta = np.empty(theta.size)
        point = theta.astype(np.complex128)
        for i in range(theta.size):
            point[i] += 1e-30j
            derivatives = prepared(point, p, q).imag.copy()
            point[i] = theta[i]
            g_theta[i] = 1e30 * (
                dot(g_w, derivatives) + g_power * derivatives[-2] + g_share * derivatives[-1]
            )
        return g_theta
    return g_w


def presample(
    shocks: Floats, n: Floats, level: float, power: float, share: float
) -> tuple[float, float, float]:
    """Return the news of a positive and of a negative presample shock, and the presample state.

    On the volatility and power scales, if `level` is NaN, the presample news has the same mean
    effect as the sample's news.
    """
    square = dot(shocks, shocks) / shocks.size if np.isnan(level) else level
    rise = share * news(np.sqrt(square), power, SCALE)
    fall = -rise
    if SCALE in (VOLATILITY, POWER) and np.isnan(level):
        rises = falls = 0.0
        for value in n:
            rises += max(value, 0.0) ** 2
            falls += min(value, 0.0) ** 2
        rise = np.sqrt(2.0 * rises / n.size)
        fall = -np.sqrt(2.0 * falls / n.size)
    return rise, fall, state(square, power, SCALE)


def presample_adjoint(
    shocks: Floats,
    n: Floats,
    level: float,
    power: float,
    share: float,
    gradients: tuple[float, float, float],
    g_n: Floats,
) -> tuple[float, float, float]:
    """Add to `g_n`, and return the gradients in the mean square, the power and the share."""
    g_rise, g_fall, g_before = gradients
    rise, fall, before = presample(shocks, n, level, power, share)
    square = dot(shocks, shocks) / shocks.size if np.isnan(level) else level
    if square == 0:
        return 0.0, 0.0, 0.0
    by_state, by_power = variance_slopes(before, square, power, SCALE)
    g_square = g_before / by_state
    g_power = -g_before * by_power / by_state
    g_share = 0.0
    if SCALE in (VOLATILITY, POWER) and np.isnan(level):
        rise_factor = 2.0 * g_rise / (rise * n.size)
        fall_factor = 2.0 * g_fall / (fall * n.size)
        for t in range(n.size):
            g_n[t] += n[t] * (rise_factor if n[t] > 0 else fall_factor)
    else:
        size = np.sqrt(square)
        g_size = g_rise - g_fall
        by_shock, by_power = news_slopes(size, rise / share, power, SCALE)
        g_square += g_size * share * by_shock / (2.0 * size)
        g_power += g_size * share * by_power
        g_share = g_size * rise / share
    return g_square if np.isnan(level) else 0.0, g_power, g_share


def first_steps(lags: int, holds_first: bool, size: int) -> tuple[int, int]:
    """Return the positions of the first step, and of the first that needs no average over signs."""
    first = lags + 1 if holds_first and lags else lags
    return first, first if IS_SYMMETRIC else max(first, min(2 * lags, size))


def fill(values: Floats, count: int, value: float) -> None:
    """Set the first `count` elements of `values` to `value`."""
    for t in range(count):
        values[t] = value


def drained(values: Floats, count: int) -> float:
    """Return the sum of the first `count` elements of `values`, and set them to zero."""
    summed = 0.0
    for t in range(count):
        summed += values[t]
        values[t] = 0.0
    return summed


def early_step(
    w: Floats, p: int, q: int, n: Floats, s: Floats, t: int, rise: float, fall: float
) -> float:
    """Return a step averaged over the sign of the presample news, and leave that news positive."""
    fill(n, max(p, q, LAGS), fall)
    after_falls = step(w, p, q, n, s, t)
    fill(n, max(p, q, LAGS), rise)
    return 0.5 * (after_falls + step(w, p, q, n, s, t))


def add_early_slopes(
    w: Floats,
    p: int,
    q: int,
    n: Floats,
    s: Floats,
    t: int,
    sides: tuple[float, float],
    g_w: Floats,
    g_n: Floats,
    g_s: Floats,
    g_sides: Floats,
) -> None:
    """Accumulate the derivatives of `early_step`.

    `sides` holds the news of a positive and of a negative presample shock.
    """
    for side in (0, 1):  # in the reverse order of `early_step`
        fill(n, max(p, q, LAGS), sides[side])
        add_slopes(w, p, q, n, s, t, 0.5 * g_s[t], g_w, g_n, g_s)
        g_sides[side] += drained(g_n, max(p, q, LAGS))


def blank_states(before: float, lags: int, size: int, measure: Floats) -> Floats:
    """Return the state array for `size` positions, with the presample values set.

    The first realized measure stands in for the presample measures.
    """
    s = np.full((1 + HAS_SECOND_PATH + READS_MEASURE) * size, before)
    if READS_MEASURE:
        for t in range(size):
            s[s.size - size + t] = measure[max(t - lags, 0)]
    return s


def presample_state_gradient(g_s: Floats, first: int, size: int) -> float:
    """Return the presample state's gradient, summed over the positions that no step overwrote."""
    gradient = drained(g_s, first)
    if HAS_SECOND_PATH:
        gradient += drained(g_s[size:], first)
    return gradient


def add_measure_slopes(g_s: Floats, lags: int, size: int, g_log_factors: Floats) -> None:
    """Add the gradient in the log-factors, which are subtracted from the log measure."""
    for t in range(size if READS_MEASURE and g_log_factors.size else 0):
        g_log_factors[max(t - lags, 0)] -= g_s[g_s.size - size + t]


def less(values: Floats, log_factors: Floats) -> Floats:
    """Return the log measure `values` minus `log_factors`. Either may be empty."""
    difference = values.copy()
    for t in range(min(values.size, log_factors.size)):
        difference[t] -= log_factors[t]
    return difference
