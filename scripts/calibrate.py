"""Simulation-based calibration of every Bayesian family. docs/calibration.md gives the method.

    .venv/bin/python scripts/calibrate.py [NAME ...] [--replications N] [--scheduler ADDRESS]

It fails unless every model passes and the control, which lacks a Jacobian, is caught.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
import pymc as pm
from numpy.polynomial.legendre import legvander
from pymc.logprob.transforms import LogTransform
from scipy import stats

import bayesvol as bv
from bayesvol.backend import parallel
from bayesvol.data.returns import Returns
from bayesvol.exceptions import collected
from bayesvol.families.sv.family import BoundSV, SVFamily
from bayesvol.inference.graphs.joint_prior import JointPrior
from bayesvol.inference.mcmc.fit import posterior_of
from bayesvol.inference.mcmc.posterior import points_of
from bayesvol.model.contract import options_of

LEVEL = 0.001
DRAWS, KEPT = 400, 50
RAGGED = "ragged"  # as a model's `source`, it gives the series holidays and a late listing


def normal(mu, sigma):
    return bv.Prior("Normal", mu=mu, sigma=sigma)


def beta(a, b, on=None):
    return bv.Prior("Beta", alpha=a, beta=b, on=on)


def gamma(mean, shape, on=None):
    return bv.Prior("Gamma", alpha=shape, beta=shape / mean, on=on)


PRIORS = {
    "const": normal(0, 0.2),
    "ar": beta(6, 6, "unit"),
    "ma": beta(6, 6, "unit"),
    "mu": normal(0, 1),
    "phi": beta(20, 2.5, "unit"),
    "theta": beta(6, 6, "unit"),
    "sigma": gamma(0.15, 3, "square"),
    "nu": gamma(8, 4, "excess"),
    "leverage": beta(4, 4, "unit"),
    "rho": beta(4, 2, "unit"),
    "phi21": normal(0, 0.1),
    "psi0": normal(1, 0.7),
    "psi1": beta(20, 2.5, "unit"),
    "sigma_rho": gamma(0.3, 5),
    "omega": gamma(0.2, 4),
    "alpha": gamma(0.15, 4),
    "beta": beta(8, 4),
    "skew": bv.Prior("LogNormal", mu=-0.1, sigma=0.2),
    "shape": gamma(1.6, 40),
    "in_mean": normal(0, 0.2),
    "variance_coef": normal(0, 0.5),
    "jump_prob": beta(4, 80),
    "jump_mean": normal(-1, 1),
    "jump_sd": gamma(3, 10),
    "xi": normal(0, 0.3),
    "sigma_u": gamma(0.5, 10),
    "tau1": normal(-0.1, 0.1),
    "tau2": normal(0.6, 0.15),
}
RECURSIONS = {
    "tarch": {"alpha": gamma(0.08, 4), "gamma": gamma(0.1, 4)},
    "aparch": {"gamma": beta(6, 3, "unit"), "delta": gamma(1.5, 20)},
    "egarch": {"omega": normal(0, 0.05), "gamma": normal(-0.05, 0.05), "beta": beta(16, 3)},
    "component": {"rho": beta(40, 2), "phi": gamma(0.05, 4), "alpha": gamma(0.1, 4)},
    "mf2": {"alpha": gamma(0.05, 4), "gamma": gamma(0.1, 4), "lambda0": gamma(0.2, 4)}
    | {"lambda1": gamma(0.2, 4), "lambda2": beta(8, 4)},
    "figarch": {"phi": beta(2, 8), "d": beta(6, 8), "beta": beta(4, 6)},
    # beta + phi gamma stays below 1, or the simulated variance would overflow.
    "realized": {"omega": normal(0, 0.05), "beta": beta(40, 60), "gamma": beta(30, 70)}
    | {"phi": normal(1, 0.05), "tau1": normal(0, 0.1), "tau2": normal(0.05, 0.03)},
    "heavy": {"omega": gamma(0.1, 8), "alpha": gamma(0.15, 9), "gamma": normal(0.1, 0.05)}
    | {"beta": beta(30, 20), "delta": gamma(0.1, 6), "xi": normal(-0.7, 0.2)},
}
# A day's, a week's and a month's coefficient rarely sum to more than 1 under these.
HAR = {"beta": gamma(0.25, 16), "gamma": gamma(0.1, 4), "phi": normal(1, 0.15)}
LOG_HAR = HAR | {"omega": normal(0, 0.1), "variance_coef": normal(0, 0.2)}
# Many draws of these give nearly white noise, for which the sampler has its own variables.
CANCELLING = {"const": normal(0, 0.1), "ar": normal(0.2, 0.15), "ma": beta(12, 18, "unit")}
SYSTEM = {
    **dict.fromkeys(["const1", "const2"], normal(0, 0.2)),
    **dict.fromkeys(["ar1_11", "ar1_12", "ar1_21", "ar1_22"], normal(0, 0.15)),
    **dict.fromkeys(["a11", "a22"], gamma(0.15, 9)),
    **dict.fromkeys(["b11", "b22"], beta(18, 12)),
    **dict.fromkeys(["a12", "a21"], gamma(0.05, 4)),
    **dict.fromkeys(["b12", "b21"], normal(0, 0.04)),
    "rho12": beta(4, 2, "unit"),
}
FACTORS = {"mu": normal(-1, 0.5), "loadings": normal(0, 0.7)}
FACTORS |= {"phi_factor": PRIORS["phi"], "sigma_factor": PRIORS["sigma"]}
CORRELATION = {"dcc_a": gamma(0.06, 4), "dcc_g": gamma(0.05, 4), "dcc_b": beta(14, 6)}
# With the wider priors of one series, some margin would too often explode.
CORRELATION |= {"dcc_rho": beta(8, 5, "unit"), "alpha": SYSTEM["a11"], "beta": SYSTEM["b11"]}
TREND = {"tau0": normal(0, 1), "h0": normal(0, 1), "g0": normal(-1.5, 1)}
TREND |= dict.fromkeys(["sigma_h", "sigma_g"], gamma(0.05, 3, "square"))
WALK = {"phi": 1.0, "sigma": gamma(0.05, 3, "square")}
COMMON = {"phi12": normal(0, 0.1), "rho_eta": beta(5, 3, "unit"), "coef": normal(0, 0.3)}
SHRUNK = bv.Prior("Normal", mu=0, sigma=1, on="shrunk")
VECTOR = {"ar1": SHRUNK, "ar2": normal(0, 0.1), "psi": SHRUNK, "coef": COMMON["coef"]}
VECTOR |= {"tightness_own": gamma(0.2, 6), "tightness_cross": gamma(0.1, 3)}
VECTOR |= {"tightness_psi": gamma(0.4, 6), "sd_q": gamma(0.4, 4)}
VECTOR |= dict.fromkeys(["phi_c", "phi_d", "phi_q"], PRIORS["phi"])
VECTOR |= dict.fromkeys(["sigma_c", "sigma_d"], gamma(0.3, 6))
# Both regimes have the same priors, so that their labels are settled after sampling.
STAYS = [bv.Prior("Dirichlet", a=a) for a in (30, 2)]
SWITCHING = {"transition_1": STAYS, "transition_2": STAYS[::-1], "gamma": gamma(0.08, 4)}
SWITCHING |= {"omega": bv.Prior("LogNormal", mu=-1.5, sigma=1), "alpha": gamma(0.08, 4)}
SERIES = {bv.FactorSV: 4, bv.DCC: 3, bv.VAR: 3}


class _WithoutJacobian(LogTransform):
    def log_jac_det(self, value, *inputs):
        return 0 * value


class _BoundControl(BoundSV):
    def build(self):
        graph = super().build()
        model = pm.modelcontext(None)
        model.rvs_to_transforms[model["sigma_square"]] = _WithoutJacobian()
        return graph


class _ControlFamily(SVFamily):
    def bind(self, data):
        return _BoundControl(self, data)


class Control(bv.SV):
    """SV that samples ln sigma^2 without the Jacobian of the logarithm."""

    def _make_family(self):
        return _ControlFamily(**options_of(super()._make_family()))


def with_priors(family, *arguments, priors=PRIORS, regressor=False, x=False, **options):
    """With a `regressor`, the model has one of its variance, and with `x` one of its mean."""
    names = [p.name for p in family(*arguments, **options).parameters(int(x))]
    if regressor:
        names.append("variance_coef")
    return family(*arguments, **options, priors={name: priors[name] for name in names})


def garch(variance, **options):
    """The recursions for ln h cannot start from omega."""
    start = "first" if variance in ("egarch", "realized") else "omega"
    priors = PRIORS | RECURSIONS.get(variance, {})
    return with_priors(bv.GARCH, variance=variance, start=start, priors=priors, **options), 250


def switching(**options):
    names = [p.name for p in bv.MSGARCH(**options).parameters()]
    priors = PRIORS | SWITCHING
    own = {name: priors.get(name) or priors[name.rpartition("_")[0]] for name in names}
    return bv.MSGARCH(**options, priors=own), 250


def models():
    """Each model, and the length of its simulated series."""
    both = {"granger": "both", "correlated_shocks": True, "priors": PRIORS | COMMON}
    in_full = {"const": True, "leverage": True, "errors": "t", "x": True}
    vector = {"priors": PRIORS | VECTOR}
    asymmetric = {"leverage": True, "errors": "skew-t"}
    log_har = {"log": True, "leverage": True, "errors": "skew-ged"}
    levels = {"ueccc": gamma(0.3, 9), "egarch": normal(0, 0.1)}
    ragged_dcc = {"source": RAGGED, "priors": PRIORS | CORRELATION}
    return {
        "sv": (with_priors(bv.SV), 120),
        "sv-arma": (with_priors(bv.SV, 1, 1, 1, 1), 120),
        "sv-t": (with_priors(bv.SV, errors="t"), 120),
        "sv-leverage": (with_priors(bv.SV, leverage=True), 120),
        "garch": (with_priors(bv.GARCH, ar=1, errors="t", start="omega"), 250),
        **{
            kind: (with_priors(bv.Spillover, kind, priors=SYSTEM | {"mu1": mu, "mu2": mu}), 250)
            for kind, mu in levels.items()
        },
        **{
            name: (with_priors(bv.BivariateSV, name), 120)
            for name in ["I", "II", "III", "IV", "V", "VI"]
        },
        "control": (with_priors(Control, priors=PRIORS | {"sigma": gamma(0.1, 2, "square")}), 40),
        "tarch": garch("tarch", leverage=True, errors="skew-t"),
        "aparch": garch("aparch", leverage=True, errors="skew-normal"),
        "uni-egarch": garch("egarch", leverage=True, errors="ged"),
        "component": garch("component", errors="skew-ged"),
        "figarch": garch("figarch"),
        "realized-garch": garch("realized", regressor=True),
        "garch-m-x": garch("garch", ma=1, in_mean=True, regressor=True),
        "sv-skew-t": (with_priors(bv.SV, leverage=True, errors="skew-t"), 120),
        "sv-jumps": (with_priors(bv.SV, leverage=True, jumps=True), 120),
        "sv-m-x-realized": (with_priors(bv.SV, in_mean=True, realized=True, regressor=True), 120),
        "arma-garch": (
            with_priors(bv.GARCH, ar=1, ma=1, start="omega", priors=PRIORS | CANCELLING),
            250,
        ),
        "factor-sv": (with_priors(bv.FactorSV, 2, priors=PRIORS | FACTORS), 120),
        "dcc": (
            with_priors(
                bv.DCC, bv.GARCH(start="omega"), "t", "asymmetric", priors=PRIORS | CORRELATION
            ),
            250,
        ),
        "sv-random-walk": (with_priors(bv.SV, random_walk=True, priors=PRIORS | WALK), 120),
        "ucsv": (with_priors(bv.UCSV, priors=TREND), 120),
        "sv-spillover": (with_priors(bv.BivariateSV, **both), 120),
        "sv-spillover-in-full": (with_priors(bv.BivariateSV, "IV", **both, **in_full), 120),
        "var": (with_priors(bv.VAR, 1, "constant", **vector), 120),
        "var-sv": (with_priors(bv.VAR, 1, **vector), 120),
        "var-sv-t-x": (with_priors(bv.VAR, 2, errors="t", x=True, **vector), 120),
        "heavy": garch("heavy", errors="skew-t", regressor=True),
        "sv-dependent": (with_priors(bv.SV, realized="dependent", **asymmetric), 120),
        "har": (with_priors(bv.HAR, leverage=True, priors=PRIORS | HAR), 250),
        "log-har": (with_priors(bv.HAR, **log_har, regressor=True, priors=PRIORS | LOG_HAR), 250),
        "igarch": garch("igarch", errors="t"),
        "mf2": garch("mf2"),
        "msgarch": switching(),
        "ms-gjr-t": switching(leverage=True, errors="t", shared=["beta", "nu"], ar=1),
        "dcc-ragged": (with_priors(bv.DCC, bv.GARCH(start="omega"), "t", **ragged_dcc), 250),
        "var-sv-ragged": (with_priors(bv.VAR, 0, errors="t", source=RAGGED, **vector), 120),
    }


def lacks_measure(model, size):
    """Whether each realized variance is missing. The first one would stand in for the presample."""
    has_gaps = isinstance(model, bv.HAR) or "HEAVY" in model.title or "dependent" in model.title
    return has_gaps & (np.arange(size) % 17 == 0)


def lacks_return(model, shape):
    """Whether each return is missing. The first series has none missing."""
    t, series = np.indices(shape)
    is_missing = (t % 7 == series) | ((series == 2) & (t < shape[0] // 3))
    return is_missing & (series > 0) & (t < shape[0] - 1) & (model.source == RAGGED)


def data_for(model, size):
    """A stand-in for the sample, with any regressor."""
    y = np.outer(
        (-1.0) ** np.arange(size), np.ones(model.family.traits.series or SERIES[type(model)])
    )
    regressor = (
        pd.DataFrame({"x": np.arange(size) // 20 % 2}) if "variance_coef" in model.priors else None
    )
    measure = (
        pd.DataFrame({"realized": np.where(lacks_measure(model, size), np.nan, 1.0)})
        if "realized" in model.family.traits.covariates
        else None
    )
    x = pd.DataFrame({"x": np.sin(np.arange(size))}) if "coef" in model.priors else None
    return Returns(pd.DataFrame(y), x, regressor, measure)


def simulate(model, truth, size, seed):
    """The data and their predictive laws, from the forward step, which the graph does not use.

    Some models start from the mean squared residual of their own sample. Simulating again from the
    same shocks converges on a sample for which that holds.
    """
    data = data_for(model, size)
    is_missing = lacks_return(model, data.values.shape)
    follows_sample = isinstance(model, bv.Spillover) or getattr(model, "start", "") == "first"
    for _ in range(4 if follows_sample else 1):
        step, rng = (
            model.family.bound_to(data).step([truth], at_end=False),
            np.random.default_rng(seed),
        )
        y, measure, predictives = data.values.copy(), np.ones(size), []
        measure[lacks_measure(model, size)] = np.nan
        for t in range(model.family.traits.lags, size):
            with np.errstate(all="ignore"):
                predictives.append(step.predict(data.drivers[:, t], rng))
                drawn = predictives[-1].draw(rng)
                drawn[is_missing[t]] = np.nan
                step.observe(drawn, predictives[-1])
                y[t] = drawn[:, 0]
                if np.isnan(measure[t]):
                    step.measure(np.nan, rng)
                elif (measured := step.measure(None, rng)) is not None:
                    measure[t] = np.exp(measured.value.item())
        realized = (
            pd.DataFrame({"realized": measure})
            if "realized" in model.family.traits.covariates
            else None
        )
        data = Returns(pd.DataFrame(y), data.regressors, data.variance_regressors, realized)
    return data, predictives


def identified(point):
    """Of a factor model, what does not depend on the signs or the order of its factors."""
    if "loadings" not in point:
        return point
    products = point["loadings"] @ point["loadings"].T
    own = {name: point[name] for name in ("mu", "phi", "sigma")}
    own |= {name: np.sort(point[name]) for name in ("phi_factor", "sigma_factor")}
    return own | {"products of loadings": products[np.triu_indices(len(products))]}


def replicate(model, size, truth, seed):
    """The truth's rank among the draws for each quantity, and the share of divergent draws."""
    data, predictives = simulate(model, truth, size, seed)
    if not np.isfinite(data.values[~lacks_return(model, data.values.shape)]).all():
        return None  # a negative variance, which the likelihood rules out too
    with collected():
        settings = {"draws": DRAWS, "chains": 1, "paths": KEPT, "seed": seed, "progress": False}
        fit = model.fit(data.values, **data.covariates, **settings)
    if isinstance(model, bv.MSGARCH):  # the regimes are ordered by their variances on the data
        bound = model.family.bound_to(fit.returns)
        truth = model.family.chain.permuted(
            truth, model.family.stems, bound.levels(truth).argsort()
        )
    draws, ranks = [identified(point) for point in points_of(posterior_of(fit).thinned)], {}
    for name, value in identified(truth).items():
        if isinstance(model.priors.get(name), float):  # it is fixed
            continue
        below = np.sum([np.ravel(p[name] < value) for p in draws], axis=0)
        ranks |= {f"{name}[{i}]" if below.size > 1 else name: r for i, r in enumerate(below, 1)}
    true = np.log([predictive.volatility[-1, 0] for predictive in predictives])
    volatility = np.atleast_3d(posterior_of(fit).along_time("volatility").values[0])
    drawn = np.log(volatility[:, model.family.traits.lags :, -1])
    is_observed = ~np.isnan(data.values[model.family.traits.lags :, -1])
    true = true[is_observed]
    drawn = drawn[:, is_observed]
    ranks["last volatility"] = np.sum(drawn[:, -1] < true[-1])
    if np.ptp(true) > 0:
        ranks["roughness of the path"] = np.sum(np.diff(drawn).std(axis=1) < np.diff(true).std())
    if model.family.traits.has_moving_correlation:
        last = posterior_of(fit).along_time("correlation").values[0, :, -1]
        ranks["last correlation"] = np.sum(last < predictives[-1].mean_correlation().item())
    return ranks, float(fit.idata["sample_stats"]["diverging"].mean())


def uniformity(ranks, rng):
    """The p-value of Neyman's smooth test, whose four terms see shifts, spread and tails."""
    u = (ranks + rng.random(len(ranks))) / (KEPT + 1)
    terms = legvander(2 * u - 1, 4)[:, 1:] * np.sqrt([3, 5, 7, 9])
    return stats.chi2.sf((terms.sum(axis=0) ** 2).sum() / len(u), 4)


def calibrate(model, size, replications=200, seed=0, executor=None):
    """One row of the table. `p_value` is the least over the quantities, times their number."""
    rng, found = np.random.default_rng(seed), []
    data = data_for(model, size)
    prior = JointPrior(model.family.bound_to(data))
    while missing := replications - len(found):
        jobs = [
            (model, size, truth, int(rng.integers(2**32))) for truth in prior.draw(missing, rng)
        ]
        found += filter(None, parallel.run(replicate, jobs, executor, model.title))
    ranks = pd.DataFrame([ranks for ranks, _ in found])
    p_values = ranks.apply(uniformity, rng=rng)
    return {
        "quantities": len(p_values),
        "worst": p_values.idxmin(),
        "p_value": min(p_values.min() * len(p_values), 1),
        "divergent": np.mean([share for _, share in found]),
    }


if __name__ == "__main__":
    parser, every = argparse.ArgumentParser(description=__doc__.splitlines()[0]), models()
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(every))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given, executor, wrong = parser.parse_args(), None, []
    if given.scheduler:
        from dask.distributed import Client

        executor = Client(given.scheduler)
    print(
        "| model | quantities | worst | p-value | divergent | minutes |\n|---|---|---|---|---|---|"
    )
    for name in given.names or every:
        began = time.perf_counter()
        row = calibrate(*every[name], given.replications, list(every).index(name), executor)
        cells = (
            name,
            row["quantities"],
            row["worst"],
            f"{row['p_value']:.2g}",
            f"{row['divergent']:.2%}",
        )
        print(
            "|",
            " | ".join(map(str, cells)),
            f"| {(time.perf_counter() - began) / 60:.1f} |",
            flush=True,
        )
        wrong += [name] * int((row["p_value"] > LEVEL) == (name == "control"))
    sys.exit(f"Not as expected: {', '.join(wrong)}" if wrong else 0)
