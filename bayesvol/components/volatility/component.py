"""Engle and Lee's component GARCH, in which h reverts quickly to a slow long-run component q.

q_t = omega + rho q_{t-1} + phi (e_{t-1}^2 - h_{t-1})
h_t = q_t + alpha (e_{t-1}^2 - q_{t-1}) + beta (h_{t-1} - q_{t-1})

Their conditions keep h positive and identify the two components: alpha + beta <= rho, phi <= beta.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.components.component import BoundNotes
from bayesvol.components.coordinates import (
    Coordinates,
    Variables,
    log_softplus,
    logistic,
    stretched,
)
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.volatility.base import Conditions, Geometry
from bayesvol.components.volatility.limited import LimitedRecursion
from bayesvol.components.volatility.theory.linear import LinearSystem
from bayesvol.params.parameters import POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_MAX_STEPS = 20_000  # the maximum length of the simulation for one draw


@register
@dataclass(frozen=True)
class Component(LimitedRecursion):
    """The component GARCH recursion, whose `theta` holds omega, rho, phi, alpha and beta.

    The long-run component q is the second path.
    """

    name: ClassVar[str] = "component"
    _rule: ClassVar[str] = "alpha + beta may not exceed rho, nor phi exceed beta"
    is_linear: ClassVar[bool] = True
    is_symmetric: ClassVar[bool] = True
    has_second_path: ClassVar[bool] = True

    title = "Component GARCH"
    equation = (
        "h[t] = q[t] + alpha (e[t-1]^2 - q[t-1]) + beta (h[t-1] - q[t-1])\n"
        "q[t] = omega + rho q[t-1] + phi (e[t-1]^2 - h[t-1])"
    )

    @staticmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        omega = theta[0]
        rho = theta[1]
        phi = theta[2]
        alpha = theta[3]
        beta = theta[4]
        square = e[t - 1] ** 2
        last = h[t - 1]
        last_level = h[e.size + t - 1]
        level = h[e.size + t] = omega + rho * last_level + phi * (square - last)
        return level + alpha * (square - last_level) + beta * (last - last_level)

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
        rho = theta[1]
        phi = theta[2]
        alpha = theta[3]
        beta = theta[4]
        square = e[t - 1] ** 2
        last = h[t - 1]
        last_level = h[e.size + t - 1]
        g_level = weight + g_h[e.size + t]
        g_h[t - 1] += weight * beta - g_level * phi
        g_h[e.size + t - 1] += g_level * rho - weight * (alpha + beta)
        g_e[t - 1] += 2.0 * e[t - 1] * (g_level * phi + weight * alpha)
        g_theta[0] += g_level
        g_theta[1] += g_level * last_level
        g_theta[2] += g_level * (square - last)
        g_theta[3] += weight * (square - last_level)
        g_theta[4] += weight * (last - last_level)

    @staticmethod
    def forwards(w: Floats, p: int, q: int, n: Floats, s: Floats, first: int) -> None:
        """Fill in both paths, by the step rearranged so that each waits for two products only."""
        omega, rho, phi, alpha, beta = w
        levels = s[n.size :]
        h = s[first - 1]
        level = levels[first - 1]
        for t in range(np.uint64(first), np.uint64(n.size)):
            square = n[t - np.uint64(1)] ** 2
            h, level = (
                omega + (alpha + phi) * square + (rho - alpha - beta) * level + (beta - phi) * h,
                omega + phi * square + rho * level - phi * h,
            )
            s[t] = h
            levels[t] = level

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
        _, rho, phi, alpha, beta = w
        levels = s[n.size :]
        g_omega = g_rho = g_phi = g_alpha = g_beta = 0.0
        g_h = g_s[n.size - 1]
        g_level = 0.0
        for back in range(n.size - first):
            t = np.uint64(n.size - 2 - back)
            square = n[t] * n[t]
            both = g_h + g_level
            g_omega += both
            g_rho += both * levels[t]
            g_phi += both * (square - s[t])
            g_alpha += g_h * (square - levels[t])
            g_beta += g_h * (s[t] - levels[t])
            g_n[t] += 2.0 * n[t] * (both * phi + g_h * alpha)
            g_h, g_level = (
                g_s[t] + (beta - phi) * g_h - phi * g_level,
                (rho - alpha - beta) * g_h + rho * g_level,
            )
        g_s[first - 1] = g_h
        g_s[n.size + first - 1] += g_level
        for i, gradient in enumerate((g_omega, g_rho, g_phi, g_alpha, g_beta)):
            g_w[i] += gradient

    def parameters(self) -> list[Parameter]:
        return [
            self.intercept(0.02),
            Parameter("rho", (0.0, 1.0), Prior("Beta", alpha=30, beta=1)),
            Parameter("phi", POSITIVE, Prior("HalfNormal", sigma=0.1), closed=True),
            Parameter("alpha", POSITIVE, Prior("HalfNormal", sigma=0.2), closed=True),
            Parameter("beta", (0.0, 1.0), Prior("Beta", alpha=2, beta=2), closed=True),
        ]

    def starts(self) -> Sequence[Sequence[float]]:
        return [
            [0.02, 0.98, 0.04, 0.06, 0.75],
            [0.003, 0.997, 0.015, 0.06, 0.9],
            [0.03, 0.97, 0.05, 0.1, 0.2],
        ]

    def short_run(self, h: Floats, long_run: Floats) -> Floats:
        """Return the transitory component, which is the variance less its long-run component."""
        return h - long_run

    @property
    def limited(self) -> list[str]:
        return ["rho", "beta", "alpha", "phi"]

    def limits(self, name: str, earlier: Mapping[str, Any]) -> tuple[Any, Any]:
        if name == "rho":
            return 0.0, 1.0
        if name == "beta":
            return 0.0, earlier["rho"]
        return 0.0, earlier["rho"] - earlier["beta"] if name == "alpha" else earlier["beta"]

    @property
    def geometry(self) -> Geometry:
        starts = {"omega": 1.0, "rho_1": 1.5, "beta_1": 1.0, "alpha_1": -2.0, "phi_1": 0.0}
        return Geometry(coordinates=Coordinates(starts, _from_sampler))

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the persistence of the long-run component: rho, for errors with unit variance."""
        return _system_of(theta).decay(law, shape)

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        system = _system_of(theta)
        decay = system.decay(law, shape)
        # By Jensen's inequality the exponent is at most ln(decay), which caps the simulation error.
        strict = np.minimum(_growth_rate(system, law, shape, rng), np.log(decay))
        return Conditions(system.moments(law, shape, lags) | {"weak": 1 - decay, "strict": strict})

    # The optimiser works on omega, rho, phi / beta, alpha / (rho - beta) and beta / rho.

    def search_bounds(self) -> tuple[Floats, Floats]:
        return np.array([1e-12, 1e-4, 0, 0, 0]), np.array([np.inf, 1 - 1e-9, 1, 1, 1])

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        no_omega, _, no_phi, no_alpha, no_beta = at_lower
        _, rho_is_one, phi_is_beta, same_decay, beta_is_rho = at_upper
        warnings = []
        remarks = []
        if no_phi or no_alpha or no_beta or same_decay or beta_is_rho:
            warnings.append("The data show only one component, so the other is not identified.")
        elif phi_is_beta:
            remarks.append("phi is on its bound of beta, which keeps the variance positive.")
        if no_omega or rho_is_one:
            remarks.append(
                "The long-run component is not mean-reverting, so long-horizon forecasts drift."
            )
        return BoundNotes(warnings, remarks)


def _from_sampler(pt: Any, u: Variables, observations: Any) -> tuple[Variables, Any]:
    """Map the sampler's coordinates to the parameters, as `Coordinates` specifies.

    The data determine the impact of a shock, alpha + phi, far better than its division between the
    components. They also determine 1 - rho only relative to phi. The sampler moves those
    quantities, in terms of which the constraints are impact < alpha + beta < rho < 1.
    """
    impact, log_jacobian = logistic(pt, u["alpha_1"])
    logit, by_stretch = stretched(pt, u["phi_1"], 0.1)
    share, by_logit = logistic(pt, logit)
    phi = impact * share
    alpha = impact * pt.sigmoid(-logit)
    log_jacobian += by_stretch + by_logit + pt.log(impact)

    log_root, by_root = log_softplus(pt, u["rho_1"])
    share, by_logit = logistic(pt, 2 * log_root + pt.log(0.02 * (phi + 0.02)))
    reversion = (1 - impact) * share  # 1 - rho
    room = 1 - impact - reversion
    log_jacobian += by_root + by_logit + pt.log(2 * (1 - impact))

    share, by_logit = logistic(pt, u["beta_1"])
    excess = room * share  # beta - phi
    gap = room * pt.sigmoid(-u["beta_1"])  # rho - alpha - beta
    beta = phi + excess
    log_jacobian += by_logit + pt.log(room)

    # Each pair holds a parameter's distances from its lower and its upper limit.
    distances = {
        "rho_1": (1 - reversion, reversion),
        "beta_1": (beta, alpha + gap),
        "alpha_1": (alpha, gap),
        "phi_1": (phi, excess),
    }
    values = {name: pt.log(below / above) for name, (below, above) in distances.items()}
    log_jacobian -= sum(pt.log(x * y / (x + y)) for x, y in distances.values())

    # The mean of h, omega / (1 - rho), is near 1, and is determined better the smaller phi is.
    width = 0.03 * phi + 2 * reversion / pt.sqrt(observations)
    log_intercept, by_intercept = log_softplus(pt, u["omega"] + reversion / width)
    values["omega"] = log_intercept + pt.log(width)
    return values, log_jacobian + by_intercept


def _system_of(theta: Floats) -> LinearSystem:
    """Return the recursion as a linear system with the state (h, q)."""
    omega, rho, phi, alpha, beta = theta
    fixed = np.array([[beta - phi, rho - alpha - beta], [-phi, rho]]).transpose(2, 0, 1)
    shock_matrix = np.array([[alpha + phi, 0 * phi], [phi, 0 * phi]]).transpose(2, 0, 1)
    return LinearSystem(omega[:, None, None] * np.ones((2, 1)), fixed, shock_matrix, shock_matrix)


def _growth_rate(
    system: LinearSystem, law: ErrorLaw, shape: Floats, rng: np.random.Generator
) -> Floats:
    """Estimate the top Lyapunov exponent by simulation."""
    draws = shape.shape[1]
    steps = min(budgets.COMPONENT_STEPS // draws, _MAX_STEPS)
    fixed = system.fixed.transpose(1, 2, 0)
    shock_loadings = system.up[:, :, 0].T
    state = np.ones((2, draws))
    growth = np.zeros(draws)
    for _ in range(steps):
        z = law.draw(rng, shape, draws)
        state = (fixed * state).sum(axis=1) + z**2 * shock_loadings * state[0]
        norm = np.abs(state).mean(axis=0)
        state = state / norm
        growth = growth + np.log(norm)
    return growth / steps
