"""QLIKE against a proxy, the FZ0 loss, and the term structure of volatility."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesvol as bv
from bayesvol.evaluation.backtesting.losses import fz0_losses

PARAMS = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
PATHS = bv.GARCH().simulate_paths(PARAMS, 1200, seed=0).to_pandas()
Y = PATHS["y"]
PROXY = PATHS["h"] * np.random.default_rng(0).gamma(10, 0.1, len(Y))
MODELS = {"garch": bv.classical.garch, "constant": partial(bv.classical.garch, p=0, q=0)}
backtest = partial(bv.backtest, MODELS, Y, refit=600, progress=False, executor=1)


@pytest.mark.parametrize("horizon", [1, 5])
def test_qlike_is_against_the_proxy_summed_over_the_horizon(horizon, tmp_path):
    proxy = PROXY.mask(PROXY.index == 1170)
    run = backtest(proxy=proxy, start=-60, horizon=horizon)
    sums = proxy.rolling(horizon).sum().iloc[-(61 - horizon) :].to_numpy()
    run.pool().save(tmp_path / "run.nc")
    pooled = bv.load(tmp_path / "run.nc")
    for name in (*MODELS, "pool"):
        ratios = sums / pooled.forecasts["variance"].sel(model=name).values[:, 0]
        expected = np.nanmean(ratios - np.log(ratios) - 1)
        assert pooled.summary().loc[name, "qlike"] == pytest.approx(expected)
    assert np.isfinite(run.diebold_mariano("qlike")["p_value"]).all()
    assert "proxy" in run.to_frame()
    assert run.forecasts["VaR"].equals(backtest(start=-60, horizon=horizon).forecasts["VaR"])


def test_a_proxy_tells_the_true_model_from_a_constant_variance():
    run = backtest(proxy=PROXY, start=600)
    test = run.diebold_mariano("qlike")
    assert (test.index[0], test["p_value"].item() < 0.05) == (("garch", "constant"), True)

    own = run.forecasts.sel(model="garch", level=0.99).isel(series=0)
    y, v, e = own["realised"].values, -own["VaR"].values, -own["ES"].values
    expected = -(y <= v).astype(float) * (v - y) / (0.01 * e) + v / e + np.log(-e) - 1
    assert run.fz0_loss().loc["garch", 0.99] == pytest.approx(expected.mean())
    advantage = run.diebold_mariano("fz0")["advantage"].item()
    assert advantage == pytest.approx(np.ptp(run.fz0_loss()[0.99]))


def test_the_true_var_and_shortfall_minimise_the_fz0_loss():
    y = xr.DataArray(stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000), dims="target")
    var = stats.norm.ppf(0.99)
    es = stats.norm.pdf(var) / 0.01

    def loss(a, b):
        return fz0_losses(xr.Dataset({"realised": y, "VaR": a * var, "ES": b * es, "level": 0.99}))

    means = {(a, b): loss(a, b).mean() for a in (0.97, 1, 1.03) for b in (0.97, 1, 1.03)}
    assert min(means, key=means.get) == (1, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"proxy": -PROXY}, "cannot be negative"),
        ({"proxy": PROXY[:500]}, "no value on the dates that are forecast"),
        ({"proxy": PATHS.abs().set_axis(["a", "b"], axis=1)}, "needs a column for each of 'y'"),
        ({"proxy": PROXY, "value": 1e6, "given": "log-percent"}, "positions in money"),
    ],
)
def test_a_bad_proxy_is_named(options, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        backtest(start=-5, **options)


def test_a_proxy_in_another_unit_warns():
    with pytest.warns(bv.DataWarning, match="times the variance of the returns"):
        backtest(proxy=252 * PROXY, start=-5)


def test_the_term_structure_is_garchs_closed_form():
    y = Y.set_axis(pd.bdate_range("2015", periods=len(Y)))
    ahead = bv.forecast(bv.GARCH().filter(y, PARAMS), 30)
    table = ahead.term_structure(annualize=252).loc["y"]
    first, k = ahead.variance.iloc[0, 0], np.array([1, 5, 10, 22, 30])
    expected = np.sqrt(252 * (1 + (first - 1) * (1 - 0.95**k) / (0.05 * k)))
    assert table["volatility"].to_dict() == pytest.approx(dict(zip(k, expected, strict=True)))
    assert table["target"].tolist() == ahead.targets[k - 1].tolist()
    assert table["lower"].iloc[-1] < table["volatility"].iloc[-1] < table["upper"].iloc[-1]
    with pytest.raises(bv.SpecificationError, match="horizons=31"):
        ahead.term_structure([31])
