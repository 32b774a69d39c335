"""The loops that follow from a recursion's step, against a plain loop and differences."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_gradient, plain_variances

from bayesvol.variances.base import VarianceRecursion
from bayesvol.variances.garch import Garch
from bayesvol.variances.loops import STARTS


@dataclass(frozen=True)
class WithoutSlopes(Garch):
    """Its derivatives are taken by differences, as for a user's recursion."""

    add_slopes = staticmethod(VarianceRecursion.add_slopes)


@given(
    st.integers(0, 2**32),
    st.integers(0, 3),
    st.integers(0, 3),
    st.booleans(),
    st.sampled_from(list(STARTS)),
)
def test_garch_and_both_its_derivatives_match_a_plain_loop(seed, p, q, leverage, start):
    rng, (q, leverage) = np.random.default_rng(seed), (q, leverage) if p else (0, False)
    sizes, loops = (p, p if leverage else 0, q), Garch(p, q, leverage).compiled
    e, weights, theta = (
        rng.normal(size=25),
        rng.normal(size=25),
        rng.uniform(0.05, 0.3, 1 + sum(sizes)),
    )

    def plain(v):
        e, omega, *rest = np.split(v, np.cumsum([25, 1, *sizes[:2]]))
        return plain_variances(e, omega[0], *rest, start)

    options, padded = (p, q, STARTS[start]), np.r_[np.nan, e]
    h = loops.variances(padded, theta, *options, 1)
    assert h[1:] == pytest.approx(plain(np.r_[e, theta]))
    gradient = np.hstack(loops.variances_adjoint(padded, theta, h, np.r_[0, weights], *options, 1))
    assert_gradient(lambda v: weights @ plain(v), np.r_[e, theta], gradient[1:], rng)
    slopes = loops.variance_slopes(e, np.eye(25), theta, h[1:], *options)
    assert slopes @ weights == pytest.approx(gradient[1:])
    if start == "omega":
        z, past = e / np.sqrt(h[1:]), np.zeros(3)
        assert loops.continued(z, theta, past, past, p, q) == pytest.approx(h[1:])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
def test_slopes_by_differences_are_the_analytic_ones_in_any_unit(unit):
    rng = np.random.default_rng(0)
    e, weights = unit * rng.normal(size=50), rng.normal(size=50)
    theta = np.array([0.05 * unit**2, 0.1, 0.05, 0.1, 0.02, 0.7])
    exact, rough = (kind(2, 1, True).compiled for kind in (Garch, WithoutSlopes))
    options = 2, 1, STARTS["presample"], 0
    h = exact.variances(e, theta, *options)
    found, expected = (x.variances_adjoint(e, theta, h, weights, *options) for x in (rough, exact))
    assert np.hstack(found) == pytest.approx(np.hstack(expected), rel=1e-5, abs=0)
