"""The moments of a variance that follows a linear system with random coefficients."""

from dataclasses import dataclass

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.kernels.decay import half_life

_LARGEST_STATE = 10
_ROUNDING = 1e-12  # a root this close to 1 is a unit root


@dataclass(frozen=True)
class LinearSystem:
    """The system X_{t+1} = intercept + A_t X_t, whose state X_t has h_t as its first element.

    A_t is `fixed` plus z_t^2 times `up` if z_t is positive, or times `down` otherwise. Draws lie
    along the first axis.
    """

    intercept: Floats
    fixed: Floats
    up: Floats
    down: Floats

    def decay(self, law: ErrorLaw, shape: Floats) -> Floats:
        """Return the spectral radius of E A_t."""
        exists, lower_moment, upper_moment = self._side_moments(2, law, shape)
        mean = self.fixed + upper_moment * self.up + lower_moment * self.down
        return np.where(exists, _radius(mean), np.inf)

    def moments(self, law: ErrorLaw, shape: Floats, lags: int) -> dict[str, Floats]:
        """Return the half-life, the fourth-moment condition, and the moments of h."""
        up = self.up
        down = self.down
        draws, size = self.fixed.shape[:2]
        _, lower_second, upper_second = self._side_moments(2, law, shape)
        shock_mean = upper_second * up + lower_second * down
        mean = self.fixed + shock_mean
        decay = self.decay(law, shape)
        ok = decay < 1 - _ROUNDING
        level = np.linalg.solve(np.eye(size) - mean * ok[:, None, None], self.intercept)
        measures = {"half_life": half_life(decay), "mean_h": np.where(ok, level[:, 0, 0], np.inf)}
        if size > _LARGEST_STATE:
            return measures

        has_fourth, lower_fourth, upper_fourth = self._side_moments(4, law, shape)
        # `noise` is the variance of A_t.
        noise = upper_fourth * _kron(up) + lower_fourth * _kron(down) - _kron(shock_mean)
        squared = _kron(mean) + noise
        fourth = np.where(has_fourth, 1 - _radius(squared), -np.inf)
        ok = fourth > _ROUNDING
        drive = noise @ (level * level.mT).reshape(draws, -1, 1)
        covariance = np.linalg.solve(np.eye(size**2) - squared * ok[:, None, None], drive)
        column = covariance.reshape(draws, size, size)[:, :, :1]
        series = []
        for _ in range(lags + 1):
            series.append(np.where(ok, column[:, 0, 0], np.inf))
            column = mean @ column
        measures |= {"fourth_moment": fourth, "variance_h": series[0]}
        return measures | {"autocovariance": np.transpose(series[1:])}

    def _side_moments(
        self, power: int, law: ErrorLaw, shape: Floats
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Return whether h needs no infinite moment, and the lower and upper partial moments.

        The partial moments are shaped to multiply matrices.
        """
        lower, upper = law.side_moments(power, shape)
        exists = np.isfinite(lower + upper)
        ignores_shocks = ~(self.up.any(axis=(1, 2)) | self.down.any(axis=(1, 2)))
        lower, upper = (np.where(exists, x, 0)[:, None, None] for x in (lower, upper))
        return exists | ignores_shocks, lower, upper


def _kron(a: Floats) -> Floats:
    return np.einsum("dij,dkl->dikjl", a, a).reshape(len(a), a.shape[1] ** 2, -1)


def _radius(a: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(a)).max(axis=-1)
