"""The error distribution of a return whose regime is not known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize.elementwise import find_root

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw


@dataclass(frozen=True)
class ByRegime(ErrorLaw):
    """A mixture of `distributions`, each with its own scale.

    The rows of `shape` hold the regimes' probabilities, then their scales, and then the parameters
    of each distribution in turn.
    """

    distributions: tuple[ErrorLaw, ...]

    name = "regime mixture"

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return np.sum([p * x.cdf(z / s, own) for x, p, s, own in self._parts(shape)], axis=0)

    def quantile(self, level: Any, shape: Floats) -> Floats:
        def excess(z: Floats, target: Floats, *rows: Floats) -> Floats:
            return self.cdf(z, np.array(rows)) - target

        each = np.array([s * x.quantile(level, own) for x, _, s, own in self._parts(shape)])
        return find_root(
            excess, (each.min(axis=0) - 1, each.max(axis=0) + 1), args=(level, *shape)
        ).x

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        parts = self._parts(shape)
        return np.sum([p * s * x.partial_mean(below / s, own) for x, p, s, own in parts], axis=0)

    def log_densities(self, z: Floats, shape: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            logs = [
                np.log(p / s) + x.log_densities(z / s, own) for x, p, s, own in self._parts(shape)
            ]
        return special.logsumexp(logs, axis=0)

    def draw(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        ends = shape[: len(self.distributions) - 1].cumsum(axis=0)
        regimes = (rng.random(size) > ends).sum(axis=0)
        each = [s * x.draw(rng, own, size) for x, _, s, own in self._parts(shape)]
        return np.array(each)[regimes, np.arange(size)]

    def moment(self, power: int, shape: Floats) -> Floats:
        parts = self._parts(shape)
        return np.add.reduce([p * s**power * x.moment(power, own) for x, p, s, own in parts])

    def tail_index(self, shape: Floats) -> Floats:
        return np.minimum.reduce([x.tail_index(own) for x, _, _, own in self._parts(shape)])

    def _parts(self, shape: Floats) -> Iterator[tuple[ErrorLaw, Floats, Floats, Floats]]:
        """Yield each regime's distribution, probability, scale and parameters."""
        size = len(self.distributions)
        first = 2 * size
        for k, distribution in enumerate(self.distributions):
            end = first + len(distribution.start())
            yield distribution, shape[k], shape[size + k], shape[first:end]
            first = end
