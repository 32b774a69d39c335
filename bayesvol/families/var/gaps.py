"""The likelihood of a VAR on the dates when only some series are observed, and its adjoint.

It is the marginal density of the observed shocks. Their covariance is a block of the whole one, so
it needs a factorisation on each date, which `kernels.terms` avoids for the complete dates.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, kernel
from bayesvol.families.var.kernels import eigensystem
from bayesvol.kernels.cholesky import inverse_root
from bayesvol.kernels.elementary import dot
from bayesvol.kernels.student import error_constant, error_terms

_EQUAL = 1e-6  # the gap below which two eigenvalues are treated as one


@kernel
def count_observed(e: Floats) -> int:
    """Return the number of elements that are not NaN."""
    count = 0
    for i in range(e.size):
        count += e[i] == e[i]
    return count


@kernel
def _block(system: Floats, q: float, series: np.ndarray) -> Floats:
    """Return the lower triangle of exp(Psi + q tanh(Psi)), in the rows and columns `series`."""
    size = system.shape[1]
    matrix = np.zeros((series.size, series.size))
    for k in range(size):
        eigenvalue = np.exp(system[size, k] + q * system[size + 1, k])
        for i in range(series.size):
            for j in range(i + 1):
                matrix[i, j] += eigenvalue * system[k, series[i]] * system[k, series[j]]
    return matrix


@kernel
def _observed_first(e: Floats) -> np.ndarray:
    """Return the positions of the observed elements, and then those of the missing ones."""
    order = np.empty(e.size, np.int64)
    observed = 0
    missing = count_observed(e)
    for i in range(e.size):
        if e[i] == e[i]:
            order[observed] = i
            observed += 1
        else:
            order[missing] = i
            missing += 1
    return order


@kernel
def _whitened(
    e: Floats, system: Floats, state: Floats, observed: np.ndarray
) -> tuple[Floats, Floats, float]:
    """Return the whitened shocks, their block's `inverse_root`, and the log-Jacobian.

    `state` holds h and then q.
    """
    root = inverse_root(_block(system, state[e.size], observed))
    white = np.zeros(observed.size)
    log_jacobian = 0.0
    for j in range(observed.size):
        z = e[observed[j]] * np.exp(-0.5 * state[observed[j]])
        log_jacobian += np.log(root[j, j]) - 0.5 * state[observed[j]]
        for i in range(j, observed.size):
            white[i] += root[i, j] * z
    return white, root, log_jacobian


@kernel
def completed(e: Floats, system: Floats, state: Floats) -> Floats:
    """Return `e` with each missing shock one conditional standard deviation above its mean.

    Shocks of that size say nothing, on balance, about the level of the volatility.
    """
    order = _observed_first(e)
    root = inverse_root(_block(system, state[e.size], order))
    filled = e.copy()
    for i in range(count_observed(e), e.size):
        rest = 1.0
        for j in range(i):
            rest -= root[i, j] * filled[order[j]] * np.exp(-0.5 * state[order[j]])
        filled[order[i]] = rest / root[i, i] * np.exp(0.5 * state[order[i]])
    return filled


@kernel
def log_posteriors(
    e: Floats, system: Floats, mean: Floats, root: Floats, states: Floats, nu: float, offset: float
) -> Floats:
    """Return ln p(e | state) + ln p(state), less their constants, for each column of `states`.

    The state is normal, with that `mean` and the `inverse_root` of its covariance.
    """
    observed = _observed_first(e)[: count_observed(e)].copy()
    logs = np.empty(states.shape[1])
    for n in range(logs.size):
        state = states[:, n].copy()
        white, _, log_jacobian = _whitened(e, system, state, observed)
        distance = dot(white, white)
        logs[n] = log_jacobian + error_terms(distance, white.size, nu, offset, nu < math.inf)[0]
        for k in range(state.size):
            logs[n] -= 0.5 * (dot(state, root[k]) - dot(mean, root[k])) ** 2
    return logs


@kernel
def _terms_and_gradients(
    y: Floats,
    regressors: Floats,
    coefficients: Floats,
    h: Floats,
    q: Floats,
    psi: Floats,
    nu: float,
    g_terms: Floats,
    offset: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Return the results of `terms` and, unless `g_terms` is empty, those of `terms_adjoint`."""
    length, series = y.shape
    system = eigensystem(psi, series)
    values = system[series]
    loadings = system[series + 1]
    means = np.dot(coefficients, regressors)
    logp = np.zeros(length)
    g_means = np.zeros((series, length))
    g_h = np.zeros((length, series))
    g_q = np.zeros(length)
    g_rotated = np.zeros((series, series))
    g_nu = 0.0
    e = np.empty(series)
    state = np.empty(series + 1)
    along = np.empty(series)
    for t in range(length):
        size = count_observed(y[t])
        if size == 0 or size == series:
            continue
        for i in range(series):
            e[i] = y[t, i] - means[i, t]
            state[i] = h[t, i]
        state[series] = q[t]
        observed = _observed_first(y[t])[:size].copy()
        white, root, log_jacobian = _whitened(e, system, state, observed)
        constant, g_constant = error_constant(size, nu, offset)
        value, weight, d_nu = error_terms(dot(white, white), size, nu, offset, nu < math.inf)
        logp[t] = constant + value + log_jacobian
        if not g_terms.size:
            continue
        g = g_terms[t]
        g_nu += g * (g_constant + d_nu)
        rotated = np.zeros((series, size))  # the observed part of each eigenvector, whitened
        for j in range(size):
            i = observed[j]
            solved = 0.0
            for m in range(j, size):
                solved += root[m, j] * white[m]
                for k in range(series):
                    rotated[k, m] += root[m, j] * system[k, i]
            g_means[i, t] = g * weight * solved * np.exp(-0.5 * h[t, i])
            g_h[t, i] = 0.5 * (g_means[i, t] * e[i] - g)
        for k in range(series):
            along[k] = dot(white, rotated[k])
            state[k] = np.exp(values[k] + q[t] * loadings[k])  # now the eigenvalues
        for k in range(series):
            for j in range(k + 1):
                g_entry = 0.5 * g * (weight * along[k] * along[j] - dot(rotated[k], rotated[j]))
                if abs(values[k] - values[j]) > _EQUAL:
                    slope = (state[k] - state[j]) / (values[k] - values[j])
                else:
                    slope = state[k] * (1 + q[t] * (1 - loadings[k] * loadings[j]))
                g_rotated[k, j] += g_entry * slope
                g_rotated[j, k] = g_rotated[k, j]
                g_q[t] += g_entry * state[k] * loadings[k] if j == k else 0.0
    g_matrix = np.dot(system[:series].T, np.dot(g_rotated, system[:series]))
    g_psi = np.empty(psi.size)
    pair = 0
    for i in range(series):
        for j in range(i + 1, series):
            g_psi[pair] = 2 * g_matrix[i, j]
            pair += 1
    return logp, np.dot(g_means, regressors.T), g_h, g_q, g_psi, g_nu


@kernel
def terms(
    y: Floats,
    regressors: Floats,
    coefficients: Floats,
    h: Floats,
    q: Floats,
    psi: Floats,
    nu: float,
    offset: float,
) -> Floats:
    """Return the terms of `kernels.terms` for the incomplete rows of `y`, and 0 for the others."""
    return _terms_and_gradients(y, regressors, coefficients, h, q, psi, nu, np.empty(0), offset)[0]


@kernel
def terms_adjoint(
    y: Floats,
    regressors: Floats,
    coefficients: Floats,
    h: Floats,
    q: Floats,
    psi: Floats,
    nu: float,
    g_terms: Floats,
    offset: float,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return the gradients with respect to the coefficients, h, q, psi and nu."""
    return _terms_and_gradients(y, regressors, coefficients, h, q, psi, nu, g_terms, offset)[1:]
