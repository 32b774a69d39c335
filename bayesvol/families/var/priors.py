"""The Minnesota prior of a VAR's coefficients, and the table of all the coefficients' priors."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.data.units import LEVEL_FROM
from bayesvol.kernels.mean import Regression
from bayesvol.params.parameters import POSITIVE, REAL, Parameter, ScaledPrior
from bayesvol.params.priors import Entry, Prior
from bayesvol.params.shrinkage import (
    ShrunkMatrix,
    Tightness,
    is_shrunk,
    moments_at_unit_tightness,
)

OWN = "tightness_own"
CROSS = "tightness_cross"
_TIGHTNESS_PRIOR = Prior("Gamma", alpha=2, beta=5)  # its mode is the traditional value, 0.2


def lag_parameters(lags: int, series: int) -> list[Parameter]:
    """Return the matrix of each lag, under the Minnesota prior."""

    def matrix(lag: int) -> Parameter:
        centre = "1 for the own lag of a level, else 0" if lag == 1 else "0"
        text = f"Normal(mu={centre}, sigma=tightness x s[i] / s[j] / {lag})"
        default = ScaledPrior(text, partial(_minnesota, lags, lag))
        layout = "series", series * series, False, "source", series
        return ShrunkMatrix(f"ar{lag}", REAL, default, *layout, diagonal=OWN, elsewhere=CROSS)

    return [matrix(lag) for lag in range(1, lags + 1)]


def tightness_parameters(lags: int) -> list[Parameter]:
    """Return the tightness of the priors of own lags and of other series' lags."""
    return [Tightness(name, POSITIVE, _TIGHTNESS_PRIOR) for name in (OWN, CROSS) if lags]


def own_residuals(data: Returns, lags: int) -> Floats:
    """Return the residuals of each series' own autoregression, which set the priors' units."""

    def of_series(y: Floats) -> Floats:
        sd = np.nanstd(y)
        regression = Regression((y - np.nanmean(y)) / sd, np.empty((0, y.size)), True, lags)
        return sd * regression.residuals(regression.least_squares()[0])

    key = "own residuals", lags
    return data.derived(key, lambda: np.column_stack([of_series(y) for y in data.values.T])[lags:])


def _minnesota(lags: int, lag: int, data: Returns) -> list[Prior]:
    scales = np.nanstd(own_residuals(data, lags), axis=0)
    is_level = [column.autocorr() > LEVEL_FROM for _, column in data.frame.items()]
    centres = np.diag(is_level) * (lag == 1)
    sd = np.divide.outer(scales, scales) / lag
    pairs = zip(centres.flat, sd.flat, strict=True)
    return [Prior("Normal", mu=float(mu), sigma=sigma, on="shrunk") for mu, sigma in pairs]


class PriorTable(NamedTuple):
    """The normal priors of an array of coefficients, as arrays of its shape.

    Attributes
    ----------
    sd
        The standard deviation at unit tightness; zero for a fixed coefficient.
    by
        The name of each coefficient's tightness, or "" if it has none.
    """

    centre: Floats
    sd: Floats
    by: np.ndarray

    @classmethod
    def of(
        cls, parameters: Sequence[Parameter], priors: Mapping[str, Sequence[Entry]], rows: int
    ) -> "PriorTable":
        """Return the table of `parameters` side by side, each of which has that many `rows`."""
        blocks: list[list[np.ndarray]] = [
            [np.empty((rows, 0), kind)] for kind in (float, float, str)
        ]
        for x in parameters:
            entries = priors[x.name]
            centre, sd = np.array([moments_at_unit_tightness(entry) for entry in entries]).T
            names = x.shrunk_by or [""] * x.size
            by = [name * is_shrunk(entry) for name, entry in zip(names, entries, strict=True)]
            for block, values in zip(blocks, (centre, sd, by), strict=True):
                block.append(np.reshape(values, (rows, -1)))
        return cls(*map(np.hstack, blocks))

    def sd_at(self, tightness: Mapping[str, float]) -> Floats:
        """Return the standard deviations at the given value of each tightness."""
        return self.sd * np.prod([x ** (self.by == name) for name, x in tightness.items()], axis=0)
