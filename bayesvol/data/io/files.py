"""Reading of price files into one DataFrame."""

from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesvol.data.dates import label
from bayesvol.data.frames import Repeats, as_frame
from bayesvol.data.io.cells import grid_of
from bayesvol.data.io.columns import Options, series_of
from bayesvol.data.io.numbers import Decimal
from bayesvol.data.units import mark
from bayesvol.exceptions import DataError, DataWarning, warn


def read(
    *paths: str | PathLike[str],
    dayfirst: bool | None = None,
    decimal: Decimal | None = None,
    field: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    repeats: Repeats = "refuse",
) -> pd.DataFrame:
    """Read files of prices or returns, and join them on their dates.

    The formats are CSV, TSV, JSON, Excel, Parquet, Feather, ORC, Stata and SAS, and a file may be
    compressed. From a table of open, high, low and close, the adjusted close is taken, or else the
    close, under its ticker or the file's name. The options are needed only if an error message
    asks for them.

    Parameters
    ----------
    paths
        The paths of one or more files.
    dayfirst
        Whether the day comes before the month, so that 01/02/2024 is in February.
    decimal
        The decimal mark, "." or ",".
    field
        The column to take instead of the close, such as "Open".
    sheet
        The sheet of a workbook, by name or position. By default, the first visible one with dates.
    encoding
        The encoding of a text file that is neither UTF-8 nor UTF-16, such as "cp1250".
    repeats
        What to do with a repeated date that has different values: keep the "first" or the "last"
        in the file, or make it a "gap".

    Returns
    -------
    DataFrame
        One column for each series, on ascending dates, with NaN where a series has no value.
        ``attrs["notes"]`` says how each file was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("acme.csv").write_text("Date;Close\\n13.01.2020;101,5\\n14.01.2020;102,25\\n")
    >>> bv.read("acme.csv")["acme"].tolist()
    [101.5, 102.25]
    """
    if not paths or not all(isinstance(path, str | PathLike) for path in paths):
        raise DataError(
            "Pass the path of each file to read. For a list of them, use bv.read(*paths)."
        )
    options = Options(dayfirst, decimal, sheet, encoding, repeats, field)
    files = [Path(p).expanduser() for p in paths]
    frames, notes = zip(*[read_file(path, options) for path in files], strict=True)
    joined = _joined(frames, files)
    joined.attrs = {"notes": list(notes)}
    if all("given" in frame.attrs for frame in frames):
        joined.attrs["given"] = frames[0].attrs["given"]
        joined.attrs["simple"] = True
        mark(joined, "percent")
    return joined


def read_file(path: Path, options: Options) -> tuple[pd.DataFrame, str]:
    """Return the series in one file, and a note on how they were read."""
    try:
        grid = grid_of(path, options.encoding, options.sheet)
        frame, notes = series_of(grid, options)
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    doubtful = [name for name in frame if not name.replace(grid.name, "").isascii()]
    if grid.guessed and doubtful:
        warn(
            f"{path.name} does not say its encoding, and was read as {grid.guessed}. If the "
            f"name {doubtful[0]!r} looks wrong, pass encoding=.",
            DataWarning,
        )
    span = f"{len(frame)} rows from {label(frame.index[0])} to {label(frame.index[-1])}"
    return frame, f"{path.name}: {'; '.join([span, *notes])}."


def _joined(frames: Sequence[pd.DataFrame], files: list[Path]) -> pd.DataFrame:
    dated = [isinstance(frame.index, pd.DatetimeIndex) for frame in frames]
    if any(dated) and not all(dated):
        raise DataError(
            f"{files[dated.index(False)].name} has no dates, so it cannot be joined to the rest."
        )
    if len(frames) > 1 and all(dated) and all(x.index.normalize().is_unique for x in frames):
        # Markets close at different hours.
        frames = [frame.set_axis(frame.index.normalize()) for frame in frames]
    counts = Counter(name for frame in frames for name in frame)
    sources = [path.stem for path in files]
    if len(set(sources)) < len(sources):
        sources = [f"{path.parent.name}/{path.name}" for path in files]
    renamed = []
    for frame, source in zip(frames, sources, strict=True):
        repeated = [name for name in frame if counts[name] > 1]
        names = {name: source if frame.shape[1] == 1 else f"{source} {name}" for name in repeated}
        renamed.append(frame.rename(columns=names))
    joined = as_frame(pd.concat(renamed, axis="columns", sort=True))
    return joined.rename_axis("date" if all(dated) else None)
