"""The specifications of the covariance recursions, which `bv.classical` fits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from bayesvol.compat import ReleasedSpecification
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.covariance.estimate import RecursionEstimate, fit_dvec
from bayesvol.families.covariance.ewma_estimate import fit_ewma
from bayesvol.families.covariance.family import EWMAFamily, RecursionFamily
from bayesvol.families.covariance.vector_garch import fit_vech
from bayesvol.registry import register


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovarianceRecursion(ReleasedSpecification):
    """A covariance model of several series, which are centred on their sample means if `const`."""

    const: bool = True

    _estimate: ClassVar[Callable[[Any, SeriesLike], RecursionEstimate]]

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> RecursionEstimate:
        """Fit the model by maximum likelihood."""
        if x is not None:
            raise SpecificationError(f"{self.title} takes no regressors.")
        return self._estimate(y)


@register
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EWMA(CovarianceRecursion):
    """The exponentially weighted moving average covariance model. See `bv.classical.ewma`."""

    decay: float | None = None
    start: Literal["sample", "early"] = "sample"
    shrinkage: bool | float = False

    _estimate = fit_ewma

    def _make_family(self) -> EWMAFamily:
        equation = "H[t] = (1 - lambda) e[t-1] e[t-1]' + lambda H[t-1]"
        if self.shrinkage:
            equation += ",  with its correlations then shrunk towards their mean"
        return EWMAFamily("EWMA", equation, starts_early=self.start == "early")


@register
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DVEC(CovarianceRecursion):
    """The diagonal VEC model. See `bv.classical.dvec`."""

    p: int = 1
    q: int = 1

    _estimate = fit_dvec

    def _make_family(self) -> RecursionFamily:
        equation = "H[t] = W + sum A[i] o e[t-i] e[t-i]' + sum B[j] o H[t-j]"
        return RecursionFamily(f"DVEC({self.p},{self.q})", equation, self.p)


@register
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VECH(CovarianceRecursion):
    """The vector GARCH(1,1) model. See `bv.classical.vech`."""

    zero: Sequence[str] = ()
    lemma1: bool = False

    _estimate = fit_vech

    def _make_family(self) -> RecursionFamily:
        title = "Vector GARCH(1,1)" + (" with a univariate portfolio" if self.lemma1 else "")
        equation = "vech H[t] = w + A vech(e[t-1] e[t-1]') + B vech H[t-1]"
        return RecursionFamily(title, equation)
