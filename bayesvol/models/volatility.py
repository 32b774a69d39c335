"""The parameters and errors that stochastic-volatility families share."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.exceptions import DataWarning, warn
from bayesvol.kernels.jit import Floats
from bayesvol.models.ops import Tensor
from bayesvol.models.priors import Entry, Prior

type Errors = Literal["normal", "t", "t-scale"]
type Start = Literal["stationary", "innovation"]

ERRORS = ("normal", "t", "t-scale")
STARTS = ("stationary", "innovation")
ERROR_NAMES = {"normal": "normal", "t": "Student t(nu), unit variance", "t-scale": "Student t(nu)"}

PERSISTENCE = Prior("Beta", alpha=5, beta=1.5, on="unit")
SHOCK_SD = Prior("HalfNormal", sigma=1)
LEVEL_TEXT = "Normal(mu=log of the typical squared return, sigma=5)"

_MEDIAN_CHI2 = 0.4549


def typical_log_variance(residuals: Floats) -> Floats:
    """For each column, the log-variance that the median square implies, ignoring zeros."""
    return np.log(np.nanmedian(np.where(residuals == 0, np.nan, residuals**2), 0) / _MEDIAN_CHI2)


def level_priors(residuals: Floats) -> list[Prior]:
    """The default prior of each series' mean log-variance."""
    return [Prior("Normal", mu=level, sigma=5) for level in typical_log_variance(residuals)]


def warn_if_off_scale(name: str, prior: Entry, level: float) -> None:
    """A prior for the mean log-variance is tied to a unit; say so if the data are in another."""
    if isinstance(prior, Prior) and (prior.distribution != "Normal" or prior.on):
        return
    arguments = prior.arguments if isinstance(prior, Prior) else {"mu": prior, "sigma": 0.0}
    centre, sd = arguments.get("mu", 0.0), arguments.get("sigma", arguments.get("tau", 1) ** -0.5)
    if abs(level - centre) > 4 * math.hypot(sd, 0.7):
        warn(
            f"The prior of mu for {name!r} is centred on {centre:g}, but the data's log-variance "
            f"is near {level:.1f}. Check that both are in one unit, decimal or percent.",
            DataWarning,
        )


def tail_offset(errors: str) -> float:
    """Student errors have squared scale (nu - offset) / nu."""
    return 2.0 if errors == "t" else 0.0


def nu_of(p: Mapping[str, Any]) -> float:
    """The degrees of freedom; infinite for normal errors."""
    return float(p.get("nu", math.inf))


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
