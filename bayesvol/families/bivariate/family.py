"""The bivariate SV family, and its model bound to data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.components.latent import priors as sv
from bayesvol.components.latent.paths import path_from_shocks
from bayesvol.components.latent.sites import tilts
from bayesvol.components.means.var import VAR
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.families.bivariate.definition import BivariateDefinition
from bayesvol.families.bivariate.leverage import leverage_filter
from bayesvol.families.bivariate.step import PairStep
from bayesvol.inference.filtering.particles import pair_filter, randomness
from bayesvol.inference.filtering.plain_grid import plain_grid_filter
from bayesvol.kernels.bivariate import pair_logp
from bayesvol.kernels.pair_leverage import shifted_pair_logp
from bayesvol.model.autoregression import Autoregression
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints, usual_target_accept
from bayesvol.model.long_run import LongRun, of_log_variance
from bayesvol.params.parameters import DataShape
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted


class BivariateFamily(BivariateDefinition):
    """The bivariate SV family: its definition, simulation, long-run properties and findings."""

    mean_parameters = ("const", "coef")

    def bind(self, data: Returns) -> "BoundBivariate":
        return BoundBivariate(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        h_table, q_table = self.tables(params)
        n = int(drivers.shape[1])
        shocks = rng.standard_normal((n + self.leverage, 2))
        paths = {"h": path_from_shocks(h_table, shocks, 2)[:n]}
        if q_table.size:
            paths["rho_t"] = np.tanh(path_from_shocks(q_table, rng.standard_normal(n), 1) / 2)
        rho = paths.get("rho_t", params.get("rho", 0.0))
        errors = _correlated(rng.standard_normal((2, n)), rho)
        if self.leverage:
            eta = _correlated(shocks[1:].T, params.get("rho_eta", 0.0))
            errors = params["leverage"] * eta + np.sqrt(1 - params["leverage"] ** 2) * errors
        scale = self.distribution.draw_scale(rng, self.distribution.vector(params), n)
        y = np.exp(paths["h"] / 2) * errors * scale[:, None] + params.get("const", 0.0)
        if len(drivers):
            y += (params["coef"] @ (drivers - (not self.const) * drivers.mean(axis=1)[:, None])).T
        return {"y": y, **paths}

    def vector_autoregression(self, draws: Sequence[Values]) -> Autoregression:
        """Return the VAR(1) of the log-variances."""
        matrices = np.array([np.diag(p["phi"]) + _off_diagonal(p, "phi12", "phi21") for p in draws])
        correlations = np.eye(2) + [_off_diagonal(p, "rho_eta", "rho_eta") for p in draws]
        sd = np.array([p["sigma"] for p in draws])
        covariance = correlations * sd[:, :, None] * sd[:, None]
        return Autoregression(matrices[:, None], covariance, "log-variances", self._assumptions)

    @property
    def _assumptions(self) -> list[str]:
        """The restrictions that shape the responses of the log-variances."""
        assumptions = []
        if not self._estimates("rho_eta"):
            assumptions.append(
                "The model does not estimate the correlation of the volatility shocks, so a "
                "common shock looks like a spillover. Fit it with correlated_shocks=True."
            )
        if not (self._estimates("phi21") and self._estimates("phi12")):
            assumptions.append(
                "The model fixes the lagged effect in at least one direction, so it assumes part "
                "of the answer. Fit it with granger='both'."
            )
        return assumptions

    def _estimates(self, name: str) -> bool:
        is_parameter = name in [x.name for x in self.parameters(DataShape(2))]
        given: Any = self.priors.get(name)
        return is_parameter and not any(isinstance(x, float) for x in np.ravel(given))

    def long_run(self, draws: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        return of_log_variance(draws, lags)

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.bivariate.granger import findings  # it imports PyMC

        return findings(result)


class BoundBivariate(BoundModel[BivariateDefinition]):
    """A bivariate SV model bound to two series of returns."""

    def log_likelihood(self, params: Values) -> Floats:
        q = np.full(len(self.data), 2 * np.arctanh(params.get("rho_t", params.get("rho", 0.0))))
        tail = self.family.distribution.tail(params)
        e = self.family.shocks(self.data, params)
        if not self.family.leverage:
            return pair_logp(e, np.zeros(2), params["h"], q, *tail)[0]
        unexplained = 1 - params["leverage"] ** 2
        shift = params["eta"] * params["leverage"] / np.sqrt(unexplained)
        return shifted_pair_logp(e, params["h"] + np.log(unexplained), shift, q, *tail, True)[0]

    @property
    def needs_particles(self) -> bool:
        return replace(self.family, const=False).name != "I"

    def filtered_log_likelihood(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        if self.needs_particles:
            return self.particle_filter(params, particles, rng, sv.NO_MOMENTS)
        # The two series are independent.
        dynamics = zip(params["mu"], params["phi"], params["sigma"], strict=True)
        options = self.family.start == "stationary", (np.inf, 0.0), sv.NO_MOMENTS
        pairs = zip(self.family.shocks(self.data, params).T, dynamics, strict=True)
        return np.add(*(plain_grid_filter(y.copy(), ar1, *options) for y, ar1 in pairs))

    def particle_filter(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator, variances: Floats
    ) -> Floats:
        """Return each observation's log-likelihood, and fill any rows of `variances`."""
        family = self.family
        tail = family.distribution.tail(params)
        rho = float(params.get("rho", 0.0))
        pilot = family.pilot(self.data)
        paths = [pilot.h, pilot.q] if family.traits.has_moving_correlation else [pilot.h]
        ahead = self.data.derived(("tilts", family), lambda: tilts(*paths))
        inputs = family.shocks(self.data, params), *family.tables(params)
        pool, uniforms = randomness(rng, particles, shocks=3 + family.leverage)
        noise = particles, pool, uniforms, ahead
        if not family.leverage:
            return pair_filter(*inputs, 2 * math.atanh(rho), *tail, *noise, variances)
        correlations = np.hstack([params["leverage"], params.get("rho_eta", 0.0), rho])
        chis = np.ones((2, pool.size))
        if tail.nu < np.inf:
            chis = np.sqrt(rng.chisquare([[tail.nu + 1], [tail.nu + 2]], chis.shape))
        return leverage_filter(*inputs, correlations, *tail, *noise, chis, variances)

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        variances = np.empty((len(self.data), 2))
        particles = np.full(len(self.data), budgets.RESIDUAL_PARTICLES)
        self.particle_filter(params, particles, rng, variances)
        return self.family.shocks(self.data, params) / np.sqrt(variances)

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return xr.apply_ufunc(np.exp, draws["h"] / 2)

    def correlation(self, draws: xr.Dataset, series: Sequence[int] = (0, 1)) -> xr.DataArray:
        rho = draws.get("rho_t", draws.get("rho", 0 * draws["mu"][..., 0]))
        values = {str(name): x for name, x in draws.drop_vars("series", errors="ignore").items()}
        return self.family.error_correlation(rho, values)

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        """Return the posterior mean of the errors' scale matrix (proportional to covariance)."""
        sd = self.volatility(draws).values
        rho = np.atleast_3d(self.correlation(draws).values)
        cross = (rho * sd.prod(axis=-1)).mean(axis=(0, 1))
        variances = (sd**2).mean(axis=(0, 1))
        return np.array([[variances[:, 0], cross], [cross, variances[:, 1]]]).T

    def step(self, draws: Sequence[Values], at_end: bool) -> PairStep:
        return PairStep(self.family, self.data, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.bivariate import graph

        return graph.build(self)

    def check(self) -> None:
        if len(self.data.x):  # without `const`, the regressors are centred
            VAR(0).check(self.data)

    def advise(self) -> None:
        super().advise()
        sv.warn_if_any_off_scale(self.data, self.priors["mu"])

    @property
    def hints(self) -> SamplerHints:
        """The sampler's defaults.

        Feedback in both directions curves the posterior along the boundary of stationarity.
        """
        family = self.family
        usual = usual_target_accept(self.data.values.size)
        has_ridges = family.correlation == "dynamic" or family.granger != "none"
        has_ridges = has_ridges or family.correlated_shocks
        return SamplerHints(0.95 if family.granger == "both" else usual, has_ridges)


def _correlated(normals: Floats, rho: Floats | float) -> Floats:
    """Return two columns with correlation `rho`, from two rows of independent normals."""
    first, second = normals
    return np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * second])


def _off_diagonal(p: Values, upper: str, lower: str) -> Floats:
    return np.array([[0, p.get(upper, 0)], [p.get(lower, 0), 0]], float)
