"""Reparameterisations that remove the ridges and hard boundaries of a GARCH posterior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.components.coordinates import log_softplus
from bayesvol.components.volatility.base import AtBound
from bayesvol.data.returns import Returns, columns_of
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.inference.graphs import inputs
from bayesvol.inference.graphs.distributions import support
from bayesvol.inference.graphs.variables import is_unbounded, transform_name
from bayesvol.model.graph import Reparameterisation
from bayesvol.params.priors import Prior

type _Changes = dict[str, Reparameterisation]

_MIN_REVERSION_SPEED = 0.005
_MIN_RIDGE_WIDTH = 0.02


def reparameterisations(
    family: GARCHDefinition, returns: Returns, model: pm.Model, prefix: str = ""
) -> _Changes:
    """Return the reparameterisations for the mean and variance, whose variables have `prefix`.

    If `returns` has several series, each variable of `model` has them as its last dimension.
    """
    p = {k.removeprefix(prefix): x for k, x in model.named_vars.items() if k.startswith(prefix)}
    geometry = family.recursion.geometry
    changes: _Changes = {}
    if family.mean.ma and is_unbounded(model, f"{prefix}ar"):
        if family.mean.ar == family.mean.ma == 1 and _is_nearly_white(returns):
            changes = _cancelling_roots(model, p, is_unbounded(model, f"{prefix}const"))
        else:
            changes = _arma_ridge(family, model, p)
    if geometry.mean_reversion and is_unbounded(model, f"{prefix}omega_standard"):
        # The data determine the mean of ln h, which is omega over the speed of mean reversion.
        width = pt.sqrt(geometry.mean_reversion(p) ** 2 + _MIN_REVERSION_SPEED**2)
        value = width * model.rvs_to_values[p["omega_standard"]]
        changes["omega_standard"] = Reparameterisation(value, pt.log(width), start=np.zeros(()))
    if geometry.has_intercept_ridge:
        changes |= _intercept_ridge(family, model, p)
    for name, bound in () if family.stationary else geometry.at_bound.items():
        if model.rvs_to_transforms.get(p.get(name)) is not None:
            changes[name] = _near_bound(model, p[name], bound)
    changes |= _own_coordinates(family, returns, model, p)
    return {prefix + name: change for name, change in changes.items()}


def _own_coordinates(
    family: GARCHDefinition, returns: Returns, model: pm.Model, p: dict[str, Any]
) -> _Changes:
    """Use the recursion's coordinates, which suit only the default priors of its parameters."""
    coordinates = family.recursion.geometry.coordinates
    if coordinates is None or any(x.name in family.priors for x in family.recursion.parameters()):
        return {}
    intercept = next(iter(coordinates.starts))
    sampled = {name: model.rvs_to_values[p[name]] for name in coordinates.starts}
    observations = model.rvs_to_values[model["y"]].shape[0]
    values, log_jacobian = coordinates.from_sampler(pt, sampled, observations)
    changes = {k: Reparameterisation(values[k], start=x) for k, x in coordinates.starts.items()}
    levels = np.array([family.typical_level(column) for column in columns_of(returns)])
    level = inputs.data(f"{p[intercept].name}_level", levels if p[intercept].ndim else levels[0])
    in_unit = changes[intercept]._replace(
        value=values[intercept] + level, log_jacobian=log_jacobian
    )
    return changes | {intercept: in_unit}


def _near_bound(model: pm.Model, variable: Any, bound: AtBound) -> Reparameterisation:
    """Sample a variable on a linear scale, and on a log scale only close to its bound.

    On a log scale throughout, a posterior whose mode is at the bound has a long tail on one side
    and falls steeply on the other.
    """
    log_distance, log_jacobian = log_softplus(pt, model.rvs_to_values[variable])
    observations = model.rvs_to_values[model["y"]].shape[0]
    value = -bound.side * (log_distance + pt.log(bound.width / pt.sqrt(observations)))
    return Reparameterisation(value, pt.sum(log_jacobian), bound.start)


def _arma_ridge(family: GARCHDefinition, model: pm.Model, p: dict[str, Any]) -> _Changes:
    """Sample ar + ma, because returns are nearly white noise, which any ar = -ma gives."""
    order = family.mean.ar
    ma = p["ma"] if family.mean.ma > 1 else p["ma"][None]
    shift = pt.concatenate([ma, *[pt.zeros_like(ma[:1])] * order])[:order]
    sampled = model.rvs_to_values[p["ar"]]
    return {"ar": Reparameterisation(sampled - (shift if order > 1 else shift[0]))}


def _is_nearly_white(returns: Returns) -> bool:
    """Return whether there are no regressors and each series is close to zero-mean white noise.

    Returns usually are, but a series in levels may not be.
    """
    return not len(returns.x) and all(
        abs(y.mean()) < 0.3 * y.std() and abs(np.corrcoef(y[1:], y[:-1])[0, 1]) < 0.2
        for y in returns.values.T
    )


def _cancelling_roots(model: pm.Model, p: dict[str, Any], has_const: bool) -> _Changes:
    """Sample in units of the width of the ridge ar = -ma, which narrows towards its ends."""
    width = pt.sqrt(pt.abs(1 - p["ma"] ** 2) + _MIN_RIDGE_WIDTH)
    value = width * model.rvs_to_values[p["ar"]] - p["ma"]
    changes = {"ar": Reparameterisation(value, pt.log(width), start=np.zeros(()))}
    if has_const:  # const is the unconditional mean times 1 - ar
        width = pt.abs(1 + p["ma"]) + _MIN_RIDGE_WIDTH
        value = width * model.rvs_to_values[p["const"]]
        changes["const"] = Reparameterisation(value, pt.log(width), start=np.zeros(()))
    return changes


def _intercept_ridge(family: GARCHDefinition, model: pm.Model, p: dict[str, Any]) -> _Changes:
    """Sample omega / (1 - beta), which the data determine better than either parameter."""
    beta = family.priors.get("beta")
    below_one = beta is None or (isinstance(beta, Prior) and not beta.on and support(beta)[1] <= 1)
    name = "omega_standard" if "omega_standard" in p else "omega"
    if below_one and transform_name(model, p[name]) == "log":
        return {name: Reparameterisation(model.rvs_to_values[p[name]] + pt.log1p(-p["beta"]))}
    return {}
