"""The one-step transition of the factor SV model, for forecasting and filtering."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.components.means.sample import centred, sample_means
from bayesvol.data.returns import Returns
from bayesvol.families.factor import filters
from bayesvol.kernels.cholesky import cholesky_of
from bayesvol.kernels.student import normal_log_density
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Step, Weighed, volatility_of
from bayesvol.params.values import Values

_HISTORY = 100  # observations, after which the filter's initial state has no effect


def dynamics_of(p: Values) -> Floats:
    """Return the rows mu, phi and sigma, with a column for each series and then for each factor."""
    mu = np.append(p["mu"], 0 * p["phi_factor"])
    phi = np.append(p["phi"], p["phi_factor"])
    sigma = np.append(p["sigma"], p["sigma_factor"])
    return np.array([mu, phi, sigma])


@dataclass(frozen=True)
class FactorPredictive(Predictive):
    """A normal predictive distribution whose covariance is stored in factor form, not in full.

    Attributes
    ----------
    common
        The loadings times the factors' volatilities, as (series, factors, particles).
    own
        The idiosyncratic volatilities.
    """

    common: Floats
    own: Floats

    is_elliptical = True

    def draw(self, rng: np.random.Generator) -> Floats:
        factors = rng.standard_normal(self.common.shape[1:])
        idiosyncratic = self.own * rng.standard_normal(self.own.shape)
        return self.mean + np.einsum("ikn,kn->in", self.common, factors) + idiosyncratic

    def log_density(self, y: Floats) -> Floats:
        observed = np.flatnonzero(~np.isnan(y))
        own_sd = self.own[observed]
        z = (y[observed, None] - self.mean[observed]) / own_sd
        scaled_loadings = self.common[observed] / own_sd[:, None]
        inner = np.einsum("ijn,ikn->jkn", scaled_loadings, scaled_loadings)
        root = cholesky_of(inner + np.eye(len(inner))[..., None])
        solved = np.einsum("ikn,in->kn", scaled_loadings, z)
        for k in range(len(root)):
            solved[k] = (solved[k] - (root[k, :k] * solved[:k]).sum(axis=0)) / root[k, k]
        pivots = np.einsum("kkn->kn", root)
        half_log_determinant = np.log(own_sd).sum(axis=0) + np.log(pivots).sum(axis=0)
        distance = (z * z).sum(axis=0) - (solved * solved).sum(axis=0)
        return normal_log_density(distance, observed.size, 2 * half_log_determinant)

    def scatter_with(self, series: np.ndarray) -> Floats:
        columns = np.einsum("ijn,kjn->ikn", self.common, self.common[series])
        columns[series, np.arange(series.size)] += self.own[series] ** 2
        return columns

    def pair_correlations(self) -> Floats:
        rows, columns = np.triu_indices(len(self.mean), 1)
        shares = self.common / self.scale[:, None]
        return (shares[rows] * shares[columns]).sum(axis=1)

    def mean_correlation(self) -> Floats:
        shares = self.common / self.scale[:, None]
        series = len(self.mean)
        total = (shares.sum(axis=0) ** 2 - (shares**2).sum(axis=0)).sum(axis=0)
        return total / (series * (series - 1))

    def mean_covariance(self, weights: Floats) -> Floats:
        common = (self.common * np.sqrt(weights)).reshape(len(self.mean), -1)
        return common @ common.T + np.diag(self.own**2 @ weights)

    def _squared_scale(self, holdings: Floats) -> Floats:
        exposures = np.einsum("i,ikn->kn", holdings, self.common)
        return (exposures**2).sum(axis=0) + holdings**2 @ self.own**2


class _Draws(NamedTuple):
    """The parameters and the distribution of the log-variances, with draws on the first axis."""

    loadings: Floats
    mu: Floats
    phi: Floats
    sigma: Floats
    mean: Floats
    variance: Floats

    def moved(self) -> "_Draws":
        mean = self.mu + self.phi * (self.mean - self.mu)
        return self._replace(mean=mean, variance=self.phi**2 * self.variance + self.sigma**2)

    def stationary(self) -> "_Draws":
        return self._replace(mean=self.mu, variance=self.sigma**2 / (1 - self.phi**2))

    def given(self, y: Floats) -> tuple["_Draws", Floats]:
        """Update on one observation's centred returns, and also return each draw's log-density."""
        if np.isnan(y).all():
            return self, np.zeros(len(self.mu))
        mean, variance = np.array([self.mean, self.variance], order="C")
        points = filters.factor_points(self.loadings.shape[2])
        scores = filters.take_in_each(y, self.loadings, mean, variance, points)
        return self._replace(mean=mean, variance=variance), scores


class FactorStep(Step):
    """The state of a factor SV model, at the start of the sample or at its `end`.

    At the end, each of `points` must hold the last values of its latent paths.

    While returns are filtered, each parameter draw holds one normal distribution of the
    log-variances (see `filters`), which all its particles share. Once a particle has simulated
    returns, it follows its own log-variances.

    A posterior draw holds one value of the last log-variances, which is exact for a forecast. But
    the draws are not reweighted by new returns, so new returns could not update that value. The
    first new return therefore updates the filter's own distribution after the last observations.
    """

    latent = True
    learns = False
    most_particles = 4000

    def __init__(self, returns: Returns, points: Sequence[Values], end: bool) -> None:
        mu, phi, sigma = np.array([dynamics_of(p) for p in points]).swapaxes(0, 1)
        loadings = np.array([p["loadings"] for p in points])
        self.draws = _Draws(loadings, mu, phi, sigma, mu, 0 * mu).stationary()
        self.history: tuple[Floats, ...] = ()
        if end:
            last = np.array([np.append(p["h"][-1], p["h_factor"][-1]) for p in points])
            self.draws = self.draws._replace(mean=last, variance=0 * last)
            self.history = tuple(centred(returns)[-_HISTORY:])
        self.means = tuple(sample_means(returns))
        self.owner = np.arange(len(points))
        self.h = self.draws.mean.T
        self.is_simulating = False

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        if self.is_simulating:
            dynamics = self.draws.mu, self.draws.phi, self.draws.sigma
            mu, phi, sigma = (values.T[:, self.owner] for values in dynamics)
            self.h = mu + phi * (self.h - mu) + sigma * rng.standard_normal(mu.shape)
        else:
            self.draws = self.draws.moved()
            self.h = self._draw_log_variances(rng)
        return self._predictive(self.h)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        self.is_simulating = True

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        if self.history:
            draws = self.draws.stationary()
            for row in self.history:
                draws = draws.given(row)[0].moved()
            self.draws = draws
            self.history = ()
        if np.isnan(y).all():
            return Weighed(np.zeros(self.owner.size), predictive)
        self.draws, scores = self.draws.given(y - self.means)
        return Weighed(scores[self.owner], self._predictive(self._draw_log_variances(rng)))

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        draws = self.draws
        means = np.repeat(np.array(self.means)[:, None], self.owner.size, axis=1)
        for _ in x.T:
            draws = draws.moved()
            variances = volatility_of(draws.mean + draws.variance / 2) ** 2
            idiosyncratic, common = np.split(variances, [len(self.means)], 1)
            variance = idiosyncratic + np.einsum("nik,nk->ni", draws.loadings**2, common)
            yield Expectation(means, variance.T[:, self.owner], 0 * means)

    def _draw_log_variances(self, rng: np.random.Generator) -> Floats:
        mean = self.draws.mean.T[:, self.owner]
        sd = np.sqrt(self.draws.variance).T[:, self.owner]
        return mean + sd * rng.standard_normal(mean.shape)

    def _predictive(self, h: Floats) -> FactorPredictive:
        own_sd, factor_sd = np.split(volatility_of(h), [len(self.means)])
        common = np.moveaxis(self.draws.loadings, 0, -1)[..., self.owner] * factor_sd
        sd = np.sqrt(own_sd**2 + (common**2).sum(axis=1))
        means = np.broadcast_to(np.array(self.means)[:, None], sd.shape)
        return FactorPredictive(means, sd, sd, sd[:0], sd[:0], NORMAL, common, own_sd)
