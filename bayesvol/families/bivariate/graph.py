"""Bivariate SV in PyMC."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Analytic, Density, Tensor, WithAdjoint
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.latent.paths import ar_table, var_table
from bayesvol.components.means.sample import recorded_means, sample_means
from bayesvol.data.returns import Returns
from bayesvol.families.bivariate.definition import BivariateDefinition
from bayesvol.families.bivariate.feedback import shared_margin
from bayesvol.families.bivariate.leverage import site_features, site_weights
from bayesvol.inference.graphs import inputs, levels
from bayesvol.inference.graphs import terms as graph_terms
from bayesvol.inference.graphs.parameters import add_parameters
from bayesvol.inference.graphs.path import latent_path
from bayesvol.kernels.bivariate import pair_logp, repeated, repeated_adjoint
from bayesvol.kernels.pair_leverage import shifted_pair_logp
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation, Tensors
from bayesvol.params.values import Values


def build(bound: BoundModel[BivariateDefinition]) -> Graph:
    """Add the parameters, the paths and the observed `y`."""
    family = bound.family
    returns = bound.data
    p = add_parameters(bound)
    stationary = family.start == "stationary"
    pilot = family.pilot(returns)

    sites = inputs.by_date("h_sites", pilot.h.sites, 1, len(returns), per_date=2)
    table = Analytic(var_table, [2], stationary)(p["mu"], *_dynamics(p))
    if family.leverage:
        h, eta = _with_next_shocks(family, returns, p, table)
    else:
        h = latent_path("h", table, sites, width=3, series=2, dims=("time", "series"))
        eta = None

    if family.correlation == "dynamic":
        table = Analytic(ar_table, [2], 1, stationary)(p["psi0"], p["sigma_rho"], p["psi1"])
        q_sites = inputs.by_date("q_sites", pilot.q.sites, 1, len(returns))
        q = latent_path("q", table, q_sites, width=1, dims="time")
        pm.Deterministic("rho_t", pt.tanh(q / 2), dims="time")
    else:
        on_each_date = WithAdjoint(repeated, 1, adjoint=repeated_adjoint, reads=[], varying=[0])
        q = on_each_date(2 * pt.arctanh(p.get("rho", np.float64(0))), sites)

    nu = p.get("nu", np.float64(np.inf))
    if family.leverage or family.const or len(returns.x):
        _observe_in_full(family, returns, p, h, eta, q, nu)
    else:
        _observe(family.distribution, returns, h, q, nu)
    values = {
        **{"mu": pilot.h.mu, "phi": pilot.h.phi, "sigma": pilot.h.sigma},
        **{"psi0": pilot.q.mu, "psi1": pilot.q.phi, "sigma_rho": pilot.q.sigma},
        **{"phi21": np.zeros(1), "phi12": np.zeros(1), "rho": np.tanh(pilot.q.mu / 2)},
        **{"rho_eta": np.zeros(1), "leverage": np.zeros(2), "nu": np.array(pilot.nu)},
    }
    scales: Values = {}
    if family.const or len(returns.x):
        means, scales = family.least_squares(returns)
        values |= means
    constants = {} if family.const else recorded_means(returns)
    return Graph(values, scales, partial(_reparameterisations, bound), constants)


def _dynamics(p: Tensors) -> list[Tensor]:
    """Return the arguments of `var_table` that follow the means."""
    return [p["sigma"], p["phi"], *(p.get(name, 0) for name in ("phi21", "phi12", "rho_eta"))]


def _with_next_shocks(
    family: BivariateDefinition, returns: Returns, p: Tensors, table: Tensor
) -> tuple[Tensor, Tensor]:
    """Add `h`, and as `eta` the shocks that follow each date, from a path with one more state."""
    pilot = family.pilot(returns)
    dates = len(returns)
    errors = family.pilot_shocks(returns) * np.exp(-pilot.h.mean / 2)
    errors *= np.sqrt((1 + 1 / pilot.nu) / (1 + errors**2 / pilot.nu))  # their normal factor
    rho = pt.tanh(p["psi0"] / 2) if "psi0" in p else p.get("rho", 0)
    weights = Analytic(site_weights, [2])(p["mu"], *_dynamics(p), p["leverage"], rho)
    base = inputs.by_date("state_sites", np.pad(pilot.h.sites, [(0, 0), (0, 2)]), 1, dates, 2)
    sites = base + weights @ inputs.by_date("features", site_features(errors), 1, dates, 2)
    pm.modelcontext(None).add_coord("state", length=inputs.date_count() + 1)
    states = latent_path("h_state", table, sites, width=3, series=2, dims=("state", "series"))
    departures = states - p["mu"]
    cross = pt.stack([p.get("phi12", 0.0), p.get("phi21", 0.0)]) * departures[:-1, ::-1]
    eta = (departures[1:] - p["phi"] * departures[:-1] - cross) / p["sigma"]
    dims = "time", "series"
    return pm.Deterministic("h", states[:-1], dims=dims), pm.Deterministic("eta", eta, dims=dims)


def _reparameterisations(
    bound: BoundModel[BivariateDefinition], model: pm.Model
) -> dict[str, Reparameterisation]:
    """Return the reparameterisations that remove the funnels in phi, mu and psi0."""
    family = bound.family
    stationary = family.start == "stationary"
    pilot = family.pilot(bound.data)
    by_name, phi = shared_margin(model, pilot.h.phi)
    dynamics = _dynamics({name: model[name] for name in bound.priors} | {"phi": phi})
    by_name |= levels.of_two_paths(
        model, "mu", pilot.h, bound.priors["mu"], dynamics=dynamics, stationary=stationary
    )
    if family.correlation == "dynamic":
        by_name |= levels.of_one_path(
            model,
            "psi0",
            pilot.q,
            bound.priors["psi0"],
            sigma=model["sigma_rho"],
            ar=[model["psi1"]],
            ma=[],
            order=1,
            stationary=stationary,
        )
    return by_name


def _random_shocks(
    distribution: NormalMixture, h: Tensor, shift: Tensor, q: Tensor, nu: Tensor
) -> Tensor:
    first = pm.Normal.dist(shape=q.shape)
    second = pm.Normal.dist(shape=q.shape)
    errors = pt.stack([first, first * pt.tanh(q / 2) + second / pt.cosh(q / 2)], axis=1)
    scale = graph_terms.random_scale(distribution, nu, q.shape[0])
    return pt.exp(h / 2) * (errors + shift) * scale[:, None]


def _observe(
    distribution: NormalMixture, returns: Returns, h: Tensor, q: Tensor, nu: Tensor
) -> None:
    """Add `y` with its sample means and without leverage, for which there is a faster kernel."""

    def draw(mean: Tensor, h: Tensor, q: Tensor, nu: Tensor, size: Tensor) -> Tensor:
        return mean + _random_shocks(distribution, h, 0, q, nu)

    def logp(y: Tensor, mean: Tensor, h: Tensor, q: Tensor, nu: Tensor) -> Tensor:
        density = Density(pair_logp, [1, 2, 1, 1], distribution.offset, skip=2)
        return density(y, mean, h, q, nu)[0]

    pm.CustomDist(
        "y",
        inputs.data("mean", sample_means(returns)),
        inputs.on_every_date(h),
        inputs.on_every_date(q),
        nu,
        dist=draw,
        logp=logp,
        signature="(k),(k),(),()->(k)",
        class_name="ReturnPair",
        observed=inputs.observed(returns),
        dims=("time", "series"),
    )


def _observe_in_full(
    family: BivariateDefinition,
    returns: Returns,
    p: Tensors,
    h: Tensor,
    eta: Tensor | None,
    q: Tensor,
    nu: Tensor,
) -> None:
    """Add `y`, given the parameters of its mean and any next shocks `eta`."""
    distribution = family.distribution
    mean = p["const"] if family.const else inputs.data("mean", sample_means(returns), (2,))
    if len(returns.x):
        x = inputs.regressors(returns).T
        if not family.const:
            x = x - inputs.data("regressor_means", returns.x_means)
        mean = mean + pt.switch(pt.isnan(x), 0, x) @ p["coef"].T
    shift = pt.zeros_like(h)
    if eta is not None:
        unexplained = 1 - p["leverage"] ** 2
        shift = eta * (p["leverage"] / pt.sqrt(unexplained))
        h = h + pt.log(unexplained)

    def draw(mean: Tensor, *state_and_size: Tensor) -> Tensor:
        return mean + _random_shocks(distribution, *state_and_size[:-1])

    def logp(y: Tensor, mean: Tensor, *state: Tensor) -> Tensor:
        density = Density(
            shifted_pair_logp, [1, 2, 2, 2, 1, 1], distribution.offset, family.leverage
        )
        return density(y - mean, *state)[0]

    pm.CustomDist(
        "y",
        mean,
        *map(inputs.on_every_date, (h, shift, q)),
        nu,
        dist=draw,
        logp=logp,
        signature="(k),(k),(k),(),()->(k)",
        class_name="ReturnPair",
        observed=inputs.observed(returns),
        dims=("time", "series"),
    )
