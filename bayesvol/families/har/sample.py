"""The regression of a HAR model on a sample, which does not depend on the parameters."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import FEWEST_OBSERVATIONS, Returns
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.har.definition import HARDefinition


class Sample(NamedTuple):
    """The data of the regression.

    Attributes
    ----------
    filled
        The measure, in logs if the model is. A missing value is the mean of the longest period
        before it.
    terms
        The terms of the regression by observation. The first `lags` columns repeat the next one.
    log_measure
        The log realized variance, with NaN where it is missing or is only a lag.
    """

    filled: Floats
    terms: Floats
    log_measure: Floats


def sample_of(family: HARDefinition, data: Returns) -> Sample:
    """Return the `Sample` of `family` and `data`, which is cached with the data."""
    return data.derived(("sample", family), lambda: _sample(family, data))


def _sample(family: HARDefinition, data: Returns) -> Sample:
    lags = family.traits.lags
    filled = data.log_realized.copy() if family.log else np.exp(data.log_realized)
    missing = np.flatnonzero(np.isnan(filled))
    first = filled[np.isfinite(filled)][0]
    for t in missing:
        filled[t] = filled[max(t - lags, 0) : t].mean() if t else first
    measures, y = (sliding_window_view(x[:-1], lags).T[::-1] for x in (filled, data.values[:, 0]))
    terms = family.terms(measures, y, data.variance_x[:, lags:], data.variance_x_means)
    log_measure = np.where(np.arange(len(data)) < lags, np.nan, data.log_realized)
    return Sample(filled, np.pad(terms, [(0, 0), (lags, 0)], mode="edge"), log_measure)


def check(family: HARDefinition, data: Returns) -> None:
    """Raise an error if the sample is too short, or if the quarticity is absent or not lagged."""
    lags = family.traits.lags
    if (count := int(np.isfinite(data.log_realized[lags:]).sum())) < FEWEST_OBSERVATIONS:
        raise DataError(
            f"After the first {lags} observations, which are only lags, {count} have a realized "
            f"variance. The regression needs at least {FEWEST_OBSERVATIONS}."
        )
    if not family.quarticity:
        return
    if data.variance_regressors is None:
        raise SpecificationError(
            "quarticity=True needs the previous period's realized quarticity, as the first column "
            "of variance_x=."
        )
    quarticity = data.variance_regressors.iloc[:, 0]
    if (quarticity < 0).any():
        raise DataError(f"{quarticity.name!r} has a negative value, so it is not a quarticity.")
    ranks = quarticity.rank()
    measure = data.covariates["realized"].iloc[:, 0].rank()
    if ranks.corr(measure) > max(ranks.corr(measure.shift()), 0.9):
        raise DataError(
            f"{quarticity.name!r} follows the realized variance of the same date, which is not "
            "known in advance. Lag it by one period, with .shift()."
        )
