"""The one-step predictive distribution of the returns, given each particle's state.

Particles lie along the last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.cholesky import cholesky_of

_NEWTON_STEPS = 8
_NEWTON_TOLERANCE = 1e-6  # of the last step, which leaves an error of about its square
_NEGLIGIBLE = 1e-4  # relative to the mean weight


@dataclass(frozen=True)
class Predictive:
    """The distribution of mean + scale * z for each particle, where z follows `law`.

    With several series, `law` must be normal or Student t. For any other joint distribution,
    subclass it as a frozen dataclass and override `draw`, `log_density` and `of_portfolios`. They
    must centre the distribution on `mean`, which a multi-period backtest shifts. Any added field is
    an array with the particles on its last axis.

    Attributes
    ----------
    mean, scale, volatility
        The conditional mean, the scale, and the volatility that the family reports, each as
        (series, particles).
    correlation
        The correlation of each pair of series, in upper-triangle order, as (pairs, particles).
    shape
        The parameters of the error distribution, as (parameters, particles).

    Examples
    --------
    >>> predictive = bv.extend.Predictive.of(np.zeros(1), np.ones(1))
    >>> predictive.log_density(np.zeros(1)).round(3)
    array([-0.919])
    """

    mean: Floats
    scale: Floats
    volatility: Floats
    correlation: Floats
    shape: Floats
    law: ErrorLaw

    @classmethod
    def of(
        cls,
        mean: Floats,
        volatility: Floats,
        law: ErrorLaw = NORMAL,
        shape: Floats | None = None,
        correlation: Floats | None = None,
    ) -> Self:
        """Return a predictive distribution whose scale is the volatility."""
        mean, volatility = np.atleast_2d(mean, volatility)
        correlation = mean[:0] if correlation is None else correlation
        shape = mean[:0] if shape is None else shape
        return cls(mean, volatility, volatility, correlation, shape, law)

    @classmethod
    def joined(cls, parts: Sequence[Self], kept: np.ndarray) -> Self:
        """Concatenate the particles of `parts`, and return those selected by `kept`."""
        arrays: dict[str, Any] = {}
        for name in (field.name for field in fields(parts[0]) if field.name != "law"):
            arrays[name] = np.concatenate([getattr(part, name) for part in parts], -1)[..., kept]
        return replace(parts[0], **arrays)

    def among(self, kept: np.ndarray) -> Self:
        """Return the distribution with only the particles selected by `kept`."""
        return self.joined([self], kept)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw returns as (series, particles), with NaN where the covariance is invalid."""
        series, particles = self.mean.shape
        if series == 1:
            return self.mean + self.scale * self.law.draw(rng, self.shape, particles)
        z = np.einsum("ijn,jn->in", cholesky_of(self._matrix), rng.standard_normal(self.mean.shape))
        return self.mean + self.scale * z * self._joint_law.draw_scale(rng, self.shape, particles)

    def log_density(self, y: Floats) -> Floats:
        """Return each particle's log-density of the elements of `y` that are not NaN.

        It is minus infinity where the covariance is invalid.
        """
        observed = np.flatnonzero(~np.isnan(y))
        z = (y[observed, None] - self.mean[observed]) / self.scale[observed]
        root = cholesky_of(self._matrix[observed][:, observed])
        for i in range(1, observed.size):
            z[i] = (z[i] - (root[i, :i] * z[:i]).sum(axis=0)) / root[i, i]
        if observed.size == 0:
            return np.zeros(self.mean.shape[1])
        if observed.size == 1:
            log_density = self.law.log_densities(z[0], self.shape)
        else:
            distances = (z * z).sum(0)
            log_density = self._joint_law.joint_log_densities(distances, observed.size, self.shape)
        log_determinant = np.log(self.scale[observed] * np.einsum("iin->in", root)).sum(axis=0)
        return np.nan_to_num(log_density - log_determinant, nan=-np.inf, neginf=-np.inf)

    def portfolio(self, holdings: Floats, weights: Floats) -> "Mixture":
        """Return the distribution of holdings'y, as a mixture of the particles with `weights`."""
        return self.of_portfolios(holdings[None]).mixture(0, weights)

    def of_portfolios(self, holdings: Floats) -> "Predictive":
        """Return the marginal distribution of each portfolio, given as a row of `holdings`.

        A negative scale reverses the sign of the errors.
        """

        def scale(held: Floats) -> Floats:
            if np.count_nonzero(held) == 1:
                return held.sum() * self.scale[np.flatnonzero(held)[0]]
            return np.sqrt(self._squared_scale(held))

        scales = np.array([scale(held) for held in holdings])
        scales = scales if len(self.mean) == 1 else np.abs(scales)  # joint errors are symmetric
        means = holdings @ self.mean
        return Predictive(means, scales, scales[:0], scales[:0], self.shape, self.law)

    def mixture(self, series: int, weights: Floats) -> "Mixture":
        """Return the distribution of one series, as a mixture of the particles with `weights`."""
        scale = self.scale[series]
        kept = (weights > 0) & (np.abs(scale) > 0)
        weights = weights / weights[kept].sum()
        short = bool((scale < 0).any())
        mixture = Mixture(self.mean[series], np.abs(scale), weights, self.shape, self.law, short)
        return mixture if kept.all() else mixture.among(kept)

    def summarised(self, every_pair: bool) -> "Predictive":
        """Return what a forecast stores: all correlations if `every_pair`, or else their mean."""
        pairs = self.pair_correlations() if every_pair else self.mean_correlation()[None]
        return Predictive(self.mean, self.scale, self.volatility, pairs, self.shape, self.law)

    @property
    def is_elliptical(self) -> bool:
        """Whether the series are jointly normal or Student t, as `scatter_with` describes."""
        return type(self).draw is Predictive.draw and isinstance(self.law, NormalMixture)

    def scatter_with(self, series: np.ndarray) -> Floats:
        """Return the columns `series` of the scale matrix, as (series, columns, particles)."""
        return self._matrix[:, series] * self.scale[:, None] * self.scale[series]

    def outcomes(self) -> Floats | None:
        """Return the first particle's equally likely returns, as (series, outcomes), if finite.

        The result is None for a continuous distribution.
        """
        return None

    def pair_correlations(self) -> Floats:
        """Return the correlation of each pair of series, as (pairs, particles)."""
        return self.correlation

    def mean_correlation(self) -> Floats:
        """Return each particle's mean correlation over all pairs of series."""
        return self.correlation.mean(axis=0)

    def mean_covariance(self, weights: Floats) -> Floats:
        """Return the conditional covariance matrix of the returns, averaged over the particles."""
        sd = np.sqrt(self.variance)
        rows, columns = np.triu_indices(len(self.mean), 1)
        covariance = np.diag(self.variance @ weights)
        off_diagonal = (self.correlation * sd[rows] * sd[columns]) @ weights
        covariance[rows, columns] = covariance[columns, rows] = off_diagonal
        return covariance

    def _squared_scale(self, holdings: Floats) -> Floats:
        exposures = holdings[:, None] * self.scale
        return np.einsum("in,ijn,jn->n", exposures, self._matrix, exposures)

    @property
    def variance(self) -> Floats:
        """The conditional variance, as (series, particles); infinite if the errors' variance is."""
        return self.scale**2 * self.law.moment(2, self.shape)

    @property
    def _joint_law(self) -> NormalMixture:
        if not isinstance(self.law, NormalMixture):
            raise SpecificationError(
                f"{self.law.name} errors have no joint distribution for several series. Subclass "
                "Predictive to give them one."
            )
        return self.law

    @cached_property
    def _matrix(self) -> Floats:
        matrix = np.ones((len(self.mean), *self.mean.shape))
        rows, columns = np.triu_indices(len(self.mean), 1)
        matrix[rows, columns] = matrix[columns, rows] = self.correlation
        return matrix


@dataclass(frozen=True)
class Mixture:
    """A mixture distribution of one return, with components centre + scale * z.

    The errors z follow `law`, and the weights sum to 1.

    Attributes
    ----------
    short
        Whether z has the opposite sign, as in a short position. This matters for skewed errors.
    """

    centre: Floats
    scale: Floats
    weights: Floats
    shape: Floats
    law: ErrorLaw
    short: bool = False

    def among(self, picks: np.ndarray) -> Self:
        """Return the components selected by `picks`, without renormalising their weights."""
        return replace(
            self,
            centre=self.centre[picks],
            scale=self.scale[picks],
            weights=self.weights[picks],
            shape=self.shape[:, picks],
        )

    def moments(self) -> tuple[float, float]:
        """Return the weighted mean of the centres, and the mixture's variance about it."""
        kept = self.among(counting(self.weights))
        weights = kept.weights / kept.weights.sum()
        mean = weights @ kept.centre
        second_moments = kept.scale**2 * kept.law.moment(2, kept.shape) + (kept.centre - mean) ** 2
        return float(mean), float(weights @ second_moments)

    def thinned(self, size: int) -> Self:
        """Return at most `size` components, by systematic resampling in order of scale."""
        if self.scale.size <= size:
            return self
        order = np.argsort(self.scale)
        picks = order[systematic_resample(self.weights[order], size, 0.5)]
        return replace(self.among(picks), weights=np.full(size, 1 / size))

    def cdf(self, value: float) -> float:
        """Return the probability of a return below `value`."""
        return float(self.weights @ self._below(value))

    def cdfs(self, values: Floats) -> Floats:
        """Return the distribution function at each of `values`."""
        return self._below(values[:, None]) @ self.weights

    def quantile(self, level: float) -> float:
        """Return the `level` quantile.

        The root is found on an inverse sinh scale, which keeps even explosive components within
        range.
        """
        centre, scale = self.location()
        if (value := self._by_newton(level, centre, scale)) is not None:
            return value

        def excess(u: float) -> float:
            return self.cdf(centre + scale * np.sinh(u)) - level

        guess = np.arcsinh(special.ndtri(level))
        half_width = 0.5
        while excess(guess - half_width) > 0 or excess(guess + half_width) < 0:
            half_width = 2 * half_width
            if half_width > 600:
                return float(np.copysign(np.inf, guess))
        root = optimize.brentq(excess, guess - half_width, guess + half_width, xtol=1e-10)
        return float(centre + scale * np.sinh(root))

    def tail(self, level: float) -> tuple[float, float]:
        """Return the `level` quantile and the mean below it, which is -inf for very heavy tails."""
        value = self.quantile(level)
        return value, float(self.weights @ self._partial_means(value) / level)

    def location(self) -> tuple[float, float]:
        """Return a typical centre and a typical scale."""
        return float(np.median(self.centre)), float(np.median(self.scale))

    def tail_influences(self, value: float, level: float) -> Floats:
        """Return each component's influence on the mean below `value`, the `level` quantile."""
        shortfalls = value * self._below(value) - self._partial_means(value)
        return self._deviations(shortfalls) / level

    def influences(self, value: float) -> Floats:
        """Return each component's influence on the quantile `value`, relative to the others."""
        return self._deviations(self._below(value)) / self._density(value)

    def _density(self, value: float) -> float:
        error_densities = np.exp(self.law.log_densities(self._errors_at(value), self.shape))
        return np.float64(self.weights @ (error_densities / self.scale))  # divides by zero quietly

    @np.errstate(all="ignore")
    def _by_newton(self, level: float, centre: float, scale: float) -> float | None:
        """Return the `level` quantile by Newton's method, or None if that fails.

        The probit of the cdf is nearly linear on the inverse sinh scale, so this takes a third of
        the cdf evaluations of a bracketing search. They are most of the cost of a VaR.
        """
        scale = np.hypot(scale, 1.5 * np.median(np.abs(self.centre - centre)))
        u = np.arcsinh(special.ndtri(level))
        for _ in range(_NEWTON_STEPS):
            value = centre + scale * np.sinh(u)
            probit = special.ndtri(self.cdf(value))
            slope = self._density(value) * scale * np.cosh(u) * np.sqrt(2 * np.pi)
            gap = special.ndtri(level) - probit
            step = gap * np.exp(-(probit**2) / 2) / slope
            if not abs(step) < 2:
                return None
            u += step
            if max(abs(step), abs(gap)) < _NEWTON_TOLERANCE:
                return float(centre + scale * np.sinh(u))
        return None

    def _deviations(self, values: Floats) -> Floats:
        """Return each component's weight times its deviation from the mean of `values`."""
        values = values - values[0]  # so that equal components give exactly zero
        return self.weights * (values - self.weights @ values)

    def _partial_means(self, value: float) -> Floats:
        """Return E[y; y < value] of each component."""
        # As the errors have mean zero, E[-z; -z < c] is E[z; z < -c].
        error_partial_means = self.law.partial_mean(self._errors_at(value), self.shape)
        return self.centre * self._below(value) + self.scale * error_partial_means

    def _errors_at(self, value: float | Floats) -> Floats:
        z = (value - self.centre) / self.scale
        return -z if self.short else z

    def _below(self, value: float | Floats) -> Floats:
        probability = self.law.cdf(self._errors_at(value), self.shape)
        return 1 - probability if self.short else probability


def counting(weights: Floats) -> np.ndarray:
    """Return a mask of the particles to include in a mean: all but those of negligible weight.

    Under leverage and fat tails, a latent variance that the data have ruled out can explode, and
    would dominate the mean.
    """
    return weights > _NEGLIGIBLE / weights.size


def systematic_resample(weights: Floats, size: int, offset: float) -> np.ndarray:
    """Return `size` sorted indices by systematic resampling, given an `offset` between 0 and 1."""
    ends = weights.cumsum()
    points = (offset + np.arange(size)) / size * ends[-1]
    return np.searchsorted(ends, points, "right").clip(max=ends.size - 1)


def correlations_of(matrix: Floats) -> Floats:
    """Return (pairs, particles) correlations from (series, series, particles) covariances."""
    sd = np.sqrt(np.einsum("iin->in", matrix))
    rows, columns = np.triu_indices(len(matrix), 1)
    return matrix[rows, columns] / (sd[rows] * sd[columns])
