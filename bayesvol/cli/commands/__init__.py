"""The subcommands, in the order in which `bayesvol --help` lists them."""

import typer

from bayesvol.cli.commands import analysis, fits, forecasts, library, validation

app = typer.Typer(
    help="Bayesian volatility modelling. Try: bayesvol fit prices.csv",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

app.command()(fits.fit)
app.command()(fits.compare)
app.command()(fits.report)
app.command()(forecasts.forecast)
app.command()(forecasts.update)
app.command()(fits.screen)
app.command()(validation.backtest)
app.command()(analysis.stationarity)
app.command()(analysis.copersistence)
app.command()(library.models)
app.command()(library.compile)
app.command()(library.cache)
app.command()(library.demo)
app.command()(analysis.spillover)
app.command()(analysis.connectedness)
app.command()(analysis.contrast)
app.command()(validation.validate)
