"""The census's list of models, real series and seeds.

The list is fixed. Tuning the sampler to a list that is then trimmed would prove nothing, so add
cases if you wish, but take none away.
"""

import os
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvol as bv

# These files hold percent returns. The others hold prices.
_RETURNS = {
    "dem2gbp": "log-percent",
    "ff_size_daily": "simple-percent",
    "gbpusd_1981_1985": "log-percent",
    "nikkei_1984_2000": "log-percent",
    "spy_realized": "log-percent",
}


@dataclass(frozen=True)
class Sample:
    """The last `rows` percent log returns of some columns of a file, up to a date."""

    file: str
    columns: str
    freq: str
    rows: int
    until: str | None = None
    is_ragged: bool = False  # it keeps each series' holidays, and lists the last series late

    def __str__(self):
        period = {"D": "days", "W": "weeks", "Q": "quarters"}[self.freq]
        return f"{self.columns}, {self.rows} {period} to {self.until or 'the end'}"

    def load(self):
        values = _read(self.file)[self.columns.split()].loc[: self.until]
        if self.is_ragged:
            values = values.dropna(how="all").iloc[-self.rows - 1 :].copy()
            values.iloc[: self.rows // 3, -1] = np.nan
            return bv.returns(values, percent=True, gaps="span", suspect="keep")
        values = values.dropna()
        freq = "W" if self.freq == "W" else None
        given = _RETURNS.get(self.file, "prices")
        options = {"gaps": "drop", "given": given, "partial": "keep", "suspect": "keep"}
        y = bv.returns(values, freq, percent=True, **options).iloc[-self.rows :]
        if len(y) != self.rows:
            sys.exit(f"The census needs {self}, but {self.file} gives only {len(y)} rows.")
        return y


@cache
def _read(file):
    if "BAYESVOL_DATA" not in os.environ:
        sys.exit("The census needs the papers' data: set BAYESVOL_DATA to their folder.")
    frame = pd.read_csv(Path(os.environ["BAYESVOL_DATA"]) / f"{file}.csv", index_col=0)
    return frame.set_axis(pd.to_datetime(frame.index)) if frame.index.name == "date" else frame


SINGLES = [
    Sample("dow30_daily", "JNJ", "D", 250, "2005-12-31"),  # a calm year
    Sample("dow30_daily", "JPM", "D", 250, "2008-12-31"),  # a crisis
    Sample("dow30_daily", "AAPL", "D", 1000, "2015-12-31"),
    Sample("dow30_daily", "MRK", "D", 750, "2005-12-31"),  # a fall of 31% in one day
    Sample("dow30_daily", "XOM", "W", 700),
    Sample("dow30_daily", "IBM", "D", 2000),
    Sample("ecb_exrates_2000_2012", "USD", "D", 1000),
    Sample("ecb_exrates_2000_2012", "CHF", "D", 500),  # the floor of 2011
    Sample("ecb_exrates_2000_2012", "JPY", "W", 600),
    Sample("ecb_exrates_2000_2012", "TRY", "D", 1500, "2006-12-31"),  # the float of 2001
    Sample("ecb_exrates_2000_2012", "GBP", "D", 250, "2006-12-31"),
    Sample("europe_indices_daily", "DAX", "D", 3500),
    Sample("europe_indices_daily", "SMI", "W", 500, "2010-08-30"),
    Sample("europe_indices_daily", "CAC40", "D", 500, "2005-12-31"),
    Sample("dji_ibovespa_daily", "IBOVESPA", "D", 1000, "1999-12-31"),
    Sample("dji_ibovespa_daily", "DJI", "D", 5000),
    Sample("dji_ibovespa_daily", "DJI", "D", 250, "2017-12-31"),
    Sample("ff_size_daily", "Lo30", "W", 2000),
    Sample("ff_size_daily", "Hi30", "D", 750, "1988-12-31"),  # October 1987
    Sample("world_daily", "GOLD", "W", 1000),
    Sample("world_daily", "BRENT", "D", 1250),
    Sample("world_daily", "SSEC", "W", 300),
    Sample("crypto_daily", "BTC", "D", 1000),
    Sample("euro_stocks_daily", "BNP.PA", "W", 260, "2012-12-31"),
    Sample("nikkei_1984_2000", "NIKKEI", "D", 4000),
    Sample("dem2gbp", "DEM_GBP", "D", 1974),
    Sample("gbpusd_1981_1985", "GBP_USD", "D", 945),
    Sample("spy_realized", "open_to_close", "D", 500, "2006-12-31"),
]
PAIRS = [
    Sample("aud_nzd_daily", "USD_per_AUD USD_per_NZD", "W", 520, "2003-12-31"),
    Sample("aud_nzd_daily", "USD_per_AUD USD_per_NZD", "D", 750, "2009-12-31"),
    Sample("dji_ibovespa_daily", "DJI IBOVESPA", "W", 800, "2008-11-03"),
    Sample("dji_ibovespa_daily", "DJI IBOVESPA", "D", 1000),
    Sample("dow30_daily", "JPM GS", "D", 250, "2008-12-31"),
    Sample("dow30_daily", "KO PG", "D", 250, "2005-12-31"),
    Sample("dow30_daily", "XOM CVX", "D", 1000),
    Sample("dow30_daily", "INTC MSFT", "W", 750),
    Sample("dow30_daily", "BA CAT", "D", 500, "2003-03-31"),
    Sample("dow30_daily", "HD WMT", "D", 2000),
    Sample("ecb_exrates_2000_2012", "USD GBP", "W", 600),
    Sample("ecb_exrates_2000_2012", "USD JPY", "D", 1000),
    Sample("ecb_exrates_2000_2012", "NOK SEK", "D", 500, "2006-12-31"),
    Sample("ecb_exrates_2000_2012", "CZK PLN", "W", 400),
    Sample("europe_indices_daily", "CAC40 DAX", "W", 500, "2010-08-30"),
    Sample("europe_indices_daily", "FTSE100 SMI", "D", 750, "2009-12-31"),
    Sample("europe_indices_daily", "AEX BEL20", "D", 1500),
    Sample("europe_indices_daily", "DAX ATX", "W", 260, "2007-06-30"),
    Sample("ff_size_daily", "Hi30 Lo30", "W", 2400, "2009-12-31"),
    Sample("ff_size_daily", "Hi10 Lo10", "D", 5000),
    Sample("ff_size_daily", "Hi20 Lo20", "D", 500, "1988-06-30"),
    Sample("world_daily", "NIKKEI HSI", "W", 1000),
    Sample("world_daily", "GOLD BRENT", "D", 1000),
    Sample("world_daily", "HSI SSEC", "D", 500, "2008-12-31"),
    Sample("crypto_daily", "BTC ETH", "D", 730),
    Sample("euro_stocks_daily", "BNP.PA SAN.MC", "W", 600),
    Sample("euro_stocks_daily", "BAS.DE SIE.DE", "W", 300),
    Sample("dji_ibovespa_daily", "DJI IBOVESPA", "D", 3000),
]
PANELS = [
    Sample("dow30_daily", "AXP GS JPM CVX XOM", "D", 500, "2009-06-30"),
    Sample("dow30_daily", "JNJ MRK PFE KO PG", "D", 250, "2005-12-31"),
    Sample("ecb_exrates_2000_2012", "CZK PLN NOK SEK GBP", "W", 500),
    Sample("ecb_exrates_2000_2012", "AUD NZD CAD JPY USD", "D", 750, "2008-12-31"),
    Sample("europe_indices_daily", "CAC40 DAX FTSE100 SMI ATX", "D", 1000),
    Sample("europe_indices_daily", "AEX BEL20 OMXC20 OMXS30 DAX", "W", 400, "2010-08-30"),
    Sample("euro_stocks_daily", "ALV.DE BAS.DE SIE.DE BNP.PA SAN.MC", "W", 600),
    Sample("world_daily", "NIKKEI HSI SSEC GOLD BRENT", "W", 800),
]
RAGGED = [
    Sample(file, columns, "D", rows, until, is_ragged=True)
    for file, columns in [
        ("world_daily", "NIKKEI HSI GOLD BRENT"),
        ("europe_indices_daily", "FTSE100 DAX SMI ATX"),
    ]
    for rows, until in [(500, "2008-12-31"), (750, "2006-12-31"), (1000, None), (250, "2012-12-31")]
]
WITH_MEASURE = [
    Sample("spy_realized", "open_to_close", "D", rows, until)
    for rows, until in [
        (1662, None),
        (1000, None),
        (250, "2003-01-31"),
        (250, "2005-12-31"),
        (500, "2006-12-31"),
        (500, "2004-12-31"),
        (250, None),
        (750, "2007-06-30"),
    ]
]
OF_BARS = [
    Sample(f"ohlc/{name}", "close", "D", rows, until)
    for name, rows, until in [
        ("spy", 2000, None),
        ("spy", 250, "2008-12-31"),
        ("dax", 250, "2005-12-31"),
        ("dax", 1000, "2020-12-31"),
        ("nikkei", 500, "2011-12-31"),
        ("nikkei", 2000, None),
        ("apple", 1000, None),
        ("apple", 250, "2017-12-31"),
        ("bitcoin", 500, None),
        ("bitcoin", 2000, None),
        ("wti", 1000, "2019-12-31"),
        ("wti", 500, "2009-12-31"),
        ("gold", 750, None),
        ("gold", 1000, "2008-12-31"),
        ("ftse_mib", 1500, "2006-12-31"),
        ("ftse_mib", 250, None),
    ]
]
INFLATION = [
    Sample("fred_qd_24", index, "Q", rows)
    for index in ("PCECTPI", "GDPCTPI", "GPDICTPI", "CPIAUCSL", "PCEPILFE", "OILPRICEx")
    for rows in (120, 258)
]
DAILY = [
    Sample(file, name, "D", rows)
    for file, names, rows in [
        ("dow30_daily", "AXP BA CAT CSCO CVX DD DIS GE GS HD INTC KO MCD MMM", 1000),
        ("dow30_daily", "MSFT NKE PFE PG TRV UNH UTX VZ WMT XOM", 2000),
        ("dow30_daily", "AAPL IBM JNJ JPM MRK BA GE KO", 500),
        ("ecb_exrates_2000_2012", "AUD CAD CZK GBP JPY NOK NZD PLN SEK USD", 1500),
        ("europe_indices_daily", "AEX ATX BEL20 CAC40 DAX FTSE100 OMXC20 OMXS30", 1000),
        ("europe_indices_daily", "ATX CAC40 FTSE100 SMI", 2500),
        ("world_daily", "BRENT GOLD HSI NIKKEI SSEC", 1500),
        ("world_daily", "BRENT GOLD HSI NIKKEI SSEC", 750),
        ("euro_stocks_daily", "ALV.DE BAS.DE BNP.PA SAN.MC SIE.DE", 1000),
        ("crypto_daily", "BTC ETH", 730),
        ("aud_nzd_daily", "USD_per_AUD USD_per_NZD", 1000),
        ("dji_ibovespa_daily", "DJI IBOVESPA", 2000),
        ("ff_size_daily", "Hi10 Hi30 Lo10 Lo20 Lo30", 1250),
    ]
    for name in names.split()
]
MODELS = {
    "sv": (bv.SV(), SINGLES),
    "sv-t": (bv.SV(errors="t"), SINGLES),
    "sv-leverage": (bv.SV(leverage=True), SINGLES),
    "sv-arma": (bv.SV(ar=1, vol_ma=1), SINGLES),
    "garch": (bv.GARCH(), SINGLES),
    "garch-t": (bv.GARCH(errors="t"), SINGLES),
    "gjr-t": (bv.GARCH(errors="t", leverage=True), SINGLES),
    **{name: (bv.BivariateSV(name), PAIRS) for name in ["I", "II", "III", "IV", "V", "VI"]},
    "ueccc": (bv.Spillover("ueccc"), PAIRS),
    "egarch": (bv.Spillover("egarch"), PAIRS),
    "tarch": (bv.GARCH(variance="tarch", leverage=True, errors="skew-t"), SINGLES),
    "aparch": (bv.GARCH(variance="aparch", leverage=True, errors="t"), SINGLES),
    "uni-egarch": (bv.GARCH(variance="egarch", leverage=True, errors="skew-ged"), SINGLES),
    "component": (bv.GARCH(variance="component", errors="skew-normal"), SINGLES),
    "figarch": (bv.GARCH(variance="figarch", errors="t"), SINGLES),
    "arma-garch": (bv.GARCH(ar=1, ma=1, errors="t"), SINGLES),
    "garch-m-x": (bv.GARCH(in_mean=True, errors="ged"), SINGLES),
    "realized-garch": (bv.GARCH(variance="realized", errors="skew-t"), WITH_MEASURE),
    "sv-skew-t": (bv.SV(leverage=True, errors="skew-t"), SINGLES),
    "sv-jumps": (bv.SV(leverage=True, jumps=True), SINGLES),
    "sv-m-x": (bv.SV(in_mean=True, errors="ged"), SINGLES),
    "sv-realized": (bv.SV(leverage=True, realized=True), WITH_MEASURE),
    "factor-sv": (bv.FactorSV(), PANELS),
    "dcc": (bv.DCC(), PANELS),
    "dcc-t": (bv.DCC(bv.GARCH(leverage=True), "t", "asymmetric"), PANELS),
    "sv-random-walk": (bv.SV(random_walk=True), SINGLES),
    "ucsv": (bv.UCSV(), INFLATION),
    "sv-spillover": (bv.BivariateSV(granger="both", correlated_shocks=True), PAIRS),
    "sv-pair-leverage": (bv.BivariateSV(correlated_shocks=True, const=True, leverage=True), PAIRS),
    "var": (bv.VAR(volatility="constant"), PANELS),
    "var-sv": (bv.VAR(), PANELS),
    "var-sv-t": (bv.VAR(errors="t"), PANELS),
    "heavy": (bv.GARCH(variance="heavy", errors="skew-t"), OF_BARS),
    "sv-dependent": (bv.SV(leverage=True, errors="skew-t", realized="dependent"), OF_BARS),
    "har": (bv.HAR(errors="t"), OF_BARS),
    "log-har": (bv.HAR(log=True, leverage=True, errors="skew-ged"), OF_BARS),
    "sv-daily": (bv.SV(leverage=True, errors="skew-t", priors="daily"), SINGLES),
    "igarch": (bv.GARCH(variance="igarch", errors="t"), SINGLES),
    "mf2": (bv.GARCH(variance="mf2", errors="skew-t"), SINGLES),
    "ms-gjr-t": (bv.MSGARCH(leverage=True, errors="t", shared="nu"), DAILY[:16]),
    "msgarch": (bv.MSGARCH(), DAILY),
    "factor-sv-ragged": (bv.FactorSV(), RAGGED),
    "dcc-ragged": (bv.DCC(errors="t"), RAGGED),
    "var-sv-ragged": (bv.VAR(), RAGGED),
}


@dataclass(frozen=True)
class Case:
    name: str
    sample: Sample
    seed: int

    @property
    def model(self):
        return MODELS[self.name][0]

    def covariates(self, y):
        """A model whose name ends in "-x" has a trend, and a dummy for every fifth date."""
        if self.sample in OF_BARS:
            bars = _read(self.sample.file)
            return {"realized": bv.realized_variance(bars, percent=True, suspect="keep")}
        if "realized" in self.name:
            return {"realized": _read(self.sample.file).iloc[:, 1]}
        if not self.name.endswith("-x"):
            return {}
        position = np.arange(len(y))
        return {"variance_x": np.column_stack([position, position % 5 == 0])}


# Each model takes every other sample, and its neighbours in the list take the rest.
CASES = [
    Case(name, sample, seed=100 * row + column)
    for row, (name, (_, samples)) in enumerate(MODELS.items())
    for column, sample in enumerate(samples)
    if (row + column) % 2 == 0
]
