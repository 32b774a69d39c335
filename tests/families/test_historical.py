"""Historical simulation, plain and filtered."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayesvol as bv

PAIR = bv.datasets.load("sp500-nasdaq").loc["2015":]
Y = PAIR["SP500"]
BOOK = pd.Series({"SP500": 2e6, "NASDAQ": -1e6})


def tail_of(losses, count):
    worst = np.sort(losses)[::-1]
    whole = int(np.ceil(count))
    return [worst[whole - 1], (worst[:whole].sum() - (whole - count) * worst[whole - 1]) / count]


@pytest.mark.parametrize(("window", "count"), [(250, 2.5), (500, 5)])
def test_the_var_is_an_order_statistic_of_the_window(window, count):
    table = bv.risk(bv.classical.historical(Y, window))
    np.testing.assert_allclose(table.iloc[0], [*tail_of(-Y[-window:], count), 0, 0])


def test_a_book_is_revalued_on_each_date():
    fit = bv.classical.historical(PAIR)
    losses = -np.expm1(PAIR[-250:] / 100) * BOOK
    total = losses.sum(axis=1)
    np.testing.assert_allclose(bv.risk(fit, holdings=BOOK).iloc[0, :2], tail_of(total, 2.5))
    parts = bv.risk_contributions(fit, holdings=BOOK)["VaR"]
    np.testing.assert_allclose(parts, losses.loc[total.nlargest(3).index[-1]])


def test_the_filter_rescales_each_series_residuals():
    model = bv.GARCH(ar=1, leverage=True)
    scenarios = {}
    for name, y in PAIR.items():
        fit = model.estimate(y)
        forecast = bv.forecast(fit, 1, paths=10)
        sd = forecast.variance[name].item() ** 0.5
        scenarios[name] = forecast.mean[name].item() + sd * fit.residuals[name].iloc[-250:]
    table = bv.risk(bv.classical.historical(PAIR, filter=model), weights=[2, -1])
    np.testing.assert_allclose(table.iloc[0, :2], tail_of(pd.DataFrame(scenarios) @ [-2, 1], 2.5))


def test_a_backtest_moves_the_window_on_every_day():
    run = bv.backtest(bv.classical.historical, Y, start=-300, refit=200, level=0.99, progress=False)
    expected = -Y.rolling(250).apply(lambda x: np.sort(x)[2], raw=True).shift().iloc[-300:]
    np.testing.assert_allclose(run.forecasts["VaR"].values.ravel(), expected)
    scores = run.forecasts["log_score"].values[0]
    np.testing.assert_allclose(scores, bv.classical.historical(Y).pointwise.iloc[-300:])


def test_longer_horizons_draw_the_dates_independently():
    row = bv.risk(bv.classical.historical(Y), horizon=2).iloc[-1]
    sums = -np.add.outer(*[Y[-250:].to_numpy()] * 2).ravel()
    var, es = tail_of(sums, 625)
    assert row["VaR"] == pytest.approx(var, abs=4 * row["mc_error"])
    assert row["ES"] == pytest.approx(es, abs=4 * row["ES_mc_error"])


def test_the_kernel_density_has_the_windows_mass_and_variance():
    from bayesvol.families.historical.step import Window

    z = np.sinh(np.linspace(-7, 7, 4001))
    density = np.exp(Window(Y[-250:].to_numpy()[:, None]).log_density(z[None], np.arange(1)))
    moments = [integrate.simpson(density * z**k, z) for k in range(3)]
    np.testing.assert_allclose(moments, [1, 0, 1], atol=1e-4)


def test_it_is_reported_compared_and_pooled_like_any_other_model(tmp_path):
    fitters = {"hs": bv.classical.historical, "garch": bv.classical.garch}
    fitters["fhs"] = partial(bv.classical.historical, filter=bv.GARCH())
    fits = {name: fitter(Y) for name, fitter in fitters.items()}
    assert bv.compare(fits).index[-1] == "hs"
    assert "Filtered historical simulation" in bv.report(fits, tmp_path / "a.html").read_text(
        "utf-8"
    )
    run = bv.backtest(fitters, Y, start=-100, refit=100, progress=False).pool()
    var = run.forecasts["VaR"].sel(level=0.95)
    assert (var.sel(model="pool") < 1.1 * var.drop_sel(model="pool").max("model")).all()
    assert np.isfinite(run.fz0_loss()).all(axis=None)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bv.classical.historical(Y[-200:]), "window=250 needs that many"),
        (lambda: bv.classical.historical(Y, 5), "window=5"),
        (lambda: bv.classical.historical(Y, filter=bv.SV()), "must be a model of bv.GARCH"),
        (lambda: bv.risk(bv.classical.historical(Y), 0.999), "at least 1000 outcomes"),
        (lambda: bv.risk(bv.classical.historical(PAIR), scenario={"SP500": -5}), "past ones"),
    ],
)
def test_what_it_cannot_do_is_named(call, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        call()


def test_a_series_that_misses_much_of_the_window_is_warned_of():
    y = PAIR.copy()
    y.iloc[:-180, 1] = np.nan
    with pytest.warns(bv.ReliabilityWarning, match="'NASDAQ' has no return on 28%"):
        bv.classical.historical(y)
