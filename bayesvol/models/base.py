"""What every model family shares, and what each must supply."""

import secrets
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.data.series import Returns, Zeros, as_returns, check_fittable
from bayesvol.exceptions import ConvergenceWarning, DataError, SpecificationError, warn
from bayesvol.forward.filtered import PARTICLES, Filtered
from bayesvol.forward.step import Step
from bayesvol.inference.fit import Fit
from bayesvol.inference.problem import BUILDING, Problem
from bayesvol.inference.sampling import Settings, sample
from bayesvol.inference.storage import data_groups
from bayesvol.kernels.jit import Floats
from bayesvol.models import allocation
from bayesvol.models.ops import Tensor
from bayesvol.models.parameters import Guess
from bayesvol.models.specification import Specification
from bayesvol.options import whole
from bayesvol.parallel import one_blas_thread
from bayesvol.systems.values import Values

_LIBRARIES = ("bayesvol", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Specification):
    """A specification that can be fitted, simulated and filtered."""

    _series: ClassVar[int | None] = 1
    _latent: ClassVar[bool] = True

    # What a family supplies

    @abstractmethod
    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Guess:
        """Add the paths and the observed `y` to the PyMC model."""

    @property
    @abstractmethod
    def _paths(self) -> list[str]:
        """The variables along `time` that a fit records."""

    @abstractmethod
    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """`y` and the paths, given the regressors as (regressors, dates)."""

    def _filter(
        self, returns: Returns, p: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """ln p(y_t | past, p) for each date, with `particles[t]` particles if it is not exact.

        A family without latent paths need not supply it.
        """
        return self._conditional(returns, p)

    @abstractmethod
    def _forward(self, returns: Returns, points: Sequence[Values], end: bool) -> Step:
        """The forward step at each of `points`: after the sample if `end`, else after `_lags`
        dates.

        At the end, each point also holds the last dates of its paths.
        """

    @abstractmethod
    def _conditional(self, returns: Returns, p: Values) -> Floats:
        """ln p(y_t | paths, p) for each date; `p` holds the paths too."""

    @abstractmethod
    def _residuals(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        """One-step forecast errors over their forecast scale, as (dates, series)."""

    @property
    def _lags(self) -> int:
        """How many first dates the likelihood is conditional on."""
        return 0

    @property
    def _wide_ridges(self) -> bool:
        """Whether the posterior tends to be far wider than its local curvature suggests."""
        return False

    @property
    def _exact_filter(self) -> bool:
        return not self._latent

    def _target_accept(self, returns: Returns) -> float:
        """Few data leave funnels that need short steps, and make those steps cheap."""
        size = returns.values.size
        return 0.95 if size < 300 else 0.9 if size < 1500 else 0.8

    def _shifts(self, model: pm.Model) -> dict[str, Tensor]:
        """Offsets, by free variable, that straighten a ridge if the sampler leaves them out."""
        return {}

    def _read(self, y: SeriesLike, x: SeriesLike, zeros: Zeros) -> Returns:
        return as_returns(y, series=self._series, x=x, zeros=zeros)

    def _variables(self, returns: Returns) -> dict[str, Tensor]:
        """Add the parameters to the PyMC model."""
        return {p.name: p.variable(self.priors, returns) for p in self._parameters(len(returns.x))}

    def _scored(self, returns: Returns) -> np.ndarray:
        """Whether each date has a term in the likelihood."""
        return ~np.isnan(returns.values).all(axis=1) & (np.arange(len(returns)) >= self._lags)

    def _constants(self, returns: Returns) -> xr.Dataset:
        """What the model estimates before sampling, to be recorded with the fit."""
        return xr.Dataset()

    def _volatility(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        return xr.apply_ufunc(np.exp, posterior["h"] / 2)

    def _correlation(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        """Of two series, by draw, and by date unless it is constant."""
        raise NotImplementedError

    def _covariance(self, returns: Returns, posterior: xr.Dataset) -> Floats:
        """Of several series: the posterior mean, as (dates, series, series)."""
        raise NotImplementedError

    def _check(self, p: Values) -> None:
        """Refuse values that are each in range but not valid together."""

    def _allows(self, p: Values) -> bool:
        """Whether the joint prior gives weight to values that are each in range."""
        try:
            self._check(p)
        except SpecificationError:
            return False
        return True

    def _check_data(self, returns: Returns) -> None:
        """Refuse data that this family cannot model."""

    def _advise(self, returns: Returns) -> None:
        check_fittable(returns)

    # What users call

    def build(self, y: SeriesLike, *, x: SeriesLike = None) -> pm.Model:
        """The PyMC model of `y`, to extend or to sample with `pm.sample`."""
        return self._problem(self._checked(y, x)).model

    def fit(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        zeros: Zeros = "keep",
        method: Literal["nuts", "importance"] = "nuts",
        paths: int | None = None,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        y
            Returns, in any unit, with NaN at gaps.
        x
            Regressors of the mean, one column each, for the families that take them.
        draws, tune
            Draws to keep, and warm-up draws to discard, in each chain.
        seed
            The same seed gives the same draws on the same machine, whatever `cores` is.
        target_accept
            By default 0.8 to 0.95, the higher for short series. Raise it if draws diverge.
        zeros
            "gap" treats exact zeros as stale prices: they become gaps, and so does the return
            that follows them.
        method
            "importance" resamples draws from a multivariate t instead of running NUTS. It is a
            cross-check, for the families without latent paths.
        paths
            How many draws to keep, in all, of what runs along time: the latent paths and the
            pointwise log-likelihood. By default all. With 0, only the paths' bands and last dates
            are kept, which is enough for plots and forecasts.

        Warns
        -----
        ConvergenceWarning
            If the fit has not converged. `fit.problems` keeps the advice.
        """
        seed = secrets.randbits(32) if seed is None else seed
        tune = (300 if self._wide_ridges or not self._latent else 200) if tune is None else tune
        returns = self._checked(y, x, zeros)
        target_accept = self._target_accept(returns) if target_accept is None else target_accept
        settings = Settings(draws, tune, chains, seed, target_accept, method, paths)
        if method == "importance" and self._latent:
            raise SpecificationError(f"{self._title} has latent paths, so it needs method='nuts'.")
        self._advise(returns)
        with one_blas_thread:
            with BUILDING:
                problem = self._problem(returns)
            groups = sample(problem, settings, cores=cores, progress=progress)
        priors = {p.name: p.entries(self.priors, returns) for p in self._parameters(len(returns.x))}
        versions = {name: version(name) for name in _LIBRARIES}
        fit = Fit(self, self._labelled(groups, returns), priors, returns, settings, versions)
        fit = fit._without_paths() if paths == 0 else fit
        if fit.problems:
            warn(f"{self._title} has not converged. {' '.join(fit.problems)}", ConvergenceWarning)
        return fit

    def simulate(
        self, params: Mapping[str, Any], n: int, seed: int | None = None, *, x: SeriesLike = None
    ) -> pd.Series | pd.DataFrame:
        """`n` returns at `params`: a Series from a model of one series, else a DataFrame."""
        y = self.simulate_paths(params, n, seed, x=x)["y"].to_pandas()
        return y.rename_axis(columns=None) if y.ndim == 2 else y

    def simulate_paths(
        self, params: Mapping[str, Any], n: int, seed: int | None = None, *, x: SeriesLike = None
    ) -> xr.Dataset:
        """The returns `y` that `simulate` gives, with the paths behind them."""
        n = whole("n", n, 1)
        rows = np.empty((0, n)) if x is None else np.array(as_frame(x, "x").T, order="C")
        if rows.shape[1] != n or np.isnan(rows).any():
            raise DataError(f"x needs {n} complete rows, one for each simulated date.")
        arrays = self._simulate(self._values(params, len(rows)), rows, np.random.default_rng(seed))
        paths = xr.Dataset({k: (("time", "series")[: x.ndim], x) for k, x in arrays.items()})
        if "series" in paths.dims:
            paths["series"] = [f"y{i + 1}" for i in range(paths.sizes["series"])]
        return paths.assign_coords(time=np.arange(n))

    def log_likelihood(
        self,
        y: SeriesLike,
        params: Mapping[str, Any],
        *,
        x: SeriesLike = None,
        particles: int = 50_000,
        seed: int | None = 0,
    ) -> pd.Series:
        """ln p(y_t | past, params) with the latent paths integrated out, for each observed date.

        `particles` (a mean over dates) and `seed` matter only where the filter is not exact.
        """
        returns = self._checked(y, x)
        values, rng = self._values(params, len(returns.x)), np.random.default_rng(seed)
        budget, sizes = (
            whole("particles", particles, 1),
            np.full(len(returns), allocation.PILOT_PARTICLES),
        )
        if not self._exact_filter:
            pilot = [
                self._filter(returns, values, sizes, rng) for _ in range(allocation.PILOT_RUNS)
            ]
            sizes = allocation.allocate(np.array(pilot), sizes, 0, budget)
        logp = self._filter(returns, values, sizes, rng)
        return pd.Series(logp, returns.index, name="log_likelihood")[self._scored(returns)]

    def filter(
        self,
        y: SeriesLike,
        params: Mapping[str, Any],
        *,
        x: SeriesLike = None,
        particles: int = PARTICLES,
        seed: int = 0,
    ) -> Filtered:
        """The state after `y` at fixed `params`, to forecast from.

        Latent states get `particles`.
        """
        returns = self._checked(y, x)
        step = self._forward(returns, [self._values(params, len(returns.x))], end=False)
        return Filtered.from_start(self._title, returns, step, self._lags, particles, seed)

    # Shared machinery

    def _checked(self, y: SeriesLike, x: SeriesLike = None, zeros: Zeros = "keep") -> Returns:
        returns = self._read(y, x, zeros)
        self._check_regressors(len(returns.x))
        self._check_data(returns)
        return returns

    def _check_regressors(self, count: int) -> None:
        if count and "coef" not in [p.name for p in self._parameters(count)]:
            raise SpecificationError(f"{self._title} takes no regressors.")
        if not count and "coef" in self.priors:
            raise SpecificationError("The model has a prior for coef. Pass its regressors as x=.")

    def _coords(self, returns: Returns) -> dict[str, Any]:
        coords: dict[str, Any] = {p.dim: range(1, p.size + 1) for p in self._parameters() if p.dim}
        if returns.regressors is not None:
            coords["regressor"] = list(returns.regressors)
        return coords | {"time": returns.time, "series": returns.names}

    def _problem(self, returns: Returns) -> Problem:
        parameters = self._parameters(len(returns.x))
        with pm.Model(coords=self._coords(returns)) as model:
            variables = self._variables(returns)
            guess = self._graph(returns, variables)
        start: Values = {}
        scales: Values = {}
        for p in parameters:
            start |= p.start(model, self.priors, returns, guess.values[p.name])
            if p.name in guess.errors:
                scales |= p.scales(self.priors, returns, guess.errors[p.name])
        key = self._key, len(returns.x), len(returns.names)
        return Problem(
            model,
            key,
            [p.name for p in parameters],
            self._paths,
            start,
            scales,
            self._shifts(model),
            self._wide_ridges,
        )

    def _labelled(self, sampled: dict[str, xr.Dataset], returns: Returns) -> xr.DataTree:
        """The sampler's groups under the user's dates and names, and the data beside them."""
        coords, groups = self._coords(returns), data_groups(returns)
        for name, node in sampled.items():
            groups[name] = node.assign_coords(
                {dim: coords[dim] for dim in coords if dim in node.dims}
            )
        scored = self._scored(returns)
        unbroken = slice(int(scored.argmax()), None)  # a slice makes no copy
        groups["log_likelihood"] = groups["log_likelihood"].isel(
            time=unbroken if scored[unbroken].all() else scored
        )
        kind = "conditional on the latent paths" if self._latent else "exact"
        groups["log_likelihood"].attrs["likelihood"] = kind
        if constants := groups.get("constant_data", xr.Dataset()).merge(self._constants(returns)):
            groups["constant_data"] = constants
        return xr.DataTree.from_dict(groups)

    def _values(self, params: Mapping[str, Any], regressors: int = 0) -> Values:
        self._check_regressors(regressors)
        params, parameters = dict(params), self._parameters(regressors)
        self._refuse_unknown(params, "params", parameters)
        values = {p.name: p.value(params, self.priors) for p in parameters}
        self._check(values)
        return values
