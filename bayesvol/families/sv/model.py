"""ARMA-ARMA stochastic volatility, after Peiris, Bhar and Allen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from bayesvol.core.findings import Findings
from bayesvol.core.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    Guess,
    Parameter,
    Polynomial,
    Scaled,
    lag_terms,
)
from bayesvol.core.priors import Prior
from bayesvol.core.registry import register
from bayesvol.core.result import Fitted
from bayesvol.core.values import Values, coefficients, shocks
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families import mean
from bayesvol.families import volatility as sv
from bayesvol.families.base import Tensors
from bayesvol.families.long_run import LongRun, of_log_variance
from bayesvol.families.mean import OneSeries
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.families.sv.step import SVStep
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import series_from_shocks
from bayesvol.kernels.particles import randomness
from bayesvol.kernels.paths import path_from_shocks
from bayesvol.kernels.sites import SingleSites, fit_single, tilts
from bayesvol.kernels.sv_filters import arma_filter, grid_filter
from bayesvol.kernels.univariate import leverage_logp, shock_logp
from bayesvol.laws.choice import Errors, as_option, normal_mixture_of
from bayesvol.laws.mixture import NormalMixture
from bayesvol.options import MOST_LAGS, flag, one_of, whole

if TYPE_CHECKING:
    import pymc as pm

    from bayesvol.families.sv.estimate import SVEstimate
    from bayesvol.inference.problem import Substitution

_SMALL = Prior("Beta", alpha=4, beta=4, on="unit")
_LONGEST_BURN_IN = 100_000


@register
@dataclass(frozen=True, eq=False, repr=False)
class SV(OneSeries):
    """One series with an ARMA mean and an ARMA log-variance.

    ::

        y_t = const + sum ar_i y_{t-i} + x_t'coef + e_t + sum ma_j e_{t-j},  e_t = exp(h_t / 2) z_t
        h_t = mu + sum phi_i (h_{t-i} - mu) + sigma (eta_t + sum theta_j eta_{t-j})

    The likelihood is conditional on the first `ar` values of the sample, and on the first `ar`
    after each gap. Shocks on those dates count as zero in the moving average.

    Parameters
    ----------
    ar, ma, vol_ar, vol_ma
        The orders. A polynomial of one lag is a scalar; a longer one is a vector, whose priors
        lie on its partial autocorrelations.
    const
        Whether the mean has a constant.
    errors
        "normal", "t" (unit variance) or "t-scale" (unscaled).
    leverage
        True correlates z_t with eta_{t+1}, and "contemporaneous" with eta_t. With Student errors
        it is the normal numerator of z_t that is correlated.
    start
        "stationary", or "innovation" for a log-variance that starts from its mean.
    priors
        By parameter name: a `Prior`, a number that pins it, or a list with one for each lag.
    source
        The citation of a published model.

    Examples
    --------
    >>> model = bv.SV(leverage=True)
    >>> [parameter.name for parameter in model.parameters()]
    ['const', 'mu', 'phi', 'sigma', 'leverage']
    >>> model.simulate({"mu": 0, "phi": 0.95, "sigma": 0.2, "leverage": -0.5}, 500, seed=1).shape
    (500,)
    """

    ar: int = 0
    ma: int = 0
    vol_ar: int = 1
    vol_ma: int = 0
    const: bool = True
    errors: Errors = "normal"
    leverage: bool | Literal["contemporaneous"] = False
    start: sv.Start = "stationary"

    def __post_init__(self) -> None:
        for name in ("ar", "ma", "vol_ar", "vol_ma"):
            vars(self)[name] = whole(name, getattr(self, name), 0, MOST_LAGS)
        vars(self)["const"] = flag("const", self.const)
        vars(self)["errors"] = as_option(self._law)
        one_of("leverage", self.leverage, (False, True, "contemporaneous"))
        one_of("start", self.start, sv.STARTS)
        super().__post_init__()

    @cached_property
    def _law(self) -> NormalMixture:
        return normal_mixture_of(self.errors)

    @property
    def _log_variance(self) -> LogVariance:
        return LogVariance(self.vol_ar, self.vol_ma, self.leverage, self.start == "stationary")

    @property
    def title(self) -> str:
        parts = []
        if self.ar or self.ma:
            parts.append(f"ARMA({self.ar},{self.ma}) mean")
        if (self.vol_ar, self.vol_ma) != (1, 0):
            parts.append(f"ARMA({self.vol_ar},{self.vol_ma}) log-variance")
        if self.errors != "normal":
            parts.append(f"{self.errors} errors")
        if self.leverage:
            parts.append("leverage" if self.leverage is True else "contemporaneous leverage")
        return f"SV ({', '.join(parts)})" if parts else "SV"

    def equations(self) -> list[str]:
        noise = " + ".join(["eta[t]", *lag_terms("theta", self.vol_ma, "eta[t-{}]")])
        memory = lag_terms("phi", self.vol_ar, "(h[t-{}] - mu)")
        lines = [
            mean.equation(self.const, self.ar, self.ma, "e"),
            f"e[t] = exp(h[t] / 2) z[t],  z ~ {self._law.description}",
            "h[t] = "
            + " + ".join(["mu", *memory, f"sigma ({noise})" if self.vol_ma else "sigma eta[t]"]),
        ]
        if self.leverage:
            date = "t+1" if self._log_variance.lead else "t"
            lines.append(f"corr(z[t], eta[{date}]) = leverage")
        return [*lines, f"start: {self.start}"]

    def parameters(self, regressors: int = 0) -> list[Parameter]:
        level = Scaled(sv.LEVEL_TEXT, lambda returns: sv.level_priors(self._rough_shocks(returns)))
        return [
            *mean.intercept(self.const),
            *mean.stationary_ar(self.ar),
            *Polynomial.of("ma", self.ma, -1, mean.MILD, mean.MILD),
            *mean.slopes(regressors),
            Parameter("mu", REAL, level),
            *Polynomial.of("phi", self.vol_ar, 1, sv.PERSISTENCE, _SMALL),
            *Polynomial.of("theta", self.vol_ma, -1, _SMALL, _SMALL),
            Parameter("sigma", POSITIVE, sv.SHOCK_SD),
            *self._law.parameters(),
            *([Parameter("leverage", CORRELATION, _SMALL)] if self.leverage else []),
        ]

    @property
    def latent_paths(self) -> list[str]:
        return ["h", "eta"] if self.leverage else ["h"]

    @property
    def _wide_ridges(self) -> bool:
        return self.vol_ar + self.vol_ma > 1 or min(self.ar, self.ma) > 0

    @property
    def has_exact_filter(self) -> bool:
        return self.vol_ar <= 1 and self.vol_ma == 0

    def _target_accept(self, returns: Returns) -> float:
        """A nearly constant variance leaves a funnel in mu and phi even in years of daily data."""
        return 0.95 if len(returns) < 1500 else super()._target_accept(returns)

    def _advise(self, returns: Returns) -> None:
        super()._advise(returns)
        if "mu" in self.priors:
            level = typical_log_variance(self._rough_shocks(returns))[0]
            sv.warn_if_off_scale(returns.names[0], np.ravel(np.array(self.priors["mu"]))[0], level)

    def _sites(self, returns: Returns) -> SingleSites:
        options = self._regression(returns), self.errors != "normal", self._law.offset
        return returns.derived(("sites", self), lambda: fit_single(*options))

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> "SVEstimate":
        """The fit by quasi-likelihood: see `bv.classical.sv`."""
        from bayesvol.families.sv.estimate import estimate  # which builds on this class

        self._refuse_priors()
        if self.errors != "normal" or self.leverage or self.start != "stationary":
            raise SpecificationError(
                "A fit by quasi-likelihood takes normal errors, no leverage and a stationary start."
            )
        return estimate(self, self._read(y, x, "keep"))

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.sv.findings import findings  # which builds on this class

        return findings(result)

    def _long_run(self, points: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        return of_log_variance(points, lags)

    def _graph(self, returns: Returns, p: Tensors) -> Guess:
        from bayesvol.families.sv import graph

        return graph.add_returns(self, returns, p)

    def _substitutions(self, model: "pm.Model", returns: Returns) -> dict[str, "Substitution"]:
        from bayesvol.families.sv import graph

        return graph.substitutions(self, model, returns)

    def _sampled_paths(self, draws: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Variable]:
        from bayesvol.inference.fit import points_of

        if not (self.vol_ma or self.leverage):
            return {}
        states = np.array([self._log_variance.state_behind(p, rng) for p in points_of(draws)])
        shape = draws.sizes["chain"], draws.sizes["draw"], -1
        return {"h_state": xr.Variable(("chain", "draw", "state"), states.reshape(shape))}

    def _errors(self, p: Values) -> tuple[float, float, float]:
        """The leverage, nu and the offset, as the kernels take them."""
        return float(p.get("leverage", 0.0)), *self._law.tail(p)

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        (const, ar, coef, ma), rho = coefficients(p), p.get("leverage", 0.0)
        burn_in = self.ar + self.ma
        if self.ar and self.start == "stationary":  # until the start is forgotten to 1e-8
            radius = max(np.abs(np.roots([1, *-ar])).max(initial=0), 1e-8)
            burn_in += min(_LONGEST_BURN_IN, math.ceil(math.log(1e-8) / math.log(radius)))
        n, log_variance = x.shape[1] + burn_in, self._log_variance
        size = n + log_variance.presample + log_variance.lead
        if not log_variance.stationary:
            size -= burn_in
        state = path_from_shocks(log_variance.table(p), rng.standard_normal(size), 1)
        h, eta = log_variance.of_path(p, state)
        z = rho * eta + np.sqrt(1 - rho**2) * rng.standard_normal(h.size)
        e = np.exp(h / 2) * z * self._law.draw_scale(rng, self._law.vector(p), h.size)
        rest = np.repeat(x.mean(axis=1, keepdims=True), burn_in, axis=1)
        level = np.full(self.ar, (const + coef @ x.mean(axis=1)) / (1 - ar.sum()))
        padded = np.concatenate([np.zeros(n - e.size), e]), np.hstack([rest, x])
        arrays = {"y": series_from_shocks(*padded, const, ar, coef, ma, level), "h": h, "eta": eta}
        return {name: arrays[name][-x.shape[1] :] for name in ["y", *self.latent_paths]}

    def filtered_scores(
        self,
        returns: Returns,
        p: Values,
        particles: np.ndarray,
        rng: np.random.Generator,
        moments: Floats = sv.NO_MOMENTS,
    ) -> Floats:
        e, log_variance, errors = shocks(returns, p), self._log_variance, self._errors(p)
        presample, lead = log_variance.presample, log_variance.lead
        if self.has_exact_filter:
            dynamics = float(p["mu"]), float(p.get("phi", 0.0)), float(p["sigma"])
            return grid_filter(e, dynamics, log_variance.stationary, errors, lead, moments)
        particles = np.pad(particles, (presample + lead, 0), mode="edge")
        ahead = returns.derived(("tilts", self), lambda: tilts(self._sites(returns).h)[:, 0])
        ahead = np.pad(ahead if self.vol_ar else 0 * ahead, (presample, lead))
        path = log_variance.table(p), float(p["mu"]), log_variance.moving_average(p), presample
        noise = randomness(rng, particles, 1)
        return arma_filter(e, *path, errors, lead, particles, *noise, ahead, moments)

    def forward_step(self, returns: Returns, points: Sequence[Values], end: bool) -> SVStep:
        return SVStep(returns, points, self._log_variance, self._law, end)

    def standardised_errors(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        moments = np.empty((len(returns), 2))
        self.filtered_scores(returns, p, np.full(len(returns), sv.RESIDUAL_PARTICLES), rng, moments)
        tilt, centre = 0.0, np.zeros(len(returns))
        if self.leverage == "contemporaneous":  # z then leans on h
            tilt = float(p["leverage"] * p["sigma"])
            centre = moments[:, 0] * tilt / 2 * self._law.scale_moment(1, self._law.vector(p))
        return ((shocks(returns, p) - centre) / np.sqrt(moments[:, 1] * (1 + tilt**2)))[:, None]

    def conditional_scores(self, returns: Returns, p: Values) -> Floats:
        e, (rho, *tails) = shocks(returns, p), self._errors(p)
        if self.leverage:
            return leverage_logp(e, p["h"], p["eta"], rho, *tails)[0]
        return shock_logp(e, p["h"], *tails)[0]
