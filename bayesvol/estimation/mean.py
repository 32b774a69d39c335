"""The mean equation of a classical fit to one series."""

import numpy as np

from bayesvol.data.regression import check_mean, mean_terms
from bayesvol.data.series import Returns, check_fittable
from bayesvol.estimation.estimate import element_names
from bayesvol.kernels.mean import Regression
from bayesvol.options import MOST_LAGS, flag, whole


def checked_mean(returns: Returns, const: bool, ar: int, ma: int = 0) -> Regression:
    """The regression, once the options and the data are seen to allow it."""
    const, ar, ma = (
        flag("const", const),
        whole("ar", ar, 0, MOST_LAGS),
        whole("ma", ma, 0, MOST_LAGS),
    )
    check_fittable(returns, levels=ar > 0)
    regression = Regression(returns.values[:, 0], returns.x, const, ar)
    check_mean(
        returns, regression.slopes(np.zeros(regression.size)), mean_terms(returns, const, ar)
    )
    return regression._replace(ma=ma)


def mean_names(regression: Regression, returns: Returns) -> list[str]:
    """The names of the regression's coefficients."""
    slopes = [] if returns.regressors is None else [f"coef[{name}]" for name in returns.regressors]
    ar, ma = element_names("ar", regression.ar), element_names("ma", regression.ma)
    return ["const"] * regression.const + ar + slopes + ma
