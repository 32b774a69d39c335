"""SV with a realized variance that depends on the same period's return."""

import numpy as np
import pytest
from scipy import stats
from support import assert_gradient, assert_recovered, assert_sampler_gradient

import bayesvol as bv
from bayesvol.families.sv.kernels import dependent_measure_logp

PARAMS = {"const": 0.1, "mu": 0.2, "phi": 0.9, "sigma": 0.3}
PARAMS |= {"xi": -0.6, "tau1": -0.2, "tau2": 0.7, "sigma_u": 0.6}
MODEL = bv.SV(realized="dependent")


def mean_of_log_measure(h, z):
    return -0.6 + h - 0.2 * z / np.sqrt(1 + z**2) + 0.7 * np.log(1 + z**2)


def sample(n):
    paths = MODEL.simulate_paths(PARAMS, n, seed=0)
    y, x = paths["y"].values.copy(), paths["realized"].values.copy()
    y[20], x[[5, 30]] = np.nan, [np.nan, 0]
    return y, x


def test_the_kernel_is_the_normal_density_with_its_gradient():
    rng = np.random.default_rng(0)
    measure, e, h = rng.normal(size=(3, 30))
    measure[3] = e[7] = np.nan
    expected = stats.norm.logpdf(measure, mean_of_log_measure(h, e * np.exp(-h / 2)), 0.6)
    point = np.r_[np.nan_to_num(e), h, -0.6, -0.2, 0.7, 0.6]

    def kernel(x):
        return dependent_measure_logp(measure, x[:30] + 0 * e, x[30:60], x[60:])

    assert kernel(point)[0] == pytest.approx(np.nansum(expected))
    assert_gradient(lambda x: kernel(x)[0], point, np.hstack(kernel(point)[1:]), rng)


def test_the_likelihood_and_the_particle_filter_match_a_plain_grid():
    y, x = sample(60)
    h = np.linspace(-5, 5, 500)
    mass = stats.norm.pdf(h, 0.2, 0.3 / np.sqrt(1 - 0.81))
    transition = stats.norm.pdf(h, 0.2 + 0.9 * (h[:, None] - 0.2), 0.3)
    expected = []
    for value, measure in zip(y, x, strict=True):
        mass = mass / mass.sum()
        if not np.isnan(value):
            mass = mass * stats.norm.pdf(value, 0.1, np.exp(h / 2))
            expected.append(np.log(mass.sum()))
            if measure > 0:
                mean = mean_of_log_measure(h, (value - 0.1) * np.exp(-h / 2))
                mass = mass * stats.norm.pdf(np.log(measure), mean, 0.6)
        mass = mass @ transition
    assert MODEL.log_likelihood(y, PARAMS, realized=x).tolist() == pytest.approx(expected, abs=1e-6)
    runs = np.array([MODEL.filter(y, PARAMS, realized=x, seed=k).log_scores for k in range(12)])
    assert abs(runs.sum(axis=1).mean() - sum(expected)) < 4 * stats.sem(runs.sum(axis=1))


@pytest.mark.slow
def test_the_posterior_recovers_the_parameters():
    y, x = sample(1500)
    assert_sampler_gradient(MODEL, y, np.random.default_rng(0), realized=x)
    assert_recovered(MODEL.fit(y, realized=x, seed=1, progress=False), PARAMS)
