"""SV in turns with R's stochvol, under stochvol's priors. docs/benchmarks.md gives the method.

    .venv/bin/python benchmarks/sv.py

It prints that page's table in about six minutes, if R has stochvol.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import figure, has_r_package, of_draws, quoted

import bayesvol as bv

PEERS_DRAWS, PEERS_WARM_UP, WANTED = 20_000, 1000, 400
CASES = [  # dates, variant, turns
    (5030, "plain", 5),
    (1000, "plain", 5),
    (1000, "t errors", 1),
    (1000, "leverage", 1),
]
OPTIONS = {"plain": {}, "t errors": {"errors": "t"}, "leverage": {"leverage": True}}
SAMPLERS = {"plain": "svsample", "t errors": "svtsample", "leverage": "svlsample"}

IN_R = """
y <- scan("y.txt", quiet = TRUE)
set.seed({seed})
seconds <- system.time(
  fit <- stochvol::{sampler}(
    y, draws = {draws}, burnin = {warm_up}, keeptime = "last", quiet = TRUE))[["elapsed"]]
writeBin(c(seconds, fit$para[[1]][, c("mu", "phi", "sigma", "nu", "rho")]), "found.bin")
"""
IN_PYTHON = """
import numpy as np
from sv import model_of
fit = model_of({variant!r}).fit(np.loadtxt("y.txt"), draws={draws}, seed=1, progress=False)
print(fit.summary())
"""


def model_of(variant):
    priors = {"mu": bv.Prior("Normal", mu=0, sigma=100)}
    if variant == "t errors":
        priors["nu"] = bv.Prior("Exponential", lam=0.1, on="excess")
    return bv.SV(const=False, priors=priors, **OPTIONS[variant])


def seconds_of(command, folder):
    """Of a whole process."""
    began, path = time.perf_counter(), {"PYTHONPATH": str(Path(__file__).resolve().parent)}
    subprocess.run(command, cwd=folder, env=os.environ | path, check=True, capture_output=True)
    return time.perf_counter() - began


def ours(y, variant, seed):
    """A default fit, with its four chains one after another."""
    began = time.perf_counter()
    fit = model_of(variant).fit(y, cores=1, seed=seed, progress=False)
    return of_draws(fit.chains(), time.perf_counter() - began, None)


def theirs(folder, variant, seed, draws=PEERS_DRAWS):
    """The run, and the seconds of its whole process."""
    script = IN_R.format(sampler=SAMPLERS[variant], seed=seed, draws=draws, warm_up=PEERS_WARM_UP)
    Path(folder, "fit.R").write_text(script)
    whole, found = seconds_of(["Rscript", "fit.R"], folder), np.fromfile(Path(folder, "found.bin"))
    columns = zip(["mu", "phi", "sigma", "nu", "leverage"], found[1:].reshape(5, -1), strict=True)
    draws = {name: x[None] for name, x in columns if (x != x[0]).any()}
    return of_draws(draws, found[0], None), whole


def row(dates, variant, turns):
    y = bv.datasets.load("sp500").to_numpy()[-dates:]
    y = y - y.mean()
    ours(y[:500], variant, 0)  # which compiles
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "y.txt"), y)
        pairs = [(ours(y, variant, i), theirs(folder, variant, i)[0]) for i in range(1, turns + 1)]
        pairs.sort(key=lambda pair: pair[0].rate / pair[1].rate)
        own, peer = pairs[turns // 2]
        script = IN_PYTHON.format(variant=variant, draws=math.ceil(1000 * WANTED / own.work))
        own_process = seconds_of([sys.executable, "-c", script], folder)
        peers_process = theirs(folder, variant, 1, math.ceil(PEERS_DRAWS * WANTED / peer.work))[1]
    spread = f" ({quoted(*pairs[0])} to {quoted(*pairs[-1])})" if turns > 1 else ""
    rates = figure(own.rate), figure(peer.rate), f"{peer.work:.0f}", quoted(own, peer) + spread
    return f"{dates:,}", variant, *rates, f"{own_process:.1f}", f"{peers_process:.1f}"


if __name__ == "__main__":
    if not has_r_package("stochvol"):
        print("stochvol was not run, for R does not have it here.")
        sys.exit()
    print(
        "| returns | model | bayesvol | stochvol | stochvol's ESS | ratio "
        f"| bayesvol to {WANTED}, s | stochvol to {WANTED}, s |\n{'|---' * 8}|"
    )
    for case in CASES:
        print(f"| {' | '.join(row(*case))} |", flush=True)
