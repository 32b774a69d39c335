"""The long-run properties of a family's variance, for `bv.stationarity`."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.kernels.decay import half_life
from bayesvol.params.values import Values

SCALARS = ["weak", "strict", "fourth_moment", "half_life", "mean_h", "variance_h", "median"]

_RESPONSE_LAGS = 1000


class LongRun(NamedTuple):
    """The long-run measures by draw, the `Boundary` of a GARCH model's regions, and any remark."""

    draws: xr.Dataset
    boundary: Any = None
    remark: str = ""


def of_log_variance(points: list[Values], lags: int) -> LongRun:
    """Return the long-run measures of the log-variance of a univariate or bivariate SV model."""
    from statsmodels.tsa.arima_process import arma_acovf

    roots = []
    covariances = np.full((len(points), lags + 1), np.nan)
    for i, p in enumerate(points):
        if p["mu"].ndim:
            cross = np.array([[0, p.get("phi12", 0)], [p.get("phi21", 0), 0]], float)
            roots.append(np.abs(np.linalg.eigvals(np.diag(p["phi"]) + cross)).max())
        else:
            ((ar, ma),) = _own_polynomials(p)
            roots.append(np.abs(np.roots(ar)).max(initial=0))
            covariances[i] = arma_acovf(ar, ma, lags + 1, float(p["sigma"]) ** 2)
    r = np.array(roots)
    measures = {
        "weak": 1 - r,
        "strict": np.log(r),
        "fourth_moment": 1 - r**2,
        "half_life": half_life(r),
        "median": np.full(r.size, np.nan),
    }
    measures |= {"mean_h": np.array([np.nan if p["mu"].ndim else p["mu"] for p in points])}
    measures |= {"variance_h": covariances[:, 0], "autocovariance": covariances[:, 1:]}
    measures["nu"] = np.array([p.get("nu", np.inf) for p in points], float)
    return LongRun(by_draw(measures, lags))


def response_half_lives(points: list[Values]) -> Floats:
    """Return the half-life of each SV log-variance's response to its own shock, by (draw, series).

    It is the time after which the impulse response stays below half of its initial size. Unlike
    the half-life of the largest root, it allows for moving-average terms and for each series' own
    persistence.
    """
    polynomials = [pair for p in points for pair in _own_polynomials(p)]
    ar, ma = (np.transpose(each) for each in zip(*polynomials, strict=True))
    return _half_lives(ar, ma).reshape(len(points), -1)


def _own_polynomials(p: Values) -> list[tuple[Floats, Floats]]:
    """Return the AR and MA lag polynomials from each series' own shock to its log-variance."""
    if not p["mu"].ndim:
        return [(np.hstack([1, -p.get("phi", np.empty(0))]), np.hstack([1, p.get("theta", ())]))]
    first, second = p["phi"]
    feedback = p.get("phi12", 0) * p.get("phi21", 0)
    determinant = np.array([1, -first - second, first * second - feedback])
    return [(determinant, np.array([1, -other])) for other in (second, first)]


@np.errstate(all="ignore")
def _half_lives(ar: Floats, ma: Floats) -> Floats:
    """Return the half-lives of the impulse responses of ARMA processes, one in each column.

    A response is assumed to decay geometrically between lags, and beyond the last one computed.
    """
    response = np.zeros((_RESPONSE_LAGS, ar.shape[1]))
    response[: len(ma)] = ma
    for t in range(1, _RESPONSE_LAGS):
        for lag in range(1, min(t + 1, len(ar))):
            response[t] -= ar[lag] * response[t - lag]
    np.abs(response, out=response)
    last = (_RESPONSE_LAGS - 1 - (response >= 0.5)[::-1].argmax(axis=0)).clip(
        max=_RESPONSE_LAGS - 2
    )
    above, below = np.take_along_axis(response, np.array([last, last + 1]), axis=0)
    half_lives = last + np.log2(above / 0.5) * half_life(below / above)
    return np.where(np.isfinite(response[-1]) & (below < above), half_lives, np.inf)


def by_draw(found: Values, lags: int) -> xr.Dataset:
    """Return arrays of shape (draws,) or (draws, lags) as a dataset."""
    variables = {name: (("draw", "lag")[: x.ndim], x) for name, x in found.items()}
    return xr.Dataset(variables, {"lag": np.arange(1, lags + 1)})
