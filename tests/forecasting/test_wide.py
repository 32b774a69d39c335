"""Dozens or hundreds of series: composite likelihoods, shrinkage, and panels of fits."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv
from bayesvol.components import correlation
from bayesvol.exceptions import collected
from bayesvol.families.dcc import density, family, kernels
from bayesvol.model import low_rank


@cache
def panel(series, length=600):
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.3, 0.8, series)
    rho = np.outer(loadings, loadings)[np.triu_indices(series, 1)]
    z = kernels.simulated(rng.standard_normal((length, series)), rho, np.array([0.03, 0, 0.94]))
    h = np.ones(series)
    for row in z:
        row *= np.sqrt(h)
        h = 0.05 + 0.1 * row**2 + 0.85 * h
    return pd.DataFrame(z, pd.bdate_range("2015", periods=length)).add_prefix("s")


@cache
def wide_dcc():
    with collected():  # a few margins are on a bound
        return bv.classical.dcc(panel(52))


def test_the_composite_likelihood_recovers_the_dynamics():
    fit = wide_dcc()
    assert "composite likelihood" in fit.notes[-1]
    errors = (fit.params[["dcc_a", "dcc_b"]] - [0.03, 0.94]) / fit.std_errors()[["dcc_a", "dcc_b"]]
    assert (errors.abs() < 4).all()


def test_the_composite_likelihood_of_two_series_is_the_full_one():
    y = bv.datasets.load("sp500-nasdaq").loc["2015":]
    full, composite = (bv.classical.dcc(y, method=x) for x in ("full", "composite"))
    pd.testing.assert_series_equal(composite.params, full.params.iloc[:-1], rtol=1e-3)
    assert composite.refit().params.equals(composite.params)


@pytest.mark.parametrize("shape", [[], [6.0]])
def test_the_composite_kernel_is_a_loop_over_its_pairs(shape):
    rng = np.random.default_rng(0)
    z = np.where(rng.random((40, 4)) < 0.2, np.nan, rng.standard_normal((40, 4)))
    pairs = np.array([[0, 1], [3, 1], [2, 3]])
    rho = np.array([0.5, -0.3, 0.1])
    options = np.array([0.08, 0.05, 0.8]), np.array(shape)
    each = [density.with_scores(z[:, x].copy(), rho[[i]], *options) for i, x in enumerate(pairs)]
    for actual, parts in zip(
        kernels.composite(z, rho, *options, pairs), zip(*each, strict=True), strict=True
    ):
        np.testing.assert_allclose(actual, sum(parts), atol=1e-12)


def test_the_subset_of_pairs_does_not_depend_on_the_order_of_the_series():
    matrix = np.corrcoef(np.random.default_rng(0).standard_normal((80, 200)))
    order = np.random.default_rng(1).permutation(80)
    pairs = correlation.composite_pairs(matrix)
    np.testing.assert_array_equal(
        order[correlation.composite_pairs(matrix[order][:, order])], pairs
    )
    assert np.ptp(np.bincount(pairs.ravel())) == 0


def test_the_chosen_shrinkage_is_nearly_the_best():
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.1, 0.6, 100)
    truth = np.where(np.eye(100), 1, np.outer(loadings, loadings))
    sample, counts = correlation.pairwise_correlation(
        rng.multivariate_normal(0 * loadings, truth, 90)
    )
    intensities = [correlation.best_intensity(sample, counts), *np.linspace(0, 1, 21)]
    errors = [np.linalg.norm(correlation.shrunk(sample, x) - truth) for x in intensities]
    assert errors[0] < 1.03 * min(errors) < 0.8 * errors[1]


def test_pairwise_correlations_that_contradict_each_other_are_repaired():
    matrix = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    repaired = correlation.positive_definite(matrix)
    assert np.linalg.eigvalsh(repaired)[0] > 0.005
    assert correlation.mean_of(repaired) == pytest.approx(0.3)


@pytest.mark.parametrize("options", [{}, {"errors": "t", "correlation": "asymmetric"}])
def test_the_wide_forms_of_dcc_agree_with_the_dense_ones(monkeypatch, options):
    y = panel(4).copy()
    y.iloc[[300, -3], 1] = np.nan
    with collected():
        fit = bv.classical.dcc(y.iloc[:-5], **options)
    point = fit.points(1)[0] | ({"dcc_g": np.array(0.02), "nu": np.array(6.0)} if options else {})

    def results():
        state = fit.model.filter(y, point)
        step = fit.model.family.bind(state.returns).step([point], True).take(np.zeros(3, int))
        rng = np.random.default_rng(0)
        for shocks in rng.standard_normal((2, 4, 3)):
            step.observe(shocks, step.predict(np.empty(0), rng))
        last = step.predict(np.empty(0), rng)
        return [
            state.log_scores,
            fit.model.family.bind(state.returns).log_likelihood(point),
            last.log_density(np.array([1, np.nan, -1, 0.5])),
            last.pair_correlations(),
            last.mean_correlation(),
            last.mean_covariance(np.array([0.2, 0.3, 0.5])),
            last.of_portfolios(np.array([[1.0, 2, -1, 0]])).scale,
            last.scatter_with(np.array([2, 0])),
        ], last.among(np.zeros(20_000, int)).draw(rng).sum(axis=0)

    dense, dense_draws = results()
    monkeypatch.setattr(low_rank, "MOST_SERIES_IN_MATRICES", 2)
    monkeypatch.setattr(family, "MOST_SERIES_IN_FULL", 2)
    wide, wide_draws = results()
    for actual, expected in zip(wide, dense, strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-9)
    assert stats.ks_2samp(wide_draws, dense_draws).pvalue > 0.001


@pytest.mark.parametrize("fitter", [wide_dcc, lambda: bv.classical.ewma(panel(52), shrinkage=True)])
def test_the_one_step_risk_and_its_parts_are_in_closed_form(fitter, tmp_path):
    fit = fitter()
    weights = np.linspace(-1, 2, 52)
    with collected():
        forecast = bv.forecast(fit, 1, paths=10)
        parts = bv.risk_contributions(fit, weights=weights, paths=1)
        fit.save(tmp_path / "fit.nc")
        table = bv.risk(bv.load(tmp_path / "fit.nc"), weights=weights, paths=1)
    pull = bv.covariance(forecast).to_numpy() @ weights
    expected = weights * (
        stats.norm.ppf(0.99) * pull / np.sqrt(weights @ pull) - forecast.mean.iloc[0]
    )
    np.testing.assert_allclose(parts["VaR"], expected)
    assert table["VaR"].item() == pytest.approx(expected.sum())
    np.testing.assert_allclose(bv.covariance(fit, fit.data.index[70]), fit.covariances[70])


def test_a_singular_ewma_still_gives_the_risk_and_takes_new_returns():
    y = panel(60, 200)
    with pytest.warns(bv.ReliabilityWarning, match="covariance is singular"):
        fit = bv.classical.ewma(y.iloc[:-2], 0.5, const=False)
    with collected():
        var = bv.risk(fit.update(y), weights=np.ones(60))["VaR"].item()
    variance = (y.sum(axis=1) ** 2).ewm(alpha=0.5, adjust=False).mean().iloc[-1]
    assert var == pytest.approx(stats.norm.ppf(0.99) * variance**0.5)


def test_a_panel_of_fits_is_forecast_in_one_call():
    fits = bv.fit_many(bv.classical.garch, panel(4), progress=False)
    with ThreadPoolExecutor(2) as executor:
        table = bv.risk(
            fits, horizon=2, value=1e6, given="log-percent", paths=4000, executor=executor
        )
    each = [
        bv.risk(x, horizon=2, value=1e6, given="log-percent", paths=4000) for x in fits.values()
    ]
    pd.testing.assert_frame_equal(table, pd.concat(each))
    assert table.attrs["unit"] == "money"
    forecasts = bv.forecast(fits, 3, paths=100)
    assert forecasts.variance["s2"].equals(bv.forecast(fits["s2"], 3).variance["s2"])
    assert list(forecasts.variance) == list(fits)
    assert "s3" in repr(forecasts)
    with pytest.raises(bv.SpecificationError, match="say nothing of the correlations"):
        bv.risk(fits, weights=[1])


def test_several_models_get_a_level_and_a_failure_spares_the_rest():
    models = {"normal": bv.classical.garch, "ar": bv.GARCH(ar=1).estimate}
    fits = bv.fit_many(models, panel(4).iloc[:, :2], progress=False)
    fits["broken", "s0"] = None
    with pytest.warns(bv.ReliabilityWarning, match="'broken'.* could not be forecast"):
        table = bv.risk(fits)
    assert table.index.names[0] == "model"
    assert (
        table.loc["ar"].xs("s1", level="series")["VaR"].item()
        == bv.risk(fits["ar", "s1"])["VaR"].item()
    )
