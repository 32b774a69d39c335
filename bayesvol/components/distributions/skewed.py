"""Fernandez and Steel's skewed distributions, standardised as by Lambert and Laurent.

Any symmetric density f is stretched by the factor `skew` above zero and compressed by it below:

    p(X) = 2 / (skew + 1 / skew) f(X / skew^sign(X)),    z = (X - E X) / sd(X)

A skew below 1 makes the left tail the longer one.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.component import BoundNotes
from bayesvol.components.distributions.base import ErrorLaw, ShockKernel
from bayesvol.components.distributions.ged import GED
from bayesvol.components.distributions.normal import Normal
from bayesvol.components.distributions.student import Student
from bayesvol.components.distributions.symmetric import Symmetric
from bayesvol.params.parameters import POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_MAX_SKEW = 10.0  # the optimiser's upper bound; the lower bound is its reciprocal


class Skewed(ErrorLaw):
    """A skewed distribution, whose `shape` holds the skew and then any parameter of `symmetric`."""

    symmetric: ClassVar[Symmetric]

    @property
    def description(self) -> str:
        names = ", ".join(parameter.name for parameter in self.parameters())
        return f"{self.name}({names}), mean 0 and variance 1"

    @property
    def has_cusp(self) -> bool:
        return self.symmetric.has_cusp

    def parameters(self) -> list[Parameter]:
        skew = Parameter("skew", POSITIVE, Prior("LogNormal", mu=0, sigma=0.25))
        return [skew, *self.symmetric.parameters()]

    def start(self) -> Sequence[float]:
        return [1.0, *self.symmetric.start()]

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        mean, sd = self._mean_and_sd(shape)
        two_piece = mean + sd * z
        tail_prob = self._beyond(0, np.abs(two_piece), two_piece < 0, shape)
        return np.where(two_piece < 0, tail_prob, 1 - tail_prob)

    def quantile(self, level: Any, shape: Floats) -> Floats:
        mean, sd = self._mean_and_sd(shape)
        skew = shape[0]
        prob_negative = 1 / (1 + skew**2)  # P(X < 0)
        is_negative = level < prob_negative
        side_level = np.where(is_negative, level / prob_negative, (1 - level) / (1 - prob_negative))
        x = self.symmetric.quantile(side_level / 2, shape[1:])
        return (np.where(is_negative, x / skew, -x * skew) - mean) / sd

    def draw(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        mean, sd = self._mean_and_sd(shape)
        skew = shape[0]
        stretch = np.where(rng.random(size) < 1 / (1 + skew**2), -1 / skew, skew)
        return (stretch * np.abs(self.symmetric.draw(rng, shape[1:], size)) - mean) / sd

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        return self._sides(1, below, shape)[0]

    def side_moments(self, power: int, shape: Floats) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            lower_moment, upper_moment = self._sides(power, np.zeros(shape.shape[1:]), shape)
        exists = self.tail_index(shape) > power
        return np.where(exists, lower_moment, np.inf), np.where(exists, upper_moment, np.inf)

    def moment(self, power: int, shape: Floats) -> Floats:
        return np.ones(shape.shape[1:]) if power == 2 else super().moment(power, shape)

    def tail_index(self, shape: Floats) -> Floats:
        return self.symmetric.tail_index(shape[1:])

    def has_exponential_moment(self, power: int, weight: Floats, shape: Floats) -> Floats:
        stretch = np.maximum(shape[0], 1 / shape[0]) / self._mean_and_sd(shape)[1]
        return self.symmetric.has_exponential_moment(power, weight * stretch**power, shape[1:])

    def log_densities(self, z: Floats, shape: Floats) -> Floats:
        rows = np.array(z, float, order="C").reshape(-1, shape.shape[1])
        logp = self.symmetric.skewed_loops.log_densities(rows, np.array(shape, order="C"), True)
        return logp.reshape(z.shape)

    @property
    def shock_kernel(self) -> ShockKernel:
        return ShockKernel(self.symmetric.skewed_loops.shock_terms, (True,))

    def check(self) -> None:
        """Skip validation, because the tests compare this class with quadrature and with arch."""

    def search_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.symmetric.search_bounds()
        return np.append(1 / _MAX_SKEW, lower), np.append(_MAX_SKEW, upper)

    def from_search(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x[:1], self.symmetric.from_search(x[1:])])

    def to_search(self, vector: Floats) -> Floats:
        return np.concatenate([vector[:1], self.symmetric.to_search(vector[1:])])

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        notes = self.symmetric.on_bounds(at_lower[1:], at_upper[1:])
        if at_lower[0] or at_upper[0]:
            warning = "skew is on its bound: the errors have almost no tail on one side."
            return BoundNotes([warning, *notes.doubts], notes.remarks)
        return notes

    def _mean_and_sd(self, shape: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of the two-piece variable X."""
        shape = np.asarray(shape, float)
        return _mean_and_sd(self.symmetric, shape.tobytes(), shape.shape)

    def _beyond(self, power: int, distance: Floats, negative: Any, shape: Floats) -> Floats:
        """Return E[X^power; X < -distance] where `negative`, and else E[X^power; X > distance]."""
        skew = shape[0]
        stretch = np.where(negative, 1 / skew, skew)
        tail = self.symmetric.upper_moment(power, distance / stretch, shape[1:])
        sign = np.where(negative, (-1) ** power, 1)
        return 2 / (skew + 1 / skew) * sign * stretch ** (power + 1) * tail

    def _sides(self, power: int, z: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """Return the errors' partial moments of order `power` below `z` and above `z`."""
        mean, sd = self._mean_and_sd(shape)
        two_piece = mean + sd * z

        def centred(distance: Floats, negative: Any) -> Floats:
            terms = []
            for k in range(power + 1):
                raw_moment = self._beyond(k, distance, negative, shape)
                terms.append(math.comb(power, k) * (-mean) ** (power - k) * raw_moment)
            return np.sum(terms, axis=0) / sd**power

        full_moment = 0.0 if power == 1 else centred(0 * mean, True) + centred(0 * mean, False)
        negative = two_piece < 0
        tail = centred(np.abs(two_piece), negative)
        rest = full_moment - tail
        return np.where(negative, tail, rest), np.where(negative, rest, tail)


@register
class SkewedNormal(Skewed):
    name = "skew-normal"
    symmetric = Normal()


@register
class SkewedStudent(Skewed):
    """The skewed Student t distribution.

    It equals Hansen's skewed t with lambda = (skew^2 - 1) / (skew^2 + 1).
    """

    name = "skew-t"
    symmetric = Student()


@register
class SkewedGED(Skewed):
    name = "skew-ged"
    symmetric = GED()


@lru_cache(8)  # every step of a simulation asks for the same thousands of parameter values
def _mean_and_sd(
    symmetric: Symmetric, values: bytes, size: tuple[int, ...]
) -> tuple[Floats, Floats]:
    shape = np.frombuffer(values).reshape(size)
    skew = shape[0]
    mean = 2 * symmetric.upper_moment(1, 0 * skew, shape[1:]) * (skew - 1 / skew)
    return mean, np.sqrt(skew**2 + skew**-2 - 1 - mean**2)
