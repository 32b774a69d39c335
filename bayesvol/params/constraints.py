"""Joint constraints on a model's parameters.

A constraint is written once. Its `violation` validates a user's values, draws of the prior and
draws of a classical fit. If it is a `Limits`, the same definition also gives the sampler its
transform, and the optimiser coordinates in which the constraint is a box.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError

type Known = Mapping[str, Any]
"""Values by parameter name or element label. They may be real, complex or PyMC variables."""

_COMPLEX_STEP = 1e-20


class Constraint(ABC):
    """A condition on several parameters together, beyond the bounds of each.

    Subclass it and implement `violation`. The sampler and the optimiser reject values that violate
    it only if the likelihood does, so prefer `bv.extend.Limits`, which keeps them feasible.

    Examples
    --------
    >>> class Persistent(bv.extend.Constraint):
    ...     def violation(self, values):
    ...         return None if values["beta"] > values["alpha"] else "beta must exceed alpha."
    >>> Persistent().violation({"alpha": 0.3, "beta": 0.2})
    'beta must exceed alpha.'
    """

    @abstractmethod
    def violation(self, values: Known) -> str | None:
        """Return a sentence that says how `values` violate the constraint, or None."""


class Limits(Constraint):
    """A constraint that bounds each element in turn, given the elements before it.

    Subclass it, and define `elements`, `limits` and `message`.

    Attributes
    ----------
    elements
        The labels in order: a scalar's name, or one such as "alpha[2]", numbered from 1.

    Examples
    --------
    >>> class Ordered(bv.extend.Limits):
    ...     elements = ("low", "high")
    ...     def limits(self, element, known):
    ...         return known["low"] if element == "high" else 0.0, np.inf
    ...     def message(self, element, values):
    ...         return "high must be at least low."
    >>> Ordered().violation({"low": 2.0, "high": 1.0})
    'high must be at least low.'
    """

    elements: Sequence[str]

    tolerance: ClassVar[float] = 0.0
    """The amount by which a value may exceed a limit. If it is 0, the upper limit is excluded."""
    allows_for_fixed: ClassVar[bool] = False
    """Whether `limits` leaves room for later elements that are fixed, which `known` then holds."""

    @abstractmethod
    def limits(self, element: str, known: Known) -> tuple[Any, Any]:
        """Return the lower and the upper limit of `element`, using only arithmetic.

        `known` holds the earlier elements by label, and the unconstrained parameters by name.
        """

    @abstractmethod
    def message(self, element: str, values: Known) -> str:
        """Return the error message for `values` in which `element` is outside its limits."""

    def violation(self, values: Known) -> str | None:
        constrained = {element: value_of(element, values) for element in self.elements}
        known = {name: value for name, value in values.items() if name not in constrained}
        for element, value in constrained.items():
            lower, upper = self.limits(element, known)
            if not lower - self.tolerance <= value < upper + self.tolerance:
                return self.message(element, values)
            known[element] = value
        return None


def require(constraints: Sequence[Constraint], values: Known) -> None:
    """Raise a `SpecificationError` if `values` violate any of the constraints."""
    for constraint in constraints:
        if (message := constraint.violation(values)) is not None:
            raise SpecificationError(message)


def split_label(element: str) -> tuple[str, int]:
    """Return the name of an element's parameter, and the element's zero-based position in it."""
    name, _, number = element.partition("[")
    return name, int(number[:-1]) - 1 if number else 0


def value_of(element: str, values: Known) -> Any:
    """Return one element of `values`, which hold whole parameters by name."""
    name, position = split_label(element)
    return values[name] if name == element else values[name][position]


def from_coordinates(constraint: Limits, x: Any, others: Known | None = None) -> list[Any]:
    """Return the elements at the optimiser's coordinates `x`, which may be complex.

    A coordinate is the element's share of the interval between its limits. If one limit is
    infinite it is the distance from the other, and if both are it is the element itself.
    """
    known = dict(others or {})
    for element, coordinate in zip(constraint.elements, x, strict=True):
        origin, unit = _scale(*constraint.limits(element, known))
        known[element] = origin + unit * coordinate
    return [known[element] for element in constraint.elements]


def to_coordinates(constraint: Limits, values: Any, others: Known | None = None) -> Floats:
    """Return the optimiser's coordinates of `values`, inverting `from_coordinates`."""
    scales = [_scale(*limits) for limits in _limits_at(constraint, values, others or {})]
    pairs = zip(values, scales, strict=True)
    return np.array([np.divide(value - origin, unit) for value, (origin, unit) in pairs])


def coordinate_bounds(constraint: Limits, values: Any, others: Known) -> list[tuple[float, float]]:
    """Return the bounds of each coordinate. Any valid `values` show which limits are finite."""
    finite = map(np.isfinite, _limits_at(constraint, values, others))
    return [(0.0 if x.any() else -math.inf, 1.0 if x.all() else math.inf) for x in finite]


def coordinate_jacobian(constraint: Limits, x: Floats) -> Floats:
    """Return the Jacobian of the elements (rows) with respect to the coordinates `x` (columns)."""
    stepped = x[:, None] + 1j * _COMPLEX_STEP * np.eye(x.size)
    return np.imag(from_coordinates(constraint, stepped)) / _COMPLEX_STEP


def _limits_at(constraint: Limits, values: Any, others: Known) -> Iterator[tuple[Any, Any]]:
    """Yield the limits of each element, given the `values` of the earlier ones."""
    known = dict(others)
    for element, value in zip(constraint.elements, values, strict=True):
        yield constraint.limits(element, known)
        known[element] = value


def _scale(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Return the origin and the unit of a coordinate."""
    has_lower, has_upper = (not (isinstance(x, float) and math.isinf(x)) for x in (lower, upper))
    if has_lower:
        return lower, upper - lower if has_upper else 1.0
    return (upper, -1.0) if has_upper else (0.0, 1.0)


@dataclass(frozen=True)
class SumBelowOne(Limits):
    """A constraint that weights are non-negative and that their sum is below 1.

    Parameters
    ----------
    elements
        The labels of the weights.
    multipliers
        The factor that multiplies each weight in the sum, keyed by label; by default 1.

    Examples
    --------
    >>> bv.extend.SumBelowOne(["alpha", "beta"]).violation({"alpha": 0.2, "beta": 0.9})
    'alpha + beta must be below 1.'
    """

    elements: Sequence[str]
    multipliers: Mapping[str, Any] = field(default_factory=dict)

    allows_for_fixed: ClassVar[bool] = True

    def limits(self, element: str, known: Known) -> tuple[Any, Any]:
        room = 1.0
        for other in self.elements:
            if other in known:
                room = room - self.multipliers.get(other, 1.0) * known[other]
        return 0.0, room / self.multipliers.get(element, 1.0)

    def message(self, element: str, values: Known) -> str:
        if value_of(element, values) < 0:
            return f"{element} must not be negative."
        plain = [label for label in self.elements if label not in self.multipliers]
        scaled = [f"{factor:.3g} {label}" for label, factor in self.multipliers.items()]
        return f"{' + '.join([*plain, *scaled])} must be below 1."


@dataclass(frozen=True)
class PositiveDefinite(Constraint):
    """A constraint that correlations form a positive-definite matrix.

    The parameters `names` together hold the upper triangle of the matrix, row by row.
    """

    names: Sequence[str]

    def violation(self, values: Known) -> str | None:
        upper = np.hstack([values[name] for name in self.names])
        matrix = np.eye(math.isqrt(2 * upper.size) + 1)
        matrix.T[np.triu_indices(len(matrix), 1)] = upper
        try:
            np.linalg.cholesky(matrix)  # it reads only the lower triangle
        except np.linalg.LinAlgError:
            return "These correlations do not form a positive-definite matrix."
        return None
