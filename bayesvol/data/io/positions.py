"""Files of a portfolio's positions."""

from pathlib import Path

import pandas as pd

from bayesvol.data.dates import label, parse_dates
from bayesvol.data.frames import as_frame
from bayesvol.exceptions import DataError

_WORKBOOKS = (".xlsx", ".xls", ".xlsb", ".ods")
_NAMES = ("series", "ticker", "symbol", "name", "asset", "instrument", "security")
_LAYOUTS = (
    "It needs a heading row, and either the columns series and amount; or date, series and amount; "
    "or date and a column for each series."
)


def read_positions(path: Path) -> pd.Series | pd.DataFrame:
    """Return the positions in a text file or a workbook: by series, or as a table by date.

    In the layout (date, series, amount), a series that a date does not list is not held then.
    """
    try:
        if path.suffix.lower() in _WORKBOOKS:
            table = pd.read_excel(path, dtype=str, keep_default_na=False, engine="calamine")
        else:
            options = {"sep": None, "engine": "python", "encoding": "utf-8-sig"}
            table = pd.read_csv(path, dtype=str, keep_default_na=False, **options)
    except Exception as error:
        raise DataError(f"{path.name} cannot be read as positions ({error}). {_LAYOUTS}") from error
    table = table.fillna("").map(str.strip).rename(columns=lambda name: str(name).strip())
    if table.empty or table.shape[1] < 2:
        raise DataError(f"{path.name} does not hold positions. {_LAYOUTS}")
    _refuse_grouped_digits(table, path)
    first, second, *_ = table
    is_dated = table[first].str.fullmatch(r"\d+[-/.]\w+[-/.]\d+([ T].*)?|(19|20)\d{6}").all()
    if not is_dated and table.shape[1] == 2:
        positions = pd.Series(_amounts(table[[second]], path)[second].to_numpy(), table[first])
        if not _are_numbers(pd.Series([second])):
            return positions
        return pd.concat([pd.Series({first: float(second)}), positions])  # it has no heading
    if not is_dated:
        raise DataError(f"The first column of {path.name} does not hold dates. {_LAYOUTS}")
    try:
        dates = parse_dates(list(table[first]))
    except DataError:
        dates = None
    if dates is None:
        raise DataError(f"The dates in {path.name} are not clear. Write them as 2024-01-31.")
    table[first] = dates
    is_long = dates.has_duplicates or second.lower() in _NAMES or not _are_numbers(table[second])
    if table.shape[1] == 3 and is_long:
        days = table.groupby(dates.normalize())
        if not days[second].agg(lambda names: names.duplicated().any()).any():
            table[first] = days[first].transform("max")  # one portfolio, written line by line
        if (repeated := table.duplicated([first, second])).any():
            date, name, _ = table[repeated].iloc[0]
            raise DataError(
                f"{path.name} lists {name!r} twice on {label(date)}. Add up its positions."
            )
        table = table.pivot(index=first, columns=second, values=table.columns[2]).fillna("0")
    else:
        table = table.set_index(first)
    dated = as_frame(_amounts(table, path).rename_axis(columns=None))
    dated.attrs["dated"] = True  # even if it has one row
    return dated


def _refuse_grouped_digits(table: pd.DataFrame, path: Path) -> None:
    """Refuse an amount such as 500.000 in a file whose semicolons suggest decimal commas."""
    cells = table.iloc[:, 1:].stack()
    grouped = cells[cells.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}")]
    if (
        len(grouped)
        and path.suffix.lower() not in _WORKBOOKS
        and b";" in path.read_bytes().partition(b"\n")[0]
    ):
        raise DataError(
            f"{path.name} has {grouped.iloc[0]!r}, whose point may separate thousands. Write the "
            "amounts without separators, or with commas between the columns."
        )


def _are_numbers(cells: pd.Series) -> bool:
    return bool(pd.to_numeric(cells, errors="coerce").notna().any())


def _amounts(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    numbers = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in zip(*numbers.isna().to_numpy().nonzero(), strict=True):
        raise DataError(
            f"{path.name} has {cells.iat[row, column]!r} under {cells.columns[column]!r}. A "
            "position must be a plain number, such as -250000.5, or 0 if nothing is held."
        )
    return numbers
