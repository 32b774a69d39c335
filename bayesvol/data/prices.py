"""Conversion of prices to log returns."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.data.calendars import periods, ragged
from bayesvol.data.calendars.closures import on_exchange, shut_cells, without_closures
from bayesvol.data.calendars.exchanges import exchange_named
from bayesvol.data.dates import cell_key, label
from bayesvol.data.frames import REPEATS, Repeats, SeriesLike, as_frame, refuse_first
from bayesvol.data.screening.overlap import warn_of_short_series
from bayesvol.data.screening.suspects import EMPTY, Suspect, suspects_in, warn_of
from bayesvol.data.units import mark, unit_of
from bayesvol.exceptions import DataError
from bayesvol.options import one_of

type Given = Literal["prices", "log", "simple", "log-percent", "simple-percent"]

GIVEN = ("prices", "log", "simple", "log-percent", "simple-percent")
_LONGEST_GAP_SCREENED = 30  # rows; over a longer gap, a real move may be as large as a split


def returns(
    prices: SeriesLike,
    freq: str | None = None,
    percent: bool = False,
    *,
    gaps: Literal["keep", "span", "drop"] = "keep",
    given: Given | None = None,
    calendar: str | None = None,
    suspect: Literal["warn", "gap", "keep"] = "warn",
    partial: Literal["drop", "keep"] = "drop",
    repeats: Repeats = "refuse",
) -> pd.DataFrame | pd.Series:
    """Return the log returns ln(p_t / p_{t-1}) of the prices p_t.

    Parameters
    ----------
    prices
        The prices, with one column for each series. A single series gives a Series, and a table
        gives a DataFrame.
    freq
        The frequency to resample to, using the last price of each period: "D", "W" (weeks ending on
        Friday), "M", "Q", "Y", or any pandas frequency. Returns are dated at the period's end.
    percent
        Whether to multiply the returns by 100.
    gaps
        "keep" leaves NaN both where a price is missing and on the next date, whose return would
        span two periods. "span" puts each series on its own calendar: it leaves NaN only where a
        price is missing, and the next return runs from the last price, so no move is lost. Use it
        for markets with different holidays. "drop" removes the dates on which any price is
        missing, and warns if one short series removes much of the other series' sample. A weekday
        or an hour at which a market is always closed is not a gap.
    given
        What the data are, if not "prices": "log" or "simple" returns in decimals, or "log-percent"
        or "simple-percent". Returns are converted to log returns, and `freq` sums them; a period
        that contains a gap is a gap. Returns that `bv.read` recognised do not need this argument.
    calendar
        The exchange, such as "XNYS" or "XLON". Its holidays are then not gaps, a trading day that
        has no row is a gap, and forecasts of these returns skip its holidays. Outside the years for
        which its holidays are known, the dates in the data are used, with a warning.
    suspect
        What to do about the findings of `bv.screen`: "warn", make each a "gap", or "keep" them as
        real, in which case no fit warns of them either.
    partial
        With `freq`, whether to "drop" or "keep" a period that the data cover only in part.
    repeats
        What to do with a repeated date that has different values: keep the "first" or the "last",
        or make it a "gap".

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
    drop = one_of("gaps", gaps, ("keep", "span", "drop")) == "drop"
    one_of("suspect", suspect, ("warn", "gap", "keep"))
    one_of("partial", partial, ("drop", "keep"))
    attrs = {name: frame.attrs[name] for name in ("credit", "calendar") if name in frame.attrs}
    if calendar is not None:
        calendar = attrs["calendar"] = exchange_named(calendar)
    given = _kind_of(frame, getattr(prices, "attrs", {})) if given is None else given
    are_prices = given == "prices"
    frame = _prepared(frame, given, freq, calendar)

    sampled = frame if freq is None else _by_period(frame, freq, are_prices)
    if drop:
        warn_of_short_series(sampled)
        sampled = sampled.dropna()
    changes = _changes(sampled, are_prices)
    if gaps == "span" and are_prices:
        changes = np.log(sampled).ffill().diff().where(sampled.notna())
    elif gaps == "span":
        ragged.warn_if_not_spanned(changes)
    screened = sampled if freq is None else frame
    suspects, masked = _findings_in_result(screened, changes, freq, are_prices)
    masked &= suspect == "gap"
    notes: list[str] = []
    if freq is not None and partial == "drop":
        is_partial, notes = _partial(frame, changes, freq, attrs.get("calendar"), are_prices)
        masked |= is_partial
    if gaps == "span" and len(cells := np.argwhere(np.asarray(masked & changes.notna()))):
        attrs["masked"] = [cell_key(changes.columns[i], changes.index[t]) for t, i in cells]
    changes = changes.mask(masked) * (100.0 if percent else 1.0)
    changes = _trimmed(changes.dropna() if drop else changes)

    changes.attrs = attrs | {"freq": freq, "gaps": gaps, "notes": notes}
    mark(changes, "percent" if percent else "decimal")
    if suspect == "warn":
        warn_of(suspects)
    elif suspect == "gap":
        notes += [f"Treated as missing: {flagged.finding}" for flagged in suspects]
    if suspect != "warn":
        changes.attrs["accepted"] = [x.key for x in suspects_in(changes, unit_of(changes))]
    is_one_series = np.ndim(prices) == 1
    return changes.iloc[:, 0] if is_one_series else changes


def findings(frame: pd.DataFrame, given: Given | None, calendar: str | None) -> list[Suspect]:
    """Return the screening findings for prices, or for returns of the kind that `given` names."""
    given = _kind_of(frame, frame.attrs) if given is None else given
    frame = _prepared(frame, given, None, None if calendar is None else exchange_named(calendar))
    changes = _changes(frame, given == "prices")
    return suspects_in(changes, "decimal", moves=_moves(frame, changes, given == "prices"))


def _kind_of(frame: pd.DataFrame, attrs: Mapping[str, Any]) -> Given:
    """Return whether the data are prices or a kind of returns, according to `attrs`.

    The mark that `bv.read` sets survives arithmetic, so it applies only to data that cannot be
    prices.
    """
    is_marked = unit_of(frame) == "percent" and (frame <= 0).any(axis=None)
    return attrs.get("given", "prices") if is_marked else "prices"


def _prepared(
    frame: pd.DataFrame, given: Given, freq: str | None, exchange: str | None
) -> pd.DataFrame:
    """Return validated prices or log returns, on the dates on which a market is open."""
    are_prices = one_of("given", given, GIVEN) == "prices"
    frame = _checked_prices(frame) if are_prices else _as_log_returns(frame, given)
    if freq is not None:
        frame = periods.dated(frame, freq)
    if exchange is not None:
        frame = on_exchange(frame, exchange, are_prices)
    return without_closures(frame)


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
    advice = "That is a loss of 100% or more. If these are in percent, say given='simple-percent'."
    refuse_first(frame, decimals <= -1, "has a return of {value}", advice)
    return np.log1p(decimals)


def _changes(frame: pd.DataFrame, are_prices: bool) -> pd.DataFrame:
    """Return the log return from each row to the next on which that series' market is open."""
    if not are_prices:
        return frame
    logs = np.log(frame)
    closed = shut_cells(frame)
    changes = logs.diff()
    for i in np.flatnonzero(closed.any(axis=0)):
        changes.isetitem(i, logs.iloc[~closed[:, i], i].diff().reindex(logs.index))
    return changes


def _moves(frame: pd.DataFrame, changes: pd.DataFrame, are_prices: bool) -> pd.DataFrame:
    """Return the `changes` of `frame`, and also the log returns that span a short gap in it."""
    if not are_prices or not frame.isna().any(axis=None):
        return changes
    bridged = np.log(frame).ffill(limit=_LONGEST_GAP_SCREENED).diff().where(frame.notna())
    return changes.where(changes.notna(), bridged)


def _by_period(frame: pd.DataFrame, freq: str, are_prices: bool) -> pd.DataFrame:
    if are_prices:
        aggregated = periods.by_period(frame, freq).last()
    else:
        gap_counts = periods.by_period(frame.isna() & ~shut_cells(frame), freq).sum()
        aggregated = periods.by_period(frame, freq).sum(min_count=1).mask(gap_counts > 0)
    return without_closures(aggregated)


def _findings_in_result(
    frame: pd.DataFrame, result: pd.DataFrame, freq: str | None, are_prices: bool
) -> tuple[list[Suspect], pd.DataFrame]:
    """Screen `frame` before it is resampled, and flag the affected returns in `result`.

    A jump across a missing price is reported only if a return in `result` includes it.
    """
    changes = result if freq is None else _changes(frame, are_prices)
    moves = _moves(frame, changes, are_prices)
    suspects = suspects_in(changes, "decimal", moves=moves)
    rows = np.arange(len(frame))
    if freq is not None and suspects:
        # A move in a period that was dropped passes into the next return between prices.
        ends = periods.period_of_each(frame.index, freq)
        rows = result.index.get_indexer(ends, "bfill" if are_prices else None)
    affected = np.zeros(result.shape, bool)
    reported = []
    for suspect in suspects:
        if suspect.kind == EMPTY:  # these returns are gaps already
            reported.append(suspect)
            continue
        column = result.columns.get_loc(suspect.series)
        positions = np.array(suspect.spoilt)
        touched = rows[positions][rows[positions] >= 0]
        affected[touched, column] = True
        is_in_gaps = changes.iloc[positions, column].isna().all()
        if not is_in_gaps or result.iloc[touched, column].notna().any():
            reported.append(suspect)
    return reported, pd.DataFrame(affected, result.index, result.columns)


def _partial(
    frame: pd.DataFrame, changes: pd.DataFrame, freq: str, exchange: str | None, are_prices: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a mask of the `changes` that cover part of a period, and a note on each such period.

    A series' only return is never masked.
    """
    notes = []
    is_partial = pd.DataFrame(False, changes.index, changes.columns)
    for name in changes.columns[changes.count() > 1]:
        dates = frame[name].dropna().index
        ends = [periods.unfinished_period(dates, freq, exchange)]
        if not are_prices:  # the first period of prices has no return
            ends.append(periods.late_begun_period(dates, freq))
        for end in [end for end in ends if end is not None and end in changes.index]:
            is_partial.loc[end, name] = True
            note = f"Left out the period dated {label(end)}, which the data cover only in part."
            notes.append(note)
    return is_partial, list(dict.fromkeys(notes))


def _trimmed(changes: pd.DataFrame) -> pd.DataFrame:
    """Return `changes` without the leading and trailing rows that have no return."""
    if empty := list(changes.columns[changes.isna().all()]):
        raise DataError(
            f"{empty[0]!r} has no two prices in a row, so it has no returns. "
            "If it is observed less often than the others, pass freq= to match."
        )
    observed_rows = np.flatnonzero(changes.notna().any(axis="columns"))
    return changes.iloc[observed_rows[0] : observed_rows[-1] + 1]
