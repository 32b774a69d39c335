"""Plots of the regimes and of the long-run component of a variance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesvol.analysis.regimes import Kind
from bayesvol.analysis.regimes import regimes as probabilities_of
from bayesvol.families.garch.analysis.components import variance_components as components_of
from bayesvol.plots import style
from bayesvol.results.result import Fitted, Result

_FROM_THE_CALMEST = {2: (5, 1), 3: (5, 4, 1), 4: (5, 2, 4, 1)}  # positions in `style.COLOURS`


def regimes(fit: Result, *, kind: Kind = "smoothed", ax: Axes | None = None) -> Axes:
    """Plot the returns over the regimes' probabilities, which are stacked to fill the axes.

    Parameters
    ----------
    fit
        A result of `bv.MSGARCH`.
    kind
        The kind of probability, as for `bv.regimes`.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> params = {"omega_1": 0.02, "omega_2": 0.3, "alpha": 0.05, "beta": 0.9}
    >>> params |= {"transition_1": [0.99, 0.01], "transition_2": [0.02, 0.98]}
    >>> y = bv.datasets.load("sp500").loc["2008"]
    >>> state = bv.MSGARCH(shared=["alpha", "beta"]).filter(y, params)
    >>> bv.plot.regimes(state).get_title("left")
    'Returns and smoothed regime probabilities'
    """
    table = probabilities_of(fit, kind)
    ax = style.axes(ax, (9, 3.6))
    x = style.time_axis(ax, table.index)
    top = np.ones(len(table))
    options: dict[str, Any] = {"alpha": 0.35, "lw": 0, "rasterized": True}
    options["transform"] = ax.get_xaxis_transform()
    for k, colour in zip(table, _FROM_THE_CALMEST[table.shape[1]], strict=True):
        bottom = top - table[k].to_numpy()
        label = f"Regime {k}" + " (calmest)" * (k == table.columns[0])
        ax.fill_between(x, bottom, top, color=style.colour(colour), label=label, **options)
        top = bottom
    ax.plot(x, fit.returns.values[-len(table) :, 0], color="black", linewidth=0.4, rasterized=True)
    ax.grid(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=table.shape[1], frameon=False)
    ax.set_ylabel(style.measured("Return", fit.returns.frame))
    style.title(ax, f"Returns and {kind} regime probabilities", fit.converged)
    return ax


def variance_components(fit: Fitted, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the volatility of an MF2-GARCH or component GARCH fit, and its long-run component.

    Parameters
    ----------
    fit
        A fit that `bv.variance_components` accepts.
    prob
        The probability within the central band of a posterior.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("sp500"), variance="mf2")
    >>> bv.plot.variance_components(fit).get_title("left")
    'Volatility and its long-run component'
    """
    table = components_of(fit, prob=prob).drop(columns=["short_run", "converged"], errors="ignore")
    roots = np.sqrt(table.clip(lower=0))
    ax = style.axes(ax)
    x = style.time_axis(ax, table.index)
    ax.plot(x, roots["variance"], color=style.GREY, lw=0.6, label="Volatility", rasterized=True)
    ax.plot(x, roots["long_run"], color=style.colour(1), lw=1.4, label="Long-run component")
    if "lower" in roots:
        bounds = roots["lower"], roots["upper"]
        ax.fill_between(x, *bounds, color=style.colour(1), alpha=0.25, lw=0, rasterized=True)
    ax.legend(frameon=False)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(style.measured("Volatility", fit.returns.frame))
    style.title(ax, "Volatility and its long-run component", fit.converged)
    return ax
