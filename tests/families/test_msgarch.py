"""Markov-switching GARCH, against a plain loop, published maxima and simulation."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_parts import Nagarch
from scipy import optimize, special, stats
from support import (
    assert_gradient,
    assert_recovered,
    assert_sampler_gradient,
    paper_data,
    quick_fit,
)
from switching_cases import ASYMMETRIC, GJR, TRUTH, Y, two_regimes

import bayesvol as bv
from bayesvol import registry
from bayesvol.components.distributions.by_regime import ByRegime
from bayesvol.components.distributions.choice import distribution_of
from bayesvol.exceptions import collected
from bayesvol.families.msgarch.estimate import Objective
from bayesvol.inference.filtering.filtered import Filtered, Verdict
from bayesvol.kernels import hamilton
from bayesvol.model.checks import checked_data, checked_values


def plain_filter(p, y):
    """Return the terms, and the predicted probabilities and variances up to the next date."""
    omega, alpha, gamma, beta, nu = (np.array([p[f"{x}_1"], p[f"{x}_2"]]) for x in (*GJR, "nu"))
    transition = np.array([p["transition_1"], p["transition_2"]])
    shares = np.linalg.matrix_power(transition, 10_000)[0]
    h = omega / (1 - alpha - gamma / 2 - beta)
    terms, rows = [], []
    for t, e in enumerate(np.asarray(y) - p["const"]):
        if t:
            joint = shares * stats.t.pdf(e, nu, scale=np.sqrt(h * (nu - 2) / nu))
            terms.append(np.log(joint.sum()))
            shares = joint / joint.sum() @ transition
        h = omega + (alpha + gamma * (e < 0)) * e**2 + beta * h
        rows.append([shares, h])
    return np.array(terms), *np.transpose(rows, (1, 0, 2))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 3), first=st.integers(0, 2))
def test_the_filter_and_the_smoother_are_sums_over_every_path(seed, size, first):
    rng = np.random.default_rng(seed)
    logp, transition = 3 * rng.normal(size=(size, 5)), rng.dirichlet(np.ones(size), size)
    initial = np.linalg.matrix_power(transition, 10_000)[0]
    paths = np.array(list(product(range(size), repeat=5)))
    weights = initial[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= np.exp(logp[paths, np.arange(5)][:, first:].sum(axis=1))
    constants = first, (0,) * size
    terms, *kept = hamilton.forward(logp, transition, *constants)
    assert terms.sum() == pytest.approx(np.log(weights.sum()))
    smoothed, _ = hamilton.backward(transition, *kept, np.ones(5), *constants)
    expected = [weights @ (paths == k) / weights.sum() for k in range(size)]
    np.testing.assert_allclose(smoothed[:, first:], np.array(expected)[:, first:], atol=1e-9)

    g = rng.normal(size=5)
    g_logp, g_transition = hamilton.backward(transition, *kept, g, *constants)
    assert_gradient(lambda x: g @ hamilton.forward(x, transition, *constants)[0], logp, g_logp, rng)

    def by_rows(x):
        return g @ hamilton.forward(logp, x / x.sum(axis=1, keepdims=True), *constants)[0]

    within = g_transition - (g_transition * transition).sum(axis=1, keepdims=True)
    assert_gradient(by_rows, transition, within, rng, 1e-7)


def test_the_likelihood_the_step_and_the_probabilities_are_those_of_a_plain_loop():
    model = bv.MSGARCH(leverage=True, errors="t")
    terms, shares, _ = plain_filter(ASYMMETRIC, Y)
    assert model.log_likelihood(Y, ASYMMETRIC).to_numpy() == pytest.approx(terms)
    state = model.filter(Y, ASYMMETRIC)
    assert state.log_scores.to_numpy() == pytest.approx(terms)
    np.testing.assert_allclose(bv.regimes(state, "predicted"), shares[:-1])
    filtered = bv.regimes(state, "filtered")
    np.testing.assert_allclose(filtered @ np.array([[0.95, 0.05], [0.1, 0.9]]), shares[1:])
    assert bv.regimes(state).iloc[-1].tolist() == pytest.approx(filtered.iloc[-1].tolist())
    assert bv.regime_summary(state)["duration"].tolist() == pytest.approx([20, 10])


def test_risk_after_an_update_is_that_of_the_mixture_over_draws_and_regimes():
    model = bv.MSGARCH(leverage=True, errors="t")
    points = [ASYMMETRIC, ASYMMETRIC | {"omega_2": 3.0, "nu_1": 20.0}]
    start = model.filter(Y[:-5], ASYMMETRIC)
    values = [checked_values(model, p) for p in points]
    state = Filtered.after(start, Verdict("", start.recipe), values).update(Y)
    terms, shares, h = map(np.array, zip(*(plain_filter(p, Y) for p in points), strict=True))
    weights = special.softmax(terms[:, -5:].sum(axis=1))[:, None] * shares[:, -1]
    nu = np.array([[p["nu_1"], p["nu_2"]] for p in points])
    scale = np.sqrt(h[:, -1] * (nu - 2) / nu)
    quantile = optimize.brentq(
        lambda x: np.sum(weights * stats.t.cdf(x, nu, 0.1, scale)) - 0.01, -50, 0
    )
    parts = zip(weights.flat, nu.flat, scale.flat, strict=True)
    shortfall = sum(w * stats.t(n, 0.1, s).expect(ub=quantile) for w, n, s in parts) / 0.01
    risk = bv.risk(state, paths=10_000).iloc[0]  # the weights are rounded to whole paths
    assert [risk["VaR"], risk["ES"]] == pytest.approx([-quantile, -shortfall], rel=1e-4)
    variance = bv.forecast(state, 1, paths=10_000).variance.iloc[0, 0]
    assert variance == pytest.approx(np.sum(weights * h[:, -1]), abs=np.ptp(h[:, -1]) / 10_000)


def test_the_mixtures_draws_and_quantiles_follow_its_cdf():
    mixture = ByRegime((distribution_of("normal"), distribution_of("t")))
    shape = np.array([0.8, 0.2, 0.5, 2.0, 5.0])

    def cdf(z):
        return 0.8 * stats.norm.cdf(z / 0.5) + 0.2 * stats.t.cdf(z / 2 / 0.6**0.5, 5)

    draws = mixture.draw(np.random.default_rng(0), np.repeat(shape[:, None], 5000, 1), 5000)
    assert stats.kstest(draws, cdf).pvalue > 0.001
    assert cdf(mixture.quantile(0.01, shape)) == pytest.approx(0.01)


# From R's MSGARCH 2.51. The last two rows' parameters are rounded.
PUBLISHED = [
    (
        "smi.csv",
        {},
        two_regimes(
            (0.021631876185, 0.087024443479, 0.881493722371),
            (0.020659831566, 0.005396009353, 0.994040728662),
            0.978348086740,
            0.998703301894,
        ),
        -3389.296243,
        1e-6,
    ),
    (
        "smi.csv",
        {"leverage": True, "errors": "t", "shared": "nu"},
        two_regimes(
            (0.2071, 0.0005, 0.2137, 0.5264), (0.0922, 0.0052, 0.1516, 0.8716), 0.9977, 0.0027, GJR
        )
        | {"nu": 9.2469},
        -3350.847,
        0.005,
    ),
    (
        "dem2gbp.csv",
        {},
        two_regimes((0.0007, 0.0515, 0.9178), (0.2813, 0.4805, 0.3996), 0.9109, 0.5947),
        -971.91,
        0.02,
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "options", "params", "loglik", "rounding"), PUBLISHED)
def test_the_published_likelihoods_are_matched_and_reached(file, options, params, loglik, rounding):
    y = pd.read_csv(paper_data(file), index_col=0).iloc[:, -1].to_numpy()
    model = bv.MSGARCH(const=False, **options)
    at_published = model.log_likelihood(y, params).sum()
    assert at_published == pytest.approx(loglik, abs=rounding)
    fit = model.estimate(y / 100)
    assert fit.converged
    assert fit.loglik - fit.nobs * np.log(100) >= at_published


MIXED = {"variance": ["garch", "egarch", "garch"], "errors": ["t", "normal", "skew-t"], "ma": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"ar": 1, "leverage": True, "errors": "t", "shared": ["gamma", "nu"]},
        {"regimes": 3, "leverage": [True, True, False], **MIXED},
        {"start": "first", "const": False},
    ],
)
def test_the_optimiser_has_the_gradient_of_the_likelihood(options):
    model, rng = bv.MSGARCH(**options), np.random.default_rng(0)
    data = checked_data(model, Y, x=np.sin(np.arange(len(Y))))
    objective = Objective(model.family.bound_to(data))
    x = objective.box.coordinates(objective.initial_values(rng, 0, True))
    x *= rng.uniform(0.95, 1, x.size)  # a shared parameter's limit has a kink at equal regimes
    likelihood = objective.likelihood
    assert likelihood.at(x).value == pytest.approx(likelihood.value(x))
    assert_gradient(likelihood.value, x, likelihood.at(x).gradient, rng, step=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"regimes": 3, "ar": 1, **MIXED}, marks=pytest.mark.long),
        pytest.param({"variance": "tarch", "shared": "beta"}, marks=pytest.mark.long),
    ],
)
def test_the_sampler_has_the_likelihood_and_its_gradient(options):
    model = bv.MSGARCH(**options)
    assert_sampler_gradient(model, Y, np.random.default_rng(0))
    fit = quick_fit(model, Y)
    recorded = fit.idata["log_likelihood"]["y"].values[0, 0]
    assert recorded == pytest.approx(model.log_likelihood(Y, fit.points(2)[0]).to_numpy())
    assert pm.draw(model.build(Y)["y"], random_seed=1, mode="FAST_COMPILE").shape == (len(Y),)


def test_a_simulation_does_not_depend_on_the_unit():
    def simulated(unit):
        params = two_regimes((1e-3 * unit**2, 0.02, 0.979), (0.5 * unit**2, 0.1, 0.8), 0.99, 0.1)
        return bv.MSGARCH().simulate(params, 20, seed=1) / unit

    np.testing.assert_allclose(simulated(0.01), simulated(1.0))


def test_identical_regimes_have_the_stationarity_of_one_garch():
    own = {"omega": 0.1, "alpha": 0.3, "beta": 0.72}
    params = two_regimes(own.values(), own.values(), 0.9, 0.3)
    whole = bv.stationarity(bv.MSGARCH(start="first"), params)
    assert whole.weak == pytest.approx(-0.02)
    exponent = stats.norm.expect(lambda z: np.log(0.72 + 0.3 * z * z))
    assert whole.strict == pytest.approx(exponent, abs=4 * 0.32 / 20_000**0.5)
    assert whole.draws["strict_by_regime"].values.ravel() == pytest.approx(exponent, abs=1e-5)


@pytest.mark.slow
def test_the_whole_can_be_stationary_although_one_regime_is_not():
    model = bv.MSGARCH(start="first")
    params = two_regimes((0.1, 0.02, 0.6), (0.3, 0.3, 0.75), 0.9, 0.4)
    result = bv.stationarity(model, params)
    assert result.weak > 0
    assert "regime 2 is not weakly stationary" in result.verdict
    paths = model.simulate_paths(params, 10_000, seed=1)
    batches = paths["h"].values.reshape(50, -1).mean(axis=1)
    assert result.mean_h == pytest.approx(batches.mean(), abs=4 * stats.sem(batches))
    assert np.mean(paths["regime"] == 2) == pytest.approx(0.2, abs=4 * (0.16 * 3 / 10_000) ** 0.5)


@pytest.mark.slow
def test_a_classical_fit_recovers_the_regimes_and_its_report_shows_them(tmp_path):
    model = bv.MSGARCH()
    paths = model.simulate_paths(TRUTH, 2000, seed=1)
    fit = model.estimate(paths["y"].values)
    ratio = 2 * (fit.loglik - model.log_likelihood(paths["y"].values, TRUTH).sum())
    assert 0 < ratio < stats.chi2(fit.free_parameters).ppf(0.999)
    decay = fit.params["alpha_2"] + fit.params["beta_2"]
    assert bv.regime_summary(fit).loc[2, "half_life"] == pytest.approx(np.log(0.5) / np.log(decay))
    assert np.mean(bv.regimes(fit).idxmax(axis=1) == paths["regime"].values[1:]) > 0.9
    bv.report(fit, tmp_path / "report.html")
    assert "Regime 2 has a volatility of" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_fit_says_when_a_regime_collapses_or_other_maxima_are_close():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=400)
    with collected():
        stale = bv.MSGARCH(const=False).estimate(np.where(rng.random(400) < 0.2, 0.0, noise))
    assert "collapses" in " ".join(stale.doubts)
    with pytest.warns(bv.BayesvolWarning, match="several maxima"):
        bv.MSGARCH().estimate(noise)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regimes": 5}, "regimes=5"),
        ({"errors": ["t"] * 3}, "3 values for 2 regimes"),
        ({"variance": "igarch"}, "no unconditional variance"),
        ({"variance": "heavy", "start": "first"}, "needs a realized variance"),
        ({"shared": "nu"}, "shared='nu'"),
        ({"shared": "beta", "variance": ["garch", "egarch"]}, "shared='beta'"),
        ({"priors": {"beta_3": 0.5}}, "beta_3"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(bv.SpecificationError, match=cause):
        bv.MSGARCH(**options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta_2": 0.9}, "no unconditional variance"),
        ({"transition_1": [1, 0], "transition_2": [0, 1]}, "never left"),
        ({"transition_1": [0.9, 0.2]}, "sum to 1"),
    ],
)
def test_a_bad_value_is_named(change, cause):
    with pytest.raises(bv.SpecificationError, match=cause):
        bv.MSGARCH().log_likelihood(Y, TRUTH | change)


@pytest.mark.long
def test_a_users_component_may_serve_one_regime(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_KNOWN", dict(registry._KNOWN))
    bv.register(Nagarch)
    with collected():
        fit = bv.MSGARCH(variance=["garch", Nagarch]).estimate(Y)
    assert fit.loglik > bv.classical.garch(Y).pointwise[1:].sum()
    fit.save(tmp_path / "fit.nc")
    assert bv.risk(bv.load(tmp_path / "fit.nc")).equals(bv.risk(fit))


def test_the_regimes_of_another_model_are_refused():
    with pytest.raises(bv.SpecificationError, match=r"fit of bv\.MSGARCH"):
        bv.regimes(bv.classical.garch(Y))


class Limited(Nagarch):
    name = "limited"
    limited = ("beta",)

    def limits(self, name, earlier):
        return 0.0, 1 - earlier["alpha"]


def test_a_users_limits_may_read_the_other_parameters():
    model = bv.MSGARCH(variance=Limited)
    box = Objective(model.family.bound_to(checked_data(model, Y))).box
    x = np.where(np.isfinite(box.upper), 0.3 * box.upper, 1.0)
    values = box.by_name(x)
    assert values["beta_2"] == pytest.approx(0.3 * (1 - values["alpha_2"]))
    assert box.coordinates(values) == pytest.approx(x)


@pytest.mark.long
def test_the_posterior_recovers_the_truth():
    y = bv.MSGARCH().simulate(TRUTH, 2000, seed=1)
    assert_recovered(bv.MSGARCH().fit(y, seed=1, progress=False), TRUTH)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("regimes", [1, 2])
def test_the_comparison_prefers_two_regimes_only_if_there_are_two(regimes, seed):
    models = {1: bv.GARCH(), 2: bv.MSGARCH()}
    truth = TRUTH if regimes == 2 else {"omega": 0.05, "alpha": 0.08, "beta": 0.87}
    y = models[regimes].simulate(truth, 1000, seed=seed)
    with collected():
        fits = {str(k): x.fit(y, seed=seed, progress=False) for k, x in models.items()}
        table = bv.compare(fits, "waic")
    is_clear = (
        table.index[0] == "2" and abs(table.loc["1", "elpd_diff"]) > 2 * table.loc["1", "dse"]
    )
    assert is_clear == (regimes == 2), table
