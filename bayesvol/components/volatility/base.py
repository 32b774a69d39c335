"""The interface of a variance recursion."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import MappingProxyType, SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesvol.backend.jit import Complexes, Floats, specialised
from bayesvol.components.component import Part, compiled_or_refused
from bayesvol.components.coordinates import Coordinates
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.loops import ahead, in_mean, plain, slopes, steps
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.decay import OMEGA_SHARE, OMEGA_SPREAD
from bayesvol.params.constraints import Known, Limits, require, value_of
from bayesvol.params.parameters import POSITIVE, ByLevel, Parameter
from bayesvol.params.priors import Prior

NO_MEASURE = np.empty(0)
ROUNDING = 1e-8  # the tolerance by which an optimiser's estimates may exceed a limit


class Conditions(NamedTuple):
    """The stationarity conditions and long-run moments of a recursion.

    Attributes
    ----------
    measures
        The measures of `bv.stationarity` that are known for the recursion, by draw.
    remark
        A note on interpreting the measures, such as why one is missing.
    """

    measures: dict[str, Floats]
    remark: str = ""


class AtBound(NamedTuple):
    """A sampled variable whose posterior often has its mode at a bound.

    Attributes
    ----------
    side
        -1 for the lower bound, and 1 for the upper.
    width
        The approximate posterior standard deviation, times the square root of the sample size.
    start
        The sampler's initial value.
    """

    side: int
    width: float
    start: float


class Geometry(NamedTuple):
    """The features of a recursion's posterior that the sampler uses to reparameterise it.

    Attributes
    ----------
    has_intercept_ridge
        Whether the data determine omega / (1 - beta) far better than either parameter.
    mean_reversion
        For a recursion in ln h, the speed of mean reversion as a function of the parameters.
    at_bound
        The variables whose posterior mode is often at a bound, by their names in PyMC.
    coordinates
        Coordinates in which the posterior is closer to normal.
    """

    has_intercept_ridge: bool = False
    mean_reversion: Callable[[Mapping[str, Any]], Any] | None = None
    at_bound: Mapping[str, AtBound] = MappingProxyType({})
    coordinates: Coordinates | None = None


class Measurement(NamedTuple):
    """The measurement equation of a realized variance x, which is normal in ln x.

    Attributes
    ----------
    terms
        The kernel of its log-likelihood terms and their gradients, like `realized.measure_terms`.
    total
        The same kernel, with the terms summed.
    moments
        The mean and standard deviation of ln x, as a function of `theta`, the state and the error.
    """

    terms: Callable[..., Any]
    total: Callable[..., Any]
    moments: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class DeclaredLimits(Limits):
    """The `limits` that a recursion declares, as a constraint. `rule` states them in words."""

    recursion: "VarianceRecursion"
    elements: Sequence[str]
    rule: str

    tolerance: ClassVar[float] = ROUNDING

    def limits(self, element: str, known: Known) -> tuple[Any, Any]:
        return self.recursion.limits(element, known)

    def message(self, element: str, values: Known) -> str:
        return f"{element}={value_of(element, values):g} is not valid here: {self.rule}."


@dataclass(frozen=True)
class VarianceRecursion(Part):
    """A recursion for the conditional variance h_t in terms of past shocks e and variances h.

    Subclass it, and pass the class as `variance=` to `bv.GARCH` or `bv.classical.garch`. Give it a
    `name`, `parameters`, `starts` and `step`. The likelihood, its gradient, simulation, filtering
    and forecasts all follow from that one step.

    Parameters
    ----------
    p, q, leverage
        The options of `bv.GARCH`, which passes them on. A recursion that uses them sets
        `takes_orders = True`; any other has one lag, and accepts only their defaults.

    Examples
    --------
    >>> class Asymmetric(bv.VarianceRecursion):
    ...     name = "NAGARCH"
    ...     def parameters(self):
    ...         return [
    ...             self.intercept(),
    ...             bv.Parameter("alpha", (0, 1), bv.Prior("Beta", alpha=1, beta=5)),
    ...             bv.Parameter("shift", (-np.inf, np.inf), bv.Prior("Normal", mu=0, sigma=1)),
    ...             bv.Parameter("beta", (0, 1), bv.Prior("Uniform", lower=0, upper=1)),
    ...         ]
    ...     def starts(self):
    ...         return [[0.05, 0.1, 0.5, 0.8]]
    ...     @staticmethod
    ...     def step(theta, p, q, e, h, t):
    ...         omega, alpha, shift, beta = theta
    ...         return omega + alpha * (e[t - 1] - shift * h[t - 1] ** 0.5) ** 2 + beta * h[t - 1]
    >>> [parameter.name for parameter in bv.GARCH(variance=Asymmetric).parameters()]
    ['const', 'omega', 'alpha', 'shift', 'beta']
    """

    p: int = 1
    q: int = 1
    leverage: bool = False

    role: ClassVar[str] = "variance recursion"
    takes_orders: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    """Whether the step is linear in h and in the squares of positive and of negative shocks.

    Forecasts of the variance are then in closed form.
    """
    reads_shape: ClassVar[Sequence[str]] = ()
    """The parameters of the error distribution that the step reads, such as `["nu"]`.

    They follow the recursion's own parameters in the `theta` of `step` and `add_slopes`.
    """

    # The remaining attributes are for the built-in recursions. See `loops.steps`.
    scale: ClassVar[int] = scales.VARIANCE
    """The scale, from `components.volatility.scales`, on which `step` takes `e` and `h`."""
    is_symmetric: ClassVar[bool] = False
    """Whether the step depends only on the magnitude of the news, and not on its sign."""
    has_second_path: ClassVar[bool] = False
    """Whether the step also writes a second state, such as a long-run component."""
    reads_measure: ClassVar[bool] = False
    """Whether the step reads a log realized variance, which is NaN where it is missing."""
    truncation: ClassVar[int] = 0
    """The number of lags that the step reads, if that is more than p and q."""
    is_integrated: ClassVar[bool] = False
    """Whether the variance has infinite mean at all typical values of the parameters."""
    amplifies_tails: ClassVar[bool] = False
    """Whether a later variance can have infinite mean although the errors have a variance."""
    has_kinks: ClassVar[bool] = False
    """Whether the step takes the absolute value of a shock."""
    has_slopes: ClassVar[bool] = False
    """Whether `loops.slopes` applies: the step must read only `theta` and one path."""
    usual_start: ClassVar[str] = "presample"
    """The initialisation used by the published benchmark, and by default in a classical fit."""

    _rule: ClassVar[str] = "it is beyond the limits that the other parameters set"

    def __post_init__(self) -> None:
        if not self.takes_orders and (self.p, self.q, self.leverage) != (1, 1, False):
            raise SpecificationError(f"The recursion {self.name!r} takes no p, q or leverage.")

    @property
    def title(self) -> str:
        """The name of the recursion in a model's title."""
        return self.name

    @property
    def equation(self) -> str:
        """The variance equation in plain text."""
        return f"h[t] = {self.name}({', '.join(x.name for x in self.parameters())}; past e, past h)"

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Return the parameters, in the order in which `theta` holds them."""

    @abstractmethod
    def starts(self) -> Sequence[Sequence[float]]:
        """Return initial values of `theta`, for returns with unit variance.

        The optimiser tries all of them, and chains start from the first.
        """

    @staticmethod
    @abstractmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        """Return h[t], from the last max(p, q) values of e and of h before position t.

        Numba compiles it, so it may use `math` and NumPy but not SciPy.
        """

    @staticmethod
    def add_slopes(
        theta: Floats,
        p: int,
        q: int,
        e: Floats,
        h: Floats,
        t: int,
        weight: float,
        g_theta: Floats,
        g_e: Floats,
        g_h: Floats,
    ) -> None:
        """Add `weight` times the step's partial derivatives to g_theta, g_e and g_h.

        This is optional: the default uses finite differences, which are slower.
        """
        raise NotImplementedError

    @staticmethod
    def prepared(theta: Complexes, p: int, q: int) -> Complexes:
        """Return the coefficients that the step reads, if they differ from `theta`.

        Two more values follow them: the power of the scale, and the factor on presample news.
        """
        raise NotImplementedError

    def rescaled(self, theta: np.ndarray, variance: float) -> np.ndarray:
        """Return `theta` for returns whose variance is multiplied by `variance`.

        `theta` may be complex. By default a parameter called omega has the units of a variance, and
        the others are dimensionless.
        """
        values = self.by_name(theta)
        values |= self.in_unit(values, math.log(variance))
        return np.concatenate([[], *(np.asarray(x).ravel() for x in values.values())])

    def in_unit(self, p: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the unit-dependent parameters in `p`, after ln h is raised by `log_variance`.

        All the values may be PyMC variables.
        """
        return {"omega": p["omega"] * math.e**log_variance} if "omega" in p else {}

    def intercept(self, share: float = OMEGA_SHARE) -> Parameter:
        """Return the parameter omega, with a wide prior around `share` of the data's variance."""

        def prior(level: float) -> Prior:
            return Prior("LogNormal", mu=level + math.log(share), sigma=OMEGA_SPREAD)

        centre = f"log of {share:g} x the typical squared residual"
        text = f"LogNormal(mu={centre}, sigma={OMEGA_SPREAD})"
        return Parameter("omega", POSITIVE, ByLevel(text, prior))

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats | None:
        """Return the expected fraction of a shock to h left after one period, or None if unknown.

        `theta` and `shape` have a column for each draw.
        """
        return None

    def check(self, theta: Floats) -> None:
        """Raise an error if the values in `theta` violate the joint constraint."""
        if self.constraint is not None:
            require([self.constraint], self.by_name(theta))

    def conditions(
        self, theta: Floats, law: ErrorLaw, shape: Floats, lags: int, rng: np.random.Generator
    ) -> Conditions:
        """Return the stationarity conditions, with autocovariances up to `lags`.

        `theta` and `shape` have a column for each draw.
        """
        raise SpecificationError(
            f"The conditions for stationarity are not known for the recursion {self.name!r}."
        )

    # The interface for the optimiser and the sampler.

    @property
    def limited(self) -> list[str]:
        """The names of the jointly constrained parameters, in the order that `limits` needs."""
        return []

    def limits(self, name: str, earlier: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return the lower and upper limits of parameter `name`, given the `earlier` parameters.

        The earlier parameters may be PyMC variables.
        """
        return -math.inf, math.inf

    def check_limits(self, theta: Floats, rule: str) -> None:
        """Raise an error if `theta` is outside the `limits`, which `rule` states in words."""
        require([DeclaredLimits(self, self.limited, rule)], self.by_name(theta))

    @property
    def constraint(self) -> Limits | None:
        """The joint constraint on the parameters, if there is one.

        :meta private:
        """
        return DeclaredLimits(self, self.limited, self._rule) if self.limited else None

    @property
    def geometry(self) -> Geometry:
        """The features of the posterior that the sampler uses to reparameterise it.

        :meta private:
        """
        return Geometry()

    def is_chaotic(self, theta: Floats, z: Floats) -> bool:
        """Return whether a perturbation of the first variance would grow, given the errors `z`."""
        return False

    def backcast(self, weights: Floats, shocks: Floats) -> float:
        """Return the presample variance, from the first `shocks` and their `weights`."""
        return float(weights @ shocks**2)

    def nested(self) -> list[Self]:
        """Return the nested recursions, whose estimates give the optimiser more initial values."""
        return []

    def extended(self, nested: Self, theta: Floats) -> Floats:
        """Return the parameters at which this recursion equals `nested` at `theta`."""
        raise NotImplementedError

    def first_guess(self) -> Floats:
        """Return the `theta` from which chains start, for returns with unit variance."""
        return np.array(self.starts()[0], float)

    def for_error_variance(self, theta: Floats, variance: float) -> Floats:
        """Return the initial values `theta`, adjusted for errors with the given `variance`."""
        return self.rescaled(theta, 1 / variance)

    def simulated(self, z: Floats, theta: Floats, wanted: int) -> Floats:
        """Return the variances generated by the errors `z`, for at least the last `wanted`."""
        past = np.ones(self.lags)
        return self.compiled.continued(z, theta, past, past, NO_MEASURE, self.p, self.q)

    def lacking_in(self, law: ErrorLaw) -> list[str]:
        """Return the names in `reads_shape` that are not parameters of `law`.

        :meta private:
        """
        return [name for name in self.reads_shape if name not in [x.name for x in law.parameters()]]

    @property
    def measurement(self) -> Measurement | None:
        """The measurement equation, if the step reads a realized variance.

        :meta private:
        """
        return None

    @property
    def covariates(self) -> list[str]:
        """The covariates that the step reads.

        :meta private:
        """
        return ["realized"] if self.reads_measure else []

    @property
    def lags(self) -> int:
        """The number of lags that a step reads."""
        return max(self.p, self.q, self.truncation)

    @property
    def path_count(self) -> int:
        """The number of paths in the array of states, which `loops.steps` describes.

        :meta private:
        """
        return 1 + self.has_second_path + self.reads_measure

    @property
    def compiled(self) -> SimpleNamespace:
        """The functions of `loops`, compiled for this recursion."""
        return _compiled(type(self))


@cache
def _compiled(kind: type[VarianceRecursion]) -> SimpleNamespace:
    parts: dict[str, Callable[..., object]] = {"step": kind.step}
    for name in ("add_slopes", "prepared", "forwards", "backwards"):
        if getattr(kind, name, None) is not getattr(VarianceRecursion, name, None):
            parts[name] = getattr(kind, name)
    constants = {
        "SCALE": kind.scale,
        "LAGS": kind.truncation,
        "IS_PREPARED": "prepared" in parts,
        "IS_SYMMETRIC": kind.is_symmetric,
        "HAS_SLOPES": kind.has_slopes,
        "HAS_SECOND_PATH": kind.has_second_path,
        "READS_MEASURE": kind.reads_measure,
    }
    compiled = specialised([steps, plain, in_mean, ahead, slopes], parts, steps.INLINED, constants)
    array = np.empty(0)
    compiled_or_refused(kind.step, compiled.step, array, 1, 1, array, array, 1)
    return compiled
