"""The commands on a file of bars."""

import json

import pytest
from arch.data import nasdaq

import bayesvol as bv

BARS = nasdaq.load().loc["2017":]
Y = bv.returns(BARS["Close"], percent=True)
X = bv.realized_variance(BARS, percent=True, suspect="keep")


@pytest.fixture
def command(run):
    BARS.to_csv("bars.csv")

    def result(line):
        status, out, err = run(f"{line} --format json")
        assert status == 0, err
        return json.loads(out)

    return result


def test_a_file_of_bars_gives_the_forecast_of_the_library(command):
    shown = command("forecast bars.csv --bars -m ml-har:log=true,periods=1+5+10 --horizon 1")
    fit = bv.classical.har(Y, realized=X, log=True, periods=(1, 5, 10))
    assert shown["risk"][0]["VaR"] == pytest.approx(bv.risk(fit, seed=1)["VaR"].item())
    expected = bv.forecast(fit, 63, paths=40_000, seed=1).term_structure()["volatility"].tolist()
    assert [row["volatility"] for row in shown["term_structure"]] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["", "--no-percent"])
def test_the_daily_job_updates_the_default_pool_from_bars(command, unit):
    shown = command(f"fit bars.csv --bars {unit} --until 2018-12-20 --draws 100 --save pool.nc")
    assert "heavy: alpha" in str(shown["estimates"])
    command("update pool.nc bars.csv --bars --until 2018-12-26")
    daily = command("update pool.nc bars.csv --bars")
    scale = 0.01 if unit else 1
    y = bv.returns(BARS["Close"].rename("bars"), percent=not unit)
    with pytest.warns(bv.ConvergenceWarning):
        expected = bv.risk(bv.load("pool.nc").update(y, realized=scale**2 * X), seed=1)
    assert daily["risk"][0]["VaR"] == pytest.approx(expected["VaR"].item())


def test_a_backtest_scores_any_model_against_the_measure(command):
    shown = command("backtest bars.csv --bars --proxy -m ml-garch --start -20")
    run = bv.backtest(bv.classical.garch, Y, proxy=X, start=-20, progress=False)
    assert shown["scores"][0]["qlike"] == pytest.approx(run.summary()["qlike"].item())
    assert "fz0_loss" in shown


def test_the_screen_reads_bars(run):
    bars = BARS.copy()
    bars.loc["2018-03-01", "Low"] /= 10
    bars.to_csv("bars.csv")
    assert "has a low of 711.766 on 2018-03-01" in run("screen bars.csv --bars")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit prices.csv --bars", "The open, high, low and close were not all found"),
        ("fit bars.csv --bars --freq W", "--bars does not go with --freq"),
        ("fit bars.csv -m pool-realized", "Pass --realized or --bars"),
        ("backtest bars.csv --proxy", "--proxy needs --realized or --bars"),
    ],
)
def test_a_wrong_use_is_named(run, command, line, cause):
    status, _, err = run(line)
    assert (status, cause in err) == (1, True), err
