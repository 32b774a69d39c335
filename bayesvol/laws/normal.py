"""Normal errors."""

from typing import Any

import numpy as np
from scipy import special

from bayesvol.core.registry import register
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.student import normal_log_density
from bayesvol.laws.mixture import NormalMixture


@register
class Normal(NormalMixture):
    """The standard normal law, which has no parameters."""

    name = "normal"

    def nu(self, shape: Floats) -> Floats:
        return np.full(shape.shape[1:], np.inf)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return special.ndtr(z)

    def quantile(self, level: Any, shape: Floats) -> Floats:
        return special.ndtri(level)

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        return -np.exp(self.log_densities(below, shape))

    def scale_moment(self, power: int, shape: Floats) -> Floats:
        return np.ones(shape.shape[1:])

    def draw_scale(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        return np.ones(size)

    def draw_normal_part(self, rng: np.random.Generator, z: Floats, shape: Floats) -> Floats:
        return z


NORMAL = Normal()


def constant_variance_loglik(dates: int, covariance: Floats) -> float:
    """That of normal shocks under their own sample `covariance`, which any fit should beat."""
    size, log_determinant = len(covariance), float(np.linalg.slogdet(covariance)[1])
    return dates * float(normal_log_density(float(size), size, log_determinant))
