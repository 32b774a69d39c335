"""Plots of forecasts and backtests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import stats

from bayesvol.data.units import is_level
from bayesvol.display.findings import period_name
from bayesvol.evaluation.backtesting.backtest import Backtest
from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting import forecast as forecasting
from bayesvol.options import one_of, whole
from bayesvol.plots import style
from bayesvol.portfolio.positions import MONEY
from bayesvol.results.result import Fitted, Result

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
    """Plot a fan chart of a forecast: the median with its 50%, 80% and 95% bands.

    A forecast of volatility follows on from the fitted volatility, which is drawn over the absolute
    returns.

    Parameters
    ----------
    fit
        Any result that `bv.forecast` accepts, or a forecast.
    of
        The quantity to plot: "volatility", "returns", "cumulative" or "correlation".
    series
        The series to draw; by default all, or the first if there are more than ten.
    history
        The number of past observations to show before the fan.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> ax = bv.plot.forecast(fit, "cumulative")
    """
    result = fit if isinstance(fit, forecasting.Forecast) else forecasting.forecast(fit)
    table = result.quantiles(_FAN, of)
    fitted = forecasting.source_of(result)
    volatility = None if fitted is None or of != "volatility" else _fitted_volatility(fitted)
    ax = style.axes(ax)
    names = list(table[0.5])
    if series is None and style.is_crowd(names):
        series = names[0]
    count = max(60, 2 * len(table)) if history is None else whole("history", history)
    past = result.data.tail(0 if of == "correlation" else count)
    x = style.time_axis(ax, past.index.append(result.targets))
    x_past = x[: len(past)]
    x_future = x[len(past) :]
    lines = {}
    keys = {}
    is_rate = is_level(result.data)
    for name in names if series is None else [one_of("series", series, names)]:
        colour = style.colour(names.index(name))
        fan = table.xs(name, axis="columns", level="series")
        if len(x_future) == 1:
            row = fan.iloc[0]
            ax.vlines([x_future[0]] * 3, row.iloc[:3], row.iloc[:3:-1], colour, alpha=0.25, lw=8)
        for i in range(3):
            bounds = fan.iloc[:, i], fan.iloc[:, -1 - i]
            ax.fill_between(x_future, *bounds, color=colour, alpha=0.16, lw=0)
        ax.plot(x_future, fan[0.5], ".--", color=colour, lw=1.4, ms=4 * (len(x_future) < 3))
        lines[style.literal(name)] = Line2D([], [], color=colour, lw=4)
        if of == "volatility" and len(past):
            path = None if volatility is None else volatility[name].reindex(past.index)
            if path is not None and path.notna().any():
                ax.plot(x_past, path, "-", color=colour, lw=1.4)
                link = [path.iloc[-1], fan[0.5].iloc[0]]
                ax.plot(x[len(past) - 1 : len(past) + 1], link, "--", color=colour, lw=1.4)
                keys["Fitted"] = Line2D([], [], color=style.GREY, lw=1.4)
                keys["Forecast"] = Line2D([], [], color=style.GREY, lw=1.4, linestyle="--")
            sizes = (result.data[name].diff().tail(len(past)) if is_rate else past[name]).abs()
            ax.plot(x_past, sizes, ".", color=colour, markersize=4, alpha=0.4)
            dots = "Absolute change" if is_rate else "Absolute return"
            keys[dots] = Line2D([], [], color=style.GREY, marker=".", lw=0, alpha=0.6)
        elif len(past):
            summed = past[name].fillna(0).cumsum() - past[name].sum()
            ax.plot(x_past, past[name] if of == "returns" else summed, color=colour, linewidth=0.8)
    if len(past):
        ax.axvline(x_past[-1], color=style.GREY, linewidth=0.8, linestyle=":")
    if of == "volatility":
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])  # leave room for the legend
    ax.margins(x=0.01)
    handles = [*lines.values(), *keys.values()]
    ax.legend(handles, [*lines, *keys], frameon=False, loc="upper left", ncols=5)
    if of == "correlation":
        ax.set_ylabel("Correlation")
    elif of == "returns" and is_rate:
        ax.set_ylabel(style.measured("Level", result.data, rate=False))
    else:
        ax.set_ylabel(style.measured(_NAMES[of], result.data, of != "cumulative"))
    subject = style.marked("Forecast", result.converged)
    style.title(ax, f"{subject}: median with 50%, 80% and 95% bands")
    return ax


def _fitted_volatility(fitted: Result) -> pd.DataFrame:
    """Return each series' volatility by date."""
    if isinstance(fitted, Fitted):
        return pd.DataFrame(fitted.band("volatility")["median"])
    return fitted.volatility(kind="filtered")  # an updated state has only the later dates


def exceedances(
    result: Backtest,
    model: str | None = None,
    *,
    level: float | None = None,
    series: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the realised returns against minus the VaR, and mark the exceedances.

    Parameters
    ----------
    result
        The result of `bv.backtest`.
    model, level, series
        The model, VaR level and series to show; by default the model with the best log score, the
        highest level and the first series.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
    >>> ax = bv.plot.exceedances(run, level=0.95)
    """
    forecasts = _checked(result).forecasts
    ax = style.axes(ax)
    model = model or result.summary().index[0]
    level = level or float(forecasts["level"].max())
    series = series or forecasts["series"].values.tolist()[0]
    selection = {"model": model, "level": level, "series": series}
    for dim, value in selection.items():
        one_of(dim, value, forecasts[dim].values.tolist())
    selected = forecasts.sel(selection)
    x = np.asarray(style.time_axis(ax, result.data.index[result.horizon :]))
    y = selected["realised"].values
    limit = -selected["VaR"].values
    expected = (1 - level) * np.sum(~np.isnan(y + limit))
    is_money = forecasts.attrs.get("unit") == (MONEY if result.has_densities else "data's unit")
    quantity = "Profit and loss" if is_money else "Return"
    ax.plot(x, y, color="#aaaaaa", linewidth=0.6, label=quantity, rasterized=True)
    ax.plot(x, limit, color=style.colour(0), linewidth=1, label=f"Minus the {100 * level:g}% VaR")
    label = f"{np.sum(y < limit)} exceedances, {expected:.1f} expected"
    ax.plot(x[y < limit], y[y < limit], "v", color=style.colour(1), markersize=5, label=label)
    ax.set_ylim(top=ax.get_ylim()[1] + 0.15 * np.ptp(ax.get_ylim()))
    ax.legend(frameon=False, ncols=3, loc="upper left")
    if result.horizon > 1:
        quantity += f" over {result.horizon} {period_name(result.data.index)}s"
    if not is_money:
        quantity = style.measured(quantity, result.data, rate=result.horizon == 1)
    ax.set_ylabel(quantity)
    style.title(ax, style.literal(f"{model}, {series}"), result.has_converged(model))
    return ax


def log_scores(result: Backtest, baseline: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each model's cumulative log score minus that of a baseline.

    Parameters
    ----------
    result
        The result of `bv.backtest`.
    baseline
        The name of the model to measure against; by default the worst.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> models = {"GARCH": bv.classical.garch, "constant": lambda y: bv.classical.garch(y, 0, 0)}
    >>> ax = bv.plot.log_scores(bv.backtest(models, y, start=-100, refit=50, progress=False))
    """
    if not _checked(result).has_densities:
        raise SpecificationError("Outside forecasts have no log scores.")
    table: Any = result.common["log_score"].to_pandas().T
    if table.shape[1] < 2:
        raise SpecificationError("This plot compares models. Pass two or more to bv.backtest.")
    baseline = (
        table.sum().idxmin() if baseline is None else one_of("baseline", baseline, list(table))
    )
    ax = style.axes(ax)
    x = style.time_axis(ax, pd.Index(table.index))
    gaps = table.sub(table[baseline], axis="index").cumsum()
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    lines = {
        _label(result, name): ax.plot(x, gaps[name], color=style.colour(i))[0]
        for i, name in enumerate(table)
        if name != baseline
    }
    ax.legend(lines.values(), lines, frameon=False)
    ax.set_ylabel("Difference in cumulative log score")
    style.title(ax, f"Log score relative to {_label(result, baseline)}: higher is better")
    return ax


def pit(
    result: Backtest, *, series: str | None = None, bins: int = 20, ax: Axes | None = None
) -> Axes:
    """Plot a histogram of each model's probability integral transforms (PITs).

    The band is a pointwise 95% interval for the height of a bin if the PITs are uniform.

    Parameters
    ----------
    result
        The result of `bv.backtest`.
    series
        The series to show; by default the first.
    bins
        The number of histogram bins.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
    >>> ax = bv.plot.pit(run, bins=10)
    """
    pits = _checked(result).common["pit"]
    if pits.isnull().all():
        raise SpecificationError("These forecasts have no PITs. Pass them to bv.validate as pit=.")
    bins = whole("bins", bins, 2, 1000)
    names = pits["series"].values.tolist()
    ax = style.axes(ax)
    series_pits = pits.sel(series=one_of("series", series or names[0], names))
    # Keep only forecasts that do not overlap.
    table = series_pits.dropna("target").to_pandas().T.iloc[:: result.horizon]
    counts = stats.binom.interval(0.95, len(table), 1 / bins)
    ax.axhspan(*np.multiply(counts, bins / len(table)), color=style.LIGHT, lw=0)
    steps = {}
    for i, name in enumerate(table):
        heights, edges = np.histogram(table[name], bins, (0, 1), density=True)
        label = _label(result, name)
        steps[label] = ax.stairs(heights, edges, color=style.colour(i), baseline=None, lw=1.3)
    ax.set(xlim=(0, 1), ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.set(xlabel="Forecast CDF at the realised value", ylabel="Density")
    ax.legend(steps.values(), steps, frameon=False, ncols=3, loc="upper left")
    style.title(ax, "Probability integral transforms: uniform if calibrated")
    return ax


def _label(result: Backtest, model: str) -> str:
    return style.marked(style.literal(model), result.has_converged(model))


def _checked(result: Backtest) -> Backtest:
    if not isinstance(result, Backtest):
        raise SpecificationError("Pass the result of bv.backtest.")
    return result
