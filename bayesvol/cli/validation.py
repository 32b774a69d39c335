"""The command that validates outside forecasts."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli.commands import Report, Shown, app
from bayesvol.cli.output import Format, say, show
from bayesvol.options import nearest
from bayesvol.results.writing import check_writable, expanded, protecting

_NEGATE = "The VaR and ES are quantiles of returns, with losses negative."


@app.command()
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


def _column(columns: dict[str, Any], name: str, option: str) -> Any:
    by_folded_name = {key.casefold(): column for key, column in columns.items()}
    if (column := columns.get(name, by_folded_name.get(name.casefold()))) is None:
        raise bv.DataError(
            f"There is no column {name!r}. Name one of {', '.join(map(repr, columns))} with "
            f"{option}.{nearest(name, columns)}"
        )
    return column
