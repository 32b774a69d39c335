"""t-GARCH(1,1) on the 1,974 DEM/GBP returns, in bayesvol and with pytensor.scan."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import run_bayesvol, run_pymc

import bayesvol as bv

PRIORS = {
    "const": bv.Prior("Normal", mu=0, sigma=1),
    "omega": bv.Prior("LogNormal", mu=-5, sigma=2),
}


def with_scan(y):
    with pm.Model() as model:
        const, omega = pm.Normal("const", 0, 1), pm.LogNormal("omega", -5, 2)
        alpha, beta = pm.HalfNormal("alpha", 0.5), pm.Uniform("beta", 0, 1)
        nu = pm.Deterministic("nu", 2 + pm.Gamma("nu_excess", 2, 0.1))
        squares = (y - const) ** 2
        later = pytensor.scan(
            lambda drive, last, beta: drive + beta * last,
            sequences=[omega + alpha * squares[:-1]],
            outputs_info=[squares.mean()],
            non_sequences=[beta],
            return_updates=False,
        )
        h = pt.concatenate([squares.mean()[None], later])
        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
        terms = pt.log(h) + (nu + 1) * pt.log1p(squares / h / (nu - 2))
        pm.Potential("y", len(y) * constant - terms.sum() / 2)
    return model


NAMES, Y = ["const", "omega", "alpha", "beta", "nu"], bv.datasets.load("dem-gbp").to_numpy()
TASKS = {
    "t-GARCH, 1,974 DEM/GBP returns": {
        "bayesvol": lambda: run_bayesvol(bv.GARCH(errors="t", priors=PRIORS), Y, draws=5000),
        "PyMC, `pytensor.scan`": partial(run_pymc, partial(with_scan, Y), NAMES, draws=5000),
    }
}
