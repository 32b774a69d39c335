"""Reparameterisations that remove the funnel in the mean of a latent path.

See `components.latent.levels`.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Analytic, Tensor
from bayesvol.backend.jit import Floats
from bayesvol.components.latent.levels import ar_level, var_levels
from bayesvol.components.latent.sites import Approximation
from bayesvol.inference.graphs.inputs import data
from bayesvol.inference.graphs.variables import is_unbounded
from bayesvol.model.graph import Reparameterisation
from bayesvol.params.priors import Entry, normal_moments

WIDE = 5.0
"""The standard deviation assumed for a prior that is not normal."""


def of_one_path(
    model: pm.Model,
    name: str,
    rough: Approximation,
    priors: Sequence[Entry],
    *,
    sigma: Tensor,
    ar: Sequence[Tensor],
    ma: Sequence[Tensor],
    order: int,
    stationary: bool,
) -> dict[str, Reparameterisation]:
    """Return the reparameterisation of the mean `name` of an ARMA path of AR order `order`."""
    if not is_unbounded(model, name):
        return {}
    standard = model.rvs_to_values[model[name]]
    moments = _level_moments(name, rough, priors)
    level = Analytic(ar_level, [1], order, stationary, fixed=1)
    outputs = level(standard, sigma, *ar, *ma, moments)
    return {name: Reparameterisation(outputs[0], outputs[1], start=np.zeros(()))}


def of_two_paths(
    model: pm.Model,
    name: str,
    rough: Approximation,
    priors: Sequence[Entry],
    *,
    dynamics: Sequence[Tensor],
    stationary: bool,
) -> dict[str, Reparameterisation]:
    """Return the reparameterisation of the means `name` of a bivariate VAR path.

    `dynamics` are the other arguments of `var_table`.
    """
    if not is_unbounded(model, name):
        return {}
    standard = model.rvs_to_values[model[name]]
    moments = _level_moments(name, rough, priors)
    outputs = Analytic(var_levels, [1], stationary, fixed=1)(standard, *dynamics, moments)
    return {name: Reparameterisation(outputs[:2], outputs[2], start=np.zeros(2))}


def of_independent_paths(
    model: pm.Model,
    priors: Sequence[Entry],
    levels: Floats,
    w: Floats,
    phi: Tensor,
    sigma: Tensor,
    basis: Floats | None = None,
) -> dict[str, Reparameterisation]:
    """Return the reparameterisation of `mu`, the means of stationary AR(1) paths.

    `levels` are the pilot estimates, and `w` the sites' precisions, as (observations, paths). With
    an orthogonal `basis`, the paths' means are the coordinates of `mu` in that basis.
    """
    if not is_unbounded(model, "mu"):
        return {}
    pilot = levels if basis is None else basis @ levels
    moments = [normal_moments(prior) or (x, WIDE) for prior, x in zip(priors, pilot, strict=True)]
    means, sd = np.transpose(moments)
    if basis is not None:
        means = means @ basis
        sd = (sd**-2.0 @ basis**2) ** -0.5
    noises = 1 / w.sum(axis=0).clip(min=1)
    constants = np.array([np.full(len(levels), len(w)), levels, noises, means, sd])
    known = data("mu_facts", constants, (len(constants), None))
    dates, level, noise, prior_mean, prior_sd = (known[i] for i in range(len(constants)))
    variance = sigma**2 / (1 - phi**2 + (dates - 1) * (1 - phi) ** 2) + noise
    standard = model.rvs_to_values[model["mu"]]
    value, log_jacobian, _ = standardised(standard, level, variance, prior_mean, prior_sd)
    value = value if basis is None else data("mu_basis", basis) @ value
    return {"mu": Reparameterisation(value, log_jacobian, np.zeros(len(levels)))}


def standardised(
    standard: Tensor, level: Tensor, variance: Tensor, prior_mean: Tensor, prior_sd: Tensor
) -> Reparameterisation:
    """Return the mean at `standard`, given an estimate `level` with that sampling `variance`."""
    precision = 1 / variance + prior_sd**-2.0
    centre = (level / variance + prior_mean * prior_sd**-2.0) / precision
    value = standard.type.filter_variable(centre + standard / pt.sqrt(precision))
    return Reparameterisation(value, -0.5 * pt.log(precision))


def _level_moments(name: str, rough: Approximation, priors: Sequence[Entry]) -> Tensor:
    noise = 1 / np.maximum(np.einsum("tii->i", rough.w), 1.0)
    moments = [float(len(rough.w))]
    for level, variance, prior in zip(rough.mu, noise, priors, strict=True):
        mean, sd = normal_moments(prior) or (level, WIDE)
        moments += [level, variance, mean, sd**2]
    return data(f"{name}_facts", moments)
