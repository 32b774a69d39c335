"""DCC in PyMC. Each margin is added as `bv.GARCH` would add it, under names with a prefix."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.core.parameters import Guess
from bayesvol.core.values import Values
from bayesvol.data.series import Returns
from bayesvol.families import graph
from bayesvol.families.base import Tensors
from bayesvol.families.dcc import kernels
from bayesvol.families.dcc.model import DCC, WEIGHTS, columns_of
from bayesvol.families.dcc.search import target_of
from bayesvol.families.garch import graph as garch_graph
from bayesvol.families.garch.model import GARCH
from bayesvol.families.garch.sample import presample_level
from bayesvol.inference import inputs
from bayesvol.inference.ops import Density, Tensor, WithAdjoint
from bayesvol.inference.problem import Substitution
from bayesvol.inference.variables import Variable
from bayesvol.kernels.jit import Floats


class _Margin(NamedTuple):
    """One series, and its model under the priors that are in force for it."""

    prefix: str
    model: GARCH
    returns: Returns
    variables: dict[str, Variable]


def _margins(family: DCC, returns: Returns) -> list[_Margin]:
    def of_series(i: int, column: Returns) -> _Margin:
        prefix, variables = f"y{i + 1}_", {}
        priors = {name: x for name, x in family._margin.priors.items() if name != "nu"}
        for own in family._of_each:
            entries = family._priors_on(returns, own.name)[i * own.size : (i + 1) * own.size]
            if own.name in family.priors:
                priors[own.name] = entries if own.size > 1 else entries[0]
            renamed = replace(own, name=prefix + own.name)
            variables[own.name] = Variable(renamed, {renamed.name: entries}, column)
        model = replace(family._margin, errors="normal", priors=priors)  # the law is a joint one
        return _Margin(prefix, model, column, variables)

    each = list(enumerate(columns_of(returns)))
    return returns.derived(("margins", family), lambda: [of_series(*pair) for pair in each])


def _joint_variables(family: DCC, returns: Returns) -> dict[str, Variable]:
    own = [p.name for p in family._of_each]
    joint = [p for p in family.parameters_on(returns) if p.name not in own]
    return {p.name: Variable(p, family.priors, returns) for p in joint}


def sampled_variables(family: DCC, returns: Returns) -> dict[str, Variable]:
    """Those of all the series together, and those of each under its prefix."""
    own = [x for margin in _margins(family, returns) for x in margin.variables.values()]
    return _joint_variables(family, returns) | {variable.name: variable for variable in own}


def add_variables(family: DCC, returns: Returns) -> Tensors:
    """Each weight of the correlation is added within what the earlier ones leave."""
    variables = _joint_variables(family, returns)
    weights = {name: variables.pop(name) for name in WEIGHTS if name in variables}
    p = {name: variable.add() for name, variable in variables.items()}
    costs: dict[str, Any] = dict.fromkeys(weights, 1.0)
    if "dcc_g" in weights:
        costs["dcc_g"] = Density(kernels.weight_of_falls, [0, 1])(p["dcc_rho"])[0]
    room = 1.0 - sum(costs[k] * inputs.number(np.nansum(x.pins)) for k, x in weights.items())
    for name, variable in weights.items():
        value = variable.add_element(0, 0.0, room / costs[name])
        p[name] = variable.joined([value])
        if np.isnan(variable.pins[0]):
            room = room - costs[name] * value

    each = [
        garch_graph.add_given(margin.model, margin.returns, dict(margin.variables), margin.prefix)
        for margin in _margins(family, returns)
    ]
    for parameter in family.parameters_on(returns):
        if (name := parameter.name) not in p:
            p[name] = pm.Deterministic(name, pt.stack([x[name] for x in each]), dims=parameter.dims)
    return p


def add_returns(family: DCC, returns: Returns, p: Tensors) -> Guess:
    """Add the observed `y`. Its distribution takes the parameters as one vector."""
    margins, parameters = _margins(family, returns), family.parameters_on(returns)
    ends = np.cumsum([0, *(x.size for x in parameters)]).tolist()

    def by_name(vector: Any) -> dict[str, Any]:
        return {
            x.name: vector[at : at + x.size].reshape(x.shape) if x.shape else vector[at]
            for x, at in zip(parameters, ends, strict=False)
        }

    def draw(vector: Floats, _: Floats, rng: np.random.Generator, size: Any) -> Floats:
        values = by_name(np.ravel(vector))
        if not np.isfinite(family.log_prior_weight(values)):
            return np.full((*size, len(margins)), np.nan)
        return family._simulate(values, np.empty((0, size[-1])), rng)["y"]

    def logp(y: Tensor, vector: Tensor, levels: Tensor) -> Tensor:
        values, levels = by_name(vector.ravel()), levels.ravel()
        paths = [
            garch_graph.plain_paths(margin.model, y[:, i], family._of_series(values, i), levels[i])
            for i, margin in enumerate(margins)
        ]
        e, h = (pt.stack(each, axis=1)[family.lags :] for each in zip(*paths, strict=True))
        density = WithAdjoint(
            kernels.pointwise,
            1,
            adjoint=kernels.weighted_gradient,
            reads=[0, 1, 2, 3],
            varying=[0, 1, 2, 3],
        )
        weights = pt.stack([values.get(name, np.float64(0)) for name in WEIGHTS])
        shape = graph.joined(values, [x.name for x in family._law.parameters()])
        terms = density(e / pt.sqrt(h), values["dcc_rho"], weights, shape) - pt.log(h).sum(1) / 2
        return pt.concatenate([pt.zeros(family.lags), terms])

    levels = [presample_level(margin.model, margin.returns) for margin in margins]
    pm.CustomDist(
        "y",
        pt.concatenate([p[x.name].ravel() for x in parameters]),
        inputs.data("presample_levels", levels, (len(levels),)),
        random=draw,
        logp=logp,
        signature="(m),(k)->(k)",
        class_name="Returns",
        observed=inputs.observed(returns),
        dims=("time", "series"),
    )
    return _guess(family, returns)


def _guess(family: DCC, returns: Returns) -> Guess:
    rho = target_of(returns.values - returns.values.mean(axis=0))
    rough = {"dcc_a": 0.02, "dcc_g": 0.005, "dcc_b": 0.9, "nu": 8.0, "dcc_rho": 0.98 * rho}
    values: Values = {name: np.asarray(x) for name, x in rough.items()}
    errors: Values = {}
    for margin in _margins(family, returns):
        own = garch_graph.guess(margin.model, margin.returns)
        values |= {margin.prefix + name: x for name, x in own.values.items()}
        errors |= {margin.prefix + name: x for name, x in own.errors.items()}
    return Guess(values, errors)


class _View:
    """A PyMC model, in which one margin's variables go by their names in `bv.GARCH`."""

    def __init__(self, model: pm.Model, prefix: str) -> None:
        own = {k: x for k, x in model.named_vars.items() if k.startswith(prefix) or k == "y"}
        self.named_vars = {name.removeprefix(prefix): x for name, x in own.items()}
        self.free_RVs, self.rvs_to_values = model.free_RVs, model.rvs_to_values
        self.rvs_to_transforms = model.rvs_to_transforms

    def __getitem__(self, name: str) -> Tensor:
        return self.named_vars[name]


def substitutions(family: DCC, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
    """Those that each margin would have alone."""
    found: dict[str, Substitution] = {}
    for prefix, own, column, _ in _margins(family, returns):
        each = garch_graph.substitutions(own, _View(model, prefix), column)
        found |= {prefix + name.removeprefix(prefix): x for name, x in each.items()}
    return found
