"""The classical spillover fit, and SciPy with numerical gradients on the same compiled likelihood.

    .venv/bin/python benchmarks/spillover.py

Both make the same three starts and give robust standard errors. It uses the paper's weekly size
portfolios if BAYESVOL_DATA is set, and the bundled weekly S&P 500 and NASDAQ otherwise.
"""

import timeit

import numpy as np
from common import paper_data
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayesvol as bv
from bayesvol.classical.spillovers import _STARTS
from bayesvol.kernels.spillover import pointwise


def with_scipy(y, kind, method):
    layout, unit = bv.Spillover(kind, zero=["b21"])._layout, y.std(axis=0)
    y, theta = np.ascontiguousarray(y / unit), np.zeros(layout.free.size)

    def terms(x):
        theta[layout.free] = x
        return pointwise(y, theta, *layout.constants)

    def loss(x):
        value = -terms(x).mean()
        return value if np.isfinite(value) else 10.0

    starts = [layout.start(y, *weights)[layout.free] for weights in _STARTS]
    tolerance = 1e-5 if method == "BFGS" else 1e-10
    best = min(
        (minimize(loss, x, method=method, tol=tolerance) for x in starts), key=lambda r: r.fun
    )
    scores, bread = approx_fprime(best.x, terms), np.linalg.inv(len(y) * approx_hess(best.x, loss))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    return -len(y) * best.fun - (len(y) - 1) * np.log(unit).sum(), errors


def timed(job):
    return job(), min(timeit.repeat(job, number=1, repeat=5))


if __name__ == "__main__":
    if path := paper_data("ff_size_daily.csv"):
        y = bv.read(path).loc[:"2009", ["Hi30", "Lo30"]].resample("W-FRI").sum()
    else:
        y = bv.datasets.load("sp500-nasdaq-weekly")
    print(f"{len(y)} weeks of {' and '.join(y)}")
    for kind in ("ueccc", "egarch"):
        fit, ours = timed(lambda kind=kind: bv.classical.spillover(y, kind, zero=["b21"]))
        print(f"{kind:7} bayesvol {ours:6.3f} s             log-likelihood {fit.loglik:.3f}")
        for method in ("BFGS", "L-BFGS-B", "SLSQP"):
            (loglik, _), theirs = timed(lambda k=kind, m=method: with_scipy(y.to_numpy(), k, m))
            print(
                f"{kind:7} {method:8} {theirs:6.3f} s {theirs / ours:5.1f} times",
                f" log-likelihood {loglik:.3f}",
            )
