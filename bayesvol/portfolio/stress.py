"""The inputs of a stress test: a scenario for some of the returns, or a past period."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesvol.backend.jit import Floats
from bayesvol.data.calendars import trading
from bayesvol.data.calendars.ragged import closed_cells, unlisted_cells
from bayesvol.data.dates import label
from bayesvol.data.labelled import by_label, in_order
from bayesvol.data.units import unit_of
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn

_SLACK = 5  # periods by which the data may fall short of either end of a stress period
_LARGEST_SCENARIO = 100  # standard deviations


def scenario_of(scenario: Any, data: pd.DataFrame) -> Floats:
    """Return a scenario's returns in the order of the series, with NaN for those that it omits."""
    named = by_label(scenario, "scenario")
    numbers = pd.to_numeric(pd.Series(named or {}, dtype=object), errors="coerce").astype(float)
    if not (len(numbers) and np.isfinite(numbers).all()):
        raise SpecificationError(
            f"scenario takes a finite return for each of some series, such as "
            f"{{{data.columns[0]!r}: -10}}."
        )
    values = np.array(in_order(numbers.to_dict(), list(data), "scenario", absent=np.nan))
    sizes = np.abs(values - data.mean()) / data.std()
    if sizes.max() > _LARGEST_SCENARIO:
        hint = " In decimals, a fall of 10% is -0.1." if unit_of(data) == "decimal" else ""
        warn(
            f"The scenario's return of {sizes.idxmax()!r} is {sizes.max():,.0f} standard "
            f"deviations. Check that it is in the unit of the data.{hint}",
            DataWarning,
        )
    return values


class StressPeriod:
    """The returns of the series that are `held` in a past `period`; zero for a closed market.

    A warning says how many dates are left out because a return is missing.
    """

    def __init__(self, period: Any, data: pd.DataFrame, held: np.ndarray) -> None:
        rows = _rows_in(period, data.index)
        self.dates = data.index[rows]
        values = data.to_numpy()
        if (is_absent := unlisted_cells(values)[rows].sum(axis=0) * held > _SLACK).any():
            raise DataError(
                f"{data.columns[is_absent.argmax()]!r} is held, but was not listed throughout the "
                "stress period. Choose another period, or fill its returns with a proxy's."
            )
        is_trading = ~np.isnan(values[rows][:, held]).all(axis=1)
        self.values = np.where(closed_cells(data) | ~held, 0.0, values)[rows]
        self.values = self.values[is_trading | np.isnan(self.values).any(axis=1)]
        if count := int(np.isnan(self.values).any(axis=1).sum()):
            warn(
                f"{count} of the {len(self.values)} dates in the stress period are left out, "
                "because a return is missing. To keep them, use bv.returns(prices, gaps='span').",
                DataWarning,
            )

    def windows(self, length: int) -> Floats:
        """Return each run of `length` dates with no unknown return, as (dates, series, runs)."""
        if length > len(self.values):
            raise SpecificationError("The stress period is shorter than the horizon.")
        runs = sliding_window_view(self.values, length, axis=0).T
        return runs[..., ~np.isnan(runs).any(axis=(0, 1))]

    @property
    def note(self) -> str:
        """A sentence that says where the results come from."""
        return (
            f"These are the losses of today's positions on the returns from {label(self.dates[0])} "
            f"to {label(self.dates[-1])}."
        )


def _rows_in(period: Any, index: pd.Index) -> slice:
    try:
        start, end = period if isinstance(period, tuple | list) else (period, period)
        rows = index.slice_indexer(start, end)
        is_covered = len(index[rows]) > 0 and _is_covered(start, end, index)
    except (KeyError, TypeError, ValueError):
        raise SpecificationError(
            f"stressed={period!r} is not valid. Pass a first and a last date, such as "
            "('2008-04', '2009-03')."
        ) from None
    if not is_covered:
        raise DataError(
            f"stressed={period!r} is not within the fit's data, which run from {label(index[0])} "
            f"to {label(index[-1])}."
        )
    return rows


def _is_covered(start: Any, end: Any, index: pd.Index) -> bool:
    if (dates := trading.local(index)) is None:
        return index.dtype.kind not in "iuf" or (index[0] <= start and end <= index[-1])
    first = pd.Period(str(start)).start_time
    last = pd.Period(str(end)).end_time
    slack = _SLACK * max(trading.spacing(dates), 1) * trading.DAY
    return bool(dates[0] - slack <= first and last <= dates[-1] + slack)
