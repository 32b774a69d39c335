"""Is there a unit root in the mean?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats
from scipy import stats

from bayesvol.analysis.subject import frequency
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.fit import Fit
from bayesvol.kernels.jit import Floats
from bayesvol.models.garch import GARCH
from bayesvol.models.loading import catalogue
from bayesvol.models.priors import Entry, Prior, distribution

_FOUR = ["constant-normal", "garch-normal", "constant-t", "garch-t"]
_MOST_DRAWS = 8000


@dataclass(frozen=True, eq=False, repr=False)
class UnitRoot:
    """The posterior of rho, the sum of the AR coefficients.

    Attributes
    ----------
    prob_nonstationary
        P(rho >= 1), with its `mc_error`.
    hpd95, hpd99
        The highest-density intervals.
    odds
        For rho = 1, by the rule of Kleibergen and van Dijk: the length of `hpd99` times the
        posterior density at 1.
    savage_dickey
        The Bayes factor for rho = 1: the posterior density there over the prior's. It is NaN
        under an improper prior.
    joint_odds, joint_savage_dickey
        The same for rho = 1 and const = 0, with the area of the 99% highest-density region.
    joint_tail
        The posterior probability of points less dense than that one; under 0.05 it lies outside
        the 95% region. The joint values are NaN without a free constant.
    draws
        rho, and const and nu if the model has them.
    """

    mean: float
    sd: float
    prob_nonstationary: float
    mc_error: float
    hpd95: tuple[float, float]
    hpd99: tuple[float, float]
    odds: float
    savage_dickey: float
    joint_odds: float
    joint_savage_dickey: float
    joint_tail: float
    draws: pd.DataFrame

    @property
    def verdict(self) -> str:
        """The finding in one sentence."""
        side = "inside" if self.hpd95[0] <= 1 <= self.hpd95[1] else "outside"
        return (
            f"A unit root lies {side} the 95% interval of rho, {self.hpd95[0]:.4f} to "
            f"{self.hpd95[1]:.4f}; the odds on it are {self.odds:.3g}, and rho is at least 1 with "
            f"probability {self.prob_nonstationary:.3f}."
        )

    def summary(self) -> pd.Series:
        """Every number, by name."""
        numbers = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        for name in ("hpd95", "hpd99"):
            numbers[f"{name}_lower"], numbers[f"{name}_upper"] = getattr(self, name)
        return pd.Series(numbers, name="rho")

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.verdict)}</p>{self.summary().to_frame().to_html()}"


def unit_root(fit: Fit) -> UnitRoot:
    """Test for a unit root in the mean of a `GARCH` fit with `ar` of 1 or more."""
    model = fit.model if isinstance(fit, Fit) else None
    free = isinstance(model, GARCH) and any(isinstance(p, Prior) for p in fit.priors.get("ar", ()))
    if not (isinstance(model, GARCH) and free) or model.stationary:
        raise SpecificationError(
            "A unit-root test needs a fit whose AR coefficients are free to reach 1, such as "
            "bv.GARCH(ar=1).fit(y). For a constant variance, pass p=0 and q=0."
        )
    points = fit._draws(_MOST_DRAWS)
    draws = pd.DataFrame([{k: p[k].sum() for k in ("ar", "const", "nu") if k in p} for p in points])
    draws = draws.rename(columns={"ar": "rho"})
    rho, prior = draws["rho"].to_numpy(), _density_of_sum(fit.priors["ar"], 1.0)
    hpd95, hpd99 = (
        (float(a), float(b)) for a, b in (array_stats.hdi(rho, p) for p in (0.95, 0.99))
    )
    density, joint = float(smooth_density(rho[None])(1.0)[0]), (np.nan,) * 3
    if isinstance(fit.priors.get("const", [0.0])[0], Prior):
        pairs = draws[["rho", "const"]].to_numpy().T
        estimate = smooth_density(pairs)
        at_null, heights = estimate([1.0, 0.0])[0], estimate(pairs[:, :: max(1, rho.size // 2000)])
        area = np.mean((heights > np.quantile(heights, 0.01)) / heights)
        factor = at_null / (prior * _density_of_sum(fit.priors["const"], 0.0))
        joint = float(area * at_null), float(factor), float(np.mean(heights < at_null))
    odds, factor = (hpd99[1] - hpd99[0]) * density, float(density / prior)
    return UnitRoot(
        rho.mean(), rho.std(ddof=1), *frequency(rho >= 1), hpd95, hpd99, odds, factor, *joint, draws
    )


def unit_root_table(y: SeriesLike | Mapping[str, Fit], **options: Any) -> pd.DataFrame:
    """How the unit-root test depends on the model: one row a fit.

    Given a series, it fits the four models of Kleibergen and van Dijk (constant or GARCH
    variance, normal or t errors), passing `options` to `fit`. It also takes fits by name.
    """
    if isinstance(y, Mapping) and all(isinstance(fit, Fit) for fit in y.values()):
        fits = y
    else:
        fits = {name: catalogue(f"kleibergen-{name}").fit(y, **options) for name in _FOUR}
    rows = {}
    for name, fit in fits.items():
        result = unit_root(fit)
        nu = result.draws.get("nu", pd.Series(np.nan, result.draws.index))
        tails = {
            "nu": nu.mean(),
            "nu_sd": nu.std(),
            "corr_nu": result.draws.assign(nu=nu).corr().loc["rho", "nu"],
        }
        rows[name] = {**result.summary(), **tails, "converged": fit.converged}
    return pd.DataFrame.from_dict(rows, orient="index")


def smooth_density(points: Floats) -> stats.gaussian_kde:
    """A kernel estimate from (dimensions, draws), shrunk so that smoothing adds no variance."""
    factor, centre = stats.gaussian_kde(points).factor, points.mean(axis=1, keepdims=True)
    return stats.gaussian_kde(centre + (points - centre) / np.sqrt(1 + factor**2))


def _density_of_sum(priors: Sequence[Entry], at: float) -> np.float64:
    """The prior density of a sum of independent parameters; NaN if it has none."""
    free = [prior for prior in priors if isinstance(prior, Prior)]
    if any(prior.distribution.endswith("Flat") for prior in free):
        return np.float64(np.nan)
    maps = {None: (1.0, 0.0), "unit": (2.0, -1.0), "excess": (1.0, 2.0)}
    rest = np.array([at - sum(prior for prior in priors if isinstance(prior, float))])
    for i, prior in enumerate(free[1:]):
        scale, shift = maps[prior.on]
        drawn = pm.draw(distribution(prior, size=100_000), random_seed=i, mode="FAST_COMPILE")
        rest = rest - (scale * drawn + shift)
    scale, shift = maps[free[0].on]
    logp = pm.logp(distribution(free[0]), (rest - shift) / scale).eval(mode="FAST_COMPILE")
    return np.exp(logp).mean() / scale
