"""A family that is defined outside the package gets all that the built-in ones have."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import own_family
import pytest
from own_family import HARCH
from scipy import optimize, stats

import bayesvol as bv
from bayesvol import registry

Y = bv.datasets.load("sp500").loc["2014":]
MODEL = bv.extend.Model(HARCH())


def plain_loglik(y, omega, alpha, weights):
    total = 0.0
    for t in range(22, len(y)):
        means = [np.mean(y[t - k : t] ** 2) for k in (1, 5, 22)]
        h = omega + alpha * np.dot(weights, means)
        total -= 0.5 * (np.log(2 * np.pi * h) + y[t] ** 2 / h)
    return total


@pytest.fixture(scope="module")
def estimate():
    return MODEL.estimate(Y)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(Y, seed=1, progress=False)


def test_it_is_short_and_uses_only_public_names():
    text = Path(own_family.__file__).read_text("utf-8")
    assert len(text.splitlines()) < 150
    assert "from bayesvol" not in text
    used = {ast.unparse(x) for x in ast.walk(ast.parse(text)) if isinstance(x, ast.Attribute)}
    ours = {name.split(".")[-1] for name in used if name.startswith("bv.")}
    assert ours <= {*bv.__all__, *bv.extend.__all__, "of"}


def test_the_estimate_is_the_maximum_of_a_plain_loop(estimate):
    y = Y.to_numpy().ravel()
    omega, alpha, *weights = estimate.params
    assert estimate.converged
    assert sum(weights) == pytest.approx(1)
    assert estimate.free_parameters == 4
    assert estimate.loglik == pytest.approx(plain_loglik(y, omega, alpha, weights), abs=1e-8)
    other = optimize.minimize(
        lambda x: -plain_loglik(y, x[0], 1, x[1:]), [0.2, 0.2, 0.2, 0.2], bounds=[(1e-3, 1)] * 4
    )
    assert estimate.loglik == pytest.approx(-other.fun, abs=1e-4)


def test_the_estimates_and_their_errors_follow_the_unit(estimate):
    units = np.array([1e-4, 1, 1, 1, 1])
    small = MODEL.estimate(Y.to_numpy() / 100)
    assert small.params.to_numpy() == pytest.approx(units * estimate.params, rel=1e-3)
    assert small.std_errors().to_numpy() == pytest.approx(units * estimate.std_errors(), rel=1e-2)


def test_the_optimiser_keeps_within_declared_limits():
    @dataclass(frozen=True)
    class Capped(HARCH):
        constraints = (bv.extend.SumBelowOne(["omega", "alpha"], {"omega": 2.0}),)

        def bind(self, data):
            bound = super().bind(data)
            bound.starts = lambda: [{"omega": 0.1, "alpha": 0.5, "weights": [0.2, 0.4, 0.4]}]
            return bound

    fit = bv.extend.Model(Capped()).estimate(Y)
    assert fit.params["alpha"] + 2 * fit.params["omega"] == pytest.approx(1, abs=1e-5)
    assert "On a bound: alpha" in " ".join(fit.notes)


def test_an_element_without_limits_keeps_its_own_bounds():
    class BelowAlpha(bv.extend.Limits):
        elements = ("alpha", "omega")

        def limits(self, element, known):
            return (-np.inf, np.inf) if element == "alpha" else (0.0, known["alpha"])

        def message(self, element, values):
            return "omega must be below alpha."

    @dataclass(frozen=True)
    class Narrow(HARCH):
        constraints = (BelowAlpha(),)

        def parameters(self, shape):
            narrow = bv.Parameter("alpha", (0, 0.5), bv.Prior("Uniform", lower=0, upper=0.5))
            return [narrow if x.name == "alpha" else x for x in super().parameters(shape)]

        def bind(self, data):
            bound = super().bind(data)
            bound.starts = lambda: [{"omega": 0.1, "alpha": 0.3, "weights": [0.2, 0.4, 0.4]}]
            return bound

    assert bv.extend.Model(Narrow()).estimate(Y).params["alpha"] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.slow
def test_the_posterior_converges_near_the_estimates(fit, estimate):
    weights = fit.idata.posterior["weights"]
    assert fit.converged
    assert weights.dims == ("chain", "draw", "horizon")
    assert weights.sum("horizon").values == pytest.approx(1)
    table = fit.summary()
    assert list(table.index) == list(estimate.params.index)
    assert (abs(table["mean"] - estimate.params) < table["sd"]).all()


def test_prior_draws_of_a_probability_vector_are_dirichlet():
    concentrations = np.array([0.5, 2.0, 4.0])
    priors = {"weights": [bv.Prior("Dirichlet", a=a) for a in concentrations]}
    model = bv.extend.Model(HARCH(), priors=priors)
    draws = bv.prior_predictive(model, Y.iloc[:60], draws=2000)["prior"]["weights"].values[0]
    for column, a in zip(draws.T, concentrations, strict=True):
        assert stats.kstest(column, stats.beta(a, concentrations.sum() - a).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_it_passes_the_conformance_suite():
    table = bv.testing.check_model(MODEL, Y.loc["2017":])
    refused = table[table["outcome"] == "refused"].index.get_level_values("check")
    assert set(refused) <= {"regressors", "variance_regressors", "gaps", "parameter_uncertainty"}
    assert (table.xs("fit", level="check")["outcome"] == "passed").all()


@pytest.mark.slow
def test_both_fits_are_saved_compared_backtested_and_reported(fit, estimate, tmp_path):
    fits = {"posterior": fit, "estimate": estimate}
    for name, result in fits.items():
        result.save(tmp_path / f"{name}.nc")
        again = bv.load(tmp_path / f"{name}.nc")
        assert again.model == MODEL
        assert again.summary().equals(result.summary())
        assert bv.risk(again).equals(bv.risk(result))
    run = bv.backtest({"own": MODEL.estimate}, Y, start=-100, refit=50, progress=False)
    assert np.isfinite(run.forecasts["log_score"]).all()
    page = bv.report(fits, tmp_path / "report.html").read_text("utf-8")
    assert "weights[3]" in page


def test_a_file_of_an_unregistered_family_says_to_register_it(estimate, tmp_path, monkeypatch):
    estimate.save(tmp_path / "own.nc")
    monkeypatch.delitem(registry._KNOWN, (registry.FAMILY, "HARCH"))
    with pytest.raises(bv.FormatError, match=r"call bv\.register"):
        bv.load(tmp_path / "own.nc")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: bv.extend.Model(HARCH), "not a family"),
        (lambda: bv.extend.Model(HARCH(), priors={"weights": [0.5, 0.4, 0.4]}), "sum to 1"),
        (lambda: bv.extend.Model(HARCH(), priors={"alpha": 0.5}).estimate(Y), "takes no priors"),
        (lambda: MODEL.estimate(Y, x=Y.shift().fillna(0)), "takes no regressors"),
        (lambda: MODEL.simulate({}, 10), "no simulator"),
    ],
)
def test_mistakes_are_named(action, message):
    with pytest.raises(bv.SpecificationError, match=message):
        action()
