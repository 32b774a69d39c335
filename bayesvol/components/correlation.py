"""Correlation matrices of many series: estimation with gaps, shrinkage, and pairs to fit on.

A matrix is shrunk towards the one in which every pair has the mean correlation. That target leaves
the risk of a broad portfolio nearly unchanged, whereas the identity matrix would understate it.
"""

import numpy as np
import scipy

from bayesvol.backend.jit import Floats

MOST_SERIES_IN_FULL = 50  # beyond this, a full likelihood is slow and biases the dynamics
_MOST_PAIRS = 1500
_FEWEST_SHARED = 20  # observations of a pair, for its correlation to be estimated
_LEAST_EIGENVALUE = 0.02  # of a repaired matrix, relative to the target


def pairwise_correlation(z: Floats) -> tuple[Floats, Floats]:
    """Return each pair's uncentred correlation on the dates that it shares, and their number.

    A pair that shares hardly any dates gets the mean correlation of the others.
    """
    observed = 1.0 * ~np.isnan(z)
    z = np.nan_to_num(z)
    counts = observed.T @ observed
    squares = (z * z).T @ observed
    with np.errstate(all="ignore"):
        matrix = z.T @ z / np.sqrt(squares * squares.T)
    is_known = (counts >= min(_FEWEST_SHARED, len(z))) & np.isfinite(matrix)
    known = matrix[np.triu(is_known, 1)]
    matrix[~is_known] = known.mean() if known.size else 0.0
    np.fill_diagonal(matrix, 1.0)
    return matrix, counts.clip(min=_FEWEST_SHARED)


def mean_of(correlation: Floats) -> float:
    """Return the mean of the correlations off the diagonal."""
    series = len(correlation)
    return float(correlation.sum() - series) / (series * (series - 1))


def shrunk(covariance: Floats, intensity: float) -> Floats:
    """Move each correlation towards their mean by the share `intensity`. Variances are kept."""
    if not intensity:
        return covariance
    sd = np.sqrt(np.diag(covariance))
    scales = np.outer(sd, sd)
    matrix = (1 - intensity) * covariance + intensity * mean_of(covariance / scales) * scales
    np.fill_diagonal(matrix, np.diag(covariance))
    return matrix


def best_intensity(correlation: Floats, observations: Floats | float) -> float:
    """Return the intensity of `shrunk` that minimises the expected squared error.

    It is the share of the correlations' spread that is sampling error. A correlation r from n
    normal observations has a variance of about (1 - r^2)^2 / n. Given a stack of matrices, the
    result is the best for all of them.
    """
    pairs = ..., *np.triu_indices(correlation.shape[-1], 1)
    noise = ((1 - correlation**2) ** 2 / observations)[pairs].mean()
    return float(noise / max(correlation[pairs].var(axis=-1).mean(), noise))


def positive_definite(correlation: Floats) -> Floats:
    """Return a pairwise `correlation`, shrunk if need be until it is safely positive definite."""
    if np.linalg.eigvalsh(correlation)[0] > 1e-4:
        return correlation
    least = scipy.linalg.eigvalsh(correlation, shrunk(correlation, 1.0))[0]
    return shrunk(correlation, max(_LEAST_EIGENVALUE - least, 0) / (1 - least + 1e-12))


def composite_pairs(correlation: Floats) -> np.ndarray:
    """Return the pairs of a composite likelihood, as (pairs, 2): all, or an evenly spread subset.

    The subset is chosen from the series' ranks by mean correlation, so it does not depend on the
    order of the columns, and each series is in the same number of pairs.
    """
    series = len(correlation)
    if series * (series - 1) // 2 <= _MOST_PAIRS:
        return np.column_stack(np.triu_indices(series, 1))
    ranked = np.argsort(correlation.sum(axis=0), kind="stable")
    offsets = np.linspace(1, (series - 1) // 2, max(_MOST_PAIRS // series, 1)).astype(int)
    return np.vstack([np.column_stack([ranked, np.roll(ranked, k)]) for k in offsets])
