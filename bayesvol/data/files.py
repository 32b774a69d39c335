"""Price files to one frame."""

import csv
import io
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesvol.data.dates import parse_dates
from bayesvol.data.frames import as_frame
from bayesvol.exceptions import DataError

_MISSING = {"", ".", "null", "na", "n/a", "#n/a", "nan"}
_CLOSES = ("adj close", "close")


def read(*paths: str | PathLike[str], dayfirst: bool | None = None) -> pd.DataFrame:
    """Read CSV or TSV files and join them on their dates.

    Each file has one header row, and dates in its first column. From a table of open, high, low
    and close, the adjusted close is taken, or else the close, under the file's name.

    Parameters
    ----------
    dayfirst
        Whether 01/02/2024 is in February. Needed only if no date in the file settles it.

    Returns
    -------
    DataFrame
        Ascending dates and one column a series, with NaN where a series has no value.
        ``attrs["notes"]`` says how each file was read.
    """
    if not paths:
        raise DataError("Pass at least one file to read.")
    frames, notes = [], []
    for path in map(Path, paths):
        try:
            frame, note = _read_one(path, dayfirst)
        except DataError as error:
            raise DataError(f"{path.name}: {error}") from None
        frames.append(frame)
        notes.append(f"{path.name}: {note}")
    joined = as_frame(pd.concat(frames, axis="columns", sort=True)).rename_axis("date")
    joined.attrs["notes"] = notes
    return joined


def _read_one(path: Path, dayfirst: bool | None) -> tuple[pd.DataFrame, str]:
    try:
        text = path.read_text(encoding="utf-8-sig")
        delimiter = "\t" if "\t" in text.partition("\n")[0] else ","
        rows = [row for row in csv.reader(io.StringIO(text), delimiter=delimiter) if any(row)]
    except (UnicodeDecodeError, csv.Error) as error:
        raise DataError("This is not a UTF-8 CSV or TSV file.") from error
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
        raise DataError("Expected a header, then a date and one value a series on every row.")
    cells = pd.DataFrame(rows[1:], columns=rows[0]).map(str.strip).rename(columns=str.strip)
    if parse_dates(rows[0][:1], dayfirst=True) is not None:
        raise DataError("The first row holds a date. Add a header row that names the series.")
    dates = parse_dates(list(cells.iloc[:, 0]), dayfirst)
    if dates is None:
        raise DataError(f"The first column, {cells.columns[0]!r}, is not all dates of one format.")
    cells = cells.iloc[:, 1:].set_axis(dates)
    by_lower = {name.lower(): name for name in cells}
    close = next((by_lower[name] for name in _CLOSES if name in by_lower), None)
    if close is not None:
        cells = cells[[close]].set_axis([path.stem], axis="columns")
    frame = as_frame(cells.mask(cells.map(str.lower).isin(_MISSING)))
    taken = "every column" if close is None else f"the column {close!r}"
    return frame, f"took {taken}, {len(frame)} dates."
