"""Reading and screening of price bars, and the realized measures that are computed from them."""

import numpy as np
import pandas as pd
import pytest
from support import paper_data

import bayesvol as bv

FIELDS = ["open", "high", "low", "close"]
CLEAN = "spy dax nikkei apple bitcoin nasdaq100 hang_seng shanghai sensex nvidia".split()  # noqa: SIM905
RANGES = ["parkinson", "garman-klass", "rogers-satchell"]


def brownian_bars(days, seed=0, night=0.5, drift=0.0):
    """Bars whose day has a variance of 1 in percent, with exact extremes within each of its steps.

    Given its ends a and b, a Brownian bridge of variance v has the maximum
    (a + b + sqrt((b - a)^2 - 2 v ln U)) / 2 for a uniform U.
    """
    rng, steps = np.random.default_rng(seed), 50
    moves = drift / steps + rng.standard_normal((days, steps)) / steps**0.5
    ends = moves.cumsum(axis=1)
    spreads = np.sqrt(moves**2 - 2 / steps * np.log(rng.random((2, days, steps))))
    middles = ends - moves / 2
    high, low = (middles + spreads[0] / 2).max(axis=1), (middles - spreads[1] / 2).min(axis=1)
    opens = (night * rng.standard_normal(days) + np.r_[0, ends[:-1, -1] - drift]).cumsum()
    logs = opens[:, None] + np.column_stack([0 * high, high, low, ends[:, -1]])
    return pd.DataFrame(100 * np.exp(logs / 100), pd.bdate_range("1900", periods=days), FIELDS)


BARS = brownian_bars(300).rename_axis("date")


def read(path):
    return bv.read_bars(path).to_numpy()


@pytest.mark.parametrize("overnight", [False, True])
def test_each_range_estimator_is_its_formula(overnight):
    rows = {name: [] for name in [*RANGES, "yang-zhang"]}
    nights, days = [], []
    for last, (o, h, low, c) in zip(BARS["close"].shift(), BARS.to_numpy(), strict=True):
        nights.append(np.log(o / last) if overnight else 0.0)
        days.append(
            (np.log(c / o), np.log(h / c) * np.log(h / o) + np.log(low / c) * np.log(low / o))
        )
        rows["parkinson"].append(np.log(h / low) ** 2 / np.log(16) + nights[-1] ** 2)
        of_range = 0.5 * np.log(h / low) ** 2 - (np.log(4) - 1) * np.log(c / o) ** 2
        rows["garman-klass"].append(of_range + nights[-1] ** 2)
        rows["rogers-satchell"].append(days[-1][1] + nights[-1] ** 2)
        if len(days) < 10:
            rows["yang-zhang"].append(np.nan)
            continue
        k, (changes, satchell) = 0.34 / (1.34 + 11 / 9), np.transpose(days[-10:])
        within = k * changes.var(ddof=1) + (1 - k) * satchell.mean()
        rows["yang-zhang"].append(np.var(nights[-10:], ddof=1) + within)
    for name, expected in rows.items():
        window = 10 if name == "yang-zhang" else None
        found = bv.realized_variance(BARS, name, overnight=overnight, window=window)
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    default = bv.realized_variance(BARS, percent=True, overnight=overnight)
    np.testing.assert_allclose(default, 1e4 * np.array(rows["garman-klass"]), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "drift"),
    [*((name, 0) for name in RANGES), ("rogers-satchell", 1), ("yang-zhang", 0), ("yang-zhang", 1)],
)
def test_each_range_estimator_is_unbiased_for_brownian_motion(name, drift):
    bars = brownian_bars(40_000, drift=drift)
    for overnight, truth in [(False, 1.0), (True, 1.25 + drift**2 * (name != "yang-zhang"))]:
        x = bv.realized_variance(bars, name, percent=True, overnight=overnight).dropna()
        x = x[::20] if name == "yang-zhang" else x  # its windows overlap
        assert abs(x.mean() - truth) < 4 * x.sem()


def intraday():
    times = [pd.date_range(f"2024-03-0{day} 09:30", periods=30, freq="min") for day in (4, 5, 6)]
    return brownian_bars(90, night=0.01).set_axis(times[0].append(times[1:]))


@pytest.mark.parametrize("minutes", [1, 5])
def test_the_intraday_measures_are_those_of_a_plain_loop(minutes):
    bars, last, rows = intraday(), np.nan, []
    for _, day in bars.groupby(bars.index.date):
        r = np.diff(np.log([day["open"].iloc[0], *day["close"].iloc[minutes - 1 :: minutes]]))
        night, last = np.log(day["open"].iloc[0] / last), day["close"].iloc[-1]
        rows.append(
            {
                "realized": r @ r + night**2,
                "bipower": np.pi / 2 * np.abs(r[1:] * r[:-1]).sum() + night**2,
                "negative-semivariance": (r[r < 0] ** 2).sum() + (night < 0) * night**2,
                "positive-semivariance": (r[r > 0] ** 2).sum() + (night > 0) * night**2,
                "quarticity": r.size / 3 * (r**4).sum(),
            }
        )
    for name, expected in pd.DataFrame(rows).items():
        found = bv.realized_variance(bars, name, every=f"{minutes}min")
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    default = bv.realized_variance(bars)
    assert default.equals(bv.realized_variance(bars, "realized"))
    assert default.index[1:].equals(bv.returns(bars["close"], "D", partial="keep").index)


def test_intraday_prices_alone_give_a_realized_variance():
    close = intraday()["close"]
    expected = [(np.diff(np.log(day)) ** 2).sum() for _, day in close.groupby(close.index.date)]
    assert bv.realized_variance(close, overnight=False).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bars": BARS["close"]}, "need the columns open, high, low and close"),
        ({"bars": BARS.drop(columns="low")}, "need the columns"),
        ({"measure": "bipower"}, "needs intraday bars"),
        ({"measure": "parkinsons"}, "Did you mean 'parkinson'"),
        ({"every": "5min"}, "every= needs intraday bars"),
        ({"bars": intraday(), "every": "1D"}, "shorter than a day"),
        ({"bars": intraday(), "every": "soon"}, "shorter than a day"),
        ({"measure": "yang-zhang", "window": 1}, "window=1"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        bv.realized_variance(**{"bars": BARS} | arguments)


def test_the_order_and_the_case_of_the_input_do_not_matter():
    other = BARS.rename(columns=str.title).iloc[::-1, ::-1].assign(Volume=7).reset_index()
    assert bv.realized_variance(other).to_numpy()[1:] == pytest.approx(
        bv.realized_variance(BARS).to_numpy()[1:]
    )


def spoilt():
    bars = BARS.copy()
    bars.iloc[20, 1] = bars.iloc[20, 2:].mean() - 1e-3
    bars.iloc[100] = bars.iloc[100, 3]
    bars.iloc[150, 2] /= 2
    bars.iloc[200:260, 0] = bars["close"].iloc[199:259].to_numpy()
    bars.iloc[200:260, 1:3] = bars.iloc[200:260].agg(["max", "min"], axis=1).to_numpy()
    return bars


def test_the_screen_finds_each_kind_of_fault_on_its_dates():
    assert bv.screen(BARS).empty
    table = bv.screen(spoilt())
    assert table["kind"].tolist() == ["impossible bar", "flat bar", "false low", "stale open"]
    assert BARS.index.get_indexer(table["date"]).tolist() == [20, 100, 150, 200]
    assert table["until"].iloc[-1] == BARS.index[259]


def test_the_screen_of_bars_keeps_other_columns_and_the_kind_of_data():
    split = BARS["close"].where(np.arange(len(BARS)) < 50, BARS["close"] / 2)
    assert bv.screen(BARS.assign(other=split, dividends=0.0))["series"].tolist() == ["other"]
    returns = np.log(BARS).diff().dropna()
    assert bv.screen(returns).empty
    assert bv.screen(returns, given="log").empty


def test_tickers_that_share_their_last_word_keep_it(tmp_path):
    wide = pd.concat({"AAPL US": BARS[:30], "IBM US": 2 * BARS[:30]}, axis=1, sort=True)
    wide.swaplevel(axis="columns").rename_axis(columns=["Price", "Ticker"]).to_csv(
        tmp_path / "a.csv"
    )
    np.testing.assert_allclose(bv.read_bars(tmp_path / "a.csv", series="IBM US"), 2 * BARS[:30])


def test_a_suspect_bar_warns_or_becomes_a_gap():
    with pytest.warns(bv.DataWarning) as caught:
        warned = bv.realized_variance(spoilt())
    assert "1900-01-29" in str(caught[0].message)
    assert warned.equals(bv.realized_variance(spoilt(), suspect="keep"))
    assert np.flatnonzero(warned.isna()).tolist() == [0, 20]
    gaps = np.flatnonzero(bv.realized_variance(spoilt(), suspect="gap").isna())
    assert gaps.tolist() == [0, 20, 100, 150, *range(200, 260)]


def screened(name):
    bars = bv.read_bars(paper_data(f"ohlc/{name}.csv"))
    return bars, bv.screen(bars)


@pytest.mark.parametrize(
    ("name", "kind", "first", "last"),
    [
        ("sp500", "stale open", "2000-01-04", "2005-12-30"),
        ("wti", "impossible bar", "2020-04-20", "2020-04-20"),
        ("ftse_mib", "flat bar", "2000-01-03", "2003-06-30"),
        ("eurusd", "false low", "2008-03-17", "2008-03-17"),
    ],
)
def test_the_known_faults_of_real_files_are_found(name, kind, first, last):
    assert len(screened(name)[1].query("kind == @kind and date <= @first and until >= @last")) == 1


def test_every_flat_and_impossible_bar_of_gold_is_found():
    table = screened("gold")[1]
    counts = table["finding"].str.extract(r"has (\d+) bars")[0].fillna("1").astype(int)
    assert counts.groupby(table["kind"]).sum()[["flat bar", "impossible bar"]].tolist() == [
        992,
        441,
    ]


def test_clean_files_are_quiet_in_nearly_every_year():
    years = noisy = 0
    for bars, table in map(screened, CLEAN):
        years += bars.index.year.nunique()
        spans = zip(table["date"], table["until"], strict=True)
        noisy += len({year for first, last in spans for year in range(first.year, last.year + 1)})
    assert noisy <= 0.05 * years


def test_all_four_prices_are_adjusted_alike(tmp_path):
    unadjusted = BARS.mul(np.where(np.arange(300) < 120, 2, 1), axis="index")
    unadjusted.assign(**{"Adj Close": BARS["close"]}).to_csv(path := tmp_path / "acme.csv")
    assert read(path) == pytest.approx(BARS.to_numpy())
    unadjusted.drop(columns="close").assign(**{"Adj Close": BARS["close"]}).to_csv(path)
    with pytest.raises(bv.DataError, match="needs the unadjusted close too"):
        read(path)


LAYOUTS = {
    "no header": lambda path: BARS.to_csv(path, header=False),
    "newest first": lambda path: BARS.iloc[::-1, ::-1].to_csv(path),
    "German": lambda path: BARS.set_axis(["Eröffnung", "Hoch", "Tief", "Schluss"], axis=1).to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "unknown words": lambda path: BARS.set_axis(["aa", "bb", "cc", "close"], axis=1).to_csv(path),
    "quantmod": lambda path: BARS.add_prefix("ACME.").to_csv(path),
    "JSON": lambda path: BARS.reset_index().to_json(path, orient="records", date_format="iso"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_bars(layout, tmp_path):
    LAYOUTS[layout](path := tmp_path / ("acme.json" if layout == "JSON" else "acme.csv"))
    assert read(path) == pytest.approx(BARS.to_numpy())


@pytest.mark.parametrize("is_long", [False, True])
def test_one_series_is_chosen_from_several(is_long, tmp_path):
    both = {"AA": BARS, "BB B": 3 * BARS.iloc[5:]}
    table = pd.concat(both, names=["ticker"]).swaplevel()
    table = table if is_long else pd.concat(both, axis=1, sort=True).swaplevel(axis=1)
    table.to_csv(path := tmp_path / "my book.csv")
    assert bv.read_bars(path, series="BB B").to_numpy() == pytest.approx(both["BB B"].to_numpy())
    with pytest.raises(bv.DataError, match=r"bars of 'AA', 'BB B'\. Choose one with series="):
        bv.read_bars(path)


def test_a_file_of_closes_is_refused(tmp_path):
    BARS[["close"]].to_csv(path := tmp_path / "acme.csv")
    with pytest.raises(
        bv.DataError, match=r"acme\.csv: The open, high, low and close were not all"
    ):
        read(path)


@pytest.mark.parametrize(
    "name",
    [
        "chinese_gbk_600519.csv",
        "finam_SBER_10min.csv",
        "investing_OMXC20_monthly.csv",
        "made_binance_no_header.csv",
        "metatrader_EURUSD60.csv",
        "nasdaq_AAPL_HistoricalQuotes.csv",
        "stata_sp500.dta",
        "stooq_polish_dax_d.csv",
        "yahoo_old_ATX_newest_first.csv",
        "yfinance_multiheader_AAPL.csv",
    ],
)
def test_a_vendors_file_gives_the_close_of_read_within_its_range(name):
    path = paper_data(f"raw/{name}")
    bars = bv.read_bars(path)
    np.testing.assert_allclose(bars["close"], bv.read(path).iloc[:, 0])
    assert bars["close"].between(bars["low"], bars["high"]).mean() > 0.99
    assert bars["open"].between(bars["low"], bars["high"]).mean() > 0.99


def test_dates_may_be_a_column_of_whole_numbers():
    table = BARS.reset_index().assign(date=BARS.index.strftime("%Y%m%d").astype(int))
    measure = bv.realized_variance(table)
    np.testing.assert_array_equal(measure, bv.realized_variance(BARS))
    assert list(measure.index) == list(BARS.index[-len(measure) :])
    returns = bv.returns(table[["date", "close"]])
    np.testing.assert_array_equal(returns, bv.returns(BARS[["close"]]))


def test_a_date_column_of_other_numbers_is_named():
    table = BARS.reset_index().assign(date=np.arange(len(BARS)) + 0.5)
    with pytest.raises(bv.DataError, match="'date' does not hold dates"):
        bv.realized_variance(table)
