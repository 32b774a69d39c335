"""Each paper's sample, constructed from downloads as in the paper, or else from bundled series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from bayesvol.data import datasets
from bayesvol.data.prices import returns
from bayesvol.data.units import mark
from bayesvol.papers.downloads import Download, Identity


class PaperSample(NamedTuple):
    """The data to fit, and any daily returns from which they were computed."""

    data: pd.Series | pd.DataFrame
    daily: pd.DataFrame | None = None


@dataclass(frozen=True)
class SampleRecipe:
    """The recipe for constructing a paper's sample.

    Attributes
    ----------
    span
        The paper's first and last dates, which the downloads must cover.
    made
        A function that constructs the sample from the downloads, joined on their dates and
        restricted to `span`.
    fewest
        The minimum number of downloads required; None for all.
    """

    downloads: Sequence[Download]
    span: tuple[str, str]
    made: Callable[[pd.DataFrame], PaperSample]
    stand_in: Callable[[], PaperSample]
    fewest: int | None = None


def _weekly(prices: pd.DataFrame) -> PaperSample:
    """Return weekly and daily returns. Both papers' samples end on a Monday, kept as a week."""
    return PaperSample(returns(prices, freq="W", partial="keep"), returns(prices.dropna()))


def _weekly_averages(prices: pd.DataFrame) -> PaperSample:
    """Return the log returns of each week's average close."""
    averages = prices.resample("W-FRI").mean()
    averages.attrs = prices.attrs
    return PaperSample(returns(averages, freq="W", partial="keep"), returns(prices.dropna()))


def _euro_rates(names: list[str], first: str, last: str) -> pd.DataFrame:
    return datasets.prices("euro-rates").loc[first:last, names]


def _monthly(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.resample("MS").last()


def _excess_return(frame: pd.DataFrame) -> PaperSample:
    """Return the monthly excess return, annualised and in decimals."""
    index, bills = (column for _, column in _monthly(frame).items())
    excess = 12 * returns(index) - bills.iloc[1:] / 100
    excess.attrs.clear()
    return PaperSample(excess.rename("US excess return"))


def _large_stocks() -> PaperSample:
    large = 12 * datasets.load("size-portfolios").iloc[:, 0].loc["1971-01":"2004-09"] / 100
    large.attrs.clear()
    return PaperSample(large.rename("Large US stocks"))


def _bill_rate(frame: pd.DataFrame) -> PaperSample:
    rate = _monthly(frame).iloc[:, 0]
    mark(rate, "percent")
    return PaperSample(rate)


def _size_portfolios(daily: pd.DataFrame) -> PaperSample:
    """Return the daily simple returns, and their sums over weeks that end on Friday."""
    daily = daily.set_axis(["Large", "Small"], axis="columns")
    weekly = daily.resample("W-FRI").sum(min_count=1).dropna()
    mark(daily, "percent")
    mark(weekly, "percent")
    return PaperSample(weekly, daily)


_EUROPE = {
    "CAC40": "FCHI",
    "DAX": "GDAXI",
    "FTSE100": "FTSE",
    "SMI": "SSMI",
    "AEX": "AEX",
    "ATX": "ATX",
    "BEL20": "BFX",
    "OMXC20": "OMXC20",
    "OMXSPI": "OMXSPI",
    "OSEAX": "OSEAX",
}


def _yahoo(name: str, ticker: str) -> Download:
    """Return the `Download` of a Yahoo Finance ticker.

    A browser may write the ticker's ^ unchanged, as %5E or as _, and may number a second copy.
    """
    return Download(name, rf"(^|[\^_]|%5E){ticker}( ?\(\d+\))?$", is_price=True)


_MSCI_USA = Download(
    "MSCI_USA",
    "^historyIndex",
    Identity(
        {"Index Level": "Gross", "Currency": "USD"},
        ("USA Standard (Large+Mid Cap)", "USA Standard"),
    ),
)

RECIPES = {
    "achcar": SampleRecipe(
        [_yahoo("DJI", "DJI"), _yahoo("IBOVESPA", "BVSP")],
        ("1993-04-27", "2008-11-03"),
        _weekly,
        lambda: _weekly(datasets.prices("usd-gbp-weekly")),
    ),
    "peiris": SampleRecipe(
        [_MSCI_USA, Download("TB3MS", "^TB3MS")],
        ("1970-12-01", "2004-09-30"),
        _excess_return,
        _large_stocks,
    ),
    "kleibergen": SampleRecipe(
        [Download("3-month bill", "^TB3MS")],
        ("1957-01-01", "1989-04-30"),
        _bill_rate,
        lambda: PaperSample(datasets.load("tbill").loc["1957":"1989-04"]),
    ),
    "li": SampleRecipe(
        [_yahoo(name, ticker) for name, ticker in _EUROPE.items()],
        ("2001-02-12", "2010-08-30"),
        _weekly,
        lambda: _weekly(_euro_rates(["USD", "GBP", "AUD", "JPY"], "2001-02-12", "2010-08-30")),
        fewest=3,
    ),
    "conrad-weber": SampleRecipe(
        [Download(name, "^Portfolios_Formed_on_ME_daily") for name in ("Hi 30", "Lo 30")],
        ("1963-07-01", "2009-12-31"),
        _size_portfolios,
        lambda: PaperSample(datasets.load("size-portfolios")),
    ),
}

# The papers whose tables rest on more than one sample. The first of each is the default.
SAMPLES = {
    "achcar": {
        "closes": RECIPES["achcar"],
        "averages": replace(
            RECIPES["achcar"],
            made=_weekly_averages,
            stand_in=lambda: _weekly_averages(datasets.prices("usd-gbp-weekly")),
        ),
    },
}
