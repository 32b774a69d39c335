"""The intercept's prior and the stationarity conditions that the recursions for ln h share."""

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.volatility.base import Conditions
from bayesvol.kernels.decay import half_life
from bayesvol.params.priors import Prior

INTERCEPT = Prior("Normal", mu=0, sigma=0.5, on="standard")


def largest_root(ar: Floats) -> Floats:
    """Return the spectral radius of the companion matrix of AR coefficients (draws, lags)."""
    draws, lags = ar.shape
    if not lags:
        return np.zeros(draws)
    companion = np.tile(np.eye(lags, k=-1), (draws, 1, 1))
    companion[:, 0] = ar
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)


def conditions(ar: Floats, has_mean: Floats, has_variance: Floats) -> Conditions:
    """Return the stationarity conditions of a recursion for ln h.

    ln h is an autoregression with independent shocks, so its roots determine strict stationarity.
    The moments of h also need the exponential moments of those shocks. `has_mean` and
    `has_variance` say whether these exist, in the coding of `ErrorLaw.has_exponential_moment`.
    """
    root = largest_root(ar)
    with np.errstate(divide="ignore"):
        measures = {"strict": np.log(root), "half_life": half_life(root)}
    for name, order, exists in (("weak", 1, has_mean), ("fourth_moment", 2, has_variance)):
        fallback = np.where(np.isnan(exists) & (root < 1), np.nan, -np.inf)
        measures[name] = np.where(exists == 1, 1 - root**order, fallback)
    remark = ""
    if np.isnan(measures["weak"]).any():
        remark = "For these errors and lags, whether the variance h has a finite mean is not known."
    elif (has_mean == 0).mean() > 0.5:
        remark = (
            "Under tails this heavy, a recursion for ln h gives the variance h an infinite mean "
            "however fast shocks decay. Its quantiles are finite."
        )
    return Conditions(measures, remark)
