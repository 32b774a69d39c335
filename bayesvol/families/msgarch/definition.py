"""The definition of a Markov-switching GARCH model: a GARCH model for each regime, and a chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayesvol.components.distributions.normal import NORMAL
from bayesvol.components.means.armax import ARMAX
from bayesvol.components.regimes import Chain, Names, RegimeLimits, own_values
from bayesvol.components.volatility.abilities import Quadratic
from bayesvol.data.returns import Returns
from bayesvol.families.garch.family import GARCHFamily
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.constraints import Constraint, Known
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values


@dataclass(frozen=True, eq=False)
class Regime(Constraint):
    """One regime's GARCH model, with the whole model's `names` for its parameters.

    If it `is_stationary`, it is restricted to have an unconditional variance, and starts there.
    """

    garch: GARCHFamily
    names: Names
    is_stationary: bool

    def own(self, params: Known) -> Values:
        """Return `params` under the names that `garch` uses."""
        return own_values(params, self.names)

    def first_variance(self, theta: Any) -> Any:
        """Return the unconditional variance, or NaN for a start at the mean squared residual."""
        if not self.is_stationary:
            return np.nan
        gamma = theta[2] / 2 if self.garch.recursion.leverage else 0.0
        return theta[0] / (1 - theta[1] - gamma - theta[-1])

    @np.errstate(all="ignore")
    def violation(self, values: Known) -> str | None:
        own = self.own(values)
        if self.is_stationary and not 0 < self.first_variance(self.garch.theta(own)) < np.inf:
            return "A regime has no unconditional variance to start from. Pass start='first'."
        return self.garch.constraints[0].violation(own)


@dataclass(frozen=True, eq=False)
class MSGARCHDefinition(Family):
    """The components of a Markov-switching GARCH model. `bv.MSGARCH` describes the options."""

    mean: ARMAX
    regimes: tuple[Regime, ...]

    @cached_property
    def chain(self) -> Chain:
        """The Markov chain of the regimes."""
        return Chain(len(self.regimes))

    @cached_property
    def traits(self) -> Traits:
        return Traits(lags=self.mean.ar + 1, covariates=self.mean.covariates, skips_gaps=True)

    @cached_property
    def kinds(self) -> list[tuple[Any, str]]:
        """Each regime's recursion, and the name of its error distribution."""
        return [(x.garch.recursion, x.garch.distribution.name) for x in self.regimes]

    def describe(self) -> Description:
        names = zip(*((x.title, name) for x, name in self.kinds), strict=True)
        recursions, errors = (" / ".join(x if len(set(x)) > 1 else x[:1]) for x in names)
        parts = [f"{len(self.kinds)} regimes", f"{errors} errors"]
        if self.mean.ar or self.mean.ma:
            parts.insert(1, f"ARMA({self.mean.ar},{self.mean.ma}) mean")
        equations = [
            self.mean.equation("", ""),
            "e[t] = sqrt(h[t]) z[t], with h and z those of the regime at t",
            "transition_k[j] = the probability that regime j follows regime k",
        ]
        for regime in self.regimes:
            equations += regime.garch.recursion.equation.splitlines()
        starts = ("unconditional" if x.is_stationary else "first" for x in self.regimes)
        shared = [own for own, name in self.regimes[0].names.items() if own == name]
        equations.append(f"start: {', '.join(dict.fromkeys(starts))}")
        equations += [f"shared: {', '.join(shared)}"] if shared else []
        return Description(f"MS-{recursions} ({', '.join(parts)})", list(dict.fromkeys(equations)))

    def parameters(self, shape: DataShape) -> list[Parameter]:
        of_regimes = {
            regime.names[x.name]: replace(x, name=regime.names[x.name])
            for regime in self.regimes
            for x in regime.garch.parameters(DataShape())
            if x.name in regime.names
        }
        of_mean = self.mean.parameters(shape.regressors)
        return [*of_mean, *of_regimes.values(), *self.chain.parameters]

    @cached_property
    def stems(self) -> list[str]:
        """The plain names of the parameters that differ by regime."""
        return list({own: None for x in self.regimes for own, k in x.names.items() if own != k})

    @cached_property
    def limits(self) -> RegimeLimits:
        """The joint limits on the parameters of the recursions."""
        parts = []
        for regime in self.regimes:
            recursion = regime.garch.recursion
            if regime.is_stationary:
                parts.append((cast(Quadratic, recursion).weak_stationarity(NORMAL), regime.names))
            elif recursion.constraint is not None:
                parts.append((recursion.constraint, regime.names))
        return RegimeLimits(parts)

    @cached_property
    def constraints(self) -> Sequence[Constraint]:
        return [*self.regimes, self.limits, self.chain]

    def typical_level(self, data: Returns) -> float:
        """Return the log of the typical squared residual."""
        return self.mean.typical_level(data)

    def in_unit(self, params: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the intercepts, after every log-variance is raised by `log_variance`."""
        return {
            regime.names[name]: value
            for regime in self.regimes
            for name, value in regime.garch.in_unit(regime.own(params), log_variance).items()
        }
