"""SV by quasi-likelihood, and the residual checks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import paper_data

import bayesvol as bv


@pytest.fixture(scope="module")
def excess():
    bills = bv.read(paper_data("tbill_monthly_full.csv"))["TB3MS"]
    index = bv.read(paper_data("msci_usa_monthly.csv"))["MSCI_USA"]
    return (12 * bv.returns(index) - bills / 100).loc["1971-01":"2004-09"]


def test_table_1_of_peiris_bhar_and_allen(excess):
    fit = bv.classical.sv(excess)
    found = fit.params[["intercept", "phi", "sigma"]].to_numpy()
    assert found == pytest.approx([-0.1077, 0.9261, 0.215], abs=6e-4)  # by statsmodels, on our data
    assert fit.loglik == pytest.approx(-912.90, abs=0.005)
    assert (abs(found - [-0.1099, 0.9207, 0.2130]) < 0.3 * np.array([0.0475, 0.0313, 0.0577])).all()


def test_a_moving_average_that_the_data_cannot_identify_is_pointed_out(excess):
    with pytest.warns(bv.ReliabilityWarning, match="barely identified"):
        fit = bv.classical.sv(excess, vol_ar=1, vol_ma=1)
    mu, phi, theta, sigma = fit.params.iloc[:4]
    logs = np.log((excess - excess.mean()) ** 2).to_numpy() + 1.2703628
    peer = SARIMAX(logs - mu, order=(1, 0, 1), measurement_error=True)
    assert fit.loglik == pytest.approx(peer.loglike([phi, theta, np.pi**2 / 2, sigma**2]))
    assert fit.loglik > -912.90


def test_estimates_errors_and_paths_are_those_of_sarimax():
    y = bv.SV(const=False).simulate({"mu": -1, "phi": 0.9, "sigma": 0.5}, 800, seed=1)
    y[100:105] = np.nan
    fit, logs = bv.classical.sv(y, const=False), np.log(y**2).to_numpy() + 1.2703628
    peer = SARIMAX(logs, np.ones(800), order=(1, 0, 0), measurement_error=True)
    mu, phi, sigma = fit.params[["mu", "phi", "sigma"]]
    point = np.array([mu, phi, np.pi**2 / 2, sigma**2])
    free, result = [0, 1, 3], peer.smooth(point)
    assert fit.loglik == pytest.approx(result.llf)
    assert peer.score(point)[free] == pytest.approx(0, abs=1e-3)
    bread = np.linalg.inv(800 * peer.hessian(point)[np.ix_(free, free)])
    scores = peer.score_obs(point)[:, free]
    robust = np.sqrt(np.diag(bread @ scores.T @ scores @ bread)) / [1, 1, 2 * sigma]
    assert fit.std_errors().to_numpy()[:3] == pytest.approx(robust, rel=1e-3)
    assert np.log(fit.variance["smoothed"]).to_numpy() == pytest.approx(
        mu + result.smoothed_state[0], abs=1e-5
    )
    assert np.log(fit.variance["filtered"]).to_numpy() == pytest.approx(
        mu + result.filtered_state[0], abs=1e-5
    )


def test_a_simulated_arma_mean_and_log_variance_are_recovered_in_any_unit():
    truth = {"const": 0.1, "ar": 0.5, "ma": 0.3, "mu": -1, "phi": [1.3, -0.6], "sigma": 0.7}
    y = bv.SV(1, 1, 2).simulate(truth, 2000, seed=1)
    fit, rescaled = (bv.classical.sv(unit * y, 2, ar=1, ma=1) for unit in (1, 1e-4))
    assert (abs(fit.params[:4] - [-1, 1.3, -0.6, 0.7]) < 4 * fit.std_errors()[:4]).all()
    assert rescaled.params[1:4].to_numpy() == pytest.approx(fit.params[1:4].to_numpy(), abs=1e-5)
    assert rescaled.params["mu"] == pytest.approx(fit.params["mu"] + 2 * np.log(1e-4))


def checks(values):
    return bv.residual_checks(SimpleNamespace(residuals=pd.DataFrame(values)), lags=5)["p_value"]


def test_residual_checks_have_uniform_p_values_on_white_noise():
    p_values = checks(np.random.default_rng(0).standard_normal((400, 200))).unstack()
    assert all(stats.kstest(column, "uniform").pvalue > 1e-3 for _, column in p_values.items())


def test_each_residual_check_catches_its_own_fault():
    z = np.random.default_rng(0).standard_normal(1000)
    faults = {
        "memory": z[1:] + 0.4 * z[:-1],
        "bursts": (z * np.repeat([1, 3] * 5, 100))[1:],
        "drift": z[1:] + 0.3,
    }
    p_values = checks(faults)
    caught = [
        ("memory", "portmanteau"),
        ("memory", "von Neumann"),
        ("bursts", "ARCH"),
        ("drift", "recursive t"),
    ]
    assert (p_values[caught] < 1e-4).all()
