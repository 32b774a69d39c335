"""GARCH models of several series, each on its own calendar."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.ragged import unlisted_cells, unseen_lags, without_lags
from bayesvol.data.returns import Returns, columns_of
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.sample import sample_of
from bayesvol.families.garch.step import GARCHStep
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Particles
from bayesvol.params.values import Values

_NO_DRIVERS = np.empty(0)


class Standardised(NamedTuple):
    """The standardised residuals and conditional volatilities, as (observations, series).

    They start after the first `lags` rows. They are NaN where a series is missing, and at its own
    first `lags` observations.
    """

    z: Floats
    sd: Floats


def standardised(margin: GARCHDefinition, data: Returns, points: Sequence[Values]) -> Standardised:
    """Return the residuals of `margin`, given a point of its parameters for each series."""
    lags = margin.mean.ar
    e, h = np.full((2, *data.values.shape), np.nan)
    for i, (column, point) in enumerate(zip(columns_of(data), points, strict=True)):
        rows = np.flatnonzero(~np.isnan(data.values[:, i]))[lags:]
        paths = sample_of(margin, column).paths(point)
        e[rows, i] = paths.e[lags:]
        h[rows, i] = paths.h[lags:]
    sd = np.sqrt(h[lags:])
    return Standardised(e[lags:] / sd, sd)


def volatilities(margin: GARCHDefinition, data: Returns, points: Sequence[Values]) -> Floats:
    """Return `Standardised.sd`, with the forecast for its next observation where a series has none.

    It stays NaN before a series is listed, and after it is delisted.
    """
    sd = standardised(margin, data, points).sd
    for i in np.flatnonzero(np.isnan(sd).any(axis=0)).tolist():
        is_known = ~np.isnan(sd[:, i])
        last = np.nan
        if not is_known[-1]:
            step = GARCHStep(sample_of(margin, columns_of(data)[i]), [points[i]], True)
            last = step.predict(_NO_DRIVERS, np.random.default_rng(0)).volatility.item()
        filled = np.append(sd[is_known, i], last)[is_known.cumsum() - is_known]
        sd[:, i] = np.where(unlisted_cells(sd[:, [i]])[:, 0], np.nan, filled)
    return sd


class MarginSteps(Particles):
    """A GARCH step for each series, which stands still on a date when that series is missing.

    `draws` holds each series' list of parameter values, with one for each particle.
    """

    def __init__(
        self,
        margin: GARCHDefinition,
        data: Returns,
        draws: Sequence[Sequence[Values]],
        at_end: bool,
    ) -> None:
        pairs = zip(columns_of(data), draws, strict=True)
        self.steps = [GARCHStep(sample_of(margin, column), own, at_end) for column, own in pairs]
        # Each step starts after its own series' first observations.
        self.unseen = unseen_lags(data.values, 0 if at_end else margin.mean.ar)

    def take(self, picks: np.ndarray) -> "MarginSteps":
        taken = super().take(picks)
        taken.steps = [step.take(picks) for step in self.steps]
        return taken

    def predict(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the conditional means and volatilities, as (series, particles)."""
        marginals = [step.predict(_NO_DRIVERS, rng) for step in self.steps]
        self.mean, self.volatility = np.hstack([(x.mean, x.volatility) for x in marginals])
        return self.mean, self.volatility

    def scored(self, y: Floats) -> Floats:
        """Return one date's returns, with NaN for any that only starts its series' recursion."""
        y, self.unseen = without_lags(y, self.unseen)
        return y

    def observe(self, y: Floats) -> Floats:
        """Update each series that is not missing, and return the standardised residuals."""
        for i in np.flatnonzero(~np.isnan(y).all(axis=1)):
            self.steps[i].observe(y[i, None], Predictive.of(self.mean[i], self.volatility[i]))
        return (y - self.mean) / self.volatility

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the margins' moments at each horizon, as `Step.expectations` does."""
        for by_series in zip(*(step.expectations(x, rng) for step in self.steps), strict=True):
            parts = zip(*by_series, strict=True)
            yield Expectation(*(None if part[0] is None else np.vstack(part) for part in parts))

    def has_infinite_variance(self) -> np.ndarray:
        """Return, by series and particle, whether the variance beyond one step is infinite."""
        return np.vstack([step.has_infinite_variance() for step in self.steps])

    def is_explosive(self) -> np.ndarray:
        """Return, by particle, whether any series' expected variance grows without bound."""
        return np.any([step.is_explosive() for step in self.steps], axis=0)
