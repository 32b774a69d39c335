"""The generalised error distribution: p(z) is proportional to exp(-|z / width|^shape)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ShockKernel
from bayesvol.components.distributions.symmetric import Height, Symmetric
from bayesvol.kernels.elementary import digamma, exp, log
from bayesvol.params.parameters import POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register


@register
class GED(Symmetric):
    """The generalised error distribution, with the width that gives unit variance.

    A shape of 2 gives the normal distribution, and a shape of 1 the Laplace distribution.
    """

    name = "ged"
    description = "GED(shape), unit variance"
    has_cusp = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("shape", POSITIVE, Prior("LogNormal", mu=0.4, sigma=0.4))]

    def start(self) -> Sequence[float]:
        return [1.5]

    def search_bounds(self) -> tuple[Floats, Floats]:
        return np.array([0.3]), np.array([50.0])

    @staticmethod
    def constants(shape: float) -> tuple[float, float, float, float]:
        one = 1.0 / shape
        three = 3.0 / shape
        log_width = 0.5 * (math.lgamma(one) - math.lgamma(three))
        width_slope = 0.5 * one * (three * digamma(three) - one * digamma(one))
        constant = np.log(0.5 * shape) - log_width - math.lgamma(one)
        return constant, one - width_slope + one * one * digamma(one), log_width, width_slope

    @staticmethod
    def height(z: float, shape: float, log_width: float, width_slope: float) -> Height:
        size = abs(z) + 1e-150
        log_size = log(size) - log_width
        value = -exp(shape * log_size)
        return value, shape * value * z / (size * size), value * (log_size - shape * width_slope)

    @staticmethod
    def mean_size(shape: float) -> tuple[float, float]:
        one = 1.0 / shape
        two = 2.0 / shape
        three = 3.0 / shape
        size = np.exp(math.lgamma(two) - 0.5 * (math.lgamma(one) + math.lgamma(three)))
        log_slope = 0.5 * (one * digamma(one) + three * digamma(three)) - two * digamma(two)
        return size, size * log_slope / shape

    def upper_moment(self, power: int, above: Floats, shape: Floats) -> Floats:
        order = (power + 1) / shape[0]
        width = _width(shape[0])
        absolute_moment = width**power * special.poch(1 / shape[0], power / shape[0])
        return absolute_moment * special.gammaincc(order, (above / width) ** shape[0]) / 2

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        tail = self.upper_moment(0, np.abs(z), shape)
        return np.where(z < 0, tail, 1 - tail)

    def quantile(self, level: Any, shape: Floats) -> Floats:
        size = special.gammainccinv(1 / shape[0], 2 * np.minimum(level, 1 - level))
        return np.sign(level - 0.5) * _width(shape[0]) * size ** (1 / shape[0])

    def draw(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        half_width = _width(shape[0]) * rng.gamma(1 + 1 / shape[0], size=size) ** (1 / shape[0])
        return half_width * rng.uniform(-1, 1, size)

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        return -self.upper_moment(1, np.abs(below), shape)

    def side_moments(self, power: int, shape: Floats) -> tuple[Floats, Floats]:
        half = self.upper_moment(power, 0 * shape[0], shape)
        return half, half

    def has_exponential_moment(self, power: int, weight: Floats, shape: Floats) -> Floats:
        finite_at_boundary = (power == shape[0]) & (weight < _width(shape[0]) ** -power)
        return np.where((weight <= 0) | (power < shape[0]) | finite_at_boundary, 1.0, 0.0)

    def log_densities(self, z: Floats, shape: Floats) -> Floats:
        rows = np.array(z, float, order="C").reshape(-1, shape.shape[1])
        logp = self.skewed_loops.log_densities(rows, np.array(shape, order="C"), False)
        return logp.reshape(z.shape)

    @property
    def shock_kernel(self) -> ShockKernel:
        return ShockKernel(self.skewed_loops.shock_terms, (False,))


def _width(shape: Floats) -> Floats:
    return special.poch(1 / shape, 2 / shape) ** -0.5
