"""Prices to returns."""

from typing import Literal

import numpy as np
import pandas as pd

from bayesvol.data.frames import SeriesLike, as_frame, refuse_first
from bayesvol.data.units import mark
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.options import one_of

_PERIOD_ENDS = {"W": "W-FRI", "M": "ME", "Q": "QE", "Y": "YE"}


def returns(
    prices: SeriesLike,
    freq: str | None = None,
    percent: bool = False,
    *,
    gaps: Literal["keep", "drop"] = "keep",
) -> pd.DataFrame | pd.Series:
    """Log returns, ln(p_t / p_{t-1}).

    Parameters
    ----------
    prices
        One column a series. A single series gives a Series, and a table a DataFrame.
    freq
        Take the last price of each period first: "D", "W" (weeks ending on Friday), "M", "Q",
        "Y", or any pandas frequency. Returns are dated at the period's end.
    percent
        Multiply by 100.
    gaps
        "keep" leaves NaN both where a price is missing and on the next date, whose return would
        span two periods. "drop" removes the dates on which any price is missing, so that a
        return runs from one common trading day to the next.
    """
    frame = as_frame(prices)
    advice = "Its log return is undefined: correct the row, or set it to NaN."
    if (frame < 0).mean().max() > 0.2:
        advice = "If these are returns already, pass them to the model as they are."
    refuse_first(frame, frame <= 0, "has a price of {value}", advice)
    if freq is not None:
        frame = _last_of_period(frame, freq)
    if one_of("gaps", gaps, ("keep", "drop")) == "drop":
        frame = frame.dropna()
    changes = np.log(frame).diff() * (100.0 if percent else 1.0)
    for name in changes.columns[changes.isna().all()]:
        raise DataError(
            f"{name!r} has no two prices in a row, so it has no returns. "
            "If it is observed less often than the others, pass freq= to match."
        )
    seen = np.flatnonzero(changes.notna().any(axis="columns"))
    changes = changes.iloc[seen[0] : seen[-1] + 1]
    mark(changes, "percent" if percent else "decimal")
    return changes.iloc[:, 0] if np.ndim(prices) == 1 else changes


def _last_of_period(frame: pd.DataFrame, freq: str) -> pd.DataFrame:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp(how="end").normalize())
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise DataError(f"freq={freq!r} needs dates, but the prices are not indexed by dates.")
    if freq == "D":  # a weekend is not a gap
        return frame.groupby(frame.index.normalize()).last()
    try:
        return frame.resample(_PERIOD_ENDS.get(freq, freq)).last()
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"freq={freq!r} is not valid. Pass 'D', 'W', 'M', 'Q', 'Y' or a pandas frequency."
        ) from error
