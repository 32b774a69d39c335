"""Validation of outside forecasts, and backtests of positions that change."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import paper_data

import bayesvol as bv
from bayesvol.evaluation.backtesting import scores

Y = bv.datasets.load("sp500").loc["2015":]
VAR = -Y.rolling(250).quantile(0.01).shift().dropna()
PNL = Y.loc[VAR.index]


@cache
def own(horizon):
    options = {"start": -500, "refit": 500, "level": 0.975, "progress": False}
    return bv.backtest({"VaR": bv.classical.garch}, Y, horizon=horizon, **options)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtests_own_forecasts_get_its_tests(horizon):
    run = own(horizon)
    table = run.to_frame().droplevel(["model", "series", "origin"])
    inputs = table["realised"].rename("SP500"), table["VaR 97.5%"], table["ES 97.5%"], 0.975
    outside = bv.validate(*inputs, pit=table["pit"], horizon=horizon)
    for method in ("risk_tests", "traffic_light", "exceedances", "quantile_loss", "fz0_loss"):
        pd.testing.assert_frame_equal(getattr(outside, method)(), getattr(run, method)())
    without = bv.validate(*inputs, horizon=horizon).risk_tests().dropna(axis="columns")
    assert set(run.risk_tests()) - set(without) == {"shortfall", "shortfall_p"}
    pd.testing.assert_frame_equal(without, run.risk_tests()[list(without)])


def assert_plain_formulas_agree(r, var, es, tail):
    row = bv.validate(r, var, es, 1 - tail).risk_tests().iloc[0]
    hits = (r < -var).to_numpy()
    n, k = hits.size, hits.sum()
    kupiec = 2 * (k * np.log(k / n / tail) + (n - k) * np.log((1 - k / n) / (1 - tail)))
    transitions = pd.crosstab(hits[:-1], hits[1:])
    independence = stats.chi2_contingency(transitions, False, "log-likelihood").statistic
    ratios = (-r / es)[hits]
    expected = {"exceedances": k, "kupiec": kupiec, "independence": independence}
    expected |= {"coverage_p": stats.chi2.sf(kupiec + independence, 2), "es_ratio": ratios.mean()}
    expected["binomial_p"] = stats.binomtest(k, n, tail).pvalue
    expected["es_p"] = stats.ttest_1samp(ratios, 1, alternative="greater").pvalue
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_tests_are_the_plain_formulas():
    assert_plain_formulas_agree(PNL, 0.6 * VAR, VAR, 0.025)


def test_and_so_they_are_on_the_forecasts_of_the_esback_package():
    table = pd.read_csv(paper_data("esback_forecasts.csv"))
    assert_plain_formulas_agree(table["r"], -table["q"], -table["e"], 0.025)


@pytest.mark.parametrize("n", [250, 2500])
@pytest.mark.parametrize("distribution", [stats.norm(), stats.t(4)])
def test_the_test_of_the_es_holds_its_size_and_has_power(distribution, n):
    var = distribution.ppf(0.975)
    es = distribution.expect(lb=var, conditional=True)
    losses = distribution.rvs((1000, n), np.random.default_rng(0))
    ratios = (losses > var) * losses / es

    def rejected(factor):
        return np.mean([scores.exceedance_residuals(factor * x)[1] < 0.05 for x in ratios])

    assert rejected(1) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 1000)
    assert rejected(1.2) > (0.8 if n > 250 else 0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((PNL, -VAR), "var is mostly negative.*wrong sign"),
        ((PNL, VAR, -VAR), "es is mostly negative"),
        ((PNL, VAR, 0.9 * VAR), "ES below its VaR"),
        ((PNL, VAR.iloc[1:]), f"do not align: pnl has {VAR.index[0]:%Y-%m-%d}"),
        ((PNL.iloc[:-1], VAR), "do not align: var has 2018-12-31"),
        ((PNL, VAR.to_numpy()[1:]), "rows"),
        ((PNL, VAR.mask(VAR.index == "2017-03-01")), "no value in var on 2017-03-01"),
        ((PNL.mask(VAR.index == "2017-03-01"), VAR), "no value in pnl on 2017-03-01"),
        ((PNL, {"a": VAR}, {"b": 2 * VAR}), "needs the models of var"),
        ((PNL, VAR, None, 0.01), "confidence level"),
    ],
)
def test_bad_forecasts_are_named(arguments, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        bv.validate(*arguments)


def test_a_var_in_another_unit_is_warned_of():
    with pytest.warns(bv.DataWarning, match="same unit"):
        bv.validate(PNL / 100, VAR)


@pytest.mark.parametrize("index", [PNL.index, PNL.index.to_period("D"), pd.RangeIndex(len(PNL))])
def test_several_models_are_compared_and_saved(tmp_path, index):
    table = pd.DataFrame({"loose": 5 * VAR, "tight": VAR}).set_axis(index)
    run = bv.validate(PNL.set_axis(index), table[::-1])
    assert run.summary().index.tolist() == ["tight", "loose"]
    assert run.diebold_mariano().index[0] == ("tight", "loose")
    run.save(tmp_path / "run.nc")
    assert repr(bv.load(tmp_path / "run.nc")) == repr(run)
    for refused in (run.pool, run.fz0_loss, partial(run.confidence_set, score="log_score")):
        with pytest.raises(bv.SpecificationError):
            refused()


@pytest.mark.parametrize("es", [None, 1.01 * VAR])
def test_the_report_speaks_only_of_what_was_given(tmp_path, es):
    bv.report(bv.validate(PNL, VAR, es), tmp_path / "report.html", tables=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "made elsewhere" in page
    assert "Density forecasts" not in page
    assert ">nan<" not in page
    assert ("tail losses exceed the expected shortfall" in page) == (es is not None)


PAIR = bv.datasets.load("sp500-nasdaq").loc["2017":]
HOLDINGS = pd.DataFrame({"NASDAQ": [1e6, 0, -2e6], "SP500": [0, 0, 3e6]}, PAIR.index[[0, -30, -20]])


@pytest.mark.parametrize("horizon", [1, 2])
def test_each_forecast_has_the_holdings_of_its_origin(horizon):
    fitter = partial(bv.classical.ewma, decay=0.95)
    run = partial(bv.backtest, fitter, PAIR, start=-40, refit=40, horizon=horizon, progress=False)
    changing = run(holdings=HOLDINGS).forecasts[["VaR", "realised"]]
    for row, targets in [(0, slice(10)), (2, slice(21, None))]:
        constant = run(holdings=HOLDINGS.iloc[row]).forecasts
        for name, values in changing.items():
            np.testing.assert_array_equal(
                values.isel(target=targets), constant[name].isel(target=targets)
            )
    assert changing["VaR"].isel(target=slice(11, 21)).isnull().all()  # nothing is held
    last = bv.risk(fitter(PAIR), holdings=HOLDINGS.iloc[-1], paths=4000)
    pd.testing.assert_frame_equal(bv.risk(fitter(PAIR), holdings=HOLDINGS, paths=4000), last)


@pytest.mark.parametrize(
    ("holdings", "cause"),
    [
        (HOLDINGS.iloc[1:], "positions begin on"),
        (HOLDINGS.rename(columns={"SP500": "DAX"}), "holdings names 'DAX'"),
        (HOLDINGS.replace(0, np.nan), "Give 0 if it is not held"),
        (HOLDINGS.reset_index(drop=True), "same kind of dates"),
    ],
)
def test_bad_holdings_are_named(holdings, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        bv.backtest(bv.classical.ewma, PAIR, start=-40, holdings=holdings, progress=False)


def test_columns_and_instants_are_matched_by_label():
    pnl = pd.DataFrame({1: PNL, 0: -PNL}).tz_localize("UTC")
    var = pd.DataFrame({0: 2 * VAR, 1: VAR}).tz_localize("UTC").tz_convert("Asia/Tokyo")
    counts = bv.validate(pnl, var).risk_tests()["exceedances"].tolist()
    assert counts == [(PNL < -VAR).sum(), (PNL > 2 * VAR).sum()]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_positions_stamped_with_a_time_are_those_of_that_days_close(zone):
    fit = bv.classical.garch(Y)
    held = pd.DataFrame({"SP500": [1e6, 5e6]}, Y.index[-2:] + pd.Timedelta("16h"))
    expected = bv.risk(fit, holdings=[5e6])
    pd.testing.assert_frame_equal(bv.risk(fit, holdings=held.tz_localize(zone)), expected)
