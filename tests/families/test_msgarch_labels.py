"""The labels of the regimes, and the results that depend on them."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special
from support import (
    quick_fit,
)
from switching_cases import TRUTH, Y

import bayesvol as bv
from bayesvol.exceptions import collected
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.model.checks import checked_data


def test_relabelling_sorts_the_regimes_and_keeps_the_likelihood():
    model = bv.MSGARCH(3, errors="t")
    bound = model.family.bound_to(checked_data(model, Y))
    rng = np.random.default_rng(0)
    points = [
        {
            f"{k}_{i}": np.array(x)
            for i in (1, 2, 3)
            for k, x in (
                ("omega", rng.random()),
                ("alpha", 0.1),
                ("beta", 0.8 * rng.random()),
                ("nu", 4 + 9 * rng.random()),
            )
        }
        | {f"transition_{i}": rng.dirichlet(np.ones(3)) for i in (1, 2, 3)}
        | {"const": np.array(0.0)}
        for _ in range(12)
    ]

    arrays = {name: np.array([[p[name] for p in points]]) for name in points[0]}
    arrays |= {f"nu_{i}_excess": arrays[f"nu_{i}"] - 2 for i in (1, 2, 3)}
    draws = xr.Dataset({k: (("chain", "draw", "regime")[: x.ndim], x) for k, x in arrays.items()})
    after = bound.relabelled({"posterior": draws})["posterior"]
    np.testing.assert_allclose(after["nu_2_excess"], after["nu_2"] - 2)
    for i, point in enumerate(points):
        moved = {name: after[name].values[0, i] for name in point}
        np.testing.assert_allclose(bound.log_likelihood(moved), bound.log_likelihood(point))
        assert (np.diff(bound.levels(moved)) > 0).all()
        assert bound.log_label_weight(moved, moved) == np.log(6)


@pytest.mark.parametrize(
    ("options", "orders"),
    [
        ({"priors": {"beta": 0.9}}, [[0, 1], [1, 0]]),
        ({"priors": {"beta_1": 0.9}}, [[0, 1]]),
        ({"priors": {"transition_1": [0.9, 0.1], "transition_2": [0.2, 0.8]}}, [[0, 1]]),
        ({"regimes": 3, "errors": ["t", "normal", "t"]}, [[0, 1, 2], [2, 1, 0]]),
    ],
)
def test_only_regimes_of_the_same_kind_and_priors_are_exchanged(options, orders):
    model = bv.MSGARCH(**options)
    assert model.family.bound_to(checked_data(model, Y)).orders.tolist() == orders


@pytest.mark.long
@pytest.mark.parametrize("omega", [0.8, bv.Prior("LogNormal", mu=0, sigma=0.5)])
def test_a_prior_may_make_the_first_regime_the_turbulent_one(omega):
    y = bv.MSGARCH().simulate(TRUTH, 1000, seed=1)
    fit = quick_fit(bv.MSGARCH(priors={"omega_1": omega}), y, draws=200, tune=200)
    assert bv.regimes(fit).columns.tolist() == [2, 1]


@pytest.mark.long
def test_an_extended_model_keeps_the_labels_that_its_terms_refer_to():
    with bv.MSGARCH().build(np.random.default_rng(0).normal(size=200)) as model:
        pm.Deterministic("beta_1_gap", model["beta_2"] - model["beta_1"])
    with collected():
        draws = bv.sample(model, draws=100, tune=100, seed=1, progress=False).idata["posterior"]
    np.testing.assert_allclose(draws["beta_1_gap"], draws["beta_2"] - draws["beta_1"], atol=1e-6)


@pytest.mark.long
def test_an_extended_model_is_relabelled_if_its_terms_refer_to_no_regime():
    y = np.random.default_rng(0).normal(size=200)
    with bv.MSGARCH().build(y) as model:
        pm.Deterministic("beta_1_mean", 2 * model["const"])
    with collected():
        fit = bv.sample(model, draws=100, tune=100, seed=1, progress=False)
    draws = fit.idata["posterior"]
    np.testing.assert_allclose(draws["beta_1_mean"], 2 * draws["const"], atol=1e-6)
    bound = fit.model.family.bound_to(fit.returns)
    assert all(np.diff(bound.levels(point)) > 0 for point in fit.points(400))


@pytest.mark.long
@pytest.mark.parametrize("omega_2", [0.1, 1.5])
def test_the_marginal_likelihood_is_the_mean_likelihood_under_the_prior(omega_2):
    """The two labellings overlap on the first sample, and are far apart on the second."""
    omega = bv.Prior("LogNormal", mu=-1, sigma=1.2)
    rows = {"transition_1": [0.97, 0.03], "transition_2": [0.03, 0.97]}
    model = bv.MSGARCH(const=False, priors={"omega": omega, "alpha": 0.05, "beta": 0.7} | rows)
    y = model.simulate({"omega_1": 0.1, "omega_2": omega_2}, 200, seed=1)
    fit = model.fit(y, seed=1, progress=False)
    bound = model.family.bound_to(fit.returns)
    points = JointPrior(bound).draw(40_000, np.random.default_rng(0))
    logliks = np.array([bound.log_likelihood(p).sum() for p in points])
    error = np.sqrt(np.sum(special.softmax(logliks) ** 2))
    row = bv.compare({"a": fit, "b": fit}, "marginal", tolerance=0.05).iloc[0]
    expected = special.logsumexp(logliks) - np.log(logliks.size)
    assert -row["marginal"] / 2 == pytest.approx(expected, abs=4 * np.hypot(error, 0.025))
