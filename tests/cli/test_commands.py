"""The command, run as a user would."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quick_fit

import bayesvol as bv
from bayesvol.backend import store
from bayesvol.exceptions import collected

SHORT = "--draws 30 --chains 2"


@pytest.fixture(scope="module")
def y():
    return bv.returns(bv.datasets.prices("sp500-nasdaq").loc["2017":], percent=True)


def test_fit_needs_no_options_and_says_how_it_read_the_file(run, y):
    status, out, err = run("fit prices.csv")
    assert status == 0
    assert "took the column 'Close'" in err
    assert "501 log returns in percent" in err
    assert (
        f"{bv.SV().fit(y['SP500'], seed=1, progress=False).summary().loc['phi', 'mean']:.3f}" in out
    )


def test_json_is_strict_and_a_saved_fit_serves_other_commands(run, y):
    _, out, err = run(f"fit pair.csv -c NASDAQ -m garch {SHORT} --save g.nc -f json")
    found, fit = (
        json.loads(out, parse_constant=pytest.fail),
        quick_fit(bv.GARCH(), y["NASDAQ"], draws=30, tune=300),
    )
    assert [row["mean"] for row in found["estimates"]] == fit.summary()["mean"].tolist()
    assert found["converged"] is False
    assert "warning: GARCH(1,1) (normal errors) has not converged" in err
    assert "--draws " in err
    risk = json.loads(run("forecast g.nc --horizon 2 -f json")[1])["risk"][0]
    assert (risk["origin"], risk["target"], risk["series"]) == (
        "2018-12-31",
        "2019-01-01",
        "NASDAQ",
    )
    measures = pd.read_csv(io.StringIO(run("stationarity g.nc -f csv")[1]), index_col=0)
    assert measures.loc["weak", "probability"] == pytest.approx(bv.stationarity(fit).prob_weak)
    assert (
        run("compare g.nc --freq W")[2]
        == "bayesvol: A saved fit holds its data, so --freq does not apply.\n"
    )


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        (
            "compare prices.csv -m ml-garch -m ml-garch:errors=t,leverage=true",
            "best model is ml-garch:errors=t",
        ),
        ("forecast pair.csv -m ml-ewma --weights 1,-1 --level 0.95", "portfolio 0.95"),
        (
            "backtest prices.csv -m ml-garch -m ml-garch:errors=t --start 2018-11 --save f.csv",
            "Diebold mariano",
        ),
        ("stationarity dem-gbp -m ml-garch -f latex", r"fourth\_moment"),
        ("copersistence pair.csv --bound 1 -f json", '"weights"'),
        ("copersistence euro-rates --since 2014 --freq W --bound 0.2", "of 15 pairs"),
        ("spillover size-portfolios -m ml-egarch:zero=b21+a21,var=bic", "Lr tests"),
        ("connectedness euro-rates --since 2018 -m ml-var:lags=bic --method cholesky", "net[USD]"),
        ("connectedness pair.csv --window 100 --no-intervals -f csv", "date,estimate"),
        ("connectedness pair.csv --horizon 50 --cycle 5 -f json", "over 5 days"),
        ("contrast sp500 --since 2010 --split 2015 -m ml-garch", "mean volatility[SP500]"),
        ("report prices.csv -m ml-garch -o r.html --tables t", "r.html"),
        ("fit euro-rates --since 2017 -m ml-dcc:margins=gjr,errors=t", "dcc_rho[USD, "),
        ("models factor-sv:factors=3,shrinkage=true", "3 factors, student shrinkage"),
        ("models", "conrad-weber-egarch"),
        ("models sv:errors=t", "nu ~ Gamma"),
        ("", "Commands:"),
    ],
)
def test_each_command_gives_its_result(line, shown, run):
    status, out, _ = run(line)
    assert (status, shown in out) == (0, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit none.csv", "No such file"),
        ("fit prices.csv -m garhc", "bayesvol models"),
        ("fit prices.csv -m sv:lags=2", "options are ar, ma"),
        ("fit prices.csv -m sv:errors=cauchy", "errors='cauchy'"),
        ("fit prices.csv -m V", "takes 2 series"),
        ("fit prices.csv -c DAX", "no column 'DAX'"),
        ("fit prices.csv --since soon", "take dates"),
        ("fit prices.csv --since 2030", "empty"),
        ("fit prices.csv --draws many", "--draws"),
        ("fit ambiguous.csv", "--dayfirst or --monthfirst"),
        ("fit gaps.csv -m ml-dvec", "--drop-gaps"),
        ("contrast prices.csv", "--split"),
        ("spillover pair.csv -m ml-var", "bayesvol connectedness"),
        ("demo -o none/r.html", "folder does not exist"),
        ("fit", "Missing argument"),
        ("fti", "No such command"),
    ],
)
def test_a_fault_is_one_line_and_a_failing_status(line, message, run):
    Path("ambiguous.csv").write_text("d,A\n01/02/2024,1\n02/02/2024,2\n")
    prices = bv.datasets.prices("sp500-nasdaq").iloc[:300].copy()
    prices.iloc[9, 0] = np.nan
    prices.to_csv("gaps.csv")
    status, out, err = run(line)
    assert status
    assert not out
    assert err.splitlines()[-1].startswith("bayesvol: ")
    assert message in err.splitlines()[-1]


def test_help_imports_nothing_heavy():
    code = "from bayesvol import cli\nimport sys\ntry: cli.main()\n"
    code += "finally: print({'numpy', 'pandas'} & set(sys.modules))"
    shown = subprocess.run(
        [sys.executable, "-c", code, "fit", "--help"], capture_output=True, text=True
    )
    assert "--drop-gaps" in shown.stdout
    assert shown.stdout.endswith("set()\n")


@pytest.mark.slow
def test_the_demo_prints_a_comparison_of_seven_models_and_writes_a_report(run, brief):
    status, out, _ = run("demo --draws=5 --output=r.html")
    rows = [line.split()[0] for line in out.splitlines() if "±" in line]
    assert (status, sorted(rows), rows[-1]) == (
        0,
        ["I", "II", "III", "IV", "V", "VI", "common"],
        "I",
    )
    assert Path("r.html").read_text("utf-8").count("Residual diagnostics") == 7
    ending = out.rpartition("±")[2]
    assert "Best model: Bivariate SV" in ending
    assert "Allowing for common volatility shocks" in " ".join(ending.split())
    assert "assume independent volatility shocks" in ending
    assert "spills over" not in out + Path("r.html").read_text("utf-8")
    assert ending.rstrip().endswith("r.html")


def test_a_wheel_holds_the_catalogue_the_data_and_the_template(tmp_path):
    root = Path(__file__).parents[2]
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=root,
        check=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    files = {path.name for path in (tmp_path / "bayesvol").rglob("*")}
    assert files >= {"report.html", "tbill.csv", *(f"{name}.toml" for name in bv.catalogue())}


@pytest.mark.parametrize("kind", ["text", "json", "csv", "latex"])
def test_every_format_says_that_a_fit_has_not_converged(run, kind):
    status, out, _ = run(f"forecast prices.csv -m garch {SHORT} --horizon 1 -f {kind}")
    assert status == 0
    assert ("has not converged" if kind in ("text", "json") else "converged") in out


@pytest.mark.parametrize(
    ("start", "dates"), [("-50", 50), ("451", 50), ("2018", 251), ("20181203", 19)]
)
def test_a_backtest_starts_from_a_position_or_a_date(run, start, dates):
    _, out, _ = run(f"backtest prices.csv -m ml-garch --start {start} --refit 300 -f json")
    assert json.loads(out)["scores"][0]["dates"] == dates


@pytest.mark.parametrize("kind", ["text", "csv", "latex"])
@pytest.mark.slow
def test_output_suits_a_windows_console(run, kind, monkeypatch):
    monkeypatch.setattr("os.linesep", "\r\n")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True)
    prices = bv.datasets.prices("sp500").loc["2017":]
    prices.rename("日経").to_csv("nikkei.csv")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        compared = run(f"compare nikkei.csv -m garch -m garch-t {SHORT} --ic loo -f {kind}")[0]
        forecast = run(f"forecast nikkei.csv -m ml-garch -f {kind}")[0]
    written = console.buffer.getvalue()
    assert (compared, forecast) == (0, 0)
    assert b"\r\r" not in written
    assert b"0302" not in written
    assert b" k " in written


@pytest.fixture
def with_others(run, y):
    """others.csv has prices, a regressor and a noisy realized variance; gives the last two."""
    noise = np.random.default_rng(0).lognormal(0, 0.4, len(y))
    realized = y["SP500"].pow(2).ewm(alpha=0.3).mean() * noise
    others = pd.DataFrame({"monday": 1.0 * (y.index.day_of_week == 0), "rv": realized})
    prices = bv.datasets.prices("sp500-nasdaq").loc["2017":, ["SP500"]]
    prices.join(others).to_csv("others.csv")
    return others


def test_covariates_are_taken_as_they_are_and_kept_with_their_dates(run, y, with_others):
    model = "-m ml-garch:variance=realized --variance-x monday --realized rv"
    status, _, _ = run(f"fit others.csv {model} --save r.nc")
    covariates = {"variance_x": with_others["monday"], "realized": with_others["rv"]}
    expected = bv.classical.garch(y["SP500"], variance="realized", **covariates)
    assert status == 0
    pd.testing.assert_series_equal(bv.load("r.nc").params, expected.params, atol=1e-5)

    assert "--ahead" in run("forecast r.nc")[2]
    Path("ahead.csv").write_text("date,monday\n2019-01-04,0\n2019-01-07,1\n2019-01-08,0\n")
    risk = json.loads(run("forecast r.nc --horizon 2 --ahead ahead.csv -f json")[1])["risk"]
    assert [row["target"] for row in risk] == ["2019-01-04", "2019-01-07"]
    assert risk[0]["VaR"] == pytest.approx(bv.risk(expected, variance_x=[0.0])["VaR"].item(), 1e-4)


def test_a_realized_variance_that_no_model_takes_is_refused(run, with_others):
    status, _, err = run("fit others.csv -m ml-garch --realized rv")
    assert (status, "realized" in err) == (1, True)


@pytest.mark.parametrize(
    ("line", "book"),
    [
        ("prices.csv -m ml-garch --value 1e6", {"value": 1e6}),
        ("pair.csv -m ml-ewma --holdings NASDAQ=-4e5,SP500=6e5", {"holdings": [6e5, -4e5]}),
    ],
)
def test_a_backtest_in_money_starts_from_the_risk_of_its_first_fit(run, y, line, book):
    assert run(f"backtest {line} --start -20 --refit 20 --level 0.99 --save f.csv")[0] == 0
    past = y.iloc[:-20]
    fit = bv.classical.garch(past["SP500"]) if "value" in book else bv.classical.ewma(past)
    expected = bv.risk(fit, **book).iloc[0]
    first = pd.read_csv("f.csv").filter(like="VaR").iloc[0].item()
    assert first == pytest.approx(expected["VaR"], rel=1e-3, abs=6 * expected["mc_error"])


def test_a_backtest_of_several_steps_is_told_which_regressors_are_known(run, with_others):
    line = "backtest others.csv -m ml-garch --variance-x monday --start -30 --horizon 5"
    _, out, err = run(line)
    assert "Regressors held at their value at the origin: monday" in " ".join(out.split())
    assert "looks like a dummy" in err
    _, out, err = run(f"{line} --known-ahead monday")
    assert "Regressors known in advance: monday" in " ".join(out.split())
    assert "looks like a dummy" not in err


def test_a_classical_backtest_treats_zeros_as_it_is_told_to_or_warns(run):
    prices = bv.datasets.prices("sp500").loc["2017":].copy()
    prices.iloc[40:46] = prices.iloc[40]
    prices.to_csv("stale.csv")
    assert run("backtest stale.csv -m ml-garch --zeros gap --start -5 --save f.csv")[0] == 0
    with collected():
        expected = bv.risk(bv.classical.garch(bv.returns(prices, percent=True)[:-5], zeros="gap"))[
            "VaR"
        ].item()
    first = pd.read_csv("f.csv").filter(like="VaR").iloc[0].max()
    assert first == pytest.approx(expected, rel=1e-5)
    assert "so it keeps the zeros" in run("fit prices.csv -m ml-ewma --zeros gap")[2]


def test_a_backtest_adds_a_pool_and_a_confidence_set(run, y):
    models = "-m ml-garch -m ml-garch:errors=t"
    found = json.loads(run(f"backtest prices.csv {models} --start 2018-07 --pool -f json")[1])
    scores = {row["model"]: row["log_score"] for row in found["scores"]}
    pooled = scores.pop("pool")
    assert pooled > min(scores.values())
    assert {row["model"] for row in found["confidence_set"]} == {*scores, "pool"}


def test_the_cache_command_shows_its_size_and_clears_only_its_own_files(run, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESVOL_CACHE_DIR", str(tmp_path / "kept"))
    folder = tmp_path / "kept" / "compiled"
    assert run("cache") == (0, f"{folder}: 0 entries, 0.0 MB\n", "")
    for name in "ab":
        store.write(store.key_of(name), bytes(600_000))
    (folder / "notes.txt").write_text("not ours")
    assert run("cache") == (0, f"{folder}: 2 entries, 1.2 MB\n", "")
    assert run("cache --clear") == (0, f"{folder}: 0 entries, 0.0 MB\n", "")
    assert [file.name for file in folder.iterdir()] == ["notes.txt"]
