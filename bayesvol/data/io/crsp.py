"""CRSP's conventions. It writes a price as negative if it is the midpoint of bid and ask."""

from bayesvol.data.io.fields import plain_name, plain_names

PRICES = plain_names("prc dlyprc mthprc")
_EXTREMES = plain_names("askhi bidlo")
_RETURNS = plain_names("ret retx dlyret mthret")
_OWN_COLUMNS = plain_names("permno permco shrout shrcd exchcd cfacpr retx")


def is_source_of(headings: list[str]) -> bool:
    """Return whether a table with these headings comes from CRSP."""
    plain = set(map(plain_name, headings))
    return bool(plain & set(_OWN_COLUMNS)) or {"prc", "ret"} <= plain


def default_field(headings: list[str]) -> str | None:
    """Return the plain name of the column of prices, or else of returns, or None."""
    return next((name for name in (*PRICES, *_RETURNS) if name in map(plain_name, headings)), None)


def without_codes(heading: str, column: list[str | None]) -> list[str | None]:
    """Remove the sign of prices, and turn missing-value codes into gaps.

    The codes are a price of 0, a letter, or a return such as -66.
    """
    if plain_name(heading) in (*PRICES, *_EXTREMES):
        return [x and (x.removeprefix("-") if x.strip("-0.,") else "") for x in column]
    if plain_name(heading) in _RETURNS:
        codes = ("-44", "-55", "-66", "-77", "-88", "-99")
        return ["" if x is None or x.partition(".")[0] in codes else x for x in column]
    return column
