"""Prices to returns."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.data.frames import SeriesLike, as_frame, refuse_first
from bayesvol.data.units import mark, unit_of
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.options import one_of

type Given = Literal["prices", "log", "simple", "log-percent", "simple-percent"]

GIVEN = ("prices", "log", "simple", "log-percent", "simple-percent")
_PERIOD_ENDS = {"W": "W-FRI", "M": "ME", "Q": "QE", "Y": "YE"}


def returns(
    prices: SeriesLike,
    freq: str | None = None,
    percent: bool = False,
    *,
    gaps: Literal["keep", "drop"] = "keep",
    given: Given | None = None,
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
    given
        What the data are, if not "prices": "log" or "simple" returns in decimals, or "log-percent"
        or "simple-percent". They are converted, and `freq` sums them; a period with a gap in it is
        a gap. Returns that `bv.read` recognised need no such word.

    Returns
    -------
    Series or DataFrame
        Log returns in decimals, or in percent, each dated at the end of its period.

    Examples
    --------
    >>> prices = pd.Series([100.0, 110.0, 99.0], pd.bdate_range("2024-01-02", periods=3))
    >>> bv.returns(prices, percent=True).round(2).tolist()
    [9.53, -10.54]
    """
    frame, drop = as_frame(prices), one_of("gaps", gaps, ("keep", "drop")) == "drop"
    if given is None:  # the mark outlives arithmetic, so it counts only for what cannot be prices
        marked = unit_of(frame) == "percent" and (frame <= 0).any(axis=None)
        given = getattr(prices, "attrs", {}).get("given", "prices") if marked else "prices"
    if one_of("given", given, GIVEN) == "prices":
        changes = _of_prices(frame, freq, drop)
    else:
        changes = _of_returns(frame, freq, drop, given)
    changes = changes * (100.0 if percent else 1.0)
    if empty := list(changes.columns[changes.isna().all()]):
        raise DataError(
            f"{empty[0]!r} has no two prices in a row, so it has no returns. "
            "If it is observed less often than the others, pass freq= to match."
        )
    seen = np.flatnonzero(changes.notna().any(axis="columns"))
    changes = changes.iloc[seen[0] : seen[-1] + 1]
    mark(changes, "percent" if percent else "decimal")
    return changes.iloc[:, 0] if np.ndim(prices) == 1 else changes


def _of_prices(frame: pd.DataFrame, freq: str | None, drop: bool) -> pd.DataFrame:
    advice = "Its log return is undefined: correct the row, or set it to NaN."
    if (frame < 0).mean().max() > 0.2:
        advice = (
            "If these are returns already, pass them to the model as they are, or say given='log'."
        )
    refuse_first(frame, frame <= 0, "has a price of {value}", advice)
    frame = frame if freq is None else _by_period(frame, freq).last()
    return np.log(frame.dropna() if drop else frame).diff()


def _of_returns(frame: pd.DataFrame, freq: str | None, drop: bool, given: str) -> pd.DataFrame:
    logs = frame / (100 if given.endswith("percent") else 1)
    if given.startswith("simple"):
        advice = "It loses everything. If these are in percent, say given='simple-percent'."
        refuse_first(frame, logs <= -1, "has a return of {value}", advice)
        logs = np.log1p(logs)
    if freq is not None:
        logs = _by_period(logs, freq).sum(min_count=1).mask(_by_period(logs.isna(), freq).sum() > 0)
    return logs.dropna() if drop else logs


def _by_period(frame: pd.DataFrame, freq: str) -> Any:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp(how="end").normalize())
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise DataError(f"freq={freq!r} needs dates, but the data are not indexed by dates.")
    if freq == "D":  # a weekend is not a gap
        return frame.groupby(frame.index.normalize())
    try:
        return frame.resample(_PERIOD_ENDS.get(freq, freq))
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"freq={freq!r} is not valid. Pass 'D', 'W', 'M', 'Q', 'Y' or a pandas frequency."
        ) from error
