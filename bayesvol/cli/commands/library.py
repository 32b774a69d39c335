"""The commands that take no data: they list, compile or demonstrate the models."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli import specs
from bayesvol.cli.fitting import SPEC, Draws, Seed
from bayesvol.cli.output import Format, Output, Shown, show
from bayesvol.results.writing import check_writable

_COUNT = "The number of series. It is not needed: the code for factor SV and DCC serves any number."


def models(
    name: Annotated[
        str | None, typer.Argument(help="Show this model's equations and priors.")
    ] = None,
    kind: Shown = Format.text,
) -> None:
    """List the models, or show one."""
    import pandas as pd

    if name is not None:
        model = specs.parse(name, 2)
        text = repr(model) if hasattr(model, "fit") else model.func.__doc__
        if kind == Format.text:
            print(text)
        else:
            show(kind, {"model": pd.DataFrame({"description": [text]}, [name])})
        return
    rows = {key: text for key, (text, *_) in specs.presets().items()}
    rows |= {key: bv.catalogue(key).title for key in bv.catalogue()}
    if kind == Format.text:
        print("\n".join(f"{key:28}{text}" for key, text in rows.items()))
    else:
        show(kind, {"models": pd.Series(rows, name="description").to_frame()})


def compile(
    names: Annotated[
        list[str] | None, typer.Argument(help=f"{SPEC}.", metavar="[MODEL]...")
    ] = None,
    series: Annotated[int | None, Option(help=_COUNT)] = None,
) -> None:
    """Compile models ahead of their first fit: by default, the common ones."""
    chosen = [specs.parse(name, 2) for name in names or ()]
    for name, model in zip(names or (), chosen, strict=True):
        if not hasattr(model, "fit"):
            raise bv.SpecificationError(
                f"{name} is a classical fit. Name a Bayesian model; compiling garch also compiles "
                "ml-garch."
            )
    bv.precompile(chosen or None, series=series)


def cache(
    clear: Annotated[bool, Option("--clear", help="Delete the compiled code first.")] = False,
) -> None:
    """Show where the compiled code is kept and its size, or clear it."""
    from bayesvol.backend import prebuilt, store

    if clear:
        store.clear()
    folders = store.usage()
    for usage in folders:
        remark = "" if usage is folders[-1] else " (read-only)"
        print(f"{usage.folder}{remark}: {usage.entries:,} entries, {usage.size / 1e6:.1f} MB")
    if prebuilt.manifest():
        status = f"not used, because {prebuilt.mismatch()}" if prebuilt.mismatch() else "in use"
        print(f"{prebuilt.FOLDER} (from the wheel): {status}")


def demo(output: Output = Path("report.html"), draws: Draws = None, seed: Seed = 1) -> None:
    """Compare seven bivariate SV models on real data. It writes a report."""
    check_writable(output)
    from bayesvol.cli.demo import run

    run(output, draws, seed)
