"""Student t errors, either standardised to unit variance or unscaled."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.components.component import BoundNotes
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.symmetric import Height, Symmetric
from bayesvol.kernels.student import error_constant, error_terms
from bayesvol.params.parameters import POSITIVE, Parameter
from bayesvol.params.priors import Prior
from bayesvol.registry import register

_MAX_NU = 500.0  # the optimiser's upper bound


@register
class Student(NormalMixture, Symmetric):
    """Student's t distribution: a normal error times sqrt((nu - offset) / chi2(nu)).

    An offset of 2 gives unit variance.
    """

    name = "t"
    description = "Student t(nu), unit variance"
    offset: ClassVar[float] = 2.0

    def parameters(self) -> list[Parameter]:
        return [Parameter("nu", (2.0, math.inf), Prior("Gamma", alpha=2, beta=0.1, on="excess"))]

    def start(self) -> Sequence[float]:
        return [6.0]

    def nu(self, shape: Floats) -> Floats:
        return shape[0]

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        nu = self.nu(shape)
        return special.stdtr(nu, z / np.sqrt(1 - self.offset / nu))

    def quantile(self, level: Any, shape: Floats) -> Floats:
        nu = self.nu(shape)
        return special.stdtrit(nu, level) * np.sqrt(1 - self.offset / nu)

    def partial_mean(self, below: Floats, shape: Floats) -> Floats:
        nu = self.nu(shape)
        density = np.exp(self.log_densities(below, shape))
        with np.errstate(divide="ignore"):
            return np.where(nu > 1, -density * (nu - self.offset + below**2) / (nu - 1), -np.inf)

    def scale_moment(self, power: int, shape: Floats) -> Floats:
        nu = self.nu(shape)
        with np.errstate(all="ignore"):
            return np.where(nu > power, self.finite_scale_moment(power, nu), np.inf)

    def finite_scale_moment(self, power: int, nu: Any) -> Any:
        """Return the scale's moment of order `power`, for nu above `power`.

        If `power` is even, nu may be a PyMC variable.
        """
        if power >= 2:
            return self.finite_scale_moment(power - 2, nu) * (nu - self.offset) / (nu - power)
        if power == 1:
            # The particles of a classical fit share one nu, and this function is slow.
            distinct = np.ravel(nu)[0] if np.size(nu) > 1 and np.ptp(nu) == 0 else nu
            return np.sqrt((nu - self.offset) / 2) / special.poch((distinct - 1) / 2, 0.5)
        return 1.0

    def variance_at(self, values: Mapping[str, Any]) -> Any:
        return self.finite_scale_moment(2, values["nu"])

    def parameters_with_variance(self) -> list[Parameter]:
        return Student.parameters(self)

    def draw_scale(self, rng: np.random.Generator, shape: Floats, size: int) -> Floats:
        nu = self.nu(shape)
        return np.sqrt((nu - self.offset) / np.maximum(rng.chisquare(nu, size), 1e-100))

    def draw_normal_part(self, rng: np.random.Generator, z: Floats, shape: Floats) -> Floats:
        nu = self.nu(shape)
        return z * np.sqrt(rng.chisquare(nu + 1) / (nu - self.offset + z**2))

    # The `Symmetric` interface, which assumes the distribution with unit variance.

    def upper_moment(self, power: int, above: Floats, shape: Floats) -> Floats:
        if power == 0:
            return self.cdf(-above, shape)
        nu = self.nu(shape)
        if not np.any(above):
            return self.size_moment(power, shape) / 2 + above
        spread = nu - self.offset
        share = special.betainc((nu - power) / 2, (power + 1) / 2, spread / (spread + above**2))
        return self.size_moment(power, shape) * share / 2

    @staticmethod
    def constants(shape: float) -> tuple[float, float, float, float]:
        constant, by_nu = error_constant(1, shape, 2.0)
        return constant, by_nu, 0.0, 0.0

    @staticmethod
    def height(z: float, shape: float, log_width: float, width_slope: float) -> Height:
        value, weight, by_nu = error_terms(z * z, 1.0, shape, 2.0, True)
        return value, -weight * z, by_nu

    @staticmethod
    def mean_size(shape: float) -> tuple[float, float]:
        constant, constant_by_nu = error_constant(1, shape, 2.0)
        size = 2.0 * (shape - 2.0) / (shape - 1.0) * np.exp(constant)
        return size, size * (constant_by_nu + 1.0 / (shape - 2.0) - 1.0 / (shape - 1.0))

    # The optimiser works on 1 / nu, in which the normal limit is a finite distance away.

    def search_bounds(self) -> tuple[Floats, Floats]:
        return np.array([1 / _MAX_NU]), np.array([1 / (self.offset + 0.05)])

    def from_search(self, x: np.ndarray) -> np.ndarray:
        return 1 / x

    def search_jacobian(self, x: Floats) -> Floats:
        return np.array([[-1 / x[0] ** 2]])

    def to_search(self, vector: Floats) -> Floats:
        return 1 / vector

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> BoundNotes:
        if at_lower.any():
            remark = f"nu is on its bound of {_MAX_NU:g}: the errors look normal."
            return BoundNotes(remarks=[remark])
        if at_upper.any():
            warning = (
                "nu is on its lower bound: the tails are heavier than these errors allow, so the "
                "variance is unreliable. Look for stale prices, or try errors='t-scale'."
            )
            return BoundNotes(doubts=[warning])
        return BoundNotes()


@register
class UnscaledStudent(Student):
    """The unscaled Student t distribution, whose nu may be 2 or less."""

    name = "t-scale"
    description = "Student t(nu)"
    offset: ClassVar[float] = 0.0

    def parameters(self) -> list[Parameter]:
        return [Parameter("nu", POSITIVE, Prior("Gamma", alpha=2, beta=0.1))]
