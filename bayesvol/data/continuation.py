"""What comes after a sample: its next dates, and new observations checked against it."""

import numpy as np
import pandas as pd

from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike, as_frame, refuse_first
from bayesvol.data.series import Returns, aligned
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn

_RECENT = 260  # dates from which a calendar is inferred


def following(index: pd.Index, count: int) -> pd.Index:
    """The next `count` dates. A daily series without weekends goes on by weekdays."""
    steps = np.arange(1, count + 1)
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr == "D":
            return following(index.to_timestamp(), count).to_period("D")
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        offset = _calendar(index)
        return pd.DatetimeIndex(
            [index[-1] + offset * k for k in steps.tolist()], name=index.name
        ).as_unit(index.unit)
    if index.dtype.kind in "iuf":
        step = pd.Series(np.diff(index[-_RECENT:])).mode().get(0, 1)
        return pd.Index(index[-1] + step * steps, name=index.name)
    return pd.Index([f"{index[-1]}+{k}" for k in steps], name=index.name)


def _calendar(index: pd.DatetimeIndex) -> pd.DateOffset:
    recent = index[-_RECENT:]
    if index.freq is not None or len(recent) < 2:
        return index.freq or pd.offsets.BDay()
    gap = pd.Series(np.diff(recent.tz_localize(None))).median()
    days = gap / pd.Timedelta(days=1)
    if days < 1:
        return pd.tseries.frequencies.to_offset(gap)
    if days < 4:
        closed = set(range(7)) - set(recent.day_of_week)
        if closed == {5, 6}:
            return pd.offsets.BDay()
        return pd.offsets.CustomBusinessDay(weekmask=[int(d not in closed) for d in range(7)])
    if days < 27:
        return pd.DateOffset(days=round(days))
    months = round(days / 30.44)
    if recent.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    if (recent.day > 24).all() and (recent[-1] + pd.offsets.BMonthEnd(0)) == recent[-1]:
        return pd.offsets.BMonthEnd(months)
    return pd.DateOffset(months=months)


def regressors_on(frame: pd.DataFrame, names: list[str], x: SeriesLike) -> pd.DataFrame | None:
    """`x` on the dates of `frame`, with the columns `names` that the model was fitted with."""
    if not names:
        if x is not None:
            raise SpecificationError("The model was fitted without regressors, so it takes no x=.")
        return None
    if x is None:
        raise SpecificationError(
            f"The model has regressors ({', '.join(names)}). Pass their values on the "
            f"{len(frame)} new dates as x=."
        )
    if hasattr(x, "iloc") and x.index.equals(pd.RangeIndex(len(frame))):
        x = x.set_axis(frame.index)  # new dates are never numbered from zero
    return _renamed(aligned(x, frame), names, "x")


def continuation(
    seen: pd.DataFrame, regressors: list[str], y: SeriesLike, x: SeriesLike
) -> Returns:
    """The dates of `y` that come after `seen`. Those that do not must agree with it."""
    given = _renamed(as_frame(y), list(seen), "y")
    counted = given.index.equals(pd.RangeIndex(len(given)))
    if counted and (seen.index.dtype.kind not in "iu" or not hasattr(y, "iloc")):
        given = _dated(given, seen)
    elif _kind(given.index) != _kind(seen.index):
        raise DataError(
            f"The new data are indexed by {_kind(given.index)}, but the fit by "
            f"{_kind(seen.index)}. Give both the same kind of index."
        )
    if getattr(seen.index, "tz", None) is not None:
        given = given.tz_convert(seen.index.tz)
    shared = given[given.index.isin(seen.index)]
    known = seen.loc[shared.index]
    differs = (shared - known).abs() > 1e-6 * known.abs() + 1e-8 * seen.std()
    refuse_first(
        shared,
        differs,
        "is {value:.6g}, unlike in the data that were fitted,",
        "Pass the same series in the same unit, or only the new dates.",
    )
    later = (
        ~given.index.isin(seen.index)
        if _kind(seen.index) == "labels"
        else given.index > seen.index[-1]
    )
    new = given[later]
    if len(new):
        _advise(seen, new)
    whole_x = x is not None and not hasattr(x, "iloc") and len(x) == len(given)
    found = regressors_on(given if whole_x else new, regressors, x)
    return Returns(new, None if found is None else found.loc[new.index])


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "dates" if index.tz is None else "zoned dates"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "numbers" if index.dtype.kind in "iuf" else "labels"


def _dated(given: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
    """Bare values either repeat the whole sample first, or are all new."""
    rows = given.to_numpy()
    first = int(np.argmax(~np.isnan(rows).all(axis=1)))
    head = rows[first : first + len(seen)]
    if head.shape == seen.shape and np.allclose(head, seen, atol=0, equal_nan=True):
        later = following(seen.index, len(rows) - first - len(seen))
        return given.iloc[first:].set_axis(seen.index.append(later))
    return given.set_axis(following(seen.index, len(rows)))


def _renamed(frame: pd.DataFrame, names: list[str], stem: str) -> pd.DataFrame:
    """By name if the names are there, and by position if the columns have none."""
    if set(names) <= set(frame):
        return frame[names]
    unnamed = [stem] if len(names) == 1 else [f"{stem}{i + 1}" for i in range(len(names))]
    if frame.shape[1] == len(names) and unnamed in (list(frame), names):
        return frame.set_axis(names, axis="columns")
    raise DataError(
        f"{stem} has the columns {', '.join(map(repr, frame))}, but the model was fitted to "
        f"{', '.join(map(repr, names))}."
    )


def _advise(seen: pd.DataFrame, new: pd.DataFrame) -> None:
    ratio = (new.abs().median() / seen.abs().median()).where(new.count() >= 5)
    for name in ratio.index[(ratio > 30) | ((ratio < 1 / 30) & (ratio > 0))]:
        warn(
            f"The new values of {name!r} are {ratio[name]:.3g} times the size of the old. Check "
            "their unit.",
            DataWarning,
        )
    if _kind(seen.index) != "labels" and len(seen) > 1:
        dates = seen.index[-_RECENT:].append(new.index[:1])
        gaps = np.diff(getattr(dates, "asi8", dates))
        if gaps[-1] > 2 * gaps[:-1].max():
            warn(
                f"The data jump from {label(seen.index[-1])} to {label(new.index[0])}, which is "
                "taken as one period. Pass the dates between them too.",
                DataWarning,
            )
