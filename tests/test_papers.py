"""Each paper's data, from files in their publishers' layouts, and its numbers beside ours."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv


@pytest.fixture(autouse=True)
def _no_folder(monkeypatch):
    monkeypatch.delenv("BAYESVOL_DATA", raising=False)


def yahoo(path, first, last, growth):
    dates = pd.bdate_range(first, last, name="Date")
    steps = growth + 0.01 * np.random.default_rng(len(path.name)).standard_normal(len(dates))
    close = pd.Series(100 * np.exp(steps.cumsum()), dates)
    bars = {"Open": close, "High": 1.01 * close, "Low": 0.99 * close, "Close": close}
    pd.DataFrame(bars | {"Adj Close": close, "Volume": 1000}).to_csv(path)
    return close


@pytest.mark.parametrize("name", ["achcar", "peiris", "li", "conrad-weber"])
def test_without_downloads_it_says_so_and_blames_the_paper_for_nothing(name):
    paper = bv.paper(name)
    assert not paper.is_own_data
    assert "not the paper's data" in repr(paper)
    assert "Download" in repr(paper)
    assert set(paper.compare(paper.printed["value"]).table["cause"]) == {"other data"}


def test_yahoos_files_give_achcars_810_weeks(tmp_path):
    dow = yahoo(tmp_path / "^DJI.csv", "1992", "2010", 1e-4)
    yahoo(tmp_path / "%5EBVSP (1).csv", "1993-04-27", "2010", 2e-4)
    paper = bv.paper("achcar", tmp_path)
    assert paper.data.shape == (810, 2)
    assert paper.data["DJI"].sum() == pytest.approx(np.log(dow["2008-11-03"] / dow["1993-04-30"]))


def test_li_takes_the_indices_that_there_are(tmp_path):
    for ticker in ("^FCHI", "^SSMI", "^AEX"):
        yahoo(tmp_path / f"{ticker}.csv", "2000", "2011", 0)
    paper = bv.paper("li", tmp_path)
    assert (list(paper.data), len(paper.data)) == (["CAC40", "SMI", "AEX"], 498)
    assert "Not found: DAX" in repr(paper)


def test_frenchs_zip_gives_weekly_sums_of_its_first_block(tmp_path):
    dates, rng = pd.bdate_range("1963", "2010-02"), np.random.default_rng(0)
    columns = ["<= 0", "Lo 30", "Med 40", "Hi 30"]
    first, second = (
        pd.DataFrame(rng.normal(size=(len(dates), 4)).round(2), dates, columns) for _ in range(2)
    )
    blocks = [block.to_csv(date_format="%Y%m%d") for block in (first, second)]
    text = "Made from a database.\n\n  Value Weighted\n{}\n\n  Equal Weighted\n{}\nCopyright\n"
    with zipfile.ZipFile(tmp_path / "Portfolios_Formed_on_ME_daily_CSV.zip", "w") as archive:
        archive.writestr("Portfolios_Formed_on_ME_daily.CSV", text.format(*blocks))
    data = bv.paper("conrad-weber", tmp_path).data
    assert len(data) == 2427
    week = first.loc["1963-07-01":"1963-07-05", ["Hi 30", "Lo 30"]].sum()
    assert data.iloc[0].tolist() == pytest.approx(week.tolist())


def test_mscis_workbook_and_freds_file_give_the_excess_return(tmp_path):
    ends = pd.date_range("1969-12", "2010", freq="BME")
    levels = 100 * np.exp(np.random.default_rng(0).normal(0.01, 0.04, len(ends)).cumsum())
    rows = [["Index Level :", "Gross"], ["Currency :", "USD"], ["", ""], ["Date", "USA Standard"]]
    rows += [[f"{date:%b %d, %Y}", level] for date, level in zip(ends, levels, strict=True)]
    pd.DataFrame(rows).to_excel(tmp_path / "historyIndex.xlsx", header=False, index=False)
    starts = pd.date_range("1950", "2010", freq="MS", name="observation_date")
    bills = pd.Series(np.linspace(2, 8, len(starts)).round(2), starts, name="TB3MS")
    bills.to_csv(tmp_path / "TB3MS.csv")
    y = bv.paper("peiris", tmp_path).data
    assert len(y) == 405
    expected = 12 * np.log(levels[13] / levels[12]) - bills["1971-01-01"] / 100
    assert y["1971-01-01"] == pytest.approx(expected)
    assert bv.paper("kleibergen", tmp_path).data.tolist() == bills["1957":"1989-04"].tolist()


def test_a_download_that_stops_short_is_refused(tmp_path):
    yahoo(tmp_path / "^DJI.csv", "2000", "2010", 0)
    with pytest.raises(bv.DataError, match="the paper needs 1993-04-27"):
        bv.paper("achcar", tmp_path)


def test_the_largest_gap_comes_first_and_none_is_excused_without_a_cause():
    ours = {"GARCH, t: nu": 3.45 + 0.36, "GARCH, t: rho": 1.004 - 3 * 0.0077}
    table = bv.paper("kleibergen").compare(ours).table
    assert table["gap"].iloc[:2].tolist() == pytest.approx([-3, 0.5])
    assert table["cause"].iloc[:3].tolist() == ["unexplained", "agrees", "not computed"]
