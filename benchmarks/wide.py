"""Covariances of dozens and of hundreds of series. docs/many-series.md gives the method.

    .venv/bin/python benchmarks/wide.py [ewma] [shrunk] [dcc] [peer]

Each part runs in a new process, whose peak memory is reported. `peer` needs BAYESVOL_DATA, and
runs the package multiarch if that is installed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import importlib.util
import resource
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import paper_data

import bayesvol as bv

RUNS = 5


def simulated(series, length):
    """Return percent returns with one GARCH factor and GARCH idiosyncratic errors."""
    rng = np.random.default_rng(series)
    shocks = rng.standard_t(8, (length, series + 1)) * np.sqrt(6 / 8)
    variance = np.ones(series + 1)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.07 * row**2 + 0.91 * variance
    values = shocks[:, :1] * rng.uniform(0.5, 1.5, series) + 1.5 * shocks[:, 1:]
    return pd.DataFrame(values, pd.bdate_range("2010", periods=length)).add_prefix("s")


def to_var(fitter):
    """Time a fit of 500 series by 2,500 days and its one-day VaR, after any compilation."""
    for y in (simulated(60, 300), simulated(500, 2500)):
        began = time.perf_counter()
        fit = fitter(y)
        fitted = time.perf_counter()
        bv.risk(fit, weights=np.full(y.shape[1], 1 / y.shape[1]))
        by_weights = time.perf_counter()
        bv.risk(fit, holdings=np.full(y.shape[1], 1e4), given="log-percent")
    in_money = time.perf_counter() - by_weights + fitted - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (2**30 if sys.platform == "darwin" else 2**20)
    print(f"{by_weights - began:.1f} s for weights, {in_money:.1f} s in money, {gigabytes:.2f} GB")


def peer():
    """Time DCC of the Dow stocks in turns with multiarch, both with two-stage standard errors."""
    if not importlib.util.find_spec("multiarch"):
        print("multiarch is not installed.")
        return
    import multiarch

    y = bv.returns(bv.read(paper_data("dow30_daily.csv")), percent=True).dropna()
    margins = bv.GARCH(start="backcast")  # the peer's initial variance
    for method in ("full", "composite"):
        fitters = {
            "bayesvol": partial(bv.classical.dcc, y, margins=margins, method=method),
            "multiarch": lambda method=method: multiarch.DCC(y, estimator=method).fit(),
        }
        seconds = pd.DataFrame(index=range(RUNS + 1), columns=list(fitters), dtype=float)
        for run in seconds.index:
            for name, fitter in fitters.items():
                began = time.perf_counter()
                fit = fitter()
                seconds.loc[run, name] = time.perf_counter() - began
                if run == 0:
                    print(name, method, f"log-likelihood {fit.loglik:.1f}")
        seconds["ratio"] = seconds["multiarch"] / seconds["bayesvol"]
        print(seconds.iloc[1:].agg(["median", "min", "max"]).round(2).to_string())


PARTS = {
    "ewma": partial(to_var, bv.classical.ewma),
    "shrunk": partial(to_var, partial(bv.classical.ewma, shrinkage=True)),
    "dcc": partial(to_var, bv.classical.dcc),
    "peer": peer,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    if len(sys.argv) == 2:
        print(sys.argv[1], end=": ", flush=True)
        PARTS[sys.argv[1]]()
    else:
        for part in sys.argv[1:] or PARTS:
            subprocess.run([sys.executable, __file__, part], check=True)
