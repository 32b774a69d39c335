"""Hierarchical priors, whose standard deviations are multiplied by an estimated tightness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.params.parameters import Matrix, Parameter
from bayesvol.params.priors import Entry, Prior, Priors, normal_moments


@dataclass(frozen=True)
class Tightness(Parameter):
    """A scale of other parameters' priors. It is not in the likelihood, so `params` may omit it."""

    def value(self, params: Mapping[str, Any], priors: Priors) -> Floats:
        is_fixed = isinstance(priors.get(self.name), float)
        return super().value(params if is_fixed else {self.name: 1.0, **params}, priors)


@dataclass(frozen=True)
class ShrunkVector(Parameter):
    """A vector whose elements share the tightness named `by`."""

    by: str = ""

    @property
    def shrunk_by(self) -> list[str]:
        return [self.by] * self.size


@dataclass(frozen=True)
class ShrunkMatrix(Matrix):
    """A square matrix with one tightness on its `diagonal`, and another `elsewhere`."""

    diagonal: str = ""
    elsewhere: str = ""

    @property
    def shrunk_by(self) -> list[str]:
        return [self.diagonal if x else self.elsewhere for x in np.eye(self.columns).flat]


def is_shrunk(entry: Entry) -> bool:
    """Return whether a tightness multiplies the standard deviation of this prior."""
    return isinstance(entry, Prior) and entry.on == "shrunk"


def moments_at_unit_tightness(entry: Entry) -> tuple[float, float] | None:
    """Return `normal_moments` of a prior that may be shrunk."""
    if isinstance(entry, Prior) and entry.on == "shrunk":
        entry = Prior(entry.distribution, on=None, **entry.arguments)
    return normal_moments(entry)


def shrunk(
    parameter: Parameter, entries: Sequence[Entry], rows: Mapping[str, Floats], power: int = 1
) -> Floats:
    """Return the parameter's values, given those at unit tightness; the inverse if `power` is -1.

    `rows` has an array of shape (points, elements) for the parameter and for each tightness.
    """
    values = np.array(rows[parameter.name], float)
    for i, (entry, name) in enumerate(zip(entries, parameter.shrunk_by, strict=False)):
        if isinstance(entry, Prior) and is_shrunk(entry):
            centre = entry.arguments.get("mu", 0.0)
            values[:, i] = centre + (values[:, i] - centre) * rows[name][:, 0] ** power
    return values
