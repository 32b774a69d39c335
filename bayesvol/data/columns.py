"""A grid of text as dated series of numbers."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from bayesvol.data import numbers
from bayesvol.data.cells import Grid
from bayesvol.data.dates import first_unreadable, label, looks_like_date, parse_dates
from bayesvol.data.frames import as_frame
from bayesvol.data.headings import CLOSES, chosen_names, header, plain_name, refuse_overflow
from bayesvol.data.layout import Table, is_date_word, locate, tidy
from bayesvol.data.regrouping import side_by_side, with_whole_dates
from bayesvol.exceptions import DataError


@dataclass(frozen=True)
class Options:
    """What the caller has settled."""

    dayfirst: bool | None
    decimal: numbers.Decimal | None
    field: str | None


def series_of(grid: Grid, options: Options) -> tuple[pd.DataFrame, list[str]]:
    """The series, and what was done to get them. `attrs["given"]` is set if they are returns."""
    parts = side_by_side(with_whole_dates(grid.rows))
    if len(parts) == 1:
        return _of_table(locate(parts[0]), grid, options)
    found = [
        _of_table(locate(rows), replace(grid, name=f"{grid.name} {k}"), options)
        for k, rows in enumerate(parts, 1)
    ]
    frames, notes = zip(*found, strict=True)
    joined = as_frame(pd.concat(frames, axis="columns", sort=True))
    first = f"joined {len(parts)} tables that stand side by side, each with its own dates"
    return joined, [first, *dict.fromkeys(chain(*notes))]


def _of_table(table: Table, grid: Grid, options: Options) -> tuple[pd.DataFrame, list[str]]:
    notes, (fields, tickers) = [*grid.notes, *table.notes], header(table, grid.delimiter)
    cells = {
        i: column
        for i, column in enumerate(zip(*table.body, strict=True))
        if i != table.key and any(column)
    }
    refuse_overflow(table, fields, cells)
    parsed = {i: list(map(numbers.bare, column)) for i, column in cells.items()}
    index = _index(table, fields, options.dayfirst)
    if table.key is not None and index.dtype.kind == "i":
        notes.append(
            f"found no dates, and took {fields[table.key] or 'the first column'!r} as a running "
            "number"
        )
    texts = [
        i
        for i, x in parsed.items()
        if None in x and not any(x) and plain_name(fields[i]) not in CLOSES
    ]
    counters = [i for i in cells if i < (table.key or 0) and _is_row_number(fields[i], cells[i])]
    taken = [i for i in cells if i not in texts + counters]
    names = chosen_names(taken, fields, tickers, grid.name, options.field, notes)
    marks = _marks(parsed, list(names), grid.delimiter, options.decimal, table)
    columns = {}
    for i, name in names.items():
        columns[i], fault = numbers.values(parsed[i], marks[i])
        if fault is not None:
            raise DataError(
                f"{name!r} has {cells[i][fault]!r} on {label(index[fault])} (line "
                f"{table.lines[fault]}), which is not a number with the decimal mark {marks[i]!r}. "
                "Correct it, or empty the cell."
            )
    frame = pd.DataFrame(columns, index).set_axis(list(names.values()), axis="columns")
    notes += ["read commas as decimal marks"] * ("," in marks.values())
    by = next((i for i in texts if _tells_apart(cells[i], index)), None)
    if by is not None:
        frame = _widened(frame, cells[by])
        notes.append(f"made a series for each {fields[by] or 'label'}")
    notes += [
        f"left out {fields[i]!r}, which is text" for i in texts if i != by and list(names) == taken
    ]
    return _without_codes(frame, table, notes), notes


def _is_row_number(heading: str, column: tuple[str, ...]) -> bool:
    return plain_name(heading) in ("", "index", "no", "id") and all(map(str.isdecimal, column))


def _tells_apart(labels: tuple[str, ...], index: pd.Index) -> bool:
    """Whether `labels` name the series of a long table, in which dates repeat."""
    return not index.is_unique and pd.MultiIndex.from_arrays([index, labels]).is_unique


def _index(table: Table, fields: list[str], dayfirst: bool | None) -> pd.Index:
    if table.key is None:
        return pd.RangeIndex(len(table.body))
    text = [row[table.key] for row in table.body]
    if not looks_like_date(text[0]):
        return _from_counts(
            np.array(text, float).astype(np.int64), is_date_word(tidy(fields[table.key]))
        )
    if (dates := parse_dates(text, dayfirst)) is None:
        at = first_unreadable(text, dayfirst)
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise DataError(
            f"Line {table.lines[at]} has {text[at]!r}, which is not a date in the format of those "
            f"before it{order}. Write every date in one format, with its year."
        )
    return dates


def _from_counts(counts: np.ndarray, dated: bool) -> pd.Index:
    """Under a heading such as Date, whole numbers may be spreadsheet serials or Unix times."""
    if dated and counts.min() > 10_000 and counts.max() < 80_000:
        return pd.to_datetime(counts, unit="D", origin="1899-12-30").as_unit("us")
    if dated and counts.min() > 10**8:
        return pd.to_datetime(counts, unit="ms" if counts.max() > 10**11 else "s").as_unit("us")
    steps = np.diff(counts)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise DataError(
            "No dates were found. Each row needs a date or a running number, then its values."
        )
    return pd.Index(counts)


def _marks(
    parsed: dict[int, list[str | None]],
    taken: list[int],
    delimiter: str,
    given: numbers.Decimal | None,
    table: Table,
) -> dict[int, numbers.Decimal]:
    """Each column's decimal mark: by its own numbers, or else by the other columns'."""
    if given is not None:
        return dict.fromkeys(taken, given)
    own = {i: numbers.evidence(column)[0] for i, column in parsed.items()}
    shared = set.intersection(*own.values())
    marks: dict[int, numbers.Decimal] = {}
    for i in taken:
        fits = own[i] if len(own[i]) == 1 else shared
        doubtful = next(
            (k for k, text in enumerate(parsed[i]) if numbers.depends_on_mark(text)), None
        )
        if len(fits) == 1:
            (marks[i],) = fits
        elif doubtful is None or (delimiter != ";" and "," not in str(parsed[i][doubtful])):
            marks[i] = "."
        else:
            raise DataError(
                f"{parsed[i][doubtful]!r} on line {table.lines[doubtful]} could hold a decimal "
                "mark or a thousands separator. Read it with decimal='.' or decimal=','."
            )
    return marks


def _widened(frame: pd.DataFrame, labels: tuple[str, ...]) -> pd.DataFrame:
    parts = {name: frame[np.array(labels) == name] for name in dict.fromkeys(labels)}
    wide = pd.concat(parts, axis="columns", sort=True)
    return wide.droplevel(1, axis="columns") if frame.shape[1] == 1 else wide


def _without_codes(frame: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """Kenneth French's files hold simple returns in percent, with -99.99 or -999 for a gap."""
    preamble = " ".join(cell for row in table.above for cell in row)
    french = "CRSP database" in preamble or "-99.99" in preamble
    coded = frame.isin([-99.99, -999] if french else [-99.99])
    if coded.any(axis=None):
        notes.append(
            f"took {' and '.join(f'{x:g}' for x in np.unique(frame.to_numpy()[coded]))} for a gap"
        )
    frame = as_frame(frame.mask(coded))
    if empty := [name for name in frame if frame[name].isna().all()]:
        if len(empty) == frame.shape[1]:
            raise DataError("There are no numbers beside the dates.")
        notes.append(f"left out {', '.join(map(repr, empty))}, with no values")
    frame = frame.drop(columns=empty)
    if french:
        frame.attrs["given"] = "simple-percent"
        notes.append("these are simple returns in percent")
    return frame
