"""Plots of a fit's paths through time."""

from matplotlib.axes import Axes

from bayesvol.inference.fit import Fit
from bayesvol.reporting import style


def volatility(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each series' volatility: the posterior median in its band."""
    table, ax = fit.volatility(prob), style.axes(ax)
    x, names = style.time_axis(ax, table.index), fit._returns.names
    lines = [
        style.band(ax, x, table.xs(name, axis="columns", level="series"), style.colour(i))
        for i, name in enumerate(names)
    ]
    ax.legend(lines, map(style.literal, names), frameon=False)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Volatility, in the returns' unit")
    ax.set_title(f"Volatility: median and {100 * prob:g}% band", loc="left")
    return ax


def correlation(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The correlation of two series: the posterior median in its band."""
    table, ax = fit.correlation(prob), style.axes(ax)
    style.band(ax, style.time_axis(ax, table.index), table, style.colour(2))
    pair = style.literal(" and ".join(fit._returns.names))
    ax.set_ylabel("Correlation")
    ax.set_title(f"Correlation of {pair}: median and {100 * prob:g}% band", loc="left")
    return ax
