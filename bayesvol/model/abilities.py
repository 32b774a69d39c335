"""Optional abilities of a family or of a bound model.

Generic code checks whether an object has one of these abilities, and never which family it belongs
to. To offer an ability, implement its members; there is no need to inherit from the protocol.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import SpecificationError
from bayesvol.model.autoregression import Autoregression
from bayesvol.model.contract import BoundModel, Family
from bayesvol.model.long_run import LongRun
from bayesvol.model.predictive import Predictive
from bayesvol.params.priors import Priors
from bayesvol.params.values import Values

type Span = tuple[int, int, int]
"""The positions of a fit's first observation and first forecast, and that after its last one."""


@runtime_checkable
class Simulator(Protocol):
    """A family that can simulate returns without data."""

    def simulate(
        self, params: Values, drivers: Floats, rng: np.random.Generator
    ) -> Mapping[str, Any]:
        """Return `y` and its volatility paths, as arrays with time first or as xarray variables.

        `drivers` has a column for each observation, and a row for each regressor of the mean and
        then of the variance.
        """


@runtime_checkable
class LongRunTheory(Protocol):
    """A family with theoretical conditions for the stationarity of its variance."""

    @property
    def mean_parameters(self) -> Sequence[str]:
        """The names of the parameters that do not affect the stationarity of the variance."""

    def long_run(self, draws: list[Values], lags: int, rng: np.random.Generator) -> LongRun:
        """Return the measures that `bv.stationarity` reports."""


@runtime_checkable
class Autoregressive(Protocol):
    """A family in which `bv.unit_root` can test the lags of the mean or the log-variance."""

    @property
    def lag_parameters(self) -> Mapping[str, str]:
        """The name of the lags' parameter, for each of "mean" and "variance" that has a test."""

    def unrestricted(self, name: str) -> Family:
        """Return the family in which the lags `name` may sum to 1 or more; itself if they may."""


@runtime_checkable
class VectorAutoregressive(Protocol):
    """A family with a vector autoregression, of its series or of latent states."""

    def vector_autoregression(self, draws: Sequence[Values]) -> Autoregression:
        """Return the system at each draw, which may hold latent paths."""


@runtime_checkable
class AutoregressiveMean(VectorAutoregressive, Protocol):
    """A family whose vector autoregression is its mean, which least squares can estimate too."""

    @property
    def mean(self) -> VAR:
        """The mean equation."""

    def shock_covariances(self, params: Values, at: slice) -> Floats:
        """Return the covariance of the shocks on the dates `at`, given the paths in `params`."""


@runtime_checkable
class OwnResponses(Protocol):
    """A family with its own definition of impulse responses."""

    def impulse_response(self, subject: Any, params: Any, **options: Any) -> Any:
        """Return the result of `bv.impulse_response`, for its `horizon`, `prob` and `seed`."""


@runtime_checkable
class Reporter(Protocol):
    """A family that adds its own findings to the report."""

    def findings(self, result: Any) -> Findings:
        """Return the family-specific findings for a Bayesian or a classical fit."""


@runtime_checkable
class PriorCritic(Protocol):
    """A family that says when a conclusion owes more to the prior than to the data."""

    def prior_notes(self, priors: Priors, chains: Mapping[str, Floats]) -> list[str]:
        """Return notes for a fit, given its `priors` and the draws of each free scalar."""


@runtime_checkable
class QuickEstimation(Protocol):
    """A family whose classical fit can be so quick that a backtest's time goes to its overhead."""

    @property
    def is_quick(self) -> bool:
        """Whether a fit spends most of its time in Python, so that threads would slow it.

        A backtest asks for `rolling_forecasts` only if it does.
        """

    def rolling_forecasts(self, data: Returns, spans: Sequence[Span]) -> list[Predictive | None]:
        """Return the one-step forecasts from a classical fit to each span of one complete series.

        The particles of a forecast are the span's dates. It is None if the family has no shortcut,
        or if the fit would give a warning.
        """


@runtime_checkable
class StandardScale(Protocol):
    """A family whose priors may be set on the parameters of returns scaled to unit variance."""

    def typical_level(self, data: Returns) -> Any:
        """Return the log of the typical squared residual."""

    def in_unit(self, params: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the scale-dependent parameters after ln h is shifted up by `log_variance`."""


@runtime_checkable
class MaximumLikelihood(Protocol):
    """A bound model whose `log_likelihood` the generic optimiser can maximise."""

    def starts(self) -> Sequence[Mapping[str, Any]]:
        """Return one or more sets of initial parameter values, strictly inside their bounds."""


@runtime_checkable
class JointLikelihood(Protocol):
    """A bound model whose joint likelihood of all the data is exact and quick to compute."""

    def joint_log_likelihood(self, params: Values) -> Floats:
        """Return each observation's log-likelihood term, including any realized variance."""


@runtime_checkable
class LatentState(Protocol):
    """A bound model with latent paths, which a filter integrates out."""

    @property
    def needs_particles(self) -> bool:
        """Whether the filter is a particle filter."""

    def filtered_log_likelihood(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """Return ln p(y_t | past), with `particles[t]` particles if any are needed."""


@runtime_checkable
class Covariance(Protocol):
    """A bound model of several series."""

    def correlation(self, draws: xr.Dataset, series: Sequence[int]) -> xr.DataArray:
        """Return the mean correlation among `series`, by draw, and by time if it is dynamic."""

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        """Return the posterior mean of the covariance, as (observations, series, series)."""


@runtime_checkable
class Relabelling(Protocol):
    """A bound model whose draws are relabelled after sampling."""

    def relabelled(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Return the sampler's groups, with one choice among equivalent labellings."""


@runtime_checkable
class Exchangeable(Protocol):
    """A bound model whose posterior is reported in one of several equivalent labellings."""

    def log_label_weight(self, params: Values, typical: Values) -> float:
        """Return the log of their number if `params` is in that labelling, or else -inf.

        `typical` is a point at the centre of the relabelled draws.
        """


def needs_particles(bound: BoundModel[Any]) -> bool:
    """Return whether `integrated_log_likelihood` has a Monte Carlo error."""
    return isinstance(bound, LatentState) and bound.needs_particles


def integrated_log_likelihood(
    bound: BoundModel[Any], params: Values, particles: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Return ln p(y_t | past) for each observation, with any latent paths integrated out."""
    if isinstance(bound, LatentState):
        return bound.filtered_log_likelihood(params, particles, rng)
    return bound.log_likelihood(params)


def covariance_of(bound: BoundModel[Any]) -> Covariance:
    """Return `bound`, or raise an error if it does not model a covariance."""
    if not isinstance(bound, Covariance):
        raise SpecificationError(
            "A correlation path needs a model of two series, bv.FactorSV or bv.DCC."
        )
    return bound


def path_draws(bound: BoundModel[Any], name: str, draws: xr.Dataset) -> xr.DataArray:
    """Return the draws of the "volatility", or of the mean "correlation" over all pairs."""
    if name == "volatility":
        return bound.volatility(draws)
    return covariance_of(bound).correlation(draws, range(len(bound.data.names)))
