"""The VAR family, and its model bound to data."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesvol.analysis.connectedness.findings import findings
from bayesvol.backend.jit import Floats
from bayesvol.components.latent import priors as sv
from bayesvol.components.means.var import VAR, lagged_values
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.var import covariance, filters, gaps, kernels
from bayesvol.families.var.definition import Dynamics, VARDefinition
from bayesvol.families.var.priors import own_residuals
from bayesvol.families.var.step import StochasticStep, VARStep
from bayesvol.inference.mcmc.posterior import points_of
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.model.autoregression import Autoregression
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted

MOST_COEFFICIENTS = 4000
_BURN_IN = 500  # observations that a simulation discards, if the system is stable
_PATH_DRAWS = 1000
_FEW_DATES = 500  # below this, one outlier can make a funnel in the posterior


class VARFamily(VARDefinition):
    """The VAR family: its definition, with simulation, its linear system and report findings."""

    def bind(self, data: Returns) -> "BoundVAR":
        return BoundStochasticVAR(self, data) if self.is_stochastic else BoundVAR(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        """Return a sample that starts from the stationary distribution, or else from zero."""
        is_stable = self.vector_autoregression([params]).largest_root[0] < 1
        discarded = self.mean.order + _BURN_IN * is_stable
        x = np.ascontiguousarray(np.pad(drivers, [(0, 0), (discarded, 0)], "mean"))
        shape = x.shape[1], params["mu"].size
        h = np.tile(params["mu"], (shape[0], 1))
        q = np.zeros(shape[0])
        if self.is_stochastic:
            mean, transition, shocks, stationary = Dynamics.of(params)
            paths = rng.multivariate_normal(0 * mean, shocks, shape[0], method="cholesky")
            paths[0] = rng.multivariate_normal(0 * mean, stationary, method="cholesky")
            for t in range(1, len(paths)):
                paths[t] += transition @ paths[t - 1]
            paths += mean
            h = paths[:, :-1].copy()
            q = paths[:, -1].copy()
        scale = self.distribution.draw_scale(rng, self.distribution.vector(params), shape[0])
        errors = rng.standard_normal(shape) * scale[:, None]
        inputs = errors, np.zeros(shape), x, self.coefficients(params), h, q, params["psi"]
        y = kernels.simulated(*inputs, self.mean.const, self.mean.order)
        paths_by_name = {"h": h, "q": q} if self.is_stochastic else {}
        return {name: path[discarded:] for name, path in {"y": y, **paths_by_name}.items()}

    def vector_autoregression(self, draws: Sequence[Values]) -> Autoregression:
        """Return the system, whose covariance is a mean over any paths in the draws."""

        def mean_covariance(p: Values) -> Floats:
            if "h" not in p:
                return covariance.covariances(p["mu"], 0.0, p["psi"])
            at = slice(self.mean.order, None)
            roots = covariance.roots(p["h"][at], p["q"][at], *covariance.spectrum(p["psi"]))
            return np.tensordot(roots, roots, axes=([0, 2], [0, 2])) / len(roots)

        matrices = np.array([self.matrices(p) for p in draws])
        return Autoregression(matrices, np.array([mean_covariance(p) for p in draws]))

    def shock_covariances(self, params: Values, at: slice) -> Floats:
        return covariance.covariances(params["h"][at], params["q"][at], params["psi"])

    def findings(self, result: Fitted) -> Findings:
        return findings(result)


class BoundVAR(BoundModel[VARDefinition]):
    """A VAR with a constant covariance, bound to several series."""

    def log_likelihood(self, params: Values) -> Floats:
        family = self.family
        y = lagged_values(self.data)
        lags = family.mean.order
        h, q = (np.array(x, float, order="C") for x in self._states(params, len(y)))
        design = kernels.design(y, self.data.x, family.mean.const, lags)
        coefficients = np.array(family.coefficients(params), order="C")
        inputs = design, coefficients, h, q, params["psi"].copy()
        tail = family.distribution.tail(params)
        terms = kernels.terms(y, *inputs, *tail, lags)[0]
        if not np.isnan(self.data.values).any():
            return terms
        y = family.mean.responses(self.data)
        return np.where(np.isnan(y).any(axis=1), gaps.terms(y, *inputs, *tail), terms)

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        sd = np.sqrt(covariance.variances(params["mu"], 0.0, params["psi"]))
        return self.padded(self.family.residuals(self.data, params) / sd)

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        def sd(p: Values) -> Floats:
            return np.sqrt(covariance.variances(*self._states(p), p["psi"]))

        return self._along_time(draws, sd)

    def correlation(self, draws: xr.Dataset, series: Sequence[int]) -> xr.DataArray:
        count = len(series)

        def mean_correlation(p: Values) -> Floats:
            values, vectors = covariance.spectrum(p["psi"])
            rows = vectors[list(series)]
            along = covariance.eigenvalues(values, self._states(p)[1])
            sums = (along @ rows.T**2) ** -0.5 @ rows
            return ((sums**2 * along).sum(axis=-1) - count) / (count * (count - 1))

        correlations = self._along_time(draws, mean_correlation)
        return correlations if self.family.is_stochastic else correlations.isel(time=0, drop=True)

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        points = points_of(draws, _PATH_DRAWS)
        total = sum(covariance.covariances(*self._states(p), p["psi"]) for p in points)
        series = len(self.data.names)
        return np.broadcast_to(total / len(points), (len(self.data), series, series)).copy()

    def step(self, draws: Sequence[Values], at_end: bool) -> VARStep:
        return VARStep(self.family, self.data, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.var import graph

        self.check_size()
        return graph.build(self)

    def check(self) -> None:
        if len(self.data) <= (lags := self.family.mean.order):
            raise DataError(f"{len(self.data)} observations are too few for {lags} lags.")

    def check_size(self) -> None:
        """Raise an error if the model has too many coefficients to fit."""
        series = len(self.data.names)
        mean = self.family.mean
        count = series * (mean.const + mean.order * series + len(self.data.x))
        if count > MOST_COEFFICIENTS:
            raise SpecificationError(
                f"{self.family.describe().title} of {series} series has {count:,} coefficients, "
                f"whose covariance matrix alone would take {8 * count**2 / 2**30:.2g} GB, and the "
                f"limit is {MOST_COEFFICIENTS:,} coefficients. Use fewer series or lags."
            )

    def advise(self) -> None:
        """Reject data that cannot set the priors' units. Coefficients may outnumber the data."""
        self.check_size()
        data = self.data
        mean = self.family.mean
        mean.advise(data)
        VAR(0, mean.const).check(data)
        for name in data.names if mean.order else ():  # each series' own autoregression
            VAR(mean.order).check(Returns(data.frame[[name]]))
        levels = typical_log_variance(own_residuals(data, mean.order))
        for name, prior, level in zip(data.names, self.priors["mu"], levels, strict=True):
            sv.warn_if_off_scale(name, prior, level)

    @property
    def hints(self) -> SamplerHints:
        states = self.data.values.size + len(self.data) if self.family.is_stochastic else 0
        return SamplerHints(
            0.9 if self.family.is_stochastic and len(self.data) < _FEW_DATES else 0.8,
            paths=_PATH_DRAWS if self.family.is_stochastic else None,
            memory=(states + len(self.data), 100 * states),
        )

    def _states(self, p: Values, dates: int = 1) -> tuple[Floats, Floats]:
        """Return h and q on every date, or on that many `dates` if they are constant."""
        if self.family.is_stochastic:
            return p["h"], p["q"]
        return np.tile(p["mu"], (dates, 1)), np.zeros(dates)

    def _along_time(self, draws: xr.Dataset, path: Callable[[Values], Floats]) -> xr.DataArray:
        """Return `path` at each draw. A path of one date is repeated, without a copy."""
        if self.family.is_stochastic:
            return self.over_draws(draws, path)
        first = self.family.bind(self.data.rows(slice(1))).over_draws(draws, path)
        return first.isel(time=0, drop=True).expand_dims({"time": self.data.time}, 2)


class BoundStochasticVAR(BoundVAR):
    """A VAR with stochastic volatility, bound to several series."""

    needs_particles = False  # its filter is a deterministic approximation: see `filters`

    def filtered_log_likelihood(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        return np.append(np.zeros(self.family.mean.order), self._filtered(params)[0])

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        sd = np.sqrt(self._filtered(params)[1])
        return self.padded(self.family.residuals(self.data, params) / sd)

    def step(self, draws: Sequence[Values], at_end: bool) -> StochasticStep:
        return StochasticStep(self.family, self.data, draws, at_end)

    def _filtered(self, p: Values) -> tuple[Floats, Floats]:
        system = kernels.eigensystem(np.array(p["psi"]), p["mu"].size)
        level, transition, innovations, stationary = Dynamics.of(p)
        state = level.copy(), stationary.copy()
        tail = self.family.distribution.tail(p)
        points = filters.normal_points(level.size)
        shocks = self.family.residuals(self.data, p)
        return filters.along_time(
            shocks, system, level, transition, innovations, *state, *tail, points
        )
