"""Plots of data and of a fit's paths through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from statsmodels.tsa.stattools import acf

from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.estimation.estimate import Estimate
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.fit import Fit
from bayesvol.reporting import style


def returns(y: SeriesLike, *, ax: Axes | None = None) -> Axes:
    """Each series through time."""
    frame, ax = as_frame(y), style.axes(ax)
    _lines(ax, frame, linewidth=0.6, alpha=0.85 if frame.shape[1] > 1 else 1)
    ax.set_ylabel(style.measured("Return", frame))
    ax.set_title("Returns", loc="left")
    return ax


def volatility(fit: Fit | Estimate, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each series' volatility: the posterior median in its band, or a classical fit's path."""
    ax, names = style.axes(ax), _checked(fit)._returns.names
    if isinstance(fit, Fit):
        table = fit.volatility(prob)
        x = style.time_axis(ax, table.index)
        lines = [
            style.band(ax, x, table.xs(name, axis="columns", level="series"), style.colour(i))
            for i, name in enumerate(names)
        ]
        ax.legend(lines, map(style.literal, names), frameon=False)
    else:
        _lines(ax, fit.volatility(), linewidth=1.1)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(style.measured("Volatility", fit._returns.frame))
    title = f"Volatility: median and {100 * prob:g}% band" if isinstance(fit, Fit) else "Volatility"
    ax.set_title(style.marked(title, fit.converged), loc="left")
    return ax


def correlation(fit: Fit | Estimate, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Of two series: the posterior median in its band, or a classical fit's path."""
    if not hasattr(_checked(fit), "correlation"):
        raise SpecificationError("A correlation path needs a model of two series.")
    if isinstance(fit, Fit):
        table, ax = fit.correlation(prob), style.axes(ax)
        style.band(ax, style.time_axis(ax, table.index), table, style.colour(2))
        pair = style.literal(" and ".join(fit._returns.names), 50)
        title = f"Correlation of {pair}: median and {100 * prob:g}% band"
    else:
        table, ax = fit.correlation(), style.axes(ax)  # type: ignore[attr-defined]
        _lines(ax, table.set_axis(table.columns.map(" and ".join), axis="columns"), linewidth=1.1)
        title = "Correlation"
    ax.set_title(style.marked(title, fit.converged), loc="left")
    ax.set_ylabel("Correlation")
    return ax


def residuals(
    fit: Fit | Estimate, *, lags: int = 20, ax: Sequence[Axes] | None = None
) -> list[Axes]:
    """On two axes: the one-step residuals, and the autocorrelations of their squares."""
    table, (left, right) = _checked(fit).residuals, style.panels(ax, 1, 2)
    _lines(left, table, linewidth=0.5, alpha=0.85)
    left.set_ylabel("Error over its forecast scale")
    left.set_title(style.marked("Residuals", fit.converged), loc="left")
    right.axhspan(*np.array([-1.96, 1.96]) / len(table) ** 0.5, color=style.LIGHT, lw=0)
    for i, name in enumerate(table):
        found = acf(table[name].dropna() ** 2, nlags=lags)[1:]
        right.plot(np.arange(1, found.size + 1), found, "o", color=style.colour(i), markersize=3.5)
    right.set(xlabel="Lag", ylabel="Autocorrelation")
    right.locator_params("x", integer=True)
    right.set_title("Their squares, with the 95% band of noise", loc="left")
    return [left, right]


def _checked[F](fit: F) -> F:
    if not isinstance(fit, Fit | Estimate):
        raise SpecificationError("Pass a fit, from model.fit or from bv.classical.")
    return fit


def _lines(ax: Axes, table: pd.DataFrame, **options: Any) -> None:
    x = style.time_axis(ax, table.index)
    lines = [
        ax.plot(x, table[name], color=style.colour(i), rasterized=True, **options)[0]
        for i, name in enumerate(table)
    ]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 3}
    place: dict[str, Any] = below if len(lines) > 3 else {}  # many lines leave no empty corner
    legend = ax.legend(lines, map(style.literal, table), frameon=False, **place)
    for handle in legend.get_lines():
        handle.set_linewidth(1.5)
