"""The short-run and long-run components of a fitted variance."""

import numpy as np
import pandas as pd

from bayesvol import budgets
from bayesvol.components.volatility.abilities import TwoComponents
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.sample import sample_of
from bayesvol.results.bands import interval
from bayesvol.results.result import Result, require_family


def variance_components(fit: Result, *, prob: float = 0.95) -> pd.DataFrame:
    """Split the conditional variance of an MF2-GARCH or component GARCH fit into its two parts.

    Parameters
    ----------
    fit
        A Bayesian, classical or updated fit of `bv.GARCH` with variance="mf2" or "component".
    prob
        The probability within the central interval of a posterior.

    Returns
    -------
    DataFrame
        By date, the `variance` and its `long_run` component, in the square of the data's unit, and
        the `short_run` component. That is their ratio in MF2-GARCH, and their difference in
        component GARCH. The long-run component includes the effect of any variance regressors.
        A Bayesian fit gives the posterior medians of the first two, and the `lower` and `upper`
        bounds of the long-run component. If the fit has not converged, a column `converged` says
        so.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("sp500"), variance="mf2")
    >>> list(bv.variance_components(fit))
    ['variance', 'long_run', 'short_run']
    """
    require_family(fit)
    levels = interval(prob)
    family = fit.model.family if isinstance(fit, Result) else None
    if not (isinstance(family, GARCHDefinition) and isinstance(family.recursion, TwoComponents)):
        raise SpecificationError("Pass a fit of bv.GARCH with variance='mf2' or 'component'.")
    sample = sample_of(family, fit.returns)
    skip = family.mean.ar
    lags = family.recursion.lags
    variances = []
    long_runs = []
    for params in fit.points(budgets.MEAN_DRAWS):
        _, h, _, s = sample.paths(params)
        state, second = s.reshape(2, -1)[:, lags:]
        variances.append(h[skip:])
        long_runs.append(second * h[skip:] / state)
    variance = np.median(variances, axis=0)
    long_run = np.median(long_runs, axis=0)
    columns = {"variance": variance, "long_run": long_run}
    columns["short_run"] = family.recursion.short_run(variance, long_run)
    if len(long_runs) > 1:
        columns["lower"], columns["upper"] = np.quantile(long_runs, levels, axis=0)
    table = pd.DataFrame(columns, fit.returns.index[skip:])
    return table if fit.converged else table.assign(converged=False)
