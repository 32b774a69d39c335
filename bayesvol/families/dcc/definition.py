"""The definition of a DCC model: its GARCH margins and its conditional correlation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, product
from typing import Any, Literal, cast

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.data.returns import Returns, columns_of
from bayesvol.families.dcc import kernels
from bayesvol.families.garch import margins, simulation
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.margins import Standardised
from bayesvol.kernels.dcc import matrix_of, mean_falls
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.constraints import Constraint, Known, PositiveDefinite, SumBelowOne
from bayesvol.params.parameters import CORRELATION, DataShape, Matrix, Parameter, ScaledPrior
from bayesvol.params.priors import Prior
from bayesvol.params.values import Values

type Correlation = Literal["constant", "dynamic", "asymmetric"]

WEIGHTS = ("dcc_a", "dcc_g", "dcc_b")
STACKED = "y*_"  # the prefix of the sampler's variables that hold all the margins
WEIGHTS_OF = {"constant": (), "dynamic": ("dcc_a", "dcc_b"), "asymmetric": WEIGHTS}
_TITLES = {"constant": "CCC", "dynamic": "DCC", "asymmetric": "Asymmetric DCC"}
_NEWS_PRIOR = Prior("Beta", alpha=1.5, beta=30)
_MEMORY_PRIOR = Prior("Beta", alpha=8, beta=1)


@dataclass(frozen=True, eq=False)
class DCCDefinition(Family):
    """The components of a DCC model, and its parameters. `bv.DCC` describes the options.

    `margin` is the model of each series, under the joint error distribution.
    """

    margin: GARCHDefinition
    correlation: Correlation

    def describe(self) -> Description:
        parts = f"{self.margin.recursion.title} margins, {self.distribution.name} errors"
        return Description(f"{_TITLES[self.correlation]} ({parts})", self._equations())

    def parameters(self, shape: DataShape) -> list[Parameter]:
        series = shape.series
        weights = [
            Parameter(name, (0, 1), _MEMORY_PRIOR if name == "dcc_b" else _NEWS_PRIOR, closed=True)
            for name in WEIGHTS_OF[self.correlation]
        ]
        tail = [
            replace(p, default=self.margin.priors.get(p.name, p.default))  # type: ignore[arg-type]
            for p in self.distribution.parameters()
        ]
        marginal = [self._by_series(p, series) for p in self.own_parameters]
        uniform = Prior("Uniform", lower=-1, upper=1)
        rho = Parameter("dcc_rho", CORRELATION, uniform, "pair", series * (series - 1) // 2)
        return [*weights, *tail, *marginal, rho]

    @cached_property
    def traits(self) -> Traits:
        is_dynamic = self.correlation != "constant"
        return Traits(
            series=None,
            lags=self.margin.mean.ar,
            allows_gaps=True,
            has_moving_correlation=is_dynamic,
            is_wide=True,
            skips_gaps=True,
        )

    @property
    def constraints(self) -> Sequence[Constraint]:
        return [_MarginConstraints(self), PositiveDefinite(["dcc_rho"]), _WeightConstraint(self)]

    def weight_limits(self, weight_of_falls: Any) -> SumBelowOne:
        """Return the limits that keep Q positive definite, given the multiplier of `dcc_g`."""
        names = WEIGHTS_OF[self.correlation]
        return SumBelowOne(names, {"dcc_g": weight_of_falls} if "dcc_g" in names else {})

    def log_prior_weight(self, params: Values) -> float:
        marginal = sum(map(self.margin.log_prior_weight, self.of_every_series(params)))
        return marginal + super().log_prior_weight(params)

    def fitted_lags(self, free: Sequence[str]) -> int:
        return self.margin.mean.ar + self.margin.mean.ma

    def typical_level(self, data: Returns) -> Floats:
        """Return the log of the typical squared residual of each series."""
        return np.array([self.margin.typical_level(column) for column in columns_of(data)])

    def in_unit(self, params: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the margins' rescaled intercepts."""
        by_series = self.of_every_series(params)
        levels = np.broadcast_to(log_variance, len(by_series))
        intercepts = list(map(self.margin.in_unit, by_series, levels))
        return {name: np.array([x[name] for x in intercepts]) for name in intercepts[0]}

    @property
    def distribution(self) -> NormalMixture:
        """The joint distribution of the errors."""
        return cast(NormalMixture, self.margin.distribution)

    @cached_property
    def own_parameters(self) -> list[Parameter]:
        """The margin's series-specific parameters, which are all but `nu`."""
        return [x for x in self.margin.parameters(DataShape()) if x.name != "nu"]

    @cached_property
    def own_slices(self) -> dict[str, slice]:
        """The positions of each of `own_parameters` among all their elements, by name."""
        ends = accumulate(x.size for x in self.own_parameters)
        pairs = zip(self.own_parameters, ends, strict=True)
        return {x.name: slice(end - x.size, end) for x, end in pairs}

    def of_every_series(self, params: Mapping[str, Any]) -> list[Values]:
        """Return the parameter values of every margin, in the order of the series."""
        shape = {"nu": params["nu"]} if "nu" in params else {}
        indices = range(len(params[self.own_parameters[0].name]))
        return [{x.name: params[x.name][i] for x in self.own_parameters} | shape for i in indices]

    def standardised(self, data: Returns, params: Values) -> Standardised:
        """Return the margins' standardised residuals and conditional volatilities."""
        return margins.standardised(self.margin, data, self.of_every_series(params))

    def volatilities(self, data: Returns, params: Values) -> Floats:
        """Return the conditional volatilities, also on the dates when a series is missing."""
        return margins.volatilities(self.margin, data, self.of_every_series(params))

    def correlations(self, z: Floats, params: Values) -> Floats:
        """Return the conditional correlation matrix for each row of the standardised errors `z`."""
        q = kernels.matrices(z, *recursion_arguments(params), 0)[:-1]
        return _scaled(q, 1 / np.sqrt(np.einsum("tii->ti", q)))

    def covariances(self, data: Returns, params: Values) -> Floats:
        """Return the conditional covariance matrix of each observation in the likelihood."""
        z = self.standardised(data, params).z
        return _scaled(self.correlations(z, params), self.volatilities(data, params))

    def each_correlation(self, z: Floats, params: Values) -> Iterator[Floats]:
        """Yield the matrices of `correlations`, holding only one at a time."""
        rho, weights = recursion_arguments(params)
        r = matrix_of(rho, z.shape[1])
        falls = mean_falls(r)
        q = r.copy()
        for t in range(len(z)):
            inverse = np.diag(q) ** -0.5
            yield q * np.outer(inverse, inverse)
            kernels.advance_with(q, r, falls, z, t, weights)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        """Simulate the returns `y` and their conditional variances `h`."""
        by_series = self.of_every_series(params)
        size = simulation.BURN_IN + drivers.shape[1]
        scale = self.distribution.draw_scale(rng, self.distribution.vector(params), size)
        white = rng.standard_normal((size, len(by_series))) * scale[:, None]
        z = kernels.simulated(white, *recursion_arguments(params)).T.copy()
        paths = [
            simulation.driven_by(z[i], self.margin, values, drivers, rng)
            for i, values in enumerate(by_series)
        ]
        return {name: np.column_stack([path[name] for path in paths]) for name in ("y", "h")}

    def _equations(self) -> list[str]:
        lines = [f"each series: {line}" for line in self.margin.describe().equations]
        if self.correlation == "constant":
            return [*lines, "corr(z[t]) = R, which holds dcc_rho"]
        news = "dcc_a (z[t] z[t]' - R)"
        if self.correlation == "asymmetric":
            news += " + dcc_g (n[t] n[t]' - their mean),  n = min(z, 0)"
        lines.append("corr(z[t]) = that of Q[t],  Q[1] = R, which holds dcc_rho")
        return [*lines, f"Q[t+1] = R + dcc_b (Q[t] - R) + {news}"]

    def _by_series(self, own: Parameter, series: int) -> Parameter:
        def priors(returns: Returns) -> list[Any]:
            by_series = (own.entries(self.margin.priors, column) for column in columns_of(returns))
            return [entry for entries in by_series for entry in entries]

        default = ScaledPrior(own.describe(self.margin.priors).partition(" ~ ")[2], priors)
        fields = own.name, own.bounds, default, "series", series * own.size, own.closed
        return Parameter(*fields) if own.dim is None else Matrix(*fields, own.dim, own.size)


@dataclass(frozen=True)
class _MarginConstraints(Constraint):
    """The margin's constraints, applied to each series."""

    family: DCCDefinition

    def violation(self, values: Known) -> str | None:
        pairs = product(self.family.of_every_series(values), self.family.margin.constraints)
        messages = (constraint.violation(margin) for margin, constraint in pairs)
        return next(filter(None, messages), None)


@dataclass(frozen=True)
class _WeightConstraint(Constraint):
    """The constraint on (a, g, b) that keeps Q positive definite at the given `dcc_rho`."""

    family: DCCDefinition

    def violation(self, values: Known) -> str | None:
        weight_of_falls = kernels.weight_of_falls(recursion_arguments(values)[0])[0]
        return self.family.weight_limits(weight_of_falls).violation(values)


def recursion_arguments(params: Known) -> tuple[Floats, Floats]:
    """Return the kernels' arguments `rho` and `weights`, which is (a, g, b)."""
    weights = [params.get(name, 0.0) for name in WEIGHTS]
    return np.array(params["dcc_rho"], float), np.array(weights, float)


def prefix_of(series: int) -> str:
    """Return the prefix of the PyMC variables of the margin at position `series`."""
    return f"y{series + 1}_"


def _scaled(matrices: Floats, sizes: Floats) -> Floats:
    """Multiply the rows and the columns of each matrix by `sizes`, in place."""
    matrices *= sizes[:, :, None]
    matrices *= sizes[:, None]
    return matrices
