"""Prior specifications, held as plain data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from bayesvol.exceptions import SpecificationError
from bayesvol.options import one_of

type Scale = Literal["unit", "square", "excess", "centred", "standard", "shrunk"] | None
type Bounds = tuple[float, float]

DIRICHLET = "Dirichlet"
"""The prior of a probability vector. Each element has one, with its own concentration `a`."""

_SUBJECT = {
    None: "",
    "unit": " on (x+1)/2",
    "square": " on x^2",
    "excess": " on x-2",
    "centred": " at the regressors' means",
    "standard": " at unit variance",
    "shrunk": " at unit tightness",
}
# The regressors' part, the unit and the tightness are each applied later, where they are known.
_UNCHANGED: dict[Scale, Callable[[Any], Any]] = dict.fromkeys(
    (None, "centred", "standard", "shrunk"), lambda x: x
)
# Maps between a parameter and the variable that its prior is placed on, for numbers or tensors.
TO_PRIOR = _UNCHANGED | {
    "unit": lambda x: (x + 1) / 2,
    "square": lambda x: x * x,
    "excess": lambda x: x - 2,
}
FROM_PRIOR = _UNCHANGED | {
    "unit": lambda x: 2 * x - 1,
    "square": lambda x: x**0.5,
    "excess": lambda x: x + 2,
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior, specified by the name and the arguments of a PyMC distribution.

    Parameters
    ----------
    distribution
        The name of a continuous distribution of PyMC, such as "Normal" or "InverseGamma".
    arguments
        The distribution's arguments, as numbers in the unit of the parameter.
    on
        Put the distribution on (x + 1) / 2 ("unit"), on x^2 ("square") or on x - 2 ("excess"),
        rather than on the parameter x itself. For `const`, "centred" puts it on the constant that
        the model would have were each regressor centred on its sample mean. For the
        intercepts of a variance recursion, "standard" puts it on the value that they would have
        were the returns scaled to a typical squared residual of 1. For a normal prior in `bv.VAR`,
        "shrunk" multiplies its standard deviation by the parameter's estimated tightness.

    Notes
    -----
    A prior is truncated to the range of its parameter.

    Examples
    --------
    >>> bv.Prior("Beta", alpha=20, beta=1.5, on="unit")
    Prior('Beta', alpha=20, beta=1.5, on='unit')
    """

    distribution: str
    on: Scale
    _arguments: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, *, on: Scale = None, **arguments: float) -> None:
        for name, value in arguments.items():
            if not is_number(value):
                raise SpecificationError(
                    f"{name}={value!r} of the {distribution} prior is not a finite number. For one "
                    "prior for each series or lag, pass a list of priors."
                )
        numbers = tuple((name, float(value)) for name, value in arguments.items())
        one_of("on", on, _SUBJECT)
        vars(self).update(distribution=distribution, on=on, _arguments=numbers)

    @property
    def arguments(self) -> dict[str, float]:
        """The distribution's arguments."""
        return dict(self._arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and encode(self) == encode(other)

    def __hash__(self) -> int:
        return hash((self.distribution, self.on, frozenset(self._arguments)))

    def __repr__(self) -> str:
        on = [f"on={self.on!r}"] if self.on else []
        arguments = [f"{name}={value:.15g}" for name, value in self._arguments]
        return f"Prior({', '.join([repr(self.distribution), *arguments, *on])})"

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self._arguments)
        return f"{self.distribution}({arguments}){_SUBJECT[self.on]}"


type Entry = Prior | float
"""A prior, or the number at which a parameter is fixed."""

type Priors = Mapping[str, Entry | Sequence[Entry]]


def is_number(value: object) -> bool:
    """Return whether `value` is a finite real number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def normal_moments(entry: Entry) -> tuple[float, float] | None:
    """Return the mean and standard deviation of a fixed value or a normal prior, or else None."""
    if not isinstance(entry, Prior):
        return entry, 0.0
    if entry.distribution != "Normal" or entry.on:
        return None
    arguments = entry.arguments
    return arguments.get("mu", 0.0), arguments.get("sigma", arguments.get("tau", 1) ** -0.5)


def frozen(priors: Priors | None) -> Priors:
    """Return a validated, read-only copy of a user's priors."""
    if not isinstance(priors, Mapping | None):
        hint = " Only bv.SV takes priors='daily'." if isinstance(priors, str) else ""
        raise SpecificationError(f"priors must be a dict, such as {{'nu': bv.Prior(...)}}.{hint}")

    def entry(name: str, value: object) -> Entry:
        if isinstance(value, Prior):
            return value
        if not is_number(value):
            raise SpecificationError(
                f"The prior of {name} is {value!r}. Pass a bv.Prior, a number to fix it, or a list "
                "of these."
            )
        return float(value)  # type: ignore[arg-type]

    def entries(name: str, value: object) -> Entry | Sequence[Entry]:
        if isinstance(value, list | tuple | np.ndarray):
            return tuple(entry(name, element) for element in value)
        return entry(name, value)

    return MappingProxyType({name: entries(name, value) for name, value in (priors or {}).items()})


def flattened(priors: Any) -> Any:
    """Return a user's priors with each matrix of priors flattened to a list, row by row."""

    def flat(value: Any) -> Any:
        is_list = isinstance(value, list | tuple | np.ndarray)
        return list(np.ravel(np.array(value, object))) if is_list else value

    return {k: flat(x) for k, x in priors.items()} if isinstance(priors, Mapping) else priors


def encode(value: Any) -> Any:
    """Convert a prior, or a mapping or list of priors, to plain data for JSON or TOML."""
    if isinstance(value, Prior):
        on = {"on": value.on} if value.on else {}
        return {"distribution": value.distribution, **value.arguments, **on}
    if isinstance(value, Mapping):
        return {name: encode(item) for name, item in value.items()}
    return [encode(item) for item in value] if isinstance(value, Sequence) else value


def decode(priors: Mapping[str, Any]) -> dict[str, Any]:
    """Rebuild a mapping of priors from the output of `encode`."""

    def entry(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(entry, value))
        return Prior(**value) if isinstance(value, Mapping) else value

    return {name: entry(value) for name, value in priors.items()}
