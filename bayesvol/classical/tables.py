"""Tables of data and of several fits."""

from collections.abc import Mapping, Sequence

import pandas as pd
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from bayesvol.classical.estimate import Estimate, Kind
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import as_returns
from bayesvol.options import whole


def describe(y: SeriesLike) -> pd.DataFrame:
    """Each series' count, mean, sd, skewness, kurtosis (normal: 3) and lag-1 autocorrelation."""
    rows = {
        name: {
            "count": x.count(),
            "mean": x.mean(),
            "sd": x.std(),
            "skewness": stats.skew(x.dropna()),
            "kurtosis": stats.kurtosis(x.dropna(), fisher=False),
            "acf1": x.autocorr(),
        }
        for name, x in as_returns(y, series=None).frame.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def ljung_box(
    y: SeriesLike, lags: int | Sequence[int] = (10, 20), *, squared: bool = True
) -> pd.DataFrame:
    """Ljung and Box's `statistic` and `p_value` for each series and number of lags.

    On squared returns, the default, it tests for heteroscedasticity. Gaps are closed up.
    """
    frame = as_returns(y, series=None).frame ** (2 if squared else 1)
    listed = lags if isinstance(lags, Sequence) else [lags]
    checked = [whole("lags", lag, 1, frame.count().min() - 1) for lag in listed]
    tests = {name: acorr_ljungbox(x.dropna().to_numpy(), checked) for name, x in frame.items()}
    return pd.concat(tests, names=["series", "lags"]).set_axis(
        ["statistic", "p_value"], axis="columns"
    )


def table(fits: Mapping[str, Estimate], kind: Kind = "qml") -> pd.DataFrame:
    """Fits side by side, a row each, with columns (parameter, estimate | std_error | p_value).

    The log-likelihood, AIC, BIC and convergence flag follow.
    """
    rows = {}
    for name, fit in fits.items():
        rows[name] = fit.summary(kind)[["estimate", "std_error", "p_value"]].stack().to_dict()
    frame = pd.DataFrame.from_dict(rows, orient="index")
    for field in ("loglik", "aic", "bic", "converged"):
        frame[field, ""] = [getattr(fit, field) for fit in fits.values()]
    return frame
