"""The PyMC model of the Markov-switching GARCH family."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Density, Tensor, WithAdjoint
from bayesvol.backend.jit import count
from bayesvol.components.regimes import most_favoured
from bayesvol.families.garch.graph import variances_of
from bayesvol.families.msgarch.definition import MSGARCHDefinition, Regime
from bayesvol.families.msgarch.estimate import Objective
from bayesvol.inference.graphs import inputs, terms
from bayesvol.inference.graphs.distributions import support
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.inference.graphs.parameters import add_parameters, variables_of
from bayesvol.kernels import hamilton
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation, Tensors
from bayesvol.params.priors import TO_PRIOR, Prior
from bayesvol.params.values import Values


def build(bound: BoundModel[Any]) -> Graph:
    """Add the parameters and the observed `y`, with the regimes summed out, to the open model."""
    family = bound.family
    data = bound.data
    skip = family.mean.ar
    variables = add_parameters(bound)
    regressors = inputs.regressors(data)

    def unbatched(x: Any, values: Any) -> tuple[Any, dict[str, Any]]:
        """Drop the leading axis that PyMC adds to each argument."""
        pairs = zip([regressors, *variables.values()], [x, *values], strict=True)
        x, *values = (value[0] if value.ndim > like.ndim else value for like, value in pairs)
        return x, dict(zip(variables, values, strict=True))

    def logp(y: Tensor, x: Tensor, *values: Tensor) -> Tensor:
        x, p = unbatched(x, values)
        e = terms.symbolic_shocks(y, x, *terms.mean_terms(p))[skip:]
        densities = pt.stack([_log_densities(regime, e, p) for regime in family.regimes])
        transition = pt.stack([p[row.name] for row in family.chain.parameters])
        options: dict[str, Any] = {"reads": [1, -2, -1], "varying": [0, 1], "kept": [2, 2]}
        constants = 1, count(family.chain.size)
        chain = WithAdjoint(hamilton.forward, 1, *constants, adjoint=hamilton.backward, **options)
        scored = chain(densities, transition)[0]
        return pt.concatenate([pt.zeros(skip), scored]) if skip else scored

    def draw(x: Any, *values: Any, rng: np.random.Generator, size: Any) -> Any:
        x, p = unbatched(x, values)
        return family.simulate(p, x, rng)["y"]

    cores = "".join(f",(d{i})" if x.ndim else ",()" for i, x in enumerate(variables.values()))
    arguments = regressors, *variables.values()
    options = {"signature": f"(k,n){cores}->()", "observed": inputs.observed(data), "dims": "time"}
    pm.CustomDist("y", *arguments, logp=logp, random=draw, class_name="Returns", **options)

    objective = Objective(bound)
    values = _best_labelled(bound, objective.posterior_mode())
    if not all(_admits(bound, name, values[name]) for name in family.limits.elements):
        values |= {name: objective.typical[name] for name in family.limits.elements}
    standard = family.in_unit(values, -family.typical_level(data))
    values |= {k: x for k, x in standard.items() if variables_of(bound)[k].is_standard}
    pilot = family.mean.least_squares(data)
    of_mean, scales = family.mean.initial_values(data, *pilot, bound.priors.get("const", ()))
    del scales["ma"]
    return Graph(values | of_mean, scales, partial(_intercept_ridges, family))


def _best_labelled(bound: Any, mode: Values) -> Values:
    """Return `mode` with its regimes from the calmest, unless the priors favour another order."""
    family = bound.family
    alike = family.chain.symmetries(family.kinds, {}, family.stems)
    mode = bound.from_calmest(mode, alike)
    if len(alike) == len(bound.orders):
        return mode
    points = [family.chain.permuted(mode, family.stems, order) for order in alike]
    return most_favoured(points, JointPrior(bound).log_terms(points), bound.priors)


def _admits(bound: BoundModel[Any], name: str, value: Any) -> bool:
    """Return whether the prior of a scalar, which the search for the mode ignores, allows it."""
    (prior,) = bound.priors[name]
    if not isinstance(prior, Prior):
        return False
    lower, upper = support(prior)
    return bool(lower < TO_PRIOR[prior.on](value) < upper)


def _log_densities(regime: Regime, e: Tensor, params: Tensors) -> Tensor:
    garch = regime.garch
    p = regime.own(params)
    theta = terms.joined(p, garch.step_parameters)
    if regime.is_stationary:  # the recursion runs in the unit in which its first variance is 1
        level = regime.first_variance([p[name] for name in garch.step_parameters])
        theta = terms.joined(p | {"omega": p["omega"] / level}, garch.step_parameters)
        h = level * variances_of(garch.recursion, e * level**-0.5, theta, 1.0, True)
    else:
        h = variances_of(garch.recursion, e, theta, np.nan, True)
    kernel = garch.distribution.shock_kernel
    shape = terms.joined(p, [x.name for x in garch.distribution.parameters()])
    return Density(kernel.function, [1, 1, 1, 2], *kernel.constants)(e, h, shape)[0]


def _intercept_ridges(family: MSGARCHDefinition, model: pm.Model) -> dict[str, Reparameterisation]:
    """Sample each omega / (1 - beta), which the data determine better than either parameter."""
    changes = {}
    for regime in (x for x in family.regimes if x.garch.recursion.geometry.has_intercept_ridge):
        omega, beta = regime.names["omega"], regime.names["beta"]
        name = f"{omega}_standard" if f"{omega}_standard" in model.named_vars else omega
        if not {omega, beta} & family.priors.keys():
            shifted = model.rvs_to_values[model[name]] + pt.log1p(-model[beta])
            changes[name] = Reparameterisation(shifted)
    return changes
