"""Realized measures of variance, from daily or intraday price bars."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.data.bars.screening import IMPOSSIBLE, are_bars, as_bars, is_intraday, suspect_bars
from bayesvol.data.frames import as_frame
from bayesvol.data.io.bars import FIELDS
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn
from bayesvol.options import flag, one_of, whole

type Measure = Literal[
    "garman-klass",
    "parkinson",
    "rogers-satchell",
    "yang-zhang",
    "realized",
    "bipower",
    "negative-semivariance",
    "positive-semivariance",
    "quarticity",
]

OF_RANGES = ("garman-klass", "parkinson", "rogers-satchell", "yang-zhang")
OF_RETURNS = ("realized", "bipower", "negative-semivariance", "positive-semivariance", "quarticity")
_YANG_ZHANG_WINDOW = 20
_MOST_WARNINGS = 3


def realized_variance(
    bars: Any,
    measure: Measure | None = None,
    *,
    percent: bool = False,
    overnight: bool = True,
    window: int | None = None,
    every: str | None = None,
    suspect: Literal["warn", "gap", "keep"] = "warn",
) -> pd.Series:
    """Return an estimate of each day's variance, from its range or its intraday returns.

    With u, d and c the logs of the high, the low and the close over the open, and r_1, ..., r_n a
    day's intraday log returns, the measures are::

        garman-klass            (u - d)^2 / 2 - (2 ln 2 - 1) c^2
        parkinson               (u - d)^2 / (4 ln 2)
        rogers-satchell         u (u - c) + d (d - c)
        yang-zhang              k var(c) + (1 - k) mean(rogers-satchell), over `window` days
        realized                sum r_i^2
        bipower                 (pi / 2) sum |r_i| |r_{i-1}|
        negative-semivariance   sum r_i^2 over r_i < 0; likewise positive-semivariance
        quarticity              (n / 3) sum r_i^4

    For a window of w days, k = 0.34 / (1.34 + (w + 1) / (w - 1)). The first three measures are
    summed over a day's bars if those are intraday.

    Parameters
    ----------
    bars
        A table with the columns open, high, low and close, as from `bv.read_bars`. A series of
        intraday prices also serves for the measures of returns.
    measure
        The estimator. The default is "garman-klass" for daily bars and "realized" for intraday
        ones.
    percent
        Whether the result is for returns in percent, as from `bv.returns(prices, percent=True)`.
    overnight
        Whether to add the squared return from the last close to the open, so that the result is the
        variance of a close-to-close return. Yang and Zhang's estimator adds its variance instead, a
        semivariance adds it only if it has the right sign, and the quarticity never does.
    window
        The number of days, up to and including each date, over which to average. The default is 1,
        or 20 for "yang-zhang". The models need the measure of a single day.
    every
        A longer interval, such as "5min", into which intraday bars are first merged.
    suspect
        What to do about the findings of `bv.screen` in the bars: "warn", make each a "gap", or
        "keep" them. An impossible bar is always a gap.

    Returns
    -------
    Series
        The measure by day, in the square of the returns' unit, or its fourth power for the
        quarticity. It is NaN where a price is missing, and on the first day if `overnight` is true.

    References
    ----------
    The range-based estimators are those of Parkinson (1980), Garman and Klass (1980), Rogers and
    Satchell (1991), and Yang and Zhang (2000).

    Examples
    --------
    >>> prices = {"open": [99, 101], "high": [101, 103], "low": [98, 100], "close": [100, 102]}
    >>> bars = pd.DataFrame(prices, pd.date_range("2024-01-02", periods=2))
    >>> bv.realized_variance(bars, percent=True).round(2).tolist()
    [nan, 4.98]
    """
    scale = 100.0 if flag("percent", percent) else 1.0
    has_night = flag("overnight", overnight)
    one_of("suspect", suspect, ("warn", "gap", "keep"))
    one_of("measure", measure, (None, *OF_RANGES, *OF_RETURNS))
    table = _checked(bars, measure)
    has_intraday = is_intraday(table.index)
    name = measure or ("realized" if has_intraday else "garman-klass")
    if not has_intraday and (name in OF_RETURNS or every is not None):
        needing = "every=" if every is not None else f"The measure {name!r}"
        raise DataError(f"{needing} needs intraday bars, but these have one row a day or fewer.")
    is_yang_zhang = name == "yang-zhang"
    days = _YANG_ZHANG_WINDOW if is_yang_zhang else 1
    days = days if window is None else whole("window", window, 1 + is_yang_zhang)

    logs = scale * np.log(_screened(table, suspect))
    daily = logs
    if has_intraday:
        logs = logs.dropna()
        logs = logs if every is None else _merged(logs, _intervals(logs.index, every))
        # A day without a valid bar still separates the days around it.
        daily = _merged(logs, logs.index.normalize()).reindex(table.index.normalize().unique())
    night = daily["open"] - daily["close"].shift() if has_night else 0 * daily["open"]
    if is_yang_zhang:
        return _yang_zhang(daily, night, days).rename("realized")
    if name in OF_RETURNS:
        values = _of_returns(name, logs, night)
    elif has_intraday:
        values = _of_ranges(name, logs).groupby(logs.index.normalize()).sum() + night**2
    else:
        values = _of_ranges(name, logs) + night**2
    values = values.reindex(daily.index)
    return (values.rolling(days).mean() if days > 1 else values).rename("realized")


def _checked(bars: Any, measure: str | None) -> pd.DataFrame:
    """Return validated bars. Each of a series of intraday prices becomes a flat bar."""
    if are_bars(bars) or measure in OF_RANGES or np.shape(bars)[1:] not in ((), (1,)):
        return as_bars(bars)
    prices = as_frame(bars)
    if not is_intraday(prices.index):
        return as_bars(prices)
    table = pd.DataFrame(dict.fromkeys(FIELDS, prices.iloc[:, 0]))
    table.attrs = {"name": prices.columns[0]}
    return table


def _screened(bars: pd.DataFrame, suspect: str) -> pd.DataFrame:
    """Return the bars with gaps in place of those that cannot or should not be used.

    A close is kept if it is positive, because the next overnight return needs it.
    """
    suspects = suspect_bars(bars)
    if suspect == "warn":
        for finding in suspects[:_MOST_WARNINGS]:
            advice = (
                "Such a bar gives no measure."
                if finding.kind == IMPOSSIBLE
                else "Correct the data, or pass suspect='gap'; if they are right, suspect='keep'."
            )
            warn(f"{finding.finding} {advice}", DataWarning)
        if len(suspects) > _MOST_WARNINGS:
            warn(f"bv.screen lists all {len(suspects)} findings in these bars.", DataWarning)
    dropped = [t for x in suspects if suspect == "gap" or x.kind == IMPOSSIBLE for t in x.spoilt]
    screened = bars.where(bars > 0)
    screened.iloc[dropped, :-1] = np.nan
    return screened


def _intervals(index: pd.DatetimeIndex, every: str) -> pd.DatetimeIndex:
    """Return the start of the interval of length `every` that holds each time."""
    try:
        length = pd.Timedelta(every) if isinstance(every, str) else pd.NaT
    except ValueError:
        length = pd.NaT
    if not pd.Timedelta(0) < length < pd.Timedelta(days=1):
        raise SpecificationError(
            f"every={every!r} is not valid. Pass an interval shorter than a day, such as '5min'."
        )
    return index - (index - index.normalize()) % length


def _merged(logs: pd.DataFrame, keys: pd.Index) -> pd.DataFrame:
    """Return one bar for each distinct value of `keys`."""
    return logs.groupby(keys).agg({"open": "first", "high": "max", "low": "min", "close": "last"})


def _of_ranges(name: str, logs: pd.DataFrame) -> pd.Series:
    """Return each bar's variance from its open to its close."""
    u, d, c = (logs[field] - logs["open"] for field in FIELDS[1:])
    if name == "parkinson":
        return (u - d) ** 2 / (4 * np.log(2))
    if name == "rogers-satchell":
        return (u * (u - c) + d * (d - c)).clip(lower=0)  # it is negative only by rounding
    return ((u - d) ** 2 / 2 - (2 * np.log(2) - 1) * c**2).clip(lower=0)


def _yang_zhang(daily: pd.DataFrame, night: pd.Series, days: int) -> pd.Series:
    weight = 0.34 / (1.34 + (days + 1) / (days - 1))
    of_closes = (daily["close"] - daily["open"]).rolling(days).var()
    of_ranges = _of_ranges("rogers-satchell", daily).rolling(days).mean()
    return night.rolling(days).var() + weight * of_closes + (1 - weight) * of_ranges


def _of_returns(name: str, logs: pd.DataFrame, night: pd.Series) -> pd.Series:
    """Return a daily measure of the intraday returns, the first of which starts at the open."""
    day = logs.index.normalize()
    r = logs["close"] - logs["close"].groupby(day).shift().fillna(logs["open"])
    if name == "quarticity":
        return (r**4).groupby(day).sum() * r.groupby(day).size() / 3
    if name == "bipower":
        return np.pi / 2 * (r * r.groupby(day).shift()).abs().groupby(day).sum() + night**2
    lower = 0 if name == "positive-semivariance" else None
    upper = 0 if name == "negative-semivariance" else None
    return (r.clip(lower, upper) ** 2).groupby(day).sum() + night.clip(lower, upper) ** 2
