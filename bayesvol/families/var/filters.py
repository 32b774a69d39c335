"""An assumed-density filter for the log-variances h and the correlations' strength q.

A particle filter cannot cover many latent states. This filter holds a normal distribution of the
state (h, q), and after each observation replaces the true posterior by the normal with the same
mean and covariance. Those moments and the likelihood come from importance sampling at fixed points
around the posterior mode. It is deterministic, and docs/var.md gives the size of its error.
"""

import math
from functools import cache

import numpy as np
import scipy

from bayesvol.backend.jit import Floats, kernel
from bayesvol.families.var import gaps
from bayesvol.kernels.cholesky import inverse_root
from bayesvol.kernels.elementary import dot, exp, total
from bayesvol.kernels.student import error_constant, error_terms

_MOST_STEPS = 60
_SETTLED = 1e-4  # the gain in log-density below which the search for the mode stops


@cache
def normal_points(size: int) -> Floats:
    """Return columns of points that have exactly the mean and covariance of a standard normal."""
    count = max(32, 2 ** math.ceil(math.log2(4 * size)))
    levels = scipy.stats.qmc.Sobol(size, seed=0).random(count)
    half = scipy.special.ndtri(levels).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / count), half)
    return np.ascontiguousarray(np.hstack([half, -half]))


@kernel
def _log_posteriors(
    e: Floats, system: Floats, mean: Floats, root: Floats, states: Floats, nu: float, offset: float
) -> Floats:
    """Return ln p(e | state) + ln p(state), less their constants, for each column of `states`."""
    series = e.size
    count = states.shape[1]
    logs = np.zeros(count)
    distance = np.zeros(count)
    z = np.empty((series, count))
    departures = np.empty(states.shape)
    for i in range(series):
        for n in range(count):
            z[i, n] = e[i] * exp(-0.5 * states[i, n])
            logs[n] -= 0.5 * states[i, n]
    rotated = np.dot(system[:series], z)
    for k in range(series):
        for n in range(count):
            log_variance = system[series, k] + system[series + 1, k] * states[series, n]
            distance[n] += rotated[k, n] ** 2 * exp(-log_variance)
            logs[n] -= 0.5 * log_variance
    for i in range(series + 1):
        for n in range(count):
            departures[i, n] = states[i, n] - mean[i]
    whitened = np.dot(root, departures)
    for i in range(series + 1):
        for n in range(count):
            logs[n] -= 0.5 * whitened[i, n] ** 2
    for n in range(count):
        logs[n] += error_terms(distance[n], series, nu, offset, nu < math.inf)[0]
    return logs


@kernel
def _newton_step(
    e: Floats, system: Floats, mean: Floats, prior: Floats, at: Floats, nu: float, offset: float
) -> tuple[Floats, Floats, float]:
    """Return Newton's step from `at`, the `inverse_root` of the curvature, and the likely gain.

    Where the log-posterior is not concave, the Gauss-Newton curvature takes the Hessian's place.
    """
    series = e.size
    size = series + 1
    z = np.empty(series)
    for i in range(series):
        z[i] = e[i] * exp(-0.5 * at[i])
    # The distance is r'r, and row i of `slopes` is -2 times the derivative of r in state i.
    r = np.empty(series)
    slopes = np.empty((size, series))
    for k in range(series):
        scale = exp(-0.5 * (system[series, k] + system[series + 1, k] * at[series]))
        r[k] = scale * dot(z, system[k])
        slopes[series, k] = system[series + 1, k] * r[k]
        for i in range(series):
            slopes[i, k] = scale * system[k, i] * z[i]
    weight = error_terms(dot(r, r), series, nu, offset, nu < math.inf)[1]
    pulls = np.empty(size)
    gradient = np.empty(size)
    for i in range(size):
        pulls[i] = 0.5 * weight * dot(r, slopes[i])
        of_determinant = 0.5 if i < series else 0.5 * total(system[series + 1])
        gradient[i] = pulls[i] - of_determinant + dot(mean, prior[i]) - dot(at, prior[i])
    exact = np.empty((size, size))
    definite = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            product = 0.25 * weight * dot(slopes[i], slopes[j])
            second = product if i == series else 0.5 * pulls[i] * (i == j)
            exact[i, j] = prior[i, j] + product + second - 2 * pulls[i] * pulls[j] / (nu + series)
            definite[i, j] = prior[i, j] + 2 * product
    root = inverse_root(exact)
    if not root[series, series] < math.inf:
        root = inverse_root(definite)
    step = np.zeros(size)
    for k in range(size):
        along = dot(gradient, root[k])
        for i in range(size):
            step[i] += along * root[k, i]
    return step, root, 0.5 * dot(step, gradient)


@kernel
def take_in(
    shocks: Floats,
    system: Floats,
    mean: Floats,
    covariance: Floats,
    nu: float,
    offset: float,
    points: Floats,
) -> float:
    """Return ln p(e) for one observation's shocks, and update the state's moments in place.

    `system` is the result of `kernels.eigensystem`. Missing shocks are filled in to find the mode,
    but have no part in the weights.
    """
    size, count = points.shape
    observed = gaps.count_observed(shocks)
    if not observed:
        return 0.0
    e = shocks.copy() if observed == size - 1 else gaps.completed(shocks, system, mean)
    prior_root = inverse_root(covariance)
    prior = np.dot(prior_root.T, prior_root)
    mode = mean.copy()
    trial = np.empty((size, 1))
    best = _log_posteriors(e, system, mean, prior_root, mode.reshape((size, 1)), nu, offset)[0]
    step, root, gain = _newton_step(e, system, mean, prior, mode, nu, offset)
    length = 1.0
    for _ in range(_MOST_STEPS):
        if not gain > _SETTLED:
            break
        for i in range(size):
            trial[i, 0] = mode[i] + length * step[i]
        value = _log_posteriors(e, system, mean, prior_root, trial, nu, offset)[0]
        length *= 0.5
        if value > best:
            best = value
            length = 1.0
            mode = trial.ravel().copy()
            step, root, gain = _newton_step(e, system, mean, prior, mode, nu, offset)

    states = np.dot(root.T, points)
    for i in range(size):
        for n in range(count):
            states[i, n] += mode[i]
    if observed == size - 1:
        weights = _log_posteriors(e, system, mean, prior_root, states, nu, offset)
    else:
        weights = gaps.log_posteriors(shocks, system, mean, prior_root, states, nu, offset)
    logp = error_constant(observed, nu, offset)[0]
    for i in range(size):
        logp += np.log(root[i, i] * prior_root[i, i])
        for n in range(count):
            weights[n] += 0.5 * points[i, n] ** 2
    highest = weights.max()
    for n in range(count):
        weights[n] = exp(weights[n] - highest)
    mass = total(weights)
    for i in range(size):
        mean[i] = dot(weights, states[i]) / mass
        for n in range(count):
            states[i, n] = (states[i, n] - mean[i]) * np.sqrt(weights[n] / mass)
    # If few points carry the weight, the curvature gives a better covariance than they do.
    is_even = mass * mass > 2 * size * dot(weights, weights)
    updated = np.dot(states, states.T) if is_even else np.dot(root.T, root)
    for i in range(size):
        for j in range(size):
            covariance[i, j] = updated[i, j]
    return logp + highest + np.log(mass / count)


@kernel
def along_time(
    shocks: Floats,
    system: Floats,
    level: Floats,
    transition: Floats,
    innovations: Floats,
    mean: Floats,
    covariance: Floats,
    nu: float,
    offset: float,
    points: Floats,
) -> tuple[Floats, Floats]:
    """Return ln p(e_t | past) and the predicted variances, for each row of `shocks`.

    `level`, `transition` and `innovations` are the first three fields of the state's `Dynamics`.
    `mean` and `covariance` describe the state before the first row, and are updated in place.
    """
    length, series = shocks.shape
    departures = np.empty(series + 1)
    scores = np.empty(length)
    variances = np.empty(shocks.shape)
    for t in range(length):
        carried = np.dot(np.dot(transition, covariance), transition)  # it is symmetric
        for i in range(series + 1):
            departures[i] = mean[i] - level[i]
        for i in range(series + 1):
            mean[i] = level[i] + dot(departures, transition[i])
            for j in range(series + 1):
                covariance[i, j] = carried[i, j] + innovations[i, j]
        for i in range(series):
            variance = 0.0
            for k in range(series):
                loading = system[series + 1, k]
                shift = covariance[i, series] + 0.5 * loading * covariance[series, series]
                exponent = system[series, k] + loading * (mean[series] + shift)
                variance += system[k, i] ** 2 * exp(exponent)
            variances[t, i] = variance * exp(mean[i] + 0.5 * covariance[i, i])
        scores[t] = take_in(shocks[t], system, mean, covariance, nu, offset, points)
    return scores, variances
