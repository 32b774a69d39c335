"""Factor SV's posterior, and what is made from it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_recovered, assert_sampler_gradient, paper_data, problem_of, quick_fit

import bayesvol as bv

pytestmark = pytest.mark.slow
PERSISTENCE = bv.Prior("Beta", alpha=10, beta=3, on="unit")
MODEL = bv.FactorSV(2)
LOADINGS = np.array([[1, 0.9, 0.8, 1, 0.7, 0.9, 0.6], [0.7, 0.4, 0, -0.4, -0.5, 0.1, 0.3]]).T
TRUTH = {"mu": -1.0, "phi": 0.9, "sigma": 0.3, "loadings": LOADINGS}
TRUTH |= {"phi_factor": np.array([0.95, 0.9]), "sigma_factor": np.array([0.3, 0.5])}
# factorstochvol 1.1.2 on the last 1,000 returns: the mean and sd of mu, phi, sigma, and the last
# date's correlation with USD. Its worst parameters have an ESS near 60, hence half an sd.
PEER = {
    "AUD": [(-3.24, 0.36), (0.923, 0.044), (0.483, 0.160), (0.380, 0.241)],
    "CAD": [(-1.63, 0.23), (0.970, 0.015), (0.174, 0.045), (0.592, 0.162)],
    "GBP": [(-1.58, 0.27), (0.977, 0.011), (0.161, 0.040), (0.635, 0.130)],
    "JPY": [(-1.27, 0.09), (0.625, 0.146), (0.615, 0.113), (0.667, 0.129)],
    "NZD": [(-1.83, 0.10), (0.238, 0.200), (0.797, 0.116), (0.340, 0.218)],
    "SGD": [(-4.10, 0.36), (0.937, 0.028), (0.522, 0.126), (0.880, 0.076)],
    "USD": [(-3.69, 0.30), (0.693, 0.210), (0.778, 0.301)],
}


@pytest.fixture(scope="module")
def whole():
    """With a late listing, holidays of one series, and a date that none has."""
    y = MODEL.simulate(TRUTH, 520, seed=1).set_axis(pd.bdate_range("2020-01-01", periods=520))
    y.iloc[:150, 6] = y.iloc[7::23, 1] = y.iloc[300] = np.nan
    return y


@pytest.fixture(scope="module")
def fit(whole):
    return MODEL.fit(whole[:500], seed=1, progress=False)


def equal_weights_volatility(fit):
    points = fit.points_with_paths(500)
    squares = [
        p["loadings"].mean(axis=0) ** 2 @ np.exp(p["h_factor"][-1])
        + np.exp(p["h"][-1]).mean() / p["mu"].size
        for p in points
    ]
    return np.sqrt(squares).mean()


def test_a_default_fit_through_gaps_converges_on_the_truth(fit):
    assert fit.converged
    assert_recovered(fit, TRUTH)
    assert not any({"row", "column"} & set(group.dims) for group in fit.idata.subtree)


def test_the_sampler_has_the_gradient(whole):
    assert_sampler_gradient(MODEL, whole[:200], np.random.default_rng(0))


def test_the_substitutions_have_their_jacobian(whole):
    """PyMC's own density of the mapped point differs by the map's log-determinant."""
    problem, rng = problem_of(MODEL, whole[:200]), np.random.default_rng(0)
    model, (parameters, _) = problem.model, problem._sampled(None)
    for name, start in (("loadings", LOADINGS), ("mu", np.zeros(7))):
        graphs = model.replace_rvs_by_values(list(problem.reparameterisations[name][:2]))
        function = model.compile_fn(
            graphs, inputs=model.value_vars[:6], on_unused_input="ignore", mode="FAST_COMPILE"
        )
        point = {x.name: rng.normal(1, 0.2, value.shape) for x, value in parameters.items()}
        point[name] = start + 0.1 * rng.standard_normal(start.shape)
        value, log_jacobian = function(point)
        steps = 1e-7 * np.eye(start.size).reshape(-1, *start.shape)
        moved = [function(point | {name: point[name] + step})[0] - value for step in steps]
        expected = np.linalg.slogdet(np.reshape(moved, (start.size, -1)) / 1e-7)[1]
        assert log_jacobian.sum() == pytest.approx(expected, abs=1e-4)


def test_paths_and_matrices_are_those_of_a_plain_loop_over_draws(fit):
    points, t = fit.points_with_paths(500), 321
    each = np.array(
        [
            p["loadings"] * np.exp(p["h_factor"][t]) @ p["loadings"].T + np.diag(np.exp(p["h"][t]))
            for p in points
        ]
    )
    sd, date = np.sqrt(np.einsum("nii->ni", each)), fit.data.index[t]
    rho = each / sd[:, :, None] / sd[:, None]
    own = np.exp([p["h"][t] for p in points])
    assert bv.covariance(fit, date).to_numpy() == pytest.approx(each.mean(axis=0))
    assert fit.volatility()["mean"].loc[date].to_numpy() == pytest.approx(sd.mean(axis=0))
    assert fit.correlation(pair=("y5", "y2")).loc[date, "mean"] == pytest.approx(
        rho[:, 1, 4].mean()
    )
    mean = rho[:, *np.triu_indices(7, 1)].mean()
    assert bv.mean_correlation(fit).loc[date, "mean"] == pytest.approx(mean)
    assert bv.common_share(fit).loc[date].to_numpy() == pytest.approx(1 - (own / sd**2).mean(0))
    weights = np.linalg.solve(each.mean(axis=0), np.ones(7))
    assert bv.portfolio_weights(fit).loc[date].to_numpy() == pytest.approx(weights / weights.sum())
    row = fit.data.iloc[t] - fit.data.mean()
    recorded = fit.idata.log_likelihood["y"].sel(time=date).values[0, 0]
    assert recorded == pytest.approx(stats.multivariate_normal(cov=each[0]).logpdf(row))
    with pytest.raises(bv.SpecificationError, match="Pass pair="):
        fit.correlation()


def test_a_fit_and_its_state_are_saved_and_go_on_alike(fit, whole, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    loaded.update(whole[:510]).save(tmp_path / "state.nc")
    resumed, direct = bv.load(tmp_path / "state.nc").update(whole), fit.update(whole)
    pd.testing.assert_series_equal(resumed.log_scores, direct.log_scores)
    pd.testing.assert_frame_equal(bv.risk(resumed, paths=2000), bv.risk(direct, paths=2000))
    assert direct.effective_draws == pytest.approx(500)
    at_truth = MODEL.log_likelihood(whole, TRUTH)[-20:]
    assert np.corrcoef(direct.log_scores, at_truth)[0, 1] > 0.95


@pytest.mark.long
def test_comparison_prefers_the_true_number_of_factors(fit):
    fewer = quick_fit(bv.FactorSV(1), fit.data, draws=100, tune=100)
    with pytest.warns(bv.BayesvolWarning):
        table = bv.compare({1: fewer, 2: fit}, tolerance=20)
    assert list(table.index) == [2, 1]
    assert -table.loc[1, "elpd_diff"] > 3 * table.loc[1, "dse"]


@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_forecasts_a_portfolios_variance(whole, horizon):
    options = {"draws": 50, "tune": 60, "chains": 2, "progress": False, "horizon": horizon}
    run = bv.backtest(MODEL, whole, start=-12, refit=12, weights=np.ones(7), **options)
    known = bv.forecast(MODEL.filter(whole[:-12], TRUTH), horizon).covariance.sum()
    assert run.forecasts["variance"].values[0, 0, 0] == pytest.approx(known, rel=0.5)
    assert np.isfinite(run.forecasts["log_score"]).all()
    assert (run.windows["mc_error"] > 0).all()


def test_the_report_holds_the_plots_of_many_series(fit, tmp_path):
    page = bv.report(fit, tmp_path / "report.html", horizon=2).read_text("utf-8")
    for text in ("Factor 2", "Share of variance", "Correlation on", "Mean correlation of 7"):
        assert f'alt="{text}' in page or f"; {text}" in page
    assert "The factors explain" in page


@pytest.mark.long
def test_shrinkage_pulls_idle_loadings_towards_zero():
    params = TRUTH | {"loadings": [0.8, 0.8, 0.8, 0, 0, 0, 0], "phi_factor": 0.9}
    y = bv.FactorSV().simulate(
        params | {"sigma_factor": 0.3, "mu": [-1] * 3 + [2] * 4}, 160, seed=1
    )
    spreads = {}
    for shrinkage in (False, True):
        draws = quick_fit(bv.FactorSV(shrinkage=shrinkage), y, draws=500, tune=200).idata.posterior
        spreads[shrinkage] = np.abs(draws["loadings"].values[:, :, 3:]).mean()
        assert draws["loadings"][:, :, :3].mean() > 0.5
    assert spreads[True] < spreads[False]


@pytest.mark.filterwarnings("ignore::bayesvol.DataWarning")
@pytest.mark.long
def test_the_posterior_of_seven_currencies_is_factorstochvols():
    prices = bv.read(paper_data("ecb_exrates_2000_2012.csv"))[list(PEER)]
    priors = {"phi": PERSISTENCE, "phi_factor": PERSISTENCE}
    priors |= {
        "loadings": bv.Prior("Normal", mu=0, sigma=1),
        "mu": bv.Prior("Normal", mu=0, sigma=10),
    }
    y = bv.returns(prices, percent=True)[-1000:]
    fit = quick_fit(bv.FactorSV(2, priors=priors), y, draws=1000, tune=200, chains=4)
    means = fit.summary()["mean"]
    for name, rows in PEER.items():
        found = [means[f"{parameter}[{name}]"] for parameter in ("mu", "phi", "sigma")]
        if name != "USD":
            found.append(fit.correlation(pair=(name, "USD"))["mean"].iloc[-1])
        for ours, (mean, sd) in zip(found, rows, strict=True):
            assert ours == pytest.approx(mean, abs=sd / 2), name
    assert equal_weights_volatility(fit) == pytest.approx(0.467, abs=0.119 / 2)
