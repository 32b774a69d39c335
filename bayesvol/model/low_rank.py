"""Predictive distributions of hundreds of series, without a matrix for each simulated path.

In EWMA and DCC, a path's matrix after m simulated periods is one that all paths share, plus the m
weighted outer products of its own shocks.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.model.predictive import Predictive

MOST_SERIES_IN_MATRICES = 30  # up to this many, each simulated path holds a whole matrix
_RIDGE = 1e-10  # of each variance; it is added only to a matrix that is numerically singular


class SharedMatrix:
    """A positive semi-definite matrix that all particles share, with its Cholesky factor."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    @cached_property
    def root(self) -> Floats:
        """The lower Cholesky factor."""
        return root_of(self.values)


@dataclass(frozen=True)
class LowRankPredictive(Predictive):
    """A normal or Student t predictive with the correlations of `shared` + sum of shock shock'.

    Attributes
    ----------
    shocks
        Each particle's weighted shocks, as (shocks, series, particles).
    """

    shared: SharedMatrix
    shocks: Floats

    is_elliptical = True

    def among(self, kept: np.ndarray) -> Self:
        names = "mean", "scale", "volatility", "correlation", "shape", "shocks"
        return replace(self, **{name: getattr(self, name)[..., kept] for name in names})

    def draw(self, rng: np.random.Generator) -> Floats:
        particles = self.mean.shape[1]
        z = self.shared.root @ rng.standard_normal(self.mean.shape)
        z += np.einsum("min,mn->in", self.shocks, rng.standard_normal(self.shocks.shape[::2]))
        z *= self._stretch
        return self.mean + z * self._joint_law.draw_scale(rng, self.shape, particles)

    def log_density(self, y: Floats) -> Floats:
        observed = np.flatnonzero(~np.isnan(y))
        if not observed.size:
            return np.zeros(self.mean.shape[1])
        root = self.shared.root
        if observed.size < y.size:
            root = root_of(self.shared.values[np.ix_(observed, observed)])
        stretch = self._stretch[observed]
        z = _solved(root, (y[observed, None] - self.mean[observed]) / stretch)
        distances = (z * z).sum(axis=0)
        half_log_determinant = np.log(np.diag(root)).sum() + np.log(stretch).sum(axis=0)
        if len(self.shocks):  # Woodbury's identity
            shocks = np.array([_solved(root, shock[observed]) for shock in self.shocks]).T
            inner = np.linalg.cholesky(np.eye(len(self.shocks)) + shocks.mT @ shocks)
            distances -= (np.linalg.solve(inner, shocks.mT @ z.T[..., None]) ** 2).sum(axis=(1, 2))
            half_log_determinant += np.log(np.einsum("nmm->nm", inner)).sum(axis=1)
        of_errors = self._joint_law.joint_log_densities(distances, observed.size, self.shape)
        return np.nan_to_num(of_errors - half_log_determinant, nan=-np.inf, neginf=-np.inf)

    def scatter_with(self, series: np.ndarray) -> Floats:
        columns = np.einsum("min,mkn->ikn", self.shocks, self.shocks[:, series])
        columns += self.shared.values[:, series, None]
        return columns * self._stretch[:, None] * self._stretch[series]

    def pair_correlations(self) -> Floats:
        scatter = self.scatter_with(np.arange(len(self.mean)))
        return (scatter / self.scale / self.scale[:, None])[np.triu_indices(len(self.mean), 1)]

    def mean_correlation(self) -> Floats:
        series = len(self.mean)
        return (self._quadratic(self._stretch / self.scale) - series) / (series * (series - 1))

    def mean_covariance(self, weights: Floats) -> Floats:
        stretch = self._stretch * np.sqrt(weights * self.law.moment(2, self.shape))
        shocks = (shock * stretch for shock in self.shocks)
        return self.shared.values * (stretch @ stretch.T) + sum(x @ x.T for x in shocks)

    def _squared_scale(self, holdings: Floats) -> Floats:
        exposures = holdings[:, None] * self._stretch
        if not len(self.shocks) and (exposures == exposures[:, :1]).all():  # the first step
            first = exposures[:, 0]
            return np.full(exposures.shape[1], first @ self.shared.values @ first)
        return self._quadratic(exposures)

    def _quadratic(self, exposures: Floats) -> Floats:
        of_shocks = (np.einsum("min,in->mn", self.shocks, exposures) ** 2).sum(axis=0)
        return np.einsum("in,in->n", exposures, self.shared.values @ exposures) + of_shocks

    @cached_property
    def _stretch(self) -> Floats:
        """The factors by which the rows and the columns give the squared `scale`."""
        return self.scale / np.sqrt(diagonals(self.shared, self.shocks))


def diagonals(shared: SharedMatrix, shocks: Floats) -> Floats:
    """Return the diagonal of each particle's matrix, as (series, particles)."""
    return np.diag(shared.values)[:, None] + np.einsum("min,min->in", shocks, shocks)


def root_of(matrix: Floats) -> Floats:
    """Return the lower Cholesky factor of a positive semi-definite matrix; NaN for any other."""
    for ridge in (0.0, _RIDGE):
        root, failure = scipy.linalg.lapack.dpotrf(matrix + np.diag(ridge * np.diag(matrix)), True)
        if not failure:
            return root
    return np.full(matrix.shape, np.nan)


def log_densities(
    e: Floats, covariances: Iterable[Floats], distribution: NormalMixture, shape: Floats
) -> Floats:
    """Return the log-density of the observed elements of each row of `e`, one matrix at a time."""
    terms = np.zeros(len(e))
    for t, (row, matrix) in enumerate(zip(e, covariances, strict=False)):
        parallel.stop_if_cancelled()
        if (observed := np.flatnonzero(~np.isnan(row))).size:
            root = root_of(matrix if observed.size == row.size else matrix[observed][:, observed])
            z = _solved(root, row[observed])
            of_errors = distribution.joint_log_densities(np.array([z @ z]), z.size, shape[:, None])
            terms[t] = of_errors[0] - np.log(np.diag(root)).sum()
    return terms


def _solved(root: Floats, values: Floats) -> Floats:
    return scipy.linalg.solve_triangular(root, values, lower=True, check_finite=False)
