"""Plots of parameters: ArviZ's diagnostics in the common style, and several fits side by side."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesvol import budgets
from bayesvol.display.findings import symbol
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.mcmc.fit import Fit
from bayesvol.plots import style
from bayesvol.results.naming import by_name, labels_named
from bayesvol.results.result import Fitted, require_family

type Draws = dict[str, np.ndarray]

COLUMNS = 4
MOST_PANELS = 16
_FEWEST_BINNED = 3000


def trace(fit: Fit) -> Figure:
    """Plot the MCMC trace of each free parameter with ArviZ, in one colour per chain.

    Ticks mark divergent transitions.

    Parameters
    ----------
    fit
        A Bayesian fit.

    Returns
    -------
    Figure
        A panel for each free parameter; for a model of many series, the 16 with the lowest ESS.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> figure = bv.plot.trace(fit)
    """
    import arviz_plots

    visuals = {"trace": {"linewidth": 0.4, "alpha": 0.8, "rasterized": True}, "xlabel": False}
    title = "Trace: the draws of each chain by iteration"
    return _by_arviz(arviz_plots.plot_trace, fit, title, visuals=visuals)


def prior_posterior(fit: Fit, *, seed: int = 0) -> Figure:
    """Plot each posterior density with a histogram of its prior over the same region.

    The priors must be proper.

    Parameters
    ----------
    fit
        A Bayesian fit.
    seed
        The random seed for the prior draws.

    Returns
    -------
    Figure
        A panel for each free parameter; for a model of many series, the 16 with the lowest ESS.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.GARCH().fit(y, seed=1, progress=False)
    >>> figure = bv.plot.prior_posterior(fit)
    """
    import arviz_plots

    posterior = free_draws(fit)
    prior_draws = fit.prior_draws(budgets.PRIOR_PLOT_DRAWS, seed)
    prior = {label: prior_draws[label][None] for label in posterior}
    title = "Prior (orange) and posterior (blue)"
    colours = [style.colour(1), style.colour(0)]
    figure = _by_arviz(arviz_plots.plot_prior_posterior, fit, title, prior, color=colours)
    for legend in figure.legends[:]:
        legend.remove()
    for ax, (label, draws) in zip(figure.axes, posterior.items(), strict=False):
        lower, upper = np.quantile(draws, [0.001, 0.999])
        both = np.append(draws, prior_draws[label])
        window = np.clip([2 * lower - upper, 2 * upper - lower], both.min(), both.max())
        prior_line = ax.lines[0]
        prior_line.set(data=_histogram(prior_draws[label], *window), drawstyle="steps-post")
        ax.relim()
        ax.autoscale_view()
        ax.set_xlim(*window)
    return figure


def _histogram(draws: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and heights of the density of `draws` between two limits.

    The limits are widened until they hold enough draws. A kernel estimate would take its bandwidth
    from the whole prior, and so hide how the density behaves at a bound.
    """
    nearest = draws[np.argsort(np.abs(draws - (lower + upper) / 2))[:_FEWEST_BINNED]]
    lower = np.clip(lower, draws.min(), nearest.min())
    upper = np.clip(upper, nearest.max(), draws.max())
    inside = np.count_nonzero((lower <= draws) & (draws <= upper))
    counts, edges = np.histogram(draws, round(inside ** (1 / 3)), (lower, upper))
    heights = counts / np.diff(edges) / draws.size
    return edges, np.append(heights, heights[-1])


def posteriors(
    fits: Mapping[str, Any] | Sequence[Any],
    names: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    ax: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Plot the posterior median and interval of each parameter, for several fits.

    A classical fit shows its estimate and robust interval.

    Parameters
    ----------
    fits
        A dict or a list of fits, Bayesian or classical.
    names
        The parameters to show; by default those that more than one fit has. The name of a vector,
        such as "phi" for two series, shows each of its elements.
    prob
        The probability within the central band.
    ax
        The axes to draw on, one for each parameter; by default new ones.

    Returns
    -------
    list of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("dem-gbp")
    >>> fits = {errors: bv.classical.garch(y, errors=errors) for errors in ("normal", "t")}
    >>> len(bv.plot.posteriors(fits, ["alpha", "beta"]))
    2
    """
    fits = by_name(fits)
    table = side_by_side(fits, prob)
    converged = {str(k): fit.converged for k, fit in fits.items()}
    known = list(table.index.unique("parameter"))
    shown = shared_parameters(table) or known if names is None else labels_named(known, names)
    models = list(table.index.unique("fit"))
    labels = [style.marked(style.literal(name, 28), converged[name]) for name in models]
    columns = min(len(shown), COLUMNS) if ax is None else len(shown)
    rows = -(-len(shown) // columns)
    panels = style.panels(ax, rows, columns, (9, rows * (0.9 + 0.22 * len(models))))
    for i, (panel, name) in enumerate(zip(panels, shown, strict=False)):
        for model, row in table.xs(name, level="parameter").iterrows():
            at = models.index(model)
            panel.plot(row[["lower", "upper"]], [at, at], color=style.colour(at))
            panel.plot(row["median"], at, "o", color=style.colour(at), markersize=4)
        panel.set_yticks(range(len(models)), [""] * len(models) if i % columns else labels)
        panel.set_ylim(len(models) - 0.5, -0.5)
        panel.locator_params("x", nbins=4)
        panel.set_title(style.literal(symbol(name), 24), loc="left", fontsize="medium")
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    return panels[: len(shown)]


def side_by_side(fits: Any, prob: float = 0.95) -> pd.DataFrame:
    """Return the median and interval of each free parameter, indexed by (fit, parameter)."""
    tables = {str(name): fit.intervals(prob) for name, fit in by_name(fits).items()}
    table = pd.concat(tables, names=["fit", "parameter"])
    return table.loc[table["free"], ["median", "lower", "upper"]]


def shared_parameters(table: pd.DataFrame) -> list[str]:
    """Return the parameters in a `side_by_side` table that more than one fit has."""
    names = table.index.get_level_values("parameter")
    return list(names[names.duplicated(keep=False)].unique())


def free_draws(fit: Fit) -> Draws:
    """Return the (chain, draw) array of each free scalar parameter.

    For a model of many series, keep only the `MOST_PANELS` with the lowest bulk ESS.
    """
    require_family(fit)
    if not (isinstance(fit, Fitted) and fit.diagnostic_plots):
        raise SpecificationError("This plot needs a Bayesian fit, from model.fit.")
    if not (chains := fit.chains()):
        raise SpecificationError("Every parameter is fixed, so there is nothing to plot.")
    if fit.model.family.traits.is_wide and len(chains) > MOST_PANELS:
        worst = fit.summary()["ess_bulk"].nsmallest(MOST_PANELS).index
        return {label: chains[label] for label in worst}
    return chains


def _dataset(draws: Draws) -> xr.Dataset:
    """Return the draws under numbered names, because a DataTree rejects some series names."""
    dataset = xr.Dataset({f"p{i}": (("chain", "draw"), x) for i, x in enumerate(draws.values())})
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def _by_arviz(
    draw: Callable[..., Any], fit: Fit, title: str, prior: Draws | None = None, **options: Any
) -> Figure:
    free = free_draws(fit)
    groups = {"posterior": _dataset(free), "sample_stats": fit.idata["sample_stats"].to_dataset()}
    if prior is not None:
        groups["prior"] = _dataset(prior)
    tree = xr.DataTree.from_dict(groups)
    rows = -(-len(free) // COLUMNS)
    size = {"figsize": (9, 0.4 + 1.5 * rows), "figsize_units": "inches", "layout": "constrained"}
    options.setdefault("color", [style.colour(i) for i in range(fit.settings.chains)])
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's, on xarray
        grid = draw(tree, backend="matplotlib", col_wrap=COLUMNS, figure_kwargs=size, **options)
    figure = grid.viz["figure"].item()
    for ax, name in zip(figure.axes, free, strict=False):
        ax.set_title("")
        ax.set_title(style.literal(symbol(name), 24), loc="left", fontsize="medium")
        ax.tick_params(labelsize="small", labelbottom=True)
        ax.locator_params(nbins=4)
        style.axes(ax)
    figure.suptitle(title, x=0.01, ha="left")
    return figure
