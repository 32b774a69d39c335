"""The GARCH kernels and model against plain loops, and its posteriors against references."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import (
    assert_posterior,
    assert_recovered,
    assert_sampler_gradient,
    log_density,
    plain_variances,
    quick_fit,
)

import bayesvol as bv


@pytest.mark.parametrize(
    ("errors", "law"),
    [("normal", stats.norm()), ("t", stats.t(5, scale=0.6**0.5)), ("t-scale", stats.t(5))],
)
def test_log_likelihood_and_pymc_density_are_scipys(errors, law):
    y = bv.datasets.load("tbill").iloc[:60]
    p = {"const": 0.02, "ar": 1.01, "alpha": 0.4, "beta": 0.7} | (
        {} if errors == "normal" else {"nu": 5}
    )
    e = y.to_numpy()[1:] - 0.02 - 1.01 * y.to_numpy()[:-1]
    sd = np.sqrt(plain_variances(e, 0.01, [0.4], [], [0.7], "first"))
    expected = law.logpdf(e / sd) - np.log(sd)
    model = bv.GARCH(ar=1, errors=errors, priors=p | {"omega": bv.Prior("HalfFlat")})
    found = model.log_likelihood(y, {"omega": 0.01})
    assert found.to_numpy() == pytest.approx(expected)
    assert found.index.equals(y.index[1:])
    assert log_density(model.build(y), {"omega": 0.01}) == pytest.approx(expected.sum())


@pytest.fixture(scope="module")
def marks():
    return bv.datasets.load("dem-gbp")


@pytest.mark.long
def test_posterior_agrees_with_ardia_and_hoogerheide(marks):
    fit = bv.catalogue("ardia").fit(marks.iloc[:750], seed=1, progress=False)
    published = {
        "omega": (0.0345, 0.0138),
        "alpha": (0.236, 0.065),
        "beta": (0.683, 0.084),
        "nu": (6.40, 1.52),
    }
    assert_posterior(fit.idata.posterior, published, allowed=0.5)  # their ESS is near 60
    assert set(fit.idata.posterior) == {*published, "nu_excess"}
    assert bv.compare([fit], "loo")["elpd"].item() == pytest.approx(
        az.loo(fit.idata).elpd, abs=0.02
    )


@pytest.mark.long
def test_a_simulated_gjr_model_with_a_regressor_is_recovered():
    model, rng = bv.GARCH(2, 1, ar=2, errors="t", leverage=True), np.random.default_rng(1)
    truth = {
        "const": 0.1,
        "ar": [0.5, 0.2],
        "coef": 0.3,
        "omega": 0.05,
        "alpha": [0.1, 0.08],
        "beta": 0.7,
    }
    truth, x = truth | {"gamma": [0.15, -0.05], "nu": 7}, rng.normal(size=2500)
    paths = model.simulate_paths(truth, 2500, seed=1, x=x)
    # alpha[2] reaches zero, and 1,000 draws give that tail an effective size of only 300 to 600.
    fit = model.fit(paths["y"], x=x, draws=2500, seed=1, progress=False)
    assert_recovered(fit, truth)
    assert (fit.idata.posterior["alpha"].values + fit.idata.posterior["gamma"].values > 0).all()
    assert np.corrcoef(fit.volatility()["median", "y"][2:], paths["h"][2:] ** 0.5)[0, 1] > 0.95
    assert_sampler_gradient(model, paths["y"][:80], rng, x=x[:80])


@pytest.mark.slow
def test_asking_for_stationarity_conditions_the_posterior_on_it(marks):
    free, cut = (
        bv.GARCH(errors="t", stationary=asked)
        .fit(marks, draws=3000, seed=1, progress=False)
        .idata.posterior
        for asked in (False, True)
    )
    inside = (free["alpha"] + free["beta"] < 1).values
    assert 0.1 < inside.mean() < 0.9
    assert (cut["alpha"] + cut["beta"] < 1).all()
    for name in ("omega", "alpha", "beta", "nu"):
        error = np.hypot(
            az.mcse(cut[name].values), az.mcse(free[name].values) / inside.mean() ** 0.5
        )
        assert float(cut[name].mean()) == pytest.approx(
            free[name].values[inside].mean(), abs=4 * error
        )


@pytest.mark.long
def test_garch_and_sv_stand_in_one_table_and_the_true_family_wins(tmp_path, brief):
    y = bv.SV().simulate({"const": 0, "mu": 0, "phi": 0.7, "sigma": 1.0}, 600, seed=1)
    fits = {
        "GARCH": bv.GARCH().fit(y, draws=4000, seed=1, progress=False),  # outliers make WAIC noisy
        "SV": bv.SV().fit(y, seed=1, progress=False),
    }
    assert list(bv.compare(fits, "loo").index) == ["SV", "GARCH"]
    with pytest.raises(bv.SpecificationError, match="different model families"):
        bv.compare(fits, likelihood="conditional")
    assert "explosive" in bv.report(fits, tmp_path / "r.html").read_text("utf-8")
    root = np.median(fits["SV"].idata.posterior["phi"])
    assert bv.stationarity(fits["SV"]).half_life == pytest.approx(
        np.log(0.5) / np.log(root), rel=1e-3
    )


def test_prior_predictive_draws_have_the_stated_errors(marks):
    p = {"const": 0.3, "omega": 0.1, "alpha": 0.2, "beta": 0.7, "nu": 5}
    model = bv.GARCH(errors="t-scale", start="omega", priors=p)
    e = pm.draw(model.build(marks)["y"], random_seed=1, mode="FAST_COMPILE") - 0.3
    z = e / np.sqrt(plain_variances(e, 0.1, [0.2], [], [0.7], "omega"))
    assert stats.kstest(z, stats.t(5).cdf).pvalue > 1e-3


def test_sv_refuses_importance_sampling(sp500):
    y = sp500.copy()
    y["2008-10-10"] = np.nan
    with pytest.raises(bv.SpecificationError, match="method='nuts'"):
        bv.SV().fit(y, method="importance")


def test_stale_prices_can_be_dropped(marks):
    y = marks.mask(marks.index % 10 == 5, 0)
    assert len(quick_fit(bv.GARCH(), y, zeros="gap").data) == np.sum(
        ~np.isin(marks.index % 10, [5, 6])
    )
