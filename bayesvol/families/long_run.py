"""What a family says of its variance's long run, for `bv.stationarity`."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesvol.core.values import Values
from bayesvol.kernels.decay import half_life

SCALARS = ["weak", "strict", "fourth_moment", "half_life", "mean_h", "variance_h", "median"]


class LongRun(NamedTuple):
    """The measures at each draw, for GARCH the `Boundary` of its regions, and any remark."""

    draws: xr.Dataset
    boundary: Any = None
    remark: str = ""


def of_log_variance(points: list[Values], lags: int) -> LongRun:
    """For SV, of one series or two."""
    from statsmodels.tsa.arima_process import arma_acovf

    roots, covariances = [], np.full((len(points), lags + 1), np.nan)
    for i, p in enumerate(points):
        if p["mu"].ndim:
            cross = np.array([[0, p.get("phi12", 0)], [p.get("phi21", 0), 0]], float)
            roots.append(np.abs(np.linalg.eigvals(np.diag(p["phi"]) + cross)).max())
        else:
            ar, ma = np.hstack([1, -p.get("phi", np.empty(0))]), np.hstack([1, p.get("theta", ())])
            roots.append(np.abs(np.roots(ar)).max(initial=0))
            covariances[i] = arma_acovf(ar, ma, lags + 1, float(p["sigma"]) ** 2)
    r = np.array(roots)
    found = {
        "weak": 1 - r,
        "strict": np.log(r),
        "fourth_moment": 1 - r**2,
        "half_life": half_life(r),
        "median": np.full(r.size, np.nan),
    }
    found |= {"mean_h": np.array([np.nan if p["mu"].ndim else p["mu"] for p in points])}
    found |= {"variance_h": covariances[:, 0], "autocovariance": covariances[:, 1:]}
    found["nu"] = np.array([p.get("nu", np.inf) for p in points], float)
    return LongRun(by_draw(found, lags))


def by_draw(found: Values, lags: int) -> xr.Dataset:
    """Arrays of (draws,) or (draws, lags) as a dataset."""
    variables = {name: (("draw", "lag")[: x.ndim], x) for name, x in found.items()}
    return xr.Dataset(variables, {"lag": np.arange(1, lags + 1)})
