"""The kernels of univariate SV against plain loops, SciPy and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_gradient

from bayesvol.components.latent import stencils
from bayesvol.kernels.mean import Regression, residuals, residuals_adjoint, series_from_shocks
from bayesvol.kernels.polynomials import from_partial, to_partial
from bayesvol.kernels.univariate import densities, laplace_remainder, leverage_logp, shock_logp

generators, orders = st.integers(0, 2**32).map(np.random.default_rng), st.integers(0, 3)


@given(generators, st.integers(1, 6), st.sampled_from([1, -1]))
def test_partials_in_the_unit_interval_give_roots_inside_the_unit_circle(rng, order, sign):
    partial = rng.uniform(-0.95, 0.95, order)
    coefficients = from_partial(partial + 0j, sign).real
    assert np.abs(np.roots([1, *(-sign * coefficients)])).max() < 1
    assert to_partial(coefficients, sign) == pytest.approx(partial)


@given(generators, orders, orders, orders)
def test_residuals_match_a_plain_loop_through_gaps(rng, p, k, q):
    y, x = rng.normal(size=30), rng.normal(size=(k, 30))
    terms = [0.3, *(rng.uniform(-0.4, 0.4, size) for size in (p, k, q))]
    const, ar, coef, ma = terms
    again = series_from_shocks(residuals(y, x, *terms), x, *terms, y[:p])
    assert again == pytest.approx(y)

    y[[11, 20]] = np.nan
    expected = np.full(30, np.nan)
    for t in range(p, 30):
        memory = np.nansum([ma[j] * expected[t - 1 - j] for j in range(min(q, t))])
        expected[t] = y[t] - const - ar @ y[t - p : t][::-1] - coef @ x[:, t] - memory
    e, weights = residuals(y, x, *terms), rng.normal(size=30)
    assert e == pytest.approx(expected, nan_ok=True)

    gradient, regression = (
        np.hstack(residuals_adjoint(y, x, ar, ma, e, weights)),
        Regression(y, x, True, p, q),
    )
    assert_gradient(
        lambda b: np.nansum(weights * regression.residuals(b)), np.hstack(terms), gradient, rng
    )
    assert -np.nan_to_num(regression.slopes(np.hstack(terms))) @ weights == pytest.approx(gradient)


def check_gradients(kernel, inputs, offset, rng):
    for i, partial in enumerate(kernel(*inputs, offset)[1:]):

        def cost(x, i=i):
            return kernel(*inputs[:i], x, *inputs[i + 1 :], offset)[0].sum()

        assert_gradient(cost, inputs[i], partial if np.ndim(inputs[i]) else partial.sum(), rng)


@pytest.mark.parametrize("rho", [0.0, -0.7, 0.95])
@pytest.mark.parametrize(
    ("nu", "offset"), [(np.inf, 0.0), (2.5, 2.0), (8.0, 2.0), (80.0, 2.0), (1.0, 0.0)]
)
def test_density_given_the_volatility_shock_is_a_noncentral_t(nu, offset, rho):
    rng = np.random.default_rng(0)
    h, eta, z = rng.normal(size=(3, 40))
    root = np.sqrt(1 - rho**2)
    e, scale = (
        np.exp(h / 2) * (rho * eta + 1.5 * root * z),
        np.exp(h / 2) * root * np.sqrt(1 - offset / nu),
    )
    law = stats.norm(rho * eta / root) if nu == np.inf else stats.nct(nu, rho * eta / root)
    expected = law.logpdf(e / scale) - np.log(scale)
    one = densities(e[0], h, eta, rho, nu, offset, laplace_remainder(nu))[0]
    e[5], expected[5] = np.nan, 0
    # The interpolated remainder is least smooth for the heaviest tails.
    assert leverage_logp(e, h, eta, rho, nu, offset)[0] == pytest.approx(
        expected, abs=1e-7 if nu > 2 else 1e-5
    )
    assert one == pytest.approx(leverage_logp(e, h, eta, rho, nu, offset)[0][0])
    check_gradients(leverage_logp, [e, h, eta, rho, nu], offset, rng)
    if rho == 0:
        assert shock_logp(e, h, nu, offset)[0] == pytest.approx(expected)
        check_gradients(shock_logp, [e, h, nu], offset, rng)


@given(generators, st.integers(1, 4), orders, st.integers(0, 1))
def test_moving_sum_is_a_convolution(rng, size, first, skipped):
    weights, x = rng.normal(size=size), rng.normal(size=12)
    out = stencils.moving_sum(weights, x, first, skipped)
    assert out == pytest.approx(np.convolve(weights, x)[first : 12 - skipped])
    g = rng.normal(size=out.size)
    g_weights, g_x = stencils.moving_sum_adjoint(weights, x, g, first, skipped)
    assert_gradient(
        lambda v: g @ stencils.moving_sum(v, x, first, skipped), weights, g_weights, rng
    )
    assert_gradient(lambda v: g @ stencils.moving_sum(weights, v, first, skipped), x, g_x, rng)


@given(generators, orders, orders, st.integers(0, 1))
def test_stencil_sites_are_the_stated_quadratic(rng, p, q, lead):
    n, width, (mu, sigma, rho) = 10, max(p, q + lead, 1), (0.4, 0.5, -0.6)
    phi, theta = rng.normal(size=p), rng.normal(size=q)
    w, b, alpha, gamma = rng.random((4, n))
    rows = stencils.features(w, b, alpha, gamma)

    def weights(params):
        return stencils.stencil(params + 0j, p, width, lead, 7).real.copy()

    def stated(x):
        h = mu + np.convolve(np.r_[np.zeros(lead), 1, theta], x)[:n]
        eta, z = np.convolve(np.r_[1, -phi], x)[:n] / sigma, alpha - gamma * h
        return np.sum(b * h - w * h**2 / 2 + (z**2 - (z - rho * eta) ** 2 / (1 - rho**2)) / 2)

    params, x = np.r_[mu, sigma, rho, phi, theta], rng.normal(size=n)
    blocks, multiples = np.array([3 * rows, rows, 0 * rows]), np.array([0.5, -0.5, 2.0])
    terms = stencils.terms_of(blocks, p, q, width, lead)
    sites = stencils.summed_sites(weights(params), multiples, *terms)
    square = sum(
        (2 if d else 1) * sites[d, : n - d] @ (x[: n - d] * x[d:]) for d in range(width + 1)
    )
    assert sites[-1] @ x - square / 2 == pytest.approx(stated(x) - stated(0 * x))

    g = rng.normal(size=sites.shape)
    direction = weights(params + rng.normal(0, 0.01, params.size))
    g_weights, g_multiples = stencils.summed_sites_adjoint(weights(params), multiples, *terms, g)
    change = np.sum(g * stencils.summed_sites(direction, multiples, *terms))
    assert np.sum(g_weights * direction) == pytest.approx(change)
    assert g_multiples == pytest.approx(np.sum(g * sites) * np.array([3, 1, 0]))
