"""Time-series plots of the data and of a fit's volatility, correlation and residuals."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from statsmodels.tsa.stattools import acf

from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.data.units import is_level
from bayesvol.evaluation.ranking import common_dates
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.ucsv.trend import trend as trend_of
from bayesvol.options import one_of
from bayesvol.plots import panels, style
from bayesvol.results.naming import by_name
from bayesvol.results.result import Fitted, require_family

type Fits = Fitted | Mapping[str, Fitted] | Sequence[Fitted]


def returns(y: SeriesLike, *, ax: Axes | None = None) -> Axes:
    """Plot each series over time.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> bv.plot.returns(y).get_title("left")
    'Returns'
    """
    frame = as_frame(y)
    ax = style.axes(ax)
    _lines(ax, frame, linewidth=0.6, alpha=0.85 if frame.shape[1] > 1 else 1)
    if is_level(frame):
        ax.set_ylabel(style.measured("Level", frame, rate=False))
    else:
        ax.set_ylabel(style.measured("Return", frame))
    style.title(ax, "Level" if is_level(frame) else "Returns")
    return ax


def volatility(
    fit: Fits, *, prob: float = 0.95, series: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each series' volatility: the posterior median and band, or a classical fit's path.

    Parameters
    ----------
    fit
        A fit, Bayesian or classical; or a dict or list of them, for a line each and no bands.
    prob
        The probability within the central band.
    series
        The name of the one series to draw. By default a single fit shows every series, and several
        fits show the first.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> bv.plot.volatility(fit).get_ylabel()
    'Volatility, % a day'
    """
    if isinstance(fit, Mapping | list | tuple):
        return _volatilities(by_name(fit), series, ax)
    fit = _checked(fit)
    names = fit.returns.names if series is None else [one_of("series", series, fit.returns.names)]
    table = fit.band("volatility", prob)
    ax = style.axes(ax)
    if "lower" in table and not style.is_crowd(names):
        x = style.time_axis(ax, table.index)
        lines = [
            style.band(ax, x, table.xs(name, axis="columns", level=1), style.colour(i))
            for i, name in enumerate(names)
        ]
        ax.legend(lines, map(style.literal, names), frameon=False)
        title = f"Volatility: median and {100 * prob:g}% band"
    else:
        _lines(ax, table["median"][names], linewidth=1.1)
        title = "Volatility"
    ax.set_ylim(bottom=0)
    ax.set_ylabel(style.measured("Volatility", fit.returns.frame))
    style.title(ax, title, fit.converged)
    return ax


def trend(fit: Any, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the data of a UCSV fit, with the posterior median and band of their trend.

    Parameters
    ----------
    fit
        A fit of `bv.UCSV`.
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
    >>> y = bv.datasets.load("tbill").loc["1975":]
    >>> bv.plot.trend(bv.UCSV().fit(y, seed=1, progress=False)).get_title("left")
    'Trend: median and 95% band'
    """
    table = trend_of(fit, prob)
    ax = style.axes(ax)
    x = style.time_axis(ax, table.index)
    (data,) = ax.plot(x, fit.returns.values[:, 0], color="0.45", linewidth=0.6)
    line = style.band(ax, x, table, style.colour(0))
    ax.legend([data, line], [style.literal(fit.returns.names[0]), "Trend"], frameon=False)
    ax.set_ylabel(style.measured("Level", fit.returns.frame, rate=False))
    style.title(ax, f"Trend: median and {100 * prob:g}% band", fit.converged)
    return ax


def correlation(fit: Fits, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the correlation over time: the posterior median and band, or a classical fit's path.

    Parameters
    ----------
    fit
        A Bayesian fit of two series, or a classical fit of two or more. Factor SV and DCC of more
        than two give the mean over all pairs. A dict or list of fits gives a line each, and no
        bands.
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
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> ax = bv.plot.correlation(bv.classical.ewma(y, 0.94))
    """
    if isinstance(fit, Mapping | list | tuple):
        return _correlations(by_name(fit), ax)
    fit = _checked(fit)
    if fit.model.family.traits.is_wide and len(fit.returns.names) > 2:
        return panels.mean_correlation(fit, prob=prob, ax=ax)
    table = fit.band("correlation", prob)
    ax = style.axes(ax)
    if "lower" in table:
        (pair,) = table["median"].columns
        bands = table.xs(pair, axis="columns", level=1)
        style.band(ax, style.time_axis(ax, table.index), bands, style.colour(2))
        title = f"Correlation of {style.literal(pair, 50)}: median and {100 * prob:g}% band"
    else:
        _lines(ax, table["median"], linewidth=1.1)
        title = "Correlation"
    style.title(ax, title, fit.converged)
    ax.set_ylabel("Correlation")
    return ax


def residuals(fit: Fitted, *, lags: int = 20, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot the one-step standardised residuals, and the autocorrelations of their squares.

    Parameters
    ----------
    fit
        A fit, Bayesian or classical.
    lags
        The number of lags of the autocorrelations.
    ax
        The two axes to draw on; by default new ones.

    Returns
    -------
    list of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> left, right = bv.plot.residuals(fit)
    """
    table = _checked(fit).residuals
    left, right = style.panels(ax, 1, 2)
    _lines(left, table, narrow=True, linewidth=0.5, alpha=0.85)
    left.set_ylabel("Standardised residual")
    style.title(left, "Residuals", fit.converged)
    right.axhspan(*np.array([-1.96, 1.96]) / table.count().min() ** 0.5, color=style.LIGHT, lw=0)
    is_crowd = style.is_crowd(table.columns)
    for i, name in enumerate(table):
        autocorrelations = acf(table[name].dropna() ** 2, nlags=lags)[1:]
        x = np.arange(1, autocorrelations.size + 1)
        ink = {"color": style.GREY, "alpha": 0.4} if is_crowd else {"color": style.colour(i)}
        right.plot(x, autocorrelations, "o", markersize=3.5, **ink)
    right.set(xlabel="Lag", ylabel="Autocorrelation")
    right.locator_params("x", integer=True)
    style.title(right, "Squared residuals: ACF and 95% band")
    return [left, right]


def _volatilities(fits: Mapping[Any, Fitted], series: str | None, ax: Axes | None) -> Axes:
    first = _comparable(fits)
    series = first.returns.names[0] if series is None else series
    paths = {}
    for name, fit in fits.items():
        column = one_of("series", series, fit.returns.names)
        paths[style.marked(str(name), fit.converged)] = fit.band("volatility")["median"][column]
    ax = style.axes(ax, (9, 3.8))
    _lines(ax, pd.DataFrame(paths).sort_index(), linewidth=0.9)
    ax.set(ylabel=style.measured("Volatility", first.returns.frame), ylim=(0, None))
    style.title(ax, f"Volatility of {style.literal(series)}")
    return ax


def _correlations(fits: Mapping[Any, Fitted], ax: Axes | None) -> Axes:
    names = _comparable(fits).returns.names
    if any(len(fit.returns.names) < 2 for fit in fits.values()):
        raise SpecificationError("A correlation path needs a model of two series.")
    paths = {}
    for name, fit in fits.items():
        paths[style.marked(str(name), fit.converged)] = fit.mean_correlation()["median"]
    ax = style.axes(ax, (9, 3.8))
    _lines(ax, pd.DataFrame(paths).sort_index(), linewidth=0.9)
    ax.set_ylabel("Correlation")
    title = f"Correlation of {style.literal(' and '.join(names))}"
    style.title(ax, title if len(names) == 2 else "Mean pairwise correlation")
    return ax


def _comparable(fits: Mapping[Any, Fitted]) -> Fitted:
    """Return the first fit, after checking that all can share one pair of axes.

    Fits that overlap must be of the same data. Others must have the same kind of index and unit.
    """
    for (first, one), (second, other) in combinations(fits.items(), 2):
        dates = one.scored_dates
        other_dates = other.scored_dates
        if dates.isin(other_dates).sum() > 1:
            common_dates({first: one, second: other})
        elif dates.inferred_type != other_dates.inferred_type:
            raise DataError(f"{first!r} and {second!r} have different kinds of time index.")
        elif {one.unit, other.unit} == {"percent", "decimal"}:
            raise DataError(
                f"{first!r} and {second!r} were fitted to different data: {one.unit} and "
                f"{other.unit} returns. Fit both in the same unit."
            )
    return next(iter(fits.values()))


def _checked(fit: object) -> Fitted:
    require_family(fit)
    if not isinstance(fit, Fitted):
        raise SpecificationError("Pass a fit, from model.fit or from bv.classical.")
    return fit


def _lines(ax: Axes, table: pd.DataFrame, narrow: bool = False, **options: Any) -> None:
    x = style.time_axis(ax, table.index, narrow)
    if style.is_crowd(table.columns):
        style.crowd(ax, x, table)
        return
    lines = []
    for i, name in enumerate(table):
        line_style = {"color": style.colour(i), "rasterized": True, **options}
        lines += ax.plot(x, table[name], style.dashes(i), **line_style)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 4}
    place: dict[str, Any] = below if len(lines) > 3 else {}  # many lines leave no empty corner
    legend = ax.legend(lines, map(style.literal, table), frameon=False, **place)
    for handle in legend.get_lines():
        handle.set_linewidth(1.5)
