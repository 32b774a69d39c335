"""The distribution of one period's returns, given some of them.

Given a particle's state, normal returns stay normal. Student t returns stay Student t, with one
more degree of freedom for each given return, and a scale that grows with their distance.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.exceptions import SpecificationError
from bayesvol.model.predictive import Predictive


class Conditional:
    """A `predictive` distribution, conditional on the elements of `scenario` that are not NaN."""

    def __init__(self, predictive: Predictive, scenario: Floats) -> None:
        self.predictive = predictive
        self.given = np.flatnonzero(~np.isnan(scenario))
        self.shape = predictive.shape
        self.mean = np.repeat(scenario[:, None], predictive.mean.shape[1], axis=1)
        self.is_certain = self.given.size == scenario.size
        if self.is_certain:
            return
        if not predictive.is_elliptical:
            raise SpecificationError(
                "A scenario needs returns that are jointly normal or Student t, given the model's "
                "state. Use DCC, EWMA, factor SV or a VAR, or pass stressed= for a past period."
            )
        self.columns = predictive.scatter_with(self.given)
        self.inverse = np.linalg.inv(np.moveaxis(self.columns[self.given], -1, 0))
        surprises = (self.mean - predictive.mean)[self.given]
        free = np.isnan(scenario)
        self.mean[free] = (predictive.mean + self._explained(surprises))[free]
        self.stretch = np.ones(self.mean.shape[1])
        if len(self.shape):
            spread = self.shape[0] - predictive.law.offset  # type: ignore[attr-defined]
            self.stretch = np.sqrt((spread + self._distance(surprises)) / (spread + len(surprises)))
            self.shape = self.shape + len(surprises)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw returns as (series, particles), from the residuals of unconditional draws."""
        if self.is_certain:
            return self.mean
        zeros = 0 * self.mean
        normal = replace(self.predictive, mean=zeros, law=NORMAL, shape=zeros[:0]).draw(rng)
        residuals = normal - self._explained(normal[self.given])
        residuals[self.given] = 0
        distribution: Any = self.predictive.law
        scale = distribution.draw_scale(rng, self.shape, self.stretch.size)
        return self.mean + self.stretch * scale * residuals

    def of_portfolios(self, holdings: Floats) -> Predictive:
        """Return each portfolio's distribution, as `Predictive.of_portfolios` does."""
        means = holdings @ self.mean
        scales = 0 * means
        uncertain = holdings.copy()
        uncertain[:, self.given] = 0
        for i in np.flatnonzero(uncertain.any(axis=1)):
            total = self.predictive.of_portfolios(uncertain[[i]]).scale[0] ** 2
            explained = self._distance(np.einsum("i,ikn->kn", uncertain[i], self.columns))
            scales[i] = self.stretch * np.sqrt((total - explained).clip(min=0))
        return Predictive(means, scales, scales[:0], scales[:0], self.shape, self.predictive.law)

    def _explained(self, values: Floats) -> Floats:
        """Return the regression of every series on the `values` of the given ones."""
        return np.einsum("ikn,kn->in", self.columns, np.einsum("njk,kn->jn", self.inverse, values))

    def _distance(self, values: Floats) -> Floats:
        return np.einsum("jn,njk,kn->n", values, self.inverse, values)
