"""Plots of impulse responses and of portfolio weights, as in Conrad and Weber's figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesvol.analysis.connectedness.responses import Responses
from bayesvol.analysis.connectedness.responses import impulse_response as responses_of
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.spillover.responses import ImpulseResponse
from bayesvol.plots import style
from bayesvol.portfolio.weights import portfolio_weights as weights_of

_MOST_SERIES = 8


def impulse_response(fit: Any, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot impulse responses with their bands.

    A VAR or bivariate SV has a panel for each response and shock. `bv.Spillover` has a row for each
    series, with its responses and its relative responses.

    Parameters
    ----------
    fit
        A fit that `bv.impulse_response` takes, or the result of that function.
    ax
        The axes to draw on, row by row; by default new ones.

    Returns
    -------
    list of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("size-portfolios")
    >>> fit = bv.classical.spillover(y, "egarch", zero=["b21"])
    >>> len(bv.plot.impulse_response(fit))
    4
    """
    result = fit if isinstance(fit, ImpulseResponse | Responses) else responses_of(fit)
    if isinstance(result, Responses):
        return _grid(result if result is fit else _until_decayed(result), ax)
    names = list(result.response["shock"].values)
    kinds = {
        "Response": (result.response, result.lower, result.upper),
        "Relative response": (result.relative, result.relative_lower, result.relative_upper),
    }
    panels = style.panels(ax, len(names), 2)
    for panel, (i, kind) in zip(panels, product(range(len(names)), kinds), strict=True):
        median, lower, upper = (array[:, i] for array in kinds[kind])
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        lines = []
        for j in range(len(names)):
            curves = {"median": median[:, j], "lower": lower[:, j], "upper": upper[:, j]}
            table = pd.DataFrame(curves)
            lines.append(style.band(panel, result.response["lag"], table, style.colour(j)))
        # Dividing by an impact near zero gives a band that would flatten the curves.
        low = np.nanmin([0, *median.values.ravel()])
        high = np.nanmax([0, *median.values.ravel()])
        if high > low:
            margin = (high - low) / 2
            panel.set_ylim(*np.clip(panel.get_ylim(), low - margin, high + margin))
        panel.legend(lines, [f"Shock to {style.literal(name)}" for name in names], frameon=False)
        style.title(panel, f"{kind} of {style.literal(names[i])}", result.converged)
        panel.set_xlabel("Lag")
    return panels


def _until_decayed(result: Responses) -> Responses:
    """Return the responses up to the lag after which none exceeds 2% of its series' largest."""
    sizes = abs(result.response).max("shock")
    last = np.flatnonzero((sizes > 0.02 * sizes.max("lag")).any("response"))[-1]
    lags = slice(max(last + 2, 6))
    arrays = {name: getattr(result, name)[lags] for name in ("response", "lower", "upper")}
    return replace(result, **arrays)


def _grid(result: Responses, ax: Sequence[Axes] | None) -> list[Axes]:
    names = [style.literal(name, 14) for name in result.response["shock"].values]
    if (count := len(names)) > _MOST_SERIES:
        raise SpecificationError(
            f"A grid of responses shows at most {_MOST_SERIES} series, but there are {count}. Use "
            "bv.impulse_response(fit).summary(), or bv.plot.connectedness_network."
        )
    panels = style.panels(ax, count, count, (max(9, 2.2 * count), 1 + 1.8 * count))
    arrays = {"median": result.response, "lower": result.lower, "upper": result.upper}
    for panel, (i, j) in zip(panels, product(range(count), repeat=2), strict=True):
        table = pd.DataFrame({name: array[:, i, j] for name, array in arrays.items()})
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        style.band(panel, result.response["lag"], table, style.colour(j))
        panel.margins(x=0)
        panel.locator_params(axis="x", integer=True)
        if j:
            panel.sharey(panels[i * count])
            panel.tick_params(labelleft=False)
        else:
            panel.set_ylabel(names[i] if result.of == "series" else f"Log-variance of {names[i]}")
        if i == 0:
            style.title(panel, f"Shock to {names[j]}", result.converged or j > 0)
        if i == count - 1:
            panel.set_xlabel("Lag")
    return panels


def portfolio_weights(
    fits: Mapping[str, Any], *, short_sales: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot the first series' minimum-variance weights under one fit against those under another.

    Parameters
    ----------
    fits
        Two fits of the same series, by name.
    short_sales
        Whether a weight may be negative.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> fits = {"quick": bv.classical.ewma(y, 0.9), "slow": bv.classical.ewma(y, 0.97)}
    >>> ax = bv.plot.portfolio_weights(fits)
    """
    if not isinstance(fits, Mapping) or len(fits) != 2:
        raise SpecificationError(
            "Pass two fits by name, such as {'restricted': one, 'full': other}."
        )
    first, second = (weights_of(fit, short_sales=short_sales) for fit in fits.values())
    if set(first) != set(second):
        raise DataError("The two fits are to different series.")
    name = first.columns[0]
    ax = style.axes(ax, (5.2, 5))
    x, y = first[name].align(second[name], "inner")
    ax.scatter(x, y, s=7, alpha=0.4, lw=0, color=style.colour(0), rasterized=True)
    ax.axline((0.5, 0.5), slope=1, color=style.GREY, linewidth=0.8)
    ax.set(**dict(zip(["xlabel", "ylabel"], map(style.literal, fits), strict=True)))
    style.title(ax, f"Minimum-variance weight of {style.literal(name)}")
    return ax
