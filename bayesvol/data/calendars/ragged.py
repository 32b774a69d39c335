"""Ragged panels, in which each series has its own holidays, first date and last date."""

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.data.dates import cell_key, label
from bayesvol.exceptions import DataError, DataWarning, warn

DELISTED_AFTER = 10  # consecutive missing observations at the end of a sample


def own_counts(values: Floats) -> np.ndarray:
    """Return how many observations each series has up to and including each row."""
    return np.cumsum(~np.isnan(values), axis=0)


def unseen_lags(values: Floats, lags: int) -> tuple[int, ...]:
    """Return how many of each series' first `lags` observations lie beyond that many rows."""
    return tuple(np.isnan(values[:lags]).sum(axis=0))


def without_lags(y: Floats, unseen: tuple[int, ...]) -> tuple[Floats, tuple[int, ...]]:
    """Return a row with NaN for each series that still has `unseen_lags`, and their new number."""
    is_lag = np.array(unseen) > 0
    return np.where(is_lag, np.nan, y), tuple(unseen - 1 * (is_lag & ~np.isnan(y)))


def inner_gaps(values: Floats) -> np.ndarray:
    """Return a mask of the missing cells between each series' first and last observation."""
    counts = own_counts(values)
    return np.isnan(values) & (counts > 0) & (counts < counts[-1])


def closed_cells(frame: pd.DataFrame) -> np.ndarray:
    """Return a mask of the cells in which a price did not move because its market was closed.

    Only returns that span their gaps have any. In other data, a missing return is unknown, as
    is one that was masked as a suspected error.
    """
    is_closed = inner_gaps(frame.to_numpy()) & (frame.attrs.get("gaps") == "span")
    if masked := set(frame.attrs.get("masked", ())):
        for row, column in np.argwhere(is_closed):
            is_closed[row, column] = cell_key(frame.columns[column], frame.index[row]) not in masked
    return is_closed


def warn_if_not_spanned(frame: pd.DataFrame) -> None:
    """Warn if returns that are declared to span their gaps lack the one after each gap."""
    gaps = inner_gaps(frame.to_numpy())
    is_single = ~gaps[:-2] & gaps[1:-1] & ~gaps[2:]
    if (is_suspect := (gaps[:-1] & ~gaps[1:]).sum(axis=0) * ~is_single.any(axis=0) >= 3).any():
        warn(
            f"Every gap in {frame.columns[is_suspect.argmax()]!r} is at least two returns long, as "
            "when the return after a missing price has been discarded. gaps='span' cannot restore "
            "those moves from returns, and takes the gaps for closed markets. Pass the prices.",
            DataWarning,
        )


def refuse_moved_close(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """Raise an error if a series' next spanned return would not start from its last one in `old`.

    That happens when a quote is delivered late or withdrawn. A move would be lost or counted twice.
    """
    if old.attrs.get("gaps") != "span" or new.attrs.get("gaps") != "span":
        return
    if not isinstance(old.index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    for name, column in new.loc[: old.index[-1]].items():
        now = column.last_valid_index()
        if now is not None and now != (before := old[name].last_valid_index()):
            raise DataError(
                f"The last return of {name!r} that was seen is on {label(before)}, but the new "
                f"data put it on {label(now)}. A move would be lost or counted twice. Fit the "
                "model again, or run the daily job, which allows for that."
            )


def delisted(values: Floats) -> np.ndarray:
    """Return whether each series has stopped well before the last row."""
    return np.isnan(values[-DELISTED_AFTER - 1 :]).all(axis=0)


def unlisted_cells(values: Floats) -> np.ndarray:
    """Return a mask of the cells before a series' first observation, or after it is delisted."""
    counts = own_counts(values)
    has_ended = np.isnan(values) & (counts == counts[-1]) & delisted(values)
    return (counts == 0) | has_ended


def warn_of_delisted(frame: pd.DataFrame, is_used: np.ndarray) -> None:
    """Warn if a series that `is_used` by a forecast has stopped well before the origin."""
    if len(names := frame.columns[delisted(frame.to_numpy()) & is_used]):
        others = f" The same holds for {len(names) - 1} more series." if len(names) > 1 else ""
        warn(
            f"{names[0]!r} has no return after {label(frame[names[0]].last_valid_index())}, so its "
            f"forecast ignores what has happened to it since.{others} If it is delisted, leave it "
            "out of the positions.",
            DataWarning,
        )


def warn_of_lost_returns(frame: pd.DataFrame) -> None:
    """Warn if `bv.returns` has discarded the return that follows a missing price."""
    gaps = inner_gaps(frame.to_numpy())
    is_lost = gaps[:-2] & gaps[1:-1] & ~gaps[2:]
    if frame.attrs.get("gaps") == "keep" and is_lost.any():
        row, column = np.argwhere(is_lost)[0]
        warn(
            f"{frame.columns[column]!r} has no return on {label(frame.index[row + 1])} or on the "
            "date before. By default bv.returns discards the return after a missing price, so the "
            "model does not see that move. To keep it, use bv.returns(prices, gaps='span').",
            DataWarning,
        )
