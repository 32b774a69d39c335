"""Simulation of returns from an SV model at given parameters."""

import math

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.latent.paths import path_from_shocks
from bayesvol.components.measurement import dependence
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.kernels.mean import series_from_shocks
from bayesvol.params.values import Values, coefficients, split_drivers

_MAX_BURN_IN = 100_000


def simulate(
    family: SVDefinition, p: Values, drivers: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """Simulate the returns and the latent paths, after a burn-in for the ARMA mean."""
    const, ar, coef, ma = coefficients(p)
    x, log_factors = split_drivers(drivers, p)
    n_kept = x.shape[1]
    burn_in = family.mean.ar + family.mean.ma
    if family.mean.ar and family.log_variance.stationary:  # until the start's effect is 1e-8
        radius = max(np.abs(np.roots([1, *-ar])).max(initial=0), 1e-8)
        burn_in += min(_MAX_BURN_IN, math.ceil(math.log(1e-8) / math.log(radius)))
    n = n_kept + burn_in
    h, eta, z, jumps = _paths(family, p, n if family.log_variance.stationary else n_kept, rng)
    h[-n_kept:] += log_factors
    volatility = np.exp(h / 2)
    e = np.pad(volatility * z + jumps, (n - h.size, 0))
    premium = np.pad(family.mean.premium(p.get("in_mean", 0.0), volatility), (n - h.size, 0))
    presample_x = np.repeat(x.mean(axis=1, keepdims=True), burn_in, axis=1)
    level = np.full(family.mean.ar, (const + coef @ x.mean(axis=1)) / (1 - ar.sum()))
    regressors = np.vstack([np.hstack([presample_x, x]), premium])
    y = series_from_shocks(e, regressors, const, ar, np.append(coef, 1.0), ma, level)
    simulated = {"y": y, "h": h}
    if family.log_variance.leverage:
        simulated["eta"] = eta
    if family.realized:
        errors = z + jumps / volatility
        mean = p["xi"] + h + dependence(errors, p.get("tau1", 0.0), p.get("tau2", 0.0))
        simulated["realized"] = np.exp(mean + p["sigma_u"] * rng.standard_normal(h.size))
    return {name: values[-n_kept:] for name, values in simulated.items()}


def _paths(family: SVDefinition, p: Values, n: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """Draw h, eta, the standardised errors, and the jumps less their mean."""
    distribution = family.distribution
    shape = distribution.vector(p)
    log_variance = family.log_variance
    rho = p.get("leverage", 0.0)
    shocks = rng.standard_normal(n + log_variance.presample + log_variance.lead)
    has_jump = np.zeros(n, bool)
    jumps = np.zeros(n)
    if family.jumps:
        has_jump = rng.random(n) < p["jump_prob"]
        sizes = rng.normal(p["jump_mean"], p["jump_sd"], n)
        jumps = has_jump * sizes - p["jump_prob"] * p["jump_mean"]
    if not isinstance(distribution, NormalMixture):  # the errors drive the path, so they come first
        z = np.where(has_jump, rng.standard_normal(n), distribution.draw(rng, shape, n))
        shocks[-n:] = rho * z + np.sqrt(1 - rho**2) * shocks[-n:]
    h, eta = log_variance.of_path(p, path_from_shocks(log_variance.table(p), shocks, 1))
    if isinstance(distribution, NormalMixture):
        z = rho * eta + np.sqrt(1 - rho**2) * rng.standard_normal(n)
        z *= np.where(has_jump, 1.0, distribution.draw_scale(rng, shape, n))
    return h, eta, z, jumps
