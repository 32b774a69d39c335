"""A user's error distribution and recursion work wherever bayesvol's own do."""

import subprocess
import sys
from functools import partial

import numpy as np
import pymc as pm
import pytest
from own_parts import Nagarch, TwoPieceLaplace
from scipy import stats
from support import assert_recovered, assert_sampler_gradient

import bayesvol as bv
from bayesvol import registry

pytestmark = pytest.mark.slow
PARTS = {"errors": TwoPieceLaplace, "variance": Nagarch}
MODEL = bv.GARCH(**PARTS)
TRUTH = {"const": 0.02, "omega": 0.03, "alpha": 0.08, "shift": 0.7, "beta": 0.85, "share": 0.7}


def errors(share):
    """SciPy's asymmetric Laplace distribution, standardised."""
    kappa = (share / (1 - share)) ** 0.25
    raw = stats.laplace_asymmetric(kappa)
    return stats.laplace_asymmetric(kappa, -raw.mean() / raw.std(), 1 / raw.std())


def plain_variances(y, p):
    """Of each date and of the next, from a first one at the mean squared residual."""
    e = np.asarray(y) - p["const"]
    h = [np.mean(e**2)]
    for shock in e:
        h.append(
            p["omega"] + p["alpha"] * (shock - p["shift"] * h[-1] ** 0.5) ** 2 + p["beta"] * h[-1]
        )
    return np.array(h)


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(TRUTH, 1500, seed=1)


@pytest.fixture(scope="module")
def posterior(y):
    return MODEL.fit(y, seed=1, progress=False)


@pytest.fixture(scope="module")
def estimate(y):
    return bv.classical.garch(y, **PARTS)


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_KNOWN", dict(registry._KNOWN))


def test_the_likelihood_is_a_plain_loops_and_has_its_gradient(y):
    sd = plain_variances(y, TRUTH)[:-1] ** 0.5
    expected = errors(0.7).logpdf((y - 0.02) / sd) - np.log(sd)
    assert MODEL.log_likelihood(y, TRUTH).to_numpy() == pytest.approx(expected)
    assert MODEL.filter(y, TRUTH).log_scores.to_numpy() == pytest.approx(expected)
    assert_sampler_gradient(bv.GARCH(variance=Nagarch, errors="t"), y, np.random.default_rng(0))


def test_both_kinds_of_fit_recover_the_truth(posterior, estimate):
    assert posterior.converged
    assert_recovered(posterior, TRUTH)
    gaps = (estimate.params - list(TRUTH.values())).abs()
    assert (gaps < 4 * posterior.summary()["sd"]).all()


def test_the_estimates_follow_the_datas_unit(y, estimate):
    decimal = bv.classical.garch(y / 100, **PARTS)
    assert decimal.params["omega"] == pytest.approx(estimate.params["omega"] / 1e4, rel=1e-2)
    assert decimal.loglik == pytest.approx(estimate.loglik + len(y) * np.log(100), abs=0.01)


@pytest.mark.parametrize("weight", [1.0, -2.0])
def test_risk_uses_the_side_of_the_law_that_the_position_is_exposed_to(y, weight):
    sd, law = plain_variances(y, TRUTH)[-1] ** 0.5, errors(0.7)
    edge = law.ppf(0.01 if weight > 0 else 0.99)
    beyond = law.expect(**{"ub" if weight > 0 else "lb": edge}) / 0.01
    found = bv.risk(MODEL.filter(y, TRUTH), weights=[weight], paths=10).iloc[0]
    assert found["VaR"] == pytest.approx(-weight * (0.02 + sd * edge))
    assert found["ES"] == pytest.approx(-weight * (0.02 + sd * beyond))


def test_forecast_variances_decay_at_the_recursions_persistence(y):
    forecast = bv.forecast(MODEL.filter(y, TRUTH), 10, paths=50_000)
    expected = [plain_variances(y, TRUTH)[-1]]
    for _ in range(9):
        expected.append(0.03 + (0.08 * (1 + 0.7**2) + 0.85) * expected[-1])
    gaps = forecast.variance.to_numpy().ravel() - expected
    assert (abs(gaps) < 4 * forecast.variance_error.to_numpy().ravel() + 1e-4).all()


def test_sv_takes_the_law_and_integrates_its_variance_out(y):
    model = bv.SV(errors=TwoPieceLaplace, const=False)
    params = {"mu": -0.5, "phi": 0.0, "sigma": 0.6, "share": 0.7}
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    sd = np.exp((-0.5 + 0.6 * nodes) / 2)
    expected = errors(0.7).pdf(y.to_numpy()[:50, None] / sd) / sd @ weights / weights.sum()
    # The density has a kink, across which neither rule converges fast.
    assert np.exp(model.log_likelihood(y[:50], params)).tolist() == pytest.approx(expected, 0.01)


def test_garchs_own_theory_uses_the_skewed_laws_true_moments():
    params = {"omega": 0.05, "alpha": 0.02, "gamma": 0.2, "beta": 0.8, "share": 0.8}
    found, law = (
        bv.stationarity(bv.GARCH(leverage=True, errors=TwoPieceLaplace), params),
        errors(0.8),
    )

    def factor(z):
        return 0.8 + (0.22 if z < 0 else 0.02) * z**2

    def mean_of(function):
        return law.expect(function, ub=0) + law.expect(function, lb=0)

    assert found.weak == pytest.approx(1 - mean_of(factor), abs=1e-4)
    assert found.strict == pytest.approx(mean_of(lambda z: np.log(factor(z))), abs=1e-4)
    assert found.fourth_moment == pytest.approx(1 - mean_of(lambda z: factor(z) ** 2), abs=1e-4)


@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
@pytest.mark.long
def test_a_backtest_finds_the_true_model_calibrated(y):
    models = {"Bayesian": MODEL, "classical": partial(bv.classical.garch, **PARTS)}
    run = bv.backtest(models, y, start=-500, refit=500, draws=300, progress=False)
    for name in models:
        assert (
            stats.kstest(run.forecasts["pit"].sel(model=name).values.ravel(), "uniform").pvalue
            > 0.001
        )


def test_kept_windows_never_serve_a_part_that_may_have_changed(y, own_registry, tmp_path):
    bv.register(Nagarch)
    for model in (MODEL, partial(bv.classical.garch, variance="nagarch")):
        with pytest.raises(bv.SpecificationError, match="of your own"):
            bv.backtest(model, y, checkpoint=tmp_path)


def test_a_report_has_both_fits(posterior, estimate, tmp_path):
    page = bv.report([posterior, estimate], tmp_path / "report.html").read_text("utf-8")
    assert page.count("The persistence is 0.9") >= 2
    assert "two-piece-laplace" in page


def test_prior_predictive_draws_in_pymc_follow_the_law(y):
    model = bv.GARCH(0, 0, const=False, errors=TwoPieceLaplace, priors={"omega": 1, "share": 0.7})
    draws = pm.draw(model.build(y)["y"], random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, errors(0.7).cdf).pvalue > 0.001


def test_a_name_that_was_free_in_release_0_3_stays_the_users(own_registry):
    built_in = registry.find("variance recursion", "igarch")
    own = bv.register(type("Own", (Nagarch,), {"name": "igarch", "__module__": __name__}))
    bv.register(built_in)  # as a later import would
    assert bv.GARCH(variance="igarch").variance is own


def test_a_file_opens_once_its_parts_are_registered(posterior, estimate, own_registry, tmp_path):
    results = {"posterior": posterior, "estimate": estimate, "state": estimate.update([0.5, -1.0])}
    for name, result in results.items():
        result.save(tmp_path / f"{name}.nc")
        with pytest.raises(
            bv.FormatError, match=r"error distribution 'two-piece-laplace'.*bv\.register"
        ):
            bv.load(tmp_path / f"{name}.nc")
    bv.register(TwoPieceLaplace)
    with pytest.raises(bv.FormatError, match="variance recursion 'nagarch'"):
        bv.load(tmp_path / "estimate.nc")
    bv.register(Nagarch)
    for name, result in results.items():
        assert bv.risk(bv.load(tmp_path / f"{name}.nc"), paths=100).equals(
            bv.risk(result, paths=100)
        )
    assert bv.GARCH(errors="two-piece-laplace", variance="nagarch") == MODEL


def test_loading_imports_nothing_that_a_file_names(tmp_path):
    class Trap(bv.VarianceRecursion):
        name = "trap"
        parameters, starts, step = Nagarch.parameters, Nagarch.starts, staticmethod(Nagarch.step)

    (tmp_path / "trap.py").write_text("print('imported')")
    bv.GARCH(variance=Trap).filter(
        np.sin(np.arange(60)), {k: TRUTH[k] for k in list(TRUTH)[:5]}
    ).save(tmp_path / "x.nc")
    command = [sys.executable, "-c", "import bayesvol; bayesvol.load('x.nc')"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "'trap', which is not registered" in done.stderr
    assert done.stdout == ""


def test_a_recursion_that_is_defined_again_is_fitted_as_it_now_stands(y):
    def constant_times(factor):
        class Constant(bv.VarianceRecursion):
            name = "constant"

            def parameters(self):
                return [self.intercept(1.0)]

            def starts(self):
                return [[1.0]]

            @staticmethod
            def step(theta, p, q, e, h, t):
                return factor * theta[0]

        return bv.GARCH(const=False, variance=Constant)

    for factor in (1.0, 4.0):
        found = constant_times(factor).fit(y, seed=1, progress=False).summary().loc["omega"]
        assert found["mean"] == pytest.approx(np.mean(y**2) / factor, abs=found["sd"])


@pytest.mark.filterwarnings("ignore:.*The likely cause is")  # y / 9 passes for decimal returns
def test_mistakes_in_a_part_are_named(y, own_registry):
    class NoConstant(TwoPieceLaplace):
        name = "no-constant"
        log_density = staticmethod(lambda z, shape: -abs(z))

    class UsesScipy(Nagarch):
        name = "uses-scipy"
        step = staticmethod(lambda theta, p, q, e, h, t: stats.norm.cdf(e[t - 1]))

    class WrongUnit(Nagarch):
        name = "wrong-unit"

        def rescaled(self, theta, variance):
            return theta

    class NoStep(bv.VarianceRecursion):
        name = "no-step"

    class Usurper(Nagarch):
        name = "garch"

    mistakes = {
        "not the derivative of its cdf": lambda: bv.GARCH(errors=NoConstant),
        "Numba cannot compile": lambda: bv.classical.garch(y, variance=UsesScipy),
        "another likelihood in another unit": lambda: bv.classical.garch(y / 9, variance=WrongUnit),
        "lacks parameters, starts, step": lambda: bv.GARCH(variance=NoStep),
        "has its own variance recursion": lambda: bv.register(Usurper),
        "takes no p, q or leverage": lambda: bv.GARCH(2, variance=Nagarch),
        "stationary=True is not available": lambda: bv.GARCH(variance=Nagarch, stationary=True),
        "bv.SV and bv.GARCH take any error distribution": lambda: bv.BivariateSV(
            errors=TwoPieceLaplace
        ),
    }
    for message, make in mistakes.items():
        with pytest.raises(bv.SpecificationError, match=message):
            make()


def test_a_kink_in_a_density_is_found_without_being_declared():
    class Smooth(TwoPieceLaplace):
        @staticmethod
        def log_density(z, shape):
            return stats.t.logpdf(z, 3, scale=3**-0.5)

    assert TwoPieceLaplace().has_cusp
    assert not Smooth().has_cusp
