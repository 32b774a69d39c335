"""The classical spillover fit, and SciPy with numerical gradients on the same compiled likelihood.

Both make the same three starts and give robust standard errors.
"""

from functools import partial

import numpy as np
from common import Run, fastest, paper_data
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayesvol as bv
from bayesvol.classical.spillovers import _STARTS
from bayesvol.kernels.spillover import pointwise
from bayesvol.systems.layout import Layout


def with_scipy(y, kind, method):
    layout, unit = Layout(kind, 2, 1, True, ["b21"], "unrestricted", "constant"), y.std(axis=0)
    y, theta = np.ascontiguousarray(y / unit), np.zeros(layout.free.size)

    def terms(x):
        theta[layout.free] = x
        return pointwise(y, theta, *layout.constants)

    def loss(x):
        value = -terms(x).mean()
        return value if np.isfinite(value) else 10.0

    starts = layout.starts(y, _STARTS)[:, layout.free]
    tolerance = 1e-5 if method == "BFGS" else 1e-10
    best = min(
        (minimize(loss, x, method=method, tol=tolerance) for x in starts), key=lambda r: r.fun
    )
    scores, bread = approx_fprime(best.x, terms), np.linalg.inv(len(y) * approx_hess(best.x, loss))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    return -len(y) * best.fun - (len(y) - 1) * np.log(unit).sum(), errors


def timed(job, repeats):
    loglik, seconds, startup = fastest(job, repeats)
    return Run(1, seconds, startup, f"log-likelihood {loglik:.3f}")


if path := paper_data("ff_size_daily.csv"):
    Y = bv.read(path).loc[:"2009", ["Hi30", "Lo30"]].resample("W-FRI").sum()
else:
    Y = bv.datasets.load("sp500-nasdaq-weekly")
TASKS = {
    f"{kind.upper()} by ML, {len(Y):,} weeks of {' and '.join(Y)}": {
        "bayesvol": partial(
            timed, lambda k=kind: bv.classical.spillover(Y, k, zero=["b21"]).loglik, 100
        ),
        **{
            f"SciPy, {method}": partial(
                timed, lambda k=kind, m=method: with_scipy(Y.to_numpy(), k, m)[0], 8
            )
            for method in ("BFGS", "L-BFGS-B", "SLSQP")
        },
    }
    for kind in ("ueccc", "egarch")
}
