"""Tests of a sequence of forecasts. Each gives a statistic and a p-value."""

import numpy as np
import scipy
from scipy import special

from bayesvol.kernels.jit import Floats

type Test = tuple[float, float]


def kupiec(hits: np.ndarray, tail: float) -> Test:
    """That exceedances have probability `tail`."""
    counts = np.array([hits.sum(), hits.size - hits.sum()])
    return _ratio(counts, hits.size * np.array([tail, 1 - tail]), 1)


def independence(hits: np.ndarray) -> Test:
    """Christoffersen's, that an exceedance does not make the next more or less likely."""
    counts = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    return _ratio(counts, np.outer(counts.sum(1), counts.sum(0)) / max(hits.size - 1, 1), 1)


def conditional_coverage(hits: np.ndarray, tail: float) -> Test:
    """Christoffersen's, of both at once."""
    statistic = kupiec(hits, tail)[0] + independence(hits)[0]
    return statistic, float(scipy.stats.chi2.sf(statistic, 2))


def shortfall(pit: Floats, tail: float) -> Test:
    """Du and Escanciano's, that exceedances reach as far into the tail as forecast.

    Their sum of max(1 - PIT / tail, 0) is a sum of a binomial number of uniform variables, which
    gives an exact two-sided p-value. The statistic is that sum, standardised.
    """
    n, total = pit.size, np.maximum(1 - pit / tail, 0).sum()
    statistic = (total - n * tail / 2) / np.sqrt(n * tail * (1 / 3 - tail / 4))
    counts = np.arange(1, scipy.stats.binom.isf(1e-12, n, tail) + 1).astype(int)
    # The normal law is within 0.001 of a sum of 30 uniform variables.
    under = [
        scipy.stats.irwinhall.cdf(total, k)
        if k < 30
        else special.ndtr((total - k / 2) / np.sqrt(k / 12))
        for k in counts
    ]
    none = scipy.stats.binom.pmf(0, n, tail)
    below = none + scipy.stats.binom.pmf(counts, n, tail) @ under
    return float(statistic), float(np.clip(2 * min(below, 1 - below if total else 1), 0, 1))


def diebold_mariano(differences: Floats, lags: int) -> Test:
    """That two losses have the same mean, with Newey and West's variance over `lags` lags."""
    n, d = differences.size, differences - differences.mean()
    weights = 1 - np.arange(1, lags + 1) / (lags + 1)
    variance = d @ d + 2 * sum(w * d[k:] @ d[:-k] for k, w in enumerate(weights, 1))
    if not 0 < variance < np.inf:
        return np.nan, np.nan
    statistic = differences.mean() / np.sqrt(variance / (n * (n - 1)))
    return float(statistic), float(2 * scipy.stats.t.sf(abs(statistic), n - 1))


def _ratio(counts: np.ndarray, expected: Floats, df: int) -> Test:
    statistic = max(2 * special.rel_entr(counts, expected).sum(), 0.0)
    return float(statistic), float(scipy.stats.chi2.sf(statistic, df))
