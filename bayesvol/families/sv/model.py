"""The public class `bv.SV`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, cast

from bayesvol.compat import ReleasedModel
from bayesvol.components.distributions.choice import Errors, as_option, distribution_of
from bayesvol.components.distributions.skewed import Skewed
from bayesvol.components.latent import priors as sv
from bayesvol.components.latent.log_variance import LogVariance
from bayesvol.components.means.armax import ARMAX, InMean, premium_form
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.sv.daily import DAILY
from bayesvol.families.sv.family import SVFamily
from bayesvol.model.checks import checked_data, refuse_priors
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.params.priors import Priors
from bayesvol.registry import register

if TYPE_CHECKING:
    from bayesvol.families.sv.estimate import SVEstimate


@register
@dataclass(frozen=True, eq=False, repr=False)
class SV(ReleasedModel):
    """A univariate stochastic volatility model with an ARMA mean and an ARMA log-variance.

    ::

        y_t = const + sum ar_i y_{t-i} + x_t'coef + e_t + sum ma_j e_{t-j},  e_t = exp(h_t / 2) z_t
        h_t = mu + sum phi_i (h_{t-i} - mu) + sigma (eta_t + sum theta_j eta_{t-j})

    The likelihood is conditional on the first `ar` observations of the sample, and on the first
    `ar` after each gap. The shocks of those observations count as zero in the moving average.

    Parameters
    ----------
    ar, ma, vol_ar, vol_ma
        The AR and MA orders of the mean and of the log-variance. A polynomial of one lag is a
        scalar; a longer one is a vector, whose priors apply to its partial autocorrelations.
    const
        Whether the mean has a constant.
    errors
        The error distribution: any that `bv.GARCH` takes, such as "normal", "t" or "skew-t".
    leverage
        True correlates z_t with eta_{t+1}, and "contemporaneous" with eta_t. With Student errors
        it is the normal numerator of z_t that is correlated. With any other errors,
        eta_{t+1} = leverage z_t + sqrt(1 - leverage^2) times a normal shock.
    jumps
        Whether to add to e_t, with probability `jump_prob`, a normal jump with mean `jump_mean` and
        standard deviation `jump_sd`; z_t is then normal. The expected jump is subtracted from every
        e_t. `bv.jumps` gives each observation's posterior probability of a jump.
    in_mean
        The volatility-in-mean term: "sd" (or True) adds `in_mean` times exp(h_t / 2) to the mean,
        and "variance" adds `in_mean` times exp(h_t).
    realized
        Whether to also model a realized variance, whose log is xi + h_t + sigma_u times a normal
        error. "dependent" adds tau1 z_t / sqrt(1 + z_t^2) + tau2 ln(1 + z_t^2), so that the measure
        depends on the same period's return. Prefer it, above all for a range-based measure.
    random_walk
        Whether the log-variance is a random walk, with `phi` fixed at 1. It starts from `mu`, so
        `start` becomes "innovation".
    start
        The initial distribution of the log-variance: "stationary", or "innovation" to start it from
        its mean.
    priors
        Priors by parameter name: a `Prior`, a fixed value, or a list with one for each lag.
        "daily" gives phi, sigma, leverage and skew priors that were learnt from the daily returns
        of many stock markets. They forecast better than the defaults from a short sample.
    source
        The citation of a published model.

    References
    ----------
    Peiris, S., Bhar, R. and Allen, D. E. (2006). Analysis and applications of autoregressive moving
    average models with stochastic variance.

    Taylor, S. J. (1994). Modelling stochastic volatility: a review and comparative study.
    Mathematical Finance 4, 183-204.

    Examples
    --------
    >>> model = bv.SV(leverage=True)
    >>> [parameter.name for parameter in model.parameters()]
    ['const', 'mu', 'phi', 'sigma', 'leverage']
    >>> model.simulate({"mu": 0, "phi": 0.95, "sigma": 0.2, "leverage": -0.5}, 500, seed=1).shape
    (500,)
    """

    ar: int = 0
    ma: int = 0
    vol_ar: int = 1
    vol_ma: int = 0
    const: bool = True
    errors: Errors = "normal"
    leverage: bool | Literal["contemporaneous"] = False
    start: sv.Start = "stationary"
    in_mean: InMean = field(default=False, kw_only=True)
    jumps: bool = field(default=False, kw_only=True)
    realized: bool | Literal["dependent"] = field(default=False, kw_only=True)
    random_walk: bool = field(default=False, kw_only=True)
    priors: Priors | Literal["daily"] = field(default_factory=dict, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        for name in ("ar", "ma", "vol_ar", "vol_ma"):
            vars(self)[name] = whole(name, getattr(self, name), 0, MOST_LAGS)
        for name in ("const", "jumps", "random_walk"):
            vars(self)[name] = flag(name, getattr(self, name))
        if isinstance(self.realized, str):
            one_of("realized", self.realized, (False, True, "dependent"))
        else:
            vars(self)["realized"] = flag("realized", self.realized)
        vars(self)["in_mean"] = premium_form(self.in_mean)
        vars(self)["errors"] = as_option(self.errors)
        one_of("leverage", self.leverage, (False, True, "contemporaneous"))
        one_of("start", self.start, sv.STARTS)
        if self.random_walk and self.vol_ar != 1:
            raise SpecificationError("A random walk has one lag, so it takes no other vol_ar.")
        if self.random_walk:
            vars(self)["start"] = "innovation"
        if isinstance(self.priors, str):
            one_of("priors", self.priors, ("daily",))
            vars(self)["priors"] = self._daily_priors()
        super().__post_init__()

    def _daily_priors(self) -> Priors:
        if (self.vol_ar, self.vol_ma, self.random_walk) != (1, 0, False):
            raise SpecificationError(
                "priors='daily' is for an AR(1) log-variance, so it takes no other vol_ar, no "
                "vol_ma and no random_walk."
            )
        is_skewed = isinstance(distribution_of(self.errors), Skewed)
        is_present = {"phi": True, "sigma": True, "leverage": self.leverage, "skew": is_skewed}
        return {name: prior for name, prior in DAILY.items() if is_present[name]}

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> "SVEstimate":
        """Fit the model by quasi-maximum likelihood. See `bv.classical.sv`."""
        from bayesvol.families.sv.estimate import estimate  # it imports statsmodels

        refuse_priors(self.family)
        if self != SV(self.ar, self.ma, self.vol_ar, self.vol_ma, self.const):
            raise SpecificationError(
                "A fit by quasi-likelihood takes normal errors and a stationary start, and no "
                "leverage, jumps, in_mean, realized or random_walk."
            )
        return estimate(self, checked_data(self, y, x=x))

    def _make_family(self) -> SVFamily:
        mean = ARMAX(self.const, self.ar, self.ma, self.in_mean)
        root: Literal["stable", "unit"] = "unit" if self.random_walk else "stable"
        is_stationary = self.start == "stationary"
        path = LogVariance(self.vol_ar, self.vol_ma, self.leverage, is_stationary, root)
        distribution = distribution_of(self.errors)
        priors = cast(Priors, self.priors)
        return SVFamily(mean, path, distribution, self.jumps, self.realized, priors=priors)
