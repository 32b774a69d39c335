"""The Markov-switching GARCH family, and such a model bound to data."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.analysis import regimes
from bayesvol.backend.jit import Floats, count
from bayesvol.components.regimes import ascending
from bayesvol.components.volatility.abilities import Quadratic
from bayesvol.components.volatility.theory import switching
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.families.garch.simulation import BURN_IN
from bayesvol.families.msgarch.definition import MSGARCHDefinition
from bayesvol.families.msgarch.sample import Filter, MSGARCHStep, samples_of
from bayesvol.kernels import hamilton
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints
from bayesvol.model.long_run import SCALARS, LongRun, by_draw
from bayesvol.params.values import Values, coefficients
from bayesvol.results.result import Fitted


class MSGARCHFamily(MSGARCHDefinition):
    """A Markov-switching GARCH definition with its simulator, stationarity and findings."""

    def bind(self, data: Returns) -> "BoundMSGARCH":
        return BoundMSGARCH(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        """Return `y`, the `regime` from 1, and its variance `h`, after a burn-in."""
        usual = drivers.mean(axis=1)
        z = rng.standard_normal(BURN_IN)
        alone = [
            x.garch.recursion.simulated(z, x.garch.theta(x.own(params)), 1) for x in self.regimes
        ]
        const, _, coef, _ = coefficients(params)
        shock = np.sqrt(min(h[-1] for h in alone))  # any value in the right unit would serve
        first = pd.DataFrame({"y": [0.0] * self.mean.ar + [const + coef @ usual + shock]})
        x = pd.DataFrame(np.tile(usual, (len(first), 1))) if usual.size else None
        step = MSGARCHStep(self, Returns(first, x), [params], at_end=False)
        probabilities = step.shares[:, 0]
        rows = []
        for row in [*[usual] * BURN_IN, *drivers.T]:
            k = rng.choice(len(probabilities), p=probabilities / probabilities.sum())
            parts = [each.predict(row, rng) for each in step.steps]
            y = parts[k].draw(rng)
            for each, part in zip(step.steps, parts, strict=True):
                each.observe(y, part)
            rows.append([y.item(), parts[k].scale.item() ** 2, k + 1])
            probabilities = step.transition[k, :, 0]
        y, h, regime = np.array(rows[BURN_IN:]).T
        return {"y": y, "h": h, "regime": regime.astype(int)}

    @property
    def mean_parameters(self) -> list[str]:
        return [x.name for x in self.mean.parameters(0) if x.name != "const"]

    def long_run(self, draws: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        parts = [(x.garch, [x.own(p) for p in draws]) for x in self.regimes]
        each = [garch.long_run(own, lags, rng).draws for garch, own in parts]
        measures = dict.fromkeys(SCALARS, np.full(len(draws), np.nan))
        measures["autocovariance"] = np.full((len(draws), lags), np.nan)
        measures["nu"] = np.min([x["nu"] for x in each], axis=0)
        remarks = []
        weights = [
            garch.recursion.weights(np.transpose([garch.theta(p) for p in own]))
            for garch, own in parts
            if isinstance(garch.recursion, Quadratic)
        ]
        if len(weights) == len(parts):
            errors = [(garch.distribution, garch.distribution.shapes(own)) for garch, own in parts]
            matrices = np.array([self.chain.matrix(p) for p in draws])
            measures |= switching.measures(weights, errors, matrices, rng)
        else:
            remarks.append("The conditions for the whole process need GARCH or GJR regimes.")
        table = regimes.with_each_regime(by_draw(measures, lags), each)
        remarks += regimes.stationarity_sentences(table)
        if any(x.is_stationary for x in self.regimes):
            remarks.append(
                "The model assumes that alpha + gamma / 2 + beta is below 1 in each GARCH regime. "
                "To test that, fit it with start='first'."
            )
        return LongRun(table, remark=" ".join(remarks))

    def findings(self, result: Fitted) -> Findings:
        return regimes.findings(result)


class BoundMSGARCH(BoundModel[MSGARCHDefinition]):
    """A Markov-switching GARCH model bound to one series."""

    def log_likelihood(self, params: Values) -> Floats:
        return Filter.of(self.family, self.data, params).terms

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        run = Filter.of(self.family, self.data, params)
        return np.where(self.scored, run.e / run.volatility, np.nan)[:, None]

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        return self.over_draws(draws, lambda p: Filter.of(self.family, self.data, p).volatility)

    def step(self, draws: Sequence[Values], at_end: bool) -> MSGARCHStep:
        return MSGARCHStep(self.family, self.data, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.msgarch import graph

        return graph.build(self)

    def check(self) -> None:
        self.family.mean.check(self.data)

    def advise(self) -> None:
        self.family.mean.advise(self.data)

    @property
    def hints(self) -> SamplerHints:
        kinked = any(x.garch.has_kinks for x in self.family.regimes)
        remedy = "The data may not support this many regimes. Try fewer, or share parameters."
        return SamplerHints(0.9, wide_ridges=True, kinked=kinked, remedy=remedy)

    def regime_paths(self, params: Values) -> regimes.RegimePaths:
        """Return the transition matrix, and each regime's variance and probabilities by date."""
        _, h, terms, predicted, ratios = Filter.of(self.family, self.data, params)
        transition = self.family.chain.matrix(params)
        constants = self.family.traits.lags, count(len(h))
        smoothed, _ = hamilton.backward(transition, predicted, ratios, 1 + 0 * terms, *constants)
        return regimes.RegimePaths(transition, h, predicted, predicted * ratios, smoothed)

    def levels(self, params: Values) -> Floats:
        """Return each regime's mean log-variance over the sample, by which regimes are ordered."""
        samples = samples_of(self.family, self.data)
        skip = self.family.mean.ar
        return np.array([np.log(x.paths(x.regime.own(params)).h[skip:]).mean() for x in samples])

    @cached_property
    def orders(self) -> np.ndarray:
        """The permutations of the regimes that change neither the likelihood nor the prior."""
        family = self.family
        return family.chain.symmetries(family.kinds, self.priors, family.stems)

    def from_calmest(self, params: Values, allowed: np.ndarray) -> Values:
        """Return `params` in the `allowed` order that best sorts the regimes by their `levels`."""
        order = ascending(self.levels(params), allowed)
        return self.family.chain.permuted(params, self.family.stems, order)

    def log_label_weight(self, params: Values, typical: Values) -> float:
        order = ascending(self.levels(params), self.orders)
        return float(np.log(len(self.orders))) if (np.diff(order) > 0).all() else -np.inf

    def relabelled(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        draws = groups["posterior"]
        arrays = {name: np.concatenate(draws[name].values) for name in self.priors}
        points = (dict(zip(arrays, x, strict=True)) for x in zip(*arrays.values(), strict=True))
        levels = np.reshape(list(map(self.levels, points)), draws["transition_1"].shape)
        orders = ascending(levels, self.orders)
        posterior = self.family.chain.relabelled(draws, self.family.stems, orders)
        return groups | {"posterior": posterior}
