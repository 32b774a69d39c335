"""The stationarity of GARCH(1,1) recursions that run in parallel on the shocks of one chain.

The vector h of the regimes' variances follows h_{t+1} = omega + (B + a_t z_t^2 u') h_t. Here B is
diag(beta), a_t is alpha plus gamma after a negative shock, and u selects the current regime.

References
----------
Haas, M., Mittnik, S. and Paolella, M. S. (2004). A new approach to Markov-switching GARCH models.
Journal of Financial Econometrics 2, 493-530.
"""

from collections.abc import Sequence

import numpy as np

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.volatility.threshold import Weights
from bayesvol.kernels.decay import half_life
from bayesvol.kernels.hamilton import stationary

type Errors = Sequence[tuple[ErrorLaw, Floats]]
"""Each regime's error distribution, with its parameters by draw."""

_MAX_STEPS = 20_000  # the maximum length of the simulation for one draw


def measures(
    weights: Sequence[Weights], errors: Errors, transition: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """Return the measures of `bv.stationarity` by draw. `transition` is (draws, from, to).

    The expectations E[h_t; the regime at t is j] follow a linear system, whose spectral radius
    determines weak stationarity.
    """
    draws, size, _ = transition.shape
    rise, fall, beta = np.array([x.sums() for x in weights]).transpose(1, 2, 0)
    lower, upper = np.array([x.side_moments(2, shape) for x, shape in errors]).transpose(1, 2, 0)
    exists = np.isfinite(lower + upper).all(axis=1)
    identity = np.eye(size)
    news = np.einsum("di,dk->dik", upper, rise) + np.einsum("di,dk->dik", lower, fall)
    within = news[..., None] * identity[:, None] + beta[:, None, :, None] * identity
    within[~exists] = 0
    system = np.einsum("dij,dikl->djkil", transition, within).reshape(draws, size**2, size**2)
    decay = np.where(exists, np.abs(np.linalg.eigvals(system)).max(axis=1), np.inf)

    shares = np.array([stationary(matrix) for matrix in transition])
    intercept = np.einsum("dj,kd->djk", shares, [x.omega for x in weights]).reshape(draws, -1, 1)
    means = np.linalg.solve(np.eye(size**2) - system * (decay < 1)[:, None, None], intercept)
    mean = np.einsum("djj->d", means.reshape(draws, size, size))
    # By Jensen's inequality the exponent is at most ln(decay), which caps the simulation error.
    exponent = _growth_rate(rise.T, fall.T, beta.T, errors, transition, shares, rng)
    return {
        "weak": 1 - decay,
        "strict": np.fmin(exponent, np.log(decay)),
        "half_life": half_life(decay),
        "mean_h": np.where(decay < 1, mean, np.inf),
    }


def _growth_rate(
    rise: Floats,
    fall: Floats,
    beta: Floats,
    errors: Errors,
    transition: Floats,
    shares: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Estimate the top Lyapunov exponent by simulation. The coefficients are (regimes, draws)."""
    each = np.arange(len(transition))
    steps = min(budgets.LYAPUNOV_STEPS // each.size, _MAX_STEPS)
    ends = transition.cumsum(axis=2)[..., :-1]
    next_ends = shares.cumsum(axis=1)[:, :-1]
    h = np.ones(beta.shape)
    growth = np.zeros(each.size)
    for _ in range(steps):
        regime = (rng.random((each.size, 1)) > next_ends).sum(axis=1)
        z = np.choose(regime, [x.draw(rng, shape, each.size) for x, shape in errors])
        h = beta * h + np.where(z < 0, fall, rise) * (z * z * h[regime, each])
        norm = h.mean(axis=0)
        h /= norm
        growth += np.log(norm)
        next_ends = ends[each, regime]
    return growth / steps
