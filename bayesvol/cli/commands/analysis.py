"""The commands that measure persistence, spillovers, and changes between two samples."""

from contextlib import suppress
from typing import Annotated, Any

from typer import Option

import bayesvol as bv
from bayesvol.cli import fitting
from bayesvol.cli.fitting import USUAL, OneModel, SamplerOptions
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import Format, Shown, show
from bayesvol.cli.positions import Horizon

_RECEIVER = "(receiver)"  # a heading that no series is likely to share
_WINDOW = "The number of observations in each rolling window. It implies --through-time."
_CYCLE = "A cycle length, in periods, that divides two frequency bands; repeat for more."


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


def spillover(
    data: Data, sampler: SamplerOptions, model: OneModel = None, kind: Shown = Format.text
) -> None:
    """Measure spillovers and how long they last. The default model is ml-ueccc."""
    result = fitting.one_fit(data, sampler, model, (["ml-ueccc"], ["ml-ueccc"]))
    responses = bv.impulse_response(result)
    tables = {"estimates": result.summary()}
    if hasattr(responses, "directions"):
        findings = list(responses.directions["verdict"])
        tables["directions"] = responses.directions.drop(columns="verdict")
    elif responses.of == "series":
        raise bv.SpecificationError("For the spillovers of a VAR, run `bayesvol connectedness`.")
    else:
        tables["directions"] = bv.spillover_probability(result)
        findings = result.model.family.findings(result).sentences
    tables |= {"lr_tests": result.lr_tests()} if hasattr(result, "lr_tests") else {}
    show(kind, tables, findings, converged=result.converged)


def connectedness(
    data: Data,
    sampler: SamplerOptions,
    model: OneModel = None,
    horizon: Horizon = 10,
    method: Annotated[str, Option(help="generalized or cholesky.")] = "generalized",
    window: Annotated[int | None, Option(help=_WINDOW)] = None,
    through_time: Annotated[
        bool, Option("--through-time", help="Give the total on each date, as the first table.")
    ] = False,
    intervals: Annotated[bool, Option(help="Give intervals through time.")] = True,
    cycle: Annotated[list[float] | None, Option(help=_CYCLE)] = None,
    kind: Shown = Format.text,
) -> None:
    """Give Diebold and Yilmaz's connectedness, with intervals. The default model is ml-var.

    For positive series that are not prices, such as volatilities or rates, pass --given as-is.
    """
    from bayesvol.analysis.connectedness.shares import method_of

    chosen = method_of(method)
    if cycle and (through_time or window) and kind in (Format.csv, Format.latex):
        raise bv.SpecificationError(f"--format {kind} holds one table. Give --cycle separately.")
    result = fitting.one_fit(data, sampler, model, (["ml-var"], ["ml-var"]))
    found = bv.connectedness(result, horizon, chosen, window, seed=sampler.seed)
    tables = {}
    if through_time or window is not None:
        tables["through_time"] = found.through_time(intervals=intervals)
    if cycle:
        tables["by_frequency"] = found.by_frequency(sorted(cycle))
    summary = found.summary()
    if kind == Format.text:  # a table of many series has hundreds of cells
        summary = summary[~summary.index.str.startswith(("table[", "pairwise["))]
    tables |= {
        "measures": summary,
        "table": found.table.rename_axis(_RECEIVER),
        "links": found.links(),
    }
    show(kind, tables, [found.verdict, *found.warnings], converged=result.converged)


def contrast(
    data: Data,
    sampler: SamplerOptions,
    model: OneModel = None,
    split: Annotated[str | None, Option(help="The first date of the second sample.")] = None,
    kind: Shown = Format.text,
) -> None:
    """Give the change in each parameter and measure: between two saved fits, or at --split."""
    saved = data.saved()
    if (len(saved), split is None) not in ((2, True), (0, False)):
        raise bv.SpecificationError("Pass either two saved fits, or data and --split.")
    written = [model] if model else None
    if split is None:
        fits = list(fitting.fits_of(data, sampler, written, (), saved=saved).values())
    else:
        models, y, covariates = fitting.models_and_data(data, written, USUAL)
        ((name, chosen),) = models.items()
        fits = [fitting.fitted(name, chosen, x, covariates, sampler) for x in _split(y, split)]
    found = bv.contrast(*fits, seed=sampler.seed)
    show(kind, {"changes": found.table}, [found.verdict, *found.notes], converged=found.converged)


def _split(y: Any, date: str) -> tuple[Any, Any]:
    try:
        after = y.loc[int(date) if y.index.dtype.kind == "i" else date :]
    except (TypeError, ValueError, KeyError):
        raise bv.DataError("--split takes a date such as 2015 or 2015-06-30.") from None
    if len(after) in (0, len(y)):
        raise bv.DataError(f"--split {date} leaves one of the two samples empty.")
    return y.iloc[: -len(after)], after
