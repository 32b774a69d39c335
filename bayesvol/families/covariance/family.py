"""The families of the covariance recursions, which have classical fits only."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.components.correlation import shrunk
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.data.calendars.ragged import own_counts, unlisted_cells
from bayesvol.data.returns import Returns
from bayesvol.families.covariance import exponential
from bayesvol.families.covariance.step import EWMAStep, VECHStep
from bayesvol.families.covariance.wide_step import WideEWMAStep
from bayesvol.kernels import vector_garch
from bayesvol.model import low_rank
from bayesvol.model.contract import BoundModel, Description, Family, Traits
from bayesvol.model.step import Step
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values

_NO_SCORES = np.empty(0, int), np.empty(0, int)


@dataclass(frozen=True, eq=False)
class RecursionFamily(Family):
    """A recursion for the covariance H_t, with `arch_lags` lags of the shocks' cross-products.

    It declares no parameters, since it has no priors. Its parameter values are the `weights` of
    `kernels.vector_garch`, for the series (y - centre) / unit.
    """

    title: str
    equation: str
    arch_lags: int = 1

    def describe(self) -> Description:
        mean = "y[t] = mean + e[t],  e[t] ~ normal with covariance H[t]"
        return Description(self.title, [mean, self.equation])

    def parameters(self, shape: DataShape) -> list[Parameter]:
        return []

    def bind(self, data: Returns) -> "BoundRecursion":
        return BoundRecursion(self, data)

    @property
    def traits(self) -> Traits:
        return Traits(series=None, has_moving_correlation=True)


class BoundRecursion(BoundModel[Any]):
    """A covariance recursion bound to several series."""

    def log_likelihood(self, params: Values) -> Floats:
        logp = vector_garch.terms(*self._arguments(params), _NO_SCORES)[0]
        return logp - np.log(params["unit"]).sum()

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        return (self.data.values - params["centre"]) / np.sqrt(self.variances(params))

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, lambda params: np.sqrt(self.variances(params)))

    def step(self, draws: Sequence[Values], at_end: bool) -> Step:
        (p,) = draws
        lags = vector_garch.covariances(*self._arguments(p))[1][-1, 1:]
        return VECHStep(self.data, p, p["weights"], self.family.arch_lags, lags)

    def variances(self, params: Values) -> Floats:
        """Return the diagonal of H_t in the data's unit, as (observations, series)."""
        return np.einsum("tii->ti", self.covariances(params))

    def covariances(self, params: Values) -> Floats:
        """Return H_t in the data's unit, as (observations, series, series)."""
        entries = vector_garch.covariances(*self._arguments(params))[0]
        return vector_garch.unvech(entries) * np.outer(params["unit"], params["unit"])

    def each_covariance(self, params: Values) -> Iterator[Floats]:
        """Yield the matrices of `covariances`."""
        return iter(self.covariances(params))

    def _scaled(self, params: Values) -> Floats:
        return (self.data.values - params["centre"]) / params["unit"]

    def _arguments(self, params: Values) -> tuple[Floats, Floats, int]:
        return self._scaled(params), params["weights"], self.family.arch_lags


@dataclass(frozen=True, eq=False)
class EWMAFamily(RecursionFamily):
    """The EWMA recursion, whose parameter values hold a `decay` in place of `weights`."""

    starts_early: bool = False

    def bind(self, data: Returns) -> "BoundEWMA":
        return BoundEWMA(self, data)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(allows_gaps=True, skips_gaps=True)

    def first_covariance(self, e: Floats) -> Floats:
        """Return H_1 for the scaled series `e`. Each variance comes from that series' own dates."""
        is_used = ~np.isnan(e)
        if self.starts_early:
            is_used &= own_counts(e) <= max(30, 5 * e.shape[1])
        sample = np.where(is_used, e, 0) / np.sqrt(is_used.sum(axis=0))
        return sample.T @ sample


class BoundEWMA(BoundRecursion):
    """An EWMA covariance model bound to any number of series."""

    def log_likelihood(self, params: Values) -> Floats:
        if not (np.isnan(self.data.values).any() or _shrinkage(params)):
            terms = exponential.terms(*self._recursion(params))[0] - np.log(params["unit"]).sum()
            if np.isfinite(terms).all():
                return terms
        e = self.data.values - params["centre"]
        return low_rank.log_densities(e, self.each_covariance(params), NORMAL, np.empty(0))

    def step(self, draws: Sequence[Values], at_end: bool) -> Step:
        (p,) = draws
        e, decay, first = self._recursion(p)
        if len(first) > low_rank.MOST_SERIES_IN_MATRICES or _shrinkage(p):
            covariance = exponential.covariance_after(e, decay, first)
            covariance *= np.outer(p["unit"], p["unit"])
            return WideEWMAStep(decay, _shrinkage(p), p["centre"], covariance)
        last = exponential.covariance_after(e[:-1], decay, first)
        # With H_t as both the lagged cross-product and the lagged covariance, the step gives H_t.
        lags = np.tile(last[vector_garch.vech_indices(len(last))], 2)
        return EWMAStep(self.data, p, np.array(decay), 1, lags)

    def variances(self, params: Values) -> Floats:
        path = exponential.variances(*self._recursion(params)) * params["unit"] ** 2
        return np.where(unlisted_cells(self.data.values), np.nan, path)

    def covariances(self, params: Values) -> Floats:
        series = len(self.data.names)
        return np.fromiter(self.each_covariance(params), (float, (series, series)), len(self.data))

    def each_covariance(self, params: Values) -> Iterator[Floats]:
        """Yield the matrices of `covariances`, holding only one at a time."""
        units = np.where(unlisted_cells(self.data.values), np.nan, params["unit"])
        matrices = exponential.each_covariance(*self._recursion(params))
        for matrix, unit in zip(matrices, units, strict=True):
            yield shrunk(matrix, _shrinkage(params)) * (unit * unit[:, None])

    def _recursion(self, params: Values) -> tuple[Floats, float, Floats]:
        """Return the arguments that the functions of `exponential` take."""
        e = self._scaled(params)
        # A fit in the file format of release 0.3 holds the decay in `weights`.
        decay = params["decay"] if "decay" in params else params["weights"][-1, -1]
        return e, float(decay), self.family.first_covariance(e)


def _shrinkage(params: Values) -> float:
    return float(params.get("shrinkage", 0.0))
