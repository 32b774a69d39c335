"""Interpretation of a table's header: which columns to read, and how to name them."""

from itertools import accumulate

from bayesvol.data.io import numbers
from bayesvol.data.io.fields import CLOSES, bar_fields_among, close_among, is_companion, plain_name
from bayesvol.data.io.layout import RawTable, is_date_word, tidy
from bayesvol.exceptions import DataError
from bayesvol.options import nearest

_TITLE_WORDS = ("security", "ticker", "symbol", "name", "instrument")


def header(table: RawTable, delimiter: str) -> tuple[list[str], list[str] | None]:
    """Return each column's heading, and its ticker if the header also has a row of tickers."""
    width = len(table.body[0])
    key = table.key
    used = [i for i in range(width) if i != key and any(row[i] for row in table.body[:500])]
    rows = [[numbers.as_name(cell) for cell in row] for row in table.above[-4:]]
    lacks_last_heading = rows and all(rows[-1][:-1]) and not rows[-1][-1] and width - 1 in used
    if delimiter == " " and key == 0 and lacks_last_heading:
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
            may_hold_tickers = plain_name(other[key or 0]) in ("", "ticker", "symbols")
            if may_hold_tickers and all(tickers[i] for i in used):
                return fields, tickers
    candidates = [row for row in full if row in dated] or full
    return candidates[-1] if candidates else [""] * width, None


def refuse_overflow(table: RawTable, fields: list[str], cells: dict[int, tuple[str, ...]]) -> None:
    """Reject numbers beyond the last heading, which indicate a separator inside a value."""
    named = [i for i, name in enumerate(fields) if name and i != table.key]
    for i in [i for i in cells if named and i > max(named[-1], table.key or 0)]:
        for line, cell in zip(table.lines, cells[i], strict=True):
            if numbers.bare(cell):
                raise DataError(
                    f"Line {line} has more cells than the header has names ({cell!r} is beyond "
                    "them). If a number holds the separator, put it in quotes; else name the "
                    "column."
                )


def title_of(table: RawTable) -> str | None:
    """Return the name that stands alone above the header, as in Bloomberg files, or None."""
    for row in reversed(table.above[:-1]):
        over_dates = row[table.key or 0 :][:2]  # and over the first values
        filled = [numbers.as_name(cell) for cell in over_dates if cell]
        if len(filled) == 1 or (filled and plain_name(filled[0]) in _TITLE_WORDS):
            return filled[-1]
    return None


def chosen_names(
    taken: list[int],
    fields: list[str],
    tickers: list[str] | None,
    stem: str,
    wanted: str | None,
    signed: set[int],
    notes: list[str],
) -> dict[int, str]:
    """Return the names of the columns to keep, by position: the closes if any, or else all.

    `signed` are the columns with a negative number, which are not prices.
    """
    if not taken:
        raise DataError("There are no numbers beside the dates.")
    headings = [fields[i] for i in taken]
    chosen = close_among(headings) if wanted is None else plain_name(wanted)
    others = [i for i in taken if not is_companion(fields[i])]
    is_lone_price = len({plain_name(fields[i]) for i in others}) == 1 and not signed & set(others)
    if chosen is None and is_lone_price and others != taken:
        chosen = plain_name(fields[others[0]])
        if chosen not in ("", "price", "prices", "last", "value"):
            stem = fields[others[0]]
    if chosen is None:
        note = "took every column"
        if not any(headings):
            note += ", and named them after the file, which has no header"
        notes.append(note)
        return {
            i: fields[i] or (stem if len(taken) == 1 else f"{stem} {k}")
            for k, i in enumerate(taken, 1)
        }
    picked = [i for i in taken if plain_name(fields[i]) == chosen]
    if not picked:
        listed = ", ".join(dict.fromkeys(map(repr, headings)))
        guess = nearest(wanted, headings)
        raise DataError(f"There is no column {wanted!r}. The columns are {listed}.{guess}")
    notes.append(f"took the column {fields[picked[0]]!r}")
    return {i: tickers[i] if tickers else stem for i in picked}


def bar_names(
    taken: list[int], fields: list[str], tickers: list[str] | None, stem: str, notes: list[str]
) -> dict[int, str]:
    """Return the name of each column of a bar by position, as its series and its role."""
    headings = [fields[i] for i in taken]
    if not (roles := bar_fields_among(headings)):
        listed = ", ".join(dict.fromkeys(map(repr, filter(None, headings)))) or "unnamed"
        raise DataError(
            f"The open, high, low and close were not all found. The columns are {listed}. Name "
            "them open, high, low and close, or use bv.read for the close alone."
        )
    picked = [i for i in taken if plain_name(fields[i]) in roles]
    notes.append(f"took the columns {', '.join(dict.fromkeys(repr(fields[i]) for i in picked))}")
    owners = {i: tickers[i] if tickers else stem for i in picked}
    return {i: f"{owners[i]} {roles[plain_name(fields[i])]}".lstrip() for i in picked}


def _filled(last: str, cell: str) -> str:
    return cell or last
