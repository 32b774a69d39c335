"""The public class `bv.BivariateSV`."""

from dataclasses import dataclass
from typing import Any, cast

from bayesvol.compat import ReleasedPair
from bayesvol.components.distributions.choice import Errors, as_option, normal_mixture_of
from bayesvol.components.latent import priors as sv
from bayesvol.families.bivariate.definition import GRANGER_TERMS, NAMED, Correlation, Granger
from bayesvol.families.bivariate.family import BivariateFamily
from bayesvol.options import flag, one_of
from bayesvol.params.priors import Priors, flattened
from bayesvol.registry import register

_AS_NAMED: Any = "as in the named model"


@register
@dataclass(frozen=True, eq=False, repr=False, init=False)
class BivariateSV(ReleasedPair):
    """A bivariate stochastic volatility model with AR(1) log-variances and correlated errors.

    ::

        y_it = mean_i + exp(h_it / 2) e_it,    corr(e_1t, e_2t) = rho_t
        h_1t = mu_1 + phi_1 (h_1,t-1 - mu_1) + phi12 (h_2,t-1 - mu_2) + sigma_1 eta_1t
        h_2t = mu_2 + phi_2 (h_2,t-1 - mu_2) + phi21 (h_1,t-1 - mu_1) + sigma_2 eta_2t
        rho_t = tanh(q_t / 2),    q_t = psi0 + psi1 (q_t-1 - psi0) + sigma_rho v_t

    In the six published models the means are the sample means, and the volatility shocks eta_1t and
    eta_2t are independent. A shock that is common to both series then shows as a positive Granger
    term, as a spillover would. To test for a spillover, pass `correlated_shocks=True`.

    Regressors, passed to `fit` as `x`, enter both means, with coefficients `coef`. Unless `const`
    is set, they are centred, so that each series keeps its sample mean.

    Parameters
    ----------
    name
        The model's numeral, "I" to "VI". It sets `correlation`, `granger` and `errors`, each of
        which can be overridden.
    correlation
        The correlation of the errors: "none", "constant" (`rho`) or "dynamic" (`psi0`, `psi1`,
        `sigma_rho`).
    granger
        The direction of Granger causality in volatility: "1->2" or True (`phi21`: the first series'
        volatility enters the second's), "2->1" (`phi12`), "both", or "none" or False.
    errors
        The error distribution: "normal", "t" (unit variance) or "t-scale" (unscaled), with one `nu`
        for both series.
    start
        The distribution of the first state: "stationary", or "innovation" for the shock's variance.
    correlated_shocks
        Whether eta_1t and eta_2t have a correlation, `rho_eta`. The default priors then favour
        persistent log-variances and small Granger terms, but their heavy tails allow large ones.
    const
        Whether the means are sampled, as `const`, with the other parameters.
    leverage
        Whether each error e_it, or its normal factor, has a correlation `leverage` with the same
        series' next volatility shock. rho_t is then the correlation of the errors given those
        shocks, and `fit.correlation()` gives their whole correlation.
    priors
        Priors by parameter name: a `Prior`, a fixed value, or a list with one for each series.
    source
        The citation of a published model.

    References
    ----------
    Achcar, J. A., Cepeda-Cuervo, E. and Barossi-Filho, M. Multivariate volatility models: an
    application to IBOVESPA and Dow Jones Industrial.

    Yu, J. and Meyer, R. (2006). Multivariate stochastic volatility models: Bayesian estimation and
    model comparison. Econometric Reviews 25, 361-384.

    Examples
    --------
    >>> bv.BivariateSV("V").title
    'Bivariate SV V (dynamic correlation, Granger 1->2)'
    >>> bv.BivariateSV(correlation="dynamic").name
    'IV'
    """

    correlation: Correlation
    granger: Granger
    errors: Errors
    start: sv.Start
    correlated_shocks: bool
    const: bool
    leverage: bool

    def __init__(
        self,
        name: str = "II",
        *,
        correlation: Correlation | None = _AS_NAMED,
        granger: Granger | bool | None = _AS_NAMED,
        errors: Errors = _AS_NAMED,
        start: sv.Start = "stationary",
        correlated_shocks: bool = False,
        const: bool = False,
        leverage: bool = False,
        priors: Priors | None = None,
        source: str = "",
    ) -> None:
        named = NAMED[one_of("name", name.upper() if isinstance(name, str) else name, NAMED)]
        direction = "1->2" if granger is True else granger or "none"
        passed: Any = correlation or "none", direction, errors
        chosen = [old if new is _AS_NAMED else new for old, new in zip(named, passed, strict=True)]
        new_correlation, new_granger, new_errors = chosen
        vars(self).update(
            correlation=one_of("correlation", new_correlation, ("none", "constant", "dynamic")),
            granger=one_of("granger", new_granger, GRANGER_TERMS),
            errors=as_option(normal_mixture_of(new_errors)),
            start=one_of("start", start, sv.STARTS),
            correlated_shocks=flag("correlated_shocks", correlated_shocks),
            const=flag("const", const),
            leverage=flag("leverage", leverage),
        )
        super().__init__(priors=flattened(priors or {}), source=source)

    @property
    def name(self) -> str | None:
        """The model's Roman numeral in Achcar et al., or None if it has none."""
        return cast(BivariateFamily, self.family).name

    def _make_family(self) -> BivariateFamily:
        options = self.correlation, self.granger, normal_mixture_of(self.errors), self.start
        extensions = self.correlated_shocks, self.const, self.leverage
        return BivariateFamily(*options, *extensions, priors=self.priors)
