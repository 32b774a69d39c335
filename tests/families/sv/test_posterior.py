"""SV posteriors against stochvol, publications and simulated truth, and on awkward series."""

import numpy as np
import pytest
from support import assert_posterior, assert_recovered, paper_data, quick_fit

import bayesvol as bv
from bayesvol.families.sv.pilot import leverage_sites, pilot_of
from bayesvol.model.checks import checked_data

pytestmark = pytest.mark.slow

# Mean and sd from stochvol 3.2.9, with its correction to the leverage sampler on.
STOCHVOL = [
    (5030, {}, {"mu": (-0.195, 0.166), "phi": (0.9833, 0.0035), "sigma": (0.1863, 0.0141)}),
    (1000, {}, {"mu": (-0.880, 0.222), "phi": (0.9369, 0.0193), "sigma": (0.3918, 0.0559)}),
    (1000, {"errors": "t"},
     {"mu": (-0.805, 0.270), "phi": (0.9520, 0.0181), "sigma": (0.334, 0.059), "nu": (15.7, 8.5)}),
    (1000, {"leverage": True},
     {"mu": (-0.824, 0.150), "phi": (0.9299, 0.0143), "sigma": (0.403, 0.043),
      "leverage": (-0.672, 0.060)}),
]  # fmt: skip


def fit(model, y, **options):
    """With default settings; a fit that has not converged fails the test by its warning."""
    return model.fit(y, seed=1, progress=False, **options)


@pytest.mark.parametrize(("n", "options", "reference"), STOCHVOL)
@pytest.mark.long
def test_posterior_agrees_with_stochvol(n, options, reference, sp500):
    priors = {"mu": bv.Prior("Normal", mu=0, sigma=100)}
    if "errors" in options:
        priors["nu"] = bv.Prior("Exponential", lam=0.1, on="excess")
    found = fit(bv.SV(const=False, priors=priors, **options), sp500.iloc[-n:])
    assert_posterior(found.idata.posterior, reference)


@pytest.mark.long
def test_posterior_agrees_with_kim_shephard_and_chib():
    y = bv.read(paper_data("gbpusd_1981_1985.csv"))
    means = fit(bv.catalogue("kim-shephard-chib"), y - y.mean()).summary()["mean"]
    assert means["phi"] == pytest.approx(0.9778, abs=0.004)
    assert means["sigma"] == pytest.approx(0.1585, abs=0.012)


@pytest.mark.long
def test_posterior_agrees_with_kastner():
    y = bv.returns(bv.datasets.prices("euro-rates").loc["2000-01-03":"2012-04-04", "USD"])
    reference = {"mu": (-10.137, 0.227), "phi": (0.9935, 0.0028), "sigma": (0.0656, 0.0100)}
    assert_posterior(fit(bv.catalogue("kastner"), y - y.mean()).idata.posterior, reference)


@pytest.mark.parametrize(
    ("orders", "truth"),
    [
        ((1, 1, 1, 1), {"ar": 0.6, "ma": -0.3, "phi": 0.9, "theta": 0.4}),
        ((2, 0, 2, 1), {"ar": [0.5, -0.3], "phi": [1.2, -0.5], "theta": 0.3}),
    ],
)
@pytest.mark.long
def test_simulated_arma_arma_parameters_are_recovered(orders, truth):
    model, truth = bv.SV(*orders), truth | {"const": 0.1, "mu": -1.0, "sigma": 0.4}
    # The posterior sd of phi[1] is 0.194, and the default draws give that an error of 0.005.
    draws = 8000 if model.vol_ar > 1 else None
    found = fit(model, model.simulate(truth, 1000, seed=1), draws=draws, paths=500)
    assert_recovered(found, truth)
    assert (found.summary().filter(regex="^(ar|ma|phi)", axis=0)["sd"] < 0.2).all()
    assert (bv.residual_checks(found)["p_value"] > 1e-3).all()


@pytest.mark.long
def test_t_errors_with_leverage_and_a_regressor_are_recovered_and_saved(tmp_path):
    model, x = bv.SV(errors="t", leverage=True), np.random.default_rng(1).normal(5, 1, 1500)
    truth = {
        "const": -1,
        "coef": 0.2,
        "mu": 0,
        "phi": 0.95,
        "sigma": 0.3,
        "nu": 6,
        "leverage": -0.6,
    }
    found = fit(model, model.simulate(truth, 1500, seed=1, x=x), x=x)
    assert_recovered(found, truth)
    found.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert loaded.idata.identical(found.idata)
    assert loaded.residuals.equals(found.residuals)


@pytest.fixture(scope="module")
def year(sp500):
    return sp500.iloc[-500:]


@pytest.fixture(scope="module")
def plain(year):
    return fit(bv.SV(), year)


@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_change_of_unit_moves_only_the_scale(unit, year, plain):
    ours, theirs = plain.summary(), fit(bv.SV(), unit * year).summary()
    theirs.loc["const", ["mean", "mcse_mean"]] /= unit
    theirs.loc["mu", "mean"] -= 2 * np.log(unit)
    assert (
        abs(theirs["mean"] - ours["mean"]) < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    ).all()
    p = ours["mean"].to_dict()
    moved = p | {"const": unit * p["const"], "mu": p["mu"] + 2 * np.log(unit)}
    shift = bv.SV().log_likelihood(unit * year, moved) - bv.SV().log_likelihood(year, p)
    assert shift.to_numpy() == pytest.approx(-np.log(unit))


def test_one_zero_one_outlier_and_gaps_leave_a_converged_fit(year, plain):
    y = year.copy()
    y.iloc[50], y.iloc[120], y.iloc[300:330] = 0, -20 * year.std(), np.nan
    bands = fit(bv.SV(), y).volatility().xs("SP500", axis=1, level="series")
    assert bands["median"].idxmax() == y.index[120]
    width = bands["upper"] / bands["lower"]
    assert width.iloc[315] > 1.5 * width.iloc[:300].median()


@pytest.mark.parametrize("stale", [slice(3, None, 10), slice(200, 230)], ids=["tenth", "run"])
def test_many_zeros_draw_a_warning_whose_option_gives_a_converged_fit(stale, year):
    y = year.copy()
    y.iloc[stale] = 0
    with pytest.warns(bv.DataWarning, match="stale prices.*zeros='gap'"):
        kept = quick_fit(bv.SV(), y)
    assert np.isfinite(kept.summary()["mean"]).all()
    assert fit(bv.SV(), y, zeros="gap").converged


@pytest.mark.filterwarnings("ignore:.*prior will dominate")
@pytest.mark.filterwarnings("ignore:.*The likely cause is")  # such returns do look like bad prices
@pytest.mark.parametrize("n", [60, 1000])
@pytest.mark.parametrize(("phi", "sigma"), [(0.98, 0.05), (0.45, 2.0), (0.99, 1.5)])
@pytest.mark.long
def test_defaults_converge_in_hard_regimes(phi, sigma, n):
    y = bv.SV().simulate({"const": 0, "mu": 0, "phi": phi, "sigma": sigma}, n, seed=1)
    found = fit(bv.SV(), y)
    assert found.idata.sample_stats["diverging"].mean() <= 0.005  # the rule of `fit.converged`


def test_comparison_picks_the_order_of_the_mean_on_common_dates():
    y = bv.SV(ar=1).simulate(
        {"const": 0, "ar": 0.4, "mu": 0, "phi": 0.9, "sigma": 0.3}, 400, seed=1
    )
    fits = {order: fit(bv.SV(ar=order), y) for order in (0, 1)}
    table = bv.compare(fits)
    assert (list(table.index), table.attrs["dates"]) == ([1, 0], 399)
    assert bv.residual_checks(fits[0]).loc[("y", "portmanteau"), "p_value"] < 1e-3


@pytest.mark.parametrize("order", [0, 1])
def test_the_rough_fit_does_not_collapse_on_the_date_of_the_median(order):
    model = bv.SV(order, order)
    params = {"mu": 0, "phi": 0.8, "sigma": 0.4, "const": 0.3} | dict.fromkeys(
        ["ar", "ma"] * order, 0.1
    )
    for seed in range(25):
        truth = model.simulate_paths(params, 121 + order, seed)
        rough = pilot_of(model.family, checked_data(model, truth["y"])).sites.h.mean[:, 0]
        assert abs(rough - truth["h"]).max() < 5


@pytest.mark.parametrize("leverage", [True, "contemporaneous"])
def test_the_sites_for_leverage_are_centred_nearer_the_true_path(leverage):
    """The linearised error is alpha - gamma h, with gamma = z / 2, so it reveals its centre."""
    model = bv.SV(leverage=leverage, const=False)
    params = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "leverage": -0.8}
    truth = model.simulate_paths(params, 3000, 0)
    data = checked_data(model, truth["y"])
    sites = leverage_sites(model.family, data).sites
    centres = sites.alpha / sites.gamma - 2, pilot_of(model.family, data).sites.h.mean[:, 0]
    with_leverage, without = (np.std(h - truth["h"]) for h in centres)
    assert with_leverage < 0.9 * without


@pytest.mark.parametrize("errors", ["normal", "skew-t"])
def test_a_run_of_zeros_does_not_inflate_the_sites_for_leverage(errors):
    model, y = bv.SV(leverage=True, errors=errors), bv.datasets.load("dem-gbp").iloc[:400]
    stale = y.mask((y.index >= y.index[50]) & (y.index < y.index[70]), 0.0)
    clean, with_zeros = (leverage_sites(model.family, checked_data(model, x)) for x in (y, stale))
    assert np.abs(with_zeros.sites.features).max() < 2 * np.abs(clean.sites.features).max()
