"""Hansen, Huang and Shek's log-linear realized GARCH, driven by a realized variance x.

ln h_t = omega + sum beta_j ln h_{t-j} + sum gamma_i ln x_{t-i}
ln x_t = xi + phi ln h_t + tau1 z_t + tau2 (z_t^2 - 1) + sigma_u u_t,    u_t ~ N(0, 1)

A missing ln x_t is replaced by its conditional mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.base import Conditions, Measurement, VarianceRecursion
from bayesvol.components.volatility.theory import logarithmic
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.elementary import log
from bayesvol.kernels.student import normal_log_density
from bayesvol.params.parameters import POSITIVE, REAL, Parameter, lag_terms, lagged
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_MEASUREMENT_SIZE = 5  # the measurement equation's parameters, which come last in `theta`


@register
@dataclass(frozen=True)
class Realized(VarianceRecursion):
    """The realized GARCH recursion.

    `theta` holds omega, q betas, p gammas, xi, phi, tau1, tau2 and sigma_u.
    """

    name: ClassVar[str] = "realized"
    takes_orders: ClassVar[bool] = True
    scale: ClassVar[int] = scales.LOG
    is_symmetric: ClassVar[bool] = True
    amplifies_tails: ClassVar[bool] = True
    reads_measure: ClassVar[bool] = True
    usual_start: ClassVar[str] = "first"

    def __post_init__(self) -> None:
        if not self.p or self.leverage:
            raise SpecificationError(
                "Realized GARCH needs p of at least 1. It takes no leverage=True, because tau1 "
                "already gives negative and positive returns different effects."
            )

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        value = theta[0]
        for i in range(p):
            value += theta[1 + q + i] * _lagged_measure(theta, e, h, t - 1 - i)
        for j in range(q):
            value += theta[1 + j] * h[t - 1 - j]
        return value

    @staticmethod
    def add_slopes(
        theta: Floats,
        p: int,
        q: int,
        e: Floats,
        h: Floats,
        t: int,
        weight: float,
        g_theta: Floats,
        g_e: Floats,
        g_h: Floats,
    ) -> None:
        g_theta[0] += weight
        for j in range(q):
            g_h[t - 1 - j] += weight * theta[1 + j]
            g_theta[1 + j] += weight * h[t - 1 - j]
        for i in range(p):
            at = t - 1 - i
            g_measure = weight * theta[1 + q + i]
            g_theta[1 + q + i] += weight * _lagged_measure(theta, e, h, at)
            if h[e.size + at] == h[e.size + at]:
                g_h[e.size + at] += g_measure
                continue
            inverse = np.exp(-0.5 * h[at])
            z = e[at] * inverse
            g_z = g_measure * (theta[-3] + 2.0 * theta[-2] * z)
            g_e[at] += g_z * inverse
            g_h[at] += g_measure * theta[-4] - 0.5 * g_z * z
            g_theta[-5] += g_measure
            g_theta[-4] += g_measure * h[at]
            g_theta[-3] += g_measure * z
            g_theta[-2] += g_measure * (z * z - 1.0)

    @property
    def measurement(self) -> Measurement:
        return Measurement(measure_terms, measure_total, measure_law)

    @property
    def title(self) -> str:
        return f"Realized GARCH({self.p},{self.q})"

    @property
    def equation(self) -> str:
        terms = ["omega", *lag_terms("beta", self.q, "ln h[t-{}]")]
        terms += lag_terms("gamma", self.p, "ln realized[t-{}]")
        return (
            f"ln h[t] = {' + '.join(terms)}\n"
            "ln realized[t] = xi + phi ln h[t] + tau1 z[t] + tau2 (z[t]^2 - 1) + sigma_u u[t]"
        )

    def parameters(self) -> list[Parameter]:
        first = Prior("Uniform", lower=0, upper=1)
        wide = Prior("Normal", mu=0, sigma=0.5)
        return [
            Parameter("omega", REAL, logarithmic.INTERCEPT),
            *lagged("beta", self.q, REAL, first if self.q == 1 else wide),
            *lagged("gamma", self.p, REAL, first if self.p == 1 else wide),
            Parameter("xi", REAL, Prior("Normal", mu=0, sigma=2, on="standard")),
            Parameter("phi", REAL, Prior("Normal", mu=1, sigma=0.3)),
            Parameter("tau1", REAL, Prior("Normal", mu=0, sigma=0.3)),
            Parameter("tau2", REAL, Prior("Normal", mu=0, sigma=0.3)),
            Parameter("sigma_u", POSITIVE, Prior("HalfNormal", sigma=1)),
        ]

    def starts(self) -> Sequence[Sequence[float]]:
        measure = [0.0, 1.0, 0.0, 0.05, 0.5]
        return [
            [0.0, *beta * np.eye(1, self.q)[0], *gamma * np.eye(1, self.p)[0], *measure]
            for beta, gamma in ((0.55, 0.4), (0.85, 0.1))
        ]

    def for_measure_level(self, theta: Floats, level: float) -> Floats:
        """Return the `theta` that gives the same variances when ln x is higher by `level`."""
        p = self.by_name(theta)
        shifted = {"omega": p["omega"] - p["gamma"].sum() * level, "xi": p["xi"] + level}
        return self.vector(p | shifted)

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        lag_sum = p["gamma"].sum() + (p["beta"].sum() if self.q else 0.0)
        return {
            "omega": p["omega"] + (1 - lag_sum) * log_variance,
            "xi": p["xi"] + (1 - p["phi"]) * log_variance,
        }

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the persistence of ln h, which is its largest autoregressive root."""
        return logarithmic.largest_root(self._autoregression(theta).T)

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        """Return the stationarity conditions.

        A squared error enters ln h with the coefficient gamma tau2, and later with smaller ones.
        """
        ar = self._autoregression(theta).T
        first_gamma = theta[1 + self.q]
        tau1 = theta[-3]
        tau2 = theta[-2]

        def exists(order: int) -> Floats:
            by_square = law.has_exponential_moment(2, order * first_gamma * tau2, shape)
            by_size = law.has_exponential_moment(1, order * np.abs(first_gamma * tau1), shape)
            is_finite = np.where(tau2 == 0, by_size, by_square)
            # With more lags, or a negative root, a later weight may be larger or change sign.
            is_conclusive = (is_finite == 0) | ((self.lags == 1) & (ar[:, 0] >= 0))
            return np.where(is_conclusive, is_finite, np.nan)

        return logarithmic.conditions(ar, exists(1), exists(2))

    def simulated_with_measure(
        self, z: Floats, theta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the variances generated by errors `z` from ln h = 0, and their log measures."""
        gamma = theta[1 + self.q : -_MEASUREMENT_SIZE]
        xi, phi, tau1, tau2, sd = theta[-_MEASUREMENT_SIZE:]
        rest = expected_measure(0.0, z, xi, phi, tau1, tau2) + sd * rng.standard_normal(z.size)
        drive = theta[0] + scipy.signal.lfilter(np.append(0.0, gamma), 1.0, rest)
        log_h = scipy.signal.lfilter([1.0], np.append(1.0, -self._autoregression(theta)), drive)
        return np.exp(log_h), phi * log_h + rest

    def _autoregression(self, theta: Floats) -> Floats:
        """Return the reduced-form AR coefficients of ln h, with a row for each lag."""
        ar = np.zeros((self.lags, *theta.shape[1:]))
        ar[: self.q] += theta[1 : 1 + self.q]
        ar[: self.p] += theta[1 - _MEASUREMENT_SIZE] * theta[1 + self.q : -_MEASUREMENT_SIZE]
        return ar


@inlined
def expected_measure(log_h: Any, z: Any, xi: Any, phi: Any, tau1: Any, tau2: Any) -> Any:
    """Return the mean of ln x, conditional on ln h and z."""
    return xi + phi * log_h + tau1 * z + tau2 * (z * z - 1.0)


@inlined
def _lagged_measure(theta: Floats, e: Floats, h: Floats, at: int) -> float:
    """Return ln x at position `at` of a step's arrays, or its conditional mean if it is missing."""
    value = h[e.size + at]
    if value == value:
        return value
    z = e[at] * np.exp(-0.5 * h[at])
    return expected_measure(h[at], z, theta[-5], theta[-4], theta[-3], theta[-2])


def measure_law(theta: Floats, log_h: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Return the conditional mean and sd of ln x. `theta` has a column for each `log_h` and `z`."""
    xi, phi, tau1, tau2, sd = np.ascontiguousarray(theta[-_MEASUREMENT_SIZE:])
    return expected_measure(log_h, z, xi, phi, tau1, tau2), sd


@kernel
def measure_terms(
    measure: Floats, e: Floats, h: Floats, log_factors: Floats, theta: Floats, skip: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the terms ln p(ln x_t | e_t, h_t), and the gradients of their sum.

    The gradients are with respect to `e`, `h`, `log_factors` and `theta`. The regressors'
    `log_factors`, if there are any, are subtracted from both ln x and ln h.
    """
    xi = theta[-5]
    phi = theta[-4]
    tau1 = theta[-3]
    tau2 = theta[-2]
    sd = theta[-1]
    logp = np.empty(e.size)
    g_e = np.empty(e.size)
    g_h = np.empty(e.size)
    g_factors = np.empty(e.size)
    factors = log_factors if log_factors.size else np.zeros(e.size)
    g_xi = g_phi = g_tau1 = g_tau2 = g_sd = 0.0
    log_variance = 2.0 * np.log(sd)
    for t in range(e.size):
        included = (t >= skip) & (measure[t] == measure[t])
        inverse = 1.0 / np.sqrt(h[t]) if included else 0.0
        log_h = log(h[t]) if included else 0.0
        z = e[t] * inverse if included else 0.0
        net_log_h = log_h - factors[t]
        error = measure[t] - factors[t] - expected_measure(net_log_h, z, xi, phi, tau1, tau2)
        u = error / sd if included else 0.0
        g_mean = u / sd
        by_z = g_mean * (tau1 + 2.0 * tau2 * z)
        logp[t] = normal_log_density(u * u, 1, log_variance) if included else 0.0
        g_e[t] = by_z * inverse
        g_h[t] = (g_mean * phi - 0.5 * by_z * z) * inverse * inverse
        g_factors[t] = g_mean * (1.0 - phi)
        g_xi = g_xi + g_mean
        g_phi = g_phi + g_mean * net_log_h
        g_sd = g_sd + (g_mean * u - 1.0 / sd if included else 0.0)
        g_tau1 = g_tau1 + g_mean * z
        g_tau2 = g_tau2 + g_mean * (z * z - 1.0)
    g_theta = np.zeros(theta.size)
    g_theta[-5] = g_xi
    g_theta[-4] = g_phi
    g_theta[-3] = g_tau1
    g_theta[-2] = g_tau2
    g_theta[-1] = g_sd
    return logp, g_e, g_h, g_factors[: log_factors.size], g_theta


@kernel
def measure_total(
    measure: Floats, e: Floats, h: Floats, log_factors: Floats, theta: Floats, skip: int
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Return the results of `measure_terms`, with the log-likelihood summed over observations."""
    logp, g_e, g_h, g_factors, g_theta = measure_terms(measure, e, h, log_factors, theta, skip)
    return logp.sum(), g_e, g_h, g_factors, g_theta
