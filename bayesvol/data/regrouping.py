"""Grids whose dates are spread over several columns, or that hold tables side by side."""

import re
from itertools import pairwise

from bayesvol.data.dates import looks_like_date
from bayesvol.data.layout import Row, is_date_word, tidy
from bayesvol.data.numbers import bare

_SAMPLE = 500
_CLOCK = re.compile(r"\d\d?:\d\d.*")


def with_whole_dates(rows: list[Row]) -> list[Row]:
    """Columns headed Year, Month and Day, or Date and Time, joined in the first of them."""
    for at, row in enumerate(rows[:30]):
        names = [tidy(cell).lower().strip("<>") for cell in row]
        for wanted, joint in [
            (("year", "month", "day"), "-"),
            (("year", "month"), "-"),
            (("date", "time"), " "),
        ]:
            if set(wanted) <= set(names) and (joint == " " or "date" not in names):
                places = [names.index(name) for name in wanted]
                return [
                    *rows[:at],
                    _merged(row, places, "Date"),
                    *(_joined(r, places, joint) for r in rows[at + 1 :]),
                ]
    return rows


def _joined(row: Row, places: list[int], joint: str) -> Row:
    parts = [tidy(row[i]) for i in places if i < len(row)]
    if joint == " " and len(parts) == 2 and not _CLOCK.fullmatch(parts[1]):
        parts.pop()
    return _merged(row, places, joint.join(filter(None, parts)))


def _merged(row: Row, places: list[int], text: str) -> Row:
    return [text if i == places[0] else cell for i, cell in enumerate(row) if i not in places[1:]]


def side_by_side(rows: list[Row]) -> list[list[Row]]:
    """The grid cut before each further column of dates that has numbers on both sides."""
    width, kinds = max(map(len, rows), default=0), ""
    for i in range(width):
        cells = [tidy(row[i]) for row in rows[:_SAMPLE] if i < len(row) and row[i].strip()]
        titled = any(map(is_date_word, cells[:30]))
        dates = sum(looks_like_date(c) and (titled or not c.isdigit()) for c in set(cells))
        numbers = sum(1 for c in cells if bare(c))
        kinds += (
            "d" if dates >= max(numbers, 2) and 2 * dates > len(cells) else "n" if numbers else "-"
        )
    starts = [found.start() for found in re.finditer(r"d[d-]*n", kinds)]
    cuts = [0, *starts[1:], width]
    return [[row[a:b] for row in rows] for a, b in pairwise(cuts)] if starts[1:] else [rows]
