"""Portfolios from a fit's conditional covariances."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from bayesvol.core.naming import title_of
from bayesvol.exceptions import ConvergenceWarning, SpecificationError, warn
from bayesvol.families.covariance.estimate import MultivariateEstimate
from bayesvol.families.questions import has_converged
from bayesvol.inference.fit import Fit
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag


def portfolio_weights(fit: Fit | MultivariateEstimate, *, short_sales: bool = True) -> pd.DataFrame:
    """The fully invested portfolio of least variance on each date, a column for each series.

    A Bayesian fit gives its posterior mean covariance. For `BivariateSV` that is smoothed: it uses
    later returns too, so these weights could not have been known on the day.
    """
    covariances, dates, names = _covariances(fit)
    weights = np.linalg.solve(covariances, np.ones(len(names)))
    if not flag("short_sales", short_sales):
        for t in np.flatnonzero((weights < 0).any(axis=1)):
            root = np.linalg.cholesky(covariances[t] / np.trace(covariances[t]))
            weights[t] = nnls(root.T, np.linalg.solve(root, np.ones(len(names))))[0]
    return pd.DataFrame(weights / weights.sum(axis=1, keepdims=True), dates, names)


def hedge_ratios(fit: Fit | MultivariateEstimate) -> pd.DataFrame:
    """The units of `hedge` to sell for each of `asset`: their covariance over its variance.

    Columns are (asset, hedge). The covariances are those of `portfolio_weights`.
    """
    covariances, dates, names = _covariances(fit)
    pairs = permutations(range(len(names)), 2)
    ratios = {(names[i], names[j]): covariances[:, i, j] / covariances[:, j, j] for i, j in pairs}
    return pd.DataFrame(ratios, dates).rename_axis(columns=["asset", "hedge"])


def _covariances(fit: Fit | MultivariateEstimate) -> tuple[Floats, pd.Index, list[str]]:
    if not has_converged(fit):
        warn(f"{title_of(fit)} has not converged, so its weights may be wrong.", ConvergenceWarning)
    if isinstance(fit, MultivariateEstimate):
        return fit.covariances.values, fit.pointwise.index, fit._returns.names
    if not isinstance(fit, Fit) or len(fit._returns.names) < 2:
        raise SpecificationError("Pass a fit of two or more series.")
    covariances = fit.model._covariance(fit._returns, fit._whole_paths("A covariance"))
    known = ~np.isnan(covariances).any(axis=(1, 2))
    return covariances[known], fit._returns.index[known], fit._returns.names
