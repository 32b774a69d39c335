"""Building blocks for the coordinates in which bounded parameters are sampled.

By default a bounded parameter is sampled on a logarithmic or logistic scale. If the posterior has
mass near the bound, it then has a long tail on one side and falls steeply on the other, and NUTS
mixes slowly. Each map here shortens that tail, and returns a value and the log of its derivative.

`pt` is the module `pytensor.tensor`. It is an argument so that a classical fit need not import it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

type Mapped = tuple[Any, Any]
type Variables = Mapping[str, Any]


class Coordinates(NamedTuple):
    """A joint reparameterisation of an intercept and of some variables that lie between limits.

    Attributes
    ----------
    starts
        The sampler's initial value for each variable, by its name in PyMC. The intercept is first.
    from_sampler
        A bijection of the sampler's values. Its arguments are `pt`, those values and the number of
        observations. It returns the log of the intercept at unit variance and the logit of each
        other variable's position between its limits, by name, and then the log-Jacobian.
    """

    starts: Mapping[str, float]
    from_sampler: Callable[[Any, Variables, Any], tuple[Variables, Any]]


def log_softplus(pt: Any, u: Any) -> Mapped:
    """Return the log of a distance from a bound that is linear in `u`, except close to zero."""
    log_distance = pt.log(pt.softplus(u))
    return log_distance, -pt.softplus(-u) - log_distance


def stretched(pt: Any, u: Any, weight: float) -> Mapped:
    """Return a logit that is `u` plus `weight` times its cube, so that both tails are shorter."""
    return u + weight * u**3, pt.log1p(3 * weight * u * u)


def logistic(pt: Any, logit: Any) -> Mapped:
    """Return the share whose logit is given."""
    return pt.sigmoid(logit), -pt.softplus(logit) - pt.softplus(-logit)
