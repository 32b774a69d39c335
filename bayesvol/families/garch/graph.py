"""The GARCH family in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.core.parameters import Guess
from bayesvol.core.priors import Prior
from bayesvol.data.series import Returns
from bayesvol.families import graph, mean
from bayesvol.families.base import Tensors
from bayesvol.families.building import variables_of
from bayesvol.families.garch.model import GARCH
from bayesvol.inference import inputs
from bayesvol.inference.distributions import support
from bayesvol.inference.ops import Density, Kernel, Tensor, WithAdjoint
from bayesvol.inference.problem import Substitution
from bayesvol.inference.variables import Variable
from bayesvol.laws.student import Student
from bayesvol.variances.garch import Garch
from bayesvol.variances.loops import OMEGA, STARTS


def add_variables(family: GARCH, returns: Returns) -> Tensors:
    """Where GARCH's weights limit one another, each is added within what the earlier ones leave."""
    variables = variables_of(family, returns)
    if not (isinstance(family._recursion, Garch) and (family.leverage or family.stationary)):
        return graph.add_parameters(family, returns, variables)
    weights: dict[str, Variable] = {
        name: variables.pop(name) for name in ("alpha", "gamma", "beta") if name in variables
    }
    p, law = graph.add_parameters(family, returns, variables), family._law
    square = law.finite_scale_moment(2, p["nu"]) if isinstance(law, Student) else 1.0
    # `share` matters only under stationary=True, whose errors are symmetric. With leverage, a lag
    # then takes up (alpha + (alpha + gamma)) / 2, and both parts are positive.
    share = {"alpha": square / 2 if family.leverage else square, "gamma": square / 2, "beta": 1.0}
    pins = {name: variable.pins for name, variable in weights.items()}
    pinned = {name: inputs.number(np.nansum(pins.get(name, 0))) for name in ("alpha", "beta")}
    room = 1.0 - pinned["beta"] - share["alpha"] * pinned["alpha"]
    elements: dict[str, list[Tensor]] = {name: [] for name in weights}
    for name, variable in weights.items():
        for i, pin in enumerate(pins[name]):
            lower = -elements["alpha"][i] if name == "gamma" else 0.0
            if name == "alpha" and family.leverage:
                lower = np.fmax(0.0, -pins["gamma"][i])
            base = lower if name == "gamma" else 0.0
            upper = base + room / share[name] if family.stationary else np.inf
            value = variable.add_element(i, lower, upper)
            if np.isnan(pin) or name == "gamma":
                room = room - share[name] * (value - base)
            elements[name].append(value)
    return p | {name: weights[name].joined(values) for name, values in elements.items()}


def add_returns(family: GARCH, returns: Returns, p: Tensors) -> Guess:
    """Add the observed `y`."""
    law, recursion, start = family._law, family._recursion, STARTS[family.start]
    loops, has_mean = recursion.compiled, any(name in p for name in mean.NAMES)

    def draw(x: Tensor, first: Tensor, past: Tensor, *arguments: Tensor) -> Tensor:
        *of_mean, theta, shape, _ = arguments
        z = graph.random_errors(law, shape, x.shape[1])
        h = Kernel(loops.continued, [1], family.p, family.q)(z, theta, pt.sqrt(past), past)
        return graph.symbolic_series(pt.sqrt(h) * z, x, first, *of_mean)

    def logp(y: Tensor, x: Tensor, first: Tensor, past: Tensor, *arguments: Tensor) -> Tensor:
        *of_mean, theta, shape = arguments
        e = graph.symbolic_shocks(y, x, *of_mean) if has_mean else y
        variances = WithAdjoint(
            loops.variances,
            1,
            *(family.p, family.q, start, family.ar),
            adjoint=loops.variances_adjoint,
            reads=[0, 1, -1],
            varying=[0, 1],
        )
        density = Density(law.shock_kernel.function, [1, 1, 1, 2], *law.shock_kernel.constants)
        return density(e, variances(e, theta), shape)[0]

    level = 0.0 if start == OMEGA else np.nanmean(family._rough_shocks(returns) ** 2)
    pm.CustomDist(
        "y",
        inputs.regressors(returns),
        inputs.data("first", graph.first_values(returns, family.ar)),
        inputs.data("past", np.full(recursion.lags, level)),
        *graph.mean_terms(p),
        graph.joined(p, [parameter.name for parameter in recursion.parameters()]),
        graph.joined(p, [parameter.name for parameter in law.parameters()]),
        dist=draw,
        logp=logp,
        signature="(k,n),(r),(m),(),(r),(k),(s),(v),(w)->()",
        class_name="Returns",
        observed=inputs.observed(returns),
        dims="time",
    )
    fitted, errors = family._rough_mean(returns, *family._regression(returns).least_squares())
    theta = recursion.rescaled(recursion.first_guess(), np.exp(family._typical_level(returns)))
    return Guess(fitted | recursion.by_name(theta) | law.by_name(np.array(law.start())), errors)


def substitutions(family: GARCH, model: pm.Model) -> dict[str, Substitution]:
    """Where shocks matter little, the data fix omega / (1 - beta) and hardly either part."""
    if not isinstance(family._recursion, Garch):
        return {}
    betas = family.priors.get("beta")
    below_one = betas is None or (
        isinstance(betas, Prior) and not betas.on and support(betas)[1] <= 1
    )
    transform = model.rvs_to_transforms.get(model["omega"])
    if family.q == 1 and below_one and getattr(transform, "name", None) == "log":
        shifted = model.rvs_to_values[model["omega"]] + pt.log1p(-model["beta"])
        return {"omega": Substitution(shifted)}
    return {}
