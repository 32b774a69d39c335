"""The public class `bv.HAR`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvol.components.distributions.choice import Errors, as_option, distribution_of
from bayesvol.components.means.armax import ARMAX
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.har.estimate import HAREstimate, estimate
from bayesvol.families.har.family import HARFamily
from bayesvol.fitting.facade import BayesianModel
from bayesvol.model.checks import checked_data, refuse_priors
from bayesvol.options import flag, whole
from bayesvol.registry import register

_LONGEST_PERIOD = 1000


@register
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HAR(BayesianModel):
    """Corsi's heterogeneous autoregression of a realized variance, with an equation for the return.

    ::

        m_t = omega + beta_1 (last day's mean) + beta_2 (last week's) + beta_3 (last month's)
        y_t = const + x_t'coef + sqrt(h_t) z_t,    h_t = exp(xi) m_t^phi

    m_t is the forecast of the realized variance, which is log-normal about it. With `log`, the
    means are of its log, m_t is the mean of its log, and ln h_t = xi + phi m_t. The second equation
    gives the returns' forecasts and VaR, whatever part of the day the measure covers.

    Pass the measure as `realized=`. The likelihood is conditional on the first 22 observations.
    Among the lags, a missing measure is replaced by the mean of the month before it. Regressors
    passed as `variance_x=`, such as the previous day's VIX, are centred and added to m_t.

    Parameters
    ----------
    log
        Whether to model the log of the realized variance, which usually forecasts better.
    leverage
        Whether to add terms, with coefficients `gamma`, in the negative part of the mean return
        over each period. With `log`, each is divided by the month's realized volatility and passed
        through asinh, which keeps multi-step forecasts stable.
    quarticity
        Whether the last day's coefficient varies with the square root of its realized quarticity,
        as in the HARQ model. The first column of `variance_x` must then hold the previous period's
        quarticity. It is for the model in levels.
    errors
        The distribution of z: any that `bv.GARCH` takes.
    periods
        The lengths of the periods over which the means are taken.
    const
        Whether the mean of the returns has a constant.
    priors
        Priors by parameter name: a `Prior`, a fixed value, or a list with one for each period.
    source
        The citation of a published model.

    References
    ----------
    The HAR model is Corsi's (2009). The leverage terms follow Corsi and Reno (2012), and the
    quarticity term follows Bollerslev, Patton and Quaedvlieg (2016).

    Examples
    --------
    >>> model = bv.HAR(log=True, leverage=True, errors="t")
    >>> [parameter.name for parameter in model.parameters()]
    ['const', 'omega', 'beta', 'gamma', 'sigma_u', 'xi', 'phi', 'nu']
    """

    log: bool = False
    leverage: bool = False
    quarticity: bool = False
    errors: Errors = "normal"
    periods: Sequence[int] = (1, 5, 22)
    const: bool = True

    def __post_init__(self) -> None:
        options = vars(self)
        for name in ("log", "leverage", "quarticity", "const"):
            options[name] = flag(name, options[name])
        options["errors"] = as_option(self.errors)
        periods = [whole("periods", k, 1, _LONGEST_PERIOD) for k in np.ravel(self.periods).tolist()]
        if not periods or periods != sorted(set(periods)):
            raise SpecificationError(
                f"periods={self.periods!r} is not valid. Pass increasing lengths, as in (1, 5, 22)."
            )
        options["periods"] = tuple(periods)
        super().__post_init__()

    def estimate(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
    ) -> HAREstimate:
        """Fit the model by least squares and maximum likelihood. See `bv.classical.har`."""
        refuse_priors(self.family)
        return estimate(self, checked_data(self, y, x=x, variance_x=variance_x, realized=realized))

    def _make_family(self) -> HARFamily:
        parts = ARMAX(self.const), distribution_of(self.errors), tuple(self.periods)
        return HARFamily(*parts, self.log, self.leverage, self.quarticity, priors=self.priors)
