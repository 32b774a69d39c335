"""The statements with which a validation report describes the design of its backtest."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesvol.display.findings import counted, period_name
from bayesvol.evaluation.backtesting.backtest import Backtest
from bayesvol.portfolio.positions import MONEY
from bayesvol.results.naming import listing
from bayesvol.results.precision import decimals_for, written

_NOT_RECORDED = "not recorded"


def statements(run: Backtest) -> list[str]:
    """State the positions, the estimation window, the refit rule and the seed of a backtest."""
    if not run.has_densities:
        statement = "The forecasts were made elsewhere, so their model and positions are not known."
        return [statement, "Each forecast is compared with the profit and loss of the same date."]
    period = period_name(run.data.index, "observation")
    fits = run.windows[run.windows["fitted"] > 0]  # a pool has a row, but no fit of its own
    sizes = _span(fits["fitted"], period)
    settings = run.settings
    if not settings:
        return [
            f"Positions: {_NOT_RECORDED}.",
            f"Estimation window: {_NOT_RECORDED}. The fits used {sizes}.",
            f"Refit rule: {_NOT_RECORDED}. Each fit made {_span(fits['forecast'], 'forecast')}.",
            f"Seed: {_NOT_RECORDED}.",
        ]
    window = "expanding" if settings["window"] is None else "rolling"
    failed = "The forecasts of a failed window are omitted."
    if settings["carry_forward"]:
        failed = "If the model fails in a window, its last successful fit is carried forward."
    options = ", ".join(f"{name}={text}" for name, text in settings["options"].items())
    return [
        f"Positions: {_positions(run, settings)}",
        f"Estimation window: {window} window of {sizes}.",
        f"Refit rule: the parameters are re-estimated every {counted(settings['refit'], period)}, "
        "and between refits the volatility is updated by filtering each new return. "
        f"{failed}",
        f"Seed: {settings['seed']}. Models with latent states use a particle filter with "
        f"{settings['particles']:,} particles."
        + (f" Bayesian fits use {options}." if options else ""),
    ]


def amount(run: Backtest, value: float) -> str:
    """Format a loss in the backtest's unit, to three significant figures or to whole units."""
    if pd.isna(value):
        return ""
    unit = run.forecasts.attrs.get("unit")
    text = f"{value:,.0f}" if abs(value) >= 100 else written(value, decimals_for(abs(value) / 10))
    return f"{text}%" if unit == "percent" else text


def _span(counts: pd.Series, noun: str) -> str:
    largest = counted(int(counts.max()), noun)
    return largest if counts.nunique() == 1 else f"{int(counts.min()):,} to {largest}"


def _positions(run: Backtest, settings: Mapping[str, Any]) -> str:
    portfolios = settings["positions"]
    is_money = run.forecasts.attrs.get("unit") == MONEY
    if settings.get("positions_change"):
        text = f"{'holdings' if is_money else 'weights'} that change by date. Each forecast uses "
        text += "those at the close of its origin, held over its horizon."
    elif all(list(held) == [name] for name, held in portfolios.items()):
        (size,) = next(iter(portfolios.values())).values()
        text = f"a long position of {size:,.10g}" if is_money else "a long position"
        text += f" in {listing(list(portfolios))}"
        text += ", each assessed separately." if len(portfolios) > 1 else "."
    else:
        (held,) = portfolios.values()
        digits = 12 if is_money else 4
        parts = [f"{size:,.{digits}g} in {name}" for name, size in held.items()] or ["zero"]
        text = f"{'holdings' if is_money else 'weights'} of {listing(parts)}, "
        text += "held constant throughout the backtest."
    if given := settings["given"]:
        kind, _, unit = given.partition("-")
        text += f" The data are treated as {kind} returns in {unit or 'decimals'}."
    return text
