"""DCC at given parameters, against a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_gradient, plain_variances

import bayesvol as bv
from bayesvol.families.dcc import density, kernels
from bayesvol.kernels.dcc import matrix_of, mean_falls

RHO = np.array([0.5, 0.2, -0.3])
MARGINS = {"const": [0.1, 0, -0.1], "omega": [0.05, 0.1, 0.2], "alpha": 0.05, "gamma": 0.1}
TRUTH = MARGINS | {"beta": [0.85, 0.8, 0.7], "dcc_rho": RHO}
WEIGHTS = {"constant": {}, "dynamic": {"dcc_a": 0.05, "dcc_b": 0.9}}
WEIGHTS["asymmetric"] = WEIGHTS["dynamic"] | {"dcc_g": 0.03}


def case(errors="t", correlation="asymmetric"):
    shape = {"nu": 6.0} if errors == "t" else {}
    model = bv.DCC(bv.GARCH(leverage=True), errors, correlation)
    return model, TRUTH | WEIGHTS[correlation] | shape


def plain_loop(y, p):
    """Each date's log-likelihood and covariance."""
    e = y.to_numpy() - p["const"]
    h = np.transpose(
        [
            plain_variances(e[:, i], p["omega"][i], [0.05], [0.1], [p["beta"][i]], "first")
            for i in range(3)
        ]
    )
    r = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    a, g, b = (p.get(name, 0) for name in ("dcc_a", "dcc_g", "dcc_b"))
    q, scores, matrices = r, [], []
    for shocks, sd in zip(e, np.sqrt(h), strict=True):
        scale = sd / np.sqrt(np.diag(q))
        matrices.append(whole := q * np.outer(scale, scale))
        law = stats.multivariate_normal(cov=whole)
        if nu := p.get("nu"):
            law = stats.multivariate_t(shape=whole * (nu - 2) / nu, df=nu)
        scores.append(law.logpdf(shocks))
        z = shocks / sd
        falls = np.outer(z.clip(max=0), z.clip(max=0))
        q = (1 - a - b) * r - g * mean_falls(r) + a * np.outer(z, z) + g * falls + b * q
    return np.array(scores), np.array(matrices)


@pytest.mark.parametrize("correlation", WEIGHTS)
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_the_likelihood_and_the_filter_are_those_of_a_plain_loop(errors, correlation):
    model, p = case(errors, correlation)
    y = model.simulate(p, 200, seed=1)
    scores, matrices = plain_loop(y, p)
    assert model.log_likelihood(y, p).to_numpy() == pytest.approx(scores)
    assert model.filter(y, p).log_scores.to_numpy() == pytest.approx(scores)
    # The start, which follows the sample, is long forgotten.
    state = model.filter(y[:-1], p)
    assert bv.covariance(state).to_numpy() == pytest.approx(matrices[-1])
    if errors == "normal":
        weights = np.array([1, -2, 0.5])
        normal = stats.norm(weights @ p["const"], np.sqrt(weights @ matrices[-1] @ weights))
        loss = bv.risk(state, weights=weights, paths=100)["VaR"].item()
        assert loss == pytest.approx(-normal.ppf(0.01))


def test_the_mean_product_of_falls_is_that_of_simulated_errors():
    rng, r = np.random.default_rng(0), matrix_of(RHO, 3)
    z = stats.multivariate_t(shape=r * 8 / 10, df=10).rvs(200_000, rng).clip(max=0)
    products = z[:, :, None] * z[:, None]
    errors = products.std(axis=0) / len(z) ** 0.5
    assert (np.abs(products.mean(axis=0) - mean_falls(r)) < 4 * errors).all()


@given(seed=st.integers(0, 999), is_student=st.booleans(), gaps=st.sampled_from([0, 0.3]))
def test_the_gradients_match_finite_differences(seed, is_student, gaps):
    rng = np.random.default_rng(seed)
    shape = np.array([7.0] if is_student else [])
    z = np.where(rng.random((300, 3)) < gaps, np.nan, rng.standard_normal((300, 3)))
    point = [z, RHO, rng.uniform(0.01, [0.1, 0.1, 0.7]), shape]
    weights = rng.standard_normal(len(z))
    gradients = density.weighted_gradient(*point, weights)
    for i, gradient in enumerate(gradients):

        def cost(x, i=i):
            return weights @ density.pointwise(*point[:i], x, *point[i + 1 :])

        assert_gradient(cost, point[i], gradient, rng, step=1e-7, rel=1e-4)
    scores = density.with_scores(*point)[1][: 3 + shape.size]
    assert scores @ weights == pytest.approx(np.append(*gradients[2:]))


def test_the_limit_on_the_weight_of_falls_is_where_the_intercept_turns_singular():
    r, (root, gradient) = matrix_of(RHO, 3), kernels.weight_of_falls(RHO)
    assert np.linalg.eigvalsh(r - mean_falls(r) / root)[0] == pytest.approx(0, abs=1e-12)
    rng = np.random.default_rng(0)
    assert_gradient(lambda x: kernels.weight_of_falls(x)[0], RHO, gradient, rng)


def test_it_is_the_spillover_model_without_spillovers():
    y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    theirs = {"mu1": 0.3, "mu2": 0.4, "a11": 0.1, "a22": 0.08, "b11": 0.85, "b22": 0.88}
    ours = {"omega": [0.3, 0.4], "alpha": [0.1, 0.08], "beta": [0.85, 0.88], "dcc_rho": 0.9}
    other = bv.Spillover(var=0, const=False, case="diagonal", correlation="dcc")
    expected = other.log_likelihood(y, theirs | WEIGHTS["dynamic"] | {"rho12": 0.9})
    found = bv.DCC(bv.GARCH(const=False)).log_likelihood(y, ours | WEIGHTS["dynamic"])
    assert found.to_numpy() == pytest.approx(expected.to_numpy())


def test_mistakes_are_named():
    model, p = case()
    y = model.simulate(p, 200, seed=1)
    huge = np.random.default_rng(0).standard_normal((1000, 300))
    mistakes = {
        "one model of bv.GARCH": lambda: bv.DCC(bv.SV()),
        "cannot have skew-t errors": lambda: bv.DCC(bv.GARCH(errors="skew-t")),
        "no realized variances": lambda: bv.DCC(bv.GARCH(variance="realized")),
        "errors='ged'": lambda: bv.DCC(errors="ged"),
        "positive-definite": lambda: model.filter(y, p | {"dcc_rho": [0.9, 0.9, -0.9]}),
        "dcc_g must be below 1": lambda: model.filter(y, p | {"dcc_g": 0.2}),
        "two or more series": lambda: bv.classical.dcc(y["y1"]),
        "25 observations are too few to estimate the correlations of 30": lambda: bv.classical.dcc(
            huge[:25, :30]
        ),
        r"300 series by 1000 observations would take \d+\.\d GB": lambda: bv.classical.dcc(
            huge, method="full"
        ),
        r"by 1000 observations would take \d+\.\d GB.*Use fewer series or": lambda: bv.DCC().fit(
            huge
        ),
        "no Bayesian DCC fit": lambda: bv.DCC(bv.GARCH(ma=2)).fit(y),
        "no priors or fixed parameters": lambda: bv.classical.dcc(
            y, margins=bv.GARCH(priors={"beta": 0.9})
        ),
    }
    for message, make in mistakes.items():
        with pytest.raises(bv.BayesvolError, match=message):
            make()
