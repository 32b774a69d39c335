"""Li's exhaustive search for co-persistence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.analysis.copersistence import portfolios
from bayesvol.analysis.copersistence.measures import MEASURES, Found, Measure, Simulator, ranked
from bayesvol.analysis.copersistence.preparing import HalfLife, Prepared, prepared
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.frames import SeriesLike
from bayesvol.display.display import Display, Displayed
from bayesvol.exceptions import ConvergenceWarning, SpecificationError, warn
from bayesvol.kernels import decay as fading
from bayesvol.options import one_of, probability, whole

_MOST_BOOTSTRAP_FITS = 20_000_000
UNTESTED = (
    "This takes the estimates as exact, though the minimum of many noisy estimates is biased low; "
    "a scan's bootstrap() tests it."
)


@dataclass(frozen=True)
class Bootstrap:
    """A bootstrap test of the minimum decay, under the null that every decay equals `null`.

    Attributes
    ----------
    p_value
        The bootstrap probability of a minimum at least as low as the observed one.
    bias
        The mean simulated minimum minus `null`: the selection bias from minimising noisy estimates.
    """

    null: float
    p_value: float
    bias: float
    minima: Floats = field(repr=False)

    def _repr_html_(self) -> str:
        verdict = (
            f"The minimum is {'' if self.p_value <= 0.05 else 'not '}significantly lower than "
            f"estimation noise would give (p = {self.p_value:.2g}, from {self.minima.size} "
            f"samples). If every decay were {self.null:.3f}, the minimum of the scan would on "
            f"average still be {self.null + self.bias:.3f}."
        )
        return Display("Bootstrap test of the minimum decay", verdict=verdict).as_html()


@dataclass(frozen=True, eq=False, repr=False)
class Copersistence(Displayed):
    """Fits of GARCH(1,1) or of SV to portfolios in which the first series has weight 1.

    Attributes
    ----------
    threshold
        The decay that has the chosen half-life.
    components
        Step 1: each series' own fit, and whether it is `persistent`.
    decay, std_error, loglik
        Step 2: each portfolio's decay, its standard error and the log-likelihood, indexed by the
        other series' weights. For GARCH the decay is alpha + beta, with a robust standard error;
        for SV it is phi, with a Hessian-based one.
    estimates
        Each portfolio's estimates of omega, alpha and beta, or for SV of mu, phi and sigma.
    identified
        Whether each decay is identified, which it is not if the variance is constant or the
        optimiser fails. Such portfolios count neither as co-persistent nor as the minimum.
    region
        Whether each portfolio is co-persistent: its decay is under the threshold, and every series
        in it is persistent.
    minimum, weights
        The smallest identified decay, and the portfolio that has it. NaN if there is none.
    """

    threshold: float
    components: pd.DataFrame
    decay: xr.DataArray
    std_error: xr.DataArray
    loglik: xr.DataArray
    estimates: dict[str, xr.DataArray]  # in a Dataset, a series could not be named beta
    identified: xr.DataArray
    region: xr.DataArray
    minimum: float
    weights: pd.Series
    _y: Floats
    _tried: Floats
    _search: Callable[[Floats], float]
    _measure: Measure

    @property
    def omega(self) -> xr.DataArray:
        """The GARCH estimate of omega for each portfolio."""
        return self._of_garch("omega")

    @property
    def alpha(self) -> xr.DataArray:
        """The GARCH estimate of alpha for each portfolio."""
        return self._of_garch("alpha")

    @property
    def beta(self) -> xr.DataArray:
        """The GARCH estimate of beta for each portfolio."""
        return self._of_garch("beta")

    @property
    def decay_name(self) -> str:
        """The name of the decay measure."""
        return self._measure.decay_name

    @property
    def breaks(self) -> list[Any]:
        """The first date of each new regime that was allowed for."""
        return list(self._measure.levels.breaks)

    @property
    def copersistent(self) -> bool:
        """Whether any portfolio is co-persistent."""
        return bool(self.region.any())

    @property
    def intervals(self) -> list[tuple[float, float]]:
        """The co-persistent ranges of the second series' weight, for a grid over two series."""
        if self.region.dims != tuple(self.components.index[1:2]) or len(self.components) > 2:
            raise SpecificationError("Intervals need a grid over two series. Use .region.")
        edges = np.flatnonzero(np.diff(np.r_[0, self.region.values, 0])).reshape(-1, 2)
        return [(float(self._tried[a, 1]), float(self._tried[b - 1, 1])) for a, b in edges]

    @property
    def subsets(self) -> list[tuple[str, ...]]:
        """The sets of series in co-persistent portfolios, once zero weights are left out."""
        patterns = np.unique(self._tried[self.region.values.ravel()] != 0, axis=0)
        return sorted((tuple(self.components.index[held]) for held in patterns), key=len)

    @property
    def verdict(self) -> str:
        """The conclusion, in words."""
        not_persistent = ", ".join(self.components.index[~self.components["persistent"]])
        portfolio = " ".join(f"{weight:+.3g} {name}" for name, weight in self.weights.items())
        conclusion = "Co-persistent" if self.copersistent else "Not co-persistent"
        text = f"{conclusion} at a decay of {self.threshold:.4f}."
        if np.isnan(self.minimum):
            text += " No decay is identified."
        else:
            text += f" The minimum decay is {self.minimum:.4f}, for {portfolio}."
        if not_persistent:
            text += f" These series are not persistent on their own: {not_persistent}."
        return f"{text} {UNTESTED}" if self.copersistent else text

    def bootstrap(
        self,
        replications: int = 199,
        *,
        null: float | None = None,
        seed: int = 0,
        executor: parallel.Executor = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Test whether the minimum decay is lower than estimation noise alone would make it.

        Data are simulated from a model in which every portfolio has the decay `null`: by default
        that of the least persistent series. Any breaks stay at their dates.
        """
        most = _MOST_BOOTSTRAP_FITS // len(self._tried)
        replications = whole("replications", replications, 1, most)
        if np.isnan(self.minimum):
            raise SpecificationError("No decay is identified, so there is no minimum to check.")
        default_null = float(np.clip(self.components["decay"].min(), 0.01, 0.999))
        null = default_null if null is None else probability("null", null)
        estimates = {name: x.values.ravel() for name, x in self.estimates.items()}
        estimates["identified"] = self.identified.values.ravel()
        simulate = self._measure.null_model(self._measure.levels.removed(self._y), estimates, null)
        seeds = np.random.SeedSequence(whole("seed", seed)).spawn(replications)
        jobs = [(simulate, self._search, child) for child in seeds]
        title = "Bootstrap" if progress else None
        minima = np.array(parallel.run(_replicate, jobs, executor, title))
        p_value = (1 + np.sum(minima <= self.minimum)) / (1 + replications)
        return Bootstrap(null, float(p_value), float(minima[minima < np.inf].mean() - null), minima)

    def _of_garch(self, name: str) -> xr.DataArray:
        if name not in self.estimates:
            raise AttributeError(f"A scan by SV has no {name}. See its .estimates.")
        return self.estimates[name]

    def _display(self) -> Display:
        table_note = "The table describes each series alone, with half-lives in periods."
        return Display(
            f"Co-persistence by {self.decay_name}, over {self.decay.size:,} portfolios",
            verdict=self.verdict,
            tables=[self.components],
            notes=[table_note, *self._measure.levels.notes],
        )


def copersistence(
    y: SeriesLike,
    half_life: HalfLife = 5,
    bound: float = 20,
    step: float = 0.1,
    *,
    search: Literal["grid", "directions"] = "grid",
    directions: int = 10_000,
    const: bool = False,
    model: Literal["garch", "sv"] = "garch",
    breaks: Any = None,
    time_of_day: bool | None = None,
    seed: int = 0,
    executor: parallel.Executor = None,
    progress: bool = True,
) -> Copersistence:
    """Search for a portfolio of persistent series whose volatility is not persistent.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.
    half_life
        The half-life above which a variance counts as persistent: a number of periods, or a span of
        calendar time such as "35D".
    bound, step
        The largest absolute value and the spacing of the grid for each weight after the first.
    search, directions
        The search method and the number of random directions. The method is "grid" or, for panels
        too wide for a grid, "directions", which tries random directions and refines the best.
    const
        Whether to centre each series on its sample mean. Li assumes zero means.
    model
        The model that measures the decay: "garch" (alpha + beta) or the slower "sv" (phi).
    breaks
        The dates of breaks in the variance level, or "test" to use the breaks that
        `bv.classical.variance_breaks` detects in any of the series. Each portfolio is rescaled by
        its own level in each regime.
    time_of_day
        Whether to also remove the intraday seasonality in the variance of intraday returns. If it
        is not given, significant seasonality triggers a warning.
    seed
        The random seed for the directions and for the break test.
    executor
        A `concurrent.futures` executor or a Dask client; by default, threads on every core.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Copersistence
        The `decay` of each portfolio, the `weights` at the minimum, and a `verdict`.

    References
    ----------
    Bollerslev, T. and Engle, R. F. (1993). Common persistence in conditional variances.
    Econometrica 61, 167-186.

    Li, C.-S. Common persistence in conditional variance: a reconsideration.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> found = bv.classical.copersistence(y, bound=2, step=0.5, progress=False)
    >>> found.decay.shape
    (9,)
    """
    measure_class = MEASURES[one_of("model", model, MEASURES)]
    is_grid = one_of("search", search, ("grid", "directions")) == "grid"
    data = prepared(y, half_life, const, breaks, time_of_day, seed, executor)
    measure = measure_class(data.levels)
    if is_grid:
        candidates = portfolios.grid(data.names, bound, step)
        estimates = portfolios.fit_all(measure, data.values, candidates.weights, executor, progress)
        repeat_search = partial(_least_on_grid, measure, candidates.weights)
    else:
        count = whole("directions", directions, 10, portfolios.MOST_PORTFOLIOS)
        explore = partial(portfolios.directions, measure, data.names, count, whole("seed", seed))
        candidates, estimates = explore(data.values, executor, progress)
        repeat_search = partial(_least_over_directions, explore)
    if failed := estimates["failed"].sum():
        message = f"{failed} portfolios did not converge, and count as not identified."
        warn(message, ConvergenceWarning)

    components = _components(measure, data)
    decays = ranked(estimates)
    eligible = (candidates.weights[:, ~components["persistent"].to_numpy()] == 0).all(axis=1)
    best = decays.argmin()
    exists = 1.0 if estimates["identified"].any() else np.nan
    fields = ["decay", "std_error", "loglik", "identified"]
    return Copersistence(
        threshold=data.threshold,
        components=components,
        **{name: candidates.array(estimates[name], name) for name in fields},
        estimates={name: candidates.array(estimates[name], name) for name in measure.parameters},
        region=candidates.array(eligible & (decays < data.threshold), "region"),
        minimum=float(decays[best] * exists),
        weights=pd.Series(candidates.weights[best] * exists, data.names, name="weight"),
        _y=data.values,
        _tried=candidates.weights,
        _search=repeat_search,
        _measure=measure,
    )


def _components(measure: Measure, data: Prepared) -> pd.DataFrame:
    """Return each individual series' estimates, and whether it is persistent."""
    estimates = measure.fit(data.values, np.eye(len(data.names)))
    table = pd.DataFrame(estimates, data.names)[[*measure.parameters, "decay", "std_error"]]
    persistent = np.logical_and(estimates["identified"], estimates["decay"] > data.threshold)
    return table.assign(half_life=fading.half_life(estimates["decay"]), persistent=persistent)


def _least_on_grid(measure: Measure, weights: Floats, y: Floats) -> float:
    return ranked(measure.fit(y, weights)).min()


def _least_over_directions(explore: Callable[..., tuple[Any, Found]], y: Floats) -> float:
    return ranked(explore(y, executor=None, progress=False)[1]).min()


def _replicate(
    simulate: Simulator, search: Callable[[Floats], float], seed: np.random.SeedSequence
) -> float:
    return search(simulate(np.random.default_rng(seed)))
