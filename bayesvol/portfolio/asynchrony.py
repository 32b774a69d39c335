"""Detection of markets that close at different hours, which bias a multi-day VaR.

News that arrives after one market has closed reaches it a day late. Same-day correlations are then
too low, and a model without cross-lags misstates the variance of a sum over several days.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import ReliabilityWarning, warn

_RECENT = 1500  # observations
_MOST_SERIES = 40  # the largest positions
_FALSE_ALARMS = 0.001
_LEAST_LEAD = 0.15  # a lagged correlation
_LEAST_BIAS = 0.03  # of the VaR


def warn_of_asynchrony(frame: pd.DataFrame, held: Floats, horizon: int) -> None:
    """Warn if one series leads another, and that changes the portfolio's VaR over `horizon`.

    A lead is a lagged correlation that exceeds the one in the opposite direction. Markets that
    close together have equal lagged correlations, even if their returns are autocorrelated.
    """
    if horizon == 1 or np.count_nonzero(held) < 2:
        return
    recent = frame.iloc[-_RECENT:]
    exposures = np.nan_to_num(held * recent.std().to_numpy())
    largest = np.argsort(-np.abs(exposures), kind="stable")[:_MOST_SERIES]
    largest = largest[exposures[largest] != 0]
    recent = recent.iloc[:, largest]
    exposures = exposures[largest]
    if largest.size < 2:
        return
    z = np.nan_to_num(((recent - recent.mean()) / recent.std()).to_numpy()).clip(-3, 3)
    z = z / z.std(axis=0)
    lagged = z[1:].T @ z[:-1] / len(z)  # the row follows the column
    squares = (z[1:] ** 2).T @ z[:-1] ** 2
    products = (z[1:] * z[:-1]).T @ (z[1:] * z[:-1])
    errors = np.sqrt((squares + squares.T - 2 * products).clip(min=1e-12)) / len(z)
    critical = -special.ndtri(_FALSE_ALARMS / lagged.size)
    leads = np.where((lagged - lagged.T > critical * errors) & (lagged > _LEAST_LEAD), lagged, 0)
    if not leads.any():
        return
    variance = np.var(z @ exposures)
    from_leads = 2 * (1 - 1 / horizon) * exposures @ (lagged - lagged.T).clip(min=0) @ exposures
    ratio = np.sqrt(max(1 + from_leads / variance, 0.01))
    if abs(ratio - 1) > _LEAST_BIAS:
        follower, leader = recent.columns[list(np.unravel_index(leads.argmax(), leads.shape))]
        warn(
            f"{follower!r} follows {leader!r} by one period, with a correlation of "
            f"{leads.max():.2f}, as when markets close at different hours. The model ignores that, "
            f"so its {horizon}-period VaR should be about {abs(ratio - 1):.0%} "
            f"{'higher' if ratio > 1 else 'lower'}. Fit bv.VAR(lags=1), which models the lead, or "
            "use weekly returns, from bv.returns(prices, freq='W').",
            ReliabilityWarning,
        )
