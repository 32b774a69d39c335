"""The subcommands of the command-line interface."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli import fitting, specs, warning_log
from bayesvol.cli.fitting import Draws, SamplerOptions, Seed
from bayesvol.cli.groups import with_groups
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import Format, in_flags, one_line, rendered, say, show
from bayesvol.cli.positions import Holdings, Levels, Positions, Value, Weights, unit_sentence
from bayesvol.results.writing import check_writable, replacing

app = typer.Typer(
    help="Bayesian volatility modelling. Try: bayesvol fit prices.csv",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_SPEC = "The model: a name from `bayesvol models`, NAME:option=value,... or a TOML file"
_UNCERTAINTY = "Include the uncertainty of a classical fit's estimates."
_WINDOW = "The number of observations in each estimation window; by default the window expands."
_KNOWN_AHEAD = "A regressor whose future values are known at each forecast origin; repeat for more."
_TERM_STRUCTURE = "Add the annualised volatility up to a quarter ahead, as --bars also does."
_PROXY = "Score the variance forecasts against the realized variance of --realized or --bars."
_QUARTER = 63  # trading days
_TERM_PATHS = 40_000  # a distant variance depends on rare paths
_COUNT = "The number of series. It is not needed: the code for factor SV and DCC serves any number."

OneModel = Annotated[str | None, Option("--model", "-m", help=f"{_SPEC}.")]
Models = Annotated[list[str] | None, Option("--model", "-m", help=f"{_SPEC}; repeat for more.")]
Shown = Annotated[
    Format,
    Option("--format", "-f", help="The output format. CSV and LaTeX hold only the first table."),
]
Output = Annotated[Path, Option("--output", "-o", help="The report to write.")]
Report = Annotated[Path | None, Option(help="Write a report to this file.")]
Horizon = Annotated[int, Option(min=1, help="The forecast horizon, in periods.")]

USUAL = ["sv"], ["II"]
_RIVALS = ["sv", "sv-leverage", "garch-t"], ["II", "IV", "VI"]


@app.command()
@with_groups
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


@app.command()
@with_groups
def compare(
    data: Data,
    sampler: SamplerOptions,
    model: Models = None,
    ic: Annotated[str, Option(help="The criterion: dic, waic, loo, lfo or marginal.")] = "waic",
    kind: Shown = Format.text,
) -> None:
    """Rank models. By default: sv, sv-leverage and garch-t, or II, IV and VI."""
    from bayesvol.options import one_of
    from bayesvol.reporting.findings import of_comparison

    one_of("ic", ic, ("dic", "waic", "loo", "lfo", "marginal"))
    table = bv.compare(fitting.fits_of(data, sampler, model, _RIVALS), ic, seed=sampler.seed)  # type: ignore[arg-type]
    show(kind, {"comparison": table}, of_comparison(table) if len(table) > 1 else [])


@app.command()
@with_groups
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


@app.command()
@with_groups
def forecast(
    data: Data,
    sampler: SamplerOptions,
    positions: Positions,
    model: OneModel = None,
    horizon: Horizon = 10,
    parameter_uncertainty: Annotated[
        bool, Option("--parameter-uncertainty", help=_UNCERTAINTY)
    ] = False,
    term_structure: Annotated[bool, Option("--term-structure", help=_TERM_STRUCTURE)] = False,
    kind: Shown = Format.text,
) -> None:
    """Forecast returns, volatility, VaR and ES. Losses are positive."""
    result = fitting.one_fit(data, sampler, model, USUAL, states=True)
    options: dict[str, Any] = {"seed": sampler.seed, "parameter_uncertainty": parameter_uncertainty}
    options |= positions.future(result, horizon)
    table = bv.forecast(result, horizon, **options).summary().stack(["quantity", "series"]).dropna()
    table = table.reorder_levels(["origin", "quantity", "series", "target"]).sort_index()
    losses = positions.tables(result, horizon, **options)
    attrs = losses["risk"].attrs
    unit = attrs["unit"]
    notes = [f"The bounds are those of 95% intervals. {unit_sentence(unit)}", *attrs["notes"]]
    notes += positions.remarks()
    tables = {"forecast": table, **losses}
    if term_structure or data.bars:
        ahead = bv.forecast(result, max(horizon, _QUARTER), paths=_TERM_PATHS, **options)
        tables["term_structure"] = ahead.term_structure()
        notes.append("The term structure is the annualised average volatility up to each horizon.")
    show(kind, tables, notes, converged=result.converged, risk_unit=unit)


@app.command()
@with_groups
def update(
    data: Data,
    positions: Positions,
    horizon: Horizon = 1,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write VaR and ES to a .csv or .json file.")
    ] = None,
    save: Annotated[
        Path | None,
        Option(help="The file for the updated state; by default FIT.state.nc beside the fit."),
    ] = None,
    rewind: Annotated[
        bool, Option("--rewind", help="Allow the state to go back to an earlier date.")
    ] = False,
    seed: Annotated[int, Option(help="The random seed of the simulated paths.")] = 1,
    kind: Shown = Format.text,
) -> None:
    """Run the daily job: update a saved fit with newer prices, and give VaR and ES.

    The first file is the fit, or a state, and the rest hold the prices.
    """
    from bayesvol.cli import daily

    saved, *files = data.files
    if not files:
        raise bv.SpecificationError("Pass a saved fit, and then the file of newer prices.")
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise bv.SpecificationError("--output takes a file that ends in .csv or .json.")
    prices = replace(data, files=files)
    with daily.opened(Path(saved), save, output) as job:
        state, must_save, remarks = daily.brought_up_to_date(job, prices, rewind, positions)
        tables = positions.tables(state, horizon, seed=seed, **positions.future(state, horizon))
        unit = tables["risk"].attrs["unit"]
        due = state.refit_due
        facts: dict[str, Any] = {"converged": state.converged, "unit": unit, "refit_due": bool(due)}
        inputs_used = daily.inputs_of(job, saved, files, positions, seed)
        remarks += [*positions.remarks(), due, *tables["risk"].attrs["notes"]]
        findings = list(filter(None, [unit_sentence(unit), *remarks]))
        columns = {"unit": unit, "refit_due": bool(due), "inputs": json.dumps(inputs_used)}
        labelled = tables | {"risk": tables["risk"].assign(**columns)}
        facts["inputs"] = inputs_used

        def tables_for(form: Format) -> dict[str, Any]:
            if form in (Format.json, Format.latex):
                return labelled | {"risk": labelled["risk"].drop(columns="inputs")}
            return labelled if form == Format.csv else tables

        if data.strict and warning_log.any_so_far():
            say("Nothing was written, because of --strict and the warnings above.")
        else:
            if must_save:
                job.save(state)
            if output:
                form = Format(output.suffix.lower()[1:])
                text = rendered(form, tables_for(form), findings, **facts)
                with replacing(output) as scratch:
                    scratch.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
    if due and kind != Format.text:
        say(due)
    show(kind, tables_for(kind), findings, **facts)


@app.command()
@with_groups
def screen(data: Data, kind: Shown = Format.text) -> None:
    """List misplaced decimal points, splits, spikes, stale runs and missing stretches."""
    values = data.between_dates(data.price_bars()) if data.bars else data.values()
    given = data.kind_of(values)
    suspects = bv.screen(values, given=None if given == "as-is" else given, calendar=data.calendar)
    if kind == Format.text:
        print("\n".join(map(one_line, suspects["finding"])) or "No suspect values were found.")
    else:
        show(kind, {"suspects": suspects.set_index("series")})
    if data.strict and len(suspects):
        raise typer.Exit(warning_log.STRICT_STATUS)


@app.command()
@with_groups
def backtest(
    data: Data,
    sampler: SamplerOptions,
    model: Models = None,
    window: Annotated[int | None, Option(help=_WINDOW)] = None,
    start: Annotated[
        str | None, Option(help="The first date to forecast, or its position; by default halfway.")
    ] = None,
    refit: Annotated[int | None, Option(help="The number of periods between refits.")] = None,
    horizon: Annotated[
        int, Option(min=1, help="The horizon in periods, over which returns are summed.")
    ] = 1,
    level: Levels = None,
    weights: Weights = None,
    value: Value = None,
    holdings: Holdings = None,
    known_ahead: Annotated[list[str] | None, Option(help=_KNOWN_AHEAD)] = None,
    pool: Annotated[bool, Option("--pool", help="Add a mixture of the models.")] = False,
    proxy: Annotated[bool, Option("--proxy", help=_PROXY)] = False,
    checkpoint: Annotated[
        Path | None,
        Option(help="A folder in which to keep finished windows, so that a run can resume."),
    ] = None,
    save: Annotated[
        Path | None,
        Option(help="Write every forecast to a .csv file, or the backtest to a .nc one."),
    ] = None,
    report: Report = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    kind: Shown = Format.text,
) -> None:
    """Score forecasts out of sample. An interrupted run resumes."""
    check_writable(save, report)
    if save and save.suffix.lower() not in (".csv", ".nc"):
        raise bv.SpecificationError("--save takes a file that ends in .csv or .nc.")
    book = Positions(weights=weights, value=value, holdings=holdings).book()
    if proxy and not data.measure:
        raise bv.SpecificationError("--proxy needs --realized or --bars.")
    models, y, covariates = fitting.models_and_data(data, model, USUAL, is_proxy=proxy)
    if proxy:
        from bayesvol.evaluation.backtesting.fitters import takes_realized

        is_taken = any(map(takes_realized, models.values()))
        covariates["proxy"] = covariates["realized"] if is_taken else covariates.pop("realized")
    if known_ahead:
        covariates["known_ahead"] = known_ahead
    is_bayesian = any(hasattr(m, "fit") for m in models.values())
    options = vars(sampler) if is_bayesian else {"seed": sampler.seed}
    run = bv.backtest(
        {name: fitting.with_zeros(name, each, sampler) for name, each in models.items()},
        y,
        window=window,
        start=_start(start, y.index),
        refit=refit,
        horizon=horizon,
        level=level or (0.95, 0.99),
        checkpoint=checkpoint,
        executor=_client(scheduler),
        **book,
        **covariates,
        **options,
    )
    if pool:
        run = run.pool()
    if save and save.suffix.lower() == ".nc":
        run.save(save)
    elif save:
        bv.export(run.to_frame(), save)
    if report:
        say(f"Wrote {bv.report(run, report, title='Backtest')}")
    tables = {"scores": run.summary(), "risk_tests": run.risk_tests()}
    tables["traffic_light"] = run.traffic_light()
    tables["fz0_loss"] = run.fz0_loss()
    findings = [run.heading(), *run.remarks]
    if len(tables["scores"]) > 1 and run.why_not_compared:
        findings.append(run.why_not_compared)
    elif len(tables["scores"]) > 1:
        tables |= {"diebold_mariano": run.diebold_mariano(), "confidence_set": run.confidence_set()}
    show(kind, tables, findings)


@app.command()
@with_groups
def stationarity(
    data: Data, sampler: SamplerOptions, model: OneModel = None, kind: Shown = Format.text
) -> None:
    """Test for weak and strict stationarity. The default model is garch-t."""
    result = fitting.one_fit(data, sampler, model, (["garch-t"], ["garch-t"]))
    measures = bv.stationarity(result)
    tables = {"measures": measures.summary()}
    findings = [measures.verdict]
    with suppress(bv.SpecificationError):  # the mean may have no free root
        root = bv.unit_root(result, of="mean")
        tables["unit_root"] = root.summary().to_frame()
        findings += [root.verdict, *root.notes]
    show(kind, tables, findings, converged=result.converged)


@app.command()
@with_groups
def copersistence(
    data: Data,
    half_life: Annotated[
        float, Option(help="The half-life, in periods, above which shocks are persistent.")
    ] = 5,
    bound: Annotated[float, Option(help="The largest absolute portfolio weight in the grid.")] = 20,
    step: Annotated[float, Option(help="The step between portfolio weights in the grid.")] = 0.1,
    bayesian: Annotated[bool, Option("--bayesian", help="Give posterior probabilities.")] = False,
    kind: Shown = Format.text,
) -> None:
    """Search for a portfolio whose volatility is not persistent.

    With more than three series, each pair is scanned separately, unless --bayesian is given.
    """
    if data.variance_x or data.measure:
        raise bv.SpecificationError("The scan takes no --variance-x or --realized, and no --bars.")
    y = data.returns(data.values())
    if y.shape[1] > 3 and not bayesian:
        from bayesvol.analysis.copersistence.scan import UNTESTED

        pairs = bv.classical.copersistent_pairs(y, half_life, bound, step)
        verdict = f"{pairs['copersistent'].sum()} of {len(pairs)} pairs are co-persistent."
        show(kind, {"pairs": pairs}, [verdict, UNTESTED])
        return
    scan = (bv.copersistence if bayesian else bv.classical.copersistence)(y, half_life, bound, step)
    show(kind, {"components": scan.components, "weights": scan.weights.to_frame()}, [scan.verdict])


@app.command()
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


@app.command("compile")
def compile_models(
    names: Annotated[
        list[str] | None, typer.Argument(help=f"{_SPEC}.", metavar="[MODEL]...")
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


@app.command()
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


@app.command()
def demo(output: Output = Path("report.html"), draws: Draws = None, seed: Seed = 1) -> None:
    """Compare seven bivariate SV models on real data. It writes a report."""
    check_writable(output)
    from bayesvol.cli.demo import run

    run(output, draws, seed)


def _start(written: str | None, index: Any) -> str | int | None:
    """Parse --start. An integer is a position, unless it is a year or day in the data's years."""
    if written is None or not written.removeprefix("-").isdecimal():
        return written
    years = getattr(index, "year", None)
    is_date = years is not None and len(written) in (4, 8) and int(written[:4]) in years
    return written if is_date else int(written)


def _client(address: str | None) -> Any:
    if address is None:
        return None
    try:
        from dask.distributed import Client
    except ImportError:
        raise bv.SpecificationError(
            "--scheduler needs Dask. Install bayesvol's extra, dask."
        ) from None
    return Client(address)
