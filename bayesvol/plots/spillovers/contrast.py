"""The plot of the changes between two samples."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesvol.analysis.contrast import Contrast
from bayesvol.display.findings import symbol
from bayesvol.exceptions import SpecificationError
from bayesvol.plots import style
from bayesvol.results.naming import labels_named

_MOST_ROWS = 30


def contrast(
    result: Contrast, names: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the change in each quantity between two samples, with its interval.

    The quantities have different units, so each is divided by half the width of its interval, and
    is labelled with its values before and after.

    Parameters
    ----------
    result
        The result of `bv.contrast`.
    names
        The quantities to show. By default all of them, or of more than 30, the derived measures and
        then the clearest changes. The name of a vector shows each of its elements.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500")
    >>> fits = [bv.classical.garch(y.loc[a:b]) for a, b in [("1999", "2007"), ("2010", "2018")]]
    >>> ax = bv.plot.contrast(bv.contrast(*fits))
    """
    if not isinstance(result, Contrast):
        raise SpecificationError("Pass the result of bv.contrast.")
    table = result.table
    with np.errstate(all="ignore"):
        ends = table[["change", "lower", "upper"]]
        unit = ((table["upper"] - table["lower"]) / 2).where(np.isfinite, abs(table["change"]))
        scaled = ends.div(unit.where(unit > 0, 1), axis="index").clip(-50, 50)
    title = "Change between the samples"
    if names is not None:
        table = table.loc[labels_named(list(table.index), names)]
    elif len(table) > _MOST_ROWS:
        clarity = scaled["change"].abs() + 100 * (table["kind"] == "measure")
        title += f": {_MOST_ROWS} of {len(table)} quantities"
        table = table[table.index.isin(clarity.nlargest(_MOST_ROWS).index)]
    scaled = scaled.loc[table.index]
    ax = style.axes(ax, (8.5, 1.6 + 0.26 * len(table)))
    rows = np.arange(len(table))
    roles = [table["lower"] > 0, table["upper"] < 0]
    colours = np.select(roles, [style.colour(1), style.colour(0)], style.GREY).tolist()
    ax.axvline(0, color=style.GREY, linestyle="--", linewidth=0.8)
    ax.hlines(rows, scaled["lower"], scaled["upper"], colours)
    ax.scatter(scaled["change"], rows, c=colours, s=20, zorder=3)
    limit = 1.1 * max(1.5, scaled.abs().where(scaled.abs() < 50).max(axis=None))
    ax.set(xlim=(-limit, limit), ylim=(len(table) - 0.4, -0.6))
    ax.set_yticks(rows, [style.literal(symbol(name), 45) for name in table.index])
    values = ax.secondary_yaxis("right")
    values.set_yticks(rows, [f"{x.before:.3g} to {x.after:.3g}" for x in table.itertuples()])
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    ax.set_xlabel(f"Change, in half-widths of its {100 * result.prob:g}% interval")
    style.title(ax, title, result.converged)
    return ax
