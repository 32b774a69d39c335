"""Prices to returns."""

from typing import Literal

import numpy as np
import pandas as pd

from bayesvol.data import periods
from bayesvol.data.closures import on_exchange, shut_cells, without_closures
from bayesvol.data.dates import label
from bayesvol.data.exchanges import exchange_named
from bayesvol.data.frames import REPEATS, Repeats, SeriesLike, as_frame, refuse_first
from bayesvol.data.suspects import Suspect, suspects_in, warn_of
from bayesvol.data.units import mark, unit_of
from bayesvol.exceptions import DataError
from bayesvol.options import one_of

type Given = Literal["prices", "log", "simple", "log-percent", "simple-percent"]

GIVEN = ("prices", "log", "simple", "log-percent", "simple-percent")


def returns(
    prices: SeriesLike,
    freq: str | None = None,
    percent: bool = False,
    *,
    gaps: Literal["keep", "drop"] = "keep",
    given: Given | None = None,
    calendar: str | None = None,
    suspect: Literal["warn", "gap", "keep"] = "warn",
    partial: Literal["drop", "keep"] = "drop",
    repeats: Repeats = "refuse",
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
        return runs from one common trading day to the next. A weekday or an hour at which a
        market is always shut is no gap.
    given
        What the data are, if not "prices": "log" or "simple" returns in decimals, or "log-percent"
        or "simple-percent". They are converted, and `freq` sums them; a period with a gap in it is
        a gap. Returns that `bv.read` recognised need no such word.
    calendar
        The exchange, such as "XNYS" or "XLON". Its holidays are then no gaps, a trading day that
        has no row is one, and forecasts of these returns skip its holidays.
    suspect
        What to do about the findings of `bv.screen`: "warn", make each a "gap", or "keep" them as
        real, in which case no fit warns of them either.
    partial
        With `freq`, whether to "drop" or "keep" a period that the data cover only in part.
    repeats
        For a date that has different values: keep the "first" or the "last", or make it a "gap".

    Returns
    -------
    Series or DataFrame
        Log returns in decimals, or in percent, each dated at the end of its period.
        ``attrs["notes"]`` says what was left out.

    Examples
    --------
    >>> prices = pd.Series([100.0, 110.0, 99.0], pd.bdate_range("2024-01-02", periods=3))
    >>> bv.returns(prices, percent=True).round(2).tolist()
    [9.53, -10.54]
    """
    frame = as_frame(prices, repeats=one_of("repeats", repeats, REPEATS))
    drop = one_of("gaps", gaps, ("keep", "drop")) == "drop"
    one_of("suspect", suspect, ("warn", "gap", "keep"))
    one_of("partial", partial, ("drop", "keep"))
    if given is None:  # the mark outlives arithmetic, so it counts only for what cannot be prices
        marked = unit_of(frame) == "percent" and (frame <= 0).any(axis=None)
        given = getattr(prices, "attrs", {}).get("given", "prices") if marked else "prices"
    are_prices = one_of("given", given, GIVEN) == "prices"
    attrs = {name: frame.attrs[name] for name in ("credit", "calendar") if name in frame.attrs}
    frame = _checked_prices(frame) if are_prices else _as_log_returns(frame, given)
    if freq is not None:
        frame = periods.dated(frame, freq)
    if calendar is not None:
        attrs["calendar"] = exchange_named(calendar)
        frame = on_exchange(frame, attrs["calendar"], are_prices)
    frame = without_closures(frame)

    changes = _changes(frame, are_prices, drop and freq is None)
    found, notes = suspects_in(changes, "decimal"), list[str]()
    spoilt = _spoilt(changes, found if suspect == "gap" else [])
    if freq is not None:
        changes = _by_period(frame, freq, are_prices, drop)
        spoilt = periods.by_period(spoilt, freq).sum().reindex(changes.index, fill_value=0) > 0
        if partial == "drop":
            spoilt |= _partial(frame, changes, freq, attrs.get("calendar"), are_prices, notes)
    changes = changes.mask(spoilt) * (100.0 if percent else 1.0)
    changes = _trimmed(changes.dropna() if drop else changes)

    changes.attrs = attrs | {"freq": freq, "gaps": gaps, "notes": notes}
    mark(changes, "percent" if percent else "decimal")
    if suspect == "warn":
        warn_of(found)
    elif suspect == "gap":
        notes += [f"Made a gap of this: {each.finding}" for each in found]
    if suspect != "warn":
        changes.attrs["accepted"] = [each.key for each in suspects_in(changes, unit_of(changes))]
    is_one_series = np.ndim(prices) == 1
    return changes.iloc[:, 0] if is_one_series else changes


def _checked_prices(frame: pd.DataFrame) -> pd.DataFrame:
    advice = "Its log return is undefined: correct the row, or set it to NaN."
    if (frame < 0).mean().max() > 0.2:
        advice = (
            "If these are returns already, pass them to the model as they are, or say given='log'."
        )
    refuse_first(frame, frame <= 0, "has a price of {value}", advice)
    return frame


def _as_log_returns(frame: pd.DataFrame, given: str) -> pd.DataFrame:
    decimals = frame / (100 if given.endswith("percent") else 1)
    if given.startswith("log"):
        return decimals
    advice = "It loses everything. If these are in percent, say given='simple-percent'."
    refuse_first(frame, decimals <= -1, "has a return of {value}", advice)
    return np.log1p(decimals)


def _changes(frame: pd.DataFrame, are_prices: bool, drop: bool) -> pd.DataFrame:
    """The log return from each row to the next on which that series' market is open."""
    if drop:
        frame = frame.dropna()
    if not are_prices:
        return frame
    logs, shut = np.log(frame), shut_cells(frame)
    changes = logs.diff()
    for i in np.flatnonzero(shut.any(axis=0)):
        changes.isetitem(i, logs.iloc[~shut[:, i], i].diff().reindex(logs.index))
    return changes


def _by_period(frame: pd.DataFrame, freq: str, are_prices: bool, drop: bool) -> pd.DataFrame:
    if are_prices:
        gathered = periods.by_period(frame, freq).last()
    else:
        holes = periods.by_period(frame.isna() & ~shut_cells(frame), freq).sum()
        gathered = periods.by_period(frame, freq).sum(min_count=1).mask(holes > 0)
    return _changes(without_closures(gathered), are_prices, drop)


def _spoilt(changes: pd.DataFrame, found: list[Suspect]) -> pd.DataFrame:
    """Which of the returns these findings make gaps of."""
    spoilt = np.zeros(changes.shape, bool)
    for suspect in found:
        spoilt[suspect.spoilt, changes.columns.get_loc(suspect.series)] = True
    return pd.DataFrame(spoilt & changes.notna().to_numpy(), changes.index, changes.columns)


def _partial(
    frame: pd.DataFrame,
    changes: pd.DataFrame,
    freq: str,
    exchange: str | None,
    are_prices: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Which of `changes` stand for part of a period. A series' only return is kept."""
    is_partial = pd.DataFrame(False, changes.index, changes.columns)
    for name in changes.columns[changes.count() > 1]:
        dates = frame[name].dropna().index
        ends = [periods.unfinished_period(dates, freq, exchange)]
        if not are_prices:  # the first period of prices has no return
            ends.append(periods.late_begun_period(dates, freq))
        for end in [end for end in ends if end is not None and end in changes.index]:
            is_partial.loc[end, name] = True
            note = f"Left out the period dated {label(end)}, which the data cover only in part."
            if note not in notes:
                notes.append(note)
    return is_partial


def _trimmed(changes: pd.DataFrame) -> pd.DataFrame:
    """Without the rows at either end that have no return."""
    if empty := list(changes.columns[changes.isna().all()]):
        raise DataError(
            f"{empty[0]!r} has no two prices in a row, so it has no returns. "
            "If it is observed less often than the others, pass freq= to match."
        )
    seen = np.flatnonzero(changes.notna().any(axis="columns"))
    return changes.iloc[seen[0] : seen[-1] + 1]
