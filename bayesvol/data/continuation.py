"""What comes after a sample: its next dates, and new observations checked against it."""

import numpy as np
import pandas as pd

from bayesvol.data.calendars import RECENT, as_written_dates, following
from bayesvol.data.dates import label
from bayesvol.data.frames import Rows, SeriesLike, as_frame, refuse_first, rows_of
from bayesvol.data.series import Returns, aligned
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn


def regressors_on(
    frame: pd.DataFrame, names: list[str], x: SeriesLike, rows: Rows | None = None
) -> pd.DataFrame | None:
    """`x` on the dates of `frame`, with the columns `names` that the model was fitted with.

    `rows` are the dates in the order in which the user gave them, if that was another.
    """
    if not names:
        if x is not None:
            raise SpecificationError("The model was fitted without regressors, so it takes no x=.")
        return None
    if x is None:
        raise SpecificationError(
            f"The model has regressors ({', '.join(names)}). Pass their values on the "
            f"{len(frame)} new dates as x=."
        )
    rows = rows or Rows(frame.index, None)
    counted = hasattr(x, "iloc") and x.index.equals(pd.RangeIndex(len(rows.dates)))
    if counted and rows.numbers is None and 0 not in rows.dates:
        x = x.set_axis(rows.dates)  # new dates are never numbered from zero
    return _renamed(aligned(x, frame, rows), names, "x")


def continuation(
    seen: pd.DataFrame, regressors: list[str], y: SeriesLike, x: SeriesLike
) -> Returns:
    """The dates of `y` that come after `seen`. Those that do not must agree with it."""
    given, rows = _renamed(as_frame(y), list(seen), "y"), rows_of(y)
    counted = given.index.equals(pd.RangeIndex(len(given)))
    if counted and (seen.index.dtype.kind not in "iu" or not hasattr(y, "iloc")):
        given = _dated(given, seen)
        rows = Rows(given.index, None)
    elif _kind(given.index) != _kind(seen.index):
        raise DataError(
            f"The new data are indexed by {_kind(given.index)}, but the fit by "
            f"{_kind(seen.index)}. Give both the same kind of index."
        )
    if getattr(seen.index, "tz", None) is not None:
        given = given.tz_convert(seen.index.tz)
        rows = rows._replace(dates=rows.dates.tz_convert(seen.index.tz))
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
    if x is not None and len(x) != len(rows.dates):  # it may cover the new dates alone
        rows = rows.among(new.index)
    return Returns(new, regressors_on(new, regressors, x, rows))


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
    numbered = [str(i) for i in range(len(names))]
    if names == unnamed and set(frame) == set(numbered):  # the same columns, in another order
        return frame[numbered].set_axis(names, axis="columns")
    if list(frame) == unnamed and set(names) == set(numbered):
        return frame.set_axis(numbered, axis="columns")[names]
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
        dates = seen.index[-RECENT:].append(new.index[:1])
        dates, _ = as_written_dates(dates) or (dates, "")
        gaps = np.diff(getattr(dates, "asi8", dates))
        if gaps[-1] > 2 * gaps[:-1].max():
            warn(
                f"The data jump from {label(seen.index[-1])} to {label(new.index[0])}, which is "
                "taken as one period. Pass the dates between them too.",
                DataWarning,
            )
