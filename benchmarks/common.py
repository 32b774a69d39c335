"""What the benchmarks share: one chain on one core, warm-up counted and compilation not."""

import os
import platform
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
from arviz_stats.base import array_stats

import bayesvol as bv


def paper_data(name):
    """The path of one of the papers' data files, or None."""
    folder = os.environ.get("BAYESVOL_DATA")
    return Path(folder) / name if folder else None


@dataclass
class Run:
    """One chain: for each scalar parameter, its draws."""

    seconds: float
    draws: dict[str, np.ndarray]

    def row(self):
        ess = {name: float(array_stats.ess(x[None])) for name, x in self.draws.items()}
        worst = min(ess, key=ess.get)
        rate = ess[worst] / self.seconds
        return {"seconds": self.seconds, "worst": worst, "ESS": ess[worst], "ESS/s": rate}


def scalars(posterior, names):
    draws = {}
    for name in names:
        values = posterior[name].values[0].reshape(posterior.sizes["draw"], -1)
        for i, column in enumerate(values.T, start=1):
            draws[name if values.shape[1] == 1 else f"{name}[{i}]"] = column
    return draws


def run_bayesvol(model, y, draws):
    """Time a whole call of `fit`, from the data to the checked result."""
    with warnings.catch_warnings(action="ignore", category=bv.ConvergenceWarning):
        model.fit(y, draws=10, tune=10, chains=1, seed=0, progress=False)
        start = time.perf_counter()
        fit = model.fit(y, draws=draws, chains=1, seed=1, progress=False)
        seconds = time.perf_counter() - start
    return Run(seconds, scalars(fit.idata.posterior, fit.priors))


def run_pymc(model, names, draws):
    """Time nutpie alone, with its default warm-up."""
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    start = time.perf_counter()
    tree = nutpie.sample(
        compiled, draws=draws, chains=1, seed=1, progress_bar=False, save_warmup=False
    )
    return Run(time.perf_counter() - start, scalars(tree.posterior, names))


def show(title, jobs):
    """Run each job; print its rate, how many times faster the first is, and the posterior means."""
    runs = {}
    for name, job in jobs.items():
        runs[name] = job()
        print(f"{name}: {runs[name].row()['ESS/s']:.4g} effective draws a second", flush=True)
    table = pd.DataFrame.from_dict({name: run.row() for name, run in runs.items()}, orient="index")
    table["times slower"] = table["ESS/s"].iloc[0] / table["ESS/s"]
    means = {name: {k: x.mean() for k, x in run.draws.items()} for name, run in runs.items()}
    print(f"\n{title}\n{platform.machine()}, {os.cpu_count()} cores\n")
    print(table.to_string(float_format="{:.4g}".format), end="\n\n")
    print(pd.DataFrame(means).to_string(float_format="{:.4g}".format), flush=True)
