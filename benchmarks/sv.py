"""SV on 5,030 daily S&P 500 returns in bayesvol and in plain PyMC, with stochvol's priors.

    .venv/bin/python benchmarks/sv.py [normal] [t] [leverage]

Each variant takes about a quarter of an hour, nearly all of it in plain PyMC.
"""

import sys
from functools import partial

import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import run_bayesvol, run_pymc, show

import bayesvol as bv


def plain_pymc(y, variant, centred):
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 100, initval=0)
        phi = pm.Deterministic("phi", 2 * pm.Beta("phi_unit", 5, 1.5, initval=0.95) - 1)
        sigma = pm.HalfNormal("sigma", 1, initval=0.3)
        first_sd = sigma / pt.sqrt(1 - phi**2)
        if centred:
            start = pm.Normal.dist(0, first_sd)
            x = pm.AR("x", rho=[phi], sigma=sigma, init_dist=start, shape=len(y) + 1)
            eta = (x[1:] - phi * x[:-1]) / sigma
        else:
            first, eta = first_sd * pm.Normal("first"), pm.Normal("eta", shape=len(y))
            rest = pytensor.scan(
                lambda shock, last, phi: phi * last + shock,
                sequences=[sigma * eta],
                outputs_info=[first],
                non_sequences=[phi],
                return_updates=False,
            )
            x = pt.concatenate([first[None], rest])
        h = mu + x[:-1]
        if variant == "t":
            nu = pm.Deterministic("nu", 2 + pm.Exponential("nu_excess", 0.1))
            constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(nu - 2) / 2
            logp = constant - h / 2 - (nu + 1) / 2 * pt.log1p(y**2 * pt.exp(-h) / (nu - 2))
        elif variant == "leverage":
            rho = pm.Deterministic("leverage", 2 * pm.Beta("leverage_unit", 4, 4) - 1)
            gap = y * pt.exp(-h / 2) - rho * eta
            logp = -(h + pt.log1p(-(rho**2)) + gap**2 / (1 - rho**2)) / 2
        else:
            logp = -(h + y**2 * pt.exp(-h)) / 2
        pm.Potential("y", logp.sum())
    return model


def benchmark(y, variant):
    priors, options = (
        {"mu": bv.Prior("Normal", mu=0, sigma=100)},
        {"leverage": variant == "leverage"},
    )
    if variant == "t":
        priors["nu"], options["errors"] = bv.Prior("Exponential", lam=0.1, on="excess"), "t"
    model = bv.SV(const=False, priors=priors, **options)
    names = ["mu", "phi", "sigma", *{"normal": [], "t": ["nu"], "leverage": ["leverage"]}[variant]]
    jobs = {
        "bayesvol": partial(run_bayesvol, model, y, draws=2000),
        "PyMC centred": partial(run_pymc, plain_pymc(y, variant, True), names, draws=2000),
        "PyMC non-centred": partial(run_pymc, plain_pymc(y, variant, False), names, draws=1000),
    }
    show(f"SV, {variant}, on {len(y)} S&P 500 returns", jobs)


if __name__ == "__main__":
    returns = bv.datasets.load("sp500")
    for name in sys.argv[1:] or ["normal", "t", "leverage"]:
        benchmark((returns - returns.mean()).to_numpy(), name)
