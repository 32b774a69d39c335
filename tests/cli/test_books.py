"""The command on a real book: unmatched holidays, files of positions and outside forecasts."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

RATES = bv.datasets.load("euro-rates").loc["2008":"2010"].iloc[:, :3].set_axis(list("abc"), axis=1)
COMPLETE = pd.DataFrame(
    100 * np.exp(RATES.to_numpy().cumsum(axis=0) / 100), RATES.index, list("abc")
)
PRICES = COMPLETE.mask(np.random.default_rng(1).random(COMPLETE.shape) < 0.03)
PRICES.iloc[:200, 2] = np.nan
PRICES.iloc[-25:] = COMPLETE.iloc[-25:]
BOOK = {"a": 600_000, "b": -200_000}
JOB = "update fit.nc close.csv --holdings a=600000,b=-200000 -o risk.json"


def spanned(prices):
    return bv.returns(prices, percent=True, gaps="span")


@pytest.fixture(scope="module")
def dcc():
    return bv.classical.dcc(spanned(PRICES.iloc[:-10]))


@pytest.fixture
def fit(dcc, run):
    dcc.save("fit.nc")
    return dcc


def job(run, prices, line=JOB):
    prices.to_csv("close.csv")
    status, _, err = run(line)
    assert status == 0, err
    output = json.loads(Path("risk.json").read_text("utf-8-sig"))
    return output["risk"][0]["VaR"], " ".join(output["findings"]), output["inputs"]


def var_of(state, **options):
    return pytest.approx(bv.risk(state, holdings=BOOK, seed=1, **options)["VaR"].item(), rel=1e-7)


def test_the_command_loses_no_return_by_default(run):
    PRICES.to_csv("close.csv")
    assert run("fit close.csv -m ml-dcc --save fit.nc")[0] == 0
    np.testing.assert_allclose(bv.load("fit.nc").data, spanned(PRICES).dropna(how="all"))


def test_the_job_carries_on_through_a_missing_quote(run, fit):
    prices = PRICES.copy()
    prices.iloc[-2, 0] = np.nan
    var, findings, _ = job(run, prices.iloc[:-1])
    assert var == var_of(fit.update(spanned(prices.iloc[:-1])))
    assert "no return of 'a' on 2010-12-30" in findings
    assert job(run, prices.tail(3))[0] == var_of(fit.update(spanned(prices)))


@pytest.mark.parametrize("rows", [2, 1000])
def test_a_dividend_adjustment_changes_no_earlier_return(run, fit, rows):
    job(run, PRICES.iloc[:-1])
    adjusted = PRICES.copy()
    adjusted.iloc[:-1, 0] *= 0.99
    adjusted.iloc[-1, 0] *= 0.99
    var, findings, _ = job(run, adjusted.tail(rows))
    assert var == var_of(fit.update(spanned(PRICES)))
    assert ("dividend" in findings) == (rows == 2)


def test_only_a_column_that_is_not_held_may_be_removed(run, fit):
    var, findings, _ = job(run, PRICES[["a", "b"]])
    y = spanned(PRICES)
    y.iloc[-10:, 2] = np.nan
    assert var == var_of(fit.update(y))
    assert "no column 'c', which is not held" in findings
    PRICES[["a", "c"]].to_csv("close.csv")
    status, _, err = run(JOB)
    assert (status, "'b'" in err) == (1, True)


def test_a_restated_price_in_the_fits_sample_is_used(run, fit):
    before = job(run, PRICES)[0]
    prices = PRICES.copy()
    prices.iloc[-13, 0] *= 1.02
    var, findings, _ = job(run, prices)
    assert var > 1.05 * before
    expected = fit.model.filter(spanned(prices), fit.points(1)[0])
    assert var == var_of(expected)
    assert "recomputed, at the same parameters" in findings
    assert job(run, prices.tail(3))[0] == pytest.approx(var)
    assert job(run, PRICES)[0] == pytest.approx(before)


def test_the_output_records_the_inputs(run, fit):
    Path("book.csv").write_text("series,amount\nb,-200000\na,600000\n")
    var, _, inputs = job(run, PRICES, "update fit.nc close.csv --positions book.csv -o risk.json")
    assert var == var_of(fit.update(spanned(PRICES)))
    digests = {
        x: hashlib.sha256(Path(x).read_bytes()).hexdigest() for x in ("close.csv", "book.csv")
    }
    assert (inputs["files"], inputs["fit"], inputs["version"]) == (
        digests,
        "fit.nc",
        bv.__version__,
    )
    assert run("update fit.nc close.csv --positions book.csv -o book.csv")[0] == 1
    assert hashlib.sha256(Path("book.csv").read_bytes()).hexdigest() == digests["book.csv"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--scenario c=-3", {"scenario": {"c": -3}}),
        ("--stressed 2008-04,2009-03", {"stressed": ("2008-04", "2009-03")}),
    ],
)
def test_the_job_gives_stressed_risk(run, fit, flags, options):
    var = job(run, PRICES, f"{JOB} {flags}")[0]
    assert var == var_of(fit.update(spanned(PRICES)), **options)


@pytest.mark.parametrize(
    "text",
    [
        "date,series,amount\n2009-01-02,a,5000\n2010-06-01,a,1000\n2010-06-01,b,-2000\n",
        "date;b;a\n2010-06-01;-2000;1000\n2009-01-02;0;5000\n",
    ],
)
def test_a_backtest_reads_dated_positions(run, text):
    COMPLETE.to_csv("close.csv")
    Path("book.csv").write_text(text)
    assert run("backtest close.csv -m historical --positions book.csv --save run.nc")[0] == 0
    realised = bv.load("run.nc").forecasts["realised"].squeeze().to_pandas()
    simple = COMPLETE.pct_change().loc[realised.index]
    later = 1000 * simple["a"] - 2000 * simple["b"]
    np.testing.assert_allclose(
        realised, later.where(later.index > "2010-06-01", 5000 * simple["a"])
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("series,amount\na,1 000\nb,5\n", "'1 000'"),
        ("series,amount\na,1\nz,5\n", "'z'"),
        ("series,amount\na,1\na,5\n", "'a'"),
        ("date,series,amount\n2009-01-02,a,5\n2009-01-02,a,6\n", "twice"),
        ("date,a,b\n2009-01-02,5,\n", "plain number"),
        ("series,amount\na,5\nb\n", "plain number"),
        ("series;amount\na;500.000\n", "thousands"),
        ("date,a\n01/02/2009,5\n03/04/2009,6\n", "2024-01-31"),
        ("date,a,b\n2020-01-02,5,6\n", "begins after"),
    ],
)
def test_a_bad_file_of_positions_is_named(run, fit, text, cause):
    Path("book.csv").write_text(text)
    status, _, err = run("forecast fit.nc --positions book.csv")
    assert (status, cause in err) == (1, True), err


def test_historical_simulation_is_fitted_to_each_column(run):
    PRICES.to_csv("close.csv")
    status, out, _ = run("fit close.csv --each -m fhs --format json")
    assert status == 0
    assert f"{bv.classical.garch(spanned(PRICES['c'])).params['beta']:.6f}"[:-1] in out
    assert run("fit close.csv --each -m historical")[0] == 0


def test_validate_counts_the_exceedances_of_a_file(run):
    y = bv.datasets.load("sp500").loc["2015":]
    table = pd.DataFrame({"PnL": y, "q": y.rolling(250).quantile(0.01).shift()}).dropna()
    table.to_csv("desk.csv")
    status, _, err = run("validate desk.csv --var q")
    assert (status, "wrong sign" in err, "--negate" in err) == (1, True, True)
    status, out, _ = run("validate desk.csv --var q --negate --format json --report v.html")
    assert status == 0
    assert json.loads(out)["risk_tests"][0]["exceedances"] == (table["PnL"] < table["q"]).sum()
    assert "Traffic light" in Path("v.html").read_text("utf-8")
    assert "no column 'var'" in run("validate desk.csv")[2]


@pytest.mark.parametrize("row", [-11, -14])
@pytest.mark.parametrize("is_late", [True, False])
def test_a_late_or_withdrawn_quote_in_the_fits_sample_counts_each_move_once(run, row, is_late):
    complete = PRICES.copy()
    complete.iloc[row:, 0] *= 0.97
    lacking = complete.copy()
    lacking.iloc[row, 0] = np.nan
    before, now = (lacking, complete) if is_late else (complete, lacking)
    fit = bv.classical.ewma(spanned(before.iloc[:-10]), 0.94, const=False)
    fit.save("fit.nc")
    assert job(run, now)[0] == var_of(bv.classical.ewma(spanned(now), 0.94, const=False))
    if row == -11:
        with pytest.raises(bv.DataError, match="lost or counted twice"):
            fit.update(spanned(now))


@pytest.mark.parametrize("is_late", [True, False])
def test_and_so_it_does_for_one_series(run, is_late):
    complete = COMPLETE["a"].copy()
    complete.iloc[-14:] *= 0.98
    lacking = complete.drop(complete.index[-14])
    before, now = (lacking, complete) if is_late else (complete, lacking)
    bv.classical.garch(spanned(before.iloc[:-10])).save("fit.nc")
    job(run, now, "update fit.nc close.csv -o risk.json")
    assert bv.load("fit.state.nc").data["a"].sum() == pytest.approx(spanned(now).sum())


def test_adjusted_prices_that_are_rounded_to_cents_are_no_restatement(run):
    prices = (COMPLETE / 2.5).round(2)
    bv.classical.historical(spanned(prices.iloc[:-10])).save("fit.nc")
    assert "is now" not in job(run, (0.992 * prices).round(2))[1]


def test_a_series_that_stops_before_the_files_others_is_named(run):
    bv.classical.garch(spanned(COMPLETE["a"].iloc[:-10])).save("fit.nc")
    prices = COMPLETE.copy()
    prices.iloc[-8:, 0] = np.nan
    assert "no value of 'a' after" in job(run, prices, "update fit.nc close.csv -o risk.json")[1]
    assert run("update fit.nc close.csv --strict")[0] == 3


def test_a_short_file_may_not_lose_a_held_series_move(run, fit):
    prices = PRICES.copy()
    prices.iloc[-4:-1, 0] = np.nan
    job(run, prices.iloc[:-1])
    prices.tail(2).to_csv("close.csv")
    status, _, err = run(JOB)
    assert (status, "no price of 'a' before" in err) == (1, True)


def test_what_is_held_is_that_of_the_files_last_date(run, fit):
    Path("book.csv").write_text("date,a,b\n2009-01-05,0,1000\n2020-02-03,1000,0\n")
    line = "update fit.nc close.csv --positions book.csv -o risk.json"
    assert "no column 'a'" in job(run, PRICES[["b", "c"]], line)[1]
    PRICES[["a", "c"]].to_csv("close.csv")
    assert run(line)[0] == 1


def test_a_portfolio_may_be_written_line_by_line(run, fit):
    lines = "2009-11-03T16:00:01,a,600000\n2009-11-03T16:00:02,b,-200000\n"
    Path("book.csv").write_text(f"date,series,amount\n{lines}")
    var = job(run, PRICES, "update fit.nc close.csv --positions book.csv -o risk.json")[0]
    assert var == var_of(fit.update(spanned(PRICES)))
