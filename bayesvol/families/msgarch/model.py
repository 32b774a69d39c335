"""The public class `bv.MSGARCH`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bayesvol.components.distributions import choice as distributions
from bayesvol.components.means.armax import ARMAX
from bayesvol.components.volatility import choice as variances
from bayesvol.components.volatility.abilities import Quadratic
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.family import GARCHFamily
from bayesvol.families.msgarch.definition import Regime
from bayesvol.families.msgarch.estimate import estimate
from bayesvol.families.msgarch.family import MSGARCHFamily
from bayesvol.fitting.facade import BayesianModel
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.model.checks import checked_data, refuse_priors
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.params.priors import frozen
from bayesvol.registry import register


@register
@dataclass(frozen=True, eq=False, repr=False)
class MSGARCH(BayesianModel):
    """A GARCH model whose parameters switch between the regimes of a hidden Markov chain.

    ::

        y_t = const + sum ar_i y_{t-i} + x_t'coef + e_t + sum ma_j e_{t-j}
        e_t = sqrt(h_{s_t,t}) z_t
        h_{k,t} = omega_k + alpha_k e_{t-1}^2 + beta_k h_{k,t-1}

    s_t is the regime, and `transition_k[j]` is the probability that regime j follows regime k.
    Regimes of the same kind and priors are numbered from the calmest. The likelihood is conditional
    on the first `ar` + 1 observations. A date with a missing value is skipped.

    Parameters
    ----------
    regimes
        The number of regimes, from 2 to 4.
    variance, errors, leverage
        As for `bv.GARCH`, with one lag: one value, or a list with one for each regime.
    const, ar, ma
        Whether the mean has a constant, and its AR and MA orders. All regimes have the same mean.
    shared
        The names of the parameters that are the same in every regime, such as `["nu"]`.
    start
        "unconditional" restricts each GARCH or GJR regime to alpha + gamma / 2 + beta < 1, and
        starts it at the unconditional variance that this implies. "first" starts it at the mean
        squared residual, without that restriction, as other recursions always do.
    priors
        The priors, by parameter name. A plain name such as "beta" stands for every regime's.
    source
        The citation of a published model.

    References
    ----------
    Haas, M., Mittnik, S. and Paolella, M. S. (2004). A new approach to Markov-switching GARCH
    models. Journal of Financial Econometrics 2, 493-530.

    Examples
    --------
    >>> [x.name for x in bv.MSGARCH(errors="t", shared=["beta", "nu"]).parameters()][1:7]
    ['omega_1', 'alpha_1', 'beta', 'nu', 'omega_2', 'alpha_2']
    """

    regimes: int = 2
    variance: variances.Variance | Sequence[variances.Variance] = "garch"
    errors: distributions.Errors | Sequence[distributions.Errors] = "normal"
    leverage: bool | Sequence[bool] = False
    const: bool = True
    ar: int = field(default=0, kw_only=True)
    ma: int = field(default=0, kw_only=True)
    shared: Sequence[str] = field(default=(), kw_only=True)
    start: Literal["unconditional", "first"] = field(default="unconditional", kw_only=True)

    def __post_init__(self) -> None:
        options = vars(self)
        options["regimes"] = whole("regimes", self.regimes, 2, 4)
        options["const"] = flag("const", self.const)
        options |= {name: whole(name, options[name], 0, MOST_LAGS) for name in ("ar", "ma")}
        options["shared"] = tuple(sorted(set(np.array(self.shared, str, ndmin=1).tolist())))
        one_of("start", self.start, ("unconditional", "first"))
        models = self._models()
        stored: dict[str, list[Any]] = {
            "variance": [variances.as_option(x.recursion) for x in models],
            "errors": [distributions.as_option(x.distribution) for x in models],
            "leverage": [x.recursion.leverage for x in models],
        }
        options |= {k: x[0] if len(set(x)) == 1 else tuple(x) for k, x in stored.items()}
        priors = dict(frozen(self.priors))
        for name in [x for x in self._make_family().stems if x in priors]:
            prior = priors.pop(name)
            for k, model in enumerate(models, 1):
                if name in _names(model):
                    priors.setdefault(f"{name}_{k}", prior)
        options["priors"] = priors
        super().__post_init__()

    def estimate(
        self, y: SeriesLike, *, x: SeriesLike = None, **covariates: SeriesLike
    ) -> Estimate:
        """Fit the model by maximum likelihood, from many initial values."""
        refuse_priors(self.family)
        return estimate(self, checked_data(self, y, x=x, **covariates))

    def _by_regime(self, name: str) -> list[Any]:
        value = getattr(self, name)
        if isinstance(value, list | tuple) and len(value) != self.regimes:
            raise SpecificationError(f"{name} has {len(value)} values for {self.regimes} regimes.")
        return list(value) if isinstance(value, list | tuple) else [value] * self.regimes

    def _models(self) -> list[GARCHFamily]:
        mean = ARMAX(self.const, self.ar, self.ma, stationary=False)
        models = []
        for variance, errors, leverage in zip(*map(self._by_regime, _BY_REGIME), strict=True):
            recursion = variances.recursion_of(variance, 1, 1, flag("leverage", leverage))
            if recursion.reads_measure or (recursion.is_integrated and self.start != "first"):
                reason = "needs a realized variance" if recursion.reads_measure else _INTEGRATED
                raise SpecificationError(f"A regime cannot be {recursion.name!r}, which {reason}.")
            distribution = distributions.distribution_of(errors)
            models.append(GARCHFamily(mean, recursion, distribution, "first", False))
        return models

    def _make_family(self) -> MSGARCHFamily:
        models = self._models()
        common = set.intersection(*(set(_names(x)) for x in models))
        if len({x.recursion for x in models}) > 1:
            common -= {name for x in models for name in x.step_parameters}
        if len({x.distribution.name.removeprefix("skew-") for x in models}) > 1:
            common &= {*models[0].step_parameters, "skew"}
        for name in self.shared:
            one_of("shared", name, sorted(common - {"omega", "lambda0"}))
        regimes = []
        for k, model in enumerate(models, 1):
            names = {x: x if x in self.shared else f"{x}_{k}" for x in _names(model)}
            is_stationary = self.start == "unconditional" and isinstance(model.recursion, Quadratic)
            regimes.append(Regime(model, names, is_stationary))
        return MSGARCHFamily(models[0].mean, tuple(regimes), priors=self.priors)


_BY_REGIME = ("variance", "errors", "leverage")
_INTEGRATED = "has no unconditional variance, unless you pass start='first'"


def _names(model: GARCHFamily) -> list[str]:
    return [x.name for x in (*model.recursion.parameters(), *model.distribution.parameters())]
