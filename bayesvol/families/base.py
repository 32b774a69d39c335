"""What every model family shares, and what each must supply."""

import secrets
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from types import FunctionType
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesvol.core.given import Labels, gathered
from bayesvol.core.parameters import Guess
from bayesvol.core.priors import Entry
from bayesvol.core.specification import Specification
from bayesvol.core.storage import data_groups, untied
from bayesvol.core.values import Values
from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.data.series import Returns, Zeros, as_returns, check_fittable
from bayesvol.exceptions import ConvergenceWarning, DataError, SpecificationError, warn
from bayesvol.forecasting.filtered import PARTICLES, Filtered
from bayesvol.forecasting.step import Step
from bayesvol.inference.extension import Extension
from bayesvol.inference.fit import Fit
from bayesvol.inference.inputs import SamplersModel
from bayesvol.inference.ops import Tensor
from bayesvol.inference.problem import Problem, Substitution, building
from bayesvol.inference.sampling import Sampler
from bayesvol.inference.settings import DEFAULT_DRAWS, Settings
from bayesvol.kernels import allocation
from bayesvol.kernels.jit import Floats
from bayesvol.options import whole
from bayesvol.parallel import one_blas_thread

_LIBRARIES = ("bayesvol", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


class Origin(NamedTuple):
    """What a PyMC model was built from, and the names of the variables that it then had."""

    model: "Model"
    returns: Returns
    guess: Guess
    names: frozenset[str]


class BuiltModel(pm.Model):
    """A PyMC model like any other, which also knows its origin, for `bv.sample`."""

    origin: Origin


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

    def _mean_terms(self, free: Sequence[str]) -> int:
        """How many of the `free` scalars are lags in the mean of one series."""
        return sum(label.partition("[")[0] in ("ar", "ma") for label in free)

    @property
    def _wide_ridges(self) -> bool:
        """Whether the posterior tends to be far wider than its local curvature suggests."""
        return False

    @property
    def _kinked(self) -> bool:
        """Whether the likelihood has kinks, as an absolute value gives it."""
        return False

    @property
    def _exact_filter(self) -> bool:
        return not self._latent

    def _target_accept(self, returns: Returns) -> float:
        """Few data leave funnels that need short steps, and make those steps cheap."""
        size = returns.values.size
        return 0.95 if size < 300 else 0.9 if size < 1500 else 0.8

    def _substitutions(self, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
        """Changes of variables for the sampler, by free variable."""
        return {}

    @property
    def _remedy(self) -> str:
        """What to do about divergences that smaller steps do not cure."""
        return "Smaller steps are unlikely to help: give the model firmer priors."

    def _sampled_paths(self, draws: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Variable]:
        """The paths that PyMC samples, where they are not among `_paths`, from draws of those."""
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

    def _log_weight(self, p: Values) -> float:
        """The log of a factor, at most 1, by which the joint prior weighs values that it allows."""
        return 0.0

    def _check_data(self, returns: Returns) -> None:
        """Refuse data that this family cannot model."""

    def _advise(self, returns: Returns) -> None:
        check_fittable(returns)

    # What users call

    def build(self, y: SeriesLike, *, x: SeriesLike = None) -> pm.Model:
        """The PyMC model of `y`, to extend or to sample with `pm.sample`.

        `pm.set_data` takes its `returns`, and its `regressors` if it has any.
        """
        return self._built(self._checked(y, x))

    def fit(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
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
    ) -> Fit:
        """Sample the posterior.

        A run that has not converged is followed by up to three more: with smaller steps after
        divergences, and with up to 16 times the draws, thinned to the usual number. Only those of
        `draws`, `tune` and `target_accept` that you leave out are changed. `fit.notes` says what
        was done.

        Parameters
        ----------
        y
            Returns, in any unit, with NaN at gaps.
        x
            Regressors of the mean, one column each, for the families that take them.
        draws, tune
            Draws to keep, and warm-up draws to discard, in each chain. By default 1,000 are
            kept.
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
        returns = self._checked(y, x, zeros)
        settings = self._settings(returns, draws, chains, seed, tune, target_accept, method, paths)
        if method == "importance" and self._latent:
            raise SpecificationError(f"{self._title} has latent paths, so it needs method='nuts'.")
        self._advise(returns)
        with one_blas_thread:
            problem = self._problem(returns)
        return self._sample(problem, returns, settings, cores, progress, Extension())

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
        regressors = pd.DataFrame(index=range(n)) if x is None else as_frame(x, "x")
        rows = np.array(regressors.T, dtype=float, order="C")
        if rows.shape[1] != n or np.isnan(rows).any():
            raise DataError(f"x needs {n} complete rows, one for each simulated date.")
        labels = {"regressor": list(regressors)} if hasattr(x, "columns") else {}
        values = self._values(params, len(rows), labels)
        arrays = self._simulate(values, rows, np.random.default_rng(seed))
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
        values, rng = self._values_for(returns, params), np.random.default_rng(seed)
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
        step = self._forward(returns, [self._values_for(returns, params)], end=False)
        return Filtered.from_start(self._title, returns, step, self._lags, particles, seed)

    # Shared machinery

    def _settings(
        self,
        returns: Returns,
        draws: int | None,
        chains: int,
        seed: int | None,
        tune: int | None,
        target_accept: float | None,
        method: str,
        paths: int | None,
    ) -> Settings:
        given: dict[str, Any] = {"draws": draws, "tune": tune, "target_accept": target_accept}
        defaults: dict[str, Any] = {
            "draws": DEFAULT_DRAWS,
            "tune": 300 if self._wide_ridges or not self._latent else 200,
            "target_accept": self._target_accept(returns),
        }
        return Settings(
            **defaults | {name: value for name, value in given.items() if value is not None},
            chains=chains,
            seed=secrets.randbits(32) if seed is None else seed,
            method=method,
            paths=paths,
            automatic=tuple(name for name, value in given.items() if value is None),
        )

    def _sample(
        self,
        problem: Problem,
        returns: Returns,
        settings: Settings,
        cores: int | None,
        progress: bool,
        extension: Extension,
    ) -> Fit:
        """Run the sampler until it has converged, or has nothing more to try."""
        priors = {p.name: p.entries(self.priors, returns) for p in self._parameters(len(returns.x))}
        versions = {name: version(name) for name in _LIBRARIES}
        with one_blas_thread:
            sampler, label = Sampler(problem, settings, cores), "Sampling"
            while True:
                groups = sampler.run(settings, label if progress else None)
                tree = self._labelled(groups, returns, problem.model.coords)
                fit = Fit(self, tree, priors, returns, settings, versions, _extension=extension)
                if (following := fit._next_run()) is None:
                    break
                del groups, tree, fit  # the next run needs the memory
                settings, label = following, "Not yet converged: sampling again"
        if settings.paths == 0:
            fit = fit._without_paths()
        if fit.problems:
            warn(
                " ".join([f"{self._title} has not converged.", *fit.problems, *fit.notes]),
                ConvergenceWarning,
            )
        return fit

    def _priors_on(self, returns: Returns, name: str) -> tuple[Entry, ...]:
        """The prior in force for each element of one parameter."""
        (parameter,) = (p for p in self._parameters(len(returns.x)) if p.name == name)
        return parameter.entries(self.priors, returns)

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

    def _built(self, returns: Returns) -> pm.Model:
        with building(), BuiltModel(coords=self._coords(returns)) as model:
            guess = self._graph(returns, self._variables(returns))
        model.origin = Origin(self, returns, guess, frozenset(model.named_vars))
        return model

    def _problem(self, returns: Returns) -> Problem:
        # With model=None it stands apart from any model that the user has open.
        with building(), SamplersModel(coords=self._coords(returns), model=None) as model:
            guess = self._graph(returns, self._variables(returns))
            return self._problem_of(model, returns, guess)

    def _problem_of(
        self, model: pm.Model, returns: Returns, guess: Guess, without: Collection[str] = ()
    ) -> Problem:
        """Of the open PyMC `model`, but for the variables that are not the family's own."""
        parameters = self._parameters(len(returns.x))
        start: Values = {}
        scales: Values = {}
        for p in parameters:
            start |= p.start(model, self.priors, returns, guess.values[p.name])
            if p.name in guess.errors:
                scales |= p.scales(self.priors, returns, guess.errors[p.name])
        # The sampler's own variables are recorded too, for PyMC's functions look for them.
        free = [rv.name for rv in model.free_RVs if rv.name not in without]
        reported = [p.name for p in parameters]
        return Problem(
            model,
            key=(self._key, len(returns.x), len(returns.names)) if self._is_stock else None,
            parameters=list(dict.fromkeys([*reported, *(name for name in free if name in start)])),
            paths=list(dict.fromkeys([*self._paths, *(n for n in free if n not in start)])),
            start=start,
            scales=scales,
            substitutions=self._substitutions(model, returns),
            wide_ridges=self._wide_ridges,
            kinked=self._kinked,
        )

    @property
    def _is_stock(self) -> bool:
        """Whether all its code is bayesvol's own, so that its options say all there is to it."""
        members = [x for c in type(self).__mro__ for name, x in vars(c).items() if name[0] == "_"]
        functions = [member.fget if isinstance(member, property) else member for member in members]
        homes = [type(self), *(f for f in functions if isinstance(f, FunctionType))]
        return all(home.__module__.startswith(("bayesvol.", "dataclasses")) for home in homes)

    def _labelled(
        self, sampled: dict[str, xr.Dataset], returns: Returns, in_pymc: Mapping[str, Any]
    ) -> xr.DataTree:
        """The sampler's groups under the user's dates and names, and the data beside them."""
        coords = {dim: list(labels) for dim, labels in in_pymc.items() if labels is not None}
        coords, groups = coords | self._coords(returns), data_groups(returns)
        for name, node in sampled.items():
            groups[name] = node.assign_coords(
                {dim: coords[dim] for dim in coords if dim in node.dims}
            )
        scored = self._scored(returns)
        unbroken = slice(int(scored.argmax()), None)  # a slice makes no copy
        groups["log_likelihood"] = groups["log_likelihood"].isel(
            time=unbroken if scored[unbroken].all() else scored
        )
        groups["log_likelihood"] = untied(groups["log_likelihood"])
        kind = "conditional on the latent paths" if self._latent else "exact"
        groups["log_likelihood"].attrs["likelihood"] = kind
        if constants := groups.get("constant_data", xr.Dataset()).merge(self._constants(returns)):
            groups["constant_data"] = constants
        return xr.DataTree.from_dict(groups)

    def _values_for(self, returns: Returns, params: Mapping[str, Any]) -> Values:
        regressors = [] if returns.regressors is None else list(returns.regressors)
        labels = {"series": returns.names, "regressor": regressors}
        return self._values(params, len(regressors), labels)

    def _values(
        self, params: Mapping[str, Any], regressors: int = 0, labels: Labels | None = None
    ) -> Values:
        self._check_regressors(regressors)
        parameters = self._parameters(regressors)
        params = gathered(params, parameters, labels or {})
        self._refuse_unknown(params, "params", parameters)
        values = {p.name: p.value(params, self.priors) for p in parameters}
        self._check(values)
        return values
