"""Bivariate SV with correlated shocks, sampled means, regressors and leverage."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from support import assert_gradient, assert_sampler_gradient, log_density, problem_of

import bayesvol as bv
from bayesvol.components.latent.paths import path_logp, var_table
from bayesvol.kernels.pair_leverage import next_shocks_of_each, shifted_pair_logp

BOTH = bv.BivariateSV(granger="both", correlated_shocks=True)
FULL = {"granger": "both", "correlated_shocks": True, "const": True, "leverage": True}
DYNAMICS = {"mu": [0.2, -0.4], "phi": [0.85, 0.7], "sigma": [0.4, 0.5], "phi21": 0.15}
DYNAMICS |= {"phi12": -0.05, "rho_eta": 0.6}
VALUES = DYNAMICS | {"const": [0.1, -0.2], "leverage": [-0.6, -0.3], "rho": 0.4}
PHI = np.array([[0.85, -0.05], [0.15, 0.7]])
SHOCKS = np.outer([0.4, 0.5], [0.4, 0.5]) * [[1, 0.6], [0.6, 1]]


def correlated(rho):
    return np.array([[1, rho], [rho, 1]])


def plain_path_density(h, phi, shocks, mu):
    first = stats.multivariate_normal(mu, linalg.solve_discrete_lyapunov(phi, shocks)).logpdf(h[0])
    later = (h[1:] - mu) - (h[:-1] - mu) @ phi.T
    return first + stats.multivariate_normal(cov=shocks).logpdf(later).sum()


def plain_density(e, h, shift, rho, nu):
    """The density of the observed elements, with the chi variable integrated out by quadrature."""
    seen = ~np.isnan(e)
    normal = stats.multivariate_normal(shift[seen], correlated(rho)[np.ix_(seen, seen)])
    z = (e * np.exp(-h / 2))[seen]

    def given_chi(chi):
        factor = chi / np.sqrt(nu - 2)
        return normal.pdf(z * factor) * factor ** seen.sum() * stats.chi.pdf(chi, nu)

    density = normal.pdf(z) if nu == np.inf else integrate.quad(given_chi, 0, 12)[0]
    return np.log(density) - h[seen].sum() / 2


@given(st.floats(-0.95, 0.95), st.floats(-0.1, 0.1), st.floats(-0.1, 0.1))
def test_the_path_is_a_stationary_var_with_correlated_shocks(rho_eta, phi21, phi12):
    h = np.random.default_rng(0).standard_normal((6, 2))
    params = np.array([0.2, -0.4, 0.4, 0.5, 0.85, 0.7, phi21, phi12, rho_eta], complex)
    shocks = np.outer([0.4, 0.5], [0.4, 0.5]) * correlated(rho_eta)
    expected = plain_path_density(h, np.array([[0.85, phi12], [phi21, 0.7]]), shocks, [0.2, -0.4])
    assert path_logp(var_table(params, True).real.copy(), h, (0, 0))[0] == pytest.approx(expected)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_the_density_given_the_next_shocks_and_its_gradient(nu):
    rng = np.random.default_rng(1)
    e, h, shift = rng.standard_normal((3, 5, 2))
    e[1, 0] = e[2, 1] = e[3] = np.nan
    arguments = [e, h, shift, rng.normal(1, 1, 5), nu]
    logp, *gradients = shifted_pair_logp(*arguments, 2.0, True)
    rows = zip(e, h, shift, np.tanh(arguments[3] / 2), strict=True)
    expected = [0 if np.isnan(row[0]).all() else plain_density(*row, nu) for row in rows]
    assert logp == pytest.approx(expected, rel=1e-7)
    for i in range(4 if nu == np.inf else 5):

        def total(x, i=i):
            return shifted_pair_logp(*arguments[:i], x, *arguments[i + 1 :], 2.0, True)[0].sum()

        assert_gradient(total, arguments[i], gradients[i] if i < 4 else gradients[i].sum(), rng)


@pytest.mark.parametrize("z", [[1.5, -0.5], [1.5, np.nan], [np.nan, -0.5], [np.nan, np.nan]])
def test_the_next_shocks_have_the_conditional_normal_distribution(z):
    rho, leverage, rho_eta = 0.5, np.array([-0.6, -0.3]), 0.6
    seen = ~np.isnan(z)
    with_errors = (correlated(rho_eta) * leverage)[:, seen]
    slopes = with_errors @ np.linalg.inv(correlated(rho)[np.ix_(seen, seen)])
    noise = np.column_stack([np.zeros(2), np.eye(2)])
    columns = (np.tile(np.c_[x], 3) for x in (np.array(z), np.append(leverage, rho_eta)))
    errors, parameters = columns
    ones = np.ones(3)
    shocks = next_shocks_of_each(errors, rho * ones, parameters, ones, np.inf * ones, 0.0, noise)
    eta = np.linalg.cholesky(correlated(rho_eta)) @ shocks
    root = eta[:, 1:] - eta[:, :1]
    assert eta[:, 0] == pytest.approx(slopes @ np.array(z)[seen])
    assert root @ root.T == pytest.approx(correlated(rho_eta) - slopes @ with_errors.T)


def test_a_simulation_has_the_stated_correlations():
    paths = bv.BivariateSV(**FULL).simulate_paths(VALUES, 200_000, seed=1)
    h = paths["h"].values - VALUES["mu"]
    e = (paths["y"].values - VALUES["const"]) * np.exp(-paths["h"].values / 2)
    found = np.corrcoef(np.hstack([e[:-1], h[1:] - h[:-1] @ PHI.T]).T)
    whole = 0.6 * 0.3 * 0.6 + 0.4 * np.sqrt(0.64 * 0.91)
    assert found[[0, 0, 1, 2], [1, 2, 3, 3]] == pytest.approx([whole, -0.6, -0.3, 0.6], abs=0.01)


@pytest.mark.slow
def test_the_pymc_model_is_the_stated_one():
    rng = np.random.default_rng(2)
    y, x = rng.standard_normal((25, 2)), rng.standard_normal(25)
    h = rng.standard_normal((26, 2))
    fixed = VALUES | {"coef": [0.3, -0.1], "nu": 6.0}
    model = bv.BivariateSV(**FULL, errors="t", priors=fixed)
    eta = ((h[1:] - fixed["mu"]) - (h[:-1] - fixed["mu"]) @ PHI.T) / fixed["sigma"]
    own = np.sqrt(1 - np.square(fixed["leverage"]))
    e = y - fixed["const"] - np.outer(x, fixed["coef"])
    rows = zip(e, h[:-1] + 2 * np.log(own), eta * fixed["leverage"] / own, strict=True)
    expected = plain_path_density(h, PHI, SHOCKS, fixed["mu"])
    expected += sum(plain_density(*row, 0.4, 6.0) for row in rows)
    assert log_density(model.build(y, x=x), {"h_state": h}) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_the_samplers_gradient(pair):
    x = pair["SP500"].shift().fillna(0).rename("lag")
    model = bv.BivariateSV("IV", **FULL, errors="t")
    assert_sampler_gradient(model, pair, np.random.default_rng(0), x=x)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_both_filters_give_the_likelihood_of_plain_monte_carlo(errors):
    """The truth averages the conditional density of four observations over a million paths."""
    rng = np.random.default_rng(3)
    y = np.array([[-2.0, -1.0], [1.0, np.nan], [-1.5, -2.5], [0.5, 2.0]])
    size, leverage = 10**6, np.array(VALUES["leverage"])
    own = np.sqrt(1 - leverage**2)
    h = rng.multivariate_normal([0, 0], linalg.solve_discrete_lyapunov(PHI, SHOCKS), size)
    logs = np.zeros(size)
    for row in y - VALUES["const"]:
        seen = ~np.isnan(row)
        eta = rng.multivariate_normal([0, 0], correlated(0.6), size)
        scale = np.exp((h + VALUES["mu"]) / 2) * own
        if errors == "t":
            scale *= np.sqrt(4 / rng.chisquare(6, (size, 1)))
        xi = (row / scale - eta * leverage / own)[:, seen]
        logs += stats.multivariate_normal(cov=correlated(0.4)[np.ix_(seen, seen)]).logpdf(xi)
        logs -= np.log(scale[:, seen]).sum(axis=1)
        h = h @ PHI.T + eta * VALUES["sigma"]
    weights = np.exp(logs)
    error = weights.std() / weights.mean() / np.sqrt(size)
    model = bv.BivariateSV(**FULL, errors=errors)
    params = VALUES | ({"nu": 6} if errors == "t" else {})
    longer = np.vstack([y, rng.standard_normal((26, 2))])
    by_kernel = [model.log_likelihood(longer, params, seed=s)[:4].sum() for s in range(8)]
    by_step = [model.filter(longer, params, seed=s).log_scores[:4].sum() for s in range(8)]
    for runs in (by_kernel, by_step):
        allowed = 4 * np.hypot(error, np.std(runs, ddof=1) / np.sqrt(8))
        assert np.mean(runs) == pytest.approx(np.log(weights.mean()), abs=allowed)


def test_regressors_without_a_constant_keep_the_sample_means(pair):
    x = pd.Series(np.arange(len(pair)), pair.index, float, name="trend")
    params = {"mu": [1.0, 1.5], "phi": [0.9, 0.9], "sigma": [0.3, 0.3]}
    coef = np.array([0.01, -0.02])
    found = bv.BivariateSV("I").log_likelihood(pair, params | {"coef": coef[:, None]}, x=x)
    without = pair - np.outer(x - x.mean(), coef)
    assert found.to_numpy() == pytest.approx(bv.BivariateSV("I").log_likelihood(without, params))


def test_the_responses_and_shares_are_those_of_the_log_variances():
    params = DYNAMICS | {"rho": 0.3}
    powers = np.array([np.linalg.matrix_power(PHI, lag) for lag in range(6)])
    expected = powers @ np.linalg.cholesky(SHOCKS)
    found = bv.impulse_response(BOTH, params, horizon=5, method="cholesky")
    assert found.response.values == pytest.approx(expected)
    squares = ((powers @ SHOCKS / [0.4, 0.5]) ** 2).sum(axis=0)
    shares = 100 * squares / squares.sum(axis=1, keepdims=True)
    assert bv.connectedness(BOTH, 6, params=params).table.to_numpy() == pytest.approx(shares)
    by_horizon = bv.variance_decomposition(BOTH, params, horizon=6)["estimate"]
    assert by_horizon.xs(6, level="horizon").to_numpy() == pytest.approx(shares.ravel())


def test_connectedness_names_what_a_published_model_assumes(fit_ii):
    found = bv.connectedness(fit_ii)
    assert found.total == 0
    assert "correlated_shocks=True" in repr(found)
    assert "granger='both'" in repr(found)
    with pytest.raises(bv.SpecificationError, match="constant"):
        found.through_time()


def test_a_fixed_term_is_an_assumption_too():
    model = bv.BivariateSV(
        granger="both", correlated_shocks=True, priors={"rho_eta": 0, "phi12": 0}
    )
    params = {name: x for name, x in DYNAMICS.items() if name not in model.priors} | {"rho": 0}
    assert len(bv.connectedness(model, params=params).warnings) == 2
    assert bv.connectedness(BOTH, params=DYNAMICS | {"rho": 0}).warnings == []


def test_the_change_of_variables_at_the_stationary_boundary_has_the_stated_jacobian():
    problem = problem_of(BOTH, BOTH.simulate(DYNAMICS | {"rho": 0.3}, 50, 1))
    model = problem.model
    names = ["phi_1_unit", "phi_2_unit"]
    changes = [problem.reparameterisations[name] for name in names]
    outputs = [*(x.value for x in changes), sum(x.log_jacobian for x in changes)]
    inputs = [model.rvs_to_values[model[name]] for name in [*names, "phi21", "phi12"]]
    changed = pytensor.function(inputs, model.replace_rvs_by_values(outputs), mode="FAST_COMPILE")
    for x in np.random.default_rng(0).normal([3, 3, 0, 0], [2, 2, 0.1, 0.1], (20, 4)):
        steps = 1e-6 * np.eye(2, 4)
        jacobian = [np.subtract(changed(*x + e), changed(*x - e))[:2] / 2e-6 for e in steps]
        assert changed(*x)[2] == pytest.approx(np.log(np.linalg.det(jacobian)), abs=1e-6)


def test_only_the_published_models_have_numerals():
    assert bv.BivariateSV("III").name == "III"
    assert [bv.BivariateSV("III", **{x: True}).name for x in list(FULL)[1:]] == [None] * 3


REFERENCE = {"mu": [0, 0], "phi": [0.9, 0.9], "sigma": [0.35, 0.35], "rho_eta": 0.6, "rho": 0.3}
PERSISTENT = REFERENCE | {"phi": [0.97, 0.96], "sigma": [0.17, 0.2], "rho_eta": 0.86}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("means", "conclusion"),
    [
        ((0, 0), "do not show a spillover"),
        ((0.04, 0), "show a spillover from A to B, in the sense"),
        ((-0.04, -0.04), "the opposite of a spillover"),
    ],
)
def test_the_conclusion_follows_the_signs_of_the_terms(means, conclusion):
    """The priors are narrow enough to decide the signs."""
    priors = {
        name: bv.Prior("Normal", mu=mean, sigma=0.005)
        for name, mean in zip(("phi21", "phi12"), means, strict=True)
    }
    y = BOTH.simulate(REFERENCE | {"phi21": 0, "phi12": 0}, 200, 1).set_axis(["A", "B"], axis=1)
    model = bv.BivariateSV(granger="both", correlated_shocks=True, priors=priors)
    with pytest.warns(bv.ConvergenceWarning, match="chain"):
        fit = model.fit(y, draws=300, chains=1, paths=1, seed=1, progress=False)
    assert conclusion in model.family.findings(fit).sentences[-1]


def probabilities(params, size):
    """The probability of a spillover from the first series to the second, in 40 samples."""
    found = []
    for seed in range(40):
        y = BOTH.simulate(params | {"phi12": 0}, size, seed)
        with pytest.warns(bv.ConvergenceWarning, match="chain"):
            fit = BOTH.fit(y, draws=600, chains=1, paths=1, seed=seed, progress=False)
        found.append(bv.spillover_probability(fit).loc["phi21", "probability"])
    print(f"{np.sum(np.array(found) > 0.975)} of 40 above 0.975")
    return np.array(found)


@pytest.mark.long
@pytest.mark.parametrize(("params", "size"), [(REFERENCE, 3000), (PERSISTENT, 625)])
def test_a_common_shock_is_not_taken_for_a_spillover(params, size):
    assert np.sum(probabilities(params | {"phi21": 0}, size) > 0.975) <= 3


@pytest.mark.long
def test_a_spillover_is_found_beside_a_common_shock():
    assert np.sum(probabilities(REFERENCE | {"phi21": 0.15}, 3000) > 0.975) >= 32
