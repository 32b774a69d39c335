"""A Markov-switching GARCH model with its data: the regimes' variances and probabilities."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats, count
from bayesvol.components.distributions.by_regime import ByRegime
from bayesvol.data.returns import Returns
from bayesvol.families.garch.sample import Paths, Sample
from bayesvol.families.garch.step import GARCHStep
from bayesvol.families.msgarch.definition import MSGARCHDefinition, Regime
from bayesvol.kernels import hamilton
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Step
from bayesvol.params.values import Values


class RegimeSample(Sample):
    """The sample of one regime's GARCH model, whose first variance may depend on the parameters."""

    def __init__(self, regime: Regime, returns: Returns) -> None:
        super().__init__(regime.garch, returns)
        self.regime = regime

    def paths(self, p: Values) -> Paths:
        started = copy(self)
        started.level = float(self.regime.first_variance(self.family.theta(p)))
        return Sample.paths(started, p)


class Filter(NamedTuple):
    """The shocks, the regimes' variances, and the results of `hamilton.forward`."""

    e: Floats
    h: Floats
    terms: Floats
    predicted: Floats
    ratios: Floats

    @classmethod
    def of(cls, family: MSGARCHDefinition, returns: Returns, params: Values) -> "Filter":
        """Run every regime's recursion, and then the filter."""
        rows = []
        for sample in samples_of(family, returns):
            own = sample.regime.own(params)
            distribution = sample.family.distribution
            e, h, _, _ = sample.paths(own)
            rows.append((h, distribution.shock_kernel.at(e, h, distribution.vector(own))[0]))
        h, logp = map(np.array, zip(*rows, strict=True))
        transition = family.chain.matrix(params)
        return cls(e, h, *hamilton.forward(logp, transition, family.traits.lags, count(len(h))))

    @property
    def volatility(self) -> Floats:
        """The root of the regimes' variances, averaged with their predicted probabilities."""
        return np.sqrt((self.predicted * self.h).sum(axis=0))


def samples_of(family: MSGARCHDefinition, returns: Returns) -> list[RegimeSample]:
    """Return the sample of each regime, which is cached with the data."""
    key = "regimes", family
    return returns.derived(key, lambda: [RegimeSample(x, returns) for x in family.regimes])


class MSGARCHStep(Step):
    """A GARCH step for each regime, and the probabilities of the next regime.

    The regime is integrated out exactly, so no state is latent.
    """

    def __init__(
        self, family: MSGARCHDefinition, returns: Returns, points: Sequence[Values], at_end: bool
    ) -> None:
        self.steps = [
            GARCHStep(sample, [sample.regime.own(p) for p in points], at_end)
            for sample in samples_of(family, returns)
        ]
        matrices = np.array([family.chain.matrix(p) for p in points])
        self.transition = matrices.transpose(1, 2, 0)
        if at_end:
            filters = (Filter.of(family, returns, p) for p in points)
            self._advance(np.transpose([x.predicted[:, -1] * x.ratios[:, -1] for x in filters]))
        else:
            self.shares = np.transpose([hamilton.stationary(matrix) for matrix in matrices])
            for step in self.steps:  # the first shock only starts the recursions
                step.through_last(returns.rows(slice(family.traits.lags)))

    def take(self, picks: np.ndarray) -> "MSGARCHStep":
        taken = super().take(picks)
        taken.steps = [step.take(picks) for step in self.steps]
        return taken

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        self.parts = [step.predict(x, rng) for step in self.steps]
        scales = np.vstack([part.scale for part in self.parts])
        volatility = np.sqrt((self.shares * scales**2).sum(axis=0))
        shape = np.vstack([self.shares, scales / volatility, *(x.shape for x in self.parts)])
        mixture = ByRegime(tuple(part.law for part in self.parts))
        return Predictive.of(self.parts[0].mean, volatility, mixture, shape)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        logp = np.empty(self.shares.shape)
        for k, (step, part) in enumerate(zip(self.steps, self.parts, strict=True)):
            z = (y[0] - part.mean[0]) / part.scale[0]
            logp[k] = part.law.log_densities(z, part.shape) - np.log(part.scale[0])
            step.observe(y, part)
        joint = self.shares * np.exp(logp - logp.max(axis=0))
        self._advance(joint / joint.sum(axis=0))

    def has_infinite_variance(self) -> np.ndarray:
        return np.any(np.broadcast_arrays(*(x.has_infinite_variance() for x in self.steps)), axis=0)

    def _advance(self, filtered: Floats) -> None:
        self.shares = np.einsum("in,ijn->jn", filtered, self.transition)
