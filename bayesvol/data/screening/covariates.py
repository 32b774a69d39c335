"""Checks of new covariates against their earlier values, effective from the first new row."""

import numpy as np
import pandas as pd

from bayesvol.data.dates import label
from bayesvol.data.frames import refuse_first
from bayesvol.exceptions import DataWarning, warn

_RECENT_WINDOW = 20  # observations that estimate the current level of a realized variance
# A crash can raise a realized variance 30-fold in a day, but its return is then large too.
_MOST_RISE = 30
_MOST_OVER_SQUARE = 20
_MOST_FALL = 1 / 100
_MOST_MISSING = 0.15  # a share of the returns; dates that are off by one day leave a fifth
_MOST_SHRINKING = 0.1  # a fraction of the minimum of a regressor that stays well above zero


def check_regressors(fitted: pd.DataFrame, new: pd.DataFrame) -> None:
    """Warn of a value that is beyond the fitted range by more than the width of that range."""
    old = fitted.to_numpy()
    values = new.to_numpy()
    lowest = np.nanmin(old, axis=0)
    highest = np.nanmax(old, axis=0)
    width = highest - lowest
    is_far = (values > highest + width) | (values < lowest - width)
    is_far |= (lowest > highest / 100) & (np.abs(values) < _MOST_SHRINKING * lowest)
    for i in np.flatnonzero(is_far.any(axis=0)):
        t = int(is_far[:, i].argmax())
        warn(
            f"{new.columns[i]!r} is {values[t, i]:.6g} on {label(new.index[t])}, which is far "
            f"outside its fitted range, from {lowest[i]:.3g} to {highest[i]:.3g}. Check that it "
            "has the same unit and transformation as in the fit.",
            DataWarning,
        )


def check_realized(measure: pd.Series, returns: pd.Series, first: int) -> None:
    """Warn of a realized variance, from position `first` on, that seems to be in another unit."""
    recent_median = measure.dropna().rolling(_RECENT_WINDOW, min_periods=5).median().shift()
    ratios = measure / recent_median.reindex(measure.index)
    is_unexplained = ~(measure < _MOST_OVER_SQUARE * (returns - returns.median()) ** 2)
    is_suspect = (((ratios > _MOST_RISE) & is_unexplained) | (ratios < _MOST_FALL)).iloc[first:]
    if is_suspect.any():
        date = is_suspect.idxmax()
        warn(
            f"'realized' is {measure[date]:.6g} on {label(date)}, which is {ratios[date]:.3g} "
            "times the size of the values before it. Check its unit: it should be the variance "
            "of one period, in the square of the returns' unit.",
            DataWarning,
        )


def warn_if_mostly_missing(measure: pd.DataFrame, returns: pd.DataFrame) -> None:
    """Warn if so many returns lack a realized variance that its dates may not match theirs."""
    is_missing = measure.iloc[:, 0].isna() & returns.notna().any(axis="columns")
    if is_missing.mean() > _MOST_MISSING:
        warn(
            f"'realized' is missing or zero for {is_missing.sum()} of {len(returns)} returns, "
            f"starting on {label(is_missing.idxmax())}. The model does without it on those dates. "
            "Check that it has the same dates as the returns.",
            DataWarning,
        )


def refuse_restated(seen: pd.DataFrame, given: pd.DataFrame) -> None:
    """Raise a `DataError` if a value differs from the one already in the fitted data."""
    shared = given[given.index.isin(seen.index)]
    known = seen.loc[shared.index].set_axis(shared.index)  # the time resolutions may differ
    refuse_first(
        shared,
        (shared - known).abs() > 1e-6 * known.abs() + 1e-8 * seen.std(),
        "is {value:.6g}, unlike in the data that were fitted,",
        "Pass the same series in the same unit, or only the new dates.",
    )
