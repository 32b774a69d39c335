"""The HAR family, and a HAR model bound to data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings, Quantity
from bayesvol.families.har.definition import HARDefinition
from bayesvol.families.har.sample import check, sample_of
from bayesvol.families.har.step import HARStep
from bayesvol.kernels.student import normal_log_density
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints, usual_target_accept
from bayesvol.model.step import CEILING, before
from bayesvol.params.values import Values, shocks
from bayesvol.results.result import Fitted

_BURN_IN = 1000


class HARFamily(HARDefinition):
    """A HAR definition with its simulator and report findings."""

    def bind(self, data: Returns) -> "BoundHAR":
        return BoundHAR(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        """Simulate `y`, its variance `h` and the `realized` variance, after a burn-in."""
        lags = self.traits.lags
        means = drivers.mean(axis=1)
        level = params["omega"] / max(1 - params["beta"].sum(), 0.01)
        start = np.full(lags, level if self.log else max(level, 1 / CEILING))
        centre = means[np.size(params.get("coef", ())) :]
        step = HARStep(self, [params], start, np.zeros(lags), centre)
        rows = []
        for x in [*[means] * _BURN_IN, *drivers.T]:
            predictive = step.predict(x, rng)
            y = predictive.draw(rng)
            step.observe(y, predictive)
            step.measure(None, rng)
            rows.append([y.item(), predictive.volatility.item() ** 2, step.measures[0, 0]])
        y, h, measure = np.array(rows[_BURN_IN:]).T
        return {"y": y, "h": h, "realized": np.exp(measure) if self.log else measure}

    def findings(self, result: Fitted) -> Findings:
        points = result.points(budgets.MEAN_DRAWS)
        total = float(np.median([p["beta"].sum() for p in points]))
        basis = "at the estimates" if len(points) == 1 else "at its posterior median"
        subject = "The sum of the coefficients on the past realized variances"
        quantity = Quantity(subject, total, f"{total:.3f}")
        return Findings([f"{subject} is {total:.3f} {basis}."], headlines=[], quantities=[quantity])


class BoundHAR(BoundModel[HARDefinition]):
    """A HAR model bound to one series and its realized variance."""

    def log_fitted(self, params: Values) -> Floats:
        """Return the regression's fitted value for each observation, in logs."""
        terms = sample_of(self.family, self.data).terms
        return self.family.log_fitted(self.family.coefficients(params) @ terms, terms)

    def variance(self, params: Values) -> Floats:
        """Return the conditional variance of each return, with NaN for the initial lags."""
        h = np.exp(params["xi"] + params["phi"] * self.log_fitted(params))
        return np.where(self.scored, h, np.nan)

    def log_likelihood(self, params: Values) -> Floats:
        distribution = self.family.distribution
        e = np.where(self.scored, shocks(self.data, params), np.nan)
        shape = distribution.vector(params)
        return distribution.shock_kernel.at(e, self.variance(params), shape)[0]

    def joint_log_likelihood(self, params: Values) -> Floats:
        sd = float(params["sigma_u"])
        mean = self.family.log_measure_mean(self.log_fitted(params), sd)
        u = (sample_of(self.family, self.data).log_measure - mean) / sd
        of_measure = np.nan_to_num(normal_log_density(u * u, 1, 2 * np.log(sd)))
        return self.log_likelihood(params) + of_measure

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        return (shocks(self.data, params) / np.sqrt(self.variance(params)))[:, None]

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, lambda params: np.sqrt(self.variance(params)))

    def step(self, draws: Sequence[Values], at_end: bool) -> HARStep:
        data = self.data
        lags = self.family.traits.lags
        t = len(data) if at_end else lags
        histories = sample_of(self.family, data).filled, data.values[:, 0]
        measures, y = (before(history, t, lags) for history in histories)
        return HARStep(self.family, draws, measures, y, data.variance_x_means)

    def build(self) -> Graph:
        from bayesvol.families.har import graph

        return graph.build(self)

    def check(self) -> None:
        self.family.mean.check(self.data)
        check(self.family, self.data)

    def advise(self) -> None:
        self.family.mean.advise(self.data)

    @property
    def hints(self) -> SamplerHints:
        kinked = self.family.distribution.has_cusp
        return SamplerHints(usual_target_accept(len(self.data)), kinked=kinked)
