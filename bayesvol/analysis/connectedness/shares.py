"""Forecast-error variance decompositions, and the measures of connectedness that they give."""

from functools import cache
from itertools import combinations, product
from typing import Literal, NamedTuple, cast

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.model.autoregression import Autoregression
from bayesvol.options import one_of

type Method = Literal["generalized", "cholesky"]

SIGNED = ("net", "pairwise")
"""The measures that may be negative."""

SUMMARY_ROWS = ("total", "to[", "from[", "net[")
"""The starts of the labels of the total and of each series' measures."""

_BATCH_VALUES = 4_000_000


def method_of(method: str) -> Method:
    """Return the validated option `method`, in either spelling."""
    spelled = "generalized" if method == "generalised" else method
    return cast(Method, one_of("method", spelled, ("generalized", "cholesky")))


def impacts(covariance: Floats, method: Method) -> Floats:
    """Return the immediate responses to a shock of one standard deviation, a column for each."""
    if method == "generalized":
        return covariance / np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :]
    is_valid = np.isfinite(covariance)
    identity = np.eye(covariance.shape[-1])
    return np.where(is_valid, np.linalg.cholesky(np.where(is_valid, covariance, identity)), np.nan)


class Decomposition(NamedTuple):
    """The options of a connectedness table.

    Attributes
    ----------
    periods
        The shortest and the longest cycle of a frequency band, in periods; None for all cycles.
    """

    horizon: int
    method: Method
    periods: tuple[float, float] | None = None

    def tables(self, system: Autoregression) -> Floats:
        """Return the table of each draw, in percent, as (draw, receiver, source)."""
        size = max(1, _BATCH_VALUES // (self.horizon * system.covariance[0].size))
        parts = (system.among(slice(i, i + size)) for i in range(0, len(system.covariance), size))
        return np.concatenate(
            [self.of(x.moving_average(self.horizon), x.covariance) for x in parts]
        )

    def of(self, moving_average: Floats, covariance: Floats) -> Floats:
        """Return the tables for these responses to unit shocks. Leading axes are broadcast."""
        impact = impacts(covariance, self.method)

        def power(responses: Floats) -> Floats:
            *draws, lags, series, _ = responses.shape
            scaled = responses.reshape(*draws, lags * series, series) @ impact
            by_lag = scaled.reshape(*scaled.shape[:-2], lags, series, series)
            return np.einsum("...hij,...hij->...ij", by_lag, by_lag)

        whole = power(moving_average)
        part = whole
        if self.periods is not None:
            flat = moving_average.reshape(*moving_average.shape[:-2], -1)
            part = power(
                (_band_filter(self.horizon, *self.periods) @ flat).reshape(moving_average.shape)
            )
        return 100 * part / whole.sum(axis=-1, keepdims=True)


@cache
def _band_filter(horizon: int, shortest: float, longest: float) -> Floats:
    """Return R such that |R a|^2 is the power of the sequence a at cycles between two lengths.

    The spectrum is integrated exactly over the band, so adjacent bands sum to the whole.
    """
    gaps = np.subtract.outer(np.arange(horizon), np.arange(horizon))
    up_to_fastest, up_to_slowest = (2 / x * np.sinc(2 * gaps / x) for x in (shortest, longest))
    values, vectors = np.linalg.eigh(up_to_fastest - up_to_slowest)
    return (vectors * np.sqrt(values.clip(min=0))).T


def measures(tables: Floats) -> dict[str, Floats]:
    """Return each measure of connectedness, with its elements along the last axis."""
    series = tables.shape[-1]
    across = tables * (1 - np.eye(series))
    given = across.sum(axis=-2)
    received = across.sum(axis=-1)
    first, second = np.triu_indices(series, 1)
    return {
        "total": received.mean(axis=-1, keepdims=True),
        "to": given,
        "from": received,
        "net": given - received,
        "pairwise": tables[..., second, first] - tables[..., first, second],
        "table": tables.reshape(*tables.shape[:-2], -1),
    }


def element_names(measure: str, names: list[str]) -> list[str]:
    """Return the name of each element of one of the `measures`, given those of the series."""
    if measure == "pairwise":
        return [f"{a}, {b}" for a, b in combinations(names, 2)]
    if measure == "table":
        return [f"{a}, {b}" for a, b in product(names, names)]
    return [""] if measure == "total" else names


def bias_corrected(
    measure: str, estimate: Floats, replications: Floats, inflation: float
) -> Floats:
    """Return bootstrap replications, centred on the estimate less its bias.

    A share is a sum of squares, so least squares overstates the small ones, and the bootstrap
    overstates them again. `inflation` scales both the bias and the spread.
    """
    bias = replications.mean(axis=0) - estimate
    corrected = estimate + inflation * (replications - estimate - 2 * bias)
    if measure in SIGNED:
        return corrected
    return corrected.clip(0, None if measure == "to" else 100)
