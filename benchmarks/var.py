"""The VAR with SV, in turns with R's bayesianVARs. docs/benchmarks.md gives the method.

    .venv/bin/python benchmarks/var.py

It prints that page's tables in a few minutes, and then times a large fit. It needs the papers'
data, and for the ratios R with bayesianVARs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import fastest, figure, has_r_package, of_draws, paper_data, quoted

import bayesvol as bv

PEERS_DRAWS = 10_000
LEVELS = ["CUMFNS", "AWHMAN", "UNRATE", "FEDFUNDS", "GS10"]
BROAD = "GDPC1 PCECC96 GPDIC1 INDPRO CE16OV UNRATE PCECTPI CPIAUCSL FEDFUNDS GS10"
IN_R = """
y <- as.matrix(read.csv("y.csv"))
set.seed(1)
library(bayesianVARs)
seconds <- system.time(
  fit <- bvar(y, lags = 2L, draws = {draws}L, burnin = 1000L, sv_keep = "last", quiet = TRUE,
    prior_phi = specify_prior_phi(data = y, lags = 2L, prior = "HMP"),
    prior_sigma = specify_prior_sigma(data = y, type = "{form}", quiet = TRUE)))[["elapsed"]]
kept <- fit[c("PHI", "U", "sv_para", "facload", "phi_hyperparameter")]
rows <- do.call(rbind, lapply(Filter(length, kept), matrix, ncol = {draws}))
writeBin(c(seconds, t(rows)), "found.bin")
"""


def read(name):
    return pd.read_csv(paper_data(f"{name}.csv"), index_col=0, parse_dates=True)


def samples():
    levels = read("fred_qd_24")
    growth = (400 * np.log(levels).diff()).assign(**levels[LEVELS]).iloc[1:]
    return {
        "Inflation, unemployment and the bill rate": read("us_macro_primiceri_2015"),
        "Log variances of four asset classes": read("dy2012"),
        "Activity, prices and interest rates, through 2020": growth[BROAD.split()],
        "The first ten series of FRED-QD, through 2020": growth.iloc[:, :10],
    }


def ours(y):
    """A default fit, with its four chains one after another, and any reruns."""
    began = time.perf_counter()
    fit = bv.VAR().fit(y, cores=1, seed=1, progress=False)
    return of_draws(fit.chains(), time.perf_counter() - began, None), fit


def peer(y, form):
    with tempfile.TemporaryDirectory() as folder:
        y.to_csv(Path(folder, "y.csv"), index=False)
        code = IN_R.format(draws=PEERS_DRAWS, form=form)
        subprocess.run(["Rscript", "-e", code], cwd=folder, check=True, capture_output=True)
        found = np.fromfile(Path(folder, "found.bin"))
    rows = found[1:].reshape(-1, 1, PEERS_DRAWS)
    return of_draws({i: row for i, row in enumerate(rows) if np.ptp(row)}, found[0], None)


def rates():
    forms = ["cholesky", "factor"] if has_r_package("bayesianVARs") else []
    print("| data | size | runs | seconds | rate | Cholesky rate | ratio | factor rate | ratio |")
    print("|---" * 9 + "|")
    for name, y in samples().items():
        run, fit = ours(y)
        cells = [
            name,
            "{} by {}".format(*y.shape[::-1]),
            fit.runs,
            *map(figure, (run.seconds, run.rate)),
        ]
        for other in (peer(y, form) for form in forms):
            cells += [figure(other.rate), quoted(run, other)]
        print(
            "|",
            " | ".join(map(str, cells)),
            "|" if fit.converged else "| not converged",
            flush=True,
        )


def sizes():
    y = read("dy2012")

    def index():
        found = bv.connectedness(bv.classical.var(y, 4), window=200)
        return found.through_time(intervals=False)

    print(f"Rolling index without intervals: {figure(fastest(index, 3)[1])} s")
    began = time.perf_counter()
    bv.connectedness(bv.classical.var(y, 4), window=200).through_time(progress=False)
    print(f"Rolling index with intervals: {figure(time.perf_counter() - began)} s")
    began = time.perf_counter()
    fit = bv.VAR().fit(read("dy2009"), seed=1, progress=False)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )
    seconds = figure(time.perf_counter() - began)
    print(
        f"19 markets: {seconds} s, {figure(megabytes)} MB, converged: {fit.converged}", flush=True
    )


if __name__ == "__main__":
    if paper_data("dy2012.csv") is None:
        sys.exit("This benchmark needs the papers' data: set BAYESVOL_DATA to their folder.")
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    bv.VAR().fit(read("dy2012")[:200], draws=10, tune=10, chains=1, progress=False)  # compiles it
    for part in sys.argv[1:] or ["rates", "sizes"]:
        {"sizes": sizes, "rates": rates}[part]()
