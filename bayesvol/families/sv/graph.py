"""The SV family in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.core.parameters import Guess
from bayesvol.data.series import Returns
from bayesvol.families import graph, mean
from bayesvol.families.base import Tensors
from bayesvol.families.sv import stencils
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.families.sv.model import SV
from bayesvol.inference import inputs, levels
from bayesvol.inference.inputs import by_date, date_count
from bayesvol.inference.ops import Analytic, Density, Tensor, WithAdjoint
from bayesvol.inference.path import latent_path
from bayesvol.inference.problem import Substitution
from bayesvol.kernels.paths import ar_table
from bayesvol.kernels.sites import SingleSites
from bayesvol.kernels.univariate import leverage_logp, shock_logp


def add_returns(family: SV, returns: Returns, p: Tensors) -> Guess:
    """Add the paths and the observed `y`."""
    rough = family._sites(returns)
    _observe(family, returns, p, _add_log_variance(family._log_variance, p, rough))
    values = {"mu": rough.h.mu, "phi": rough.h.phi, "sigma": rough.h.sigma}
    values |= {"theta": np.zeros(1), "leverage": np.zeros(1), "nu": np.array(rough.nu)}
    fitted, errors = family._rough_mean(returns, rough.coefficients, rough.errors)
    return Guess(values | fitted, {name: errors[name] for name in ("const", "coef")})


def substitutions(family: SV, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
    """That which removes the funnel in mu."""
    return levels.of_one_path(
        model,
        "mu",
        family._sites(returns).h,
        family._priors_on(returns, "mu"),
        sigma=model["sigma"],
        ar=[model["phi"]] if family.vol_ar else [],
        ma=[model["theta"]] if family.vol_ma else [],
        order=family.vol_ar,
        stationary=family.start == "stationary",
    )


def _observe(family: SV, returns: Returns, p: Tensors, paths: list[Tensor]) -> None:
    state = [
        *map(inputs.on_every_date, paths),
        *([p["leverage"]] if family.leverage else []),
        p.get("nu", np.float64(np.inf)),
    ]
    has_mean = any(name in p for name in mean.NAMES)

    def draw(x: Tensor, first: Tensor, *arguments: Tensor) -> Tensor:
        const, ar, coef, ma, h, *tied, nu, _ = arguments
        z = pm.Normal.dist(shape=h.shape)
        if tied:
            eta, leverage = tied
            z = leverage * eta + pt.sqrt(1 - leverage**2) * z
        e = pt.exp(h / 2) * z * graph.random_scale(family._law, nu, h.shape[0])
        return graph.symbolic_series(e, x, first, const, ar, coef, ma)

    def logp(y: Tensor, x: Tensor, first: Tensor, *terms: Tensor) -> Tensor:
        const, ar, coef, ma, *own_state = terms
        e = graph.symbolic_shocks(y, x, const, ar, coef, ma) if has_mean else y
        kernel = leverage_logp if family.leverage else shock_logp
        density = Density(kernel, [1] * (len(state) + 2), family._law.offset)
        return density(e, *own_state)[0]

    pm.CustomDist(
        "y",
        inputs.regressors(returns),
        inputs.data("first", graph.first_values(returns, family.ar)),
        *graph.mean_terms(p),
        *state,
        dist=draw,
        logp=logp,
        signature="(k,n),(p),(),(p),(k),(q)," + ",".join(["()"] * len(state)) + "->()",
        class_name="Returns",
        observed=inputs.observed(returns),
        dims="time",
    )


def _add_log_variance(log_variance: LogVariance, p: Tensors, rough: SingleSites) -> list[Tensor]:
    """Add `h` to the PyMC model, and `eta` under leverage, and return them."""
    phi, theta = ([p[name]] if name in p else [] for name in ("phi", "theta"))
    width, dates = log_variance.width, len(rough.h.w)
    presample, lead = log_variance.presample, log_variance.lead
    table_of = Analytic(ar_table, [2], width, log_variance.stationary)
    if not (log_variance.ma or log_variance.leverage):
        widened = np.insert(rough.h.sites, [1] * (width - 1), 0, axis=0)
        table, sites = table_of(p["mu"], p["sigma"], *phi), by_date("h_sites", widened, 1, dates)
        return [latent_path("h", table, sites, width=width, dims="time")]

    linearised = (rough.alpha, rough.gamma) if log_variance.leverage else (None, None)
    features = stencils.features(rough.h.w[:, 0, 0], rough.h.b[:, 0], *linearised)
    features = np.pad(features, [(0, 0), (presample + lead, 0)])
    stencil = Analytic(stencils.stencil, [3], log_variance.ar, width, lead, len(features))
    sites = WithAdjoint(
        stencils.stencil_sites,
        2,
        adjoint=stencils.stencil_sites_adjoint,
        reads=[1],
        varying=[0],
    )(
        stencil(p["mu"], p["sigma"], p.get("leverage", 0), *phi, *theta),
        by_date("features", features, 1, dates),
    )
    pm.modelcontext(None).add_coord("state", length=date_count() + presample + lead)
    table = table_of(0, p["sigma"], *phi)
    x = latent_path("h_state", table, sites, width=width, dims="state")

    weights = pt.concatenate([[1.0], *map(pt.atleast_1d, theta)]) if theta else np.ones(1)
    h = p["mu"] + _moving_sum(weights, x, presample, lead)
    paths = [pm.Deterministic("h", h, dims="time")]
    if log_variance.leverage:
        eta = _moving_sum(table[-1, :-1], x, presample + lead, 0)
        paths.append(pm.Deterministic("eta", eta, dims="time"))
    return paths


def _moving_sum(weights: Any, x: Tensor, first: int, skipped: int) -> Tensor:
    adjoint = stencils.moving_sum_adjoint
    op = WithAdjoint(
        stencils.moving_sum, 1, first, skipped, adjoint=adjoint, reads=[0, 1], varying=[0, 1]
    )
    return op(weights, x)
