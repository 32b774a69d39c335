"""The subcommands, in the order in which `bayesvol --help` lists them."""

from collections.abc import Callable

import typer

from bayesvol.cli.commands import analysis, fits, forecasts, library, validation
from bayesvol.cli.groups import with_groups

_COMMANDS: list[Callable[..., None]] = [
    fits.fit,
    fits.compare,
    fits.report,
    forecasts.forecast,
    forecasts.update,
    fits.screen,
    validation.backtest,
    analysis.stationarity,
    analysis.copersistence,
    library.models,
    library.compile,
    library.cache,
    library.demo,
    analysis.spillover,
    analysis.connectedness,
    analysis.contrast,
    validation.validate,
]

app = typer.Typer(
    help="Bayesian volatility modelling. Try: bayesvol fit prices.csv",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for command in _COMMANDS:
    app.command()(with_groups(command))
