"""The forward step, forecasts and risk, against closed forms, arch and the exact filters."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import grid_filter, quick_fit

import bayesvol as bv
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.components.distributions.student import UnscaledStudent
from bayesvol.data.calendars.future import following
from bayesvol.model.checks import checked_data, checked_values
from bayesvol.model.predictive import Mixture

pytestmark = pytest.mark.filterwarnings("ignore:.*forecasts may be wrong")

GARCH = {"const": 0.05, "omega": 0.03, "alpha": 0.15, "beta": 0.8}
SV = {"const": 0.05, "mu": -0.7, "phi": 0.93, "sigma": 0.35}
PAIR = {"mu": [1.5, 1.8], "phi": [0.9, 0.8], "sigma": [0.3, 0.4]}
SYSTEM = {"const1": 0.1, "const2": 0.2, "ar1_11": 0.1, "ar1_12": -0.1, "ar1_21": 0.2, "ar1_22": 0.0}
SYSTEM |= {"mu1": 0.2, "mu2": 0.3, "a11": 0.1, "a12": 0.03, "a21": 0.02, "a22": 0.12}
SYSTEM |= {"b11": 0.8, "b12": 0.01, "b21": 0.04, "b22": 0.75, "rho12": 0.7}


@pytest.fixture(scope="module")
def y(sp500):
    return sp500.loc["2014":"2016"]


def assert_mean(draws, expected):
    """Within four Monte Carlo errors, along the first axis."""
    draws = np.asarray(draws)
    error = draws.std(axis=0) / len(draws) ** 0.5
    assert np.all(abs(draws.mean(axis=0) - expected) <= 4 * error + 1e-9)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bv.GARCH(), GARCH),
        (bv.GARCH(0, 0, errors="t-scale"), {"omega": 0.5, "nu": 1.5}),
        (bv.GARCH(2, 0, start="omega"), {"omega": 0.5, "alpha": [0.2, 0.1]}),
        *[
            (
                bv.GARCH(2, 3, 2, errors="t", leverage=True, start=start),
                GARCH
                | {
                    "ar": [0.1, -0.1],
                    "alpha": [0.05, 0.1],
                    "gamma": [0.1, -0.05],
                    "beta": [0.3, 0.2, 0.1],
                    "nu": 5,
                },
            )
            for start in ("first", "presample")
        ],
        (bv.Spillover(), SYSTEM),
        (bv.Spillover("egarch", correlation="dcc"), SYSTEM | {"dcc_a": 0.05, "dcc_b": 0.9}),
    ],
)
def test_stepping_forward_gives_the_exact_likelihood(model, params, y, pair):
    data = y.iloc[:200] if isinstance(model, bv.GARCH) else pair
    pd.testing.assert_series_equal(
        model.filter(data, params).log_scores,
        model.log_likelihood(data, params),
        check_names=False,
        check_freq=False,
    )


def test_the_sv_one_step_density_matches_the_grid_filter(y):
    y = y.iloc[:150].copy()
    y.iloc[[20, 21, 90]] = np.nan
    exact = grid_filter(y - 0.05, -0.7, 0.93, 0.35)[y.notna()]
    runs = np.array([bv.SV().filter(y, SV, particles=5000, seed=s).log_scores for s in range(16)])
    error = runs.std(axis=0, ddof=1) / 4
    assert error.max() < 0.02
    assert abs((runs.mean(axis=0) - exact) / error).max() < stats.t.isf(1e-3 / 300, 15)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bv.SV(errors="t", leverage=True), SV | {"nu": 4, "leverage": -0.8}),
        (bv.SV(errors="t", leverage="contemporaneous"), SV | {"nu": 4, "leverage": -0.8}),
        (bv.SV(1, 1, start="innovation"), SV | {"mu": 2, "ar": 0.5, "ma": -0.3}),
        (
            bv.SV(0, 0, 2, 1, leverage=True),
            SV | {"phi": [0.5, 0.4], "theta": 0.6, "leverage": -0.8},
        ),
        (bv.BivariateSV("V"), PAIR | {"phi21": 0.1, "psi0": 2.5, "psi1": 0.8, "sigma_rho": 0.4}),
        (bv.BivariateSV("VI", start="innovation"), PAIR | {"rho": 0.9, "nu": 6}),
    ],
)
@pytest.mark.slow
def test_every_latent_step_agrees_with_the_familys_own_filter(model, params, y, pair):
    data = y.iloc[:40] if isinstance(model, bv.SV) else pair.iloc[-40:].mask(np.eye(40, 2, -9) > 0)
    ours = [model.filter(data, params, particles=4000, seed=s).log_scores.sum() for s in range(12)]
    theirs = [model.log_likelihood(data, params, particles=20_000, seed=s).sum() for s in range(4)]
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert error < 0.07
    assert np.mean(ours) == pytest.approx(np.mean(theirs), abs=4 * error)


def test_garch_variance_forecasts_match_the_closed_form(y):
    h = np.mean((y - 0.05) ** 2)
    for e in y - 0.05:
        h = 0.03 + 0.15 * e**2 + 0.8 * h
    found = bv.forecast(bv.GARCH().filter(y, GARCH), 20, paths=40_000)
    assert found.variance.iloc[0, 0] == pytest.approx(h)
    assert_mean(found.paths["volatility"][..., 0] ** 2, 0.6 + 0.95 ** np.arange(20) * (h - 0.6))
    assert (found.origin, found.targets[0]) == (y.index[-1], pd.Timestamp("2017-01-02"))
    assert found.summary().index.names == ["origin", "target"]


def test_a_classical_fit_forecasts_as_arch_does(y):
    fit = bv.classical.garch(y, ar=1, leverage=True, errors="t")
    peer = (
        arch_model(y, mean="AR", lags=1, o=1, dist="t")
        .fix(fit.params.to_numpy())
        .forecast(horizon=5)
    )
    found = bv.forecast(fit, 5, paths=40_000)
    assert_mean(found.paths["volatility"][..., 0] ** 2, peer.residual_variance.iloc[-1].to_numpy())
    assert_mean(found.paths["returns"][..., 0], peer.mean.iloc[-1].to_numpy())
    nu, centre, sd = fit.params["nu"], peer.mean.iloc[-1, 0], peer.variance.iloc[-1, 0] ** 0.5
    law = stats.t(nu, centre, sd * np.sqrt(1 - 2 / nu))
    row = bv.risk(fit, 0.99, paths=100).iloc[0]
    assert row["VaR"] == pytest.approx(-law.ppf(0.01))
    assert row["ES"] == pytest.approx(-law.expect(ub=law.ppf(0.01), conditional=True))


def test_cumulative_risk_of_a_portfolio_matches_the_normal_sum(pair):
    still = dict.fromkeys(["a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22"], 0.0)
    params = still | {"const1": 0.1, "const2": 0.3, "mu1": 4, "mu2": 9, "rho12": 0.5}
    state = bv.Spillover(var=0).filter(pair, params)
    options = {"level": 0.95, "horizon": 4, "weights": {"NASDAQ": -1, "SP500": 2}}
    table, steps = bv.risk(state, **options), np.arange(1, 5)
    z, sd = stats.norm.ppf(0.95), np.sqrt(16 + 9 - 12)
    assert (
        abs(table["VaR"] - (0.1 * steps + z * sd * steps**0.5)) < 4 * table["mc_error"] + 1e-8
    ).all()
    assert table["mc_error"].max() < 0.1
    alone = bv.risk(state, **options, cumulative=False, paths=10)
    assert alone["ES"].to_numpy() == pytest.approx(0.1 + sd * stats.norm.pdf(z) / 0.05)
    assert_mean(bv.forecast(state, 1).paths["returns"][:, 0].prod("series"), 3.03)


@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.05, 0.4]), st.booleans())
def test_a_mixtures_tail_matches_quadrature(seed, level, student):
    rng = np.random.default_rng(seed)
    nu = rng.uniform(2, 10, 3) if student else np.full(3, np.inf)
    centre, scale, weights = rng.normal(size=3), rng.lognormal(size=3), rng.dirichlet([1, 1, 1])
    law, shape = (UnscaledStudent(), nu[None]) if student else (NORMAL, np.empty((0, 3)))
    value, mean = Mixture(centre, scale, weights, shape, law).tail(level)
    assert weights @ stats.t.cdf(value, nu, centre, scale) == pytest.approx(level)
    area = integrate.tanhsinh(
        lambda v: stats.t.cdf(v[..., None], nu, centre, scale) @ weights, -np.inf, value
    )
    assert mean == pytest.approx(value - area.integral / level, rel=1e-4)


def test_sv_forecasts_carry_each_draws_parameters_and_state(y):
    fit = quick_fit(bv.SV(), y)
    p = fit.idata.posterior.to_dataset().isel(time=-1).to_dataframe()
    h = 2 * np.log(bv.forecast(fit, 6, paths=40_000).paths["volatility"].values[:, -1, 0])
    centres = p["mu"] + p["phi"] ** 6 * (p["h"] - p["mu"])
    spread = p["sigma"] ** 2 * (1 - p["phi"] ** 12) / (1 - p["phi"] ** 2)
    assert_mean(np.column_stack([h, h**2]), [centres.mean(), (centres**2 + spread).mean()])


def test_an_arma_state_is_recovered_from_the_path_with_its_leverage():
    model, params = (
        bv.SV(0, 1, 2, 1, leverage=True),
        SV | {"ma": 0.4, "phi": [0.5, 0.4], "theta": 0.6, "leverage": -0.999999},
    )
    truth = model.simulate_paths(params, 301, seed=1)
    point = checked_values(model, params) | {"h": truth["h"].values[100:300]}
    step = model.family.bind(checked_data(model, truth["y"].values[:300])).step(
        [point], at_end=True
    )
    law = step.predict(np.empty(0), np.random.default_rng(1))
    assert 2 * np.log(law.volatility.item()) == pytest.approx(float(truth["h"][300]), abs=0.005)


@pytest.mark.parametrize(
    "fitter",
    [
        lambda y: bv.classical.garch(y["SP500"], 2, 1, ar=1, leverage=True),
        lambda y: bv.classical.spillover(y, "egarch", 2, correlation="dcc"),
        lambda y: bv.classical.dvec(y, 2, 1),
        lambda y: bv.classical.ewma(y, 0.9),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
def test_the_state_after_a_classical_sample_continues_its_recursion(fitter):
    y = bv.datasets.load("sp500-nasdaq-weekly")
    fit = fitter(y)
    # The same estimates, stopped ten dates early. Centred series start from the same level.
    early = replace(fit, returns=fit.returns.rows(slice(-10)))
    assert early.update(y).log_scores.to_numpy() == pytest.approx(
        fit.pointwise.iloc[-10:], abs=1e-5
    )


def test_updating_gives_the_conjugate_posterior_predictive():
    priors = {"omega": bv.Prior("InverseGamma", alpha=3, beta=2)}
    y = np.random.default_rng(1).normal(size=200) * np.repeat([1, 1.3], [170, 30])
    fit = bv.GARCH(0, 0, const=False, priors=priors).fit(y[:170], seed=1, progress=False)
    state, draws = fit.update(y[170:]), fit.summary().loc["omega", "ess_bulk"]
    shape, scale = 3 + 100, 2 + y @ y / 2
    posterior, effective = stats.invgamma(shape, scale=scale), state.effective_draws * draws / 4000
    found = bv.forecast(state, 1, paths=20_000).variance.iloc[0, 0]
    assert found == pytest.approx(posterior.mean(), abs=4 * posterior.std() / effective**0.5)
    assert abs(found - fit.summary().loc["omega", "mean"]) > 0.3 * posterior.std()
    with (
        pytest.warns(bv.ReliabilityWarning, match="effective draws.*Refit"),
        pytest.warns(bv.DataWarning, match="another unit"),
    ):
        fit.update(10 * y[170:])


def test_two_updates_equal_one_and_a_longer_series_equals_its_new_part(y):
    fit = quick_fit(bv.SV(), y.iloc[:-6])
    once, before = fit.update(y), bv.forecast(fit).paths
    for other in [
        fit.update(y.iloc[-6:-2]).update(y.iloc[-2:]),
        fit.update(y.to_numpy()),
        fit.update(list(y.iloc[-6:])),
    ]:
        assert np.array_equal(once.log_scores, other.log_scores)
        assert np.array_equal(
            bv.forecast(once).paths["returns"], bv.forecast(other).paths["returns"]
        )
    assert once.origin == y.index[-1]
    assert bv.forecast(fit).paths.identical(before)


def test_new_data_that_do_not_continue_the_old_are_refused_or_doubted(y):
    fit = bv.classical.garch(y.iloc[:-30])
    for new, message in [
        (y / 100, "'SP500' is .* on 2014-01-02.*same unit"),
        (y.rename("DAX"), "columns 'DAX'"),
        (y.to_period("D"), "indexed by periods"),
    ]:
        with pytest.raises(bv.DataError, match=message):
            fit.update(new)
    with pytest.warns(bv.DataWarning, match="jump"):
        fit.update(y.iloc[-5:])
    with pytest.warns(bv.DataWarning, match="unit"):
        fit.update(100 * y.iloc[-30:])


def test_regressors_are_needed_on_the_target_dates(y):
    x = pd.DataFrame({"a": np.sin(np.arange(len(y))), "b": np.arange(len(y)) % 2}, y.index)
    fit = bv.classical.garch(y.iloc[:-2], x=x)
    with pytest.raises(bv.SpecificationError, match=r"\(a, b\).*x="):
        bv.forecast(fit)
    expected = fit.params["const"] + x.iloc[-2:] @ fit.params[["coef[a]", "coef[b]"]].to_numpy()
    for given_x in (x[["b", "a"]], x.to_numpy()[-2:], x.iloc[-2:].reset_index(drop=True)):
        found = bv.forecast(fit, x=given_x, dates=y.index[-2:], paths=5)
        assert found.mean["SP500"].to_numpy() == pytest.approx(expected)
    assert len(fit.update(y, x=x).log_scores) == 2


def test_explosive_garch_keeps_finite_quantiles(y):
    params = GARCH | {"alpha": 2.0, "beta": 0.95, "ar": 1.05, "nu": 0.8}
    state = bv.GARCH(ar=1, errors="t-scale").filter(y, params)
    found = bv.forecast(state, 400, paths=500)
    assert np.isfinite(found.summary()).all(axis=None)
    assert np.isinf(found.variance).all(axis=None)
    table = bv.risk(state, horizon=3, paths=500)
    assert np.isfinite(table["VaR"]).all()
    assert np.isinf(table["ES"]).all()


def test_paths_whose_variance_turns_negative_are_left_out_with_a_warning(pair):
    state = bv.Spillover().filter(pair, SYSTEM | {"a12": -0.05, "rho12": 0.0})
    with pytest.warns(bv.ReliabilityWarning, match="left out"):
        found = bv.forecast(state, 50, paths=2000)
    assert np.isfinite(found.paths["returns"]).all()


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.bdate_range(end="2024-03-08", periods=30).delete(9), ["2024-03-11", "2024-03-12"]),
        (pd.date_range(end="2024-03-08", periods=30).delete(9), ["2024-03-09", "2024-03-10"]),
        (
            pd.date_range(end="2024-03-08", periods=30, freq="W-FRI").delete(9),
            ["2024-03-15", "2024-03-22"],
        ),
        (
            pd.date_range(end="2024-01-31", periods=30, freq="ME").delete(9),
            ["2024-02-29", "2024-03-31"],
        ),
        (
            pd.date_range(end="2024-01-31", periods=30, freq="BME").delete(9),
            ["2024-02-29", "2024-03-29"],
        ),
        (
            pd.date_range(end="2024-01-01", periods=30, freq="QS").delete(9),
            ["2024-04-01", "2024-07-01"],
        ),
        (
            pd.date_range(end="2024-01-01", periods=30, freq="h").delete(9),
            ["2024-01-01 01:00", "2024-01-01 02:00"],
        ),
        (pd.period_range(end="2023-12", periods=30, freq="M"), ["2024-01", "2024-02"]),
        (pd.Index([0, 5, 10]), [15, 20]),
    ],
)
def test_target_dates_follow_the_datas_calendar(index, expected):
    assert following(index, 2).equals(pd.Index(expected, dtype=index.dtype))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bv.forecast(bv.SV()), "model.filter"),
        (lambda fit: bv.forecast(fit, 0), "horizon=0"),
        (lambda fit: bv.forecast(fit, 10_000, paths=10**6), "GB"),
        (lambda fit: bv.forecast(fit, dates=["2001-01-15"]), "come after the last"),
        (lambda fit: bv.forecast(fit, executor="dask"), "executor="),
        (lambda fit: bv.forecast(fit).quantiles(of="correlation"), "of="),
        (lambda fit: bv.risk(fit, 0.01), "pass 0.99"),
        (lambda fit: bv.risk(fit, weights={"DAX": 1}), "'DAX'"),
        (lambda fit: bv.risk(fit, weights=[1, 2]), "needs 1"),
    ],
)
def test_bad_requests_are_refused_by_name(call, message, y):
    with pytest.raises(bv.BayesvolError, match=message):
        call(bv.classical.garch(y))


@pytest.mark.slow
def test_a_saved_fit_forecasts_the_same_in_a_new_process(y, tmp_path):
    priors = {"omega": bv.Prior("InverseGamma", alpha=3, beta=2)}
    fit = quick_fit(bv.GARCH(0, 0, const=False, priors=priors), y)
    fit.save(tmp_path / "fit.nc")
    code = "import sys, bayesvol as bv; print(bv.forecast(bv.load(sys.argv[1])).summary().to_csv())"
    shown = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "fit.nc"], capture_output=True, text=True
    )
    assert shown.stdout == bv.forecast(fit).summary().to_csv() + "\n"


def test_the_fan_is_drawn_around_the_median(pair):
    found = bv.forecast(bv.classical.ewma(pair), 5)
    ax = bv.plot.forecast(found, series="NASDAQ")
    assert np.array_equal(
        ax.lines[0].get_ydata(), found.summary()["volatility", "NASDAQ", "median"]
    )
    assert ax.get_ylabel() == "Volatility, % a week"
    assert (
        bv.plot.forecast(bv.classical.ewma(pair / 100), "returns").get_ylabel()
        == "Return, data's unit a week"
    )
