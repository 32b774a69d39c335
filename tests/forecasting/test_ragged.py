"""Books whose series have their own holidays, listings and delistings."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv
from bayesvol.exceptions import collected
from bayesvol.families.covariance import exponential
from bayesvol.families.dcc import density

COMPLETE = (
    bv.datasets.load("euro-rates").loc["2008":"2010"].iloc[:, :3].set_axis(list("abc"), axis=1)
)


def prices_with_holidays():
    prices = np.exp(COMPLETE.cumsum() / 100)
    prices.attrs = {}
    prices = prices.mask(np.random.default_rng(1).random(prices.shape) < 0.05)
    prices.iloc[:250, 2] = np.nan
    prices.iloc[-1] = [1.01 * prices.ffill().iloc[-2, 0], np.nan, prices.ffill().iloc[-2, 2] * 0.99]
    return prices


PRICES = prices_with_holidays()
Y = bv.returns(PRICES, percent=True, gaps="span")
ROWS = Y.dropna(how="all")


def test_spanned_returns_are_each_series_own():
    for name, prices in PRICES.items():
        own = 100 * np.log(prices.dropna()).diff().dropna()
        np.testing.assert_allclose(Y[name].dropna(), own)
        assert Y[name].dropna().index.equals(own.index)


def test_a_fit_says_that_the_default_returns_lose_a_move():
    with pytest.warns(bv.DataWarning, match="gaps='span'"):
        bv.classical.garch(bv.returns(PRICES["a"], percent=True))


@pytest.mark.parametrize("options", [{}, {"ar": 1, "leverage": True}])
def test_garch_runs_on_the_series_own_calendar(options):
    y = Y["a"]
    assert bv.classical.garch(y, **options).params.equals(
        bv.classical.garch(y.dropna(), **options).params
    )
    fit = bv.classical.garch(y.iloc[:600], **options)
    np.testing.assert_array_equal(fit.update(y).log_scores, fit.update(y.dropna()).log_scores)


def test_levels_that_skip_a_date_are_warned_of():
    level = 5 + COMPLETE["a"].cumsum()
    level.iloc[100] = np.nan
    with pytest.warns(bv.DataWarning, match="taken as one period apart"):
        bv.classical.garch(level, ar=1)


def dcc_by_a_plain_loop(fit, margins):
    """Return the log-likelihood, from the univariate fits and SciPy's densities."""
    p = fit.params
    fits = [margins.estimate(Y[name].dropna()) for name in Y]
    z = (
        pd.concat([x.residuals for x in fits], axis=1, sort=True)
        .reindex(fit.scored_dates)
        .to_numpy()
    )
    r = np.eye(3)
    r[np.triu_indices(3, 1)] = p.filter(like="dcc_rho")
    r = r + r.T - np.eye(3)
    falls = (r * (np.pi - np.arccos(r)) + np.sqrt(1 - r * r)) / (2 * np.pi)
    a, g, b = p["dcc_a"], p.get("dcc_g", 0), p["dcc_b"]
    q = r.copy()
    total = -sum(np.log(x.volatility()).to_numpy().sum() for x in fits)
    for row in z:
        seen = ~np.isnan(row)
        corr = (q / np.sqrt(np.outer(np.diag(q), np.diag(q))))[np.ix_(seen, seen)]
        if seen.any() and "nu" in p:
            shape = corr * (p["nu"] - 2) / p["nu"]
            total += stats.multivariate_t(shape=shape, df=p["nu"]).logpdf(row[seen])
        elif seen.any():
            total += stats.multivariate_normal(cov=corr).logpdf(row[seen])
        e, unseen = np.nan_to_num(row), np.outer(~seen, ~seen)
        n = e.clip(max=0)
        q = r + b * (q - r) + a * (np.outer(e, e) + unseen * r - r)
        q += g * (np.outer(n, n) + unseen * falls - falls)
    return total


@pytest.mark.parametrize(
    ("margins", "options"),
    [(bv.GARCH(), {}), (bv.GARCH(ar=1), {"errors": "t", "correlation": "asymmetric"})],
)
def test_dcc_has_each_series_own_forecast_and_a_plain_loops_likelihood(margins, options):
    fit = bv.classical.dcc(Y, margins=margins, **options)
    assert fit.converged
    assert fit.loglik == pytest.approx(dcc_by_a_plain_loop(fit, margins), abs=1e-7)
    variance = bv.forecast(fit, 5, paths=10).variance
    for name in Y:
        own = bv.forecast(margins.estimate(Y[name].dropna()), 5, paths=10).variance
        np.testing.assert_allclose(variance[name], own[name], rtol=1e-9)
    assert fit.std_errors().filter(like="dcc_rho").between(0.01, 0.2).all()
    state = fit.model.filter(Y, fit.points(1)[0])
    np.testing.assert_allclose(state.log_scores, fit.pointwise[fit.pointwise != 0], atol=1e-9)


def test_the_gradient_of_the_dcc_kernel_holds_with_gaps():
    rng = np.random.default_rng(0)
    z = np.where(rng.random((40, 3)) < 0.3, np.nan, rng.standard_normal((40, 3)))
    inputs = [z, np.array([0.3, -0.2, 0.4]), np.array([0.08, 0.05, 0.8]), np.array([6.0])]
    by_date = rng.random(40)
    for i, gradient in enumerate(density.weighted_gradient(*inputs, by_date)):
        step = 1e-6 * rng.standard_normal(inputs[i].shape)
        above, below = (
            by_date @ density.pointwise(*inputs[:i], inputs[i] + x, *inputs[i + 1 :])
            for x in (step, -step)
        )
        assert np.sum(gradient * step) == pytest.approx((above - below) / 2, rel=1e-6)


@pytest.mark.slow
def test_the_pymc_model_of_dcc_has_that_likelihood():
    model = bv.DCC(margins=bv.GARCH(ar=1))
    built = model.build(Y)
    start = built.initial_point()
    names = [x.name for x in model.parameters()]
    outputs = built.replace_rvs_by_values([built[name] for name in names])
    values = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")(start)
    expected = model.filter(Y, dict(zip(names, values, strict=True))).log_scores.sum()
    assert built.compile_logp(built["y"])(start) == pytest.approx(expected, abs=1e-7)


@pytest.mark.long
def test_the_posterior_of_dcc_is_near_the_classical_fit():
    fit = bv.DCC().fit(Y, seed=1, progress=False)
    assert fit.converged
    posterior = fit.intervals()
    classical = bv.classical.dcc(Y, margins=bv.GARCH())
    # The likelihood is nearly flat in dcc_b, so the dynamics are compared by their likelihood.
    dynamics = ["dcc_a", "dcc_b"]
    distances = (posterior["estimate"] - classical.params).abs() / posterior["std_error"]
    assert (distances.drop(dynamics) < 3).all()
    point = classical.points(1)[0] | dict(posterior.loc[dynamics, "median"])
    drop = classical.loglik - classical.model.log_likelihood(Y, point).sum()
    assert 0 <= 2 * drop < stats.chi2.isf(0.01, 2)


def ewma_by_a_plain_loop(decay, shrinkage=0.0):
    e = (ROWS - ROWS.mean()).to_numpy()
    scaled = np.nan_to_num(e) / np.sqrt(ROWS.count().to_numpy())
    h = scaled.T @ scaled
    terms = []
    for row in [*e, np.full(3, np.nan)]:
        seen = ~np.isnan(row)
        sd = np.sqrt(np.diag(h))
        corr = h / np.outer(sd, sd)
        target = np.where(np.eye(3), 1, corr[np.triu_indices(3, 1)].mean())
        used = ((1 - shrinkage) * corr + shrinkage * target) * np.outer(sd, sd)
        if seen.any():
            terms.append(stats.multivariate_normal(cov=used[np.ix_(seen, seen)]).logpdf(row[seen]))
        k = np.diag(np.where(seen, decay**0.5, 1))
        h = k @ h @ k + (1 - decay) * np.outer(np.nan_to_num(row), np.nan_to_num(row))
    return np.array(terms), used


@pytest.mark.parametrize("shrinkage", [0.0, 0.4])
def test_ewma_has_each_series_own_forecast_and_a_plain_loops_likelihood(shrinkage):
    fit = bv.classical.ewma(Y, 0.95, shrinkage=shrinkage)
    terms, following = ewma_by_a_plain_loop(0.95, shrinkage)
    np.testing.assert_allclose(fit.pointwise, terms)
    forecast = bv.forecast(fit, 1, paths=10)
    np.testing.assert_allclose(bv.covariance(forecast), following)
    for name in Y:
        squares = (Y[name].dropna() - Y[name].mean()).to_numpy() ** 2
        own = pd.Series([squares.mean(), *squares]).ewm(alpha=0.05, adjust=False).mean().iloc[-1]
        assert forecast.variance[name].item() == pytest.approx(own)


@pytest.mark.parametrize("shrinkage", [0.0, 0.4])
def test_an_update_of_ewma_passes_through_gaps_as_its_fit_does(shrinkage):
    fitter = partial(bv.classical.ewma, decay=0.9, const=False, shrinkage=shrinkage)
    scores = fitter(Y.iloc[:600]).update(Y).log_scores
    np.testing.assert_allclose(scores, fitter(Y).pointwise[scores.index], atol=1e-8)


def test_the_composite_likelihood_of_one_pair_is_its_likelihood():
    pair = ROWS[["a", "c"]].dropna(how="all")
    e = (pair - pair.mean()).to_numpy()
    scaled = np.nan_to_num(e) / np.sqrt(pair.count().to_numpy())
    at = partial(exponential.composite_terms, e, first=scaled.T @ scaled, pairs=np.array([[0, 1]]))
    np.testing.assert_allclose(at(0.95)[0], bv.classical.ewma(pair, 0.95).pointwise)
    differences = (at(0.95 + 1e-6)[0] - at(0.95 - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(at(0.95)[1], differences, atol=1e-5)


def test_ewma_warns_of_a_listing_that_it_has_not_yet_learnt():
    with pytest.warns(bv.ReliabilityWarning, match="'c' is listed so recently"):
        bv.classical.ewma(Y.iloc[:450], 0.995)


@pytest.mark.parametrize("fitter", [bv.classical.dcc, partial(bv.classical.ewma, decay=0.95)])
def test_a_series_has_no_covariance_or_weight_while_it_is_not_listed(fitter):
    y = Y.copy()
    y.iloc[-30:, 0] = np.nan
    fit = fitter(y)
    weights = bv.portfolio_weights(fit)
    assert (weights["c"].iloc[:249] == 0).all()
    assert (weights["a"].iloc[-25:] == 0).all()
    np.testing.assert_allclose(weights.iloc[5:].sum(axis=1), 1)
    assert np.isfinite(bv.covariance(fit).loc["b", ["b", "c"]]).all()  # b is only on holiday
    assert bv.mean_correlation(fit)["median"].iloc[5:].between(-1, 1).all()
    bv.risk(fit, weights={"b": 1, "c": 1})
    with pytest.warns(bv.DataWarning, match="'a' has no return after"):
        bv.risk(fit, weights={"a": 1, "c": 1})


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_keeps_the_days_on_which_one_market_is_closed(horizon):
    fitter = partial(bv.classical.ewma, decay=0.95)
    book = {"a": 1e6, "b": -4e5, "c": 2e5}
    options = {"start": 650, "refit": 200, "progress": False, "horizon": horizon}
    run = bv.backtest(fitter, Y, holdings=book, **options)
    marked = PRICES.ffill().pct_change(horizon).loc[Y.index[649 + horizon :]]
    realised = run.forecasts["realised"].to_series()
    np.testing.assert_allclose(realised[:-1], (marked @ pd.Series(book))[:-1])
    assert run.summary()["dates"].item() == len(realised)


def test_the_var_of_a_holiday_is_that_of_the_open_markets():
    t = 600 + np.argmax((Y.isna().to_numpy()[600:] == [False, True, False]).all(axis=1))
    fitter = partial(bv.classical.ewma, decay=0.95)
    run = bv.backtest(fitter, Y, weights=[1, 2, 3], start=int(t), level=0.99, progress=False)
    expected = bv.risk(fitter(Y.iloc[:t]), weights=[1, 0, 3])["VaR"].item()
    assert run.forecasts["VaR"].values.flat[0] == pytest.approx(expected)


def test_a_backtest_runs_before_a_listing_if_that_series_is_not_yet_held():
    holdings = pd.DataFrame({"a": 1e6, "b": 1e6, "c": [0, 1e6]}, Y.index[[0, 460]])
    with collected() as warnings:
        run = bv.backtest(
            bv.classical.dcc, Y, holdings=holdings, start=200, refit=250, progress=False
        )
    assert "Left out for too few observations: 'c'" in str(warnings[0])
    assert run.failures.empty
    assert run.summary()["dates"].item() == len(ROWS.loc[Y.index[200] :])


def with_a_late_close(share, seed):
    rng = np.random.default_rng(seed)
    news, own = rng.standard_normal(1501), rng.standard_t(5, (1500, 2)) / 2
    late = (1 - share) * news[1:] + share * news[:-1]
    y = pd.DataFrame({"west": news[1:], "east": late}) + own
    return y.set_axis(pd.bdate_range("2010", periods=1500))


def test_markets_that_close_at_different_hours_are_warned_of_and_a_var_is_the_remedy():
    y = with_a_late_close(0.6, 0)
    fit = bv.classical.ewma(y, 0.999)
    bv.risk(fit, weights=[1, 1])
    with pytest.warns(bv.ReliabilityWarning, match="'east' follows 'west'.* higher"):
        biased = bv.risk(fit, horizon=10, weights=[1, 1], paths=5000)["VaR"].iloc[-1]
    remedied = bv.risk(bv.classical.var(y, 1), horizon=10, weights=[1, 1], paths=5000)["VaR"].iloc[
        -1
    ]
    true = 2.326 * np.sqrt(9 * 4 + 1.4**2 + 0.6**2 + 20 * 5 / 12)
    assert biased < 0.88 * true
    assert remedied == pytest.approx(true, rel=0.1)


def test_markets_that_close_together_are_not_warned_of():
    from bayesvol.portfolio.asynchrony import warn_of_asynchrony

    for seed in range(100):
        y = with_a_late_close(0, seed)
        warn_of_asynchrony(y + 0.3 * y.shift(), np.ones(2), 10)  # a warning is an error here
    with collected() as warnings:
        warn_of_asynchrony(bv.datasets.load("sp500-nasdaq"), np.ones(2), 10)
    assert not warnings


def test_a_delisted_series_is_left_out_of_the_report(tmp_path):
    y = Y.copy()
    y.iloc[-40:, 0] = np.nan
    with collected():
        fit = bv.classical.dcc(y)
        bv.report(fit, tmp_path / "a.html")
    assert {x.get_text() for x in bv.plot.correlation_map(fit).get_xticklabels()} == {"b", "c"}


def test_returns_that_have_lost_their_moves_cannot_be_spanned():
    with pytest.warns(bv.DataWarning, match="cannot restore"):
        bv.returns(np.log(PRICES).diff(), given="log", gaps="span")
    bv.returns(Y.iloc[1:], given="log-percent", gaps="span")


def test_a_masked_return_is_not_taken_for_a_closed_market():
    prices = np.exp(COMPLETE.cumsum() / 100)
    prices.attrs = {}
    prices.iloc[-50:, 0] /= 2
    prices.iloc[-20, 0] = np.nan
    y = bv.returns(prices, percent=True, gaps="span", suspect="gap")
    run = bv.backtest(bv.classical.historical, y, start=-60, weights=[1, 1, 1], progress=False)
    realised = run.forecasts["realised"].values.ravel()
    assert np.flatnonzero(np.isnan(realised)).tolist() == [10]
    assert realised[-20] == pytest.approx(y.iloc[-20].sum())
