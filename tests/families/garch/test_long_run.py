"""IGARCH, MF2-GARCH and the components of a variance."""

import numpy as np
import pandas as pd
import pytest
from plain_recursions import CASES, next_variance
from scipy import stats
from support import assert_gradient, paper_data

import bayesvol as bv
from bayesvol.families.garch.mle.objective import GARCHObjective, ScaledData
from bayesvol.inference.mle.likelihood import Likelihood, differenced
from bayesvol.inference.mle.optimise import maximise
from bayesvol.model.checks import checked_data

pytestmark = pytest.mark.slow
Y = bv.datasets.load("sp500").loc["2012":]
MF2 = bv.GARCH(variance="mf2")


def objective_of(model, y):
    return GARCHObjective(model.family, ScaledData(model.family, checked_data(model, y)))


def test_mf2_matches_conrad_and_engles_likelihood_and_reaches_their_maximum():
    """They leave the first 504 terms out, by when the initial values no longer matter."""
    y = pd.read_csv(paper_data("sp500_mf2garch.csv"), index_col=0).iloc[:, 0].to_numpy()
    published = {"const": 0.030395, "alpha": 0.0032236, "gamma": 0.16169, "beta": 0.83956}
    published |= {"lambda0": 0.017512, "lambda1": 0.11183, "lambda2": 0.87014}
    terms = MF2.log_likelihood(y, published)
    assert terms.iloc[504:].sum() == pytest.approx(-16678.611, abs=1e-3)
    fit = MF2.estimate(y)
    assert fit.loglik >= terms.sum()

    objective = objective_of(MF2, y)
    box = objective.likelihood.lower, objective.likelihood.upper
    later = Likelihood(
        lambda x: differenced(lambda z: objective.likelihood.pointwise(z)[504:], *box, x), *box
    )
    maximum = maximise(later, [objective.coordinates(fit.params.to_numpy())])
    assert maximum.loglik - (y.size - 504) * np.log(objective.data.unit) >= -16678.611


@pytest.mark.parametrize("start", ["first", "presample", "omega"])
def test_mf2_has_its_gradient_and_its_step_beyond_the_first_windows(start):
    model = bv.GARCH(variance="mf2", start=start)
    objective = objective_of(model, Y[:300])
    likelihood, x = objective.likelihood, objective.starts()[0]
    assert_gradient(likelihood.value, x, likelihood.at(x).gradient, np.random.default_rng(0), 1e-7)
    scores = model.filter(Y[:300], CASES["mf2"]).log_scores
    np.testing.assert_allclose(scores, model.log_likelihood(Y[:300], CASES["mf2"]))


def test_the_mean_of_mf2_is_infinite_without_a_fourth_moment():
    model = bv.GARCH(variance="mf2", errors="t")
    assert bv.stationarity(model, CASES["mf2"] | {"nu": 30}).weak > 0
    assert bv.stationarity(model, CASES["mf2"] | {"nu": 3.5}).weak == -np.inf
    with pytest.warns(bv.ReliabilityWarning, match="infinite"):
        variance = bv.forecast(model.filter(Y, CASES["mf2"] | {"nu": 3.5}), 3).variance
    assert np.isfinite(variance.iloc[:, 0]).tolist() == [True, False, False]


def test_the_half_life_of_mf2_is_that_of_its_long_run_components_expectation():
    p = CASES["mf2"]
    deviations = [1.0] * 63
    for _ in range(3000):
        deviations.append(p["lambda1"] * np.mean(deviations[-63:]) + p["lambda2"] * deviations[-1])
    expected = np.log(0.5) / np.log(deviations[-1] / deviations[-2])
    assert bv.stationarity(MF2, p).half_life == pytest.approx(expected)


@pytest.mark.parametrize("errors", ["normal", "skew-t"])
def test_igarch_is_strictly_but_not_weakly_stationary(errors):
    result = bv.stationarity(bv.classical.garch(Y, variance="igarch", errors=errors))
    assert (result.weak, result.prob_weak, result.mean_h) == (0, 0, np.inf)
    assert result.strict < 0


def test_igarchs_forecast_rises_by_omega_each_period():
    model, params = bv.GARCH(variance="igarch"), CASES["igarch"]
    variance = bv.forecast(model.filter(Y, params), 5).variance.iloc[:, 0]
    assert np.diff(variance) == pytest.approx(params["omega"])
    exponent = stats.norm.expect(lambda z: np.log(0.93 + 0.07 * z * z))
    assert bv.stationarity(model, params).strict == pytest.approx(exponent, abs=1e-6)


@pytest.mark.parametrize(("name", "key"), [("mf2", "tau"), ("component", "q")])
def test_the_components_are_those_of_a_plain_loop(name, key):
    fit = bv.GARCH(variance=name).estimate(bv.datasets.load("sp500"))
    e = fit.data.to_numpy()[:, 0] - fit.params["const"]
    level = np.mean(e**2)
    h, long_run, memory = [level], [level], {}
    for t in range(1, 200):
        h.append(next_variance(name, fit.params, e[:t], h, level, None, memory))
        long_run.append(memory[key])
    short_run = (np.divide if name == "mf2" else np.subtract)(h, long_run)
    expected = np.c_[h, long_run, short_run]
    np.testing.assert_allclose(bv.variance_components(fit)[:200], expected, atol=1e-9)


def test_a_model_with_one_component_is_refused():
    with pytest.raises(bv.SpecificationError, match="variance='mf2' or 'component'"):
        bv.variance_components(bv.classical.garch(Y))
