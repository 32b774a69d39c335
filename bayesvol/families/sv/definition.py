"""The definition of the SV family: a mean, an ARMA log-variance and an error distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components import measurement, variance_regressors
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.components.latent import priors as sv
from bayesvol.components.latent.log_variance import LogVariance
from bayesvol.components.means.armax import ARMAX
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families.sv.observation import JUMPS
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    Constant,
    DataShape,
    Parameter,
    Polynomial,
    ScaledPrior,
    lag_terms,
)
from bayesvol.params.priors import Prior

_NEAR_ZERO_PRIOR = Prior("Beta", alpha=4, beta=4, on="unit")
_AROUND_ONE_PRIOR = Prior("Normal", mu=1, sigma=0.25)
_RESERVED = {"phi", "theta", "leverage", *measurement.NAMES, *JUMPS}  # always read if present


@dataclass(frozen=True, eq=False)
class SVDefinition(Family):
    """The components of an SV model, and its parameters. `bv.SV` describes the options."""

    mean: ARMAX
    log_variance: LogVariance
    distribution: ErrorLaw
    jumps: bool
    realized: bool | Literal["dependent"]

    def __post_init__(self) -> None:
        if self.log_variance.leverage == "contemporaneous" and not self.is_plain:
            raise SpecificationError(
                "Contemporaneous leverage takes normal or Student errors, and no jumps, in_mean or "
                "realized. Use leverage=True."
            )
        names = [parameter.name for parameter in self._variance_parameters()]
        self.mean.check_names([*names, *self.traits.latent_paths])
        reserved = _RESERVED if self.realized else _RESERVED - {"tau1", "tau2"}
        if taken := reserved & {parameter.name for parameter in self.distribution.parameters()}:
            raise SpecificationError(f"The name {min(taken)!r} is taken. Rename that parameter.")

    def describe(self) -> Description:
        return Description(self._title(), self._equations())

    def parameters(self, shape: DataShape) -> list[Parameter]:
        order = ["const", "ar", "ma", "coef", "in_mean"]
        return [
            *sorted(self.mean.parameters(shape.regressors), key=lambda x: order.index(x.name)),
            *self._variance_parameters(),
            *variance_regressors.parameters(shape.variance_regressors),
        ]

    @cached_property
    def traits(self) -> Traits:
        measure = ["realized"] if self.realized else []
        return Traits(
            lags=self.mean.ar,
            covariates=[*self.mean.covariates, *variance_regressors.COVARIATES, *measure],
            allows_gaps=True,
            latent_paths=["h", "eta"] if self.log_variance.leverage else ["h"],
            compiles_in_helper=True,
        )

    @property
    def is_plain(self) -> bool:
        """Whether the fast filters of `inference.filtering.sv_filters` apply to the model."""
        has_more = self.jumps or self.mean.in_mean or self.realized
        return isinstance(self.distribution, NormalMixture) and not has_more

    @property
    def has_dependent_measure(self) -> bool:
        """Whether the realized variance depends on the same period's return."""
        return self.realized == "dependent"

    @property
    def has_scalar_state(self) -> bool:
        """Whether the latent state is a scalar, so that a grid can filter it exactly."""
        is_first_order = self.log_variance.ar <= 1 and self.log_variance.ma == 0
        return is_first_order and not (self.mean.in_mean and self.mean.ma)

    def require_stable(self, quantity: str) -> None:
        """Raise an error if the log-variance is a random walk, which does not have `quantity`."""
        if self.log_variance.root != "stable":
            raise SpecificationError(
                f"A random walk is not stationary, so the model has no {quantity}. To test that "
                "assumption, use bv.unit_root(fit, of='variance')."
            )

    def log_measure(self, data: Returns) -> Floats:
        """Return the log realized variance, with NaN where the likelihood does not use it.

        These are the initial conditioning observations and, for a dependent measure, any others
        that have no residual.
        """
        measure = data.log_realized.copy()
        measure[: self.mean.ar] = np.nan
        if self.has_dependent_measure:
            measure[~self.mean.scored(data)] = np.nan
        return measure

    def _title(self) -> str:
        parts = []
        if self.mean.ar or self.mean.ma:
            parts.append(f"ARMA({self.mean.ar},{self.mean.ma}) mean")
        if (self.log_variance.ar, self.log_variance.ma) != (1, 0):
            parts.append(f"ARMA({self.log_variance.ar},{self.log_variance.ma}) log-variance")
        if self.log_variance.root == "unit":
            parts.append("random walk")
        if self.mean.in_mean:
            parts.append(f"{self.mean.in_mean} in the mean")
        if self.distribution != NORMAL:
            parts.append(f"{self.distribution.name} errors")
        if leverage := self.log_variance.leverage:
            parts.append("leverage" if leverage is True else "contemporaneous leverage")
        if self.jumps:
            parts.append("jumps")
        if self.realized:
            parts.append(f"{'dependent ' if self.has_dependent_measure else ''}realized measure")
        return f"SV ({', '.join(parts)})" if parts else "SV"

    def _equations(self) -> list[str]:
        noise = " + ".join(["eta[t]", *lag_terms("theta", self.log_variance.ma, "eta[t-{}]")])
        shock = f"sigma ({noise})" if self.log_variance.ma else "sigma eta[t]"
        ar_terms = lag_terms("phi", self.log_variance.ar, "(h[t-{}] - mu)")
        jump = " + J[t] - jump_prob jump_mean" if self.jumps else ""
        lines = [
            self.mean.equation("exp(h[t] / 2)", "exp(h[t])"),
            f"e[t] = exp(h[t] / 2) z[t]{jump},  z ~ {self.distribution.description}",
            f"h[t] = h[t-1] + {shock},  h[0] = mu"
            if self.log_variance.root == "unit"
            else "h[t] = " + " + ".join(["mu", *ar_terms, shock]),
        ]
        if self.log_variance.leverage:
            date = "t+1" if self.log_variance.lead else "t"
            lines.append(f"corr(z[t], eta[{date}]) = leverage")
        if self.jumps:
            lines.append("with probability jump_prob, J ~ N(jump_mean, jump_sd^2) and z is normal")
        if self.has_dependent_measure:
            lines.append(measurement.equation("h[t]"))
        elif self.realized:
            lines.append("ln realized[t] = xi + h[t] + sigma_u u[t]")
        return [*lines, f"start: {'stationary' if self.log_variance.stationary else 'innovation'}"]

    def _variance_parameters(self) -> list[Parameter]:
        def of_mu(returns: Returns) -> list[Prior]:
            return sv.level_priors(self.mean.pilot_shocks(returns))

        leverage = Parameter("leverage", CORRELATION, _NEAR_ZERO_PRIOR)
        return [
            Parameter("mu", REAL, ScaledPrior(sv.LEVEL_TEXT, of_mu)),
            *self._persistence(),
            *Polynomial.of("theta", self.log_variance.ma, -1, _NEAR_ZERO_PRIOR, _NEAR_ZERO_PRIOR),
            Parameter("sigma", POSITIVE, sv.SHOCK_SD),
            *self.distribution.parameters(),
            *([leverage] if self.log_variance.leverage else []),
            *(self._jump_parameters() if self.jumps else []),
            *self._measure_parameters(),
        ]

    def _measure_parameters(self) -> list[Parameter]:
        if self.has_dependent_measure:
            return measurement.PARAMETERS
        return [measurement.LEVEL, measurement.NOISE] if self.realized else []

    def _persistence(self) -> list[Parameter]:
        if self.log_variance.root == "unit":
            return [Constant("phi", REAL, (), fixed=1.0, option="random_walk=True")]
        if self.log_variance.root == "free":
            return [Parameter("phi", REAL, _AROUND_ONE_PRIOR)]
        return Polynomial.of("phi", self.log_variance.ar, 1, sv.PERSISTENCE, _NEAR_ZERO_PRIOR)

    def _jump_parameters(self) -> list[Parameter]:
        """Return the jump parameters.

        The priors avoid small, frequent jumps, which are indistinguishable from ordinary errors.
        """

        def of_mean(returns: Returns) -> list[Prior]:
            return [Prior("Normal", mu=0, sigma=2 * np.exp(self.mean.typical_level(returns) / 2))]

        def of_sd(returns: Returns) -> list[Prior]:
            log_sd = self.mean.typical_level(returns) / 2
            return [Prior("LogNormal", mu=log_sd + np.log(3), sigma=0.5)]

        mean_text = "Normal(mu=0, sigma=2 x the typical sd)"
        sd_text = "LogNormal(mu=log of 3 x the typical sd, sigma=0.5)"
        return [
            Parameter("jump_prob", (0.0, 1.0), Prior("Beta", alpha=2, beta=100)),
            Parameter("jump_mean", REAL, ScaledPrior(mean_text, of_mean)),
            Parameter("jump_sd", POSITIVE, ScaledPrior(sd_text, of_sd)),
        ]
