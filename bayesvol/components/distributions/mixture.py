"""Scale mixtures of normals: the normal distribution itself, and Student's t."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw, ShockKernel
from bayesvol.kernels import student
from bayesvol.params.parameters import Parameter

NORMAL_SIZE = math.sqrt(2 / math.pi)  # E|z| of a normal error


class Tail(NamedTuple):
    """The parameters of a scale mixture of normals, in the form that `kernels.student` takes."""

    nu: float
    offset: float


class NormalMixture(ErrorLaw):
    """The distribution of a normal error multiplied by an independent random scale.

    Several series can share the scale, and leverage can act on the normal factor, so these are the
    distributions that bivariate SV accepts.
    """

    offset: ClassVar[float] = 0.0

    @abstractmethod
    def nu(self, shape: Floats) -> Floats:
        """Return the degrees of freedom."""

    @abstractmethod
    def scale_moment(self, power: int, shape: Floats) -> Floats:
        """Return the scale's moment of order `power`, which may be infinite."""

    @abstractmethod
    def draw_scale(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        """Draw `size` random scales."""

    @abstractmethod
    def draw_normal_part(self, rng: np.random.Generator, z: Floats, shape: Floats) -> Floats:
        """Draw the normal factors of the errors, conditional on the errors `z`."""

    def variance_at(self, values: Mapping[str, Any]) -> Any:
        """Return the error variance, assumed finite. `values` may hold PyMC variables."""
        return 1.0

    def parameters_with_variance(self) -> list[Parameter]:
        """Return the parameters, with the ranges and priors under which the variance is finite."""
        return self.parameters()

    def tail(self, values: Mapping[str, Any]) -> Tail:
        """Return the `Tail` for the parameters in `values`."""
        return Tail(float(self.nu(self.vector(values))), self.offset)

    def tail_index(self, shape: Floats) -> Floats:
        return self.nu(shape)

    def draw(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        return rng.standard_normal(size) * self.draw_scale(rng, shape, size)

    def side_moments(self, power: int, shape: Floats) -> tuple[Floats, Floats]:
        half = self.size_moment(power, shape) / 2
        return half, half

    def size_moment(self, power: int, shape: Floats) -> Floats:
        """Return the absolute moment E |z|^power."""
        normal_moment = math.prod(range(power - 1, 0, -2)) * (NORMAL_SIZE if power % 2 else 1.0)
        return normal_moment * self.scale_moment(power, shape)

    def log_densities(self, z: Floats, shape: Floats) -> Floats:
        return self.joint_log_densities(z * z, 1, shape)

    def joint_log_densities(self, distances: Floats, size: int, shape: Floats) -> Floats:
        """Return the joint log-densities of `size` uncorrelated errors that share a scale.

        `distances` holds the sums of their squares.
        """
        rows = np.array(distances, float, order="C").reshape(-1, shape.shape[1])
        logp = student.log_densities(rows, size, np.array(self.nu(shape)), self.offset)
        return logp.reshape(distances.shape)

    @property
    def shock_kernel(self) -> ShockKernel:
        return ShockKernel(student.shock_terms, (self.offset,))
