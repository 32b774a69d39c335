"""The HEAVY recursion, and missing measures in the recursions that read one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_gradient, assert_recovered, assert_sampler_gradient

import bayesvol as bv
from bayesvol.components.volatility.choice import recursion_of

PARAMS = {
    "heavy": {"omega": 0.04, "alpha": 0.15, "gamma": 0.12, "beta": 0.7, "delta": 0.12}
    | {"xi": -0.7, "tau1": -0.2, "tau2": 0.7, "sigma_u": 0.6},
    "realized": {"omega": 0.05, "beta": 0.6, "gamma": 0.3}
    | {"xi": -0.2, "phi": 1.05, "tau1": -0.1, "tau2": 0.1, "sigma_u": 0.5},
}
HEAVY = bv.GARCH(variance="heavy")


def simulated(n, seed=0, name="heavy"):
    paths = bv.GARCH(variance=name).simulate_paths(PARAMS[name], n, seed).to_pandas()
    return paths["y"], paths["realized"]


def plain(name, y, x):
    """Each variance and the next, from the mean square, and each measure's log-likelihood term."""
    p, h, terms = PARAMS[name], [np.mean(y**2)], []
    slow = h[0] ** 0.5
    for e, measure in zip(y, x, strict=True):
        z = e / h[-1] ** 0.5
        if name == "heavy":
            effect = p["tau1"] * z / np.sqrt(1 + z**2) + p["tau2"] * np.log(1 + z**2)
            mean = p["xi"] + np.log(h[-1]) + effect
            r = (
                measure**0.5
                if measure > 0
                else stats.lognorm.mean(p["sigma_u"] / 2) * np.exp(mean / 2)
            )
            slow = 0.97 * slow + 0.03 * r
            k = p["omega"] + p["alpha"] * r + p["beta"] * h[-1] ** 0.5 + p["delta"] * slow
            h.append((np.sqrt(k**2 + (p["gamma"] * e) ** 2) - p["gamma"] * e) ** 2)
        else:
            mean = p["xi"] + p["phi"] * np.log(h[-1]) + p["tau1"] * z + p["tau2"] * (z**2 - 1)
            log_x = np.log(measure) if measure > 0 else mean
            h.append(np.exp(p["omega"] + p["beta"] * np.log(h[-1]) + p["gamma"] * log_x))
        terms.append(stats.norm.logpdf(np.log(measure), mean, p["sigma_u"]) if measure > 0 else 0)
    return np.array(h), np.array(terms)


@pytest.mark.parametrize("name", PARAMS)
def test_the_likelihood_the_filter_and_the_forecast_follow_the_equations(name):
    y, x = (series.to_numpy().copy() for series in simulated(90, name=name))
    x[[0, 10, 11, 12, 89]] = np.nan, np.nan, 0, np.nan, 0
    h, of_measure = plain(name, y, x)
    expected = stats.norm.logpdf(y, 0, h[:-1] ** 0.5)
    state = bv.GARCH(variance=name).filter(y, PARAMS[name], realized=x)
    assert state.log_scores.to_numpy() == pytest.approx(expected)
    assert bv.forecast(state, 1, paths=9).variance.iloc[0, 0] == pytest.approx(h[-1])
    bound = state.model.family.bind(state.returns)
    assert bound.joint_log_likelihood(state.points(1)[0]) == pytest.approx(expected + of_measure)


@pytest.mark.slow
@pytest.mark.parametrize("form", [0, 1])
@pytest.mark.parametrize("name", PARAMS)
def test_the_adjoints_hold_with_missing_measures(name, form):
    rng, recursion = np.random.default_rng(form), recursion_of(name, 1, 1, False)
    loops = recursion.compiled
    paths = loops.coupled_paths if form else loops.paths
    adjoint = loops.coupled_paths_adjoint if form else loops.paths_adjoint
    point = np.r_[rng.normal(size=40), 0.3 * rng.normal(size=40), 0.3, 0.1 * form]
    point = np.r_[point, recursion.vector(PARAMS[name])]
    g_e, g_h = rng.normal(size=(2, 40))
    for first in (0.3, np.nan):
        measure = np.where(rng.random(40) < 0.3, np.nan, rng.normal(size=40))
        measure[1] = first
        for level, holds_first in [(1.3, False), (1.3, True), *([] if form else [(np.nan, False)])]:
            fixed = level, 1, 1, holds_first, 1, form

            def arguments(x):
                u, factors, ma, premium, theta = np.split(x, [40, 80, 81, 82])
                return np.r_[np.nan, u[1:]], factors, ma, premium[0], theta

            def total(x, measure=measure, fixed=fixed):
                return np.nansum(np.multiply((g_e, g_h), paths(*arguments(x), measure, *fixed)[:2]))

            found = paths(*arguments(point), measure, *fixed)
            gradient = adjoint(*arguments(point)[1:], level, *found, g_e, g_h, *fixed[1:])
            assert_gradient(total, point, np.hstack(gradient), rng, step=1e-7)


@pytest.mark.parametrize("name", PARAMS)
def test_the_measurement_kernels_give_their_gradients(name):
    rng, recursion = np.random.default_rng(0), recursion_of(name, 1, 1, False)
    measure = np.where(rng.random(30) < 0.3, np.nan, rng.normal(size=30))
    point = np.r_[rng.normal(size=30), rng.lognormal(size=30), rng.normal(size=30)]
    point = np.r_[point, recursion.vector(PARAMS[name])]

    def total(x):
        return recursion.measurement.total(measure, *np.split(x, [30, 60, 90]), 2)

    assert_gradient(lambda x: total(x)[0], point, np.hstack(total(point)[1:]), rng)


@pytest.mark.parametrize("start", ["presample", "omega", "backcast"])
@pytest.mark.parametrize("first", [1.0, np.nan])
def test_the_filter_is_the_likelihood_from_every_start(start, first):
    y, x = simulated(60)
    x[0] = first
    model = bv.GARCH(variance="heavy", start=start)
    expected = model.log_likelihood(y, PARAMS["heavy"], realized=x)
    assert np.allclose(model.filter(y, PARAMS["heavy"], realized=x).log_scores, expected)


def test_maximum_likelihood_recovers_the_parameters_despite_gaps():
    y, x = simulated(6000)
    fit = bv.classical.garch(y, variance="heavy", const=False, realized=x.mask(x.index % 9 == 0))
    assert (abs(fit.params - pd.Series(PARAMS["heavy"])) < 4 * fit.std_errors()).all()


@pytest.mark.slow
def test_the_posterior_recovers_the_parameters():
    y, x = simulated(1500)
    x[100:120] = 0
    assert_sampler_gradient(HEAVY, y, np.random.default_rng(0), realized=x)
    assert_recovered(HEAVY.fit(y, realized=x, seed=1, progress=False), PARAMS["heavy"])


def test_the_persistence_is_the_rate_at_which_forecasts_from_two_states_converge():
    y, x = simulated(300)
    means = []
    for factor in (1, 4):
        scaled = np.where(y.index < 200, 1, factor)
        state = HEAVY.filter(y * scaled**0.5, PARAMS["heavy"], realized=x * scaled)
        means.append(bv.forecast(state, 101).paths["volatility"].mean("path").values[:, 0])
    difference = means[1] - means[0]
    half_life = 60 * np.log(0.5) / np.log(difference[100] / difference[40])
    measures = bv.stationarity(HEAVY, PARAMS["heavy"])
    assert measures.half_life == pytest.approx(half_life, rel=0.1)  # it is a linear approximation
    assert measures.strict < 0
    assert bv.stationarity(HEAVY, PARAMS["heavy"] | {"beta": 0.85}).strict > 0


def test_the_news_impact_is_higher_after_a_fall():
    curve = bv.news_impact(HEAVY, PARAMS["heavy"], shocks=[-2, 0, 2])["variance"]
    assert curve[-2] > curve[0] > curve[2] > 0


def test_an_update_goes_on_without_the_days_measure():
    y, x = simulated(400)
    fit = bv.classical.garch(y[:399], variance="heavy", realized=x)
    for today in (x[:399], x.mask(x.index == 399, 0)):
        with pytest.warns(bv.DataWarning, match="missing or zero for 1 of 1 returns"):
            state = fit.update(y, realized=today)
        assert np.isfinite(bv.risk(state)["VaR"]).all()


def test_a_backtest_gives_the_measure_to_a_classical_function():
    y, x = simulated(400)
    models = {"heavy": partial(bv.classical.garch, variance="heavy"), "har": bv.classical.har}
    run = bv.backtest(models, y, realized=x, start=-5, progress=False, executor=1)
    assert run.summary()["dates"].tolist() == [5, 5]
