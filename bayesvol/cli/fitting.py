"""The fits that a command works on, which are made with its sampler options or else loaded."""

import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from typer import Option

import bayesvol as bv
from bayesvol.cli import specs
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import say
from bayesvol.exceptions import warn

USUAL = ["sv"], ["II"]
SPEC = "The model: a name from `bayesvol models`, NAME:option=value,... or a TOML file"
_DRAWS = "The number of draws in each chain. By default 1,000, thinned from more if need be."
_ZEROS = "How to treat returns of exactly zero: keep, or gap to treat them as stale prices."

OneModel = Annotated[str | None, Option("--model", "-m", help=f"{SPEC}.")]
Models = Annotated[list[str] | None, Option("--model", "-m", help=f"{SPEC}; repeat for more.")]
Draws = Annotated[int | None, Option(help=_DRAWS)]
Seed = Annotated[int, Option(help="The random seed. The same seed gives the same draws.")]


@dataclass(frozen=True)
class SamplerOptions:
    draws: Draws = None
    chains: Annotated[int, Option(help="The number of MCMC chains.")] = 4
    seed: Seed = 1
    target_accept: Annotated[
        float | None,
        Option(help="The sampler's target acceptance rate. Raise it if there are divergences."),
    ] = None
    zeros: Annotated[str, Option(help=_ZEROS)] = "keep"


def models_and_data(
    data: Data,
    written: Sequence[str] | None,
    defaults: Sequence[Sequence[str]],
    is_proxy: bool = False,
) -> tuple[dict[str, Any], Any, dict[str, Any]]:
    """Return the models by name, their series and any covariates.

    `defaults[1]` names the default models for two series, and `defaults[0]` for any other number.
    If the realized variance `is_proxy`, no model need take it.
    """
    from bayesvol.evaluation.backtesting.fitters import check_some_take_realized, series_needed

    y, covariates = data.apart(data.values())
    written = written or (["pool-realized"] if data.bars else defaults[y.shape[1] == 2])
    models = {spec: specs.parse(spec, y.shape[1]) for spec in written}
    needed = set(map(series_needed, models.values()))
    if 1 in needed and len(needed) > 1:
        raise bv.SpecificationError("Some of these models take one series, and some take several.")
    count = min(filter(None, needed), default=y.shape[1])
    if y.shape[1] > count and not data.column:
        hint = " `bayesvol fit --each` fits them all." if count == 1 else ""
        used = ", ".join(y.columns[:count])
        say(f"Using {used}, of {y.shape[1]} series. Choose with --column.{hint}")
        y = y.iloc[:, :count]
    if data.measure and not is_proxy:
        check_some_take_realized(models.values())
    return models, data.suited_to(models.values()).returns(y), covariates


def fits_of(
    data: Data,
    sampler: SamplerOptions,
    written: Sequence[str] | None,
    defaults: Sequence[Sequence[str]],
    states: bool = False,
    saved: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Load saved fits, or fit the `written` models. `states` allows updated states too.

    `saved` holds the files' results, if they have been loaded already.
    """
    from bayesvol.results.result import Fitted, require_family

    if fits := saved or data.saved():
        for fit in fits.values():
            require_family(fit)
        if written:
            raise bv.SpecificationError("A saved fit holds its model, so --model does not apply.")
        if any(isinstance(fit, bv.Backtest) for fit in fits.values()):
            raise bv.SpecificationError("A saved backtest can only be reported, by itself.")
        if not states and not all(isinstance(fit, Fitted) for fit in fits.values()):
            raise bv.SpecificationError("An updated state can only be forecast. Pass a saved fit.")
        return fits
    models, y, covariates = models_and_data(data, written, defaults)
    return {name: fitted(name, model, y, covariates, sampler) for name, model in models.items()}


def fitted(
    name: str, model: Any, y: Any, covariates: dict[str, Any], sampler: SamplerOptions
) -> Any:
    """Fit a model, or call a classical function, with the covariates that it takes."""
    from bayesvol.evaluation.backtesting.fitters import takes_realized

    arguments = {k: x for k, x in covariates.items() if k != "realized" or takes_realized(model)}
    if not isinstance(model, functools.partial):
        say(f"Fitting {model.title}.")
        return model.fit(y, **arguments, **vars(sampler))
    if "variance_x" in arguments and "variance_x" not in inspect.signature(model).parameters:
        raise bv.SpecificationError(f"{name} takes no --variance-x.")
    return with_zeros(name, model, sampler)(y, **arguments)


def one_fit(
    data: Data, sampler: SamplerOptions, model: str | None, defaults: Any, states: bool = False
) -> Any:
    """Return the one result of `fits_of`."""
    fits = fits_of(data, sampler, [model] if model else None, defaults, states)
    if len(fits) > 1:
        raise bv.SpecificationError("This command takes one saved fit.")
    return next(iter(fits.values()))


def with_zeros(name: str, model: Any, sampler: SamplerOptions) -> Any:
    """Return the model, with --zeros passed to it if it is a classical function."""
    if not isinstance(model, functools.partial) or sampler.zeros == "keep":
        return model
    if "zeros" not in inspect.signature(model).parameters:
        warn(f"{name} takes no --zeros {sampler.zeros}, so it keeps the zeros.", bv.DataWarning)
        return model
    return functools.partial(model, zeros=sampler.zeros)


def fits_of_each(data: Data, sampler: SamplerOptions, written: str) -> Any:
    """Fit a univariate model to every column, each on its own dates."""
    from bayesvol.evaluation.backtesting.fitters import is_model, series_needed

    if data.saved() or data.measure:
        raise bv.SpecificationError("--each takes data files, and no --realized or --bars.")
    model = specs.parse(written, 1)
    values, covariates = data.apart(data.values())
    if series_needed(model) != 1 and getattr(model, "func", None) is not bv.classical.historical:
        raise bv.SpecificationError("--each takes a model of one series.")
    columns = {}
    data = replace(data, given=data.kind_of(values)).suited_to([model])
    for name in values:
        try:
            columns[name] = data.returns(values[[name]], quietly=True)
        except bv.DataError as error:
            warn(f"{name!r} is left out: {error}", bv.DataWarning)
    say(f"Fitting {len(columns)} series, with their values taken as {data.given}.")
    if is_model(model):
        return bv.fit_many(model, columns, **covariates, **vars(sampler))
    return bv.fit_many(with_zeros(written, model, sampler), columns, **covariates)
