"""The density, the simulator and the filters of SV."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf
from support import assert_sampler_gradient, grid_filter, log_density, paper_data

import bayesvol as bv
from bayesvol.inference.filtering import sv_filters
from bayesvol.inference.filtering.plain_grid import plain_grid_filter

BASIC = {"mu": -0.5, "phi": 0.8, "sigma": 0.5}


def test_the_exact_log_likelihoods_of_two_real_series(sp500):
    model = bv.SV(const=False)
    found = model.log_likelihood(sp500.iloc[-1000:], {"mu": -0.88, "phi": 0.937, "sigma": 0.39})
    assert found.sum() == pytest.approx(-1066.1387, abs=1e-4)
    y = bv.read(paper_data("gbpusd_1981_1985.csv"))
    params = {"mu": 2 * np.log(0.64979), "phi": 0.97611, "sigma": 0.16571}
    assert model.log_likelihood(y - y.mean(), params).sum() == pytest.approx(-918.6926, abs=1e-4)


@pytest.mark.parametrize("start", ["stationary", "innovation"])
def test_grid_filter_matches_a_fixed_grid_with_t_errors_gaps_and_an_outlier(start, sp500):
    y = sp500.iloc[:100].copy()
    y.iloc[10:13], y.iloc[50] = np.nan, 25
    first_sd, density = 0.5 if start == "innovation" else None, stats.t(5, scale=0.6**0.5).pdf
    expected = grid_filter(y - 0.1, *BASIC.values(), first_sd, density)[y.notna()]
    found = bv.SV(errors="t", start=start).log_likelihood(y, BASIC | {"const": 0.1, "nu": 5})
    assert found.to_numpy() == pytest.approx(expected, abs=1e-8)
    assert found.index.equals(y.dropna().index)


@pytest.mark.parametrize("start", ["stationary", "innovation"])
@pytest.mark.parametrize("leverage", [True, "contemporaneous"])
@pytest.mark.parametrize(("errors", "arma"), [("normal", False), ("t", False), ("t", True)])
def test_filters_match_brute_force_under_leverage(errors, arma, leverage, start):
    """On four dates, average the normal density over simulated shocks and Student scales."""
    rng, n, y = np.random.default_rng(0), 200_000, np.array([-1.5, 0.4, 2.0, -0.7])
    phi, theta, rho, nu = ([0.5, 0.2], 0.4, -0.6, 5) if arma else ([0.7, 0.0], 0.0, -0.6, 5)
    x, eta, logp = np.zeros((2, n)), rng.standard_normal(n), 0
    for t in range(-50 if start == "stationary" else 0, 4):
        x, now, eta = np.array([phi @ x + 0.5 * eta, x[0]]), eta, rng.standard_normal(n)
        if t >= 0:
            sd = np.exp((x[0] + theta * x[1] - 0.5) / 2)
            sd *= np.sqrt((nu - 2) / rng.chisquare(nu, n)) if errors == "t" else 1
            logp += stats.norm.logpdf(y[t], sd * rho * (eta if leverage is True else now), sd * 0.8)
    weights = np.exp(logp)
    error = weights.std() / weights.mean() / n**0.5
    params = BASIC | {"leverage": rho} | ({"phi": phi, "theta": theta} if arma else {"phi": 0.7})
    model = bv.SV(0, 0, 1 + arma, int(arma), False, errors, leverage, start)
    found = model.log_likelihood(y, params | ({"nu": nu} if errors == "t" else {}), particles=n)
    assert found.sum() == pytest.approx(np.log(weights.mean()), abs=4 * error * (1 + arma) ** 0.5)


def test_log_density_of_an_arma_arma_model_is_scipys():
    rng, phi, theta = np.random.default_rng(0), np.array([0.5, 0.3]), 0.4
    fixed_values = {
        "const": 0.1,
        "ar": 0.3,
        "ma": -0.2,
        "coef": 0.7,
        "mu": -1,
        "phi": phi,
        "theta": theta,
    }
    model = bv.SV(1, 1, 2, 1, leverage=True, priors=fixed_values | {"sigma": 0.4, "leverage": -0.5})
    y, regressor, x = rng.normal(size=30), rng.normal(size=30), rng.normal(0, 0.5, 32)
    covariance = linalg.toeplitz(arma_acovf(np.r_[1, -phi], [1], 32, 0.16))
    expected, e = stats.multivariate_normal(cov=covariance).logpdf(x), 0
    for t in range(1, 30):  # x[0] is the date before the sample
        e = y[t] - 0.1 - 0.3 * y[t - 1] - 0.7 * regressor[t] + 0.2 * e
        sd, eta = np.exp((x[t + 1] + theta * x[t] - 1) / 2), (x[t + 2] - phi @ x[[t + 1, t]]) / 0.4
        expected += stats.norm.logpdf(e, -0.5 * sd * eta, sd * 0.75**0.5)
    assert log_density(model.build(y, x=regressor), {"h_state": x}) == pytest.approx(expected)


@pytest.mark.slow
def test_gradient_of_the_richest_model_matches_finite_differences(sp500):
    y, rng = sp500.iloc[:80].copy(), np.random.default_rng(0)
    y.iloc[30] = np.nan
    model = bv.SV(2, 1, 2, 1, errors="t", leverage="contemporaneous")
    assert_sampler_gradient(model, y, rng, x=rng.normal(size=(80, 2)))


@pytest.mark.parametrize("leverage", [True, "contemporaneous"])
def test_simulated_and_prior_predictive_series_follow_the_equations(leverage):
    p = BASIC | {"const": 0.2, "ar": 0.5, "ma": 0.3, "theta": 0.4, "leverage": -0.6}
    model, n = bv.SV(1, 1, 1, 1, leverage=leverage, priors=p), 5000
    paths = model.simulate_paths({}, n, seed=1)
    built = model.build(paths["y"])
    drawn = pm.draw([built["y"], built["h"]], random_seed=1, mode="FAST_COMPILE")
    for y, h in [(paths["y"].values, paths["h"].values), drawn]:
        e, eta = np.zeros(n), np.zeros(n)
        for t in range(1, n):
            e[t] = y[t] - 0.2 - 0.5 * y[t - 1] - 0.3 * e[t - 1]
            eta[t] = (h[t] + 0.5 - 0.8 * (h[t - 1] + 0.5)) / 0.5 - 0.4 * eta[t - 1]
        z, tied = (e * np.exp(-h / 2))[50:-1], eta[51:] if leverage is True else eta[50:-1]
        assert min(stats.kstest(v, "norm").pvalue for v in (z, tied)) > 1e-3
        assert np.corrcoef(z, tied)[0, 1] == pytest.approx(-0.6, abs=4 * 0.64 / n**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ar": -1}, "ar=-1"),
        ({"leverage": "next"}, "leverage='next'"),
        ({"vol_ar": 2, "priors": {"phi": [0.9, 0.2]}}, r"phi=\[0.9, 0.2\] is not stationary"),
        ({"ma": 2, "priors": {"ma": [-0.9, -0.2]}}, "not invertible"),
        ({"vol_ar": 2, "priors": {"phi": [0.5, bv.Prior("Flat")]}}, "Fix every lag"),
    ],
)
def test_a_bad_specification_is_refused_by_name(options, message):
    with pytest.raises(bv.SpecificationError, match=message):
        bv.SV(**options)


def test_regressors_are_matched_by_date_and_checked(sp500):
    y, model = sp500.iloc[100:200], bv.SV()
    x, p = (sp500**2).rename("square"), BASIC | {"const": 0, "coef": 0.3}
    expected = model.log_likelihood(y - 0.3 * y**2, BASIC | {"const": 0})
    assert model.log_likelihood(y, p, x=x.iloc[::-1]).to_numpy() == pytest.approx(
        expected.to_numpy()
    )
    with pytest.raises(bv.DataError, match="'square' has no value on 1999-05-28"):
        model.build(y, x=x.iloc[101:])
    with pytest.raises(bv.DataError, match="x has 99 rows"):
        model.build(y, x=np.ones(99))
    with pytest.raises(bv.DataError, match="'one' is collinear"):
        model.build(y, x=pd.Series(1.0, y.index, name="one"))
    with pytest.raises(bv.DataError, match="explains 'SP500' exactly"):
        model.build(y, x=2 * y)
    with pytest.raises(bv.SpecificationError, match="takes no regressors"):
        bv.FactorSV().build(pd.concat([y, x], axis=1, sort=True).dropna(), x=x)


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([(np.inf, 0.0), (5.0, 2.0)]))
def test_the_filter_without_leverage_gives_what_the_general_one_does(seed, stationary, tail):
    rng = np.random.default_rng(seed)
    dynamics = rng.normal(), rng.choice([-0.9, 0.0, 0.5, 0.9999]), 10 ** rng.uniform(-2, 0.3)
    e = np.where(rng.random(40) < 0.1, np.nan, np.exp(dynamics[0] / 2) * rng.standard_t(8, 40))
    moments, expected_moments = np.empty((2, 40, 2))
    expected = sv_filters.grid_filter(e, dynamics, stationary, (0.0, *tail), 1, expected_moments)
    found = plain_grid_filter(e, dynamics, stationary, tail, moments)
    assert found == pytest.approx(expected, abs=1e-8)
    assert moments[5:] == pytest.approx(expected_moments[5:], rel=1e-6)
