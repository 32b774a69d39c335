"""Conrad and Engle's multiplicative factor multi-frequency GARCH (MF2-GARCH), with h = g tau.

g_t = 1 - alpha - gamma / 2 - beta + (alpha + gamma [e_{t-1} < 0]) e_{t-1}^2 / tau_{t-1}
      + beta g_{t-1}
tau_t = lambda0 + lambda1 (the mean of e^2 / g over the last 63 periods) + lambda2 tau_{t-1}

The short-run component g is a GJR-GARCH with mean 1. The long-run component tau rises when g has
recently underpredicted the squared shocks.

References
----------
Conrad, C. and Engle, R. F. (2025). Modelling volatility cycles: the MF2-GARCH model. Journal of
Applied Econometrics, doi:10.1002/jae.3118.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesvol.backend.jit import Floats, in_order, inlined, kernel
from bayesvol.components.component import BoundNotes, at_zero
from bayesvol.components.coordinates import Coordinates, Variables, stretched
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.quadrature import expected_log
from bayesvol.components.volatility.base import Conditions, Geometry
from bayesvol.components.volatility.limited import LimitedRecursion
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.decay import half_life
from bayesvol.params.parameters import POSITIVE, REAL, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

WINDOW = 63
_BISECTIONS = 50


@inlined
def _deflated(e: float, h: float, tau: float) -> float:
    """Return e^2 / g. A presample of zeros has g = 1."""
    return e * e * (tau / h if h > 0 else 1.0)


@inlined
def _short_run(alpha: float, gamma: float, beta: float, e: float, h: float, tau: float) -> float:
    """Return the next g, given the last shock, variance and long-run component."""
    fall = min(e, 0.0)
    ratio = (alpha * e * e + gamma * fall * fall + beta * h) / tau
    return 1.0 - alpha - 0.5 * gamma - beta + ratio if tau > 0 else 1.0


@kernel
def _window(n: Floats, s: Floats, end: int) -> float:
    """Return the sum of e^2 / g over the window before position `end`."""
    e = n[end - WINDOW : end]
    h = s[end - WINDOW : end]
    tau = s[n.size + end - WINDOW : n.size + end]
    window = 0.0
    for i in range(e.size):
        window += _deflated(e[i], h[i], tau[i])
    return window


@in_order
def _backwards(
    w: Floats,
    n: Floats,
    s: Floats,
    first: int,
    weights: Floats,
    g_w: Floats,
    g_n: Floats,
    g_s: Floats,
) -> None:
    """Accumulate the adjoint of the steps from `first`, whose gradients in h are `weights`."""
    size = n.size
    end = first + weights.size
    g_windows = np.zeros(weights.size + 2 * WINDOW)  # from position first - WINDOW
    g_deflated = 0.0  # the sum of g_windows over the steps that read position t
    window = _window(n, s, end)
    for t in range(end - 1, max(first - WINDOW, 0) - 1, -1):
        tau = s[size + t]
        if s[t] > 0 and t < end - 1:
            ratio = n[t] / s[t]  # the divisions are kept out of the chain of gradients
            g_n[t] += g_deflated * (2.0 * ratio * tau)
            g_s[size + t] += g_deflated * (ratio * n[t])
            g_s[t] -= g_deflated * (ratio * ratio * tau)
        at = t - first + WINDOW
        if t >= first:
            old = t - WINDOW
            window += _deflated(n[old], s[old], s[size + old]) - _deflated(n[t], s[t], tau)
            e = n[t - 1]
            h = s[t - 1]
            last = s[size + t - 1]
            weight = weights[t - first]
            g_tau = weight * _short_run(w[0], w[1], w[2], e, h, last) + g_s[size + t]
            g_s[size + t] = 0.0  # an early step is differentiated once for each presample sign
            g_w[3] += g_tau
            g_w[4] += g_tau * (window / WINDOW)
            g_w[5] += g_tau * last
            g_s[size + t - 1] += g_tau * w[5]
            g_windows[at] = g_tau * (w[4] / WINDOW)
            if last > 0:
                fall = min(e, 0.0)
                scaled = weight * (tau / last)
                g_w[0] += scaled * (e * e - last)
                g_w[1] += scaled * (fall * fall - 0.5 * last)
                g_w[2] += scaled * (h - last)
                g_n[t - 1] += 2.0 * scaled * (w[0] * e + w[1] * fall)
                g_s[t - 1] += scaled * w[2]
                g_s[size + t - 1] -= scaled * (
                    (w[0] * e * e + w[1] * fall * fall + w[2] * h) / last
                )
        g_deflated += g_windows[at] - g_windows[at + WINDOW]


@register
@dataclass(frozen=True)
class Mf2(LimitedRecursion):
    """The MF2-GARCH recursion, whose second path is the long-run component tau.

    `theta` holds alpha, gamma, beta, lambda0, lambda1 and lambda2.
    """

    name: ClassVar[str] = "mf2"
    _rule: ClassVar[str] = (
        "alpha + gamma may not be negative, and neither alpha + gamma / 2 + beta nor "
        "lambda1 + lambda2 may exceed 1"
    )
    has_second_path: ClassVar[bool] = True
    truncation: ClassVar[int] = WINDOW
    amplifies_tails: ClassVar[bool] = True
    usual_start: ClassVar[str] = "first"

    title = "MF2-GARCH"
    equation = (
        "h[t] = g[t] tau[t]\n"
        "g[t] = 1 - alpha - gamma / 2 - beta + (alpha e[t-1]^2 + gamma min(e[t-1], 0)^2) / "
        "tau[t-1] + beta g[t-1]\n"
        "tau[t] = lambda0 + lambda1 V[t-1] + lambda2 tau[t-1]\n"
        f"V[t] = the mean of e^2 / g over the last {WINDOW} periods"
    )

    def __post_init__(self) -> None:
        if (self.p, self.q) != (1, 1):
            raise SpecificationError("The MF2 recursion has fixed lags, so it takes no p or q.")

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        last = h[e.size + t - 1]
        h[e.size + t] = tau = theta[3] + theta[4] * (_window(e, h, t) / WINDOW) + theta[5] * last
        return _short_run(theta[0], theta[1], theta[2], e[t - 1], h[t - 1], last) * tau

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
        _backwards(theta, e, h, t, np.full(1, weight), g_theta, g_e, g_h)

    @staticmethod
    def forwards(w: Floats, p: int, q: int, n: Floats, s: Floats, first: int) -> None:
        """Fill in the states, with a running sum for the window."""
        size = n.size
        window = _window(n, s, first)
        for t in range(first, size):
            last = s[size + t - 1]
            s[size + t] = tau = w[3] + w[4] * (window / WINDOW) + w[5] * last
            s[t] = _short_run(w[0], w[1], w[2], n[t - 1], s[t - 1], last) * tau
            old = t - WINDOW
            window += _deflated(n[t], s[t], tau) - _deflated(n[old], s[old], s[size + old])

    @staticmethod
    def backwards(
        w: Floats,
        p: int,
        q: int,
        n: Floats,
        s: Floats,
        first: int,
        g_w: Floats,
        g_n: Floats,
        g_s: Floats,
    ) -> None:
        """Accumulate the adjoint of `forwards`."""
        _backwards(w, n, s, first, g_s[first : n.size], g_w, g_n, g_s)

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("alpha", POSITIVE, Prior("HalfNormal", sigma=0.2), closed=True),
            Parameter("gamma", REAL, Prior("Normal", mu=0, sigma=0.3)),
            Parameter("beta", (0.0, 1.0), Prior("Beta", alpha=4, beta=2), closed=True),
            replace(self.intercept(0.03), name="lambda0"),
            Parameter("lambda1", POSITIVE, Prior("HalfNormal", sigma=0.3), closed=True),
            Parameter("lambda2", (0.0, 1.0), Prior("Beta", alpha=4, beta=1.5), closed=True),
        ]

    def starts(self) -> Sequence[Sequence[float]]:
        return [
            [0.04, 0.08, 0.82, 0.02, 0.1, 0.88],
            [0.1, 0.05, 0.5, 0.08, 0.7, 0.22],
            [0.03, 0.04, 0.92, 0.002, 0.01, 0.988],
        ]

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        return {"lambda0": p["lambda0"] * math.e**log_variance}

    def short_run(self, h: Floats, long_run: Floats) -> Floats:
        """Return g, which is the ratio of the variance to its long-run component."""
        return h / long_run

    @property
    def limited(self) -> list[str]:
        return ["beta", "alpha", "gamma", "lambda2", "lambda1"]

    def limits(self, name: str, earlier: Mapping[str, Any]) -> tuple[Any, Any]:
        if name == "alpha":
            return 0.0, 2 * (1 - earlier["beta"])
        if name == "gamma":
            return -earlier["alpha"], 2 * (1 - earlier["beta"] - earlier["alpha"])
        return 0.0, 1 - earlier["lambda2"] if name == "lambda1" else 1.0

    @property
    def geometry(self) -> Geometry:
        starts = {
            "lambda0": 0.0,
            "lambda2_1": 2.0,
            "lambda1_1": 1.0,
            "alpha_1": -1.0,
            "gamma_1": 0.0,
        }
        return Geometry(coordinates=Coordinates(starts, _from_sampler))

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the persistence of the more persistent component, which is usually tau."""
        return np.maximum(*_decays(theta, law, shape))

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        """Return the stationarity conditions.

        The same errors drive both components, so E(g tau) needs their fourth moment. It follows a
        linear recursion whose coefficients sum to `of_product`.
        """
        alpha, gamma, beta, _, lambda1, lambda2 = theta
        short, long = _decays(theta, law, shape)
        lower, upper = law.side_moments(4, shape)
        with_square = alpha * upper + (alpha + gamma) * lower + beta * law.moment(2, shape)
        powers = _mean_power(short)
        of_product = np.nan_to_num(lambda2 * short + lambda1 * with_square * powers, nan=np.inf)
        of_product[~np.isfinite(lower + upper)] = np.inf
        decay = np.maximum(short, long)
        bound = np.maximum(expected_log(alpha, alpha + gamma, beta, law, shape), np.log(long))
        measures = {
            "weak": 1 - np.maximum(decay, of_product),
            "strict": np.where(bound < 0, bound, np.nan),
            "half_life": half_life(decay),
        }
        remark = (
            "MF2-GARCH restricts each component to be stationary, and its strict measure is an "
            "upper bound. Their product has a finite mean only if the errors' tails are light "
            "enough."
        )
        return Conditions(measures, remark)

    # The optimiser works on lambda0, and on each other parameter as a fraction of its range.

    def search_bounds(self) -> tuple[Floats, Floats]:
        most = 1 - 1e-6
        return np.array([0, 0, 0, 1e-12, 0, 0]), np.array([most, most, most, np.inf, most, most])

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        no_alpha, no_falls, _, no_lambda0, no_lambda1, _ = at_lower
        warnings = []
        labels = np.array(["alpha", "alpha + gamma", "beta", "", "", "lambda2"])
        remarks = at_zero(list(filter(None, labels[at_lower].tolist())))
        if no_lambda1 or (no_alpha and no_falls):
            warnings.append("The data show only one component, so the other is not identified.")
        if no_lambda0 or at_upper.any():
            remarks.append("A component is not mean-reverting, so long-horizon forecasts drift.")
        return BoundNotes(warnings, remarks)


def _from_sampler(pt: Any, u: Variables, observations: Any) -> tuple[Variables, Any]:
    """Map the sampler's coordinates to the parameters, as `Coordinates` specifies.

    The data determine the mean of tau, which is lambda0 / (1 - lambda1 - lambda2), unless tau is
    nearly integrated.
    """
    values = {"lambda2_1": u["lambda2_1"]}
    log_jacobian = 0.0
    for name in ("lambda1_1", "alpha_1", "gamma_1"):
        values[name], log_derivative = stretched(pt, u[name], 0.05)
        log_jacobian += log_derivative
    reversion = pt.sigmoid(-u["lambda2_1"]) * (pt.sigmoid(-values["lambda1_1"]) + 0.03)
    return values | {"lambda0": u["lambda0"] + pt.log(reversion)}, log_jacobian


def _decays(theta: Floats, law: ErrorLaw, shape: Floats) -> tuple[Floats, Floats]:
    """Return the rates at which the expectations of g and of tau revert to their means.

    The latter is the root r of r = lambda2 + lambda1 E z^2 mean(r^-j), for j from 0 to 62.
    """
    alpha, gamma, beta, _, lambda1, lambda2 = theta
    lower, upper = law.side_moments(2, shape)
    with np.errstate(all="ignore"):
        short = np.nan_to_num(alpha * upper + (alpha + gamma) * lower + beta, nan=np.inf)
        weight = np.nan_to_num(lambda1 * (lower + upper), nan=np.inf)
        below = np.zeros(beta.size)
        above = np.maximum(lambda2 + weight, 1.0)
        for _ in range(_BISECTIONS):
            r = (below + above) / 2
            is_low = r < lambda2 + weight * _mean_power(1 / r)
            below, above = np.where(is_low, [r, above], [below, r])
    return short, above


def _mean_power(x: Floats) -> Floats:
    """Return the mean of x^j, for j from 0 to 62."""
    return np.where(x == 1, 1.0, (1 - x**WINDOW) / (WINDOW * (1 - x + (x == 1))))
