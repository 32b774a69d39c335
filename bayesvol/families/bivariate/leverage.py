"""The particle filter of bivariate SV with leverage, and the sites that guide its sampler."""

import math

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, kernel
from bayesvol.inference.filtering.particles import (
    advance_pair,
    mean_exp,
    pair_densities,
    resample,
    reweigh,
    shocks_at,
)
from bayesvol.kernels.elementary import exp, log
from bayesvol.kernels.pair_leverage import error_correlation, next_shocks, normal_factors
from bayesvol.kernels.student import error_constant


@kernel
def leverage_filter(
    e: Floats,
    h_table: Floats,
    q_table: Floats,
    correlations: Floats,
    nu: float,
    offset: float,
    particles: np.ndarray,
    pool: Floats,
    uniforms: Floats,
    tilts: Floats,
    chis: Floats,
    moments: Floats,
) -> Floats:
    """Return ln p(e_t | past), as `pair_filter` does without leverage.

    `correlations` is (l1, l2, rho_eta, rho). Row k of `chis` is a pool of chi variables with
    nu + k + 1 degrees of freedom, as long as `pool`. `uniforms` has five columns.
    """
    l1, l2, rho_eta, constant_rho = correlations
    logp = np.zeros(len(e))
    state = np.zeros((4, particles[0]))  # h1, h2, and q after and before allowing for leverage
    weights = np.full(particles[0], 1 / particles[0])
    tilt = np.zeros(4)
    y1 = y2 = math.nan
    for t in range(len(e)):
        size = particles[t]
        draw = uniforms[t]
        later = min(t, 1)
        tilt[0] = tilts[t, 0]
        tilt[1] = tilts[t, 1]
        tilt[3] = tilts[t, 2] if q_table.size else 0.0
        state, weights = resample(state, weights, draw[0], size, tilt)
        e1 = shocks_at(pool, draw[1], size).copy()
        e2 = shocks_at(pool, draw[2], size).copy()
        e3 = shocks_at(pool, draw[3], size)
        chi = shocks_at(chis[int(y1 == y1 and y2 == y2)], draw[4], size)
        for i in range(size):
            rho = 1 - 2 / (1 + exp(state[2, i]))
            z1 = y1 * exp(-0.5 * state[0, i])
            z2 = y2 * exp(-0.5 * state[1, i])
            v1, v2 = normal_factors(z1, z2, rho, chi[i], nu, offset)
            e1[i], e2[i] = next_shocks(v1, v2, rho, l1, l2, rho_eta, e1[i], e2[i])
        advance_pair(state[0], state[1], h_table[2 * later :], e1, e2)
        for i in range(size):
            rho = constant_rho
            if q_table.size:
                q = q_table[later, 2] + e3[i] - q_table[later, 1] * state[3, i]
                state[3, i] = q / q_table[later, 0]
                rho = 1 - 2 / (1 + exp(state[3, i]))
            rho = error_correlation(rho, l1, l2, rho_eta)
            state[2, i] = log((1 + rho) / (1 - rho))
        for i in range(2 if moments.size else 0):
            moments[t, i] = mean_exp(weights, state[i], 1.0)
        y1 = e[t, 0]
        y2 = e[t, 1]
        seen = int(y1 == y1) + int(y2 == y2)
        if seen:
            densities = pair_densities(e[t], state[:3], 0.0, nu, offset)
            logp[t] = reweigh(weights, densities) + error_constant(seen, nu, offset)[0]
    return logp


def site_features(errors: Floats) -> Floats:
    """Return the rows that `site_weights` multiplies, from pilot estimates of the errors.

    The path has one more state than there are errors. A state appears in the term of its own date
    and in that of the date before, each of which is linear in (1, v1, v2).
    """
    by_date = np.vstack([np.isfinite(errors).all(axis=1), np.nan_to_num(errors.T)])
    by_date *= by_date[0]
    features = np.zeros((4, 3, len(errors) + 1, 2))
    for series in range(2):
        features[series, :, :-1, series] = by_date
        features[2 + series, :, 1:, series] = by_date
    return features.reshape(12, -1)


@kernel
def site_weights(params: Complexes) -> Complexes:
    """Return the weights of `site_features` in the sites that approximate p(v | eta) / p(v).

    `params` is the nine parameters of `var_table`, then the two leverages and rho. The errors v
    are held at their pilot estimates, which leaves a Gaussian factor in (h_t, h_t+1).
    """
    mu1, mu2, sigma1, sigma2, a, d, c, b, _, l1, l2, rho = params
    own1 = 1 / np.sqrt(1 - l1 * l1)
    own2 = 1 / np.sqrt(1 - l2 * l2)
    # The shifts l eta / sqrt(1 - l^2), as linear functions of (h_t, h_t+1) less their means.
    first = np.array([-a, -b, 1 + 0j, 0j])
    second = np.array([-c, -d, 0j, 1 + 0j])
    for i in range(4):
        first[i] *= l1 * own1 / sigma1
        second[i] *= l2 * own2 / sigma2
    weights = np.zeros((5, 12), np.complex128)
    for i in range(4):
        pulled1 = (first[i] - rho * second[i]) / (1 - rho * rho)
        pulled2 = (second[i] - rho * first[i]) / (1 - rho * rho)
        weights[4, 3 * i + 1] = pulled1 * own1
        weights[4, 3 * i + 2] = pulled2 * own2
        for j in range(4):
            precision = pulled1 * first[j] + pulled2 * second[j]
            weights[4, 3 * i] += precision * (mu2 if j % 2 else mu1)
            if j >= i:
                weights[j - i, 3 * i] = precision
    return weights
