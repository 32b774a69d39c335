"""A HEAVY recursion for the volatility s = sqrt(h), with leverage and a slow component.

    m_t = 0.97 m_{t-1} + 0.03 r_{t-1}
    k_t = omega + alpha r_{t-1} + beta s_{t-1} + delta m_t
    s_t = sqrt(k_t^2 + (gamma e_{t-1})^2) - gamma e_{t-1}

r is the square root of a realized variance, and m is its slow average. For a moderate shock s_t is
close to k_t - gamma e_{t-1}, so a fall raises the volatility and a rise lowers it, but s_t stays
positive. The measure follows the equation of `components.measurement`, through which forecasts are
iterated. A missing r is replaced by its conditional mean.

The idea of driving the variance by a realized measure, in place of the squared return, is Shephard
and Sheppard's. Their HEAVY model is linear in the variance, and has neither of the two extensions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesvol import budgets
from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.components import measurement
from bayesvol.components.component import BoundNotes, at_zero
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.measurement import dependence_slope, features
from bayesvol.components.measurement import terms as dependent_terms
from bayesvol.components.volatility.base import AtBound, Conditions, Geometry, Measurement
from bayesvol.components.volatility.tarch import OMEGA, VolatilityRecursion
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.decay import half_life
from bayesvol.kernels.elementary import exp, log
from bayesvol.params.parameters import POSITIVE, REAL, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

DECAY = 0.97  # of the slow component, whose half-life is then 23 periods
_OWN = 5  # the number of parameters before those of the measurement equation
_MAX_STEPS = 20_000  # the maximum length of the simulation for one draw
_QUANTILES = 200  # the number of errors over which the persistence is averaged


@inlined
def _realized_volatility(theta: Floats, log_measure: float, s: float, e: float) -> float:
    """Return r, or its mean given the volatility `s` and the shock `e` if it is missing."""
    if log_measure == log_measure:
        return exp(0.5 * log_measure)
    sign, size = features(e / s if s > 0 else 0.0)
    return s * exp(0.5 * (theta[5] + theta[6] * sign + theta[7] * size) + theta[8] ** 2 / 8.0)


@inlined
def _advanced(theta: Floats, s: float, m: float, e: float, r: float) -> tuple[float, float]:
    """Return the next volatility and the next slow component."""
    slow = DECAY * m + (1.0 - DECAY) * r
    k = theta[0] + theta[1] * r + theta[3] * s + theta[4] * slow
    v = theta[2] * e
    return np.sqrt(k * k + v * v) - v, slow


@register
@dataclass(frozen=True)
class Heavy(VolatilityRecursion):
    """The HEAVY recursion, whose second path is the slow component.

    `theta` holds omega, alpha, gamma, beta, delta, xi, tau1, tau2 and sigma_u.
    """

    name: ClassVar[str] = "heavy"
    has_second_path: ClassVar[bool] = True
    reads_measure: ClassVar[bool] = True
    usual_start: ClassVar[str] = "first"

    title = "HEAVY"
    equation = (
        "sqrt(h[t]) = sqrt(k[t]^2 + (gamma e[t-1])^2) - gamma e[t-1]\n"
        "k[t] = omega + alpha sqrt(realized[t-1]) + beta sqrt(h[t-1]) + delta m[t]\n"
        f"m[t] = {DECAY} m[t-1] + {1 - DECAY:.2f} sqrt(realized[t-1])\n"
        + measurement.equation("ln h[t]")
    )

    def __post_init__(self) -> None:
        if (self.p, self.q) != (1, 1):
            raise SpecificationError("The HEAVY recursion has one lag, so it takes no p or q.")

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        shock = e[t - 1] * abs(e[t - 1])
        r = _realized_volatility(theta, h[2 * e.size + t - 1], h[t - 1], shock)
        volatility, slow = _advanced(theta, h[t - 1], h[e.size + t - 1], shock, r)
        h[e.size + t] = slow
        return volatility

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
        shock = e[t - 1] * abs(e[t - 1])
        last = h[t - 1]
        log_measure = h[2 * e.size + t - 1]
        r = _realized_volatility(theta, log_measure, last, shock)
        slow = DECAY * h[e.size + t - 1] + (1.0 - DECAY) * r
        k = theta[0] + theta[1] * r + theta[3] * last + theta[4] * slow
        v = theta[2] * shock
        inverse = 1.0 / np.sqrt(k * k + v * v)
        g_k = weight * k * inverse
        g_v = weight * (v * inverse - 1.0)
        # The first step runs once for each sign of the presample shock, but writes m only once.
        g_slow = g_k * theta[4] + g_h[e.size + t]
        g_h[e.size + t] = 0.0
        g_log_measure = 0.5 * r * (g_k * theta[1] + g_slow * (1.0 - DECAY))
        g_shock = g_v * theta[2]
        g_theta[0] += g_k
        g_theta[1] += g_k * r
        g_theta[2] += g_v * shock
        g_theta[3] += g_k * last
        g_theta[4] += g_k * slow
        g_h[t - 1] += g_k * theta[3]
        g_h[e.size + t - 1] += g_slow * DECAY
        if log_measure == log_measure:
            g_h[2 * e.size + t - 1] += g_log_measure
        elif last > 0:
            z = shock / last
            sign, size = features(z)
            g_z = g_log_measure * dependence_slope(z, theta[6], theta[7])
            g_shock += g_z / last
            g_h[t - 1] += (2.0 * g_log_measure - g_z * z) / last
            g_theta[5] += g_log_measure
            g_theta[6] += g_log_measure * sign
            g_theta[7] += g_log_measure * size
            g_theta[8] += g_log_measure * theta[8] / 2.0
        g_e[t - 1] += 2.0 * abs(e[t - 1]) * g_shock

    @property
    def measurement(self) -> Measurement:
        return Measurement(measure_terms, measure_total, measure_moments)

    def parameters(self) -> list[Parameter]:
        return [
            OMEGA,
            Parameter("alpha", POSITIVE, Prior("HalfNormal", sigma=0.3), closed=True),
            Parameter("gamma", REAL, Prior("Normal", mu=0, sigma=0.2)),
            Parameter("beta", (0.0, 1.0), Prior("Beta", alpha=2, beta=2), closed=True),
            Parameter("delta", POSITIVE, Prior("HalfNormal", sigma=0.2), closed=True),
            *measurement.PARAMETERS,
        ]

    def starts(self) -> Sequence[Sequence[float]]:
        measure = [-0.3, 0.0, 0.5, 0.6]
        return [[0.03, 0.15, 0.08, 0.72, 0.08, *measure], [0.1, 0.35, 0.0, 0.3, 0.2, *measure]]

    @property
    def geometry(self) -> Geometry:
        """The posterior's geometry.

        The data fix a weighted sum of the coefficients, which is a curved ridge in their logs.
        """
        at_bound = {
            "omega_standard": AtBound(side=-1, width=0.3, start=4.0),
            "alpha": AtBound(side=-1, width=0.6, start=8.0),
            "delta": AtBound(side=-1, width=0.4, start=6.0),
        }
        return Geometry(at_bound=at_bound)

    def for_measure_level(self, theta: Floats, level: float) -> Floats:
        """Return the `theta` that gives the same variances when ln x is higher by `level`."""
        p = self.by_name(theta)
        scaled = {name: p[name] * math.exp(-level / 2) for name in ("alpha", "delta")}
        return self.vector(p | scaled | {"xi": p["xi"] + level})

    def simulated_with_measure(
        self, z: Floats, theta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the variances generated by errors `z` from s = omega, and their log measures."""
        log_ratios = _log_ratios(theta, z, rng)
        s = _simulated(theta, z, np.exp(log_ratios / 2))
        return s**2, 2 * np.log(s) + log_ratios

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the largest root of the expected (s, m), linearised about k = s."""
        _, alpha, gamma, beta, delta, xi, tau1, tau2, sd = theta
        distinct, inverse = np.unique(np.vstack([0 * xi, shape]), axis=1, return_inverse=True)
        levels = (np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES + distinct[0]
        z = law.quantile(levels, distinct[1:])[:, inverse.ravel()]
        ratio = np.exp((xi + measurement.dependence(z, tau1, tau2)) / 2 + sd**2 / 8).mean(axis=0)
        convexity = np.hypot(1.0, gamma * z).mean(axis=0) - 1
        own = beta + convexity + (alpha + delta * (1 - DECAY)) * ratio
        feedback = delta * DECAY * (1 - DECAY) * ratio
        return (own + DECAY) / 2 + np.sqrt((own - DECAY) ** 2 / 4 + feedback)

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        measures = {
            "strict": _growth_rate(theta, law, shape, rng),
            "half_life": half_life(self.persistence(theta, law, shape)),
        }
        remark = "For the HEAVY recursion, whether the variance h has a finite mean is not known."
        return Conditions(measures, remark)

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        is_own = np.arange(at_lower.size) < _OWN
        names = np.array([parameter.name for parameter in self.parameters()])
        others = super().on_bounds(at_lower & ~is_own, at_upper)
        return BoundNotes(others.doubts, at_zero(names[at_lower & is_own].tolist()))


def _log_ratios(theta: Floats, z: Floats, rng: np.random.Generator) -> Floats:
    """Draw ln(x / h) for each of the errors `z`."""
    xi, tau1, tau2, sd = theta[_OWN:]
    return xi + measurement.dependence(z, tau1, tau2) + sd * rng.standard_normal(z.size)


@kernel
def _simulated(theta: Floats, z: Floats, ratios: Floats) -> Floats:
    """Return the volatilities generated by the errors `z` and the `ratios` r / s."""
    s = np.empty(z.size)
    last = slow = theta[0]
    for t in range(z.size):
        s[t] = min(last, 1e100)
        last, slow = _advanced(theta, s[t], slow, s[t] * z[t], s[t] * ratios[t])
    return s


def _growth_rate(theta: Floats, law: ErrorLaw, shape: Floats, rng: np.random.Generator) -> Floats:
    """Estimate the Lyapunov exponent of h, by simulating the recursion without its intercept."""
    _, alpha, gamma, beta, delta = theta[:_OWN]
    draws = theta.shape[1]
    steps = min(budgets.COMPONENT_STEPS // draws, _MAX_STEPS)
    slow = np.ones(draws)  # relative to s
    growth = np.zeros(draws)
    for _ in range(steps):
        z = law.draw(rng, shape, draws)
        r = np.exp(_log_ratios(theta, z, rng) / 2)
        slow = DECAY * slow + (1 - DECAY) * r
        s = np.hypot(alpha * r + beta + delta * slow, gamma * z) - gamma * z
        slow = slow / s
        growth = growth + np.log(s)
    return 2 * growth / steps


def measure_moments(theta: Floats, s: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Return the conditional mean and sd of ln x. `theta` has a column for each `s` and `z`."""
    xi, tau1, tau2, sd = theta[_OWN:]
    return xi + 2 * np.log(s) + measurement.dependence(z, tau1, tau2), sd


@kernel
def measure_terms(
    measure: Floats, e: Floats, h: Floats, log_factors: Floats, theta: Floats, skip: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the terms ln p(ln x_t | e_t, h_t) and their gradients, as `Measurement` requires.

    The regressors scale x and h alike, so the gradient with respect to `log_factors` is zero.
    """
    z = np.empty(e.size)
    log_h = np.empty(e.size)
    for t in range(e.size):
        z[t] = e[t] / np.sqrt(h[t]) if t >= skip else np.nan
        log_h[t] = log(h[t])
    logp, g_e, g_h, g_own = dependent_terms(measure, z, log_h, theta[_OWN:])
    for t in range(e.size):
        g_h[t] = (g_h[t] - 0.5 * g_e[t] * z[t]) / h[t] if t >= skip else 0.0
        g_e[t] = g_e[t] / np.sqrt(h[t]) if t >= skip else 0.0
    return logp, g_e, g_h, np.zeros(log_factors.size), np.concatenate((np.zeros(_OWN), g_own))


@kernel
def measure_total(
    measure: Floats, e: Floats, h: Floats, log_factors: Floats, theta: Floats, skip: int
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Return the results of `measure_terms`, with the log-likelihood summed over observations."""
    logp, g_e, g_h, g_factors, g_theta = measure_terms(measure, e, h, log_factors, theta, skip)
    return logp.sum(), g_e, g_h, g_factors, g_theta
