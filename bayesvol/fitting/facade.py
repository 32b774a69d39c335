"""The methods that users call on any Bayesian model.

PyMC is imported only when a model is first built, so a classical fit does not pay for the import.
"""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.backend.parallel import interruptible, one_blas_thread
from bayesvol.backend.startup import collection_paused
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros
from bayesvol.exceptions import SpecificationError
from bayesvol.fitting.run_options import check_size, eased, settings_for
from bayesvol.fitting.simulating import simulated
from bayesvol.inference.filtering import allocation
from bayesvol.inference.filtering.filtered import Filtered, Verdict
from bayesvol.model.abilities import StandardScale, integrated_log_likelihood, needs_particles
from bayesvol.model.checks import checked_data, checked_values, declared_parameters
from bayesvol.model.model import ParametricModel
from bayesvol.model.step import Step
from bayesvol.options import whole
from bayesvol.params.labels import labels_of
from bayesvol.params.priors import Prior
from bayesvol.results.result import Recipe

if TYPE_CHECKING:
    import pymc as pm

    from bayesvol.inference.mcmc.fit import Fit

CHECKS_PRIORS = ContextVar("checks_priors", default=True)
"""Whether PyMC validates a new model's priors. A saved model's have already been validated."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesianModel(ParametricModel):
    """A specification that can be fitted, simulated and filtered."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for parameter in declared_parameters(self.family) if self.priors else ():
            for entry in parameter.given(self.priors) or ():
                if isinstance(entry, Prior):
                    if CHECKS_PRIORS.get():
                        from bayesvol.inference.graphs.distributions import prior_range

                        prior_range(parameter, entry)
                    if entry.on == "standard" and parameter.name not in self._with_a_unit:
                        raise SpecificationError(
                            f"on='standard' does not apply to {parameter.name}."
                        )

    def build(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
    ) -> "pm.Model":
        """Return the PyMC model of `y`, to extend or to sample with `pm.sample`.

        `pm.set_data` can replace its `returns`, and any `regressors`, `variance_regressors` and
        `log_realized`.

        Parameters
        ----------
        y
            The returns, in any unit, with NaN for missing values.
        x
            Regressors of the mean, one column each, for the families that take them.
        variance_x
            Regressors of the variance, for the families that take them. The variance is multiplied
            by exp(variance_coef'(variance_x - its sample mean)).
        realized
            A realized variance, in the square of the unit of `y`, for the models that take one.

        Returns
        -------
        pymc.Model
            The model. Add terms to it within a `with` block, and pass it to `bv.sample`.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> [variable.name for variable in bv.GARCH().build(y).free_RVs]
        ['const', 'omega', 'alpha', 'beta']
        """
        from bayesvol.fitting.building import for_user

        return for_user(self, checked_data(self, y, x=x, variance_x=variance_x, realized=realized))

    def fit(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        draws: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        zeros: Zeros = "keep",
        method: Literal["nuts", "importance"] = "nuts",
        paths: int | None = None,
    ) -> "Fit":
        """Sample the posterior.

        A run that has not converged is followed by up to three more: with a smaller step size after
        divergences, and with up to 16 times the draws, thinned to the usual number. Of `draws`,
        `tune` and `target_accept`, only those that you leave unset are changed. `fit.notes` records
        what was done.

        Parameters
        ----------
        y
            The returns, in any unit, with NaN for missing values.
        x
            Regressors of the mean, one column each, for the families that take them.
        variance_x
            Regressors of the variance, for the families that take them. The variance is multiplied
            by exp(variance_coef'(variance_x - its sample mean)).
        realized
            A realized variance, in the square of the unit of `y`, for the models that take one.
        draws, tune
            Draws to keep, and warm-up draws to discard, in each chain. By default 1,000 are
            kept.
        chains
            The number of chains.
        seed
            The random seed. It gives the same draws on the same machine, whatever `cores` is.
        progress
            Whether to show a progress bar.
        target_accept
            The target acceptance rate of NUTS. The default is 0.7 to 0.95, and is higher for short
            series. Raise it if there are divergences.
        cores
            The number of chains to run in parallel; by default one on each core.
        zeros
            The treatment of exact zeros. "gap" regards them as stale prices: they become missing
            values, and so does the return that follows them.
        method
            The sampler. "importance" resamples draws from a multivariate t instead of running NUTS.
            It is a cross-check, for the families without latent paths.
        paths
            The total number of draws to keep of the time-indexed variables: the latent paths and
            the pointwise log-likelihood. By default all, or 500 for `bv.FactorSV`. With 0, only the
            paths' bands and last values are kept, which is enough for plots and forecasts.

        Returns
        -------
        Fit
            The posterior, in the unit of `y`.

        Warns
        -----
        ConvergenceWarning
            If the fit has not converged. `fit.problems` keeps the advice.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
        >>> dict(fit.idata.posterior.sizes)
        {'chain': 4, 'draw': 1000}
        """
        # Imports are delayed so that, on a first fit, the helper process starts early.
        with collection_paused():
            from bayesvol.fitting.first_use import first_use

            with first_use(self, cores, progress) as begin_compiling, one_blas_thread:
                from bayesvol.fitting.building import for_sampler

                returns = checked_data(
                    self, y, zeros=zeros, x=x, variance_x=variance_x, realized=realized
                )
                bound = self.family.bound_to(returns)
                settings = settings_for(
                    bound,
                    draws=draws,
                    chains=chains,
                    seed=seed,
                    tune=tune,
                    target_accept=target_accept,
                    method=method,
                    paths=paths,
                )
                check_size(bound, settings)
                bound.advise()
                begin_compiling(returns)
                task = for_sampler(self, returns)
                from bayesvol.inference.mcmc.running import Run

                run = Run(task, eased(settings, task.graph), cores)
        return run.until_converged(progress)

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int,
        seed: int | None = None,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate returns at the given parameter values.

        Parameters
        ----------
        params
            The value of each parameter, by name. Fixed parameters may be omitted, and `const`
            defaults to 0.
        n
            The number of observations.
        seed
            The random seed. The same seed gives the same result.
        x, variance_x
            Regressors of the mean and of the variance, with a row for each observation.

        Returns
        -------
        Series or DataFrame
            The simulated returns: a Series for a univariate model, and otherwise a DataFrame.

        Examples
        --------
        >>> params = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
        >>> bv.GARCH().simulate(params, 250, seed=1).shape
        (250,)
        """
        y = self.simulate_paths(params, n, seed, x=x, variance_x=variance_x)["y"].to_pandas()
        return y.rename_axis(columns=None) if y.ndim == 2 else y

    def simulate_paths(
        self,
        params: Mapping[str, Any],
        n: int,
        seed: int | None = None,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
    ) -> xr.Dataset:
        """Simulate the same returns as `simulate`, together with their volatility paths.

        Parameters
        ----------
        params
            The value of each parameter, by name. Fixed parameters may be omitted, and `const`
            defaults to 0.
        n
            The number of observations.
        seed
            The random seed. The same seed gives the same result.
        x, variance_x
            Regressors of the mean and of the variance, with a row for each observation.

        Returns
        -------
        Dataset
            `y`, and `h`: the variance of a GARCH model, or the log-variance of an SV one. A
            model with a realized variance also gives `realized`, and factor SV `h_factor`.

        Examples
        --------
        >>> params = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
        >>> list(bv.GARCH().simulate_paths(params, 250, seed=1))
        ['y', 'h']
        """
        return simulated(self, params, n, seed, x=x, variance_x=variance_x)

    @interruptible
    def log_likelihood(
        self,
        y: SeriesLike,
        params: Mapping[str, Any],
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        particles: int = 50_000,
        seed: int | None = 0,
    ) -> pd.Series:
        """Return the terms ln p(y_t | past, params), with any latent paths integrated out.

        Parameters
        ----------
        y
            The returns, in any unit, with NaN for missing values.
        params
            The value of each parameter, by name. Fixed parameters may be omitted, and `const`
            defaults to 0.
        x
            Regressors of the mean, one column each, for the families that take them.
        variance_x
            Regressors of the variance, for the families that take them. The variance is multiplied
            by exp(variance_coef'(variance_x - its sample mean)).
        realized
            A realized variance, in the square of the unit of `y`, for the models that take one.
        particles, seed
            The number of particles, averaged over the observations, and the random seed. They are
            used only if the likelihood needs a particle filter.

        Returns
        -------
        Series
            The log-likelihood term of each observation that enters the likelihood.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> params = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
        >>> round(float(bv.GARCH().log_likelihood(y, params).sum()), 1)
        -526.3
        """
        returns = checked_data(self, y, x=x, variance_x=variance_x, realized=realized)
        bound = self.family.bound_to(returns)
        values = checked_values(self, params, labels_of(returns))
        rng = np.random.default_rng(seed)
        budget = whole("particles", particles, 1, Step.most_particles)
        sizes = np.full(len(returns), budgets.PILOT_PARTICLES)
        if needs_particles(bound):
            runs = range(budgets.PILOT_RUNS)
            pilot = [integrated_log_likelihood(bound, values, sizes, rng) for _ in runs]
            sizes = allocation.allocate(np.array(pilot), sizes, 0, budget)
        terms = integrated_log_likelihood(bound, values, sizes, rng)
        return pd.Series(terms, returns.index, name="log_likelihood")[bound.scored]

    @interruptible
    def filter(
        self,
        y: SeriesLike,
        params: Mapping[str, Any],
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        particles: int = budgets.FILTER_PARTICLES,
        seed: int = 0,
    ) -> Filtered:
        """Filter `y` at fixed `params`, and return the final state, for forecasting.

        Parameters
        ----------
        y
            The returns, in any unit, with NaN for missing values.
        params
            The value of each parameter, by name. Fixed parameters may be omitted, and `const`
            defaults to 0.
        x
            Regressors of the mean, one column each, for the families that take them.
        variance_x
            Regressors of the variance, for the families that take them. The variance is multiplied
            by exp(variance_coef'(variance_x - its sample mean)).
        realized
            A realized variance, in the square of the unit of `y`, for the models that take one.
        particles, seed
            The number of particles, if the model has a latent state, and the filter's random seed.

        Returns
        -------
        Filtered
            The filtered state, which `bv.forecast` and `bv.risk` accept.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> params = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
        >>> bv.GARCH().filter(y, params).origin
        Timestamp('2018-12-31 00:00:00')
        """
        returns = checked_data(self, y, x=x, variance_x=variance_x, realized=realized)
        verdict = Verdict(self.title, Recipe(self, "fit", {}))
        point = checked_values(self, params, labels_of(returns))
        return Filtered.through(
            self, returns, verdict, point, fitted=False, particles=particles, seed=seed
        )

    @property
    def _with_a_unit(self) -> list[str]:
        """The scale-dependent parameters, whose priors may be set at unit variance."""
        if not isinstance(self.family, StandardScale):
            return []
        return list(self.family.in_unit({p.name: np.ones(p.shape) for p in self.parameters()}, 0.0))
