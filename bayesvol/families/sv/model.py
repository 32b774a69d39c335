"""ARMA-ARMA stochastic volatility, after Peiris, Bhar and Allen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.core.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    Guess,
    Parameter,
    Polynomial,
    Scaled,
    degrees_of_freedom,
)
from bayesvol.core.priors import Prior
from bayesvol.core.values import Values, coefficients, nu_of, shocks
from bayesvol.data.series import Returns
from bayesvol.families import mean
from bayesvol.families import volatility as sv
from bayesvol.families.mean import OneSeries
from bayesvol.families.sv.graph import add_to_model
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.families.sv.step import SVStep
from bayesvol.inference import inputs, levels
from bayesvol.inference.fit import points_of
from bayesvol.inference.ops import Density, Tensor
from bayesvol.inference.problem import Substitution
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import series_from_shocks
from bayesvol.kernels.particles import randomness
from bayesvol.kernels.paths import path_from_shocks
from bayesvol.kernels.sites import SingleSites, fit_single, tilts
from bayesvol.kernels.sv_filters import arma_filter, grid_filter
from bayesvol.kernels.univariate import leverage_logp, shock_logp
from bayesvol.options import ERRORS, MOST_LAGS, Errors, flag, one_of, tail_offset, whole

_SMALL = Prior("Beta", alpha=4, beta=4, on="unit")
_LONGEST_BURN_IN = 100_000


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
    errors
        "normal", "t" (unit variance) or "t-scale" (unscaled).
    leverage
        True correlates z_t with eta_{t+1}, and "contemporaneous" with eta_t. With Student errors
        it is the normal numerator of z_t that is correlated.
    start
        "stationary", or "innovation" for a log-variance that starts from its mean.
    priors
        By parameter name: a `Prior`, a number that pins it, or a list with one for each lag.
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
        one_of("errors", self.errors, ERRORS)
        one_of("leverage", self.leverage, (False, True, "contemporaneous"))
        one_of("start", self.start, sv.STARTS)
        super().__post_init__()

    @property
    def _law(self) -> LogVariance:
        return LogVariance(self.vol_ar, self.vol_ma, self.leverage, self.start == "stationary")

    @property
    def _title(self) -> str:
        parts = [f"ARMA({self.ar},{self.ma}) mean"] * (self.ar + self.ma > 0)
        if (self.vol_ar, self.vol_ma) != (1, 0):
            parts += [f"ARMA({self.vol_ar},{self.vol_ma}) log-variance"]
        parts += [f"{self.errors} errors"] * (self.errors != "normal")
        parts += ["leverage" if self.leverage is True else "contemporaneous leverage"] * bool(
            self.leverage
        )
        return f"SV ({', '.join(parts)})" if parts else "SV"

    def _equations(self) -> list[str]:
        noise = " + ".join(["eta[t]", *mean.lags("theta", self.vol_ma, "eta[t-{}]")])
        memory = mean.lags("phi", self.vol_ar, "(h[t-{}] - mu)")
        lines = [
            mean.equation(self.const, self.ar, self.ma, "e"),
            f"e[t] = exp(h[t] / 2) z[t],  z ~ {sv.ERROR_NAMES[self.errors]}",
            "h[t] = "
            + " + ".join(["mu", *memory, f"sigma ({noise})" if self.vol_ma else "sigma eta[t]"]),
        ]
        lines += [f"corr(z[t], eta[t{'+1' * self._law.lead}]) = leverage"] * bool(self.leverage)
        return [*lines, f"start: {self.start}"]

    def _parameters(self, regressors: int = 0) -> list[Parameter]:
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
            *degrees_of_freedom(self.errors),
            *[Parameter("leverage", CORRELATION, _SMALL)] * bool(self.leverage),
        ]

    @property
    def _paths(self) -> list[str]:
        return ["h", "eta"] if self.leverage else ["h"]

    @property
    def _wide_ridges(self) -> bool:
        return self.vol_ar + self.vol_ma > 1 or min(self.ar, self.ma) > 0

    @property
    def _exact_filter(self) -> bool:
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
        options = self._regression(returns), self.errors != "normal", tail_offset(self.errors)
        return returns.derived(("sites", self._key), lambda: fit_single(*options))

    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Guess:
        rough = self._sites(returns)
        self._observe(returns, p, add_to_model(self._law, p, rough))
        values = {"mu": rough.h.mu, "phi": rough.h.phi, "sigma": rough.h.sigma}
        values |= {"theta": np.zeros(1), "leverage": np.zeros(1), "nu": np.array(rough.nu)}
        fitted, errors = self._rough_mean(returns, rough.coefficients, rough.errors)
        return Guess(values | fitted, {name: errors[name] for name in ("const", "coef")})

    def _substitutions(self, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
        return levels.of_one_path(
            model,
            "mu",
            self._sites(returns).h,
            self._priors_on(returns, "mu"),
            sigma=model["sigma"],
            ar=[model["phi"]] if self.vol_ar else [],
            ma=[model["theta"]] if self.vol_ma else [],
            order=self.vol_ar,
            stationary=self.start == "stationary",
        )

    def _observe(self, returns: Returns, p: Mapping[str, Tensor], paths: list[Tensor]) -> None:
        state = [
            *map(inputs.on_every_date, paths),
            *([p["leverage"]] if self.leverage else []),
            p.get("nu", np.float64(np.inf)),
        ]
        has_mean = any(name in p for name in mean.NAMES)

        def draw(x: Tensor, first: Tensor, *arguments: Tensor) -> Tensor:
            *terms, _ = arguments
            h, *tied, nu = terms[4:]
            z = pm.Normal.dist(shape=h.shape)
            if tied:
                z = tied[1] * tied[0] + pt.sqrt(1 - tied[1] ** 2) * z
            e = pt.exp(h / 2) * z * sv.random_mixing_scale(self.errors, nu, h.shape[0])
            return mean.symbolic_series(e, x, first, *terms[:4])

        def logp(y: Tensor, x: Tensor, first: Tensor, *terms: Tensor) -> Tensor:
            e = mean.symbolic_shocks(y, x, *terms[:4]) if has_mean else y
            kernel = leverage_logp if self.leverage else shock_logp
            return Density(kernel, [1] * (len(state) + 2), tail_offset(self.errors))(e, *terms[4:])[
                0
            ]

        pm.CustomDist(
            "y",
            inputs.regressors(returns),
            inputs.data("first", mean.first_values(returns, self.ar)),
            *mean.tensors(p),
            *state,
            dist=draw,
            logp=logp,
            signature="(k,n),(p),(),(p),(k),(q)," + ",".join(["()"] * len(state)) + "->()",
            class_name="Returns",
            observed=inputs.observed(returns),
            dims="time",
        )

    def _sampled_paths(self, draws: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Variable]:
        if not (self.vol_ma or self.leverage):
            return {}
        states = np.array([self._law.state_behind(p, rng) for p in points_of(draws)])
        shape = draws.sizes["chain"], draws.sizes["draw"], -1
        return {"h_state": xr.Variable(("chain", "draw", "state"), states.reshape(shape))}

    def _errors(self, p: Values) -> tuple[float, float, float]:
        return float(p.get("leverage", 0.0)), nu_of(p), tail_offset(self.errors)

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        (const, ar, coef, ma), (rho, nu, _) = coefficients(p), self._errors(p)
        burn_in = self.ar + self.ma
        if self.ar and self.start == "stationary":  # until the start is forgotten to 1e-8
            radius = max(np.abs(np.roots([1, *-ar])).max(initial=0), 1e-8)
            burn_in += min(_LONGEST_BURN_IN, math.ceil(math.log(1e-8) / math.log(radius)))
        n, law = x.shape[1] + burn_in, self._law
        size = n + law.presample + law.lead - (0 if law.stationary else burn_in)
        h, eta = law.of_path(p, path_from_shocks(law.table(p), rng.standard_normal(size), 1))
        z = rho * eta + np.sqrt(1 - rho**2) * rng.standard_normal(h.size)
        e = np.exp(h / 2) * z * sv.mixing_scale(self.errors, nu, h.size, rng)
        rest = np.repeat(x.mean(axis=1, keepdims=True), burn_in, axis=1)
        level = np.full(self.ar, (const + coef @ x.mean(axis=1)) / (1 - ar.sum()))
        padded = np.concatenate([np.zeros(n - e.size), e]), np.hstack([rest, x])
        arrays = {"y": series_from_shocks(*padded, const, ar, coef, ma, level), "h": h, "eta": eta}
        return {name: arrays[name][-x.shape[1] :] for name in ["y", *self._paths]}

    def _filter(
        self,
        returns: Returns,
        p: Values,
        particles: np.ndarray,
        rng: np.random.Generator,
        moments: Floats = sv.NO_MOMENTS,
    ) -> Floats:
        e, law, errors = shocks(returns, p), self._law, self._errors(p)
        if self._exact_filter:
            dynamics = float(p["mu"]), float(p.get("phi", 0.0)), float(p["sigma"])
            return grid_filter(e, dynamics, law.stationary, errors, law.lead, moments)
        particles = np.pad(particles, (law.presample + law.lead, 0), mode="edge")
        ahead = returns.derived(("tilts", self._key), lambda: tilts(self._sites(returns).h)[:, 0])
        ahead = np.pad(ahead, (law.presample, law.lead)) * (self.vol_ar > 0)
        path = law.table(p), float(p["mu"]), law.moving_average(p), law.presample
        return arma_filter(
            e, *path, errors, law.lead, particles, *randomness(rng, particles, 1), ahead, moments
        )

    def _forward(self, returns: Returns, points: Sequence[Values], end: bool) -> SVStep:
        return SVStep(returns, points, self._law, self.errors, end)

    def _residuals(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        moments = np.empty((len(returns), 2))
        self._filter(returns, p, np.full(len(returns), sv.RESIDUAL_PARTICLES), rng, moments)
        rho, nu, offset = self._errors(p)
        tilt = rho * p["sigma"] * (self.leverage == "contemporaneous")  # z then leans on h
        centre = moments[:, 0] * tilt / 2 * sv.mixing_moment(1, nu, offset) if tilt else 0.0
        return ((shocks(returns, p) - centre) / np.sqrt(moments[:, 1] * (1 + tilt**2)))[:, None]

    def _conditional(self, returns: Returns, p: Values) -> Floats:
        e, (rho, *tails) = shocks(returns, p), self._errors(p)
        if self.leverage:
            return leverage_logp(e, p["h"], p["eta"], rho, *tails)[0]
        return shock_logp(e, p["h"], *tails)[0]
