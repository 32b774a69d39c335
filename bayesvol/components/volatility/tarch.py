"""Zakoian's threshold ARCH (TARCH) recursion, for the volatility s = sqrt(h).

s_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) |e_{t-i}| + sum beta_j s_{t-j}
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.mixture import NORMAL_SIZE
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.base import AtBound, Geometry, VarianceRecursion
from bayesvol.components.volatility.theory.lyapunov import PowerRecursion
from bayesvol.components.volatility.threshold import Threshold, Weights
from bayesvol.kernels.decay import OMEGA_SHARE
from bayesvol.params.parameters import POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

OMEGA = Parameter(
    "omega", POSITIVE, Prior("LogNormal", mu=math.log(OMEGA_SHARE), sigma=1.5, on="standard")
)


class VolatilityRecursion(VarianceRecursion):
    """A recursion for the volatility sqrt(h), whose intercept omega has the unit of the returns."""

    scale: ClassVar[int] = scales.VOLATILITY

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        return {"omega": p["omega"] * math.e ** (log_variance / 2)}

    def backcast(self, weights: Floats, shocks: Floats) -> float:
        return float(weights @ np.abs(shocks)) ** 2


@register
@dataclass(frozen=True)
class Tarch(Threshold, PowerRecursion, VolatilityRecursion):
    """The TARCH recursion, which applies the threshold step to the volatility."""

    name: ClassVar[str] = "tarch"
    has_kinks: ClassVar[bool] = True

    @property
    def title(self) -> str:
        return f"{'TARCH' if self.leverage else 'Symmetric TARCH'}({self.p},{self.q})"

    @property
    def equation(self) -> str:
        return self.equation_in("sqrt(h[t-{0}])", "|e[t-{0}]|", "max(-e[t-{0}], 0)")

    def parameters(self) -> list[Parameter]:
        return [OMEGA, *super().parameters()[1:]]

    def starts(self) -> Sequence[Sequence[float]]:
        """Return GARCH's initial values, with omega raised to allow for E|z| being below 1."""
        starts = np.array(super().starts())
        starts[:, 0] += (1 - NORMAL_SIZE) * starts[:, 1 : 1 + self.p].sum(axis=1)
        return starts.tolist()

    @property
    def geometry(self) -> Geometry:
        """The posterior's geometry. With leverage alpha is often 0: only negative shocks count."""
        at_bound = {"alpha_1": AtBound(side=-1, width=0.3, start=5.0)} if self.leverage else {}
        return super().geometry._replace(at_bound=at_bound)

    def weights_and_power(self, theta: Floats) -> tuple[Weights, Floats]:
        return self.weights(theta), np.ones(theta.shape[1])
