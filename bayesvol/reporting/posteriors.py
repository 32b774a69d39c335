"""Plots of parameters: ArviZ's diagnostics in the common style, and several fits side by side."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayesvol.core.bands import interval
from bayesvol.core.naming import by_name
from bayesvol.estimation.estimate import Estimate
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.fit import Fit
from bayesvol.inference.joint_prior import JointPrior
from bayesvol.reporting import style

COLUMNS = 4
_PRIOR_DRAWS = 4000


def trace(fit: Fit) -> Figure:
    """ArviZ's trace of each free parameter, a colour for each chain. Ticks mark divergent draws."""
    import arviz_plots

    visuals = {"trace": {"linewidth": 0.4, "alpha": 0.8, "rasterized": True}, "xlabel": False}
    return _by_arviz(
        arviz_plots.plot_trace, fit, "Trace: each chain's draws, in order", {}, visuals=visuals
    )


def prior_posterior(fit: Fit, *, seed: int = 0) -> Figure:
    """ArviZ's prior and posterior densities, near the posterior. The priors must be proper."""
    import arviz_plots

    posterior = free_draws(fit)
    points = JointPrior.of(fit).draw(_PRIOR_DRAWS, np.random.default_rng(seed))
    columns = np.hstack(
        [np.reshape([p[name] for p in points], (len(points), -1)) for name in fit.priors]
    ).T
    prior = {k: x[None] for k, x in zip(fit._elements, columns, strict=True) if k in posterior}
    title, colours = "Prior (orange) and posterior (blue)", [style.colour(1), style.colour(0)]
    figure = _by_arviz(
        arviz_plots.plot_prior_posterior, fit, title, {"prior": _dataset(prior)}, color=colours
    )
    for legend in figure.legends[:]:
        legend.remove()
    for ax, draws in zip(figure.axes, posterior.values(), strict=False):
        lower, upper = np.quantile(draws, [0.001, 0.999])
        ax.set_xlim(np.clip([2 * lower - upper, 2 * upper - lower], *ax.get_xlim()))
    return figure


def posteriors(
    fits: Mapping[str, Any] | Sequence[Any],
    names: Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    ax: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Each fit's median and interval of the parameters `names`: by default, the shared ones.

    A classical fit shows its estimate and robust interval. `ax` needs one axes a parameter.
    """
    fits = by_name(fits, (Fit, Estimate))
    table, converged = side_by_side(fits, prob), {str(k): fit.converged for k, fit in fits.items()}
    known = list(table.index.unique("parameter"))
    shown = shared_parameters(table) or known if names is None else list(names)
    for name in set(shown) - set(known):
        raise SpecificationError(f"No fit has a parameter {name!r}. They have {', '.join(known)}.")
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
        panel.set_title(style.literal(name, 24), loc="left", fontsize="medium")
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    return panels[: len(shown)]


def side_by_side(fits: Any, prob: float = 0.95) -> pd.DataFrame:
    """The median, lower and upper bound of each free parameter, by (fit, parameter)."""

    levels = np.array([0.5, *interval(prob)])
    rows: dict[tuple[str, str], np.ndarray] = {}
    for name, fit in by_name(fits, (Fit, Estimate)).items():
        if isinstance(fit, Fit):
            free = {} if fit._diagnostics.empty else free_draws(fit)
            rows |= {(str(name), k): np.quantile(x, levels) for k, x in free.items()}
        else:
            errors = fit.std_errors().fillna(0)
            rows |= {(str(name), k): x + errors[k] * ndtri(levels) for k, x in fit.params.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["fit", "parameter"])
    return pd.DataFrame(list(rows.values()), index, ["median", "lower", "upper"])


def shared_parameters(table: pd.DataFrame) -> list[str]:
    """Those of `side_by_side` that more than one fit has."""
    names = table.index.get_level_values("parameter")
    return list(names[names.duplicated(keep=False)].unique())


def free_draws(fit: Fit) -> dict[str, np.ndarray]:
    """The (chain, draw) array of each scalar that is not pinned."""
    if not isinstance(fit, Fit):
        raise SpecificationError("This plot needs a Bayesian fit, from model.fit.")
    if fit._diagnostics.empty:
        raise SpecificationError("Every parameter is pinned, so there is nothing to draw.")
    return {label: fit._elements[label][1] for label in fit._diagnostics.index}


def _dataset(draws: dict[str, np.ndarray]) -> xr.Dataset:
    """Numbered, for a tree does not take every name that a user's series may have."""
    found = xr.Dataset({f"p{i}": (("chain", "draw"), x) for i, x in enumerate(draws.values())})
    return found.assign_coords({dim: np.arange(size) for dim, size in found.sizes.items()})


def _by_arviz(
    draw: Callable[..., Any], fit: Fit, title: str, groups: dict[str, xr.Dataset], **options: Any
) -> Figure:
    free = free_draws(fit)
    tree = xr.DataTree.from_dict(
        {
            "posterior": _dataset(free),
            "sample_stats": fit.idata["sample_stats"].to_dataset(),
            **groups,
        }
    )
    rows = -(-len(free) // COLUMNS)
    size = {"figsize": (9, 0.4 + 1.5 * rows), "figsize_units": "inches", "layout": "constrained"}
    options.setdefault("color", [style.colour(i) for i in range(fit._settings.chains)])
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's, on xarray
        drawn = draw(tree, backend="matplotlib", col_wrap=COLUMNS, figure_kwargs=size, **options)
    figure = drawn.viz["figure"].item()
    for ax, name in zip(figure.axes, free, strict=False):
        ax.set_title("")
        ax.set_title(style.literal(name, 24), loc="left", fontsize="medium")
        ax.tick_params(labelsize="small", labelbottom=True)
        ax.locator_params(nbins=4)
        style.axes(ax)
    figure.suptitle(title, x=0.01, ha="left")
    return figure
