"""Finding a series among the files of a folder, as their publishers name them."""

import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesvol.data.fields import plain_name
from bayesvol.data.files import read
from bayesvol.exceptions import DataError

_TABLES = {".csv", ".txt", ".zip", ".xls", ".xlsx"}


class Download(NamedTuple):
    """A series, and a pattern for the name of the file in which its publisher serves it."""

    name: str
    pattern: str


class Found(NamedTuple):
    """A series, and the name of the file that held it."""

    values: pd.Series
    file: str


def find(download: Download, folder: Path) -> Found | None:
    """In the publisher's own file, or else in the longest CSV with a column of its name."""
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() in _TABLES)
    named = [path for path in files if re.search(download.pattern, path.stem, re.IGNORECASE)]
    holders = named or [path for path in files if plain_name(download.name) in _headings(path)]
    found = [Found(_column(path, download.name), path.name) for path in holders]
    return max(found, key=lambda each: len(each.values), default=None)


def _column(path: Path, name: str) -> pd.Series:
    frame = read(path)
    matching = [column for column in frame if plain_name(column) == plain_name(name)]
    if not matching and frame.shape[1] > 1:
        raise DataError(f"{path.name} has several series, and none is named {name!r}.")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise DataError(f"{path.name} has no dates.")
    return frame[(matching or frame.columns)[0]].dropna().rename(name)


def _headings(path: Path) -> list[str]:
    if path.suffix.lower() != ".csv":
        return []
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        return [plain_name(cell) for cell in lines.readline().split(",")]
