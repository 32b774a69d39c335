"""The density of one return shock e_t = exp(h_t / 2) z_t, with or without leverage.

Student t errors are normal errors divided by an independent chi variable, as in `kernels.student`.
Leverage correlates that normal with a shock eta of the log-variance. Given eta, z is then a
noncentral t, whose density involves the moment generating function of a chi variable.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.kernels.elementary import exp, log
from bayesvol.kernels.student import ShockTerms, error_constant, error_terms

_TERMS = 20
_POINTS = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
# Function values are converted to Chebyshev coefficients, and those to power-series coefficients.
# A single matrix for both steps would lose six digits.
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, _TERMS - 1))
_TO_POWERS = np.array(
    [np.pad(np.polynomial.chebyshev.cheb2poly(c), (0, _TERMS))[:_TERMS] for c in np.eye(_TERMS)]
)[:, ::-1].copy()
_NODES = 0.35 * np.arange(-72.0, 24.0)


@inlined
def _fill(e: Floats, h: Floats, nu: float, offset: float, student: bool) -> ShockTerms:
    logp = np.empty(e.size)
    g_e = np.empty(e.size)
    g_h = np.empty(e.size)
    g_nu = np.empty(e.size)
    constant, g_constant = error_constant(1, nu, offset)
    for t in range(e.size):
        observed = e[t] == e[t]
        scaled = e[t] * exp(-h[t])
        value, weight, d_nu = error_terms(e[t] * scaled, 1.0, nu, offset, student)
        logp[t] = constant + value - 0.5 * h[t] if observed else 0.0
        g_e[t] = -weight * scaled if observed else 0.0
        g_h[t] = 0.5 * (weight * e[t] * scaled - 1.0) if observed else 0.0
        g_nu[t] = g_constant + d_nu if observed else 0.0
    return logp, g_e, g_h, g_nu


@kernel
def shock_logp(e: Floats, h: Floats, nu: float, offset: float) -> ShockTerms:
    """Return ln p(e_t | h_t), and its derivatives with respect to e_t, h_t and nu."""
    if nu == math.inf:
        return _fill(e, h, nu, offset, False)
    return _fill(e, h, nu, offset, True)


@kernel
def laplace_remainder(nu: float) -> Floats:
    """Return the error of the Laplace approximation to ln E exp(x chi_m), and its m-derivative.

    Here m = nu + 1. Both are smooth in w = x / sqrt(x^2 + 4m), which lies in (-1, 1), so each row
    holds the coefficients of a polynomial in w that interpolates values from the trapezoidal rule.
    """
    m = nu + 1.0
    terms = np.zeros((2, _TERMS))
    rows = np.zeros((2, _TERMS))
    for k in range(_TERMS if nu < math.inf else 0):
        w = _POINTS[k]
        scale = np.sqrt((1.0 - w) / (2.0 * m))
        mass = 0.0
        moment = 0.0
        for i in range(_NODES.size):
            u = scale * _NODES[i]
            grown = exp(u) - 1.0
            exponent = u - grown - 0.5 * (1.0 + w) / (1.0 - w) * grown * grown
            height = exp(m * exponent)
            mass += height
            moment += height * exponent
        for j in range(_TERMS):
            terms[0, j] += _TO_CHEBYSHEV[j, k] * np.log(mass)
            terms[1, j] += _TO_CHEBYSHEV[j, k] * moment / mass
    for k in range(_TERMS):
        for j in range(_TERMS):
            rows[0, j] += _TO_POWERS[k, j] * terms[0, k]
            rows[1, j] += _TO_POWERS[k, j] * terms[1, k]
    rows[0, -1] = rows[1, -1] = 0.0  # the function is zero at x = 0
    return rows


@inlined
def log_chi_mgf(x: float, m: float, remainder: Floats) -> tuple[float, float, float]:
    """Return ln E exp(x chi_m), and its derivatives with respect to x and m."""
    inverse = 1.0 / np.sqrt(x * x + 4.0 * m)
    w = x * inverse
    value = 0.0
    d_w = 0.0
    d_m = 0.0
    for j in range(_TERMS):
        d_w = d_w * w + value
        value = value * w + remainder[0, j]
        d_m = d_m * w + remainder[1, j]
    mode = 0.5 * (x + (x * x + 4.0 * m) * inverse)
    below = log(1.0 - w)
    half_log_odds = 0.5 * (log(1.0 + w) - below)
    d_w = d_w - 0.5 / (1.0 - w)
    value += m * half_log_odds + 0.5 * (x * mode + below)
    g_m = half_log_odds + d_m - 2.0 * d_w * w * inverse * inverse
    return value, mode + d_w * (1.0 - w * w) * inverse, g_m


@inlined
def leverage_terms(
    z: float, eta: float, rho: float, nu: float, offset: float, remainder: Floats, student: bool
) -> tuple[float, float, float, float, float]:
    """Return ln p(z | eta) less a constant, and its derivatives in z, rho * eta, kappa and nu.

    kappa is 1 / (1 - rho^2), and the constant is `error_constant` plus ln(kappa) / 2.
    """
    kappa = 1.0 / (1.0 - rho * rho)
    shift = rho * eta
    if not student:
        gap = z - shift
        return -0.5 * kappa * gap * gap, -kappa * gap, kappa * gap, -0.5 * gap * gap, 0.0
    value, weight, g_nu = error_terms(kappa * z * z, 1.0, nu, offset, True)
    inverse = weight * (1.0 / (nu + 1.0))
    root = np.sqrt(inverse)
    x = kappa * shift * z * root
    mgf, g_x, g_m = log_chi_mgf(x, nu + 1.0, remainder)
    through_root = g_x * x * inverse
    g_z = kappa * (g_x * shift * root - (weight + through_root) * z)
    g_kappa = g_x * shift * z * root - 0.5 * (shift * shift + (weight + through_root) * z * z)
    value += mgf - 0.5 * kappa * shift * shift
    return value, g_z, kappa * (g_x * z * root - shift), g_kappa, g_nu + g_m - 0.5 * through_root


type _Six = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


@inlined
def _fill_leverage(
    e: Floats, h: Floats, eta: Floats, rho: float, nu: float, offset: float, student: bool
) -> _Six:
    n = e.size
    kappa = 1.0 / (1.0 - rho * rho)
    remainder = laplace_remainder(nu)
    logp = np.empty(n)
    g_e = np.empty(n)
    g_h = np.empty(n)
    g_eta = np.empty(n)
    g_rho = np.empty(n)
    g_nu = np.empty(n)
    constant, g_constant = error_constant(1, nu, offset)
    constant += 0.5 * np.log(kappa)
    for t in range(n):
        observed = e[t] == e[t]
        scale = exp(-0.5 * h[t])
        z = e[t] * scale
        value, g_z, g_shift, g_kappa, d_nu = leverage_terms(
            z, eta[t], rho, nu, offset, remainder, student
        )
        logp[t] = constant + value - 0.5 * h[t] if observed else 0.0
        g_e[t] = g_z * scale if observed else 0.0
        g_h[t] = -0.5 * (g_z * z + 1.0) if observed else 0.0
        g_eta[t] = g_shift * rho if observed else 0.0
        g_rho[t] = (
            g_shift * eta[t] + rho * kappa * (2.0 * kappa * g_kappa + 1.0) if observed else 0.0
        )
        g_nu[t] = g_constant + d_nu if observed else 0.0
    return logp, g_e, g_h, g_eta, g_rho, g_nu


@kernel
def leverage_logp(e: Floats, h: Floats, eta: Floats, rho: float, nu: float, offset: float) -> _Six:
    """Return ln p(e_t | h_t, eta_t), and its derivatives in e_t, h_t, eta_t, rho and nu."""
    if nu == math.inf:
        return _fill_leverage(e, h, eta, rho, nu, offset, False)
    return _fill_leverage(e, h, eta, rho, nu, offset, True)


@kernel
def densities(
    e: float, h: Floats, eta: Floats, rho: float, nu: float, offset: float, remainder: Floats
) -> Floats:
    """Return ln p(e | h_i, eta_i) for one shock and many states, for use in the filters."""
    out = np.empty(h.size)
    constant = error_constant(1, nu, offset)[0] - 0.5 * np.log(1.0 - rho * rho)
    if nu == math.inf:
        for i in range(h.size):
            z = e * exp(-0.5 * h[i])
            out[i] = leverage_terms(z, eta[i], rho, nu, offset, remainder, False)[0]
    elif rho == 0:
        for i in range(h.size):
            out[i] = error_terms(e * e * exp(-h[i]), 1.0, nu, offset, True)[0]
    else:
        for i in range(h.size):
            z = e * exp(-0.5 * h[i])
            out[i] = leverage_terms(z, eta[i], rho, nu, offset, remainder, True)[0]
    for i in range(h.size):
        out[i] += constant - 0.5 * h[i]
    return out
