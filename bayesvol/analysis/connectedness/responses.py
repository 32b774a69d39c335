"""Impulse responses and variance decompositions by horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.analysis.connectedness.shares import Method, bias_corrected, impacts, method_of
from bayesvol.analysis.connectedness.systems import WANTED, Systems, bounds
from bayesvol.analysis.subjects import Subject
from bayesvol.backend.jit import Floats
from bayesvol.display.display import Display, Displayed
from bayesvol.exceptions import ReliabilityWarning, SpecificationError, warn
from bayesvol.model.abilities import OwnResponses
from bayesvol.model.autoregression import Autoregression
from bayesvol.options import whole

_MOST_VALUES = 40_000_000  # in the responses of all the draws
_SHOWN_LAGS = (0, 1, 2, 5, 10, 20)


@dataclass(frozen=True, eq=False, repr=False)
class Responses(Displayed):
    """The impulse responses of a vector autoregression to shocks of one standard deviation.

    Each array has the dimensions (lag, response, shock), from lag 0.

    Attributes
    ----------
    response, lower, upper
        The estimate or posterior median, and its pointwise posterior or bootstrap band.
    of
        What responds: the "series", in their own units, or their "log-variances".
    method
        "generalized" or "cholesky".
    """

    response: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    of: str
    method: str
    converged: bool = True
    warnings: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Return the `estimate`, `lower` and `upper`, by response, shock and lag."""
        return _table(self.response, self.lower, self.upper)

    def _display(self) -> Display:
        shown = self.response.sel(lag=[x for x in _SHOWN_LAGS if x in self.response["lag"]])
        return Display(
            f"Responses of the {self.of} to {self.method} shocks of one standard deviation",
            self.warnings,
            tables=[shown.to_series().unstack("lag", sort=False)],
            notes=["summary() gives every lag, with its interval."],
        )


def impulse_response(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    horizon: int = 100,
    prob: float = 0.95,
    seed: int = 0,
    method: Method | None = None,
) -> Any:
    """Return the response of each series, or of its variance, to each series' shocks.

    Parameters
    ----------
    subject
        A fit of either kind of `bv.VAR`, `bv.BivariateSV` or `bv.Spillover`, or such a model.
    params
        The value of each parameter, by name, if `subject` is a model.
    horizon
        The last lag of the responses.
    prob
        The probability within the central band.
    seed
        The random seed of the draws that give a classical fit's bands.
    method
        The shocks of a VAR or of bivariate SV. "generalized", the default, moves the other series'
        shocks by their expected amounts, and does not depend on the order of the series. With
        "cholesky", a shock has no immediate effect on the series before it.

    Returns
    -------
    Responses or ImpulseResponse
        For a VAR, the responses of the series, and for bivariate SV those of the log-variances, to
        shocks of one standard deviation. For `bv.Spillover`, the responses of the variance, or for
        EGARCH of its log, to a unit innovation, with a `verdict` for each direction.

    References
    ----------
    Conrad, C. and Weber, E. (2013). Measuring persistence in volatility spillovers. University of
    Regensburg Working Papers in Business, Economics and Management Information Systems 473.

    Examples
    --------
    >>> y = bv.datasets.load("size-portfolios")
    >>> fit = bv.classical.spillover(y, "egarch", zero=["b21"])
    >>> dict(bv.impulse_response(fit, horizon=20).response.sizes)
    {'lag': 20, 'response': 2, 'shock': 2}
    >>> dict(bv.impulse_response(bv.classical.var(y), horizon=20).response.sizes)
    {'lag': 21, 'response': 2, 'shock': 2}
    """
    family = getattr(getattr(subject, "model", subject), "family", None)
    if isinstance(family, OwnResponses):
        if method is not None:
            raise SpecificationError(f"The responses of {subject.title} take no method.")
        return family.impulse_response(subject, params, horizon=horizon, prob=prob, seed=seed)
    method = method_of(method or "generalized")
    systems = Systems(subject, params, seed, f"bv.Spillover, {WANTED}")
    lags = whole("horizon", horizon, 1, 2000) + 1
    centre, draws = _responses(systems, lags, method)
    if systems.uncertainty == "bootstrap":
        draws = bias_corrected("net", centre[0], draws, systems.inflation)  # either sign
    coords = {"lag": np.arange(lags), "response": systems.names, "shock": systems.names}
    arrays = (xr.DataArray(x, coords) for x in (np.median(centre, axis=0), *bounds(draws, prob)))
    response, lower, upper = arrays
    facts = systems.centre.of, method, systems.converged, tuple(systems.warnings)
    return Responses(response, lower, upper, *facts)


def variance_decomposition(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    horizon: int = 10,
    method: Method = "generalized",
    prob: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the share of each forecast-error variance that is due to each shock, by horizon.

    Parameters
    ----------
    subject
        A fit of `bv.VAR` or `bv.classical.var`; a fit of `bv.BivariateSV`, for the decomposition of
        its log-variances; or such a model.
    params
        The value of each parameter, by name, if `subject` is a model.
    horizon
        The longest forecast horizon.
    method
        "generalized", whose shares are scaled to sum to 100, or "cholesky".
    prob
        The probability within the central interval.
    seed
        The random seed of the bootstrap, which gives a classical fit's intervals.

    Returns
    -------
    DataFrame
        The `estimate` or posterior mean, `lower` and `upper`, in percent, by response, shock and
        horizon. At each horizon they are the table of `bv.connectedness`.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("size-portfolios"), lags=1)
    >>> bv.variance_decomposition(fit, horizon=3).shape
    (12, 3)
    """
    method = method_of(method)
    systems = Systems(subject, params, seed)
    horizon = whole("horizon", horizon, 1, 2000)
    powers = (np.cumsum(x**2, axis=1) for x in _responses(systems, horizon, method))
    centre, draws = (100 * x / x.sum(axis=-1, keepdims=True) for x in powers)
    estimate = centre.mean(axis=0)
    if systems.uncertainty == "bootstrap":
        draws = bias_corrected("table", estimate, draws, systems.inflation)
    coords = {"horizon": np.arange(horizon) + 1, "response": systems.names, "shock": systems.names}
    table = _table(*(xr.DataArray(x, coords) for x in (estimate, *bounds(draws, prob))))
    for message in systems.warnings:
        warn(message, ReliabilityWarning)
    return table


def _responses(systems: Systems, lags: int, method: Method) -> tuple[Floats, Floats]:
    """Return the responses at the centre and at the draws, as (draw, lag, response, shock)."""

    def of(system: Autoregression) -> Floats:
        stride = -(-lags * system.covariance.size // _MOST_VALUES)
        system = system.among(slice(None, None, stride))
        return system.moving_average(lags) @ impacts(system.covariance, method)[:, None]

    centre = of(systems.centre)
    return centre, of(systems.draws) if systems.uncertainty == "bootstrap" else centre


def _table(*arrays: xr.DataArray) -> pd.DataFrame:
    columns = (x.transpose("response", "shock", ...).to_series() for x in arrays)
    return pd.DataFrame(dict(zip(("estimate", "lower", "upper"), columns, strict=True)))
