"""Tabulated forecast cdfs, from which the VaR and ES of a forecast pool are computed.

A table holds the probit of the cdf at centre + unit sinh(u), for evenly spaced u. In those
coordinates the cdf of every supported distribution is nearly linear, so local cubic interpolation
is accurate to about four digits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.model.predictive import Mixture
from bayesvol.portfolio.empirical import Empirical
from bayesvol.portfolio.losses import Revalued

_FIRST = -3.5
_SPACING = 0.25
POINTS = 21
_KNOTS = 4096
_FEWEST_COMPONENTS = 1024  # with fewer, the knots would cost more than they save
_WIDEST = 16  # the longest range for which the knots are close enough
GRID = np.sinh(_FIRST + _SPACING * np.arange(POINTS))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def tabulated(mixture: Mixture | Revalued | Empirical) -> Floats:
    """Return the table of a cdf: its centre, its scale unit, and the probit at each grid point."""
    centre, unit = mixture.location()
    return np.hstack([centre, unit, probits_of(_cdfs(mixture, centre + unit * GRID))])


def _cdfs(forecast: Mixture | Revalued | Empirical, values: Floats) -> Floats:
    """Return `forecast.cdfs(values)`, to about six digits.

    The simulated components of a classical fit's forecast share one error distribution. If that has
    parameters, its cdf is slow, so its logarithm is interpolated on an inverse sinh scale.
    """
    if not isinstance(forecast, Mixture) or forecast.scale.size < _FEWEST_COMPONENTS:
        return forecast.cdfs(values)
    u = np.arcsinh((values[:, None] - forecast.centre) / forecast.scale)
    if not (
        len(forecast.shape) and np.ptp(forecast.shape, axis=1).max() == 0 and np.ptp(u) < _WIDEST
    ):
        return forecast.cdfs(values)
    knots, spacing = np.linspace(u.min(), u.max() + 1e-9, _KNOTS, retstep=True)
    one = np.ones(1)
    errors = replace(forecast, centre=0 * one, scale=one, weights=one, shape=forecast.shape[:, :1])
    logs = np.log(errors.cdfs(np.sinh(knots)).clip(1e-300))
    position = (u - knots[0]) / spacing
    left = position.astype(int)
    return np.exp(logs[left] + (position - left) * np.diff(logs)[left]) @ forecast.weights


def probits_of(cdfs: Floats) -> Floats:
    """Return the finite probits that a table holds for these values of a cdf."""
    return special.ndtri(cdfs.clip(1e-300, 1 - 1e-15))


class Tails(NamedTuple):
    """A batch of `tabulated` cdfs along the last axis of `tables`, with vectorised methods."""

    tables: Floats

    def cdf(self, value: Floats) -> Floats:
        """Return the cdf at `value`. Beyond the table, the probit is extrapolated linearly."""
        centre = self.tables[..., 0]
        unit = self.tables[..., 1]
        probits = self.tables[..., 2:]
        position = (np.arcsinh((value - centre) / unit) - _FIRST) / _SPACING
        inside = np.nan_to_num(position).clip(0, POINTS - 1)
        first = (inside.astype(int) - 1).clip(0, POINTS - 4)
        nearest = np.take_along_axis(probits, first[..., None] + np.arange(4), -1)
        a, b, c, d = np.moveaxis(nearest, -1, 0)
        x = inside - first
        curvature = c - 2 * b + a + (x - 2) / 3 * (d - 3 * c + 3 * b - a)
        cubic = a + x * (b - a + (x - 1) / 2 * curvature)
        slope = np.where(position < 0, b - a, d - c)
        return special.ndtr(cubic + (position - inside) * slope)

    def integral(self, start: Floats, end: Floats) -> Floats:
        """Return the integral of the cdf from `start` to `end`, by Gauss-Legendre quadrature."""
        centre = self.tables[..., 0]
        unit = self.tables[..., 1]
        first, last = (np.arcsinh((x - centre) / unit) for x in (start, end))
        total = 0 * first
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            u = first + (last - first) * (1 + node) / 2
            total = total + weight * self.cdf(centre + unit * np.sinh(u)) * unit * np.cosh(u)
        return total * (last - first) / 2
