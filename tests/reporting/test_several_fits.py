"""Plots that set fits, or a prior and a posterior, side by side."""

import numpy as np
import pytest
from scipy import stats
from support import quick_fit

import bayesvol as bv

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")


@pytest.mark.parametrize("plot", [bv.plot.volatility, bv.plot.correlation])
def test_fits_to_disjoint_periods_are_each_drawn_on_their_own_dates(plot, pair):
    periods = {"late": pair.loc["2009":], "early": pair.loc[:"2008"]}
    ax = plot({name: bv.classical.ewma(y, 0.94) for name, y in periods.items()})
    for line, y in zip(ax.lines, periods.values(), strict=True):
        assert list(np.isfinite(line.get_ydata())) == list(pair.index.isin(y.index))


def test_disjoint_periods_in_different_units_are_refused():
    y = bv.datasets.load("sp500")
    fits = {"a": bv.classical.garch(y.loc["2017"]), "b": bv.classical.garch(y.loc["2016"] / 100)}
    with pytest.raises(bv.DataError, match="percent and decimal"):
        bv.plot.volatility(fits)


def test_the_name_of_a_vector_gives_a_panel_for_each_element(fit_ii):
    panels = bv.plot.posteriors({"II": fit_ii}, ["phi"])
    assert [ax.get_title("left") for ax in panels] == ["ϕ[SP500]", "ϕ[NASDAQ]"]


@pytest.mark.slow
def test_a_bounded_prior_keeps_its_shape_up_to_its_bound():
    model = bv.SV(priors={"phi": bv.Prior("Beta", alpha=5, beta=2, on="unit")})
    ax = bv.plot.prior_posterior(quick_fit(model, bv.datasets.load("sp500")[-300:])).axes[2]
    edges, heights = ax.lines[0].get_data()
    shares = np.diff(stats.beta(5, 2).cdf((edges + 1) / 2))
    errors = np.sqrt(shares * (1 - shares) / 10_000)
    assert (np.abs(heights[:-1] * np.diff(edges) - shares) < 4 * errors).all()
    assert ax.get_xlim()[1] <= 1


def test_the_comparison_draws_two_standard_errors():
    y = bv.datasets.load("dem-gbp")
    table = bv.compare({errors: bv.classical.garch(y, errors=errors) for errors in ("normal", "t")})
    (left, _), (right, _) = bv.plot.compare(table).collections[0].get_segments()[1]
    assert right - left == pytest.approx(4 * table["dse"].iloc[1])


@pytest.mark.slow
def test_the_posterior_density_beside_the_prior_uses_every_draw(sp500):
    fit = bv.GARCH().fit(sp500.iloc[-500:], seed=1, progress=False)
    for ax, draws in zip(bv.plot.prior_posterior(fit).axes, fit.chains().values(), strict=False):
        x = ax.lines[1].get_xdata()
        assert [x.min(), x.max()] == pytest.approx(
            [draws.min(), draws.max()], abs=np.ptp(draws) / 100
        )
