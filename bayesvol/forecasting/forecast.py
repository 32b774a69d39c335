"""Forecasts from any fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.exchanges import exchange_named
from bayesvol.data.calendars.future import following
from bayesvol.data.calendars.periods import annualizer
from bayesvol.data.calendars.ragged import warn_of_delisted
from bayesvol.data.continuation import with_regressors
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike, as_frame, rows_of
from bayesvol.data.returns import plain_time
from bayesvol.display.display import Display, Displayed, unless_converged
from bayesvol.exceptions import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    SpecificationError,
    warn,
)
from bayesvol.forecasting.moments import correlations, moments
from bayesvol.forecasting.panels import ManyForecasts, of_each_fit
from bayesvol.forecasting.simulation import simulate
from bayesvol.inference.filtering.filtered import Filtered
from bayesvol.options import flag, one_of, probability, whole
from bayesvol.params.labels import labels_of
from bayesvol.results.bands import interval
from bayesvol.results.result import Result, require_family

type Quantity = Literal["returns", "cumulative", "volatility", "correlation"]

_MAX_HORIZON = 10_000
_USUAL_HORIZONS = (1, 5, 10, 22, 63, 126, 252)
_MAX_PAIRED_SERIES_IF_WIDE = 10
_MAX_PAIRED_SERIES = 50
_MOST_RELATIVE_ERROR = 0.05  # the relative Monte Carlo error above which a variance warns


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """Simulated forecast paths, in the data's unit. Tables are indexed by (origin, target).

    Attributes
    ----------
    origin, targets
        The last observed date, and the dates forecast. Step 1 is the first date after the origin.
    paths
        `returns` and `volatility` as (path, target, series), and for several series `correlation`
        as (path, target, pair). Beyond ten series, factor SV and DCC give only the mean pairwise
        correlation, and so does EWMA beyond 50.
    mean, variance
        The predictive mean and variance of each return, in closed form where the model has one. The
        variance is infinite if nu can be 2 or less, and beyond one step for EGARCH with t errors;
        quantiles are always finite. For a posterior it is a mean over the draws, which explosive
        draws may dominate.
    median_variance
        The median over the draws of each one's expected variance. Where that has no closed form,
        it is the median over the paths of the conditional variance.
    variance_error
        The Monte Carlo error of `variance`, from the fit's draws and from any part that had to be
        simulated. Reading `variance` warns if this exceeds 5% of it.
    data
        The series up to the origin.
    converged, notes
        Whether the fit had converged, and its notes that are relevant to a forecast.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> found = bv.forecast(fit, horizon=3)
    >>> found.variance["SP500"].round(1).tolist()
    [3.7, 3.6, 3.5]
    """

    title: str
    origin: Any
    targets: pd.Index
    paths: xr.Dataset
    mean: pd.DataFrame
    variance_error: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    _variance: pd.DataFrame
    data: pd.DataFrame
    _correlations: Floats
    median_variance: pd.DataFrame = field(default_factory=pd.DataFrame)
    _caveat: str = ""
    _source: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the result behind the forecast, which may be large."""
        return vars(self) | {"_source": None}

    @property
    def variance(self) -> pd.DataFrame:
        """The predictive variance of each target date's return."""
        ratios = (self.variance_error / self._variance).max(axis="columns").to_numpy()
        if self._caveat:
            warn(self._caveat, ReliabilityWarning)
        elif (noisy := ratios > _MOST_RELATIVE_ERROR).any():
            warn(
                f"From {label(self.targets[noisy.argmax()])} the variance of {self.title} is "
                "dominated by a few paths or draws: its Monte Carlo error is up to "
                f"{np.nanmax(ratios):.0%}, and may itself be understated. Use median_variance, or "
                "a shorter horizon.",
                ReliabilityWarning,
            )
        return self._variance

    @property
    def covariance(self) -> xr.DataArray:
        """The predictive covariance, as (target, row, column). Its diagonal is `variance`."""
        sd = np.sqrt(self.variance.to_numpy())
        names = list(self.data)
        coords = {"target": self.paths["target"].values, "row": names, "column": names}
        return xr.DataArray(self._correlations * sd[:, :, None] * sd[:, None], coords)

    def quantiles(
        self, levels: float | Sequence[float] = (0.025, 0.5, 0.975), of: Quantity = "returns"
    ) -> pd.DataFrame:
        """Return the predictive quantiles of a quantity, in columns (level, series).

        "cumulative" is the sum of the returns up to each target.
        """
        checked = [probability("levels", level) for level in np.ravel(levels).tolist()]
        choices = ["returns", "cumulative", *list(self.paths)[1:]]
        is_cumulative = one_of("of", of, choices) == "cumulative"
        paths = self.paths["returns"].cumsum("target") if is_cumulative else self.paths[of]
        quantiles = np.quantile(paths.values, checked, axis=0)
        frames = [pd.DataFrame(x, self.mean.index, paths[paths.dims[2]].values) for x in quantiles]
        return pd.concat(frames, axis="columns", keys=checked, names=["level", "series"])

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the median and central interval, in columns (quantity, series, statistic)."""
        levels = dict(zip(["median", "lower", "upper"], [0.5, *interval(prob)], strict=True))
        columns: dict[tuple[Any, ...], pd.Series] = {}
        for quantity in self.paths:
            table = self.quantiles(list(levels.values()), quantity)  # type: ignore[arg-type]
            for series in table[0.5]:
                for statistic, level in levels.items():
                    columns[quantity, series, statistic] = table[level, series]
        return pd.DataFrame(columns).rename_axis(columns=["quantity", "series", "statistic"])

    def term_structure(
        self,
        horizons: Sequence[int] | None = None,
        *,
        annualize: bool | float = True,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Return the forecast of the average volatility from the origin to each horizon.

        Parameters
        ----------
        horizons
            The numbers of steps. By default they are 1, 5, 10, 22, 63, 126 and 252, as far as the
            forecast goes, and its last step.
        annualize
            True annualises by the data's calendar, a number gives the periods per year, and False
            leaves the volatility per period.
        prob
            The probability of the interval.

        Returns
        -------
        DataFrame
            By series and horizon: the last `target`, and the `volatility`, which is the square root
            of the mean of `variance` up to it, as for a variance swap. `median`, `lower` and
            `upper` are quantiles over the paths of their root mean square volatility.

        Examples
        --------
        >>> fit = bv.classical.garch(bv.datasets.load("sp500").loc["2017":])
        >>> bv.forecast(fit, horizon=22).term_structure().loc["SP500"].index.tolist()
        [1, 5, 10, 22]
        """
        last = len(self.targets)
        usual = [*(k for k in _USUAL_HORIZONS if k < last), last]
        chosen = usual if horizons is None else np.ravel(horizons).tolist()
        steps = np.array([whole("horizons", k, 1, last) for k in chosen], int)
        factor = annualizer(self.data, annualize)
        variances = self.variance
        tables = {}
        for name in variances:
            sums = (self.paths["volatility"].sel(series=name).values ** 2).cumsum(axis=1)
            quantiles = np.quantile(sums[:, steps - 1], [0.5, *interval(prob)], axis=0)
            totals = [variances[name].to_numpy().cumsum()[steps - 1], *quantiles]
            names = ["volatility", "median", "lower", "upper"]
            columns = dict(zip(names, factor * np.sqrt(totals / steps), strict=True))
            tables[name] = pd.DataFrame({"target": self.targets[steps - 1], **columns}, steps)
        return pd.concat(tables, names=["series", "horizon"])

    def _display(self) -> Display:
        paths = self.paths.sizes["path"]
        return Display(
            f"{self.title} from {label(self.origin)}: medians and 95% bands of {paths:,} paths.",
            unless_converged(self.converged),
            tables=[self.summary()],
            notes=[*self.notes, "Returns and volatilities are in the unit of the data."],
        )


@parallel.interruptible
def forecast(
    fit: Result | Mapping[Any, Result],
    horizon: int = 10,
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    parameter_uncertainty: bool = False,
    dates: Sequence[Any] | pd.Index | None = None,
    calendar: str | None = None,
    paths: int = 10_000,
    seed: int = 0,
    executor: parallel.Executor = None,
) -> Any:
    """Simulate returns, volatility and correlation for `horizon` steps after the last observation.

    A Bayesian fit carries its parameter and state uncertainty into the paths. A classical fit uses
    its point estimates, unless `parameter_uncertainty` is True.

    Parameters
    ----------
    fit
        A Bayesian or classical fit, or the result of `fit.update` or `model.filter`. A dict of
        fits, such as `bv.fit_many` returns, is shared out among the workers of `executor`.
    horizon
        The number of steps to forecast.
    x, variance_x
        The regressors of the mean and of the variance on the target dates, if the model has any.
    parameter_uncertainty
        For a classical fit, whether to draw each path's parameters from the robust normal
        approximation to the estimates' distribution. A Bayesian fit always includes parameter
        uncertainty.
    dates
        The target dates, which then set the horizon. By default they continue the data's pattern of
        weekdays and hours.
    calendar
        An exchange such as "XNYS", whose holidays are then skipped. By default it is the one that
        `bv.returns` was given, if any.
    paths
        The number of paths to simulate.
    seed
        The random seed of the simulation.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.

    Returns
    -------
    Forecast
        Paths, quantiles, means and variances, in the data's unit. A dict of fits gives a dict of
        forecasts, which has the `mean`, `variance`, `quantiles` and `summary` of all of them.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> bv.forecast(fit, horizon=2).targets.strftime("%Y-%m-%d").tolist()
    ['2019-01-01', '2019-01-02']
    """
    if isinstance(fit, Mapping):
        options = {"horizon": horizon, "x": x, "variance_x": variance_x, "dates": dates}
        options |= {"calendar": calendar, "paths": paths, "seed": seed}
        options["parameter_uncertainty"] = parameter_uncertainty
        results, failures = of_each_fit(partial(forecast, **options), fit, executor)
        forecasts = ManyForecasts(results)
        forecasts.failures = failures
        return forecasts
    state = state_of(fit, parameter_uncertainty, seed)
    if (traits := state.model.family.traits).skips_gaps:
        warn_of_delisted(state.returns.frame, np.array(True))
    index, rows = future_of(state, horizon, dates, calendar, x=x, variance_x=variance_x)
    names = state.returns.names
    targets = index.get_level_values("target")
    most_paired = _MAX_PAIRED_SERIES_IF_WIDE if traits.is_wide else _MAX_PAIRED_SERIES
    every_pair = len(names) <= most_paired
    keep = methodcaller("summarised", every_pair=every_pair)
    simulation = simulate(state, rows, paths, seed, executor, keep, covariances=len(names) > 1)
    predictives = simulation.predictives
    arrays = {
        "returns": simulation.returns,
        "volatility": np.array([predictive.volatility for predictive in predictives]),
    }
    variables = {k: (("path", "target", "series"), a.transpose(2, 0, 1)) for k, a in arrays.items()}
    time = plain_time(state.returns.frame.index[-1:].append(targets))
    coords = {"target": time[1:].rename("target"), "series": names, "origin": time[0]}
    if len(names) > 1:
        by_pair = np.array([predictive.correlation for predictive in predictives])
        variables["correlation"] = ("path", "target", "pair"), by_pair.transpose(2, 0, 1)
        coords["pair"] = labels_of(state.returns)["pair"] if every_pair else ["mean of all pairs"]
    expected = moments(state, rows, simulation, seed)
    return Forecast(
        title=state.title,
        origin=state.origin,
        targets=targets,
        paths=xr.Dataset(variables, coords),
        mean=pd.DataFrame(expected.mean, index, names),
        variance_error=pd.DataFrame(expected.error, index, names),
        converged=state.converged,
        notes=state.notes,
        _variance=pd.DataFrame(expected.variance, index, names),
        data=state.returns.frame,
        _correlations=correlations(simulation),
        median_variance=pd.DataFrame(expected.median, index, names),
        _caveat=expected.caveat,
        _source=fit,
    )


def source_of(prediction: Forecast) -> Any:
    """Return the result from which a forecast was made, or None if it has since been pickled."""
    return prediction._source


def state_of(fit: Result, parameter_uncertainty: bool, seed: int) -> Filtered:
    """Return the filtered state after a fit's last observation, and warn if it is unreliable."""
    require_family(fit)
    if not isinstance(fit, Result):
        raise SpecificationError(
            "Pass a fit, from model.fit or bv.classical. For a model at given parameters, pass "
            "model.filter(y, params)."
        )
    is_uncertain = flag("parameter_uncertainty", parameter_uncertainty)
    state = fit.uncertain_state(whole("seed", seed)) if is_uncertain else fit.state()
    if not state.converged:
        message = f"{state.title} has not converged, so its forecasts may be wrong."
        warn(" ".join([message, *state.doubts]), ConvergenceWarning)
    elif state.doubts:
        warn(f"{state.title}: {' '.join(state.doubts)}", ReliabilityWarning)
    return state


def future_of(
    state: Filtered, horizon: int, dates: Any, calendar: str | None, **covariates: SeriesLike
) -> tuple[pd.MultiIndex, Floats]:
    """Return the (origin, target) pairs to forecast, and their regressors as in `Returns.drivers`.

    The arguments are those of `bv.forecast`.
    """
    frame = state.returns.frame
    if dates is None:
        exchange = frame.attrs.get("calendar") if calendar is None else exchange_named(calendar)
        targets = following(frame.index, whole("horizon", horizon, 1, _MAX_HORIZON), exchange)
        supplied_rows = None
    else:
        targets = _checked_targets(dates, frame.index)
        supplied_rows = rows_of(pd.Series(0.0, pd.Index(dates)))
    future = pd.DataFrame(0.0, targets, frame.columns)
    advice = "Give it one. If the market is closed then, pass calendar= or dates= to skip it."
    pairs = pd.MultiIndex.from_product([frame.index[-1:], targets], names=["origin", "target"])
    return pairs, with_regressors(future, state.returns, covariates, supplied_rows, advice).drivers


def _checked_targets(dates: Any, seen: pd.Index) -> pd.Index:
    targets = as_frame(pd.Series(0.0, pd.Index(dates))).index
    try:
        is_later = isinstance(seen[-1], str) or targets[0] > seen[-1]
    except TypeError:
        is_later = False
    if not is_later:
        raise DataError(
            f"dates must be like the data's own, and come after the last, {label(seen[-1])}."
        )
    return targets
