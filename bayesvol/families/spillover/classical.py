"""The public function `bv.classical.spillover`."""

from collections.abc import Sequence
from typing import Literal

from bayesvol.components.means.var import CRITERIA, VAR
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros, several_series
from bayesvol.families.spillover.estimate import SpilloverEstimate, estimate
from bayesvol.families.spillover.layout import Case, Correlation, Kind
from bayesvol.families.spillover.model import Spillover
from bayesvol.options import one_of


def spillover(
    y: SeriesLike,
    kind: Kind = "ueccc",
    var: int | Literal["bic", "hqic", "aic"] = 1,
    zero: Sequence[str] = (),
    *,
    case: Case = "unrestricted",
    correlation: Correlation = "constant",
    const: bool = True,
    impose: bool = False,
    zeros: Zeros = "keep",
) -> SpilloverEstimate:
    """Fit the model of `bv.Spillover`, mean and variances jointly, to two or more series.

    Parameters
    ----------
    y
        Returns of two or more series, in any unit, without gaps.
    kind, zero, case, correlation, const
        The options of the model, as for `bv.Spillover`.
    var
        The order of the VAR, or the criterion that chooses it by least squares, up to 10:
        Schwarz's ("bic"), Hannan and Quinn's ("hqic") or Akaike's ("aic").
    impose
        Whether to impose the non-negativity conditions on UECCC. By default only the fitted
        variances must be positive, and `checks()` reports the conditions.
    zeros
        The treatment of exact zeros: "gap" treats them as stale prices, and omits them and the
        returns that follow them.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. It also has `A`, `B`, `covariances`, `correlation()`,
        `checks()` and `lr_tests()`.

    Examples
    --------
    >>> y = bv.datasets.load("size-portfolios")
    >>> fit = bv.classical.spillover(y, "egarch", zero=["b21"])
    >>> fit.converged, fit.B.shape
    (True, (2, 2))
    """
    returns = several_series(y, zeros)
    if isinstance(var, str):
        var = VAR.chosen_order(returns, one_of("var", var, CRITERIA), const)
    model = Spillover(kind, var, zero, case, correlation, const, len(returns.names))
    return estimate(model, returns, impose)
