"""Log-density kernels for SV jumps, the realized measure, and leverage on the error itself.

When a jump occurs, the shock is exp(h_t / 2) times a normal error, plus a normal jump. Their sum is
normal, so each observation's density is a two-component mixture, whatever the error distribution
without a jump. Here `e` includes the whole jump: it is the residual plus the expected jump per
observation.
"""

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.components.measurement import terms as dependent_terms
from bayesvol.kernels.elementary import exp, log
from bayesvol.kernels.student import normal_log_density

type _Five = tuple[Floats, Floats, Floats, Floats, Floats]


@kernel
def tie_logp(e: Floats, h: Floats, eta: Floats, rho: float) -> _Five:
    """Return ln p(eta_t | z_t) - ln p(eta_t), and its derivative with respect to each argument.

    Here eta = rho z + sqrt(1 - rho^2) xi, where xi is standard normal.
    """
    logp = np.empty(e.size)
    g_e = np.empty(e.size)
    g_h = np.empty(e.size)
    g_eta = np.empty(e.size)
    g_rho = np.empty(e.size)
    kappa = 1.0 / (1.0 - rho * rho)
    constant = 0.5 * np.log(kappa)
    for t in range(e.size):
        observed = e[t] == e[t]
        scale = exp(-0.5 * h[t])
        z = e[t] * scale
        residual = eta[t] - rho * z
        scaled_residual = kappa * residual
        logp[t] = (
            constant + 0.5 * (eta[t] * eta[t] - scaled_residual * residual) if observed else 0.0
        )
        g_e[t] = scaled_residual * rho * scale if observed else 0.0
        g_h[t] = -0.5 * scaled_residual * rho * z if observed else 0.0
        g_eta[t] = eta[t] - scaled_residual if observed else 0.0
        g_rho[t] = (
            rho * (kappa - scaled_residual * scaled_residual) + scaled_residual * z
            if observed
            else 0.0
        )
    return logp, g_e, g_h, g_eta, g_rho


@inlined
def _mixed(calm: float, jump: float) -> tuple[float, float]:
    """Return ln(exp(calm) + exp(jump)), and the second term's share of the sum."""
    ratio = exp(-abs(calm - jump))
    return max(calm, jump) + log(1.0 + ratio), (1.0 if jump > calm else ratio) / (1.0 + ratio)


@kernel
def jump_logp(
    calm: Floats, e: Floats, h: Floats, eta: Floats, rho: float, prob: float, mean: float, sd: float
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """Return the log-density with jumps, and its derivative with respect to each argument.

    `calm` is the log-density given no jump. The derivative with respect to it is the posterior
    probability of no jump, except at a gap.
    """
    n = e.size
    log_calm = np.log1p(-prob)
    log_prob = np.log(prob)
    logp = np.empty(n)
    g_calm = np.empty(n)
    g_e = np.empty(n)
    g_h = np.empty(n)
    g_eta = np.empty(n)
    g_rho = np.empty(n)
    g_prob = np.empty(n)
    g_mean = np.empty(n)
    g_sd = np.empty(n)
    for t in range(n):
        observed = e[t] == e[t]
        volatility = exp(0.5 * h[t])
        error_variance = volatility * volatility * (1.0 - rho * rho)
        residual = e[t] - mean - volatility * rho * eta[t]
        inverse = 1.0 / (error_variance + sd * sd)
        jump_log_density = normal_log_density(residual * residual * inverse, 1, -log(inverse))
        value, share = _mixed(log_calm + calm[t], log_prob + jump_log_density)
        by_mean = share * residual * inverse if observed else 0.0
        by_variance = (
            0.5 * share * inverse * (residual * residual * inverse - 1.0) if observed else 0.0
        )
        logp[t] = value if observed else 0.0
        g_calm[t] = 1.0 - share if observed else 0.0
        g_e[t] = -by_mean
        g_mean[t] = by_mean
        g_sd[t] = 2.0 * sd * by_variance
        g_h[t] = 0.5 * by_mean * volatility * rho * eta[t] + by_variance * error_variance
        g_eta[t] = by_mean * volatility * rho
        g_rho[t] = volatility * (by_mean * eta[t] - 2.0 * by_variance * volatility * rho)
        g_prob[t] = share * (1.0 / prob) - (1.0 - share) * (1.0 / (1.0 - prob)) if observed else 0.0
    return logp, g_calm, g_e, g_h, g_eta, g_rho, g_prob, g_mean, g_sd


@kernel
def exponential(x: Floats, factor: float) -> Floats:
    """Return exp(factor * x), several times faster than PyTensor does."""
    result = np.empty(x.size)
    for t in range(x.size):
        result[t] = exp(factor * x[t])
    return result


@kernel
def exponential_adjoint(found: Floats, g: Floats, factor: float) -> Floats:
    """Return the gradient with respect to x, given the output `found` of `exponential`."""
    return factor * found * g


@kernel
def measure_logp(
    measure: Floats, h: Floats, xi: float, sd: float, skip: int
) -> tuple[float, Floats, float, float]:
    """Return the log-likelihood of the log realized variance, and its gradients in h, xi and sd.

    The measurement equation is measure = xi + h + sd u, with u standard normal. The likelihood is
    conditional on the first `skip` observations.
    """
    logp = 0.0
    g_h = np.empty(h.size)
    g_xi = 0.0
    g_sd = 0.0
    log_variance = 2.0 * np.log(sd)
    for t in range(h.size):
        observed = measure[t] == measure[t] and t >= skip
        u = (measure[t] - xi - h[t]) / sd if observed else 0.0
        logp += normal_log_density(u * u, 1, log_variance) if observed else 0.0
        g_h[t] = u / sd
        g_xi += u / sd
        g_sd += (u * u - 1.0) / sd if observed else 0.0
    return logp, g_h, g_xi, g_sd


@kernel
def dependent_measure_logp(
    measure: Floats, e: Floats, h: Floats, theta: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Return the log-likelihood of a dependent log measure, and its gradients in e, h and theta.

    `components.measurement` gives the equation. Here `e` is the residual of the mean.
    """
    inverse = exponential(h, -0.5)
    z = e * inverse
    logp, g_e, g_h, g_theta = dependent_terms(measure, z, h, theta)
    for t in range(h.size):
        g_h[t] -= 0.5 * g_e[t] * z[t] if z[t] == z[t] else 0.0
        g_e[t] *= inverse[t]
    return logp.sum(), g_e, g_h, g_theta
