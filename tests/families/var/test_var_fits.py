"""Least-squares and Bayesian fits of the VAR."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import assert_recovered, paper_data, quick_fit

import bayesvol as bv
from bayesvol.exceptions import collected

RATES = bv.datasets.load("euro-rates").loc["2017":].iloc[:, :3]
MONDAY = pd.Series(RATES.index.day_of_week == 0, RATES.index, float, name="monday")


def paper_table(name):
    return pd.read_csv(paper_data(f"{name}.csv"), index_col=0, parse_dates=True)


def ten_series():
    """The first ten series of the file, as growth rates but for the two that are ratios."""
    levels = paper_table("fred_qd_24").iloc[:, :10]
    growth = 400 * np.log(levels).diff()
    return growth.assign(CUMFNS=levels["CUMFNS"], AWHMAN=levels["AWHMAN"]).iloc[1:]


def test_each_equation_is_its_own_regression():
    fit = bv.classical.var(RATES, 2, x=MONDAY)
    lagged = [RATES.shift(lag).add_prefix(f"ar{lag}[GBP, ").add_suffix("]") for lag in (1, 2)]
    design = pd.concat([*lagged, MONDAY.rename("coef[GBP, monday]")], axis=1, sort=False)
    regression = sm.OLS(RATES["GBP"], design.assign(**{"const[GBP]": 1.0}), missing="drop")
    robust = regression.fit(cov_type="HC0")
    names = robust.params.index
    assert fit.params[names].to_numpy() == pytest.approx(robust.params.to_numpy())
    assert fit.std_errors()[names].to_numpy() == pytest.approx(robust.bse.to_numpy())
    plain = regression.fit().bse * np.sqrt(robust.df_resid / robust.nobs)
    assert fit.std_errors("hessian")[names].to_numpy() == pytest.approx(plain.to_numpy())


def test_the_likelihood_forecasts_and_responses_are_those_of_statsmodels():
    fit, theirs = bv.classical.var(RATES, 2), sm.tsa.VAR(RATES.to_numpy()).fit(2)
    share = theirs.df_resid / theirs.nobs
    assert fit.loglik == pytest.approx(theirs.llf)
    assert fit.residual_covariance.to_numpy() == pytest.approx(theirs.sigma_u_mle)
    forecast = bv.forecast(fit, 5)
    assert forecast.mean.to_numpy() == pytest.approx(theirs.forecast(RATES.to_numpy()[-2:], 5))
    assert forecast.variance.to_numpy() == pytest.approx(
        share * np.einsum("hii->hi", theirs.mse(5))
    )
    responses = bv.impulse_response(fit, horizon=6, method="cholesky").response
    assert responses.values == pytest.approx(share**0.5 * theirs.irf(6).orth_irfs)
    shares = bv.variance_decomposition(fit, horizon=6, method="cholesky")["estimate"]
    assert shares.to_numpy() == pytest.approx(100 * theirs.fevd(6).decomp.swapaxes(1, 2).ravel())


def test_psi_of_two_series_is_fishers_z_with_its_standard_error():
    fit = bv.classical.var(RATES.iloc[:, :2], 0)
    assert fit.params.iloc[-1] == pytest.approx(np.arctanh(RATES.corr().iloc[0, 1]))
    assert fit.std_errors("hessian").iloc[-1] == pytest.approx(len(RATES) ** -0.5)


def test_a_criterion_finds_the_order():
    params = {"ar1": 0.0, "ar2": 0.4 * np.eye(2), "mu": [0, 0], "psi": 0.3}
    y = bv.VAR(2, "constant").simulate(params, 1000, seed=1)
    assert bv.classical.var(y, "bic").model.lags == 2


@pytest.mark.parametrize(
    ("y", "lags", "cause"),
    [
        (RATES.iloc[:, 0], 1, "two or more"),
        (RATES.assign(sum=RATES.sum(axis="columns")), 1, "linear combination"),
        (RATES.assign(lag=RATES["USD"].shift()).dropna(), 1, "explains 'lag' exactly"),
        (RATES.assign(lag=RATES["USD"].shift()).dropna(), "bic", "exactly"),
        (RATES.iloc[:6], "bic", "too few"),
        (RATES.iloc[:40], 12, "needs 52 observations"),
        (RATES.assign(USD=RATES["USD"].iloc[-5:]), 1, "USD"),
    ],
)
def test_unsuitable_data_are_named(y, lags, cause):
    with collected(), pytest.raises(bv.DataError, match=cause):
        bv.classical.var(y, lags)


def test_a_report_on_levels_speaks_of_no_loss_and_no_percentile(tmp_path, brief):
    levels = 100 * np.log(bv.datasets.prices("euro-rates").loc["2017":].iloc[:, :2])
    with collected():
        findings = " ".join(bv.report(bv.classical.var(levels), tmp_path / "r.html").findings)
    assert "quantile of the level" in findings
    assert "percentile" not in findings
    assert "value at risk" not in findings


@pytest.mark.slow
def test_a_posterior_is_saved_reported_and_contrasted(tmp_path, brief):
    before, after = (quick_fit(bv.VAR(), RATES.loc[year]) for year in ("2017", "2018"))
    after.save(tmp_path / "var.nc")
    found = bv.connectedness(bv.load(tmp_path / "var.nc"))
    assert found.through_time().equals(bv.connectedness(after).through_time())
    assert found.through_time("net").shape == (len(after.data) - 2, 9)
    with collected():
        findings = " ".join(bv.report(after, tmp_path / "var.html", horizon=0).findings)
    assert f"{found.total:.1f}% in total" in findings
    change = bv.contrast(before, after)
    assert change.table.loc["connectedness total", "after"] == pytest.approx(
        found.draws["total"].median(), abs=0.5
    )
    assert "not converged" in repr(change)


@pytest.mark.slow
@pytest.mark.parametrize("paths", [None, 10, 0])
def test_a_constant_posterior_with_weak_priors_is_near_least_squares(paths):
    model = bv.VAR(1, "constant", priors={"tightness_own": 100, "tightness_cross": 100})
    fit = quick_fit(model, RATES, draws=500, tune=200, paths=paths)
    classical = bv.classical.var(RATES, 1)
    table = fit.summary().loc[classical.params.index[:12]]
    assert np.all(abs(table["mean"] - classical.params[:12]) < 4 * table["mcse_mean"])
    assert table["sd"].to_numpy() == pytest.approx(classical.std_errors("hessian")[:12], rel=0.15)
    assert fit.volatility()["mean"].iloc[-1].to_numpy() == pytest.approx(
        classical.volatility().iloc[-1], rel=0.02
    )
    with pytest.raises(bv.SpecificationError, match="nuts"):
        model.fit(RATES, method="importance")


@pytest.mark.long
def test_the_parameters_are_recovered_and_connectedness_follows_the_covariance():
    truth = {"const": [0.1, -0.2, 0.3], "ar1": [[0.5, 0.2, 0], [0, 0.4, 0.1], [0.1, 0, 0.3]]}
    truth |= {"mu": [0.0, 1.0, -1.0], "psi": [0.6, 0.4, 0.3], "phi_c": 0.9, "sigma_c": 0.3}
    truth |= {"phi_d": 0.9, "sigma_d": 0.2, "phi_q": 0.98, "sd_q": 0.5}
    paths = bv.VAR(1).simulate_paths(truth, 2000, seed=1)
    fit = bv.VAR(1).fit(paths["y"].to_pandas(), seed=1, progress=False)
    assert_recovered(fit, truth)
    total = bv.connectedness(fit).through_time()["estimate"]
    assert np.corrcoef(total, paths["q"][1:])[0, 1] > 0.7


@pytest.mark.long
@pytest.mark.parametrize("name", ["us_macro_primiceri_2015", "dy2012", "ten series"])
def test_default_fits_converge_and_ignore_the_order_and_the_units(name):
    y = ten_series() if name == "ten series" else paper_table(name)
    other = (y * 10.0 ** np.resize([2, -2, 0], y.shape[1])).iloc[:, ::-1]
    with collected():
        fits = [bv.VAR().fit(x, seed=seed, progress=False) for seed, x in enumerate((y, other))]
    assert [fit.problems for fit in fits] == [[], []]
    first, second = (bv.connectedness(fit).summary().filter(like="table[", axis=0) for fit in fits)
    z = (first["estimate"] - second["estimate"]) / np.hypot(first["mc_error"], second["mc_error"])
    print(name, [fit.runs for fit in fits], f"largest z {z.abs().max():.2f}, rms {np.std(z):.2f}")
    assert z.abs().max() < 4


@pytest.mark.long
def test_stochastic_volatility_forecasts_the_macro_data_better():
    y = paper_table("us_macro_primiceri_2015")
    models = {volatility: bv.VAR(volatility=volatility) for volatility in ("sv", "constant")}
    with collected():
        run = bv.backtest(models, y, start="1985", refit=20, seed=1, progress=False)
    scores = run.summary()["log_score"]
    print(run.summary(), run.diebold_mariano())
    assert scores["sv"] > scores["constant"]
