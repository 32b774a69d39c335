"""Plots that stay legible with dozens of series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.cluster.hierarchy import leaves_list, linkage

from bayesvol.data.dates import label
from bayesvol.families.factor import findings as factors
from bayesvol.forecasting import covariances
from bayesvol.forecasting.forecast import Forecast
from bayesvol.plots import style
from bayesvol.results.result import Fitted, Result

_MOST_NAMES = 60  # series labels on an axis
_MOST_ANNOTATED = 8
_SHOWN_LENGTH = 18  # characters of a series name


def loadings(fit: Fitted, *, prob: float = 0.95, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot each series' factor loadings with their intervals, sorted by the first factor.

    Parameters
    ----------
    fit
        A fit of `bv.FactorSV`.
    prob
        The probability within each interval.
    ax
        The axes to draw on, one for each factor; by default new ones.

    Returns
    -------
    list of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("euro-rates").loc["2018"]
    >>> (ax,) = bv.plot.loadings(bv.FactorSV().fit(y, seed=1, progress=False))
    """
    table = factors.loadings_of(fit, prob).unstack("factor")
    table = table.sort_values(("median", 1), ascending=False)
    count = table["median"].shape[1]
    rows = np.arange(len(table))
    panels = style.panels(ax, 1, count, (min(3 + 3 * count, 12), _height(len(table))))
    for k, panel in enumerate(panels):
        bounds = table.xs(k + 1, axis="columns", level="factor")
        panel.axvline(0, color=style.GREY, linewidth=0.8)
        panel.hlines(rows, bounds["lower"], bounds["upper"], color=style.colour(k), linewidth=1.2)
        panel.plot(bounds["median"], rows, "o", color=style.colour(k), markersize=4)
        _name(panel.yaxis, table.index)
        panel.tick_params(labelleft=k == 0)
        panel.set_ylim(len(table) - 0.3, -0.7)
        style.title(panel, f"Factor {k + 1}", fit.converged)
        panel.set_xlabel(f"Loading: median and {100 * prob:g}% interval")
    return panels


def common_share(fit: Fitted, *, ax: Axes | None = None) -> Axes:
    """Plot the share of each series' variance that the factors explain, over time.

    Parameters
    ----------
    fit
        A fit of `bv.FactorSV` that kept its paths.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("euro-rates").loc["2018"]
    >>> ax = bv.plot.common_share(bv.FactorSV().fit(y, seed=1, progress=False))
    """
    shares = factors.common_share(fit)
    shares = shares[shares.mean().sort_values(ascending=False).index]
    ax = style.axes(ax, (9, _height(shares.shape[1])))
    rows = np.arange(shares.shape[1])
    x = style.time_axis(ax, shares.index)
    mesh = ax.pcolormesh(x, rows, shares.T, vmin=0, vmax=1, cmap="viridis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, format="{x:.0%}", aspect=30)
    _name(ax.yaxis, shares.columns)
    ax.invert_yaxis()
    style.title(ax, "Share of variance explained by the factors", fit.converged)
    return ax


def correlation_map(fit: Result | Forecast, date: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the correlation matrix on one date, in hierarchical clustering order.

    Parameters
    ----------
    fit, date
        The result or forecast, and the date to show, as for `bv.covariance`.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("euro-rates").loc["2016":])
    >>> bv.plot.correlation_map(fit, "2016-06-24").get_title("left")
    'Correlation on 2016-06-24'
    """
    table = covariances.correlation(fit, date)
    listed = np.flatnonzero(np.isfinite(np.diag(table)))
    distances = 1 - table.to_numpy()[np.ix_(listed, listed)][np.triu_indices(listed.size, 1)]
    order = listed
    if distances.size:
        tree = linkage(distances.clip(min=0), "average", optimal_ordering=True)
        order = listed[leaves_list(tree)]
    shown = table.iloc[order, order]
    side = max(_height(len(table)), 4.5)
    ax = style.axes(ax, (side + 1, side))
    is_signed = bool((shown < 0).any(axis=None))
    image = ax.imshow(shown, "RdBu_r" if is_signed else "Reds", vmin=-1 if is_signed else 0, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, aspect=30)
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        _name(axis, shown.index)
    ax.tick_params(axis="x", labelrotation=90)
    if len(shown) <= _MOST_ANNOTATED:
        for (i, j), value in np.ndenumerate(shown):
            ink = "white" if abs(value) > 0.6 else "black"
            ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=ink, fontsize=9)
    style.title(ax, f"Correlation on {style.literal(label(table.attrs['date']))}", fit.converged)
    return ax


def mean_correlation(fit: Fitted, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the mean pairwise correlation over time, with a credible band for a Bayesian fit.

    Parameters
    ----------
    fit
        A fit of two or more series, Bayesian or classical.
    prob
        The probability within the central band.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("euro-rates").loc["2016":])
    >>> bv.plot.mean_correlation(fit).get_title("left")
    'Mean correlation of 6 series'
    """
    table = covariances.mean_correlation(fit, prob)
    ax = style.axes(ax)
    x = style.time_axis(ax, table.index)
    title = f"Mean correlation of {fit.data.shape[1]} series"
    if "lower" in table:
        style.band(ax, x, table, style.colour(2))
        title += f": median and {100 * prob:g}% band"
    else:
        ax.plot(x, table["median"], color=style.colour(2), linewidth=1.1)
    ax.set_ylabel("Correlation")
    style.title(ax, title, fit.converged)
    return ax


def _height(rows: int) -> float:
    """Return the figure height, in inches, for the given number of rows."""
    return max(1.2 + 0.19 * min(rows, _MOST_NAMES), 2.6)


def _name(axis: Any, names: pd.Index) -> None:
    """Label the series at integer positions: all of them, or as many as there is room for."""
    places = range(0, len(names), -(-len(names) // _MOST_NAMES))
    axis.set_ticks(places, [style.literal(names[i], _SHOWN_LENGTH) for i in places], fontsize=9)
