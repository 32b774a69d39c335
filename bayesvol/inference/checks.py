"""Posterior predictive checks and prior sensitivity, in the form that ArviZ takes."""

from dataclasses import dataclass

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import parallel
from bayesvol.core.values import Values
from bayesvol.exceptions import NOT_CONVERGED, SpecificationError
from bayesvol.forecasting.simulation import run_forward
from bayesvol.inference.fit import Fit, points_of
from bayesvol.inference.pointwise import Likelihood
from bayesvol.options import whole

_CHUNK = 250


def posterior_predictive(
    fit: Fit, draws: int = 200, *, seed: int = 0, executor: parallel.Executor = None
) -> xr.DataTree:
    """Whole new samples from the fitted model, for `arviz.plot_ppc_tstat` and its kin.

    Each has new latent paths, and starts from the data's first values.

    Parameters
    ----------
    fit
        A Bayesian fit.
    draws
        About how many samples to simulate.
    seed
        The same seed gives the same result.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    DataTree
        The samples, in the data's unit, as `posterior_predictive`, beside `observed_data` and the
        `posterior`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> bv.posterior_predictive(fit, draws=100)["posterior_predictive"]["y"].shape
    (4, 25, 502)
    """
    (posterior, points), returns = _thinned(fit, draws), fit.returns
    fit._extension.require_own_likelihood("New samples")
    lags, chunks = fit.model.lags, [points[i : i + _CHUNK] for i in range(0, len(points), _CHUNK)]
    streams = np.random.default_rng(whole("seed", seed)).spawn(len(chunks))
    jobs = [
        (fit.model.forward_step(returns, chunk, end=False), returns.drivers[:, lags:], rng)
        for chunk, rng in zip(chunks, streams, strict=True)
    ]
    values = np.concatenate(
        [part.returns for part in parallel.run(run_forward, jobs, executor)], axis=-1
    )
    values[np.isnan(returns.values[lags:])] = np.nan
    seen = fit.model.scored(returns)
    observed = fit.idata["observed_data"].to_dataset().isel(time=seen)
    y = observed["y"].expand_dims(chain=posterior["chain"].values, draw=posterior["draw"].values)
    replicates = y.copy(data=values[seen[lags:]].transpose(2, 0, 1).reshape(y.shape)).to_dataset()
    return xr.DataTree.from_dict(
        {"posterior": posterior, "posterior_predictive": replicates, "observed_data": observed}
    )


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity:
    """How far each posterior moves when the prior or the likelihood is raised to a power near 1.

    Attributes
    ----------
    table
        `arviz.psense_summary`: over 0.05 counts as sensitive.
    idata
        The `posterior`, `log_prior` and integrated `log_likelihood`, for `arviz.plot_psense_dist`.
    """

    table: pd.DataFrame
    idata: xr.DataTree
    converged: bool = True

    def __repr__(self) -> str:
        table = self.table.to_string()
        return table if self.converged else f"{NOT_CONVERGED}\n{table}"

    def _repr_html_(self) -> str:
        table = self.table.to_html()
        return table if self.converged else f"<p>{NOT_CONVERGED}</p>{table}"


def prior_sensitivity(
    fit: Fit, draws: int = 1000, *, seed: int = 0, executor: parallel.Executor = None
) -> PriorSensitivity:
    """How far the posterior moves when the prior or the likelihood is raised to a power near 1.

    Any latent paths are integrated out.

    Parameters
    ----------
    fit
        A Bayesian fit.
    draws
        About how many of its draws to use.
    seed
        The same seed gives the same result.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    PriorSensitivity
        A `table` in which over 0.05 counts as sensitive, and the `idata` behind it.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> sorted(bv.prior_sensitivity(fit).table.index)
    ['alpha', 'beta', 'const', 'omega']
    """
    posterior, points = _thinned(fit, whole("draws", draws, 100))
    prior = fit._joint_prior()
    like = posterior["chain"] * posterior["draw"]

    def by_draw(values: np.ndarray) -> xr.DataArray:
        return like.copy(data=values.reshape(like.shape))

    log_prior = {name: by_draw(x) for name, x in prior.log_terms(points).items()}
    totals = Likelihood(fit, whole("seed", seed), executor).totals(points)
    groups = {
        "posterior": posterior[list(log_prior)],
        "log_prior": xr.Dataset(log_prior),
        "log_likelihood": by_draw(totals).to_dataset(name="y"),
    }
    tree = xr.DataTree.from_dict(groups)
    return PriorSensitivity(arviz_stats.psense_summary(tree), tree, fit.converged)


def _thinned(fit: Fit, draws: int) -> tuple[xr.Dataset, list[Values]]:
    if not isinstance(fit, Fit):
        raise SpecificationError("Pass a Bayesian fit, from model.fit.")
    posterior = fit._posterior[list(fit.priors)]
    stride = max(posterior.sizes["chain"] * posterior.sizes["draw"] // whole("draws", draws, 1), 1)
    posterior = posterior.isel(draw=slice(None, None, stride))
    return posterior, points_of(posterior)
