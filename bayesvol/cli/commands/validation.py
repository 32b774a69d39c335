"""The commands that test forecasts against outcomes: a model's own, or those made elsewhere."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli import fitting
from bayesvol.cli.fitting import USUAL, Models, SamplerOptions
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import Format, Report, Shown, say, show
from bayesvol.cli.positions import Holdings, Levels, Positions, Value, Weights
from bayesvol.options import nearest
from bayesvol.results.writing import check_writable, expanded, protecting

_WINDOW = "The number of observations in each estimation window; by default the window expands."
_KNOWN_AHEAD = "A regressor whose future values are known at each forecast origin; repeat for more."
_PROXY = "Score the variance forecasts against the realized variance of --realized or --bars."
_NEGATE = "The VaR and ES are quantiles of returns, with losses negative."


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


def validate(
    files: Annotated[
        list[str], typer.Argument(help="Files of profit and loss, VaR and ES.", show_default=False)
    ],
    pnl: Annotated[str, Option(help="The column of profit and loss.")] = "pnl",
    var: Annotated[
        list[str] | None, Option(help="A column of VaR, by default var; repeat for more models.")
    ] = None,
    es: Annotated[
        list[str] | None, Option(help="A column of ES for each VaR; by default es, if it exists.")
    ] = None,
    level: Annotated[float, Option(help="The confidence level of the VaR and ES.")] = 0.99,
    horizon: Annotated[int, Option(min=1, help="The periods that overlapping values cover.")] = 1,
    negate: Annotated[bool, Option("--negate", help=_NEGATE)] = False,
    save: Annotated[Path | None, Option(help="Write the result to this .nc file.")] = None,
    report: Report = None,
    kind: Shown = Format.text,
) -> None:
    """Test VaR and ES forecasts that were made elsewhere. They are positive losses."""
    paths = [expanded(name) for name in files]
    save, report = (path and expanded(path) for path in (save, report))
    with protecting(dict.fromkeys(paths, "forecasts")):
        check_writable(save, report)
        if save and save.suffix.lower() != ".nc":
            raise bv.SpecificationError("--save takes a file that ends in .nc.")
        columns: dict[str, Any] = {}
        for name, column in (item for path in paths for item in bv.read(path).items()):
            if not columns.setdefault(name, column).equals(column):
                raise bv.DataError(f"Two files have different columns named {name!r}. Rename one.")
        if not (es or var) and "es" in map(str.casefold, columns):
            es = ["es"]
        var = var or ["var"]
        if es and len(es) != len(var):
            raise bv.SpecificationError("Pass one --es for each --var, in the same order.")
        sign = -1 if negate else 1

        def by_model(names: list[str], option: str) -> dict[str, Any]:
            return {x: sign * _column(columns, y, option) for x, y in zip(var, names, strict=True)}

        forecasts = by_model(var, "--var"), by_model(es, "--es") if es else None
        run = bv.validate(_column(columns, pnl, "--pnl"), *forecasts, level, horizon=horizon)
        if save:
            run.save(save)
        if report:
            say(f"Wrote {bv.report(run, report, title='Validation')}")
    tables = {"risk_tests": run.risk_tests().dropna(axis="columns", how="all")}
    tables |= {"traffic_light": run.traffic_light(), "scores": run.summary()}
    show(kind, tables, [run.heading()])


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


def _column(columns: dict[str, Any], name: str, option: str) -> Any:
    by_folded_name = {key.casefold(): column for key, column in columns.items()}
    if (column := columns.get(name, by_folded_name.get(name.casefold()))) is None:
        raise bv.DataError(
            f"There is no column {name!r}. Name one of {', '.join(map(repr, columns))} with "
            f"{option}.{nearest(name, columns)}"
        )
    return column
