"""Ding, Granger and Engle's asymmetric power ARCH (APARCH), for the volatility s = sqrt(h).

s_t^delta = omega + sum alpha_i (|e_{t-i}| - gamma e_{t-i})^delta + sum beta_j s_{t-j}^delta
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, ClassVar, Self

import numpy as np

from bayesvol.backend.jit import Complexes, Floats
from bayesvol.components.component import BoundNotes
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.base import AtBound, Geometry
from bayesvol.components.volatility.garch import Garch
from bayesvol.components.volatility.tarch import OMEGA, Tarch
from bayesvol.components.volatility.theory.lyapunov import PowerRecursion
from bayesvol.components.volatility.threshold import Threshold, Weights
from bayesvol.exceptions import SpecificationError
from bayesvol.params.parameters import CORRELATION, POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_SHAPES = [(0.0, 1.5), (0.5, 1.0), (-0.5, 0.7), (0.0, 2.0)]  # (gamma, delta)
_MIN_POWER = 0.05
_MAX_POWER = 8.0
_MAX_GAMMA = 0.99999  # the optimiser's bound on |gamma|


@register
@dataclass(frozen=True)
class Aparch(PowerRecursion):
    """The APARCH recursion, whose `theta` holds omega, alpha, any gamma, beta and delta.

    All the lags share one gamma. A positive shock has the coefficient alpha (1 - gamma)^delta and a
    negative shock alpha (1 + gamma)^delta, so this is the threshold step on the power scale.
    """

    name: ClassVar[str] = "aparch"
    takes_orders: ClassVar[bool] = True
    scale: ClassVar[int] = scales.POWER
    has_kinks: ClassVar[bool] = True

    step = staticmethod(Threshold.step)
    add_slopes = staticmethod(Threshold.add_slopes)

    def __post_init__(self) -> None:
        if not self.p:
            raise SpecificationError("APARCH needs p of at least 1, or no shock moves it.")

    @staticmethod
    def prepared(theta: Complexes, p: int, q: int) -> Complexes:
        """Return the threshold step's coefficients, delta and the factor on presample news.

        As in arch, presample news that is not estimated from the sample has the coefficient alpha.
        """
        delta = theta[-1]
        gamma = theta[1 + p] if theta.size > 2 + p + q else 0j
        rise = (1 - gamma) ** delta
        fall = (1 + gamma) ** delta
        coefficients = np.empty(3 + 2 * p + q, np.complex128)
        coefficients[0] = theta[0]
        coefficients[-2] = delta
        coefficients[-1] = np.sqrt(2 / (rise + fall))
        for i in range(p):
            coefficients[1 + i] = theta[1 + i] * rise
            coefficients[1 + p + i] = theta[1 + i] * (fall - rise)
        for j in range(q):
            coefficients[1 + 2 * p + j] = theta[theta.size - 1 - q + j]
        return coefficients

    @property
    def title(self) -> str:
        return f"{'APARCH' if self.leverage else 'Symmetric APARCH'}({self.p},{self.q})"

    @property
    def equation(self) -> str:
        news = "(|e[t-{0}]| - gamma e[t-{0}])^delta" if self.leverage else "|e[t-{0}]|^delta"
        return self._symmetric.equation_in("h[t-{0}]^(delta/2)", news)

    def parameters(self) -> list[Parameter]:
        _, alpha, *beta = self._symmetric.parameters()
        gamma = Parameter("gamma", CORRELATION, Prior("Beta", alpha=1, beta=1, on="unit"))
        delta = Parameter("delta", POSITIVE, Prior("LogNormal", mu=0.3, sigma=0.3))
        return [OMEGA, alpha, *([gamma] if self.leverage else []), *beta, delta]

    def starts(self) -> Sequence[Sequence[float]]:
        """Return initial values that also vary gamma and delta, which may have several maxima."""
        pairs = zip(self._symmetric.starts(), cycle(_SHAPES), strict=False)
        return [self._with(np.array(start), *shape).tolist() for start, shape in pairs]

    def first_guess(self) -> Floats:
        return self._with(self._symmetric.first_guess(), 0.0, 1.5)

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        return {"omega": p["omega"] * math.e ** (p["delta"] * log_variance / 2)}

    def weights_and_power(self, theta: Floats) -> tuple[Weights, Floats]:
        rows = [self.compiled.setting(column, self.p, self.q)[0] for column in theta.T.copy()]
        return Tarch(self.p, self.q, True).weights(np.transpose(rows)), theta[-1]

    @property
    def geometry(self) -> Geometry:
        """The posterior's geometry. With leverage gamma is often 1: only negative shocks count."""
        at_bound = {"gamma_unit": AtBound(side=1, width=3.0, start=10.0)} if self.leverage else {}
        return Geometry(has_intercept_ridge=self.q == 1, at_bound=at_bound)

    def nested(self) -> list[Any]:
        """Return the APARCH models with fewer terms, and then GARCH and TARCH, which fix delta."""
        tarch = Tarch(self.p, self.q, self.leverage)
        shorter = [replace(self, p=x.p, q=x.q, leverage=x.leverage) for x in tarch.nested()]
        return [*shorter, Garch(self.p, self.q, self.leverage), tarch]

    def extended(self, nested: Self | Threshold, theta: Floats) -> Floats:
        if isinstance(nested, Threshold):
            return self._from_threshold(nested, theta)
        values = nested.by_name(theta)
        shorter = nested._symmetric.vector(values)
        longer = self._symmetric.extended(nested._symmetric, shorter)
        return self._with(longer, float(values.get("gamma", 0.0)), theta[-1])

    def _from_threshold(self, nested: Threshold, theta: Floats) -> Floats:
        """Return the values that give GJR-GARCH (delta = 2) or TARCH (delta = 1) at `theta`.

        The match is exact for one lag of shocks. More lags share the gamma of their total weights.
        """
        delta = 1.0 if nested.scale == scales.VOLATILITY else 2.0
        omega, alpha, gamma, beta = nested.weights(theta)
        rise = alpha ** (1 / delta)
        fall = (alpha + gamma).clip(0) ** (1 / delta)
        asymmetry = (fall - rise).sum() / max((fall + rise).sum(), 1e-300)
        return self._with(np.hstack([omega, ((fall + rise) / 2) ** delta, beta]), asymmetry, delta)

    def search_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._symmetric.search_bounds()
        lower = self._with(lower, -_MAX_GAMMA, _MIN_POWER)
        upper = self._with(upper, _MAX_GAMMA, _MAX_POWER)
        return lower, upper

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        lower = self.by_name(at_lower)
        upper = self.by_name(at_upper)
        shared = [self._symmetric.vector(flags) > 0 for flags in (lower, upper)]
        warnings, remarks = map(list, self._symmetric.on_bounds(*shared))
        if lower.get("gamma") or upper.get("gamma"):
            side = "falls" if upper["gamma"] else "rises"
            remarks.append(f"gamma is on its bound: only {side} raise the variance.")
        if lower["delta"] or upper["delta"]:
            warnings.append(
                "delta is on its bound, so the data do not identify the power. Try 'tarch'."
            )
        return BoundNotes(warnings, remarks)

    @property
    def _symmetric(self) -> Tarch:
        """The symmetric TARCH recursion, whose `theta` is this one's without gamma and delta."""
        return Tarch(self.p, self.q)

    def _with(self, symmetric: Floats, gamma: float, delta: float) -> Floats:
        if self.leverage:
            symmetric = np.insert(symmetric, 1 + self.p, gamma)
        return np.append(symmetric, delta)
