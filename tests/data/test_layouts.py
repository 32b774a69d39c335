"""The layouts of brokers, exchanges and databases, each in small files made here."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import paper_data

import bayesvol as bv

HOURS = pd.date_range("2023-04-24 10:00", periods=40, freq="h")
DAYS = pd.bdate_range("2021-03-15", periods=40)
CLOSE = (100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 40).cumsum())).round(2)
OPEN = np.append(100.0, CLOSE[:-1])
BARS = {
    "open": OPEN,
    "high": np.maximum(OPEN, CLOSE) + 0.25,
    "low": np.minimum(OPEN, CLOSE) - 0.25,
    "close": CLOSE,
    "volume": np.arange(4000, 4040),
    "change": (100 * (CLOSE / OPEN - 1)).round(2),
}
OHLCV = "open high low close volume"


def read(folder, text, encoding="utf-8", **options):
    (folder / "f.csv").write_bytes(text.encode(encoding))
    return bv.read(folder / "f.csv", **options)


def table(header, dates, stamp, columns, separator=","):
    """`stamp` is a format, or a function of the date."""
    rows = [
        [date.strftime(stamp) if isinstance(stamp, str) else stamp(date)]
        + [str(BARS[name][t]) if name in BARS else name for name in columns.split()]
        for t, date in enumerate(dates)
    ]
    return "\n".join(filter(None, [header, *map(separator.join, rows)])) + "\n"


def unix(ticks):
    return lambda date: str(int(date.timestamp()) * ticks)


CLOSES = {
    "MetaTrader 4": ("", HOURS, "%Y.%m.%d,%H:%M", OHLCV),
    "MetaTrader 5": (
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>",
        HOURS,
        "%Y.%m.%d\t%H:%M:%S",
        OHLCV,
        "\t",
    ),
    "times without colons": ("<DATE>,<TIME>,<CLOSE>", HOURS, "%Y%m%d,%H%M%S", "close"),
    "packed date and time": ("", HOURS, "%Y%m%d %H%M%S", OHLCV, ";"),
    "German time": ("Datum;Uhrzeit;Schluss", HOURS, "%d.%m.%Y;%H:%M", "close", ";"),
    "Binance": ("open_time,open,high,low,close,volume", HOURS, unix(10**3), OHLCV),
    "Unix seconds": ("", HOURS, unix(1), OHLCV),
    "Unix microseconds": ("", HOURS, unix(10**6), OHLCV),
    "Unix nanoseconds": ("", HOURS, unix(10**9), OHLCV),
    "low first": ("", HOURS, unix(1), "low high open close volume"),
    "a title above Unix times": ("Bars\n", HOURS, unix(10**3), OHLCV),
    "dates as floats": ("Date,Close", DAYS, "%Y%m%d.0", "close"),
    "Chinese": ("日期,开盘价,最高价,最低价,收盘价,成交量", DAYS, "%Y%m%d", OHLCV),
    "Korean": ("날짜,시가,고가,저가,종가,거래량", DAYS, "%Y-%m-%d", OHLCV),
    "an unknown language": (
        "Päivä,Päätös,Avaus,Ylin,Alin",
        DAYS,
        "%Y-%m-%d",
        "close open high low",
    ),
    "numbered headings": ("date,1. open,2. high,3. low,4. close,5. volume", DAYS, "%F", OHLCV),
    "CoinGecko": ("snapped_at,price,market_cap,total_volume", DAYS, "%F %T UTC", "close 9 volume"),
    "a percent change": ("Date,Price,Change %", DAYS, "%F", "close change"),
}


@pytest.mark.parametrize("layout", CLOSES)
def test_each_layout_gives_its_closes(layout, tmp_path):
    found = read(tmp_path, table(*CLOSES[layout]))
    assert list(found.index) == list(CLOSES[layout][1])
    assert found.to_dict("list") == {"f": CLOSE.tolist()}


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,股票代码,名称,收盘价,开盘价", "gbk"),
        ("日期,代號,名稱,收盤價,開盤價", "big5"),
        ("日付,コード,銘柄,終値,始値", "cp932"),
        ("Дата,Код,Имя,Закрытие,Открытие", "cp1251"),
    ],
)
def test_a_known_heading_settles_the_code_page(header, encoding, tmp_path):
    text = table(header, DAYS, "%Y/%m/%d", "'600519 name close open")
    assert read(tmp_path, text, encoding)["f"].tolist() == CLOSE.tolist()


def test_a_ticker_within_each_heading_names_its_series(tmp_path):
    header = "Index,BRK.B.Open,BRK.B.Close,BRK.B.Adjusted,KO.Open,KO.Close,KO.Adjusted"
    found = read(tmp_path, table(header, DAYS, "%F", "open high close open high low"))
    assert found.to_dict("list") == {"BRK.B": CLOSE.tolist(), "KO": BARS["low"].tolist()}


def test_separate_series_are_not_taken_for_bars_or_for_a_price_and_its_volume(tmp_path):
    walks = np.random.default_rng(1).normal(0, 0.02, (40, 4)).cumsum(axis=0)
    yields = pd.DataFrame(walks + np.array([3, 5, 1, 3]), DAYS, ["2y", "30y", "PRC", "VAR"]).round(
        3
    )
    for header in (True, False):
        assert read(tmp_path, yields.to_csv(header=header)).shape == (40, 4)
    assert list(read(tmp_path, table("Date,r,Volume", DAYS, "%F", "change volume"))) == [
        "r",
        "Volume",
    ]


CHANGE = ["00:00:00-04:00", "01:00:00-04:00", "01:00:00-05:00", "02:00:00-05:00"]


@pytest.mark.parametrize("times", [CHANGE, ["00:00 EDT", "01:00 EDT", "01:00 EST", "02:00 EST"]])
def test_the_hour_that_comes_twice_stays_two_hours(times, tmp_path):
    lines = [f"2023-11-05 {time},{i + 1}" for i, time in enumerate(times)]
    found = read(tmp_path, "\n".join(["Datetime,Close", *lines]))
    assert list(found.index) == list(pd.date_range("2023-11-05 04:00", periods=4, freq="h"))
    assert "UTC" in found.attrs["notes"][0]


def test_an_index_of_mixed_zones_gives_the_returns():
    prices, expected = [1.0, 2.0, 4.0, 8.0], [np.log(2)] * 3
    offsets = [datetime.datetime.fromisoformat(f"2023-11-05 {time}") for time in CHANGE]
    assert bv.returns(pd.Series(prices, pd.Index(offsets, dtype=object))).tolist() == pytest.approx(
        expected
    )
    live = [*DAYS[:3].date, pd.Timestamp("2021-03-18 15:30", tz="America/New_York")]
    found = bv.returns(pd.Series(prices, live))
    assert (list(found.index), found.tolist()) == (list(DAYS[1:4]), pytest.approx(expected))


CRSP = """DATE,PERMNO,SHRCD,PRC,VOL,RET
20010131,10001,11,30.5,70,C
20010228,10001,11,-31.5,86,0.03
20010330,10001,11,0,29,-66.0
20010131,10002,11,9,79,B
20010228,10002,11,10,46,0.11
20010330,10002,11,11,71,0.1
"""


def test_crsp_has_a_series_for_each_permno_and_its_codes_are_not_numbers(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, CRSP), [[30.5, 9], [31.5, 10], [np.nan, 11]])
    returns = read(tmp_path, CRSP, field="RET")
    assert list(returns) == ["10001", "10002"]
    np.testing.assert_array_equal(returns, [[np.nan, np.nan], [0.03, 0.11], [np.nan, 0.1]])


def test_numeric_tickers_need_no_known_heading(tmp_path):
    rows = [f"{day:%F},{code},{code + t}.5" for t, day in enumerate(DAYS[:3]) for code in (72, 67)]
    found = read(tmp_path, "\n".join(["Date,Papier,Close", *rows]))
    assert found.to_dict("list") == {"72": [72.5, 73.5, 74.5], "67": [67.5, 68.5, 69.5]}


@pytest.mark.parametrize(
    "titles", ["AAA Index,,,BBB Index,", "Security,AAA Index,,Security,BBB Index"]
)
@pytest.mark.parametrize("heading", ["PX_LAST", "Value"])
def test_blocks_side_by_side_are_named_by_their_titles(titles, heading, tmp_path):
    text = f"{titles}\nDate,{heading},,Date,{heading}\n"
    text += "2020-01-02,1.5,,2020-01-02,3.5\n2020-01-03,2.5,,2020-01-03,4.5\n"
    assert read(tmp_path, text).to_dict("list") == {
        "AAA Index": [1.5, 2.5],
        "BBB Index": [3.5, 4.5],
    }


def test_blocks_may_have_serial_dates_and_further_columns(tmp_path):
    text = (
        "A,,,B,,note\nDate,PX_LAST,,Date,PX_LAST,\n43832,1.5,,43832,3.5,\n43833,2.5,,43833,4.5,\n"
    )
    found = read(tmp_path, text)
    assert (list(found), found.loc["2020-01-03"].tolist()) == (["A", "B"], [2.5, 4.5])


def test_a_first_row_without_its_date_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(bv.DataError, match="Line 2 has 'soon'"):
        read(tmp_path, "when,price\nsoon,1.5\n2024-01-12,2.5\n2024-01-15,3.5")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(state, tmp_path):
    book = openpyxl.Workbook()
    for sheet, price in [(book.active, 1.0), (book.create_sheet("Shown"), 2.0)]:
        for row in [["Date", "A"], *([day, price] for day in DAYS[:5])]:
            sheet.append(row)
    book["Sheet"].sheet_state, book.active = state, 1
    book.save(tmp_path / "a.xlsx")
    assert set(bv.read(tmp_path / "a.xlsx")["A"]) == {2}
    assert set(bv.read(tmp_path / "a.xlsx", sheet="Sheet")["A"]) == {1}


def test_a_frame_with_fields_and_tickers_gives_the_closes():
    columns = {(f.title(), ticker): BARS[f] for f in OHLCV.split() for ticker in ("A", "B")}
    frame = pd.DataFrame(columns, DAYS)
    for layout in (frame, frame.swaplevel(axis="columns")):
        found = bv.returns(layout)
        assert list(found) == ["A", "B"]
        assert found["B"].to_numpy() == pytest.approx(np.diff(np.log(CLOSE)))


@pytest.mark.parametrize(("repeats", "kept"), [("first", 1), ("last", 2), ("gap", np.nan)])
@pytest.mark.parametrize("ticker", ["", "A,"])
def test_an_option_settles_a_repeated_date(repeats, kept, ticker, tmp_path):
    lines = ["2024-01-12,1", "2024-01-12,2", "2024-01-15,3", "2024-01-16,4"]
    text = "\n".join(["Ticker,Date,Close" if ticker else "Date,A", *(ticker + x for x in lines)])
    if ticker:
        text += "\nB,2024-01-12,7\nB,2024-01-15,8"
    with pytest.raises(bv.DataError, match=r"2 different values on 2024-01-12.*repeats="):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, repeats=repeats)["A"], [kept, 3, 4])


DOWNLOADS = {
    "metatrader_EURUSD60": (60, 1.09863, 1.10383),
    "chinese_600519": (59, 2069.7, 2193.0),
    "chinese_gbk_600519": (59, 1226.0, 1752.53),
    "coingecko_btc": (59, 135.3, 103.691),
    "made_binance_header": (48, 93876.74753359, 88932.6200528),
    "made_binance_no_header": (48, 93046.78340544, 94248.20987642),
    "made_clock_change": (58, 35056.25, 34443.44),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_downloads_give_their_closes(name):
    """The first and the last are as the files have them."""
    found = bv.read(paper_data(f"raw/{name}.csv"))
    assert list(found) == [name]
    assert (len(found), *found[name].iloc[[0, -1]]) == DOWNLOADS[name]


def test_downloads_of_several_series_and_of_every_calendar_day():
    assert list(bv.read(paper_data("raw/made_bloomberg_blocks.csv"))) == ["AAA Index", "BBB Index"]
    crsp = bv.read(paper_data("raw/made_crsp_long.csv"))
    assert (list(crsp), crsp.loc["2001-08-31", "90002"]) == (["90001", "90002"], 27.4)
    y = bv.returns(bv.read(paper_data("raw/bundesbank_usd.csv"))).iloc[:, 0]
    assert (len(y), y.count(), sum(y.index.day_of_week == 0)) == (34, 34, 6)
