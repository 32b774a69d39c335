"""Validation of price bars, and screening for those that would distort a range-based variance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.data.dates import label
from bayesvol.data.frames import DATE_HEADINGS, as_frame
from bayesvol.data.io.bars import FIELDS
from bayesvol.data.io.fields import plain_name
from bayesvol.data.screening.suspects import Suspect
from bayesvol.exceptions import DataError

IMPOSSIBLE = "impossible bar"
_ROUNDING = 1e-6  # relative differences below this come from adjusting the prices
_MOST_APART = 60  # bars; findings of one kind that are closer than this are reported together
_STALE_WINDOW = 40
_STALE_SHARE = 0.5
_RANGE_WINDOW = 21
# The flash crash of 6 May 2010 took Apple's low 6.7 typical ranges below its open and close.
_MOST_EXCURSION = 8


def are_bars(data: Any) -> bool:
    """Return whether `data` is a table with one column for each of open, high, low and close."""
    names = [plain_name(str(name)) for name in getattr(data, "columns", ())]
    return all(names.count(field) == 1 for field in FIELDS)


def as_bars(data: Any) -> pd.DataFrame:
    """Return the four prices under their usual names, as floats on an ascending index."""
    if not are_bars(data):
        raise DataError(
            "Bars need the columns open, high, low and close. bv.read_bars reads them from a file."
        )
    names = {plain_name(str(name)): name for name in data.columns}
    table = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data.to_dict())
    dates = [name for key, name in names.items() if key in DATE_HEADINGS]
    bars = as_frame(table[[*dates[:1], *(names[field] for field in FIELDS)]])
    if bars.shape[1] > len(FIELDS):
        raise DataError(
            f"The column {dates[0]!r} does not hold dates. Convert it with pd.to_datetime, or "
            "drop it."
        )
    bars = bars.set_axis(list(FIELDS), axis="columns")
    bars.attrs = {"name": getattr(data, "attrs", {}).get("name", "close")}
    return bars


def is_intraday(index: pd.Index) -> bool:
    """Return whether most days of `index` have several rows."""
    return isinstance(index, pd.DatetimeIndex) and 2 * index.normalize().nunique() <= len(index)


def suspect_bars(bars: pd.DataFrame) -> list[Suspect]:
    """Return the findings in validated bars. A finding's `spoilt` are the positions of its bars.

    Within a day it is normal for a bar to be flat, or to open at the last close.
    """
    first, high, low, last = (bars[field] for field in FIELDS)
    top = np.fmax(first, last)
    bottom = np.fmin(first, last)
    is_outside = (top > high * (1 + _ROUNDING)) | (bottom < low * (1 - _ROUNDING)) | (low > high)
    is_impossible = is_outside | (bars <= 0).any(axis="columns")
    is_flat = (high == low) & ~is_impossible
    text = "a price that is not positive, or an open or close outside the high and the low"
    suspects = list(_grouped(bars, is_impossible, IMPOSSIBLE, text))
    if not is_intraday(bars.index):
        suspects += _grouped(bars, high == low, "flat bar", "a high that equals the low")
        text = "an open that repeats the last close, which hides the overnight return"
        suspects += _grouped(bars, _are_stale(bars, is_flat), "stale open", text)
    return [*suspects, *_false_extremes(bars.mask(is_impossible | is_flat, axis="index"))]


def _are_stale(bars: pd.DataFrame, is_flat: pd.Series) -> pd.Series:
    """Return whether each open repeats the last close, in a period when most of them do."""
    repeats = ((bars["open"] / bars["close"].shift() - 1).abs() < _ROUNDING) & ~is_flat
    index = bars.index
    if isinstance(index, pd.DatetimeIndex) and (index.day_of_week >= 5).mean() > 0.25:
        return repeats & False  # the market never closes
    shares = repeats.rolling(_STALE_WINDOW, center=True, min_periods=_STALE_WINDOW // 2).mean()
    return repeats & (shares >= _STALE_SHARE)


def _grouped(bars: pd.DataFrame, is_found: pd.Series, kind: str, text: str) -> Iterator[Suspect]:
    """Yield a finding for each cluster of the bars in `is_found`."""
    name = bars.attrs["name"]
    positions = np.flatnonzero(is_found)
    for cluster in np.split(positions, np.flatnonzero(np.diff(positions) > _MOST_APART) + 1):
        if cluster.size:
            start, end = bars.index[cluster[[0, -1]]]
            finding = f"{name!r} has {text}, on {label(start)}."
            if cluster.size > 1:
                span = f"from {label(start)} to {label(end)}"
                finding = f"{name!r} has {cluster.size} bars with {text}, {span}."
            yield Suspect(name, start, end, kind, finding, cluster.tolist())


def _false_extremes(bars: pd.DataFrame) -> Iterator[Suspect]:
    """Yield each high or low that is far beyond its open and close, for the ranges around it."""
    name = bars.attrs["name"]
    first, high, low, last = (np.log(bars[field]) for field in FIELDS)
    typical = (high - low).rolling(_RANGE_WINDOW, center=True, min_periods=5).median()
    most = _MOST_EXCURSION * (3 if is_intraday(bars.index) else 1)
    excursions = {"high": high - np.fmax(first, last), "low": np.fmin(first, last) - low}
    for field, excursion in excursions.items():
        for position in np.flatnonzero(excursion > most * typical).tolist():
            date = bars.index[position]
            finding = (
                f"{name!r} has a {field} of {bars[field].iloc[position]:.6g} on {label(date)}, "
                f"which is {(excursion / typical).iloc[position]:.0f} typical ranges beyond its "
                "open and its close."
            )
            yield Suspect(name, date, date, f"false {field}", finding, [position])
