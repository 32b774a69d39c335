"""Long tables, which have a row for each series on each date."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesvol.data.fields import IDENTIFIERS, plain_name
from bayesvol.data.frames import Repeats, as_frame


def label_column(
    cells: Mapping[int, Sequence[str]], fields: Sequence[str], texts: Sequence[int], index: pd.Index
) -> int | None:
    """The column that tells apart the rows of one date, if dates repeat.

    It holds text, or has a heading such as PERMNO, or holds a few whole numbers that each recur.
    """
    if index.is_unique:
        return None
    headed = [i for i in cells if plain_name(fields[i]) in IDENTIFIERS]
    permanent = [i for i in headed if plain_name(fields[i]) == "permno"]
    is_panel = index.nunique() <= 0.75 * len(index)
    recurring = [i for i in cells if is_panel and 1 < len(set(cells[i])) <= len(index) / 2]
    codes = [i for i in recurring if i in headed or all(map(str.isdecimal, cells[i]))]
    codes.sort(key=lambda i: i not in headed)
    for i in [*permanent, *texts, *codes]:
        if pd.MultiIndex.from_arrays([index, cells[i]]).is_unique:
            return i
    # A row may be there twice, which the option `repeats` settles.
    return next((i for i in headed if i in recurring), None)


def widened(frame: pd.DataFrame, labels: Sequence[str], repeats: Repeats) -> pd.DataFrame:
    """A column for each label, or for each label and each column of `frame`."""
    parts = []
    for name, rows in frame.groupby(np.array(labels), sort=False):
        names = [name] if frame.shape[1] == 1 else [f"{name} {column}" for column in frame]
        parts.append(as_frame(rows.set_axis(names, axis="columns"), repeats=repeats))
    return pd.concat(parts, axis="columns", sort=True)
