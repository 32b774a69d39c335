"""`bv.sample` on PyMC models that are not bayesvol's."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import bayesvol as bv
from bayesvol.cli import app

DATES = pd.date_range("2020-01-01", periods=60, tz="Europe/Paris")
X = np.column_stack([np.ones(60), 2000 + np.arange(60.0)])
Y = X @ [-4e8, 2e5] + 1e6 * np.random.default_rng(0).standard_normal(60)


def sample(model, **options):
    return bv.sample(model, seed=1, progress=False, **options)


def assert_moments(draws, mean, sd):
    draws = np.asarray(draws)
    assert abs(draws.mean() - mean) < 4 * array_stats.mcse(draws)
    assert abs(draws.std() - sd) < 4 * array_stats.mcse(draws, method="sd")


@pytest.fixture(scope="module")
def regression():
    """Collinear coefficients in a very large unit."""
    with pm.Model(coords={"term": ["const", "year"], "time": DATES}) as model:
        b = pm.Normal("b", 0, 1e9, dims="term")
        fitted = pm.Deterministic("fitted", pm.Data("x", X, dims=("time", "term")) @ b, dims="time")
        pm.Deterministic("one", pt.constant(1.0))
        pm.Deterministic("root", pt.sqrt(b[1] - 2e5))
        pm.Normal("y", fitted, 1e6, observed=Y, dims="time")
    return model


@pytest.fixture(scope="module")
def fit(regression):
    return sample(regression)


def test_a_regression_has_its_exact_posterior(fit):
    covariance = np.linalg.inv(X.T @ X / 1e12 + np.eye(2) / 1e18)
    for i, mean in enumerate(covariance @ X.T @ Y / 1e12):
        assert_moments(fit.idata.posterior["b"][..., i], mean, covariance[i, i] ** 0.5)
    assert (fit.converged, fit.runs) == (True, 1)
    assert list(fit.summary().index) == ["b[const]", "b[year]", "one", "root"]
    np.testing.assert_array_equal(fit.summary()["sd"].iloc[2:], [0, np.nan])
    assert "Converged" in repr(fit)


def test_the_tree_has_the_data_and_the_log_likelihood(fit):
    tree = fit.idata
    expected = stats.norm.logpdf(Y, tree.posterior["fitted"], 1e6)
    np.testing.assert_allclose(tree.log_likelihood["y"], expected)
    np.testing.assert_array_equal(tree.observed_data["y"], Y)
    assert tree.constant_data["x"].dims == ("time", "term")
    assert tree.posterior.indexes["time"].equals(DATES.tz_localize(None))


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(fit, regression):
    assert sample(regression, cores=1).idata.identical(fit.idata)


def test_large_variables_can_be_thinned(fit, regression):
    thinned = sample(regression, paths=400).idata_with_paths.posterior
    np.testing.assert_array_equal(thinned["fitted"], fit.idata.posterior["fitted"][:, ::10])


def test_a_fit_survives_saving_and_pickling(fit, tmp_path):
    fit.save(tmp_path / "own.nc")
    for copy in (bv.load(tmp_path / "own.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.idata.equals(fit.idata)
        assert copy.settings == fit.settings
        pd.testing.assert_frame_equal(copy.summary(), fit.summary())


NEED_A_FAMILY = [bv.forecast, bv.risk, bv.stationarity, bv.unit_root, bv.compare, bv.table]
NEED_A_FAMILY += [bv.posterior_predictive, bv.prior_predictive, bv.prior_sensitivity, bv.trend]
NEED_A_FAMILY += [bv.residual_checks, bv.news_impact, bv.moments, bv.jumps, bv.covariance]
NEED_A_FAMILY += [bv.plot.volatility, bv.plot.trace, bv.plot.forecast, bv.portfolio_weights]
NEED_A_FAMILY += [bv.risk_contributions, bv.impulse_response, bv.spillover_probability]
NEED_A_FAMILY += [lambda fit: bv.report(fit, "report.html"), lambda fit: fit.volatility()]
NEED_A_FAMILY += [lambda fit: fit.update(Y), lambda fit: fit.to_arviz()]


@pytest.mark.parametrize("function", NEED_A_FAMILY, ids=lambda function: function.__name__)
def test_what_needs_a_family_is_refused_with_the_reason(fit, function):
    with pytest.raises(bv.SpecificationError, match="your own PyMC model"):
        function(fit)


@pytest.mark.parametrize("command", ["forecast", "report"])
def test_the_command_refuses_a_saved_fit_with_the_reason(fit, command, tmp_path, monkeypatch):
    from typer.testing import CliRunner

    monkeypatch.chdir(tmp_path)
    fit.save("own.nc")
    result = CliRunner().invoke(app, [command, "own.nc"])
    assert result.exit_code != 0
    assert "your own PyMC model" in " ".join(f"{result.output} {result.exception}".split())


def discrete():
    pm.Poisson("count", 3)


def no_variables():
    pm.Normal("y", 0, 1, observed=[1.0])


def random_deterministic():
    pm.Deterministic("noisy", pm.Normal("x") + pm.Normal.dist())


def impossible_data():
    pm.Exponential("wait", pm.HalfNormal("rate"), observed=[-1.0])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (discrete, "count is discrete"),
        (no_variables, "no free variables"),
        (random_deterministic, "noisy depends on random numbers"),
        pytest.param(impossible_data, "log-density of wait is not finite", marks=pytest.mark.slow),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused(build, cause):
    with pm.Model() as model:
        build()
    with pytest.raises(bv.SpecificationError, match=cause):
        sample(model)


def test_what_is_not_a_pymc_model_is_refused():
    with pytest.raises(bv.SpecificationError, match="takes a PyMC model, and not a SV"):
        bv.sample(bv.SV())


@pytest.mark.slow
def test_a_parameter_out_of_a_distributions_range_has_no_density():
    with pm.Model() as model:
        p = pm.Uniform("p", 0, 2, initval=0.5)
        pm.Bernoulli("y", p, observed=[1] * 4)
    with pytest.warns(bv.ConvergenceWarning, match="diverged"):
        draws = sample(model, draws=3000, target_accept=0.9).idata.posterior["p"]
    assert draws.max() <= 1
    assert_moments(draws, *[stats.beta(5, 1).mean(), stats.beta(5, 1).std()])


@pytest.mark.slow
def test_a_large_variable_in_any_unit_is_sampled_and_checked():
    scales = np.geomspace(1e-4, 1e4, 80)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 100 * scales)
        pm.Normal("y", x, scales, observed=50 * scales)
    fit = sample(model)
    assert fit.converged
    for i in (0, 40, 79):
        assert_moments(fit.idata.posterior["x"][..., i] / scales[i], 50 / 1.0001, 1.0001**-0.5)
    with pytest.warns(bv.ConvergenceWarning, match=r"x\[\d+\]"):
        assert not sample(model, draws=20).converged


@pytest.mark.long
def test_a_hierarchical_model_whose_mode_is_in_a_funnel_has_its_exact_posterior():
    y = np.random.default_rng(1).normal(0, 3, 12)
    with pm.Model() as model:
        tau = pm.HalfNormal("tau", 5)
        pm.Normal("y", pm.Normal("theta", 0, tau, shape=12), 1, observed=y)
    grid = np.linspace(1e-3, 20, 4000)
    logs = stats.norm.logpdf(y[:, None], 0, np.hypot(grid, 1)).sum(axis=0) - grid**2 / 50
    weights = np.exp(logs) / np.exp(logs).sum()
    fit = sample(model)
    assert fit.converged
    mean = weights @ grid
    assert_moments(fit.idata.posterior["tau"], mean, np.sqrt(weights @ (grid - mean) ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
def test_the_hour_that_a_clock_change_repeats_keeps_distinct_labels():
    hours = pd.date_range("2018-10-28", periods=5, freq="h", tz="Europe/London")
    with pm.Model(coords={"hour": hours}) as model:
        pm.Normal("x", dims="hour")
    fit = bv.sample(model, draws=10, tune=10, seed=1, progress=False)
    assert fit.idata.posterior.indexes["hour"].equals(hours.tz_convert(None))
