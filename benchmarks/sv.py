"""SV on 5,030 daily S&P 500 returns in bayesvol and in plain PyMC, with stochvol's priors."""

from functools import partial

import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import run_bayesvol, run_pymc

import bayesvol as bv


def plain_pymc(y, centred):
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 100, initval=0)
        phi = pm.Deterministic("phi", 2 * pm.Beta("phi_unit", 5, 1.5, initval=0.95) - 1)
        sigma = pm.HalfNormal("sigma", 1, initval=0.3)
        first_sd = sigma / pt.sqrt(1 - phi**2)
        if centred:
            start = pm.Normal.dist(0, first_sd)
            x = pm.AR("x", rho=[phi], sigma=sigma, init_dist=start, shape=len(y))
        else:
            first, eta = first_sd * pm.Normal("first"), pm.Normal("eta", shape=len(y) - 1)
            rest = pytensor.scan(
                lambda shock, last, phi: phi * last + shock,
                sequences=[sigma * eta],
                outputs_info=[first],
                non_sequences=[phi],
                return_updates=False,
            )
            x = pt.concatenate([first[None], rest])
        h = mu + x
        pm.Potential("y", -(h + y**2 * pt.exp(-h)).sum() / 2)
    return model


def ours(**options):
    priors = {"mu": bv.Prior("Normal", mu=0, sigma=100)}
    if "errors" in options:
        priors["nu"] = bv.Prior("Exponential", lam=0.1, on="excess")
    return run_bayesvol(bv.SV(const=False, priors=priors, **options), Y, draws=3000)


NAMES = ["mu", "phi", "sigma"]
Y = bv.datasets.load("sp500").to_numpy() - bv.datasets.load("sp500").mean()
TASKS = {
    "SV, 5,030 S&P 500 returns": {
        "bayesvol": ours,
        "bayesvol, t errors": partial(ours, errors="t"),
        "bayesvol, leverage": partial(ours, leverage=True),
        "PyMC, centred": partial(run_pymc, partial(plain_pymc, Y, True), NAMES, draws=2000),
        "PyMC, non-centred": partial(run_pymc, partial(plain_pymc, Y, False), NAMES, draws=1000),
    }
}
