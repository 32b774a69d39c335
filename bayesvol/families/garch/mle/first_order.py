"""Fits of the models to which the compiled optimiser in `newton` applies."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.normal import constant_variance_loglik
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.data.returns import Returns
from bayesvol.data.units import LEVEL_FROM
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.mle import newton
from bayesvol.families.garch.mle.derivatives import (
    MEAN,
    SIZE,
    TAIL,
    VARIANCE,
    Series,
    later_variances,
    scores_at,
)
from bayesvol.families.garch.mle.objective import GARCHObjective
from bayesvol.families.garch.sample import presample_level
from bayesvol.inference.mle.likelihood import ON_A_BOUND, Maximum
from bayesvol.model.abilities import Span
from bayesvol.model.predictive import Predictive
from bayesvol.registry import is_built_in

# (omega, the coefficients of positive and of negative shocks, beta). An outlier gives the
# likelihood maxima with large coefficients, and weak clustering gives it maxima on the bounds.
_FURTHER_STARTS = [
    (1e-6, 0.0, 0.0, 0.9999),
    (0.002, 0.0, 0.0, 1.0),
    (1e-6, 0.002, 0.002, 1.0),
    (0.003, 0.0, 0.0, 0.995),
    (0.03, 0.0, 0.0, 0.97),
    (0.002, 0.008, 0.008, 0.99),
    (0.1, 0.02, 0.02, 0.88),
    (0.4, 0.02, 0.02, 0.6),
    (0.9, 0.05, 0.05, 0.0),
    (0.01, 0.25, 0.25, 0.85),
    (0.1, 0.8, 0.8, 0.5),
    (0.4, 1.5, 1.5, 0.02),
    *(
        (omega, *sides, beta)
        for omega, weight, beta in [
            (0.005, 0.03, 0.98),
            (0.05, 0.3, 0.85),
            (0.2, 1.2, 0.5),
            (0.5, 1.5, 0.02),
        ]
        for sides in [(weight, 0.0), (0.0, weight)]
    ),
]


_DOMINANT = 0.2  # an outlier's share of the sum of squares


class Search(NamedTuple):
    """The arguments of `newton.highest`, and a mask of the parameters that the model has.

    The first `usual` rows of `starts` are the recursion's own initial values.
    """

    starts: Floats
    usual: int
    lower: Floats
    upper: Floats
    is_present: np.ndarray

    def highest(self, series: Series) -> newton.End:
        """Return the highest point that the optimiser reaches."""
        return newton.highest(series, self.starts, self.usual, self.lower, self.upper)


def search_of(family: GARCHDefinition) -> Search | None:
    """Return the optimiser's settings for `family` without covariates, or None if it has none."""
    mean = family.mean
    recursion = family.recursion
    distribution = family.distribution
    if mean.ar or mean.ma or mean.in_mean or (recursion.p, recursion.q) != (1, 1):
        return None
    if recursion.name != "garch" or distribution.name not in ("normal", "t"):
        return None
    if not (is_built_in(recursion) and is_built_in(distribution)):
        return None
    return _search(mean.const, recursion, distribution)


@lru_cache
def _search(const: bool, recursion: VarianceRecursion, distribution: ErrorLaw) -> Search:
    shape = distribution.to_search(np.array(distribution.start(), float))
    is_present = np.array([const, True, True, recursion.leverage, True, shape.size > 0])

    def full(mean: float, of_recursion: Floats, of_distribution: Floats) -> Floats:
        x = np.zeros(SIZE)
        x[is_present] = np.concatenate([[mean] * const, of_recursion, of_distribution])
        return x

    starts = [full(0.0, recursion.to_search(np.array(x)), shape) for x in recursion.starts()]
    usual = len(starts)
    for omega, rise, fall, beta in _FURTHER_STARTS:
        if recursion.leverage or rise == fall:
            weights = [omega, rise, fall, beta] if recursion.leverage else [omega, rise, beta]
            starts.append(full(0.0, np.array(weights), shape))
    lower, upper = map(
        full, (-np.inf, np.inf), recursion.search_bounds(), distribution.search_bounds()
    )
    return Search(np.array(starts), usual, lower, upper, is_present)


def by_newton(objective: GARCHObjective) -> Maximum | None:
    """Return the maximum by the compiled optimiser; None if it does not apply or is in doubt."""
    family = objective.family
    data = objective.data
    search = search_of(family)
    if search is None or len(data.mean.design) > family.mean.const or len(data.factors.design):
        return None
    series = _series(family, data.u, data.level)
    end = search.highest(series)
    if not end.converged:
        return None
    signs = np.ones(SIZE)
    signs[MEAN] = data.mean.design[0, 0] if family.mean.const else 1.0
    basis = np.diag(signs)[search.is_present]
    hessian = -basis @ end.curvature @ basis.T
    is_free = ~end.is_held[search.is_present]
    tangent = np.eye(is_free.size)[:, is_free] * (-hessian.diagonal()[is_free]) ** -0.5
    scores = basis @ scores_at(end.x, series)
    return Maximum(basis @ end.x, end.value, hessian, tangent, True, scores)


def is_irregular(u: Floats) -> bool:
    """Return whether the residuals `u` are a level, or are dominated by one outlier.

    The highest maximum may then be far from all the initial values of `by_newton`.
    """
    squares = u @ u
    return bool(u[1:] @ u[:-1] > LEVEL_FROM * squares or np.abs(u).max() ** 2 > _DOMINANT * squares)


def rolling_forecasts(
    family: GARCHDefinition, data: Returns, spans: Sequence[Span]
) -> list[Predictive | None]:
    """Return the forecasts that `QuickEstimation` describes. Each fit is that of `by_newton`."""
    search = search_of(family)
    if search is None or family.priors or family.stationary:
        return [None] * len(spans)
    y = data.values[:, 0]
    distribution = family.distribution
    log_of_baseline = constant_variance_loglik(1, np.ones((1, 1)))
    forecasts: list[Predictive | None] = []
    for begin, split, stop in spans:
        parallel.stop_if_cancelled()
        centre = y[begin:split].mean() if family.mean.const else 0.0
        shocks = y[begin:split] - centre
        unit = np.sqrt(shocks @ shocks / shocks.size)
        series = _series(family, shocks / unit, presample_level(family, data, shocks) / unit**2)
        end = search.highest(series)
        has_converged = end.converged and end.value >= shocks.size * log_of_baseline
        if not has_converged or is_irregular(shocks) or _is_doubtful(family, search, end.x):
            forecasts.append(None)
            continue
        volatility = unit * np.sqrt(later_variances(end.x, series, (y[split:stop] - centre) / unit))
        ones = np.ones((1, stop - split))
        shape = ones / end.x[TAIL] if end.x[TAIL] else None
        mean = (centre + unit * end.x[MEAN]) * ones
        forecasts.append(Predictive.of(mean, volatility, distribution, shape))
    return forecasts


def _series(family: GARCHDefinition, u: Floats, level: float) -> Series:
    paths = np.empty((VARIANCE + 1, u.size))
    return Series(u, level, family.start == "first", family.recursion.leverage, paths)


def _is_doubtful(family: GARCHDefinition, search: Search, x: Floats) -> bool:
    """Return whether a fit that ended at `x` would warn of an estimate on a bound."""
    reached = np.array([x - search.lower, search.upper - x]) < ON_A_BOUND
    if not (reached := reached[:, 1:][:, search.is_present[1:]]).any():
        return False
    of_recursion, of_distribution = np.split(reached, [3 + family.recursion.leverage], axis=1)
    notes = (
        family.recursion.on_bounds(*of_recursion),
        family.distribution.on_bounds(*of_distribution),
    )
    return any(note.doubts for note in notes)
