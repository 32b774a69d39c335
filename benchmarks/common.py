"""What the benchmarks share. Each module has `TASKS`: by title, a function for each contender."""

import os
import shutil
import subprocess
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import bayesvol as bv

WARMING = bool(os.environ.get("BAYESVOL_WARMING"))  # only fill the caches
LEAST_ESS = 100


def paper_data(name):
    """The path of one of the papers' data files, or None."""
    folder = os.environ.get("BAYESVOL_DATA")
    return Path(folder) / name if folder else None


@dataclass
class Run:
    """`work` was done in `seconds`, after `startup`. `check` is what it found.

    `ratio` is how many times faster bayesvol was, where it was timed alongside.
    """

    work: float
    seconds: float
    startup: float | None = None
    check: str = ""
    ratio: float | None = None
    counts_draws: bool = False

    @property
    def rate(self):
        return self.work / self.seconds


def figure(value):
    """To three digits."""
    return "" if value is None else f"{float(f'{value:.3g}'):,.10g}"


def quoted(ours, peer):
    """Our rate over the peer's, or a bound on that.

    An effective size below 100 is itself ill measured, so such a peer is credited with 100.
    """
    if peer.counts_draws and peer.work < LEAST_ESS:
        return f"over {figure(ours.rate * peer.seconds / LEAST_ESS)}"
    return figure(peer.ratio or ours.rate / peer.rate)


def has_r_package(name):
    check = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def of_draws(draws, seconds, startup):
    """The work is the bulk effective size of the worst parameter.

    `draws` are (chain, draw) arrays.
    """
    from arviz_stats.base import array_stats

    ess = {name: float(array_stats.ess(x)) for name, x in draws.items()}
    worst = min(ess, key=ess.get)
    return Run(
        ess[worst],
        seconds,
        startup,
        f"ESS {ess[worst]:.0f} of {worst}, mean {draws[worst].mean():.3g}",
        counts_draws=True,
    )


def scalars(posterior, names):
    draws = {}
    for name in names:
        values = posterior[name].values.reshape(
            posterior.sizes["chain"], posterior.sizes["draw"], -1
        )
        for i in range(values.shape[2]):
            draws[name if values.shape[2] == 1 else f"{name}[{i + 1}]"] = values[..., i]
    return draws


@contextmanager
def until_sampling():
    """A list that receives the seconds from here until nutpie is called."""
    import nutpie

    began, sample, found = time.perf_counter(), nutpie.sample, []

    def timed(*arguments, **options):
        found.append(time.perf_counter() - began)
        return sample(*arguments, **options)

    with mock.patch.object(nutpie, "sample", timed):
        yield found


def run_bayesvol(model, y, **options):
    """Start-up is that of the process's first fit. A second whole call of `fit` is then timed."""
    warnings.simplefilter("ignore", bv.ConvergenceWarning)
    with until_sampling() as startup:
        data = {name: options[name] for name in ("variance_x", "realized") if name in options}
        fit = model.fit(y, **data, draws=10, tune=10, chains=1, seed=0, progress=False)
    if WARMING:
        return None
    began = time.perf_counter()
    fit = model.fit(y, **{"chains": 1, "seed": 1, "progress": False} | options)
    seconds = time.perf_counter() - began
    return of_draws(scalars(fit.idata.posterior, fit.priors), seconds, startup[0])


def run_pymc(build, names, draws):
    """Start-up is building and compiling. nutpie alone is then timed, with its default warm-up."""
    import nutpie

    began = time.perf_counter()
    compiled = nutpie.compile_pymc_model(build(), var_names=names)
    ready = time.perf_counter()
    if WARMING:
        return None
    tree = nutpie.sample(
        compiled, draws=draws, chains=1, seed=1, progress_bar=False, save_warmup=False
    )
    return of_draws(scalars(tree.posterior, names), time.perf_counter() - ready, ready - began)


def fastest(job, repeats):
    """The result, the least time of the repeats, and how much longer the first call took."""
    times = []
    for _ in range(1 if WARMING else 1 + repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return result, min(times), times[0] - min(times)
