"""Markov-switching GARCH: its speed beside R's MSGARCH, and the maxima that it finds.

    .venv/bin/python benchmarks/regimes.py [rates | maxima]

The peer runs if `Rscript` can load it. docs/benchmarks.md gives the method.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from census_cases import Sample
from common import Run, fastest, figure, has_r_package, of_draws, paper_data, quoted
from scipy import optimize, special

import bayesvol as bv

MODELS = {
    "GARCH, normal": (bv.MSGARCH(const=False), "CreateSpec()"),
    "GJR, t with one nu": (
        bv.MSGARCH(const=False, leverage=True, errors="t", shared="nu"),
        'CreateSpec(list(model = "gjrGARCH"), list(distribution = "std"), list(K = 2), '
        'list(regime.const = "nu"))',
    ),
}
IN_R = """
library(MSGARCH); y <- scan("y.txt"); spec <- {spec}; set.seed(1)
classical <- min(replicate(2, system.time(FitML(spec, y))[[3]]))
seconds <- system.time(fit <- FitMCMC(spec, y))[[3]]
writeBin(c(classical, seconds, nrow(fit$par), as.vector(fit$par)), "results.bin")
"""
# None of these series was used to choose the initial values.
SERIES = [
    *(Sample("dow30_daily", x, "D", 2500) for x in ("BA", "CAT", "CVX", "DIS", "GE", "KO", "WMT")),
    *(Sample("ecb_exrates_2000_2012", x, "D", 2000) for x in ("AUD", "CAD", "NOK", "PLN")),
    *(Sample("europe_indices_daily", x, "D", 2500) for x in ("AEX", "ATX", "FTSE100")),
    *(Sample("world_daily", x, "D", 2000) for x in ("HSI", "NIKKEI")),
    *(Sample("euro_stocks_daily", x, "D", 1500) for x in ("ALV.DE", "SIE.DE")),
    Sample("crypto_daily", "ETH", "D", 730),
    Sample("aud_nzd_daily", "USD_per_NZD", "D", 2000),
]


def peer(y, spec):
    """The seconds of its classical fit, and its default MCMC run."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "y.txt"), y)
        command = ["Rscript", "-e", IN_R.format(spec=spec)]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        classical, seconds, count, *draws = np.fromfile(Path(folder, "results.bin"))
    rows = np.reshape(draws, (-1, 1, int(count)))
    return classical, of_draws({i: x for i, x in enumerate(rows) if np.ptp(x)}, seconds, None)


def rates():
    y = pd.read_csv(paper_data("smi.csv"), index_col=0, parse_dates=True).iloc[:, 0]
    print("| model | ESS a second | MSGARCH's | ratio | classical fit, s | MSGARCH's | ratio |")
    print("|---" * 7 + "|")
    for name, (model, spec) in MODELS.items():
        model.fit(y, draws=10, tune=10, chains=1, seed=0, progress=False)
        began = time.perf_counter()
        fit = model.fit(y, cores=1, seed=1, progress=False)
        run = of_draws(fit.chains(), time.perf_counter() - began, None)
        _, seconds, _ = fastest(lambda model=model: model.estimate(y), 2)
        cells = [name, figure(run.rate), "", "", figure(seconds), "", ""]
        if has_r_package("MSGARCH"):
            classical, other = peer(y, spec)
            cells[2:4] = figure(other.rate), quoted(run, other)
            cells[5:] = figure(classical), quoted(Run(1, seconds), Run(1, classical))
        print("|", " | ".join(cells), "|" if fit.converged else "| not converged", flush=True)


@numba.njit(error_model="numpy")
def plain_loglik(y, omega, alpha, beta, stay):
    """Two normal GARCH regimes with zero mean, as their equations read."""
    h1 = omega[0] / (1 - alpha[0] - beta[0])
    h2 = omega[1] / (1 - alpha[1] - beta[1])
    p = (1 - stay[1]) / (2 - stay[0] - stay[1])
    total = 0.0
    for t in range(1, y.size):
        h1 = omega[0] + alpha[0] * y[t - 1] ** 2 + beta[0] * h1
        h2 = omega[1] + alpha[1] * y[t - 1] ** 2 + beta[1] * h2
        first = p * np.exp(-0.5 * y[t] ** 2 / h1) / np.sqrt(2 * np.pi * h1)
        second = (1 - p) * np.exp(-0.5 * y[t] ** 2 / h2) / np.sqrt(2 * np.pi * h2)
        total += np.log(first + second)
        p = (first * stay[0] + second * (1 - stay[1])) / (first + second)
    return total


def plain_maxima(y, starts=100):
    """The log-likelihoods at which SciPy's optimiser ends, from random initial values."""

    def loss(u):
        persistence, share, stay = special.expit(u[2:]).reshape(3, 2)
        alpha = persistence * share
        value = plain_loglik(y, y.var() * np.exp(u[:2]), alpha, persistence - alpha, stay)
        return -value if np.isfinite(value) else 1e10

    rng = np.random.default_rng(0)
    initial = rng.normal(
        np.repeat([-3, 2.5, -2, 2], 2), np.repeat([1.5, 1.5, 1, 2], 2), (starts, 8)
    )
    return np.array([-optimize.minimize(loss, u, bounds=[(-16, 16)] * 8).fun for u in initial])


def maxima():
    print("| series | ours | best of 100 | difference | starts within 0.5 of the best |")
    print("|---" * 5 + "|")
    for sample in SERIES:
        y = sample.load().iloc[:, 0]
        y = y - y.mean()
        ours = bv.MSGARCH(const=False).estimate(y).loglik
        ends = plain_maxima(y.to_numpy())
        best = ends.max()
        cells = f"{ours:.2f} | {best:.2f} | {ours - best:+.2f} | {np.sum(ends > best - 0.5)}"
        print(f"| {sample} | {cells} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    for task in sys.argv[1:] or ["rates", "maxima"]:
        {"rates": rates, "maxima": maxima}[task]()
