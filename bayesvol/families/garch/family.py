"""The GARCH family, and a GARCH model bound to data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.analysis import long_run
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.sample import Sample, sample_of
from bayesvol.families.garch.simulation import BURN_IN, driven_by
from bayesvol.families.garch.step import GARCHStep
from bayesvol.model.abilities import Span
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints, cautious_target_accept
from bayesvol.model.long_run import LongRun
from bayesvol.model.predictive import Predictive
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted


class GARCHFamily(GARCHDefinition):
    """A GARCH definition with its simulator, stationarity measures and report findings."""

    def bind(self, data: Returns) -> "BoundGARCH":
        return BoundGARCH(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        size = BURN_IN + drivers.shape[1]
        z = self.distribution.draw(rng, self.distribution.vector(params), size)
        return driven_by(z, self, params, drivers, rng)

    @property
    def mean_parameters(self) -> list[str]:
        return [x.name for x in self.mean.parameters(0) if x.name != "const"]

    def long_run(self, draws: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        return long_run.measures(self, draws, lags, rng)

    @property
    def lag_parameters(self) -> dict[str, str]:
        return {"mean": "ar"}

    def unrestricted(self, name: str) -> "GARCHFamily":
        if self.stationary:
            raise SpecificationError(
                "A unit-root test needs a fit whose AR coefficients are free to reach 1, so it "
                "does not take stationary=True."
            )
        return self

    @property
    def is_quick(self) -> bool:
        return self.recursion.has_slopes

    def rolling_forecasts(self, data: Returns, spans: Sequence[Span]) -> list[Predictive | None]:
        from bayesvol.families.garch.mle.first_order import rolling_forecasts

        return rolling_forecasts(self, data, spans)

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.garch.analysis.findings import findings  # it imports PyMC

        return findings(self, result)


class BoundGARCH(BoundModel[GARCHDefinition]):
    """A GARCH model bound to one series."""

    def log_likelihood(self, params: Values) -> Floats:
        distribution = self.family.distribution
        e, h, *_ = self._sample.paths(params)
        return distribution.shock_kernel.at(e, h, distribution.vector(params))[0]

    def joint_log_likelihood(self, params: Values) -> Floats:
        return self.log_likelihood(params) + self._sample.measure_scores(params)

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        e, h, *_ = self._sample.paths(params)
        return (e / np.sqrt(h))[:, None]

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        sample = self._sample
        return self.over_draws(draws, lambda params: np.sqrt(sample.paths(params).h))

    def step(self, draws: Sequence[Values], at_end: bool) -> GARCHStep:
        return GARCHStep(self._sample, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.garch import graph

        return graph.build(self)

    def check(self) -> None:
        self.family.mean.check(self.data)

    def advise(self) -> None:
        self.family.mean.advise(self.data)

    @property
    def hints(self) -> SamplerHints:
        has_arma = min(self.family.mean.ar, self.family.mean.ma) > 0
        target_accept = cautious_target_accept(len(self.data), if_long=0.85)
        return SamplerHints(target_accept, wide_ridges=has_arma, kinked=self.family.has_kinks)

    @property
    def scored(self) -> np.ndarray:
        return self.family.mean.scored(self.data)

    @property
    def _sample(self) -> Sample:
        return sample_of(self.family, self.data)
