"""A model's autocorrelations against the sample's."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from bayesvol.core.precision import spread
from bayesvol.families.questions import Subject
from bayesvol.families.sv.moments import Moments
from bayesvol.families.sv.moments import moments as moments_of
from bayesvol.reporting import style


def moments(
    result: Moments | Subject, *, prob: float = 0.95, ax: Sequence[Axes] | None = None
) -> list[Axes]:
    """The autocorrelations of returns and of their squares, on two axes, with the sample's.

    Parameters
    ----------
    result
        A fit of SV, or the result of `bv.moments`.
    prob
        The probability within the central band.
    ax
        The two axes to draw on; by default new ones.

    Returns
    -------
    list of Axes
        Those that it drew on.

    Examples
    --------
    >>> found = bv.moments(bv.SV(), {"mu": 0, "phi": 0.95, "sigma": 0.2})
    >>> len(bv.plot.moments(found))
    2
    """
    result = result if isinstance(result, Moments) else moments_of(result)
    panels, titles = style.panels(ax, 1, 2), {"acf": "Returns", "acf_squared": "Squared returns"}
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        table = spread(result.draws[name], prob)
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        line = style.band(panel, table.index, table, style.colour(0))
        line.set_label("Model" if result.sample is None else f"Model, with {100 * prob:g}% band")
        if result.sample is not None:
            panel.plot(
                result.sample[name], "o", markersize=3.5, color=style.colour(1), label="Sample"
            )
        panel.set(xlabel="Lag", ylabel="Autocorrelation")
        panel.set_title(style.marked(title, result.converged), loc="left")
    panels[1].legend(frameon=False)
    return panels
