"""How precise a statistic of the draws is, and how many of its digits mean anything."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from bayesvol.core.bands import interval
from bayesvol.kernels.jit import Floats

_BLOCKS = 40


def bootstrap_error(
    statistic: Callable[[Floats], ArrayLike], draws: Floats, repeats: int = 200
) -> Floats:
    """The Monte Carlo error of any `statistic` of `draws`, which lie along the first axis.

    Runs of neighbouring draws are resampled whole, which allows for autocorrelation. The error is
    half the width of the central 68%, so a few infinite repeats do not make it infinite.
    """
    rng, blocks = np.random.default_rng(0), np.array_split(draws, min(_BLOCKS, len(draws)))
    found = [
        statistic(np.concatenate([blocks[i] for i in rng.integers(len(blocks), size=len(blocks))]))
        for _ in range(repeats)
    ]
    lower, upper = np.quantile(np.array(found, float), [0.16, 0.84], axis=0, method="inverted_cdf")
    with np.errstate(invalid="ignore"):
        return np.where(lower == upper, 0.0, (upper - lower) / 2)


def rounded(value: float, error: float) -> float:
    """`value` down to the place of the first digit of its `error`, and to one digit at least."""
    if not math.isfinite(value) or value == 0 or not error > 0:
        return value
    place = math.floor(math.log10(min(error, abs(value))))
    return round(value, -place)


def with_error(value: float, error: float) -> str:
    """Such as "0.9 (Monte Carlo error 0.2)"."""
    if not error > 0:
        return f"{value:.3g}"
    return f"{rounded(value, error):g} (Monte Carlo error {rounded(error, error):g})"


def frequency(event: np.ndarray) -> tuple[float, float]:
    """The share of draws in which `event` holds, and its Monte Carlo error."""
    share = float(event.mean())
    return share, float(
        array_stats.mcse(np.atleast_2d(event).astype(float))
    ) if 0 < share < 1 else 0.0


def spread(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """The median, lower and upper bound over `draw`. Values may be infinite; NaN is left out."""
    rows = draws.transpose(..., "draw")
    levels = [0.5, *interval(prob)]
    found = [
        np.quantile(row[~np.isnan(row)], levels, method="inverted_cdf")
        if (row == row).any()
        else [np.nan] * 3
        for row in rows.values
    ]
    return pd.DataFrame(found, rows.indexes[rows.dims[0]], ["median", "lower", "upper"])
