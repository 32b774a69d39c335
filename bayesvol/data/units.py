"""Recording and inference of the unit of returns: percent or decimal."""

import json

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_PERIODS = {
    "a day": (0.9, 4),
    "a week": (6, 8),
    "a month": (27, 32),
    "a quarter": (88, 93),
    "a year": (360, 370),
}
LEVEL_FROM = 0.7  # an autocorrelation that returns do not reach
PERCENT_FROM = 0.06  # the typical size above which returns of an unknown unit look like percent
_NEAR_ZERO = 0.15  # as a fraction of the typical size
_MOST_NEAR_ZERO = 500  # the maximum number of near-zero returns to record


def mark(data: pd.DataFrame | pd.Series, unit: str) -> None:
    """Record in `attrs` the `unit` of `data`, "percent" or "decimal", and their typical size.

    Each column's size is recorded too, so that a low-volatility column keeps the unit when it is
    selected.

    The latest returns that are close to zero are also listed. In isolation, such a return would
    otherwise be indistinguishable from an ordinary return divided by 100.
    """
    data.attrs["unit"] = unit, typical_size(data)
    data.attrs["sizes"] = json.dumps(_sizes_of(data))  # as text, which pandas copies quickly
    sizes = np.abs(np.ravel(data))
    small = sizes[(sizes > 0) & (sizes < _NEAR_ZERO * data.attrs["unit"][1])]
    data.attrs["near_zero"] = " ".join(f"{x:.6g}" for x in small[-_MOST_NEAR_ZERO:])


def unit_of(data: pd.DataFrame | pd.Series) -> str | None:
    """Return the recorded unit of `data`, or None if there is none or they have been rescaled.

    pandas keeps `attrs` through `y / 100`, so the record is valid only while the size still
    matches.
    """
    marked = data.attrs.get("unit")
    if isinstance(marked, tuple | list) and 0.1 < _growth_since_marked(data) < 10:
        return marked[0]
    return None


def converted_unit(data: pd.DataFrame | pd.Series) -> str | None:
    """Return the unit as `unit_of` does, allowing for conversion between percent and decimals."""
    marked = data.attrs.get("unit")
    if unit_of(data) is not None or not isinstance(marked, tuple | list):
        return unit_of(data)
    other, factor = ("decimal", 0.01) if marked[0] == "percent" else ("percent", 100)
    return other if factor / 4 < _growth_since_marked(data) < factor * 4 else None


def is_as_marked(data: pd.DataFrame) -> bool:
    """Return whether `data` are the marked returns, or some of their columns, unchanged in size."""
    return "unit" in data.attrs and _growth_since_marked(data) == 1


def _growth_since_marked(data: pd.DataFrame | pd.Series) -> float:
    """Return the ratio of the data's size to their marked size, or NaN if that is ambiguous."""
    marked = json.loads(data.attrs.get("sizes", "{}"))
    ratios = [size / marked[name] for name, size in _sizes_of(data).items() if marked.get(name)]
    if nonzero := [ratio for ratio in ratios if ratio]:
        return float(np.median(nonzero))
    # The columns have been renamed or combined. They may be an unconverted low-volatility column.
    size = typical_size(data)
    overall = data.attrs["unit"][1]
    if not overall:
        return np.nan
    is_like_a_column = any(other / 4 < size < other * 4 for other in marked.values())
    return np.nan if is_like_a_column and not 0.1 < size / overall < 10 else size / overall


def _sizes_of(data: pd.DataFrame | pd.Series) -> dict[str, float]:
    names = [data.name] if isinstance(data, pd.Series) else data.columns.tolist()
    columns = data.to_numpy(float).reshape(len(data), len(names)).T
    return {str(name): typical_size(column) for name, column in zip(names, columns, strict=True)}


def is_level(frame: pd.DataFrame) -> bool:
    """Return whether `frame` holds levels, such as interest rates, and not returns.

    A level is highly autocorrelated. Among several series, one such series is enough, and so is one
    whose mean exceeds twice its standard deviation, as a log-variance's may.
    """
    columns = [column.dropna() for _, column in frame.items()]
    varying = [x for x in columns if x.iloc[1:-1].nunique() > 1]
    is_off_zero = len(columns) > 1 and any(abs(x.mean()) > 2 * x.std() for x in varying)
    return is_off_zero or any(x.autocorr() > LEVEL_FROM for x in varying)


def period_of(index: pd.Index) -> str:
    """Return the sampling interval in words, such as "a week", or "a period" if it is unknown."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
        days = (dates[1:] - dates[:-1]).median() / pd.Timedelta(days=1)
        return next((name for name, (a, b) in _PERIODS.items() if a <= days <= b), "a period")
    return "a period"


def periods_in(index: pd.Index, otherwise: str = "periods") -> str:
    """Return the plural of the sampling interval, such as "weeks", or `otherwise` if unknown."""
    period = period_of(index)
    return otherwise if period == "a period" else f"{period.removeprefix('a ')}s"


def typical_size(data: ArrayLike) -> float:
    """Return the median of the non-zero absolute values, to three significant digits."""
    sizes = np.abs(np.asarray(data, float))
    sizes = np.sort(sizes[sizes > 0])  # faster than the selection algorithm of np.median
    middle = sizes[(sizes.size - 1) // 2 : sizes.size // 2 + 1]
    return float(f"{middle.mean():.3g}") if sizes.size else 0.0
