"""Minimum-variance weights and hedge ratios from conditional covariances."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from bayesvol.backend.jit import Floats
from bayesvol.forecasting.covariances import covariances_of
from bayesvol.forecasting.forecast import Forecast
from bayesvol.options import flag
from bayesvol.results.result import Result


def portfolio_weights(fit: Result | Forecast, *, short_sales: bool = True) -> pd.DataFrame:
    """Return the weights of the fully invested minimum-variance portfolio on each date.

    A Bayesian fit gives its posterior mean covariance. For an SV model that is smoothed: it uses
    later returns too, so these weights could not have been known on the day. For trading, use the
    weights of a forecast.

    Parameters
    ----------
    fit
        A fit of two or more series, a forecast, or an updated state, which gives its next date.
    short_sales
        Whether a weight may be negative.

    Returns
    -------
    DataFrame
        The weights, with a row for each date and a column for each series. Each row sums to 1.
        A series has no weight on the dates when it is not listed.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> weights = bv.portfolio_weights(bv.classical.ewma(y, 0.94))
    >>> weights.iloc[-1].round(2).to_dict()
    {'SP500': 1.51, 'NASDAQ': -0.51}
    """
    dates, covariances, names = covariances_of(fit, "weights")
    short_sales = flag("short_sales", short_sales)
    return pd.DataFrame([_minimum_variance(x, short_sales) for x in covariances], dates, names)


def hedge_ratios(fit: Result | Forecast) -> pd.DataFrame:
    """Return the minimum-variance hedge ratio of each pair of series on each date.

    The ratio is the number of units of `hedge` to sell per unit of `asset`: their covariance
    divided by the variance of `hedge`. The covariances are those of `portfolio_weights`.

    Parameters
    ----------
    fit
        A fit of two or more series, a forecast, or an updated state, which gives its next date.

    Returns
    -------
    DataFrame
        The ratios by date, with columns (asset, hedge).

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> ratios = bv.hedge_ratios(bv.classical.ewma(y, 0.94))
    >>> ratios["SP500", "NASDAQ"].tail(2).round(2).tolist()
    [0.88, 0.9]
    """
    dates, matrices, names = covariances_of(fit, "hedge ratios")
    covariances = np.array(list(matrices))
    pairs = permutations(range(len(names)), 2)
    ratios = {(names[i], names[j]): covariances[:, i, j] / covariances[:, j, j] for i, j in pairs}
    return pd.DataFrame(ratios, dates).rename_axis(columns=["asset", "hedge"])


def _minimum_variance(covariance: Floats, short_sales: bool) -> Floats:
    weights = np.zeros(len(covariance))
    if not (listed := np.flatnonzero(~np.isnan(np.diag(covariance)))).size:
        return weights + np.nan
    matrix = covariance[np.ix_(listed, listed)]
    weights[listed] = np.linalg.solve(matrix, np.ones(listed.size))
    if not short_sales and (weights < 0).any():
        root = np.linalg.cholesky(matrix / np.trace(matrix))
        weights[listed] = nnls(root.T, np.linalg.solve(root, np.ones(listed.size)))[0]
    return weights / weights.sum()
