"""The signs and the order of the factors, which are settled after sampling."""

from itertools import permutations, product

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayesvol as bv
from bayesvol.exceptions import collected
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.model.checks import checked_data

Y = bv.datasets.load("euro-rates").iloc[-150:]
DYNAMICS = {"mu": -1.0, "phi": 0.8, "sigma": 0.2, "phi_factor": 0.8, "sigma_factor": 0.2}


@given(seed=st.integers(0, 10**6), factors=st.integers(1, 3))
def test_exactly_one_signed_order_of_the_factors_counts_for_all(seed, factors):
    model = bv.FactorSV(factors)
    bound = model.family.bound_to(checked_data(model, Y))
    loadings, typical = np.random.default_rng(seed).normal(size=(2, 6, factors))
    log_weights = [
        bound.log_label_weight({"loadings": loadings[:, order] * signs}, {"loadings": typical})
        for order in permutations(range(factors))
        for signs in product((1, -1), repeat=factors)
    ]
    assert np.isfinite(log_weights).sum() == 1
    assert np.exp(max(log_weights)) == pytest.approx(len(log_weights))


@pytest.mark.parametrize("prior", [bv.Prior("Normal", mu=1, sigma=1), 0.0])
def test_loadings_without_symmetry_have_one_labelling(prior):
    model = bv.FactorSV(2, priors={"loadings": prior, "phi_factor": [0.9, 0.5]})
    bound = model.family.bound_to(checked_data(model, Y))
    loadings = np.random.default_rng(0).normal(size=(6, 2))
    assert bound.log_label_weight({"loadings": -loadings[:, ::-1]}, {"loadings": loadings}) == 0


@pytest.mark.long
@pytest.mark.parametrize("factors", [1, 2])
def test_the_marginal_likelihood_is_the_mean_likelihood_under_the_prior(factors):
    """Only two series load on the factors, so that draws of the prior can cover the posterior."""
    free = bv.Prior("Normal", mu=0, sigma=0.8)
    priors = DYNAMICS | {"loadings": [free] * 2 * factors + [0.0] * factors}
    model = bv.FactorSV(factors, priors=priors)
    truth = DYNAMICS | {"loadings": np.array([[1.0], [0.9], [0.0]])}
    y = bv.FactorSV(1).simulate(truth, 60, seed=1)
    with collected():
        fit = model.fit(y, seed=1, progress=False)
        row = bv.compare({"a": fit, "b": fit}, "marginal", tolerance=0.05).iloc[0]
    rng = np.random.default_rng(0)
    bound = model.family.bound_to(fit.returns)
    points = JointPrior(bound).draw(8000, rng)
    logliks = np.array([bound.filtered_log_likelihood(p, None, rng).sum() for p in points])
    error = np.sqrt(np.sum(special.softmax(logliks) ** 2))
    expected = special.logsumexp(logliks) - np.log(logliks.size)
    assert -row["marginal"] / 2 == pytest.approx(expected, abs=4 * np.hypot(error, 0.025))


def sampled(extended):
    with collected():
        return bv.sample(extended, draws=100, tune=100, seed=1, progress=False).idata["posterior"]


@pytest.fixture(scope="module")
def weak_factor():
    """Independent series, on which the chains change the factor's sign."""
    return np.random.default_rng(0).normal(size=(100, 3))


@pytest.mark.long
def test_an_extended_model_keeps_the_signs_that_its_terms_refer_to(weak_factor):
    with bv.FactorSV(1).build(weak_factor) as model:
        pm.Deterministic("first", model["loadings"][0, 0])
    draws = sampled(model)
    np.testing.assert_allclose(draws["first"], draws["loadings"][..., 0, 0], atol=1e-6)


@pytest.mark.long
def test_the_signs_are_still_settled_if_no_added_term_refers_to_them(weak_factor):
    with bv.FactorSV(1).build(weak_factor) as model:
        pm.Deterministic("level", model["mu"].mean())
    loadings = sampled(model)["loadings"].values.reshape(-1, 3)
    directions = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    assert np.mean(directions @ directions.mean(axis=0) > 0) > 0.9
