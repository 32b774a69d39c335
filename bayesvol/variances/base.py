"""The interface of a variance recursion."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayesvol.core.parameters import POSITIVE, ByLevel, Parameter
from bayesvol.core.part import Part, compiled_or_refused
from bayesvol.core.priors import Prior
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.decay import OMEGA_SHARE, OMEGA_SPREAD
from bayesvol.kernels.jit import Floats, specialised
from bayesvol.laws.base import ErrorLaw
from bayesvol.variances import loops


class Weights(NamedTuple):
    """Of h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}.

    Lags run along the last axis.
    """

    omega: Floats
    alpha: Floats
    gamma: Floats
    beta: Floats


@dataclass(frozen=True)
class VarianceRecursion(Part):
    """How the variance h_t follows from earlier shocks e and variances h.

    Subclass it, and pass the class as `variance=` to `bv.GARCH` or `bv.classical.garch`. Give it a
    `name`, `parameters`, `starts` and `step`. The likelihood, its gradient, simulation, filtering
    and forecasts all follow from that one step.

    Parameters
    ----------
    p, q, leverage
        The options of `bv.GARCH`, which passes them on. A recursion that heeds them says so by
        `takes_orders = True`; any other reads one lag, and refuses them.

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
    """Whether the step is linear in h and in the squares of rises and of falls.

    Forecasts of the variance are then in closed form.
    """

    def __post_init__(self) -> None:
        if not self.takes_orders and (self.p, self.q, self.leverage) != (1, 1, False):
            raise SpecificationError(f"The recursion {self.name!r} takes no p, q or leverage.")

    @property
    def title(self) -> str:
        """What titles call it."""
        return self.name

    @property
    def equation(self) -> str:
        """In plain text."""
        return f"h[t] = {self.name}({', '.join(x.name for x in self.parameters())}; past e, past h)"

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Its parameters, in the order in which `theta` holds them."""

    @abstractmethod
    def starts(self) -> Sequence[Sequence[float]]:
        """Values of `theta` at unit variance. The search tries all, and chains the first."""

    @staticmethod
    @abstractmethod
    def step(theta: Floats, p: int, q: int, e: Floats, h: Floats, t: int) -> float:
        """h[t], from the last max(p, q) values of e and of h before position t.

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

        This is optional: without it they are taken by differences, which is slower.
        """
        raise NotImplementedError

    def rescaled(self, theta: np.ndarray, variance: float) -> np.ndarray:
        """`theta`, which may be complex, for returns whose variance is that many times as large.

        By default a parameter called omega is a variance, and no other has a unit.
        """
        labels = [label for parameter in self.parameters() for label in parameter.labels]
        return theta * np.where(np.array(labels) == "omega", variance, 1.0)

    def intercept(self, share: float = OMEGA_SHARE) -> Parameter:
        """The parameter omega, with a wide prior about that `share` of the data's variance."""

        def prior(level: float) -> Prior:
            return Prior("LogNormal", mu=level + math.log(share), sigma=OMEGA_SPREAD)

        centre = f"log of {share:g} x the typical squared residual"
        text = f"LogNormal(mu={centre}, sigma={OMEGA_SPREAD})"
        return Parameter("omega", POSITIVE, ByLevel(text, prior))

    def persistence(self, theta: Floats, law: ErrorLaw, shape: Floats) -> Floats | None:
        """The share of a shock to h that is expected to last another date; None if it is not known.

        `theta` and `shape` have a column for each draw.
        """
        return None

    def check(self, theta: Floats) -> None:
        """Refuse values that are each in range, but not valid together."""

    # For the search, and for the theory of GARCH.

    def weights(self, theta: Floats) -> Weights | None:
        """If the recursion is a GARCH one, its weights; `theta` may have a column for each draw."""
        return None

    def nested(self) -> list[Self]:
        """Simpler recursions, from whose fits the search starts too."""
        return []

    def extended(self, nested: Self, theta: Floats) -> Floats:
        """The values here that give the same model as `theta` does in a `nested` recursion."""
        raise NotImplementedError

    def first_guess(self) -> Floats:
        """The `theta` from which chains start, for returns of unit variance."""
        return np.array(self.starts()[0], float)

    def for_error_variance(self, theta: Floats, variance: float) -> Floats:
        """A start, made to suit errors whose variance is not 1."""
        return self.rescaled(theta, 1 / variance)

    def simulated(self, z: Floats, theta: Floats, wanted: int) -> Floats:
        """The variances that the last errors of `z` drive: at least the `wanted` number."""
        past = np.ones(self.lags)
        return self.compiled.continued(z, theta, past, past, self.p, self.q)

    @property
    def lags(self) -> int:
        """How many earlier dates a step reads."""
        return max(self.p, self.q)

    @property
    def compiled(self) -> SimpleNamespace:
        """The functions of `variances.loops`, for this recursion."""
        return _compiled(self.step, self.add_slopes)


@cache
def _compiled(step: Callable[..., float], add_slopes: Callable[..., None]) -> SimpleNamespace:
    parts: dict[str, Callable[..., object]] = {"step": step}
    if add_slopes is not VarianceRecursion.add_slopes:
        parts["add_slopes"] = add_slopes
    found, array = specialised(loops, parts, loops.INLINED), np.empty(0)
    compiled_or_refused(step, found.step, array, 1, 1, array, array, 1)
    return found
