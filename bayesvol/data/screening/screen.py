"""A table of the suspect values in prices or returns."""

import pandas as pd

from bayesvol.data.bars.screening import are_bars, suspect_bars
from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.data.io.bars import FIELDS
from bayesvol.data.io.fields import plain_name
from bayesvol.data.prices import Given, findings
from bayesvol.data.screening.suspects import Suspect, suspects_in
from bayesvol.data.units import unit_of
from bayesvol.exceptions import DataWarning, warn

_COLUMNS = ["series", "date", "until", "kind", "finding"]


def screen(
    data: SeriesLike, *, given: Given | None = None, calendar: str | None = None
) -> pd.DataFrame:
    """Screen data for prices off by a power of ten, splits, spikes, stale runs and missing periods.

    The data are not changed. `bv.returns(prices, suspect="gap")` turns the findings into gaps.

    In a table of open, high, low and close, the close and any further prices are screened in this
    way, and the bars for impossible prices, flat bars, stale opens, and false highs or lows.

    Parameters
    ----------
    data
        Prices or returns, with one column for each series, or bars as from `bv.read_bars`.
    given
        The kind of data, as for `bv.returns`. By default the data are returns if more than a fifth
        of any column is negative, and otherwise prices.
    calendar
        The exchange, such as "XNYS", whose holidays then count as neither stale nor missing.

    Returns
    -------
    DataFrame
        A row for each finding, in order of date: the `series`; the `date` of the first affected
        return, and of the last as `until`; its `kind`; and the `finding` in words.

    Examples
    --------
    >>> prices = bv.datasets.prices("sp500").copy()
    >>> prices.loc["2015-06-01":] /= 2
    >>> print(bv.screen(prices)["finding"].item())
    'SP500' falls by 50% on 2015-06-01. The likely cause is an unadjusted 2-for-1 split.
    """
    frame = as_frame(data)
    are_returns = given is None and (frame < 0).sum().div(frame.count()).max() > 0.2
    if are_returns:
        if calendar is not None:
            warn(
                "calendar= is not used here. Pass given= too, to say what the data are.",
                DataWarning,
            )
        suspects = suspects_in(frame, unit_of(frame), frame.attrs.get("simple", False))
    elif are_bars(frame) and given in (None, "prices"):
        suspects = _of_bars(frame, getattr(data, "attrs", {}).get("name"), calendar)
    else:
        suspects = findings(frame, given, calendar)
    table = pd.DataFrame([suspect[: len(_COLUMNS)] for suspect in suspects], columns=_COLUMNS)
    return table.sort_values("date", kind="stable", ignore_index=True)


def _of_bars(frame: pd.DataFrame, name: str | None, calendar: str | None) -> list[Suspect]:
    """Screen the bars, and then the close and any other columns as prices."""
    columns = {plain_name(column): column for column in frame}
    bars = frame[[columns[field] for field in FIELDS]].set_axis(list(FIELDS), axis="columns")
    bars.attrs = {"name": name or columns["close"]}
    closes = bars["close"].where(bars["close"] > 0).to_frame(bars.attrs["name"])
    suspects = [*suspect_bars(bars), *findings(closes, "prices", calendar)]
    others = [column for column in frame if plain_name(column) not in (*FIELDS, "volume")]
    others = [column for column in others if frame[column].min() > 0]  # dividends are not prices
    return suspects + (findings(frame[others], "prices", calendar) if others else [])
