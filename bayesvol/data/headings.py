"""A table's header: which columns to take, and what to call them."""

import re
import unicodedata
from itertools import accumulate

from bayesvol.data import numbers
from bayesvol.data.layout import Table, is_date_word, tidy
from bayesvol.exceptions import DataError

# Lower case and without accents or punctuation, in order of preference.
CLOSES = (
    *("adjclose", "adjustedclose", "closeadjusted", "close", "closelast", "closeprice"),
    *("closingprice", "pxlast", "zamkniecie", "schluss", "schlusskurs", "cloture", "cierre"),
    *("fechamento", "chiusura", "終値", "收盘"),
)

_BESIDE_OPEN = ("price", "last", "lastprice", "zuletzt", "dernier", "ultimo")

_OPENS = {"open", "high", "low", "eroffn", "hoch", "ouv", "apertura", "abertura"}


def plain_name(name: str) -> str:
    """A heading in the form of `CLOSES`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).lower())


def header(table: Table, delimiter: str) -> tuple[list[str], list[str] | None]:
    """Each column's heading, and its ticker if the header has a row of those too."""
    width, key = len(table.body[0]), table.key
    used = [i for i in range(width) if i != key and any(row[i] for row in table.body[:500])]
    rows = [[numbers.as_name(cell) for cell in row] for row in table.above[-4:]]
    if (
        delimiter == " "
        and key == 0
        and rows
        and all(rows[-1][:-1])
        and not rows[-1][-1]
        and width - 1 in used
    ):
        return ["", *rows[-1][:-1]], None  # R gives the dates no heading
    dated = [row for row in rows if key is not None and is_date_word(tidy(row[key]))]
    full = [
        row
        for row in rows
        if 2 * sum(bool(row[i]) for i in used) > len(used)
        or (row in dated and any(row[i] for i in used))
    ]
    for fields in [row for row in full if {plain_name(row[i]) for i in used} & set(CLOSES)]:
        repeated = len({plain_name(fields[i]) for i in used}) < len(used)
        for other in [row for row in rows if row is not fields and key is not None]:
            # A merged cell has its text in the first of its columns.
            tickers = list(accumulate(other, _filled)) if repeated else other
            if plain_name(other[key or 0]) in ("", "ticker", "symbols") and all(
                tickers[i] for i in used
            ):
                return fields, tickers
    return next(
        (row for row in reversed(full) if row in dated), full[-1] if full else [""] * width
    ), None


def refuse_overflow(table: Table, fields: list[str], cells: dict[int, tuple[str, ...]]) -> None:
    """Cells beyond the header mean a separator inside a value, which has moved the rest along."""
    named = [i for i, name in enumerate(fields) if name and i != table.key]
    for i in [i for i in cells if named and i > max(named[-1], table.key or 0)]:
        for line, cell in zip(table.lines, cells[i], strict=True):
            if numbers.bare(cell):
                raise DataError(
                    f"Line {line} has more cells than the header has names ({cell!r} is beyond "
                    "them). If a number holds the separator, put it in quotes; else name the "
                    "column."
                )


def chosen_names(
    taken: list[int],
    fields: list[str],
    tickers: list[str] | None,
    stem: str,
    wanted: str | None,
    notes: list[str],
) -> dict[int, str]:
    """By position, the name of each column to keep: the closes if there are any, or else all."""
    plain = {i: plain_name(fields[i]) for i in taken}
    closes = (*CLOSES, *_BESIDE_OPEN) if _OPENS & set(plain.values()) else CLOSES
    chosen = (
        plain_name(wanted)
        if wanted is not None
        else next((c for c in closes if c in plain.values()), None)
    )
    if not taken:
        raise DataError("There are no numbers beside the dates.")
    if chosen is None:
        unnamed = not any(fields[i] for i in taken)
        notes.append(
            "took every column" + ", and named them after the file, which has no header" * unnamed
        )
        return {
            i: fields[i] or (stem if len(taken) == 1 else f"{stem} {k}")
            for k, i in enumerate(taken, 1)
        }
    picked = [i for i in taken if plain[i] == chosen]
    if not picked:
        listed = ", ".join(dict.fromkeys(repr(fields[i]) for i in taken))
        raise DataError(f"There is no column {wanted!r}. The columns are {listed}.")
    notes.append(f"took the column {fields[picked[0]]!r}")
    return {i: tickers[i] if tickers else stem for i in picked}


def _filled(last: str, cell: str) -> str:
    return cell or last
