"""The windows of one series whose data checks may differ from those of their neighbours."""

import numpy as np
import pandas as pd

from bayesvol.data.calendars import trading
from bayesvol.data.screening.jumps import REACH, possible_jumps
from bayesvol.data.units import PERCENT_FROM, typical_size, unit_of

_FEW_ZEROS = 0.02  # a share that is safely below the one which suggests stale prices


def borderline(frame: pd.DataFrame, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return which windows might warn of their data although the first and the last do not.

    The windows are rows of the one-column `frame`, in order, and must nearly coincide. A jump is
    judged by the returns around it, so its verdict changes only when it is near an end.
    """
    y = frame.to_numpy()[:, 0]
    shared = y[begins[-1] : ends[0]]
    dates = trading.local(frame.index[begins[-1] : ends[0]])
    if (shared > 0).all() or (dates is not None and trading.is_intraday(dates)):
        return np.ones(begins.size, bool)
    unit = unit_of(frame)
    is_percent = unit == "percent" or (unit is None and typical_size(shared) > 2 * PERCENT_FROM)
    first = begins[0]
    large = first + possible_jumps(y[first : ends[-1]] / (100 if is_percent else 1))

    def is_near_a_jump(edges: np.ndarray) -> np.ndarray:
        return large.searchsorted(edges + REACH) > large.searchsorted(edges - REACH)

    zeros = np.append(0, np.cumsum(y == 0))
    has_zeros = zeros[ends] - zeros[begins] > _FEW_ZEROS * (ends - begins)
    return has_zeros | is_near_a_jump(begins) | is_near_a_jump(ends)
