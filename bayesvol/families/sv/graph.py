"""The SV family in PyMC."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Density, Tensor, WithAdjoint
from bayesvol.components import measurement, variance_regressors
from bayesvol.components.coordinates import log_softplus
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.means.armax import NAMES
from bayesvol.families.sv import kernels
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.families.sv.observation import JUMPS
from bayesvol.families.sv.path_graph import add_log_variance
from bayesvol.families.sv.pilot import pilot_of
from bayesvol.inference.graphs import inputs, levels
from bayesvol.inference.graphs import terms as graph_terms
from bayesvol.inference.graphs.parameters import add_parameters
from bayesvol.inference.graphs.variables import is_unbounded, transform_name
from bayesvol.kernels.mean import undone_ma, undone_ma_adjoint
from bayesvol.kernels.univariate import leverage_logp, shock_logp
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation


class _Terms(NamedTuple):
    """The arguments of the distribution of `y`. Without leverage, eta is h, and is not read."""

    x: Tensor
    first: Tensor
    const: Tensor
    ar: Tensor
    coef: Tensor
    ma: Tensor
    shape: Tensor
    jumps: Tensor
    premium: Tensor
    leverage: Tensor
    h: Tensor
    eta: Tensor


_SIGNATURE = "(k,n),(p),(),(p),(k),(q),(w),(j),(),(),(),()->()"


def build(bound: BoundModel[SVDefinition]) -> Graph:
    """Add the parameters, the paths, the observed `y`, and any realized variance's likelihood."""
    family = bound.family
    returns = bound.data
    p = add_parameters(bound)
    paths = [inputs.on_every_date(path) for path in add_log_variance(family, returns, p)]
    terms = _Terms(
        inputs.regressors(returns),
        inputs.data("first", graph_terms.first_values(returns, family.mean.ar)),
        *graph_terms.mean_terms(p),
        shape=graph_terms.joined(p, [x.name for x in family.distribution.parameters()]),
        jumps=graph_terms.joined(p, [name for name in JUMPS if name in p]),
        premium=pt.as_tensor(p.get("in_mean", np.float64(0))),
        leverage=pt.as_tensor(p.get("leverage", np.float64(0))),
        h=paths[0],
        eta=paths[-1],
    )
    observed = inputs.observed(returns)
    equation = _Equation(family, [name for name in NAMES if name in p])
    pm.CustomDist(
        "y",
        *terms,
        dist=lambda *arguments: equation.draw(_Terms(*arguments[:-1])),
        logp=lambda y, *arguments: equation.logp(y, _Terms(*arguments)),
        signature=_SIGNATURE,
        class_name="Returns",
        observed=observed,
        dims="time",
    )
    if family.log_variance.leverage and not equation.is_mixture:
        pm.Potential("eta_given_y", equation.tie(observed, terms).sum())
    if family.has_dependent_measure:
        density = Density(kernels.dependent_measure_logp, [0, 1, 1, 1], skip=1)
        residuals = equation.residuals(observed, terms)
        theta = graph_terms.joined(p, measurement.NAMES)
        pm.Potential(
            "realized", density(inputs.log_realized(returns), residuals, terms.h, theta)[0]
        )
    elif family.realized:
        density = Density(kernels.measure_logp, [0, 1, 0, 0], family.mean.ar, skip=1)
        measure_arguments = inputs.log_realized(returns), terms.h, p["xi"], p["sigma_u"]
        pm.Potential("realized", density(*measure_arguments)[0])

    pilot = pilot_of(family, returns)
    estimates = pilot.sites.coefficients, pilot.sites.errors
    values, scales = family.mean.initial_values(returns, *estimates, bound.priors.get("const", ()))
    del scales["ar"], scales["ma"]
    scales |= variance_regressors.initial_values(returns)[1]
    if family.jumps:
        scales["jump_mean"] = pilot.values["jump_sd"] / 3
    reparameterisations = partial(_reparameterisations, bound)
    settings = _easier_settings(bound)
    return Graph(values | pilot.values, scales, reparameterisations, easier_settings=settings)


def _easier_settings(bound: BoundModel[SVDefinition]) -> dict[str, Any]:
    """Return cheaper sampler settings if the posterior has no funnel in mu and phi.

    The funnel is absent if the path's variation over time far exceeds its posterior uncertainty.
    """
    path = pilot_of(bound.family, bound.data).sites.h
    is_well_identified = len(bound.data) >= 500 and path.mean.var() > 2 * path.variance.mean()
    if not is_well_identified or bound.hints.wide_ridges or bound.family.jumps:
        return {}
    return {"tune": 120, "target_accept": min(bound.hints.target_accept, 0.85)}


def _reparameterisations(
    bound: BoundModel[SVDefinition], model: pm.Model
) -> dict[str, Reparameterisation]:
    """Return the reparameterisations that remove the funnels in mu and in the mean of a jump."""
    log_variance = bound.family.log_variance
    changes = _of_jumps(model) if bound.family.jumps else {}
    if log_variance.root == "unit":  # mu is then the first value, and not the mean
        return changes
    return changes | levels.of_one_path(
        model,
        "mu",
        pilot_of(bound.family, bound.data).sites.h,
        bound.priors["mu"],
        sigma=model["sigma"],
        ar=[model["phi"]] if log_variance.ar else [],
        ma=[model["theta"]] if log_variance.ma else [],
        order=log_variance.ar,
        stationary=log_variance.stationary,
    )


def _of_jumps(model: pm.Model) -> dict[str, Reparameterisation]:
    """Sample the cube root of the odds of a jump, whose posterior is nearly a gamma distribution.

    The fewer the jumps, the less the data say about their mean, so its unit grows accordingly.
    """
    probability = model.named_vars.get("jump_prob")
    if transform_name(model, probability) != "logodds":
        return {}
    log_root, log_derivative = log_softplus(pt, model.rvs_to_values[probability])
    log_odds = 3 * log_root + np.log(1e-4)
    changes = {"jump_prob": Reparameterisation(log_odds, log_derivative + np.log(3), start=4.6)}
    if is_unbounded(model, "jump_mean"):
        log_width = -0.5 * pt.log(0.5 + 50 * pt.sigmoid(log_odds))
        value = pt.exp(log_width) * model.rvs_to_values[model["jump_mean"]]
        changes["jump_mean"] = Reparameterisation(value, log_width, start=0.0)
    return changes


class _Equation:
    """The observation equation: the distribution of the returns given the latent paths.

    With normal or Student errors it is conditional on eta too. Any other error drives eta itself,
    so leverage belongs to the distribution of the path, as the term `tie`.
    """

    def __init__(self, family: SVDefinition, mean_terms: list[str]) -> None:
        self.family = family
        self.law = family.distribution
        self.mean_terms = mean_terms
        self.is_mixture = isinstance(self.law, NormalMixture)

    def logp(self, y: Tensor, at: _Terms) -> Tensor:
        e = self._shocks(y, at)
        return self._with_jumps(self._logp_without_jump(e, at), e, at, tied=self.is_mixture)

    def tie(self, y: Tensor, at: _Terms) -> Tensor:
        """Return ln p(eta | y, h), less the normal log-density that the path already has."""
        e = self._shocks(y, at)
        tie = Density(kernels.tie_logp, [1] * 5)(e, at.h, at.eta, at.leverage)[0]
        if not self.family.jumps:
            return tie
        calm = self._logp_without_jump(e, at)
        return self._with_jumps(calm + tie, e, at, True) - self._with_jumps(calm, e, at, False)

    def draw(self, at: _Terms) -> Tensor:
        size = at.h.shape[0]
        x = at.x
        coef = at.coef
        normal = pm.Normal.dist(shape=(size,))
        if isinstance(self.law, NormalMixture):
            normal = at.leverage * at.eta + pt.sqrt(1 - at.leverage**2) * normal
            z = normal * graph_terms.random_scale(self.law, self._nu(at), size)
        else:
            z = graph_terms.random_errors(self.law, at.shape, size)
        e = pt.exp(at.h / 2) * z
        if self.family.jumps:
            prob, jump_mean, jump_sd = (at.jumps[i] for i in range(len(JUMPS)))
            jumped = pt.exp(at.h / 2) * normal + pm.Normal.dist(jump_mean, jump_sd, shape=(size,))
            e = pt.switch(pm.Uniform.dist(0, 1, shape=(size,)) < prob, jumped, e) - prob * jump_mean
        if in_mean := self.family.mean.in_mean:
            x, coef = graph_terms.with_premium(x, coef, at.premium, pt.exp(at.h), in_mean)
        return graph_terms.symbolic_series(e, x, at.first, at.const, at.ar, coef, at.ma)

    def _shocks(self, y: Tensor, at: _Terms) -> Tensor:
        """Return the residuals of the mean, including the whole of any jump."""
        e = self.residuals(y, at)
        return e + at.jumps[0] * at.jumps[1] if self.family.jumps else e

    def residuals(self, y: Tensor, at: _Terms) -> Tensor:
        """Return the residuals of the mean, from which the expected jump has been subtracted."""
        mean = self.family.mean
        e = y
        if self.mean_terms == ["const"]:  # nothing is lagged, so this needs no kernel
            e = y - at.const
        elif self.mean_terms:
            ma = pt.zeros(0) if mean.in_mean else at.ma
            e = graph_terms.symbolic_shocks(y, at.x, at.const, at.ar, at.coef, ma)
        if mean.in_mean:
            e = e - at.premium * _exponential(at.h, 0.5 if mean.in_mean == "sd" else 1.0)
        if mean.in_mean and mean.ma:
            op = WithAdjoint(undone_ma, 1, adjoint=undone_ma_adjoint, reads=[1, -1], varying=[0, 1])
            e = op(e, at.ma)
        return e

    def _logp_without_jump(self, e: Tensor, at: _Terms) -> Tensor:
        """Return each observation's log-density given no jump."""
        if not isinstance(self.law, NormalMixture):
            kernel = self.law.shock_kernel
            density = Density(kernel.function, [1, 1, 1, 2], *kernel.constants)
            return density(e, _exponential(at.h, 1.0), at.shape)[0]
        if self.family.log_variance.leverage:
            density = Density(leverage_logp, [1] * 6, self.law.offset)
            return density(e, at.h, at.eta, at.leverage, self._nu(at))[0]
        return Density(shock_logp, [1] * 4, self.law.offset)(e, at.h, self._nu(at))[0]

    def _with_jumps(self, calm: Tensor, e: Tensor, at: _Terms, tied: bool) -> Tensor:
        if not self.family.jumps:
            return calm
        leverage = at.leverage if tied else 0.0
        jumps = [at.jumps[i] for i in range(len(JUMPS))]
        return Density(kernels.jump_logp, [1] * 9)(calm, e, at.h, at.eta, leverage, *jumps)[0]

    def _nu(self, at: _Terms) -> Tensor:
        return at.shape[0] if self.law.parameters() else np.float64(np.inf)


def _exponential(x: Tensor, factor: float) -> Tensor:
    adjoint = kernels.exponential_adjoint
    return WithAdjoint(kernels.exponential, 1, factor, adjoint=adjoint, reads=[-1], varying=[0])(x)
