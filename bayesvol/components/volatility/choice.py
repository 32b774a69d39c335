"""The mapping from the option `variance` to a variance recursion."""

from bayesvol import registry
from bayesvol.components.volatility import (
    aparch,  # noqa: F401  (importing a recursion registers it)
    component,  # noqa: F401  (importing a recursion registers it)
    egarch,  # noqa: F401  (importing a recursion registers it)
    figarch,  # noqa: F401  (importing a recursion registers it)
    garch,  # noqa: F401  (importing a recursion registers it)
    heavy,  # noqa: F401  (importing a recursion registers it)
    mf2,  # noqa: F401  (importing a recursion registers it)
    realized,  # noqa: F401  (importing a recursion registers it)
    tarch,  # noqa: F401  (importing a recursion registers it)
)
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.exceptions import SpecificationError

type Variance = str | type[VarianceRecursion] | VarianceRecursion


def recursion_of(variance: Variance, p: int, q: int, leverage: bool) -> VarianceRecursion:
    """Return the validated recursion that `variance` specifies, with the given orders."""
    kind = registry.chosen("variance", variance, VarianceRecursion)  # type: ignore[type-abstract]
    recursion = kind.made(p, q, leverage)
    if isinstance(variance, VarianceRecursion) and variance not in (recursion, kind()):
        raise SpecificationError("Pass p, q and leverage to the model, and not to its recursion.")
    size = sum(parameter.size for parameter in recursion.parameters())
    if {len(start) for start in recursion.starts()} != {size}:
        raise SpecificationError(
            f"The recursion {recursion.name!r} is not valid: starts must give one or more lists "
            f"of {size} values."
        )
    return recursion


def as_option(recursion: VarianceRecursion) -> str | type[VarianceRecursion]:
    """Return the option that a model stores: a built-in recursion's name, or a user's class."""
    return recursion.name if registry.is_built_in(type(recursion)) else type(recursion)
