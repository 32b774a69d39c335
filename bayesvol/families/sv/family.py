"""The SV family, and the SV model bound to data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.components.latent import priors as sv
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import SpecificationError
from bayesvol.families.sv import daily, filters
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.families.sv.scores import given_paths
from bayesvol.families.sv.simulation import simulate
from bayesvol.families.sv.step import SVStep
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints, cautious_target_accept
from bayesvol.model.long_run import LongRun, of_log_variance
from bayesvol.params.priors import Prior, Priors
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted


class SVFamily(SVDefinition):
    """The SV family: its definition, with simulation, long-run properties and report findings."""

    mean_parameters = ()

    def bind(self, data: Returns) -> "BoundSV":
        return BoundSV(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        return simulate(self, params, drivers, rng)

    def long_run(self, draws: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        self.require_stable("long-run distribution")
        return of_log_variance(draws, lags)

    @property
    def lag_parameters(self) -> dict[str, str]:
        return {"mean": "ar", "variance": "phi"}

    def unrestricted(self, name: str) -> "SVFamily":
        if name == "phi" and self.log_variance.ar != 1:
            raise SpecificationError("A test of the log-variance's root needs vol_ar=1.")
        # A normal prior on a single lag has the same meaning without the restriction.
        prior = self.priors.get(name)
        is_normal = isinstance(prior, Prior) and (prior.distribution, prior.on) == ("Normal", None)
        is_kept = is_normal and (name == "phi" or self.mean.ar == 1)
        priors = {key: x for key, x in self.priors.items() if key != name or is_kept}
        if name == "ar":
            return replace(self, mean=replace(self.mean, stationary=False), priors=priors)
        log_variance = replace(self.log_variance, stationary=False, root="free")
        return replace(self, log_variance=log_variance, priors=priors)

    def prior_notes(self, priors: Priors, chains: Mapping[str, Floats]) -> list[str]:
        return daily.prior_notes(priors, chains)

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.sv.analysis.findings import findings  # it imports statsmodels

        return findings(self, result)


class BoundSV(BoundModel[SVDefinition]):
    """An SV model bound to one series of returns."""

    def log_likelihood(self, params: Values) -> Floats:
        return given_paths(self.family, self.data, params).logp

    @property
    def needs_particles(self) -> bool:
        return not self.family.has_scalar_state

    def filtered_log_likelihood(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        arguments = self.family, self.data, params, particles, rng
        return filters.forecasts(*arguments, scores_only=True).scores

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        particles = np.full(len(self.data), budgets.RESIDUAL_PARTICLES)
        _, errors, variances = filters.forecasts(self.family, self.data, params, particles, rng)
        return (errors / np.sqrt(variances))[:, None]

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return xr.apply_ufunc(np.exp, draws["h"] / 2)

    def step(self, draws: Sequence[Values], at_end: bool) -> SVStep:
        return SVStep(self.family, self.data, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.sv import graph

        return graph.build(self)

    def check(self) -> None:
        self.family.mean.check(self.data)

    def advise(self) -> None:
        self.family.mean.advise(self.data)
        if "mu" in self.family.priors:
            level = self.family.mean.typical_level(self.data)
            sv.warn_if_off_scale(self.data.names[0], self.priors["mu"][0], level)

    @property
    def hints(self) -> SamplerHints:
        """The sampler's defaults.

        A nearly constant variance leaves a funnel in mu and phi, even with years of daily data.
        """
        mean = self.family.mean
        log_variance = self.family.log_variance
        return SamplerHints(
            cautious_target_accept(len(self.data), if_long=0.8),
            wide_ridges=log_variance.ar + log_variance.ma > 1 or min(mean.ar, mean.ma) > 0,
            kinked=self.family.distribution.has_cusp,
        )

    @property
    def scored(self) -> np.ndarray:
        return self.family.mean.scored(self.data)
