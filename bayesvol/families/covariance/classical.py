"""The public functions `ewma`, `dvec` and `vech` of `bv.classical`."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bayesvol.data.frames import SeriesLike
from bayesvol.families.covariance.estimate import RecursionEstimate, fit_dvec
from bayesvol.families.covariance.ewma_estimate import fit_ewma
from bayesvol.families.covariance.model import DVEC, EWMA, VECH
from bayesvol.families.covariance.vector_garch import VECHEstimate, fit_vech
from bayesvol.options import MOST_LAGS, flag, one_of, probability, whole


def ewma(
    y: SeriesLike,
    decay: float | None = None,
    *,
    const: bool = True,
    start: Literal["sample", "early"] = "sample",
    shrinkage: bool | float = False,
) -> RecursionEstimate:
    """Fit the exponentially weighted (EWMA) covariance H_t = (1 - lambda) e e' + lambda H_{t-1}.

    Parameters
    ----------
    y
        Returns of two or more series, in any unit, with NaN where a series is missing. Each
        variance follows its series' own calendar.
    decay
        The decay factor lambda, which is estimated if None. With gaps, shrinkage or over 50 series,
        the estimate maximises a composite likelihood of pairs of series.
    const
        Whether to centre each series on its sample mean.
    start
        How H_1 is set. "sample" uses the covariance of the whole sample, which looks ahead and
        biases an estimated lambda towards 1. "early" uses the first 30 observations, or five for
        each series if that is more.
    shrinkage
        The share by which each correlation is moved towards the mean of all of them. True chooses
        the share that minimises the expected squared error over the second half of the sample.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has the conditional `covariances` and `correlation()`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> bv.classical.ewma(y).params.round(2).to_dict()
    {'lambda': 0.93}
    """
    decay = None if decay is None else probability("decay", decay)
    start = one_of("start", start, ("sample", "early"))
    if isinstance(shrinkage, bool | np.bool_):
        shrinkage = bool(shrinkage)
    else:
        shrinkage = float(shrinkage) if shrinkage in (0, 1) else probability("shrinkage", shrinkage)
    model = EWMA(decay=decay, const=flag("const", const), start=start, shrinkage=shrinkage)
    return fit_ewma(model, y)


def dvec(y: SeriesLike, p: int = 1, q: int = 1, *, const: bool = True) -> RecursionEstimate:
    """Fit the diagonal VEC model H_t = W + sum A_i o e e' + sum B_j o H_{t-j}.

    Here o is the elementwise (Hadamard) product. W, A_i and B_j are kept positive semi-definite,
    which keeps every H_t positive definite. Their entries are named like `w[2,1]`, `a[2,1]` and,
    with more than one lag, `a2[2,1]`.

    Parameters
    ----------
    y
        Returns of two or more series, in any unit, without missing values.
    p, q
        The numbers of lags of e e' (ARCH) and of H (GARCH).
    const
        Whether to centre each series on its sample mean.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has the conditional `covariances` and `correlation()`.

    References
    ----------
    Bollerslev, T., Engle, R. F. and Wooldridge, J. M. (1988). A capital asset pricing model with
    time-varying covariances. Journal of Political Economy 96, 116-131.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> bv.classical.dvec(y).covariances.shape
    (313, 2, 2)
    """
    p = whole("p", p, 1, MOST_LAGS)
    q = whole("q", q, 0, MOST_LAGS)
    return fit_dvec(DVEC(p=p, q=q, const=flag("const", const)), y)


def vech(
    y: SeriesLike, *, zero: Sequence[str] = (), lemma1: bool = False, const: bool = True
) -> VECHEstimate:
    """Fit vector GARCH(1,1) to two or three series, starting from the diagonal VEC fit.

    Only the in-sample covariances are kept positive definite; the forecasts may not be.

    Parameters
    ----------
    y
        Returns of two or three series, in any unit, without missing values.
    zero
        Entries of A and B to fix at zero, such as "a23" or "b31". Rows and columns follow vech:
        for two series, 1 is h11, 2 is h21 and 3 is h22.
    lemma1
        Whether to require that some portfolio with weights (1, gamma2, ...) follow a univariate
        GARCH(1,1). Its weights, `alpha` and `beta` are then estimated too.
    const
        Whether to centre each series on its sample mean.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has `A`, `B`, the `roots` and `eigenvectors` of A + B,
        and the conditional `covariances`.

    References
    ----------
    Bollerslev, T., Engle, R. F. and Wooldridge, J. M. (1988). A capital asset pricing model with
    time-varying covariances. Journal of Political Economy 96, 116-131.

    Bollerslev, T. and Engle, R. F. (1993). Common persistence in conditional variances.
    Econometrica 61, 167-186.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> crossing = [f"{m}{i}{j}" for m in "ab" for i in "123" for j in "123" if i != j]
    >>> bv.classical.vech(y, zero=crossing).A.shape
    (3, 3)
    """
    zero = [zero] if isinstance(zero, str) else list(zero)
    return fit_vech(VECH(zero=zero, lemma1=flag("lemma1", lemma1), const=flag("const", const)), y)
