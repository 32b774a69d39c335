"""The contract between a family of models and the rest of the package.

A `Family` holds options and priors. Bound to data it gives a `BoundModel`, which evaluates the
model at parameter values. `model.abilities` lists what either may offer in addition.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns, check_fittable
from bayesvol.exceptions import SpecificationError
from bayesvol.model.graph import Graph, SamplerHints, usual_target_accept
from bayesvol.model.step import Step
from bayesvol.params.constraints import Constraint
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.priors import Entry, Priors
from bayesvol.params.values import Values
from bayesvol.registry import FAMILY, Named


class Description(NamedTuple):
    """The title and the equations with which a model is displayed.

    Attributes
    ----------
    title
        A short name.
    equations
        The model in plain text, with a line for each equation.

    Examples
    --------
    >>> bv.SV().family.describe().title
    'SV'
    """

    title: str
    equations: list[str]


class Traits(NamedTuple):
    """The data that a family accepts, and the structural properties of its models.

    Attributes
    ----------
    series
        The number of series, or None for any number from two upwards.
    lags
        The number of initial observations on which the likelihood conditions.
    covariates
        The accepted covariates, among "x", "variance_x" and "realized". If "realized" is listed, it
        is required.
    allows_gaps
        Whether the bound model and its step accept missing observations.
    latent_paths
        The names of the time-indexed latent variables, which a fit records.
    state_length
        The number of final values of the latent paths that a forecast needs.
    has_moving_correlation
        Whether the correlations between the series vary over time.
    is_wide
        Whether the family is meant for dozens of series, with too many pairs to store or show.
    zeros
        The names of parameters that the family fixes at zero, which `params` may give as zero.
    compiles_in_helper
        Whether a helper process can build the graph without compiled kernels, on a first fit.
        This is for the built-in families only, and may change.
    is_of_levels
        Whether the data are always a level or a rate, so that the report speaks of no losses.
    skips_gaps
        Whether a date on which every series is missing is left out of the sample, and passed over
        by the filter. A model of one series then runs on that series' own calendar.
    has_cross_lags
        Whether each series' mean depends on the other series' earlier values.

    Examples
    --------
    >>> bv.SV(ar=2).family.traits.lags
    2
    """

    series: int | None = 1
    lags: int = 0
    covariates: Sequence[str] = ()
    allows_gaps: bool = False
    latent_paths: Sequence[str] = ()
    state_length: int = 200
    has_moving_correlation: bool = False
    is_wide: bool = False
    zeros: Sequence[str] = ()
    compiles_in_helper: bool = False
    is_of_levels: bool = False
    skips_gaps: bool = False
    has_cross_lags: bool = False


@dataclass(frozen=True, eq=False)
class Family(Named, ABC):
    """The definition of a model, without data.

    Subclass it as a frozen dataclass whose fields are its options, and implement `describe`,
    `parameters` and `bind`. Saved files hold the options as JSON. `bv.extend.Model` turns a family
    into a model that can be fitted.

    Attributes
    ----------
    priors
        The user's priors and fixed values, by parameter name.

    Examples
    --------
    >>> isinstance(bv.GARCH().family, bv.extend.Family)
    True
    """

    priors: Priors = field(default_factory=dict, kw_only=True)

    role: ClassVar[str] = FAMILY

    @abstractmethod
    def describe(self) -> Description:
        """Return the title and the equations."""

    @abstractmethod
    def parameters(self, shape: DataShape) -> list[Parameter]:
        """Return the parameters for data of that shape, in the order of the summary."""

    @abstractmethod
    def bind(self, data: Returns) -> "BoundModel[Any]":
        """Return the model bound to `data`. This must be quick, as the data are not yet checked."""

    @property
    def traits(self) -> Traits:
        """The family's traits: by default one series, without missing values or covariates."""
        return Traits()

    @property
    def constraints(self) -> Sequence[Constraint]:
        """The joint constraints on the parameters."""
        return ()

    def log_prior_weight(self, params: Values) -> float:
        """Return the log of a factor, at most 1, that multiplies the product of the priors."""
        return -np.inf if any(x.violation(params) for x in self.constraints) else 0.0

    def fitted_lags(self, free: Sequence[str]) -> int:
        """Return how many of the `free` scalar parameters are lags in one series' mean."""
        return sum(label.partition("[")[0] in ("ar", "ma") for label in free)

    def bound_to(self, data: Returns) -> "BoundModel[Any]":
        """Return `bind(data)`, cached on the data."""
        return data.derived(("bound", id(self)), lambda: self.bind(data))

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)


class BoundModel[F: Family](ABC):
    """A family bound to its data.

    Subclass it, and implement `log_likelihood`, `residuals`, `volatility`, `step` and `build`. In
    each, `params` maps a parameter's name to an array of its shape.

    Parameters
    ----------
    family
        The definition of the model.
    data
        The checked returns and their covariates.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("dem-gbp"))
    >>> bound = fit.model.family.bind(fit.returns)
    >>> round(float(bound.log_likelihood(fit.points(1)[0]).sum()), 2)
    -1106.61
    """

    def __init__(self, family: F, data: Returns) -> None:
        self.family = family
        self.data = data

    @abstractmethod
    def log_likelihood(self, params: Values) -> Floats:
        """Return ln p(y_t | past) for each observation, given any latent paths in `params`."""

    @abstractmethod
    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        """Return the standardised one-step forecast errors, as (observations, series)."""

    @abstractmethod
    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        """Return the volatility by chain, draw and time, and by series if there are several."""

    @abstractmethod
    def step(self, draws: Sequence[Values], at_end: bool) -> Step:
        """Return the forward step, with a particle for each of `draws`.

        It starts after the sample if `at_end`, and otherwise after the first `lags` observations.
        If `at_end`, each draw also holds the last values of any latent paths.
        """

    def build(self) -> Graph:
        """Add the parameters and the observed variable `y` to the open PyMC model."""
        raise SpecificationError(f"{self.family.describe().title} has no Bayesian fit.")

    def check(self) -> None:  # noqa: B027
        """Raise a `DataError` if the family cannot model these data."""

    def advise(self) -> None:
        """Warn, before a fit, about data that can be fitted but may not be what was intended."""
        check_fittable(self.data)

    @property
    def hints(self) -> SamplerHints:
        """The sampler's defaults for these data."""
        return SamplerHints(usual_target_accept(self.data.values.size))

    @property
    def scored(self) -> np.ndarray:
        """Whether each observation has a term in the likelihood."""
        is_after_lags = np.arange(len(self.data)) >= self.family.traits.lags
        return ~np.isnan(self.data.values).all(axis=1) & is_after_lags

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The family's parameters for these data."""
        data = self.data
        return self.family.parameters(DataShape(len(data.names), len(data.x), len(data.variance_x)))

    @cached_property
    def priors(self) -> dict[str, tuple[Entry, ...]]:
        """The prior or the fixed value of each element, by parameter, with defaults filled in."""
        return {x.name: x.entries(self.family.priors, self.data) for x in self.parameters}

    def over_draws(self, draws: xr.Dataset, path: Callable[[Values], Floats]) -> xr.DataArray:
        """Evaluate `path`, which gives (observations,) or (observations, series), at each draw."""
        arrays = {str(name): array.values for name, array in draws.items()}
        shape = draws.sizes["chain"], draws.sizes["draw"]
        paths = np.array([path({k: x[at] for k, x in arrays.items()}) for at in np.ndindex(shape)])
        coords = {"time": self.data.time, "series": self.data.names}
        dims = ["chain", "draw", "time", "series"][: paths.ndim + 1]
        values = paths.reshape(*shape, *paths.shape[1:])
        return xr.DataArray(values, {dim: coords[dim] for dim in dims[2:]}, dims)

    def padded(self, values: Floats) -> Floats:
        """Return `values` after a row of NaN for each of the first `lags` observations."""
        missing = np.full((self.family.traits.lags, *values.shape[1:]), np.nan)
        return np.concatenate([missing, values])


def options_of(instance: Any) -> dict[str, Any]:
    """Return the fields of a family or a model."""
    return {option.name: getattr(instance, option.name) for option in fields(instance)}


def reduced(instance: Any) -> tuple[Any, ...]:
    """Return the pickle recipe of a family or a model: its options, without cached values."""
    options = {k: dict(x) if isinstance(x, Mapping) else x for k, x in options_of(instance).items()}
    return _rebuilt, (type(instance), options)


def _rebuilt(kind: type[Any], options: Mapping[str, Any]) -> Any:
    return kind(**options)
