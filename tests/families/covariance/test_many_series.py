"""EWMA of more series than the vector recursion could hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv
from bayesvol.families.covariance import exponential


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(0)
    market = rng.standard_normal((400, 1)) * np.repeat([0.5, 2.0], 200)[:, None]
    return pd.DataFrame(market + rng.standard_normal((400, 160))).add_prefix("s")


def test_ewma_of_160_series_follows_a_plain_loop(many):
    fit = bv.classical.ewma(many, 0.94, const=False)
    e = many.to_numpy()
    h = e.T @ e / len(e)
    for shock in e:
        last = h
        h = 0.06 * np.outer(shock, shock) + 0.94 * h
    quadratic = e[-1] @ np.linalg.solve(last, e[-1])
    expected = -(160 * np.log(2 * np.pi) + np.linalg.slogdet(last)[1] + quadratic) / 2
    assert fit.pointwise.iloc[-1] == pytest.approx(expected, rel=1e-6)
    assert fit.volatility().iloc[-1].to_numpy() == pytest.approx(np.sqrt(np.diag(last)))
    weights = np.full(160, 1 / 160)
    var = bv.risk(fit, weights=weights, paths=100)["VaR"].iloc[-1]
    assert var == pytest.approx(stats.norm.ppf(0.99) * np.sqrt(weights @ h @ weights))


def test_the_step_for_many_series_agrees_with_that_for_few(many, monkeypatch):
    y = many.iloc[:, :4]
    states = [bv.classical.ewma(y[:-5], 0.8).update(y)]
    monkeypatch.setattr("bayesvol.model.low_rank.MOST_SERIES_IN_MATRICES", 2)
    states.append(bv.classical.ewma(y[:-5], 0.8).update(y))
    assert states[1].log_scores.to_numpy() == pytest.approx(states[0].log_scores.to_numpy())
    few, wide = (bv.forecast(state, 3, paths=10).variance.to_numpy() for state in states)
    assert wide == pytest.approx(few)

    rng = np.random.default_rng(1)
    paths = 20_000
    steps = [state._cloud.step.take(np.zeros(paths, int)) for state in states]
    for shocks in 3 * rng.standard_normal((3, 4, paths)):
        for step in steps:
            step.observe(shocks, step.predict(np.empty(0), rng))
    few, wide = (step.predict(np.empty(0), rng) for step in steps)
    weights = np.full(paths, 1 / paths)
    book = np.array([[1.0, -2.0, 0.5, 0.0]])
    np.testing.assert_allclose(wide.pair_correlations(), few.pair_correlations(), atol=1e-12)
    np.testing.assert_allclose(wide.mean_correlation(), few.mean_correlation(), atol=1e-12)
    np.testing.assert_allclose(wide.mean_covariance(weights), few.mean_covariance(weights))
    portfolio = few.of_portfolios(book)
    np.testing.assert_allclose(wide.of_portfolios(book).scale, portfolio.scale)
    z = (book @ wide.draw(rng) - portfolio.mean) / portfolio.scale
    assert stats.kstest(z[0], "norm").pvalue > 0.001


def test_the_derivative_in_the_decay_matches_differences(many):
    e = many.to_numpy()[:, :20]
    first = np.cov(e.T)
    above, below = (exponential.terms(e, 0.97 + step, first)[0] for step in (1e-6, -1e-6))
    assert exponential.terms(e, 0.97, first)[1] == pytest.approx((above - below) / 2e-6, abs=1e-4)


def test_a_decay_too_low_for_the_number_of_series_is_named(many):
    with pytest.raises(bv.DataError, match="50 series becomes singular"):
        bv.classical.ewma(many.iloc[:, :50], 0.1)
    with pytest.warns(bv.ReliabilityWarning, match="160 series the covariance is singular"):
        bv.classical.ewma(many, 0.5)


def test_dvec_of_as_many_is_refused_with_its_limit(many):
    with pytest.raises(bv.DataError, match=r"160 series are too many.*the limit is"):
        bv.classical.dvec(many)
