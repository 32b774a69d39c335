"""The public function `bv.classical.har`."""

from collections.abc import Sequence

from bayesvol.components.distributions.choice import Errors
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Zeros
from bayesvol.families.har.estimate import HAREstimate, estimate
from bayesvol.families.har.model import HAR
from bayesvol.model.checks import checked_data


def har(
    y: SeriesLike,
    *,
    realized: SeriesLike,
    log: bool = False,
    leverage: bool = False,
    quarticity: bool = False,
    errors: Errors = "normal",
    periods: Sequence[int] = (1, 5, 22),
    const: bool = True,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    zeros: Zeros = "keep",
) -> HAREstimate:
    """Fit the regression of `bv.HAR` by least squares, and then the returns by maximum likelihood.

    Parameters
    ----------
    y
        Returns of one series, in any unit, without missing values. The regression uses the measure
        on these dates only.
    realized
        The realized variance, in the square of the unit of `y`.
    log, leverage, quarticity, errors, periods, const
        The model's options, as described in `bv.HAR`.
    x, variance_x
        Regressors of the mean and of the realized variance, one column each.
    zeros
        How to treat returns of exactly zero, as in `bv.classical.garch`.

    Returns
    -------
    Estimate
        The fit, in the unit of `y`. `omega` and `beta` are the regression's coefficients.

    Examples
    --------
    >>> params = {"omega": 0, "beta": [0.3, 0.4, 0.2], "sigma_u": 0.5, "xi": 0, "phi": 1}
    >>> paths = bv.HAR(log=True).simulate_paths(params, 5000, seed=1).to_pandas()
    >>> fit = bv.classical.har(paths["y"], realized=paths["realized"], log=True)
    >>> round(float(fit.params["beta[1]"]), 1)
    0.3
    """
    model = HAR(
        log=log,
        leverage=leverage,
        quarticity=quarticity,
        errors=errors,
        periods=periods,
        const=const,
    )
    data = checked_data(model, y, zeros=zeros, x=x, variance_x=variance_x, realized=realized)
    return estimate(model, data)
