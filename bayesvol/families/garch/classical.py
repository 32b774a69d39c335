"""The public function `bv.classical.garch`."""

from functools import lru_cache
from typing import Any

from bayesvol import registry
from bayesvol.components.distributions.choice import Errors, distribution_of
from bayesvol.components.means.armax import InMean
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.components.volatility.choice import Variance
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros
from bayesvol.families.garch.definition import Start
from bayesvol.families.garch.mle.estimate import GARCHEstimate, estimate
from bayesvol.families.garch.model import GARCH
from bayesvol.model.checks import checked_data


def garch(
    y: SeriesLike,
    p: int = 1,
    q: int = 1,
    *,
    ar: int = 0,
    const: bool = True,
    errors: Errors = "normal",
    leverage: bool = False,
    start: Start | None = None,
    x: SeriesLike = None,
    zeros: Zeros = "keep",
    variance: Variance = "garch",
    ma: int = 0,
    in_mean: InMean = False,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
) -> GARCHEstimate:
    """Fit the model of `bv.GARCH` by maximum likelihood, from several initial values.

    Stationarity is not imposed, so alpha + beta may exceed 1.

    Parameters
    ----------
    y
        Returns of one series, in any unit. A date with a missing value is skipped.
    p, q, ar, ma, const, in_mean, errors, leverage, variance
        The model's options, as described in `bv.GARCH`.
    start
        How the recursion is initialised; see `bv.GARCH`. The default here follows the recursion's
        published benchmark: "first" for EGARCH, realized GARCH and HEAVY, and otherwise
        "presample".
    x, variance_x
        Regressors of the mean and of the variance, one column each.
    realized
        The realized variance for "realized" and "heavy", in the square of the unit of `y`.
    zeros
        How to treat returns of exactly zero. "gap" takes them for stale prices, and drops them and
        the returns that follow them.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has the conditional `variance` and `lr_tests()`.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("dem-gbp"))
    >>> fit.params.round(3).to_dict()
    {'const': -0.006, 'omega': 0.011, 'alpha': 0.153, 'beta': 0.806}
    """
    options = {"ar": ar, "const": const, "errors": errors, "leverage": leverage}
    model = _model(variance=variance, start=start, p=p, q=q, ma=ma, in_mean=in_mean, **options)
    data = checked_data(model, y, zeros=zeros, x=x, variance_x=variance_x, realized=realized)
    return estimate(model, data)


def _model(*, variance: Any = "garch", start: Any = None, **options: Any) -> GARCH:
    """Return the model that `garch` fits with these options, none of which concerns the data."""
    recursion = registry.chosen("variance", variance, VarianceRecursion)  # type: ignore[type-abstract]
    start = recursion.usual_start if start is None else start
    distribution = distribution_of(options.get("errors", "normal"))
    is_shared = registry.is_built_in(recursion) and registry.is_built_in(distribution)
    is_shared &= all(isinstance(x, str | int) for x in (variance, start, *options.values()))
    return (_shared_model if is_shared else GARCH)(variance=variance, start=start, **options)


# A model is immutable, and validating its options takes a tenth of a quick fit.
_shared_model = lru_cache(typed=True)(GARCH)


vars(garch)["model_with"] = _model  # for a backtest, which may then fit many windows at once
