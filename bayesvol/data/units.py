"""The unit of a frame of returns, as far as it is known."""

import numpy as np
import pandas as pd

_PERIODS = {
    "a day": (0.9, 4),
    "a week": (6, 8),
    "a month": (27, 32),
    "a quarter": (88, 93),
    "a year": (360, 370),
}


def mark(data: pd.DataFrame | pd.Series, unit: str) -> None:
    """Note in `attrs` that `data` are in `unit`, "percent" or "decimal", and how large they are."""
    data.attrs["unit"] = unit, _size(data)


def unit_of(data: pd.DataFrame | pd.Series) -> str | None:
    """pandas keeps `attrs` through `y / 100`, so the mark counts only while the size still fits."""
    marked = data.attrs.get("unit")
    if isinstance(marked, tuple | list) and marked[1] / 10 < _size(data) < marked[1] * 10:
        return marked[0]
    return None


def period_of(index: pd.Index) -> str:
    """Such as "a week"; "a period" if the index does not say."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
        days = (dates[1:] - dates[:-1]).median() / pd.Timedelta(days=1)
        return next((name for name, (a, b) in _PERIODS.items() if a <= days <= b), "a period")
    return "a period"


def _size(data: pd.DataFrame | pd.Series) -> float:
    sizes = np.abs(np.asarray(data, float))
    return float(f"{np.median(sizes[sizes > 0]):.3g}") if (sizes > 0).any() else 0.0
