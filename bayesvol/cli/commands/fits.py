"""The commands that screen data, fit models, and compare and report the fits."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli import fitting, warning_log
from bayesvol.cli.fitting import USUAL, Models, OneModel, SamplerOptions
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import Format, Output, Report, Shown, in_flags, one_line, say, show
from bayesvol.options import one_of
from bayesvol.results.writing import check_writable

_RIVALS = ["sv", "sv-leverage", "garch-t"], ["II", "IV", "VI"]


def fit(
    data: Data,
    sampler: SamplerOptions,
    model: OneModel = None,
    save: Annotated[Path | None, Option(help="Write the fit to this file.")] = None,
    report: Report = None,
    each: Annotated[
        bool, Option("--each", help="Fit each column separately, and show one table.")
    ] = False,
    kind: Shown = Format.text,
) -> None:
    """Fit a model: by default sv to one series, and II to two."""
    check_writable(save, report)
    if each:
        if save:
            raise bv.SpecificationError("--save holds one fit, so it does not go with --each.")
        fits = fitting.fits_of_each(data, sampler, model or "sv")
        show(kind, {"estimates": fits.summary().rename_axis("series")})
        if report:
            say(f"Wrote {bv.report(fits, report)}")
        return
    result = fitting.one_fit(data, sampler, model, USUAL)
    if save:
        result.save(save)
        say(f"Saved {save}")
    table = result.shown_summary() if kind == Format.text else result.summary()
    lines = [result.heading, *map(in_flags, result.messages)]
    show(kind, {"estimates": table}, lines, converged=result.converged)
    if report:
        say(f"Wrote {bv.report(result, report)}")


def compare(
    data: Data,
    sampler: SamplerOptions,
    model: Models = None,
    ic: Annotated[str, Option(help="The criterion: dic, waic, loo, lfo or marginal.")] = "waic",
    kind: Shown = Format.text,
) -> None:
    """Rank models. By default: sv, sv-leverage and garch-t, or II, IV and VI."""
    from bayesvol.reporting.findings import of_comparison

    one_of("ic", ic, ("dic", "waic", "loo", "lfo", "marginal"))
    table = bv.compare(fitting.fits_of(data, sampler, model, _RIVALS), ic, seed=sampler.seed)  # type: ignore[arg-type]
    show(kind, {"comparison": table}, of_comparison(table) if len(table) > 1 else [])


def report(
    data: Data,
    sampler: SamplerOptions,
    model: Models = None,
    output: Output = Path("report.html"),
    title: Annotated[str, Option(help="The title of the report.")] = "Volatility report",
    tables: Annotated[
        Path | None, Option(help="A folder for the tables, as LaTeX and CSV.")
    ] = None,
) -> None:
    """Write an HTML report. It takes saved fits or a saved backtest, or makes new fits."""
    check_writable(output)
    saved = data.saved()
    subject = next(iter(saved.values()), None)
    if model or len(saved) != 1 or not isinstance(subject, bv.Backtest):
        subject = fitting.fits_of(data, sampler, model, _RIVALS, saved=saved)
    print(bv.report(subject, output, title=title, tables=tables))


def screen(data: Data, kind: Shown = Format.text) -> None:
    """List misplaced decimal points, splits, spikes, stale runs and missing stretches."""
    values = data.price_bars() if data.bars else data.values()
    given = data.kind_of(values)
    suspects = bv.screen(values, given=None if given == "as-is" else given, calendar=data.calendar)
    if kind == Format.text:
        print("\n".join(map(one_line, suspects["finding"])) or "No suspect values were found.")
    else:
        show(kind, {"suspects": suspects.set_index("series")})
    if data.strict and len(suspects):
        raise typer.Exit(warning_log.STRICT_STATUS)
