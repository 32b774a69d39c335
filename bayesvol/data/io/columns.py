"""Conversion of a grid of text to dated numeric series."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from bayesvol.data.dates import first_unreadable, label, looks_like_date, parse_dates
from bayesvol.data.frames import REPEATS, Repeats, as_frame
from bayesvol.data.io import bars, crsp, numbers
from bayesvol.data.io.cells import Grid
from bayesvol.data.io.fields import CLOSES, bar_fields_among, close_among, plain_name, split_tickers
from bayesvol.data.io.headings import bar_names, chosen_names, header, refuse_overflow, title_of
from bayesvol.data.io.layout import RawTable, is_date_word, locate, tidy
from bayesvol.data.io.long_tables import label_column, widened
from bayesvol.data.io.regrouping import refuse_month_grid, side_by_side, with_whole_dates
from bayesvol.data.io.unix_times import as_unix_times
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.options import flag, one_of

type Parsed = dict[int, list[str | None]]

_BARS_SAMPLED = 500


@dataclass
class Options:
    """The validated options of `bv.read` and `bv.read_bars`."""

    dayfirst: bool | None
    decimal: numbers.Decimal | None
    sheet: str | int | None
    encoding: str | None
    repeats: Repeats
    field: str | None = None
    bars: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.field, str | None):
            raise SpecificationError(
                f"field={self.field!r} is not valid. Pass one heading, such as 'Open', and call "
                "bv.read once for each field that you need."
            )
        if not isinstance(self.encoding, str | None):
            raise SpecificationError(
                f"encoding={self.encoding!r} is not valid. Pass a name such as 'cp1252'."
            )
        if self.dayfirst is not None:
            self.dayfirst = flag("dayfirst", self.dayfirst)
        one_of("decimal", self.decimal, (None, ".", ","))
        one_of("repeats", self.repeats, REPEATS)


def series_of(grid: Grid, options: Options) -> tuple[pd.DataFrame, list[str]]:
    """Return the series in `grid`, and notes on how they were read.

    `attrs["given"]` is set if the series are returns.
    """
    dated_rows = with_whole_dates(grid.rows)
    refuse_month_grid(dated_rows)
    tables = [locate(with_whole_dates(rows)) for rows in side_by_side(dated_rows)]
    if len(tables) == 1:
        return _of_table(tables[0], grid, options)
    titles = [title_of(table) or "" for table in tables]
    is_titled = all(titles) and len(set(titles)) == len(titles)
    if not is_titled:
        titles = [f"{grid.name} {k}" for k in range(1, len(tables) + 1)]
    results = [
        _of_table(table, replace(grid, name=title), options)
        for table, title in zip(tables, titles, strict=True)
    ]
    frames, notes = zip(*results, strict=True)
    joined = pd.concat(frames, axis="columns", sort=True)
    if is_titled and len(titles) == joined.shape[1] and not joined.columns.is_unique:
        joined.columns = pd.Index(titles)
    first = f"joined {len(tables)} tables that stand side by side, each with its own dates"
    return as_frame(joined), [first, *dict.fromkeys(chain(*notes))]


def _of_table(table: RawTable, grid: Grid, options: Options) -> tuple[pd.DataFrame, list[str]]:
    notes = [*grid.notes, *table.notes]
    fields, tickers = header(table, grid.delimiter)
    transposed = zip(*table.body, strict=True)
    cells = {i: column for i, column in enumerate(transposed) if i != table.key and any(column)}
    refuse_overflow(table, fields, cells)
    parsed = {i: list(map(numbers.bare, column)) for i, column in cells.items()}
    index = _index(table, fields, options.dayfirst, notes)
    wanted = options.field
    if is_crsp := crsp.is_source_of(fields):
        wanted = wanted or crsp.default_field(fields)
        parsed = {i: crsp.without_codes(fields[i], column) for i, column in parsed.items()}
    non_numeric = [i for i, column in parsed.items() if None in column and not any(column)]
    texts = [i for i in non_numeric if plain_name(fields[i]) not in CLOSES]
    by = label_column(cells, fields, texts, index, table.key)
    counters = [i for i in cells if i < (table.key or 0) and _is_row_number(fields[i], cells[i])]
    taken = [i for i in cells if i not in [*texts, *counters, by]]
    is_named = (bar_fields_among if options.bars else close_among)([fields[i] for i in taken])
    if tickers is None and not is_crsp and not is_named:
        fields, tickers = _infer_fields(fields, {i: parsed[i] for i in taken}, index, notes)
    signed = {i for i in taken if any(x and x.startswith("-") for x in parsed[i])}
    if options.bars:
        stem = grid.name if by is None else ""  # in a long table the labels name the series
        names = bar_names(taken, fields, tickers, stem, notes)
    else:
        names = chosen_names(taken, fields, tickers, grid.name, wanted, signed, notes)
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
    if "," in marks.values():
        notes.append("read commas as decimal marks")
    if is_crsp:
        notes.append("by CRSP's rules, a negative price is a midpoint and a code is a gap")
    if by is not None:
        frame = widened(frame, cells[by], options.repeats, notes)
        notes.append(f"made a series for each {fields[by] or 'label'}")
    if list(names) == taken:
        notes += [f"left out {fields[i]!r}, which is text" for i in texts if i != by]
    return _without_codes(frame, table, options.repeats, notes), notes


def _infer_fields(
    fields: list[str], parsed: Parsed, index: pd.Index, notes: list[str]
) -> tuple[list[str], list[str] | None]:
    """Infer the fields and any tickers of a table in which no heading alone names the close."""
    fields = list(fields)
    places = list(parsed)
    if (split := split_tickers([fields[i] for i in places])) is not None:
        tickers = [""] * len(fields)
        for i, field, ticker in zip(places, *split, strict=True):
            fields[i] = field
            tickers[i] = ticker
        return fields, tickers
    if len(places) >= len(bars.FIELDS):
        first = places[: len(bars.FIELDS)]
        rows = index[:_BARS_SAMPLED].argsort()
        texts = [[parsed[i][row] for row in rows] for i in first]
        has_commas = any(numbers.evidence(x) == {","} for x in texts)
        mark: numbers.Decimal = "," if has_commas else "."
        values = np.transpose([numbers.values(x, mark)[0] for x in texts])
        if roles := bars.roles(values, headed=any(fields[i] for i in first)):
            notes.append(f"by their numbers, the first columns are the {', '.join(roles)}")
            for i, role in zip(first, roles, strict=True):
                fields[i] = role
    return fields, None


def _is_row_number(heading: str, column: tuple[str, ...]) -> bool:
    return plain_name(heading) in ("", "index", "no", "id") and all(map(str.isdecimal, column))


def _index(table: RawTable, fields: list[str], dayfirst: bool | None, notes: list[str]) -> pd.Index:
    if table.key is None:
        return pd.RangeIndex(len(table.body))
    text = [row[table.key] for row in table.body]
    heading = fields[table.key]
    if not looks_like_date(text[0]):
        index = _from_counts(_counts(text), is_date_word(tidy(heading)))
        if index.dtype.kind == "i":
            name = heading or "the first column"
            notes.append(f"found no dates, and took {name!r} as a running number")
        return index
    if (dates := parse_dates(text, dayfirst, notes)) is None:
        # The Unix times of mid-1970 have the shape of YYYYMMDD.
        are_counts = all(cell.isdecimal() and len(cell) < 19 for cell in text)
        if are_counts and (times := as_unix_times(_counts(text), False)) is not None:
            return times
        at = first_unreadable(text, dayfirst)
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise DataError(
            f"Line {table.lines[at]} has {text[at]!r}, which is not a date in the format of those "
            f"before it{order}. Write every date in one format, with its year."
        )
    return dates


def _counts(text: list[str]) -> np.ndarray:
    return np.array([int(cell.partition(".")[0]) for cell in text], np.int64)


def _from_counts(counts: np.ndarray, dated: bool) -> pd.Index:
    """Return an index from integers, which may encode dates or be running numbers.

    Dates may be YYYYMMDD, Unix times or, under a heading such as Date, spreadsheet serial numbers.
    """
    if dated and counts.min() > 10_000 and counts.max() < 80_000:
        return pd.to_datetime(counts, unit="D", origin="1899-12-30").as_unit("us")
    if counts.min() > 16_000_000 and counts.max() < 22_000_000:  # 20240115.0
        days = pd.to_datetime(counts.astype(str), format="%Y%m%d", errors="coerce")
        if not days.hasnans:
            return days
    if (times := as_unix_times(counts, dated)) is not None:
        return times
    steps = np.diff(counts)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise DataError(
            "No dates were found. Each row needs a date or a running number, then its values."
        )
    return pd.Index(counts)


def _marks(
    parsed: Parsed, taken: list[int], delimiter: str, given: numbers.Decimal | None, table: RawTable
) -> dict[int, numbers.Decimal]:
    """Return each column's decimal mark, inferred from its numbers or else from other columns."""
    if given is not None:
        return dict.fromkeys(taken, given)
    column_marks = {i: numbers.evidence(column) for i, column in parsed.items()}
    shared = set.intersection(*column_marks.values())
    marks: dict[int, numbers.Decimal] = {}
    for i in taken:
        fits = column_marks[i] if len(column_marks[i]) == 1 else shared
        ambiguous = next((k for k, x in enumerate(parsed[i]) if numbers.depends_on_mark(x)), None)
        if len(fits) == 1:
            (marks[i],) = fits
        elif ambiguous is None or (delimiter != ";" and "," not in str(parsed[i][ambiguous])):
            marks[i] = "."
        else:
            raise DataError(
                f"{parsed[i][ambiguous]!r} on line {table.lines[ambiguous]} could hold a decimal "
                "mark or a thousands separator. Read it with decimal='.' or decimal=','."
            )
    return marks


def _without_codes(
    frame: pd.DataFrame, table: RawTable, repeats: Repeats, notes: list[str]
) -> pd.DataFrame:
    """Return the validated frame with missing-value codes as gaps, and without empty columns.

    Kenneth French's files hold simple returns in percent, with -99.99 or -999 for a gap.
    """
    preamble = " ".join(cell for row in table.above for cell in row)
    french = "CRSP database" in preamble or "-99.99" in preamble
    coded = frame.isin([-99.99, -999] if french else [-99.99])
    if coded.any(axis=None):
        codes = " and ".join(f"{x:g}" for x in np.unique(frame.to_numpy()[coded]))
        notes.append(f"took {codes} for a gap")
    if repeats != "refuse" and not frame.index.is_unique:
        notes.append(f"settled the repeated dates by repeats={repeats!r}")
    frame = as_frame(frame.mask(coded), repeats=repeats)
    if empty := [name for name in frame if frame[name].isna().all()]:
        if len(empty) == frame.shape[1]:
            raise DataError("There are no numbers beside the dates.")
        notes.append(f"left out {', '.join(map(repr, empty))}, with no values")
    frame = frame.drop(columns=empty)
    if french:
        frame.attrs["given"] = "simple-percent"
        notes.append("these are simple returns in percent")
    return frame
