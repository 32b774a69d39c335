"""What GARCH parameters imply for the long run of the variance.

Everything is vectorised over draws. With the state X_t = (h_t, ..., h_{t-q+1}, the earlier e^2,
the earlier e^2 from negative e), the model is X_{t+1} = b + A_t X_t with independent A_t.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesvol.kernels.decay import half_life
from bayesvol.kernels.jit import Floats
from bayesvol.variances.garch import growth_rate

_LARGEST_STATE = 10
_STEP, _STRETCH = 0.15, 8.0
_SIMULATED_STEPS = 4_000_000  # shared among the draws


@dataclass(frozen=True)
class Weights:
    """Parameters by draw: alpha, gamma (zero without leverage) and beta are (draws, lags)."""

    omega: Floats
    alpha: Floats
    gamma: Floats
    beta: Floats
    nu: Floats
    offset: float

    def error_moment(self, power: int) -> Floats:
        """E z^2 or E z^4."""
        ratios = [(1 - self.offset / self.nu) / (1 - k / self.nu) for k in range(2, power + 1, 2)]
        return np.where(self.nu > power, np.prod(ratios, axis=0) * (power - 1), np.inf)

    def weak(self) -> Floats:
        """1 - (alpha + gamma / 2) E z^2 - beta, summed over lags."""
        shocks = (self.alpha + self.gamma / 2).sum(axis=1)
        return 1 - np.where(shocks > 0, shocks * self.error_moment(2), 0) - self.beta.sum(axis=1)

    def strict(self, rng: np.random.Generator) -> Floats:
        """The top Lyapunov exponent, which for one lag is E ln(beta + alpha z^2)."""
        alpha, negative, beta = (
            self.alpha.sum(1),
            (self.alpha + self.gamma).sum(1),
            self.beta.sum(1),
        )
        one_lag = np.mean(
            [expected_log(a, beta, self.nu, self.offset) for a in (alpha, negative)], 0
        )
        if max(self.alpha.shape[1], self.beta.shape[1]) == 1:
            return one_lag
        # No formula exists. The same errors' one-lag sum, whose mean is known, removes most noise.
        found, n = np.empty(alpha.size), max(_SIMULATED_STEPS // alpha.size, 2000)
        for i, nu in enumerate(self.nu):
            z = rng.standard_normal(n) if nu == np.inf else rng.standard_t(nu, n)
            z *= np.sqrt(1 - self.offset / nu)
            noise = (
                np.log(beta[i] + np.where(z < 0, negative[i], alpha[i]) * z**2).mean() - one_lag[i]
            )
            mass = np.r_[self.alpha[i] + self.gamma[i] / 2, self.beta[i]]
            lags = np.r_[1 : self.alpha.shape[1] + 1, 1 : self.beta.shape[1] + 1]
            growth = growth_rate(z, self.alpha[i], self.gamma[i], self.beta[i])
            found[i] = growth - noise * mass.sum() / (mass @ lags)
        return found

    def dynamics(self, lags: int) -> dict[str, Floats]:
        """The half-life, the fourth-moment measure, and the moments of h."""
        fixed, up, down = self._matrices()
        draws, size = fixed.shape[:2]
        has_shocks = (self.alpha + self.gamma / 2).sum(axis=1) > 0
        m2, m4 = (np.where(has_shocks, self.error_moment(k), 1.0)[:, None, None] for k in (2, 4))
        moved = np.where(m2 < np.inf, m2, 0) * (up + down) / 2
        decay = np.where(m2.ravel() < np.inf, _radius(fixed + moved), np.inf)
        ok, b = decay < 1, self.omega[:, None, None] * np.eye(size)[:, :1]
        level = np.linalg.solve(np.eye(size) - (fixed + moved) * ok[:, None, None], b)
        found = {"half_life": half_life(decay), "mean_h": np.where(ok, level[:, 0, 0], np.inf)}
        if size > _LARGEST_STATE:
            missing = np.full((draws, lags), np.nan)
            return found | {
                "fourth_moment": missing[:, 0],
                "variance_h": missing[:, 0],
                "autocovariance": missing,
            }

        finite = np.where(m4 < np.inf, m4, 0)
        noise = finite * (_kron(up) + _kron(down)) / 2 - _kron(moved)  # the variance of A_t
        squared = _kron(fixed + moved) + noise
        fourth = np.where(m4.ravel() < np.inf, 1 - _radius(squared), -np.inf)
        ok = fourth > 0
        drive = noise @ (level * level.mT).reshape(draws, -1, 1)
        covariance = np.linalg.solve(np.eye(size**2) - squared * ok[:, None, None], drive)
        column, series = covariance.reshape(draws, size, size)[:, :, :1], []
        for _ in range(lags + 1):
            series.append(np.where(ok, column[:, 0, 0], np.inf))
            column = (fixed + moved) @ column
        later = np.transpose(series[1:])
        return found | {"fourth_moment": fourth, "variance_h": series[0], "autocovariance": later}

    def _matrices(self) -> tuple[Floats, Floats, Floats]:
        """A_t is the first, plus z^2 times the second if z is positive or else the third."""
        (draws, p), q = self.alpha.shape, max(self.beta.shape[1], 1)
        both, negative = q, q + p - 1
        size = negative + (p - 1) * bool(self.gamma.any())
        fixed, up, down = np.zeros((3, draws, size, size))
        fixed[:, 0, : self.beta.shape[1]], fixed[:, 0, both:negative] = self.beta, self.alpha[:, 1:]
        fixed[:, 0, negative:] = self.gamma[:, 1 : 1 + size - negative]
        for row in set(range(1, size)) - {both, negative}:
            fixed[:, row, row - 1] = 1
        up[:, 0, 0], down[:, 0, 0] = self.alpha[:, 0], self.alpha[:, 0] + self.gamma[:, 0]
        if p > 1:
            up[:, both, 0] = down[:, both, 0] = 1
        if size > negative:
            down[:, negative, 0] = 1
        return fixed, up, down


def expected_log(alpha: Floats, beta: Floats, nu: Floats, offset: float) -> Floats:
    """E ln(beta + alpha z^2), by the trapezoid rule in u = ln|z|, stretched to reach the tails."""
    reach = _STRETCH * np.arcsinh(np.array([-40, max(4, 40 / np.min(nu))]) / _STRETCH)
    s = np.arange(reach[0], reach[1], _STEP)
    u, (a, b, n) = (
        _STRETCH * np.sinh(s / _STRETCH),
        (np.asarray(x)[..., None] for x in (alpha, beta, nu)),
    )
    with np.errstate(all="ignore"):
        if np.isinf(nu).all():
            log_density = -0.5 * (np.exp(2 * u) + np.log(2 * np.pi))
        else:
            log_density = gammaln((n + 1) / 2) - gammaln(n / 2) - 0.5 * np.log(np.pi * (n - offset))
            log_density = log_density - (n + 1) / 2 * np.logaddexp(0, 2 * u - np.log(n - offset))
        weights = 2 * _STEP * np.cosh(s / _STRETCH) * np.exp(u + log_density)
        return np.nansum(weights * np.logaddexp(np.log(b), np.log(a) + 2 * u), axis=-1)


def _kron(a: Floats) -> Floats:
    return np.einsum("dij,dkl->dikjl", a, a).reshape(len(a), a.shape[1] ** 2, -1)


def _radius(a: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(a)).max(axis=-1)
