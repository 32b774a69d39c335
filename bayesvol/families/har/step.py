"""The one-step recursion of a HAR model, for forecasting, filtering and simulation."""

from collections.abc import Sequence

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.families.har.definition import HARDefinition
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import CEILING, Measured, Step, by_particle, pushed, volatility_of
from bayesvol.params.values import Values, coefficients

_LARGEST = np.log(CEILING) / 2  # the cap on a simulated log measure


class HARStep(Step):
    """The recent measures and returns of each particle, newest first, with its parameters.

    `centre` holds the means of the regressors of the variance.
    """

    def __init__(
        self,
        family: HARDefinition,
        points: Sequence[Values],
        measures: Floats,
        y: Floats,
        centre: Floats,
    ) -> None:
        self.family = family
        self.centre = tuple(centre)
        self.const, _, self.coef, _ = by_particle(map(coefficients, points))
        rows = ((family.coefficients(p), p["sigma_u"], p["xi"], p["phi"]) for p in points)
        self.weights, self.sigma_u, self.xi, self.phi = by_particle(rows)
        self.shape = family.distribution.shapes(points)
        self.measures = np.repeat(measures[:, None], len(points), axis=1)
        self.y = np.repeat(y[:, None], len(points), axis=1)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        family = self.family
        mean_x, variance_x = np.split(x, [len(self.coef)])
        terms = family.terms(self.measures, self.y, variance_x[:, None], np.array(self.centre))
        self.log_fitted = family.log_fitted((self.weights * terms).sum(axis=0), terms)
        volatility = volatility_of(self.xi + self.phi * self.log_fitted)
        mean = self.const + mean_x @ self.coef
        return Predictive.of(mean, volatility, family.distribution, self.shape)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        self.y = pushed(self.y, y[0])

    def measure(self, log_realized: float | None, rng: np.random.Generator) -> Measured | None:
        if log_realized is not None and np.isnan(log_realized):
            self.measures = pushed(self.measures, self.measures.mean(axis=0))
            return None
        mean = self.family.log_measure_mean(self.log_fitted, self.sigma_u)
        measured = Measured.normal(mean, self.sigma_u, log_realized, rng)
        value = measured.value.clip(-_LARGEST, _LARGEST)
        self.measures = pushed(self.measures, value if self.family.log else np.exp(value))
        return measured
