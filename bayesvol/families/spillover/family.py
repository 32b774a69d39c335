"""The spillover family, and its model bound to data."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import DataError
from bayesvol.families.spillover import kernels as kernel
from bayesvol.families.spillover.definition import SpilloverDefinition
from bayesvol.families.spillover.layout import SystemPaths
from bayesvol.families.spillover.step import SpilloverStep
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import FIRMER_PRIORS, Graph, SamplerHints, cautious_target_accept
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted

_NEGATIVE_SPILLOVERS = (
    "Negative spillovers can bring a variance to zero, where no step of the sampler is small "
    'enough. Rule them out with case="nonnegative".'
)


class SpilloverFamily(SpilloverDefinition):
    """The spillover family: its definition, with report findings."""

    def bind(self, data: Returns) -> "BoundSpillover":
        return BoundSpillover(self, data)

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.spillover.responses import findings

        return findings(result)

    def impulse_response(self, subject: Any, params: Any, **options: Any) -> Any:
        from bayesvol.families.spillover.responses import impulse_response

        return impulse_response(subject, params, **options)


class BoundSpillover(BoundModel[SpilloverDefinition]):
    """A spillover model bound to several series of returns."""

    def log_likelihood(self, params: Values) -> Floats:
        layout = self.family.layout
        terms = kernel.pointwise(self.data.values, layout.vector(params), *layout.constants)
        return np.where(np.isnan(terms), -np.inf, terms)

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        return self.padded(self._paths(params).z)

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, lambda p: self.padded(1 / self._paths(p).inverse_sd))

    def correlation(self, draws: xr.Dataset, series: Sequence[int]) -> xr.DataArray:
        layout = self.family.layout
        pairs = list(combinations(sorted(series), 2))
        if layout.correlation == "constant":
            return draws[[f"rho{i + 1}{j + 1}" for i, j in pairs]].to_dataarray().mean("variable")

        def path(params: Values) -> Floats:
            h = layout.covariances(self.data.values, layout.vector(params))
            by_pair = [h[:, i, j] / np.sqrt(h[:, i, i] * h[:, j, j]) for i, j in pairs]
            return self.padded(np.mean(by_pair, axis=0))

        return self.over_draws(draws, path)

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        layout = self.family.layout
        rows = draws.to_dataframe().reindex(columns=layout.names, fill_value=0.0).to_numpy()
        rows = np.array(rows[:: max(1, len(rows) // budgets.MEAN_DRAWS)], order="C")
        total = reduce(np.add, (layout.covariances(self.data.values, row) for row in rows))
        return self.padded(total / len(rows))

    def step(self, draws: Sequence[Values], at_end: bool) -> SpilloverStep:
        layout = self.family.layout
        return SpilloverStep(self.data, [layout.vector(p) for p in draws], layout, at_end)

    def build(self) -> Graph:
        from bayesvol.families.spillover import graph

        return graph.build(self)

    def check(self) -> None:
        layout = self.family.layout
        if (series := len(self.data.names)) != layout.series:
            raise DataError(
                f"This model takes {layout.series} series, but the data have {series}. "
                f"Pass series={series} to bv.Spillover."
            )
        layout.mean.check(self.data)

    def advise(self) -> None:
        self.family.layout.mean.advise(self.data)

    @property
    def hints(self) -> SamplerHints:
        layout = self.family.layout
        return SamplerHints(
            cautious_target_accept(len(self.data), if_long=0.9),
            kinked=layout.kind == "egarch",
            remedy=FIRMER_PRIORS if layout.case == "nonnegative" else _NEGATIVE_SPILLOVERS,
        )

    def _paths(self, params: Values) -> SystemPaths:
        return self.family.layout.paths(self.data.values, self.family.layout.vector(params))
