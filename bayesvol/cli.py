"""The `bayesvol` command."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

import bayesvol as bv

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_DEMO_DATA = "usd-gbp-weekly"


@app.callback()
def _commands() -> None:
    """Bayesian volatility modelling."""


@app.command()
def demo(
    output: Annotated[Path, typer.Option(help="The report to write.")] = Path("report.html"),
    draws: Annotated[int, typer.Option(help="Draws in each of four chains.")] = 1500,
    seed: Annotated[int, typer.Option(help="The same seed gives the same draws.")] = 1,
) -> None:
    """Fit the six bivariate SV models to two real markets, compare them and write a report."""
    from bayesvol.models.bivariate import NAMED
    from bayesvol.reporting.document import criteria_table

    if not output.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {output}: its folder does not exist.")
    y = bv.datasets.load(_DEMO_DATA)
    print(f"{y.attrs['description']}: {len(y)} returns.\nThe first run compiles each model.\n")

    def run(name: str) -> bv.Fit:
        fit = bv.BivariateSV(name).fit(y, draws=draws, seed=seed, progress=False)
        table = fit.summary()
        ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
        print(f"{fit.model._title}: R-hat {table['r_hat'].max():.3f}, ESS {ess:.0f}", flush=True)
        return fit

    # Compiling takes one core, so one model compiles while another samples.
    with ThreadPoolExecutor(2) as pool:
        fits = dict(zip(NAMED, pool.map(run, NAMED), strict=True))
    print("\nCriteria as deviances (lower is better), with Monte Carlo errors:", flush=True)
    print(criteria_table(fits).to_string())
    print(f"\nWrote {bv.report(fits, output, title=y.attrs['description']).resolve()}")


def main() -> None:
    """Run the command, showing a fault in the input as one line."""
    try:
        app()
    except (bv.BayesvolError, OSError) as error:
        sys.exit(f"bayesvol: {error}")
