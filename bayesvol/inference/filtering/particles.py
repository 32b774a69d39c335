"""Particle filters: the one-step likelihood with the latent paths integrated out.

Shocks come from a `pool` of standard normal draws, read at a random offset for each observation.
That is several times faster than drawing them, and keeps the filters pure functions of their
arguments.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.kernels.bivariate import pair_terms
from bayesvol.kernels.elementary import add_multiple, dot, exp, total
from bayesvol.kernels.student import error_constant

_RESAMPLE_BELOW = 0.7  # threshold on the effective sample size, as a share of the particles


def randomness(
    rng: np.random.Generator, particles: np.ndarray, shocks: int
) -> tuple[Floats, Floats]:
    """Return the pool of antithetic normal pairs, and `shocks` + 1 uniforms per observation."""
    half = rng.standard_normal(int(particles.max() + 16 * particles.mean()))
    return np.stack([half, -half], axis=1).ravel(), rng.random((particles.size, shocks + 1))


@inlined
def shocks_at(pool: Floats, uniform: float, size: int) -> Floats:
    """Return `size` shocks from a random even offset in the pool."""
    start = 2 * int(uniform * ((pool.size - size) // 2))
    return pool[start : start + size]


@kernel
def reweigh(weights: Floats, log_density: Floats) -> float:
    """Update and normalise `weights` in place, and return the log of the mean density."""
    log_max = -math.inf
    for i in range(weights.size):
        log_max = max(log_max, log_density[i])
    for i in range(weights.size):
        weights[i] *= exp(log_density[i] - log_max)
    mass = total(weights)
    for i in range(weights.size):
        weights[i] *= 1 / mass
    return log_max + np.log(mass)


@kernel
def mean_exp(weights: Floats, x: Floats, power: float) -> float:
    """Return the weighted mean of exp(power * x)."""
    result = 0.0
    for i in range(x.size):
        result += weights[i] * exp(power * x[i])
    return result


@kernel
def _favours(state: Floats, weights: Floats, tilt: Floats) -> Floats:
    """Return resampling factors with mean 1 that tilt half of the particles.

    That half follows the distribution exponentially tilted by exp(tilt'state).
    """
    tilted = weights.copy()
    exponent = np.zeros(weights.size)
    for d in range(tilt.size):
        add_multiple(exponent, tilt[d], state[d])
    level = reweigh(tilted, exponent)
    for i in range(weights.size):
        tilted[i] = 0.5 + 0.5 * exp(min(exponent[i] - level, 500.0))
    return tilted


@kernel
def resample(
    state: Floats, weights: Floats, uniform: float, size: int, tilt: Floats
) -> tuple[Floats, Floats]:
    """Return `size` particles by systematic resampling, unless the current ones are adequate.

    Before an outlying return, `tilt` oversamples the tail that will explain it. The weights correct
    for this, so the particles represent the same distribution.
    """
    tilting = dot(tilt, tilt) > 0
    if not tilting and size == weights.size and 1 / dot(weights, weights) > _RESAMPLE_BELOW * size:
        return state, weights
    factors = _favours(state, weights, tilt) if tilting else np.ones(weights.size)
    parents = np.zeros(size + 1, np.uint32)
    position = uniform
    for i in range(weights.size - 1):  # mark where each particle's children start
        position += size * weights[i] * factors[i]
        parents[np.uint32(position) if position < size else size] = i + 1
    parent = parents[0]
    for j in range(size):
        parent = max(parent, parents[j])
        parents[j] = parent
    children = np.empty((state.shape[0], size))
    for d in range(state.shape[0]):
        for j in range(size):
            children[d, j] = state[d, parents[j]]
    inherited = np.full(size, 1 / size)
    for j in range(size if tilting else 0):
        inherited[j] /= factors[parents[j]]
    return children, inherited


@kernel
def advance_pair(h1: Floats, h2: Floats, rows: Floats, e1: Floats, e2: Floats) -> None:
    """Advance two log-variances in place, by two `rows` of their table and their shocks."""
    a1 = rows[0, 1]
    a2 = rows[0, 2]
    a4 = rows[0, 4]
    b1 = rows[1, 1]
    b2 = rows[1, 2]
    b3 = rows[1, 3]
    b4 = rows[1, 4]
    s1 = 1 / rows[0, 0]
    s2 = 1 / rows[1, 0]
    for i in range(h1.size):
        first = s1 * (a4 + e1[i] - a1 * h2[i] - a2 * h1[i])
        h2[i] = s2 * (b4 + e2[i] - b1 * first - b2 * h2[i] - b3 * h1[i])
        h1[i] = first


@inlined
def _pair_densities(
    y: Floats, state: Floats, q: float, nu: float, offset: float, student: bool
) -> Floats:
    y1 = y[0]
    y2 = y[1]
    h1 = state[0]
    h2 = state[1]
    out = np.empty(state.shape[1])
    if state.shape[0] == 3:
        paths = state[2]
        for i in range(out.size):
            out[i] = pair_terms(y1, y2, h1[i], h2[i], paths[i], nu, offset, student)[0]
    else:
        for i in range(out.size):
            out[i] = pair_terms(y1, y2, h1[i], h2[i], q, nu, offset, student)[0]
    return out


@kernel
def pair_densities(y: Floats, state: Floats, q: float, nu: float, offset: float) -> Floats:
    """Return ln p(y | state) less its constant. A third row of `state` takes the place of `q`."""
    if nu == math.inf:
        return _pair_densities(y, state, q, nu, offset, False)
    return _pair_densities(y, state, q, nu, offset, True)


@kernel
def pair_filter(
    y: Floats,
    h_table: Floats,
    q_table: Floats,
    q: float,
    nu: float,
    offset: float,
    particles: np.ndarray,
    pool: Floats,
    uniforms: Floats,
    tilts: Floats,
    moments: Floats,
) -> Floats:
    """Return ln p(y_t | past) for a bivariate SV model, with `particles[t]` particles at time t.

    An empty `q_table` fixes the correlation at tanh(q / 2). Unless it is empty, `moments`
    (observations, 2) receives E[exp(h_t) | past].
    """
    logp = np.zeros(y.shape[0])
    state = np.zeros((3 if q_table.size else 2, particles[0]))
    weights = np.full(particles[0], 1 / particles[0])
    for t in range(y.shape[0]):
        size = particles[t]
        draw = uniforms[t]
        later = min(t, 1)
        state, weights = resample(state, weights, draw[0], size, tilts[t])
        e1 = shocks_at(pool, draw[1], size)
        e2 = shocks_at(pool, draw[2], size)
        advance_pair(state[0], state[1], h_table[2 * later :], e1, e2)
        if q_table.size:
            path = state[2]
            e3 = shocks_at(pool, draw[3], size)
            scale = 1 / q_table[later, 0]
            slope = q_table[later, 1]
            level = q_table[later, 2]
            for i in range(size):
                path[i] = scale * (level + e3[i] - slope * path[i])
        for i in range(2 if moments.size else 0):
            moments[t, i] = mean_exp(weights, state[i], 1.0)
        seen = int(y[t, 0] == y[t, 0]) + int(y[t, 1] == y[t, 1])
        if seen:
            densities = pair_densities(y[t], state, q, nu, offset)
            logp[t] = reweigh(weights, densities) + error_constant(seen, nu, offset)[0]
    return logp
