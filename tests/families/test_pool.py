"""A pool as a model."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import quick_fit

import bayesvol as bv
from bayesvol.exceptions import collected

Y = bv.datasets.load("sp500").loc["2016":]
MEMBERS = {"normal": bv.GARCH(), "t": bv.GARCH(leverage=True, errors="t")}
POOL = bv.Pool(MEMBERS, weights={"t": 3, "normal": 1})
WEIGHTS = np.array([0.25, 0.75])


def test_the_var_and_the_shortfall_are_those_of_the_mixture():
    fit = POOL.estimate(Y)
    normal, student = fit.members.values()
    sds = [bv.forecast(own, 1).variance.iloc[0, 0] ** 0.5 for own in (normal, student)]
    nu = student.params["nu"]
    distributions = [stats.norm(normal.params["const"], sds[0])]
    distributions.append(stats.t(nu, student.params["const"], sds[1] * np.sqrt(1 - 2 / nu)))
    quantile = optimize.brentq(lambda v: WEIGHTS @ [x.cdf(v) for x in distributions] - 0.01, -50, 0)
    below = WEIGHTS @ [x.expect(ub=quantile) for x in distributions] / 0.01
    assert bv.risk(fit)[["VaR", "ES"]].iloc[0].tolist() == pytest.approx([-quantile, -below], 1e-6)


def test_a_multi_step_variance_is_the_mixtures_and_has_no_monte_carlo_error():
    fit = POOL.estimate(Y)
    parts = [bv.forecast(own, 10) for own in fit.members.values()]
    means, variances = (
        np.hstack([getattr(x, name) for x in parts]) for name in ("mean", "variance")
    )
    expected = (variances + means**2) @ WEIGHTS - (means @ WEIGHTS) ** 2
    ahead = bv.forecast(fit, 10)
    assert ahead.variance["SP500"].to_numpy() == pytest.approx(expected)
    assert (ahead.variance_error == 0).all(axis=None)


def test_a_member_without_a_path_does_not_stop_a_forecast():
    fit = bv.Pool(MEMBERS, weights=[1e-9, 1]).estimate(Y)
    assert bv.risk(fit)["VaR"].item() == pytest.approx(bv.risk(fit.members["t"])["VaR"].item())
    assert np.isfinite(bv.risk(fit, horizon=3, paths=3)["VaR"]).all()


@pytest.mark.slow
def test_each_member_is_updated_as_it_would_be_alone_and_keeps_its_weight(tmp_path):
    pool = bv.Pool({"sv": bv.SV(leverage=True), "garch": bv.GARCH()}, weights=WEIGHTS)
    fit = quick_fit(pool, Y[:-30])
    with collected():
        alone = [own.update(Y, particles=2000).log_scores for own in fit.members.values()]
        fit.save(tmp_path / "pool.nc")
        loaded = bv.load(tmp_path / "pool.nc")
        state = loaded.update(Y, particles=2000)
    assert state.log_scores.to_numpy() == pytest.approx(np.log(WEIGHTS @ np.exp(alone)), abs=1e-9)
    assert loaded.model == pool
    assert loaded.summary().equals(fit.summary())
    assert isinstance(loaded.members["sv"], bv.Fit)
    with collected():
        assert state.refit(draws=20, tune=20).members["sv"].data.index[-1] == Y.index[-1]


def test_a_backtest_of_a_pool_is_the_pool_of_a_backtest():
    options = {"start": -40, "refit": 20, "progress": False, "executor": 1}
    models = {name: model.estimate for name, model in MEMBERS.items()}
    with collected():
        run = bv.backtest(models | {"whole": bv.Pool(MEMBERS).estimate}, Y, **options)
    forecasts = run.pool(list(MEMBERS), weights="equal").forecasts
    for name in ("log_score", "variance", "pit", "VaR", "ES"):
        whole, pooled = (forecasts[name].sel(model=model).values for model in ("whole", "pool"))
        assert whole == pytest.approx(pooled, rel=2e-3)  # the latter interpolates its cdfs


def test_a_pool_is_ranked_by_the_mixture_of_its_members_densities():
    fit = POOL.estimate(Y)
    own = [x.pointwise - x.free_parameters / x.nobs for x in fit.members.values()]
    table = bv.compare({"pool": fit, **fit.members})
    assert table.loc["pool"].iloc[1] == pytest.approx(-2 * np.log(WEIGHTS @ np.exp(own)).sum())


def test_a_warning_on_the_data_is_given_once():
    with collected() as caught:
        POOL.estimate(Y[:100])
    assert sum("only 100 observations" in str(warning) for warning in caught) == 1


def test_bad_pools_are_named():
    refusals = {
        "two or more members": lambda: bv.Pool([bv.SV()]),
        "Pass a dict or a list of models": lambda: bv.Pool([bv.SV(), bv.classical.garch]),
        "'dcc' is a model of several series": lambda: bv.Pool({"sv": bv.SV(), "dcc": bv.DCC()}),
        "one number for each of normal, t": lambda: bv.Pool(MEMBERS, {"t": 1, "other": 1}),
        "weights=-1": lambda: bv.Pool(MEMBERS, [-1, 2]),
        "needs a realized variance": lambda: bv.Pool.default(realized=True).fit(Y),
        "takes no realized variance": lambda: bv.Pool.default().fit(Y, realized=Y**2),
        "'sv' has a latent state": lambda: bv.Pool.default().estimate(Y),
        "'normal' could not be fitted": lambda: POOL.estimate(Y[:10]),
    }
    for cause, call in refusals.items():
        with pytest.raises(bv.BayesvolError, match=cause):
            call()
