"""The demo: the six published bivariate SV models, and one with correlated shocks, on real data."""

import gc
import textwrap
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

import bayesvol as bv
from bayesvol.exceptions import collected
from bayesvol.families.bivariate.definition import NAMED
from bayesvol.fitting.first_use import compiled_meanwhile
from bayesvol.model.checks import checked_data

_DATA = "usd-gbp-weekly"
_SPILLOVER_MODEL = "common"
_GRANGER_CAVEAT = (
    "Models I to VI assume independent volatility shocks. A shock that is common to both series "
    "looks like the Granger term of III and V, so neither that term nor their rank is evidence of "
    f"a spillover. The conclusion on spillovers comes from the model named {_SPILLOVER_MODEL}, "
    "which allows for a common shock."
)


def run(output: Path, draws: int | None, seed: int) -> None:
    """Fit and compare the models, and write their report."""
    y = bv.datasets.load(_DATA)
    print(f"{y.attrs['description']}: {len(y)} returns.\nThe first run compiles each model.\n")
    named = {name: bv.BivariateSV(name) for name in NAMED}
    named[_SPILLOVER_MODEL] = bv.BivariateSV(granger="both", correlated_shocks=True)
    models = list(named.values())
    # Compiling takes one core, so one model compiles while another samples.
    with (
        compiled_meanwhile([(m, checked_data(m, y)) for m in models]),
        ThreadPoolExecutor(2) as pool,
    ):
        from bayesvol.reporting.study import criteria_table  # slow, so overlap it with compiling

        fitted = pool.map(partial(_fitted, y=y, draws=draws, seed=seed), models)
        fits = dict(zip(named, fitted, strict=True))
    print("\nCriteria as deviances (lower is better), with Monte Carlo errors:", flush=True)
    with collected():  # the report repeats them
        print(criteria_table(fits).to_string(), flush=True)
    gc.freeze()  # compiling has left millions of objects, which each collection would traverse
    try:
        written = bv.report(fits, output, title=y.attrs["description"])
    finally:
        gc.unfreeze()
    for finding in [*written.findings, _GRANGER_CAVEAT]:
        print(f"\n{textwrap.fill(finding, 88)}")
    print(f"\nWrote {written.resolve()}")


def _fitted(model: "bv.BivariateSV", y: pd.DataFrame, draws: int | None, seed: int) -> "bv.Fit":
    """Fit `model`, and print a line of convergence diagnostics."""
    fit = model.fit(y, draws=draws, seed=seed, progress=False)
    table = fit.summary()
    ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
    line = f"{fit.model.title}: R-hat {table['r_hat'].max():.3f}, ESS {ess:.0f}"
    if fit.runs > 1:
        line += f", after {fit.runs} runs"
    print(line if fit.converged else f"{line}; not converged", flush=True)
    with collected():  # the fit caches these results, so compute them while others compile
        bv.compare([fit], "loo")
        bv.residual_checks(fit)
    return fit
