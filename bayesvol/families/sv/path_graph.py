"""The SV log-variance in PyMC, with the sites that reparameterise it for the sampler.

A site is a Gaussian approximation to one observation's likelihood.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Analytic, Tensor, WithAdjoint
from bayesvol.backend.jit import Floats
from bayesvol.components.latent import stencils
from bayesvol.components.latent.leverage import TAIL_RANGE
from bayesvol.components.latent.log_variance import LogVariance
from bayesvol.components.latent.paths import ar_table
from bayesvol.components.measurement import dependence_slope
from bayesvol.data.returns import Returns
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.families.sv.pilot import leverage_sites, measure_features, pilot_of
from bayesvol.inference.graphs import terms as graph_terms
from bayesvol.inference.graphs.inputs import by_date, data, date_count
from bayesvol.inference.graphs.path import latent_path
from bayesvol.model.graph import Tensors


def add_log_variance(family: SVDefinition, returns: Returns, p: Tensors) -> list[Tensor]:
    """Add `h` to the PyMC model, and `eta` under leverage, and return them."""
    log_variance = family.log_variance
    pilot_sites = pilot_of(family, returns).sites
    phi, theta = ([p[name]] if name in p else [] for name in ("phi", "theta"))
    width = log_variance.width
    presample = log_variance.presample
    lead = log_variance.lead
    table_of = Analytic(ar_table, [2], width, log_variance.stationary)
    if not (log_variance.ma or log_variance.leverage or family.realized or "variance_coef" in p):
        widened = np.insert(pilot_sites.h.sites, [1] * (width - 1), 0, axis=0)
        sites = by_date("h_sites", widened, 1, len(returns))
        table = table_of(p["mu"], p["sigma"], *phi)
        return [latent_path("h", table, sites, width=width, dims="time")]

    pm.modelcontext(None).add_coord("state", length=date_count() + presample + lead)
    table = table_of(0, p["sigma"], *phi)
    x = latent_path("h_state", table, _sites(family, returns, p), width=width, dims="state")
    weights = pt.concatenate([[1.0], *map(pt.atleast_1d, theta)]) if theta else np.ones(1)
    h = p["mu"] + _moving_sum(weights, x, presample, lead)
    if "variance_coef" in p:
        h = h + graph_terms.log_factors(returns, p)
    paths = [pm.Deterministic("h", h, dims="time")]
    if log_variance.leverage:
        eta = _moving_sum(table[-1, :-1], x, presample + lead, 0)
        paths.append(pm.Deterministic("eta", eta, dims="time"))
    return paths


def _sites(family: SVDefinition, returns: Returns, p: Tensors) -> Tensor:
    """Return the sites of the path x, as functions of the parameters that shift or tighten it."""
    log_variance = family.log_variance
    pilot_sites, log_factors, values = pilot_of(family, returns)
    w = pilot_sites.h.w[:, 0, 0]
    b = pilot_sites.h.b[:, 0]
    blocks = [stencils.features(w, b, None, None)]
    if log_variance.leverage:
        fitted = leverage_sites(family, returns)
        w, b, alpha, gamma, by_residual = fitted.sites
        blocks = [stencils.features(w, b, alpha, gamma)]
    multiples = [np.ones(1)]
    x = returns.centred_variance_x
    zero = 0 * w
    if len(x):  # a higher coefficient leaves less for the path to explain
        for row in x:
            shifted = (alpha + gamma * row, gamma) if log_variance.leverage else (None, None)
            blocks.append(stencils.features(w, b + w * row, *shifted) - blocks[0])
        coef_change = data("rough_coef", values["variance_coef"]) - p["variance_coef"]
        multiples.append(coef_change)
    if family.realized:
        precision = p["sigma_u"] ** -2
        slope, target, loadings = _linearised_measure(family, returns)
        blocks.append(_linear(blocks[0], slope**2, slope * target))
        blocks += [_linear(blocks[0], zero, -slope * loading) for loading in loadings.values()]
        blocks += [_linear(blocks[0], zero, slope**2 * row) for row in x]
        multiples += [precision, *(p[name] * precision for name in loadings)]
        multiples += [coef_change * precision] if len(x) else []
    if log_variance.leverage and family.mean.labels(returns) == ["const"]:
        # The constant shifts every error, and so every shock to the path, in the same direction.
        change = by_residual * np.exp(-log_factors / 2)
        blocks.append(stencils.features(w, b, alpha + change, gamma) - blocks[0])
        multiples.append(data("rough_const", pilot_sites.coefficients[0]) - p["const"])
    if log_variance.leverage and "nu" in p and not family.jumps:
        centre, lighter, heavier = fitted.tail_features()
        blocks[0] = (heavier + lighter) / 2
        blocks.append((heavier - lighter) / 2)
        multiples.append(pt.tanh((1 / p["nu"] - data("rough_tail", centre)) / TAIL_RANGE))
    return _summed(log_variance, p, blocks, pt.concatenate(list(map(pt.atleast_1d, multiples))))


def _linearised_measure(
    family: SVDefinition, returns: Returns
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Return the measurement equation, linearised about the pilot estimate of the path.

    It reads: target = slope h + the sum of each parameter times its loading + sigma_u u. The slope
    is zero where the measure is missing.
    """
    sites, log_factors, values = pilot_of(family, returns)
    measure = family.log_measure(returns) - log_factors
    slope = np.isfinite(measure).astype(float)
    loadings = {"xi": np.ones(slope.size)}
    if not family.has_dependent_measure:
        return slope, np.nan_to_num(measure), loadings
    h = sites.h.mean[:, 0]
    z = np.nan_to_num(family.mean.pilot_shocks(returns)[:, 0]) * np.exp(-(h + log_factors) / 2)
    slope = slope * (1 - z / 2 * dependence_slope(z, float(values["tau1"]), float(values["tau2"])))
    loadings |= dict(zip(["tau1", "tau2"], measure_features(z), strict=True))
    return slope, np.nan_to_num(measure + (slope - 1) * h), loadings


def _linear(like: Floats, w: Floats, b: Floats) -> Floats:
    """Return features shaped as `like`, whose first two rows are `w` and `b` and the rest zero."""
    return np.pad([w, b], [(0, len(like) - 2), (0, 0)])


def _summed(
    log_variance: LogVariance, p: Tensors, blocks: list[Floats], multiples: Tensor
) -> Tensor:
    """Return the sites of the sum of the `blocks` of features, each times its multiple."""
    rows, observations = blocks[0].shape
    orders = log_variance.ar, log_variance.width, log_variance.lead, rows
    lags = [p[name] for name in ("phi", "theta") if name in p]
    weights = Analytic(stencils.stencil, [3], *orders)(
        p["mu"], p["sigma"], p.get("leverage", 0), *lags
    )
    padded = np.pad(blocks, [(0, 0), (0, 0), (log_variance.presample + log_variance.lead, 0)])
    features, terms = stencils.terms_of(
        padded, log_variance.ar, log_variance.ma, log_variance.width, log_variance.lead
    )
    adjoint = stencils.summed_sites_adjoint
    summed = WithAdjoint(stencils.summed_sites, 2, adjoint=adjoint, reads=range(4), varying=[0, 1])
    return summed(
        weights, multiples, by_date("features", features, 1, observations), data("terms", terms)
    )


def _moving_sum(weights: Any, x: Tensor, first: int, skipped: int) -> Tensor:
    adjoint = stencils.moving_sum_adjoint
    op = WithAdjoint(
        stencils.moving_sum, 1, first, skipped, adjoint=adjoint, reads=[0, 1], varying=[0, 1]
    )
    return op(weights, x)
