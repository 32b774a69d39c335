"""The definition of a GARCH model: its mean, variance recursion and error distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components import variance_regressors
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.symmetric import Symmetric
from bayesvol.components.means.armax import ARMAX
from bayesvol.components.volatility.abilities import Quadratic
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.components.volatility.scales import LOG
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.constraints import Constraint, Known, Limits
from bayesvol.params.parameters import ByLevel, DataShape, Parameter, ScaledPrior
from bayesvol.params.priors import Prior
from bayesvol.params.values import Values
from bayesvol.registry import is_built_in

type Start = Literal["first", "presample", "omega", "backcast"]

STARTS = ("first", "presample", "omega", "backcast")


@dataclass(frozen=True, eq=False)
class GARCHDefinition(Family):
    """The components of a GARCH model, and its parameters. `bv.GARCH` describes the options."""

    mean: ARMAX
    recursion: VarianceRecursion
    distribution: ErrorLaw
    start: Start
    stationary: bool

    def __post_init__(self) -> None:
        name = self.recursion.name
        self.mean.check_names([parameter.name for parameter in self._variance_parameters])
        if self.stationary and not isinstance(self.recursion, Quadratic):
            raise SpecificationError(
                f"stationary=True is not available for the recursion {name!r}. Narrow its priors "
                "instead."
            )
        leverage = self.recursion.leverage
        is_skewed = leverage and not isinstance(self.distribution, Symmetric)
        if self.stationary and (is_skewed or not is_built_in(self.distribution)):
            raise SpecificationError(
                f"stationary=True is not available for {self.distribution.name!r} "
                f"errors{' with leverage' if leverage else ''}. Narrow the priors instead."
            )
        if missing := self.recursion.lacking_in(self.distribution):
            raise SpecificationError(
                f"The recursion {name!r} reads {missing[0]}, which {self.distribution.name} errors "
                "do not have. Choose an error distribution that has it."
            )
        if self.start == "omega" and self.recursion.scale == LOG:
            raise SpecificationError(
                f"start='omega' is a variance of zero, whose log {name!r} cannot take. Use 'first'."
            )

    def describe(self) -> Description:
        mean = self.mean
        parts = []
        if mean.ar or mean.ma:
            parts.append(f"ARMA({mean.ar},{mean.ma}) mean" if mean.ma else f"AR({mean.ar}) mean")
        if mean.in_mean:
            parts.append(f"{mean.in_mean} in the mean")
        if self.stationary:
            parts.append("stationary")
        parts.append(f"{self.distribution.name} errors")
        equations = [
            mean.equation("sqrt(h[t])", "h[t]"),
            f"e[t] = sqrt(h[t]) z[t],  z ~ {self.distribution.description}",
            *self.recursion.equation.splitlines(),
            *([f"start: {self.start}"] if self.recursion.lags else []),
        ]
        return Description(f"{self.recursion.title} ({', '.join(parts)})", equations)

    def parameters(self, shape: DataShape) -> list[Parameter]:
        return [
            *self.mean.parameters(shape.regressors),
            *self._variance_parameters,
            *variance_regressors.parameters(shape.variance_regressors),
        ]

    @cached_property
    def traits(self) -> Traits:
        variance_covariates = [*variance_regressors.COVARIATES, *self.recursion.covariates]
        covariates = [*self.mean.covariates, *variance_covariates]
        return Traits(1, self.mean.ar, covariates, compiles_in_helper=True, skips_gaps=True)

    @cached_property
    def constraints(self) -> Sequence[Constraint]:
        return [RecursionCheck(self.recursion)]

    @cached_property
    def prior_limits(self) -> list[Limits]:
        """The limits to which the prior is truncated, which may be narrower than `constraints`."""
        if self.stationary:
            return [cast(Quadratic, self.recursion).weak_stationarity(self.distribution)]
        return [] if self.recursion.constraint is None else [self.recursion.constraint]

    def log_prior_weight(self, params: Values) -> float:
        if self.stationary and any(limits.violation(params) for limits in self.prior_limits):
            return -np.inf
        return super().log_prior_weight(params)

    @cached_property
    def step_parameters(self) -> list[str]:
        """The names of the parameters that the recursion's step reads, in order."""
        return [*(x.name for x in self.recursion.parameters()), *self.recursion.reads_shape]

    def theta(self, params: Values) -> Floats:
        """Return the `step_parameters` as one vector."""
        return np.concatenate([[], *(np.ravel(params[name]) for name in self.step_parameters)])

    @property
    def has_kinks(self) -> bool:
        """Whether the likelihood has non-differentiable points, as from an absolute value."""
        return self.recursion.has_kinks or self.distribution.has_cusp

    def typical_level(self, data: Returns) -> float:
        """Return the log of the typical squared residual."""
        return self.mean.typical_level(data)

    def in_unit(self, params: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the intercepts, rescaled to data with the given log variance.

        The result is empty for a user-defined recursion, which only its method `rescaled` can
        rescale.
        """
        return self.recursion.in_unit(params, log_variance) if is_built_in(self.recursion) else {}

    @cached_property
    def _variance_parameters(self) -> list[Parameter]:
        shape_parameters = self.distribution.parameters()
        if self.stationary and isinstance(self.distribution, NormalMixture):
            shape_parameters = self.distribution.parameters_with_variance()
        return [*map(self._scaled_to_the_data, self.recursion.parameters()), *shape_parameters]

    def _scaled_to_the_data(self, parameter: Parameter) -> Parameter:
        """Return `parameter`, with any `ByLevel` default prior tied to the residual variance."""
        if not isinstance(default := parameter.default, ByLevel):
            return parameter

        def priors(data: Returns) -> list[Prior]:
            return [default.make(self.typical_level(data))] * parameter.size

        return replace(parameter, default=ScaledPrior(default.text, priors))


@dataclass(frozen=True)
class RecursionCheck(Constraint):
    """The recursion's `check` as a constraint; a user's may go beyond its declared limits."""

    recursion: VarianceRecursion

    def violation(self, values: Known) -> str | None:
        try:
            self.recursion.check(self.recursion.vector(values))
        except SpecificationError as error:
            return str(error)
        return None
