"""Gaussian sites that depend on the parameters, for ARMA log-variances and for leverage.

The path x is a zero-mean autoregression. Both h_t - mu and the shock eta that leverage correlates
with return t are short moving sums of x. The sites (see `components.latent.sites`) are therefore
moving sums of a few *features*, which come from the fitted w, b, alpha and gamma in

    b h - w h^2 / 2 + (z^2 - (z - rho eta)^2 / (1 - rho^2)) / 2,    z = alpha - gamma h.

The last term replaces the return's marginal normal density by its density conditional on eta, with
the error z linearised in h. Added to the prior it is a sum of squares, so the transport always
exists.
"""

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, inlined, kernel
from bayesvol.kernels.elementary import add_multiple, dot


@kernel
def moving_sum(weights: Floats, x: Floats, first: int, skipped: int) -> Floats:
    """Return sum_j weights_j x_{i-j}, for i from `first` until `skipped` before the end.

    x is taken as zero at negative indices.
    """
    out = np.zeros(x.size - first - skipped)
    for j in range(weights.size):
        add_multiple(out[max(j - first, 0) :], weights[j], x[max(first - j, 0) :])
    return out


@kernel
def moving_sum_adjoint(
    weights: Floats, x: Floats, g: Floats, first: int, skipped: int
) -> tuple[Floats, Floats]:
    """Return the gradients with respect to the weights and x."""
    g_weights = np.empty(weights.size)
    g_x = np.zeros(x.size)
    for j in range(weights.size):
        reached = g[max(j - first, 0) :]
        start = max(first - j, 0)
        g_weights[j] = dot(reached, x[start:])
        add_multiple(g_x[start : start + reached.size], weights[j], reached)
    return g_weights, g_x


def features(w: Floats, b: Floats, alpha: Floats | None, gamma: Floats | None) -> Floats:
    """Return the features that `stencil` weights, one in each row.

    alpha and gamma are NaN at missing observations, or None without leverage.
    """
    if alpha is None or gamma is None:
        return np.array([w, b])
    return np.nan_to_num([w, b, 1 + 0 * alpha, gamma**2, gamma, alpha * gamma, alpha])


@kernel
def stencil(params: Complexes, order: int, width: int, lead: int, rows: int) -> Complexes:
    """Return the weight of each of `rows` features in the sites, as [site row, feature, lag].

    `params` is (mu, sigma, rho, the `order` AR coefficients, the MA coefficients). An observation's
    features are stored at the last element of x on which its eta depends, which is `lead` after the
    last on which its h depends.
    """
    mu = params[0]
    sigma = params[1]
    rho = params[2]
    out = np.zeros((width + 2, rows, width + 1), np.complex128)
    if not (sigma.real > 0 and abs(rho.real) < 1):
        return out
    m = np.zeros(width + 1, np.complex128)
    a = np.zeros(width + 1, np.complex128)
    m[lead] = 1
    a[0] = 1 / sigma
    for j in range(order):
        a[j + 1] = -params[3 + j] * a[0]
    for j in range(params.size - 3 - order):
        m[lead + j + 1] = params[3 + order + j]
    once = rho / (1 - rho * rho)
    twice = rho * once
    for j in range(width + 1):
        linear = out[width + 1]
        linear[0, j] = -mu * m[j]
        linear[1, j] = m[j]
        for d in range(j + 1):
            out[d, 0, j] = m[j] * m[j - d]
        if rows > 2:
            linear[3, j] = -twice * mu * m[j]
            linear[4, j] = -once * mu * a[j]
            linear[5, j] = twice * m[j]
            linear[6, j] = once * a[j]
            for d in range(j + 1):
                out[d, 2, j] = twice * a[j] * a[j - d]
                out[d, 3, j] = twice * m[j] * m[j - d]
                out[d, 4, j] = once * (m[j] * a[j - d] + a[j] * m[j - d])
    return out


def terms_of(blocks: Floats, ar: int, ma: int, width: int, lead: int) -> tuple[Floats, Floats]:
    """Return the rows of `blocks` of features that are not zero, and a table of the sites' terms.

    The other arguments describe the log-variance, as in `LogVariance`. A term lists its position in
    the weights of `stencil`, its block and its row among those returned.
    """
    unrelated = np.exp(-np.sqrt(np.arange(2, 5 + ar + ma))) + 0j  # no weight is zero by accident
    weights = stencil(unrelated, ar, width, lead, blocks.shape[1]).real
    used = np.argwhere(blocks.any(axis=2))
    terms = [
        (out, feature, lag, block, row)
        for row, (block, feature) in enumerate(used)
        for out, lag in np.argwhere(weights[:, feature])
    ]
    return blocks[*used.T], np.array(terms, float)


@inlined
def _term(terms: Floats, i: int) -> tuple[int, int, int, int, int]:
    return int(terms[i, 0]), int(terms[i, 1]), int(terms[i, 2]), int(terms[i, 3]), int(terms[i, 4])


@kernel
def summed_sites(weights: Floats, multiples: Floats, rows: Floats, terms: Floats) -> Floats:
    """Return the sites of the sum of some blocks of features, each times its multiple.

    `rows` and `terms` come from `terms_of`, and the features are by element of x.
    """
    n = rows.shape[1]
    sites = np.zeros((weights.shape[0], n))
    for i in range(len(terms)):
        out, feature, lag, block, row = _term(terms, i)
        weight = weights[out, feature, lag] * multiples[block]
        add_multiple(sites[out, : max(n - lag, 0)], weight, rows[row, lag:])
    return sites


@kernel
def summed_sites_adjoint(
    weights: Floats, multiples: Floats, rows: Floats, terms: Floats, g_sites: Floats
) -> tuple[Floats, Floats]:
    """Return the gradients with respect to the weights and the multiples."""
    g_weights = np.zeros(weights.shape)
    g_multiples = np.zeros(multiples.size)
    for i in range(len(terms)):
        out, feature, lag, block, row = _term(terms, i)
        gradient = dot(rows[row, lag:], g_sites[out])
        g_weights[out, feature, lag] += gradient * multiples[block]
        g_multiples[block] += gradient * weights[out, feature, lag]
    return g_weights, g_multiples
