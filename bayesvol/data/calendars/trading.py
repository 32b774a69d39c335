"""Inference of a market's trading days and hours from its dates, which have no time zone."""

import numpy as np
import pandas as pd
from dateutil.easter import easter

DAY = pd.Timedelta(days=1)
_WEEKEND = {5, 6}
_RECENT_DAYS = 28  # the window from which trading hours are inferred
_MOST_SHUT_WEEKDAYS = 2
_FEWEST_ABSENCES = 3  # absences needed to treat a day from Monday to Friday as always closed
_YEARS_OF_HOLIDAYS = 8


def local(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the local dates and times without a time zone, or None if the index has no dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return None
    return index if index.tz is None else index.tz_localize(None)


def spacing(dates: pd.DatetimeIndex) -> float:
    """Return the median number of days between consecutive dates."""
    if len(dates) < 2:
        return 1.0
    return float(np.median(np.diff(dates.values) / np.timedelta64(1, "D")))


def is_intraday(dates: pd.DatetimeIndex) -> bool:
    """Return whether there are several observations a day."""
    return spacing(dates) < 0.6


def is_daily_or_finer(dates: pd.DatetimeIndex) -> bool:
    """Return whether the data are daily or intraday, rather than weekly or less frequent."""
    return spacing(dates) < 4


def open_weekdays(dates: pd.DatetimeIndex) -> set[int]:
    """Return the weekdays on which the market is open, with Monday as 0.

    An isolated date does not mark a weekday as open, and a short sample does not mark one as
    closed.
    """
    days = dates.normalize().unique()
    observed = np.bincount(days.day_of_week, minlength=7)
    elapsed = np.bincount(pd.date_range(days[0], days[-1]).day_of_week, minlength=7)
    is_frequent = 4 * observed > elapsed * observed.sum() / elapsed.sum()
    weekdays = set()
    for weekday in range(7):
        if weekday in _WEEKEND:
            is_open = is_frequent[weekday] or (elapsed[weekday] == 0 and observed[5:].any())
        else:
            is_open = is_frequent[weekday] or elapsed[weekday] < _FEWEST_ABSENCES
        if is_open:
            weekdays.add(weekday)
    return weekdays


def trading_hours(dates: pd.DatetimeIndex) -> dict[int, pd.TimedeltaIndex] | None:
    """Return the times of the bars on each open weekday, or None if the times are irregular."""
    weekdays = open_weekdays(dates)
    dates = dates[dates > dates[-1].normalize() - _RECENT_DAYS * DAY]
    days = dates.normalize()
    times = dates - days
    is_full_day = (days > days[0]) & (days < days[-1])
    if days[0] == days[-1] or times.nunique() > 0.8 * len(times) + 1:
        return None
    hours = {}
    for weekday in weekdays:
        on_weekday = is_full_day & (days.day_of_week == weekday)
        counts = times[on_weekday].value_counts() if on_weekday.any() else times.value_counts()
        hours[weekday] = counts.index[2 * counts >= days[on_weekday].nunique()].sort_values()
    return hours


def always_shut(dates: pd.DatetimeIndex, seen: np.ndarray) -> np.ndarray:
    """Return a mask of the rows on a weekday, or at a time, when a series never has a value."""
    closed = np.zeros(len(dates), bool)
    if seen.all() or not seen.any() or not is_daily_or_finer(dates):
        return closed
    rows = pd.DataFrame({"seen": seen, "day": dates.normalize(), "weekday": dates.day_of_week})
    by_weekday = rows.iloc[seen.argmax() :].groupby("weekday")
    absences = by_weekday.agg(seen=("seen", "any"), days=("day", "nunique"))
    never = absences.loc[~absences["seen"], "days"]
    weekdays = {day for day, n in never.items() if n >= _FEWEST_ABSENCES or day in _WEEKEND}
    if len(weekdays) > _MOST_SHUT_WEEKDAYS:  # the series is observed less often than daily
        weekdays &= _WEEKEND
    closed |= np.isin(dates.day_of_week, list(weekdays))
    if is_intraday(dates):
        time = pd.Series(dates - dates.normalize())
        for slot in ([time], [time, rows["weekday"]]):  # nights, and the edges of a weekend
            by_slot = rows["seen"].groupby(slot)
            least = 2 if len(slot) == 1 else _FEWEST_ABSENCES
            closed |= (~by_slot.transform("any") & (by_slot.transform("size") >= least)).to_numpy()
    return closed


def is_usual_holiday(day: pd.Timestamp, dates: pd.DatetimeIndex) -> bool:
    """Return whether the market was closed on the same occasion in most earlier years of `dates`.

    The occasion is the same date, the same weekday of the month, or the same offset from Easter.
    """
    if (day.month, day.day) in ((1, 1), (12, 25)):
        return True
    days = dates.normalize()
    weekdays = open_weekdays(dates)
    from_easter = day - pd.Timestamp(easter(day.year))
    occasions: list[list[pd.Timestamp]] = [[], [], [], []]
    for years_back in range(1, _YEARS_OF_HOLIDAYS + 1):
        anniversary = day - pd.DateOffset(years=years_back)
        month = pd.date_range(anniversary.replace(day=1), periods=anniversary.days_in_month)
        same_weekdays = month[month.day_of_week == day.day_of_week]
        occasions[0].append(anniversary)
        occasions[1].append(same_weekdays[min((day.day - 1) // 7, len(same_weekdays) - 1)])
        if day.day > day.days_in_month - 7:
            occasions[2].append(same_weekdays[-1])
        occasions[3].append(pd.Timestamp(easter(anniversary.year)) + from_easter)
    for earlier in occasions:
        was_closed = [d not in days for d in earlier if d > days[0] and d.day_of_week in weekdays]
        if was_closed and np.mean(was_closed) > 0.6:
            return True
    return False
