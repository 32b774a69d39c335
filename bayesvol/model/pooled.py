"""The forward step and the predictive distribution of a linear pool of univariate models.

Each particle belongs to one member, and stays with it along a simulated path.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Measured, Step


@dataclass(frozen=True)
class ByMember(ErrorLaw):
    """An error distribution that is one of several `distributions`, by particle.

    The first row of `shape` holds the position of the particle's distribution, and the next rows
    hold its parameters, of which there are `sizes`.
    """

    distributions: tuple[ErrorLaw, ...]
    sizes: tuple[int, ...]

    name = "pooled"

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return self._at("cdf", z, shape)

    def quantile(self, level: Any, shape: Floats) -> Floats:
        return self._at("quantile", level, shape)

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        return self._at("partial_mean", below, shape)

    def log_densities(self, z: Floats, shape: Floats) -> Floats:
        return self._at("log_densities", z, shape)

    def draw(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        z = np.empty(size)
        for distribution, at, own in self._parts(shape):
            z[at] = distribution.draw(rng, own, at.size)
        return z

    def moment(self, power: int, shape: Floats) -> Floats:
        moments = np.empty(shape.shape[1])
        for distribution, at, own in self._parts(shape):
            moments[at] = distribution.moment(power, own)
        return moments

    def tail_index(self, shape: Floats) -> Floats:
        indices = np.empty(shape.shape[1])
        for distribution, at, own in self._parts(shape):
            indices[at] = distribution.tail_index(own)
        return indices

    def _at(self, method: str, values: Any, shape: Floats) -> Floats:
        """Apply each distribution's `method` to its own particles, along the last axis."""
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), shape.shape[1:]))
        results = np.empty(values.shape)
        for distribution, at, own in self._parts(shape):
            results[..., at] = getattr(distribution, method)(values.take(at, axis=-1), own)
        return results

    def _parts(self, shape: Floats) -> Iterator[tuple[ErrorLaw, np.ndarray, Floats]]:
        """Yield each distribution that has particles, with their positions and parameters."""
        for i, (distribution, size) in enumerate(zip(self.distributions, self.sizes, strict=True)):
            if (at := np.flatnonzero(shape[0] == i)).size:
                yield distribution, at, shape[1 : 1 + size].take(at, axis=1)


class PooledStep(Step):
    """The steps of a pool's members, whose total probabilities are the fixed `shares`.

    `members` gives each particle's member. The particles of a member's step are in the same order.
    A member without particles keeps one that is never read, because a step cannot be empty.
    """

    def __init__(self, steps: Sequence[Step], shares: Sequence[float], members: np.ndarray) -> None:
        self.steps = tuple(steps)
        self.shares = tuple(shares)
        self.places = [np.flatnonzero(members == i) for i in range(len(steps))]
        self.members = members

    @classmethod
    def of(
        cls, steps: Sequence[Step], shares: Sequence[float], sizes: Sequence[int]
    ) -> "PooledStep":
        """Return the step whose particles are those of each member in turn, `sizes` in number."""
        return cls(steps, shares, np.repeat(np.arange(len(steps)), sizes))

    def take(self, picks: np.ndarray) -> "PooledStep":
        members = self.members[picks]
        steps = []
        for i, (step, places) in enumerate(zip(self.steps, self.places, strict=True)):
            own = np.searchsorted(places, picks[members == i])
            steps.append(step.take(own if own.size else np.zeros(1, int)))
        return PooledStep(steps, self.shares, members)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        self.predictives = [step.predict(x, rng) for step in self.steps]
        return self.mixed(self.predictives)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        for step, places, own in zip(self.steps, self.places, self.predictives, strict=True):
            step.observe(y[:, places] if places.size else own.mean, own)

    def measure(self, log_realized: float | None, rng: np.random.Generator) -> Measured | None:
        """Advance each member's measure. A filter reweights each member separately instead."""
        for step in self.steps:
            step.measure(log_realized, rng)
        return None

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        for parts in zip(*(step.expectations(x, rng) for step in self.steps), strict=True):
            moments = zip(*parts, strict=True)
            yield Expectation(
                *(None if any(m is None for m in each) else self._merged(each) for each in moments)
            )

    def has_infinite_variance(self) -> np.ndarray:
        return self._merged([step.has_infinite_variance() for step in self.steps])

    def mixed(self, predictives: Sequence[Predictive]) -> Predictive:
        """Return the members' predictive distributions as one."""
        sizes = tuple(len(part.shape) for part in predictives)
        shape = np.zeros((1 + max(sizes), self.members.size))
        shape[0] = self.members
        for part, places in zip(predictives, self.places, strict=True):
            shape[1 : 1 + len(part.shape), places] = part.shape[:, : places.size]
        mean = self._merged([part.mean for part in predictives])
        scale = self._merged([part.scale for part in predictives])
        volatility = self._merged([part.volatility for part in predictives])
        distribution = ByMember(tuple(part.law for part in predictives), sizes)
        return Predictive(mean, scale, volatility, mean[:0], shape, distribution)

    def _merged(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return one array over all the particles, from an array over each member's."""
        merged = np.empty((*arrays[0].shape[:-1], self.members.size), arrays[0].dtype)
        for array, places in zip(arrays, self.places, strict=True):
            merged[..., places] = array[..., : places.size]
        return merged
