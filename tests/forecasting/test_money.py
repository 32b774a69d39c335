"""VaR in money, and each position's part in it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesvol as bv

PRICES = bv.datasets.prices("sp500-nasdaq").loc["2016":]
Y = bv.returns(PRICES, percent=True)
ONE, BOOK = Y["SP500"], {"SP500": 900_000, "NASDAQ": -300_000}
GARCH = {"const": 0.05, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 6.0}


def constant(sd, y=ONE):
    return bv.GARCH(0, 0, const=False).filter(y, {"omega": sd**2})


@pytest.mark.parametrize("sd", [1.0, 30.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_position_has_the_lognormal_var_and_shortfall(sd, sign):
    s, z = sd / 100, stats.norm.ppf(0.01)
    var = sign * (1 - np.exp(sign * s * z))
    es = sign * (1 - np.exp(s * s / 2) * stats.norm.cdf(z - sign * s) / 0.01)
    found = bv.risk(constant(sd), holdings=[sign * 1e6])
    assert found["VaR"].item() == pytest.approx(1e6 * var, rel=1e-6)
    # The control leaves the error of the loss's curvature, which grows with the sd.
    assert found["ES"].item() == pytest.approx(1e6 * es, rel=0.01 * s)
    assert (found.attrs["unit"], found.columns.name) == ("money", "in money")


@given(st.floats(0.5, 500), st.integers(1, 5), st.floats(2.1, 20))
def test_a_long_position_cannot_lose_more_than_it_is_worth(sd, horizon, nu):
    state = bv.GARCH(0, 0, const=False, errors="t").filter(ONE, {"omega": sd**2, "nu": nu})
    found = bv.risk(state, horizon=horizon, value=100.0, paths=2000)
    assert ((found["VaR"] > 0) & (found["VaR"] <= found["ES"]) & (found["ES"] <= 100)).all()


def test_percent_and_decimal_returns_give_the_same_money():
    tables = [
        bv.risk(bv.classical.ewma(y), horizon=3, holdings=BOOK)
        for y in (Y, bv.returns(PRICES), Y / 100, bv.returns(PRICES) * 100)
    ]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], rtol=1e-6)
    fit = bv.classical.ewma(Y)
    for same in ({"weights": [1.5, -0.5], "value": 600_000}, {"weights": [900_000, -300_000]}):
        pd.testing.assert_frame_equal(bv.risk(fit, horizon=3, **same), tables[0])


def assert_tail(found, losses, paths=50_000):
    """Within four errors of a plain simulation of that many `paths`, which is the noisier."""
    var = np.quantile(losses, 0.99)
    slope = (np.quantile(losses, 0.992) - np.quantile(losses, 0.988)) / 0.004
    noise = (1 / paths + 1 / losses.size) ** 0.5
    assert abs(found["VaR"] - var) < 4 * slope * 0.0995 * noise
    excess = np.maximum(losses - var, 0) / 0.01
    assert abs(found["ES"] - var - excess.mean()) < 4 * excess.std() * noise


def test_ten_days_of_garch_match_a_plain_simulation():
    rng, h = np.random.default_rng(1), np.mean((ONE - 0.05) ** 2)
    for e in ONE - 0.05:
        h = 0.05 + 0.1 * e**2 + 0.85 * h
    worth = np.full(500_000, 1e6)
    for _ in range(10):
        e = np.sqrt(h * 4 / 6) * rng.standard_t(6, worth.size)
        worth, h = worth * np.exp((0.05 + e) / 100), 0.05 + 0.1 * e**2 + 0.85 * h
    found = bv.risk(bv.GARCH(errors="t").filter(ONE, GARCH), horizon=10, value=1e6)
    assert_tail(found.iloc[-1], 1e6 - worth)


def next_moments(fit):
    found = bv.forecast(fit, 1)
    sd, rho = np.sqrt(found.variance.to_numpy()[0]), float(found.paths["correlation"].mean())
    return found.mean.to_numpy()[0], np.outer(sd, sd) * [[1, rho], [rho, 1]]


def test_a_hedged_book_matches_a_plain_simulation_and_its_error_is_honest():
    fit = bv.classical.ewma(bv.returns(PRICES, percent=True) * 4)
    r = np.random.default_rng(2).multivariate_normal(*next_moments(fit), 2_000_000)
    losses = -np.expm1(r / 100) @ list(BOOK.values())
    runs = pd.concat([bv.risk(fit, holdings=BOOK, seed=seed) for seed in range(20)])
    assert_tail(runs.mean(), losses, 20 * 50_000)
    assert 0.5 < runs["VaR"].std() / runs["mc_error"].mean() < 2


def test_simple_returns_are_compounded_and_not_exponentiated():
    y = bv.datasets.load("size-portfolios").iloc[:, 0]
    found = bv.risk(constant(5.0, y), horizon=2, value=100.0)
    assert found["VaR"].iloc[0] == pytest.approx(5 * stats.norm.ppf(0.99))
    growth = np.prod(1 + np.random.default_rng(3).normal(0, 0.05, (2, 10**6)), axis=0)
    assert_tail(found.iloc[1], 100 * (1 - growth))


def test_contributions_are_eulers_for_normal_returns():
    fit, w = bv.classical.ewma(Y), np.array([1.5, -0.5])
    mean, covariance = next_moments(fit)
    sd, z = np.sqrt(w @ covariance @ w), stats.norm.ppf(0.99)
    slopes = w * (covariance @ w) / sd
    found = bv.risk_contributions(fit, weights=w)
    # A part's spread given the total, over the 500 paths of the tail
    error = np.sqrt(w[0] ** 2 * covariance[0, 0] - slopes[0] ** 2) / 500**0.5
    assert found["VaR"].to_numpy() == pytest.approx(z * slopes - w * mean, abs=4 * error)
    es = stats.norm.pdf(z) / 0.01 * slopes - w * mean
    assert found["ES"].to_numpy() == pytest.approx(es, abs=4 * error)


@pytest.mark.parametrize("book", [{"holdings": BOOK}, {"weights": [0.3, 0.7]}, {"weights": [1, 0]}])
def test_contributions_sum_to_the_total(book):
    fit, options = bv.classical.ewma(Y), {"level": (0.95, 0.99), "horizon": 3, **book}
    parts = bv.risk_contributions(fit, **options).groupby(["target", "level"])[["VaR", "ES"]].sum()
    assert parts.to_numpy() == pytest.approx(bv.risk(fit, **options)[["VaR", "ES"]].to_numpy())


def test_an_unknown_unit_is_guessed_aloud_or_asked_for():
    bare = constant(1.0, ONE.to_numpy())
    assert (bare.unit, constant(1.0).unit) == (None, "percent")
    expected = bv.risk(constant(1.0), value=1e6)["VaR"].item()
    assert bv.risk(bare, value=1e6, given="log-percent")["VaR"].item() == expected
    with pytest.warns(bv.DataWarning, match="log returns in percent"):
        assert bv.risk(bare, value=1e6)["VaR"].item() == expected
    with pytest.raises(bv.SpecificationError, match="given="):
        bv.risk(constant(0.1, ONE.to_numpy() / 8), value=1e6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": -1}, "value=-1"),
        ({"holdings": [1e6], "value": 1e6}, "not both"),
        ({"weights": [1e6], "value": 1e6}, "holdings="),
        ({"holdings": {"DAX": 1e6}}, "holdings names 'DAX'"),
        ({"value": 1e6, "paths": 100}, "paths=2000"),
    ],
)
def test_unclear_books_are_refused(options, message):
    with pytest.raises(bv.SpecificationError, match=message):
        bv.risk(constant(1.0), **options)
