"""What the package's own optimisers gain over SciPy's, on the fits that use them.

    .venv/bin/python benchmarks/optimisers.py

It prints the table of docs/benchmarks.md, in about a minute.
"""

from functools import partial
from unittest import mock

import numpy as np
from classical import TURNS, seconds
from scipy.optimize import minimize

import bayesvol as bv
from bayesvol.families.garch.mle import maximum
from bayesvol.inference.mle import optimise

Y = bv.datasets.load("sp500")
GARCH = partial(bv.classical.garch, Y)
PAIR = bv.datasets.load("size-portfolios")


def scipys_bfgs(objective, here, inverse, tolerance, arrived):
    """SciPy's BFGS, with the same whitening and the same early end at a known maximum."""
    root = np.linalg.cholesky(inverse)
    best = here

    def loss(step):
        nonlocal best
        point = objective(here.x + root @ step)
        best = max(best, point, key=lambda x: x.value)
        return min(here.value - point.value, 1e10), -point.gradient @ root

    def stop(_):
        if arrived(best):
            raise StopIteration

    options = {"gtol": np.sqrt(tolerance)}
    result = minimize(loss, 0 * here.x, jac=True, method="BFGS", callback=stop, options=options)
    return best, result.success or arrived(best)


WITHOUT = {
    "Newton's method": partial(mock.patch.object, maximum, "by_newton", lambda _: None),
    "Fisher scoring": partial(mock.patch.object, maximum, "by_scoring", lambda _: None),
    "BFGS": partial(mock.patch.object, optimise, "ascend", scipys_bfgs),
}
CASES = [
    ("Newton's method", "GARCH(1,1)", GARCH),
    ("Newton's method", "GJR with t errors", partial(GARCH, errors="t", leverage=True)),
    ("Fisher scoring", "GJR with skewed t errors", partial(GARCH, errors="skew-t", leverage=True)),
    ("Fisher scoring", "TARCH", partial(GARCH, variance="tarch", leverage=True)),
    ("BFGS", "UECCC-GARCH", partial(bv.classical.spillover, PAIR)),
    ("BFGS", "EGARCH spillovers", partial(bv.classical.spillover, PAIR, "egarch", zero=["b21"])),
    ("BFGS", "Diagonal VEC", partial(bv.classical.dvec, PAIR)),
]


def ratio(optimiser, fit):
    """Return the median ratio of the time without that optimiser to the time with it."""

    def without():
        with WITHOUT[optimiser]():
            return fit()

    assert abs(without().loglik - fit().loglik) < 0.01
    return np.median([seconds(without) / seconds(fit) for _ in range(TURNS)])


if __name__ == "__main__":
    print("| optimiser | fit | time without it |\n|---|---|---|")
    for optimiser, name, fit in CASES:
        print(f"| {optimiser} | {name} | {ratio(optimiser, fit):.2f} |", flush=True)
