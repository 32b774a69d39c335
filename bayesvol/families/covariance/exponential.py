"""The EWMA recursion H_t = (1 - decay) e_{t-1} e_{t-1}' + decay H_{t-1}, for any number of series.

Each observation adds a matrix of rank one, so the factors of H_t = L D L' are updated instead of
recomputed. The cost of one observation is then quadratic in the number of series, not cubic. The
update is method C1 of Gill, Golub, Murray and Saunders (1974).

With gaps, the recursion is H_t = (1 - decay) e e' + K H_{t-1} K, where a missing e is zero, and the
diagonal matrix K holds sqrt(decay) for an observed series and 1 for a missing one. Each variance
then follows its series' own calendar, and H_t stays positive definite.
"""

from collections.abc import Iterator

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, kernel
from bayesvol.data.calendars.ragged import own_counts
from bayesvol.kernels.student import normal_log_density

_COMPLEX_STEP = 1e-20
_MIN_PIVOT_SHARE = 1e-14  # of a series' variance; below it H_t is numerically singular
_MIN_PIVOT = 1e-150


def covariance_after(e: Floats, decay: float, first: Floats) -> Floats:
    """Return the covariance that follows `first` and the rows of `e`."""
    counts = own_counts(e)
    weighted = np.nan_to_num(e) * np.sqrt(1 - decay) * decay ** ((counts[-1] - counts) / 2)
    kept = decay ** (counts[-1] / 2)
    return weighted.T @ weighted + first * np.outer(kept, kept)


def variances(e: Floats, decay: float, first: Floats) -> Floats:
    """Return the diagonal of H_t, as (observations, series)."""
    path = np.empty(e.shape)
    path[0] = np.diag(first)
    path[1:] = e[:-1] ** 2
    _smooth(path, decay)
    return path


def each_covariance(e: Floats, decay: float, first: Floats) -> Iterator[Floats]:
    """Yield H_t for each row of `e`."""
    matrix = first
    kept = np.where(np.isnan(e), 1, np.sqrt(decay))
    for shock, k in zip(np.sqrt(1 - decay) * np.nan_to_num(e), kept, strict=True):
        yield matrix
        matrix = matrix * k * k[:, None]
        matrix += shock * shock[:, None]


def composite_terms(
    e: Floats, decay: float, first: Floats, pairs: np.ndarray
) -> tuple[Floats, Floats]:
    """Return the mean over `pairs` of the results of `terms`. Here `e` may have gaps."""
    logp, scores = _pair_terms(np.ascontiguousarray(e.T), decay, first, pairs) / len(pairs)
    return logp, scores


def terms(e: Floats, decay: float, first: Floats) -> tuple[Floats, Floats]:
    """Return the normal log-density of each observation, and its derivative in `decay`.

    Both are NaN from the first observation whose covariance is singular.
    """
    try:
        root = np.linalg.cholesky(first)
    except np.linalg.LinAlgError:
        return np.full(len(e), np.nan), np.full(len(e), np.nan)
    columns = np.array((root / np.diag(root)).T, complex, order="C")
    pivots = np.array(np.diag(root) ** 2, np.complex128)
    floors = _MIN_PIVOT_SHARE * variances(e, decay, first) + _MIN_PIVOT
    complex_decay = complex(decay, _COMPLEX_STEP)
    logp = _log_densities(np.ascontiguousarray(e), complex_decay, columns, pivots, floors)
    return logp.real, logp.imag / _COMPLEX_STEP


@kernel
def _smooth(path: Floats, decay: float) -> None:
    """Replace each row after the first by its weighted mean with the row before.

    A missing value is replaced by that of the row before.
    """
    for t in range(1, path.shape[0]):
        for i in range(path.shape[1]):
            mean = (1 - decay) * path[t, i] + decay * path[t - 1, i]
            path[t, i] = mean if mean == mean else path[t - 1, i]


@kernel
def _pair_terms(e: Floats, decay: float, first: Floats, pairs: np.ndarray) -> Floats:
    """Return the sums over `pairs` of the log-densities and of their derivatives in `decay`.

    `e` is (series, observations). The pair's covariance is [[u, c], [c, v]].
    """
    sums = np.zeros((2, e.shape[1]))
    root = np.sqrt(decay)
    for i, j in pairs:
        u = first[i, i]
        v = first[j, j]
        c = first[i, j]
        du = dv = dc = 0.0
        for t in range(e.shape[1]):
            x = e[i, t]
            y = e[j, t]
            if x == x and y == y:
                inverse = 1 / (u * v - c * c)
                growth = (du * v + u * dv - 2 * c * dc) * inverse
                distance = (v * x * x - 2 * c * x * y + u * y * y) * inverse
                change = (dv * x * x - 2 * dc * x * y + du * y * y) * inverse
                sums[0, t] += normal_log_density(distance, 2, -np.log(inverse))
                sums[1, t] -= 0.5 * (growth * (1 - distance) + change)
                dc = c - x * y + decay * dc
                c = (1 - decay) * x * y + decay * c
            elif x == x or y == y:
                square, variance, derivative = (x * x, u, du) if x == x else (y * y, v, dv)
                sums[0, t] += normal_log_density(square / variance, 1, np.log(variance))
                sums[1, t] -= 0.5 * derivative / variance * (1 - square / variance)
                dc = root * dc + 0.5 * c / root
                c *= root
            if x == x:
                du = u - x * x + decay * du
                u = (1 - decay) * x * x + decay * u
            if y == y:
                dv = v - y * y + decay * dv
                v = (1 - decay) * y * y + decay * v
    return sums


@kernel
def _log_densities(
    e: Floats, decay: complex, columns: Complexes, pivots: Complexes, floors: Floats
) -> Complexes:
    """Return the log-densities, starting from the factors of H_1, which are overwritten.

    `columns` holds each column of L as a row, and `pivots` the diagonal of D. The update solves
    L w = e as a by-product, which gives the quadratic form of the density.
    """
    nobs, size = e.shape
    logp = np.full(nobs, complex(np.nan, np.nan))
    remainder = np.empty(size, np.complex128)
    for t in range(nobs):
        for i in range(size):
            remainder[i] = e[t, i]
        total = size * np.log(2 * np.pi) + 0j
        weight = (1 - decay) / decay
        for j in range(size):
            pivot = pivots[j]
            if not pivot.real > floors[t, j]:
                return logp
            w = remainder[j]
            total += np.log(pivot) + w * w / pivot
            updated = pivot + weight * w * w
            gain = weight * w / updated
            weight *= pivot / updated
            pivots[j] = decay * updated
            for i in range(j + 1, size):
                remainder[i] -= w * columns[j, i]
                columns[j, i] += gain * remainder[i]
        logp[t] = -0.5 * total
    return logp
