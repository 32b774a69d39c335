"""The tree of a fit on which ArviZ's own functions are right, with latent paths integrated out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.inference.filtering.replicates import one_step_draws
from bayesvol.inference.mcmc.pointwise import IntegratedLikelihood
from bayesvol.inference.mcmc.posterior import Posterior, points_of
from bayesvol.inference.mcmc.settings import check_memory
from bayesvol.params.values import Values
from bayesvol.results import criteria, storage

_CHUNK = 250  # draws whose replicates are simulated together


def arviz_tree(
    fit: Posterior, draws: int | None, seed: int, executor: parallel.Executor
) -> xr.DataTree:
    """Return the result of `Fit.to_arviz`."""
    fit.extension.require_own_likelihood("The integrated likelihood")
    posterior = fit.reported[[*fit.priors, *fit.extension.parameters]]
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    wanted = draws or (budgets.ARVIZ_DRAWS if fit.model.family.traits.latent_paths else total)
    kept = slice(None, None, max(total // wanted, 1))
    posterior = posterior.isel(draw=kept)
    points = points_of(posterior[list(fit.priors)])
    check_memory(40 * len(points) * fit.returns.values.size, "This tree", "Pass fewer draws=.")
    samples = {dim: posterior[dim] for dim in ("chain", "draw")}
    observed = fit.idata["observed_data"].to_dataset().isel(time=fit.bound.scored)

    def by_draw(values: Floats, like: xr.DataArray) -> xr.Dataset:
        coords = samples | {str(dim): like[dim] for dim in like.dims}
        shape = [len(labels) for labels in coords.values()]
        return xr.Dataset({"y": (list(coords), values.reshape(shape))}, coords)

    rng = np.random.default_rng([seed, fit.settings.seed])
    likelihood = IntegratedLikelihood(fit, seed, executor)
    terms = criteria.debiased(likelihood(points, likelihood.runs)[..., fit.bound.scored])
    groups = {
        "posterior": posterior.drop_vars(_fixed(fit)),
        "sample_stats": fit.idata["sample_stats"].to_dataset().isel(draw=kept),
        "log_likelihood": storage.untied(by_draw(terms, observed["time"])),
        "posterior_predictive": by_draw(_replicates(fit, points, rng, executor), observed["y"]),
        "observed_data": observed,
    }
    if not fit.extension.terms:
        groups |= _prior_groups(fit, groups["posterior"], points, rng)
    return xr.DataTree.from_dict(groups)


def _fixed(fit: Posterior) -> list[str]:
    """Return the names of the parameters that do not vary, which ArviZ's functions cannot take."""
    return [name for name, x in fit.priors.items() if all(isinstance(e, float) for e in x)]


def _replicates(
    fit: Posterior, points: Sequence[Values], rng: np.random.Generator, executor: parallel.Executor
) -> Floats:
    chunks = [points[i : i + _CHUNK] for i in range(0, len(points), _CHUNK)]
    streams = rng.spawn(len(chunks))
    jobs = [(fit.model, fit.returns, *job) for job in zip(chunks, streams, strict=True)]
    return np.concatenate(parallel.run(one_step_draws, jobs, executor))[:, fit.bound.scored]


def _prior_groups(
    fit: Posterior, posterior: xr.Dataset, points: Sequence[Values], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the log prior density at `points`, and draws of the prior if it is proper."""
    prior = fit.joint_prior()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    terms = {k: (("chain", "draw"), x.reshape(shape)) for k, x in prior.log_terms(points).items()}
    groups = {"log_prior": xr.Dataset(terms, {dim: posterior[dim] for dim in ("chain", "draw")})}
    if prior.size and not prior.improper:
        drawn = prior.draw(budgets.ARVIZ_PRIOR_DRAWS, rng)
        variables = {
            k: (x.dims, np.array([[p[str(k)] for p in drawn]])) for k, x in posterior.items()
        }
        coords = dict(posterior.drop_vars(["chain", "draw"]).coords)
        groups["prior"] = xr.Dataset(variables, coords | {"chain": [0], "draw": range(len(drawn))})
    return groups
