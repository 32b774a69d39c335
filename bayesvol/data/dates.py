"""Parsing of dates written as text, with one format for the whole column."""

import re
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesvol.exceptions import DataError

# English, German, French, Spanish, Portuguese, Italian and Dutch. Three letters or more must match.
_MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari",
    "february februar février febrero fevereiro febbraio februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:size]: names[:3]
    for names in _MONTH_NAMES
    for name in names.split()
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"
}
_IGNORED_WORDS = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?,?|(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b|日"
)
_WORD = re.compile(r"[^\W\d_]{3,}\.?")
_CLOCK = re.compile(
    r"[ t_,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt|bst|[ecmp][sd]?t|cest?"
    r"|(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_PACKED_MOMENT = re.compile(r"(\d{8})[ t](\d\d)(\d\d)(\d\d)")
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2}
_HOURS_AHEAD |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5}
_HOURS_AHEAD |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_SHAPE = re.compile(
    r"\d{1,4}(/\d\d?/|/?[a-z]{3}/?)\d{1,4}|[a-z]{3}/\d{1,4}(/\d{2,4})?|\d{2,4}/[a-z]{3}"
    r"|(1[6-9]|2[01])\d\d(\d\d(\d\d)?|/\d\d?|/?q[1-4])|\d\d?/\d{4}|q[1-4]/\d{4}"
)
_NUMBER = re.compile(r"[-+]?[\d ]*[.,]?\d*|\d+(\.\d{3})+")
_UNAMBIGUOUS = (
    *("%Y/%m/%d", "%Y/%m", "%m/%Y", "%Y/%b/%d", "%Y/%b"),
    *("%d/%b/%Y", "%d/%b/%y", "%d%b%Y", "%d%b%y"),
    *("%b/%d/%Y", "%b/%d/%y", "%b/%Y", "%b/%y"),
)
_DIGITS = {8: "%Y%m%d", 6: "%Y%m"}


def label(moment: object) -> str:
    """Format a date or other index label for an error message."""
    if isinstance(moment, pd.Timestamp) and moment == moment.normalize():
        return moment.strftime("%Y-%m-%d")
    return str(moment) if isinstance(moment, pd.Timestamp | pd.Period) else f"row {moment}"


def cell_key(series: str, moment: object) -> str:
    """Return the key under which `attrs["accepted"]` and `attrs["masked"]` list an observation."""
    return f"{series} {label(moment)}"


def month_named(word: str) -> str | None:
    """Return the English abbreviation of the month that `word` names, or None."""
    return _MONTHS.get(word.lower().rstrip("."))


def looks_like_date(cell: str) -> bool:
    """Return whether `cell` has the form of a date, whether or not the date is valid."""
    return bool(_SHAPE.fullmatch(_split(cell)[0]))


def parse_dates(
    text: Sequence[str], dayfirst: bool | None = None, notes: list[str] | None = None
) -> pd.DatetimeIndex | None:
    """Parse `text` as dates, or return None if no single format fits them all.

    Times are kept as local times without a zone, because an exchange's UTC offset changes with the
    season. If that would merge two times, as when the clocks go back, all are converted to UTC and
    `notes` records this.

    Raises
    ------
    DataError
        If more than one order of day, month and year fits every date, and `dayfirst` is None.
    """
    days, seconds = zip(*map(_split, text), strict=True)
    dates = _days(pd.Index(days), text, dayfirst)
    if dates is None or np.isnan(seconds).any():
        return None
    local = dates + pd.to_timedelta(np.round(np.multiply(seconds, 1e6)).astype(np.int64), "us")
    if not local.is_unique and ":" in text[0]:
        utc = local - pd.to_timedelta(list(map(_offset, text)), "min")
        if not utc.hasnans and utc.nunique() > local.nunique():
            if notes is not None:
                notes.append("the times are in UTC, because the clocks go back within them")
            return utc
    return local


def _offset(cell: str) -> float:
    """Return the UTC offset of a time in minutes, or NaN if none is stated."""
    clock = _CLOCK.search(cell.strip().lower())
    if clock is None:
        return np.nan
    if not clock["sign"]:
        return 60 * _HOURS_AHEAD.get(clock[5] or "", np.nan)
    minutes = 60 * int(clock["hours"]) + int(clock["minutes"] or 0)
    return minutes if clock["sign"] == "+" else -minutes


def first_unreadable(text: Sequence[str], dayfirst: bool | None) -> int:
    """Return the position of the first date that shares no format with the dates before it."""
    orders = [True, False] if dayfirst is None else [dayfirst]

    def fails_by(position: int) -> bool:
        return all(parse_dates(text[: position + 1], order) is None for order in orders)

    return bisect_left(range(len(text) - 1), True, key=fails_by)


def _split(cell: str) -> tuple[str, float]:
    """Split `cell` into a slash-separated date with English months, and seconds since midnight."""
    text = cell.strip().lower()
    seconds = 0.0
    if len(text) > 60 or not text.isprintable():
        return "", 0.0
    if packed := _PACKED_MOMENT.fullmatch(text):
        text = packed.expand(r"\1 \2:\3:\4")
    if ":" in text and (clock := _CLOCK.search(text)):
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + 12 if clock[4] == "pm" else hour % 12
        seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
        text = text[: clock.start()]
        seconds = seconds if hour < 24 and int(clock[2]) < 60 else np.nan
    if _NUMBER.fullmatch(text):  # a number, unless it is all digits
        return text, seconds
    if text.lower() != text.upper() or not text.isascii():
        text = _IGNORED_WORDS.sub("", text)
        text = _WORD.sub(lambda word: _MONTHS.get(word[0].rstrip("."), word[0]), text)
        text = re.sub(r"(?<=\d{4})m(?=\d)|[年月]", "/", text)
    text = re.sub(r"(?<=[a-z]),|,(?= )", " ", text)
    return re.sub(r"[-./ \u2010-\u2015]+", "/", text).strip("/"), seconds


def _days(
    cells: pd.Index, spelled: Sequence[str], dayfirst: bool | None
) -> pd.DatetimeIndex | None:
    if not cells.str.fullmatch(_SHAPE.pattern).all():
        return None
    if cells.str.isdigit().all():
        return _read(cells, [_DIGITS[len(cells[0])]]) if cells.str.len().nunique() == 1 else None
    if cells.str.contains("q").all():
        year = cells.str.extract(r"(\d{4})")[0]
        quarter = cells.str.extract(r"q(\d)")[0].astype(int)
        return _read(pd.Index(year + "/" + (3 * quarter - 2).astype(str)), ["%Y/%m"])
    if (dates := _read(cells, _UNAMBIGUOUS)) is not None:
        # "Nov 15" is a month, unless the months repeat: then it is a day, and the year is missing.
        is_month_and_number = cells.str.fullmatch(r"[a-z]{3}/\d\d").all()
        if is_month_and_number and len(cells) > 2 and np.mean(np.diff(dates.month) == 0) > 0.5:
            return None
        return dates
    by_day = _read(cells, ["%d/%m/%Y", "%d/%m/%y"])
    by_month = _read(cells, ["%m/%d/%Y", "%m/%d/%y"])
    if dayfirst is not None:
        return by_day if dayfirst else by_month
    candidates = [dates for dates in (by_day, by_month) if dates is not None]
    # Two-digit years may come first. Read as day first, such dates would jump back every month.
    if (by_year := _read(cells, ["%y/%m/%d"])) is not None and _ordered(by_year):
        plausible = [x for x in candidates if _ordered(x) and np.ptp(x) <= np.ptp(by_year)]
        candidates = plausible or [by_year]
    if all(dates.equals(candidates[0]) for dates in candidates):
        return candidates[0] if candidates else None
    # Monthly data are dated the 1st. The other reading, 1-12 January of each year, is implausible.
    for dates in candidates:
        if (dates.day == 1).all() and dates.year.nunique() > 1:
            return dates
    example = spelled[int(np.argmax(candidates[0] != candidates[1]))]
    raise DataError(
        f"The dates could be day first or month first, for example {example!r}. "
        "Read them with dayfirst=True or dayfirst=False."
    )


def _ordered(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def _read(cells: pd.Index, patterns: Sequence[str]) -> pd.DatetimeIndex | None:
    for pattern in patterns:
        if pd.to_datetime(cells[:1], format=pattern, errors="coerce").hasnans:
            continue
        dates = pd.to_datetime(cells, format=pattern, errors="coerce")
        if dates.hasnans or dates.year.min() < 1600:
            continue
        if "%y" in pattern:  # two-digit years are in the past
            future = dates > pd.Timestamp.now() + pd.DateOffset(years=1)
            dates = dates.where(~future, dates - pd.DateOffset(years=100))
        return dates
    return None
