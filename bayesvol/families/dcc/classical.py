"""The public function `bv.classical.dcc`."""

from typing import Literal

from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros
from bayesvol.families.dcc.definition import Correlation
from bayesvol.families.dcc.estimate import DCCEstimate, Method, estimate
from bayesvol.families.dcc.model import DCC
from bayesvol.families.garch.model import GARCH
from bayesvol.model.checks import checked_data


def dcc(
    y: SeriesLike,
    *,
    margins: GARCH | None = None,
    errors: Literal["normal", "t"] | None = None,
    correlation: Correlation = "dynamic",
    zeros: Zeros = "keep",
    method: Method = "auto",
) -> DCCEstimate:
    """Fit the model of `bv.DCC` in two stages: first each margin, and then the correlation.

    The first stage maximises each margin's likelihood. `dcc_rho` is then set to the correlation of
    the standardised residuals (correlation targeting), and the second stage estimates the
    coefficients of the correlation recursion and `nu`. The standard errors are robust, and allow
    for the estimation error of the earlier stages.

    Parameters
    ----------
    y
        Returns of two or more series, in any unit, with NaN where a series is missing.
    margins, errors, correlation
        The model's options, as described in `bv.DCC`. The first stage uses the error distribution
        of `margins`.
    zeros
        How to treat returns of exactly zero. "gap" takes them for stale prices, and drops those
        observations and the ones that follow them.
    method
        The second stage's likelihood. "composite" sums the likelihoods of pairs of series, and
        shrinks `dcc_rho` towards its mean; `params` then omits `dcc_rho`. "auto" chooses the
        "full" likelihood for up to 50 series, and "composite" for more.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has the conditional `covariances` and `correlation()`.

    Examples
    --------
    >>> fit = bv.classical.dcc(bv.datasets.load("sp500-nasdaq").loc["2015":])
    >>> fit.params[["dcc_a", "dcc_b"]].round(2).tolist()
    [0.11, 0.77]
    """
    model = DCC(GARCH() if margins is None else margins, errors, correlation)
    return estimate(model, checked_data(model, y, zeros=zeros), method)
