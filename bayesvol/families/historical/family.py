"""The family of historical simulation, which has a classical fit only."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.ragged import unlisted_cells
from bayesvol.data.returns import FEWEST_OBSERVATIONS, Returns
from bayesvol.families.garch import margins
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.historical.step import HistoricalStep, Window
from bayesvol.model.contract import BoundModel, Description, Family, Traits
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values


@dataclass(frozen=True, eq=False)
class HistoricalFamily(Family):
    """The length of the window, and the model of each series that rescales it, if any.

    It declares no parameters, since it has no priors. Its parameter values are those of the
    `margin`, each with a first axis for the series, and the `window`'s length.
    """

    window: int | None
    margin: GARCHDefinition | None

    def describe(self) -> Description:
        dates = "all earlier dates" if self.window is None else f"the last {self.window} dates"
        length = "all dates" if self.window is None else f"{self.window} dates"
        if self.margin is None:
            equation = f"y[t] = y[s], for a date s drawn from {dates}"
            return Description(f"Historical simulation ({length})", [equation])
        title = f"Filtered historical simulation ({self.margin.recursion.title}, {length})"
        lines = [f"filter: {line}" for line in self.margin.describe().equations]
        return Description(title, [*lines, f"z[t] = z[s], for a date s drawn from {dates}"])

    def parameters(self, shape: DataShape) -> list[Parameter]:
        return []

    def bind(self, data: Returns) -> "BoundHistorical":
        return BoundHistorical(self, data)

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            series=None,
            lags=self.margin.mean.ar if self.margin else 0,
            allows_gaps=True,
            has_moving_correlation=True,
            is_wide=True,
            skips_gaps=True,
        )

    def fitted_lags(self, free: Sequence[str]) -> int:
        return self.margin.mean.ar + self.margin.mean.ma if self.margin else 0


class BoundHistorical(BoundModel[HistoricalFamily]):
    """Historical simulation bound to one or more series.

    In the sample, each date's distribution comes from the window before it. The first 20 dates
    have none, and the next ones have a shorter window.
    """

    @property
    def scored(self) -> np.ndarray:
        return np.arange(len(self.data)) >= self._first

    def log_likelihood(self, params: Values) -> Floats:
        terms = np.zeros(len(self.data))
        z = self._errors(params)
        log_sd = np.log(self._filter_volatilities(params))
        for t, window in enumerate(self._windows(z), self._first):
            observed = np.flatnonzero(~np.isnan(z[t]) & (window.sd[:, 0] > 1e-100))
            if observed.size:
                sd = window.sd[observed]
                terms[t] = window.log_density(
                    (z[t, observed, None] - window.mean[observed]) / sd, observed
                )[0]
                terms[t] -= np.log(sd).sum() + log_sd[t, observed].sum()
        return terms

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        z = self._errors(params)
        mean, sd = self._moments(z)
        return (z - mean) / sd

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, self.volatilities)

    def step(self, draws: Sequence[Values], at_end: bool) -> HistoricalStep:
        (point,) = draws
        steps = None
        if margin := self.family.margin:
            steps = margins.MarginSteps(margin, self.data, [[p] for p in self._split(point)], True)
        rows = self._errors(point)[self.family.traits.lags :]
        return HistoricalStep(rows, self.family.window, steps)

    def volatilities(self, params: Values) -> Floats:
        """Return the standard deviation of each date's distribution, as (observations, series)."""
        return self._moments(self._errors(params))[1] * self._filter_volatilities(params)

    def each_covariance(self, params: Values) -> Iterator[Floats]:
        """Yield the covariance matrix of each scored date's distribution."""
        volatilities = self.volatilities(params)[self._first :]
        for window, sd in zip(self._windows(self._errors(params)), volatilities, strict=True):
            yield window.values * np.outer(sd, sd)

    @property
    def _first(self) -> int:
        return self.family.traits.lags + FEWEST_OBSERVATIONS - 1

    def _split(self, params: Values) -> list[Values]:
        names = [name for name in params if name != "window"]
        return [{name: params[name][i] for name in names} for i in range(len(self.data.names))]

    def _errors(self, params: Values) -> Floats:
        if (margin := self.family.margin) is None:
            return self.data.values
        return self.padded(margins.standardised(margin, self.data, self._split(params)).z)

    def _filter_volatilities(self, params: Values) -> Floats:
        if (margin := self.family.margin) is None:
            return np.where(unlisted_cells(self.data.values), np.nan, 1.0)
        return self.padded(margins.volatilities(margin, self.data, self._split(params)))

    def _windows(self, z: Floats) -> Iterator[Window]:
        length = self.family.window or len(z)
        for t in range(self._first, len(z)):
            yield Window(z[max(t - length, self.family.traits.lags) : t])

    def _moments(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each date's window; NaN if it has none."""
        lags = self.family.traits.lags
        table = pd.DataFrame(np.nan_to_num(z[lags:]))
        windows = table.rolling(self.family.window or len(z), self._first - lags)
        mean, sd = (
            self.padded(x.shift().to_numpy()) for x in (windows.mean(), windows.std(ddof=0))
        )
        return mean, np.where(sd > 0, sd, np.nan)
