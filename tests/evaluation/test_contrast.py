"""The change between two samples."""

import numpy as np
import pytest
from scipy import stats

import bayesvol as bv

MODEL = bv.GARCH()
CALM = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}


@pytest.fixture(scope="module")
def fits():
    samples = [MODEL.simulate(CALM, 3000, 1), MODEL.simulate(CALM | {"const": 0.2}, 3000, 2)]
    return [MODEL.fit(y, seed=1, progress=False) for y in samples]


def test_the_change_is_that_of_independent_posteriors(fits):
    table = bv.contrast(*fits).table
    before, after = (fit.chains()["alpha"].ravel() for fit in fits)
    differences = np.subtract.outer(after[::4], before[::4])
    row = table.loc["alpha"]
    assert row["prob_increase"] == pytest.approx(
        np.mean(differences > 0), abs=5 * row["mc_error"] + 0.02
    )
    assert np.mean(differences < row["lower"]) == pytest.approx(0.025, abs=0.012)
    assert table.loc["const", "lower"] < 0.2 < table.loc["const", "upper"]
    assert "const" in bv.contrast(*fits).verdict
    assert {"mean volatility[y]", "half-life"} <= set(table.index[table["kind"] == "measure"])


def test_the_plot_has_a_row_for_each_quantity(fits):
    found = bv.contrast(*fits)
    assert len(bv.plot.contrast(found).get_yticks()) == len(found.table)
    assert len(bv.plot.contrast(found, ["alpha", "beta"]).get_yticks()) == 2


def test_classical_fits_use_their_standard_errors():
    y = bv.datasets.load("euro-rates").iloc[:, :2]
    before, after = bv.classical.var(y.loc["2013":"2015"], 1), bv.classical.var(y.loc["2016":], 1)
    name = before.params.index[2]
    error = np.hypot(before.std_errors()[name], after.std_errors()[name])
    row = bv.contrast(before, after).table.loc[name]
    expected = stats.norm.cdf((after.params[name] - before.params[name]) / error)
    assert row["prob_increase"] == pytest.approx(expected, abs=4 * row["mc_error"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesvol.ReliabilityWarning")
@pytest.mark.parametrize("name", ["spillover", "ewma", "dvec", "dcc"])
def test_each_classical_family_gives_finite_and_plausible_changes(name):
    y = bv.datasets.load("size-portfolios")
    table = bv.contrast(*map(getattr(bv.classical, name), (y[:410], y[410:]))).table
    assert np.isfinite(table[["lower", "upper"]]).all(axis=None)
    of_volatility = table.filter(like="mean volatility", axis=0)[["lower", "upper"]]
    assert (of_volatility.abs() < y.std().max()).all(axis=None)


def test_samples_that_cannot_be_compared_are_named():
    y = bv.datasets.load("sp500")
    prices = bv.datasets.prices("sp500").loc["2015":]
    before = bv.classical.garch(y.loc["2010":"2014"])
    others = {
        "different models": bv.classical.garch(y.loc["2015":], errors="t"),
        "same series": bv.classical.garch(bv.datasets.load("nasdaq").loc["2015":]),
        "their unit": bv.classical.garch(bv.returns(prices)),
        "their frequency": bv.classical.garch(
            bv.returns(prices, "W", percent=True, partial="keep")
        ),
        "two fits": y,
    }
    for cause, after in others.items():
        with pytest.raises(bv.BayesvolError, match=cause):
            bv.contrast(before, after)
    with pytest.warns(bv.ReliabilityWarning, match="share 252 observations"):
        bv.contrast(before, bv.classical.garch(y.loc["2014":]))
