"""The public class `bv.VAR`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, cast

from bayesvol.components.distributions.choice import normal_mixture_of
from bayesvol.components.means import var
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.var.definition import Volatility
from bayesvol.families.var.family import VARFamily
from bayesvol.fitting.facade import BayesianModel
from bayesvol.model.checks import checked_data, refuse_priors
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.params.priors import flattened
from bayesvol.registry import register

if TYPE_CHECKING:
    from bayesvol.families.var.estimate import VAREstimate


@register
@dataclass(frozen=True, eq=False, repr=False)
class VAR(BayesianModel):
    """A vector autoregression with a Minnesota prior, and constant or stochastic volatility.

    ::

        y_t = const + ar1 y_t-1 + ... + coef x_t + e_t
        cov(e_t) = D_t exp(Psi + q_t tanh(Psi)) D_t,    D_t = diag(exp(h_t / 2))
        h_it = mu_i + c_t + d_it
        c_t = phi_c c_t-1 + sigma_c u_t
        d_it = phi_d d_i,t-1 + sigma_d (eta_it - the mean of eta_t over the series)
        q_t = phi_q q_t-1 + sd_q sqrt(1 - phi_q^2) v_t

    Psi is a symmetric matrix with a zero diagonal, whose upper triangle is `psi`, and its exp and
    tanh are matrix functions. For two series, and q_t = 0, the correlation is tanh(psi). So c_t is
    the common log-variance, d_it is each series' idiosyncratic component, and q_t moves
    all the correlations together. With constant volatility, h_t = mu and q_t = 0. The model does
    not depend on the order or the units of the series. Gaps are refused.

    The prior of lag k's coefficient of series j in equation i is normal, with standard deviation
    tightness x s_i / (s_j k), where s_i is the residual standard deviation of series i in its own
    autoregression. Own lags and other series' lags each have a tightness, and both are estimated.
    The prior's mean is 1 for the first own lag of a series whose autocorrelation is above 0.7, and
    otherwise 0.

    Parameters
    ----------
    lags
        The order of the autoregression.
    volatility
        "sv" for stochastic volatility and correlation, or "constant".
    errors
        The error distribution: "normal", or "t" for a multivariate t with that covariance.
    const
        Whether each equation has a constant.
    priors
        Priors by parameter name: a `Prior`, a fixed value, or a list of these, which for a matrix
        may be a list of rows. The coefficients take normal priors only. A tightness applies to
        those with `on="shrunk"`.
    source
        The citation of a published model.

    Examples
    --------
    >>> bv.VAR(4, errors="t").title
    'VAR(4)-SV with t errors'
    >>> [parameter.name for parameter in bv.VAR(1, "constant").parameters()]
    ['const', 'ar1', 'tightness_own', 'tightness_cross', 'mu', 'psi', 'tightness_psi']
    """

    lags: int = 2
    volatility: Volatility = "sv"
    errors: Literal["normal", "t"] = field(default="normal", kw_only=True)
    const: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(
            lags=whole("lags", self.lags, 0, MOST_LAGS),
            volatility=one_of("volatility", self.volatility, ("sv", "constant")),
            errors=one_of("errors", self.errors, ("normal", "t")),
            const=flag("const", self.const),
            priors=flattened(self.priors),
        )
        super().__post_init__()

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> "VAREstimate":
        """Fit the model by least squares. See `bv.classical.var`."""
        from bayesvol.families.var.estimate import estimate

        if (self.volatility, self.errors) != ("constant", "normal"):
            raise SpecificationError(
                f"{self.title} has no classical fit. Use its method fit, or bv.classical.var for "
                "constant volatility and normal errors."
            )
        refuse_priors(self.family)
        return estimate(self, cast(VARFamily, self.family), checked_data(self, y, x=x))

    def _make_family(self) -> VARFamily:
        options = var.VAR(self.lags, self.const), self.volatility, normal_mixture_of(self.errors)
        return VARFamily(*options, priors=self.priors)
