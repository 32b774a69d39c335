"""The definition of the VAR family: a VAR mean, and a constant or stochastic covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.latent import priors as sv
from bayesvol.components.means.var import VAR, lagged_values
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families.var import priors
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    DataShape,
    Parameter,
    ScaledPrior,
)
from bayesvol.params.priors import Entry, Prior
from bayesvol.params.shrinkage import ShrunkVector, Tightness, moments_at_unit_tightness
from bayesvol.params.values import Values

type Volatility = Literal["sv", "constant"]

PSI_TIGHTNESS = "tightness_psi"
_STATE_LENGTH = 51  # an update filters the last observations again, from the state before them
_Q_PRIOR_TEXT = "Beta(alpha=a third of the observations, and at least 150, beta=5) on (x+1)/2"


@dataclass(frozen=True, eq=False)
class VARDefinition(Family):
    """The components of a VAR, which `bv.VAR` describes, and its parameters."""

    mean: VAR
    volatility: Volatility
    distribution: NormalMixture

    def __post_init__(self) -> None:
        for x in self.mean_parameters_of(DataShape(2, 1)):
            given = self.priors.get(x.name, ())
            entries: Sequence[Entry] = given if isinstance(given, Sequence) else [given]
            if None in map(moments_at_unit_tightness, entries):
                raise SpecificationError(
                    f"{x.name} takes normal priors or fixed values, because the sampler relies on "
                    "the coefficients being normal given the covariance."
                )

    def describe(self) -> Description:
        title = f"VAR({self.mean.order})" + "-SV" * self.is_stochastic
        if self.distribution.parameters():
            title += " with t errors"
        errors = f"e[t] ~ {self.distribution.description}"
        if not self.is_stochastic:
            covariance = f"{errors},  cov(e[t]) = D exp(Psi) D,  D = diag(exp(mu / 2))"
            return Description(title, [self.mean.equation, covariance])
        equations = [
            self.mean.equation,
            f"{errors},  cov(e[t]) = D[t] exp(Psi + q[t] tanh(Psi)) D[t]",
            "D[t] = diag(exp(h[t] / 2))",
            "h[i,t] = mu[i] + c[t] + d[i,t]",
            "c[t] = phi_c c[t-1] + sigma_c u[t]",
            "d[i,t] = phi_d d[i,t-1] + sigma_d (eta[i,t] - mean(eta[t]))",
            "q[t] = phi_q q[t-1] + sd_q sqrt(1 - phi_q^2) v[t]",
        ]
        return Description(title, equations)

    def parameters(self, shape: DataShape) -> list[Parameter]:
        series = shape.series
        pairs = series * (series - 1) // 2
        level = ScaledPrior("Normal(mu=log of the typical squared residual, sigma=5)", self._levels)
        around_zero = Prior("Normal", mu=0, sigma=1, on="shrunk")
        dynamics = [
            Parameter("phi_c", CORRELATION, sv.PERSISTENCE),
            Parameter("sigma_c", POSITIVE, sv.SHOCK_SD),
            Parameter("phi_d", CORRELATION, sv.PERSISTENCE),
            Parameter("sigma_d", POSITIVE, sv.SHOCK_SD),
            Parameter("phi_q", CORRELATION, ScaledPrior(_Q_PRIOR_TEXT, q_persistence)),
            Parameter("sd_q", POSITIVE, Prior("HalfNormal", sigma=0.3)),
        ]
        return [
            *self.mean_parameters_of(shape),
            *priors.tightness_parameters(self.mean.order),
            Parameter("mu", REAL, level, "series", series),
            *(dynamics if self.is_stochastic else []),
            ShrunkVector("psi", REAL, around_zero, "pair", pairs, by=PSI_TIGHTNESS),
            Tightness(PSI_TIGHTNESS, POSITIVE, Prior("LogNormal", mu=-1, sigma=0.7)),
            *self.distribution.parameters(),
        ]

    def mean_parameters_of(self, shape: DataShape) -> list[Parameter]:
        """Return the parameters of the mean, in the order of the design matrix."""
        const, coef = self.mean.exogenous_parameters(shape)
        return [*const, *priors.lag_parameters(self.mean.order, shape.series), *coef]

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            series=None,
            lags=self.mean.order,
            covariates=["x"],
            latent_paths=["h", "q"] if self.is_stochastic else [],
            state_length=_STATE_LENGTH,
            allows_gaps=True,
            skips_gaps=True,
            has_cross_lags=self.mean.order > 0,
            has_moving_correlation=self.is_stochastic,
            is_wide=True,
        )

    @property
    def is_stochastic(self) -> bool:
        """Whether the covariance varies over time."""
        return self.volatility == "sv"

    def fitted_lags(self, free: Sequence[str]) -> int:
        return self.mean.order

    def matrices(self, p: Values) -> Floats:
        """Return the lags' matrices, as (lag, equation, series)."""
        matrices = [p[f"ar{lag + 1}"] for lag in range(self.mean.order)]
        return np.reshape(matrices, (self.mean.order, p["mu"].size, p["mu"].size))

    def coefficients(self, p: Values) -> Floats:
        """Return the coefficients of the design matrix, with a row for each equation."""
        series = p["mu"].size
        const, coef = (np.reshape(p.get(name, ()), (series, -1)) for name in ("const", "coef"))
        return np.hstack([const, *self.matrices(p), coef])

    def residuals(self, data: Returns, p: Values, first: int = 0) -> Floats:
        """Return the shocks of the observations after the first lags, from position `first`."""
        mean = self.mean
        design = data.derived(("design", mean), lambda: mean.design(lagged_values(data), data.x))
        y = data.derived(("responses", mean), lambda: mean.responses(data)[mean.order :])
        return y[first:] - design[first:] @ self.coefficients(p).T

    def _levels(self, data: Returns) -> list[Prior]:
        return sv.level_priors(priors.own_residuals(data, self.mean.order))


def q_persistence(data: Returns) -> list[Prior]:
    """Return the default prior of phi_q, about which the data say little.

    It makes the correlations drift slowly, but revert many times within the sample. A less
    persistent q would only mimic heavy tails, and the level of a more persistent one is not
    separately identified from psi.
    """
    return [Prior("Beta", alpha=max(150, len(data) / 3), beta=5, on="unit")]


class Dynamics(NamedTuple):
    """The VAR(1) of the state (h, q). Any leading axes run over draws of the parameters.

    Attributes
    ----------
    shocks, stationary
        The covariance of the state's shocks, and that of its stationary distribution.
    """

    mean: Floats
    transition: Floats
    shocks: Floats
    stationary: Floats

    @classmethod
    def of(cls, p: Values) -> "Dynamics":
        """Return the dynamics at one value of the parameters; without SV, the state is constant."""
        series = p["mu"].size
        projections = np.zeros((3, series + 1, series + 1))  # onto c, d and q
        projections[0, :-1, :-1] = 1 / series
        projections[1, :-1, :-1] = np.eye(series) - 1 / series
        projections[2, -1, -1] = 1
        phi = np.array([p.get(name, 0.0) for name in ("phi_c", "phi_d", "phi_q")])
        sd = np.array([p.get(name, 0.0) for name in ("sigma_c", "sigma_d", "sd_q")])
        variances = sd**2 * [series, 1, 1 - phi[2] ** 2]
        matrices = np.tensordot([phi, variances, variances / (1 - phi**2)], projections, axes=1)
        return cls(np.append(p["mu"], 0.0), *matrices)
