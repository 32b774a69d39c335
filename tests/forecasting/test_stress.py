"""Risk given a scenario, and on the returns of a past period."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv

Y = bv.datasets.load("euro-rates").loc["2015":"2018"].iloc[:, :3].set_axis(list("abc"), axis=1)
W = np.array([1.0, 2.0, -0.5])
FACTOR = {"mu": [-1.5, -1, -2], "phi": [0.0] * 3, "sigma": [0.5, 0.3, 0.4]}
FACTOR |= {"phi_factor": [0.0], "sigma_factor": [0.7], "loadings": [[0.5], [0.4], [0.3]]}


def closed_form(fit, scenario, level):
    forecast = bv.forecast(fit, 1, paths=10)
    mean, cov = forecast.mean.to_numpy()[0], bv.covariance(forecast).to_numpy()
    k = [list(Y).index(name) for name in scenario]
    surprise = np.array(list(scenario.values())) - mean[k]
    gain = cov[:, k] @ np.linalg.inv(cov[np.ix_(k, k)])
    centre, variance = W @ (mean + gain @ surprise), W @ (cov - gain @ cov[k]) @ W
    distribution = stats.norm(centre, variance**0.5)
    if (nu := fit.params.get("nu")) is not None:
        distance = surprise @ np.linalg.solve(cov[np.ix_(k, k)], surprise)
        distribution = stats.t(
            nu + len(k), centre, np.sqrt(variance * (nu - 2 + distance) / (nu + len(k)))
        )
    quantile = distribution.ppf(1 - level)
    return distribution, -quantile, -distribution.expect(ub=quantile, conditional=True)


@pytest.mark.parametrize("scenario", [{"a": -6.0}, {"c": 1.0, "a": -3.0}])
@pytest.mark.parametrize(
    "fitter",
    [
        lambda: bv.classical.ewma(Y, 0.96),
        lambda: bv.classical.ewma(Y, 0.96, shrinkage=0.3),
        lambda: bv.classical.dcc(Y, errors="t"),
    ],
)
def test_a_scenario_matches_the_closed_form(fitter, scenario):
    fit = fitter()
    _, var, es = closed_form(fit, scenario, 0.975)
    table = bv.risk(fit, 0.975, weights=W, scenario=scenario, paths=100)
    np.testing.assert_allclose(table[["VaR", "ES"]].iloc[0], [var, es], rtol=1e-6)
    # Small amounts of money are nearly linear, so this tests the draws.
    options = {"holdings": W, "scenario": scenario, "given": "simple-percent"}
    parts = bv.risk_contributions(fit, 0.975, **options)["ES"].droplevel([0, 1, 3])
    assert parts.sum() == pytest.approx(es / 100, rel=0.01)
    assert parts["a"] == pytest.approx(-scenario["a"] / 100)


def test_the_draws_have_the_conditional_distribution():
    from bayesvol.forecasting.forecast import future_of
    from bayesvol.forecasting.simulation import simulate

    fit = bv.classical.dcc(Y, errors="t")
    drivers = future_of(fit.state(), 1, None, None)[1]
    options = {
        "keep": lambda x: x.of_portfolios(W[None]),
        "scenario": np.array([-6, np.nan, np.nan]),
    }
    returns = simulate(fit.state(), drivers, 20_000, 0, 1, **options).returns[0]
    assert stats.kstest(W @ returns, closed_form(fit, {"a": -6.0}, 0.99)[0].cdf).pvalue > 0.001


def test_a_scenario_of_factor_sv_matches_a_plain_simulation():
    y = Y.iloc[-200:]
    state = bv.FactorSV(1).filter(y, FACTOR)
    rng = np.random.default_rng(0)
    n = 4_000_000
    factor = np.exp(0.35 * rng.standard_normal(n)) * rng.standard_normal(n)
    h = np.array(FACTOR["mu"]) + FACTOR["sigma"] * rng.standard_normal((n, 3))
    draws = y.mean().to_numpy() + np.outer(factor, FACTOR["loadings"])
    draws += np.exp(h / 2) * rng.standard_normal((n, 3))
    losses = -(draws[np.abs(draws[:, 0] + 1.5) < 0.05] @ W)
    row = bv.risk(state, 0.95, weights=W, scenario={"a": -1.5}).iloc[0]
    lower, upper = np.quantile(losses, 0.95 + np.array([-1, 1]) * np.sqrt(0.0475 / losses.size))
    error = np.hypot((upper - lower) / 2, row["mc_error"])
    assert row["VaR"] == pytest.approx(np.quantile(losses, 0.95), abs=4 * error)
    assert 0 < row["mc_error"] < 0.02


def test_later_periods_respond_to_a_scenario_as_to_an_update():
    fit = bv.classical.garch(Y["a"])
    table = bv.risk(fit, horizon=2, scenario={"a": -3.0}, paths=100)
    assert table[["VaR", "ES"]].iloc[0].tolist() == [3, 3]
    shock = pd.Series(-3.0, table.index.get_level_values("target")[:1], name="a")
    assert table["VaR"].iloc[1] == pytest.approx(3 + bv.risk(fit.update(shock))["VaR"].item())


@pytest.mark.parametrize("horizon", [1, 10])
def test_stressed_es_is_that_of_todays_book_on_the_periods_returns(horizon):
    book = pd.Series(1e6 * W, list(Y))
    table = bv.risk(
        bv.classical.ewma(Y, 0.96), 0.975, horizon, holdings=book, stressed=("2016-02", "2017-01")
    )
    sums = Y.loc["2016-02":"2017-01"].rolling(horizon).sum().dropna()
    losses = np.sort(-np.expm1(sums / 100) @ book)[::-1]
    count = 0.025 * losses.size
    es = (losses[: int(count)].sum() + count % 1 * losses[int(count)]) / count
    np.testing.assert_allclose(table[["VaR", "ES"]].iloc[-1], [losses[int(count)], es])
    assert "2016-02-01" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": {"d": -1}}, "scenario names 'd'"),
        ({"scenario": [-1, 0, 0]}, "finite return for each"),
        ({"scenario": {"a": np.nan}}, "finite return for each"),
        ({"scenario": {"a": -1}, "stressed": "2016"}, "not both"),
        ({"stressed": ("2008-04", "2009-03")}, "not within the fit's data"),
        ({"stressed": ("2014-04", "2015-12")}, "not within the fit's data"),
        ({"stressed": ("2016-01", "2016-02")}, "needs at least 100 outcomes"),
        ({"stressed": ("soon", "later")}, "first and a last date"),
    ],
)
def test_a_bad_stress_test_is_named(options, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        bv.risk(bv.classical.ewma(Y, 0.96), weights=W, **options)


def test_a_scenario_in_the_wrong_unit_is_warned_of():
    with pytest.warns(bv.DataWarning, match="standard deviations"):
        bv.risk(bv.classical.ewma(Y / 100, 0.96), weights=W, scenario={"a": -10}, paths=10)


def test_a_series_that_was_not_yet_listed_cannot_be_stressed():
    y = Y.copy()
    y.loc[:"2016-06", "c"] = np.nan
    fit = bv.classical.ewma(y, 0.96)
    assert bv.risk(fit, weights=[1, 1, 0], stressed="2016")["ES"].item() > 0
    with pytest.raises(bv.DataError, match="'c' is held, but was not listed"):
        bv.risk(fit, weights=W, stressed="2016")


def test_contributions_are_the_losses_that_a_scenario_fixes():
    fit = bv.classical.ewma(Y, 0.96)
    for a in np.linspace(-3, -1, 12):
        parts = bv.risk_contributions(fit, weights=[0.6, 0.4, 0], scenario={"a": a, "b": -0.3})
        np.testing.assert_allclose(parts["VaR"], [-0.6 * a, 0.12, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [bv.Pool({"a": bv.GARCH(), "b": bv.GARCH(leverage=True)}), bv.MSGARCH()]
)
def test_the_day_after_a_scenario_is_that_of_an_update(model):
    y = bv.datasets.load("sp500").loc["2015":]
    fit = model.estimate(y.iloc[:-1])
    table = bv.risk(fit, horizon=2, cumulative=False, scenario={"SP500": y.iloc[-1]})
    if isinstance(model, bv.Pool):  # its weights are fixed, but a scenario reweights its members
        each = [bv.risk(x.update(y))["VaR"].item() for x in fit.members.values()]
        assert min(each) < table["VaR"].iloc[1] < max(each)
    else:
        assert table["VaR"].iloc[1] == pytest.approx(bv.risk(fit.update(y))["VaR"].item())
