"""A maximum-likelihood fit of the conditional covariance of several series."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.inference.mcmc.settings import check_memory
from bayesvol.inference.mle.estimate import Estimate


class MultivariateEstimate(Estimate):
    """A maximum-likelihood fit of the conditional covariance of several series."""

    @abstractmethod
    def _matrices(self) -> Floats:
        """Return the conditional covariance matrix H_t of each observation in the likelihood."""

    def _each_matrix(self) -> Iterator[Floats]:
        """Yield the same matrices. A model of many series need hold only one at a time."""
        return iter(self.covariances.values)

    @cached_property
    def covariances(self) -> xr.DataArray:
        """The conditional covariances H_t, as (time, row, column); NaN for an unlisted series."""
        time = self.returns.time[-self.nobs :]
        names = self.returns.names
        check_memory(
            8 * self.nobs * len(names) ** 2,
            f"The covariances of {len(names)} series over {self.nobs} observations",
            "bv.covariance gives those of one date. Forecasts and risk do not need them.",
        )
        return xr.DataArray(self._matrices(), {"time": time, "row": names, "column": names})

    def _volatility(self, kind: str) -> pd.DataFrame:
        sd = np.sqrt(np.einsum("tii->ti", self.covariances.values))
        return pd.DataFrame(sd, self.scored_dates, self.returns.names)

    def correlation(self) -> pd.DataFrame:
        """Return the conditional correlations, with a column for each pair of series."""
        sd = self.volatility().to_numpy()
        names = np.array(self.returns.names)
        first, second = np.triu_indices(len(names), 1)
        pairs = pd.MultiIndex.from_arrays([names[first], names[second]])
        rho = self.covariances.values[:, first, second] / (sd[:, first] * sd[:, second])
        return pd.DataFrame(rho, self.scored_dates, pairs)

    def band(self, of: Literal["volatility", "correlation"], prob: float = 0.95) -> pd.DataFrame:
        if of == "volatility" or len(self.returns.names) == 1:
            return super().band(of)
        if self.model.family.traits.is_wide and len(self.returns.names) > 2:
            return pd.concat({"all pairs": self.mean_correlation()}, axis=1).swaplevel(axis=1)
        table = self.correlation()
        pairs = table.set_axis(table.columns.map(" and ".join), axis="columns")
        return pd.concat({"median": pairs}, axis="columns")

    def covariance_path(self) -> tuple[pd.Index, Floats]:
        return self.scored_dates, self.covariances.values

    def each_covariance(self) -> tuple[pd.Index, Iterator[Floats]]:
        return self.scored_dates, self._each_matrix()
