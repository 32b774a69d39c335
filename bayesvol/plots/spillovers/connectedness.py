"""Plots of connectedness: the total through time, net positions, and the network."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from bayesvol.analysis.connectedness.result import Connectedness
from bayesvol.analysis.connectedness.result import connectedness as connectedness_of
from bayesvol.plots import style

_FEW = 6
_ROLES = {1: "Net transmitter", -1: "Net receiver", 0: "Sign not clear"}
_COLOURS = {1: style.colour(1), -1: style.colour(0), 0: style.GREY}


def connectedness(result: Any, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the total connectedness through time, from SV or a rolling window, in its band.

    Parameters
    ----------
    result
        The result of `bv.connectedness`, or a fit that it takes.
    prob
        The probability within the central interval.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("euro-rates").loc["2018"], lags=1)
    >>> ax = bv.plot.connectedness(bv.connectedness(fit, window=240))
    """
    found = _of(result)
    table = found.through_time(prob=prob).rename(columns={"estimate": "median"})
    ax = style.axes(ax)
    line = style.band(ax, style.time_axis(ax, table.index), table, style.colour(0))
    labels = ["Posterior mean", f"{100 * prob:g}% credible band"]
    title = "Total connectedness"
    if found.window is not None:
        labels = ["Least squares", f"{100 * prob:g}% bootstrap band, corrected for bias"]
        title += f", in windows of {found.window} observations"
    ax.legend([line, ax.collections[-1]], labels, frameon=False, ncols=2, loc="upper left")
    lowest, highest = ax.get_ylim()
    ax.set_ylim(max(lowest, 0), highest + 0.15 * (highest - lowest))  # room for the legend
    ax.set_ylabel("Share of variance from other series, %")
    style.title(ax, title, found.converged)
    return ax


def net_connectedness(result: Any, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot what each series transmits to the others less what it receives, with its interval.

    Parameters
    ----------
    result
        The result of `bv.connectedness`, or a fit that it takes.
    prob
        The probability within the central interval.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("euro-rates").loc["2018"], lags=1)
    >>> ax = bv.plot.net_connectedness(fit)
    """
    found = _of(result)
    table = _net_positions(found, prob).sort_values("estimate")
    ax = style.axes(ax, (7, 1.5 + 0.28 * len(table)))
    rows = np.arange(len(table))
    colours = [_COLOURS[role] for role in table["role"]]
    ax.axvline(0, color=style.GREY, linestyle="--", linewidth=0.8)
    ax.hlines(rows, table["lower"], table["upper"], colours)
    ax.scatter(table["estimate"], rows, c=colours, s=22, zorder=3)
    ax.set_yticks(rows, [style.literal(name, 30) for name in table.index])
    ax.set_ylim(-0.6, len(table) - 0.4)
    ax.set_xlabel(f"Transmitted less received, percentage points, with {100 * prob:g}% intervals")
    _legend(ax, table["role"], loc="upper left", bbox_to_anchor=(1, 1))
    style.title(ax, "Net connectedness", found.converged)
    return ax


def connectedness_network(result: Any, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot an arrow for each net pairwise link whose interval excludes zero.

    Parameters
    ----------
    result
        The result of `bv.connectedness`, or a fit that it takes.
    prob
        The probability within the central interval.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("euro-rates").loc["2018"], lags=1)
    >>> ax = bv.plot.connectedness_network(fit)
    """
    found = _of(result)
    roles = _net_positions(found, prob)["role"]
    links = found.links(prob)["estimate"]
    ax = style.axes(ax, (6.5, 6.5 if len(roles) > _FEW else 5))
    angles = 2 * np.pi * np.arange(len(roles)) / len(roles)
    places = dict(zip(roles.index, zip(np.sin(angles), np.cos(angles), strict=True), strict=True))
    for name, (x, y) in places.items():
        ax.plot(x, y, "o", color=_COLOURS[roles[name]], markersize=11, zorder=3)
        side = "center" if abs(x) < 0.05 else "left" if x > 0 else "right"
        ax.text(1.09 * x, 1.11 * y, style.literal(name, 16), ha=side, va="center")
    for (source, target), size in links[::-1].items():
        share = size / links.max()
        look = {"linewidth": 0.4 + 3 * share, "color": "black", "alpha": 0.25 + 0.6 * share}
        shape = {"arrowstyle": "-|>", "mutation_scale": 9 + 9 * share, "shrinkA": 7, "shrinkB": 8}
        ax.add_patch(FancyArrowPatch(places[source], places[target], **look, **shape))
    ax.set(xlim=(-1.5, 1.5), ylim=(-1.45, 1.25), aspect="equal")
    ax.set_axis_off()
    _legend(ax, roles, loc="lower center", ncols=3)
    pairs = len(roles) * (len(roles) - 1) // 2
    title = f"Net links whose {100 * prob:g}% interval excludes zero: {len(links)} of {pairs}"
    if len(links):
        title += f"\nThe widest arrow is {links.max():.2g} percentage points"
    style.title(ax, title, found.converged)
    return ax


def _of(result: Any) -> Connectedness:
    return result if isinstance(result, Connectedness) else connectedness_of(result)


def _net_positions(found: Connectedness, prob: float) -> Any:
    """Return each series' net position, and as `role` its sign if its interval excludes zero."""
    table = found.summary(prob).filter(regex=r"^net\[", axis=0).set_axis(found.table.index)
    return table.assign(role=(table["lower"] > 0).astype(int) - (table["upper"] < 0))


def _legend(ax: Axes, roles: Any, **options: Any) -> None:
    shown = [role for role in _ROLES if role in set(roles)]
    marks = [Line2D([], [], color=_COLOURS[role], marker="o", linestyle="") for role in shown]
    ax.legend(marks, [_ROLES[role] for role in shown], frameon=False, **options)
