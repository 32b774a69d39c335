"""The compiled optimiser of GARCH(1,1) and GJR, against a plain loop and the general optimiser."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import plain_variances

import bayesvol as bv
from bayesvol.families.garch.mle.derivatives import Series, evaluate, scores_at
from bayesvol.families.garch.mle.first_order import by_newton
from bayesvol.families.garch.mle.objective import GARCHObjective, ScaledData
from bayesvol.inference.mle.optimise import maximise
from bayesvol.model.checks import checked_data


def objective_of(model, y):
    return GARCHObjective(model.family, ScaledData(model.family, checked_data(model, y)))


def differences(function, x, free):
    steps = 1e-6 * np.eye(x.size)[free]
    return np.array([function(x + step) - function(x - step) for step in steps]) / 2e-6


@given(
    st.integers(0, 2**32),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["first", "presample", "omega"]),
)
def test_the_value_and_its_derivatives_are_those_of_a_plain_loop(seed, leverage, student, start):
    rng = np.random.default_rng(seed)
    u = rng.standard_t(6, 60)
    free = np.array([True, True, True, leverage, True, student])
    x = free * rng.uniform([-0.3, 0.05, 0.01, 0.01, 0.1, 0.01], [0.3, 0.5, 0.3, 0.3, 0.9, 0.4])
    level = 0.0 if start == "omega" else np.nan
    series = Series(u, level, start == "first", leverage, np.empty((6, u.size)))

    def terms(x):
        mean, omega, rise, fall, beta, tail = x
        gamma = np.array([fall - rise] * leverage)
        h = plain_variances(u - mean, omega, np.array([rise]), gamma, np.array([beta]), start)
        if student:
            return stats.t.logpdf(u, 1 / tail, mean, np.sqrt(h * (1 - 2 * tail)))
        return stats.norm.logpdf(u, mean, np.sqrt(h))

    value, gradient, curvature = evaluate(x, series, True)
    scores = differences(terms, x, free)
    hessian = differences(lambda x: evaluate(x, series, True)[1][free], x, free)
    assert value == pytest.approx(terms(x).sum())
    assert scores_at(x, series)[free] == pytest.approx(scores, rel=1e-5, abs=1e-5)
    assert gradient[free] == pytest.approx(scores.sum(axis=1), rel=1e-5, abs=1e-4)
    assert -curvature[np.ix_(free, free)] == pytest.approx(hessian, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("start", ["first", "presample", "omega", "backcast"])
def test_it_ends_at_the_maximum_of_the_general_optimiser(start):
    y = bv.datasets.load("dem-gbp")
    for const, leverage, errors in product([True, False], [True, False], ["normal", "t"]):
        objective = objective_of(bv.GARCH(1, 1, 0, const, errors, leverage, start=start), y)
        quick, general = by_newton(objective), maximise(objective.likelihood, objective.starts())
        assert quick.loglik == pytest.approx(general.loglik, abs=1e-7)
        assert quick.x == pytest.approx(general.x, abs=1e-6)
        assert quick.scores == pytest.approx(objective.likelihood.terms(quick.x)[1], 1e-4, 1e-4)
        scale = np.sqrt(np.outer(*[np.diag(quick.hessian)] * 2))
        assert quick.hessian / scale == pytest.approx(general.hessian / scale, abs=1e-4)


@pytest.mark.slow
def test_on_short_samples_it_misses_the_highest_maximum_no_more_often_than_the_general_one(sp500):
    """Every fourth sample has an outlier, which gives the likelihood several maxima."""
    rng = np.random.default_rng(0)
    gains = []
    for i in range(300):
        y = sp500.to_numpy()[rng.integers(4000) :][: rng.choice([60, 250, 500])].copy()
        y[rng.integers(y.size)] *= 15 if i % 4 == 0 else 1
        objective = objective_of(
            bv.GARCH(leverage=i % 3 == 0, errors=["normal", "t"][i % 5 == 0]), y
        )
        if (quick := by_newton(objective)) is not None:
            gains.append(quick.loglik - maximise(objective.likelihood, objective.starts()).loglik)
    gains = np.array(gains)
    assert gains.size > 290
    assert (gains < -1e-3).sum() <= min((gains > 1e-3).sum(), 3)


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
def test_a_dominant_outlier_is_also_given_to_the_general_optimiser(sp500):
    y = sp500.iloc[-1000:].copy()
    y.iloc[890] = 100 * y.std()
    far = {"const": 0.07, "omega": 0.3, "alpha": 18.0, "beta": 0.0}
    assert bv.classical.garch(y).loglik >= bv.GARCH(start="presample").log_likelihood(y, far).sum()
