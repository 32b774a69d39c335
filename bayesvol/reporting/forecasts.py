"""Plots of forecasts and backtests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting import forecast as forecasting
from bayesvol.forecasting.backtest import Backtest
from bayesvol.options import one_of, whole
from bayesvol.reporting import style

_FAN = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_NAMES = {"returns": "Return", "cumulative": "Cumulative return", "volatility": "Volatility"}


def forecast(
    fit: Any,
    of: forecasting.Quantity = "volatility",
    *,
    series: str | None = None,
    history: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A fan chart: the median in its 50%, 80% and 95% bands, after the last `history` returns.

    `fit` may also be the result of `bv.forecast`. By default every series is drawn.
    """
    found = fit if isinstance(fit, forecasting.Forecast) else forecasting.forecast(fit)
    table, ax = found.quantiles(_FAN, of), style.axes(ax)
    names = list(table[0.5])
    count = max(30, 2 * len(table)) if history is None else whole("history", history)
    past = found._seen.iloc[max(len(found._seen) - count * (of != "correlation"), 0) :]
    x = style.time_axis(ax, past.index.append(found.targets))
    then, later, lines = x[: len(past)], x[len(past) :], {}
    for name in names if series is None else [one_of("series", series, names)]:
        colour, fan = (
            style.colour(names.index(name)),
            table.xs(name, axis="columns", level="series"),
        )
        if len(later) == 1:
            ax.vlines([later[0]] * 3, fan.iloc[0, :3], fan.iloc[0, :3:-1], colour, alpha=0.25, lw=8)
        for i in range(3):
            ax.fill_between(
                later, fan.iloc[:, i], fan.iloc[:, -1 - i], color=colour, alpha=0.16, lw=0
            )
        lines[style.literal(name)] = ax.plot(
            later, fan[0.5], ".-", color=colour, lw=1.4, ms=4 * (len(later) < 3)
        )[0]
        if of == "volatility":
            ax.plot(then, past[name].abs(), ".", color=colour, markersize=4, alpha=0.6)
        elif len(past):
            summed = past[name].fillna(0).cumsum() - past[name].sum()
            ax.plot(then, past[name] if of == "returns" else summed, color=colour, linewidth=0.8)
    if of == "volatility":
        ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    ax.legend(lines.values(), lines, frameon=False, loc="upper left")
    ax.set_ylabel(
        "Correlation"
        if of == "correlation"
        else style.measured(_NAMES[of], found._seen, of != "cumulative")
    )
    dots = "; dots are absolute returns" * (of == "volatility" and len(past) > 0)
    subject = style.marked("Forecast", found.converged)
    ax.set_title(f"{subject}: median with 50%, 80% and 95% bands{dots}", loc="left")
    return ax


def exceedances(
    result: Backtest,
    model: str | None = None,
    *,
    level: float | None = None,
    series: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Returns against minus the VaR.

    By default: the best model, the highest level, the first series.
    """
    found, ax = _checked(result).forecasts, style.axes(ax)
    given: dict[str, Any] = {
        "model": model or result.summary().index[0],
        "level": level or float(found["level"].max()),
        "series": series or found["series"].values.tolist()[0],
    }
    own = found.sel({dim: one_of(dim, x, found[dim].values.tolist()) for dim, x in given.items()})
    x, y, limit = (
        np.asarray(style.time_axis(ax, result._seen.index[1:])),
        own["realised"].values,
        -own["VaR"].values,
    )
    expected = (1 - given["level"]) * np.sum(~np.isnan(y + limit))
    ax.plot(x, y, color="#aaaaaa", linewidth=0.6, label="Return", rasterized=True)
    ax.plot(
        x,
        limit,
        color=style.colour(0),
        linewidth=1,
        label=f"Minus the {100 * given['level']:g}% VaR",
    )
    label = f"{np.sum(y < limit)} exceedances, {expected:.1f} expected"
    ax.plot(x[y < limit], y[y < limit], "v", color=style.colour(1), markersize=5, label=label)
    ax.set_ylim(top=ax.get_ylim()[1] + 0.15 * np.ptp(ax.get_ylim()))
    ax.legend(frameon=False, ncols=3, loc="upper left")
    ax.set_ylabel(style.measured("Return", result._seen))
    title = style.literal(f"{given['model']}, {given['series']}")
    ax.set_title(style.marked(title, result._converged(given["model"])), loc="left")
    return ax


def log_scores(result: Backtest, baseline: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each model's running log score less that of `baseline`, by default the worst."""
    table: Any = _checked(result)._common["log_score"].to_pandas().T
    if table.shape[1] < 2:
        raise SpecificationError("This plot compares models. Pass two or more to bv.backtest.")
    baseline = (
        table.sum().idxmin() if baseline is None else one_of("baseline", baseline, list(table))
    )
    ax = style.axes(ax)
    x, gaps = (
        style.time_axis(ax, pd.Index(table.index)),
        table.sub(table[baseline], axis="index").cumsum(),
    )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    lines = {
        _label(result, name): ax.plot(x, gaps[name], color=style.colour(i))[0]
        for i, name in enumerate(table)
        if name != baseline
    }
    ax.legend(lines.values(), lines, frameon=False)
    ax.set_ylabel("Cumulative difference, in nats")
    ax.set_title(f"Log score against {_label(result, baseline)}: rising is better", loc="left")
    return ax


def pit(
    result: Backtest, *, series: str | None = None, bins: int = 20, ax: Axes | None = None
) -> Axes:
    """A histogram of each model's PITs, in the band that holds 95% of uniform bins."""
    found, bins = _checked(result)._common["pit"], whole("bins", bins, 2, 1000)
    names, ax = found["series"].values.tolist(), style.axes(ax)
    own = found.sel(series=one_of("series", series or names[0], names))
    table = own.dropna("target").to_pandas().T
    ax.axhspan(
        *np.multiply(stats.binom.interval(0.95, len(table), 1 / bins), bins / len(table)),
        color=style.LIGHT,
        lw=0,
    )
    steps = {
        _label(result, name): ax.stairs(
            *np.histogram(table[name], bins, (0, 1), density=True),
            color=style.colour(i),
            baseline=None,
            lw=1.3,
        )
        for i, name in enumerate(table)
    }
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1.25 * ax.get_ylim()[1]),
        xlabel="Forecast probability of a lower return",
        ylabel="Density",
    )
    ax.legend(steps.values(), steps, frameon=False, ncols=3, loc="upper left")
    ax.set_title("Probability integral transforms: flat is right", loc="left")
    return ax


def _label(result: Backtest, model: str) -> str:
    return style.marked(style.literal(model), result._converged(model))


def _checked(result: Backtest) -> Backtest:
    if not isinstance(result, Backtest):
        raise SpecificationError("Pass the result of bv.backtest.")
    return result
