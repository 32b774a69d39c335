"""The density of a pair of shocks with leverage, and what they reveal of the volatility shocks.

The normal factor of the errors is v = l eta + sqrt(1 - l^2) xi, element by element. Here l is the
leverage, eta holds the next shocks to the log-variances, and xi is a standard normal pair with
correlation tanh(q / 2). Student t errors divide v by a common chi variable: see `kernels.student`.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.kernels.elementary import exp, log
from bayesvol.kernels.student import error_constant, error_terms
from bayesvol.kernels.univariate import laplace_remainder, log_chi_mgf

type _Terms = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


@inlined
def _fill(
    e: Floats, h: Floats, shift: Floats, q: Floats, nu: float, offset: float, noncentral: bool
) -> _Terms:
    n = q.size
    logp = np.empty(n)
    g_e = np.empty(2 * n)
    g_h = np.empty(2 * n)
    g_shift = np.empty(2 * n)
    g_q = np.empty(n)
    g_nu = np.empty(n)
    student = nu < math.inf
    one, g_one = error_constant(1, nu, offset)
    two, g_two = error_constant(2, nu, offset)
    remainder_of_one = laplace_remainder(nu if noncentral else math.inf)
    remainder_of_two = laplace_remainder(nu + 1 if noncentral else math.inf)
    for t in range(n):
        i = 2 * t
        j = 2 * t + 1
        seen1 = 1.0 if e[i] == e[i] else 0.0
        seen2 = 1.0 if e[j] == e[j] else 0.0
        size = seen1 + seen2
        scale1 = exp(-0.5 * h[i]) * seen1
        scale2 = exp(-0.5 * h[j]) * seen2
        a1 = e[i] * scale1 if e[i] == e[i] else 0.0
        a2 = e[j] * scale2 if e[j] == e[j] else 0.0
        b1 = shift[i] * seen1
        b2 = shift[j] * seen2
        # The inverse of the correlation matrix is [[own, -cross], [-cross, own]].
        odds = exp(q[t] * seen1 * seen2)
        own = 0.25 * (odds + 1 / odds) + 0.5
        cross = 0.25 * (odds - 1 / odds)
        pulled1 = own * a1 - cross * a2
        pulled2 = own * a2 - cross * a1
        pushed1 = own * b1 - cross * b2
        pushed2 = own * b2 - cross * b1
        distance = a1 * pulled1 + a2 * pulled2
        overlap = b1 * pulled1 + b2 * pulled2
        value, weight, d_nu = error_terms(distance, size, nu, offset, student)
        g_overlap = 1.0
        if noncentral:
            inverse = 1 / (nu - offset + distance)
            x = overlap * np.sqrt(inverse)
            remainder = remainder_of_two if size == 2 else remainder_of_one
            overlap, g_x, g_m = log_chi_mgf(x, nu + max(size, 1.0), remainder)
            g_overlap = g_x * np.sqrt(inverse)
            weight += g_x * x * inverse
            d_nu += g_m - 0.5 * g_x * x * inverse
        value += overlap - 0.5 * (b1 * pushed1 + b2 * pushed2)
        value += 0.5 * (log(own) - seen1 * h[i] - seen2 * h[j])
        logp[t] = value + (two if size == 2 else one) if size else 0.0
        g_nu[t] = d_nu + (g_two if size == 2 else g_one) if size else 0.0
        g_a1 = g_overlap * pushed1 - weight * pulled1
        g_a2 = g_overlap * pushed2 - weight * pulled2
        g_e[i] = g_a1 * scale1
        g_e[j] = g_a2 * scale2
        g_h[i] = -0.5 * (g_a1 * a1 + seen1)
        g_h[j] = -0.5 * (g_a2 * a2 + seen2)
        g_shift[i] = g_overlap * pulled1 - pushed1
        g_shift[j] = g_overlap * pulled2 - pushed2
        g_own = g_overlap * (a1 * b1 + a2 * b2) + 0.5 / own
        g_own -= 0.5 * (weight * (a1 * a1 + a2 * a2) + b1 * b1 + b2 * b2)
        g_cross = weight * a1 * a2 + b1 * b2 - g_overlap * (a1 * b2 + a2 * b1)
        g_q[t] = (g_own * cross + g_cross * (own - 0.5)) * seen1 * seen2
    return logp, g_e.reshape((n, 2)), g_h.reshape((n, 2)), g_shift.reshape((n, 2)), g_q, g_nu


@kernel
def shifted_pair_logp(
    e: Floats, h: Floats, shift: Floats, q: Floats, nu: float, offset: float, is_shifted: bool
) -> _Terms:
    """Return ln p(e_t), and its derivatives with respect to e_t, h_t, shift_t, q_t and nu.

    The normal factor of e_t exp(-h_t / 2) is `shift` plus a standard normal pair with correlation
    tanh(q / 2). The first three arguments have shape (observations, 2), and NaN in `e` is a gap.
    Unless `is_shifted`, `shift` must be a constant zero, which is quicker for t errors.
    """
    if is_shifted and nu < math.inf:
        return _fill(e.ravel(), h.ravel(), shift.ravel(), q, nu, offset, True)
    return _fill(e.ravel(), h.ravel(), shift.ravel(), q, nu, offset, False)


@inlined
def error_correlation(rho: float, l1: float, l2: float, rho_eta: float) -> float:
    """Return the correlation of the errors, if it is `rho` given the volatility shocks."""
    return l1 * l2 * rho_eta + np.sqrt((1 - l1 * l1) * (1 - l2 * l2)) * rho


@inlined
def next_shocks(
    v1: float, v2: float, rho: float, l1: float, l2: float, rho_eta: float, n1: float, n2: float
) -> tuple[float, float]:
    """Return a draw of eta given v, from the standard normal `n1` and `n2`.

    `rho` is the correlation of v, and NaN in v is a gap. The second result is the part of the
    second shock that is independent of the first, standardised, as `var_table` takes it.
    """
    own = np.sqrt(1 - rho_eta * rho_eta)
    # v1 loads on the first result only, and v2 on both.
    c1 = l1 if v1 == v1 else 0.0
    c21 = l2 * rho_eta if v2 == v2 else 0.0
    c22 = l2 * own if v2 == v2 else 0.0
    r = rho if (v1 == v1) & (v2 == v2) else 0.0
    first = v1 if v1 == v1 else 0.0
    scale = 1 / np.sqrt(1 - r * r)
    second = ((v2 if v2 == v2 else 0.0) - r * first) * scale
    d1 = (c21 - r * c1) * scale
    d2 = c22 * scale
    sd1 = np.sqrt(max(1 - c1 * c1 - d1 * d1, 1e-12))
    link = -d1 * d2 / sd1
    sd2 = np.sqrt(max(1 - d2 * d2 - link * link, 0.0))
    return c1 * first + d1 * second + sd1 * n1, d2 * second + link * n1 + sd2 * n2


@inlined
def normal_factors(
    z1: float, z2: float, rho: float, chi: float, nu: float, offset: float
) -> tuple[float, float]:
    """Return a draw of v given the errors z, whose correlation is `rho`.

    `chi` is a chi variable whose degrees of freedom are nu plus the number of errors observed.
    """
    if nu == math.inf:
        return z1, z2
    r = rho if (z1 == z1) & (z2 == z2) else 0.0
    a = z1 if z1 == z1 else 0.0
    b = z2 if z2 == z2 else 0.0
    factor = chi / np.sqrt(nu - offset + (a * a + b * b - 2 * r * a * b) / (1 - r * r))
    return factor * z1, factor * z2


@kernel
def next_shocks_of_each(
    z: Floats, rho: Floats, leverage: Floats, chi: Floats, nu: Floats, offset: float, noise: Floats
) -> Floats:
    """Apply `next_shocks` to each particle's errors `z`. `leverage` has rows l1, l2 and rho_eta."""
    shocks = np.empty(noise.shape)
    for i in range(rho.size):
        v1, v2 = normal_factors(z[0, i], z[1, i], rho[i], chi[i], nu[i], offset)
        shocks[0, i], shocks[1, i] = next_shocks(
            v1, v2, rho[i], leverage[0, i], leverage[1, i], leverage[2, i], noise[0, i], noise[1, i]
        )
    return shocks
