"""The HAR model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import assert_recovered, assert_sampler_gradient, paper_data

import bayesvol as bv

SHARED = {"const": 0.05, "beta": [0.3, 0.35, 0.2], "sigma_u": 0.5, "xi": 0.2, "phi": 0.9, "nu": 7}
PARAMS = {
    True: SHARED | {"omega": -0.1, "gamma": [0.2, 0.3, 0.1]},
    False: SHARED | {"omega": 0.1, "gamma": [0.1, 0.2, 0.05]},
}


def model_of(log):
    return bv.HAR(log=log, leverage=True, errors="t")


def simulated(log, n, seed=0):
    paths = model_of(log).simulate_paths(PARAMS[log], n, seed).to_pandas()
    return paths["y"], paths["realized"]


def spy():
    table = pd.read_csv(paper_data("spy_measures_2014_2019.csv"), index_col=0, parse_dates=True)
    return np.log(table["CLOSE"]).diff().fillna(0), table  # the first return is only a lag


def test_least_squares_matches_highfrequency():
    y, table = spy()
    found = bv.classical.har(y, realized=table["RV5"]).params
    expected = [1.160000921e-05, 0.2953165771, 0.2813334173, 0.1471632893]
    assert found[["omega", "beta[1]", "beta[2]", "beta[3]"]].tolist() == pytest.approx(
        expected, 1e-9
    )


def test_harq_and_its_standard_errors_match_statsmodels():
    y, table = spy()
    y, x, q = 100 * y[1:], 1e4 * table["RV5"][1:], table["RQ5"].shift()[1:]
    others = pd.DataFrame({"quarticity": q, "monday": y.index.day_of_week == 0}).astype(float)
    fit = bv.classical.har(y, realized=x, quarticity=True, variance_x=others)
    terms = [x.rolling(k).mean().shift() for k in (1, 5, 22)]
    terms += [q**0.5 * x.shift(), others["monday"] - others["monday"].mean()]
    peer = sm.OLS(x, sm.add_constant(np.column_stack(terms)), missing="drop").fit()
    assert fit.params.iloc[1:7].to_numpy() == pytest.approx(peer.params.to_numpy())
    assert fit.std_errors().iloc[1:7].to_numpy() == pytest.approx(peer.HC0_se.to_numpy())
    assert fit.std_errors("hessian").iloc[1:7].to_numpy() == pytest.approx(peer.bse.to_numpy())
    with pytest.raises(bv.DataError, match="Lag it by one period"):
        bv.classical.har(y, realized=x, quarticity=True, variance_x=table["RQ5"])


@pytest.mark.parametrize("log", [False, True])
def test_the_likelihood_the_filter_and_the_forecast_follow_the_equations(log):
    y, x = (series.to_numpy().copy() for series in simulated(log, 80))
    x[[30, 31, 79]] = np.nan, 0, np.nan
    z = np.random.default_rng(0).normal(5, 1, 81)
    p = PARAMS[log] | {"variance_coef": 0.05}
    history, h = [], []
    for t in range(81):
        if t >= 22:
            means = [np.mean(history[-k:]) for k in (1, 5, 22)]
            falls = np.array([max(-y[t - k : t].mean(), 0) for k in (1, 5, 22)])
            falls = np.arcsinh(falls / np.exp(means[2] / 2)) if log else falls
            m = p["omega"] + np.dot(p["beta"], means) + falls @ p["gamma"]
            m += 0.05 * (z[t] - z[:80].mean())
            h.append(np.exp(p["xi"] + p["phi"] * (m if log else np.log(m))))
        if t < 80:
            is_known = x[t] > 0
            history.append((np.log(x[t]) if log else x[t]) if is_known else np.mean(history[-22:]))
    expected = stats.t.logpdf(y[22:], 7, 0.05, np.sqrt(np.array(h[:-1]) * 5 / 7))
    model, data = model_of(log), {"realized": x, "variance_x": z[:80]}
    assert model.log_likelihood(y, p, **data).to_numpy() == pytest.approx(expected)
    state = model.filter(y, p, **data)
    assert state.log_scores.to_numpy() == pytest.approx(expected)
    assert bv.forecast(state, 1, variance_x=z[80:], paths=9).variance.iloc[0, 0] == pytest.approx(
        h[-1]
    )


@pytest.mark.parametrize("log", [False, True])
def test_the_classical_fit_recovers_the_parameters(log):
    y, x = simulated(log, 6000)
    fit = model_of(log).estimate(y, realized=x)
    truth = np.hstack([PARAMS[log][p.name] for p in fit.model.parameters()])
    assert (abs(fit.params - truth) < 4 * fit.std_errors()).all()


def test_a_two_step_forecast_of_log_har_is_the_log_normal_mean():
    y, x = simulated(True, 100)
    p = {name: PARAMS[True][name] for name in ("omega", "beta", "sigma_u", "xi", "phi")}

    def fitted(logs):
        return p["omega"] + np.dot(p["beta"], [np.mean(logs[-k:]) for k in (1, 5, 22)])

    logs = list(np.log(x))
    slope = p["phi"] * np.dot(p["beta"], [1, 1 / 5, 1 / 22])
    mean = p["xi"] + p["phi"] * fitted([*logs, fitted(logs)])
    ahead = bv.forecast(bv.HAR(log=True).filter(y, p, realized=x), 2)
    error = ahead.variance.iloc[1, 0] - np.exp(mean + (slope * p["sigma_u"]) ** 2 / 2)
    assert abs(error) < 4 * ahead.variance_error.iloc[1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
def test_the_posterior_recovers_the_parameters(log):
    y, x = simulated(log, 1500)
    x[100:110] = np.nan
    assert_sampler_gradient(model_of(log), y, np.random.default_rng(0), realized=x)
    assert_recovered(model_of(log).fit(y, realized=x, seed=1, progress=False), PARAMS[log])


def test_bad_options_and_data_are_named():
    y, x = simulated(True, 200)
    refusals = {
        "increasing lengths": lambda: bv.HAR(periods=(5, 1)),
        "does not go with log=True": lambda: bv.HAR(log=True, quarticity=True),
        "needs a realized variance": lambda: bv.HAR().estimate(y),
        "first column of variance_x": lambda: bv.HAR(quarticity=True).estimate(y, realized=x),
        "8 have a realized variance": lambda: bv.HAR().estimate(y[:30], realized=x),
        "collinear": lambda: bv.HAR().estimate(y, realized=0 * x + 1),
    }
    for cause, call in refusals.items():
        with pytest.raises(bv.BayesvolError, match=cause):
            call()
