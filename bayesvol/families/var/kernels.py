"""The likelihood of a VAR given h and q, its adjoint, and its simulator.

`families.var.covariance` defines the covariance. Within the kernels time is the last axis, so that
their loops vectorise.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, kernel
from bayesvol.kernels.elementary import dot, exp, total
from bayesvol.kernels.student import error_constant, error_terms

_EQUAL = 1e-4  # the gap below which two eigenvalues are treated as one


@kernel
def design(y: Floats, x: Floats, const: bool, lags: int) -> Floats:
    """Return the transpose of `VAR.design`, with columns for the first `lags` observations too."""
    length, series = y.shape
    rows = np.zeros((const + lags * series + len(x), length))
    for t in range(length if const else 0):
        rows[0, t] = 1.0
    for k in range(lags):
        for j in range(series):
            row = rows[const + k * series + j, k + 1 :]
            for t in range(row.size):
                row[t] = y[t, j]
    for j in range(len(x)):
        row = rows[const + lags * series + j]
        for t in range(length):
            row[t] = x[j, t]
    return rows


@kernel
def eigensystem(psi: Floats, series: int) -> Floats:
    """Return a row for each eigenvector of Psi, above the eigenvalues and then their tanh."""
    system = np.full((series + 2, series), math.nan)
    matrix = np.zeros((series, series))
    pair = 0
    for i in range(series):
        for j in range(i + 1, series):
            if not abs(psi[pair]) < 1e100:
                return system
            matrix[i, j] = matrix[j, i] = psi[pair]
            pair += 1
    values, vectors = np.linalg.eigh(matrix)
    for k in range(series):
        system[series, k] = values[k]
        system[series + 1, k] = np.tanh(values[k])
        for i in range(series):
            system[k, i] = vectors[i, k]
    return system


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
    lags: int,
) -> tuple[Floats, Floats, Floats]:
    """Return ln p(y_t | past, h_t, q_t), and the intermediate results that `terms_adjoint` needs.

    `regressors` is the result of `design`. The first `lags` terms are zero.
    """
    length, series = y.shape
    system = eigensystem(psi, series)
    kept = np.empty((5, series, length))
    scale = kept[0]
    z = kept[1]
    rotated = kept[2]
    solved = kept[3]
    means = np.dot(coefficients, regressors)
    logp = np.zeros(length)
    for i in range(series):
        for t in range(length):
            scale[i, t] = -0.5 * h[t, i]
            z[i, t] = y[t, i]
        for t in range(length):
            logp[t] += scale[i, t]
            scale[i, t] = exp(scale[i, t])
        for t in range(length):
            z[i, t] = (z[i, t] - means[i, t]) * scale[i, t]
    np.dot(system[:series], z, rotated)
    distance = np.zeros(length)
    for k in range(series):
        value = system[series, k]
        loading = system[series + 1, k]
        for t in range(length):
            solved[k, t] = rotated[k, t] * exp(-value - loading * q[t])
        for t in range(length):
            distance[t] += solved[k, t] * rotated[k, t]
    constant, g_constant = error_constant(series, nu, offset)
    trace = total(system[series + 1])  # Psi itself has none
    weights = kept[4, 0]
    g_nu = kept[4, 1]
    for t in range(length):
        value, weights[t], d_nu = error_terms(distance[t], series, nu, offset, nu < math.inf)
        g_nu[t] = d_nu + g_constant
        logp[t] = logp[t] + value + constant - 0.5 * trace * q[t] if t >= lags else 0.0
    return logp, kept, system


@kernel
def terms_adjoint(
    regressors: Floats,
    q: Floats,
    kept: Floats,
    system: Floats,
    g_terms: Floats,
    offset: float,
    lags: int,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return the gradients with respect to the coefficients, h, q, psi and nu."""
    _, series, length = kept.shape
    scale = kept[0]
    z = kept[1]
    rotated = kept[2]
    solved = kept[3]
    vectors = system[:series]
    values = system[series]
    loadings = system[series + 1]
    g = np.empty(length)
    weights = np.empty(length)
    g_nu = np.empty(length)
    for t in range(length):
        g[t] = g_terms[t] if t >= lags else 0.0
        weights[t] = g[t] * kept[4, 0, t]
        g_nu[t] = g[t] * kept[4, 1, t]
    weighted = np.empty((series, length))
    g_q = np.zeros(length)
    for k in range(series):
        for t in range(length):
            weighted[k, t] = solved[k, t] * weights[t]
        for t in range(length):
            g_q[t] += 0.5 * loadings[k] * (weighted[k, t] * rotated[k, t] - g[t])
    pulled = np.dot(vectors.T, weighted)
    g_h = np.empty((length, series))
    for i in range(series):
        for t in range(length):
            g_h[t, i] = 0.5 * (pulled[i, t] * z[i, t] - g[t])
        for t in range(length):
            pulled[i, t] *= scale[i, t]

    # In the eigenvectors' basis, the exponential's derivative is a divided difference.
    moments = np.dot(weighted, rotated.T)
    g_rotated = np.empty((series, series))
    for k in range(series):
        for j in range(k + 1):
            gap = values[k] - values[j]
            slope = 0.0
            if abs(gap) > _EQUAL:
                slope = (moments[j, k] - moments[k, j]) / gap
            else:
                bend = 1 - loadings[k] * loadings[j]
                for t in range(length):
                    both = weighted[k, t] * rotated[j, t] + weighted[j, t] * rotated[k, t]
                    slope += 0.5 * (1 + bend * q[t]) * both
                slope -= bend * dot(g, q) if j == k else 0.0  # from the determinant
            g_rotated[k, j] = g_rotated[j, k] = slope
    g_matrix = np.dot(vectors.T, np.dot(g_rotated, vectors))
    g_psi = np.empty(series * (series - 1) // 2)
    pair = 0
    for i in range(series):
        for j in range(i + 1, series):
            g_psi[pair] = g_matrix[i, j]
            pair += 1
    return np.dot(pulled, regressors.T), g_h, g_q, g_psi, total(g_nu)


@kernel
def simulated(
    errors: Floats,
    first: Floats,
    x: Floats,
    coefficients: Floats,
    h: Floats,
    q: Floats,
    psi: Floats,
    const: bool,
    lags: int,
) -> Floats:
    """Return the series that uncorrelated `errors` generate after the `first` observations."""
    length, series = errors.shape
    system = eigensystem(psi, series)
    y = np.empty(errors.shape)
    for t in range(length):
        for i in range(series):
            value = 0.0
            for k in range(series):
                log_variance = h[t, i] + system[series, k] + q[t] * system[series + 1, k]
                value += system[k, i] * exp(0.5 * log_variance) * errors[t, k]
            value += coefficients[i, 0] if const else 0.0
            for k in range(lags if t >= lags else 0):
                for j in range(series):
                    value += coefficients[i, const + k * series + j] * y[t - 1 - k, j]
            for j in range(len(x)):
                value += coefficients[i, const + lags * series + j] * x[j, t]
            y[t, i] = value if t >= lags else first[t, i]
    return y
