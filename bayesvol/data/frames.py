"""Conversion of a user's series to a sorted DataFrame of finite numbers, with NaN at gaps."""

import datetime
from collections import Counter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesvol.data.dates import label, parse_dates
from bayesvol.data.io.fields import close_among, plain_name
from bayesvol.exceptions import DataError

type SeriesLike = Any
"""A pandas or polars Series or DataFrame, an xarray DataArray, an array or a list."""

type Repeats = Literal["refuse", "first", "last", "gap"]

REPEATS = ("refuse", "first", "last", "gap")
DATE_HEADINGS = ("date", "time", "datetime")
KEPT_ATTRIBUTES = (
    "credit",
    "unit",
    "sizes",
    "simple",
    "calendar",
    "freq",
    "gaps",
    "accepted",
    "masked",
)


def as_frame(data: SeriesLike, stem: str = "y", repeats: Repeats = "refuse") -> pd.DataFrame:
    """Return `data` as floats with distinct column names, on an ascending, unique index.

    Unnamed columns are called `stem`, or `stem`1, `stem`2 and so on. Regressors, whose stem is "x",
    may be Boolean. `repeats` says how to resolve a repeated date that has different values.
    """
    frame = _with_names(_to_pandas(data), stem)
    kept = {name: frame.attrs[name] for name in KEPT_ATTRIBUTES if name in frame.attrs}
    if frame.empty:
        raise DataError("The data are empty.")
    frame = _in_order(_with_dates(frame))
    if stem == "x":  # dummies
        frame = frame.astype({name: "Float64" for name in frame if frame[name].dtype.kind == "b"})
    if any(dtype != np.float64 for dtype in frame.dtypes.tolist()):
        frame = pd.DataFrame({name: _numbers(frame[name]) for name in frame}, index=frame.index)
    is_infinite = np.isinf(frame.to_numpy())
    refuse_first(frame, is_infinite, "has the value {value}", "Correct it, or set it to NaN.")
    frame = _without_repeats(frame, repeats).copy()
    frame.attrs = kept
    return frame


class Rows(NamedTuple):
    """The row labels of the data as the user passed them, before any sorting.

    Attributes
    ----------
    numbers
        The index of the pandas table if the dates were one of its columns, and otherwise None.
    """

    dates: pd.Index
    numbers: pd.Index | None

    def among(self, dates: pd.Index) -> "Rows":
        """Return the rows whose date is in `dates`."""
        kept = self.dates.isin(dates)
        return Rows(self.dates[kept], None if self.numbers is None else self.numbers[kept])


def rows_of(data: SeriesLike) -> Rows:
    """Return the original row labels of `data`, which may be anything that `as_frame` accepts."""
    table = _with_names(_to_pandas(data), "y")
    dated = _with_dates(table)
    from_column = dated.shape[1] < table.shape[1] and isinstance(data, pd.DataFrame)
    return Rows(dated.index, table.index if from_column else None)


def on_rows(data: SeriesLike, rows: Rows, argument: str = "x") -> SeriesLike:
    """Return `data` indexed by the dates of `rows`, unless it has dates of its own.

    An array is matched to the rows by position. A column of the table that the dates came from is
    matched by that table's index.
    """
    table = _to_pandas(data)
    index = _with_dates(table).index if len(table) else table.index
    labelled = isinstance(data, pd.Series | pd.DataFrame) or len(getattr(data, "indexes", ())) > 0
    if index.dtype.kind not in "iu" or (labelled and rows.dates.dtype.kind in "iu"):
        return table
    if labelled and rows.numbers is not None:
        if index.equals(rows.numbers):
            return table.set_axis(rows.dates)
        if index.is_unique and rows.numbers.isin(index).all():
            return table.loc[rows.numbers].set_axis(rows.dates)
    if not index.sort_values().equals(pd.RangeIndex(len(index))):
        return table
    if len(table) != len(rows.dates):
        raise DataError(f"{argument} has {len(table)} rows, but the series has {len(rows.dates)}.")
    if not index.is_monotonic_increasing:
        raise DataError(
            f"The rows of {argument} are numbered out of order, so it is unclear which date each "
            "goes with. Give it the series' dates, or pass an array in the series' own order."
        )
    return table.set_axis(rows.dates)


def refuse_first(frame: pd.DataFrame, faulty: ArrayLike, fault: str, advice: str) -> None:
    """Raise a `DataError` for the first faulty cell, naming its column and date."""
    if np.any(np.asarray(faulty)):
        row, column = np.argwhere(np.asarray(faulty))[0]
        what = fault.format(value=frame.iat[row, column])
        raise DataError(f"{frame.columns[column]!r} {what} on {label(frame.index[row])}. {advice}")


def default_names(stem: str, count: int) -> list[str]:
    """Return the names of `count` unnamed columns."""
    return [stem] if count == 1 else [f"{stem}{i + 1}" for i in range(count)]


def as_text(name: object) -> str:
    """Return a label as text, with spaces between its levels if it has several."""
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _to_pandas(data: SeriesLike) -> pd.DataFrame:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"{data!r} is a name, not data. Read a file with bv.read first.")
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(data.name or 0)
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Cannot take a {type(data).__name__} as series ({error}). "
            "Pass a Series, a DataFrame or an array with one column a series."
        ) from error


def _closes(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the closing prices by ticker from (field, ticker) columns, such as yfinance's."""
    for level in (0, 1):
        fields = [str(field) for field in frame.columns.get_level_values(level)]
        if len(set(fields)) > 1 and (close := close_among(fields)) is not None:
            closes = frame.loc[:, [plain_name(field) == close for field in fields]]
            return closes.droplevel(level, axis="columns")
    return frame


def _with_names(frame: pd.DataFrame, stem: str) -> pd.DataFrame:
    if frame.columns.nlevels == 2 and stem == "y":
        frame = _closes(frame)
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = default_names(stem, frame.shape[1]) if is_unnamed else list(map(as_text, frame.columns))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Two columns are named {repeated[0]!r}. Give each series its own name.")
    is_named = frame.columns.dtype == "str" and frame.columns.name is None
    if is_named and frame.columns.notna().all():
        return frame
    return frame.set_axis(names, axis="columns")


def _as_dates(values: pd.Index) -> pd.Index | None:
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values
    if all(isinstance(value, datetime.date) for value in values):
        return _of_objects(values)
    if all(isinstance(value, str) for value in values):
        dates = parse_dates(list(values))
        return None if dates is None else dates.rename(values.name)
    return None


def _dates_in(column: pd.Series) -> pd.Index | None:
    """Return the dates in a column. Numbers count only as YYYYMMDD, under a date's heading."""
    if column.dtype.kind not in "iufcm":
        return _as_dates(pd.Index(column))
    if plain_name(str(column.name)) not in DATE_HEADINGS or column.dtype.kind not in "iuf":
        return None
    dates = pd.to_datetime(column.map("{:.0f}".format, "ignore"), format="%Y%m%d", errors="coerce")
    is_whole_date = dates.notna() & (column >= 10_000_000) & (column % 1 == 0)
    return pd.DatetimeIndex(dates) if is_whole_date.all() else None


def _of_objects(values: pd.Index) -> pd.Index:
    """Return an index of date objects. Mixed time zones are handled as they are in a file."""
    times = [pd.Timestamp(value) for value in values]
    if len({str(time.tz) for time in times}) <= 1:
        return pd.DatetimeIndex(values)
    local = pd.DatetimeIndex([time.tz_localize(None) for time in times], name=values.name)
    if any(time.tz is None for time in times):  # closes, and then the latest quote
        return local.normalize() if local.normalize().is_unique else local
    utc = pd.to_datetime(values, utc=True).tz_localize(None)
    return utc if utc.nunique() > local.nunique() else local


def _with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Index `frame` by its dates, which may be in the index or a column, and may be text."""
    if isinstance(frame.index, pd.MultiIndex):
        raise DataError("The index has several levels. Unstack it to one row a date.")
    if isinstance(frame.index, pd.CategoricalIndex):
        frame = frame.set_axis(pd.Index(frame.index.tolist(), name=frame.index.name))
    if frame.index.dtype.kind in "iu" and frame.shape[1] > 1:
        for name, column in frame.items():
            if (dates := _dates_in(column)) is not None:
                frame = frame.drop(columns=name).set_axis(dates)
                break
    if frame.index.hasnans:
        position = int(np.argmax(frame.index.isna()))
        raise DataError(f"Row {position} has no date. Give it one, or drop the row.")
    if frame.index.dtype.kind in "iuf":  # netCDF and xarray accept only NumPy dtypes
        plain = getattr(frame.index.dtype, "numpy_dtype", frame.index.dtype)
        return frame.set_axis(frame.index.astype(plain))
    if (dates := _as_dates(frame.index)) is not None:
        return frame if dates is frame.index else frame.set_axis(dates)
    return frame.set_axis(frame.index.map(str))


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort `frame` by date or number. Text labels imply no order, so they are left unsorted."""
    keep_order = frame.index.is_monotonic_increasing or isinstance(frame.index[0], str)
    return frame if keep_order else frame.sort_index(kind="stable")


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "bcmM":
        raise DataError(f"{column.name!r} holds {column.dtype} values, not real numbers.")
    numbers = pd.to_numeric(column, errors="coerce")
    faulty = (numbers.isna() & column.notna()).to_frame()
    advice = "Correct it, or drop the column."
    refuse_first(column.to_frame(), faulty, "has {value!r}, which is not a number,", advice)
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _without_repeats(frame: pd.DataFrame, repeats: Repeats) -> pd.DataFrame:
    if frame.index.is_unique:
        return frame
    by_date = frame.groupby(level=0, sort=False)
    counts = by_date.nunique()
    if repeats == "refuse":
        advice = (
            "Keep one row for each date, or pass repeats='first', 'last' or 'gap' to bv.read or "
            "bv.returns."
        )
        refuse_first(counts, counts > 1, "has {value} different values", advice)
    if repeats == "gap":
        return by_date.first().mask(counts > 1)
    return by_date.last() if repeats == "last" else by_date.first()
