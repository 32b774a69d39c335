"""All that follows from one step of a recursion. `kernels.jit.specialised` compiles it for each.

The loops keep e and h after `lags` presample values, and the first `skip` dates have no residual.
With m the mean squared residual, `start` is FIRST (h_1 and all that precedes it equal m), PRESAMPLE
(only what precedes it does) or OMEGA (what precedes it is zero). A presample shock has no sign, so
a step that reads one is the mean of those after a rise and after a fall.
"""

import numpy as np

from bayesvol.kernels.elementary import dot
from bayesvol.kernels.jit import Floats

FIRST, PRESAMPLE, OMEGA = 0, 1, 2
STARTS = {"first": FIRST, "presample": PRESAMPLE, "omega": OMEGA}
INLINED = ["step", "add_slopes", "_slope", "_forwards", "_backwards"]
_STEP = 1e-5  # of central differences
_LARGEST = 1e300


def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
    """Each recursion puts its own in place of this."""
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
    """By central differences, for a recursion that does not supply its own."""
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
    """Of the step in `moved[i]`, where `moved` is one of its arguments."""
    value = moved[i]
    moved[i] = value + width
    above = step(theta, p, q, e, h, t)
    moved[i] = value - width
    below = step(theta, p, q, e, h, t)
    moved[i] = value
    return (above - below) / (2.0 * width)


def _after(before: float, lags: int, values: Floats) -> Floats:
    """`values` after `lags` copies of `before`."""
    padded = np.empty(lags + values.size)
    for t in range(lags):
        padded[t] = before
    rest = padded[lags:]
    for t in range(values.size):
        rest[t] = values[t]
    return padded


def _negate(values: Floats, count: int) -> None:
    for t in range(count):
        values[t] = -values[t]


def presample_level(e: Floats, start: int) -> float:
    """The h and the e^2 that precede the residuals `e`."""
    return 0.0 if start == OMEGA else dot(e, e) / e.size


def _first_steps(p: int, q: int, start: int, size: int) -> tuple[int, int]:
    """The position of the first step, and that of the first which reads no presample shock."""
    first = max(p, q) + 1 if start == FIRST and p else max(p, q)
    return first, max(first, min(2 * max(p, q), size))


def _forwards(theta: Floats, p: int, q: int, e: Floats, h: Floats, first: int) -> None:
    for t in range(max(first, p, q), e.size):
        h[t] = step(theta, p, q, e, h, t)


def variances(e: Floats, theta: Floats, p: int, q: int, start: int, skip: int) -> Floats:
    """h_t, which is NaN on the skipped dates."""
    lags, level = max(p, q), presample_level(e[skip:], start)
    shocks = _after(np.sqrt(level), lags, e[skip:])
    h = np.full(shocks.size, level)
    first, plain = _first_steps(p, q, start, shocks.size)
    for t in range(first, plain):
        after_rises = step(theta, p, q, shocks, h, t)
        _negate(shocks, lags)
        h[t] = 0.5 * (after_rises + step(theta, p, q, shocks, h, t))
        _negate(shocks, lags)
    if p == 1 and q == 1:  # given as constants, the orders let the compiler unroll the step
        _forwards(theta, 1, 1, shocks, h, plain)
    else:
        _forwards(theta, p, q, shocks, h, plain)
    return _after(np.nan, skip, h[lags:])


def _backwards(
    theta: Floats,
    p: int,
    q: int,
    e: Floats,
    h: Floats,
    first: int,
    g_theta: Floats,
    g_e: Floats,
    g_h: Floats,
) -> None:
    for t in range(e.size - 1, max(first, p, q) - 1, -1):
        add_slopes(theta, p, q, e, h, t, g_h[t], g_theta, g_e, g_h)


def _add_presample_slopes(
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
    """`add_slopes` of a step that reads presample shocks."""
    for _ in range(2):
        add_slopes(theta, p, q, e, h, t, 0.5 * weight, g_theta, g_e, g_h)
        _negate(e, max(p, q))
        _negate(g_e, max(p, q))


def variances_adjoint(
    e: Floats, theta: Floats, h: Floats, g_h: Floats, p: int, q: int, start: int, skip: int
) -> tuple[Floats, Floats]:
    """The gradients in e and in theta, given that in the result `h` of `variances`."""
    lags, level, own = max(p, q), presample_level(e[skip:], start), theta.copy()
    shocks, past = _after(np.sqrt(level), lags, e[skip:]), _after(level, lags, h[skip:])
    g_theta, g_shocks = np.zeros(theta.size), np.zeros(shocks.size)
    g_past = _after(0.0, lags, g_h[skip:])
    first, plain = _first_steps(p, q, start, shocks.size)
    if p == 1 and q == 1:
        _backwards(own, 1, 1, shocks, past, plain, g_theta, g_shocks, g_past)
    else:
        _backwards(own, p, q, shocks, past, plain, g_theta, g_shocks, g_past)
    for t in range(plain - 1, first - 1, -1):
        _add_presample_slopes(own, p, q, shocks, past, t, g_past[t], g_theta, g_shocks, g_past)

    g_level = 0.0
    for t in range(first if level > 0 else 0):
        g_level += g_past[t] + (g_shocks[t] / (2.0 * np.sqrt(level)) if t < lags else 0.0)
    g_e = np.zeros(e.size)
    scored, through_steps, residuals = g_e[skip:], g_shocks[lags:], e[skip:]
    for t in range(scored.size):
        scored[t] = through_steps[t] + 2.0 * g_level / scored.size * residuals[t]
    return g_e, g_theta


def variance_slopes(
    e: Floats, de: Floats, theta: Floats, h: Floats, p: int, q: int, start: int
) -> Floats:
    """The derivatives of h, a row each: along each row of `de`, and then in each of theta."""
    lags, level, own, directions = max(p, q), presample_level(e, start), theta.copy(), len(de)
    shocks, past = _after(np.sqrt(level), lags, e), _after(level, lags, h)
    first, plain = _first_steps(p, q, start, shocks.size)
    d_shocks = np.zeros((directions, shocks.size))
    d_past = np.zeros((directions + theta.size, shocks.size))
    for k in range(directions):
        d_level = 2.0 * dot(de[k], e) / e.size if level > 0 else 0.0
        for t in range(first):
            d_past[k, t] = d_level
            d_shocks[k, t] = d_level / (2.0 * np.sqrt(level)) if level > 0 else 0.0
        for t in range(e.size):
            d_shocks[k, lags + t] = de[k, t]

    g_theta, g_shocks, g_past = np.zeros(theta.size), np.zeros(shocks.size), np.zeros(shocks.size)
    for t in range(first, shocks.size):
        if t < plain:
            _add_presample_slopes(own, p, q, shocks, past, t, 1.0, g_theta, g_shocks, g_past)
        else:
            add_slopes(own, p, q, shocks, past, t, 1.0, g_theta, g_shocks, g_past)
        for k in range(theta.size):
            d_past[directions + k, t], g_theta[k] = g_theta[k], 0.0
        for i in range(t - lags, t):
            for k in range(directions):
                d_past[k, t] += g_shocks[i] * d_shocks[k, i]
            for k in range(len(d_past)):
                d_past[k, t] += g_past[i] * d_past[k, i]
            g_shocks[i], g_past[i] = 0.0, 0.0
    return d_past[:, lags:]


def next_variances(
    theta: Floats, p: int, q: int, rises: Floats, falls: Floats, h: Floats
) -> Floats:
    """One step of each particle: the mean of those after two histories of shocks.

    Each array has a column for each particle, and the histories have their newest date first.
    """
    lags, found = max(p, q), np.zeros(theta.shape[1])
    own, shocks, past = np.empty(len(theta)), np.zeros(lags + 1), np.zeros(lags + 1)
    for particle in range(found.size):
        for k in range(own.size):
            own[k] = theta[k, particle]
        for history in (rises, falls):
            for i in range(lags):
                shocks[lags - 1 - i], past[lags - 1 - i] = history[i, particle], h[i, particle]
            found[particle] += 0.5 * step(own, p, q, shocks, past, lags)
    return found


def continued(z: Floats, theta: Floats, e_past: Floats, h_past: Floats, p: int, q: int) -> Floats:
    """The variances that errors `z` drive after a past at least as long as the longest lag."""
    e, h = np.concatenate((e_past, z)), np.concatenate((h_past, z))
    for t in range(e_past.size, e.size):
        value = step(theta, p, q, e, h, t)
        h[t] = _LARGEST if value > _LARGEST else value
        e[t] *= np.sqrt(h[t])
    return h[e_past.size :].copy()


def growth_rate(z: Floats, theta: Floats, p: int, q: int) -> float:
    """The mean growth of ln h_t along errors `z`, for a step that is homogeneous in e^2 and h."""
    lags = max(p, q)
    e, h, growth = np.ones(lags), np.ones(lags), 0.0
    for first in range(0, z.size, 16):  # rescale before anything overflows
        block = z[first : first + 16]
        later = continued(block, theta, e, h, p, q)
        e = np.concatenate((e, block * np.sqrt(later)))[-lags:].copy()
        h = np.concatenate((h, later))[-lags:].copy()
        size = h.sum()
        growth += np.log(size)
        for i in range(lags):
            e[i], h[i] = e[i] / np.sqrt(size), h[i] / size
    return growth / z.size
