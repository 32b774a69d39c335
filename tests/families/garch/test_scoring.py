"""The method of scoring, against finite differences and the slower optimiser."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import bayesvol as bv
from bayesvol.families.garch.mle.information import FisherInformation
from bayesvol.families.garch.mle.maximum import by_scoring
from bayesvol.families.garch.mle.objective import GARCHObjective, ScaledData
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.steps import bounded_step
from bayesvol.model.checks import checked_data

MODELS = [
    bv.GARCH(),
    bv.GARCH(leverage=True, errors="skew-t", ar=1),
    bv.GARCH(variance="tarch", leverage=True, errors="t"),
    bv.GARCH(variance="egarch", leverage=True, errors="t"),
    bv.GARCH(variance="aparch", leverage=True, ma=1),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title)


def search_of(model, y):
    return GARCHObjective(model.family, ScaledData(model.family, checked_data(model, y)))


@each_model
def test_the_steering_gradient_is_the_likelihoods_to_a_part_of_a_standard_error(model, sp500):
    search = search_of(model, sp500)
    x = search.starts()[0] + 1e-3
    point, information = FisherInformation(search)(x, -np.inf)
    expected = approx_fprime(x, lambda x: search.likelihood.terms(x)[0].sum(), 1e-7)
    assert point.value == pytest.approx(search.likelihood.at(x).value)
    assert np.abs((point.gradient - expected) / np.sqrt(np.diag(information))).max() < 0.05


@pytest.mark.parametrize("errors", ["normal", "skew-t"])
def test_the_information_is_the_covariance_of_the_scores_under_the_model(errors):
    model, dates = bv.GARCH(errors=errors), 100_000
    law = {"skew": 0.8, "nu": 8} if errors != "normal" else {}
    y = model.simulate({"omega": 0.05, "alpha": 0.08, "beta": 0.87, **law}, dates, seed=1)
    search = search_of(model, y)
    x = by_scoring(search).x
    scores = search.likelihood.terms(x)[1]
    products = scores[:, None] * scores[None]
    # Neighbouring observations have similar scores, so the error is taken over long blocks.
    blocks = products.reshape(x.size, x.size, 50, -1).sum(axis=-1)
    error = blocks.std(axis=-1) * np.sqrt(50)
    assert (
        np.abs(FisherInformation(search)(x, -np.inf)[1] - products.sum(axis=-1)) < 4 * error
    ).all()


@each_model
@pytest.mark.parametrize("name", ["sp500", "dem-gbp"])
def test_scoring_ends_at_the_peak_of_the_careful_search(model, name):
    search = search_of(model, bv.datasets.load(name))
    quick, careful = by_scoring(search), maximise(search.likelihood, search.starts())
    assert quick.loglik == pytest.approx(
        careful.loglik, abs=0.01 if model.family.has_kinks else 1e-7
    )


def test_a_calm_series_is_left_to_the_careful_search():
    y = np.random.default_rng(0).standard_normal(3000)
    assert by_scoring(search_of(bv.GARCH(), y)) is None


@given(st.integers(0, 2**32))
def test_a_step_stays_within_the_bounds_and_is_newtons_where_they_allow(seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(5, 8)), 3 * rng.normal(size=5)
    information, x = root @ root.T, np.zeros(5)
    lower, upper = -rng.exponential(size=5) * (rng.random(5) < 0.8), rng.exponential(size=5)
    step = bounded_step(x, gradient, information, lower, upper)
    assert ((lower - 1e-12 <= step) & (step <= upper + 1e-12)).all()
    free = bounded_step(x, gradient, information, lower - np.inf, upper + np.inf)
    assert free == pytest.approx(np.linalg.solve(information, gradient))
