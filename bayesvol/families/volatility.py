"""The parameters and errors that the families share."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.core.priors import Entry, Prior, normal_moments
from bayesvol.data.series import Returns
from bayesvol.exceptions import DataWarning, warn
from bayesvol.inference.ops import Tensor
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.options import tail_offset

type Start = Literal["stationary", "innovation"]

STARTS = ("stationary", "innovation")
ERROR_NAMES = {"normal": "normal", "t": "Student t(nu), unit variance", "t-scale": "Student t(nu)"}

PERSISTENCE = Prior("Beta", alpha=5, beta=1.5, on="unit")
SHOCK_SD = Prior("HalfNormal", sigma=1)
LEVEL_TEXT = "Normal(mu=log of the typical squared return, sigma=5)"

NO_MOMENTS = np.empty((0, 2))
RESIDUAL_PARTICLES = 10_000


def level_priors(residuals: Floats) -> list[Prior]:
    """The default prior of each series' mean log-variance."""
    return [Prior("Normal", mu=level, sigma=5) for level in typical_log_variance(residuals)]


def warn_if_off_scale(name: str, prior: Entry, level: float) -> None:
    """A prior for the mean log-variance is tied to a unit; say so if the data are in another."""
    if (moments := normal_moments(prior)) is None:
        return
    centre, sd = moments
    if abs(level - centre) > 4 * math.hypot(sd, 0.7):
        warn(
            f"The prior of mu for {name!r} is centred on {centre:g}, but the data's log-variance "
            f"is near {level:.1f}. Check that both are in one unit, decimal or percent.",
            DataWarning,
        )


def over_draws(
    returns: Returns, posterior: xr.Dataset, path: Callable[[dict[str, Floats]], Floats]
) -> xr.DataArray:
    """A path that the parameters determine, as (dates,) or (dates, series), at every draw."""
    arrays = {str(name): array.values for name, array in posterior.items()}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    paths = np.array(
        [path({name: x[at] for name, x in arrays.items()}) for at in np.ndindex(shape)]
    )
    coords = {"time": returns.time, "series": returns.names}
    dims = ["chain", "draw", "time", "series"][: paths.ndim + 1]
    return xr.DataArray(
        paths.reshape(*shape, *paths.shape[1:]), {d: coords[d] for d in dims[2:]}, dims
    )


def mixing_moment(power: int, nu: float, offset: float) -> float:
    """The mean of a power of the factor that turns normal errors into Student ones."""
    if nu == math.inf or nu <= power:
        return 1.0 if nu == math.inf else math.inf
    log_ratio = math.lgamma((nu - power) / 2) - math.lgamma(nu / 2)
    return ((nu - offset) / 2) ** (power / 2) * math.exp(log_ratio)


def mixing_scale(errors: str, nu: float, n: int, rng: np.random.Generator) -> Floats:
    """Draws of the factor that turns normal errors into `errors`."""
    if errors == "normal":
        return np.ones(n)
    return np.sqrt((nu - tail_offset(errors)) / rng.chisquare(nu, n))


def random_mixing_scale(errors: str, nu: Tensor, n: Tensor) -> Tensor:
    """`mixing_scale` in PyMC."""
    if errors == "normal":
        return pt.ones(n)
    return pt.sqrt((nu - tail_offset(errors)) / pm.ChiSquared.dist(nu, shape=(n,)))
