"""Conditional covariance and correlation matrices from a fit, a forecast or a filtered state."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.data.dates import label
from bayesvol.exceptions import ConvergenceWarning, DataError, SpecificationError, warn
from bayesvol.forecasting.forecast import Forecast, forecast
from bayesvol.results.result import Fitted, Result, require_family


def covariance(fit: Result | Forecast, date: Any = None) -> pd.DataFrame:
    """Return the covariance matrix of the returns on one date, in the square of the data's unit.

    A Bayesian fit gives its posterior mean, which for an SV model is smoothed, and so uses later
    returns too.

    Parameters
    ----------
    fit
        A fit of two or more series, a forecast, or an updated state, which gives its next date.
    date
        One of the fit's dates, or of the forecast's targets. By default a fit's last, or a
        forecast's first. A day without returns gives the last date before it.

    Returns
    -------
    DataFrame
        A row and a column for each series. ``attrs["date"]`` is the date of the matrix. A series
        that DCC or EWMA has not yet seen, or that is delisted, has NaN.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("sp500-nasdaq").loc["2015":])
    >>> bv.covariance(fit, "2018-02-06").shape
    (2, 2)
    >>> bv.covariance(bv.forecast(fit, 5)).attrs["date"]
    Timestamp('2019-01-01 00:00:00')
    """
    dates, matrices, names = covariances_of(fit, "covariance")
    default_position = len(dates) - 1 if isinstance(fit, Fitted) else 0
    position = default_position if date is None else _position(dates, date)
    table = pd.DataFrame(next(islice(matrices, position, None)), names, names, copy=True)
    table.attrs["date"] = dates[position]
    return table


def correlation(fit: Result | Forecast, date: Any = None) -> pd.DataFrame:
    """Return the correlation matrix that `bv.covariance` implies.

    Parameters
    ----------
    fit, date
        As for `bv.covariance`.

    Returns
    -------
    DataFrame
        A row and a column for each series. ``attrs["date"]`` is the date of the matrix.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("sp500-nasdaq").loc["2015":])
    >>> round(float(bv.correlation(fit).loc["SP500", "NASDAQ"]), 2)
    0.96
    """
    table = covariance(fit, date)
    sd = np.sqrt(np.diag(table))
    return table / np.outer(sd, sd)


def mean_correlation(fit: Fitted, prob: float = 0.95) -> pd.DataFrame:
    """Return the mean pairwise correlation of the series on each date.

    Parameters
    ----------
    fit
        A fit of two or more series, Bayesian or classical.
    prob
        The probability of the central credible interval.

    Returns
    -------
    DataFrame
        By date: the `median`, and for a posterior also the `mean`, `lower` and `upper`.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("euro-rates").loc["2016":])
    >>> list(bv.mean_correlation(fit))
    ['median']
    """
    require_family(fit)
    if not isinstance(fit, Fitted) or len(fit.returns.names) < 2:
        raise SpecificationError("Pass a fit of two or more series.")
    return fit.mean_correlation(prob)


def covariances_of(
    fit: Result | Forecast, purpose: str
) -> tuple[pd.Index, Iterator[Floats], list[str]]:
    """Return the dates of a fit or a forecast, their covariance matrices, and the series' names.

    If the fit has not converged, a warning says that the quantity named `purpose` may be wrong.
    """
    require_family(fit)
    if not isinstance(fit, Result | Forecast) or fit.data.shape[1] < 2:
        raise SpecificationError("Pass a fit of two or more series, or its forecast.")
    if isinstance(fit, Fitted):
        if not fit.converged:
            message = f"{fit.title} has not converged, so its {purpose} may be wrong."
            warn(message, ConvergenceWarning)
        return *fit.each_covariance(), fit.returns.names
    prediction = fit if isinstance(fit, Forecast) else forecast(fit, 1)
    return prediction.targets, iter(prediction.covariance.values), list(prediction.data)


def correlation_sentence(fit: Fitted) -> str:
    """Return a summary of the latest mean correlation and its historical range."""
    path = fit.mean_correlation()["median"].dropna()
    if not fit.model.family.traits.has_moving_correlation:
        return f"The mean pairwise correlation is {path.iloc[-1]:.2f}."
    return (
        f"The mean pairwise correlation ends at {path.iloc[-1]:.2f}. It was lowest on "
        f"{label(path.idxmin())}, at {path.min():.2f}, and highest on {label(path.idxmax())}, at "
        f"{path.max():.2f}."
    )


def _position(dates: pd.Index, date: Any) -> int:
    """Return the position of the last date up to `date`, which must lie within their span."""
    try:
        up_to = dates.slice_indexer(None, date)
        since = dates.slice_indexer(date, None)
    except (KeyError, TypeError, ValueError):
        up_to = since = slice(0, 0)
    if not (len(dates[up_to]) and len(dates[since])):
        raise DataError(
            f"date={date!r} is not among the dates, which run from {label(dates[0])} to "
            f"{label(dates[-1])}. For a later one, pass bv.forecast(fit, horizon)."
        )
    return len(dates[up_to]) - 1
