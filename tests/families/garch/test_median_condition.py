"""The median condition, and the weights of Kleibergen and van Dijk's Figure 13."""

import numpy as np
import pytest
from scipy import stats

import bayesvol as bv

POINT = {"omega": 0.1, "alpha": 0.4, "beta": 0.7}


def test_under_normality_it_is_0455_alpha_plus_beta():
    found = bv.stationarity(bv.GARCH(), POINT)
    assert found.median == pytest.approx(1 - stats.chi2.median(1) * 0.4 - 0.7)
    assert (found.prob_median, found.prob_weak) == (1, 0)


def test_under_the_unscaled_t_it_takes_the_median_of_f():
    found = bv.stationarity(bv.GARCH(errors="t-scale"), POINT | {"nu": 1.5})
    assert found.median == pytest.approx(1 - stats.f.median(1, 1.5) * 0.4 - 0.7)


@pytest.mark.parametrize("gamma", [0.3, -0.3])
def test_with_leverage_half_of_the_multipliers_lie_below_it(gamma):
    found = bv.stationarity(bv.GARCH(leverage=True), POINT | {"gamma": gamma})
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    multipliers = 0.7 + (0.4 + gamma * (z < 0)) * z**2
    assert found.median == pytest.approx(1 - np.median(multipliers), abs=1e-4)


def test_its_probability_is_the_share_of_draws_that_meet_it():
    params = {"omega": 0.5, "alpha": 1.9, "beta": 0.15}  # near the boundary
    found = bv.stationarity(bv.classical.garch(bv.GARCH().simulate(params, 400, seed=1)))
    holds = stats.chi2.median(1) * found.draws["alpha"] + found.draws["beta"] < 1
    assert 0 < found.prob_median == pytest.approx(float(holds.mean()))
    assert found.prob_median < 1


def test_it_is_not_known_beyond_one_lag():
    found = bv.stationarity(bv.GARCH(2, 1), POINT | {"alpha": [0.1, 0.1]})
    assert np.isnan([found.median, found.prob_median]).all()


def test_its_region_is_drawn():
    line = bv.plot.stationarity_regions().lines[-1]
    assert line.get_xydata() == pytest.approx(np.array([[0, 1], [1 / 0.454936, 0]]), abs=1e-4)


def test_an_errors_weight_is_minus_the_slope_of_its_log_density_in_its_square():
    laws = [stats.norm(), stats.cauchy(), stats.t(10)]
    for line, law in zip(bv.plot.outlier_weights().lines, laws, strict=True):
        z, weights = line.get_data()
        slopes = (law.logpdf(np.sqrt(z**2 + 1e-6)) - law.logpdf(z)) / 1e-6
        assert weights == pytest.approx(-slopes, abs=1e-5)
