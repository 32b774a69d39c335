"""The specification of historical simulation, and the function `bv.classical.historical`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import FEWEST_OBSERVATIONS, Zeros, unbroken_returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.model import GARCH
from bayesvol.families.historical.estimate import HistoricalEstimate, estimate
from bayesvol.families.historical.family import HistoricalFamily
from bayesvol.fitting.own_family import restore
from bayesvol.model.specification import Specification
from bayesvol.options import whole
from bayesvol.registry import register


@register
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Historical(Specification):
    """Historical simulation, plain or filtered. See `bv.classical.historical`."""

    window: int | None = 250
    filter_model: GARCH | None = None

    def __post_init__(self) -> None:
        model: Any = self.filter_model
        if isinstance(model, Mapping):  # the serialised form, from a saved file
            model = restore(model)
        if model is not None and not isinstance(model, GARCH):
            raise SpecificationError("filter must be a model of bv.GARCH, or None.")
        if model is not None and "realized" in model.family.traits.covariates:
            raise SpecificationError("The filter takes no realized variance. Choose another.")
        window = None if self.window is None else whole("window", self.window, FEWEST_OBSERVATIONS)
        vars(self).update(window=window, filter_model=model)

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> HistoricalEstimate:
        """Fit any filter to each series, and take the window from the end of `y`."""
        if x is not None:
            raise SpecificationError(f"{self.title} takes no regressors.")
        return estimate(self, unbroken_returns(y, series=None, ragged=True))

    def _make_family(self) -> HistoricalFamily:
        margin = self.filter_model.family if self.filter_model else None
        return HistoricalFamily(self.window, cast(GARCHDefinition | None, margin))


def historical(
    y: SeriesLike,
    window: int | None = 250,
    filter: GARCH | None = None,
    *,
    zeros: Zeros = "keep",
) -> HistoricalEstimate:
    """Fit historical simulation, in which the next returns are those of a date in a past window.

    All the series take the same date, which keeps their dependence. With n dates and a tail of
    probability p, the one-step VaR is the ceil(n p)-th largest loss. Longer horizons draw the dates
    independently, and an update moves the window on. A discrete distribution has no density, so
    likelihoods and log scores are those of a kernel density of the window.

    Parameters
    ----------
    y
        Returns of one or more series, in any unit. A missing return counts as zero, as that of a
        closed market is.
    window
        The number of past dates, or None for all of them.
    filter
        A `bv.GARCH` model, for filtered historical simulation. It is fitted to all of each series
        by maximum likelihood. The window then holds its standardised residuals, which are rescaled
        by the forecast volatility.
    zeros
        How to treat returns of exactly zero. "gap" takes them for stale prices, and drops those
        observations and the ones that follow them.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. Its parameters are those of the filter.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2015":]
    >>> round(bv.risk(bv.classical.historical(y))["VaR"].item(), 2)
    3.34
    >>> round(float(y.iloc[-250:].nsmallest(3).max()), 2)
    -3.34
    """
    model = Historical(window=window, filter_model=filter)
    return estimate(model, unbroken_returns(y, series=None, zeros=zeros, ragged=True))
