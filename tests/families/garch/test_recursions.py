"""What users do with each recursion: fit it both ways, question it, forecast it and keep it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from plain_recursions import (
    CASES,
    SKEWED_T,
    WITH_LEVERAGE,
    integral,
    next_variance,
    plain_paths,
    skewed_t,
)
from scipy import stats
from support import assert_recovered, assert_sampler_gradient, problem_of, quick_fit

import bayesvol as bv

pytestmark = pytest.mark.slow
EVERY = pytest.mark.parametrize("name", CASES)
WEEKDAY = 1.0 * (np.arange(3000) % 5 == 0)


def model_of(name, **options):
    return bv.GARCH(variance=name, leverage=name in WITH_LEVERAGE, **options)


def simulated(model, truth, n, **regressors):
    """The returns, and the arguments that go with them."""
    paths = model.simulate_paths(truth, n, seed=1, **regressors)
    measure = {"realized": paths["realized"].values} if "realized" in paths else {}
    return paths["y"].values, regressors | measure


@EVERY
def test_a_classical_fit_recovers_every_term_in_any_unit(name):
    model = model_of(name, ar=1, ma=1, in_mean=True, errors="skew-t")
    truth = CASES[name] | SKEWED_T | {"const": 0.05, "ar": 0.5, "ma": 0.2, "in_mean": 0.2}
    y, data = simulated(model, truth | {"variance_coef": 0.6}, 3000, variance_x=WEEKDAY)
    fit, truth = model.estimate(y, **data), pd.Series(truth | {"variance_coef[x]": 0.6})
    assert fit.converged
    assert ((fit.params - truth[fit.params.index]).abs() < 4 * fit.std_errors()).all()

    in_decimals = {k: 1e-4 * x if k == "realized" else 1e6 - 7 * x for k, x in data.items()}
    other = model.estimate(y / 100, **in_decimals)
    assert other.loglik - 2999 * np.log(100) == pytest.approx(fit.loglik, abs=0.01)
    assert other.params["variance_coef[x]"] == pytest.approx(
        fit.params["variance_coef[x]"] / -7, 0.01
    )


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name != "garch")) for name in CASES]
)
def test_a_posterior_recovers_the_truth_and_is_kept_and_updated(name, tmp_path):
    model, truth = model_of(name, errors="skew-t"), CASES[name] | SKEWED_T
    y, data = simulated(model, truth, 1500)
    fit = model.fit(y[:1490], **{k: x[:1490] for k, x in data.items()}, seed=1, progress=False)
    assert_recovered(fit, truth)
    fit.save(tmp_path / "fit.nc")
    again = bv.load(tmp_path / "fit.nc")
    state = again.update(y, **data)
    state.save(tmp_path / "state.nc")
    assert bv.risk(bv.load(tmp_path / "state.nc")).equals(bv.risk(fit.update(y, **data)))

    # The first new date's score is the mean density over the draws, by the sample's own loops.
    first = {k: x[:1491] for k, x in data.items()}
    densities = [
        np.exp(model.log_likelihood(y[:1491], p, **first).iloc[-1]) for p in fit.points(100)
    ]
    error = np.std(densities) / 10
    assert np.exp(state.log_scores.iloc[0]) == pytest.approx(np.mean(densities), abs=4 * error)


@pytest.mark.parametrize("name", ["tarch", "aparch", "egarch", "realized"])
def test_default_priors_follow_the_datas_unit_exactly(name):
    model, rng = model_of(name, errors="skew-t"), np.random.default_rng(0)
    y, data = simulated(model, CASES[name] | SKEWED_T, 300)
    targets = [
        problem_of(model, unit * y, **{k: unit**2 * x for k, x in data.items()}).target()
        for unit in (1.0, 0.01)
    ]
    step = 0.1 * rng.normal(size=targets[0][1].size)
    changes = [f(f.start + scales * step)[0] - f(f.start)[0] for f, scales in targets]
    assert changes[0] == pytest.approx(changes[1], abs=1e-6)


def test_a_prior_at_unit_variance_is_drawn_in_the_datas_unit():
    y = bv.datasets.load("sp500").iloc[-300:] / 100
    fit = quick_fit(model_of("egarch", errors="skew-t"), y)
    draws, level = fit.prior_draws(4000), np.log(np.median((y - y.median()) ** 2) / 0.4549)
    standard = draws["omega"] - (1 - draws["beta"]) * level
    assert stats.kstest(standard, stats.norm(0, 0.5).cdf).pvalue > 0.001


def test_the_sampler_has_the_gradient_of_every_term_and_pymc_can_draw():
    model = model_of("realized", ar=1, ma=1, in_mean="variance", errors="ged")
    truth = CASES["realized"] | {"ar": 0.3, "ma": 0.2, "in_mean": 0.1, "shape": 1.5}
    y, data = simulated(model, truth | {"variance_coef": 0.5}, 200, variance_x=WEEKDAY[:200])
    assert_sampler_gradient(model, y, np.random.default_rng(0), **data)

    built = model.build(y, **data)
    pinned = {"omega_standard": 0.0, "const": 0.0, "ar": 0.0, "ma": 0.0, "in_mean": 0.0}
    pinned |= {"beta": 0.0, "gamma": 1.0, "variance_coef": np.zeros(1), "shape": 1.5}
    draws = pm.draw(pm.do(built, pinned)["y"], 200, random_seed=1, mode="FAST_COMPILE")
    z = draws[:, 2:] / data["realized"][1:-1] ** 0.5  # each variance is then the last measure
    assert (
        stats.kstest(z.ravel(), stats.gennorm(1.5, scale=stats.gennorm(1.5).std() ** -1).cdf).pvalue
        > 0.001
    )


@pytest.mark.parametrize("name", ["garch", "component", "figarch"])
def test_variance_forecasts_in_closed_form_are_the_means_of_simulated_paths(name):
    model, params = model_of(name, errors="skew-t"), CASES[name] | {"skew": 0.6, "nu": 12}
    params |= {"variance_coef": 0.7}
    y, data = simulated(model, params, 300, variance_x=WEEKDAY[:300])
    found = bv.forecast(model.filter(y, params, **data), 8, variance_x=WEEKDAY[:8], paths=40_000)
    squares = found.paths["volatility"].values[:, :, 0] ** 2
    errors = squares.std(axis=0) / 200 + 1e-9
    assert (abs(found.variance.to_numpy()[:, 0] - squares.mean(axis=0)) < 4 * errors).all()


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_risk_under_a_skewed_law_is_that_of_quadrature(side):
    params, density = CASES["tarch"] | SKEWED_T, skewed_t()
    y = np.random.default_rng(0).normal(size=200)
    sd = plain_paths("tarch", params, y)[1][-1] ** 0.5
    state = model_of("tarch", errors="skew-t").filter(y, params)
    var, shortfall = bv.risk(state, 0.99, weights=[side]).iloc[0][["VaR", "ES"]] / sd
    tail = (-np.inf, -var) if side > 0 else (var, np.inf)
    assert integral(lambda z: 1, density, *tail) == pytest.approx(0.01)
    assert integral(abs, density, *tail) / 0.01 == pytest.approx(shortfall)


@pytest.mark.parametrize(("name", "power"), [("garch", 2), ("tarch", 1), ("aparch", 1.4)])
def test_both_measures_of_stationarity_use_the_skewed_laws_own_moments(name, power):
    p, density = CASES[name], skewed_t()

    def growth(z):
        """Of h from one date to the next, were omega zero."""
        if name == "aparch":
            return (p["beta"] + p["alpha"] * (abs(z) - p["gamma"] * z) ** power) ** (2 / power)
        return (p["beta"] + (p["alpha"] + p["gamma"] * (z < 0)) * abs(z) ** power) ** (2 / power)

    found = bv.stationarity(model_of(name, errors="skew-t"), p | SKEWED_T)
    assert found.weak == pytest.approx(1 - integral(growth, density), abs=5e-5)
    assert found.strict == pytest.approx(integral(lambda z: np.log(growth(z)), density), abs=5e-5)
    expected = 1 - integral(lambda z: growth(z) ** 2, density)
    assert found.fourth_moment == pytest.approx(expected, abs=5e-5)


def test_recursions_for_the_log_have_a_mean_only_under_light_tails():
    for name, root in (("egarch", 0.94), ("realized", 0.95)):
        light = bv.stationarity(model_of(name), CASES[name])
        heavy = bv.stationarity(model_of(name, errors="t"), CASES[name] | {"nu": 30})
        assert (light.weak, heavy.weak) == (pytest.approx(1 - root), -np.inf)
        assert light.strict == heavy.strict == pytest.approx(np.log(root))
        assert "an infinite mean however fast" in heavy.verdict


def test_the_component_model_has_the_moments_of_its_garch_form():
    p = CASES["component"]
    omega, rho = p["omega"], p["rho"]
    found = bv.stationarity(model_of("component"), p)
    assert (found.weak, found.mean_h) == pytest.approx((1 - rho, omega / (1 - rho)))
    h = model_of("component").simulate_paths(p, 400_000, seed=1)["h"].values
    batches = ((h - found.mean_h) ** 2).reshape(100, -1).mean(axis=1)
    assert found.variance_h == pytest.approx(batches.mean(), abs=4 * batches.std() / 10)
    assert found.strict < np.log(rho)


def test_figarch_says_what_its_theory_does_not():
    found = bv.stationarity(model_of("figarch"), CASES["figarch"])
    assert found.weak == 0
    assert np.isnan(found.strict)
    assert "no general condition" in found.verdict
    assert "explosive" not in found.verdict


@pytest.mark.parametrize("name", ["tarch", "aparch", "egarch", "component"])
def test_the_news_impact_curve_is_one_step_of_the_equation(name):
    shocks = [-3.0, 0.0, 0.5]
    curve = bv.news_impact(model_of(name), CASES[name], shocks=shocks, variance=2.0)
    expected = [next_variance(name, CASES[name], [e], [2.0], 2.0, None, {}) for e in shocks]
    assert curve["variance"].to_numpy() == pytest.approx(expected)


def test_a_classical_forecast_carries_the_estimates_uncertainty_on_request():
    y = bv.datasets.load("sp500").iloc[-1500:]
    fit = bv.classical.garch(y, p=0, q=0)
    plain, wider = (bv.forecast(fit, 1, parameter_uncertainty=x) for x in (False, True))
    assert np.ptp(plain.paths["volatility"].values) == 0
    spread = (wider.paths["volatility"].values ** 2).std()
    assert spread == pytest.approx(fit.std_errors()["omega"], rel=4 / (2 * 2000) ** 0.5)
    assert bv.risk(fit, parameter_uncertainty=True)["VaR"].item() > 0
    with pytest.raises(bv.SpecificationError, match="cannot include"):
        bv.forecast(bv.classical.sv(y), parameter_uncertainty=True)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"variance": "realized"}, {}, "needs a realized variance"),
        ({}, {"realized": np.ones(300)}, "takes no realized variance"),
        ({"variance": "realized"}, {"realized": np.r_[-1.0, np.ones(299)]}, "cannot be negative"),
        ({"variance": "realized"}, {"realized": np.zeros(300)}, "no value"),
        ({"variance": "realized"}, {"realized": np.ones(299)}, "realized has 299 rows"),
        ({}, {"variance_x": np.ones(300)}, "is collinear"),
        ({}, {"variance_x": np.c_[WEEKDAY[:300], 1 - WEEKDAY[:300]]}, "'x2' is collinear"),
        ({"variance": "egarch", "start": "omega"}, {}, "variance of zero"),
        ({"variance": "figarch", "p": 2}, {}, "0 or 1"),
        ({"in_mean": "log"}, {}, "in_mean='log' is not valid"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(options, data, message):
    with pytest.raises(bv.BayesvolError, match=message):
        bv.classical.garch(bv.datasets.load("sp500").iloc[-300:], **options, **data)


def test_new_dates_need_what_the_fit_had_and_a_measure_in_another_unit_is_noticed():
    model = model_of("realized")
    y, data = simulated(
        model, CASES["realized"] | {"variance_coef": 0.5}, 500, variance_x=WEEKDAY[:500]
    )
    fit = model.estimate(y, **data)
    assert fit.refit().params.equals(fit.params)
    with pytest.raises(bv.SpecificationError, match="as variance_x="):
        bv.forecast(fit)
    with pytest.raises(bv.SpecificationError, match="as realized="):
        fit.update([0.1], variance_x=[0.0])
    with pytest.warns(bv.DataWarning, match="square of the series' unit"):
        other = model.estimate(y, realized=data["realized"] / 1e4, variance_x=data["variance_x"])
    assert other.params["xi"] == pytest.approx(fit.params["xi"] - np.log(1e4), abs=1e-4)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-3)
