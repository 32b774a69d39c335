"""A pilot estimate of SV, which gives the sampler its reparameterisation and initial values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components import measurement
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.skewed import Skewed
from bayesvol.components.latent import leverage
from bayesvol.components.latent.sites import SingleSites, fit_single
from bayesvol.data.returns import Returns
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.params.values import Values

_DEPENDENCE_ROUNDS = 2
_LEVERAGE_ROUNDS = 2


class Pilot(NamedTuple):
    """A pilot estimate of an SV model.

    `sites` approximate the likelihood of h less `log_factors`, the term that the variance
    regressors add at the initial `values` of the parameters.
    """

    sites: SingleSites
    log_factors: Floats
    values: Values


def pilot_of(family: SVDefinition, returns: Returns) -> Pilot:
    """Return the pilot estimate, which is computed once for the same family and data."""
    return returns.derived(("pilot", family), lambda: _estimate(family, returns))


def leverage_sites(family: SVDefinition, returns: Returns) -> leverage.LeverageFit:
    """Return the approximation that gives the sites of a model with leverage.

    A realized measure determines the path so well that leverage hardly moves it.
    """
    sites = pilot_of(family, returns).sites
    is_whole = not (family.jumps or isinstance(family.distribution, NormalMixture))
    errors = leverage.Errors(sites.nu, _offset(family), is_whole)
    rounds = 0 if family.realized else _LEVERAGE_ROUNDS
    return leverage.fit(sites, errors, family.log_variance.lead, rounds)


def _offset(family: SVDefinition) -> float:
    """Return the offset, as in `kernels.student`, of the pilot's Student errors."""
    distribution = family.distribution
    is_student = isinstance(distribution, NormalMixture) and distribution.parameters()
    return cast(NormalMixture, distribution).offset if is_student else 2.0


def _estimate(family: SVDefinition, returns: Returns) -> Pilot:
    """Compute the pilot estimate, with Student errors in place of jumps or other heavy tails."""
    distribution = family.distribution
    values = {}
    log_factors = np.zeros(len(returns))
    if returns.variance_regressors is not None:
        values["variance_coef"] = _variance_coefficients(family, returns)
        log_factors = values["variance_coef"] @ returns.centred_variance_x
    symmetric = distribution.symmetric if isinstance(distribution, Skewed) else distribution
    is_normal = isinstance(symmetric, NormalMixture) and not symmetric.parameters()
    fit = partial(
        fit_single,
        family.mean.regression(returns),
        student=family.jumps or not is_normal,
        offset=_offset(family),
        log_factors=log_factors,
    )
    if family.has_dependent_measure:
        sites, dependence = _with_dependent_measure(fit, family, returns, log_factors)
        values |= dependence
    else:
        sites = fit(measure=returns.log_realized - log_factors if family.realized else None)
    values |= distribution.by_name(np.array(distribution.start(), float))
    values |= {"mu": sites.h.mu, "phi": sites.h.phi, "sigma": sites.h.sigma}
    if family.log_variance.root == "unit":
        values["mu"] = sites.h.mean[0]
    if isinstance(symmetric, NormalMixture) and not is_normal and not family.jumps:
        values["nu"] = np.array(sites.nu)
    values |= {"theta": np.zeros(1), "leverage": np.zeros(1)}
    if family.jumps:
        size = np.exp(sites.h.mu / 2)
        values |= {"jump_prob": np.array(0.01), "jump_mean": 0 * size, "jump_sd": 3 * size}
    if sites.h.measure is not None:
        values |= {"xi": np.array(sites.h.xi), "sigma_u": np.array(sites.h.sigma_u)}
    return Pilot(sites, log_factors, values)


def _with_dependent_measure(
    fit: Callable[..., SingleSites], family: SVDefinition, returns: Returns, log_factors: Floats
) -> tuple[SingleSites, Values]:
    """Alternate between the path and a regression for tau1 and tau2; return the sites and those."""
    measure = family.log_measure(returns) - log_factors
    observed = ~np.isnan(measure)
    e = family.mean.pilot_shocks(returns)[:, 0] * np.exp(-log_factors / 2)
    sites = fit()
    for _ in range(_DEPENDENCE_ROUNDS):
        h = sites.h.mean[:, 0]
        design = np.column_stack([np.ones(h.size), *measure_features(e * np.exp(-h / 2))])
        tau = np.linalg.lstsq(design[observed], (measure - h)[observed])[0][1:]
        sites = fit(measure=measure - design[:, 1:] @ tau)
    return sites, {"tau1": tau[0], "tau2": tau[1]}


def measure_features(z: Floats) -> list[Floats]:
    """Return the two functions of the errors `z` that tau1 and tau2 multiply."""
    return [measurement.dependence(z, *unit) for unit in np.eye(2)]


def _variance_coefficients(family: SVDefinition, returns: Returns) -> Floats:
    """Estimate the coefficients of the variance regressors by least squares.

    The dependent variable is the log realized variance if the model has one, and otherwise the log
    squared residual.
    """
    squares = family.mean.pilot_shocks(returns)[:, 0] ** 2
    logs = returns.log_realized if family.realized else np.log(squares + 0.02 * np.nanmean(squares))
    observed = ~np.isnan(logs)
    x = returns.centred_variance_x
    sds = x.std(axis=1)
    design = np.column_stack([np.ones(observed.sum()), (x[:, observed].T / sds)])
    return np.linalg.lstsq(design, logs[observed])[0][1:] / sds
