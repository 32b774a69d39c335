"""Engle and Ng's news impact curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesvol import budgets
from bayesvol.analysis.subjects import Subject, family_and_points, has_converged
from bayesvol.backend.jit import Floats
from bayesvol.components.volatility.memory import Memory, Position
from bayesvol.components.volatility.scales import state
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.options import positive
from bayesvol.params.values import Values
from bayesvol.results.bands import interval
from bayesvol.results.result import Result

_STANDARDISED_SHOCKS = np.linspace(-5, 5, 101)


def news_impact(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    shocks: ArrayLike | None = None,
    variance: float | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return the news impact curve: the next period's variance as a function of today's shock.

    The current and past variances are held at one level. Regressors are at their means, and the log
    of a realized measure is at its mean given the shock.

    Parameters
    ----------
    subject
        A result of `bv.GARCH`, Bayesian or classical, or such a model.
    params
        The value of each parameter, by name, if `subject` is a model.
    shocks
        The shocks, in the data's unit. By default they span five standard deviations on each side.
    variance
        The level of the current and past variances. The default is the sample's residual variance
        for a result, and 1 for a model.
    prob
        The probability of the band. For a classical fit, the band comes from the normal
        approximation to the distribution of the estimates.

    Returns
    -------
    DataFrame
        The `variance` after each shock, in the square of the data's unit, with its `lower` and
        `upper` bounds. For a Bayesian fit it is the posterior median. If the fit has not converged,
        a column `converged` says so.

    Examples
    --------
    >>> params = {"omega": 0.05, "alpha": 0.02, "gamma": 0.1, "beta": 0.88}
    >>> curve = bv.news_impact(bv.GARCH(leverage=True), params, shocks=[-2, 0, 2])
    >>> curve["variance"].round(2).tolist()
    [1.41, 0.93, 1.01]
    """
    draws = budgets.NEWS_IMPACT_DRAWS
    family, points = family_and_points(subject, params, draws, GARCHDefinition, "bv.GARCH")
    levels = interval(prob)
    band_points = points
    if isinstance(subject, Result):
        band_points = subject.uncertain_points(draws, seed=0)
        if variance is None:
            variance = float(np.nanvar(family.mean.pilot_shocks(subject.returns)))
    level = positive("variance", 1.0 if variance is None else variance)
    news = np.sqrt(level) * _STANDARDISED_SHOCKS if shocks is None else _checked(shocks)
    lower, upper = np.quantile(_curves(family, band_points, news, level), levels, axis=1)
    median = np.median(_curves(family, points, news, level), axis=1)
    columns = {"variance": median, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, pd.Index(news, name="shock"))
    return table if has_converged(subject) else table.assign(converged=False)


def _checked(shocks: ArrayLike) -> Floats:
    try:
        values = np.ravel(np.asarray(shocks, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not (values.size and np.isfinite(values).all()):
        raise SpecificationError(f"shocks={shocks!r} is not valid. Pass finite numbers.")
    return values


def _curves(family: GARCHDefinition, points: list[Values], shocks: Floats, level: float) -> Floats:
    """Return the news impact curve at each parameter point, as (shocks, points)."""
    recursion = family.recursion
    measurement = recursion.measurement
    size = recursion.lags + 1
    theta = np.array([family.theta(p) for p in points])
    positions = []
    for vector in theta:
        _, power, share = recursion.compiled.setting(vector, recursion.p, recursion.q)
        positive_news, negative_news, _ = recursion.compiled.presample(
            shocks, shocks, level, power, share
        )
        s = np.full(recursion.path_count * size, state(level, power, recursion.scale))
        if measurement:  # average over standardised errors of 1 and -1
            means, _ = measurement.moments(np.c_[vector, vector], s[:2], np.array([1.0, -1.0]))
            s[-size:] = means.mean()
            s[size:-size] = np.exp(means.mean() / 2)  # a slow average of the realized volatility
        positions.append(Position(np.full(size, positive_news), s, size - 1, negative_news))
    memory = Memory.at(recursion, theta.T, positions)
    variances = []
    for shock in shocks:
        e = np.full(len(points), shock)
        measure = None
        if measurement:
            measure = measurement.moments(theta.T, memory.state, e / np.sqrt(level))[0]
        variances.append(memory.after(e, e, measure).variance)
    return np.array(variances)
