"""The VAR on series with their own holidays and listings."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import bayesvol as bv
from bayesvol.families.var import filters, gaps, kernels

SV = {"phi_c": 0.95, "sigma_c": 0.2, "phi_d": 0.9, "sigma_d": 0.15, "phi_q": 0.97, "sd_q": 0.2}
TRUTH = {"const": [0.1, 0, -0.1], "ar1": [[0.1, 0.3, 0], [0, 0.1, 0], [0, 0.2, 0]]}
TRUTH |= {"mu": [0, 0.5, -0.5], "psi": [0.5, 0.3, 0.4]}
TRUTH |= dict.fromkeys(["tightness_own", "tightness_cross", "tightness_psi"], 0.3)


def ragged(y):
    y = pd.DataFrame(np.array(y), pd.bdate_range("2015", periods=len(y)), list("abc"))
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.06)
    y.iloc[: len(y) // 4, 2] = np.nan
    return y.dropna(how="all")


Y = ragged(bv.VAR(1, "constant").simulate(TRUTH, 400, seed=1))


def plain_terms(y, const, ar, covariance):
    mean = y.mean().to_numpy()
    e = y - mean
    pairs = (e * e.shift()).sum() / ((e**2 + e.shift() ** 2) / 2).sum()
    last, seen_before, terms = mean, np.zeros(3, bool), []
    for row in y.to_numpy():
        seen = ~np.isnan(row) & seen_before
        if seen.any():
            distribution = stats.multivariate_normal(
                (const + ar @ last)[seen], covariance[np.ix_(seen, seen)]
            )
            terms.append(distribution.logpdf(row[seen]))
        seen_before |= ~np.isnan(row)
        last = np.where(np.isnan(row), mean + pairs.clip(0, 1).to_numpy() * (last - mean), row)
    return np.array(terms)


def test_the_classical_fit_maximises_a_plain_loops_likelihood():
    fit = bv.classical.var(Y, 1)
    (p,) = fit.points(1)
    arguments = [p["const"], p["ar1"], fit.residual_covariance.to_numpy()]
    best = plain_terms(Y, *arguments).sum()
    assert fit.converged
    assert fit.loglik == pytest.approx(best, abs=1e-8)
    rng = np.random.default_rng(0)
    for _ in range(2):
        steps = [1e-4 * rng.standard_normal(x.shape) for x in arguments]
        steps[2] += steps[2].T
        above, below = (
            plain_terms(
                Y, *(x + sign * step for x, step in zip(arguments, steps, strict=True))
            ).sum()
            for sign in (1, -1)
        )
        assert max(above, below) < best
    np.testing.assert_allclose(fit.model.filter(Y, p).log_scores.sum(), best)


def test_its_standard_errors_are_those_of_the_likelihoods_curvature():
    fit = bv.classical.var(Y, 0)
    (p,) = fit.points(1)
    bound = fit.model.family.bind(fit.returns)

    def loglik(x):
        return bound.log_likelihood(p | {"const": x[:3], "mu": x[3:6], "psi": x[6:]}).sum()

    x = fit.params.to_numpy()
    hessian = optimize.approx_fprime(x, lambda x: optimize.approx_fprime(x, loglik, 1e-4), 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    np.testing.assert_allclose(fit.std_errors("hessian"), errors, rtol=0.02)


@pytest.mark.parametrize("nu", [np.inf, 6.0])
@pytest.mark.parametrize("psi", [[0.5, -0.2, 0.3], [0.3, 0.3, 0.3]])
def test_the_kernel_has_scipys_density_and_its_gradient(nu, psi):
    rng = np.random.default_rng(0)
    y = np.where(rng.random((25, 3)) < 0.3, np.nan, rng.standard_normal((25, 3)))
    design, coefficients, h, q = (rng.normal(0, 0.5, x) for x in [(2, 25), (3, 2), (25, 3), 25])
    inputs = [y, design, coefficients, h, q, np.array(psi), nu]
    matrix = np.zeros((3, 3))
    matrix[np.triu_indices(3, 1)] = psi
    matrix += matrix.T
    for t, term in enumerate(gaps.terms(*inputs, 2.0)):
        seen = ~np.isnan(y[t])
        if seen.all() or not seen.any():
            assert term == 0
            continue
        cov = linalg.expm(matrix + q[t] * linalg.tanhm(matrix)) * np.exp(
            np.add.outer(h[t], h[t]) / 2
        )
        distribution = stats.multivariate_t(shape=cov[np.ix_(seen, seen)] * (1 - 2 / nu), df=nu)
        assert term == pytest.approx(
            distribution.logpdf((y[t] - coefficients @ design[:, t])[seen])
        )
    weights = rng.random(25)
    for i, gradient in enumerate(gaps.terms_adjoint(*inputs, weights, 2.0), 2):
        step = 1e-6 * rng.standard_normal(np.shape(inputs[i]))
        above, below = (
            weights @ gaps.terms(*inputs[:i], inputs[i] + x, *inputs[i + 1 :], 2.0)
            for x in (step, -step)
        )
        assert np.sum(gradient * step) == pytest.approx((above - below) / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("e", [[0.3, np.nan, -1.0], [np.nan, 5.0, np.nan]])
def test_the_filter_takes_in_an_incomplete_observation_as_plain_sampling_does(e):
    e = np.array(e)
    seen = ~np.isnan(e)
    system = kernels.eigensystem(np.array(TRUTH["psi"]), 3)
    covariance = linalg.block_diag(0.15 + 0.05 * np.eye(3), 0.04)
    states = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, 200_000)
    along = np.exp(system[3] + states[:, 3:] * system[4])
    root = np.exp(states[:, :3, None] / 2) * system[:3].T * np.sqrt(along)[:, None]
    blocks = root[:, seen] @ root[:, seen].mT
    distances = np.linalg.solve(blocks, e[seen]) @ e[seen]
    densities = np.exp(-distances / 2) / np.sqrt(np.linalg.det(2 * np.pi * blocks))
    mean = np.zeros(4)
    logp = filters.take_in(e, system, mean, covariance, np.inf, 2.0, filters.normal_points(4))
    assert logp == pytest.approx(np.log(densities.mean()), abs=0.03)
    np.testing.assert_allclose(mean, densities @ states / densities.sum(), atol=0.03)


def test_connectedness_says_what_it_cannot_do_with_gaps():
    fit = bv.classical.var(Y, 1)
    assert "needs complete data" in repr(bv.connectedness(fit))
    with pytest.raises(bv.DataError, match="Rolling windows need complete data"):
        bv.connectedness(fit, window=100)


@pytest.mark.long
@pytest.mark.parametrize("volatility", ["constant", "sv"])
def test_the_posterior_recovers_the_truth_through_gaps(volatility):
    model = bv.VAR(1, volatility)
    truth = TRUTH | (SV if volatility == "sv" else {})
    fit = model.fit(ragged(model.simulate(truth, 800, seed=2)), seed=1, progress=False)
    assert fit.converged
    for name in ("const", "ar1", "mu", "psi"):
        draws = fit.idata.posterior[name]
        errors = draws.mean(["chain", "draw"]).values - np.array(truth[name])
        assert (np.abs(errors) < 3.5 * draws.std(["chain", "draw"]).values).all(), name
