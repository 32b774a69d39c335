"""The checked series that every model receives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.exceptions import DataError, DataWarning, warn
from bayesvol.options import one_of

FEWEST_OBSERVATIONS = 20
FEW_OBSERVATIONS = 150
_STALE_SHARE = 0.03
_STALE_RUN = 5

type Zeros = Literal["keep", "gap"]


@dataclass(frozen=True, eq=False)
class Returns:
    """Series on an ascending index, with NaN at gaps, and the regressors of their mean."""

    frame: pd.DataFrame
    regressors: pd.DataFrame | None = None

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """One row a date and one column a series."""
        return np.array(self.frame, dtype=float, order="C")

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame)


def as_returns(y: SeriesLike, *, series: int | None, zeros: Zeros = "keep") -> Returns:
    """Check `y`, which must hold `series` columns, and trim the gaps at its ends."""
    frame = as_frame(y)
    if series is not None and frame.shape[1] != series:
        shown = ", ".join(map(repr, frame.columns[:6])) + (", ..." if frame.shape[1] > 6 else "")
        raise DataError(
            f"This model takes {series} series, but the data have {frame.shape[1]} ({shown}). "
            "Pass one column a series and one row a date."
        )
    if one_of("zeros", zeros, ("keep", "gap")) == "gap":
        stale = frame == 0  # the return that ends a stale spell spans all of it
        frame = frame.mask(stale | stale.shift(1, fill_value=False))
    for name, column in frame.items():
        if column.isna().all():
            raise DataError(f"{name!r} has no observations.")
        if np.ptp(column.dropna()) <= 1e-12 * column.abs().max():
            raise DataError(f"{name!r} is constant, so it has no volatility to model.")
    _refuse_copies(frame)
    seen = np.flatnonzero(frame.notna().any(axis="columns"))
    return Returns(frame.iloc[seen[0] : seen[-1] + 1])


def _refuse_copies(frame: pd.DataFrame) -> None:
    correlations = frame.corr(min_periods=3)
    for first, second in combinations(frame.columns, 2):
        if abs(correlations.loc[first, second]) > 1 - 1e-12:
            raise DataError(
                f"{first!r} and {second!r} are the same series up to scale. Drop one of them."
            )


def check_fittable(returns: Returns, *, levels: bool = False) -> None:
    """Refuse too few observations, and warn of short series, prices and stale prices.

    `levels` says that the mean has an autoregressive term, so that prices may be meant.
    """
    for name, column in returns.frame.items():
        seen = column.dropna()
        if len(seen) < FEWEST_OBSERVATIONS:
            raise DataError(
                f"{name!r} has {len(seen)} observations; "
                f"a volatility model needs at least {FEWEST_OBSERVATIONS}."
            )
        if len(seen) < FEW_OBSERVATIONS:
            warn(
                f"{name!r} has only {len(seen)} observations, so they say little about its "
                "volatility, and any prior will dominate the estimates.",
                DataWarning,
            )
        if not levels and (seen > 0).all() and seen.autocorr() > 0.7:
            warn(
                f"{name!r} looks like prices, not returns: it is always positive and each value "
                "is close to the last. Pass bv.returns(prices).",
                DataWarning,
            )
        _warn_if_stale(seen)


def _warn_if_stale(seen: pd.Series) -> None:
    zero = seen == 0
    run = zero.groupby((~zero).cumsum()).cumsum()
    if run.max() >= _STALE_RUN or zero.sum() > max(2, _STALE_SHARE * len(seen)):
        warn(
            f"{seen.name!r} has {zero.sum()} returns of exactly zero (the longest run is "
            f"{run.max()}, ending on {label(run.idxmax())}). They suggest stale prices, and can "
            "pull the estimated volatility to zero. Pass zeros='gap' to treat them as gaps.",
            DataWarning,
        )
