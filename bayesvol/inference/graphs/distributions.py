"""Priors as PyMC distributions."""

import inspect
import math
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import Discrete
from pymc.distributions.transforms import _default_transform
from pymc.logprob.utils import ParameterValueError

from bayesvol.exceptions import SpecificationError
from bayesvol.inference.graphs.problem import UNREWRITTEN, building
from bayesvol.options import nearest
from bayesvol.params.parameters import Parameter
from bayesvol.params.priors import DIRICHLET, TO_PRIOR, Bounds, Prior
from bayesvol.params.simplex import Simplex


def distribution(prior: Prior, **options: Any) -> Any:
    """Return the PyMC distribution of `prior`, not registered in any model."""
    return getattr(pm, prior.distribution).dist(**prior.arguments, **options)


@cache
def support(prior: Prior) -> Bounds:
    """Return the support of the prior's distribution, after validating it with PyMC."""
    if prior.distribution == DIRICHLET:
        if list(prior.arguments) != ["a"] or prior.arguments["a"] <= 0:
            raise SpecificationError(f"{prior!r} is not valid. It takes a positive number a.")
        return 0.0, 1.0
    is_normal = prior.distribution == "Normal" and set(prior.arguments) == {"mu", "sigma"}
    if is_normal and prior.arguments["sigma"] > 0:  # a VAR has hundreds, and PyMC's check is slow
        return -math.inf, math.inf
    with building():
        variable = _variable(prior)
    transform = _default_transform(variable.owner.op, variable)
    name = getattr(transform, "name", None)
    if name == "interval":
        lower, upper = transform.args_fn(*variable.owner.inputs)
        return _bound(lower, -math.inf), _bound(upper, math.inf)
    ranges = {None: (-math.inf, math.inf), "log": (0.0, math.inf), "logodds": (0.0, 1.0)}
    if name not in ranges:
        raise SpecificationError(f"{prior.distribution} cannot serve as a prior here.")
    return ranges[name]


def prior_range(parameter: Parameter, prior: Prior) -> Bounds:
    """Return the range of `parameter` under `prior`, on the scale of the prior."""
    name = parameter.name
    prior_support = support(prior)
    if prior.distribution == DIRICHLET and not isinstance(parameter, Simplex):
        raise SpecificationError(f"{name} is not a probability vector, which Dirichlet needs.")
    if prior.on == "square" and parameter.bounds[0] < 0:
        raise SpecificationError(f"{name} can be negative, so on='square' does not apply.")
    if prior.on == "centred" and name != "const":
        raise SpecificationError(f"on='centred' applies to const, and not to {name}.")
    if prior.on == "shrunk" and not (parameter.shrunk_by and prior.distribution == "Normal"):
        raise SpecificationError(
            f"on='shrunk' applies to a normal prior of a parameter that has a tightness, and not "
            f"to a {prior.distribution} prior of {name}."
        )
    allowed = [TO_PRIOR[prior.on](bound) for bound in parameter.bounds]
    lower = max(allowed[0], prior_support[0])
    upper = min(allowed[1], prior_support[1])
    if lower >= upper:
        raise SpecificationError(f"{prior!r} gives no weight to {parameter.span}.")
    if prior.distribution.endswith("Flat") and upper == math.inf and -math.inf < lower != 0:
        raise SpecificationError(
            f"For a flat prior on {parameter.span}, use Prior('HalfFlat', on='excess')."
        )
    return lower, upper


def _bound(value: Any, default: float) -> float:
    if value is None:
        return default
    return float(value.eval(mode=UNREWRITTEN) if hasattr(value, "eval") else value)


def _variable(prior: Prior) -> Any:
    family = getattr(pm, str(prior.distribution), None)
    if not (isinstance(family, type) and hasattr(family, "dist")) or issubclass(family, Discrete):
        raise SpecificationError(
            f"{prior.distribution!r} is not a continuous PyMC distribution. "
            "Use a name such as 'Normal', 'Beta' or 'InverseGamma'."
            + nearest(prior.distribution, pm.distributions.continuous.__all__)
        )
    parameters = inspect.signature(family.dist).parameters
    known = [name for name in parameters if name not in ("args", "kwargs", "size")]
    unknown = [name for name in prior.arguments if name not in known]
    try:
        if unknown:
            raise TypeError(f"it has no argument {unknown[0]!r}")
        variable = distribution(prior)
        with np.errstate(all="ignore"):
            pm.logp(variable, 0.5).eval(mode=UNREWRITTEN)
    except (TypeError, ValueError, AssertionError, ParameterValueError) as error:
        raise SpecificationError(
            f"{prior!r} is not valid: {str(error).splitlines()[0]}. "
            f"{prior.distribution} takes {', '.join(known) or 'no arguments'}."
            + (nearest(unknown[0], known) if unknown else "")
        ) from None
    return variable
