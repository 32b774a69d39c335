"""Value at risk and expected shortfall, from any fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import parallel
from bayesvol.core.result import Result
from bayesvol.data.frames import SeriesLike
from bayesvol.data.labelled import weights_of
from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting.forecast import simulated, state_of
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag, probability

type Weights = (
    Mapping[str, float] | Sequence[float] | pd.Series | pd.DataFrame | xr.DataArray | None
)


def risk(
    fit: Result,
    level: float | Sequence[float] = 0.99,
    horizon: int = 1,
    *,
    weights: Weights = None,
    cumulative: bool = True,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    parameter_uncertainty: bool = False,
    dates: Sequence[Any] | pd.Index | None = None,
    paths: int = 50_000,
    seed: int = 0,
    executor: parallel.Executor = None,
) -> pd.DataFrame:
    """Value at risk and expected shortfall, as positive losses in the data's unit.

    At level 0.99 the return falls below -VaR with probability 0.01, and its mean when it does is
    -ES.

    Parameters
    ----------
    fit
        A fit of either kind, or the result of `fit.update` or `model.filter`.
    level
        The confidence, or several.
    horizon, x, variance_x, parameter_uncertainty, dates, paths, seed, executor
        As for `bv.forecast`.
    weights
        Of a portfolio, by name or in the order of the series. Its return is their weighted sum. By
        default each series is taken alone.
    cumulative
        Of the summed returns up to each target, rather than of that date's return alone.

    Returns
    -------
    DataFrame
        `VaR`, `ES`, and the VaR's `mc_error` from the fit's draws and the paths, by (origin,
        target, series, level). If the fit has not converged, a column `converged` says so.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> bv.risk(fit, level=0.99)[["VaR", "ES"]].round(1).to_numpy().tolist()
    [[4.4, 5.0]]
    """
    levels, summed = levels_of(level), flag("cumulative", cumulative)
    state = state_of(fit, parameter_uncertainty, seed)
    holdings = holdings_of(weights, state.returns.names)
    index, _, found = simulated(state, horizon, x, variance_x, dates, paths, seed, executor)
    earlier, rows = np.zeros(found.returns.shape[1:]), {}
    equal = np.full(earlier.shape[1], 1 / earlier.shape[1])
    for at, predictive, returns in zip(index, found.predictives, found.returns, strict=True):
        for name, held in holdings.items():
            # The last date is integrated rather than drawn, so one step from a known state is
            # exact.
            last = predictive.portfolio(held, equal)
            mixture = replace(last, centre=last.centre + held @ earlier)
            for each in levels:
                with np.errstate(all="ignore"):
                    value, mean = mixture.tail(1 - each)
                    error = found.ancestry.error(mixture.influences(value))
                    rows[*at, name, each] = -value, -mean, error
        if summed:
            earlier = earlier + returns
    labels = pd.MultiIndex.from_tuples(rows, names=["origin", "target", "series", "level"])
    table = pd.DataFrame(list(rows.values()), labels, ["VaR", "ES", "mc_error"])
    table.attrs["notes"] = list(state.notes)
    return table if state.converged else table.assign(converged=False)


def levels_of(level: float | Sequence[float]) -> list[float]:
    """The checked confidence levels."""
    levels = sorted({probability("level", each) for each in np.ravel(level).tolist()})
    if not levels or levels[0] < 0.5:
        raise SpecificationError(
            f"level={level!r} is not valid. It is a confidence: for the 1% tail, pass 0.99."
        )
    return levels


def holdings_of(weights: Weights, names: list[str]) -> dict[str, Floats]:
    """The portfolio, or else each series alone."""
    if weights is None:
        return dict(zip(names, np.eye(len(names)), strict=True))
    return {"portfolio": weights_of(weights, names)}
