"""Questions that can be asked of a fit, or of a model at given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesvol.classical.univariate import GARCHEstimate
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.bands import interval
from bayesvol.inference.fit import Fit
from bayesvol.models.base import Model
from bayesvol.models.garch import GARCH
from bayesvol.systems.values import Values

type Subject = Fit | Model | GARCHEstimate


def draws_of[M: Model](
    subject: Subject, params: Mapping[str, Any] | None, most: int, *families: type[M]
) -> tuple[M, list[Values]]:
    """The model, with `params` or with up to `most` evenly spaced draws of the fit."""
    model = GARCH(**subject._options) if isinstance(subject, GARCHEstimate) else subject
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, families):
        listed = " or ".join(f"bv.{family.__name__}" for family in families)
        raise SpecificationError(f"Pass a fit of {listed}, or such a model and its params.")
    if isinstance(subject, Model):
        return model, [model._values(params or {})]
    if params is not None:
        raise SpecificationError("Pass params with a model, such as fit.model, not with a fit.")
    if isinstance(subject, Fit):
        return model, subject._draws(most)
    return model, [model._values(subject._values, len(subject._returns.x))]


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
