"""The GARCH(p, q) recursion, with the terms of Glosten, Jagannathan and Runkle under leverage.

h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}

The integrated GARCH (IGARCH) recursion is the case alpha + beta = 1.

References
----------
Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
Econometrics 31, 307-327.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.component import BoundNotes, at_zero
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.symmetric import Symmetric
from bayesvol.components.volatility.base import NO_MEASURE, Conditions, VarianceRecursion
from bayesvol.components.volatility.theory.linear import LinearSystem
from bayesvol.components.volatility.theory.lyapunov import lyapunov_exponent
from bayesvol.components.volatility.threshold import Threshold, WeightLimits, Weights
from bayesvol.params.constraints import Known, Limits
from bayesvol.params.parameters import Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_BISECTIONS = 30
_MOMENT_DECIMALS = 7  # the accuracy of a variance that is computed by quadrature


@register
@dataclass(frozen=True)
class Garch(Threshold):
    """The GARCH or GJR-GARCH recursion, which applies the threshold step to the variance."""

    name: ClassVar[str] = "garch"
    is_linear: ClassVar[bool] = True

    @property
    def title(self) -> str:
        if not self.p:
            return "Constant variance"
        return f"{'GJR-GARCH' if self.leverage else 'GARCH'}({self.p},{self.q})"

    @property
    def equation(self) -> str:
        return self.equation_in("h[t-{0}]", "e[t-{0}]^2", "min(e[t-{0}], 0)^2")

    def weak_stationarity(self, law: ErrorLaw) -> Limits:
        """Return the constraint under which the variance is positive and has a finite mean."""
        variance = law.variance_at if isinstance(law, NormalMixture) else _unit_variance
        return WeightLimits(self.p, self.q, self.leverage, variance)

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        rise, fall, beta = self.weights(theta).sums()
        lower_moment, upper_moment = law.side_moments(2, shape)
        with np.errstate(invalid="ignore"):  # a zero coefficient on an infinite moment gives zero
            after_rises = np.where(rise > 0, rise * upper_moment, 0)
            after_falls = np.where(fall > 0, fall * lower_moment, 0)
        return after_rises + after_falls + beta

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        weights = self.weights(theta)
        measures = _system_of(weights).moments(law, shape, lags)
        measures["weak"] = 1 - self.persistence(theta, law, shape)
        measures["strict"] = lyapunov_exponent(self, theta, weights, 2.0, law, shape, rng)
        prob_negative = law.cdf(np.zeros(theta.shape[1]), shape)
        measures["alpha"] = weights.alpha.sum(axis=1) + prob_negative * weights.gamma.sum(axis=1)
        measures["beta"] = weights.beta.sum(axis=1)
        if self.p == 1 and self.q <= 1:
            rise, fall, beta = weights.sums()
            measures["median"] = 1 - beta - median_news(rise, fall, law, shape)
        return Conditions(measures)

    def simulated(self, z: Floats, theta: Floats, wanted: int) -> Floats:
        """Return simulated variances, after a burn-in if stationary, and otherwise from omega."""
        orders = (self.p, self.q)
        loops = self.compiled
        if self.p and not loops.growth_rate(z, np.append(0.0, theta[1:]), *orders) < -0.005:
            z = z[-wanted:]
        past = np.zeros(self.lags)
        return loops.continued(z, theta, past, past, NO_MEASURE, *orders)

    def for_error_variance(self, theta: Floats, variance: float) -> Floats:
        omega, alpha, gamma, beta = self.split(theta)
        return np.hstack([omega / variance, alpha / variance, gamma / variance, beta])


@register
@dataclass(frozen=True)
class Igarch(VarianceRecursion):
    """The integrated GARCH(1,1) recursion, in which beta is 1 - alpha."""

    name: ClassVar[str] = "igarch"
    is_linear: ClassVar[bool] = True
    is_symmetric: ClassVar[bool] = True
    is_integrated: ClassVar[bool] = True
    has_slopes: ClassVar[bool] = True

    title = "IGARCH(1,1)"
    equation = "h[t] = omega + alpha e[t-1]^2 + (1 - alpha) h[t-1]"

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        return theta[0] + theta[1] * e[t - 1] * e[t - 1] + (1.0 - theta[1]) * h[t - 1]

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
        g_theta[1] += weight * (e[t - 1] * e[t - 1] - h[t - 1])
        g_e[t - 1] += 2.0 * weight * theta[1] * e[t - 1]
        g_h[t - 1] += weight * (1.0 - theta[1])

    def parameters(self) -> list[Parameter]:
        alpha = Parameter("alpha", (0.0, 1.0), Prior("Beta", alpha=1.5, beta=6), closed=True)
        return [self.intercept(0.02), alpha]

    def starts(self) -> Sequence[Sequence[float]]:
        return [[0.01, 0.08], [0.001, 0.02], [0.1, 0.35], [1e-5, 0.001]]

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the persistence, which is exactly 1 for errors with unit variance."""
        return Garch().persistence(_with_beta(theta), law, shape).round(_MOMENT_DECIMALS)

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        of_garch = Garch().conditions(_with_beta(theta), law, shape, lags, rng).measures
        measures = {name: of_garch[name] for name in ("strict", "fourth_moment", "median")}
        measures |= dict.fromkeys(["half_life", "mean_h", "variance_h"], theta[0] + np.inf)
        measures["weak"] = 1 - self.persistence(theta, law, shape)
        remark = "IGARCH assumes that the mean is infinite, so it cannot test for that."
        return Conditions(measures, remark)

    def search_bounds(self) -> tuple[Floats, Floats]:
        return np.array([1e-12, 0.0]), np.array([np.inf, 1 - 1e-6])

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        warnings = []
        if at_lower[1]:
            warnings.append("alpha is zero, so shocks do not move the variance. Try 'garch'.")
        if at_upper[1]:
            warnings.append("alpha is on its bound of 1, so the variance has no memory.")
        return BoundNotes(warnings, at_zero(["omega"] if at_lower[0] else []))


def _with_beta(theta: Floats) -> Floats:
    return np.vstack([theta, 1 - theta[1]])


def _unit_variance(values: Known) -> float:
    return 1.0


def median_news(rise: Floats, fall: Floats, law: ErrorLaw, shape: Floats) -> Floats:
    """Return the median of a z^2, where a is `rise` for positive z and `fall` otherwise."""
    if isinstance(law, Symmetric) and np.array_equal(rise, fall):
        return rise * law.quantile(0.75, shape) ** 2
    # Half the mass of z lies between its quartiles, so the larger news at those bounds the median.
    lower = np.zeros(rise.size)
    squared_quartiles = [law.quantile(level, shape) ** 2 for level in (0.25, 0.75)]
    upper = np.maximum(rise, fall) * np.maximum(*squared_quartiles)
    rise = rise.clip(1e-12)
    fall = fall.clip(1e-12)
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        below = law.cdf(-np.sqrt(middle / fall), shape)
        probability = law.cdf(np.sqrt(middle / rise), shape) - below
        lower, upper = np.where(probability < 0.5, [middle, upper], [lower, middle])
    return (lower + upper) / 2


def _system_of(weights: Weights) -> LinearSystem:
    """Return the recursion as a linear system.

    The state holds h_t to h_{t-q+1}, the lagged e^2, and the lagged e^2 of negative shocks.
    """
    omega, alpha, gamma, beta = weights
    draws, p = alpha.shape
    q = max(beta.shape[1], 1)
    first_square = q
    first_negative = q + p - 1
    size = first_negative + p - 1 if gamma.any() else first_negative
    fixed, up, down = np.zeros((3, draws, size, size))
    fixed[:, 0, : beta.shape[1]] = beta
    fixed[:, 0, first_square:first_negative] = alpha[:, 1:]
    fixed[:, 0, first_negative:] = gamma[:, 1 : 1 + size - first_negative]
    for row in set(range(1, size)) - {first_square, first_negative}:
        fixed[:, row, row - 1] = 1
    up[:, 0, 0] = alpha[:, 0]
    down[:, 0, 0] = alpha[:, 0] + gamma[:, 0]
    if p > 1:
        up[:, first_square, 0] = down[:, first_square, 0] = 1
    if size > first_negative:
        down[:, first_negative, 0] = 1
    return LinearSystem(omega[:, None, None] * np.eye(size)[:, :1], fixed, up, down)
