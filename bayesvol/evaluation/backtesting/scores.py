"""Tests of a sequence of forecasts, each of which returns a statistic and a p-value."""

from functools import lru_cache

import numpy as np
import scipy
from scipy import special

from bayesvol.backend.jit import Floats

type Test = tuple[float, float]

SIZE = 0.05
"""The nominal size at which results report a rejection."""

LARGEST_SIZE = 0.075
"""The largest actual size that a test at the nominal size may have without issuing a warning."""


def kupiec(hits: np.ndarray, tail: float) -> Test:
    """Return Kupiec's unconditional coverage test that exceedances have probability `tail`."""
    counts = np.array([hits.sum(), hits.size - hits.sum()])
    return _likelihood_ratio_test(counts, hits.size * np.array([tail, 1 - tail]))


def independence(hits: np.ndarray) -> Test:
    """Return Christoffersen's test that exceedances are independent of the previous outcome."""
    counts = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(counts.sum(1), counts.sum(0)) / max(hits.size - 1, 1)
    return _likelihood_ratio_test(counts, expected)


def conditional_coverage(hits: np.ndarray, tail: float) -> Test:
    """Return Christoffersen's joint test of unconditional coverage and independence."""
    statistic = kupiec(hits, tail)[0] + independence(hits)[0]
    return statistic, float(special.chdtrc(2, statistic))


def shortfall(pit: Floats, tail: float) -> Test:
    """Return Du and Escanciano's test that exceedances reach as far into the tail as forecast.

    Their sum of max(1 - PIT / tail, 0) is a sum of a binomial number of uniform variables, which
    gives an exact two-sided p-value. The statistic is that sum, standardised.
    """
    n = pit.size
    total = np.maximum(1 - pit / tail, 0).sum()
    statistic = (total - n * tail / 2) / np.sqrt(n * tail * (1 / 3 - tail / 4))
    weights = _binomial_weights(n, tail)
    below = weights @ _irwin_hall_cdfs(total, weights.size)
    return float(statistic), float(np.clip(2 * min(below, 1 - below if total else 1), 0, 1))


def exceedance_residuals(ratios: Floats) -> Test:
    """Return the one-sided t test that the ES is not too low. It needs no forecast distribution.

    `ratios` holds the loss divided by the ES at each exceedance, and 0 elsewhere. A correct ES
    gives the exceedances a mean ratio of 1. They are skewed to the right, so with few of them the
    test rejects less often than its nominal size.
    """
    residuals = ratios[ratios != 0] - 1
    if residuals.size < 2 or not (sd := residuals.std(ddof=1)) > 0:
        return np.nan, 1.0
    statistic = residuals.mean() / sd * np.sqrt(residuals.size)
    return float(statistic), float(scipy.stats.t.sf(statistic, residuals.size - 1))


def uniformity(pit: Floats) -> Test:
    """Return the Kolmogorov-Smirnov test that independent PITs are uniform."""
    steps = np.arange(pit.size + 1) / pit.size
    ordered = np.sort(pit)
    statistic = max((steps[1:] - ordered).max(), (ordered - steps[:-1]).max())
    return float(statistic), float(scipy.stats.kstwo.sf(statistic, pit.size))


def diebold_mariano(differences: Floats, lags: int) -> Test:
    """Return the Diebold-Mariano test of equal mean loss, with a Newey-West variance."""
    n = differences.size
    d = differences - differences.mean()
    weights = 1 - np.arange(1, lags + 1) / (lags + 1)
    variance = d @ d + 2 * sum(w * d[k:] @ d[:-k] for k, w in enumerate(weights, 1))
    if not 0 < variance < np.inf:
        return np.nan, np.nan
    statistic = differences.mean() / np.sqrt(variance / (n * (n - 1)))
    return float(statistic), float(2 * scipy.stats.t.sf(abs(statistic), n - 1))


@lru_cache(64)
def _binomial_weights(n: int, tail: float) -> Floats:
    """Return the probabilities of 0, 1, 2, ... exceedances, omitting a negligible upper tail."""
    return scipy.stats.binom.pmf(np.arange(scipy.stats.binom.isf(1e-12, n, tail) + 1), n, tail)


def _irwin_hall_cdfs(x: float, size: int) -> Floats:
    """Return F_k(x), the probability that k uniform variables sum to at most x, for k < `size`.

    It uses F_k(x) = (x F_k-1(x) + (k - x) F_k-1(x - 1)) / k, which gives all of them in one pass.
    """
    points = x - np.arange(int(x) + 1)
    values = np.append(np.ones(points.size), 0.0)
    cdfs = np.ones(size)
    for k in range(1, size):
        values[:-1] = values[1:] + points / k * (values[:-1] - values[1:])
        cdfs[k] = values[0]
    return cdfs


def _likelihood_ratio_test(counts: np.ndarray, expected: Floats) -> Test:
    """Return the likelihood-ratio test of the `expected` counts, with one degree of freedom."""
    statistic = max(2 * special.rel_entr(counts, expected).sum(), 0.0)
    return float(statistic), float(special.chdtrc(1, statistic))
