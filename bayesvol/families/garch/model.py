"""A mean, a variance recursion and an error law, after Kleibergen and van Dijk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from bayesvol.core.findings import Findings
from bayesvol.core.parameters import REAL, ByLevel, Guess, Parameter, Scaled, lagged
from bayesvol.core.priors import Prior
from bayesvol.core.registry import register
from bayesvol.core.result import Fitted
from bayesvol.core.values import Values, coefficients, shocks
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, unbroken_returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families import mean
from bayesvol.families.base import Tensors
from bayesvol.families.garch import long_run
from bayesvol.families.garch.step import GARCHStep
from bayesvol.families.long_run import LongRun
from bayesvol.families.mean import OneSeries
from bayesvol.families.volatility import over_draws
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import series_from_shocks
from bayesvol.laws import choice as laws
from bayesvol.laws.base import ErrorLaw
from bayesvol.laws.mixture import NormalMixture
from bayesvol.laws.student import Student, UnscaledStudent
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.variances import choice as variances
from bayesvol.variances.base import VarianceRecursion
from bayesvol.variances.garch import Garch
from bayesvol.variances.loops import STARTS

if TYPE_CHECKING:
    import pymc as pm

    from bayesvol.families.garch.estimate import GARCHEstimate
    from bayesvol.inference.problem import Substitution

_BURN_IN = 1000


@register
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
    ar, const
        The lags of the mean, and whether it has a constant.
    errors
        "normal", "t" (unit variance), "t-scale" (unscaled, so that nu may be 2 or less), or a
        `bv.ErrorLaw` of your own.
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
    variance
        "garch", or a `bv.VarianceRecursion` of your own in place of the second equation.
    source
        The citation of a published model.

    Examples
    --------
    >>> model = bv.GARCH(errors="t", leverage=True)
    >>> model.title
    'GJR-GARCH(1,1) (t errors)'
    >>> [parameter.name for parameter in model.parameters()]
    ['const', 'omega', 'alpha', 'gamma', 'beta', 'nu']
    """

    p: int = 1
    q: int = 1
    ar: int = 0
    const: bool = True
    errors: laws.Errors = "normal"
    leverage: bool = False
    start: Literal["first", "presample", "omega"] = "first"
    stationary: bool = False
    variance: variances.Variance = field(default="garch", kw_only=True)

    ma = 0

    def __post_init__(self) -> None:
        options = vars(self)
        for name in ("const", "leverage", "stationary"):
            options[name] = flag(name, options[name])
        for name in ("p", "q", "ar"):
            options[name] = whole(name, options[name], 0, MOST_LAGS)
        options["errors"] = laws.as_option(self.errors)
        options["variance"] = variances.as_option(self._recursion)
        one_of("start", self.start, STARTS)
        self._check_parts()
        super().__post_init__()

    @property
    def title(self) -> str:
        parts = [f"AR({self.ar}) mean"] if self.ar else []
        if self.stationary:
            parts.append("stationary")
        parts.append(f"{self._law.name} errors")
        return f"{self._recursion.title} ({', '.join(parts)})"

    def equations(self) -> list[str]:
        lines = [
            mean.equation(self.const, self.ar, 0, "e"),
            f"e[t] = sqrt(h[t]) z[t],  z ~ {self._law.description}",
            self._recursion.equation,
        ]
        return [*lines, f"start: {self.start}"] if self.p else lines

    def parameters(self, regressors: int = 0) -> list[Parameter]:
        if self.stationary:
            roots = mean.stationary_ar(self.ar)
        else:
            roots = lagged("ar", self.ar, REAL, Prior("Normal", mu=0, sigma=1))
        # A stationary variance needs errors that have one.
        law = Student() if self.stationary and isinstance(self._law, UnscaledStudent) else self._law
        return [
            *mean.intercept(self.const),
            *roots,
            *mean.slopes(regressors),
            *map(self._following_the_data, self._recursion.parameters()),
            *law.parameters(),
        ]

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> "GARCHEstimate":
        """The fit by maximum likelihood: see `bv.classical.garch`."""
        from bayesvol.families.garch.estimate import estimate  # which builds on this class

        self._refuse_priors()
        if self.stationary:
            raise SpecificationError("A fit by maximum likelihood does not take stationary=True.")
        return estimate(self, self._read(y, x, "keep"))

    def findings(self, result: Fitted) -> Findings:
        from bayesvol.families.garch.findings import findings  # which builds on this class

        return findings(self, result)

    def forward_step(self, returns: Returns, points: Sequence[Values], end: bool) -> GARCHStep:
        return GARCHStep(returns, points, self._recursion, self._law, STARTS[self.start], end)

    def conditional_scores(self, returns: Returns, p: Values) -> Floats:
        return self._law.shock_kernel.at(*self._variances(returns, p), self._law.vector(p))[0]

    def standardised_errors(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        e, h = self._variances(returns, p)
        return (e / np.sqrt(h))[:, None]

    def volatility_draws(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        return over_draws(returns, posterior, lambda p: np.sqrt(self._variances(returns, p)[1]))

    def log_prior_weight(self, p: Values) -> float:
        if self.stationary:
            theta, shape = self._recursion.vector(p), self._law.vector(p)
            persistence = self._recursion.persistence(theta, self._law, shape)
            if persistence is None or not persistence < 1:
                return -np.inf
        return super().log_prior_weight(p)

    @cached_property
    def _law(self) -> ErrorLaw:
        return laws.law_of(self.errors)

    @cached_property
    def _recursion(self) -> VarianceRecursion:
        return variances.recursion_of(self.variance, self.p, self.q, self.leverage)

    def _check_parts(self) -> None:
        names = [parameter.name for parameter in self.parameters(regressors=1)]
        if repeated := [name for name in names if names.count(name) > 1 or name in ("y", "ma")]:
            raise SpecificationError(f"The name {repeated[0]!r} is taken. Rename that parameter.")
        if self.stationary and not isinstance(self._recursion, Garch):
            raise SpecificationError(
                f"stationary=True is not known for the recursion {self._recursion.name!r}. "
                "Narrow its priors instead."
            )
        if self.stationary and not isinstance(self._law, NormalMixture):
            raise SpecificationError(
                f"stationary=True is not known for {self._law.name!r} errors. Narrow the priors "
                "instead."
            )

    def _following_the_data(self, parameter: Parameter) -> Parameter:
        """Give a prior that follows the residuals' level the means to find that."""
        if not isinstance(default := parameter.default, ByLevel):
            return parameter

        def priors(returns: Returns) -> list[Prior]:
            return [default.make(self._typical_level(returns))] * parameter.size

        return replace(parameter, default=Scaled(default.text, priors))

    def _typical_level(self, returns: Returns) -> float:
        """The log of the typical squared residual."""
        return float(typical_log_variance(self._rough_shocks(returns))[0])

    def _variances(self, returns: Returns, p: Values) -> tuple[Floats, Floats]:
        """The residuals and h, both NaN on the first `ar` dates."""
        e, theta = shocks(returns, p), self._recursion.vector(p)
        orders = self.p, self.q, STARTS[self.start], self.ar
        return e, self._recursion.compiled.variances(e, theta, *orders)

    def _read(self, y: SeriesLike, x: SeriesLike, zeros: Zeros) -> Returns:
        return unbroken_returns(y, series=1, x=x, zeros=zeros)

    def _check(self, p: Values) -> None:
        self._recursion.check(self._recursion.vector(p))

    def _target_accept(self, returns: Returns) -> float:
        return 0.95 if len(returns) < 1500 else 0.85

    def _with_idle_parameters(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        has_ar = any(str(name).partition("[")[0] == "ar" for name in dict(params))
        return params if has_ar or not self.ar else dict(params) | {"ar": 0.0}

    def _long_run(self, points: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        return long_run.measures(self._recursion, self._law, points, lags, rng)

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """A stationary part is run in first. Any other starts from omega, or from zero."""
        (const, ar, coef, ma), n = coefficients(p), x.shape[1]
        z = self._law.draw(rng, self._law.vector(p), _BURN_IN + n)
        h = self._recursion.simulated(z, self._recursion.vector(p), n)
        e = np.sqrt(h) * z[-h.size :]
        reverts = np.abs(np.roots([1, *-ar])).max(initial=0) < 1
        e = np.concatenate([np.zeros(self.ar), e if reverts else e[-n:]])
        level = (const + coef @ x.mean(axis=1)) / (1 - ar.sum()) if reverts else 0.0
        regressors = np.hstack([np.repeat(x.mean(axis=1, keepdims=True), e.size - n, axis=1), x])
        y = series_from_shocks(e, regressors, const, ar, coef, ma, np.full(self.ar, level))
        return {"y": y[-n:], "h": h[-n:]}

    # In PyMC

    def _variables(self, returns: Returns) -> Tensors:
        from bayesvol.families.garch import graph

        return graph.add_variables(self, returns)

    def _graph(self, returns: Returns, p: Tensors) -> Guess:
        from bayesvol.families.garch import graph

        return graph.add_returns(self, returns, p)

    def _substitutions(self, model: "pm.Model", returns: Returns) -> dict[str, "Substitution"]:
        from bayesvol.families.garch import graph

        return graph.substitutions(self, model)
