"""A measurement equation in which a realized variance x depends on the same period's return.

    ln x_t = xi + ln h_t + tau1 z_t / sqrt(1 + z_t^2) + tau2 ln(1 + z_t^2) + sigma_u u_t

h_t is the conditional variance of the return, z_t is its standardised error, and u_t is standard
normal. A day's range is at least as wide as its return, so tau2 is large for a range-based measure.
Realized GARCH has the terms z and z^2 instead, under which x has infinite mean if the errors have
heavy tails. Here x grows only as a power of |z|.
"""

from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.kernels.elementary import log
from bayesvol.kernels.student import normal_log_density
from bayesvol.params.parameters import POSITIVE, REAL, Parameter
from bayesvol.params.priors import Prior

LEVEL = Parameter("xi", REAL, Prior("Normal", mu=0, sigma=2))
NOISE = Parameter("sigma_u", POSITIVE, Prior("LogNormal", mu=-0.9, sigma=0.5))
PARAMETERS = [
    LEVEL,
    Parameter("tau1", REAL, Prior("Normal", mu=0, sigma=0.3)),
    Parameter("tau2", REAL, Prior("Normal", mu=0.3, sigma=0.3)),
    NOISE,
]
NAMES = [parameter.name for parameter in PARAMETERS]


def equation(log_variance: str) -> str:
    """Return the equation in plain text, given the notation for the log-variance."""
    terms = "tau1 z[t] / sqrt(1 + z[t]^2) + tau2 ln(1 + z[t]^2)"
    return f"ln realized[t] = xi + {log_variance} + {terms} + sigma_u u[t]"


def dependence(z: Any, tau1: Any, tau2: Any) -> Any:
    """Return the effect of the errors `z` on the mean of ln x, for arrays."""
    return tau1 * z / np.hypot(1.0, z) + 2.0 * tau2 * np.log(np.hypot(1.0, z))


@inlined
def features(z: float) -> tuple[float, float]:
    """Return the two functions of `z` that tau1 and tau2 multiply."""
    square = 1.0 + z * z
    return z / np.sqrt(square), log(square)


@inlined
def dependence_slope(z: Any, tau1: float, tau2: float) -> Any:
    """Return the derivative of `dependence` with respect to `z`."""
    square = 1.0 + z * z
    return (tau1 / np.sqrt(square) + 2.0 * tau2 * z) / square


@kernel
def terms(
    measure: Floats, z: Floats, log_h: Floats, theta: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the terms ln p(ln x_t | z_t, h_t), and the gradients of their sum.

    The gradients are with respect to `z`, `log_h` and `theta`, which holds the `PARAMETERS`. A term
    is zero if the log `measure` or the error is missing.
    """
    xi = theta[0]
    tau1 = theta[1]
    tau2 = theta[2]
    sd = theta[3]
    logp = np.empty(z.size)
    g_z = np.empty(z.size)
    g_log_h = np.empty(z.size)
    g_xi = g_tau1 = g_tau2 = g_sd = 0.0
    log_variance = 2.0 * np.log(sd)
    for t in range(z.size):
        observed = (measure[t] == measure[t]) & (z[t] == z[t])
        error = z[t] if observed else 0.0
        sign, size = features(error)
        u = (measure[t] - xi - log_h[t] - tau1 * sign - tau2 * size) / sd if observed else 0.0
        g_mean = u / sd
        logp[t] = normal_log_density(u * u, 1, log_variance) if observed else 0.0
        g_z[t] = g_mean * dependence_slope(error, tau1, tau2)
        g_log_h[t] = g_mean
        g_xi += g_mean
        g_tau1 += g_mean * sign
        g_tau2 += g_mean * size
        g_sd += (u * u - 1.0) / sd if observed else 0.0
    return logp, g_z, g_log_h, np.array([g_xi, g_tau1, g_tau2, g_sd])
