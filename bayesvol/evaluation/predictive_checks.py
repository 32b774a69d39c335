"""Predictive checks and prior sensitivity analysis, in the format that ArviZ accepts."""

from dataclasses import dataclass

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend import parallel
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Returns
from bayesvol.display.display import Display, Displayed, unless_converged
from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting.simulation import run_forward
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.inference.mcmc.fit import Fit, posterior_of
from bayesvol.inference.mcmc.pointwise import IntegratedLikelihood
from bayesvol.inference.mcmc.posterior import points_of
from bayesvol.inference.mcmc.settings import check_memory
from bayesvol.model.checks import checked_data
from bayesvol.model.contract import BoundModel
from bayesvol.model.model import ParametricModel
from bayesvol.options import whole
from bayesvol.params.values import Values
from bayesvol.results.naming import listing
from bayesvol.results.result import require_family

_CHUNK = 250
_SENSITIVE = 0.05


def posterior_predictive(
    fit: Fit, draws: int = 200, *, seed: int = 0, executor: parallel.Executor = None
) -> xr.DataTree:
    """Simulate replicated samples from the posterior, for `arviz.plot_ppc_tstat` and similar plots.

    Each sample has new latent paths, and starts from the first observations of the data.

    Parameters
    ----------
    fit
        A Bayesian fit.
    draws
        The approximate number of samples to simulate.
    seed
        The random seed. The same seed gives the same result.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    DataTree
        The samples, in the data's unit, as `posterior_predictive`, together with `observed_data`
        and the `posterior`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> bv.posterior_predictive(fit, draws=100)["posterior_predictive"]["y"].shape
    (4, 25, 502)
    """
    posterior, points = _thinned(fit, draws)
    returns = fit.returns
    posterior_of(fit).extension.require_own_likelihood("Posterior predictive samples")
    _check_size(returns, len(points))
    rng = np.random.default_rng(whole("seed", seed))
    values = _samples(fit.model.family.bound_to(returns), points, rng, executor)
    is_scored = posterior_of(fit).bound.scored
    observed = fit.idata["observed_data"].to_dataset().isel(time=is_scored)
    y = observed["y"].expand_dims(chain=posterior["chain"].values, draw=posterior["draw"].values)
    replicates = y.copy(data=values.reshape(y.shape)).to_dataset()
    groups = {"posterior": posterior, "posterior_predictive": replicates, "observed_data": observed}
    return xr.DataTree.from_dict(groups)


def prior_predictive(
    model: ParametricModel | Fit,
    y: SeriesLike = None,
    draws: int = 500,
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
    seed: int = 0,
    executor: parallel.Executor = None,
) -> xr.DataTree:
    """Simulate samples from the prior, without fitting, for `bv.plot.prior_predictive`.

    The priors must be proper. Data-scaled priors take their scale from `y`, and each sample has the
    same initial conditions as the model's likelihood.

    Parameters
    ----------
    model
        A model, or a Bayesian fit, whose own data are then used.
    y, x, variance_x, realized
        The data, as `model.fit` takes them. Pass them only with a model.
    draws
        The number of samples to simulate, each at its own draw of the parameters.
    seed
        The random seed. The same seed gives the same result.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    DataTree
        The samples, in the data's unit, as `prior_predictive`, together with `observed_data` and
        the parameters in `prior`. A sample whose variance turns negative is NaN from there on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> bv.prior_predictive(bv.SV(), y, draws=100)["prior_predictive"]["y"].shape
    (1, 100, 502)
    """
    require_family(model)
    if isinstance(model, Fit) and all(data is None for data in (y, x, variance_x, realized)):
        returns = model.returns
        prior = posterior_of(model).joint_prior()
        model = model.model
    elif isinstance(model, ParametricModel) and y is not None:
        returns = checked_data(model, y, x=x, variance_x=variance_x, realized=realized)
        prior = JointPrior(model.family.bound_to(returns))
    else:
        raise SpecificationError("Pass a model and its data, or a Bayesian fit alone.")
    rng = np.random.default_rng(whole("seed", seed))
    _check_size(returns, whole("draws", draws, 1))
    points = prior.draw(draws, rng)
    bound = model.family.bound_to(returns)
    is_scored = bound.scored
    coords = {"time": returns.time[is_scored], "series": returns.names}
    observed = xr.DataArray(returns.values[is_scored], coords)
    values = _samples(bound, points, rng, executor)
    samples = observed.expand_dims(chain=[0], draw=range(len(points))).copy(data=values[None])
    if len(returns.names) == 1:
        observed, samples = (array.isel(series=0) for array in (observed, samples))
    parameters = {
        p.name: (("chain", "draw", *p.dims), np.array([[point[p.name] for point in points]]))
        for p in bound.parameters
    }
    groups = {
        "prior": xr.Dataset(parameters, {"chain": [0], "draw": range(len(points))}),
        "prior_predictive": samples.to_dataset(name="y"),
        "observed_data": observed.to_dataset(name="y"),
    }
    return xr.DataTree.from_dict(groups)


def _check_size(returns: Returns, samples: int) -> None:
    """Raise if the samples would need too much memory.

    Each sample holds five numbers per return, and the correlations.
    """
    observations, series = returns.values.shape
    numbers = observations * (5 * series + series * (series - 1) // 2)
    subject = f"{samples:,} samples of {observations * series:,} returns"
    check_memory(8 * samples * numbers, subject, "Lower draws.")


def _samples(
    bound: BoundModel, points: list[Values], rng: np.random.Generator, executor: parallel.Executor
) -> np.ndarray:
    """Simulate one sample at each parameter point, as (point, scored observation, series).

    Values that are missing in the data are also missing in the samples.
    """
    returns = bound.data
    lags = bound.family.traits.lags
    chunks = [points[i : i + _CHUNK] for i in range(0, len(points), _CHUNK)]
    jobs = [
        (bound.step(chunk, at_end=False), returns.drivers[:, lags:], stream)
        for chunk, stream in zip(chunks, rng.spawn(len(chunks)), strict=True)
    ]
    parts = parallel.run(run_forward, jobs, executor)
    values = np.concatenate([part.returns for part in parts], axis=-1)
    values[np.isnan(returns.values[lags:])] = np.nan
    return values[bound.scored[lags:]].transpose(2, 0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Displayed):
    """The sensitivity of the posterior to power-scaling of the prior and the likelihood.

    Attributes
    ----------
    table
        The result of `arviz.psense_summary`. A value above 0.05 indicates sensitivity.
    idata
        The `posterior`, `log_prior` and integrated `log_likelihood`, for `arviz.plot_psense_dist`.
    """

    table: pd.DataFrame
    idata: xr.DataTree
    converged: bool = True

    def _display(self) -> Display:
        sensitive = [str(name) for name in self.table.index[self.table["prior"] > _SENSITIVE]]
        return Display(
            "Sensitivity to the prior and the likelihood",
            unless_converged(self.converged),
            f"The posterior of {listing(sensitive)} is sensitive to the prior."
            if sensitive
            else "No parameter's posterior is sensitive to the prior.",
            tables=[self.table],
            notes=[f"A value above {_SENSITIVE} counts as sensitive."],
        )


def prior_sensitivity(
    fit: Fit, draws: int = 1000, *, seed: int = 0, executor: parallel.Executor = None
) -> PriorSensitivity:
    """Measure the sensitivity of the posterior to power-scaling of the prior and the likelihood.

    The prior or the likelihood is raised to a power near 1. Any latent paths are integrated out.

    Parameters
    ----------
    fit
        A Bayesian fit.
    draws
        The approximate number of posterior draws to use.
    seed
        The random seed. The same seed gives the same result.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    PriorSensitivity
        A `table` in which a value above 0.05 indicates sensitivity, and the underlying `idata`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> sorted(bv.prior_sensitivity(fit).table.index)
    ['alpha', 'beta', 'const', 'omega']
    """
    posterior, points = _thinned(fit, whole("draws", draws, 100))
    prior = posterior_of(fit).joint_prior()
    template = posterior["chain"] * posterior["draw"]

    def by_draw(values: np.ndarray) -> xr.DataArray:
        return template.copy(data=values.reshape(template.shape))

    log_prior = {name: by_draw(x) for name, x in prior.log_terms(points).items()}
    totals = IntegratedLikelihood(posterior_of(fit), whole("seed", seed), executor).totals(points)
    groups = {
        "posterior": posterior[list(log_prior)],
        "log_prior": xr.Dataset(log_prior),
        "log_likelihood": by_draw(totals).to_dataset(name="y"),
    }
    tree = xr.DataTree.from_dict(groups)
    return PriorSensitivity(arviz_stats.psense_summary(tree), tree, fit.converged)


def _thinned(fit: Fit, draws: int) -> tuple[xr.Dataset, list[Values]]:
    require_family(fit)
    if not isinstance(fit, Fit):
        raise SpecificationError("Pass a Bayesian fit, from model.fit.")
    posterior = posterior_of(fit).parameters
    stride = max(posterior.sizes["chain"] * posterior.sizes["draw"] // whole("draws", draws, 1), 1)
    posterior = posterior.isel(draw=slice(None, None, stride))
    return posterior, points_of(posterior)
