"""The commands that give forecasts and risk: from a fit, or as a daily job."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayesvol as bv
from bayesvol.cli import fitting, warning_log
from bayesvol.cli.fitting import USUAL, OneModel, SamplerOptions
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import Format, Shown, rendered, say, show
from bayesvol.cli.positions import Horizon, Positions, unit_sentence
from bayesvol.results.writing import replacing

_UNCERTAINTY = "Include the uncertainty of a classical fit's estimates."
_TERM_STRUCTURE = "Add the annualised volatility up to a quarter ahead, as --bars also does."
_QUARTER = 63  # trading days
_TERM_PATHS = 40_000  # a distant variance depends on rare paths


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
        labels = {"unit": unit, "refit_due": bool(due)}
        inputs_used = daily.inputs_of(job, saved, files, positions, seed)
        facts: dict[str, Any] = {"converged": state.converged, **labels, "inputs": inputs_used}
        remarks += [*positions.remarks(), due, *tables["risk"].attrs["notes"]]
        findings = list(filter(None, [unit_sentence(unit), *remarks]))

        def tables_for(form: Format) -> dict[str, Any]:
            columns = labels | {"inputs": json.dumps(inputs_used)} if form == Format.csv else labels
            risk = tables["risk"] if form == Format.text else tables["risk"].assign(**columns)
            return tables | {"risk": risk}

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
