"""GARCH with an autoregressive mean, after Kleibergen and van Dijk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.core.parameters import (
    POSITIVE,
    REAL,
    Guess,
    Parameter,
    Scaled,
    degrees_of_freedom,
)
from bayesvol.core.priors import Prior, support
from bayesvol.core.values import Values, coefficients, law_of, nu_of, shocks
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, unbroken_returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families import mean
from bayesvol.families import volatility as sv
from bayesvol.families.garch.step import GARCHStep
from bayesvol.families.mean import OneSeries
from bayesvol.inference import inputs
from bayesvol.inference.ops import Density, Kernel, Tensor, WithAdjoint
from bayesvol.inference.problem import Substitution
from bayesvol.kernels.decay import ALPHA_SPREAD, OMEGA_SHARE, OMEGA_SPREAD, typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import series_from_shocks
from bayesvol.options import (
    ERRORS,
    MOST_LAGS,
    Errors,
    flag,
    garch_orders,
    one_of,
    tail_offset,
    whole,
)
from bayesvol.variances import garch

_VECTORS = ("alpha", "gamma", "beta")
_BURN_IN = 1000


@dataclass(frozen=True, eq=False, repr=False)
class GARCH(OneSeries):
    """One series with an AR mean and a GARCH variance, neither of which need be stationary.

    ::

        y_t = const + sum ar_i y_{t-i} + x_t'coef + e_t,    e_t = sqrt(h_t) z_t
        h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}

    The likelihood is conditional on the first `ar` values. Gaps are refused.

    Parameters
    ----------
    p, q
        The lags of e^2 and of h. With both zero the variance is the constant `omega`.
    errors
        "normal", "t" (unit variance) or "t-scale" (unscaled, so that nu may be 2 or less).
    leverage
        Add the GJR terms `gamma`, which may be negative down to -alpha.
    start
        With m the mean squared residual: "first" sets h_1 = m, "presample" sets the h and e^2
        before it to m, and "omega" sets them to zero.
    stationary
        Cut the prior to a weakly stationary variance, and keep the mean stationary, in which case
        the priors of `ar` lie on its partial autocorrelations.
    priors
        By parameter name: a `Prior`, a number that pins it, or a list with one for each lag.
    """

    p: int = 1
    q: int = 1
    ar: int = 0
    const: bool = True
    errors: Errors = "normal"
    leverage: bool = False
    start: Literal["first", "presample", "omega"] = "first"
    stationary: bool = False

    ma = 0
    _latent: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("const", "leverage", "stationary"):
            vars(self)[name] = flag(name, getattr(self, name))
        p, q = garch_orders(self.p, self.q, self.leverage)
        vars(self).update(p=p, q=q, ar=whole("ar", self.ar, 0, MOST_LAGS))
        one_of("errors", self.errors, ERRORS)
        one_of("start", self.start, garch.STARTS)
        super().__post_init__()

    @property
    def _title(self) -> str:
        name = (
            f"{'GJR-' * self.leverage}GARCH({self.p},{self.q})" if self.p else "Constant variance"
        )
        parts = [f"AR({self.ar}) mean"] * (self.ar > 0) + ["stationary"] * self.stationary
        return f"{name} ({', '.join([*parts, f'{self.errors} errors'])})"

    def _equations(self) -> list[str]:
        terms = ["omega", *mean.lags("alpha", self.p, "e[t-{0}]^2")]
        terms += mean.lags("gamma", self.p * self.leverage, "min(e[t-{0}], 0)^2")
        return [
            mean.equation(self.const, self.ar, 0, "e"),
            f"e[t] = sqrt(h[t]) z[t],  z ~ {sv.ERROR_NAMES[self.errors]}",
            "h[t] = " + " + ".join(terms + mean.lags("beta", self.q, "h[t-{}]")),
            *[f"start: {self.start}"] * (self.p > 0),
        ]

    def _parameters(self, regressors: int = 0) -> list[Parameter]:
        share = OMEGA_SHARE if self.q else 1.0

        def omega(returns: Returns) -> list[Prior]:
            level = typical_log_variance(self._rough_shocks(returns))[0]
            return [Prior("LogNormal", mu=level + np.log(share), sigma=OMEGA_SPREAD)]

        def lagged(
            name: str, size: int, bounds: tuple[float, float], prior: Prior
        ) -> list[Parameter]:
            dim = f"{name}_lag" if size > 1 else None
            return [Parameter(name, bounds, prior, dim, size, closed=True)] * (size > 0)

        text = (
            f"LogNormal(mu=log of {share:g} x the typical squared residual, sigma={OMEGA_SPREAD})"
        )
        tails = degrees_of_freedom(
            "t" if self.stationary and self.errors != "normal" else self.errors
        )
        roots = lagged("ar", self.ar, REAL, Prior("Normal", mu=0, sigma=1))
        return [
            *mean.intercept(self.const),
            *(mean.stationary_ar(self.ar) if self.stationary else roots),
            *mean.slopes(regressors),
            Parameter("omega", POSITIVE, Scaled(text, omega)),
            *lagged("alpha", self.p, POSITIVE, Prior("HalfNormal", sigma=ALPHA_SPREAD)),
            *lagged("gamma", self.p * self.leverage, REAL, Prior("Normal", mu=0, sigma=0.3)),
            *lagged("beta", self.q, POSITIVE, Prior("Uniform", lower=0, upper=1)),
            *tails,
        ]

    def _variables(self, returns: Returns) -> dict[str, Tensor]:
        """The variance's weights are added one by one, each within what the earlier ones leave."""
        if not (self.leverage or self.stationary):
            return super()._variables(returns)
        parameters = {p.name: p for p in self._parameters(len(returns.x))}
        weights = {name: parameters[name] for name in _VECTORS if name in parameters}
        p = self._added([x for name, x in parameters.items() if name not in weights], returns)
        square = (p["nu"] - tail_offset(self.errors)) / (p["nu"] - 2) if "nu" in p else 1.0
        # With leverage, a lag takes up (alpha + (alpha + gamma)) / 2, and both parts are positive.
        share = {"alpha": square / (1 + self.leverage), "gamma": square / 2, "beta": 1.0}
        pins = {name: x.pins(self.priors) for name, x in weights.items()}
        pinned = {name: inputs.number(np.nansum(pins.get(name, 0))) for name in ("alpha", "beta")}
        room = 1.0 - pinned["beta"] - share["alpha"] * pinned["alpha"]
        elements: dict[str, list[Tensor]] = {name: [] for name in weights}
        for name, parameter in weights.items():
            for i, pin in enumerate(pins[name]):
                lower = -elements["alpha"][i] if name == "gamma" else 0.0
                if name == "alpha" and self.leverage:
                    lower = np.fmax(0.0, -pins["gamma"][i])
                base = lower if name == "gamma" else 0.0
                upper = base + room / share[name] if self.stationary else np.inf
                value = parameter.element(i, self.priors, returns, lower, upper)
                if np.isnan(pin) or name == "gamma":
                    room = room - share[name] * (value - base)
                elements[name].append(value)
        return p | {name: weights[name].joined(values) for name, values in elements.items()}

    @property
    def _paths(self) -> list[str]:
        return []

    def _target_accept(self, returns: Returns) -> float:
        return 0.95 if len(returns) < 1500 else 0.85

    def _substitutions(self, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
        """Where shocks matter little, the data fix omega / (1 - beta) and hardly either part."""
        betas = self.priors.get("beta")
        below_one = betas is None or (
            isinstance(betas, Prior) and not betas.on and support(betas)[1] <= 1
        )
        transform = model.rvs_to_transforms.get(model["omega"])
        if self.q == 1 and below_one and getattr(transform, "name", None) == "log":
            shifted = model.rvs_to_values[model["omega"]] + pt.log1p(-model["beta"])
            return {"omega": Substitution(shifted)}
        return {}

    def _read(self, y: SeriesLike, x: SeriesLike, zeros: Zeros) -> Returns:
        return unbroken_returns(y, series=1, x=x, zeros=zeros)

    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Guess:
        start, offset = garch.STARTS[self.start], tail_offset(self.errors)
        vectors = [pt.atleast_1d(pt.as_tensor(p.get(name, np.empty(0)))) for name in _VECTORS]

        def draw(x: Tensor, first: Tensor, past: Tensor, *terms: Tensor) -> Tensor:
            *law, nu, _ = terms[4:]
            z = pm.Normal.dist(shape=(x.shape[1],)) * sv.random_mixing_scale(
                self.errors, nu, x.shape[1]
            )
            h = Kernel(garch.continued, [1])(z, *law, pt.sqrt(past), past)
            return mean.symbolic_series(pt.sqrt(h) * z, x, first, *terms[:4])

        def logp(y: Tensor, x: Tensor, first: Tensor, past: Tensor, *terms: Tensor) -> Tensor:
            e = mean.symbolic_shocks(y, x, *terms[:4]) if any(n in p for n in mean.NAMES) else y
            recursion = WithAdjoint(
                *(garch.variances, 1, start, self.ar),
                adjoint=garch.variances_adjoint,
                reads=[0, 2, 3, 4, -1],
                varying=range(5),
            )
            density = Density(garch.variance_logp, [1] * 4, offset)
            return density(e, recursion(e, *terms[4:8]), terms[8])[0]

        regression, rough = self._regression(returns), self._rough_shocks(returns)
        past = np.full(max(self.p, self.q), np.nanmean(rough**2) * (start != garch.OMEGA))
        pm.CustomDist(
            "y",
            inputs.regressors(returns),
            inputs.data("first", mean.first_values(returns, self.ar)),
            *(
                inputs.data("past", past),
                *mean.tensors(p),
                p["omega"],
                *vectors,
                p.get("nu", np.float64(np.inf)),
            ),
            dist=draw,
            logp=logp,
            signature="(k,n),(r),(m),(),(r),(k),(s),(),(p),(g),(q),()->()",
            class_name="Returns",
            observed=inputs.observed(returns),
            dims="time",
        )
        fitted, errors = self._rough_mean(returns, *regression.least_squares())
        alpha, beta = (0.1, 0.8) if self.q else (0.3 * (self.p > 0), 0.0)
        omega = (1 - alpha - beta) * np.exp(typical_log_variance(rough))
        guess = {
            "alpha": alpha / max(self.p, 1),
            "gamma": 0.0,
            "beta": beta / max(self.q, 1),
            "nu": 8.0,
        }
        return Guess(fitted | {"omega": omega} | {k: np.array(v) for k, v in guess.items()}, errors)

    def _check(self, p: Values) -> None:
        if np.any(p.get("alpha", 0) + p.get("gamma", 0) < 0):
            raise SpecificationError("alpha + gamma is negative, so the variance could be too.")

    def _allows(self, p: Values) -> bool:
        (_, alpha, gamma, beta), nu = law_of(p), nu_of(p)
        if not self.stationary:
            return super()._allows(p)
        square = (1 - tail_offset(self.errors) / nu) / (1 - 2 / nu)
        return super()._allows(p) and bool(
            square * (alpha.sum() + gamma.sum() / 2) + beta.sum() < 1
        )

    def _variances(self, returns: Returns, p: Values) -> tuple[Floats, Floats]:
        """The residuals and h, both NaN on the first `ar` dates."""
        e = shocks(returns, p)
        return e, garch.variances(e, *law_of(p), garch.STARTS[self.start], self.ar)

    def _conditional(self, returns: Returns, p: Values) -> Floats:
        return garch.variance_logp(
            *self._variances(returns, p), nu_of(p), tail_offset(self.errors)
        )[0]

    def _forward(self, returns: Returns, points: Sequence[Values], end: bool) -> GARCHStep:
        return GARCHStep(returns, points, self.errors, self.start, end)

    def _residuals(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        e, h = self._variances(returns, p)
        return (e / np.sqrt(h))[:, None]

    def _volatility(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        return sv.over_draws(returns, posterior, lambda p: np.sqrt(self._variances(returns, p)[1]))

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """A stationary part is run in first. Any other starts from omega, or from zero."""
        (const, ar, coef, ma), (omega, alpha, gamma, beta), n = (
            coefficients(p),
            law_of(p),
            x.shape[1],
        )
        z = rng.standard_normal(_BURN_IN + n) * sv.mixing_scale(
            self.errors, nu_of(p), _BURN_IN + n, rng
        )
        settles = not self.p or garch.growth_rate(z, alpha, gamma, beta) < -0.005
        z, past = z if settles else z[-n:], np.zeros(max(self.p, self.q))
        h = garch.continued(z, omega, alpha, gamma, beta, past, past)
        reverts = np.abs(np.roots([1, *-ar])).max(initial=0) < 1
        e = np.concatenate([np.zeros(self.ar), (np.sqrt(h) * z)[0 if reverts else -n :]])
        level = (const + coef @ x.mean(axis=1)) / (1 - ar.sum()) if reverts else 0.0
        regressors = np.hstack([np.repeat(x.mean(axis=1, keepdims=True), e.size - n, axis=1), x])
        y = series_from_shocks(e, regressors, const, ar, coef, ma, np.full(self.ar, level))
        return {"y": y[-n:], "h": h[-n:]}
