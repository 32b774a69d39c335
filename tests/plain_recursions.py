"""Each recursion as its equation reads, with the mean, the regressors and the measure."""

from itertools import pairwise

import numpy as np
from scipy import special, stats
from scipy.integrate import quad

CASES = {
    "garch": {"omega": 0.05, "alpha": 0.05, "gamma": 0.1, "beta": 0.85},
    "tarch": {"omega": 0.06, "alpha": 0.04, "gamma": 0.1, "beta": 0.87},
    "aparch": {"omega": 0.06, "alpha": 0.09, "gamma": 0.5, "beta": 0.86, "delta": 1.4},
    "egarch": {"omega": 0.01, "alpha": 0.18, "gamma": -0.1, "beta": 0.94},
    "component": {"omega": 0.02, "rho": 0.98, "phi": 0.04, "alpha": 0.12, "beta": 0.6},
    "figarch": {"omega": 0.05, "phi": 0.2, "d": 0.4, "beta": 0.45},
    "igarch": {"omega": 0.02, "alpha": 0.07},
    "mf2": {"alpha": 0.03, "gamma": 0.14, "beta": 0.75, "lambda0": 0.04, "lambda1": 0.2}
    | {"lambda2": 0.76},
    "realized": {"omega": 0.05, "beta": 0.55, "gamma": 0.4, "xi": -0.15, "phi": 1.0}
    | {"tau1": -0.07, "tau2": 0.07, "sigma_u": 0.4},
}
WITH_LEVERAGE = ("garch", "tarch", "aparch", "egarch")


def figarch_weights(p):
    """The power series of 1 - (1 - phi B)(1 - B)^d / (1 - beta B), by long multiplication."""
    k = np.arange(1001)
    series = np.convolve(special.binom(p["d"], k) * (-1.0) ** k, [1, -p["phi"]])
    return -np.convolve(series, p["beta"] ** k)[1:1001]


def next_variance(name, p, e, h, level, measure, memory):
    """After the shocks `e` and variances `h`. `memory` keeps any long-run component."""
    last, before = e[-1], h[-1]
    if name == "garch":
        return p["omega"] + (p["alpha"] + p["gamma"] * (last < 0)) * last**2 + p["beta"] * before
    if name == "tarch":
        news = (p["alpha"] + p["gamma"] * (last < 0)) * abs(last)
        return (p["omega"] + news + p["beta"] * before**0.5) ** 2
    if name == "aparch":
        news = p["alpha"] * (abs(last) - p["gamma"] * last) ** p["delta"]
        return (p["omega"] + news + p["beta"] * before ** (p["delta"] / 2)) ** (2 / p["delta"])
    if name == "egarch":
        z = last / before**0.5
        news = p["alpha"] * (abs(z) - (2 / np.pi) ** 0.5) + p["gamma"] * z
        return np.exp(p["omega"] + news + p["beta"] * np.log(before))
    if name == "component":
        old = memory.get("q", level)
        memory["q"] = p["omega"] + p["rho"] * old + p["phi"] * (last**2 - before)
        return memory["q"] + p["alpha"] * (last**2 - old) + p["beta"] * (before - old)
    if name == "igarch":
        return p["omega"] + p["alpha"] * last**2 + (1 - p["alpha"]) * before
    if name == "mf2":
        tau = memory.get("tau", level)
        deflated = memory.setdefault("deflated", [level] * 63)
        deflated.append(last**2 / (before / tau))
        g = 1 - p["alpha"] - p["gamma"] / 2 - p["beta"] + p["beta"] * before / tau
        g += (p["alpha"] + p["gamma"] * (last < 0)) * last**2 / tau
        memory["tau"] = p["lambda0"] + p["lambda1"] * np.mean(deflated[-63:]) + p["lambda2"] * tau
        return g * memory["tau"]
    if name == "figarch":
        weights = memory.setdefault("weights", figarch_weights(p))
        squares = np.r_[np.square(e[::-1]), np.full(1000, level)][:1000]
        return p["omega"] / (1 - p["beta"]) + weights @ squares
    return np.exp(p["omega"] + p["beta"] * np.log(before) + p["gamma"] * np.log(measure[-1]))


def plain_paths(name, p, y, variance_x=None, realized=None):
    """The shocks, and the variances up to the date after the last, from start="first".

    `variance_x` is one regressor, and runs to that date too.
    """
    n, const, ma = len(y), p.get("const", 0.0), p.get("ma", 0.0)
    factors = np.ones(n + 1)
    if variance_x is not None:
        factors = np.exp(p["variance_coef"] * (variance_x - variance_x[:n].mean()))
    measure = np.ones(n) if realized is None else realized / factors[:n]

    def run(level):
        e, freed, own, memory = [], [], [level], {}
        for t in range(n):
            premium = p.get("in_mean", 0.0) * (own[t] * factors[t]) ** 0.5
            e.append(y[t] - const - premium - (ma * e[-1] if t else 0.0))
            freed.append(e[t] / factors[t] ** 0.5)
            own.append(next_variance(name, p, freed, own, level, measure[: t + 1], memory))
        return np.array(e), np.array(own) * factors

    return run(np.var(y) if "in_mean" in p else np.mean(run(1.0)[0] ** 2 / factors[:n]))


def fernandez_steel(symmetric, skew):
    """The skewed density, standardised by quadrature, from a frozen SciPy distribution."""

    def two_piece(x):
        return 2 / (skew + 1 / skew) * symmetric.pdf(x / skew ** np.sign(x))

    def moment(power):
        sides = [(-np.inf, 0), (0, np.inf)]
        return sum(quad(lambda x: x**power * two_piece(x), *side)[0] for side in sides)

    mean = moment(1)
    sd = (moment(2) - mean**2) ** 0.5

    def density(z):
        return sd * two_piece(mean + sd * z)

    density.mode = -mean / sd
    return density


def integral(function, density, lower=-np.inf, upper=np.inf):
    """Of `function` times a `fernandez_steel` density, in pieces that avoid the kinks."""
    ends = sorted({lower, upper, *(x for x in (0.0, density.mode) if lower < x < upper)})
    pieces = pairwise(ends)
    return sum(quad(lambda z: function(z) * density(z), *piece)[0] for piece in pieces)


SKEWED_T = {"skew": 0.8, "nu": 7.0}


def skewed_t():
    return fernandez_steel(stats.t(SKEWED_T["nu"]), SKEWED_T["skew"])
