"""Baillie, Bollerslev and Mikkelsen's fractionally integrated GARCH (FIGARCH), with long memory.

h_t = omega / (1 - beta) + [1 - (1 - phi B)(1 - B)^d / (1 - beta B)] e_t^2

B is the lag operator. As in arch, the ARCH(infinity) sum is truncated at 1,000 lags, and
phi <= (1 - d) / 2 and beta <= d + phi keep its weights positive.

Over a whole sample, the sum is not computed lag by lag. Multiplied by 1 - beta B, it has the
weights of -(1 - phi B)(1 - B)^d, which `kernels.long_memory` applies, and a term at lag 1,001.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, kernel
from bayesvol.components.component import BoundNotes
from bayesvol.components.coordinates import Coordinates, Variables, log_softplus, stretched
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.volatility.base import Conditions, Geometry
from bayesvol.components.volatility.limited import LimitedRecursion
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.elementary import add_multiple, dot, total, weighted_squares
from bayesvol.kernels.long_memory import LAGS, NEAR, TERMS, add_far_lags, amplitudes
from bayesvol.params.parameters import Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

# The positions in the prepared coefficients that follow the intercept and the weights.
_BETA = LAGS + 1
_CUTOFF = _BETA + 1
_NEAR = _CUTOFF + 1
_FAR = _NEAR + NEAR
_STARTS = [(0.4, 0.2, 0.5), (0.8, 0.05, 0.8), (0.15, 0.1, 0.1)]  # (d, phi, beta)


@kernel
def _add_lags(target: Floats, w: Floats, x: Floats, other: Floats) -> Floats:
    """Add (1 - beta B) times the weighted sum of past `x` to `target`.

    Return the gradient in `w`, from position `_FAR`, of the sum of `target` * `other`.
    """
    for lag in range(1, NEAR + 1):
        add_multiple(target[lag:], w[_NEAR + lag - 1], x)
    add_multiple(target[LAGS + 1 :], w[_CUTOFF], x)
    return add_far_lags(target, w[_FAR:], x, other)


@register
@dataclass(frozen=True)
class Figarch(LimitedRecursion):
    """The FIGARCH recursion, whose `theta` holds omega, phi if p is 1, d, and beta if q is 1."""

    name: ClassVar[str] = "figarch"
    _rule: ClassVar[str] = "phi may not exceed (1 - d) / 2, nor beta exceed d + phi"
    takes_orders: ClassVar[bool] = True
    is_linear: ClassVar[bool] = True
    is_symmetric: ClassVar[bool] = True
    is_integrated: ClassVar[bool] = True
    truncation: ClassVar[int] = LAGS

    def __post_init__(self) -> None:
        if self.p > 1 or self.q > 1 or self.leverage:
            raise SpecificationError("FIGARCH takes p and q of 0 or 1, and no leverage.")

    @staticmethod
    def prepared(theta: Complexes, p: int, q: int) -> Complexes:
        """Return the intercept, the ARCH(infinity) weights from the longest lag, and the filter."""
        phi = theta[1] if p else 0j
        d = theta[1 + p]
        beta = theta[2 + p] if q else 0j
        coefficients = np.empty(_FAR + TERMS + 2, np.complex128)
        coefficients[0] = theta[0] / (1 - beta)
        coefficients[-2] = 2.0
        coefficients[-1] = 1.0
        weight = coefficients[_NEAR] = phi - beta + d
        fraction = d
        for lag in range(1, LAGS + 1):
            coefficients[LAGS + 1 - lag] = weight
            following = (lag - d) * (1.0 / (lag + 1)) * fraction
            innovation = following - phi * fraction
            if lag < NEAR:
                coefficients[_NEAR + lag] = innovation
            weight = beta * weight + innovation
            fraction = following
        coefficients[_BETA] = beta
        coefficients[_CUTOFF] = -beta * coefficients[1]
        amplitudes(d, phi, coefficients[_FAR:])
        return coefficients

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        weights = theta[1:_BETA]
        shocks = e[t - LAGS : t]
        return theta[0] + weighted_squares(weights, shocks)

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
        weights = theta[1:_BETA]
        g_weights = g_theta[1:]
        shocks = e[t - LAGS : t]
        g_shocks = g_e[t - LAGS : t]
        g_theta[0] += weight
        for i in range(LAGS):
            g_weights[i] += weight * shocks[i] * shocks[i]
            g_shocks[i] += 2.0 * weight * weights[i] * shocks[i]

    @staticmethod
    def forwards(w: Floats, p: int, q: int, n: Floats, s: Floats, first: int) -> None:
        """Fill in the states, by filtering the squared news less its presample value."""
        presample = n[0] * n[0]
        x = n[LAGS:] * n[LAGS:] - presample
        terms = np.zeros(x.size)
        _add_lags(terms, w, x, x)
        level = w[0] + presample * total(w[1:_BETA])
        states = s[LAGS:]
        filtered = 0.0
        for t in range(first - LAGS, x.size):  # the first term is zero, so it may be skipped
            filtered = w[_BETA] * filtered + terms[t]
            states[t] = level + filtered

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
        """Accumulate the adjoint of `forwards`.

        The presample news is a single value, so its first position receives the whole gradient.
        """
        presample = n[0] * n[0]
        weights = total(w[1:_BETA])
        level = w[0] + presample * weights
        size = n.size - LAGS
        x = np.empty(size)  # like g_terms and g_x, in reverse order of time
        g_terms = np.empty(size)
        g_level = g_filtered = g_beta = 0.0
        for i in range(size):
            t = n.size - 1 - i
            x[i] = n[t] * n[t] - presample
            g_beta += g_filtered * (s[t] - level) if t > LAGS else 0.0
            g_state = g_s[t] if t >= first else 0.0
            g_terms[i] = g_filtered = w[_BETA] * g_filtered + g_state
            g_level += g_state
        g_x = np.zeros(size)
        add_multiple(g_w[_FAR:], 1.0, _add_lags(g_x, w, g_terms, x))
        for lag in range(1, NEAR + 1):
            g_w[_NEAR + lag - 1] += dot(x[lag:], g_terms)
        g_w[_CUTOFF] += dot(x[LAGS + 1 :], g_terms)
        g_w[_BETA] += g_beta
        g_w[0] += g_level
        for i in range(1, _BETA):
            g_w[i] += g_level * presample
        for i in range(size):
            g_n[n.size - 1 - i] += 2.0 * n[n.size - 1 - i] * g_x[i]
        g_n[0] += 2.0 * n[0] * (g_level * weights - total(g_x))

    @property
    def title(self) -> str:
        return f"FIGARCH({self.p},d,{self.q})"

    @property
    def equation(self) -> str:
        numerator = "(1 - phi B)" if self.p else ""
        denominator = " / (1 - beta B)" if self.q else ""
        intercept = "omega / (1 - beta)" if self.q else "omega"
        weights = f"(1 - {numerator}(1 - B)^d{denominator})"
        return f"h[t] = {intercept} + {weights} e[t]^2, to {LAGS} lags"

    def parameters(self) -> list[Parameter]:
        flat = Prior("Uniform", lower=0, upper=1)
        candidates = [
            self.intercept(),
            Parameter("phi", (0.0, 1.0), flat, closed=True),
            Parameter("d", (0.0, 1.0), Prior("Beta", alpha=2, beta=2), closed=True),
            Parameter("beta", (0.0, 1.0), flat, closed=True),
        ]
        return [parameter for parameter, kept in zip(candidates, self._kept, strict=True) if kept]

    def starts(self) -> Sequence[Sequence[float]]:
        initial_values = []
        for d, phi, beta in _STARTS:
            beta = min(beta, 0.95 * (d + phi * self.p)) if self.q else 0.0
            omega = max(0.8 * LAGS**-d, 0.02) * (1 - beta)
            initial_values.append(np.array([omega, phi, d, beta])[self._kept].tolist())
        return initial_values

    @property
    def limited(self) -> list[str]:
        return [name for name, kept in (("d", 1), ("phi", self.p), ("beta", self.q)) if kept]

    def limits(self, name: str, earlier: Mapping[str, Any]) -> tuple[Any, Any]:
        if name == "d":
            return 0.0, 1.0
        if name == "phi":
            return 0.0, (1 - earlier["d"]) / 2
        return 0.0, earlier["d"] + earlier.get("phi", 0.0)

    @property
    def geometry(self) -> Geometry:
        starts = {"omega": 3.0} | {f"{name}_1": 0.0 for name in self.limited}
        return Geometry(coordinates=Coordinates(starts, _from_sampler))

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        """Return the conditions of the untruncated model, whose weights sum to 1 unless d is 0."""
        _, phi, d, beta = self._all(theta)
        summed = np.where(d > 0, 1.0, (phi - beta) / (1 - beta))
        weak = 1 - summed * law.moment(2, shape).round(12)
        remark = (
            "In FIGARCH a shock decays hyperbolically, and so has no half-life. Theory gives no "
            "general condition for its strict stationarity."
        )
        return Conditions({"weak": weak, "fourth_moment": np.where(d > 0, -np.inf, np.nan)}, remark)

    # The optimiser works on phi and beta as fractions of their upper limits.

    def search_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array([[1e-12, 0, 0, 0], [np.inf, 1, 1 - 1e-8, 1]])
        return lower[self._kept], upper[self._kept]

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        no_omega, phi, d, beta = self._all(at_lower | at_upper)
        warnings = []
        remarks = []
        if d:
            warnings.append("d is on its bound, so the data show no long memory. Try 'garch'.")
        if phi or beta:
            names = " and ".join(name for name, on in (("phi", phi), ("beta", beta)) if on)
            remarks.append(f"On a bound that keeps the variance positive: {names}.")
        if no_omega:
            remarks.append("omega is on its bound of zero, so long-horizon forecasts drift.")
        return BoundNotes(warnings, remarks)

    @property
    def _kept(self) -> np.ndarray:
        """A mask of which of omega, phi, d and beta the model includes."""
        return np.array([True, self.p, True, self.q], bool)

    def _all(self, theta: np.ndarray) -> np.ndarray:
        """Return omega, phi, d and beta along the first axis, with zeros for absent ones."""
        padded = np.zeros((4, *theta.shape[1:]), theta.dtype)
        padded[self._kept] = theta
        return padded


def _from_sampler(pt: Any, u: Variables, observations: Any) -> tuple[Variables, Any]:
    """Map the sampler's coordinates to the parameters, as `Coordinates` specifies.

    The intercept omega / (1 - beta) is often near zero, and phi and beta near their limits.
    """
    log_intercept, log_jacobian = log_softplus(pt, u["omega"])
    values = {"omega": log_intercept + pt.log(0.6 / pt.sqrt(observations)), "d_1": u["d_1"]}
    for name in ("phi_1", "beta_1"):
        if name in u:
            values[name], log_derivative = stretched(pt, u[name], 0.05)
            log_jacobian += log_derivative
    if "beta_1" in u:
        d = pt.sigmoid(u["d_1"])
        phi = (1 - d) / 2 * pt.sigmoid(values["phi_1"]) if "phi_1" in u else 0.0
        values["omega"] += pt.log1p(-(d + phi) * pt.sigmoid(values["beta_1"]))
    return values, log_jacobian
