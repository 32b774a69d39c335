"""Screening of returns for suspect jumps, stale runs and missing periods."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.data.calendars import trading
from bayesvol.data.dates import cell_key, label
from bayesvol.data.screening.jumps import Jump, jumps_in, without_powers_of_ten
from bayesvol.data.units import PERCENT_FROM, periods_in, typical_size, unit_of
from bayesvol.exceptions import DataWarning, warn

STALE = "stale run"
MISSING = "missing dates"
EMPTY = "missing values"
LONGEST_HOLIDAY = 7  # trading days
_FEWEST = 20  # the minimum number of returns needed to estimate their usual size
_CHANCE_OF_A_RUN = 0.01
_MOST_WARNINGS = 5


class Suspect(NamedTuple):
    """One finding of the data screen.

    Attributes
    ----------
    date, until
        The dates of the first and the last affected return.
    spoilt
        The positions of the returns that are not true one-period returns.
    """

    series: str
    date: Any
    until: Any
    kind: str
    finding: str
    spoilt: list[int]

    @property
    def key(self) -> str:
        """The identifier under which `attrs["accepted"]` lists the finding."""
        return cell_key(self.series, self.date)


def suspects_in(
    frame: pd.DataFrame, unit: str | None, simple: bool = False, moves: pd.DataFrame | None = None
) -> list[Suspect]:
    """Return the findings in returns whose `unit` is "percent", "decimal", or None if unknown.

    `moves` are the same returns together with those that span a missing price. If they are given,
    jumps are detected in them.
    """
    suspects: list[Suspect] = []
    skipped = _skipped_periods(frame.index)
    spanning = (frame if moves is None else moves).to_numpy().T
    for name, values, steps in zip(frame.columns, frame.to_numpy().T, spanning, strict=True):
        moved = np.flatnonzero(~np.isnan(steps))
        if moved.size >= _FEWEST:
            suspects += _jumps(name, frame.index, moved, steps[moved], unit, simple)
        observed = np.flatnonzero(~np.isnan(values))
        if observed.size >= _FEWEST:
            suspects += _stale_runs(name, frame.index, observed, values[observed] == 0)
            suspects += _missing(name, frame.index, observed, skipped)
    return suspects


def unaccepted(frame: pd.DataFrame) -> list[Suspect]:
    """Return the findings in the returns that the user has not accepted as real.

    A series that is always positive is a level, such as an interest rate, and is not screened.
    """
    is_level = ~(frame.to_numpy() <= 0).any(axis=0)
    changes = frame.loc[:, ~is_level] if is_level.any() else frame
    suspects = suspects_in(changes, unit_of(frame), frame.attrs.get("simple", False))
    return [suspect for suspect in suspects if suspect.key not in frame.attrs.get("accepted", ())]


def warn_of(suspects: list[Suspect]) -> None:
    """Issue a warning for each of the first few findings."""
    for suspect in suspects[:_MOST_WARNINGS]:
        warn(
            f"{suspect.finding} Correct the data, or pass suspect='gap' to bv.returns; if it is "
            "real, suspect='keep'.",
            DataWarning,
        )
    if len(suspects) > _MOST_WARNINGS:
        warn(f"bv.screen lists all {len(suspects)} findings in these data.", DataWarning)


def _jumps(
    name: str, index: pd.Index, seen: np.ndarray, y: np.ndarray, unit: str | None, simple: bool
) -> Iterator[Suspect]:
    is_percent = unit == "percent" or (unit is None and _look_like_percent(y))
    decimal = y / 100 if is_percent else y
    readings = [] if simple else [decimal]
    if (simple or unit is None) and decimal.min() > -1:
        readings.append(np.log1p(decimal))
    # Returns of an unknown kind are read as log and as simple; a reading that finds causes wins.
    r, jumps = max(((r, jumps_in(r)) for r in readings), key=_reading_rank, default=(y, []))
    for jump in jumps:
        size = r[jump.position]
        spoilt = [int(seen[t]) for t in (jump.position, jump.undone) if t is not None]
        date = index[spoilt[0]]
        until = index[spoilt[-1]]
        amount = f"{abs(np.expm1(size)):,.0%}" if size < 14 else "over a million times"
        move = f"{'rises' if size > 0 else 'falls'} by {amount} on {label(date)}"
        if jump.undone is not None:
            move += f", and goes back on {label(until)}"
        text = f"{name!r} {move}. The likely cause is {jump.cause}."
        yield Suspect(name, date, until, jump.kind, text, spoilt)


def _look_like_percent(y: np.ndarray) -> bool:
    """Return whether the returns are too large for decimals, ignoring misplaced decimal points."""
    readings = [y, np.log1p(y)] if y.min() > -1 else [y]
    return all(typical_size(without_powers_of_ten(r)) > PERCENT_FROM for r in readings)


def _reading_rank(reading: tuple[np.ndarray, list[Jump]]) -> tuple[bool, bool]:
    kinds = {jump.kind for jump in reading[1]}
    return bool(kinds), "implausible move" not in kinds


def _stale_runs(
    name: str, index: pd.Index, seen: np.ndarray, zero: np.ndarray
) -> Iterator[Suspect]:
    """Yield the runs of zeros that outlast a holiday and that a coarse tick size cannot explain."""
    if zero.sum() <= LONGEST_HOLIDAY:
        return
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    is_long = lengths > LONGEST_HOLIDAY
    share = lengths[~is_long].sum() / max(zero.size - lengths[is_long].sum(), 1)
    for start, end in edges[is_long & (zero.size * share**lengths < _CHANCE_OF_A_RUN)]:
        date = index[seen[start]]
        until = index[seen[end - 1]]
        text = (
            f"{name!r} does not move for {end - start} {periods_in(index)} in a row, from "
            f"{label(date)} to {label(until)}. The likely cause is stale prices, a suspension or a "
            "peg."
        )
        # The return that ends the run spans all of it.
        yield Suspect(name, date, until, STALE, text, seen[start : end + 1].tolist())


def _skipped_periods(index: pd.Index) -> dict[int, str]:
    """Return, by row position, a description of each break in the dates longer than a holiday."""
    dates = trading.local(index)
    if dates is None or len(dates) < _FEWEST:
        return {}
    steps = np.diff(dates.values) / np.timedelta64(1, "D")
    if steps.max() <= LONGEST_HOLIDAY + 1:
        return {}
    median_step = np.median(steps)
    skipped = {}
    for t in np.flatnonzero(steps > max(LONGEST_HOLIDAY + 1, 2.5 * median_step)):
        if median_step >= 4:
            skipped[int(t) + 1] = f"{round(steps[t] / median_step) - 1} periods"
            continue
        between = pd.date_range(dates[t].normalize(), dates[t + 1].normalize(), inclusive="neither")
        count = between.day_of_week.isin(trading.open_weekdays(dates)).sum()
        if count > LONGEST_HOLIDAY:
            skipped[int(t) + 1] = f"{count} trading days"
    return skipped


def _missing(
    name: str, index: pd.Index, seen: np.ndarray, skipped: dict[int, str]
) -> Iterator[Suspect]:
    for t in skipped.keys() & set(seen.tolist()) if skipped else ():
        text = (
            f"{name!r} goes from {label(index[t - 1])} straight to {label(index[t])}, so one "
            f"return spans {skipped[t]} more. The likely cause is missing rows or a closed market."
        )
        yield Suspect(name, index[t], index[t], MISSING, text, [t])
    # The return after a missing price is a gap too.
    for t in np.flatnonzero(np.diff(seen) > LONGEST_HOLIDAY + 2).tolist():
        empty = list(range(seen[t] + 1, seen[t + 1]))
        date = index[empty[0]]
        until = index[empty[-1]]
        text = (
            f"{name!r} has no return for {len(empty)} {periods_in(index)}, from {label(date)} to "
            f"{label(until)}. The likely cause is a suspension, or missing data in the source."
        )
        yield Suspect(name, date, until, EMPTY, text, empty)
