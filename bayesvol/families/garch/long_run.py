"""What GARCH parameters imply for the long run of the variance.

Everything is vectorised over draws. With the state X_t = (h_t, ..., h_{t-q+1}, the earlier e^2,
the earlier e^2 from negative e), the model is X_{t+1} = b + A_t X_t with independent A_t.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesvol.core.values import Values
from bayesvol.exceptions import SpecificationError
from bayesvol.families.long_run import LongRun, by_draw
from bayesvol.kernels.decay import half_life
from bayesvol.kernels.jit import Floats
from bayesvol.laws.base import ErrorLaw
from bayesvol.laws.mixture import NormalMixture
from bayesvol.laws.normal import NORMAL
from bayesvol.laws.student import UnscaledStudent
from bayesvol.variances.base import VarianceRecursion, Weights
from bayesvol.variances.garch import Garch

_LARGEST_STATE = 10
_STEP, _STRETCH = 0.15, 8.0
_SIMULATED_STEPS = 4_000_000  # shared among the draws


@dataclass(frozen=True)
class Boundary:
    """Where GARCH(1,1) stops being stationary, under `law` at one `shape`."""

    law: ErrorLaw
    shape: Floats

    @property
    def label(self) -> str:
        """The law's parameters in words; empty if it has none."""
        return ", ".join(f"{k} = {x:.3g}" for k, x in self.law.by_name(self.shape).items())

    @property
    def largest_weak_alpha(self) -> float:
        """That at a beta of zero; zero if the errors have no variance."""
        return 1 / float(self.law.moment(2, self.shape))

    def strict(self, alpha: Floats, beta: Floats) -> Floats:
        """The strict measure on a grid."""
        shapes = np.repeat(self.shape[:, None], alpha.size, axis=1)
        found = expected_log(alpha.ravel(), alpha.ravel(), beta.ravel(), self.law, shapes)
        return found.reshape(alpha.shape)


PAPERS_BOUNDARIES = {
    "Normal": Boundary(NORMAL, np.empty(0)),
    "t(3), unscaled": Boundary(UnscaledStudent(), np.array([3.0])),
    "Cauchy": Boundary(UnscaledStudent(), np.array([1.0])),
}


def measures(
    recursion: VarianceRecursion,
    law: ErrorLaw,
    points: list[Values],
    lags: int,
    rng: np.random.Generator,
) -> LongRun:
    """All that `bv.stationarity` reports, at each of `points`."""
    if not isinstance(recursion, Garch):
        raise SpecificationError(
            f"The conditions for stationarity are not known for the recursion {recursion.name!r}."
        )
    theta, shape = np.array([recursion.vector(p) for p in points]).T, law.shapes(points)
    draws, weights = _Draws(recursion, theta, law, shape), recursion.weights(theta)
    found = {"weak": 1 - recursion.persistence(theta, law, shape), "strict": draws.strict(rng)}
    found |= draws.dynamics(lags)
    falls = law.cdf(np.zeros(len(points)), shape)
    found["alpha"] = weights.alpha.sum(axis=1) + falls * weights.gamma.sum(axis=1)
    found["beta"] = weights.beta.sum(axis=1)
    found["nu"] = law.nu(shape) if isinstance(law, NormalMixture) else np.full(len(points), np.nan)
    return LongRun(by_draw(found, lags), Boundary(law, np.median(shape, axis=1)))


@dataclass(frozen=True)
class _Draws:
    """`theta` and `shape` have a column for each draw."""

    recursion: Garch
    theta: Floats
    law: ErrorLaw
    shape: Floats

    @cached_property
    def weights(self) -> Weights:
        return self.recursion.weights(self.theta)

    def strict(self, rng: np.random.Generator) -> Floats:
        """The top Lyapunov exponent, which for one lag is E ln(beta + alpha z^2)."""
        _, alpha, gamma, beta = self.weights
        rise, fall, memory = alpha.sum(axis=1), (alpha + gamma).sum(axis=1), beta.sum(axis=1)
        one_lag = expected_log(rise, fall, memory, self.law, self.shape)
        if self.recursion.lags <= 1:
            return one_lag
        # No formula exists. The same errors' one-lag sum, whose mean is known, removes most noise.
        found, n = np.empty(rise.size), max(_SIMULATED_STEPS // rise.size, 2000)
        lags = np.r_[1 : alpha.shape[1] + 1, 1 : beta.shape[1] + 1]
        for i in range(rise.size):
            z = self.law.draw(rng, self.shape[:, i], n)
            noise = np.log(memory[i] + np.where(z < 0, fall[i], rise[i]) * z**2).mean() - one_lag[i]
            mass = np.r_[alpha[i] + gamma[i] * np.mean(z < 0), beta[i]]
            growth = self.recursion.growth_rate(z, self.theta[:, i])
            found[i] = growth - noise * mass.sum() / (mass @ lags)
        return found

    def dynamics(self, lags: int) -> dict[str, Floats]:
        """The half-life, the fourth-moment measure, and the moments of h."""
        fixed, up, down = self._matrices()
        draws, size = fixed.shape[:2]
        has_second, second_of_falls, second_of_rises = self._side_moments(2)
        moved = second_of_rises * up + second_of_falls * down
        decay = np.where(has_second, _radius(fixed + moved), np.inf)
        ok, b = decay < 1, self.weights.omega[:, None, None] * np.eye(size)[:, :1]
        level = np.linalg.solve(np.eye(size) - (fixed + moved) * ok[:, None, None], b)
        found = {"half_life": half_life(decay), "mean_h": np.where(ok, level[:, 0, 0], np.inf)}
        if size > _LARGEST_STATE:
            missing = np.full((draws, lags), np.nan)
            return found | {
                "fourth_moment": missing[:, 0],
                "variance_h": missing[:, 0],
                "autocovariance": missing,
            }

        has_fourth, of_falls, of_rises = self._side_moments(4)
        noise = of_rises * _kron(up) + of_falls * _kron(down) - _kron(moved)  # the variance of A_t
        squared = _kron(fixed + moved) + noise
        fourth = np.where(has_fourth, 1 - _radius(squared), -np.inf)
        ok = fourth > 0
        drive = noise @ (level * level.mT).reshape(draws, -1, 1)
        covariance = np.linalg.solve(np.eye(size**2) - squared * ok[:, None, None], drive)
        column, series = covariance.reshape(draws, size, size)[:, :, :1], []
        for _ in range(lags + 1):
            series.append(np.where(ok, column[:, 0, 0], np.inf))
            column = (fixed + moved) @ column
        later = np.transpose(series[1:])
        return found | {"fourth_moment": fourth, "variance_h": series[0], "autocovariance": later}

    def _side_moments(self, power: int) -> tuple[np.ndarray, Floats, Floats]:
        """Whether h needs no infinite moment, and those of each side, to multiply matrices by."""
        of_falls, of_rises = self.law.side_moments(power, self.shape)
        exists = np.isfinite(of_falls + of_rises)
        is_idle = ~(self.weights.alpha.any(axis=1) | self.weights.gamma.any(axis=1))
        of_falls, of_rises = (np.where(exists, x, 0)[:, None, None] for x in (of_falls, of_rises))
        return exists | is_idle, of_falls, of_rises

    def _matrices(self) -> tuple[Floats, Floats, Floats]:
        """A_t is the first, plus z^2 times the second if z is positive or else the third."""
        _, alpha, gamma, beta = self.weights
        (draws, p), q = alpha.shape, max(beta.shape[1], 1)
        both, negative = q, q + p - 1
        size = negative + p - 1 if gamma.any() else negative
        fixed, up, down = np.zeros((3, draws, size, size))
        fixed[:, 0, : beta.shape[1]], fixed[:, 0, both:negative] = beta, alpha[:, 1:]
        fixed[:, 0, negative:] = gamma[:, 1 : 1 + size - negative]
        for row in set(range(1, size)) - {both, negative}:
            fixed[:, row, row - 1] = 1
        up[:, 0, 0], down[:, 0, 0] = alpha[:, 0], alpha[:, 0] + gamma[:, 0]
        if p > 1:
            up[:, both, 0] = down[:, both, 0] = 1
        if size > negative:
            down[:, negative, 0] = 1
        return fixed, up, down


def expected_log(rise: Floats, fall: Floats, beta: Floats, law: ErrorLaw, shape: Floats) -> Floats:
    """E ln(beta + a z^2) by draw, where a is `rise` for a positive z and `fall` for a negative one.

    It is the trapezoid rule in u = ln|z|, stretched to reach the tails.
    """
    with np.errstate(all="ignore"):
        farthest = max(np.abs(law.quantile(level, shape)).max() for level in (1e-15, 1 - 1e-15))
        top = np.clip(np.log(farthest) * 1.2, 4, 350)
        reach = _STRETCH * np.arcsinh(np.array([-40, top]) / _STRETCH)
        s = np.arange(reach[0], reach[1], _STEP)[:, None]
        u, total = _STRETCH * np.sinh(s / _STRETCH), np.zeros(beta.size)
        for sign, weight in ((1, rise), (-1, fall)):
            log_density = law.log_densities(np.repeat(sign * np.exp(u), beta.size, axis=1), shape)
            masses = _STEP * np.cosh(s / _STRETCH) * np.exp(u + log_density)
            total += np.nansum(masses * np.logaddexp(np.log(beta), np.log(weight) + 2 * u), axis=0)
    return total


def _kron(a: Floats) -> Floats:
    return np.einsum("dij,dkl->dikjl", a, a).reshape(len(a), a.shape[1] ** 2, -1)


def _radius(a: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(a)).max(axis=-1)
