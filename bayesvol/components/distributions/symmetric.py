"""The interface that a symmetric distribution with unit variance implements to be skewed."""

from abc import abstractmethod
from functools import cache
from types import SimpleNamespace

from bayesvol.backend.jit import Floats, specialised
from bayesvol.components.distributions import skewed_loops
from bayesvol.components.distributions.base import ErrorLaw

type Height = tuple[float, float, float]  # see `Symmetric.height`


class Symmetric(ErrorLaw):
    """A symmetric error distribution with at most one parameter.

    Numba compiles the static methods, whose scalar `shape` is that parameter.
    """

    @abstractmethod
    def upper_moment(self, power: int, above: Floats, shape: Floats) -> Floats:
        """Return the partial moment E[z^power; z > above], for non-negative `above`."""

    @staticmethod
    @abstractmethod
    def constants(shape: float) -> tuple[float, float, float, float]:
        """Return the log normalising constant and the log width of the density.

        Each is followed by its derivative in `shape`.
        """

    @staticmethod
    @abstractmethod
    def height(z: float, shape: float, log_width: float, width_slope: float) -> Height:
        """Return the unnormalised log-density, and its derivatives in z and in `shape`."""

    @staticmethod
    @abstractmethod
    def mean_size(shape: float) -> tuple[float, float]:
        """Return E|z| and its derivative in `shape`."""

    @property
    def skewed_loops(self) -> SimpleNamespace:
        """The functions of `components.distributions.skewed_loops`, compiled for this class."""
        return _compiled(type(self))

    def check(self) -> None:
        """Skip validation, because the tests compare these distributions with SciPy's."""


@cache
def _compiled(law: type[Symmetric]) -> SimpleNamespace:
    parts = {name: getattr(law, name) for name in ("constants", "height", "mean_size")}
    return specialised([skewed_loops], parts, inline=["height", "_at"])
