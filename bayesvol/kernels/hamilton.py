"""Hamilton's filter for a hidden Markov chain, given the log-densities of each regime.

`transition[i, j]` is the probability of regime j after regime i. The chain starts from its
stationary distribution, and the observations before `first` are not scored.

References
----------
Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time series and the
business cycle. Econometrica 57, 357-384.
"""

import numpy as np

from bayesvol.backend.jit import Count, Floats, kernel
from bayesvol.kernels.elementary import exp, log


@kernel
def _solved(transition: Floats, right: Floats, transposed: bool) -> Floats:
    """Solve A x = `right`, or A'x = `right`, where A is I - `transition` plus a matrix of ones.

    The leading minors of A are positive for an irreducible chain, so no pivoting is needed.
    """
    size = right.size
    a = np.empty((size, size))
    x = right.copy()
    for i in range(size):
        for j in range(size):
            a[i, j] = 1.0 + (i == j) - (transition[j, i] if transposed else transition[i, j])
    for i in range(size):
        for row in range(size):
            factor = a[row, i] / a[i, i] if row != i else 0.0
            x[row] -= factor * x[i]
            for j in range(size):
                a[row, j] -= factor * a[i, j]
    for i in range(size):
        x[i] /= a[i, i]
    return x


@kernel
def stationary(transition: Floats) -> Floats:
    """Return the chain's stationary distribution, which is not finite if it is not unique."""
    shares = _solved(transition, np.ones(len(transition)), True)
    for i in range(shares.size):
        shares[i] = 0.0 if shares[i] < 0 else shares[i]  # rounding, for a transient regime
    return shares


@kernel
def forward(
    logp: Floats, transition: Floats, first: int, regimes: Count
) -> tuple[Floats, Floats, Floats]:
    """Return each observation's log-likelihood term, and two arrays of the shape of `logp`.

    `logp` is (regimes, observations). The arrays hold the predicted probabilities, and the ratios
    of each regime's density to the mixture's. Their product is the filtered probabilities.
    """
    size = len(regimes)
    n = logp.shape[1]
    largest = logp[0].copy()
    for k in range(1, size):
        for t in range(n):
            largest[t] = logp[k, t] if logp[k, t] > largest[t] else largest[t]
    ratios = np.empty((size, n))
    for k in range(size):
        for t in range(n):
            ratios[k, t] = exp(logp[k, t] - largest[t]) if t >= first else 1.0

    predicted = np.empty((size, n))
    terms = np.empty(n)
    shares = stationary(transition)
    joint = np.empty(size)
    for t in range(n):
        density = 0.0
        for k in range(size):
            predicted[k, t] = shares[k]
            joint[k] = shares[k] * ratios[k, t]
            density += joint[k]
        inverse = 1.0 / density
        terms[t] = density
        for j in range(size):
            share = 0.0
            for k in range(size):
                share += joint[k] * transition[k, j]
            shares[j] = share * inverse
            ratios[j, t] *= inverse
    for t in range(n):
        terms[t] = log(terms[t]) + largest[t] if t >= first else 0.0
    return terms, predicted, ratios


@kernel
def backward(
    transition: Floats, predicted: Floats, ratios: Floats, g: Floats, first: int, regimes: Count
) -> tuple[Floats, Floats]:
    """Return the gradients in `logp` and `transition`, given the gradient `g` in the terms.

    If `g` is all ones, the gradient in `logp` is the smoothed probability of each regime.
    """
    size = len(regimes)
    n = g.size
    g_logp = np.zeros((size, n))
    g_next = np.zeros((size, n + 1))  # the gradient in the predicted probabilities
    g_filtered = np.empty(size)
    for t in range(n - 1, first - 1, -1):
        mean = 0.0
        for k in range(size):
            value = 0.0
            for j in range(size):
                value += transition[k, j] * g_next[j, t + 1]
            g_filtered[k] = value
            mean += value * (predicted[k, t] * ratios[k, t])
        for k in range(size):
            g_next[k, t] = ratios[k, t] * (g[t] + g_filtered[k] - mean)
            g_logp[k, t] = predicted[k, t] * g_next[k, t]

    g_initial = _solved(transition, g_next[:, first].copy(), False)
    g_transition = np.empty((size, size))
    for k in range(size):
        for j in range(size):
            value = predicted[k, 0] * g_initial[j]
            for t in range(first, n):
                value += predicted[k, t] * ratios[k, t] * g_next[j, t + 1]
            g_transition[k, j] = value
    return g_logp, g_transition
