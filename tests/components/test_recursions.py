"""The loops that follow from a recursion's step, against a plain loop and differences."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_recursions import CASES, WITH_LEVERAGE, figarch_weights, plain_paths
from support import assert_gradient, plain_variances

import bayesvol as bv
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.components.volatility.choice import recursion_of
from bayesvol.components.volatility.garch import Garch

NONE = np.empty(0)


@dataclass(frozen=True)
class WithoutSlopes(Garch):
    """Its derivatives are taken by differences, as for a user's recursion."""

    add_slopes = staticmethod(VarianceRecursion.add_slopes)


@given(
    st.integers(0, 2**32),
    st.integers(0, 3),
    st.integers(0, 3),
    st.booleans(),
    st.sampled_from(["first", "presample", "omega"]),
)
def test_garch_and_its_adjoint_match_a_plain_loop(seed, p, q, leverage, start):
    rng, (q, leverage) = np.random.default_rng(seed), (q, leverage) if p else (0, False)
    sizes, loops = (p, p if leverage else 0, q), Garch(p, q, leverage).compiled
    e, weights = rng.normal(size=(2, 25))
    theta = rng.uniform(0.05, 0.3, 1 + sum(sizes))

    def plain(v):
        e, omega, *rest = np.split(v, np.cumsum([25, 1, *sizes[:2]]))
        return plain_variances(e, omega[0], *rest, start)

    shared, level = (NONE, NONE, 0.0, theta), 0.0 if start == "omega" else np.nan
    options = p, q, start == "first", 1, 0
    paths = loops.paths(np.r_[np.nan, e], *shared, NONE, level, *options)
    h = paths[1][1:]
    assert h == pytest.approx(plain(np.r_[e, theta]))
    found = loops.paths_adjoint(*shared, level, *paths, np.zeros(26), np.r_[0, weights], *options)
    gradient = np.r_[found[0][1:], found[-1]]
    assert_gradient(lambda v: weights @ plain(v), np.r_[e, theta], gradient, rng)
    if start == "omega":
        z, past = e / np.sqrt(h), np.zeros(3)
        assert loops.continued(z, theta, past, past, NONE, p, q) == pytest.approx(h)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
def test_slopes_by_differences_are_the_analytic_ones_in_any_unit(unit):
    rng = np.random.default_rng(0)
    e, weights = unit * rng.normal(size=50), rng.normal(size=50)
    shared = NONE, NONE, 0.0, np.array([0.05 * unit**2, 0.1, 0.05, 0.1, 0.02, 0.7])
    exact, rough = (kind(2, 1, True).compiled for kind in (Garch, WithoutSlopes))
    options = 2, 1, False, 0, 0
    paths = exact.paths(e, *shared, NONE, np.nan, *options)
    found, expected = (
        x.paths_adjoint(*shared, np.nan, *paths, 0 * e, weights, *options) for x in (rough, exact)
    )
    assert np.hstack(found) == pytest.approx(np.hstack(expected), rel=1e-5, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("in_mean", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_each_recursion_matches_its_equation_in_the_sample_and_after_it(name, in_mean):
    rng, leverage = np.random.default_rng(1), name in WITH_LEVERAGE
    y, x = rng.standard_t(6, 80), rng.normal(50, 2, 81)
    realized = rng.lognormal(size=80) if name == "realized" else None
    params = CASES[name] | {"const": 0.1, "variance_coef": 0.2}
    params |= {"in_mean": 0.3} if in_mean else {"ma": 0.4}
    model = bv.GARCH(variance=name, leverage=leverage, in_mean=in_mean, ma=int(not in_mean))
    data = {"variance_x": x[:-1], "realized": realized}
    e, h = plain_paths(name, params, y, x, realized)

    expected = -0.5 * (np.log(2 * np.pi * h[:-1]) + e**2 / h[:-1])
    assert model.log_likelihood(y, params, **data).to_numpy() == pytest.approx(expected)
    state = model.filter(y, params, **data)
    assert state.log_scores.to_numpy() == pytest.approx(expected)
    ahead = bv.forecast(state, 1, variance_x=x[-1:], paths=10)
    assert ahead.variance.iloc[0, 0] == pytest.approx(h[-1])


@pytest.mark.slow
@pytest.mark.parametrize("form", [0, 1, 2])
@pytest.mark.parametrize("name", CASES)
def test_each_adjoint_is_the_slope_of_its_loop(name, form):
    rng, leverage = np.random.default_rng(form), name in WITH_LEVERAGE
    longer = [] if name in ("component", "figarch", "igarch", "mf2") else [(2, 2)]
    for p, q in [(1, 1), *longer]:
        recursion = recursion_of(name, p, q, leverage)
        loops = recursion.compiled
        paths, adjoint = (
            (loops.coupled_paths, loops.coupled_paths_adjoint)
            if form
            else (loops.paths, loops.paths_adjoint)
        )
        theta = recursion.first_guess() + rng.uniform(0, 0.02, recursion.first_guess().size)
        point = np.r_[rng.normal(size=40), 0.3 * rng.normal(size=40), 0.3, -0.2, 0.1 * form, theta]
        measure = rng.normal(size=40) if name == "realized" else NONE
        g_e, g_h = rng.normal(size=(2, 40))
        for level, holds_first in [(1.3, False), (1.3, True), *([] if form else [(np.nan, False)])]:
            fixed = level, p, q, holds_first, 1, form

            def arguments(x):
                u, factors, ma, premium, own = np.split(x, [40, 80, 82, 83])
                return np.r_[np.nan, u[1:]], factors, ma, premium[0], own

            def total(x, paths=paths, measure=measure, fixed=fixed, g=(g_e, g_h)):
                return np.nansum(np.multiply(g, paths(*arguments(x), measure, *fixed)[:2]))

            found = paths(*arguments(point), measure, *fixed)
            gradient = adjoint(*arguments(point)[1:], level, *found, g_e, g_h, *fixed[1:])
            assert_gradient(total, point, np.hstack(gradient), rng, step=1e-7)


@pytest.mark.slow
@given(st.integers(0, 2**32), st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.99), st.booleans())
def test_figarchs_filter_is_the_sum_over_a_thousand_lags(seed, d, phi, beta, holds_first):
    """The sample is longer than the truncation, and has an outlier that must then be forgotten."""
    rng, loops = np.random.default_rng(seed), recursion_of("figarch", 1, 1, False).compiled
    phi = phi * (1 - d) / 2
    theta = np.array([0.05, phi, d, beta * (d + phi)])
    e, g_h = rng.normal(size=(2, 2300))
    e[100] = 300
    fixed = 1, 1, holds_first, 0, 0

    def plain(e, theta):
        omega, phi, d, beta = theta
        weights = figarch_weights({"phi": phi, "d": d, "beta": beta})
        h = omega / (1 - beta) + np.convolve(
            np.r_[np.full(1000, 1.3), e[:-1] ** 2], weights, "valid"
        )
        return np.r_[1.3, h[1:]] if holds_first else h

    paths = loops.paths(e, NONE, NONE, 0.0, theta, NONE, 1.3, *fixed)
    assert paths[1] == pytest.approx(plain(e, theta), rel=1e-9)
    g_e, *_, g_theta = loops.paths_adjoint(NONE, NONE, 0.0, theta, 1.3, *paths, 0 * e, g_h, *fixed)
    point, gradient = np.r_[e, theta], np.r_[g_e, g_theta]
    assert_gradient(lambda x: g_h @ plain(x[:-4], x[-4:]), point, gradient, rng)
