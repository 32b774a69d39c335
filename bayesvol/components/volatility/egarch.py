"""Nelson's exponential GARCH (EGARCH), with z_t = e_t / sqrt(h_t).

ln h_t = omega + sum (alpha_i (|z_{t-i}| - c) + gamma_i z_{t-i}) + sum beta_j ln h_{t-j}

As in arch, c is sqrt(2 / pi), the normal's E|z|, for every error distribution. Another c would
change only omega.

References
----------
Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
Econometrica 59, 347-370.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesvol.backend.jit import Complexes, Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NORMAL_SIZE
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.base import Conditions, Geometry, VarianceRecursion
from bayesvol.components.volatility.tarch import Tarch
from bayesvol.components.volatility.theory import logarithmic
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.elementary import exp
from bayesvol.params.parameters import POSITIVE, REAL, Parameter, lagged, sum_of_lags
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_STARTS = [(0.15, 0.97), (0.05, 0.995), (0.3, 0.7), (0.3, 0.1)]  # (alpha, beta)


@register
@dataclass(frozen=True)
class Egarch(VarianceRecursion):
    """The EGARCH recursion, whose `theta` holds omega, alpha, any gamma, and beta.

    alpha measures the effect of a shock's magnitude, and gamma the effect of its sign.
    """

    name: ClassVar[str] = "egarch"
    takes_orders: ClassVar[bool] = True
    has_slopes: ClassVar[bool] = True
    scale: ClassVar[int] = scales.LOG
    amplifies_tails: ClassVar[bool] = True
    has_kinks: ClassVar[bool] = True
    usual_start: ClassVar[str] = "first"

    def __post_init__(self) -> None:
        if not self.p:
            raise SpecificationError("EGARCH needs p of at least 1, or no shock moves it.")

    @staticmethod
    def prepared(theta: Complexes, p: int, q: int) -> Complexes:
        """Return `theta`, the power, and the factor c that leaves a presample shock no effect."""
        coefficients = np.empty(theta.size + 2, np.complex128)
        for i in range(theta.size):
            coefficients[i] = theta[i]
        coefficients[-2] = 2.0
        coefficients[-1] = NORMAL_SIZE
        return coefficients

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        has_gamma = theta.size > 1 + p + q
        first_beta = theta.size - q
        value = theta[0]
        for j in range(q):
            value += theta[first_beta + j] * h[t - 1 - j]
        for i in range(p):
            shock = e[t - 1 - i]
            gamma = theta[1 + p + i] if has_gamma else 0.0
            value -= theta[1 + i] * NORMAL_SIZE
            value += (theta[1 + i] * abs(shock) + gamma * shock) * exp(-0.5 * h[t - 1 - i])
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
        has_gamma = theta.size > 1 + p + q
        first_beta = theta.size - q
        g_theta[0] += weight
        for j in range(q):
            g_h[t - 1 - j] += weight * theta[first_beta + j]
            g_theta[first_beta + j] += weight * h[t - 1 - j]
        for i in range(p):
            inverse = exp(-0.5 * h[t - 1 - i])
            z = e[t - 1 - i] * inverse
            gamma = theta[1 + p + i] if has_gamma else 0.0
            by_z = gamma + np.copysign(1.0, z) * theta[1 + i]
            g_theta[1 + i] += weight * (abs(z) - NORMAL_SIZE)
            if has_gamma:
                g_theta[1 + p + i] += weight * z
            g_e[t - 1 - i] += weight * (by_z * inverse)
            g_h[t - 1 - i] -= weight * (0.5 * by_z * z)

    @property
    def title(self) -> str:
        return f"{'EGARCH' if self.leverage else 'Symmetric EGARCH'}({self.p},{self.q})"

    @property
    def equation(self) -> str:
        return self._layout.equation_in("ln h[t-{0}]", "(|z[t-{0}]| - sqrt(2/pi))", "z[t-{0}]")

    def parameters(self) -> list[Parameter]:
        """Return the parameters. The prior excludes alpha < 0, which can make filtering chaotic."""
        beta_prior = Prior("Beta", alpha=3 if self.q == 1 else 1, beta=1)
        return [
            Parameter("omega", REAL, logarithmic.INTERCEPT),
            *lagged("alpha", self.p, REAL, Prior("HalfNormal", sigma=0.4)),
            *lagged("gamma", self._layout.gammas, REAL, Prior("Normal", mu=0, sigma=0.2)),
            *lagged("beta", self.q, POSITIVE, beta_prior),
        ]

    def starts(self) -> Sequence[Sequence[float]]:
        return [
            [0.0, *[alpha / self.p] * self.p, *[0.0] * self._layout.gammas, *betas]
            for alpha, beta in _STARTS
            for betas in beta * np.eye(max(self.q, 1), self.q)
        ]

    def first_guess(self) -> Floats:
        shocks = [0.2 / self.p] * self.p + [0.0] * self._layout.gammas
        return np.hstack([0.0, shocks, np.full(self.q, 0.9 / max(self.q, 1))])

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        beta_sum = sum_of_lags(p["beta"], self.q) if self.q else 0.0
        return {"omega": p["omega"] + (1 - beta_sum) * log_variance}

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the persistence of ln h, which is its largest autoregressive root."""
        return logarithmic.largest_root(self._layout.weights(theta).beta)

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        """Return the stationarity conditions.

        With one lag of shocks, the first impulse response of ln h is the largest.
        """
        _, alpha, gamma, beta = self._layout.weights(theta)
        max_response = (alpha + np.abs(gamma)).clip(0).sum(axis=1)
        exists = [law.has_exponential_moment(1, order * max_response, shape) for order in (1, 2)]
        is_conclusive = (self.p == 1) | (alpha[:, 0] + np.abs(gamma[:, 0]) > 0)
        exists = [np.where((x == 1) | is_conclusive, x, np.nan) for x in exists]
        return logarithmic.conditions(beta, *exists)

    def is_chaotic(self, theta: Floats, z: Floats) -> bool:
        """Return whether the mean of ln|d ln h_t / d ln h_{t-1}| is positive, with lags summed."""
        _, alpha, gamma, beta = self._layout.weights(theta)
        derivatives = beta.sum() - (alpha.sum() * np.abs(z) + gamma.sum() * z) / 2
        return bool(np.log(np.abs(derivatives) + 1e-300).mean() > 0)

    @property
    def geometry(self) -> Geometry:
        return Geometry(mean_reversion=self._mean_reversion if self.q else None)

    def _mean_reversion(self, p: Mapping[str, Any]) -> Any:
        """Return the speed of mean reversion of ln h.

        alpha adds to the speed, because a larger variance makes the standardised residuals smaller.
        """
        alpha = sum_of_lags(p["alpha"], self.p)
        return 1 - sum_of_lags(p["beta"], self.q) + NORMAL_SIZE / 2 * alpha

    def nested(self) -> list[Self]:
        return [replace(self, p=x.p, q=x.q, leverage=x.leverage) for x in self._layout.nested()]

    def extended(self, nested: Self, theta: Floats) -> Floats:
        return self._layout.extended(nested._layout, theta)

    def search_bounds(self) -> tuple[Floats, Floats]:
        free = np.full(1 + self.p + self._layout.gammas, np.inf)
        return np.append(-free, np.zeros(self.q)), np.append(free, np.full(self.q, 1 - 1e-9))

    @property
    def _layout(self) -> Tarch:
        """A recursion whose `theta` is laid out like this one's."""
        return Tarch(self.p, self.q, self.leverage)
