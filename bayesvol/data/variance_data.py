"""Covariates of the conditional variance: regressors and a realized measure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol.data.covariates import Covariates
from bayesvol.data.frames import Rows, SeriesLike, as_frame, on_rows, refuse_first
from bayesvol.data.returns import Returns, aligned
from bayesvol.data.screening.covariates import check_realized, warn_if_mostly_missing
from bayesvol.data.screening.regression import collinear_rows
from bayesvol.exceptions import DataError, DataWarning, warn

_LEAST_RATIO = 0.02
_MOST_RATIO = 10.0  # ratio of the typical realized variance to the variance of the returns


def with_variance_data(returns: Returns, rows: Rows, covariates: Covariates) -> Returns:
    """Return `returns` with the variance regressors and realized measure aligned to its dates.

    `rows` are the rows of the series in the order in which the user passed them.
    """
    if (variance_x := covariates.get("variance_x")) is not None:
        regressors = aligned(variance_x, returns.frame, rows, "variance_x")
        returns = replace(returns, variance_regressors=regressors)
    if (realized := covariates.get("realized")) is not None:
        measure = measure_on(returns.frame, realized, rows)
        if measure["realized"].isna().all():
            raise DataError(
                "realized has no value on any of the series' dates. Give it the same dates."
            )
        returns = replace(returns, realized=measure)
    return returns


def measure_on(frame: pd.DataFrame, realized: SeriesLike, rows: Rows) -> pd.DataFrame:
    """Return the realized variance on the dates of `frame`, with NaN where it is missing or zero.

    A zero comes from a period without trades, and says nothing of the variance.
    """
    measure = as_frame(on_rows(realized, rows, "realized"), "realized")
    if measure.shape[1] != 1:
        raise DataError(f"realized takes one series, but it has {measure.shape[1]} columns.")
    measure = measure.set_axis(["realized"], axis="columns").reindex(frame.index)
    advice = "A realized variance cannot be negative: correct it, or set it to NaN."
    refuse_first(measure, measure < 0, "is {value:g}", advice)
    return measure.where(measure > 0)


def check_variance_data(returns: Returns) -> None:
    """Reject collinear variance regressors, and warn if the realized measure is in another unit."""
    if returns.variance_regressors is not None:
        observed = ~np.isnan(returns.values).all(axis=1)
        regressors = returns.variance_x[:, observed]
        centred = returns.centred_variance_x[:, observed]
        varies = np.abs(centred).max(1) > 1e-13 * np.abs(regressors).max(1)
        for i in collinear_rows(centred * varies[:, None]):
            raise DataError(
                f"{returns.variance_regressors.columns[i]!r} is collinear with the variance's "
                "intercept and its other regressors. Drop it; a set of dummies must leave one out."
            )
    if returns.realized is not None:
        warn_if_mostly_missing(returns.realized, returns.frame)
        ratio = np.exp(np.nanmean(returns.log_realized)) / np.nanvar(returns.values)
        if not _LEAST_RATIO < ratio < _MOST_RATIO:
            warn(
                f"realized is typically {ratio:.3g} times the variance of {returns.names[0]!r}. It "
                "should be a variance for one period, in the square of the series' unit.",
                DataWarning,
            )
        check_realized(returns.realized.iloc[:, 0], returns.frame.iloc[:, 0], first=0)
