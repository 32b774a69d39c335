"""Reading of a file of price bars."""

from os import PathLike
from pathlib import Path

import pandas as pd

from bayesvol.data.frames import Repeats
from bayesvol.data.io.bars import FIELDS
from bayesvol.data.io.columns import Options
from bayesvol.data.io.files import read_file
from bayesvol.data.io.numbers import Decimal
from bayesvol.exceptions import DataError
from bayesvol.options import nearest

_MOST_LISTED = 10
_LEAST_INSIDE = 0.9  # the share of closes that must lie within their bar, to show the same basis


def read_bars(
    path: str | PathLike[str],
    *,
    series: str | None = None,
    dayfirst: bool | None = None,
    decimal: Decimal | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    repeats: Repeats = "refuse",
) -> pd.DataFrame:
    """Read the open, high, low and close of one series from a file.

    The file may have any format and layout that `bv.read` takes, and its bars may be daily or
    intraday. If it has an adjusted close too, all four prices are multiplied by the ratio of that
    to the close, so that a dividend or a split does not appear as an overnight return.

    Parameters
    ----------
    path
        The path of the file.
    series
        The ticker to read, if the file holds several.
    dayfirst, decimal, sheet, encoding, repeats
        As for `bv.read`.

    Returns
    -------
    DataFrame
        The columns `open`, `high`, `low` and `close`, on ascending dates. ``attrs["name"]`` is the
        ticker or the file's name, and ``attrs["notes"]`` says how the file was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> rows = "2020-01-13,8,12,6,10,5\\n2020-01-14,5,7,4,6,6"
    >>> _ = Path("acme.csv").write_text("Date,Open,High,Low,Close,Adj Close\\n" + rows)
    >>> bv.read_bars("acme.csv").to_numpy().tolist()
    [[4.0, 6.0, 3.0, 5.0], [5.0, 7.0, 4.0, 6.0]]
    """
    if not isinstance(path, str | PathLike):
        raise DataError("Pass the path of one file of bars.")
    file = Path(path).expanduser()
    frame, note = read_file(file, Options(dayfirst, decimal, sheet, encoding, repeats, bars=True))
    try:
        name, table = _chosen(frame, series)
        bars, notes = _adjusted(table)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    bars = bars.rename_axis("date" if isinstance(bars.index, pd.DatetimeIndex) else None)
    bars.attrs = {"name": name, "notes": [note, *notes]}
    return bars


def _chosen(frame: pd.DataFrame, series: str | None) -> tuple[str, pd.DataFrame]:
    """Return the name and the table of one series, from columns named by series and role."""
    tables: dict[str, dict[str, pd.Series]] = {}
    for column in frame:
        owner, _, role = column.rpartition(" ")
        tables.setdefault(owner, {})[role] = frame[column]
    name = next(iter(tables)) if series is None and len(tables) == 1 else str(series)
    if name not in tables:
        listed = ", ".join(map(repr, list(tables)[:_MOST_LISTED]))
        listed += ", ..." if len(tables) > _MOST_LISTED else ""
        if series is None:
            raise DataError(f"There are bars of {listed}. Choose one with series=.")
        raise DataError(f"There are no bars of {name!r}, only of {listed}.{nearest(name, tables)}")
    table = pd.DataFrame(tables[name])
    return name, table.dropna(how="all") if len(tables) > 1 else table


def _adjusted(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the four prices on the basis of any adjusted close, and a note if they changed."""
    notes = []
    if "adjusted" in table and "close" not in table:
        table = table.rename(columns={"adjusted": "close"})
        complete = table.dropna()
        is_inside = complete["close"].between(complete.get("low", 0), complete.get("high", 0))
        if is_inside.mean() < _LEAST_INSIDE:
            raise DataError(
                "The adjusted close lies outside the high and the low, which have not been "
                "adjusted. To adjust them, the file needs the unadjusted close too."
            )
    if missing := [name for name in FIELDS if name not in table]:
        raise DataError(f"The column of the {missing[0]} has no values.")
    bars = table[list(FIELDS)]
    if "adjusted" in table:
        factors = table["adjusted"] / table["close"].where(table["close"] != 0)
        if (factors.dropna() != 1).any():
            bars = bars.mul(factors, axis="index")
            notes.append("All four prices were adjusted by the ratio of the two closes.")
    return bars, notes
