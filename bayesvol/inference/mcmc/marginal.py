"""The marginal likelihood, by importance sampling from t distributions fitted to the posterior."""

import numpy as np
from scipy.special import logsumexp

from bayesvol.backend import parallel
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.inference.mcmc.importance import propose
from bayesvol.inference.mcmc.pointwise import IntegratedLikelihood
from bayesvol.inference.mcmc.posterior import Posterior, points_of
from bayesvol.model.abilities import Exchangeable

_BATCH = {True: 400, False: 5000}  # proposals, by whether the model has latent paths
_MOST_BATCHES = 20
_FEWEST_EFFECTIVE = 50


def check_possible(name: str, fit: Posterior, dates: int) -> None:
    """Raise an error unless the fit has a marginal likelihood of exactly `dates` observations."""
    if (scored := int(fit.bound.scored.sum())) != dates:
        raise DataError(
            f"{name!r} has a likelihood of {scored} observations, and only {dates} are common to "
            "all. A marginal likelihood cannot be restricted to a subsample: drop the first "
            "observations from the fits with fewer lags, or use ic='lfo'."
        )
    if "realized" in fit.model.family.traits.covariates:
        raise SpecificationError(
            f"{name!r} also models a realized variance, so its marginal likelihood is not that of "
            "the returns. Use ic='lfo'."
        )
    prior = fit.joint_prior()
    if prior.improper:
        raise SpecificationError(
            f"{name!r} has an improper prior on {', '.join(prior.improper)}, so its marginal "
            "likelihood does not exist. Give it a proper prior, or use ic='lfo'."
        )
    if not prior.size:
        raise SpecificationError(f"Every parameter of {name!r} is fixed. Use model.log_likelihood.")


def log_marginal(
    fit: Posterior, tolerance: float, seed: int, executor: parallel.Executor
) -> tuple[float, float]:
    """Return ln p(y) and its Monte Carlo error, which is brought under `tolerance` if possible.

    A particle filter's likelihood is unbiased, so its noise only adds to that error.
    """
    prior = fit.joint_prior()
    rng = np.random.default_rng([seed, fit.settings.seed])
    draws = prior.to_free(points_of(fit.parameters, 8000))
    likelihood = IntegratedLikelihood(fit, seed, executor)
    centre = draws.mean(axis=0)
    spread = draws.std(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)) + 1e-6 * np.diag(spread**2))
    # The posterior has negligible mass far beyond its draws, where a filter may take very long.
    lower = draws.min(axis=0) - spread
    upper = draws.max(axis=0) + spread
    family = fit.model.family
    bound = fit.bound
    typical = prior.points(centre[None])[0]
    components = prior.size + 1  # of the proposal's mixture, which share each batch equally
    size = components * (_BATCH[bool(family.traits.latent_paths)] // components)
    log_weights = np.empty(0)
    for _ in range(_MOST_BATCHES):
        steps, log_proposal = propose(root, size, rng)
        free = centre + steps @ root.T
        batch = np.full(size, -np.inf)
        inside = np.flatnonzero(((lower < free) & (free < upper)).all(axis=1))
        points = dict(zip(inside, prior.points(free[inside]), strict=True))
        log_factors = {i: family.log_prior_weight(point) for i, point in points.items()}
        if isinstance(bound, Exchangeable):
            for i, point in points.items():
                log_factors[i] += bound.log_label_weight(point, typical)
        kept = [i for i in points if log_factors[i] > -np.inf]
        batch[kept] = (
            likelihood.totals([points[i] for i in kept])
            + prior.log_density(free[kept])
            + np.array([log_factors[i] for i in kept])
            - log_proposal[kept]
        )
        log_weights = np.append(log_weights, np.nan_to_num(batch, nan=-np.inf, neginf=-np.inf))
        shares = np.exp(log_weights - logsumexp(log_weights))
        error = np.sqrt(max(shares @ shares - 1 / log_weights.size, 0))
        if error < tolerance and shares @ shares < 1 / _FEWEST_EFFECTIVE:
            break
    log_mass, mass_error = prior.log_mass(rng)
    log_mean = logsumexp(log_weights) - np.log(log_weights.size)
    value = log_mean + np.log(np.diag(root)).sum() - log_mass
    return float(value), float(np.hypot(error, mass_error))
