"""Least squares for many samples at once: rolling windows and bootstrap replications."""

from collections.abc import Iterable

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR
from bayesvol.model.autoregression import Autoregression

_BATCH_VALUES = 500_000  # in the design matrices of one batch
_RIDGE = 1e-13  # which lets a window have collinear regressors
_EXACT_FIT = 1e-9  # the residual variance, relative to the series', that counts as zero


def rolling(mean: VAR, y: Floats, x: Floats, window: int) -> Autoregression:
    """Return the fit to each run of `window` observations, in place of draws."""
    rows = _rows(mean, y, x)
    samples = np.lib.stride_tricks.sliding_window_view(rows, window - mean.order, axis=0).mT

    def moments(at: slice) -> Floats:
        batch = _centred(mean, samples[at])
        return batch.mT @ batch / batch.shape[1]

    return _fitted(mean, y.shape[1], map(moments, _batches(len(samples), samples[0].size)))


def bootstrap(
    mean: VAR, y: Floats, x: Floats, count: int, rng: np.random.Generator
) -> Autoregression:
    """Return `count` fits that give each observation, with its lags, a random weight.

    The weights are exponential with mean 1, and are correlated over a span of half the cube root of
    the sample size. Like a block bootstrap, this allows for volatility clustering and for any
    autocorrelation that the lags leave, but no replication loses an observation altogether.
    """
    rows = _centred(mean, _rows(mean, y, x))
    length = len(rows)
    span = _span(length)
    parts = rng.gamma(1 / span, size=(count, length + span - 1))
    weights = np.lib.stride_tricks.sliding_window_view(parts, span, axis=1).sum(axis=2)
    weights /= weights.sum(axis=1, keepdims=True)
    batches = _batches(count, rows.size)
    return _fitted(mean, y.shape[1], ((weights[at, None] * rows.T) @ rows for at in batches))


def inflation(mean: VAR, y: Floats, x: Floats) -> float:
    """Return the factor by which `bootstrap` understates standard errors in a short sample.

    Residuals are smaller than shocks by about the share of the degrees of freedom that is used up.
    """
    length = len(y) - mean.order
    used = mean.const + (mean.order + 1) * y.shape[1] + len(x)
    return length / max(length - used - _span(length), 1)


def _span(length: int) -> int:
    return round(length ** (1 / 3) / 2)


def _rows(mean: VAR, y: Floats, x: Floats) -> Floats:
    """Return the design matrix beside the series that it explains."""
    return np.hstack([mean.design(y, x), y[mean.order :]])


def _centred(mean: VAR, rows: Floats) -> Floats:
    """Centre the columns if there is a constant, which keeps their moments well conditioned."""
    if not mean.const:
        return rows
    varies = np.ptp(rows, axis=-2, keepdims=True) > 0
    return (rows - rows.mean(axis=-2, keepdims=True)) * varies + np.eye(1, rows.shape[-1])


def _fitted(mean: VAR, series: int, batches: Iterable[Floats]) -> Autoregression:
    """Return the systems for batches of the second moments of `_rows`.

    The covariance is NaN if the mean explains a series exactly.
    """
    matrices = []
    covariances = []
    for moments in batches:
        gram = moments[:, :-series, :-series]
        cross = moments[:, :-series, -series:]
        squares = moments[:, -series:, -series:]
        diagonal = np.einsum("nii->ni", gram)
        diagonal += _RIDGE * diagonal + (diagonal == 0)
        coefficients = np.linalg.solve(gram, cross)
        covariance = squares - cross.mT @ coefficients
        is_exact = np.einsum("nii->ni", covariance - _EXACT_FIT * squares) <= 0
        covariances.append(np.where(is_exact.any(axis=1)[:, None, None], np.nan, covariance))
        of_lags = coefficients[:, mean.const : mean.const + mean.order * series]
        matrices.append(of_lags.reshape(len(moments), mean.order, series, series).mT)
    return Autoregression(np.concatenate(matrices), np.concatenate(covariances))


def _batches(count: int, values: int) -> list[slice]:
    size = max(1, _BATCH_VALUES // values)
    return [slice(first, first + size) for first in range(0, count, size)]
