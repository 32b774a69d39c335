"""Loss functions for forecasts of the variance, the VaR and the expected shortfall."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayesvol.backend.jit import Floats
from bayesvol.data.frames import Rows, SeriesLike, as_frame, on_rows, refuse_first
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn
from bayesvol.portfolio.positions import MONEY, Book

_RATIOS = 0.1, 10.0  # the plausible range of the mean proxy over the variance of the returns


def qlike(forecasts: xr.Dataset) -> Any:
    """Return the QLIKE loss of the forecast variance v.

    Against a `proxy` x it is x / v - ln(x / v) - 1, which is zero for a perfect forecast. Without
    one it is ln v + e^2 / v, for the forecast error e, which may be zero.
    """
    variance = forecasts["variance"]
    if "proxy" not in forecasts:
        return np.log(variance) + (forecasts["mean"] - forecasts["realised"]) ** 2 / variance
    ratio = (1 / variance) * forecasts["proxy"]
    with np.errstate(divide="ignore"):
        return ratio - np.log(ratio) - 1


def quantile_losses(forecasts: xr.Dataset) -> xr.DataArray:
    """Return the quantile (tick) loss of each VaR."""
    margin = forecasts["VaR"] + forecasts["realised"]
    return (1 - forecasts["level"] - (margin < 0)) * margin


def fz0_losses(forecasts: xr.Dataset) -> Any:
    """Return the FZ0 loss of each VaR and ES, which is defined only where the ES is positive."""
    var = forecasts["VaR"]
    es = forecasts["ES"].where(forecasts["ES"] > 0)
    excess = np.maximum(-forecasts["realised"] - var, 0)
    return (excess / (1 - forecasts["level"]) + var) / es + np.log(es) - 1


def summed_proxy(
    proxy: SeriesLike, returns: Returns, rows: Rows, book: Book, first: int, horizon: int
) -> Floats:
    """Return the proxy summed over each forecast's periods, as (forecasts, portfolios).

    `first` is the position of the first return that is forecast. A sum is NaN if it lacks a period
    or is zero.
    """
    if book.unit == MONEY:
        raise SpecificationError(
            "proxy= is a variance of returns, so it does not go with positions in money."
        )
    if book.by_date is not None:
        raise SpecificationError("proxy= does not go with weights that change by date.")
    names = list(book.portfolios)
    table = as_frame(on_rows(proxy, rows, "proxy"), "proxy").reindex(returns.index)
    if set(names) <= set(table):
        table = table[names]
    elif not table.shape[1] == len(names) == 1:
        raise DataError(
            f"proxy needs a column for each of {', '.join(map(repr, names))}, but it has "
            f"{', '.join(map(repr, table))}."
        )
    refuse_first(table, table < 0, "is {value:g}", "A proxy of the variance cannot be negative.")
    sums = sliding_window_view(table.to_numpy()[first:], horizon, axis=0).sum(axis=-1)
    if not (sums > 0).any(axis=0).all():
        raise DataError(
            "proxy has no value on the dates that are forecast. Give it the same dates."
        )
    variances = pd.DataFrame(
        book.gains(returns.values.T[None]).T, returns.index, table.columns
    ).var()
    for name, ratio in (table.mean() / variances).items():
        if not _RATIOS[0] < ratio < _RATIOS[1]:
            warn(
                f"The proxy {name!r} is on average {ratio:.3g} times the variance of the returns. "
                "It should be a variance for one period, in the square of their unit.",
                DataWarning,
            )
    return np.where(sums > 0, sums, np.nan)
