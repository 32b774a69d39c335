"""The law of one date's returns, given each particle's state. Particles lie along the last axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, special

from bayesvol.kernels.elementary import LOG_2PI
from bayesvol.kernels.jit import Floats


@dataclass(frozen=True)
class Law:
    """mean + scale * z, where z is a standard Student vector, or normal if `nu` is infinite.

    Attributes
    ----------
    mean, scale, volatility
        (series, particles). The volatility is the one that the family reports.
    correlation
        Of each pair of series, in the order of the upper triangle, as (pairs, particles).
    """

    mean: Floats
    scale: Floats
    volatility: Floats
    nu: Floats
    correlation: Floats

    @classmethod
    def of(
        cls,
        mean: Floats,
        volatility: Floats,
        nu: Floats | None = None,
        offset: float = 0.0,
        correlation: Floats | None = None,
    ) -> Self:
        """With errors of squared scale (nu - offset) / nu."""
        mean, volatility = np.atleast_2d(mean, volatility)
        nu = np.full(mean.shape[1], np.inf) if nu is None else nu
        scale = volatility * np.sqrt(1 - offset / nu) if offset else volatility
        return cls(mean, scale, volatility, nu, mean[:0] if correlation is None else correlation)

    @classmethod
    def joined(cls, laws: Sequence[Self], kept: np.ndarray) -> Self:
        """The `kept` particles of several laws."""
        fields = cls.__dataclass_fields__
        return cls(*(np.concatenate([getattr(x, f) for x in laws], -1)[..., kept] for f in fields))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Returns, as (series, particles); NaN where the covariance is not valid."""
        z = np.einsum("ijn,jn->in", _cholesky(self._matrix), rng.standard_normal(self.mean.shape))
        if np.isfinite(self.nu[0]):
            z *= np.sqrt(self.nu / np.maximum(rng.chisquare(self.nu), 1e-100))
        return self.mean + self.scale * z

    def log_density(self, y: Floats) -> Floats:
        """Of the series in `y` that are not NaN; minus infinity for an invalid covariance."""
        seen = np.flatnonzero(~np.isnan(y))
        z, root = (
            (y[seen, None] - self.mean[seen]) / self.scale[seen],
            _cholesky(self._matrix[seen][:, seen]),
        )
        for i in range(1, seen.size):
            z[i] = (z[i] - (root[i, :i] * z[:i]).sum(axis=0)) / root[i, i]
        sizes = np.log(self.scale[seen] * np.einsum("iin->in", root)).sum(axis=0)
        return np.nan_to_num(
            _log_student((z * z).sum(axis=0), seen.size, self.nu) - sizes,
            nan=-np.inf,
            neginf=-np.inf,
        )

    def portfolio(self, holdings: Floats, weights: Floats) -> "Mixture":
        """The law of holdings'y, with the particles mixed by their `weights`."""
        sizes = holdings[:, None] * self.scale
        variance = np.einsum("in,ijn,jn->n", sizes, self._matrix, sizes)
        kept = (weights > 0) & (variance > 0)
        parts = holdings @ self.mean, np.sqrt(variance), self.nu, weights / weights[kept].sum()
        return Mixture(*(parts if kept.all() else (x[kept] for x in parts)))

    @property
    def variance(self) -> Floats:
        """(series, particles); infinite if nu is 2 or less."""
        return self.scale**2 * _student_variance(self.nu)

    @cached_property
    def _matrix(self) -> Floats:
        matrix, (rows, columns) = (
            np.ones((len(self.mean), *self.mean.shape)),
            np.triu_indices(len(self.mean), 1),
        )
        matrix[rows, columns] = matrix[columns, rows] = self.correlation
        return matrix


@dataclass(frozen=True)
class Mixture:
    """Student or normal laws of one return, with weights that sum to 1."""

    centre: Floats
    scale: Floats
    nu: Floats
    weights: Floats

    def moments(self) -> tuple[float, float]:
        """The mean of the centres, and the variance about it."""
        mean = self.weights @ self.centre
        spread = self.scale**2 * _student_variance(self.nu) + (self.centre - mean) ** 2
        return float(mean), float(self.weights @ spread)

    def thinned(self, size: int) -> "Mixture":
        """`size` equal components, spread evenly through the ranks of the scale."""
        if self.scale.size <= size:
            return self
        order = np.argsort(self.scale)
        picks = order[evenly(self.weights[order], size, 0.5)]
        return Mixture(
            self.centre[picks], self.scale[picks], self.nu[picks], np.full(size, 1 / size)
        )

    def cdf(self, value: float) -> float:
        """The probability of a return under `value`."""
        return float(self.weights @ self._below(value))

    def quantile(self, level: float) -> float:
        """The root is sought on a sinh scale, on which even explosive components are near."""
        middle, unit = np.median(self.centre), np.median(self.scale)

        def excess(u: float) -> float:
            return self.cdf(middle + unit * np.sinh(u)) - level

        guess, reach = np.arcsinh(special.ndtri(level)), 0.5
        while excess(guess - reach) > 0 or excess(guess + reach) < 0:
            reach = 2 * reach
            if reach > 600:
                return float(np.copysign(np.inf, guess))
        root = optimize.brentq(excess, guess - reach, guess + reach, xtol=1e-10)
        return float(middle + unit * np.sinh(root))

    def tail(self, level: float) -> tuple[float, float]:
        """The `level` quantile, and the mean under it: minus infinity if any nu is 1 or less."""
        value, nu = self.quantile(level), self.nu
        if nu.min() <= 1:
            return value, -np.inf
        z = (value - self.centre) / self.scale
        reach = np.exp(_log_student(z * z, 1, nu)) * (1 + z * z / nu) / (1 - 1 / nu)
        return value, float(
            self.weights @ (self.centre * self._below(value) - self.scale * reach) / level
        )

    def influences(self, value: float) -> Floats:
        """How far each component's departure from the rest moves the quantile `value`."""
        below, z = self._below(value), (value - self.centre) / self.scale
        density = self.weights @ (np.exp(_log_student(z * z, 1, self.nu)) / self.scale)
        below = below - below[0]  # so that equal components give exactly zero
        return self.weights * (below - self.weights @ below) / density

    def _below(self, value: float) -> Floats:
        z = (value - self.centre) / self.scale
        return special.stdtr(self.nu, z) if np.isfinite(self.nu[0]) else special.ndtr(z)


def evenly(weights: Floats, size: int, offset: float) -> np.ndarray:
    """Systematic resampling: `size` positions, in order, from an `offset` between 0 and 1."""
    ends = weights.cumsum()
    return np.searchsorted(ends, (offset + np.arange(size)) / size * ends[-1], "right").clip(
        max=ends.size - 1
    )


def error_variance(nu: Floats, offset: float) -> Floats:
    """E z^2, for errors of squared scale (nu - offset) / nu."""
    return (1 - offset / nu) * _student_variance(nu)


def _student_variance(nu: Floats) -> Floats:
    return np.divide(1, 1 - 2 / nu, out=np.full(nu.shape, np.inf), where=nu > 2)


def _log_student(distance: Floats, size: int, nu: Floats) -> Floats:
    if np.isinf(nu[0]):
        return -0.5 * (size * LOG_2PI + distance)
    constant = (
        special.gammaln((nu + size) / 2) - special.gammaln(nu / 2) - size / 2 * np.log(np.pi * nu)
    )
    return constant - (nu + size) / 2 * np.log1p(distance / nu)


def _cholesky(matrix: Floats) -> Floats:
    """Of (series, series, particles).

    NumPy's would raise for all if one is not positive definite.
    """
    root = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - (root[j:, :j] * root[j, :j]).sum(axis=1)
        root[j:, j] = rest / np.sqrt(rest[0])
    return root
