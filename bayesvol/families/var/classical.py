"""The public function `bv.classical.var`."""

from typing import Literal

from bayesvol.components.means import var as mean
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros, several_series
from bayesvol.families.var.estimate import VAREstimate
from bayesvol.families.var.model import VAR
from bayesvol.options import one_of


def var(
    y: SeriesLike,
    lags: int | Literal["bic", "hqic", "aic"] = 2,
    *,
    x: SeriesLike = None,
    const: bool = True,
    zeros: Zeros = "keep",
) -> VAREstimate:
    """Fit a vector autoregression by least squares, through statsmodels.

    Parameters
    ----------
    y
        Two or more series, in any units. They may be returns, levels or log volatilities. With
        missing values, the likelihood of the observed ones is maximised by the EM algorithm.
    lags
        The order of the VAR, or the criterion that chooses it, up to 10: Schwarz's ("bic"), Hannan
        and Quinn's ("hqic") or Akaike's ("aic").
    x
        Regressors of every equation, one column each.
    const
        Whether each equation has a constant.
    zeros
        The treatment of exact zeros: "gap" treats them as stale prices, and omits them and the
        returns that follow them.

    Returns
    -------
    Estimate
        The fit, in the units of `y`, with the parameters of `bv.VAR`. It also has
        `residual_covariance`, which `mu` and `psi` describe.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("size-portfolios"), lags=1)
    >>> fit.nobs, fit.residual_covariance.shape
    (818, (2, 2))
    """
    data = several_series(y, zeros, x, ragged=True)
    if isinstance(lags, str):
        lags = mean.VAR.chosen_order(data, one_of("lags", lags, mean.CRITERIA), const)
    return VAR(lags, "constant", const=const).estimate(data.frame, x=data.regressors)
