"""The dates that follow a sample's, by the calendar that the sample itself shows."""

import numpy as np
import pandas as pd

RECENT = 260  # dates from which a calendar is inferred


def following(index: pd.Index, count: int) -> pd.Index:
    """The next `count` dates. A daily series without weekends goes on by weekdays."""
    steps = np.arange(1, count + 1)
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr == "D":
            return following(index.to_timestamp(), count).to_period("D")
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        last, offset = _calendar(index)
        dates = [last + offset * k for k in steps.tolist()]
        return pd.DatetimeIndex(dates, name=index.name).as_unit(index.unit)
    if (written := as_written_dates(index)) is not None:
        dates, layout = written
        return following(dates, count).strftime(layout).astype("int64").rename(index.name)
    if index.dtype.kind in "iuf":
        step = pd.Series(np.diff(index[-RECENT:])).mode().get(0, 1)
        return pd.Index(index[-1] + step * steps, name=index.name)
    return pd.Index([f"{index[-1]}+{k}" for k in steps], name=index.name)


def as_written_dates(index: pd.Index) -> tuple[pd.Index, str] | None:
    """The recent dates and their layout, if integers are dates such as 20201231, 202012 or 20204.

    Each must be a valid date, and they must run into a second year or month, as no count does.
    """
    recent = index[-RECENT:]
    if index.dtype.kind not in "iu" or len(recent) < 2 or (np.diff(recent) == 1).all():
        return None
    for scale, layout in ((10_000, "%Y%m%d"), (100, "%Y%m"), (10, "%Y%q")):
        years, rest = np.divmod(recent.to_numpy(), scale)
        if not (years.min() >= 1600 and years.max() <= 2200):
            continue
        if layout == "%Y%q":
            if np.isin(rest, [1, 2, 3, 4]).all():
                return pd.PeriodIndex.from_fields(year=years, quarter=rest, freq="Q"), layout
        elif not (
            dates := pd.to_datetime(recent.astype(str), format=layout, errors="coerce")
        ).hasnans:
            return dates, layout
    return None


def _calendar(index: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.DateOffset]:
    """The last date as it would be but for any holiday, and the step from it."""
    recent, last = index[-RECENT:], index[-1]
    if index.freq is not None or len(recent) < 2:
        return last, index.freq or pd.offsets.BDay()
    gap = pd.Series(np.diff(recent.tz_localize(None))).median()
    days = gap / pd.Timedelta(days=1)
    if days < 1:
        return last, pd.tseries.frequencies.to_offset(gap)
    if days < 4:
        closed = set(range(7)) - set(recent.day_of_week)
        if closed == {5, 6}:
            return last, pd.offsets.BDay()
        return last, pd.offsets.CustomBusinessDay(weekmask=[int(d not in closed) for d in range(7)])
    if days < 27:
        return _by_weeks(recent, round(days))
    return _by_months(recent, round(days / 30.44))


def _by_weeks(recent: pd.DatetimeIndex, days: int) -> tuple[pd.Timestamp, pd.DateOffset]:
    weekdays = pd.Series(recent.day_of_week)
    usual, last = int(weekdays.mode().iloc[0]), recent[-1]
    if (weekdays == usual).mean() < 0.6 or abs(days - 7 * round(days / 7)) > 1:
        return last, pd.DateOffset(days=days)
    shift = usual - last.day_of_week  # a week's first or last trading day is within that week
    if usual not in (0, 4):
        shift = (shift + 3) % 7 - 3
    return last + pd.DateOffset(days=shift), pd.DateOffset(weeks=round(days / 7))


def _by_months(recent: pd.DatetimeIndex, months: int) -> tuple[pd.Timestamp, pd.DateOffset]:
    """The last date may stand for an unfinished month, so the earlier ones set the calendar."""
    last, earlier = recent[-1], recent[:-1]
    first_day = last + pd.DateOffset(day=1)
    on_weekdays = (earlier.day_of_week < 5).all()
    if earlier.is_month_end.all() and not (on_weekdays and not last.is_month_end):
        return first_day + pd.offsets.MonthEnd(0), pd.offsets.MonthEnd(months)
    if earlier.is_month_start.all():
        return first_day, pd.offsets.MonthBegin(months)
    usual = int(pd.Series(earlier.day).mode().iloc[0])
    if on_weekdays and np.mean(earlier.days_in_month - earlier.day < 4) > 0.8:
        return first_day + pd.offsets.BMonthEnd(0), pd.offsets.BMonthEnd(months)
    if on_weekdays and np.mean(earlier.day <= 4) > 0.8:
        return first_day + pd.offsets.BMonthBegin(0), pd.offsets.BMonthBegin(months)
    return last + pd.DateOffset(day=usual), pd.DateOffset(months=months)
