"""Dates written as text, read with one format for the whole column."""

from collections.abc import Sequence

import pandas as pd

from bayesvol.exceptions import DataError

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_YEAR_FIRST = ("%Y/%m/%d", "%Y.%m.%d", "%Y/%m")
_NAMED_MONTH = (
    *(
        f"%d{gap}{month}{gap}{year}"
        for gap in "- /"
        for month in ("%b", "%B")
        for year in ("%Y", "%y")
    ),
    *(f"{month} %d{comma} %Y" for month in ("%b", "%B") for comma in (",", "")),
    *(f"{month}{gap}{year}" for gap in "- " for month in ("%b", "%B") for year in ("%Y", "%y")),
)
_DIGITS = {8: "%Y%m%d", 6: "%Y%m"}


def label(moment: object) -> str:
    """A date or other index label, as an error message shows it."""
    if isinstance(moment, pd.Timestamp) and moment == moment.normalize():
        return moment.strftime("%Y-%m-%d")
    return str(moment) if isinstance(moment, pd.Timestamp | pd.Period) else f"row {moment}"


def parse_dates(text: Sequence[str], dayfirst: bool | None = None) -> pd.DatetimeIndex | None:
    """The dates, or None if no one format reads them all.

    Raises
    ------
    DataError
        If both day-first and month-first read every date, and `dayfirst` is None.
    """
    cells = pd.Index(text).str.strip()
    if cells.str.fullmatch(r"\d+").all():
        widths = set(cells.str.len())
        pattern = _DIGITS.get(widths.pop()) if len(widths) == 1 else None
        dates = _read(cells, [pattern]) if pattern else None
        return dates if dates is not None and dates.year.min() >= 1600 else None
    if cells.str.match(r"\d{4}-\d").all():
        return _read_iso(cells)
    if (dates := _read(cells, [*_YEAR_FIRST, *_NAMED_MONTH])) is not None:
        return dates
    orders = [(gap, year) for gap in "/.-" for year in ("%Y", "%y")]
    by_day = _read(cells, [f"%d{gap}%m{gap}{year}" for gap, year in orders])
    by_month = _read(cells, [f"%m{gap}%d{gap}{year}" for gap, year in orders])
    if dayfirst is not None:
        return by_day if dayfirst else by_month
    if by_day is None or by_month is None or by_day.equals(by_month):
        return by_month if by_day is None else by_day
    # Monthly data are dated the 1st; nobody keeps only the first twelve days of each January.
    for dates in (by_day, by_month):
        if (dates.day == 1).all() and dates.year.nunique() > 1:
            return dates
    example = cells[by_day != by_month][0]
    raise DataError(
        f"The dates could be day first or month first, for example {example!r}. "
        "Read them with dayfirst=True or dayfirst=False."
    )


def _read_iso(cells: pd.Index) -> pd.DatetimeIndex | None:
    """ISO dates at their own wall-clock time: an exchange's offset changes with the season."""
    local = cells.str.replace(r"(:\d\d(?:\.\d+)?) ?(Z|UTC|[+-]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.to_datetime(local, format="ISO8601", errors="coerce")
    return None if dates.hasnans else dates


def _read(cells: pd.Index, patterns: Sequence[str]) -> pd.DatetimeIndex | None:
    clocks = _CLOCKS[1:] if ":" in cells[0] else _CLOCKS[:1]
    for pattern in (date + clock for date in patterns for clock in clocks):
        if pd.to_datetime(cells[:1], format=pattern, errors="coerce").hasnans:
            continue
        dates = pd.to_datetime(cells, format=pattern, errors="coerce")
        if dates.hasnans:
            continue
        if "%y" in pattern:  # two-digit years are in the past
            future = dates > pd.Timestamp.now() + pd.DateOffset(years=1)
            dates = dates.where(~future, dates - pd.DateOffset(years=100))
        return dates
    return None
