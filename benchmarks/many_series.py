"""Factor SV on dozens of series. docs/many-series.md gives the method.

    .venv/bin/python benchmarks/many_series.py [peer] [scaling] [memory] [filter]

`peer` runs factorstochvol if R has it, and needs BAYESVOL_DATA.
"""

import os

from bayesvol.fitting.building import for_sampler
from bayesvol.inference.mcmc.fit import posterior_of
from bayesvol.model.checks import checked_data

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
from common import fastest, has_r_package, of_draws, paper_data, quoted

import bayesvol as bv
from bayesvol.families.factor import kernels
from bayesvol.families.factor.step import dynamics_of

PERSISTENCE = bv.Prior("Beta", alpha=10, beta=3, on="unit")
PEERS_PRIORS = {
    "loadings": bv.Prior("Normal", mu=0, sigma=1),
    "mu": bv.Prior("Normal", mu=0, sigma=10),
    "phi": PERSISTENCE,
    "phi_factor": PERSISTENCE,
}
PEERS_DRAWS = 30_000
IN_R = """
y <- scale(as.matrix(read.csv("y.csv")), scale = FALSE)
set.seed(1)
seconds <- system.time(found <- factorstochvol::fsvsample(
  y, factors = 2, draws = {draws}, burnin = 1000, priorfacloadtype = "normal", priorfacload = 1,
  runningstore = 0, quiet = TRUE))[["elapsed"]]
writeBin(c(seconds, found$para, found$facload), "found.bin")
"""


def dow():
    """Percent returns of the 30 stocks, from when all were listed."""
    with warnings.catch_warnings(action="ignore", category=bv.DataWarning):
        return bv.returns(bv.read(paper_data("dow30_daily.csv")), percent=True).dropna()


def simulated(series, dates):
    rng = np.random.default_rng(series)
    truth = {"mu": -0.5, "phi": 0.9, "sigma": 0.3, "phi_factor": 0.97, "sigma_factor": 0.2}
    loadings = rng.normal([0.8, 0], [0.2, 0.4], (series, 2))
    return bv.FactorSV(2).simulate(truth | {"loadings": loadings}, dates, seed=1)


def run_factorstochvol(y):
    """None if R does not have it. Its factors' signs are settled by its own default."""
    if not has_r_package("factorstochvol"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        y.to_csv(Path(folder) / "y.csv", index=False)
        (Path(folder) / "fit.R").write_text(IN_R.format(draws=PEERS_DRAWS))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True)
        found = np.fromfile(Path(folder) / "found.bin")
    paths = [*y, "factor 1", "factor 2"]
    labels = [f"{name}[{path}]" for path in paths for name in ("mu", "phi", "sigma")]
    dynamics, loadings = np.split(found[1:], [len(labels) * PEERS_DRAWS])
    labels += [f"loadings[{name}, {k}]" for k in (1, 2) for name in y]
    columns = np.hstack([x.reshape(PEERS_DRAWS, -1) for x in (dynamics, loadings)]).T
    draws = {label: x[None] for label, x in zip(labels, columns, strict=True) if np.ptp(x)}
    return of_draws(draws, found[0], None)


def peer():
    """Effective draws a second of the worst parameter, on one core and with the warm-up."""
    y, model = dow().loc["2012":], bv.FactorSV(2, priors=PEERS_PRIORS)
    with warnings.catch_warnings(action="ignore", category=bv.BayesvolWarning):
        model.fit(y[:200], draws=10, tune=10, chains=1, seed=0, progress=False)
        began = time.perf_counter()
        fit = model.fit(y, draws=4000, chains=1, seed=1, progress=False)
    runs = {"bayesvol": of_draws(fit.chains(), time.perf_counter() - began, None)}
    if theirs := run_factorstochvol(y):
        runs["factorstochvol"] = theirs
    for name, run in runs.items():
        print(f"{name}: {run.work / run.seconds:.2f} a second; {run.seconds:.0f} s; {run.check}")
    if theirs is None:
        print("factorstochvol was not run, for R does not have it here.")
    else:
        print(f"ratio {quoted(runs['bayesvol'], theirs)}")


def scaling():
    """The time of one gradient of two factors, as the sampler takes it."""
    model, rng = bv.FactorSV(2), np.random.default_rng(0)
    for series, dates in [(25, 1000), (50, 1000), (100, 1000), (25, 2000), (25, 4000)]:
        target, _ = for_sampler(
            model, checked_data(model, simulated(series, dates))
        ).problem.target()
        point = target.start.copy()
        point[target.parameters :] = rng.standard_normal(point.size - target.parameters)
        seconds = fastest(lambda target=target, point=point: target(point), 100)[1]
        each = 1e9 * seconds / series / dates
        print(f"{series} series by {dates} dates: {1e3 * seconds:.2f} ms, {each:.0f} ns a return")


def memory():
    """A default fit of 100 series by 1,000 dates. Run it alone, for the peak is the process's."""
    began = time.perf_counter()
    fit = bv.FactorSV(2).fit(simulated(100, 1000), seed=1, progress=False)
    seconds, _ = time.perf_counter() - began, fit.volatility()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (2**30 if sys.platform == "darwin" else 2**20)
    print(f"{seconds:.0f} s, {gigabytes:.2f} GB, {fit.runs} run(s), converged: {fit.converged}")


def particle_filter(y, p, count, seed):
    """ln p(y_t | past) by the bootstrap filter."""
    rng, (mu, phi, sigma), scores = np.random.default_rng(seed), dynamics_of(p), []
    h = mu + sigma / np.sqrt(1 - phi**2) * rng.standard_normal((count, mu.size))
    for row in y:
        own, of_factors = (x.copy() for x in np.split(h, [row.size], axis=1))
        logs = kernels.pointwise(np.tile(row, (count, 1)), p["loadings"], own, of_factors)
        weights = np.exp(logs - logs.max())
        scores.append(logs.max() + np.log(weights.mean()))
        levels = (rng.random() + np.arange(count)) / count * weights.sum()
        h = h[np.searchsorted(weights.cumsum(), levels).clip(max=count - 1)]
        h = mu + phi * (h - mu) + sigma * rng.standard_normal(h.shape)
    return np.array(scores)


def filter_error():
    """The filter's log scores less those of many particles, on series few enough for those."""
    y, model = bv.datasets.load("euro-rates").iloc[-1000:], bv.FactorSV(2)
    with warnings.catch_warnings(action="ignore", category=bv.BayesvolWarning):
        p = posterior_of(model.fit(y, draws=500, seed=1, progress=False)).mean_point
    runs = [particle_filter((y - y.mean()).to_numpy(), p, 200_000, seed) for seed in (1, 2)]
    gaps = pd.DataFrame({"filter": model.log_likelihood(y, p) - np.mean(runs, axis=0)})
    gaps["half the gap between two runs of particles"] = (runs[0] - runs[1]) / 2
    print(gaps.agg(["sum", "std"]).assign(dates=len(y)).round(3).to_string())


PARTS = {"peer": peer, "scaling": scaling, "memory": memory, "filter": filter_error}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        PARTS[sys.argv[1]]()
    else:
        for part in sys.argv[1:] or PARTS:
            subprocess.run([sys.executable, __file__, part], check=True)
