"""The public class `bv.GARCH`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from bayesvol.compat import ReleasedModel
from bayesvol.components.distributions import choice as laws
from bayesvol.components.means.armax import ARMAX, InMean, premium_form
from bayesvol.components.volatility import choice as variances
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.definition import STARTS, Start
from bayesvol.families.garch.family import GARCHFamily
from bayesvol.model.checks import checked_data, refuse_priors
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.registry import register

if TYPE_CHECKING:
    from bayesvol.families.garch.mle.estimate import GARCHEstimate


@register
@dataclass(frozen=True, eq=False, repr=False)
class GARCH(ReleasedModel):
    """A univariate model with an ARMA mean and a GARCH-type variance; neither need be stationary.

    ::

        y_t = const + sum ar_i y_{t-i} + x_t'coef + e_t + sum ma_j e_{t-j},    e_t = sqrt(h_t) z_t
        h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}

    The likelihood is conditional on the first `ar` observations. A date with a missing value is
    skipped, so the model runs on the series' own calendar.

    Parameters
    ----------
    p, q
        The numbers of lags of e^2 (ARCH) and of h (GARCH). If both are zero, the variance is the
        constant `omega`.
    ar, ma, const
        The AR and MA orders of the mean, and whether it has a constant.
    in_mean
        The GARCH-in-mean term. "sd" (or True) adds `in_mean` times sqrt(h_t) to the mean, and
        "variance" adds `in_mean` times h_t.
    errors
        The distribution of z: "normal", "t", "ged", "skew-normal", "skew-t" or "skew-ged", which
        have unit variance; "t-scale" (not standardised, so that nu may be 2 or less); or a
        `bv.ErrorLaw` of your own.
    leverage
        Whether to add `gamma`, which lets negative shocks move the variance more than positive
        ones. For GARCH these are the GJR terms, whose lower bound is -alpha.
    start
        How the recursion is initialised. With m the mean squared residual, "first" sets h_1 = m,
        "presample" sets the presample h and e^2 to m, and "omega" sets them to zero. "backcast"
        sets them as arch does, to a weighted mean of the first 75 squared least-squares residuals.
    stationary
        Whether to truncate the prior to a weakly stationary variance, and keep the mean stationary.
        The priors of `ar` then apply to the partial autocorrelations.
    priors
        The priors, by parameter name. Each is a `Prior`, a number that fixes the parameter, or a
        list with one entry for each lag.
    variance
        The variance equation: "garch", "egarch", "aparch", "tarch", "component", "figarch",
        "igarch", "mf2", "realized", "heavy", or a `bv.VarianceRecursion` of your own. Printing a
        model shows its equations. "realized" and "heavy" need a realized variance. Those two and
        "mf2" always have leverage.
    source
        The citation of a published model.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31, 307-327.

    Kleibergen, F. and van Dijk, H. K. (1993). Non-stationarity in GARCH models: a Bayesian
    analysis. Journal of Applied Econometrics 8, S41-S61.

    Examples
    --------
    >>> model = bv.GARCH(errors="t", leverage=True)
    >>> model.title
    'GJR-GARCH(1,1) (t errors)'
    >>> [parameter.name for parameter in model.parameters()]
    ['const', 'omega', 'alpha', 'gamma', 'beta', 'nu']
    """

    p: int = 1
    q: int = 1
    ar: int = 0
    const: bool = True
    errors: laws.Errors = "normal"
    leverage: bool = False
    start: Start = "first"
    stationary: bool = False
    variance: variances.Variance = field(default="garch", kw_only=True)
    ma: int = field(default=0, kw_only=True)
    in_mean: InMean = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        options = vars(self)
        for name in ("const", "leverage", "stationary"):
            options[name] = flag(name, options[name])
        for name in ("p", "q", "ar", "ma"):
            options[name] = whole(name, options[name], 0, MOST_LAGS)
        options["errors"] = laws.as_option(self.errors)
        options["variance"] = variances.as_option(self._recursion)
        options["in_mean"] = premium_form(self.in_mean)
        one_of("start", self.start, STARTS)
        super().__post_init__()

    def estimate(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
    ) -> "GARCHEstimate":
        """Fit the model by maximum likelihood. See `bv.classical.garch`."""
        from bayesvol.families.garch.mle.estimate import estimate

        refuse_priors(self.family)
        if self.stationary:
            raise SpecificationError("A fit by maximum likelihood does not take stationary=True.")
        return estimate(self, checked_data(self, y, x=x, variance_x=variance_x, realized=realized))

    @cached_property
    def _recursion(self) -> VarianceRecursion:
        return variances.recursion_of(self.variance, self.p, self.q, self.leverage)

    def _make_family(self) -> GARCHFamily:
        mean = ARMAX(self.const, self.ar, self.ma, self.in_mean, self.stationary)
        parts = mean, self._recursion, laws.distribution_of(self.errors)
        return GARCHFamily(*parts, self.start, self.stationary, priors=self.priors)
