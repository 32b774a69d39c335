"""Tables of data and of several fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy
from statsmodels.stats.diagnostic import acorr_ljungbox

from bayesvol.core.result import Fitted
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import as_returns
from bayesvol.estimation.estimate import Estimate, Kind
from bayesvol.exceptions import SpecificationError
from bayesvol.options import MOST_LAGS, whole


def describe(y: SeriesLike) -> pd.DataFrame:
    """Each series' count, mean, sd, skewness, kurtosis (normal: 3) and lag-1 autocorrelation.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.

    Returns
    -------
    DataFrame
        A row for each series. The mean and sd are in its own unit.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> list(bv.classical.describe(y))
    ['count', 'mean', 'sd', 'skewness', 'kurtosis', 'acf1']
    """
    rows = {
        name: {
            "count": x.count(),
            "mean": x.mean(),
            "sd": x.std(),
            "skewness": scipy.stats.skew(x.dropna()),
            "kurtosis": scipy.stats.kurtosis(x.dropna(), fisher=False),
            "acf1": x.autocorr(),
        }
        for name, x in as_returns(y, series=None).frame.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def ljung_box(
    y: SeriesLike, lags: int | Sequence[int] = (10, 20), *, squared: bool = True
) -> pd.DataFrame:
    """Ljung and Box's test of autocorrelation. Gaps are closed up.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.
    lags
        How many autocorrelations each test takes.
    squared
        Test the squared returns, and so for heteroscedasticity.

    Returns
    -------
    DataFrame
        A `statistic` and a `p_value` for each series and number of lags.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> bool((bv.classical.ljung_box(y)["p_value"] < 0.01).all())
    True
    """
    frame = as_returns(y, series=None).frame ** (2 if squared else 1)
    listed = lags if isinstance(lags, Sequence) else [lags]
    checked = [whole("lags", lag, 1, frame.count().min() - 1) for lag in listed]
    tests = {name: acorr_ljungbox(x.dropna().to_numpy(), checked) for name, x in frame.items()}
    return pd.concat(tests, names=["series", "lags"]).set_axis(
        ["statistic", "p_value"], axis="columns"
    )


def table(fits: Mapping[str, Fitted], kind: Kind = "qml") -> pd.DataFrame:
    """Fits side by side, a row each, with columns (parameter, estimate | std_error | p_value).

    The log-likelihood, AIC, BIC, `nobs` and convergence flag follow. Fits to the same data are
    scored on the dates that they all score, for otherwise their order would depend on the data's
    unit. A Bayesian fit shows its posterior means and standard deviations, and no criteria.

    Parameters
    ----------
    fits
        Fits by name.
    kind
        Of the standard errors: "hessian", "opg" or the robust "qml".

    Returns
    -------
    DataFrame
        A row for each fit.

    Examples
    --------
    >>> y = bv.datasets.load("dem-gbp")
    >>> fits = {f"AR({ar})": bv.classical.garch(y, ar=ar) for ar in (0, 2)}
    >>> bv.classical.table(fits)["nobs"].tolist()
    [1972, 1972]
    """
    advice = "Pass fits by name, such as {'t': bv.classical.garch(y, errors='t'), ...}."
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fitted) for fit in fits.values()):
        raise SpecificationError(advice)
    estimates, scores = [], criteria_of(list(fits.values()))
    for fit in fits.values():
        summary = fit.summary(kind) if isinstance(fit, Estimate) else fit.intervals()
        columns = summary.reindex(columns=["estimate", "std_error", "p_value"])
        estimates.append(columns.stack(future_stack=True).to_dict())
    frame = pd.DataFrame.from_dict(dict(zip(fits, estimates, strict=True)), orient="index")
    for field in ("loglik", "aic", "bic", "nobs"):
        frame[field, ""] = [score.get(field, np.nan) for score in scores]
    frame["converged", ""] = [fit.converged for fit in fits.values()]
    return frame


def criteria_of(fits: Sequence[Fitted]) -> list[dict[str, float]]:
    """The `loglik`, `aic`, `bic` and `nobs` of each classical fit, and nothing for any other."""
    classical = [fit for fit in fits if isinstance(fit, Estimate)]
    return [_criteria(fit, classical) if isinstance(fit, Estimate) else {} for fit in fits]


def _criteria(fit: Estimate, fits: Sequence[Estimate]) -> dict[str, float]:
    dates = fit.pointwise.index
    for other in fits:
        if _same_sample(fit, other):
            dates = dates[dates.isin(other.pointwise.index)]
    loglik, nobs = float(fit.pointwise.loc[dates].sum()), len(dates)
    aic, bic = 2 * fit.free_parameters - 2 * loglik, fit.free_parameters * np.log(nobs) - 2 * loglik
    return {"loglik": loglik, "aic": aic, "bic": bic, "nobs": nobs}


def _same_sample(fit: Estimate, other: Estimate) -> bool:
    """Whether two fits are to the same series, but for the few first dates that lags take up."""
    ours, theirs = fit.returns.frame, other.returns.frame
    shared = ours.index[ours.index.isin(theirs.index)]
    if len(shared) < max(len(ours), len(theirs), MOST_LAGS + 1) - MOST_LAGS:
        return False
    if set(ours) == set(theirs):
        theirs = theirs[ours.columns]
    return np.array_equal(ours.loc[shared], theirs.loc[shared], equal_nan=True)
