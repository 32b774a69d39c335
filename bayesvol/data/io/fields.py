"""The names that data vendors give to the columns of a price table."""

import re
import unicodedata
from collections.abc import Sequence


def plain_name(name: str) -> str:
    """Return a heading in lower case, without accents, punctuation or numbering ("4. close")."""
    text = re.sub(r"^\d\d?[a-z]?\. ", "", unicodedata.normalize("NFKD", name).lower().strip())
    return re.sub(r"[\W_]", "", text)


def plain_names(words: str) -> tuple[str, ...]:
    """Return the plain name of each of the space-separated `words`."""
    return tuple(map(plain_name, words.split()))


# In order of preference.
CLOSES = plain_names(
    "adjclose adjustedclose closeadjusted close closelast closeprice closingprice pxlast "
    "prccd zamknięcie schluss schlusskurs clôture cierre fechamento chiusura "
    "slotkoers stängningskurs закрытие 終値 收盘 收盘价 收盤 收盤價 종가"
)
# These name the close only beside an open, a high or a low.
BESIDE_OPEN = plain_names("adjusted price last lastprice zuletzt dernier último settle цена")
OPENS = plain_names("open high low eröffn hoch ouv apertura abertura откр 开盘 开盘价 始値 시가")

# The other prices of a bar, in order of preference.
BAR_FIELDS = {
    "open": plain_names(
        "open openprice openingprice pxopen openprc prcod first otwarcie eröffn eröffnung erster "
        "ouv ouverture apertura abertura откр открытие 始値 开盘 开盘价 開盤 開盤價 시가 adjopen"
    ),
    "high": plain_names(
        "high highprice pxhigh askhi prchd max najwyższy hoch haut plushaut máximo máxima massimo "
        "hoog högsta макс максимум 高値 最高 最高价 最高價 고가 adjhigh"
    ),
    "low": plain_names(
        "low lowprice pxlow bidlo prcld min najniższy tief bas plusbas mínimo mínima laag lägsta "
        "мин минимум 安値 最低 最低价 最低價 저가 adjlow"
    ),
    "close": (*CLOSES[3:], *BESIDE_OPEN[1:], "prc", "dlyprc"),
    "adjusted": (*CLOSES[:3], "adjusted"),
}
_COMPANION = re.compile(
    r"(total|trading|quote|24h)?(vol|volume[n]?|turnover|umsatz)(s|24h|usd|from|to)?"
    r"|(market|mkt)(caps?|value|capitali[sz]ation)(usd)?"
    r"|(daily|net|pct|percent|price)?(change|chg)(pct|percent|inpercent|1d|24h)?"
    r"|(veranderung|variation|variacion|variacao)(in)?"
    r"|成交量|成交额|涨跌幅|涨跌额|出来高|前日比"
)
_AFFIX = r"adj(?:usted)?[ ._]?close|adjusted|open|high|low|close|volume|price|market[ ._]?cap"
_BEFORE = re.compile(rf"(?i)(?P<field>{_AFFIX})[ ._:-]+(?P<ticker>.+)")
_AFTER = re.compile(rf"(?i)(?P<ticker>.+?)[ ._:-]+(?P<field>{_AFFIX})")


def close_among(headings: Sequence[str]) -> str | None:
    """Return the plain name of the heading of the closing prices, or None if there is none."""
    plain = set(map(plain_name, headings))
    closes = CLOSES
    if plain & set(OPENS):
        closes = (*CLOSES[:3], "adjusted", *CLOSES[3:], *BESIDE_OPEN)
    return next((name for name in closes if name in plain), None)


def bar_fields_among(headings: Sequence[str]) -> dict[str, str]:
    """Return the key of `BAR_FIELDS` for each heading that names one, keyed by its plain name.

    The result is empty unless there is an open, a high, a low and a close.
    """
    plain = set(map(plain_name, headings))
    roles: dict[str, str] = {}
    for role, names in BAR_FIELDS.items():
        roles |= dict.fromkeys([name for name in names if name in plain][:1], role)
    named = set(roles.values())
    return roles if {"open", "high", "low"} < named else {}


def is_companion(heading: str) -> bool:
    """Return whether a heading names a volume, market value or change that accompanies a price."""
    name = plain_name(heading)
    return bool(_COMPANION.fullmatch(name)) or (name == "var" and "%" in heading)


def split_tickers(headings: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Split headings such as "AAPL.Close" into fields and tickers; None unless all have both."""
    for pattern in (_AFTER, _BEFORE):
        matches = [match for heading in headings if (match := pattern.fullmatch(heading))]
        fields = [match["field"] for match in matches]
        tickers = [match["ticker"] for match in matches]
        is_table = len(set(fields)) > 1 and len(set(tickers)) < len(tickers)
        if len(matches) == len(headings) and is_table:
            return fields, tickers
    return None
