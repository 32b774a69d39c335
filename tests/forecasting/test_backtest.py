"""Out-of-sample runs: no look-ahead, calibrated forecasts, and tests that match arch's."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import univariate as peer
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesvol as bv
from bayesvol.backend.graphs import machine_code
from bayesvol.evaluation.backtesting import scores, windows

SHORT = {"draws": 50, "tune": 50, "chains": 2, "particles": 2000, "progress": False}
T_GARCH = partial(bv.classical.garch, errors="t")
needs_arch_9 = pytest.mark.skipif(
    not hasattr(peer, "kupiec_pof"), reason="arch has tests of VaR from its release 9"
)
short_chains = pytest.mark.filterwarnings(
    "ignore::bayesvol.ConvergenceWarning", "ignore::bayesvol.ReliabilityWarning"
)


@pytest.fixture(scope="module")
def y(sp500):
    return sp500.loc["2014":"2016"]


@pytest.fixture(scope="module")
def run(y):
    return bv.backtest({"normal": bv.classical.garch, "t": T_GARCH}, y, window=400, refit=120)


@needs_arch_9
@given(st.integers(0, 10**6), st.integers(2, 400), st.sampled_from([0.01, 0.05, 0.3]))
def test_the_var_tests_match_archs(seed, n, tail):
    returns = np.convolve(np.random.default_rng(seed).normal(size=n + 1), [0.8, 0.6], "valid")
    var = np.full(n, stats.norm.isf(tail))
    hits = returns < -var
    for ours, theirs in [
        (scores.kupiec(hits, tail), peer.kupiec_pof(returns, var, tail)),
        (scores.independence(hits), peer.christoffersen_independence(returns, var)),
        (
            scores.conditional_coverage(hits, tail),
            peer.christoffersen_conditional_coverage(returns, var, tail),
        ),
    ]:
        assert ours == pytest.approx((theirs.stat, theirs.pval), abs=1e-6)


@needs_arch_9
def test_a_backtests_table_is_archs_on_its_own_forecasts(run):
    own, row = run.to_frame().loc["t", "SP500"], run.risk_tests().loc["t", "SP500", 0.95]
    arguments = own["realised"].to_numpy(), own["VaR 95%"].to_numpy(), 0.05
    assert row["kupiec_p"] == pytest.approx(peer.kupiec_pof(*arguments).pval)
    assert row["coverage"] == pytest.approx(
        peer.christoffersen_conditional_coverage(*arguments).stat
    )
    assert row["exceedances"] == (own["pit"] < 0.05).sum()


@pytest.mark.parametrize("n", [250, 3000])
def test_the_shortfall_p_value_matches_simulation(n):
    rng = np.random.default_rng(1)
    sums = np.array([np.maximum(1 - rng.random(n) / 0.025, 0).sum() for _ in range(20_000)])
    pit = rng.random(n) ** 1.06
    total = np.maximum(1 - pit / 0.025, 0).sum()
    expected = min(np.mean(sums >= total), np.mean(sums <= total))
    statistic, p_value = scores.shortfall(pit, 0.025)
    assert p_value / 2 == pytest.approx(expected, abs=4 * np.sqrt(expected / 20_000))
    assert statistic == pytest.approx((total - sums.mean()) / sums.std(), abs=0.06)


def test_diebold_mariano_is_a_newey_west_t_test(run):
    (better, worse), row = next(run.diebold_mariano(lags=3).iterrows())
    gaps = (
        run.forecasts["log_score"].sel(model=better) - run.forecasts["log_score"].sel(model=worse)
    ).values
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}, "use_t": True}
    fit = sm.OLS(gaps, np.ones(gaps.size)).fit(**options)
    assert row.tolist() == pytest.approx([fit.params[0], fit.tvalues[0], fit.pvalues[0]])
    assert better == run.summary().index[0] == "t"


def test_a_rolling_window_is_a_plain_loop_over_its_own_fit(run, y):
    p, train = bv.classical.garch(y.iloc[120:520]).params, y.iloc[120:520]
    h, variances = np.mean((train - p["const"]) ** 2), []
    for e in y.iloc[120:639] - p["const"]:
        h = p["omega"] + p["alpha"] * e**2 + p["beta"] * h
        variances.append(h)
    law, later = stats.norm(p["const"], np.sqrt(variances[399:])), y.iloc[520:640]
    own = run.to_frame().loc["normal", "SP500"].iloc[120:240]
    assert own.index[0] == (y.index[519], y.index[520])
    for name, expected in {
        "log_score": law.logpdf(later),
        "pit": law.cdf(later),
        "VaR 99%": -law.ppf(0.01),
        "qlike": np.log(law.var()) + (later - p["const"]) ** 2 / law.var(),
    }.items():
        assert own[name].to_numpy() == pytest.approx(expected)


@short_chains
@pytest.mark.parametrize(
    ("model", "series"),
    [
        (bv.SV(), 1),
        (bv.GARCH(), 1),
        (bv.BivariateSV("II"), 2),
        (bv.catalogue("conrad-weber-egarch"), 2),
        (T_GARCH, 1),
        (bv.classical.sv, 1),
        (bv.classical.ewma, 2),
        (partial(bv.classical.spillover, case="diagonal"), 2),
    ],
    ids=["sv", "garch", "bivariate", "spillover", "ml-garch", "ml-sv", "ml-ewma", "ml-spillover"],
)
@pytest.mark.slow
def test_later_data_change_no_earlier_forecast_and_a_spike_moves_the_next(model, series, pair):
    y = pair.iloc[-212:, :series]
    changed = y.copy()
    changed.iloc[-8] = -12.0
    changed.iloc[-7:] *= 0.5
    options = SHORT | {"chains": 1, "draws": 20} if hasattr(model, "fit") else {"particles": 2000}
    before, after = (
        bv.backtest(model, data, start=-12, refit=6, **options).forecasts for data in (y, changed)
    )
    names = ["mean", "variance", "VaR", "ES"]
    assert before[names].isel(target=slice(5)).identical(after[names].isel(target=slice(5)))
    assert before["log_score"][:, :4].identical(after["log_score"][:, :4])
    assert before["VaR"].notnull().all()
    assert (after["VaR"][:, 5] > before["VaR"][:, 5]).all()


@short_chains
@pytest.mark.long
def test_on_simulated_data_pits_are_uniform_and_the_true_family_wins(monkeypatch):
    models = {"SV": bv.SV(), "GARCH": bv.GARCH()}
    truths = {
        "SV": {"mu": 0, "phi": 0.8, "sigma": 0.7},
        "GARCH": {"omega": 0.1, "alpha": 0.55, "beta": 0.35},
    }
    for name, truth in truths.items():
        y = models[name].simulate(truth, 2000, seed=1)
        run = bv.backtest(
            models, y, start=700, refit=650, level=0.95, **SHORT | {"draws": 150, "particles": 3000}
        )
        assert run.summary().loc[name, "pit_p_value"] > 0.001
        assert run.risk_tests().loc[name].filter(like="_p").min(axis=None) > 0.001
        assert run.diebold_mariano().index[0][0] == name
        assert run.diebold_mariano()["p_value"].item() < 0.05
        monkeypatch.setattr(machine_code, "_compile", None)  # each model is compiled once


def test_a_flat_stretch_fails_its_window_and_no_other(y):
    y = y.iloc[:600].mask((np.arange(600) >= 200) & (np.arange(600) < 400), 0.25)
    with pytest.warns(bv.ReliabilityWarning, match="1 of 2 windows failed.*constant"):
        run = bv.backtest(bv.classical.garch, y, window=200, refit=200, carry_forward=False)
    assert run.failures.index.tolist() == [("garch", y.index[399])]
    assert (
        run.forecasts["VaR"].notnull().all(["model", "series", "level"]).values.tolist()
        == [True] * 200 + [False] * 200
    )
    assert "of which 1 failed" in repr(run)


@short_chains
def test_sv_runs_through_gaps_even_at_a_windows_end(y):
    y = y.iloc[:220].mask(np.isin(np.arange(220), [199, 205]))
    run = bv.backtest(bv.SV(), y, start=200, refit=20, **SHORT)
    assert np.flatnonzero(run.forecasts["log_score"].isnull()).tolist() == [5]
    assert run.forecasts["VaR"].notnull().all()
    with pytest.raises(bv.DataError, match="cannot handle a gap"):
        bv.backtest(bv.classical.dvec, pd.concat({"a": y, "b": y.shift()}, axis=1), start=210)


class Interrupted(ThreadPoolExecutor):
    """Runs two jobs, and then the user presses Ctrl-C."""

    left = 2

    def submit(self, *job):
        self.left -= 1
        return super().submit(*job) if self.left >= 0 else super().submit(self.interrupt)

    def interrupt(self):
        time.sleep(0.5)
        raise KeyboardInterrupt


@short_chains
@pytest.mark.parametrize("folder", [None, "kept"])
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_numbers(folder, y, tmp_path, monkeypatch):
    options = SHORT | {"start": -15, "refit": 3, "checkpoint": folder and tmp_path / folder}
    whole = bv.backtest(bv.SV(), y.iloc[:200], **options | {"checkpoint": None})
    with pytest.raises(KeyboardInterrupt):
        bv.backtest(bv.SV(), y.iloc[:200], **options, executor=Interrupted(1))
    kept = sorted(tmp_path.rglob("*.npz"))
    assert len(kept) == 2
    kept[0].write_bytes(b"damaged")
    ran, run = [], windows.Window.run
    monkeypatch.setattr(windows.Window, "run", lambda window: ran.append(window) or run(window))
    resumed = bv.backtest(bv.SV(), y.iloc[:200], **options)
    assert len(ran) == 4
    assert resumed.forecasts.identical(whole.forecasts)
    pd.testing.assert_frame_equal(resumed.windows, whole.windows)
    assert len(list(tmp_path.rglob("*.npz"))) == (5 if folder else 0)


def test_kept_windows_are_not_reused_for_other_data_or_options(y, tmp_path):
    for data, model in [(y, T_GARCH), (2 * y, T_GARCH), (y, partial(T_GARCH, const=False))]:
        kept = bv.backtest(model, data, start=-5, checkpoint=tmp_path)
        assert kept.forecasts.identical(bv.backtest(model, data, start=-5).forecasts)


def test_a_portfolio_is_scored_on_its_own_return(pair):
    run = bv.backtest(bv.classical.ewma, pair, start="2011", refit=100, weights=[1, -1], level=0.99)
    own = run.to_frame().loc["ewma", "portfolio"]
    assert own["realised"].to_numpy() == pytest.approx(pair.loc["2011"] @ [1, -1])
    assert own["VaR 99%"].iloc[0] == pytest.approx(
        bv.risk(bv.classical.ewma(pair.loc[:"2010"]), weights=[1, -1])["VaR"].item()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2030"}, "start='2030'.*to 2016-12-30"),
        ({"start": 5}, "at least 20 observations"),
        ({"window": 10**4}, "window="),
        ({"window": 300, "start": 200}, "too few"),
        ({"errors": "t"}, "functools.partial"),
        ({"model": bv.SV}, "Pass a model"),
        ({"model": lambda y: 1}, "not a fit"),
        ({"model": lambda y: 1, "checkpoint": "unused"}, "function of your own"),
    ],
)
def test_bad_requests_are_refused_by_name(options, message, y):
    with pytest.raises(bv.SpecificationError, match=message):
        bv.backtest(**{"model": bv.classical.garch, "y": y} | options)


def test_the_plots_draw_the_backtests_numbers(run):
    assert (
        bv.plot.exceedances(run, "t", level=0.95).lines[2].get_xdata().size
        == run.risk_tests().loc[("t", "SP500", 0.95), "exceedances"]
    )
    assert bv.plot.log_scores(run).lines[1].get_ydata()[-1] == pytest.approx(
        np.ptp(run.summary()["log_score"])
    )
    assert bv.plot.pit(run).patches[1].get_data().values.mean() == pytest.approx(1)
