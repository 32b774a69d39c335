"""Volatility spillovers in UECCC-GARCH and EGARCH, after Conrad and Weber."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.core.given import Labels
from bayesvol.core.parameters import Guess, Parameter
from bayesvol.core.values import Values
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, check_fittable, several_series
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.base import Model
from bayesvol.families.spillover import kernels as kernel
from bayesvol.families.spillover import priors as spillover_priors
from bayesvol.families.spillover import ridges as spillover_ridges
from bayesvol.families.spillover.invertibility import log_weight
from bayesvol.families.spillover.layout import Case, Correlation, Kind, Layout
from bayesvol.families.spillover.step import SpilloverStep
from bayesvol.families.volatility import over_draws
from bayesvol.inference import inputs
from bayesvol.inference.ops import Density, Kernel, Tensor, WithAdjoint
from bayesvol.inference.problem import Substitution
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag

_BURN_IN = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Spillover(Model):
    """A VAR whose variances feed one another, with spillovers of either sign.

    ::

        y_t = const + sum AR_k y_{t-k} + e_t,    e_it = sqrt(h_it) z_it,    z_t normal
        ueccc:   h_t = mu + A e_{t-1}^2 + B h_{t-1}
        egarch:  ln h_t = mu + A (|z_{t-1}| - sqrt(2 / pi)) + B ln h_{t-1}

    Every parameter is a scalar, named as in `classical.spillover`: `a12` and `b12` carry series 2
    into the variance of series 1. h_1 is the mean squared residual. Gaps are refused.

    Parameters
    ----------
    var
        The order of the VAR.
    zero
        Entries of A and B to hold at zero, such as "b21".
    case
        "diagonal" (no spillovers), "arch" (in A only), "nonnegative" (no entry below zero) or
        "unrestricted".
    correlation
        "constant", or "dcc" for Engle's dynamic correlation about it.
    series
        How many there are.
    invertible
        Weigh the prior down where the variances would amplify their starting values instead of
        forgetting them. The likelihood is high there for no good reason, and chains stick.
    """

    kind: Kind = "ueccc"
    var: int = 1
    zero: Sequence[str] = ()
    case: Case = "unrestricted"
    correlation: Correlation = "constant"
    const: bool = True
    series: int = 2
    invertible: bool = field(default=True, kw_only=True)

    _latent: ClassVar[bool] = False

    def __post_init__(self) -> None:
        vars(self).update(
            {name: getattr(self._layout, name) for name in ("var", "zero", "const", "series")}
        )
        vars(self)["invertible"] = flag("invertible", self.invertible)
        super().__post_init__()

    @cached_property
    def _layout(self) -> Layout:
        return Layout(
            self.kind, self.series, self.var, self.const, self.zero, self.case, self.correlation
        )

    @property
    def _title(self) -> str:
        return self._layout.title

    def _equations(self) -> list[str]:
        mean = ["const"] * self.const + [f"ar{k} y[t-{k}]" for k in range(1, self.var + 1)]
        variance = {
            "ueccc": "h[t] = mu + A e[t-1]^2 + B h[t-1]",
            "egarch": "ln h[t] = mu + A (|z[t-1]| - sqrt(2 / pi)) + B ln h[t-1]",
        }
        dcc = "that of Q[t] = (1 - dcc_a - dcc_b) rho + dcc_a z[t-1] z[t-1]' + dcc_b Q[t-1]"
        lines = [
            "y[t] = "
            + " + ".join([*mean, "e[t]"])
            + ",  e[i,t] = sqrt(h[i,t]) z[i,t],  z ~ normal",
            variance[self.kind],
            f"corr(z[t]) = {dcc if self.correlation == 'dcc' else 'rho'}",
        ]
        if self.invertible:
            passed_on = "B - A / sqrt(2 pi)" if self.kind == "egarch" else "B"
            lines.append(f"the prior falls away where a root of {passed_on} passes 1")
        return lines

    def _parameters(self, regressors: int = 0) -> list[Parameter]:
        names = np.array(self._layout.names)[self._layout.free].tolist()
        return [spillover_priors.parameter(name, self._layout) for name in names]

    def _variables(self, returns: Returns) -> dict[str, Tensor]:
        parameters = {p.name: p for p in self._parameters()}
        dcc = [parameters.pop(name) for name in ("dcc_a", "dcc_b") if name in parameters]
        p = {name: x.variable(self.priors, returns) for name, x in parameters.items()}
        if dcc:
            a = dcc[0].element(
                0, self.priors, returns, 0.0, 1.0 - np.nansum(dcc[1].pins(self.priors))
            )
            b = dcc[1].element(0, self.priors, returns, 0.0, 1 - a)
            p |= {"dcc_a": dcc[0].joined([a]), "dcc_b": dcc[1].joined([b])}
        return p

    @property
    def _paths(self) -> list[str]:
        return []

    def _read(self, y: SeriesLike, x: SeriesLike, zeros: Zeros) -> Returns:
        self._check_regressors(int(x is not None))
        returns = several_series(y, zeros)
        if len(returns.names) != self.series:
            raise DataError(
                f"This model takes {self.series} series, but the data have {len(returns.names)}. "
                f"Pass series={len(returns.names)} to bv.Spillover."
            )
        self._layout.check(returns)
        return returns

    def _advise(self, returns: Returns) -> None:
        check_fittable(returns, levels=self.var > 0)

    @property
    def _lags(self) -> int:
        return self.var

    def _mean_terms(self, free: Sequence[str]) -> int:
        return sum(f"ar{lag}_11" in free for lag in range(1, self.var + 1))

    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Guess:
        layout, y = self._layout, inputs.observed(returns)

        def draw(theta: Tensor, first: Tensor, level: Tensor, size: Tensor) -> Tensor:
            white = pm.Normal.dist(shape=first.shape)
            return Kernel(kernel.simulated, [2, 2], *layout.constants[1:])(
                white, theta, first, level
            )[0]

        def logp(y: Tensor, theta: Tensor, *_: Tensor) -> Tensor:
            op = WithAdjoint(
                kernel.pointwise,
                1,
                *layout.constants,
                adjoint=kernel.pointwise_adjoint,
                reads=[0, 1],
                varying=[1],
            )
            return op(y, theta)

        pm.CustomDist(
            "y",
            pt.stack([p.get(name, np.float64(0)) for name in layout.names]),
            inputs.by_date("first", returns.values, 0, len(returns)),
            inputs.data("level", returns.values.var(axis=0)),
            dist=draw,
            logp=logp,
            signature="(m),(t,k),(k)->(k)",
            class_name="Returns",
            observed=y,
            dims=("time", "series"),
        )
        if self.invertible:
            weight = Density(log_weight, [0, 2])(pt.stacklists(self._memory(p)))[0]
            pm.Potential("invertibility", weight)

        unit, theta = returns.values.std(axis=0), layout.starts(returns.values, [(0.1, 0.85)])[0]
        # The size of each parameter's unit is the response to a change in it at unit variance.
        errors = 0.05 * np.diag(layout.rescaling(unit)[1])
        # Spillovers start a little above zero, which may be their bound.
        stems = "ab" if self.case == "nonnegative" else "a"
        theta = np.where(np.isin(layout.names, layout.crossing(stems)), errors / 20, theta)
        return Guess(*(dict(zip(layout.names, x[:, None], strict=True)) for x in (theta, errors)))

    def _matrix(self, p: Mapping[str, Any], stem: str) -> list[list[Any]]:
        """A or B by rows, of numbers or of PyMC's variables."""
        each = range(1, self.series + 1)
        return [[p.get(f"{stem}{i}{j}", np.float64(0)) for j in each] for i in each]

    def _memory(self, p: Mapping[str, Any]) -> list[list[Any]]:
        """The mean slope of each variance, or of its log, in those of the date before."""
        a, b, each = self._matrix(p, "a"), self._matrix(p, "b"), range(self.series)
        if self.kind == "ueccc":
            return b
        return [[b[i][j] - kernel.MEAN_ABS / 2 * a[i][j] for j in each] for i in each]

    def _log_weight(self, p: Values) -> float:
        return log_weight(np.array(self._memory(p), float))[0] if self.invertible else 0.0

    def _substitutions(self, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
        variances = inputs.data("variances", returns.values.var(axis=0), (self.series,))
        a, b = (self._matrix(model.named_vars, stem) for stem in "ab")
        if self.kind == "ueccc":
            return spillover_ridges.of_ueccc(model, a, b, variances)
        return spillover_ridges.of_egarch(model, b, self._memory(model.named_vars), variances)

    @property
    def _kinked(self) -> bool:
        return self.kind == "egarch"

    def _target_accept(self, returns: Returns) -> float:
        return 0.95 if len(returns) < 1500 else 0.9

    @property
    def _remedy(self) -> str:
        if self.case == "nonnegative":
            return super()._remedy
        return (
            "Negative spillovers can bring a variance to zero, where no step is small enough. "
            'Rule them out with case="nonnegative".'
        )

    def _values(
        self, params: Mapping[str, Any], regressors: int = 0, labels: Labels | None = None
    ) -> Values:
        """A classical fit's `params` hold a zero for each entry that the model leaves out."""
        held = set(np.array(self._layout.names)[~self._layout.free])
        given = {name: x for name, x in dict(params).items() if name not in held or np.any(x)}
        return super()._values(given, regressors, labels)

    def _check(self, p: Values) -> None:
        if p.get("dcc_a", 0) + p.get("dcc_b", 0) >= 1:
            raise SpecificationError("dcc_a + dcc_b must be below 1.")
        white = np.zeros((1, self.series))
        if np.isnan(
            kernel.correlated(white, self._layout.vector(p), *self._layout.constants[:2], False)[0]
        ):
            raise SpecificationError("These correlations do not form a positive-definite matrix.")

    def _conditional(self, returns: Returns, p: Values) -> Floats:
        logp = kernel.pointwise(returns.values, self._layout.vector(p), *self._layout.constants)
        return np.where(np.isnan(logp), -np.inf, logp)

    def _forward(self, returns: Returns, points: Sequence[Values], end: bool) -> SpilloverStep:
        return SpilloverStep(returns, [self._layout.vector(p) for p in points], self._layout, end)

    def _state(self, returns: Returns, p: Values, which: int) -> Floats:
        return self._on_every_date(
            kernel.states(returns.values, self._layout.vector(p), *self._layout.constants)[which]
        )

    def _on_every_date(self, values: Floats) -> Floats:
        return np.concatenate([np.full((self.var, *values.shape[1:]), np.nan), values])

    def _residuals(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        return self._state(returns, p, 4)

    def _volatility(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        return over_draws(returns, posterior, lambda p: 1 / self._state(returns, p, 3))

    def _correlation(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        if self.correlation == "constant":
            return posterior["rho12"]

        def path(p: Values) -> Floats:
            h = self._layout.covariances(returns.values, self._layout.vector(p))
            return self._on_every_date(h[:, 0, 1] / np.sqrt(h[:, 0, 0] * h[:, 1, 1]))

        return over_draws(returns, posterior, path)

    def _covariance(self, returns: Returns, posterior: xr.Dataset) -> Floats:
        rows = (
            posterior.to_dataframe().reindex(columns=self._layout.names, fill_value=0.0).to_numpy()
        )
        rows = np.array(rows[:: max(1, len(rows) // 1000)], order="C")
        total = reduce(np.add, (self._layout.covariances(returns.values, row) for row in rows))
        return self._on_every_date(total / len(rows))

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        layout, n, egarch = self._layout, x.shape[1], self.kind == "egarch"
        theta = layout.vector(p)
        _, _, mu, a, b, _ = layout.split(theta)
        transition = b if egarch else a + b
        stable = np.abs(np.linalg.eigvals(transition)).max() < 1
        level = np.linalg.solve(np.eye(self.series) - transition * stable, mu)
        white = rng.standard_normal((self.var + _BURN_IN * stable + n, self.series))
        first = np.zeros((self.var, self.series))
        y, h = kernel.simulated(
            white, theta, first, np.exp(level) if egarch else level, self.var, egarch
        )
        if not np.isfinite(y).all():
            raise SpecificationError(
                "A simulated variance turned negative or overflowed. Check the parameters with "
                "bv.spillover_checks."
            )
        return {"y": y[-n:], "h": h[-n:]}
