"""The validated series that every model receives."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesvol.data.calendars.closures import without_closures
from bayesvol.data.calendars.ragged import warn_of_lost_returns
from bayesvol.data.covariates import COVARIATES
from bayesvol.data.dates import label
from bayesvol.data.frames import Rows, SeriesLike, as_frame, on_rows, refuse_first, rows_of
from bayesvol.data.screening.intraday import warn_of_time_of_day
from bayesvol.data.screening.suspects import EMPTY, STALE, unaccepted, warn_of
from bayesvol.data.units import LEVEL_FROM, is_level
from bayesvol.exceptions import DataError, DataWarning, warn
from bayesvol.options import one_of

FEWEST_OBSERVATIONS = 20
FEW_OBSERVATIONS = 150
IF_MISSING = "Give it one, or set the series to NaN on that date."  # advice for a missing regressor
_STALE_SHARE = 0.03
_STALE_RUN = 5
_FEWEST_SHARED = 3  # observations; any two are perfectly correlated

type Zeros = Literal["keep", "gap"]


@dataclass(frozen=True, eq=False)
class Returns:
    """Validated series on an ascending index, with NaN at gaps, and their covariates.

    Attributes
    ----------
    frame, values
        The series as a table, and as an array of (observations, series).
    regressors, variance_regressors, realized
        The tables that were passed as `x`, `variance_x` and `realized`, or None.
    x, variance_x
        The regressors as arrays of (regressors, observations).

    Examples
    --------
    >>> bv.classical.garch(bv.datasets.load("dem-gbp")).returns.values.shape
    (1974, 1)
    """

    frame: pd.DataFrame
    regressors: pd.DataFrame | None = None
    variance_regressors: pd.DataFrame | None = None
    realized: pd.DataFrame | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def derived[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the result of `make()`, cached under `key`."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The series as an array of shape (observations, series)."""
        return np.array(self.frame.to_numpy(), dtype=float, order="C")

    @cached_property
    def x(self) -> NDArray[np.float64]:
        """The mean regressors as an array of shape (regressors, observations)."""
        return self._by_row(self.regressors)

    @cached_property
    def x_means(self) -> NDArray[np.float64]:
        """The sample mean of each regressor of the mean equation."""
        return np.nanmean(self.x, axis=1)

    @cached_property
    def variance_x(self) -> NDArray[np.float64]:
        """The variance regressors as an array of shape (regressors, observations)."""
        return self._by_row(self.variance_regressors)

    @cached_property
    def variance_x_means(self) -> NDArray[np.float64]:
        """The mean of each variance regressor over the dates that have a return."""
        return self.variance_x[:, ~np.isnan(self.values).all(axis=1)].mean(axis=1)

    @cached_property
    def centred_variance_x(self) -> NDArray[np.float64]:
        """The variance regressors minus their means, with zeros where they are missing."""
        if self.variance_regressors is None:
            return self.variance_x
        return np.nan_to_num(self.variance_x - self.variance_x_means[:, None])

    @cached_property
    def drivers(self) -> NDArray[np.float64]:
        """The exogenous inputs of a forward step: `x`, with zeros at gaps, above `variance_x`."""
        return np.vstack([np.nan_to_num(self.x), self.variance_x])

    @cached_property
    def log_realized(self) -> NDArray[np.float64]:
        """The log realized variance of each observation; empty if there is no realized measure."""
        return np.log(self._by_row(self.realized)).ravel()

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The covariate tables that are present, keyed by the names of their arguments."""
        tables = zip(COVARIATES, self._tables[1:], strict=True)
        return {name: table for name, table in tables if table is not None}

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    @cached_property
    def time(self) -> pd.Index:
        return plain_time(self.index)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def rows(self, at: slice) -> "Returns":
        """Return the observations in the positional slice `at`."""
        return Returns(*(None if x is None else x.iloc[at] for x in self._tables))

    def followed_by(self, later: "Returns") -> "Returns":
        """Return these observations with the `later` ones appended."""
        if not len(self):
            return later
        pairs = zip(self._tables, later._tables, strict=True)
        tables: list[Any] = [None if pair[0] is None else pd.concat(pair) for pair in pairs]
        tables[0].attrs = self.frame.attrs
        for name in ("accepted", "masked"):
            if keys := later.frame.attrs.get(name):
                tables[0].attrs[name] = sorted({*self.frame.attrs.get(name, ()), *keys})
        return Returns(*tables)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the cache, which may hold compiled code and local functions."""
        return Returns, tuple(self._tables)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def _tables(self) -> list[Any]:
        return [self.frame, *(getattr(self, kind.field) for kind in COVARIATES.values())]

    def _by_row(self, table: pd.DataFrame | None) -> NDArray[np.float64]:
        if table is None:
            return np.empty((0, len(self)))
        return np.array(table.T, dtype=float, order="C")


def plain_time(index: pd.Index) -> pd.Index:
    """Return the index without periods or time zones, so that ArviZ and netCDF can store it.

    Periods become their start times. Time-zone-aware times become local times, or UTC if a clock
    change would make any of them ambiguous.
    """
    index = index.rename("time")
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        local = index.tz_localize(None)
        return index.tz_convert(None) if local.tz_localize(index.tz, "NaT").hasnans else local
    return index


def as_returns(
    y: SeriesLike, *, series: int | None, x: SeriesLike = None, zeros: Zeros = "keep"
) -> Returns:
    """Validate `y`, which must hold `series` columns, and trim leading and trailing gaps."""
    frame = as_frame(y)
    if series is not None and frame.shape[1] != series:
        shown = ", ".join(map(repr, frame.columns[:6])) + (", ..." if frame.shape[1] > 6 else "")
        advice = "Pass one column a series and one row a date."
        if series == 1 and len(frame) > frame.shape[1]:
            advice = "Pass one of them, or fit each with bv.fit_many(model, y)."
        raise DataError(
            f"This model takes {series} series, but the data have {frame.shape[1]} ({shown}). "
            + advice
        )
    frame = without_closures(frame)
    if one_of("zeros", zeros, ("keep", "gap")) == "gap":
        frame = frame.mask(_stale(frame))
    for name, column in zip(frame.columns, frame.to_numpy().T, strict=True):
        values = column[~np.isnan(column)]
        if not values.size:
            raise DataError(f"{name!r} has no observations.")
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise DataError(f"{name!r} is constant, so it has no volatility to model.")
    if frame.shape[1] > 1:
        _refuse_copies(frame)
    observed_rows = np.flatnonzero(~np.isnan(frame.to_numpy()).all(axis=1))
    kept = slice(observed_rows[0], observed_rows[-1] + 1)
    regressors = None if x is None else aligned(x, frame, rows_of(y)).iloc[kept]
    return Returns(frame.iloc[kept], regressors)


def unbroken_returns(
    y: SeriesLike,
    *,
    series: int | None,
    x: SeriesLike = None,
    zeros: Zeros = "keep",
    ragged: bool = False,
) -> Returns:
    """Validate `y` as `as_returns` does, for recursions that need an observation on every date.

    A missing value is refused, unless the data may be `ragged`. Then only the dates on which every
    series is missing are dropped. With `zeros="gap"`, stale observations are dropped too.
    """
    returns = as_returns(y, series=series, x=x)
    if not ragged:
        refuse_gaps(returns)
    frame = returns.frame
    warn_of_lost_returns(frame)
    if (is_empty := np.isnan(returns.values).all(axis=1)).any():
        _warn_if_levels_are_joined(frame, is_empty)
        frame = frame[~is_empty]
    if one_of("zeros", zeros, ("keep", "gap")) == "gap":
        frame = frame[~_stale(frame).any(axis="columns")]
    if frame is returns.frame:
        return returns
    return as_returns(frame, series=series, x=returns.regressors)


def refuse_gaps(returns: Returns) -> None:
    """Raise a `DataError` if a return is missing."""
    advice = (
        "This model cannot handle a gap (a missing value). Drop such dates with y.dropna(), or "
        "with bv.returns(prices, gaps='drop'); SV, GARCH, DCC, EWMA and VAR models take gaps."
    )
    refuse_first(returns.frame, np.isnan(returns.values), "has no value", advice)


def several_series(
    y: SeriesLike, zeros: Zeros = "keep", x: SeriesLike = None, ragged: bool = False
) -> Returns:
    """Validate two or more linearly independent series, as `unbroken_returns` does."""
    returns = unbroken_returns(y, series=None, x=x, zeros=zeros, ragged=ragged)
    if len(returns.names) < 2:
        raise DataError("This takes two or more series, but the data have one.")
    complete = returns.values[~np.isnan(returns.values).any(axis=1)]
    if len(complete) > len(returns.names):
        standardised = (complete - complete.mean(axis=0)) / np.nanstd(returns.values, axis=0)
        is_collinear = abs(np.diag(np.linalg.qr(standardised, mode="r"))) < 1e-6
        if is_collinear.any():
            name = returns.names[is_collinear.argmax()]
            raise DataError(f"{name!r} is a linear combination of the series before it. Drop it.")
    return returns


def columns_of(returns: Returns) -> list[Returns]:
    """Return each series as a univariate `Returns`, on the dates on which it is observed."""

    def columns() -> list[Returns]:
        return [Returns(returns.frame[[name]].dropna()) for name in returns.names]

    return returns.derived("columns", columns)


def _stale(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a mask of the zeros, and of the return that ends each run of them and so spans it."""
    return (frame == 0) | (frame == 0).shift(1, fill_value=False)


def _warn_if_levels_are_joined(frame: pd.DataFrame, is_empty: np.ndarray) -> None:
    if is_level(frame):
        warn(
            f"The data have no value on {label(frame.index[is_empty.argmax()])}. Such dates are "
            "skipped, so the levels on either side are taken as one period apart.",
            DataWarning,
        )


def aligned(
    x: SeriesLike, frame: pd.DataFrame, rows: Rows, argument: str = "x", advice: str = IF_MISSING
) -> pd.DataFrame:
    """Return the regressors on the dates of `frame`, whose original `rows` may be in any order."""
    regressors = as_frame(on_rows(x, rows, argument), "x").reindex(frame.index)
    observed = frame.notna().any(axis="columns")
    refuse_first(regressors[observed], regressors[observed].isna(), "has no value", advice)
    return regressors


def _refuse_copies(frame: pd.DataFrame) -> None:
    """Refuse two series that are perfectly correlated on the dates that they share."""
    z = ((frame - frame.mean()) / frame.std()).to_numpy()
    observed = 1.0 * ~np.isnan(z)
    z = np.nan_to_num(z)
    counts = observed.T @ observed
    with np.errstate(all="ignore"):
        sums = z.T @ observed
        squares = (z * z).T @ observed - sums**2 / counts
        correlations = (z.T @ z - sums * sums.T / counts) / np.sqrt(squares * squares.T)
    is_copy = (abs(correlations) > 1 - 1e-12) & (counts >= _FEWEST_SHARED) & (squares > 1e-12)
    for first, second in frame.columns.to_numpy()[np.argwhere(np.triu(is_copy & is_copy.T, 1))]:
        raise DataError(
            f"{first!r} and {second!r} are the same series up to scale. Drop one of them."
        )


def check_fittable(returns: Returns, *, levels: bool = False, time_of_day: bool = True) -> None:
    """Reject too few observations, and warn of short series, prices and suspect returns.

    `levels` is True if the mean equation models the level of the series, so that prices are valid
    input. `time_of_day` is False if the caller checks for an intraday pattern itself.
    """
    for name, column in zip(returns.names, returns.values.T, strict=True):
        is_observed = ~np.isnan(column)
        observed = column[is_observed]
        if len(observed) < FEWEST_OBSERVATIONS:
            raise DataError(
                f"{name!r} has {len(observed)} observations; "
                f"a volatility model needs at least {FEWEST_OBSERVATIONS}."
            )
        if len(observed) < FEW_OBSERVATIONS:
            warn(
                f"{name!r} has only {len(observed)} observations, so they say little about its "
                "volatility, and any prior will dominate the estimates.",
                DataWarning,
            )
        may_be_prices = not levels and (observed > 0).all()
        if may_be_prices and np.corrcoef(observed[1:], observed[:-1])[0, 1] > LEVEL_FROM:
            warn(
                f"{name!r} looks like prices, not returns: it is always positive and each value "
                "is close to the last. Pass bv.returns(prices).",
                DataWarning,
            )
        if np.sum(observed == 0) > 2:
            _warn_if_stale(name, observed == 0, returns.index[is_observed])
    if not levels or (returns.values < 0).mean() > 0.2:
        warn_of([x for x in unaccepted(returns.frame) if x.kind not in (STALE, EMPTY)])
        if time_of_day:
            warn_of_time_of_day(returns.frame, returns.variance_regressors)


def _warn_if_stale(name: str, zero: np.ndarray, dates: pd.Index) -> None:
    count = zero.cumsum()
    run = count - np.maximum.accumulate(count * ~zero)
    if run.max() >= _STALE_RUN or zero.mean() > _STALE_SHARE:
        warn(
            f"{name!r} has {zero.sum()} returns of exactly zero (the longest run is {run.max()}, "
            f"ending on {label(dates[run.argmax()])}). They suggest stale prices, and can "
            "pull the estimated volatility to zero. Pass zeros='gap' to treat them as gaps.",
            DataWarning,
        )
