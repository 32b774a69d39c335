"""The VAR's covariance, likelihood, filter and forecasts, against plain formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats
from support import assert_gradient, assert_sampler_gradient, log_density

import bayesvol as bv
from bayesvol.families.var import covariance, kernels
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.model.checks import checked_data

MEAN = {"const": [0.1, -0.2, 0.3], "ar1": [[0.5, 0.2, 0], [0, 0.4, 0.1], [0.1, 0, 0.3]]}
CONSTANT = MEAN | {"mu": [0.0, 1.0, -1.0], "psi": [0.6, 0.2, -0.3]}
VALUES = CONSTANT | {"phi_c": 0.9, "sigma_c": 0.3, "phi_d": 0.7, "sigma_d": 0.25}
VALUES |= {"phi_q": 0.8, "sd_q": 0.4}
SV = bv.VAR(1)


def plain_covariance(h, q, psi):
    matrix = np.zeros((len(h), len(h)))
    matrix[np.triu_indices(len(h), 1)] = psi
    matrix += matrix.T
    scale = np.diag(np.exp(np.array(h) / 2))
    return scale @ linalg.expm(matrix + q * linalg.tanhm(matrix)) @ scale


def plain_terms(e, h, q, psi, nu):
    matrices = [plain_covariance(*state, psi) for state in zip(h, q, strict=True)]
    if nu == np.inf:
        return [
            stats.multivariate_normal(cov=m).logpdf(x) for m, x in zip(matrices, e, strict=True)
        ]
    pairs = zip(matrices, e, strict=True)
    return [stats.multivariate_t(shape=m * (nu - 2) / nu, df=nu).logpdf(x) for m, x in pairs]


def next_states(c, d, q, rng):
    """One step of the stated equations, for many paths."""
    eta = rng.standard_normal(d.shape)
    c = 0.9 * c + 0.3 * rng.standard_normal(c.shape)
    d = 0.7 * d + 0.25 * (eta - eta.mean(axis=1, keepdims=True))
    return c, d, 0.8 * q + 0.4 * 0.6 * rng.standard_normal(q.shape)


@given(st.integers(2, 7), st.integers(0, 1000))
def test_every_covariance_has_the_form(series, seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((series, series + 1)) * 10.0 ** rng.uniform(-3, 3, (series, 1))
    h, psi = covariance.decomposed(root @ root.T)
    assert plain_covariance(h, 0, psi) == pytest.approx(root @ root.T, rel=1e-7)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
@pytest.mark.parametrize("psi", [[0.6, 0.2, -0.3], [0.0, 0.0, 0.0], [0.4, 0.4, 0.4]])
def test_the_kernel_and_its_gradient_even_at_equal_eigenvalues(psi, nu):
    rng = np.random.default_rng(0)
    y, h = rng.standard_normal((2, 12, 3))
    x, weights = rng.standard_normal((1, 12)), rng.random(12)
    design = kernels.design(y, x, True, 2)
    arguments = [0.2 * rng.standard_normal((3, 8)), h, rng.normal(0, 0.5, 12), np.array(psi), nu]
    terms, *kept = kernels.terms(y, design, *arguments, 2.0, 2)
    e = y[2:] - np.column_stack([np.ones(10), y[1:-1], y[:-2], x[0, 2:]]) @ arguments[0].T
    assert terms == pytest.approx([0, 0, *plain_terms(e, h[2:], arguments[2][2:], psi, nu)])
    gradients = kernels.terms_adjoint(design, arguments[2], *kept, weights, 2.0, 2)
    for i in range(4 if nu == np.inf else 5):

        def total(value, i=i):
            changed = *arguments[:i], value, *arguments[i + 1 :]
            return weights @ kernels.terms(y, design, *changed, 2.0, 2)[0]

        assert_gradient(total, arguments[i], gradients[i], rng)


def test_a_simulation_follows_the_equations():
    paths = SV.simulate_paths(VALUES, 60_000, seed=1)
    y, h, q = (paths[name].values for name in ("y", "h", "q"))
    c = (h - VALUES["mu"]).mean(axis=1)
    d = h[:, 0] - c
    found = [c.std(), d.std(), q.std(), *(np.corrcoef(x[1:], x[:-1])[0, 1] for x in (c, d, q))]
    expected = [0.3 / 0.19**0.5, 0.25 * (2 / 3 / 0.51) ** 0.5, 0.4, 0.9, 0.7, 0.8]
    assert found == pytest.approx(expected, rel=0.04)  # four standard errors of the first
    e = (y[1:] - MEAN["const"] - y[:-1] @ np.transpose(MEAN["ar1"]))[:3000]
    roots = [
        np.linalg.cholesky(plain_covariance(*x, VALUES["psi"]))
        for x in zip(h[1:3001], q[1:3001], strict=True)
    ]
    z = np.linalg.solve(roots, e[..., None])[..., 0]
    assert z.T @ z / 3000 == pytest.approx(np.eye(3), abs=4 * (2 / 3000) ** 0.5)


@pytest.mark.slow
def test_the_filter_is_close_to_a_plain_particle_filter():
    y = SV.simulate(VALUES, 150, seed=2).to_numpy()
    rng = np.random.default_rng(0)
    size = 100_000
    c, d, q = np.zeros((size, 1)), np.zeros((size, 3)), np.zeros(size)
    for _ in range(60):
        c, d, q = next_states(c, d, q, rng)
    values, vectors = np.linalg.eigh(covariance.symmetric(np.array(VALUES["psi"])))
    expected = []
    for e in y[1:] - MEAN["const"] - y[:-1] @ np.transpose(MEAN["ar1"]):
        c, d, q = next_states(c, d, q, rng)
        h = VALUES["mu"] + c + d
        logs = values + np.outer(q, np.tanh(values))
        squares = ((e * np.exp(-h / 2)) @ vectors) ** 2 * np.exp(-logs)
        densities = -0.5 * (np.log(2 * np.pi) + h + logs + squares).sum(axis=1)
        expected.append(special.logsumexp(densities) - np.log(size))
        picks = rng.choice(size, size, p=special.softmax(densities))
        c, d, q = c[picks], d[picks], q[picks]
    found = SV.log_likelihood(y, VALUES).to_numpy()
    print(f"error {np.sum(found - expected):.3f} in all, {np.std(found - expected):.4f} by date")
    assert found == pytest.approx(expected, abs=0.1)
    assert found.sum() == pytest.approx(sum(expected), abs=0.5)
    assert SV.filter(y, VALUES).log_scores.to_numpy() == pytest.approx(found)


@pytest.mark.slow
def test_the_forecast_moments_are_those_of_its_paths():
    state = SV.filter(SV.simulate(VALUES, 60, seed=3), VALUES)
    forecast = bv.forecast(state, 4, paths=100_000)
    paths = forecast.paths["returns"].transpose("path", "target", "series").to_numpy()
    squares = (paths - forecast.mean.to_numpy()) ** 2
    for draws, exact in ((paths, forecast.mean), (squares, forecast.variance)):
        assert np.all(abs(draws.mean(axis=0) - exact) < 4.5 * draws.std(axis=0) / len(paths) ** 0.5)


@pytest.mark.slow
def test_the_pymc_model_is_the_stated_one():
    rng = np.random.default_rng(1)
    y = SV.simulate(VALUES, 30, seed=1).to_numpy()
    fixed = {name: x for name, x in VALUES.items() if name != "ar1"}
    fixed |= {"tightness_own": 0.5, "tightness_cross": 0.1, "tightness_psi": 1.0, "nu": 6.0}
    lag = bv.Prior("Normal", mu=0.1, sigma=2, on="shrunk")
    built = bv.VAR(1, errors="t", priors=fixed | {"ar1": lag}).build(y)
    point = {"departures": rng.normal(0, 0.1, 9), "h_state": rng.standard_normal((30, 3))}
    point["q"] = q = rng.normal(0, 0.3, 30)
    h, ar = (
        built[x].eval({built[k]: point[k]}) for x, k in (("h", "h_state"), ("ar1", "departures"))
    )

    def ar1(x, phi, sd):
        first = stats.norm.logpdf(x[0], 0, sd / np.sqrt(1 - phi**2)).sum()
        return first + stats.norm.logpdf(x[1:], phi * x[:-1], sd).sum()

    rotated = (h - VALUES["mu"]) @ linalg.helmert(3, full=True).T
    expected = ar1(rotated[:, 0], 0.9, 0.3 * 3**0.5) + ar1(rotated[:, 1:], 0.7, 0.25)
    expected += (
        ar1(q, 0.8, 0.24) + stats.norm.logpdf((ar - 0.1) / 2, 0, 0.1 + 0.4 * np.eye(3)).sum()
    )
    expected += sum(
        plain_terms(y[1:] - MEAN["const"] - y[:-1] @ ar.T, h[1:], q[1:], VALUES["psi"], 6)
    )
    assert log_density(built, point) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_the_samplers_gradient():
    y = bv.datasets.load("euro-rates").loc["2018"].iloc[:, :3]
    assert_sampler_gradient(bv.VAR(), y, np.random.default_rng(0))


@pytest.mark.slow
def test_the_minnesota_prior_scales_with_the_series_the_lag_and_the_tightness():
    rng = np.random.default_rng(4)
    y = pd.DataFrame(
        {"level": rng.normal(0, 1, 20_000).cumsum(), "noise": rng.normal(0, 10, 20_000)}
    )
    model = bv.VAR(2, "constant", priors={"tightness_own": 0.5, "tightness_cross": 0.1})
    prior = JointPrior(model.family.bound_to(checked_data(model, y)))
    points = prior.draw(8000, rng)
    first, second = (np.array([p[name] for p in points]) for name in ("ar1", "ar2"))
    sd = np.array([[0.5, 0.01], [1, 0.5]])
    assert (first.mean(axis=0) - [[1, 0], [0, 0]]) / sd == pytest.approx(0 * sd, abs=0.05)
    assert np.array([first.std(axis=0), 2 * second.std(axis=0)]) == pytest.approx(
        np.array([sd, sd]), rel=0.05
    )
    assert prior.points(prior.to_free(points[:1]))[0]["ar1"] == pytest.approx(first[0])


def test_matrices_are_matched_by_the_names_of_their_rows_and_columns():
    model = bv.VAR(1, "constant")
    y = model.simulate(CONSTANT, 50, seed=1)
    shuffled = pd.DataFrame(MEAN["ar1"], y.columns, y.columns).iloc[::-1, [1, 2, 0]]
    found = model.log_likelihood(y, CONSTANT | {"ar1": shuffled})
    assert found.equals(model.log_likelihood(y, CONSTANT))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lags": -1}, "lags=-1"),
        ({"volatility": "garch"}, "'sv', 'constant'"),
        ({"errors": "skew-t"}, "'normal', 't'"),
        ({"priors": {"ar1": bv.Prior("Laplace", mu=0, b=1)}}, "normal priors or fixed"),
        ({"priors": {"mu": bv.Prior("Normal", mu=0, sigma=1, on="shrunk")}}, "has a tightness"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(bv.SpecificationError, match=cause):
        bv.VAR(**options)


@pytest.mark.parametrize("series", [40, 200])
def test_a_model_too_large_is_refused_with_its_size(series):
    y = np.random.default_rng(0).standard_normal((1200, series))
    with pytest.raises(bv.SpecificationError, match=rf"{series} series .*\d GB"):
        bv.VAR(4).fit(y)
