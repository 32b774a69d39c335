"""The sampler's changes of variables, and the prior weight of spillover models."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf
from support import assert_gradient, assert_sampler_gradient, problem_of

import bayesvol as bv
from bayesvol.components.latent.levels import ar_level, var_levels
from bayesvol.families.spillover.invertibility import log_weight
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.model.checks import checked_data

DATES = 40


def normal_update(information, facts):
    """The mean and the Cholesky factor of the covariance, for the facts that the kernels take."""
    level, noise, prior_mean, prior_variance = np.transpose(facts)
    from_data = np.linalg.inv(np.linalg.inv(information) + np.diag(noise))
    covariance = np.linalg.inv(from_data + np.diag(1 / prior_variance))
    mean = covariance @ (from_data @ level + prior_mean / prior_variance)
    return mean, np.linalg.cholesky(covariance)


@pytest.mark.parametrize("phi", [[], [0.98], [0.5, 0.3]])
def test_one_paths_mean_has_the_spread_of_generalised_least_squares(phi):
    facts, ones = [0.7, 0.02, -1.0, 9.0], np.ones((DATES, 1))
    covariance = linalg.toeplitz(arma_acovf([1, *np.negative(phi)], [1], DATES, 0.3**2))
    mean, root = normal_update(ones.T @ np.linalg.solve(covariance, ones), [facts])
    found = ar_level(np.array([1.3, 0.3, *phi, DATES, *facts], complex), len(phi), True).real
    assert found == pytest.approx([mean[0] + 1.3 * root[0, 0], np.log(root[0, 0])])


def test_two_paths_means_have_the_spread_of_generalised_least_squares():
    matrix, sigma = np.array([[0.95, -0.05], [0.2, 0.7]]), np.array([0.3, 0.2])
    first = linalg.solve_discrete_lyapunov(matrix, np.diag(sigma**2))
    lagged = [np.linalg.matrix_power(matrix, k) @ first for k in range(DATES)]
    covariance = np.block(
        [[lagged[s - t] if s >= t else lagged[t - s].T for t in range(DATES)] for s in range(DATES)]
    )
    design, facts = np.tile(np.eye(2), (DATES, 1)), [[0.7, 0.02, -1, 9], [1.5, 0.05, 2, 4]]
    mean, root = normal_update(design.T @ np.linalg.solve(covariance, design), facts)
    values = np.array([1.3, -0.4, *sigma, 0.95, 0.7, 0.2, -0.05, DATES, *np.ravel(facts)], complex)
    expected = [*(mean + root @ [1.3, -0.4]), np.log(np.linalg.det(root))]
    assert var_levels(values, True).real == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [
        bv.SV(vol_ma=1),
        bv.SV(jumps=True),
        bv.BivariateSV("V"),
        bv.GARCH(),
        bv.GARCH(ar=2, ma=1, variance="egarch"),
        bv.GARCH(ar=1, ma=1),
        bv.GARCH(variance="tarch", leverage=True),
        bv.GARCH(variance="aparch", leverage=True),
        bv.GARCH(variance="component"),
        bv.GARCH(variance="figarch"),
        bv.GARCH(variance="figarch", p=0),
        bv.GARCH(variance="mf2"),
        bv.Spillover(),
        bv.Spillover("egarch"),
    ],
    ids=lambda model: model.title,
)
@pytest.mark.slow
def test_each_substitution_has_its_true_jacobian(model, pair):
    """Both the values and the determinant of their Jacobian come from finite differences."""

    y = pair["SP500"] if isinstance(model, bv.SV | bv.GARCH) else pair
    problem, rng = problem_of(model, y), np.random.default_rng(0)
    built, reparameterisations = problem.model, problem.reparameterisations
    values = pt.concatenate([pt.atleast_1d(s.value) for s in reparameterisations.values()])
    log_jacobian = pt.as_tensor(sum(s.log_jacobian for s in reparameterisations.values()))
    free = [built.rvs_to_values[rv] for rv in built.free_RVs if rv.name in problem.start]
    function = pytensor.function(
        free,
        built.replace_rvs_by_values([values, log_jacobian]),
        mode=pytensor.compile.Mode("py", None),
        on_unused_input="ignore",
    )
    point = {v.name: rng.uniform(0.1, 0.5, v.type.shape) for v in free}
    columns = []
    for name in reparameterisations:
        key = built.rvs_to_values[built[name]].name
        for step in 1e-5 * np.eye(point[key].size).reshape(-1, *point[key].shape):
            up, down = (function(**point | {key: point[key] + s * step})[0] for s in (1, -1))
            columns.append((up - down) / 2e-5)
    assert function(**point)[1] == pytest.approx(np.linalg.slogdet(columns)[1], abs=1e-7)
    assert_sampler_gradient(model, y, rng)


def test_the_weight_of_a_system_is_that_of_its_matrix_power():
    rng = np.random.default_rng(0)
    matrix = np.diag([0.99, 0.97, 0.5]) + 0.02 * rng.standard_normal((3, 3))
    value, gradient = log_weight(matrix)
    assert value == pytest.approx(-4 * np.log1p(np.sum(np.linalg.matrix_power(matrix, 128) ** 2)))
    assert_gradient(lambda x: log_weight(x)[0], matrix, gradient, rng, step=1e-8)


def test_prior_draws_carry_that_weight():
    fixed_values = {"mu1": 0.1, "mu2": 0.1, "a11": 0.1, "a22": 0.1, "b22": 0.5, "rho12": 0.0}
    priors = fixed_values | {"b11": bv.Prior("Uniform", lower=0.9, upper=1.1)}
    model = bv.Spillover(var=0, const=False, case="diagonal", priors=priors)
    prior = JointPrior(model.family.bind(checked_data(model, bv.datasets.load("size-portfolios"))))
    grid = np.linspace(0.9, 1.1, 2001)
    value, error = prior.log_mass(np.random.default_rng(0))
    assert abs(value - np.log(np.mean((1 + grid**256) ** -4.0))) < 4 * error


@pytest.mark.long
@pytest.mark.parametrize("name", ["component", "figarch", "mf2"])
def test_a_recursions_own_coordinates_leave_the_posterior_unchanged(name):
    """Priors that the user gives are sampled in the usual coordinates, even the default ones."""
    y = bv.datasets.load("dem-gbp")
    own = bv.GARCH(variance=name, errors="t").fit(y, seed=1, progress=False)
    model = bv.GARCH(variance=name, errors="t", priors={"beta": own.priors["beta"][0]})
    assert not problem_of(model, y).reparameterisations
    first, second = own.summary(), model.fit(y, draws=4000, seed=2, progress=False).summary()
    error = np.sqrt(sum(x["sd"] ** 2 / x["ess_bulk"] for x in (first, second)))
    assert ((first["mean"] - second["mean"]).abs() < 4 * error).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
def test_a_prior_that_excludes_those_coordinates_initial_values_is_accepted():
    model = bv.GARCH(variance="figarch", priors={"phi": bv.Prior("Uniform", lower=0.26, upper=0.4)})
    fit = model.fit(
        bv.datasets.load("dem-gbp"), draws=20, tune=30, chains=1, seed=0, progress=False
    )
    assert fit.chains()["phi"].min() > 0.26
