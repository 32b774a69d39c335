"""The DCC family, and a DCC model bound to data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.components.correlation import MOST_SERIES_IN_FULL
from bayesvol.data.calendars.ragged import own_counts
from bayesvol.data.returns import Returns, check_fittable, columns_of
from bayesvol.display.findings import Findings, Plot, Quantity, period_name
from bayesvol.exceptions import DataError, ReliabilityWarning, SpecificationError, warn
from bayesvol.families.dcc import density
from bayesvol.families.dcc.definition import (
    STACKED,
    DCCDefinition,
    prefix_of,
    recursion_arguments,
)
from bayesvol.families.dcc.step import DCCStep, WideDCCStep
from bayesvol.forecasting.covariances import correlation_sentence
from bayesvol.kernels.decay import half_life
from bayesvol.model import low_rank
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints
from bayesvol.model.step import Step
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted

_MAX_SERIES_WITHOUT_WARNING = 12


class DCCFamily(DCCDefinition):
    """A DCC definition with its report findings."""

    def bind(self, data: Returns) -> "BoundDCC":
        return BoundDCC(self, data)

    def findings(self, result: Fitted) -> Findings:
        """Return the findings on the correlation's level and the half-life of a change in it."""
        exhibit = Plot("correlation_map", result)
        report = Findings([correlation_sentence(result)], [exhibit], headlines=[])
        if self.traits.has_moving_correlation:
            weights = np.array([recursion_arguments(p)[1] for p in result.points(1000)])
            decay = float(np.median(weights @ [1, 0.5, 1]))
            if weights[:, :2].any() and 0 < decay < 1:
                lag = float(half_life(decay))
                unit = f"{period_name(result.returns.index)}s"
                subject = "Assuming that the correlation varies, the half-life of a shock to it"
                report.sentences.append(f"{subject} is {lag:.1f} {unit}.")
                report.quantities.append(Quantity(subject, lag, f"{lag:.1f}", unit))
            report.notes.append(
                "This model assumes that the correlation varies over time, and the estimated path "
                "varies even if the true correlation is constant. To test that assumption, compare "
                "the model with one that has correlation='constant'."
            )
        return report


class BoundDCC(BoundModel[DCCDefinition]):
    """A DCC model bound to several series."""

    def log_likelihood(self, params: Values) -> Floats:
        z, sd = self.family.standardised(self.data, params)
        lags = self.family.traits.lags
        shape = self.family.distribution.vector(params)
        if z.shape[1] > MOST_SERIES_IN_FULL:  # LAPACK is then faster than the kernel
            matrices = self.family.each_correlation(z, params)
            logp = low_rank.log_densities(z, matrices, self.family.distribution, shape)
        else:
            logp = density.pointwise(z, *recursion_arguments(params), shape)
        is_scored = ~np.isnan(self.data.values) & (own_counts(self.data.values) > lags)
        logp -= np.log(sd).sum(axis=1, where=is_scored[lags:])
        return np.append(np.zeros(lags), np.where(np.isnan(logp), -np.inf, logp))

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        return self.padded(self.family.standardised(self.data, params).z)

    def step(self, draws: Sequence[Values], at_end: bool) -> Step:
        if len(draws) == 1 and len(self.data.names) > low_rank.MOST_SERIES_IN_MATRICES:
            return WideDCCStep(self.family, self.data, draws[0], at_end)
        return DCCStep(self.family, self.data, draws, at_end)

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, lambda p: self.padded(self.family.volatilities(self.data, p)))

    def correlation(self, draws: xr.Dataset, series: Sequence[int]) -> xr.DataArray:
        rows, columns = np.array(series)[np.array(np.triu_indices(len(series), 1))]

        def path(params: Values) -> Floats:
            z = self.family.standardised(self.data, params).z
            return self.padded(self.family.correlations(z, params)[:, rows, columns].mean(axis=1))

        return self.over_draws(draws, path)

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        arrays = {str(name): np.concatenate(x.values) for name, x in draws.items()}
        total = len(arrays["dcc_rho"])
        indices = range(0, total, -(-total // budgets.DCC_MEAN_DRAWS))
        points = [{name: x[i] for name, x in arrays.items()} for i in indices]
        summed = sum(self.family.covariances(self.data, params) for params in points)
        return self.padded(np.divide(summed, len(indices)))

    def relabelled(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Split the sampler's stacked variables by series, and name them as `build` does."""
        posterior = groups["posterior"]
        stacked = [str(name) for name in posterior if str(name).startswith(STACKED)]
        by_series = {
            name.replace(STACKED, prefix_of(i)): posterior[name].isel(series=i, drop=True)
            for i in range(len(self.data.names))
            for name in stacked
        }
        return groups | {"posterior": posterior.drop_vars(stacked).assign(by_series)}

    def build(self) -> Graph:
        from bayesvol.families.dcc import graph

        return graph.build(self)

    def check(self) -> None:
        for column in columns_of(self.data):
            self.family.margin.mean.check(column)

    def check_length(self) -> None:
        """Raise an error if the observations are too few for the full likelihood."""
        nobs, series = self.data.values.shape
        if nobs - self.family.traits.lags <= series:
            raise DataError(
                f"{nobs} observations are too few to estimate the correlations of {series} series. "
                "Use more observations, bv.FactorSV, or bv.classical.dcc(y, method='composite')."
            )

    def advise(self) -> None:
        self.check_length()
        if any(parameter.sign_of_partials for parameter in self.family.own_parameters):
            raise SpecificationError(
                "Margins with several MA lags, or several stationary AR lags, have no Bayesian "
                "DCC fit. Use fewer lags, or bv.classical.dcc."
            )
        check_fittable(self.data, levels=self.family.traits.lags > 0)
        if (series := len(self.data.names)) > _MAX_SERIES_WITHOUT_WARNING:
            warn(
                f"A Bayesian DCC fit of {series} series may take hours, because its cost grows "
                "with the cube of the number of series. bv.classical.dcc takes seconds, and "
                "bv.FactorSV minutes.",
                ReliabilityWarning,
            )

    @property
    def hints(self) -> SamplerHints:
        observations, series = self.data.values.shape
        margin_hints = self.family.margin.bound_to(columns_of(self.data)[0]).hints
        return margin_hints._replace(memory=(observations, observations * series * (series + 20)))
